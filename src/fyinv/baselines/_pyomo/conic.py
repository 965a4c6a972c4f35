"""A Pyomo model as the matrices of a cone program."""

import math
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.expr import EqualityExpression
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.program import Program
from fyinv.baselines._pyomo.terms import Terms, not_conic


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
        matrix = sparse.csr_array(parts, (len(self._constants), width))
        matrix.eliminate_zeros()
        return matrix, np.array(self._constants)


class ConicForm:
    """min ½ x·``hessian`` x + ``costs``·x + ``constant`` over ``lower`` ≤ x ≤ ``upper``.

    Each of three pairs (A, c) constrains Ax + c: ``zero`` to be 0, ``negative`` to be ≤ 0, and ``conic`` to lie
    in second-order cones of ``cone_sizes``. Only the upper triangle of ``hessian`` is stored.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self._column = {id(variable): j for j, variable in enumerate(program.unknowns)}
        size = len(program.unknowns)
        self.lower, self.upper = np.array(program.lower, float), np.array(program.upper, float)

        zero, negative, self._conic = _Rows(), _Rows(), _Rows()
        self.cone_sizes: list[int] = []
        for relation in clock.watch(program.relations):
            left, right = relation.args
            terms, equal = Terms(self._column).add(left).add(right, -1.0), isinstance(relation, EqualityExpression)
            if not terms.quadratic:
                (zero if equal else negative).add(terms.linear, terms.linear.values(), terms.constant)
            elif equal:
                raise not_conic()
            else:
                self._add_cone(terms)
        self.zero, self.negative, self.conic = (rows.finish(size) for rows in (zero, negative, self._conic))

        terms = Terms(self._column).add(program.objective)
        self.constant, self.costs = float(terms.constant), np.zeros(size)
        self.costs[list(terms.linear)] = list(terms.linear.values())
        pairs = np.array(list(terms.quadratic), np.int64).reshape(-1, 2)
        half = sparse.coo_array((np.array(list(terms.quadratic.values()), float), tuple(pairs.T)), (size, size))
        self.hessian = sparse.triu(half + half.T, format="csc")

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear program."""
        return not self.cone_sizes and self.hessian.nnz == 0

    def columns(self, variables: Iterable[Any]) -> list[int]:
        """Return the positions of these variables in x."""
        return list(map(self._column.__getitem__, map(id, variables)))

    def _add_cone(self, terms: Terms) -> None:
        """Add Σ aₖxₖ² ≤ bt² with t ≥ 0, or Σ aₖxₖ² + (an affine s) ≤ 0, which is ‖(1 + s, 2√a x)‖ ≤ 1 − s."""
        if any(j != k for j, k in terms.quadratic):
            raise not_conic()
        heads = [(j, -a) for (j, _), a in terms.quadratic.items() if a < 0]
        tail = [(j, a) for (j, _), a in terms.quadratic.items() if a > 0]
        if not heads:
            for sign in (-1, 1):
                values = [sign * a / 2 for a in terms.linear.values()]
                self._conic.add(terms.linear, values, (1 + sign * terms.constant) / 2)
        elif len(heads) > 1 or terms.linear or terms.constant or self.lower[heads[0][0]] < 0:
            raise not_conic()
        elif self.lower[heads[0][0]] == 0:
            self.lower[heads[0][0]] = -np.inf  # The cone implies it.
        for j, a in heads + tail:
            self._conic.add([j], [math.sqrt(a)])
        self.cone_sizes.append(len(tail) + (1 if heads else 2))
