"""The regularised solve of given costs, row by row: what a model of the costs is trained through."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fyinv._core.framed import PooledRegion, ScaledRegion
from fyinv._core.regularizers import Perturbed, make_regularizer
from fyinv._core.row_frames import RowFrames
from fyinv._support.arrays import FloatArray, Shape, dense, row_dots
from fyinv.regions.base import Region

#: Sets of rows without keywords are kept for this many sizes of batch.
_MOST_SIZES = 8

#: Maps a change of the scores to the change of the decisions. It is symmetric, so it also pulls a gradient back.
Derivative = Callable[[FloatArray], FloatArray]


class Sets(NamedTuple):
    """Some rows' ``region``, and the same in z = (x − centre) / scales, where the penalty is curvature ‖z‖²/2."""

    region: Region
    framed: Region
    centre: FloatArray
    scales: FloatArray
    curvature: FloatArray


class Layer:
    """max h·x − q‖x‖² − λ Ω(x) for each row's scores h, where "l2" means Ω = ‖z‖²/2 in the row's own frame."""

    def __init__(self, region: Region, lam: float, regularizer: str, quadratic: float) -> None:
        self.region, self.lam, self.quadratic = region, lam, quadratic
        self.name = regularizer if lam > 0 else "l2"
        self.frames = RowFrames()
        self._kept: dict[tuple[int, Shape], Sets] = {}
        self._noise: Perturbed | None = None

    @property
    def exact(self) -> bool:
        """Whether the solve has no penalty at all."""
        return self.lam == 0 and self.quadratic == 0

    def bind(self, n: int, shape: Shape, row: dict[str, Any]) -> Sets:
        """Return the feasible sets of ``n`` rows."""
        if row:
            return self._sets(n, shape, row)
        if (sets := self._kept.get((n, shape))) is None:
            if len(self._kept) >= _MOST_SIZES:
                self._kept = {}
            sets = self._kept[n, shape] = self._sets(n, shape, row)
        # Solvers and pools remember their last answers, which belong to other rows.
        if sets.region.dear or sets.framed.dear:
            return sets._replace(region=sets.region.take(slice(None)), framed=sets.framed.take(slice(None)))
        return sets

    def _sets(self, n: int, shape: Shape, row: dict[str, Any]) -> Sets:
        region = self.region.bind(n, shape, **row)
        if self.name != "l2":
            regularizer = make_regularizer(self.name, self.lam, self.quadratic, region, 0)
            if self._noise is None and isinstance(regularizer, Perturbed):
                self._noise = regularizer
        lam = self.lam if self.name == "l2" else 0.0
        if lam == 0 and self.quadratic == 0:
            return Sets(region, region, np.zeros((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))
        centre, scales = self.frames(region, row)
        own_projection = region.supports("project") and (not region.pooled or region.ranges() is not None)
        if own_projection and region.reframed(centre[:1], scales[:1]) is None:
            scales = np.sqrt(np.mean(scales**2, axis=1, keepdims=True))
        # The two squared norms add up to one, with another centre and other scales.
        steepness = 2 * self.quadratic + lam / scales**2
        curvature = np.mean(steepness * scales**2, axis=1, keepdims=True)
        centre, scales = centre * (lam / scales**2 / steepness), np.sqrt(curvature / steepness)
        framed = region.reframed(centre, scales)
        if framed is None:
            framed = (ScaledRegion if own_projection else PooledRegion)(region, centre, scales, _nothing)
        elif not framed.supports("linearize"):
            framed = ScaledRegion(framed, np.zeros((1, 1)), np.ones((1, 1)), _nothing)
        return Sets(region, framed, centre, scales, curvature)

    def decide(self, sets: Sets, scores: FloatArray, differentiate: bool) -> tuple[FloatArray, Derivative | None]:
        """Return the decisions, shape (n, d), and their derivative if it is asked for and the solve is not exact."""
        if self.name == "entropy":
            x, jacobian = sets.region.softmax(scores / self.lam)
            return dense(x), lambda changes: jacobian.apply(changes) / self.lam
        if self.name == "l2":
            return self._projected(sets, scores, differentiate)
        noises = self._noises(sets)
        solves = [self._projected(sets, scores + noise, differentiate) for noise in noises]

        def derivative(changes: FloatArray) -> FloatArray:
            # A vertex has no useful derivative, so Stein's identity estimates that of the mean.
            terms = (
                row_dots(x, changes)[:, None] * noise / self.lam**2 if inner is None else inner(changes)
                for (x, inner), noise in zip(solves, noises, strict=True)
            )
            return sum(terms, np.zeros(changes.shape)) / len(noises)

        return np.mean([x for x, _ in solves], axis=0), derivative

    def loss(self, sets: Sets, scores: FloatArray, observed: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each row's loss, shape (n,), and its gradient in the scores, shape (n, d)."""
        if self.name == "entropy":
            x = dense(sets.region.softmax(scores / self.lam)[0])
            penalties = sets.region.negentropy(observed) - sets.region.negentropy(x)
            return row_dots(scores, x - observed) + self.lam * penalties, x - observed
        if self.name == "l2":
            return self._squared_loss(sets, scores, observed)
        values, gradients = zip(
            *(self._squared_loss(sets, scores + noise, observed) for noise in self._noises(sets)), strict=True
        )
        return np.mean(values, axis=0), np.mean(gradients, axis=0)

    def _noises(self, sets: Sets) -> list[FloatArray]:
        assert self._noise is not None
        scale = self._noise.scale
        return [scale * noise for noise in self._noise.projected(sets.region, np.zeros((1, 1)))]

    def _projected(self, sets: Sets, scores: FloatArray, differentiate: bool) -> tuple[FloatArray, Derivative | None]:
        if not sets.curvature.any():
            return dense(sets.region.maximize(scores)), None
        gain = sets.scales / sets.curvature
        if not differentiate:
            return sets.centre + sets.scales * sets.framed.project(scores * gain), None
        z, jacobian = sets.framed.linearize(scores * gain)
        return sets.centre + sets.scales * z, lambda changes: sets.scales * jacobian.apply(changes * gain)

    def _squared_loss(self, sets: Sets, scores: FloatArray, observed: FloatArray) -> tuple[FloatArray, FloatArray]:
        x = self._projected(sets, scores, False)[0]
        # The scores meet only the difference, so that large ones cancel exactly where x = y.
        difference = x - observed
        slopes = ((x + observed) / 2 - sets.centre) * (sets.curvature / sets.scales**2)
        return row_dots(scores - slopes, difference), difference


def _nothing() -> None:
    pass
