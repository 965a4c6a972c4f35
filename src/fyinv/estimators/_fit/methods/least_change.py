"""The classic inverse problem: one decision, and the least change to given costs that makes it the best."""

import numpy as np

from fyinv._core.frame import Frame
from fyinv._core.framed import best_where_bounded, rays
from fyinv._support.arrays import dense, row_dots
from fyinv.estimators._fit.result import Result
from fyinv.estimators._fit.start.solvable import shortest
from fyinv.estimators._fit.task import Request, Task
from fyinv.noise import NoNoise

#: The decision must win by this share of the costs' size, so that no tie is left to break.
_MARGIN = 1e-6
_MOST_CUTS = 500
_METHOD = "Theta is the least change to the given costs that makes the decision optimal"


def least_change(frame: Frame, request: Request) -> Result | None:
    """Return the shortest θ, in the user's units, under which the decision is best; None if there is none."""
    task = Task(frame, request)
    batch, units = task.batch, task.cost.units
    known = batch.scores(np.zeros(len(units)))
    # The step is the user's θ over the size of the known costs.
    root = np.diag(np.abs(task.frame.batch.scores(task.cost.anchor)).max() / units)
    limits = np.concatenate([task.high, -task.low])
    slopes, room = [np.vstack([root, -root])[np.isfinite(limits)]], [limits[np.isfinite(limits)]]
    margins = [np.zeros(len(room[0]))]
    theta = np.zeros(len(units)).clip(task.low, task.high)
    for _ in range(_MOST_CUTS):
        task.clock()
        scores = batch.scores(theta)
        move = best_where_bounded(batch.region, scores) - batch.Y
        move = rays(batch.region, scores) if np.isnan(move).any() else move
        margin = _MARGIN * np.linalg.norm(known) * np.linalg.norm(move, axis=1)
        slopes.append(dense(batch.pull_each(move)) @ root)
        room.append(-row_dots(known, move))
        margins.append(margin)
        cuts, limits = np.vstack(slopes), np.concatenate(room)
        step = shortest(cuts, limits - np.concatenate(margins))
        # A decision that is no vertex can only tie with its neighbours.
        if np.abs(move).max() < 1e-6 or (step is None and row_dots(scores, move) <= margin):
            return Result(task.cost.whole(theta), NoNoise(), _METHOD, scale="nearest")
        if step is None and (step := shortest(cuts, limits + 1e-3 * np.concatenate(margins))) is None:
            break
        theta = (root @ step).clip(task.low, task.high)
    return None
