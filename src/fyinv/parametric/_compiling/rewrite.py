"""Restating a CVXPY model so that its conic data are linear in a list of inputs, and it is compiled only once.

CVXPY's own rules for that (DPP) forbid much that people write, such as ``discharge / efficiency`` or
``aversion * quad_form(x, covariance)``. So each part without variables becomes an input, which NumPy evaluates.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.quad_form import QuadForm

from fyinv.errors import UnsupportedError


class Input(NamedTuple):
    """A parameter of the restated model, and the expression that gives it, or whose square root does."""

    parameter: Any
    expression: Any
    root: bool = False


class Rewriting:
    """The objective, to be minimised, the constraints and the observed entries, restated."""

    def __init__(self, objective: Any, constraints: list[Any], observe: Any) -> None:
        self.inputs: list[Input] = []
        #: Terms tᵀ S t of the objective, as t and S. They are kept from CVXPY, which would factorise S.
        self.forms: list[tuple[Any, Any]] = []
        #: Equalities that only define a variable of ours, and other constraints of ours.
        self.links: list[Any] = []
        self._added: list[Any] = []
        #: The stand-in of each integer variable, by the original's identifier.
        self.integers: dict[int, Any] = {}
        self.marker = self._named(self._walk(cp.vec(observe, order="C")))
        terms = self._terms(objective, cp.Constant(1.0))
        stated = [constraint.copy([self._walk(side) for side in constraint.args]) for constraint in constraints]
        self.problem = cp.Problem(cp.Minimize(sum(terms, cp.Constant(0.0))), [*self.links, *stated, *self._added])
        known = {entry.parameter.id for entry in self.inputs}
        # Those that are no argument of an expression, such as the bounds of a variable.
        self.inputs += [Input(leaf, leaf) for leaf in self.problem.parameters() if leaf.id not in known]
        for part in (self.problem.objective, *self.problem.constraints):
            if not part.is_dcp(dpp=True):
                raise UnsupportedError(
                    f"a parameter in {part!s:.200} cannot be learned or vary by row in that place. Write the part as "
                    "parameters times an expression without any, with a variable of its own for an inner part"
                )

    def _terms(self, part: Any, factor: Any) -> list[Any]:
        """Return the terms of ``factor`` times a scalar ``part``, with each term's parameters in one coefficient."""
        if not part.variables():
            return []
        sides = part.args
        if isinstance(part, AddExpression):
            return [term for side in sides for term in self._terms(side, factor)]
        if isinstance(part, NegExpression):
            return self._terms(sides[0], -factor)
        if isinstance(part, DivExpression):
            return self._terms(sides[0], factor * _reciprocal(cp.sum(sides[1])))
        if isinstance(part, QuadForm) and sides[1].parameters():
            vector = self._named(self._walk(cp.vec(sides[0], order="C")))
            self.forms.append((vector, self._input(factor * sides[1])))
            return []
        product = sides[0] if isinstance(part, Sum) and isinstance(sides[0], cp.multiply) else part
        if isinstance(product, MulExpression):
            for weights, rest in (product.args, product.args[::-1]):
                if not weights.variables() and weights.size == rest.size == 1:
                    return self._terms(rest, factor * cp.sum(weights))
                if not weights.variables() and weights.size == rest.size:
                    weights, rest = cp.vec(weights, order="C"), cp.vec(rest, order="C")
                    return [self._walk((factor * weights) @ rest)]
        return [cp.sum(self._walk(factor * part))]

    def _walk(self, part: Any, scaled: bool = False) -> Any:
        """Return the restated ``part``, which may hold no parameter if one multiplies it, as ``scaled`` says."""
        if isinstance(part, cp.Variable):
            return self._continuous(part)
        if not part.variables():
            if not part.parameters():
                return part
            return self._named(self._input(part)) if scaled else self._input(part)
        if scaled and part.parameters() and part.is_affine():
            return self._named(self._walk(part))
        sides = part.args
        if isinstance(part, DivExpression) and sides[1].parameters():
            return self._walk(cp.multiply(_reciprocal(sides[1]), sides[0]), scaled)
        if isinstance(part, cp.quad_over_lin) and _is_input(sides[1]) and part.size == 1:
            return self._walk(cp.inv_pos(sides[1]) * cp.sum_squares(sides[0]), scaled)
        if isinstance(part, QuadForm) and sides[1].parameters():
            sign = 1.0 if part.is_convex() else -1.0
            rooted = self._input(sign * sides[1], root=True) @ self._walk(sides[0], True)
            return sign * cp.sum_squares(self._named(rooted))
        if isinstance(part, cp.huber) and part.M.parameters() and sides[0].is_affine():
            inner = cp.Variable(part.shape)
            return self._walk(cp.square(inner) + 2 * part.M * cp.abs(sides[0] - inner), scaled)
        if isinstance(part, cp.kron | cp.conv | cp.convolve) and any(map(_is_input, sides)):
            return self._walk(_as_product(part), scaled)
        multiplies = isinstance(part, MulExpression | cp.dotsort) and any(map(_is_input, sides))
        if multiplies and scaled:
            bound, inner = cp.Variable(part.shape, nonneg=part.is_nonneg() and part.is_concave()), self._walk(part)
            self._added.append(inner <= bound if part.is_convex() else inner >= bound)
            return bound
        if multiplies:
            return part.copy([self._walk(side, bool(side.variables())) for side in sides])
        return part.copy([self._walk(side, scaled) for side in sides])

    def _input(self, expression: Any, root: bool = False) -> Any:
        nonneg = expression.is_nonneg() and not root
        parameter = cp.Parameter(expression.shape, nonneg=nonneg, nonpos=expression.is_nonpos() and not nonneg)
        self.inputs.append(Input(parameter, expression, root))
        return parameter

    def _named(self, affine: Any) -> Any:
        variable = cp.Variable(affine.shape)
        self.links.append(variable == affine)
        return variable

    def _continuous(self, variable: Any) -> Any:
        """Return an integer variable without its attributes, so that CVXPY leaves it its own columns."""
        marks = variable.attributes
        if not (marks["integer"] or marks["boolean"]):
            return variable
        if variable.id not in self.integers:
            in_part = any(isinstance(marks[name], Iterable) for name in ("integer", "boolean"))
            if in_part or marks["PSD"] or marks["NSD"]:
                raise UnsupportedError(
                    f"{variable.name()} must be integer in all its entries, or boolean in all, and not semidefinite: "
                    "declare a variable for each kind, and join them with cp.hstack"
                )
            plain = self.integers[variable.id] = cp.Variable(variable.shape)
            self._added += [plain >= 0] * variable.is_nonneg() + [plain <= 0] * variable.is_nonpos()
            self._added += [plain >= 0, plain <= 1] * (marks["boolean"] is True)
            if marks["symmetric"]:
                self._added.append(plain == plain.T)
            if (zeros := structural_zeros(variable)).any():
                self._added.append(plain[zeros] == 0)
            if variable.bounds is not None:
                low, high = (self._walk(cp.Expression.cast_to_const(side)) for side in variable.bounds)
                self._added += [plain >= low, plain <= high]
        return self.integers[variable.id]


def structural_zeros(leaf: Any) -> np.ndarray:
    """Return a mask of the entries that ``diag`` or ``sparsity`` hold at 0."""
    zeros = np.zeros(leaf.shape, bool)
    if leaf.sparse_idx is not None:
        zeros = ~zeros
        zeros[tuple(leaf.sparse_idx)] = False
    return zeros | ~np.eye(len(zeros), dtype=bool) if leaf.attributes["diag"] else zeros


def _as_product(part: Any) -> Any:
    """Return a Kronecker product or a convolution as a plain product, in which CVXPY allows parameters."""
    left, right = part.args
    if isinstance(part, cp.kron):
        rows, columns = np.indices(part.shape)
        (i, k), (j, m) = np.divmod(rows, right.shape[0]), np.divmod(columns, right.shape[1])
        return cp.multiply(left[i, j], right[k, m])
    lags = np.subtract.outer(np.arange(part.size), np.arange(right.size))
    toeplitz = cp.multiply((lags >= 0) & (lags < left.size), cp.vec(left, order="C")[lags % left.size])
    return cp.reshape(toeplitz @ cp.vec(right, order="C"), part.shape, order="C")


def _is_input(part: Any) -> bool:
    return bool(part.parameters()) and not part.variables()


def _reciprocal(divisor: Any) -> Any:
    return cp.Constant(np.ones(divisor.shape)) / divisor
