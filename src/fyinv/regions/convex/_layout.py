"""The matrices and cones of a convex set, which rows share."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.regions._linear.units import blocks
from fyinv.regions.convex._active_set import DensePolyhedron

#: Up to this many variables and constraints together, dense algebra is the quicker.
_DENSE_SIZE = 400


class Layout:
    """All of the set {x = M v + ``offset``: b − A v lies in the cones} but b, which rows seldom share.

    ``stacked`` is M above A. The cones are equalities, then inequalities, then second-order and other cones.
    """

    def __init__(self, stacked: sparse.csr_array, offset: FloatArray, dims: Any) -> None:
        self._stacked, self.offset, self.dims = stacked, offset, dims
        self.decision, matrix = stacked[: len(offset)], stacked[len(offset) :]
        matrix.eliminate_zeros()
        self.decision.eliminate_zeros()
        self.equalities, self.linear = dims.zero - len(offset), dims.zero + dims.nonneg - len(offset)
        self.polyhedral = self.linear == matrix.shape[0]
        ends = self.linear + np.cumsum([0, *dims.soc])
        self.second_order = [slice(start, stop) for start, stop in pairwise(ends.tolist())]
        #: The length of each row of the user's A; here the linear rows have length 1.
        self.lengths = np.sqrt(matrix.power(2) @ np.ones(matrix.shape[1]))
        self.lengths[self.linear :] = 1.0
        self.lengths[self.lengths == 0] = 1.0
        self.unscaled, self.matrix = matrix, sparse.csr_array(sparse.diags_array(1 / self.lengths) @ matrix)
        self.small = sum(matrix.shape) <= _DENSE_SIZE
        #: Whether ``Face`` knows these cones.
        self.polishable = self.polyhedral or (self.small and ends[-1] == matrix.shape[0])
        #: Whether the solver's variables are the entries of x, in some order.
        self.direct = (
            self.decision.shape == (self.decision.nnz,) * 2
            and (self.decision.data == 1).all()
            and len(set(self.decision.indices)) == len(offset)
            and not offset.any()
        )

    def matches(self, stacked: sparse.csr_array) -> bool:
        """Say whether this layout has the same matrices."""
        parts = ("shape", "data", "indices", "indptr")
        return all(np.array_equal(getattr(stacked, part), getattr(self._stacked, part)) for part in parts)

    @cached_property
    def operators(self) -> tuple[Any, Any, Any]:
        """M, MᵀM and A, dense if they are small."""
        parts = self.decision, sparse.csr_array(self.decision.T @ self.decision), self.matrix
        return tuple(part.toarray() for part in parts) if self.small else parts

    @cached_property
    def polyhedron(self) -> DensePolyhedron | None:
        """The set in x − ``offset``, if it is small and linear, and its variables are multiples of x's entries."""
        decision = self.decision
        square = decision.shape == (decision.nnz,) * 2 and len(set(decision.indices)) == decision.nnz
        if not (self.small and self.polyhedral and square and np.diff(decision.indptr).all()):
            return None
        return DensePolyhedron(self.unscaled.toarray()[:, decision.indices] / decision.data, self.equalities)

    @cached_property
    def columnwise(self) -> tuple[Any, Any]:
        """The upper triangle of MᵀM, and A, as Clarabel takes them."""
        return sparse.triu(self.decision.T @ self.decision, format="csc"), self.matrix.tocsc()

    @cached_property
    def groups(self) -> IntArray:
        """A number for each row of A, which the rows of one cone share."""
        dims = self.dims
        triangles = [side * (side + 1) // 2 for side in dims.psd]
        sizes = [*[1] * self.linear, *dims.soc, *triangles, *[3] * (dims.exp + len(dims.p3d))]
        return np.arange(len(sizes) + 1).repeat([*sizes, len(self.lengths) - sum(sizes)])

    @cached_property
    def parts(self) -> tuple[IntArray, IntArray]:
        """The independent part of the model that each row of A, and each variable, belongs to."""
        return blocks(self.unscaled, self.groups)

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        """The absolute values of the user's A."""
        return abs(self.unscaled)

    @cached_property
    def frames(self) -> dict[bytes, Any]:
        """This layout in other units, for the rows to share."""
        return {}

    def cones(self) -> list[Any]:
        """Return Clarabel's description of the cones."""
        return [clarabel.ZeroConeT(self.equalities), *dims_to_solver_cones(self.dims)[1:]]
