"""Separate bounds on each entry of the decision."""

from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, xlogy

from fyinv._support.arrays import Decisions, FloatArray, as_floats, row_sums, shallow_copy
from fyinv.errors import InfeasibleError, InputError, UnboundedError, UnsupportedError
from fyinv.regions.base import Constraints, Region
from fyinv.regions.jacobian import DiagonalJacobian, Jacobian


class Box(Region):
    """lower ≤ x ≤ upper: each entry of the decision is chosen between its own bounds.

    The per-row keywords ``lower`` and ``upper``, of shape (n,) or (n, d), replace the bounds row by row. An entry
    whose cost is zero takes its lower bound, or the feasible value nearest 0 if it has none.

    Parameters
    ----------
    lower, upper : float, array of shape (d,) or pandas.Series
        The bounds, which may be infinite. A number serves every entry. A Series names the entries, and an estimator
        matches the columns of its data frames to those names.

    Examples
    --------
    Two generators run flat out when they earn money, and otherwise at their least. Less is available on the second day.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Box
    >>> problem = ForwardProblem(Box([10, 0], [100, 50]), Additive(), sense="max")
    >>> problem.solve([-30, -60], [[40, 40], [70, 70]], upper=[[100, 50], [80, 20]]).tolist()
    [[100.0, 0.0], [80.0, 20.0]]
    """

    keywords = ("lower", "upper")
    separable = True
    _labels: list[str] | None = None

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self._labels = _labels(lower) or _labels(upper)
        if _labels(upper) and sorted(_labels(upper) or []) != sorted(self._labels or []):
            raise InputError(f"lower has the labels {self._labels}, but upper has {_labels(upper)}")
        upper = cast(Any, upper)[self._labels] if _labels(upper) else upper
        self.lower = as_floats("lower", lower, allow_infinite=True).copy()
        self.upper = as_floats("upper", upper, allow_infinite=True).copy()
        shapes = {bound.shape for bound in (self.lower, self.upper) if bound.ndim}
        if len(shapes) > 1:
            raise InputError(f"lower has shape {self.lower.shape} but upper has shape {self.upper.shape}")
        self.shape = shapes.pop() if shapes else None
        empty = np.flatnonzero(_is_empty(self.lower, self.upper))
        if len(empty):
            raise InfeasibleError(f"the box is empty: lower is above upper in entry {empty[0]}")

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        lower = self.row_floats("lower", row, self.lower, wide=True, allow_infinite=True)
        upper = self.row_floats("upper", row, self.upper, wide=True, allow_infinite=True)
        self.refuse_rows(_is_empty(lower, upper), InfeasibleError, "the box is empty: lower is above upper")
        self._finite = bool(np.isfinite(lower).all() and np.isfinite(upper).all())
        return {"lower": lower, "upper": upper}

    def maximize(self, scores: FloatArray) -> FloatArray:
        lower, upper = self.rows["lower"], self.rows["upper"]
        best = np.where(scores > 0, upper, lower)
        if not self._finite:
            best = np.where((scores == 0) & np.isinf(lower), np.minimum(upper, 0.0), best)
            self.refuse_rows(np.isinf(best), UnboundedError, "the problem is unbounded: the box needs a bound")
        return best

    def project(self, points: FloatArray) -> FloatArray:
        # NumPy clips to plain numbers several times faster than to arrays.
        return points.clip(*(bound.item() if bound.size == 1 else bound for bound in self.rows.values()))

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        inside = (points > self.rows["lower"]) & (points < self.rows["upper"])
        return self.project(points), DiagonalJacobian(inside.astype(np.float64))

    def ranges(self) -> tuple[FloatArray, FloatArray]:
        return self.rows["lower"], self.rows["upper"]

    def reframed(self, centre: FloatArray, scales: FloatArray) -> Self:
        other = shallow_copy(self)
        other.rows = {name: (bound - centre) / scales for name, bound in self.rows.items()}
        return other

    def softmax(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        width = self._width()
        share, rest = expit(scores), expit(-scores)
        return self.rows["lower"] + width * share, DiagonalJacobian(width * share * rest)

    def negentropy(self, decisions: Decisions) -> FloatArray:
        width = self._width()
        share = ((decisions - self.rows["lower"]) / np.where(width > 0, width, 1.0)).clip(0, 1)
        return row_sums(width * (xlogy(share, share) + xlogy(1 - share, 1 - share)))

    def _width(self) -> FloatArray:
        width = self.rows["upper"] - self.rows["lower"]
        self.refuse_rows(np.isinf(width), UnsupportedError, "the entropy regulariser needs finite bounds")
        return width

    def constraints(self, row: int) -> Constraints:
        lower, upper = (np.broadcast_to(self.row_value(name, row), self.d) for name in self.keywords)
        return Constraints(lower, upper)

    def entry_names(self) -> list[str] | None:
        return self._labels

    def describe(self) -> dict[str, Any]:
        return {"kind": "box", "lower": self.lower.tolist(), "upper": self.upper.tolist()}


def _labels(bound: Any) -> list[str] | None:
    labels = list(bound.index) if hasattr(bound, "iloc") and bound.ndim == 1 else []
    return (
        labels
        if labels and len(set(labels)) == len(labels) and all(isinstance(label, str) for label in labels)
        else None
    )


def _is_empty(lower: FloatArray, upper: FloatArray) -> Any:
    return (lower > upper) | (lower == np.inf) | (upper == -np.inf)
