"""A problem bound to checked rows."""

import math
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse

from fyinv._core.regularizers import Regularizer, SquaredNorm
from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    Index,
    IntArray,
    Shape,
    as_floats,
    as_sparse,
    dense,
    row_slices,
    shallow_copy,
    stack_rows,
    surely_finite,
    with_gaps,
)
from fyinv.costs import Cost
from fyinv.errors import InputError
from fyinv.regions.base import Region

_STATE = ("sign", "quadratic", "cost", "region", "shape", "d", "n", "weights", "Y", "labels")


class Problem(Protocol):
    """What a batch needs of a forward problem."""

    region: Region
    cost: Cost
    quadratic: float

    @property
    def sign(self) -> float:
        """What turns a cost into a score."""


class Batch:
    """A problem bound to checked rows, seen as max h·x − q‖x‖² with scores h that are affine in a flat θ.

    ``Y`` has shape (n, d), and is sparse exactly when the region is. ``weights`` is None when all are 1.
    ``check`` lets the region refuse impossible decisions, and ``scan`` looks for NaN in U and Y. With ``gaps``,
    a NaN in Y is an entry that was not recorded.
    """

    #: The columns of U and of Y, where they have names.
    labels: tuple[list[str] | None, list[str] | None] = (None, None)
    #: What noise adds to each row's costs, shape (n, d).
    errors: FloatArray | None = None

    def __init__(
        self,
        problem: Problem,
        U: Any,
        Y: Any,
        sample_weight: Any,
        row: dict[str, Any],
        *,
        theta: FloatArray | None = None,
        shape: Shape | None = None,
        check: bool = True,
        scan: bool = True,
        gaps: bool = False,
    ) -> None:
        self.sign = problem.sign
        self.quadratic = problem.quadratic
        contexts = _with_rows("U", as_floats("U", U, scan=scan))
        if Y is not None:
            if sparse.issparse(Y):
                Y = as_sparse("Y", Y)
            else:
                Y = with_gaps("Y", Y) if gaps and not problem.region.sparse else as_floats("Y", Y, scan=scan)
            Y = _with_rows("Y", Y)
            if Y.ndim < 2:
                raise InputError(f"Y must have shape (n, d), one decision vector per row, got {Y.shape}")
            shape = Y.shape[1:]
        self.cost = problem.cost.bind(contexts, shape or problem.region.shape, theta)
        self.shape, self.d = shape or self.cost.shape, self.cost.d
        if self.cost.shared:
            counted = problem.region.count_rows(row) if Y is None else Y.shape[0]
            self.n = 1 if counted is None else counted
            if self.n == 0:
                raise InputError("the per-row keywords have no rows")
        else:
            self.n = len(contexts)
        if math.prod(self.shape) != self.d or (Y is not None and Y.shape[0] != self.n):
            found = f"the model's decisions have shape {shape}" if Y is None else f"Y has shape {Y.shape}"
            raise InputError(f"U has shape {contexts.shape}, for {self.n} rows of {self.d} entries, but {found}")
        self.region = problem.region.bind(self.n, max(self.shape, self.cost.shape, key=len), **row)
        self.weights = checked_weights(sample_weight, self.n)
        self.Y: Decisions = None
        if Y is not None:
            flat = Y.reshape((self.n, self.d))
            self.Y = sparse.csr_array(flat) if self.region.sparse else dense(flat)
            if check:
                self.region.check_decisions(self.Y)

    def state(self) -> dict[str, Any]:
        """Return the rows as plain values, with their region and cost."""
        return {name: getattr(self, name) for name in _STATE}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        """Undo ``state``."""
        batch = object.__new__(cls)
        vars(batch).update(state)
        return batch

    @property
    def n_features(self) -> int:
        """The length of U's last axis."""
        return int(self.cost.U.shape[-1])

    @property
    def has_gaps(self) -> bool:
        """Whether some entry of Y was not recorded."""
        return isinstance(self.Y, np.ndarray) and not surely_finite(self.Y) and bool(np.isnan(self.Y).any())

    @property
    def row_weights(self) -> FloatArray:
        """Each row's weight, which is 1 if none were given."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def total_weight(self) -> float:
        """The number of rows, each counted as often as its weight says."""
        return float(self.n if self.weights is None else self.weights.sum())

    @cached_property
    def scaling(self) -> Any:
        """The map from θ to the coefficients of the standardised features."""
        return self.cost.scaling(self.weights)

    def flatten(self, theta: FloatArray) -> FloatArray:
        """Check θ's shape and return it flat."""
        expected = self.cost.theta_shape
        if theta.size != self.cost.size or theta.shape[-1:] not in (expected[-1:], (self.d,)):
            raise InputError(f"theta must have shape {expected} to match U, got {theta.shape}")
        return theta.ravel()

    def take(self, index: Index) -> Self:
        """Return some of the rows."""
        part = self.reweighted(None if self.weights is None else self.weights[index])
        vars(part).pop("scaling", None)
        part.region, part.cost = self.region.take(index), self.cost.take(index)
        part.n, part.Y = part.region.n, None if self.Y is None else self.Y[index]
        part.errors = None if self.errors is None else self.errors[index]
        return part

    def with_errors(self, errors: FloatArray) -> Self:
        """Return the same rows with ``errors`` added to their costs."""
        other = shallow_copy(self)
        other.errors = errors
        return other

    def reweighted(self, weights: FloatArray | None) -> Self:
        """Return the same rows, standardised as they were, with other weights."""
        other = shallow_copy(self)
        other.weights = weights
        return other

    def chunks(self, keeps_sparse: bool = True) -> list[Self]:
        """Split the rows so that no dense temporary is large; ``keeps_sparse`` if the solve adds none itself."""
        light = keeps_sparse and self.region.sparse and self.cost.shared and self.errors is None
        pieces = row_slices(self.n, 1 if light else self.d)
        return [self] if len(pieces) == 1 else [self.take(rows) for rows in pieces]

    def scores(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        """Return ``factor`` times h, shape (n, d), or (1, d) if the rows share it."""
        scores = self.cost.costs(theta, self.sign * factor)
        return scores if self.errors is None else scores + self.sign * factor * self.errors

    def push(self, direction: FloatArray) -> FloatArray:
        """Return the change of h along ``direction`` in θ, shape (n or 1, d)."""
        return self.cost.linear(self.sign * direction)

    def pull(self, rows: Decisions) -> FloatArray:
        """Return Σᵢ (∂hᵢ/∂θ)ᵀ rowsᵢ."""
        return self.sign * self.cost.transpose(rows)

    def pull_each(self, vectors: Decisions, owners: IntArray | None = None) -> Decisions:
        """Return the terms of ``pull``, one row for each vector."""
        return self.sign * self.cost.transpose_each(vectors, owners)

    def raise_scores(self, amounts: FloatArray) -> FloatArray:
        """Return the change of θ's intercepts, one for each entry of the decision, that adds these to the scores."""
        phi = np.zeros(self.cost.size)
        phi[self.scaling.intercepts] = self.sign * self.scaling.intercept_sign * amounts
        return self.scaling.restore(phi)

    def decide(self, theta: FloatArray, regularizer: Regularizer | None = None) -> Decisions:
        """Return the decisions, shape (n, d): exact ones, unless a regulariser is given."""
        regularizer = regularizer or SquaredNorm(0.0, self.quadratic)
        parts = []
        for chunk in self.chunks(regularizer.keeps_sparse):
            x = regularizer.solve(chunk.region, chunk.scores(theta, 1 / regularizer.scale)).x
            parts.append(sparse.csr_array(x) if self.region.sparse else x)
        return parts[0] if len(parts) == 1 else stack_rows(parts)

    def shaped(self, decisions: Decisions) -> Decisions:
        """Return flat decisions in the user's shape."""
        return decisions if self.region.sparse else decisions.reshape(self.n, *self.shape)


def required(name: str, value: Any) -> Any:
    """Return ``value``, which must not be None."""
    if value is None:
        raise InputError(f"{name} must be given, not None")
    return value


def _with_rows(name: str, values: Any) -> Any:
    if 0 in values.shape:
        raise InputError(f"{name} has no {'rows' if values.shape[0] == 0 else 'columns'}: its shape is {values.shape}")
    return values


def checked_weights(sample_weight: Any, n: int) -> FloatArray | None:
    """Return the rows' weights, or None if none are given."""
    if sample_weight is None:
        return None
    weights = as_floats("sample_weight", sample_weight)
    if weights.shape != (n,):
        raise InputError(f"sample_weight must have shape ({n},), got {weights.shape}")
    if (weights < 0).any():
        row = int((weights < 0).argmax())
        raise InputError(f"sample_weight is negative in row {row}", row)
    if not weights.any():
        raise InputError("sample_weight is zero in every row")
    return weights
