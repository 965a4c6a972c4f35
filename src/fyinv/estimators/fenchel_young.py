"""The Fenchel-Young estimator."""

import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Regularizer, as_seed, make_regularizer
from fyinv._support.arrays import Decisions, FloatArray, IntArray, as_count, as_floats, as_number
from fyinv.errors import FitWarning, InputError
from fyinv.estimators._checks.self_check import sample_of
from fyinv.estimators._checks.units import (
    far_outside,
    lam_does_the_work,
    lam_out_of_scale,
    never_varied,
    pull_to_origin,
)
from fyinv.estimators._fit.models.convex import fit_completed, fit_convex
from fyinv.estimators._optimizers.fitter import Fit, Fitter
from fyinv.estimators._optimizers.sgd import sgd
from fyinv.estimators.base import Estimator, progress
from fyinv.estimators.splitting import candidates, cross_validate, make_folds
from fyinv.parametric.rows import ModelRows
from fyinv.problem import ForwardProblem

if TYPE_CHECKING:
    from fyinv.estimators._inference.summary import Summary

_ADVICE = "InverseOptimizer needs no lam, works in any units and discounts strays"


class FenchelYoung(Estimator):
    """The paper's estimator: minimise the mean Fenchel-Young loss of the observed decisions, plus a ridge.

    The fit is convex and quick, but λ is in the units of the data. ``InverseOptimizer`` needs no λ. ``fit``,
    ``predict``, ``score`` and ``save`` are those of every estimator.

    Parameters
    ----------
    problem : ForwardProblem
        The problem whose θ is unknown.
    lam : float or "cv"
        The regulariser's weight λ ≥ 0, in cost per unit of decision. "cv" chooses it, and an automatic ridge, by
        cross-validation.
    regularizer : {"l2", "entropy", "perturbed"}
        The squared norm; the entropy, which gives a logit; or Gaussian noise on the costs, whose deviation is λ.
    ridge : float or "auto"
        A number r adds r/2 ‖θ‖² on standardised features. "auto" fades with the number of rows and with the noise.
    bounds : tuple, optional
        (low, high) on θ. Each is a number, an array in θ's shape, a Series or a dict by name, or None.
    solver : {"auto", "sgd"}
        "auto" needs no tuning, and "sgd" is the paper's Algorithm 1.
    debias : bool or "auto"
        Take out of the intercepts the squared norm's pull towards the origin, which biases predictions. "auto" does so
        unless a ridge or SGD is asked for, so that those give the plain minimiser.
    max_iter : int, optional
        The most iterations: by default 2,000, or 1,000 steps of SGD. 0 gives the starting point.
    tol : float, optional
        The relative gain at which "auto" stops, or the gradient's norm at which SGD does.
    learning_rate : float
        SGD's step.
    batch_size : int
        The rows in each of SGD's batches.
    cv : int, splitter or list
        For ``lam="cv"``: a number of folds, a scikit-learn splitter, or (train, test) pairs of row numbers.
    warm_start : bool
        Start from the last ``theta_``.
    verbose : bool
        Show the progress of a long fit on standard error.
    random_state : int
        Seeds the perturbations, the batches, the folds and the bootstrap.

    Attributes
    ----------
    theta_ : array
        The parameters, in the units of the data and the shape that the cost gives them.
    status_ : str
        "ok", or else what is wrong, which ``message_`` and a ``FitWarning`` explain.
    lam_ : float
        The λ that was used.
    ridge_ : float
        The ridge that was used.
    correction_ : array
        What ``debias`` added to the minimiser, in θ's shape.
    n_iter_ : int
        The number of iterations.
    loss_history_ : array
        The loss with its ridge, as the iterations went.
    converged_ : bool
        Whether the optimiser met its tolerance.
    cv_results_ : dict
        With ``lam="cv"``, the arrays "lam", "ridge", "mean_error" and "std_error", with an entry for each candidate.

    Examples
    --------
    Noisy decisions that minimise (θ + u)·x over a box, where the true θ is (0.5, −0.2):

    >>> import numpy as np
    >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
    >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
    >>> rng = np.random.default_rng(0)
    >>> U = rng.uniform(-1, 1, (5000, 2))
    >>> Y = problem.solve([0.5, -0.2], U) + rng.normal(size=U.shape)
    >>> model = FenchelYoung(problem, lam=0.1).fit(U, Y)
    >>> model.theta_.round(1).tolist(), model.status_
    ([0.5, -0.2], 'ok')
    """

    def __init__(
        self,
        problem: ForwardProblem,
        lam: float | str = 0.1,
        regularizer: str = "l2",
        ridge: float | str = "auto",
        bounds: Any = None,
        solver: str = "auto",
        *,
        debias: bool | str = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        learning_rate: float = 0.05,
        batch_size: int = 64,
        cv: Any = 5,
        warm_start: bool = False,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.problem = problem
        self.lam = lam
        self.regularizer = regularizer
        self.ridge = ridge
        self.bounds = bounds
        self.solver = solver
        self.debias = debias
        self.max_iter = max_iter
        self.tol = tol
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.cv = cv
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state

    def _check_settings(self) -> None:
        for name, word in (("lam", "cv"), ("ridge", "auto")):
            value = getattr(self, name)
            if not isinstance(value, str):
                as_number(name, value)
            elif value != word:
                raise InputError(f"{name} must be a number >= 0 or {word!r}, got {value!r}")
        for name, options in (("regularizer", ("l2", "entropy", "perturbed")), ("solver", ("auto", "sgd"))):
            if getattr(self, name) not in options:
                raise InputError(f"{name} must be one of {', '.join(options)}, got {getattr(self, name)!r}")
        if self.debias not in (True, False, "auto"):
            raise InputError(f"debias must be True, False or 'auto', got {self.debias!r}")
        if self.max_iter is not None:
            as_count("max_iter", self.max_iter, least=0)
        if self.tol is not None:
            as_number("tol", self.tol)
        as_number("learning_rate", self.learning_rate, positive=True)
        as_count("batch_size", self.batch_size)
        if isinstance(self.cv, str) or not (hasattr(self.cv, "split") or isinstance(self.cv, Iterable)):
            as_count("cv", self.cv, least=2)

    def _fit(self, batch: Batch, groups: Any) -> None:
        self.seed_ = as_seed(self.random_state)
        with progress(self.verbose, "iterations") as tick:
            fit = self._estimate(self._fitter(batch, tick), groups)
        self.theta_ = (fit.theta + fit.correction).reshape(batch.cost.theta_shape)
        self.correction_ = (np.zeros_like(fit.theta) + fit.correction).reshape(batch.cost.theta_shape)
        self.ridge_ = float(fit.ridge)
        self.loss_history_, self.converged_ = np.array(fit.history), fit.converged
        self.n_iter_ = max(len(fit.history) - (self.solver == "auto"), 0)
        self._training, self._fingerprint = (batch, groups), _fingerprint(batch)
        self._uncertainties = {}
        if not fit.converged:
            self.status_ = "not_converged"
            advice = "raise max_iter or tol" + ", or use solver='auto'" * (self.solver == "sgd")
            advice += ", or use InverseOptimizer, which is made for large networks" * batch.region.sparse
            self.message_ = f"the fit did not converge in {self.n_iter_} iterations: {advice}"
        elif fit.degenerate:
            self.status_ = "degenerate"
            self.message_ = "theta collapsed to 0, where every decision is optimal: use lam > 0"

    def _fit_model(self, rows: ModelRows, groups: Any) -> None:
        if rows.template.integer.any():
            fit_completed(self, rows, groups)
        else:
            fit_convex(self, rows)

    def _check(self, batch: Batch, rival: bool = True) -> None:
        sample = sample_of(batch)
        doubts = [far_outside(batch, sample)]
        # A plain logit's maximum likelihood is free of units already, so a fit in the frame has nothing to add.
        plain = self._is_logit() and self.ridge == 0 and self.bounds is None and batch.cost.offset is None
        super()._check(sample, rival and not (plain and not doubts[0]))
        if self.regularizer == "l2" and not isinstance(self.lam, str) and not getattr(self, "refined_", False):
            if drowned := lam_out_of_scale(sample, self.lam_, self._bounds(batch)):
                self._doubt(drowned[0], [drowned[1]])
            if self.status_ == "ok" and batch.cost.offset is None:
                doubts.append(lam_does_the_work(sample, self.theta_.ravel(), self.lam_))
        self._doubt("inaccurate", [doubt for doubt in doubts if doubt])
        if self.ridge == "auto" and (idle := never_varied(batch, sample)).any():
            entries = np.flatnonzero(idle)[:10].tolist()
            self._doubt(
                "ok", [f"entries {entries} are the same in every row, so their costs lie at the edge of a change"]
            )
        if self.message_ and self.status_ != "not_converged":
            self.message_ += f". {_ADVICE}"
            if self.status_ == "ok":
                warnings.warn(f"{type(self).__name__}: {self.message_}", FitWarning, stacklevel=3)

    def _check_restored(self) -> None:
        as_number("lam_", self.lam_)
        self.seed_ = as_count("seed_", getattr(self, "seed_", 0), least=0)
        correction = getattr(self, "correction_", np.zeros_like(self.theta_))
        self.correction_ = as_floats("correction_", correction).reshape(self.theta_.shape)

    def _fitter(self, batch: Batch, tick: Callable[[], object] = lambda: None) -> Fitter:
        max_iter = (1000 if self.solver == "sgd" else 2000) if self.max_iter is None else self.max_iter
        debias = self.ridge == self.solver == "auto" if self.debias == "auto" else bool(self.debias)
        return Fitter(
            batch, self._bounds(batch), self.tol, max_iter, tick, debias=debias, patient=self.max_iter is not None
        )

    def _sandwich_obstacle(self) -> str | None:
        return "SGD stops short of the minimum" if self.solver == "sgd" else None

    def _minimizer(self) -> FloatArray:
        return self.theta_ - self.correction_

    def _estimate(self, fitter: Fitter, groups: Any) -> Fit:
        batch = fitter.batch
        ridge = None if isinstance(self.ridge, str) else float(self.ridge)
        self.__dict__.pop("cv_results_", None)
        if isinstance(self.lam, str):
            folds = self._folds(fitter, groups)

            def build(lam: float) -> Regularizer:
                return self._regularizer(batch, lam)

            results = cross_validate(fitter, build, candidates(fitter, build, self.regularizer, ridge), folds)
            best = results["mean_error"].argmin()
            self.cv_results_, self.lam_, ridge = results, float(results["lam"][best]), results["ridge"][best]
        else:
            self.lam_ = float(self.lam)
        warm = self.warm_start and hasattr(self, "theta_") and self.theta_.shape == batch.cost.theta_shape
        return self._solve(fitter, ridge, self._minimizer().ravel() if warm else None)

    def _folds(self, fitter: Fitter, groups: Any) -> list[tuple[IntArray, IntArray]]:
        """Return the folds, made once for each fit because ``cv`` may be a generator."""
        fitter.folds = fitter.folds or make_folds(self.cv, fitter.batch, groups, self.seed_)
        return fitter.folds

    def _refit(self, fitter: Fitter) -> FloatArray:
        """Return θ for resampled rows, with everything that was selected held fixed."""
        fit = self._solve(fitter, self.ridge_, self._minimizer().ravel() if self.solver == "auto" else None)
        return fit.theta + fit.correction

    def _solve(self, fitter: Fitter, ridge: float | None, start: FloatArray | None) -> Fit:
        regularizer = self._regularizer(fitter.batch, self.lam_)
        if self.solver == "auto":
            fit = fitter.fit(regularizer, ridge, start)
        else:
            fit = sgd(fitter, regularizer, ridge, start, self.learning_rate, self.batch_size, self.seed_)
        fit.correction = fitter.correction(regularizer, fit.theta)
        return fit

    def _regularizer(self, batch: Batch, lam: float) -> Regularizer:
        return make_regularizer(self.regularizer, lam, batch.quadratic, batch.region, self.seed_)

    def predict_mean(self, U: ArrayLike, **row: Any) -> Decisions:
        """Return the regularised decisions, which the fit matches to the mean of Y: for a logit, the probabilities.

        Parameters
        ----------
        U : array or data frame
            The contexts of n rows, shaped as in the fit.
        **row
            The region's per-row keywords.

        Returns
        -------
        array of shape (n, d)
            The regularised decisions.

        Examples
        --------
        The first entry's cost is near 0, so its decision lies between the box's ends.

        >>> import numpy as np
        >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
        >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
        >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
        >>> model = FenchelYoung(problem).fit(U, problem.solve([0.5, -0.2], U))
        >>> model.predict_mean([[-0.45, 0.9]]).round(1).tolist()
        [[-0.5, -1.0]]
        """
        batch = self._bind(U, None, None, row)
        if not isinstance(batch, Batch):
            return batch.shaped(self._decide(batch))
        return batch.shaped(batch.decide(batch.flatten(self._minimizer()), self._mean_model(batch)))

    def _mean_model(self, batch: Batch) -> Regularizer:
        return self._regularizer(batch, self.lam_)

    def summary(
        self,
        alpha: float = 0.05,
        names: Sequence[str] | None = None,
        *,
        method: str = "auto",
        n_boot: int | None = None,
    ) -> "Summary":
        """Return θ with standard errors and intervals, and notes on what the data leave open.

        The intervals are for the value that the regularised fit tends to with many rows. Rows that share one of
        ``fit``'s groups count as one. A model that was loaded from a file has no summary.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − ``alpha``.
        names : list of str, optional
            A name for each entry of θ, or for each feature. By default they come from the data frames of the fit.
        method : {"auto", "sandwich", "bootstrap", "hessian"}
            "auto" takes the sandwich formula where it is valid, and else the bootstrap. "hessian" gives a logit's
            classical errors.
        n_boot : int, optional
            The bootstrap's refits: by default 200, and fewer, down to 30, where fits are slow.

        Returns
        -------
        Summary
            A result to print. Its ``table`` is a data frame, with a row for each entry of θ.

        Examples
        --------
        The true θ is (0.5, −0.2).

        >>> import numpy as np
        >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
        >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
        >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
        >>> Y = problem.solve([0.5, -0.2], U) + np.random.default_rng(1).normal(size=U.shape)
        >>> summary = FenchelYoung(problem).fit(U, Y).summary(names=["tea", "milk"])
        >>> summary.table[["estimate", "lower", "upper"]].round(2)
              estimate  lower  upper
        tea       0.51   0.45   0.57
        milk     -0.20  -0.27  -0.14
        """
        from fyinv.estimators._inference.summary import summarize

        self._check_fitted()
        if not hasattr(self, "_training") and self.problem.parameters(self.theta_.size):
            raise InputError("the convex fit of this model has no intervals, nor has a saved one: use InverseOptimizer")
        if not hasattr(self, "_training"):
            raise InputError("summary needs the training rows, which a saved model does not hold: fit it again")
        if _fingerprint(self._training[0]) != self._fingerprint:
            raise InputError("U or Y was changed in place after the fit, so summary cannot use it: fit again")
        summary, batch = summarize(self, alpha, names, method, n_boot), self._training[0]
        plain = self.regularizer == "l2" and not getattr(self, "refined_", False)
        additive = batch.cost.offset is not None and batch.cost.size == batch.d
        if plain and additive and (pull_to_origin(batch, self.lam_) > summary.table["std_error"]).any():
            message = "the region is off the origin, so lam biases theta by more than its standard error"
            warnings.warn(f"{message}, and the intervals may miss it. {_ADVICE}", FitWarning, stacklevel=2)
        return summary


def _fingerprint(batch: Batch) -> int:
    """Return a checksum of a few rows. The model refers to the user's arrays, which may be too large to copy."""
    rows = slice(0, None, 1 + batch.n // 16)
    observed = batch.Y.data if batch.region.sparse else batch.Y[rows]
    return zlib.crc32(observed.tobytes(), zlib.crc32(batch.cost.take(rows).U.tobytes()))
