"""A Pyomo model under construction, and the vector notation in which the baselines state their losses."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from pyomo.core import ConcreteModel, ConstraintList, Objective, Var
from pyomo.core.base.var import VarData
from pyomo.core.expr import ExpressionReplacementVisitor, LinearExpression, MonomialTermExpression, SumExpression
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
    """Pyomo variables, relations and an objective to minimise, in plain lists.

    Entering each in a ``ConcreteModel`` costs more than making it, so that is done only for a solver that needs one.
    """

    def __init__(self) -> None:
        self.unknowns: list[Expression] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.relations: list[Any] = []
        self.objective: Expression = 0.0

    def concrete(self) -> tuple[Any, dict[int, Expression]]:
        """Return the ``ConcreteModel``, and its variable for the id of each unknown."""
        model = ConcreteModel()
        model.variables = Var(range(len(self.unknowns)), bounds=lambda _, j: (self.lower[j], self.upper[j]))
        entered = dict(zip(map(id, self.unknowns), model.variables.values(), strict=True))
        rewrite = ExpressionReplacementVisitor(entered).walk_expression
        model.constraints = ConstraintList()
        for relation in self.relations:
            model.constraints.add(rewrite(relation))
        model.objective = Objective(expr=rewrite(self.objective))
        return model, entered

    def variable(self, lower: float = -math.inf, upper: float = math.inf) -> Expression:
        """Return a new variable."""
        self.unknowns.append(variable := VarData())
        self.lower.append(lower)
        self.upper.append(upper)
        return variable

    def variables(self, count: int, lower: float = -math.inf) -> list[Expression]:
        """Return a vector of new variables."""
        return [self.variable(lower) for _ in range(count)]

    def require(self, relation: Any) -> None:
        """Add a constraint; one without variables arrives as a boolean."""
        if relation is False:
            raise InfeasibleError("the model is infeasible: no θ gives every row a finite optimum")
        if relation is not True:
            self.relations.append(relation)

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


def affine(matrix: sparse.csr_array, variables: list[Expression], offset: FloatArray) -> Iterator[Expression]:
    """Yield the entries of ``matrix`` × ``variables`` + ``offset``."""
    values, columns = matrix.data.tolist(), matrix.indices.tolist()
    for (start, end), constant in zip(pairwise(matrix.indptr.tolist()), offset.tolist(), strict=True):
        terms = [MonomialTermExpression((values[k], variables[columns[k]])) for k in range(start, end)]
        yield LinearExpression([*terms, constant]) if terms else constant


def prices(
    region: FeasibleSet, constraints: Iterable[Linear], multipliers: Iterable[Expression]
) -> dict[int, Expression]:
    """Return Σⱼ multiplierⱼ ∇constraintⱼ at each free entry."""
    terms: dict[int, list[Expression]] = {k: [] for k in region.free}
    for constraint, multiplier in zip(constraints, multipliers, strict=True):
        for k, a in constraint.normal:
            terms[k].append(MonomialTermExpression((a, multiplier)))
    return {k: LinearExpression(parts) if parts else 0.0 for k, parts in terms.items()}
