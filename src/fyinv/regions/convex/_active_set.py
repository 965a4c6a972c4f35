"""Many projections onto a small polyhedron by DAQP, a dense active-set solver, each checked for optimality."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray

#: DAQP's marks for a constraint: active at its upper or its lower limit, and an equality.
_UPPER, _LOWER, _EQUALITY = 1, 3, 5
#: DAQP's infinity.
_ABSENT = 1e30
#: A row may miss the optimality conditions by this share of its own numbers. Otherwise Clarabel takes it.
_ROUNDING = 1e-12
#: Threads pay from this many entries, where the solver and not Python takes the time.
_THREADED_SIZE = 32
#: The arrays of so many rows stay in the processor's cache.
_ROWS_AT_ONCE = 200


class DensePolyhedron:
    """The sets {x: ``matrix`` x ≤ b}, whose first rows are ``equalities``. Rows with one entry become bounds."""

    def __init__(self, matrix: FloatArray, equalities: int) -> None:
        self._d, counts = matrix.shape[1], np.count_nonzero(matrix, axis=1)
        self._lengths = np.where(counts > 0, np.linalg.norm(matrix, axis=1), 1.0)
        equal = np.arange(len(matrix)) < equalities
        self._general = np.flatnonzero((counts != 1) | equal)
        self._matrix = np.ascontiguousarray((matrix / self._lengths[:, None])[self._general])
        self._equal = np.append(np.zeros(self._d, bool), equal[self._general])
        #: The rows that bound one entry from above, then from below, and those entries.
        self._bounds = [np.nonzero((sign * matrix > 0) & ((counts == 1) & ~equal)[:, None]) for sign in (1, -1)]

    def project(self, points: FloatArray, limits: FloatArray, marks: Any = None) -> tuple[FloatArray, Any, Any]:
        """Return the nearest points, their active constraints, and a mask of the rows that are solved to rounding.

        ``limits`` has one b for each row, or one for all. Each row starts from its own earlier ``marks``.
        """

        def some(first: int, stop: int) -> list[tuple[FloatArray, Any, Any]]:
            parts = [slice(start, min(start + _ROWS_AT_ONCE, stop)) for start in range(first, stop, _ROWS_AT_ONCE)]
            return [
                self._project(
                    points[at], limits[at] if len(limits) > 1 else limits, None if marks is None else marks[at]
                )
                for at in parts
            ]

        if self._d < _THREADED_SIZE or len(points) < 2 * _ROWS_AT_ONCE:
            found = some(0, len(points))
        else:
            from fyinv._support.compiled import over_rows

            found = [part for block in over_rows(some, len(points), _ROWS_AT_ONCE) for part in block]
        x, active, solved = map(np.concatenate, zip(*found, strict=True))
        return x, active, solved

    def _project(self, points: FloatArray, limits: FloatArray, marks: Any) -> tuple[FloatArray, Any, Any]:
        (n, d), limits = points.shape, limits / self._lengths
        upper = np.hstack([np.full((len(limits), d), np.inf), limits[:, self._general]])
        lower = np.where(self._equal, upper, -np.inf)
        np.minimum.at(upper.T, self._bounds[0][1], limits.T[self._bounds[0][0]])
        np.maximum.at(lower.T, self._bounds[1][1], -limits.T[self._bounds[1][0]])
        # DAQP's tolerances are absolute, and a power of two rounds nothing.
        units = 2 ** np.rint(np.log2(np.abs(points).max(axis=1, keepdims=True).clip(1e-100)))
        units[~points.any(axis=1)] = 1.0
        points, upper, lower = points / units, (upper / units).clip(-_ABSENT, _ABSENT), (lower / units).clip(-_ABSENT)
        starts = np.where(self._equal, _EQUALITY, np.zeros(upper.shape, int) if marks is None else marks)
        x, forces = self._solve(-points, upper, lower, starts.astype(np.intc))

        x = np.where(forces[:, :d] > 0, upper[:, :d], np.where(forces[:, :d] < 0, lower[:, :d], x))
        activity, sizes = np.hstack([x, x @ self._matrix.T]), np.abs(x)
        room = _ROUNDING * (np.hstack([sizes, sizes @ np.abs(self._matrix.T)]) + 1e-2 * sizes.max(axis=1)[:, None])
        above, below = activity - upper, lower - activity
        wrong = (np.maximum(above, below) > room) | ((forces > 0) & (above < -room)) | ((forces < 0) & (below < -room))
        unbalanced = np.abs(x - points + forces[:, :d] + forces[:, d:] @ self._matrix).max(axis=1)
        solved = ~wrong.any(axis=1) & (unbalanced <= _ROUNDING * np.maximum(1, sizes.max(axis=1)))
        marks = np.where(forces > 0, _UPPER, np.where(forces < 0, _LOWER, 0)) * solved.reshape(n, 1)
        return x * units, marks, solved

    def _solve(self, costs: FloatArray, upper: FloatArray, lower: FloatArray, starts: Any) -> tuple[Any, Any]:
        import daqp

        x, forces = np.full(costs.shape, np.nan), np.zeros(upper.shape)
        solver, free = daqp.Model(), np.full(upper.shape[1], _ABSENT)
        solver.setup(np.eye(self._d), np.zeros(self._d), self._matrix, free, -free)
        solver.settings = {"primal_tol": 1e-14}
        for row, (cost, top, bottom, start) in enumerate(zip(costs, upper, lower, starts, strict=True)):
            if solver.update(f=cost, bupper=top, blower=bottom, sense=start) >= 0:
                found, _, status, report = solver.solve()
                if status == 1:
                    x[row], forces[row] = found, report["lam"]
        return x, forces

    def directions(self, marks: Any) -> list[FloatArray]:
        """Return for each row an orthonormal basis of the face that it lies on, one vector a row."""
        d, known, found = self._d, {}, []
        for active in (marks != 0) | self._equal:
            if (key := active.tobytes()) not in known:
                free = np.flatnonzero(~active[:d])
                _, values, vectors = np.linalg.svd(self._matrix[active[d:]][:, free])
                along = vectors[np.count_nonzero(values > 1e-10) :]
                known[key] = np.zeros((len(along), d))
                known[key][:, free] = np.where(np.abs(along) > 1e-15, along, 0.0)
            found.append(known[key])
        return found
