"""One row's convex set in conic form: its best point, its projection and its linear constraints."""

from functools import cached_property
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv._support.interrupts import run_clarabel
from fyinv.errors import InfeasibleError, SolverError, UnboundedError
from fyinv.regions._linear.highs import EMPTY, UNBOUNDED
from fyinv.regions._linear.polyhedron import Polyhedron
from fyinv.regions._linear.units import block_units, evened_scores
from fyinv.regions.base import Constraints
from fyinv.regions.convex._frame import Frame, own_frame
from fyinv.regions.convex._layout import Layout
from fyinv.regions.convex._polish import Face


class Projection(NamedTuple):
    """A nearest decision, and the face that it lies on, whose lengths are in ``unit``."""

    x: FloatArray
    face: Face
    unit: float


class ConicProgram:
    """A ``Layout`` with one row's right-hand side b."""

    _noise = 0.0

    def __init__(self, layout: Layout, limits: FloatArray) -> None:
        self.layout, self._limits = layout, limits

    @cached_property
    def _unit(self) -> float:
        return float(block_units(np.zeros(len(self._limits), int), self._limits / self.layout.lengths, 1)[0])

    @cached_property
    def _largest(self) -> float:
        scaled = self._limits / self.layout.lengths
        return float(np.abs(scaled[np.isfinite(scaled)]).max(initial=self._unit))

    def placed(self) -> tuple[Layout, FloatArray, FloatArray]:
        """Return the layout and the limits in which projections are made, and the decision where v is 0."""
        return self.layout, self._limits, self.layout.offset

    def within(self, frame: Frame, origin: FloatArray) -> "ConicProgram":
        """Return the same set in the frame's units, about the point ``origin`` of the solver's variables."""
        limits, errors = frame.limits(self._limits, origin)
        program = ConicProgram(frame.layout, limits)
        program._unit, program._noise = 1.0, float(errors.max(initial=0.0))
        return program

    def about(self, frame: Frame, centre: FloatArray) -> tuple["ConicProgram", FloatArray]:
        """Return the same set in the frame's units about a decision near ``centre``, and that decision."""
        origin = frame.origin(self._limits, centre)
        return self.within(frame, origin), self.layout.decision @ origin + self.layout.offset

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a best decision, which is a vertex if the constraints are linear."""
        layout = self.layout
        decision = layout.operators[0]
        if layout.polyhedral:
            return decision @ self._polyhedron.maximize(scores @ decision) + layout.offset
        program, units, origin = self._balanced
        best = program._best_point(evened_scores(scores @ decision * units, layout.parts[1]))
        return decision @ (origin + units * best) + layout.offset

    @cached_property
    def _polyhedron(self) -> Polyhedron:
        matrix, limits = self.layout.unscaled, self._limits
        floors = np.where(np.arange(len(limits)) < self.layout.equalities, limits, -np.inf)
        free = np.full(matrix.shape[1], np.inf)
        return Polyhedron(matrix, np.append(-free, floors), np.append(free, limits), forgiven=1e-7)

    @cached_property
    def _balanced(self) -> tuple["ConicProgram", FloatArray, FloatArray]:
        frame, origin = own_frame(self.layout, self._limits)
        return self.within(frame, origin), frame.units, origin

    def _best_point(self, scores: FloatArray) -> FloatArray:
        for unit in (self._unit, self._largest):
            face = self._solve(scores, 0.0, unit)
            if isinstance(face, Face):
                size = unit * np.abs(face.v).max()
                if not face.polish() and size > 0 and not 1e-2 < size / unit < 1e3:
                    # The answer shows what the unit should have been.
                    again = self._solve(scores, 0.0, size)
                    if isinstance(again, Face):
                        again.polish()
                        return again.v * size
                return face.v * unit
        self._check_feasible()
        raise UnboundedError(UNBOUNDED) if "DualInfeasible" in str(face) else _failure(str(face))

    def project(self, point: FloatArray, last: Projection | None) -> Projection:
        """Return the nearest decision. The ``last`` one often shows which constraints are active."""
        decision, point = self.layout.operators[0], point - self.layout.offset
        size, best = np.abs(point).max(), None

        def result(face: Face, unit: float) -> Projection:
            return Projection(decision @ face.v * unit + self.layout.offset, face, unit)

        if last and last.unit == self._unit and (near := last.face.moved(point @ decision / last.unit)):
            return result(near, last.unit)
        # The answer is of the size of the constraints' limits, or else of the point's.
        for unit in (self._unit, size or 1.0, self._largest) if self._limits.any() else (size or 1.0,):
            weight = 1 / max(1.0, size / unit)
            face = self._solve(point @ decision * (weight / unit), weight, unit)
            if isinstance(face, Face):
                if face.polish() or 1e-2 < np.abs(face.v).max() < 1e3 or 1e-2 < size / unit < 1e2:
                    return result(face, unit)
                best = best or result(face, unit)
        if best is None:
            self._check_feasible()
            raise _failure(str(face))
        return best

    def _solve(self, scores: FloatArray, weight: float, unit: float) -> Face | str:
        """Maximise ``scores``·v − ``weight``‖M v‖²/2 with lengths in ``unit``, or return why that failed."""
        layout = self.layout
        limits = self._limits / layout.lengths / unit
        square, matrix = layout.columnwise
        square = square.copy()
        square.data *= weight
        # A big M stalls the solver, so the first try leaves it out.
        far = (limits > 1e5) & (limits < np.inf)
        far[: layout.equalities] = far[layout.linear :] = False
        tries = [(np.where(far, np.inf, limits), 1e-11)] if far.any() else []
        for used, tolerance in [*tries, (limits, 1e-11), (limits, 1e-8)]:
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads = False, 1
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
            solver = clarabel.DefaultSolver(square, -scores, matrix, used, layout.cones(), settings)
            found = solver.solve() if layout.small else run_clarabel(solver)
            status = str(found.status)
            close = max(found.r_prim, found.r_dual) < 1e-8 or tolerance == 1e-8
            if status == "Solved" or (status == "AlmostSolved" and close):
                v = np.array(found.x)
                if used is limits or (layout.operators[2] @ v <= limits)[far].all():
                    face = Face(layout, limits, scores, weight, v, np.array(found.z))
                    face.noise = self._noise / unit
                    return face
        return status

    def _check_feasible(self) -> None:
        outcome = self._solve(np.zeros(self.layout.matrix.shape[1]), 0.0, self._unit)
        if isinstance(outcome, str) and "PrimalInfeasible" in outcome:
            raise InfeasibleError(EMPTY)

    def constraints(self) -> Constraints:
        """Return linear constraints in x alone, with those on a single entry as bounds."""
        layout, limits = self.layout, self._limits
        matrix = sparse.csr_array(layout.unscaled @ layout.decision.T)
        counts, equal = np.diff(matrix.indptr), np.arange(len(limits)) < layout.equalities
        lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
        single = np.flatnonzero(counts == 1)
        entries, factors = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
        bounds = limits[single] / factors + 0.0
        np.maximum.at(lower, entries, np.where(equal[single] | (factors < 0), bounds, -np.inf))
        np.minimum.at(upper, entries, np.where(equal[single] | (factors > 0), bounds, np.inf))
        if (lower > upper + 1e-9 * self._unit).any():
            raise InfeasibleError(EMPTY)
        general = (counts != 1) & np.isfinite(limits)
        equalities, inequalities = (
            (matrix[rows], limits[rows]) if len(rows) else None
            for rows in (np.flatnonzero(general & equal), np.flatnonzero(general & ~equal))
        )
        return Constraints(np.minimum(lower, upper), upper, equalities, inequalities)


def _failure(status: str) -> SolverError:
    return SolverError(f"Clarabel stopped with the status {status}; rescale the constraints, or use norms for squares")
