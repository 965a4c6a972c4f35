"""What the rows say about a model's θ: intervals, and what they leave open."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._fit.criteria.mean_distance import least_covariance
from fyinv.estimators._fit.methods.smooth_noise import SmoothFit
from fyinv.estimators._fit.models.distance import Distance
from fyinv.estimators._inference.covariance import Covariance, Scatter, at_least, inverse, sandwich
from fyinv.estimators._inference.evidence import Evidence

_JUMPS = "The costs are noisy, which an interval without a standard error does not allow for: it is too short."


def evidence(
    distance: Distance, fit: SmoothFit, flat: np.ndarray, ranges: FloatArray, held: int | None, groups: IntArray | None
) -> Evidence:
    """Return standard errors, the ``ranges`` of the ``flat`` entries, and notes on what the rows cannot tell."""
    task, cost, point = distance.task, distance.task.rows.cost, fit.theta
    labels, moving = np.array(cost.names())[cost.own], np.flatnonzero(task.free & ~flat)
    errors, unidentified, notes = np.full(len(point), np.nan), flat.copy(), list(fit.notes)
    covariance, freedom, block = np.zeros((len(point), len(point))), np.inf, np.ix_(moving, moving)
    if len(moving):
        covariance[block], freedom = _covariance(distance, fit, task.free & ~flat, groups)
        errors[moving] = np.sqrt(covariance.diagonal()[moving])
        null = _null_space(fit.evaluation.derivatives.hessian[block])
        confounded = np.abs(null @ null.T) > 1e-6
        unidentified[moving] = confounded.diagonal()
        families = connected_components(confounded, directed=False)[1]
        for family in np.unique(families[confounded.diagonal()]):
            names = ", ".join(labels[moving[families == family]])
            notes.append(f"{names} cannot be told apart: a change of one is made up by the others.")
    # A range that the bounds alone give says nothing, and one that holds other entries still is too short.
    telling = ((ranges[0] > task.low) | (ranges[1] < task.high)) & flat
    telling &= task.is_limit | ~(unidentified & ~flat).any()
    if (sharing := flat & task.rows.template.in_coefficients).sum() > 1:
        telling &= ~sharing
    ends, unidentified = np.where(telling, ranges, np.nan), unidentified & ~telling
    if (slack := flat & task.is_limit).any():
        notes.append(f"{', '.join(labels[slack])} never binds, so the rows only bound it, and the value is a guess.")
    if held is not None:
        notes.append(
            "Scale: any positive multiple of the objective gives the same decisions, so "
            f"{labels[held]} is held at {point[held]:.4g}. Read ratios, or fix another entry with equal bounds."
        )
    cautions = [_JUMPS] if fit.costs is not None and (flat & ~task.is_limit).any() else []
    own, sides = cost.source, np.zeros((2, cost.size), bool)
    return Evidence(
        errors[own],
        unidentified[own],
        sides,
        None,
        covariance[own][:, own],
        None,
        freedom,
        ends[:, own],
        notes,
        cautions,
        level_covariance=None if fit.level_covariance is None else fit.level_covariance[np.append(own, -1)],
    )


def _covariance(distance: Distance, fit: SmoothFit, moving: np.ndarray, groups: IntArray | None) -> Covariance:
    """Return the covariance of the ``moving`` entries: the sandwich, but no less than the classical one."""
    found, weights = fit.evaluation.derivatives, distance.weights
    used, scatter = np.flatnonzero(weights), Scatter(int(moving.sum()), groups)
    scatter.add(used, weights[used], found.by_row[used][:, moving])
    if distance.count <= moving.sum():
        return Covariance(np.full((moving.sum(),) * 2, np.nan))
    spent = moving.sum() * weights.sum() / distance.count
    matrix, freedom = sandwich(inverse(found.hessian[np.ix_(moving, moving)]), scatter, spent=spent)
    matrix = at_least(matrix, least_covariance(fit.evaluation, weights, distance.count, moving))
    return Covariance(matrix + (fit.doubt + 0 * found.hessian)[np.ix_(moving, moving)], freedom)


def _null_space(hessian: FloatArray) -> FloatArray:
    """Return the directions that change no decision, one a column, for entries that each have curvature 1."""
    lengths = np.sqrt(hessian.diagonal()).clip(1e-150)
    values, vectors = np.linalg.eigh(hessian / np.outer(lengths, lengths))
    return vectors[:, values <= 1e-11 * values.max()]
