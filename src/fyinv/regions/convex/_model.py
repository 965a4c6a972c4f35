"""Compiling CVXPY constraints into the conic data that Clarabel takes."""

import warnings
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, dense
from fyinv.errors import FyinvError, InfeasibleError, InputError, UnsupportedError
from fyinv.regions._linear.highs import EMPTY
from fyinv.regions._row_programs import BUILDING
from fyinv.regions.convex._layout import Layout
from fyinv.regions.convex._program import ConicProgram
from fyinv.regions.convex.copies import fresh_copy
from fyinv.regions.convex.parts import marks_of, parts_of, settings_of


def checked_copy(x: Any, constraints: Any) -> tuple[Any, list[Any]]:
    """Return a private copy of a variable and its constraints, or say why they cannot be served."""
    if not isinstance(x, cp.Expression) or not x.variables() or not x.is_affine() or x.parameters():
        raise InputError(f"x must be a CVXPY Variable, or an affine expression without parameters, got {x!r}")
    constraints = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    for number, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.constraints.constraint.Constraint):
            raise InputError(f"constraint {number} must be a CVXPY constraint, got {constraint!r}")
        if not constraint.is_dcp():
            raise InputError(f"constraint {number} is not convex by CVXPY's rules: {constraint!s:.200}")
        if isinstance(constraint, cp.FiniteSet):
            raise UnsupportedError(f"constraint {number} is a FiniteSet, which is not convex: use MixedInteger")
        for part in parts_of(constraint):
            if part.args and settings_of(part) and not part.variables():  # CVXPY drops such a limit, or fails.
                raise UnsupportedError(f"constraint {number} computes {part!s:.100}: give that as one parameter")
    whole = _whole(x, constraints)
    if whole.is_mixed_integer():
        raise UnsupportedError("Convex needs continuous variables: use MixedInteger or Oracle")
    if x.is_complex() or any(variable.is_complex() for variable in whole.variables()):
        raise UnsupportedError("Convex needs real variables")
    return fresh_copy((x, constraints))


def _whole(x: Any, constraints: list[Any]) -> cp.Problem:
    return cp.Problem(cp.Minimize(0), [x == 0, *constraints])


class ConicModel:
    """A variable and its constraints, compiled on first use."""

    def __init__(self, x: Any, constraints: list[Any]) -> None:
        parameters = [leaf for leaf in _whole(x, constraints).parameters() if not isinstance(leaf, cp.CallbackParam)]
        self.shape = x.shape or (1,)
        #: The value of each parameter, NaN where it has none.
        self.stored = {
            leaf.name(): np.full(leaf.shape, np.nan) if leaf.value is None else _array(leaf.value)
            for leaf in parameters
        }
        if len(self.stored) < len(parameters):
            names = [leaf.name() for leaf in parameters]
            raise InputError(f"two parameters are named {max(names, key=names.count)!r}")
        self._source = x, constraints, parameters
        self._compiled: tuple[cp.Problem, list[cp.Parameter], cp.Variable] | None = None
        self._layout: Layout | None = None
        self._probed, self._limit_map = False, None

    @property
    def layout(self) -> Layout:
        """The latest program's layout, whose cones are the same for all values of the parameters."""
        if self._layout is None:
            placeholders = {
                name: _array(leaf.project(np.ones(leaf.shape))) if np.isnan(own).any() else own
                for (name, own), leaf in zip(self.stored.items(), self._source[2], strict=True)
            }
            with BUILDING:
                return self.program(placeholders).layout
        return self._layout

    def program(self, values: dict[str, FloatArray]) -> ConicProgram:
        """Return the program for these values of the parameters."""
        if self._compiled is None:
            # A copy takes fresh identifiers: unpickled ones could clash with those that CVXPY hands out next.
            x, constraints, parameters = fresh_copy(self._source)
            # The rows that hold the marker are no constraints: they show how x follows from the solver's variables.
            marker = cp.Variable(x.size)
            stated = [cp.vec(x, order="C") == marker, *map(_without_squares, constraints)]
            self._compiled = cp.Problem(cp.Minimize(0), stated), parameters, marker
        problem, parameters, marker = self._compiled
        for leaf, (name, value) in zip(parameters, values.items(), strict=True):
            try:
                leaf.value = value
            except ValueError as error:
                raise InputError(f"{name} does not suit its parameter: {error}") from None
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                data = problem.get_problem_data(cp.CLARABEL)[0]
        except (ValueError, NotImplementedError, cp.SolverError, cp.error.DCPError) as error:
            raise InputError(
                f"CVXPY cannot compile the constraints: {str(error) or 'it lacks one of their atoms'}"
            ) from error
        if data["param_prob"].is_mixed_integer():
            raise UnsupportedError("CVXPY states these constraints with integer variables: use MixedInteger")
        (matrix, limits, order), d = _decision_first(data, marker), marker.size
        if np.isnan(limits).any() or not np.isfinite(matrix.data).all():
            raise InputError("these parameters make a coefficient infinite or a bound undefined")
        if self._layout is None or not self._layout.matches(matrix):
            self._layout = Layout(matrix, -limits[:d], data["dims"])
        if _is_empty(self._layout, limits[None, d:]):
            raise InfeasibleError(EMPTY)
        if not self._probed:
            self._probed, self._limit_map = True, _limit_map(data, problem, parameters, order[d:])
        return ConicProgram(self._layout, limits[d:])

    def programs(self, tables: dict[str, FloatArray]) -> list[ConicProgram] | None:
        """Return every row's program from one product, if the parameters only move limits and all rows are sound."""
        with BUILDING:
            try:
                layout = self.layout
            except FyinvError:
                return None
        if self._limit_map is None:
            return None
        n, columns = max(map(len, tables.values())), []
        for leaf, table in zip(self._source[2], tables.values(), strict=True):
            if (leaf.is_nonneg() and (table < 0).any()) or (leaf.is_nonpos() and (table > 0).any()):
                return None
            columns.append(np.broadcast_to(table.reshape(len(table), -1, order="F"), (n, leaf.size)))
        limits = np.ascontiguousarray((self._limit_map @ np.hstack([*columns, np.ones((n, 1))]).T).T)
        if np.isnan(limits).any() or _is_empty(layout, limits):
            return None
        return [ConicProgram(layout, own) for own in (limits[:1] if (limits == limits[0]).all() else limits)]


def _is_empty(layout: Layout, limits: FloatArray) -> bool:
    return bool(np.isinf(limits[:, : layout.equalities]).any() or (limits == -np.inf).any())


def _limit_map(data: dict[str, Any], problem: cp.Problem, parameters: list[Any], rows: Any) -> Any:
    """Return the matrix from the parameters, and a 1, to these ``rows`` of b. None if more than b depends on them."""
    compiled, (height, width) = data["param_prob"], data["A"].shape
    plain = all(mark in ("nonneg", "nonpos") for leaf in parameters for mark in marks_of(leaf))
    own = {leaf.id for leaf in parameters}
    if not (plain and own == {leaf.id for leaf in compiled.parameters} and problem.is_dpp()):
        return None
    tensor, constant = sparse.coo_array(compiled.A), compiled.total_param_size
    in_limits = tensor.row >= height * width
    if tensor.data[~in_limits & (tensor.col != constant)].any():
        return None
    places = tensor.row[in_limits] - height * width, tensor.col[in_limits]
    matrix = sparse.csr_array((tensor.data[in_limits], places), (height, constant + 1))
    matrix.eliminate_zeros()
    columns = [compiled.param_id_to_col[leaf.id] + np.arange(leaf.size) for leaf in parameters]
    return matrix[rows][:, np.concatenate([*columns, [constant]])]


def _decision_first(data: dict[str, Any], marker: cp.Variable) -> tuple[sparse.csr_array, FloatArray, Any]:
    """Return A and b with the marker's rows on top and without its columns, and the new order of the rows."""
    matrix, start = sparse.csc_array(data["A"]), data["param_prob"].var_id_to_col[marker.id]
    (height, width), d, starts = matrix.shape, marker.size, matrix.indptr
    marked = slice(starts[start], starts[start] + d)
    order = np.append(matrix.indices[marked], np.delete(np.arange(height), matrix.indices[marked]))
    rows = np.argsort(order)[np.delete(matrix.indices, marked)]
    starts = np.append(starts[:start], starts[start + d :] - d)
    kept = sparse.csc_array((np.delete(matrix.data, marked), rows, starts), (height, width - d))
    return kept.tocsr(), data["b"][order], order


def _without_squares(constraint: Any) -> Any:
    """Return ‖e‖² ≤ c as ‖e‖ ≤ √c: CVXPY's form of the square defeats the solver when c is far from 1."""
    if isinstance(constraint, cp.constraints.Inequality) and isinstance(constraint.args[0], cp.quad_over_lin):
        (terms, divisor), limit = constraint.args[0].args, constraint.args[1]
        product = divisor * limit
        if constraint.size == 1 and terms.is_affine() and product.is_constant() and product.is_nonneg():
            return cp.norm(cp.vec(terms, order="C")) <= cp.sqrt(product)
    return constraint


def _array(value: Any) -> FloatArray:
    return np.array(dense(value) if sparse.issparse(value) else value, dtype=np.float64)
