"""A Pyomo model as the matrices of a cone program."""

import math
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var
from pyomo.repn import generate_standard_repn
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.baselines._clock import Clock
from fyinv.errors import UnsupportedError


class _Rows:
    """Affine functions a·x + c, gathered one at a time."""

    def __init__(self) -> None:
        self._columns, self._values = array("i"), array("d")
        self._starts, self._constants = array("q", [0]), array("d")

    def add(self, columns: Iterable[int], values: Iterable[float], constant: float = 0.0) -> None:
        self._columns.extend(columns)
        self._values.extend(values)
        self._starts.append(len(self._values))
        self._constants.append(constant)

    def finish(self, width: int) -> tuple[sparse.csr_array, FloatArray]:
        parts = np.array(self._values), np.array(self._columns), np.array(self._starts)
        return sparse.csr_array(parts, (len(self._constants), width)), np.array(self._constants)


class ConicForm:
    """min ½ x·``hessian`` x + ``costs``·x + ``constant`` over ``lower`` ≤ x ≤ ``upper``.

    Each of three pairs (A, c) constrains Ax + c: ``zero`` to be 0, ``negative`` to be ≤ 0, and ``conic`` to lie
    in second-order cones of ``cone_sizes``. Only the upper triangle of ``hessian`` is stored.
    """

    def __init__(self, model: Any, clock: Clock) -> None:
        self.variables = list(model.component_data_objects(Var))
        self._column = {id(variable): j for j, variable in enumerate(self.variables)}
        size = len(self.variables)
        bounds = [variable.bounds for variable in self.variables]
        self.lower = np.array([-np.inf if low is None else low for low, _ in bounds], float)
        self.upper = np.array([np.inf if high is None else high for _, high in bounds], float)

        zero, negative, self._conic = _Rows(), _Rows(), _Rows()
        self.cone_sizes: list[int] = []
        for constraint in clock.watch(model.component_data_objects(Constraint, active=True)):
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = generate_standard_repn(body)
            sides = [(1, high)] if low == high else [(1, high), (-1, low)]
            for sign, limit in sides:
                if limit is None:
                    continue
                values = terms.linear_coefs if sign > 0 else [-a for a in terms.linear_coefs]
                linear = self.columns(terms.linear_vars), values, sign * (terms.constant - limit)
                if terms.is_linear() or terms.is_constant():
                    (zero if low == high else negative).add(*linear)
                elif low == high or terms.nonlinear_expr is not None:
                    raise _not_conic(constraint)
                else:
                    self._add_cone(constraint, terms, sign, *linear)
        self.zero, self.negative, self.conic = (rows.finish(size) for rows in (zero, negative, self._conic))

        (objective,) = model.component_data_objects(Objective, active=True)
        terms = generate_standard_repn(objective.expr)
        if terms.nonlinear_expr is not None or not objective.is_minimizing():
            raise _not_conic(objective)
        self.constant, self.costs = float(terms.constant), np.zeros(size)
        self.costs[self.columns(terms.linear_vars)] = terms.linear_coefs
        pairs = np.array([self.columns(pair) for pair in terms.quadratic_vars], np.int64).reshape(-1, 2)
        half = sparse.coo_array((np.array(terms.quadratic_coefs, float), tuple(pairs.T)), (size, size))
        self.hessian = sparse.triu(half + half.T, format="csc")

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear program."""
        return not self.cone_sizes and self.hessian.nnz == 0

    def columns(self, variables: Iterable[Any]) -> list[int]:
        """Return the positions of these variables in x."""
        return list(map(self._column.__getitem__, map(id, variables)))

    def _add_cone(
        self, constraint: Any, terms: Any, sign: int, columns: list[int], values: Any, constant: float
    ) -> None:
        """Add Σ aₖxₖ² ≤ bt² with t ≥ 0, or Σ aₖxₖ² + (an affine s) ≤ 0, which is ‖(1 + s, 2√a x)‖ ≤ 1 − s."""
        if any(left is not right for left, right in terms.quadratic_vars):
            raise _not_conic(constraint)
        squared = self.columns(left for left, _ in terms.quadratic_vars)
        weights = [(j, sign * a) for j, a in zip(squared, terms.quadratic_coefs, strict=True)]
        heads, tail = [(j, -a) for j, a in weights if a < 0], [(j, a) for j, a in weights if a > 0]
        if not heads:
            self._conic.add(columns, [-a / 2 for a in values], (1 - constant) / 2)
            self._conic.add(columns, [a / 2 for a in values], (1 + constant) / 2)
        elif len(heads) > 1 or columns or constant or self.lower[heads[0][0]] < 0:
            raise _not_conic(constraint)
        elif self.lower[heads[0][0]] == 0:
            self.lower[heads[0][0]] = -np.inf  # The cone implies it.
        for j, a in heads + tail:
            self._conic.add([j], [math.sqrt(a)])
        self.cone_sizes.append(len(tail) + (1 if heads else 2))


def _not_conic(component: Any) -> UnsupportedError:
    return UnsupportedError(f"{component.name} is not linear, convex quadratic or a second-order cone")
