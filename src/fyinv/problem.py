"""The forward problem: a region, a cost and a sense. Nothing else in the package knows about signs."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fyinv._arrays import (
    Decisions,
    FloatArray,
    Index,
    IntArray,
    Shape,
    as_floats,
    as_number,
    as_sparse,
    dense,
    row_dots,
    row_slices,
    shallow_copy,
    surely_finite,
)
from fyinv._regularizers import Regularizer, SquaredNorm, make_regularizer
from fyinv._risk import Risk
from fyinv.costs import Cost
from fyinv.errors import InputError, UnsupportedError
from fyinv.regions.base import Region


class ForwardProblem:
    """min c·x + q‖x‖² or max c·x − q‖x‖² over ``region``, where c comes from ``cost`` and q is ``quadratic``.

    Every method takes the region's per-row keywords, each with a leading axis of n.
    """

    def __init__(self, region: Region, cost: Cost, sense: str = "min", quadratic: float = 0.0) -> None:
        if not isinstance(region, Region):
            raise InputError(f"region must be a region such as Box(0, 1), got {region!r}")
        if not isinstance(cost, Cost):
            raise InputError(f"cost must be a cost such as Additive(), got {cost!r}")
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', got {sense!r}")
        self.region, self.cost, self.sense = region, cost, sense
        self.quadratic = as_number("quadratic", quadratic)
        if self.quadratic > 0 and region.discrete:
            raise UnsupportedError(f"quadratic must be 0 on a discrete region such as {region.name}")

    def solve(
        self,
        theta: ArrayLike,
        U: ArrayLike,
        lam: float = 0.0,
        *,
        regularizer: str = "l2",
        random_state: Any = 0,
        **row: Any,
    ) -> Decisions:
        """Return the optimal decisions, shape (n, d), or the regularised ones if ``lam`` > 0."""
        batch, flat = self._bind_theta(theta, U, None, None, row)
        smoothing = make_regularizer(regularizer, lam, self.quadratic, batch.region, random_state)
        return batch.shaped(batch.decide(flat, smoothing))

    def loss(
        self,
        theta: ArrayLike,
        U: ArrayLike,
        Y: Any,
        lam: float = 0.1,
        *,
        regularizer: str = "l2",
        random_state: Any = 0,
        sample_weight: ArrayLike | None = None,
        **row: Any,
    ) -> tuple[float, FloatArray]:
        """Return the mean Fenchel-Young loss of the observed decisions ``Y``, and its gradient in θ's shape."""
        batch, flat = self._bind_theta(theta, U, required("Y", Y), sample_weight, row, scan=False)
        smoothing = make_regularizer(regularizer, lam, self.quadratic, batch.region, random_state)

        def checked_chunks() -> Iterator[Batch]:
            # Scanning each chunk just before it is used reads the data from memory once instead of twice.
            for chunk in batch.chunks(smoothing.keeps_sparse):
                if not (surely_finite(chunk.cost.U) and surely_finite(chunk.Y)):
                    as_floats("U", U)
                    as_floats("Y", Y)
                yield chunk

        result = Risk(batch, smoothing, checked_chunks()).evaluate(flat, residuals=False)
        return result.value, result.gradient.reshape(np.shape(theta))

    def objective(self, theta: ArrayLike, U: ArrayLike, X: Any, **row: Any) -> FloatArray:
        """Return the objective value of each row's decision in ``X``, the quadratic term included."""
        batch, flat = self._bind_theta(theta, U, required("X", X), None, row, check=False)
        values = [
            row_dots(chunk.scores(flat), chunk.Y) - self.quadratic * row_dots(chunk.Y, chunk.Y)
            for chunk in batch.chunks()
        ]
        return batch.sign * np.concatenate(values)

    def describe(self) -> dict[str, Any]:
        """Return the problem as JSON values."""
        parts = {"region": self.region.describe(), "cost": self.cost.describe()}
        return parts | {"sense": self.sense, "quadratic": self.quadratic}

    def __repr__(self) -> str:
        quadratic = f", quadratic={self.quadratic}" if self.quadratic else ""
        return f"ForwardProblem({self.region!r}, {self.cost!r}, sense={self.sense!r}{quadratic})"

    def __sklearn_clone__(self) -> Self:
        # Nothing changes a problem, and a user's solver or oracle may not survive a deep copy.
        return self

    def _bind_theta(
        self, theta: Any, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any], **checks: Any
    ) -> tuple["Batch", FloatArray]:
        values = as_floats("theta", theta)
        batch = Batch(self, U, Y, sample_weight, row, theta=values, **checks)
        return batch, batch.flatten(values)


class Batch:
    """A problem bound to checked rows, seen as max h·x − q‖x‖² with scores h that are affine in a flat θ.

    ``Y`` has shape (n, d), and is sparse exactly when the region is. ``weights`` is None when all are 1.
    ``check`` lets the region refuse impossible decisions, and ``scan`` looks for NaN in U and Y.
    """

    def __init__(
        self,
        problem: ForwardProblem,
        U: Any,
        Y: Any,
        sample_weight: Any,
        row: dict[str, Any],
        *,
        theta: FloatArray | None = None,
        shape: Shape | None = None,
        check: bool = True,
        scan: bool = True,
    ) -> None:
        self.sign = 1.0 if problem.sense == "max" else -1.0
        self.quadratic = problem.quadratic
        contexts = _with_rows("U", as_floats("U", U, scan=scan))
        if Y is not None:
            Y = _with_rows("Y", as_sparse("Y", Y) if sparse.issparse(Y) else as_floats("Y", Y, scan=scan))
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
        self.weights = _weights(sample_weight, self.n)
        self.Y: Decisions = None
        if Y is not None:
            flat = Y.reshape((self.n, self.d))
            self.Y = sparse.csr_array(flat) if self.region.sparse else dense(flat)
            if check:
                self.region.check_decisions(self.Y)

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
        return part

    def reweighted(self, weights: FloatArray | None) -> Self:
        """Return the same rows, standardised as they were, with other weights."""
        other = shallow_copy(self)
        other.weights = weights
        return other

    def chunks(self, keeps_sparse: bool = True) -> list[Self]:
        """Split the rows so that no dense temporary is large; ``keeps_sparse`` if the solve adds none itself."""
        light = keeps_sparse and self.region.sparse and self.cost.shared
        pieces = row_slices(self.n, 1 if light else self.d)
        return [self] if len(pieces) == 1 else [self.take(rows) for rows in pieces]

    def scores(self, theta: FloatArray, factor: float = 1.0) -> FloatArray:
        """Return ``factor`` times h, shape (n, d), or (1, d) if the rows share it."""
        return self.cost.costs(theta, self.sign * factor)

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
        if len(parts) == 1:
            return parts[0]
        return sparse.vstack(parts, format="csr") if self.region.sparse else np.concatenate(parts)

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


def _weights(sample_weight: Any, n: int) -> FloatArray | None:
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
