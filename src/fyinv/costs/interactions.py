"""Costs as a weighted sum of each entry's features, with weights that depend on the row's context."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, Shape, as_floats
from fyinv.costs._weighted import Weighted
from fyinv.costs.scaling import column_moments
from fyinv.errors import InputError


class Interactions(Weighted):
    """c = F θ u: each entry has fixed features, whose weights depend linearly on the row's context.

    θ has shape (p, m) and ``U`` has shape (n, m). It equals ``Features`` on every product of a feature and a context,
    but stores no such table for each row, so it suits large networks.

    Parameters
    ----------
    F : array or data frame of shape (d, p)
        The features of the decision's entries, the same in every row. A data frame's columns name them.
    intercepts : bool
        Add an effect of its own for each entry, as in ``Features``. θ is then flat, of shape (p m + d,).

    Examples
    --------
    Two roads, described by minutes and a toll. ``U`` holds a 1 and whether it is the rush hour, when a minute
    weighs double.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Interactions
    >>> from fyinv.regions import Simplex
    >>> problem = ForwardProblem(Simplex(), Interactions([[10, 3], [20, 0]]))
    >>> problem.solve([[1, 1], [4, 0]], [[1, 0], [1, 1]]).tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """

    def __init__(self, F: ArrayLike, intercepts: bool = False) -> None:
        super().__init__(intercepts)
        self.F = np.array(as_floats("F", F))
        if self.F.ndim != 2 or not self.F.size:
            raise InputError(f"F must have shape (d, p), a row of features for each entry, got {self.F.shape}")
        columns = list(getattr(F, "columns", []))
        self._features = columns if columns and all(isinstance(name, str) for name in columns) else None

    def _layout(self, U: FloatArray, shape: Shape | None, theta: Any) -> tuple[FloatArray, Shape, Shape]:
        if U.ndim != 2:
            raise InputError(f"U must have shape (n, m) for Interactions, got {U.shape}")
        if shape is not None and math.prod(shape) != len(self.F):
            raise InputError(f"F has {len(self.F)} rows, but a decision has {math.prod(shape)} entries")
        return U, shape or (len(self.F),), (self.F.shape[1], U.shape[1])

    def _linear(self, weights: FloatArray) -> FloatArray:
        return (self.U @ weights.reshape(self.F.shape[1], -1).T) @ self.F.T

    def _transpose(self, rows: Decisions) -> FloatArray:
        return ((rows @ self.F).T @ self.U).ravel()

    def _transpose_each(self, vectors: Decisions, owners: IntArray | None) -> FloatArray:
        products = (vectors @ self.F)[:, :, None] * self._owned(owners)[:, None, :]
        return products.reshape(-1, self.size - self.effects)

    def _gram(self, diagonal: FloatArray) -> FloatArray:
        F, U = self.F, self.U
        blocks = [np.einsum("nq,nj,nk->jqk", (diagonal * feature) @ F, U, U) for feature in F.T]
        return np.reshape(blocks, (self.size - self.effects, -1))

    def _scales(self, weights: FloatArray | None) -> FloatArray:
        (mean, spread), (level, swing) = column_moments(self.F, None), column_moments(self.U, weights)
        deviation = np.hypot(np.outer(spread, np.hypot(level, swing)), np.outer(mean, swing))
        return np.where(deviation > 0, deviation, np.abs(np.outer(mean, level))).ravel()

    def _weight_count(self, columns: int) -> int:
        return self.F.shape[1] * columns

    def _names(self, shape: Shape, context: Sequence[str] | None) -> list[str]:
        features = self._features or [f"F[{j}]" for j in range(self.F.shape[1])]
        context = context or [f"u[{k}]" for k in range(math.prod(shape) // len(features))]
        return [f"{feature}: {column}" for feature in features for column in context]

    def by_context(self, decision: FloatArray) -> tuple[list[sparse.csr_array], FloatArray] | None:
        """Split the flat weights among the distinct rows of the bound U, or return None if those share any.

        For each such context, this gives the matrix that takes the weights to the part that acts in it alone, and the
        row that takes them to the cost of ``decision``, shape (d,), in it.
        """
        contexts = np.unique(self.U, axis=0)
        if not 1 < len(contexts) <= contexts.shape[1] or np.linalg.matrix_rank(contexts) < len(contexts):
            return None
        each, pairs = sparse.eye_array(self.F.shape[1]), zip(np.linalg.pinv(contexts).T, contexts, strict=True)
        parts = [sparse.kron(each, np.outer(*pair), format="csr") for pair in pairs]
        return parts, np.asarray(np.kron(decision @ self.F, contexts))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"F": self.F.tolist()}

    def __repr__(self) -> str:
        return f"Interactions(F of shape {self.F.shape}{', intercepts=True' * self.intercepts})"
