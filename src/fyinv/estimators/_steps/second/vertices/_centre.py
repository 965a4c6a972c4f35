"""Costs without noise: the mean of all the θ that explain the rows, each as likely as it makes them.

With exact decisions that is the centroid of a polytope. The likelihood is a step function with no gradient, so it is
sampled, on the choices that are near a tie. The draws give the intervals too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fyinv._core.risk import outer_sum
from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._steps.second.vertices._kernels import slice_sweeps
from fyinv.estimators._steps.second.vertices._ladder import EVIDENCE, Rung, climb, fits
from fyinv.estimators._steps.second.vertices._menu import Menu
from fyinv.estimators._steps.state import Estimate, Task

#: The sweeps of each round. Between rounds the sampler learns the shape of the set, and the menus its missing faces.
_SWEEPS = (60, 100, 150, 500)
#: Fewer parameters than this get more sweeps, at no more cost.
_FEW = 10
#: The rivals that the sampler watches for each parameter, and at least.
_RIVALS_EACH, _LEAST_RIVALS = 60, 1500
#: A slice is sought within this many deviations, and shrunk at most so many times.
_BRACKET, _TRIES = 12.0, 24
#: Probes lie this much farther from the mean than the draws do, so that they find the faces around them.
_OVERSHOOT = 2.0


@dataclass(frozen=True)
class _Ties:
    """Options of some choices, relative to the best of each at one θ, with their log-likelihoods."""

    slopes: FloatArray
    levels: FloatArray
    fits: FloatArray
    owners: IntArray
    #: Whether the decisions are reported with noise.
    noisy: bool

    @classmethod
    def of(cls, menu: Menu, rung: Rung, theta: FloatArray, stray: np.ndarray) -> "_Ties":
        fit = fits(menu, rung)
        # One more row may be a stray that went unnoticed, so no choice can object without limit.
        floor = np.log(rung.stray_rate) if stray.any() else 3 * np.log(rung.stray_rate)
        highest = np.maximum.reduceat(fit, menu.starts[:-1])[menu.owners]
        fit = np.logaddexp(fit - highest, floor - np.maximum(highest, 0.0)) * menu.for_options(menu.weights)
        best, kept = menu.tops(menu.values(theta))[menu.owners], ~menu.for_options(stray)
        slopes, levels = menu.slopes - menu.slopes[best], menu.levels - menu.levels[best]
        return cls(slopes[kept], levels[kept], fit[kept], menu.owners[kept], rung.deviations is not None)

    @classmethod
    def joined(cls, parts: "list[_Ties]") -> "_Ties":
        shifts = np.cumsum([0, *(part.owners.max(initial=0) + 1 for part in parts)])
        owners = np.concatenate([part.owners + shift for part, shift in zip(parts, shifts, strict=False)])
        slopes, levels, fit = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("slopes", "levels", "fits")
        )
        return cls(slopes, levels, fit, owners, parts[0].noisy)

    def starts(self) -> IntArray:
        return np.flatnonzero(np.diff(self.owners, prepend=-1, append=-2))

    def gaps(self, theta: FloatArray) -> FloatArray:
        """Return how far each option is behind the best of its choice."""
        values, starts = self.slopes @ theta + self.levels, self.starts()
        return np.maximum.reduceat(values, starts[:-1]).repeat(np.diff(starts)) - values

    def log_likelihood(self, theta: FloatArray) -> float:
        return float(self.fits[self.gaps(theta) == 0].sum())

    def nearest(self, theta: FloatArray, root: FloatArray) -> "_Ties":
        """Keep the rivals that the fewest deviations would make best, when θ has the covariance ``root`` ``root``ᵀ."""
        gaps = self.gaps(theta)
        distances = gaps / (np.linalg.norm(self.slopes @ root, axis=1) + 1e-300)
        rivals = np.sort(distances[gaps > 0])
        most = max(_LEAST_RIVALS, _RIVALS_EACH * len(theta))
        near = (gaps > 0) & (distances <= (rivals[most] * (1 + 1e-6) if len(rivals) > most else np.inf))
        kept = near | ((gaps == 0) & np.isin(self.owners, self.owners[near]))
        return _Ties(self.slopes[kept], self.levels[kept], self.fits[kept], self.owners[kept], self.noisy)


def fit_centre(menu: Menu, rung: Rung, others: Iterable[Menu], probes: int) -> Estimate:
    """Sample the first menu's rows, then those with the near ties of the ``others``."""
    task, generator = menu.task, menu.task.random(7)
    theta, stray = rung.theta, rung.strays()
    ties = _Ties.of(menu, rung, theta, stray)
    root = _inner_ellipsoid(task, ties, theta, rung.width)
    for sweeps in _SWEEPS:
        draws, root = _sample(task, ties, theta, root, sweeps, generator)
        _probe(menu, draws, 2 * probes, generator)
        ties = _Ties.of(menu, rung, draws.mean(axis=0), stray)
        if ties.log_likelihood(theta) < ties.log_likelihood(rung.theta) - EVIDENCE:
            theta = rung.theta
        theta = _towards(ties, theta, draws)
        task.keep(theta)
    strays, parts = [menu.rows[stray]], [ties]
    for other in others:
        _probe(other, draws, 6 * probes, generator)
        other.seek_observed(theta)
        # θ is not yet sure enough to judge these rows sharply.
        blur = 3 * float(np.sqrt(np.mean((other.slopes[:5000] @ root) ** 2) * root.shape[1]))
        stray = climb(other, replace(rung, theta=theta, width=max(rung.width, blur)), steps=0).strays()
        strays.append(other.rows[stray])
        parts.append(_Ties.of(other, rung, theta, stray).nearest(theta, root))
        if len(parts) == 3:  # Three times the rows leave a third of the doubt, so ever fewer ties matter.
            theta, root, draws, parts = _absorb(task, parts, theta, root, generator)
    if len(strays) > 1:
        theta, root, draws, parts = _absorb(task, parts, theta, root, generator)
    rivals = parts[0].slopes[parts[0].gaps(theta) > 0]
    noise = "none" if rung.deviations is None else "decisions"
    return Estimate(theta, noise, strays=np.concatenate(strays), draws=draws, rivals=rivals)


def _absorb(
    task: Task, parts: list[_Ties], theta: FloatArray, root: FloatArray, generator: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray, list[_Ties]]:
    ties = _Ties.joined(parts)
    for sweeps in _SWEEPS[1:3]:
        draws, root = _sample(task, ties, theta, root, sweeps, generator)
        theta = _towards(ties, draws[-1], draws)
    task.keep(theta)
    return theta, root, draws, [ties.nearest(theta, root)]


def _inner_ellipsoid(task: Task, ties: _Ties, theta: FloatArray, width: float) -> FloatArray:
    """Return a root of a first covariance, from each rival's distance. Directions that move no rival are left out."""
    root = np.linalg.cholesky(np.linalg.inv(task.precision))
    slopes = ties.slopes @ root
    values, vectors = np.linalg.eigh(outer_sum(slopes, None))
    idle = vectors[:, values <= 1e-14 * values.max(initial=0)]
    precision = outer_sum(slopes, 1 / (ties.gaps(theta) + 3 * width) ** 2) + np.eye(len(theta))
    return (root - root @ idle @ idle.T) @ np.linalg.cholesky(np.linalg.inv(precision))


def _sample(
    task: Task, ties: _Ties, theta: FloatArray, root: FloatArray, sweeps: int, generator: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return draws of θ, and a root of the covariance that they suggest."""
    near, size = ties.nearest(theta, root), len(theta)
    steps, sweeps = _BRACKET * root, sweeps * max(1, _FEW // size)
    limits = np.concatenate([task.high - theta, theta - task.low])
    intake = np.ascontiguousarray(np.hstack([steps.T, -steps.T])[:, np.isfinite(limits)])
    found = slice_sweeps(
        near.slopes @ theta + near.levels,
        np.ascontiguousarray((near.slopes @ steps).T),
        near.fits,
        near.starts(),
        (theta - task.centre) @ task.precision @ steps,
        steps.T @ task.precision @ steps,
        limits[np.isfinite(limits)],
        intake,
        generator.random((sweeps, size, _TRIES)),
    )[sweeps // 5 :]
    scatter = _BRACKET**2 * np.atleast_2d(np.cov(found.T))
    # Few draws of many coordinates show correlations that are not there.
    trust = len(found) / (len(found) + 2 * size)
    blended = trust * scatter + (1 - trust) * np.diag(scatter.diagonal()) + 1e-4 * np.eye(size)
    blended[np.diag_indices(size)] = blended.diagonal().clip(max=_BRACKET**4)
    return (theta + found @ steps.T).clip(task.low, task.high), root @ np.linalg.cholesky(blended)


def _probe(menu: Menu, draws: FloatArray, count: int, generator: np.random.Generator) -> None:
    """Ask the region for its best vertices at the draws' mean, and beyond a few of them."""
    mean = draws.mean(axis=0)
    beyond = mean + _OVERSHOOT * (draws[generator.integers(len(draws), size=count)] - mean)
    if not menu.batch.region.separable:
        menu.probe([menu.batch.scores(theta) for theta in (mean, *beyond)], mean)


def _towards(ties: _Ties, start: FloatArray, draws: FloatArray) -> FloatArray:
    """Return the draws' mean, or if new faces cut that off, a point on the way there that explains the rows."""
    mean = draws.mean(axis=0)
    # Under noise a typical draw, and so the mean, is less likely than the best by about half the parameters' number.
    enough = ties.log_likelihood(start) - EVIDENCE - len(start) * ties.noisy
    for share in (1.0, 0.5, 0.25):
        if ties.log_likelihood(point := start + share * (mean - start)) >= enough:
            return point
    return start
