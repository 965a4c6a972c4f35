"""One row's constraints as the plain lists that Pyomo expressions are built from."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from fyinv._support.arrays import FloatArray
from fyinv.regions.base import Constraints

#: Loose enough for a vertex that an interior-point solver found, or that a file rounded.
_TOLERANCE = 1e-5


class Linear(NamedTuple):
    """The function a·x − ``limit``, where ``normal`` lists the pairs (k, aₖ)."""

    normal: list[tuple[int, float]]
    limit: float

    def at(self, x: list[float]) -> float:
        """Return the function's value."""
        return sum(a * x[k] for k, a in self.normal) - self.limit


class Norm(NamedTuple):
    """The constraint that the vector of ``parts`` is no longer than ``radius``."""

    parts: list[Linear]
    radius: float


class FeasibleSet:
    """``bounds`` ≤ 0, ``inequalities`` ≤ 0, ``equalities`` = 0 and ``cones``, on the entries that are ``free``.

    Entries whose two bounds coincide are substituted out; ``fixed`` holds their values, and 0 elsewhere.
    """

    def __init__(self, constraints: Constraints) -> None:
        lower, upper = constraints.lower, constraints.upper
        self._is_free = lower < upper
        self.free: list[int] = np.flatnonzero(self._is_free).tolist()
        self.fixed = np.where(self._is_free, 0.0, lower)
        self.bounds = [
            Linear([(k, sign)], sign * limits[k])
            for sign, limits in ((-1.0, lower.tolist()), (1.0, upper.tolist()))
            for k in self.free
            if abs(limits[k]) < np.inf
        ]
        self.equalities, self.inequalities = (
            [row for row in self._rows(*pair) if row.normal and row.limit < np.inf] if pair else []
            for pair in (constraints.equalities, constraints.inequalities)
        )
        self.cones = [Norm(self._rows(cone.matrix, -cone.offset), cone.radius) for cone in constraints.cones]

    def _rows(self, matrix: Any, limits: FloatArray) -> list[Linear]:
        matrix = sparse.csr_array(matrix)
        pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        return [
            Linear([(k, a) for k, a in pairs[start:end] if a and self._is_free[k]], limit)
            for (start, end), limit in zip(
                pairwise(matrix.indptr.tolist()), (limits - matrix @ self.fixed).tolist(), strict=True
            )
        ]

    def tight(self, constraints: list[Linear], y: list[float]) -> list[Linear]:
        """Return those of the constraints that y meets with equality."""
        tolerance = _tolerance(y)
        return [constraint for constraint in constraints if abs(_excess(constraint, y)) <= tolerance]

    def contains(self, y: list[float]) -> bool:
        """Say whether y is feasible."""
        excesses = [_excess(constraint, y) for constraint in self.bounds + self.inequalities]
        excesses += [abs(_excess(constraint, y)) for constraint in self.equalities]
        excesses += [math.hypot(*(part.at(y) for part in cone.parts)) - cone.radius for cone in self.cones]
        excesses += np.abs(y - self.fixed)[~self._is_free].tolist()
        return max(excesses, default=0.0) <= _tolerance(y)

    def is_vertex(self, y: list[float]) -> bool:
        """Say whether the linear constraints that are tight at a feasible y leave it no freedom."""
        basic = sorted(set(self.free) - {bound.normal[0][0] for bound in self.tight(self.bounds, y)})
        binding = self.matrix(self.equalities + self.tight(self.inequalities, y))[:, basic]
        return len(basic) == (np.linalg.matrix_rank(binding) if binding.size else 0)

    def matrix(self, rows: list[Linear]) -> FloatArray:
        """Return the normals of ``rows`` as a dense matrix with d columns."""
        matrix = np.zeros((len(rows), len(self.fixed)))
        for j, row in enumerate(rows):
            for k, a in row.normal:
                matrix[j, k] += a
        return matrix

    @cached_property
    def affine_hull(self) -> tuple[FloatArray, sparse.coo_array]:
        """A point that meets the equalities, and rows that span the directions which keep to them."""
        point, span = self.fixed.copy(), sparse.eye_array(len(self.free), format="coo")
        if self.equalities:
            matrix = self.matrix(self.equalities)[:, self.free]
            point[self.free] = linalg.lstsq(matrix, [row.limit for row in self.equalities])[0]
            span = sparse.coo_array(linalg.null_space(matrix).T)
        columns = np.array(self.free, np.int64)[span.col]
        return point, sparse.coo_array((span.data, (span.row, columns)), (span.shape[0], len(point)))


def _excess(constraint: Linear, y: list[float]) -> float:
    return constraint.at(y) / max(abs(a) for _, a in constraint.normal)


def _tolerance(y: list[float]) -> float:
    """Return a share of y's size; the origin has no size of its own."""
    largest = max(map(abs, y))
    return _TOLERANCE * (largest if largest > _TOLERANCE / 10 else 1.0)
