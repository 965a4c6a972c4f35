"""The programs of some rows at one θ: their solutions, and the derivatives of those by θ."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray, row_dots
from fyinv._support.faults import row_error
from fyinv._support.interrupts import run_clarabel
from fyinv.errors import FyinvError, InfeasibleError, SolverError, UnboundedError
from fyinv.parametric._compiling.template import Template
from fyinv.parametric._newton import Conditions, blocks, objective_gradient, settle
from fyinv.parametric._units import Units
from fyinv.regions.solving import EMPTY, UNBOUNDED

#: Rows are solved together until their programs have this many numbers, which bounds the memory.
_NUMBERS_AT_ONCE = 2**18
#: Beyond this many numbers, one solve is long enough to be worth interrupting.
_LONG = 5000
#: From this many numbers a row the solver, and not Python, takes the time. Threads pay with so many numbers each.
_THREADED, _NUMBERS_A_THREAD = 500, 2**16
#: Clarabel's tolerance, its longest step and whether it rescales. Shorter steps get past a stall in a curved cone.
_SETTINGS = (1e-11, 0.99, True), (1e-8, 0.9, False), (1e-8, 0.7, True)


class Pull(NamedTuple):
    """Adds ½ Σ ``strength`` (x − ``target``)² to ``share`` times the objective; the arrays have shape (n, d)."""

    target: FloatArray
    strength: FloatArray
    share: Any = 1.0
    #: What is added to the linear costs of the observed entries.
    tilt: Any = 0.0


class Solution(NamedTuple):
    """The observed entries ``x``, all the variables and multipliers in the solver's units, and what was solved."""

    x: FloatArray
    v: FloatArray
    z: FloatArray
    numbers: FloatArray
    #: What each row's objective was multiplied by.
    share: FloatArray


class Programs:
    """``numbers`` holds one program a row. ``slopes`` gives the derivative of the moving ones, for some rows."""

    def __init__(
        self, template: Template, units: Units, numbers: FloatArray, slopes: Callable[[slice], FloatArray]
    ) -> None:
        self._template, self._units, self._slopes = template, units, slopes
        self._numbers = units.applied(numbers)
        # An infinite limit becomes 0 ≤ 1.
        absent = np.isinf(self._numbers[:, template.limits])
        self._numbers[:, template.matrix][absent[:, template.rows]] = 0.0
        self._numbers[:, template.limits][absent] = 1.0
        self._scales = units.variables[template.observed]

    @cached_property
    def sizes(self) -> FloatArray:
        """The largest coefficient of each row's objective, in the solver's units."""
        return np.abs(self._numbers[:, : self._template.linear.stop]).max(axis=1)

    def solve(self, pull: Pull | None = None, start: Solution | None = None) -> Solution:
        """Return the solutions. The active sets of ``start`` are tried first, and Clarabel takes the other rows."""
        template, numbers, share = self._template, self._numbers.copy(), np.ones(len(self._numbers))
        objective = numbers[:, : template.linear.stop]
        if pull is not None:
            share *= pull.share
            objective *= share[:, None]
            objective[:, template.diagonal] += pull.strength * self._scales**2
            objective[:, template.linear.start + template.observed] += (
                pull.tilt - pull.strength * pull.target
            ) * self._scales
        sizes = np.abs(objective).max(axis=1)
        sizes[sizes == 0] = 1.0
        objective /= sizes[:, None]
        v, z = np.zeros((len(numbers), template.width)), np.zeros((len(numbers), template.height))
        for rows in self._pieces():
            waiting = np.arange(len(numbers))[rows]
            if start is not None:
                v[rows], z[rows] = start.v[rows], start.z[rows]
                waiting = waiting[~settle(template, numbers[rows], v[rows], z[rows])]
            if len(waiting):
                found = self._interior(numbers, waiting)
                settle(template, numbers[waiting], *found)
                v[waiting], z[waiting] = found
        return Solution(v[:, template.observed] * self._scales, v, z, numbers, share / sizes)

    def _pieces(self, copies: int = 1) -> Iterator[slice]:
        n, each = self._numbers.shape
        step = max(1, _NUMBERS_AT_ONCE // (each * copies))
        return (slice(start, start + step) for start in range(0, n, step))

    def _interior(self, numbers: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        least = -(-_NUMBERS_A_THREAD // numbers.shape[1])
        if numbers.shape[1] < _THREADED or len(rows) < 2 * least:
            return self._one_by_one(numbers, rows)
        from fyinv._support.compiled import over_rows

        v, z = zip(*over_rows(lambda a, b: self._one_by_one(numbers, rows[a:b]), len(rows), least), strict=True)
        return np.concatenate(v), np.concatenate(z)

    def _one_by_one(self, numbers: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        import clarabel

        template, upper = self._template, self._template.square_rows <= self._template.square_columns
        square = _pattern(template.square_rows[upper], template.square_columns[upper], template.width, template.width)
        matrix = _pattern(template.rows, template.columns, template.height, template.width)
        settings, cones = clarabel.DefaultSettings(), template.solver_cones()
        settings.verbose, settings.max_threads = False, 1
        v, z = np.empty((len(rows), template.width)), np.empty((len(rows), template.height))
        for place, row in enumerate(rows.tolist()):
            own = numbers[row]
            square.data, matrix.data = own[template.square][upper], own[template.matrix]
            for tolerance, step, equilibrate in _SETTINGS:
                settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
                settings.max_step_fraction, settings.equilibrate_enable = step, equilibrate
                parts = square, own[template.linear], matrix, own[template.limits]
                solver = clarabel.DefaultSolver(*parts, cones, settings)
                found = run_clarabel(solver) if len(own) > _LONG else solver.solve()
                status, v[place], z[place] = str(found.status), found.x, found.z
                if status == "Solved" or (status == "AlmostSolved" and max(found.r_prim, found.r_dual) < 1e-7):
                    break
                if "Infeasible" not in status and settle(template, own[None], v[place, None], z[place, None])[0]:
                    break
            else:
                raise _failure(status, row)
        return v, z

    def derivative(self, solution: Solution) -> FloatArray:
        """Return the derivative of v by θ's own entries, shape (n, variables, p), with the active sets held."""
        template, parts = self._template, []
        for rows in self._pieces(4):
            v, z = solution.v[rows], solution.z[rows]
            here = Conditions(template, solution.numbers[rows], v, z)
            gradient, slacks = self._changes(rows, v, here.z, solution.share[rows])
            parts.append(here.solver(np.arange(len(v)))(gradient, slacks)[0])
        return np.concatenate(parts)

    def observed(self, changes: FloatArray) -> FloatArray:
        """Return the part of a ``derivative`` that belongs to x, in the user's units."""
        return changes[:, self._template.observed] * self._scales[:, None]

    def gradient_slopes(self, v: FloatArray) -> FloatArray:
        """Return the derivative by θ of the objective's gradient at ``v``, shape (n, variables, p)."""
        none, ones = np.zeros((len(v), self._template.height)), np.ones(len(v))
        return np.concatenate([self._changes(rows, v[rows], none[rows], ones[rows])[0] for rows in self._pieces(4)])

    def gradient(self, v: FloatArray) -> FloatArray:
        """Return the objective's gradient at ``v``."""
        return objective_gradient(self._template, self._numbers, v)

    def excess(self, v: FloatArray, other: FloatArray) -> FloatArray:
        """Return how much higher each row's objective is at ``v`` than at ``other``, with nothing large cancelling."""
        return row_dots(v - other, self.gradient((v + other) / 2))

    def excess_slopes(self, v: FloatArray, other: FloatArray) -> FloatArray:
        """Return the derivative of ``excess`` by θ, shape (n, p)."""
        return np.einsum("nv,nvp->np", v - other, self.gradient_slopes((v + other) / 2))

    def _changes(self, rows: slice, v: FloatArray, z: FloatArray, share: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the derivatives by θ of P v + q + Aᵀz and of b − A v, with v and z held."""
        t, n = self._template, len(v)
        slopes = self._units.applied(self._slopes(rows).swapaxes(1, 2), t.moving).swapaxes(1, 2)
        weights = np.hstack([v[:, t.square_columns] * share[:, None], np.outer(share, np.ones(t.width)), z[:, t.rows]])
        owners = np.concatenate([t.square_rows, np.arange(t.width), t.columns])
        found = []
        for first, terms, places, count in (
            (0, weights, owners, t.width),
            (
                t.matrix.start,
                np.hstack([-v[:, t.columns], np.ones_like(z)]),
                np.append(t.rows, range(t.height)),
                t.height,
            ),
        ):
            used = np.flatnonzero((t.moving >= first) & (t.moving < first + len(places)))
            entries = t.moving[used] - first
            gather = blocks(terms[:, entries], places[entries], used, count, len(t.moving))
            found.append((gather @ slopes.reshape(-1, slopes.shape[-1])).reshape(n, count, -1))
        return found[0], found[1]


def _pattern(rows: IntArray, columns: IntArray, height: int, width: int) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(rows)), rows, np.searchsorted(columns, range(width + 1))), (height, width))


def _failure(status: str, row: int) -> FyinvError:
    if "PrimalInfeasible" in status:
        return row_error(InfeasibleError, row, EMPTY)
    if "DualInfeasible" in status:
        return row_error(UnboundedError, row, UNBOUNDED)
    return row_error(SolverError, row, f"Clarabel stopped with the status {status}")
