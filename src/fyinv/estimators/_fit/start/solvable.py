"""Keeping to the θ under which every training row has a best decision."""

import numpy as np

from fyinv._core.framed import best_where_bounded, rays
from fyinv._support.arrays import FloatArray, dense, row_dots
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.task import Task

_ROUNDS = 20


def keep_solvable(task: Task, theta: FloatArray) -> FloatArray:
    """Return the nearest θ under which no row is unbounded, or ``theta`` itself if none is found."""
    if not task.frame.unbounded or task.batch.quadratic > 0:
        return theta
    root = np.linalg.cholesky(np.linalg.inv(task.precision))
    limits = np.concatenate([task.high - theta, theta - task.low])
    slopes, room = [np.vstack([root, -root])[np.isfinite(limits)]], [limits[np.isfinite(limits)]]
    moved = theta
    for _ in range(_ROUNDS):
        known = len(slopes)
        for chunk in task.batch.chunks(False):
            task.clock()
            scores = np.broadcast_to(chunk.scores(moved), chunk.Y.shape)
            if len(unbounded := np.flatnonzero(np.isnan(best_where_bounded(chunk.region, scores)[:, 0]))):
                part = chunk.take(unbounded)
                directions = rays(part.region, scores[unbounded])
                slopes.append(dense(part.pull_each(directions)) @ root)
                room.append(-policy.RAY_MARGIN * task.score_size - row_dots(part.scores(theta), directions))
        if len(slopes) == known:
            return moved
        if (step := shortest(np.vstack(slopes), np.concatenate(room))) is None:
            break
        moved = (theta + root @ step).clip(task.low, task.high)
    return theta


def shortest(slopes: FloatArray, room: FloatArray) -> FloatArray | None:
    """Return the shortest v with ``slopes`` v ≤ ``room``, by Lawson and Hanson's reduction to least squares."""
    from scipy.optimize import nnls

    system = -np.column_stack([slopes, room]).T
    system /= np.maximum(np.linalg.norm(system, axis=0), 1e-300)
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=50 * max(system.shape))[0] - target
    return -residual[:-1] / residual[-1] if abs(residual[-1]) > 1e-12 else None
