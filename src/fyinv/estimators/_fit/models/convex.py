"""The convex fit of a model alone, and the fit of an integer model with costs on what is not seen."""

from typing import Any

import numpy as np

from fyinv._core.regularizers import as_seed
from fyinv._support.arrays import FloatArray, as_number, spaced_rows
from fyinv.errors import UnsupportedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.models.check import fault
from fyinv.estimators._fit.models.distance import Distance
from fyinv.estimators._fit.models.search import convex_start
from fyinv.estimators._fit.models.task import ModelTask
from fyinv.estimators._fit.noise_levels import matched_level
from fyinv.noise import BothNoises, CostNoise, DecisionNoise, NoiseModel
from fyinv.parametric.rows import ModelRows

#: What is not seen takes its best value under the last fit, which is repeated at most this often.
_COMPLETIONS = 4


def fit_convex(model: Any, rows: ModelRows) -> None:
    """Give a ``FenchelYoung`` the convex fit, with its λ as the pull's share of the objective."""
    if (model.regularizer, model.solver, model.lam == "cv") != ("l2", "auto", False) or model.ridge not in ("auto", 0):
        raise UnsupportedError("for this model FenchelYoung takes only a number for lam, and bounds")
    model.lam_, model.seed_ = as_number("lam", model.lam, positive=True), as_seed(model.random_state)
    free = np.full(rows.cost.size, np.inf)
    bounds = model._bounds(rows) or (-free, free)
    task = ModelTask(rows, bounds, Clock(None))
    start = convex_start(task, bounds, model.seed_, pull=model.lam_)
    model.theta_, model.converged_, model.ridge_ = task.theta(start.point), start.converged, 0.0
    model.correction_ = np.zeros(rows.cost.size)
    vars(model).pop("_training", None)
    model._doubt("not_converged", ["the convex fit did not converge"] * (not start.converged))
    if cause := fault(Distance(task, task.winsorized, task.weights), start.point):
        model._doubt("poor", [cause])
    if (limits := task.free & task.is_limit).any():
        names = ", ".join(np.array(rows.cost.names())[rows.cost.own][limits])
        model._doubt("inaccurate", [f"the convex fit cannot learn {names}, so that is a guess: use InverseOptimizer"])


def fit_completed(model: Any, rows: ModelRows, groups: Any) -> None:
    """Fit an integer model as an ordinary one, on decisions that are completed with their best unseen entries."""
    from fyinv.parametric.linear import completed_batch

    theta, last = np.where(np.isnan(rows.cost.guess), np.ones(rows.cost.size), rows.cost.guess), None
    for _ in range(_COMPLETIONS):
        batch = completed_batch(rows, theta.clip(rows.cost.low, rows.cost.high))
        if (
            last is not None
            and np.mean((np.abs(batch.Y - last.Y) > policy.EXACT * np.ptp(last.Y, axis=0)).any(axis=1))
            < policy.FEW_CHANGES
        ):
            break
        model.status_, model.message_ = "ok", ""
        model._fit(batch, groups)
        theta, last = model.theta_, batch
        if model.status_ == "time_limit":
            break
    else:
        model._doubt("not_converged", ["the best values of the unseen variables still changed with theta"])
    if model.status_ != "time_limit":
        model._check(last)


def observed_noise(noise: NoiseModel, rows: ModelRows, theta: FloatArray, seed: int) -> NoiseModel:
    """Return the noise of the completed decisions as one of the observed entries alone.

    The noise in their costs then stands for that in the hidden ones too, so it is raised until it scatters as much.
    """
    if isinstance(noise, DecisionNoise):
        return DecisionNoise(np.resize(noise.deviations, rows.d), noise.freedom)
    if isinstance(noise, BothNoises):
        errors: Any = observed_noise(noise.decisions, rows, theta, seed)
        return BothNoises(CostNoise(np.resize(noise.costs.deviations, rows.d)), errors)
    if not isinstance(noise, CostNoise):
        return noise
    sample, own = (
        rows.take(spaced_rows(rows.n, policy.AVERAGED_ROWS[1])),
        CostNoise(np.resize(noise.deviations, rows.d)),
    )
    best = sample.decide(theta)
    ranges = np.ptp(best, axis=0)

    def scatter(decisions: FloatArray) -> float:
        return float(np.nanmean((np.abs(decisions - best) / np.where(ranges > 0, ranges, np.inf)).clip(0, 1) ** 2))

    def simulated(factor: float) -> float:
        return scatter(own.scaled(factor).sample(sample, theta, np.random.default_rng(seed))) + policy.EXACT**2

    return own.scaled(max(matched_level(simulated, scatter(sample.Y) + policy.EXACT**2, 1.0), 1.0))
