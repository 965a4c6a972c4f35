"""A Pyomo model under construction, and the vector notation in which the baselines state their losses."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, VarList
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.baselines._pyomo.sets import FeasibleSet, Linear
from fyinv.errors import InfeasibleError

Expression: TypeAlias = Any  # A Pyomo expression or variable, or a float.


class Row(NamedTuple):
    """One observation: ``y`` was chosen as the maximiser of ``scores``·x − ``quadratic``‖x‖² over ``region``."""

    scores: list[Expression]
    quadratic: float
    y: list[float]
    region: FeasibleSet

    def gradient(self) -> list[Expression]:
        """Return the objective's gradient at y."""
        return [h - 2 * self.quadratic * y for h, y in zip(self.scores, self.y, strict=True)]


class Program:
    """A model with one list of variables and one of constraints, which builds faster than a block per row."""

    def __init__(self) -> None:
        self.model = ConcreteModel()
        self.model.variables = VarList()
        self.model.constraints = ConstraintList()
        self._new_variable, self._new_constraint = self.model.variables.add, self.model.constraints.add

    def variable(self, lower: float | None = None, upper: float | None = None) -> Expression:
        """Return a new variable."""
        variable = self._new_variable()
        if lower is not None:
            variable.lower = lower
        if upper is not None:
            variable.upper = upper
        return variable

    def variables(self, count: int, lower: float | None = None) -> list[Expression]:
        """Return a vector of new variables."""
        return [self.variable(lower) for _ in range(count)]

    def require(self, relation: Any) -> None:
        """Add a constraint; one without variables arrives as a boolean."""
        if relation is False:
            raise InfeasibleError("the model is infeasible: no θ gives every row a finite optimum")
        if relation is not True:
            self._new_constraint(relation)

    def named(self, expression: Expression) -> Expression:
        """Return a variable equal to ``expression``, whose square then stays a single term."""
        variable = self.variable()
        self.require(variable == expression)
        return variable

    def norm(self, vector: Sequence[Expression]) -> Expression:
        """Return a variable that is at least ‖vector‖₂; the entries are multiples of distinct variables."""
        if not vector:
            return 0.0
        bound = self.variable(lower=0)
        self.require(squares(vector) <= bound * bound)
        return bound


def total(terms: Iterable[Expression]) -> Expression:
    """Return the sum of the terms."""
    listed = list(terms)
    return sum(listed, 0.0) if all(isinstance(term, float) for term in listed) else SumExpression(listed)


def dot(numbers: Iterable[float], vector: Iterable[Expression]) -> Expression:
    """Return numbers·vector."""
    return total(a * entry for a, entry in zip(numbers, vector, strict=True) if a)


def squares(vector: Iterable[Expression]) -> Expression:
    """Return ‖vector‖²."""
    return total(entry * entry for entry in vector)


def affine(matrix: sparse.csr_array, variables: list[Expression], offset: FloatArray) -> list[Expression]:
    """Return the vector ``matrix`` × ``variables`` + ``offset``."""
    terms = [
        MonomialTermExpression((a, variables[j]))
        for a, j in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    return [
        LinearExpression([*terms[start:end], constant]) if end > start else constant
        for (start, end), constant in zip(
            pairwise(matrix.indptr.tolist()), np.asarray(offset, float).tolist(), strict=True
        )
    ]


def prices(
    region: FeasibleSet, constraints: Iterable[Linear], multipliers: Iterable[Expression]
) -> dict[int, Expression]:
    """Return Σⱼ multiplierⱼ ∇constraintⱼ at each free entry."""
    terms: dict[int, list[Expression]] = {k: [] for k in region.free}
    for constraint, multiplier in zip(constraints, multipliers, strict=True):
        for k, a in constraint.normal:
            terms[k].append(MonomialTermExpression((a, multiplier)))
    return {k: LinearExpression(parts) if parts else 0.0 for k, parts in terms.items()}
