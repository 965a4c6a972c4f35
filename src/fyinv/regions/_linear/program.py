"""A mixed-integer linear program as numbers, and the exact check of a point's integer part."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError, SolverError
from fyinv.regions._linear.polyhedron import Polyhedron
from fyinv.regions._linear.taming import TameProgram, tamed
from fyinv.regions._linear.units import entry_rows, inexact, is_mild

#: The relative error of a user's number that is not whole, such as 0.1 + 0.2. Whole ones are taken as exact.
_NOISE = 4e-15
#: A bound on an integer that is this near a whole number, such as 0.3 / 0.1, means that number.
_NEARLY_WHOLE = 1e-9
#: What continuous variables may miss a constraint by, relative to its terms, when they cannot meet it.
_FORGIVEN = 1e-11
#: A relaxation can be too thin for HiGHS to find. It is none the worse for letting each integer stray this far.
_LEEWAY = 1e-8
#: Trying so many points takes less time than one call to HiGHS, and each row's list stays small.
_MOST_LISTED = 2048


@dataclass(frozen=True)
class LinearProgram:
    """``lower`` ≤ v ≤ ``upper`` and ``floors`` ≤ ``matrix`` v ≤ ``ceilings``; v is whole where ``integer``."""

    matrix: sparse.csr_array
    floors: FloatArray
    ceilings: FloatArray
    lower: FloatArray
    upper: FloatArray
    integer: Any

    @cached_property
    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The lower and upper bounds, whole for the integers."""
        lower = np.where(self.integer, np.ceil(self.lower - _NEARLY_WHOLE), self.lower)
        return lower, np.where(self.integer, np.floor(self.upper + _NEARLY_WHOLE), self.upper)

    @cached_property
    def relaxation(self) -> "Remainder":
        """The program without its integrality."""
        return Remainder(self, *self.bounds)

    @cached_property
    def tame(self) -> TameProgram | None:
        """The program in a form that HiGHS's search can be trusted with, if it has one."""
        return tamed(self.matrix, self.floors, self.ceilings, *self.bounds, self.integer)

    @cached_property
    def mild(self) -> bool:
        """Whether no number is so large or small that a relaxation's rounding could hide a real quantity."""
        return is_mild(self.matrix.data, self.floors, self.ceilings, *self.bounds)

    @cached_property
    def points(self) -> FloatArray | None:
        """Every feasible point, if all variables are integers and so few that a list is quicker than a search."""
        lower, upper = self.bounds
        counts = upper - lower + 1
        if not (self.integer.all() and self.mild and (counts > 0).all()) or np.log(counts).sum() > np.log(_MOST_LISTED):
            return None
        moving = np.flatnonzero(counts > 1)
        points = np.tile(lower, (int(counts.prod()), 1))
        points[:, moving] += np.indices([int(count) for count in counts[moving]]).reshape(len(moving), len(points)).T
        activity = points @ self.matrix.T
        rounding = _NOISE * np.abs(points) @ self._with_entries(np.abs(inexact(self.matrix.data))).T
        floors, ceilings = (_NOISE * np.abs(inexact(side)) + rounding for side in (self.floors, self.ceilings))
        return points[((activity >= self.floors - floors) & (activity <= self.ceilings + ceilings)).all(axis=1)] + 0.0

    def _with_entries(self, values: FloatArray) -> sparse.csr_array:
        return sparse.csr_array((values, self.matrix.indices, self.matrix.indptr), self.matrix.shape)

    def completed(self, whole: FloatArray, scores: FloatArray) -> FloatArray | None:
        """Return the best feasible v whose integers are those of ``whole``, if there is one."""
        lower, upper = self.bounds
        if ((whole < lower) | (whole > upper))[self.integer].any():
            return None
        return Remainder(self, *(np.where(self.integer, whole, side) for side in (lower, upper))).maximize(scores)

    @cached_property
    def entry_rows(self) -> Any:
        """The row of each coefficient."""
        return entry_rows(self.matrix)


class Remainder:
    """The linear program that is left within narrower bounds.

    Fixed variables move to the limits, so that no tolerance applies to them and a big M cancels exactly.
    """

    def __init__(self, program: LinearProgram, lower: FloatArray, upper: FloatArray) -> None:
        matrix, rows, height = program.matrix, program.entry_rows, len(program.floors)
        self._free = free = (lower != upper) | np.isinf(lower)
        self._fixed = np.where(free, 0.0, lower)
        terms = matrix.data * self._fixed[matrix.indices]
        limits: Any = np.array([program.floors, program.ceilings])
        self._noise = _NOISE * (np.bincount(rows, np.abs(inexact(terms)), height) + np.abs(inexact(limits)))
        # Whole parts add up exactly, however large they are.
        whole = np.rint(terms)
        limits = limits - np.bincount(rows, whole, height) - np.bincount(rows, terms - whole, height)
        kept = free[matrix.indices] & (matrix.data != 0)
        if not program.mild:
            loose = kept & program.integer[matrix.indices]
            self._noise = self._noise + _LEEWAY * np.bincount(rows, np.abs(matrix.data) * loose, height)
        counts = np.bincount(rows[kept], minlength=height)
        settled = counts == 0
        self._broken = bool(((limits[0] > self._noise[0]) | (limits[1] < -self._noise[1]))[settled].any())
        if free.any() and not self._broken:
            pattern = (np.cumsum(free) - 1)[matrix.indices[kept]], np.append(0, np.cumsum(counts[~settled]))
            self._matrix = sparse.csr_array((matrix.data[kept], *pattern), (height - settled.sum(), free.sum()))
            self._limits, self._noise = limits[:, ~settled], self._noise[:, ~settled]
            self._bounds = np.array([lower[free], upper[free]])
            self._exact = self._polyhedron(self._limits)

    def maximize(self, scores: FloatArray) -> FloatArray | None:
        """Return a best vertex, or None if the constraints cannot be met."""
        if self._broken:
            return None
        v = self._fixed + 0.0
        if self._free.any():
            try:
                v[self._free] = self._vertex(scores[self._free])
            except InfeasibleError:
                return None
        return v

    def _vertex(self, scores: FloatArray) -> FloatArray:
        try:
            return self._exact.maximize(scores)
        except (InfeasibleError, SolverError):
            if not self._noise.any():
                raise
            return self._polyhedron(self._limits + self._noise * [[-1], [1]]).maximize(scores)

    def _polyhedron(self, limits: FloatArray) -> Polyhedron:
        lows, highs = np.hstack([self._bounds, limits])
        return Polyhedron(self._matrix, lows, highs, _FORGIVEN)
