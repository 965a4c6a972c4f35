"""Regularised solves, max h·x − penalty(x), built from the operations that a region offers."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import Decisions, FloatArray, as_number, dense, total_dot
from fyinv.errors import InputError, UnsupportedError
from fyinv.regions.base import Region
from fyinv.regions.jacobian import Jacobian

_CACHED_DRAWS = 2**24


class Solution(NamedTuple):
    """A regularised solve: the decisions, their weighted total penalty, and the derivative if asked for."""

    x: Decisions
    penalty: float
    jacobian: Jacobian | None = None


class Regularizer(ABC):
    """A convex penalty on decisions, the problem's own quadratic term included."""

    #: ``solve`` takes the scores divided by this, and its derivative is with respect to those points.
    scale: float
    #: Whether sparse decisions and shared scores stay so.
    keeps_sparse = False
    #: Whether the loss has a continuous gradient.
    smooth = True
    #: Whether the solve is made of projections.
    projects = False

    def projected(self, region: Region, points: FloatArray) -> Iterator[FloatArray]:
        """Yield each (n, d) array that ``solve`` would project."""
        yield _for_each_row(region, points)

    @abstractmethod
    def solve(
        self,
        region: Region,
        points: FloatArray,
        weights: FloatArray | None = None,
        differentiate: bool = False,
    ) -> Solution:
        """Solve each row; ``points`` has shape (n, d), or (1, d) if the rows share it."""

    @abstractmethod
    def penalty(self, region: Region, decisions: Decisions, weights: FloatArray | None) -> float:
        """Return the weighted total penalty of observed decisions."""

    @abstractmethod
    def differentiable(self, region: Region) -> bool:
        """Say whether ``solve`` can differentiate."""


class SquaredNorm(Regularizer):
    """(λ/2 + q)‖x‖², whose solve is a projection, or the plain maximum when λ = q = 0."""

    keeps_sparse = True

    def __init__(self, lam: float, quadratic: float) -> None:
        self.curvature = lam + 2 * quadratic
        self.scale = self.curvature or 1.0
        self.smooth = self.projects = self.curvature > 0

    def solve(
        self,
        region: Region,
        points: FloatArray,
        weights: FloatArray | None = None,
        differentiate: bool = False,
    ) -> Solution:
        points = _for_each_row(region, points)
        if self.curvature == 0:
            return Solution(region.maximize(points), 0.0)
        x, jacobian = region.linearize(points) if differentiate else (region.project(points), None)
        return Solution(x, self.penalty(region, x, weights), jacobian)

    def penalty(self, region: Region, decisions: Decisions, weights: FloatArray | None) -> float:
        return self.curvature / 2 * total_dot(decisions, decisions, weights)

    def differentiable(self, region: Region) -> bool:
        return self.curvature > 0 and region.supports("linearize")


class Entropy(Regularizer):
    """λ times the region's negative entropy, which makes the loss that of a logit model."""

    def __init__(self, lam: float) -> None:
        self.scale = lam

    def solve(
        self,
        region: Region,
        points: FloatArray,
        weights: FloatArray | None = None,
        differentiate: bool = False,
    ) -> Solution:
        x, jacobian = region.softmax(_for_each_row(region, points))
        return Solution(x, self.penalty(region, x, weights), jacobian)

    def penalty(self, region: Region, decisions: Decisions, weights: FloatArray | None) -> float:
        values = region.negentropy(dense(decisions))
        return self.scale * float(values.sum() if weights is None else weights @ values)

    def differentiable(self, region: Region) -> bool:
        return True


class Perturbed(Regularizer):
    """The mean of the ``inner`` solve over scores with Gaussian noise of deviation ``sigma``, alike or by entry.

    The noise is a fixed function of the seed and the row numbers, in antithetic pairs, so the loss is convex
    and repeatable. Observed decisions get the inner penalty alone, which is exact at vertices and changes the
    loss by a constant elsewhere.
    """

    def __init__(self, sigma: Any, inner: SquaredNorm, seed: int, pairs: int = 32) -> None:
        self.sigma, self.inner, self.seed, self.pairs = sigma, inner, seed, pairs
        self.scale, self.smooth, self.projects = inner.scale, inner.smooth, inner.projects
        self._cache: dict[tuple[int, int], list[FloatArray]] = {}

    def _draws(self, region: Region) -> Iterator[FloatArray]:
        """Yield one standard normal (n, d) array for each antithetic pair."""
        key = int(region.row_numbers[0]), region.n
        if key in self._cache:
            return iter(self._cache[key])
        generator = np.random.default_rng([self.seed, *key])
        fresh = (generator.standard_normal((region.n, region.d)) for _ in range(self.pairs))
        held = sum(n for _, n in self._cache) + region.n
        if held * region.d * self.pairs > _CACHED_DRAWS:
            return fresh
        return iter(self._cache.setdefault(key, list(fresh)))

    def projected(self, region: Region, points: FloatArray) -> Iterator[FloatArray]:
        for draw in self._draws(region):
            noise = draw * (self.sigma / self.scale)
            yield from (points + noise, points - noise)

    def solve(
        self,
        region: Region,
        points: FloatArray,
        weights: FloatArray | None = None,
        differentiate: bool = False,
    ) -> Solution:
        total, penalty = np.zeros((region.n, region.d)), 0.0
        for perturbed in self.projected(region, points):
            solution = self.inner.solve(region, perturbed, weights)
            total += dense(solution.x)
            penalty += solution.penalty - self.scale * total_dot(perturbed - points, solution.x, weights)
        return Solution(total / (2 * self.pairs), penalty / (2 * self.pairs))

    def penalty(self, region: Region, decisions: Decisions, weights: FloatArray | None) -> float:
        return self.inner.penalty(region, decisions, weights)

    def differentiable(self, region: Region) -> bool:
        # A Hessian would cost one product for every draw and parameter; quasi-Newton steps are far cheaper.
        return False


def make_regularizer(name: str, lam: float, quadratic: float, region: Region, random_state: Any) -> Regularizer:
    """Return the named regulariser, or say why this problem cannot have it. At λ = 0 they all coincide."""
    if name not in ("l2", "entropy", "perturbed"):
        raise InputError(f"regularizer must be 'l2', 'entropy' or 'perturbed', got {name!r}")
    lam = as_number("lam", lam)
    if quadratic > 0 or (name == "l2" and lam > 0):
        region.require("project", "the squared norm")
    if name == "l2" or lam == 0:
        return SquaredNorm(lam, quadratic)
    if name == "perturbed":
        region.require("perturb", "regularizer='perturbed'")
        return Perturbed(lam, SquaredNorm(0.0, quadratic), as_seed(random_state))
    region.require("softmax", "regularizer='entropy'")
    if quadratic > 0:
        raise UnsupportedError("regularizer='entropy' needs a linear objective, so quadratic must be 0")
    return Entropy(lam)


def as_seed(random_state: Any) -> int:
    """Return a seed from a whole number, None, a ``RandomState`` or a ``Generator``."""
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    raise InputError(f"random_state must be None, a whole number >= 0 or a generator, got {random_state!r}")


def _for_each_row(region: Region, points: FloatArray) -> FloatArray:
    return points if len(points) == region.n else np.broadcast_to(points, (region.n, region.d))
