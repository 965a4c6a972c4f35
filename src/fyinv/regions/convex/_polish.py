"""From an interior-point solution to an exact one and its derivative, by Newton steps on the active constraints."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from fyinv._support.arrays import FloatArray
from fyinv.regions.convex._layout import Layout

# Redundant constraints and auxiliary variables make the equations singular; the next step undoes this shift.
_SHIFT = 1e-10
_CHANGES, _WARM_CHANGES = 10, 3


class Face:
    """A solution v, with multipliers z, of max ``scores``·v − ``weight``‖M v‖²/2 over a layout's set."""

    #: The rounding error that the limits came with.
    noise = 0.0

    def __init__(
        self,
        layout: Layout,
        limits: FloatArray,
        scores: FloatArray,
        weight: float,
        v: FloatArray,
        z: FloatArray,
    ) -> None:
        self.layout, self.limits, self.v = layout, limits, v
        slack = limits - layout.operators[2] @ v
        #: The rows that hold as equalities: linear ones, and all those of a cone whose apex is reached.
        self._active = z > slack
        self._active[: layout.equalities], self._active[layout.linear :] = True, False
        #: The second-order cones whose curved surface is reached.
        self._curved = []
        for cone in layout.second_order:
            if z[cone][0] - np.linalg.norm(z[cone][1:]) > slack[cone][0]:
                self._active[cone] = True
            elif z[cone][0] > slack[cone][0] - np.linalg.norm(slack[cone][1:]) and slack[cone][1:].any():
                self._curved.append(cone)
        self._projecting, weight = weight > 0, weight or 1.0
        self._scores, self._z = scores / weight, z / weight

    def moved(self, scores: FloatArray) -> Self | None:
        """Return the exact projection for other ``scores``, if a few changes of the active set lead to it."""
        other = copy.copy(self)
        other._scores = scores
        return other if other.polish(_WARM_CHANGES) else None

    def polish(self, changes: int = _CHANGES) -> bool:
        """Replace v by a point that meets the optimality conditions to rounding, if one is found."""
        layout = self.layout
        v, z, active = self.v, self._z.copy(), self._active.copy()
        inequalities = slice(layout.equalities, layout.linear)
        for _ in range(changes + 1 if layout.polishable else 0):
            v, settled = self._settle(v, z, active)
            length, force = self._rounding(v)
            slack = self.limits - layout.operators[2] @ v
            wrong = np.where(active, z < -force, slack < -length)[inequalities]
            if not wrong.any():
                if not (settled and self._cones_hold(slack, z, active, length, force)):
                    break
                self.v, self._z, self._active = v, z, active
                return True
            active[inequalities] ^= wrong
            z[inequalities] *= ~wrong
        return False

    def _settle(self, v: FloatArray, z: FloatArray, active: Any) -> tuple[Any, bool]:
        """Solve with the active constraints as equalities, updating ``z``; say whether that reached rounding."""
        moved = [*np.flatnonzero(active), *(cone.start for cone in self._curved)] if self._curved else active
        square = self.layout.operators[1]
        for step in range(10 if self._curved else 5):
            if step == 0 or self._curved:
                rows, hessian = self._gradients(v, z, active)
            gaps, (length, force) = self._gaps(v, active), self._rounding(v)
            pull = self._scores - z[moved] @ rows - self._projecting * (square @ v)
            if step and np.abs(pull).max() <= force and np.abs(gaps).max(initial=0) <= length:
                return v, True
            if step == 0 or self._curved:
                newton = _Newton(hessian, rows)
            change = newton.solve(np.concatenate([pull, gaps]))
            if not np.abs(change).max() < 1e100:
                break
            z[moved] += change[len(v) :]
            v = v + change[: len(v)]
        return v, False

    def _rounding(self, v: FloatArray) -> tuple[float, float]:
        """Return the errors in lengths and in multipliers that rounding explains."""
        size, reach = np.abs(v).max(), np.abs(self._scores).max() or 1e-6
        return max(1e-12 * max(size, min(reach, 1.0)), self.noise), 1e-13 * max(size * self._projecting, reach)

    def _gaps(self, v: FloatArray, active: Any) -> FloatArray:
        slack = self.limits - self.layout.operators[2] @ v
        margins = [slack[cone.start] - np.linalg.norm(slack[cone][1:]) for cone in self._curved]
        return np.append(slack[active], margins) if margins else slack[active]

    def _gradients(self, v: FloatArray, z: FloatArray, active: Any) -> tuple[Any, Any]:
        """Return the active constraints' gradients and the Lagrangian's Hessian."""
        _, square, matrix = self.layout.operators
        rows, hessian = matrix[active], square * float(self._projecting)
        for cone in self._curved:
            tail = matrix[cone][1:]
            slack = self.limits[cone][1:] - tail @ v
            radius = max(float(np.linalg.norm(slack)), 1e-100)
            outward = slack / radius @ tail
            rows = np.vstack([rows, matrix[cone.start] - outward])
            hessian = hessian + z[cone.start] / radius * (tail.T @ tail - np.outer(outward, outward))
        return rows, hessian

    def _cones_hold(self, slack: FloatArray, z: FloatArray, active: Any, length: float, force: float) -> bool:
        for cone in self.layout.second_order:
            if cone in self._curved:
                continue
            inside, rounding = (z[cone], force) if active[cone.start] else (slack[cone], length)
            if np.linalg.norm(inside[1:]) > inside[0] + rounding:
                return False
        return all(z[cone.start] >= -force for cone in self._curved)

    def derivative(self) -> tuple[Callable[[FloatArray], FloatArray], int]:
        """Return the product with the projection's derivative, and how many numbers that function holds."""
        rows, hessian = self._gradients(self.v, self._z, self._active)
        newton, decision, width = _Newton(hessian, rows), self.layout.operators[0], len(self.v)

        def apply(changes: FloatArray) -> FloatArray:
            sides = np.zeros((width + rows.shape[0], *changes.shape[1:]))
            sides[:width] = decision.T @ changes
            found = newton.solve(sides)
            if sparse.issparse(rows):
                # Without row swaps the factors lose digits, which one more solve wins back.
                v, z = found[:width], found[width:]
                found += newton.solve(sides - np.concatenate([hessian @ v + rows.T @ z, rows @ v]))
            return decision @ found[:width]

        return apply, newton.numbers

    def directions(self) -> FloatArray:
        """Return vectors w, one per row, such that the derivative of the projection is Σ w wᵀ."""
        derivative = self.derivative()[0](np.eye(len(self.layout.offset)))
        if derivative.diagonal().max() < 100 * _SHIFT:
            return derivative[:0]
        factor, order, rank, _ = lapack.dpstrf(derivative, tol=100 * _SHIFT)
        vectors = np.triu(factor)[:rank, np.argsort(order)]
        return np.where(np.abs(vectors) > 10 * _SHIFT, vectors, 0.0)


class _Newton:
    """The factorised equations [[H, Aᵀ], [A, 0]] of one step."""

    def __init__(self, hessian: Any, rows: Any) -> None:
        count, width = rows.shape
        shifts = np.repeat([_SHIFT, -_SHIFT], [width, count])
        if sparse.issparse(rows):
            system = sparse.block_array([[hessian, rows.T], [rows, None]]) + sparse.diags_array(shifts)
            try:
                # A symmetric order with no row swaps keeps a dense constraint from filling the factors.
                lu = splu(system.tocsc(), "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
            except RuntimeError:  # A pivot cancelled exactly.
                lu = splu(system.tocsc())
            self.solve, self.numbers = lu.solve, lu.nnz
        else:
            system = np.diag(shifts)
            system[:width, :width] += hessian
            system[width:, :width], system[:width, width:] = rows, rows.T
            factors, pivots, _ = lapack.dgetrf(system)
            self.solve = lambda sides: lapack.dgetrs(factors, pivots, sides)[0]
            self.numbers = factors.size
