"""The coefficients of a Pyomo expression made of sums and products.

Pyomo's own ``generate_standard_repn`` reads any expression, and took half of a baseline's time.
"""

from typing import Any

from pyomo.core.expr import MonomialTermExpression, NegationExpression, ProductExpression, SumExpression

from fyinv.errors import UnsupportedError


class Terms:
    """``constant`` + Σ ``linear``[j] xⱼ + Σ ``quadratic``[j, k] xⱼxₖ; ``column`` gives j for a variable's id."""

    __slots__ = ("_column", "constant", "linear", "quadratic")

    def __init__(self, column: dict[int, int]) -> None:
        self._column, self.constant = column, 0.0
        self.linear: dict[int, float] = {}
        self.quadratic: dict[tuple[int, int], float] = {}

    def add(self, expression: Any, factor: float = 1.0) -> "Terms":
        """Add a multiple of an expression."""
        linear, column = self.linear, self._column
        for term in expression.args if isinstance(expression, SumExpression) else (expression,):
            if type(term) is MonomialTermExpression:
                a, variable = term.args
                j = column[id(variable)]
                linear[j] = linear.get(j, 0.0) + factor * a
            elif isinstance(term, float | int):
                self.constant += factor * term
            elif id(term) in column:
                j = column[id(term)]
                linear[j] = linear.get(j, 0.0) + factor
            elif isinstance(term, SumExpression):
                self.add(term, factor)
            elif isinstance(term, NegationExpression):
                self.add(term.args[0], -factor)
            elif isinstance(term, ProductExpression):
                self._add_product(term.args[0], term.args[1], factor)
            else:
                raise not_conic()
        return self

    def _add_product(self, left: Any, right: Any, factor: float) -> None:
        if isinstance(left, float | int):
            self.add(right, factor * left)
            return
        first, second = Terms(self._column).add(left), Terms(self._column).add(right)
        if first.quadratic or second.quadratic:
            raise not_conic()
        self.constant += factor * first.constant * second.constant
        for constant, other in (first.constant, second), (second.constant, first):
            if constant:
                for j, a in other.linear.items():
                    self.linear[j] = self.linear.get(j, 0.0) + factor * constant * a
        for j, a in first.linear.items():
            for k, b in second.linear.items():
                self.quadratic[j, k] = self.quadratic.get((j, k), 0.0) + factor * a * b


def not_conic() -> UnsupportedError:
    return UnsupportedError("part of the model is not linear, convex quadratic or a second-order cone")
