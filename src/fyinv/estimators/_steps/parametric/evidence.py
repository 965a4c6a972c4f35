"""What the rows say about a model's fit: intervals, what they leave open, the noise, and whether it is poor."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.errors import FyinvError
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._steps.check import LEAST_ROWS
from fyinv.estimators._steps.parametric.finish import Distance
from fyinv.estimators._steps.parametric.task import Trial
from fyinv.estimators._steps.selection import paired_z
from fyinv.estimators._steps.strays import EXACT

#: Below this share of the largest, an eigenvalue of the parameters' correlations is a direction that changes nothing.
_FLAT = 1e-11
#: A row that sets this share of an entry's variance is not relied on for it.
_LEVERAGE = 0.25
#: A rival must leave this many times less unexplained, by so many standard errors, on at most so many rows.
_CLEARLY, _EVIDENCE, _CHECKED_ROWS = 1.75, 2.5, 240
#: A fit that leaves less than this share of the decisions' variance unexplained needs no rival.
_GOOD_ENOUGH = 0.01


def evidence(
    distance: Distance,
    point: FloatArray,
    here: Trial,
    ranges: FloatArray,
    held: int | None,
    groups: IntArray | None,
    noise: str,
    correction: FloatArray,
) -> Evidence:
    """Return standard errors, the ranges of idle entries, and notes on what the rows cannot tell."""
    task, cost = distance.task, distance.task.rows.cost
    labels, idle = np.array(cost.names())[cost.own], distance.idle(point, here)
    felt = np.flatnonzero(task.free & ~idle)
    errors, unidentified, notes = np.full(len(point), np.nan), idle.copy(), []
    covariance = np.zeros((len(point), len(point)))
    if len(felt):
        covariance[np.ix_(felt, felt)], flat = _covariance(distance, here, felt, groups)
        # A correction rests on a guess at the shape of the costs' noise, so half of it counts as error.
        covariance += np.outer(correction, correction) / 4
        errors[felt] = np.sqrt(covariance.diagonal()[felt])
        tangled = np.abs(flat @ flat.T) > 1e-6
        unidentified[felt] = tangled.diagonal()
        families = connected_components(tangled, directed=False)[1]
        for family in np.unique(families[tangled.diagonal()]):
            names = ", ".join(labels[felt[families == family]])
            notes.append(f"{names} cannot be told apart: a change of one is made up by the others.")
    # A range that the bounds alone give says nothing, and one that holds other entries still is too short.
    telling = ((ranges[0] > task.low) | (ranges[1] < task.high)) & idle
    telling &= task.is_limit | ~(unidentified & ~idle).any()
    if (sharing := idle & task.rows.template.in_coefficients).sum() > 1:
        telling &= ~sharing
    ends, unidentified = np.where(telling, ranges, np.nan), unidentified & ~telling
    if (slack := idle & task.is_limit).any():
        notes.append(f"{', '.join(labels[slack])} never binds, so the rows only bound it, and the value is a guess.")
    if held is not None:
        notes.append(
            "Scale: any positive multiple of the objective gives the same decisions, so "
            f"{labels[held]} is held at {point[held]:.4g}. Read ratios, or fix another entry with equal bounds."
        )
    if noise == "unknown":
        notes.append(
            "The intervals assume noise in the decisions. Noise in the costs can bias the estimates"
            + ", and make a limit tighter than the true one" * bool((task.is_limit & task.free).any())
            + "."
        )
    own = cost.source
    found = Evidence(errors[own], None, unidentified[own], np.flatnonzero(task.free[own]), None, ends[:, own], notes)
    return found._replace(covariance=covariance[own][:, own])


def _covariance(
    distance: Distance, here: Trial, entries: IntArray, groups: IntArray | None
) -> tuple[FloatArray, FloatArray]:
    """Return the entries' covariance, and the directions that change no decision, one a column.

    Each error is the larger of the classical one and the sandwich, which allows for dependent and uneven noise but is
    too small where few rows inform an entry.
    """
    slopes, residuals, weights = here.local().details[:, :, entries], distance.residuals(here), distance.weights
    information = np.tensordot(slopes * weights[:, None, None], slopes, ([0, 1], [0, 1]))
    lengths = np.sqrt(information.diagonal())
    values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    firm = values > _FLAT * values.max()
    root = vectors[:, firm] / np.sqrt(values[firm]) / lengths[:, None]
    inverse, spare = root @ root.T, distance.count - firm.sum()
    if spare < 1:
        return np.full(inverse.shape, np.nan), vectors[:, ~firm]
    moves = np.einsum("nd,ndp->np", residuals, slopes) @ inverse
    counts: Any = weights
    if groups is not None:
        moves = np.column_stack([np.bincount(groups, weights * column) for column in moves.T])
        counts = 1.0 * (np.bincount(groups, weights) > 0)
    sandwich = (moves.T * counts) @ moves * counts.sum() / max(counts.sum() - 1, 1e-300)
    # A row near a tie has steep slopes that hold only over a tiny range, and would alone make an interval too short.
    variances, once = inverse.diagonal().copy(), weights.clip(0, 1)
    for row in np.flatnonzero((once[:, None] * np.sum((slopes @ inverse) ** 2, axis=1) > _LEVERAGE * variances).any(1)):
        _, shares, axes = np.linalg.svd(np.sqrt(once[row]) * slopes[row] @ root, full_matrices=False)
        left = 1 - shares**2
        added = (root @ axes.T) ** 2 @ np.where(left > _FLAT**0.5, shares**2 / left.clip(_FLAT), 0.0)
        variances = np.maximum(variances, inverse.diagonal() + added)
    classical = inverse * max(here.value, EXACT)
    larger = sandwich if np.sum(sandwich * information) > np.sum(classical * information) else classical
    # The errors are correlated as in whichever is larger on the whole.
    raised = np.sqrt(
        np.maximum(sandwich.diagonal(), variances * max(here.value, EXACT)) / larger.diagonal().clip(1e-300)
    )
    return larger * np.outer(raised, raised) * distance.count / spare, vectors[:, ~firm]


def fault(distance: Distance, point: FloatArray) -> str:
    """Say why the fit is poor, if a regression of its errors on the context clearly improves on it."""
    task = distance.task
    rows = np.flatnonzero(distance.weights)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_CHECKED_ROWS])
    try:
        predicted = task.rows.take(rows).decide(task.theta(point))
    except FyinvError as error:
        return f"theta leaves a training row with no best decision ({str(error).partition(': ')[2]})"
    # A regression would predict a row from its own copy.
    varying = [values[rows].reshape(len(rows), -1) for values in task.rows.context.values() if len(values) > 1]
    distinct = np.unique(np.hstack([task.Y[rows], *varying]), axis=0, return_index=True)[1]
    rows, predicted, features = rows[distinct], predicted[distinct], np.hstack([predicted, *varying])[distinct]
    if len(rows) < LEAST_ROWS:
        return ""
    seen, weights = task.seen[rows], distance.weights[rows]
    errors = seen * (task.tame[rows] - predicted) / task.scales
    own = np.sum(errors**2, axis=1)
    total = weights @ np.sum(seen * ((task.tame[rows] - task.tame[rows].mean(axis=0)) / task.scales) ** 2, axis=1)
    if weights @ own <= _GOOD_ENOUGH * total + EXACT:
        return ""
    rival = min(
        (np.sum((seen * left) ** 2, axis=1) for left in _left_out_errors(features, errors)),
        key=lambda squares: weights @ squares,
    )
    if weights @ own < _CLEARLY * weights @ rival or paired_z(own - rival, weights / weights.mean()) < _EVIDENCE:
        return ""
    shares = [f"{100 * (weights @ squares) / max(total, EXACT):.0f}%" for squares in (own, rival)]
    return (
        f"theta leaves {shares[0]} of the variation in its own training decisions unexplained, where a regression "
        f"leaves {shares[1]}. The model may lack a term or a constraint, or a limit may need a better first guess"
    )


def _left_out_errors(features: FloatArray, errors: FloatArray) -> list[FloatArray]:
    """Return what ridge regressions on the context and the predictions leave of each row when it is left out."""
    features = np.nan_to_num(features, posinf=0.0, neginf=0.0)
    features = features[:, features.std(axis=0) > 1e-9 * np.abs(features).max(axis=0)]
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    kernel, found = features @ features.T / max(features.shape[1], 1) + 100.0, []
    for ridge in (0.01, 1.0, 100.0):
        inverse = np.linalg.inv(kernel + ridge * np.eye(len(kernel)))
        found.append(inverse @ errors / inverse.diagonal()[:, None])
    return found
