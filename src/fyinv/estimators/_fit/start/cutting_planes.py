"""A start for a large model. The convex fit's projections would take more solves than all the rest of the fit."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.bundle import bundle_step, mean_gain
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.task import Task

#: The rounds end once so many in a row have not cut the shortfall by the share ``ALIKE``.
_PATIENCE, _MOST_ROUNDS = 5, 60


def cutting_planes(task: Task, rows: IntArray, theta: FloatArray) -> FloatArray:
    """Return a θ under which the observed decisions give up little. Each round adds the best ones as rivals."""
    candidates = Candidates(task, rows, theta)
    candidates.seek_observed(theta)
    shares = candidates.weights / candidates.weights.sum()
    best, least, waited, pull = theta, np.inf, 0, 1.0
    for _ in range(_MOST_ROUNDS):
        observed = candidates.likeliest[candidates.owners]
        known = candidates.worth(candidates.batch.scores(0 * theta))
        slopes, known = candidates.slopes - candidates.slopes[observed], known - known[observed]
        shortfall = mean_gain(slopes @ theta + known, candidates.starts, shares)
        waited = 0 if shortfall < (1 - policy.ALIKE) * least else waited + 1
        # A step that gained may be longer next time, and one that lost was too long for the rivals that were known.
        pull *= 1 / policy.COOLING if shortfall < least else policy.COOLING
        best, least = (theta, shortfall) if shortfall < least else (best, least)
        task.keep(best)
        if waited == _PATIENCE or least <= 1e-12 * np.abs(known).max():
            break
        room = np.array([task.low, task.high]) - best
        theta = best + bundle_step(slopes, slopes @ best + known, candidates.starts, shares, room, pull)
        candidates.probe([candidates.batch.scores(theta)], theta)
    task.known_vertices = candidates.points, rows[candidates.owners]
    return best
