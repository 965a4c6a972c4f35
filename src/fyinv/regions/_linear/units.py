"""Units for a solver's variables in which its absolute tolerances mean the same for all of them."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from fyinv._support.arrays import FloatArray, IntArray

#: Coefficients within this many factors of two of each other trouble no solver.
_HARMLESS_SPREAD = 6
_MILD = 1e-2, 1e4
_DENSE_SIZE = 200


def balanced_units(matrix: sparse.csr_array, groups: IntArray, known: FloatArray) -> FloatArray:
    """Return a unit for each column, such that the coefficients in each group of rows are of like size.

    ``groups`` numbers the rows that must be scaled together. ``known`` holds the units that are settled, and NaN
    for the rest. This is Curtis and Reid's least squares on the logarithms, so it undoes any change of units.
    """
    free = np.isnan(known)
    units = np.where(free, 1.0, known)
    owners, columns = groups[entry_rows(matrix)], matrix.indices
    logs = np.log2(np.abs(matrix.data) * units[columns])
    height = int(groups.max(initial=-1)) + 1
    if not free.any() or (largest(owners, logs, height, -np.inf)[owners] - logs <= _HARMLESS_SPREAD).all():
        return units
    loose, size = free[columns], height + int(free.sum())
    places = height + (np.cumsum(free) - 1)[columns[loose]]
    weights = np.ones(len(logs))
    for _ in range(3):
        diagonal = np.bincount(owners, weights, size) + np.bincount(places, weights[loose], size)
        # The small addition keeps the user's units, on average, where nothing else decides.
        diagonal += np.where(np.arange(size) < height, diagonal == 0, 1e-8)
        pulls = np.bincount(owners, weights * logs, size) + np.bincount(places, (weights * logs)[loose], size)
        shifts = -_solve_symmetric(diagonal, owners[loose], places, weights[loose], pulls)
        balanced = logs + shifts[owners]
        balanced[loose] += shifts[places]
        # A coefficient that stays tiny is negligible, and must not drag its column's unit with it.
        weights = 1 / (1 + (np.minimum(balanced, 0) / 3) ** 4)
    units[free] = 2 ** np.rint(shifts[height:])
    return units


def blocks(matrix: sparse.csr_array, groups: IntArray) -> tuple[IntArray, IntArray]:
    """Number the parts of a model that share no constraint, and return the part of each row and of each column."""
    height, width = int(groups.max(initial=-1)) + 1, matrix.shape[1]
    links = (np.ones(matrix.nnz), (groups[entry_rows(matrix)], height + matrix.indices))
    parts = connected_components(sparse.coo_array(links, (height + width,) * 2), directed=False)[1]
    return parts[groups], parts[height:]


def block_units(parts: IntArray, limits: FloatArray, count: int) -> FloatArray:
    """Return a unit for each of ``count`` parts of a model, given its ``limits`` and the part that each belongs to.

    The present unit serves unless every limit is far from it, since any one of them may be a mere epsilon or
    big M. A power of two rounds nothing.
    """
    telling = np.isfinite(limits) & (limits != 0)
    parts, logs = parts[telling], np.log2(np.abs(limits[telling]))
    least, most = -largest(parts, -logs, count, -np.inf), largest(parts, logs, count, -np.inf)
    return 2 ** np.rint(np.where(least <= most, np.minimum(np.maximum(least, 0.0), most), 0.0))


def evened_scores(scores: FloatArray, parts: IntArray) -> FloatArray:
    """Return scores with the same best decisions, whose largest is 1 in each independent part of the model."""
    sizes = largest(parts, np.abs(scores), int(parts.max()) + 1, 0.0)
    return scores / np.where(sizes > 0, sizes, 1.0)[parts]


def rescaled(matrix: sparse.csr_array, groups: IntArray, units: FloatArray) -> tuple[sparse.csr_array, FloatArray]:
    """Return the matrix for columns in these units, with each group's largest entry near 1, and the rows' units."""
    rows, values = entry_rows(matrix), matrix.data * units[matrix.indices]
    sizes = largest(groups[rows], np.abs(values), int(groups.max(initial=-1)) + 1, 0.0)[groups]
    sizes = 2 ** np.rint(np.log2(np.where(sizes > 0, sizes, 1.0)))
    return sparse.csr_array((values / sizes[rows], matrix.indices, matrix.indptr), matrix.shape), sizes


def entry_rows(matrix: sparse.csr_array) -> IntArray:
    """Return the row of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def is_mild(*numbers: FloatArray) -> bool:
    """Say whether these coefficients and limits are all of a size that troubles no solver."""
    sizes = np.abs(np.concatenate(numbers))
    return bool(((sizes == 0) | (sizes == np.inf) | ((sizes >= _MILD[0]) & (sizes <= _MILD[1]))).all())


def inexact(values: FloatArray) -> FloatArray:
    """Return the values that may have been rounded, with 0 for the whole numbers, which are taken as exact."""
    return np.where(values == np.rint(values), 0.0, values)


def largest(owners: Any, values: FloatArray, count: int, least: float) -> FloatArray:
    """Return the largest of the values of each of ``count`` owners, and at least ``least``."""
    found = np.full(count, least)
    np.maximum.at(found, owners, values)
    return found


def _solve_symmetric(diagonal: Any, rows: Any, columns: Any, values: FloatArray, sides: Any) -> Any:
    size = len(diagonal)
    if size <= _DENSE_SIZE:
        half = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
        return np.linalg.solve(half + half.T + np.diag(diagonal), sides)
    half = sparse.csc_array((values, (rows, columns)), (size, size))
    return spsolve((half + half.T + sparse.diags_array(diagonal)).tocsc(), sides, "MMD_AT_PLUS_A")
