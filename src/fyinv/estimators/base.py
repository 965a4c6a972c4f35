"""What every estimator shares: checked input, predictions, the score, the status and saving."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from fyinv._core.batch import Batch, required
from fyinv._support.arrays import Decisions, FloatArray, IntArray, as_floats, gaps_filled, squared_distances
from fyinv.costs.base import Cost, Entrywise
from fyinv.errors import FitWarning, InputError, UnboundedError, UnsupportedError
from fyinv.estimators._checks.self_check import check
from fyinv.estimators._inference.choices import raw_counts
from fyinv.estimators._labels import as_fitted, column_names, in_order, keywords_in_order, parse_bounds
from fyinv.estimators._routing import RoutesKeywords
from fyinv.files.models import save
from fyinv.parametric.rows import ModelRows
from fyinv.problem import ForwardProblem
from fyinv.regions.base import is_per_row


class Estimator(RoutesKeywords, ABC):
    """What every estimator offers: it learns from contexts ``U`` and decisions ``Y``, in the manner of scikit-learn.

    To add a method, derive from this class, store the constructor's arguments unchanged, and write ``_fit``, which
    sets ``theta_``. The checks of the input and of the result, the predictions and the score are inherited.

    Attributes
    ----------
    theta_ : array
        The parameters, in the units of the data and the shape that the cost gives them.
    status_ : str
        "ok", or else "poor", "degenerate", "inaccurate", "not_converged" or "time_limit".
    message_ : str
        Why the status is not "ok", or any other doubt.
    decision_shape_ : list of int
        The shape of one decision.
    n_features_in_ : int
        The length of ``U``'s last axis.
    keywords_in_ : list of str
        The per-row keywords that the fit was given.
    feature_names_in_ : array of str
        The columns of ``U``, if it was a data frame.
    decision_names_ : array of str
        The columns of ``Y``, if it was a data frame.

    Examples
    --------
    A method for ``Additive`` costs, which takes each decision to switch at the context's quantile:

    >>> import numpy as np
    >>> from fyinv import ForwardProblem, costs, regions
    >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
    >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    >>> from fyinv.estimators.base import Estimator
    >>> class Quantiles(Estimator):
    ...     def __init__(self, problem):
    ...         self.problem = problem
    ...
    ...     def _fit(self, batch, groups):
    ...         shares = (batch.Y > 0).mean(axis=0)
    ...         self.theta_ = -np.quantile(batch.cost.U, shares, axis=0).diagonal()
    >>> model = Quantiles(problem).fit(U, problem.solve([0.5, -0.2], U))
    >>> model.theta_.round(2).tolist(), model.status_
    ([0.5, -0.2], 'ok')
    """

    problem: ForwardProblem
    theta_: FloatArray
    #: The training rows and their groups, in an estimator that gives intervals, and the intervals found so far.
    _training: tuple[Batch, Any]
    _uncertainties: dict[tuple[str, int | None], Any]
    #: Whether the fit had groups, sampling weights, and counts that are not whole.
    _design: Mapping[str, bool] = MappingProxyType({})
    #: Whether a NaN in Y may stand for an entry that was not recorded.
    _takes_gaps = False

    def fit(
        self,
        U: ArrayLike,
        Y: Any,
        sample_weight: ArrayLike | None = None,
        groups: Any = None,
        *,
        sampling_weight: ArrayLike | None = None,
        **row: Any,
    ) -> Self:
        """Learn θ from the rows, check it on them, and set ``status_``.

        Parameters
        ----------
        U : array, data frame or dict
            The contexts of n rows. The cost settles their shape. For a CVXPY model, its known parameters by name.
        Y : array, sparse array or data frame of shape (n, d)
            The observed decisions. Noise may have put them outside the region. For ``InverseOptimizer``, NaN marks an
            entry that was not recorded.
        sample_weight : array of shape (n,), optional
            Each counts as that many copies of its row, or as the choosers behind a row of shares.
        groups : array of shape (n,), optional
            Labels that mark dependent rows, such as one person's. Folds and intervals keep a group together.
        sampling_weight : array of shape (n,), optional
            A survey's weights: how much each row counts beside the others. Their scale has no effect.
        **row
            The region's per-row keywords, such as ``upper=`` or ``source=``, each with a leading axis of n.

        Returns
        -------
        Estimator
            This estimator, fitted. It warns with ``FitWarning`` unless its status is "ok".

        Examples
        --------
        Each row has an upper bound of its own, and the true θ is (0.5, −0.2).

        >>> import numpy as np
        >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
        >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
        >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
        >>> upper = np.linspace(0.8, 1.2, 1000)
        >>> Y = problem.solve([0.5, -0.2], U, upper=upper)
        >>> FenchelYoung(problem).fit(U, Y, upper=upper).theta_.round(1).tolist()
        [0.5, -0.2]
        """
        if not isinstance(self.problem, ForwardProblem):
            raise InputError(f"problem must be a ForwardProblem, got {self.problem!r}")
        self._check_settings()
        U, Y = self._matched(U, Y)
        if sampling_weight is not None:
            sample_weight = _with_sampling(sample_weight, sampling_weight)
        keywords = keywords_in_order(row, column_names(Y))
        batch = self.problem.bind(U, required("Y", Y), sample_weight, keywords, gaps=self._takes_gaps)
        if not self.problem.region.by_name:
            batch.labels = column_names(U), column_names(Y)
        elif batch.has_gaps and not self._takes_gaps:
            raise UnsupportedError(f"{type(self).__name__} needs a record of every variable: use InverseOptimizer")
        if groups is not None:
            groups = group_numbers(groups, batch.n)
        previous, miscounted = dict(vars(self)), raw_counts(batch)
        try:
            self.status_, self.message_ = "ok", ""
            self._design = {
                "grouped": groups is not None,
                "sampled": sampling_weight is not None,
                "fractional": groups is None and sampling_weight is None and _are_fractional(batch.weights),
            }
            if groups is None and sampling_weight is not None:
                groups = np.arange(batch.n)  # The errors then rest on the number of rows, and not on their weight.
            (self._fit if isinstance(batch, Batch) else self._fit_model)(batch, groups)
            if isinstance(batch, Batch) and hasattr(self, "theta_") and self.status_ != "time_limit":
                self._check(batch)
        except BaseException as error:
            self.__dict__.clear()
            self.__dict__.update(previous)
            if miscounted and isinstance(error, UnboundedError):
                raise UnboundedError(f"the empirical risk is unbounded below, because {miscounted}") from None
            raise
        self._doubt("inaccurate", [miscounted] if miscounted else [])
        self._doubt("inaccurate", batch.region.caveats())
        self.decision_shape_, self.n_features_in_ = list(batch.shape), batch.n_features
        self.keywords_in_ = sorted(name for name, value in row.items() if value is not None)
        for attribute, names in zip(("feature_names_in_", "decision_names_"), batch.labels, strict=True):
            self.__dict__.pop(attribute, None)
            if names is not None:
                setattr(self, attribute, np.array(names, dtype=object))
        self._review(batch, groups)
        if self.status_ != "ok":
            warnings.warn(f"{type(self).__name__}: {self.message_}", FitWarning, stacklevel=2)
        return self

    def _matched(self, U: Any, Y: Any) -> tuple[Any, Any]:
        """Put columns that stand for the entries of the decision in one order: the region's, or else U's."""
        entries = self.problem.region.entry_names()
        if not isinstance(self.problem.cost, Entrywise):
            return U, in_order(Y, entries)
        U, Y = in_order(U, entries), in_order(Y, entries)
        return U, in_order(Y, column_names(U))

    def _check(self, batch: Batch, rival: bool = True) -> None:
        """Test θ on some of the training rows, and against a ``rival`` fit."""
        if self._is_logit() and not np.any(self.theta_):  # Even odds are an estimate like any other.
            return
        if self.status_ in ("ok", "inaccurate") and (found := check(batch, np.ravel(self.theta_), rival)):
            self.status_ = found[0]
            self._doubt(found[0], [found[1]])

    def _review(self, batch: Any, groups: Any) -> None:
        """Test whether the fitted model could have produced the rows. Only one that knows its noise can."""

    def _is_logit(self) -> bool:
        """Say whether ``predict_mean`` gives a logit's probabilities."""
        is_entropy = getattr(self, "regularizer", "") == "entropy" and not hasattr(self, "noise_")
        return bool(getattr(self, "logit_", False) or (is_entropy and getattr(self, "lam_", 0)))

    def _doubt(self, status: str, causes: list[str]) -> None:
        """Add the causes to the message. If there are any, a fit that was "ok" gets this status."""
        if causes:
            self.status_ = status if self.status_ == "ok" else self.status_
            self.message_ = "; ".join(filter(None, [self.message_, *causes]))

    def __getstate__(self) -> dict[str, Any]:
        # Plain values and public classes alone, so that the package's insides can change under stored models.
        state = {name: value for name, value in super().__getstate__().items() if name != "_uncertainties"}
        if "_training" in state:
            state["_training"] = self._training[0].state(), self._training[1]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_training" in state:
            rows, groups = self._training
            self._training = Batch.restored(rows if isinstance(rows, dict) else rows.state()), groups
            self._uncertainties = {}

    def _saved(self) -> dict[str, Any]:
        """Return the fitted attributes that ``save`` writes."""
        return {name: value for name, value in vars(self).items() if name[0] != "_" and name[-1] == "_"}

    def _check_restored(self) -> None:
        """Refuse fitted attributes from a saved model that the predictions could not use."""

    def _check_settings(self) -> None:
        """Refuse a bad setting. It needs neither data nor the problem, so a sweep can check all its jobs first."""

    @abstractmethod
    def _fit(self, batch: Batch, groups: Any) -> None:
        """Set ``theta_``, and ``status_`` and ``message_`` if all is not well. Groups are numbered from 0."""

    def _fit_model(self, rows: ModelRows, groups: Any) -> None:
        """Do as ``_fit`` does, for a model whose unknowns are more than linear costs of what is observed."""
        raise UnsupportedError(f"{type(self).__name__} learns only linear costs: use InverseOptimizer")

    @property
    def parameters_(self) -> dict[str, Any]:
        """θ by name, each parameter in its own shape, for a CVXPY model or learned quadratic weights.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer
        >>> x, price, worth = cp.Variable(), cp.Parameter(name="price"), cp.Parameter(name="worth")
        >>> buyer = cp.Problem(cp.Maximize(worth * x - price * x - cp.square(x)), [x >= 0])
        >>> problem = ForwardProblem.from_cvxpy(buyer, observe=x, learn=[worth])
        >>> prices = np.linspace(1, 3, 20)
        >>> model = InverseOptimizer(problem).fit({"price": prices}, (5 - prices[:, None]) / 2)
        >>> round(float(model.parameters_["worth"]), 2)
        5.0
        """
        if (named := self.problem.parameters(self.theta_.size)) is None:
            raise AttributeError("only a problem from from_cvxpy or from_model has named parameters: read theta_")
        return named.split(self.theta_)

    def predict(self, U: ArrayLike, **row: Any) -> Decisions:
        """Return the best decisions under the fitted θ. They are feasible, and no regulariser blurs them.

        Parameters
        ----------
        U : array or data frame
            The contexts of n rows, shaped as in the fit.
        **row
            The region's per-row keywords.

        Returns
        -------
        array of shape (n, d)
            The decisions, each in the shape that the fit saw. On a large network they are a sparse array.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
        >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
        >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
        >>> model = FenchelYoung(problem).fit(U, problem.solve([0.5, -0.2], U))
        >>> model.predict([[0.0, 0.0], [-0.9, 0.9]]).tolist()
        [[-1.0, 1.0], [1.0, -1.0]]
        """
        batch = self._bind(U, None, None, row)
        return batch.shaped(self._decide(batch))

    def score(self, U: ArrayLike, Y: Any, sample_weight: ArrayLike | None = None, **row: Any) -> float:
        """Return minus the mean squared distance between predicted and observed decisions.

        Parameters
        ----------
        U : array or data frame
            The contexts of n rows, shaped as in the fit.
        Y : array, sparse array or data frame of shape (n, d)
            The observed decisions.
        sample_weight : array of shape (n,), optional
            How much each row counts.
        **row
            The region's per-row keywords.

        Returns
        -------
        float
            0 if every decision is predicted, and else less.

        Examples
        --------
        One entry of one of the two rows is off by 2.

        >>> import numpy as np
        >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
        >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
        >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
        >>> model = FenchelYoung(problem).fit(U, problem.solve([0.5, -0.2], U))
        >>> model.score([[0.0, 0.0], [-0.9, 0.9]], [[-1, 1], [1, 1]])
        -2.0
        """
        batch = self._bind(U, required("Y", Y), sample_weight, row)
        decisions = self._decide(batch)
        observed = gaps_filled(batch.Y, decisions)
        return -float(np.average(squared_distances(decisions, observed), weights=batch.weights))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as JSON, which ``fyinv.load`` reads. The training rows are left out.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv import FenchelYoung, ForwardProblem, costs, regions
        >>> problem = ForwardProblem(regions.Box(-1, 1), costs.Additive())
        >>> U = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
        >>> model = FenchelYoung(problem).fit(U, problem.solve([0.5, -0.2], U))
        >>> import tempfile
        >>> import fyinv
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.json")
        ...     fyinv.load(f"{folder}/model.json").predict([[0.0, 0.0]]).tolist()
        [[-1.0, 1.0]]
        """
        self._check_fitted()
        save(self, path)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the linear model of ``ForwardProblem.from_model`` with the learned costs, for use in any solver.

        Parameters
        ----------
        path : str or path
            The file to write, whose name ends in .lp or .mps, and perhaps then .gz.

        Examples
        --------
        Parts were bought on the days when making one cost over 8.

        >>> from pathlib import Path
        >>> import numpy as np
        >>> from fyinv import ForwardProblem, InverseOptimizer
        >>> _ = Path("plan.lp").write_text("min\\n 5 make + 6 buy\\nst\\n need: make + buy >= 10\\nend")
        >>> energy = np.linspace(0, 6, 50)
        >>> model = InverseOptimizer(ForwardProblem.from_model("plan.lp", learn=["buy"]))
        >>> model.fit({"cost[make]": energy}, {"buy": 10.0 * (5 + energy > 8)}).write("fitted.lp")
        >>> ForwardProblem.from_model("fitted.lp", learn=["buy"]).cost.guess.round(1).tolist()
        [8.0]
        """
        self._check_fitted()
        if not (self.problem.region.by_name and hasattr(self, "theta_")):
            raise UnsupportedError("write needs learned costs of a ForwardProblem.from_model: use save")
        self.problem.region.write(self.theta_, path)  # type: ignore[attr-defined]

    def _bounds(self, batch: Batch) -> tuple[FloatArray, FloatArray] | None:
        bounds = parse_bounds(getattr(self, "bounds", None), batch)
        named = self.problem.parameters(batch.cost.size)
        return bounds if named is None else named.narrowed(bounds)

    def _decide(self, batch: Batch) -> Decisions:
        return batch.decide(batch.flatten(self.theta_))

    def _costs(self, U: Any) -> FloatArray:
        """Return the fitted costs, shape (n or 1, d), which unlike decisions need no per-row keywords."""
        return self._bound_cost(U).costs(self.theta_.ravel())

    def _bound_cost(self, U: Any) -> Cost:
        return self.problem.cost.bind(as_floats("U", U), tuple(self.decision_shape_), self.theta_)

    def _bind(self, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any]) -> Batch:
        self._check_fitted()
        if missing := [name for name in getattr(self, "keywords_in_", []) if row.get(name) is None]:
            warnings.warn(
                f"the fit was given {', '.join(missing)} for each row, but this call was not, so the region's own "
                "values apply. In scikit-learn's tools, call sklearn.set_config(enable_metadata_routing=True)",
                FitWarning,
                stacklevel=3,
            )
        if self.problem.region.by_name:
            batch = self.problem.bind(U, Y, sample_weight, row)
            for name in set(getattr(self, "feature_names_in_", ())) - {*(batch.labels[0] or ()), *missing}:
                raise InputError(f"U has no column {name!r}, which the fit was given")
            return batch
        U, Y = self._aligned("U", U, "feature_names_in_"), self._aligned("Y", Y, "decision_names_")
        theta, row = getattr(self, "theta_", None), keywords_in_order(row, list(getattr(self, "decision_names_", [])))
        shape = tuple(self.decision_shape_)
        return self.problem.bind(U, Y, sample_weight, row, theta=theta, shape=shape, gaps=self._takes_gaps)

    def _aligned(self, argument: str, table: Any, attribute: str) -> Any:
        return as_fitted(argument, table, list(getattr(self, attribute, [])))

    def _parameter_names(self, names: Sequence[str] | None = None) -> list[str]:
        """Return a name for each entry of θ, given a name for each of those or for each feature."""
        if names is not None and not is_per_row(names):
            raise InputError(f"names must be a list of names, got {names!r}")
        given = None if names is None else [str(name) for name in names]
        if given is not None and len(given) == self.theta_.size:
            return given
        if given is not None and len(given) != self.theta_.shape[-1]:
            raise InputError(f"names must name the {self.theta_.size} entries of theta, got {len(given)}")
        if named := self.problem.parameters(self.theta_.size):
            return named.names()
        decision = list(getattr(self, "decision_names_", [])) or self.problem.region.entry_names()
        context = given or list(getattr(self, "feature_names_in_", []))
        return self.problem.cost.names(self.theta_.shape, context, decision)

    def _feature_names(self, names: Sequence[str] | None = None) -> list[str]:
        """Return a name for each column of U, given a name for each of those or for each entry of θ."""
        count = self.n_features_in_
        if names is not None and len(names) == self.theta_.size > count:
            # A matrix's entries are named "entry: feature".
            names = [name.split(": ", self.theta_.ndim > 1)[-1] for name in names[:count]]
        known = (names, getattr(self, "feature_names_in_", None), [f"u[{j}]" for j in range(count)])
        return next([str(name) for name in each] for each in known if each is not None and len(each) == count)

    def _check_fitted(self) -> None:
        if not hasattr(self, "decision_shape_"):
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet: call fit first")


@contextmanager
def progress(
    verbose: bool, unit: str, work: str = "fitting", total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yield a function that counts one ``unit`` on standard error, once the ``work`` has taken a second."""
    if not verbose:
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=work, total=total, unit=f" {unit}", delay=1.0, mininterval=1.0, leave=False) as bar:
        yield bar.update


def _with_sampling(counts: ArrayLike | None, sampling_weight: ArrayLike) -> FloatArray:
    """Return the rows' weights, on the scale at which they add up to as many rows as they are worth (Kish's)."""
    weights = as_floats("sampling_weight", sampling_weight)
    copies = np.ones(weights.shape) if counts is None else as_floats("sample_weight", counts)
    if weights.ndim != 1 or copies.shape != weights.shape or (weights < 0).any() or not (weights * copies).any():
        raise InputError("sampling_weight must hold a number for each row, none of them negative and not all 0")
    weights = weights / weights.max()
    return copies * weights * (copies @ weights) / (copies @ weights**2)


def _are_fractional(weights: FloatArray | None) -> bool:
    return weights is not None and bool((np.abs(weights - np.rint(weights)) > 1e-6).any())


def group_numbers(groups: Any, n: int) -> IntArray:
    import pandas as pd

    if np.shape(groups) != (n,):
        raise InputError(f"groups must have shape ({n},), got {np.shape(groups)}")
    numbers = pd.factorize(np.asarray(groups, dtype=object), sort=True)[0]
    if (numbers < 0).any():
        raise InputError(f"groups has no value in row {numbers.argmin()}", int(numbers.argmin()))
    return np.asarray(numbers, dtype=np.int64)
