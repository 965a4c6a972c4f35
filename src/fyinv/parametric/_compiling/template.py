"""What the rows of a model share: the pattern of its conic program, and the linear map from inputs to numbers."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from fyinv._support.arrays import IntArray
from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric._compiling.cones import Cones
from fyinv.parametric._compiling.inputs import Formula
from fyinv.parametric._compiling.rewrite import Rewriting
from fyinv.parametric.parameters import Parameters


class Template:
    """min ½ vᵀP v + q·v with b − A v in the ``cones``, where v[``observed``] is what the user sees.

    A row's numbers are P's, q, A's and b side by side: the ``tensor`` times its inputs, which end with a 1.
    """

    def __init__(self, rewriting: Rewriting, parameters: Parameters) -> None:
        compiled, dims = _compiled(rewriting)
        self.formulas = [Formula(entry, parameters) for entry in rewriting.inputs]
        width, self._dims = compiled.x.size, dims
        self.width, self.height = width, height = width, compiled.A.shape[0] // (width + 1)
        self.links = sum(link.size for link in rewriting.links)

        def columns(variable: Any) -> IntArray:
            return compiled.var_id_to_col[variable.id] + np.arange(variable.size)

        self.observed, self.integer = columns(rewriting.marker), np.zeros(width, bool)
        for variable in rewriting.integers.values():
            self.integer[columns(variable)] = True

        self.starts = np.cumsum([0, *(entry.parameter.size for entry in rewriting.inputs)])
        start_of = {entry.parameter.id: start for entry, start in zip(rewriting.inputs, self.starts, strict=False)}
        count = self.starts[-1] + 1
        order = np.full(compiled.total_param_size + 1, count - 1)
        for leaf in compiled.parameters:
            first = compiled.param_id_to_col[leaf.id]
            order[first : first + leaf.size] = start_of[leaf.id] + np.arange(leaf.size)

        def triplets(tensor: Any) -> Any:
            found = sparse.coo_array(tensor)
            kept = found.data != 0
            return found.row[kept].astype(np.int64), order[found.col[kept]], found.data[kept]

        # The observed entries always have a place on P's diagonal, for the pull towards an observation.
        diagonal = self.observed * (width + 1)
        squares = [(diagonal, 0 * diagonal, 0.0 * diagonal)]
        if compiled.P is not None:
            squares.append(triplets(compiled.P))
        for vector, matrix in rewriting.forms:
            places = np.add.outer(columns(vector) * width, columns(vector)).ravel()
            squares.append((places, start_of[matrix.id] + np.arange(matrix.size), np.full(matrix.size, 2.0)))
        places, inputs, values = map(np.concatenate, zip(*squares, strict=True))
        pattern, places = np.unique(places, return_inverse=True)
        self.square_columns, self.square_rows = np.divmod(pattern, width)
        self.diagonal = np.searchsorted(pattern, diagonal)
        square = sparse.csr_array((values, (places, inputs)), (len(pattern), count))
        square.eliminate_zeros()

        places, inputs, values = triplets(compiled.q)
        linear = sparse.csr_array((values, (places, inputs)), (width + 1, count))[:width]
        places, inputs, values = triplets(compiled.A)
        terms, which = np.unique(places // height * count + inputs, return_inverse=True)
        stated = sparse.csr_array((values, (places % height, which)), (height, len(terms)))
        self.cones = Cones(dims, lambda first: abs(stated[first] * stated[first + 1]).sum(axis=1) > 0)
        stated = _sides_apart(stated, self.cones.rotated)
        column, inputs = np.divmod(terms[stated.col], count)
        places, mates = column * height + stated.row, column * height + self.cones.partners[stated.row]
        pattern = np.unique(np.concatenate([places, mates, height * width + np.arange(height)]))
        both = sparse.csr_array((stated.data, (np.searchsorted(pattern, places), inputs)), (len(pattern), count))
        mates = np.searchsorted(pattern, pattern - pattern % height + self.cones.partners[pattern % height])
        self.columns, self.rows = np.divmod(pattern[:-height], height)

        parts = [square, linear, -both[:-height], both[-height:]]
        self.tensor = sparse.csr_array(sparse.vstack(parts))
        ends = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.square, self.linear, self.matrix, self.limits = map(slice, ends, ends[1:])
        #: For each number, the one in the same column of its row's partner.
        self.partners = np.append(np.arange(self.matrix.start), self.matrix.start + mates)
        self.is_linear = square.nnz == 0 and self.cones.polyhedral
        costly = np.setdiff1d(np.flatnonzero(np.diff(linear.indptr)), self.observed)
        #: The variables in another order: the observed ones, then the others that have a cost, then the rest.
        self.order = np.concatenate([self.observed, costly, np.setdiff1d(range(width), [*self.observed, *costly])])
        self.telling = len(self.observed) + len(costly)
        self.has_squares = square.nnz > 0

        depends = sparse.lil_array((count, len(parameters.own)))
        for formula, start, stop in zip(self.formulas, self.starts, self.starts[1:], strict=False):
            depends[np.ix_(np.arange(start, stop), formula.entries)] = 1.0
        moved = sparse.csr_array(abs(self.tensor) @ depends.tocsr())
        #: The numbers that depend on θ, with their partners, and the own entries of θ that appear in a constraint.
        self.moving = np.flatnonzero(np.diff(moved.indptr) + np.diff(moved.indptr)[self.partners])
        self.in_constraints = moved[self.matrix.start :].sum(axis=0) > 0
        self.in_coefficients = moved[self.matrix].sum(axis=0) > 0

    def solver_cones(self) -> list[Any]:
        """Return Clarabel's description of the cones."""
        return dims_to_solver_cones(self._dims)


def _sides_apart(rows: sparse.csr_array, first: IntArray) -> sparse.coo_array:
    """Return the rows with a and b in place of a + b and a − b, from each ``first`` one on."""
    own = np.ones(rows.shape[0])
    own[first], own[first + 1] = 0.5, -0.5
    crossed = sparse.csr_array((np.full(len(first), 0.5), (first, first + 1)), (len(own),) * 2)
    found = sparse.coo_array((sparse.diags_array(own) + crossed + crossed.T) @ rows)
    found.eliminate_zeros()
    return found


def _compiled(rewriting: Rewriting) -> tuple[Any, Any]:
    for entry in rewriting.inputs:
        entry.parameter.value = entry.parameter.project(np.ones(entry.parameter.shape))
    try:
        with warnings.catch_warnings(action="ignore"):
            data = rewriting.problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)[0]
    except (ValueError, cp.SolverError, cp.error.DCPError, cp.error.DPPError) as error:
        raise InputError(f"CVXPY cannot compile the model: {error}") from error
    dims = data["dims"]
    if data["param_prob"].is_mixed_integer():
        raise UnsupportedError("CVXPY states a constraint, such as FiniteSet, with integers: write boolean variables")
    if dims.psd or getattr(dims, "pnd", None):
        raise UnsupportedError(
            "semidefinite constraints and power cones of many entries cannot be learned through: use norms and "
            "powers, or the region Convex if only linear costs are unknown"
        )
    return data["param_prob"], dims
