"""The forward problem: a region, a cost and a sense. Nothing else in the package knows about signs."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fyinv._core.batch import Batch, required
from fyinv._core.regularizers import make_regularizer
from fyinv._core.risk import Risk
from fyinv._support.arrays import (
    Decisions,
    FloatArray,
    as_floats,
    as_number,
    row_dots,
    surely_finite,
)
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

    @property
    def sign(self) -> float:
        """What turns a cost into a score, which is maximised: 1 or −1."""
        return 1.0 if self.sense == "max" else -1.0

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
    ) -> tuple[Batch, FloatArray]:
        values = as_floats("theta", theta)
        batch = Batch(self, U, Y, sample_weight, row, theta=values, **checks)
        return batch, batch.flatten(values)
