"""Costs that are not linear in the features: the default fit, plus gradient-boosted trees."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import FloatArray, IntArray, as_floats
from fyinv.errors import UnsupportedError
from fyinv.estimators._boosting.cost import inputs_of, plus_trees, with_trees
from fyinv.estimators._boosting.fit import Booster, run_trial, split
from fyinv.estimators._boosting.trees import Trees
from fyinv.estimators._fit.clock import OutOfTimeError
from fyinv.estimators._fit.noise_levels import measured_noise
from fyinv.estimators._fit.plan import default_fit
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.strays import winsorize
from fyinv.estimators._fit.task import Request
from fyinv.estimators.inverse import InverseOptimizer
from fyinv.noise import LogitNoise

if TYPE_CHECKING:
    from fyinv.estimators._inference.summary import Summary

_MOST_FEATURES_NAMED = 8


class BoostedFenchelYoung(InverseOptimizer):
    """Learn costs with thresholds, curves and interactions in the features, with nothing to tune.

    It starts from ``InverseOptimizer``'s linear fit and adds small trees that lower the Fenchel-Young loss. A fifth
    of the rows, or of the ``groups``, is held out to say how many. If those rows' decisions are not predicted better,
    it keeps no tree, and is the linear fit. It has all of ``InverseOptimizer``'s methods and attributes.

    Parameters
    ----------
    problem : ForwardProblem
        With a ``Matrix`` cost, a tree reads the row's context and gives every entry's cost. With a ``Features`` cost,
        it reads one entry's features and gives that entry's cost.
    noise : str
        What you know of the noise, as in ``InverseOptimizer``.
    bounds : tuple, optional
        (low, high) on the linear part, as in ``InverseOptimizer``.
    start : array or dict, optional
        A first guess at the linear part, as in ``InverseOptimizer``.
    max_calls : None
        Trees cannot keep to a budget of calls, so a number is refused.
    time_limit : float, optional
        The seconds after which the best model so far is returned, with the status "time_limit".
    verbose : bool
        Show the progress of a long fit on standard error.
    random_state : int
        Seeds the draws, and the choice of the held-out rows.

    Attributes
    ----------
    n_trees_ : int
        The number of trees that were kept.
    feature_importances_ : array of shape (n_features_in_,)
        Each feature's share of the rise in the held-out loss when the features are shuffled one at a time. The linear
        part counts too.
    held_out_loss_ : array
        The held-out loss after each tree of the trial, from none on.
    theta_ : array
        The linear part. With trees it is not the whole effect of a feature: ``predict_costs`` and
        ``fyinv.plots.cost_curve`` show that.

    Examples
    --------
    People take the room that is nearest to 21 degrees, which no linear weight on the temperature can express.

    >>> import numpy as np
    >>> from fyinv import BoostedFenchelYoung, ForwardProblem, costs, regions
    >>> U = np.random.default_rng(0).uniform(0, 40, (200, 3, 1))  # the temperatures of three rooms
    >>> Y = np.eye(3)[np.abs(U[..., 0] - 21).argmin(axis=1)]
    >>> model = BoostedFenchelYoung(ForwardProblem(regions.Simplex(), costs.Features())).fit(U, Y)
    >>> model.predict([[[12], [22], [35]]]).tolist()
    [[0.0, 1.0, 0.0]]
    """

    _takes_gaps = False

    def _fit_model(self, rows: Any, groups: Any) -> None:
        raise UnsupportedError("boosted trees need a Matrix or Features cost; InverseOptimizer fits a CVXPY model")

    def _estimate(self, batch: Batch, request: Request) -> Result:
        groups, seed, clock = request.groups, request.seed, request.clock
        if self.max_calls is not None:
            raise UnsupportedError("boosted trees cannot keep to max_calls: give time_limit")
        self._keep(None, 0)
        self.feature_importances_, self.held_out_loss_ = np.full(inputs_of(batch.cost).shape[-1], np.nan), np.zeros(0)
        linear = default_fit(batch, request)
        if (parts := split(batch, groups, seed)) is None:
            return linear
        rows, held = parts
        try:
            frame = Frame(batch, seed, clock, diagonal=False)
            # A start that had seen the held-out rows would be too hard for the trees to beat on them.
            start = default_fit(batch.take(rows), request.take(rows))
            booster = _booster(frame, rows, start)
            trial = run_trial(booster, held, groups, clock)
        except OutOfTimeError:
            self._out_of_time()
            return linear
        self.feature_importances_, self.held_out_loss_ = trial.importances, trial.history
        try:
            if trial.cut_short:
                raise OutOfTimeError
            if trial.count:
                final = _booster(frame, np.union1d(rows, held), linear)
                list(islice(final.trees(clock), trial.count))
                booster, start = final, linear
        except OutOfTimeError:
            self._out_of_time()
        if not trial.count:
            return linear
        self._keep(booster, trial.count)
        # What the linear fit took for noise and strays may be what the trees explain, unless a cell is extreme.
        noise, framed = _logit_noise(start), frame.Y
        strays = np.flatnonzero([] if frame.is_identity else (winsorize(framed) != framed).any(axis=1))
        if noise is None:
            whole = Frame(with_trees(batch, self._trees(), self.highest_score_), seed, typical=rows)
            noise = measured_noise(whole, start.theta, request.noise, strays)
        method = f"The costs are a linear fit plus {trial.count} trees, because held-out rows were predicted better so."
        return Result(start.theta, noise, method, strays, start.scale)

    def _out_of_time(self) -> None:
        self._doubt("time_limit", [f"the time limit of {self.time_limit:g} s was reached before the trees were done"])

    def _keep(self, booster: Booster | None, count: int) -> None:
        self.split_features_, self.split_limits_, self.leaf_values_ = Trees.of(booster.grown[:count] if booster else [])
        self.n_trees_, self.highest_score_ = count, booster.ceiling if booster else np.inf

    def _trees(self) -> Trees:
        return Trees(self.split_features_, self.split_limits_, self.leaf_values_)

    def _check(self, batch: Batch, rival: bool = True) -> None:
        super()._check(with_trees(batch, self._trees(), self.highest_score_), rival)

    def _review(self, batch: Batch, groups: Any) -> None:
        super()._review(with_trees(batch, self._trees(), self.highest_score_), groups)

    def _bind(self, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any]) -> Batch:
        return with_trees(super()._bind(U, Y, sample_weight, row), self._trees(), self.highest_score_)

    def _check_restored(self) -> None:
        super()._check_restored()
        trees = Trees.checked(*self._trees(), self.n_features_in_)
        self.split_features_, self.split_limits_, self.leaf_values_ = trees
        self.highest_score_ = as_floats("highest_score_", self.highest_score_, allow_infinite=True).item()

    def predict_costs(self, U: ArrayLike) -> FloatArray:
        """Return the learned costs: the linear part plus the trees.

        Only what changes a decision is learned, so read differences between rival decisions, not single values.

        Parameters
        ----------
        U : array or data frame
            The contexts of n rows, shaped as in the fit.

        Returns
        -------
        array of shape (n, d)
            The costs, or the utilities of a maximisation. The shape is (1, d) if all rows share their features.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv import BoostedFenchelYoung, ForwardProblem, costs, regions
        >>> U = np.random.default_rng(0).uniform(0, 40, (200, 3, 1))  # the temperatures of three rooms
        >>> Y = np.eye(3)[np.abs(U[..., 0] - 21).argmin(axis=1)]  # the room nearest to 21 degrees is taken
        >>> model = BoostedFenchelYoung(ForwardProblem(regions.Simplex(), costs.Features())).fit(U, Y)
        >>> model.predict_costs([[[5], [27], [21]]]).argsort().tolist()  # the rooms, from the best to the worst
        [[2, 1, 0]]
        """
        self._check_fitted()
        return self._costs(self._aligned("U", U, "feature_names_in_")).reshape(-1, *self.decision_shape_)

    def _bound_cost(self, U: Any) -> Any:
        return plus_trees(super()._bound_cost(U), self._trees(), self.problem.sign, self.highest_score_)

    def summary(self, alpha: float = 0.05, names: Sequence[str] | None = None, **settings: Any) -> "Summary":
        """Return the linear part, and notes on which features matter. With trees there are no intervals.

        Parameters
        ----------
        alpha : float
            If no tree was kept, the intervals have level 1 − ``alpha``.
        names : list of str, optional
            A name for each entry of θ, or for each feature.
        **settings
            The other arguments of ``InverseOptimizer.summary``.

        Returns
        -------
        Summary
            A result to print, with ``table`` and ``notes``.

        Examples
        --------
        >>> import numpy as np
        >>> from fyinv import BoostedFenchelYoung, ForwardProblem, costs, regions
        >>> U = np.random.default_rng(0).uniform(0, 40, (200, 3, 2))  # three rooms, two features of each
        >>> Y = np.eye(3)[np.abs(U[..., 0] - 21).argmin(axis=1)]  # the room nearest to 21 degrees is taken
        >>> model = BoostedFenchelYoung(ForwardProblem(regions.Simplex(), costs.Features())).fit(U, Y)
        >>> model.summary(names=["temperature", "size"]).notes[1]
        'Features that matter: temperature 100%.'
        """
        summary = super().summary(alpha, names, **settings)
        return replace(summary, notes=[*self._notes(names), *summary.notes])

    def _notes(self, names: Sequence[str] | None) -> list[str]:
        if not len(self.held_out_loss_):
            return ["No trees were tried, for want of rows to hold out or of time, so this is the linear fit."]
        shares, labels = self.feature_importances_, self._feature_names(names)
        first = [j for j in np.argsort(-shares, kind="stable")[:_MOST_FEATURES_NAMED] if shares[j] >= 0.005]
        return [
            f"The costs are this linear part plus {self.n_trees_} trees, so a weight is not a feature's whole effect."
            if self.n_trees_
            else "Trees did not predict held-out rows better, so this is the linear fit.",
            f"Features that matter: {', '.join(f'{labels[j]} {shares[j]:.0%}' for j in first) or 'none'}.",
        ]


def _logit_noise(linear: Result) -> Any:
    noise = linear.noise.without_strays()
    return noise if isinstance(noise, LogitNoise) else None


def _booster(frame: Frame, rows: IntArray, linear: Result) -> Booster:
    return Booster(frame, rows, linear.theta, getattr(_logit_noise(linear), "scale", 0.0))
