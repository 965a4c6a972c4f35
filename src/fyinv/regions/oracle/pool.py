"""The engine for regions known by a linear oracle: a pool of vertices per row, extended until none improves it."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from scipy import sparse

from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    Index,
    IntArray,
    Shape,
    distinct_rows,
    row_dots,
    shallow_copy,
    squared_distances,
)
from fyinv.regions.base import Region
from fyinv.regions.jacobian import FaceJacobian, Jacobian
from fyinv.regions.oracle.faces import face_jacobian, sparse_rows

# A curved set has no last vertex, so its pools stop at this gain relative to a vertex's squared norm.
_RELATIVE_GAIN = 1e-10


class Pool:
    """The vertices found so far, the row that owns each, and their weights in the last projection."""

    def __init__(self, n: int, d: int) -> None:
        self.n, self.d = n, d
        self.vertices = sparse.csr_array((0, d))
        self.owners = np.zeros(0, np.int64)
        self.weights = np.zeros(0)

    def add(self, vertices: sparse.csr_array, owners: IntArray) -> None:
        """Give each vertex to its owner."""
        self.vertices = sparse.vstack([self.vertices, vertices], format="csr")
        self.owners = np.concatenate([self.owners, owners])
        self.weights = np.concatenate([self.weights, np.zeros(len(owners))])
        self._members = np.argsort(self.owners, kind="stable")
        self._counts = np.bincount(self.owners, minlength=self.n)
        self._starts = self.vertices.indptr.astype(np.int64)
        self._indices = self.vertices.indices.astype(np.int64, copy=False)

    def project(
        self, points: FloatArray, rows: IntArray | None = None, differentiate: bool = False
    ) -> tuple[sparse.csr_array, FaceJacobian]:
        """Project onto the hulls of all pools, or of those of ``rows``, in ascending order, one point for each."""
        from fyinv._support.compiled import over_rows
        from fyinv.regions.oracle._pool_kernel import project_rows

        members, counts = self._members, self._counts
        if rows is not None:
            members, counts = members[np.isin(self.owners[members], rows)], counts[rows]
        pools = (
            members,
            np.concatenate([[0], np.cumsum(counts)]),
            self._starts,
            self._indices,
            self.vertices.data,
        )
        points = distinct_rows(points)
        blocks = over_rows(
            lambda start, stop: project_rows(points, *pools, self.weights, differentiate, start, stop),
            len(counts),
            least=128,
        )
        lengths, indices, values, ranks, basis = map(np.concatenate, zip(*blocks, strict=True))
        jacobian = face_jacobian(lengths, indices, ranks, basis, self.d)
        return sparse_rows(lengths, indices, values, self.d).sorted_indices(), jacobian


class OracleRegion(Region):
    """A region whose hull is known only through its best vertex for given scores.

    A subclass supplies ``best_vertex``. Projections extend the pools until they are exact. A fit instead works
    on ``restricted`` copies, whose pools grow only when it calls ``extend``.
    """

    discrete = True
    pooled = True
    _insides: tuple[str, ...] = ("_pool", "_restricted")

    _pool: Pool
    _restricted = False

    @abstractmethod
    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        """Return the feasible decision, shape (d,), with the greatest ``scores``·x in one row's set."""

    def bind(self, n: int, shape: Shape, /, **row: Any) -> Self:
        return super().bind(n, shape, **row)._with_new_pool()

    def take(self, index: Index) -> Self:
        return super().take(index)._with_new_pool()

    def _with_new_pool(self) -> Self:
        if self.pooled:
            self._pool, self._restricted = Pool(self.n, self.d), False
        return self

    def maximize(self, scores: FloatArray) -> Decisions:
        return np.array([self.best_vertex(scores[row], row) for row in range(self.n)])

    def candidates(self, points: FloatArray, x: sparse.csr_array, rows: IntArray) -> sparse.csr_array:
        """Return the best vertex for the scores ``points`` − ``x``, which have one row for each of ``rows``."""
        found = [self.best_vertex(points[k] - x[k : k + 1].toarray()[0], row) for k, row in enumerate(rows.tolist())]
        return sparse.csr_array(np.array(found))

    def check_scores(self, scores: FloatArray) -> None:
        """Refuse scores for which ``candidates`` is only a heuristic because no best decision exists."""

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray] | None:
        """Return observed decisions that are certainly feasible, and their rows, to start the pools with."""
        return None

    def restricted(self, decisions: Decisions) -> Self:
        """Return a copy that shares the pools and projects onto them as they are."""
        known = self.known_vertices(decisions) if len(self._pool.owners) == 0 else None
        if known is not None:
            self._pool.add(*known)
        other = shallow_copy(self)
        other._restricted = True
        return other

    @property
    def pool_size(self) -> int:
        """The number of vertices that have been found, over all rows."""
        return len(self._pool.owners)

    def extend(self, points: FloatArray, passes: int) -> float:
        """Call the oracle up to ``passes`` times a row, and return the total gain that the first pass found.

        That gain bounds how far the pools fell short of the best ``points``·x − ‖x‖²/2.
        """
        pool, rows = self._pool, np.arange(self.n)
        gains: list[float] = []
        empty = np.setdiff1d(rows, pool.owners)
        if len(empty):
            pool.add(self.candidates(_some(points, empty), sparse.csr_array((len(empty), self.d)), empty), empty)
        last_value = np.full(self.n, -np.inf)
        while len(rows) and len(gains) < passes:
            z = _some(points, rows)
            x, _ = pool.project(z, rows)
            found = self.candidates(z, x, rows)
            z, step = distinct_rows(z), found - x
            gain = row_dots(z, step) - row_dots(x, step)
            norms = np.maximum(row_dots(found, found), row_dots(x, x))
            # A row whose last vertex changed nothing has reached the limit of the arithmetic.
            value = row_dots(z, x) - row_dots(x, x) / 2
            rounding = _RELATIVE_GAIN * norms + 1e-14 * row_dots(np.abs(z), abs(found))
            useful = (gain > rounding) & (value != last_value[rows])
            last_value[rows] = value
            gains.append(float(gain[useful].sum()))
            rows = rows[useful]
            if len(rows):
                pool.add(found[useful], rows)
        return gains[0]

    def vertices_near(self, points: FloatArray, passes: int) -> tuple[sparse.csr_array, IntArray]:
        """Return the vertices that up to ``passes`` steps of a projection meet, and their rows."""
        self.extend(points, passes)
        return self._pool.vertices, self._pool.owners

    def project(self, points: FloatArray) -> Decisions:
        return self._project(points, False)[0]

    def linearize(self, points: FloatArray) -> tuple[Decisions, Jacobian]:
        return self._project(points, True)

    def _project(self, points: FloatArray, differentiate: bool) -> tuple[Decisions, Jacobian]:
        if not self._restricted:
            self.check_scores(points)
            self.extend(points, passes=1000 + 20 * self.d)
        x, jacobian = self._pool.project(points, differentiate=differentiate)
        return x if self.sparse else x.toarray(), jacobian

    def nearest(self, point: FloatArray) -> Decisions:
        """Return the nearest vertex if vertices are 0-1 vectors, and else the nearest of those that are found."""
        points = np.broadcast_to(point, (self.n, self.d))
        self.project(points)
        self._pool.add(sparse.csr_array(self.maximize(2 * points - 1)), np.arange(self.n))
        vertices = self._pool.vertices.toarray()
        order = np.lexsort((squared_distances(vertices, point), self._pool.owners))
        return vertices[order[np.searchsorted(self._pool.owners[order], np.arange(self.n))]]


def _some(points: FloatArray, rows: IntArray) -> FloatArray:
    return points[: len(rows)] if points.strides[0] == 0 else points[rows]
