"""Newton's method on the optimality conditions of many programs, as one sparse system with a block for each."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.parametric._compiling.template import Template

#: Redundant constraints and idle variables make the equations singular. Refinement undoes this shift.
_SHIFT = 1e-11
#: The residual of a solved row, beside the size of its numbers.
_SOLVED = 1e-11
#: Changes of the active set that are tried before a row goes to the solver.
_STEPS = 6


def blocks(values: FloatArray, rows: IntArray, columns: IntArray, height: int, width: int) -> sparse.csr_array:
    """Return the block-diagonal matrix that has this pattern in each block, and one row of ``values``."""
    block, entry = np.nonzero(values)
    places = block * height + rows[entry], block * width + columns[entry]
    return sparse.csr_array((values[block, entry], places), (len(values) * height, len(values) * width))


class Conditions:
    """P v + q + Aᵀz = 0 and complementarity, linearised at (``v``, ``z``), with one program's ``numbers`` a row."""

    def __init__(self, template: Template, numbers: FloatArray, v: FloatArray, z: FloatArray) -> None:
        self._template, self._numbers = template, numbers
        matrix = numbers[:, template.matrix]
        slacks = numbers[:, template.limits] - sums(matrix * v[:, template.columns], template.rows, template.height)
        self.faces = template.cones.faces(slacks, z)
        self.z = z * self.faces.binds
        self.gradient = objective_gradient(template, numbers, v)
        self.gradient += sums(matrix * self.z[:, template.rows], template.columns, template.width)
        size = 1 + np.abs(v).max(axis=1), 1 + np.abs(self.z).max(axis=1)
        #: How far each row is from optimal, or NaN where it has left a cone's domain.
        self.errors = np.maximum(
            np.abs(self.gradient).max(axis=1) / np.minimum(size[1], 1e3),
            np.abs(self.faces.residual).max(axis=1) / np.minimum(size[0], 1e3),
        )

    def solver(self, rows: IntArray) -> Callable[..., tuple[FloatArray, FloatArray]]:
        """Return, for some rows, the function from changes of the gradient and of the slacks to those of v and z.

        Its arrays have a last axis for several changes at once, and it can cancel a ``residual`` as well.
        """
        template, cones, numbers = self._template, self._template.cones, self._numbers[rows]
        width, height, kept = template.width, template.height, np.flatnonzero(self.faces.binds[rows])
        square = blocks(numbers[:, template.square], template.square_rows, template.square_columns, width, width)
        matrix = blocks(numbers[:, template.matrix], template.rows, template.columns, height, width)[kept]
        of_slack, of_multiplier = (
            blocks(np.nan_to_num(values[rows]), cones.rows, cones.columns, height, height)[kept][:, kept]
            for values in (self.faces.of_slack, self.faces.of_multiplier)
        )
        system = sparse.block_array([[square, matrix.T], [-(of_slack @ matrix), of_multiplier]], format="csc")
        # The factors are too sparse to gain from SuperLU's dense panels.
        factors = splu(sparse.csc_array(system + _SHIFT * sparse.eye_array(system.shape[0])), relax=1, panel_size=1)

        def solve(gradient: FloatArray, slacks: FloatArray, residual: Any = None) -> tuple[FloatArray, FloatArray]:
            count = gradient.shape[-1]
            lower = of_slack @ slacks.reshape(-1, count)[kept]
            lower += 0.0 if residual is None else residual.reshape(-1, count)[kept]
            sides = -np.vstack([gradient.reshape(-1, count), lower])
            found = factors.solve(sides)
            found += factors.solve(sides - system @ found)
            of_z = np.zeros((len(rows) * height, count))
            of_z[kept] = found[len(rows) * width :]
            return found[: len(rows) * width].reshape(gradient.shape), of_z.reshape(slacks.shape)

        return solve


def settle(template: Template, numbers: FloatArray, v: FloatArray, z: FloatArray) -> Any:
    """Replace each row of ``v`` and ``z`` by an exact solution, where one is near. Return a mask of those rows."""
    solved, rows = np.zeros(len(v), bool), np.arange(len(v))
    near_v, near_z = v, z
    with np.errstate(all="ignore"):
        for step in range(_STEPS + 1):
            here = Conditions(template, numbers[rows], near_v, near_z)
            # A first step is always taken: a small residual can hide a long way in a flat direction.
            done = (here.errors < _SOLVED) & (step > 0)
            v[rows[done]], z[rows[done]], solved[rows[done]] = near_v[done], here.z[done], True
            going = np.flatnonzero(~done & (here.errors < 1e8))
            if not len(going) or step == _STEPS:
                break
            gradient, residual = here.gradient[going, :, None], here.faces.residual[going, :, None]
            try:
                of_v, of_z = here.solver(going)(gradient, 0 * residual, residual)
            except RuntimeError:  # A pivot cancelled exactly.
                break
            rows, near_v, near_z = rows[going], near_v[going] + of_v[..., 0], here.z[going] + of_z[..., 0]
    return solved


def objective_gradient(template: Template, numbers: FloatArray, v: FloatArray) -> FloatArray:
    """Return P v + q."""
    terms = numbers[:, template.square] * v[:, template.square_columns]
    return sums(terms, template.square_rows, template.width) + numbers[:, template.linear]


def sums(terms: FloatArray, owners: IntArray, count: int) -> FloatArray:
    """Return, in each row, the sum of the terms of each of ``count`` owners."""
    places = np.arange(len(terms))[:, None] * count + owners
    return np.bincount(places.ravel(), terms.ravel(), len(terms) * count).reshape(len(terms), count).astype(float)
