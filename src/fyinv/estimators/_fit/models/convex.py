"""The convex fit of a model alone, and the fit of an integer model with costs on what is not seen."""

from typing import Any

import numpy as np

from fyinv._core.regularizers import as_seed
from fyinv._support.arrays import as_number
from fyinv.errors import UnsupportedError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.models.check import fault
from fyinv.estimators._fit.models.distance import Distance
from fyinv.estimators._fit.models.search import convex_start
from fyinv.estimators._fit.models.task import ModelTask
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
