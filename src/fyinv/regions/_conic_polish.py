"""From an interior-point solution to an exact one and its derivative, by Newton steps on the active constraints."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from fyinv._arrays import FloatArray, dense

if TYPE_CHECKING:
    from fyinv.regions._conic_program import Layout

#: Up to this many variables and constraints together, dense algebra is the quicker.
DENSE_SIZE = 400
# Redundant constraints and auxiliary variables make the equations singular; the next step undoes this shift.
_SHIFT = 1e-10
_STEPS = 20


class Face:
    """A solution v, with multipliers z, of max ``scores``·v − ``weight``‖M v‖²/2 over a layout's set."""

    def __init__(
        self,
        layout: "Layout",
        limits: FloatArray,
        scores: FloatArray,
        weight: float,
        v: FloatArray,
        z: FloatArray,
    ) -> None:
        self.layout, self.limits, self.v = layout, limits, v
        self._newton: _Newton | None = None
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

    def polish(self) -> bool:
        """Replace v by a point that meets the optimality conditions to rounding, if one is found."""
        layout = self.layout
        if not layout.polishable:
            return False
        v, z, active = self.v, self._z.copy(), self._active.copy()
        inequalities = slice(layout.equalities, layout.linear)
        length, force = 1e-12 * max(1.0, np.abs(v).max()), 1e-13 * max(1.0, np.abs(self._scores).max())
        newton = None
        for _ in range(_STEPS):
            rows, gaps, multipliers, hessian = self._equations(v, z, active)
            pull = self._scores - rows.T @ multipliers - self._projecting * (layout.operators[1] @ v)
            if newton is not None and np.abs(pull).max() <= force and np.abs(gaps).max(initial=0) <= length:
                slack = self.limits - layout.operators[2] @ v
                wrong = np.where(active, z < -force, slack < -length)[inequalities]
                if not wrong.any():
                    if not self._cones_hold(slack, z, active, length, force):
                        return False
                    self.v, self._newton = v, newton
                    return True
                active[inequalities] ^= wrong
                z[inequalities] *= ~wrong
                newton = None
                continue
            if newton is None or self._curved:
                newton = _Newton(hessian, rows)
            step = newton.solve(np.concatenate([pull, gaps]))
            if not np.isfinite(step).all():
                break
            moved = [*np.flatnonzero(active), *(cone.start for cone in self._curved)] if self._curved else active
            z[moved] += step[len(v) :]
            v = v + step[: len(v)]
        return False

    def _equations(self, v: FloatArray, z: FloatArray, active: Any) -> tuple[Any, FloatArray, FloatArray, Any]:
        """Return the active constraints' gradients, slacks and multipliers, and the Lagrangian's Hessian."""
        _, square, matrix = self.layout.operators
        rows, multipliers, hessian = matrix[active], z[active], square * float(self._projecting)
        gaps = self.limits[active] - rows @ v
        for cone in self._curved:
            slack, tail = self.limits[cone] - matrix[cone] @ v, matrix[cone][1:]
            radius = max(float(np.linalg.norm(slack[1:])), 1e-100)
            outward = slack[1:] / radius @ tail
            rows = np.vstack([rows, matrix[cone.start] - outward])
            gaps, multipliers = np.append(gaps, slack[0] - radius), np.append(multipliers, z[cone.start])
            hessian = hessian + z[cone.start] / radius * (tail.T @ tail - np.outer(outward, outward))
        return rows, gaps, multipliers, hessian

    def _cones_hold(self, slack: FloatArray, z: FloatArray, active: Any, length: float, force: float) -> bool:
        for cone in self.layout.second_order:
            if cone in self._curved:
                continue
            inside, rounding = (z[cone], force) if active[cone.start] else (slack[cone], length)
            if np.linalg.norm(inside[1:]) > inside[0] + rounding:
                return False
        return all(z[cone.start] >= -force for cone in self._curved)

    def directions(self) -> FloatArray:
        """Return vectors w, one per row, such that the derivative of the projection is Σ w wᵀ."""
        newton, decision = self._newton, dense(self.layout.operators[0])
        if newton is None:
            rows, _, _, hessian = self._equations(self.v, self._z, self._active)
            newton = _Newton(hessian, rows)
        pulls = np.zeros((newton.size, len(decision)))
        pulls[: len(self.v)] = decision.T
        derivative = decision @ newton.solve(pulls)[: len(self.v)]
        if derivative.diagonal().max() < 100 * _SHIFT:
            return derivative[:0]
        factor, order, rank, _ = lapack.dpstrf(derivative, tol=100 * _SHIFT)
        vectors = np.triu(factor)[:rank, np.argsort(order)]
        return np.where(np.abs(vectors) > 10 * _SHIFT, vectors, 0.0)


class _Newton:
    """The factorised equations [[H, Aᵀ], [A, 0]] of one step."""

    def __init__(self, hessian: Any, rows: Any) -> None:
        count, width = rows.shape
        self.size = width + count
        shifts = np.repeat([_SHIFT, -_SHIFT], [width, count])
        if sparse.issparse(rows):
            system = sparse.block_array([[hessian, rows.T], [rows, None]]) + sparse.diags_array(shifts)
            # A symmetric order with few row swaps keeps a dense constraint from filling the factors.
            self.solve = splu(
                system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            ).solve
        else:
            system = np.diag(shifts)
            system[:width, :width] += hessian
            system[width:, :width], system[:width, width:] = rows, rows.T
            factors, pivots, _ = lapack.dgetrf(system)
            self.solve = lambda sides: lapack.dgetrs(factors, pivots, sides)[0]
