"""The penalised risk in standardised coordinates, and the scales that keep the optimisers free of units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.risk import Evaluation, Risk
from fyinv._support.arrays import FloatArray, column_sums, plus_diagonal, scale_rows, total_dot
from fyinv.errors import InputError, SolverError

Bounds: TypeAlias = tuple[FloatArray, FloatArray] | None
#: Called with the coefficients and the objective after each iteration. True lets a first-order method stop there.
Monitor: TypeAlias = Callable[[FloatArray, float], bool | None]


class Outcome(NamedTuple):
    """Where an optimiser stopped."""

    phi: FloatArray
    converged: bool


@dataclass(frozen=True)
class DataScales:
    """Typical sizes in the training rows."""

    #: The mean squared distance of Y from its mean.
    variance: float
    #: The size of a typical non-zero entry of Y.
    decision: float
    #: The spread of the costs' known part, at least half its size; 0 if they have none and only λ sets θ's scale.
    offset: float
    #: The spread alone, or ``offset`` if the known part never varies.
    spread: float
    #: Whether every entry of Y is 0 or 1.
    binary: bool

    @classmethod
    def of(cls, batch: Batch) -> "DataScales":
        """Measure the rows, a chunk at a time."""
        squares, sizes, offset_squares = 0.0, 0.0, 0.0
        sums, offset_sums = np.zeros((2, batch.d))
        binary = True
        for chunk in batch.chunks():
            values = chunk.Y.data if chunk.region.sparse else chunk.Y
            binary = binary and bool((values * values == values).all())
            weighted = scale_rows(chunk.Y, chunk.weights)
            squares += total_dot(chunk.Y, weighted, None)
            sizes += abs(weighted).sum()
            sums += column_sums(weighted)
            if (known := chunk.cost.offset) is not None:
                known = np.broadcast_to(known, (chunk.n, chunk.d))
                offset_squares += total_dot(known, known, chunk.weights)
                offset_sums += column_sums(scale_rows(known, chunk.weights))
        count = batch.total_weight
        decision = squares / sizes if sizes > 0 else 1.0
        variance = squares / count - float(sums @ sums) / count**2
        if variance < 1e-14 * decision**2:  # Identical rows say nothing of the noise, so assume much.
            variance = decision**2
        scatter = offset_squares - float(offset_sums @ offset_sums) / count
        offset = max(scatter, offset_squares / 4) / (count * batch.d)
        spread = scatter / (count * batch.d) if scatter > 1e-12 * offset_squares else offset
        if not np.isfinite(variance + offset):
            raise InputError("U or Y holds numbers too large to square: rescale them to below 1e150")
        return cls(variance, decision, float(np.sqrt(offset)), float(np.sqrt(spread)), binary)


def known_scores(batch: Batch, bounds: Bounds) -> FloatArray | None:
    """Return the part of the scores that no free parameter moves, shape (n or 1, d), if there is one."""
    fixed = np.zeros(batch.cost.size) if bounds is None else np.where(bounds[0] == bounds[1], bounds[0], 0.0)
    return batch.scores(fixed) if batch.cost.offset is not None or fixed.any() else None


class Objective:
    """φ ↦ risk(θ) + ½ Σ ridgeⱼ φⱼ² + ½ ``proximity`` ‖φ − ``anchor``‖², where φ = S θ."""

    def __init__(self, risk: Risk, scales: DataScales, score_scale: float, bounds: Bounds) -> None:
        self.risk, self.bounds, self.scaling = risk, bounds, risk.batch.scaling
        #: A plausible size for an entry of φ.
        self.score_scale = score_scale
        self.ridge = np.zeros(risk.batch.cost.size)
        self.proximity, self.anchor = 0.0, np.zeros_like(self.ridge)
        self._floor = 1e-4 * scales.variance
        #: Roughly how far the scores move to change a decision by 1.
        self.score_curvature = score_scale / scales.decision
        self._loss_per_distance = min(risk.regularizer.scale, self.score_curvature)
        #: The mean squared residual at the last evaluation.
        self.last_residual = np.inf
        self._last: tuple[FloatArray, Evaluation] | None = None

    def theta(self, phi: FloatArray) -> FloatArray:
        """Return θ, with rounding kept inside the bounds."""
        theta = self.scaling.restore(phi)
        return theta if self.bounds is None else theta.clip(*self.bounds)

    def free_gradient(self, phi: FloatArray, gradient: FloatArray) -> FloatArray:
        """Return the gradient without the part that only presses θ against its bounds."""
        if self.bounds is None:
            return gradient
        theta, own = self.theta(phi), self.scaling.restore_gradient(gradient)
        slack = 1e-12 * self.radius(phi) / self.scaling.scales
        pressing = np.where(own > 0, theta - self.bounds[0], self.bounds[1] - theta) <= slack
        return self.scaling.standardize_gradient(np.where(pressing, 0.0, own))

    def forget(self) -> None:
        """Drop the remembered evaluation, because the risk has changed."""
        self._last = None

    def __call__(self, phi: FloatArray, hessian: bool = False) -> Evaluation:
        """Return the objective and its derivatives in φ. The last risk is remembered across changes of ridge."""
        if self._last is None or (hessian and self._last[1].hessian is None) or np.count_nonzero(self._last[0] != phi):
            plain = self.risk.evaluate(self.theta(phi), hessian)
            plain.gradient = self.scaling.standardize_gradient(plain.gradient)
            plain.hessian = None if plain.hessian is None else self.scaling.standardize_form(plain.hessian)
            self._last, self.last_residual = (phi, plain), plain.residual
        plain, pull, stiffness = self._last[1], self.ridge * phi, self.ridge
        value, gradient = plain.value + pull @ phi / 2, plain.gradient + pull
        if self.proximity:
            moved, stiffness = phi - self.anchor, stiffness + self.proximity
            value, gradient = value + self.proximity * (moved @ moved) / 2, gradient + self.proximity * moved
        second = None if plain.hessian is None else plus_diagonal(plain.hessian, stiffness)
        if not math.isfinite(value + gradient @ gradient):
            raise SolverError("the loss overflowed: U, Y, lam or ridge is too extreme, so rescale it")
        return Evaluation(float(value), gradient, plain.residual, second)

    def size(self, at: Evaluation) -> float:
        """Return what a change of the objective is compared with; the value alone can be near 0 or negative."""
        return abs(at.value) + self._loss_per_distance * (at.residual + self._floor)

    def radius(self, phi: FloatArray) -> float:
        """Return the length of a step that is long but not absurd."""
        return max(math.sqrt(phi @ phi), self.score_scale)
