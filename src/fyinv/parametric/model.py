"""A user's CVXPY model: checked, copied and compiled once."""

import warnings
from collections.abc import Iterable
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric._compiling.rewrite import Rewriting, structural_zeros
from fyinv.parametric._compiling.template import Template
from fyinv.parametric._context import read_context, read_decisions
from fyinv.parametric._understood import refuse_unknown
from fyinv.parametric.linear import has_linear_costs, linear_batch, linear_region, plan_batch
from fyinv.parametric.parameters import Parameters, Unknown
from fyinv.parametric.rows import ModelRows
from fyinv.regions import Convex
from fyinv.regions.base import Region
from fyinv.regions.convex.copies import fresh_copy
from fyinv.regions.solving import BUILDING


class CvxpyModel(Region):
    """Stands for the region of a model that states its own objective. Its other parameters are the keywords."""

    _insides = ("template", "parameters", "given", "_plain", "_feasible_set")

    def __init__(self, problem: Any, observe: Any, learn: Any) -> None:
        learn = list(learn) if isinstance(learn, Iterable) and not isinstance(learn, cp.Expression | str) else [learn]
        _check(problem, observe, learn)
        self.sense = "max" if isinstance(problem.objective, cp.Maximize) else "min"
        with BUILDING:
            self._source = fresh_copy((problem.objective.expr, problem.constraints, observe, learn))
        self._compile()

    def _compile(self) -> None:
        with BUILDING:
            # A copy takes fresh identifiers: unpickled ones could clash with those that CVXPY hands out next.
            objective, constraints, observe, learn = fresh_copy(self._source)
            self.parameters = Parameters([_declared(leaf) for leaf in learn])
            leaves = {leaf.name(): leaf for part in (objective, observe, *constraints) for leaf in part.parameters()}
            learned = [leaf.name() for leaf in learn]
            self.given = {name: _declared(leaf) for name, leaf in leaves.items() if name not in learned}
            self.shape, self.keywords = observe.shape or (1,), tuple(self.given)
            rewriting = Rewriting(-objective if self.sense == "max" else objective, constraints, observe)
            self.template = Template(rewriting, self.parameters)
            self._plain = linear_region(self.template, observe, constraints)
            self._feasible_set = observe, constraints

    def has_linear_costs(self, hidden: bool) -> bool:
        """Say whether this is a linear program with unknown costs on what is observed, or also ``hidden``."""
        # The pieces of a term such as cp.pos are no decisions, and least squares serves their weights better.
        hidden = bool(self.template.integer.any() or (hidden and self._source[0].is_affine()))
        return self.template.is_linear and has_linear_costs(self.template, self._feasible_set[0], hidden)

    def linear_rows(self, rows: ModelRows, limits: FloatArray) -> Any:
        """Return such a model's rows as an ordinary batch, given a θ that holds its ``limits``."""
        if self.template.integer.any() or not self.has_linear_costs(False):
            return plan_batch(rows, limits)
        return linear_batch(rows, self._plain or Convex(*self._feasible_set), limits)

    def bind_rows(self, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any]) -> Any:
        """Return the rows: as an ordinary batch, if the model is one of linear costs."""
        assert self.shape is not None
        Y = None if Y is None else read_decisions(Y, self.shape)
        context, n = read_context(self.given, U, row, None if Y is None else len(Y))
        rows = ModelRows(self, context, n, Y, sample_weight)
        if self._plain is not None and (Y is None or not np.isnan(Y).any()):
            return linear_batch(rows, self._plain)
        return rows

    def maximize(self, scores: FloatArray) -> NoReturn:
        raise UnsupportedError("a CVXPY model has its own objective: use Convex for a region alone")

    def describe(self) -> dict[str, Any]:
        return {"kind": "cvxpy_model"}


def _check(problem: Any, observe: Any, learn: list[Any]) -> None:
    """Say why a model cannot be learned, and what to write instead."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem must be a cvxpy.Problem, got {problem!r:.200}")
    if not isinstance(observe, cp.Expression) or not observe.variables() or not observe.is_affine():
        raise InputError(
            f"observe must be a variable or an affine expression, such as cp.hstack([x, y]), got {observe}"
        )
    if strangers := [leaf for leaf in observe.variables() if leaf.id not in {own.id for own in problem.variables()}]:
        raise InputError(f"observe holds the variable {strangers[0].name()}, which the problem does not")
    leaves = {leaf.id: leaf for leaf in (*problem.parameters(), *observe.parameters())}
    if not learn:
        raise InputError("learn must list at least one cp.Parameter")
    for leaf in learn:
        if not isinstance(leaf, cp.Parameter):
            raise InputError(f"learn must list cp.Parameter objects, got {leaf!r:.200}")
        if leaf.id not in leaves:
            raise InputError(f"learn lists {leaf.name()}, which the problem does not hold")
        if leaf.name() == f"param{leaf.id}":
            raise InputError("each parameter in learn needs a name: write cp.Parameter(name=...)")
        if leaf.attributes["integer"] or leaf.attributes["boolean"]:
            raise UnsupportedError(f"{leaf.name()} is an integer, which cannot be learned: leave that attribute out")
    for names in ([leaf.name() for leaf in leaves.values()], [leaf.name() for leaf in learn]):
        if len(set(names)) < len(names):
            raise InputError(f"two parameters are named {max(names, key=names.count)!r}")
    refuse_unknown(observe)
    parts = {"the objective": problem.objective} | {f"constraint {k}": one for k, one in enumerate(problem.constraints)}
    for name, part in parts.items():
        refuse_unknown(part)
        if not part.is_dcp():
            unsigned = [leaf.name() for leaf in part.parameters() if not (leaf.is_nonneg() or leaf.is_psd())]
            advice = f". If {' or '.join(unsigned)} weighs a curved term, declare it nonneg=True, or PSD=True"
            raise InputError(f"{name} is not convex by CVXPY's rules: {part!s:.200}{advice * bool(unsigned)}")


def _declared(leaf: Any) -> Unknown:
    marks = leaf.attributes
    with warnings.catch_warnings(action="ignore"):  # CVXPY would have a sparse one read as value_sparse.
        value = leaf.value
    low, high = np.full(leaf.shape, -np.inf), np.full(leaf.shape, np.inf)
    if marks["bounds"] is not None:
        low, high = low.clip(leaf.bounds[0]), high.clip(None, leaf.bounds[1])
    low, high = low.clip(0 if leaf.is_nonneg() else -np.inf), high.clip(None, 0 if leaf.is_nonpos() else np.inf)
    low, high = (np.where(structural_zeros(leaf), 0.0, side) for side in (low, high))
    value = np.nan if value is None else value.toarray() if sparse.issparse(value) else value
    definite = int(marks["PSD"]) - int(marks["NSD"])
    guess = np.array(np.broadcast_to(value, leaf.shape), float)
    return Unknown(leaf.name(), leaf.shape, guess, low, high, bool(definite or marks["symmetric"]), definite)
