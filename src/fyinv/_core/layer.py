"""The regularised solve of given costs, row by row: what a model of the costs is trained through."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fyinv._core.framed import PooledRegion, ScaledRegion
from fyinv._core.regularizers import make_regularizer
from fyinv._core.row_frames import RowFrames
from fyinv._support.arrays import FloatArray, IntArray, Shape, dense, row_dots, row_slices
from fyinv.regions.base import Region

#: Sets of rows without keywords are kept for this many sizes of batch.
_MOST_SIZES = 8
#: The antithetic pairs of draws of a perturbed solve.
_PAIRS = 32
#: The step that differences a derivative, in units of the regulariser's strength.
_STEP = 1e-7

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
        self._noises: dict[tuple[int, int, int], FloatArray] = {}

    def bind(self, n: int, shape: Shape, row: dict[str, Any]) -> Sets:
        """Return the feasible sets of ``n`` rows."""
        if row:
            return self._sets(n, shape, row)
        if (sets := self._kept.get((n, shape))) is None:
            if len(self._kept) >= _MOST_SIZES:
                self._kept = {}
            sets = self._kept[n, shape] = self._sets(n, shape, row)
        # Solvers and pools remember their last answers, which belong to other rows.
        if sets.region.expensive_solves or sets.framed.expensive_solves:
            return sets._replace(region=sets.region.take(slice(None)), framed=sets.framed.take(slice(None)))
        return sets

    def _sets(self, n: int, shape: Shape, row: dict[str, Any]) -> Sets:
        region = self.region.bind(n, shape, **row)
        if self.name != "l2":
            make_regularizer(self.name, self.lam, self.quadratic, region, 0)  # It names what the region lacks.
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
        parts, n = [], len(scores)
        for copies, rows, noise in self._shaken(sets):
            parts.append((rows, noise, *self._projected(copies, scores[rows] + noise, differentiate)))

        def derivative(changes: FloatArray) -> FloatArray:
            # A vertex has no useful derivative, so Stein's identity estimates that of the mean.
            terms = [
                row_dots(x, changes[rows])[:, None] * noise / self.lam**2 if inner is None else inner(changes[rows])
                for rows, noise, x, inner in parts
            ]
            return _mean_over_draws(terms, n)

        return _mean_over_draws((part[2] for part in parts), n), derivative

    def second_derivative(
        self, sets: Sets, scores: FloatArray, changes: FloatArray, along: FloatArray
    ) -> FloatArray | None:
        """Return how the derivative's product with ``changes`` moves ``along`` the scores, if that can be known."""
        region = sets.region
        if self.name == "l2" and region.discrete:  # A projection onto a polytope is linear in pieces.
            return np.zeros(scores.shape)
        if self.name == "entropy":
            unit: Any = self.lam
        elif sets.curvature.any() and region.supports("linearize") and not region.expensive_solves:
            unit = (sets.curvature / sets.scales).min(axis=1, keepdims=True)
        else:
            return None
        steps = _STEP * unit / np.abs(along).max(axis=1, keepdims=True).clip(1e-100)
        derivatives: list[Any] = [self.decide(sets, scores + side * steps * along, True)[1] for side in (-1, 0, 1)]
        behind, ahead = np.diff([derivative(changes) for derivative in derivatives], axis=0) / steps
        # A step across a kink gives a huge difference, and the other side's is then the derivative.
        return np.where((row_dots(behind, behind) < row_dots(ahead, ahead))[:, None], behind, ahead)

    def loss(self, sets: Sets, scores: FloatArray, observed: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each row's loss, shape (n,), and its gradient in the scores, shape (n, d)."""
        if self.name == "entropy":
            x = dense(sets.region.softmax(scores / self.lam)[0])
            penalties = sets.region.negentropy(observed) - sets.region.negentropy(x)
            return row_dots(scores, x - observed) + self.lam * penalties, x - observed
        if self.name == "l2":
            return self._squared_loss(sets, scores, observed)
        terms = (
            np.column_stack(self._squared_loss(copies, scores[rows] + noise, observed[rows]))
            for copies, rows, noise in self._shaken(sets)
        )
        means = _mean_over_draws(terms, len(scores))
        return means[:, 0], means[:, 1:]

    def _shaken(self, sets: Sets) -> Iterator[tuple[Sets, IntArray, FloatArray]]:
        """Yield copies of the rows, their numbers and their noise, for as many antithetic draws as are light."""
        n, d, generator = sets.region.n, sets.region.d, np.random.default_rng(0)
        for pairs in row_slices(_PAIRS, 2 * n * d):
            key = n, d, pairs.start
            if (noise := self._noises.get(key)) is None:
                noise = self.lam * generator.standard_normal(((pairs.stop - pairs.start) * n, d))
                noise = np.vstack([noise, -noise])
                if pairs == slice(0, _PAIRS) and len(self._noises) < _MOST_SIZES:
                    self._noises[key] = noise
            rows = np.arange(len(noise)) % n
            frame = (part if len(part) == 1 else part[rows] for part in sets[2:])
            yield Sets(sets.region.take(rows), sets.framed.take(rows), *frame), rows, noise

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
        if not sets.curvature.any():
            return row_dots(scores, x - observed), x - observed
        # The scores meet only the difference, so that large ones cancel exactly where x = y.
        difference = x - observed
        slopes = ((x + observed) / 2 - sets.centre) * (sets.curvature / sets.scales**2)
        return row_dots(scores - slopes, difference), difference


def _mean_over_draws(parts: Iterable[FloatArray], n: int) -> FloatArray:
    return np.sum([part.reshape(-1, n, part.shape[1]).sum(axis=0) for part in parts], axis=0) / (2 * _PAIRS)


def _nothing() -> None:
    pass
