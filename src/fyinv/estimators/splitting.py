"""Splitting rows into those that are fitted and those that are held out, and choosing λ and the ridge on them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Regularizer
from fyinv._support.arrays import FloatArray, IntArray, spaced_rows, squared_distances
from fyinv.errors import InputError, UnboundedError
from fyinv.estimators._optimizers.fitter import Fitter
from fyinv.estimators._optimizers.objective import known_scores


def shuffled_units(rows: IntArray, groups: IntArray | None, rng: np.random.Generator) -> IntArray:
    """Return for each of the ``rows`` the place of its group, or of itself, in a random order."""
    labels, units = np.unique(rows if groups is None else groups[rows], return_inverse=True)
    return rng.permutation(len(labels))[units]


def make_folds(cv: Any, batch: Batch, groups: Any, seed: int) -> list[tuple[IntArray, IntArray]]:
    """Return (training rows, held-out rows) pairs. A number means shuffled folds that keep groups together."""
    rows = np.arange(batch.n)
    if isinstance(cv, type):
        raise InputError(f"cv must be an instance, such as {cv.__name__}(), not the class")
    if isinstance(cv, int | np.integer):
        places = shuffled_units(rows, groups, np.random.default_rng(seed))
        if places.max() < 1:
            raise InputError(f"cross-validation needs at least two {'rows' if groups is None else 'groups'}")
        fold = places % cv
        pairs: Any = [(rows[fold != k], rows[fold == k]) for k in np.unique(fold)]
    elif hasattr(cv, "split"):
        # Stratified splitters want a class for each row: the option that was chosen.
        labels = np.asarray(batch.Y.argmax(axis=1)).ravel()
        wants_groups = groups is not None and ("Group" in type(cv).__name__ or "sklearn" not in type(cv).__module__)
        pairs = cv.split(rows[:, None], labels, groups if wants_groups else None)
    else:
        pairs = cv
    try:
        folds = [(rows[train], rows[test]) for train, test in pairs]
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"cv cannot split these {batch.n} rows: {error}") from None
    weights = batch.row_weights
    folds = [(train, test) for train, test in folds if weights[train].any() and weights[test].any()]
    if not folds:
        raise InputError("cv gave no split with both training and held-out rows")
    return folds


def candidates(fitter: Fitter, build: Callable[[float], Regularizer], kind: str, ridge: float | None) -> FloatArray:
    """Return (λ, ridge) pairs in an order that suits warm starts, from the smoothest fit to the sharpest.

    Where λ only sets θ's scale, decisions depend on λ × ridge alone, so one λ with many ridges covers them all.
    """
    batch, scales = fitter.batch, fitter.scales
    usual = 0.1 if kind == "l2" else 1.0
    spread = scales.spread or _fixed_spread(fitter)
    if spread == 0 and batch.quadratic == 0:
        if ridge is not None:
            return np.column_stack([usual * np.logspace(2, -2, 9), np.full(9, ridge)])
        return np.column_stack([np.full(9, usual), fitter.fit(build(usual), None).ridge * np.logspace(3, -1, 9)])
    per_decision = spread / scales.decision or 2 * batch.quadratic
    lams = per_decision * (1 if kind == "l2" else scales.decision) * np.logspace(2 / 3, -7 / 3, 10)
    if ridge is not None:
        return np.column_stack([lams, np.full(len(lams), ridge)])
    ridges = fitter.fit(build(lams[6]), None).ridge * np.array([10, 1, 0.1])
    return np.array([(lam, level) for k, lam in enumerate(lams) for level in ridges[:: -1 if k % 2 else 1]])


def _fixed_spread(fitter: Fitter) -> float:
    """Return the spread of the scores' part that equal bounds fix, or its size if it never varies."""
    known = known_scores(fitter.batch.take(spaced_rows(fitter.batch.n, 1 + 2**20 // fitter.batch.d)), fitter.bounds)
    if known is None:
        return 0.0
    spread, size = float(np.sqrt(known.var(axis=0).mean())), float(np.sqrt(np.mean(known**2)))
    return spread if spread > 1e-6 * size else size


def cross_validate(
    fitter: Fitter, build: Callable[[float], Regularizer], grid: FloatArray, folds: list[tuple[IntArray, IntArray]]
) -> dict[str, FloatArray]:
    """Return each candidate's mean squared distance from held-out decisions to its exact predictions."""
    errors, sizes = np.full((len(folds), len(grid)), np.inf), []
    for fold, (train, test) in enumerate(folds):
        held_out, theta = fitter.batch.take(test), None
        inner = fitter.on(fitter.batch.take(train))
        sizes.append(held_out.total_weight)
        for column, (lam, ridge) in enumerate(grid):
            try:
                regularizer = build(lam)
                theta = inner.fit(regularizer, ridge, theta).theta
                distances = squared_distances(held_out.decide(theta + inner.correction(regularizer, theta)), held_out.Y)
            except UnboundedError as error:
                failure = error
                continue
            errors[fold, column] = np.average(distances, weights=held_out.weights)
    usable = np.isfinite(errors).all(axis=0)
    if not usable.any():
        raise failure
    errors, grid = errors[:, usable], grid[usable]
    return {
        "lam": grid[:, 0],
        "ridge": grid[:, 1],
        "mean_error": np.average(errors, axis=0, weights=sizes),
        "std_error": errors.std(axis=0) / np.sqrt(max(len(folds) - 1, 1)),
    }


def paired_z(differences: FloatArray, weights: FloatArray | None) -> float:
    """Return the rows' mean difference in units of its standard error."""
    mean = np.average(differences, weights=weights)
    variance = np.average((differences - mean) ** 2, weights=weights)
    count = len(differences) if weights is None else weights.sum()
    return float(mean / np.sqrt(variance / count + 1e-300))
