"""Restating a mixed-integer program with numbers of like size, since HiGHS's search goes wrong on others."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.regions._linear import highs
from fyinv.regions._linear.bounds import MARGIN, implied_bounds
from fyinv.regions._linear.units import (
    balanced_units,
    block_units,
    blocks,
    entry_rows,
    inexact,
    is_mild,
    largest,
    rescaled,
)

#: The widest ratio between the numbers of one constraint that HiGHS is trusted with.
_SPREAD = 1e6
_TOLERANCE = 1e-8
_MOST_BLUR = 1e-5
_LOPSIDED = 100
_LAST_DIGIT = float(np.finfo(float).eps)


class TameProgram(NamedTuple):
    """A program in the variables w = (v − ``origin``) / ``units``. It allows all that the user's program does."""

    matrix: sparse.csr_array
    lows: FloatArray
    tops: FloatArray
    integer: Any
    origin: FloatArray
    units: FloatArray
    #: How far the continuous w may stray because limits were widened by their rounding errors.
    blur: float = 0.0

    def search(self, scores: FloatArray, seconds: float, gap: float) -> highs.Outcome:
        """Return HiGHS's best v, which is feasible only within its tolerances, and its bound less their effect."""
        limits = {"time_limit": seconds, "mip_rel_gap": gap, "mip_feasibility_tolerance": _TOLERANCE}
        own = scores * self.units * (self.lows < self.tops)[: len(scores)]
        found = highs.run(own, self.matrix, self.lows, self.tops, self.integer, float(scores @ self.origin), **limits)
        if found.v is None:
            return found
        v, costs = self.origin + self.units * found.v, np.abs(own)
        worth = float(np.abs(scores) @ np.abs(v) + costs[self.integer].max(initial=0))
        if costs.max() > _LOPSIDED * worth > 0:
            # Its tolerances follow the largest cost, beside which this whole answer is small.
            return highs.Outcome(found.status, v)
        unearned = (2 * _TOLERANCE + self.blur) * min(float(costs[~self.integer].sum()), worth)
        return highs.Outcome(found.status, v, found.bound - unearned)


def tamed(
    matrix: sparse.csr_array,
    floors: FloatArray,
    ceilings: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    integer: Any,
) -> TameProgram | None:
    """Return the program as it is if its numbers allow, else with its big Ms shrunk and in other units, else None."""
    lows, tops = np.append(lower, floors), np.append(upper, ceilings)
    if is_mild(matrix.data, lows, tops):
        return TameProgram(matrix, lows, tops, integer, np.zeros(len(lower)), np.ones(len(lower)))
    least, most = implied_bounds(matrix, floors, ceilings, lower, upper, integer)
    if (least > most).any():
        return None
    stated = np.array([floors, ceilings])
    matrix, limits = _tightened(matrix, floors, ceilings, least, most, integer)
    # A variable that stays far from 0 is measured from its nearer bound.
    origin = np.where(least > 0.5 * most.clip(0), least, np.where(most < 0.5 * least.clip(None, 0), most, 0.0))
    errors = _LAST_DIGIT * (np.abs(inexact(stated)).max(axis=0) + 4 * abs(matrix) @ np.abs(origin))
    limits = limits - matrix @ origin
    limits = np.where(np.abs(limits) > errors, limits, 0.0)
    matrix.data *= (least < most)[matrix.indices]
    matrix.eliminate_zeros()
    return _balanced(matrix, limits, errors, np.array([least, most]) - origin, integer, origin)


def _tightened(
    matrix: sparse.csr_array,
    floors: FloatArray,
    ceilings: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    integer: Any,
) -> tuple[sparse.csr_array, FloatArray]:
    """Return the matrix and limits with each integer's coefficient cut to the most that its row can be missed by."""
    matrix, limits = matrix.copy(), np.array([floors, ceilings])
    rows, columns, height = entry_rows(matrix), matrix.indices, len(floors)
    for side, sign in enumerate((-1.0, 1.0)):
        values = sign * matrix.data
        worst = np.where(values > 0, upper[columns], np.where(values < 0, lower[columns], 0.0))
        reach, size = (np.bincount(rows, part, height) for part in (values * worst, np.abs(values * worst)))
        usable = np.isfinite(reach) & np.isfinite(limits[side]) & np.isinf(limits[1 - side])
        excess = np.subtract(reach, sign * limits[side], out=np.full(height, np.inf), where=usable)
        enough = (excess + MARGIN * size)[rows]
        cut = integer[columns] & (np.abs(values) > enough) & (excess[rows] > 0)
        smaller = np.where(cut, np.copysign(enough, values), values)
        # In this order a big M cancels against the limit without rounding.
        before, after = (np.bincount(rows[cut], part[cut] * worst[cut], height) for part in (values, smaller))
        limits[side] = limits[side] - sign * before + sign * after
        limits[side, excess <= 0] = sign * np.inf
        matrix.data = sign * smaller
    matrix.data *= np.isfinite(limits).any(axis=0)[rows]
    return matrix, limits


def _balanced(
    matrix: sparse.csr_array,
    limits: FloatArray,
    errors: FloatArray,
    bounds: FloatArray,
    integer: Any,
    origin: FloatArray,
) -> TameProgram | None:
    """Choose units for the continuous variables and the rows, and give up if the numbers still differ widely."""
    (height, width), rows = matrix.shape, entry_rows(matrix)
    groups, whole = np.arange(height), integer[matrix.indices]
    continuous = matrix.copy()
    continuous.data[whole] = 0.0
    continuous.eliminate_zeros()
    units = balanced_units(continuous, groups, np.where(integer, 1.0, np.nan))
    row_units, (row_parts, parts) = rescaled(continuous, groups, units)[1], blocks(continuous, groups)
    # To the continuous variables, an integer's coefficient is one more limit.
    owners = np.concatenate([row_parts, row_parts, row_parts[rows[whole]], parts])
    lengths = [*(limits / row_units), matrix.data[whole] / row_units[rows[whole]], (bounds[1] - bounds[0]) / units]
    units = np.where(integer, 1.0, units * block_units(owners, np.concatenate(lengths), height + width)[parts])
    matrix, row_units = rescaled(matrix, groups, units)
    smallest = -largest(rows, -np.abs(matrix.data), height, -1.0)
    limits, bounds = limits / row_units, bounds / units
    numbers = np.abs(np.append(limits / smallest, bounds))
    if smallest.min(initial=1.0) < 1 / _SPREAD or (numbers[np.isfinite(numbers)] > _SPREAD).any():
        return None
    errors = np.where(errors / row_units > _TOLERANCE * smallest / 10, errors / row_units, 0.0)
    limits = limits + errors * [[-1], [1]]
    # An error can pass from each continuous variable to the next.
    blur = min(float((errors / smallest).max(initial=0) * (~integer).sum()), _MOST_BLUR)
    # The tolerance is absolute, so a row's smallest coefficient must stand well above it.
    lift = 2 ** np.rint(-np.log2(smallest) / 2)
    matrix.data *= lift[rows]
    lows, tops = np.hstack([bounds, limits * lift])
    return TameProgram(matrix, lows, tops, integer, origin, units, blur)
