"""An ordinary region and cost with quadratic weights to learn, restated as a CVXPY model."""

from typing import Any

import cvxpy as cp
import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray
from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric.model import CvxpyModel
from fyinv.parametric.rows import ModelRows


def curved_rows(batch: Batch, quadratic: Any) -> ModelRows:
    """Return the rows for θ = the cost's parameters, flat, then the weights that ``quadratic`` leaves to learn."""
    n, d, size = batch.n, batch.d, batch.cost.size
    if not isinstance(quadratic, str) and len(quadratic) != d:
        raise InputError(f"quadratic lists {len(quadratic)} weights for decisions of {d} entries")
    listed = ["learn"] * d if isinstance(quadratic, str) else quadratic
    learned = np.array([weight == "learn" for weight in listed])
    spread = np.ones((d, 1)) if isinstance(quadratic, str) else np.eye(d)[:, learned]
    known = np.array([0.0 if weight == "learn" else weight for weight in listed])

    context: dict[str, FloatArray] = {}

    def given(values: Any) -> Any:
        name = f"given {len(context)}"
        context[name] = np.array(values, float)
        return cp.Parameter(context[name].shape[1:], name=name)

    x, theta = cp.Variable(d), cp.Parameter(size, name="theta")
    weights = cp.Parameter(spread.shape[1], name="quadratic", nonneg=True)
    slopes = np.stack([np.broadcast_to(batch.push(unit), (n, d)) for unit in np.eye(size)], axis=-1)
    scores = given(slopes) @ theta + given(np.broadcast_to(batch.scores(np.zeros(size)), (n, d)))
    objective = cp.Maximize(scores @ x - (spread @ weights + known) @ cp.square(x))
    model = CvxpyModel(cp.Problem(objective, _constraints(batch, x, given)), x, [theta, weights])
    model.shape = batch.shape
    return ModelRows(model, context, n, None if batch.Y is None else np.array(batch.Y), batch.weights)


def _constraints(batch: Batch, x: Any, given: Any) -> list[Any]:
    batch.region.require("constraints", "learning the quadratic weights")
    sets = [batch.region.constraints(row) for row in range(batch.n)]
    found = [x >= given([one.lower for one in sets]), x <= given([one.upper for one in sets])]
    for kind in ("equalities", "inequalities"):
        parts = [getattr(one, kind) for one in sets]
        if len({None if part is None else part[0].shape for part in parts}) > 1:
            raise UnsupportedError("learning the quadratic weights needs the same number of constraints in every row")
        if parts[0] is not None:
            gaps = given([part[0].toarray() for part in parts]) @ x - given([part[1] for part in parts])
            found.append(gaps == 0 if kind == "equalities" else gaps <= 0)
    for cones in zip(*(one.cones for one in sets), strict=True):
        found.append(cp.norm(cones[0].matrix @ x + cones[0].offset) <= given([cone.radius for cone in cones]))
    return found
