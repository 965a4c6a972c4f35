"""The Fenchel-Young loss of any scores, in the frame, with the slopes and curvatures that a tree is fitted to."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._core.batch import Batch
from fyinv._core.frame import Frame
from fyinv._support.arrays import Decisions, FloatArray, IntArray, column_sums, dense, row_dots, scale_rows
from fyinv.estimators._fit.strays import winsorize
from fyinv.regions.oracle.pool import OracleRegion

#: Where cycles must not be negative, no edge costs less than this share of a typical one.
_FLOOR = 0.01


class Point(NamedTuple):
    """Each row's loss, and for each entry minus its weighted slope and a guess at its curvature."""

    losses: FloatArray
    residuals: FloatArray
    curvatures: FloatArray


class Loss:
    """The loss of some rows as a function of their scores times ``units``. A ``logit`` uses the entropy."""

    def __init__(self, frame: Frame, rows: IntArray, logit: bool) -> None:
        batch = frame.batch
        self.logit, self.n = logit, len(rows)
        self.weights = np.ones(len(rows)) if batch.weights is None else batch.weights[rows]
        self.region = (batch.region if logit else frame.region).take(rows)
        self.Y: Decisions = batch.Y[rows] if logit or frame.is_identity else winsorize(frame.Y)[rows]
        self._corner = logit or frame.is_identity
        self.units: Any = 1.0 if logit else frame.scales
        self._shift: Any = 0.0
        if batch.quadratic > 0:  # The problem's own quadratic term is all the regulariser that it needs.
            self.units = 1 / (2 * batch.quadratic * frame.scales)
            self._shift = (frame.centre if len(frame.centre) == 1 else frame.centre[rows]) / frame.scales
        self._pooled = isinstance(self.region, OracleRegion) and self.region.pooled and not logit
        if self._pooled:
            self.region = self.region.restricted(self.Y)  # type: ignore[attr-defined]

    def __call__(self, points: FloatArray, passes: int = 1) -> Point:
        """Evaluate at ``points``, shape (n or 1, d). An oracle is called ``passes`` times a row."""
        shared, points = len(points) < self.n, points - self._shift
        each = np.broadcast_to(points, (self.n, self.region.d))
        if self._pooled and passes:
            self.region.extend(each, passes)  # type: ignore[attr-defined]
        x = self.region.softmax(each)[0] if self.logit else self.region.project(each)
        x = sparse.csr_array(x) if sparse.issparse(self.Y) else dense(x)
        residuals = self.Y - x
        if self.logit:
            penalties = self.region.negentropy(self.Y) - self.region.negentropy(x)
        else:
            penalties = row_dots(residuals, self.Y + x) / 2
        # An entry at an end of its range hardly responds to its score, and one in the middle responds fully.
        room = 4 * (x - x * x) if self._corner else np.where(np.abs(x) > 1 + 1e-6, 1.0, 1 - x * x)
        parts = [scale_rows(part, self.weights) for part in (residuals, _larger(room, abs(residuals)))]
        return Point(
            penalties - row_dots(points, residuals), *(column_sums(p)[None] if shared else dense(p) for p in parts)
        )

    def mean(self, losses: FloatArray) -> float:
        """Return the weighted mean over the rows."""
        return float(np.average(losses, weights=self.weights))


def _larger(first: Decisions, second: Decisions) -> Decisions:
    return first.maximum(second) if sparse.issparse(first) else np.maximum(first, second)


def highest_score(batch: Batch, scores: FloatArray) -> float:
    """Return the score that no entry may pass, so that each row keeps a best decision."""
    return np.inf if batch.region.supports("perturb") else -_FLOOR * float(np.abs(scores).mean())
