"""Noise in the costs: the perturbed Fenchel-Young loss on the menus, over θ and the noise's level together.

Its gradient is linear in the observed decisions, so noise in those as well does not bias it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._optimizers.descent import Local, descend
from fyinv.estimators._steps.second.sandwich import Sandwich
from fyinv.estimators._steps.second.shapes import SHAPE_EVIDENCE, noise_shapes
from fyinv.estimators._steps.second.vertices._kernels import softmax_moments
from fyinv.estimators._steps.second.vertices._ladder import Rung, fits, mixed_log_likelihood, stray_rate
from fyinv.estimators._steps.second.vertices._menu import Menu
from fyinv.estimators._steps.selection import paired_z
from fyinv.estimators._steps.state import Estimate
from fyinv.estimators._steps.strays import tamed

#: Each draw's best option is softened by this share of the noise: enough for a Hessian, too little for a bias.
_SOFTNESS = 0.12
#: Antithetic pairs of draws add about 1 / (2 pairs) to θ's variance. Large menus get fewer, down to the least.
_MOST_PAIRS, _LEAST_PAIRS, _MOST_NUMBERS = 48, 8, 2**20
#: The level may move this far, in its logarithm, from the logit's.
_LEVEL_RANGE = 9.0
#: A level that has fallen this far, likewise, is no noise at all.
_VANISHED = 2.0
#: The most fits between which the menu grows and the strays are judged again.
_ROUNDS = 5


class _Loss:
    """The loss of one menu's rows, in θ and the logarithm of the noise's level."""

    def __init__(self, menu: Menu, shape: FloatArray, stray: np.ndarray) -> None:
        self.menu, self.shape, self.weights = menu, shape, menu.weights * ~stray
        pairs = int(np.clip(_MOST_NUMBERS // (2 * len(menu.owners)), _LEAST_PAIRS, _MOST_PAIRS))
        generator = menu.task.random(5, int(menu.rows[0]))
        draws = np.array([menu.worth(shape * generator.standard_normal(menu.batch.Y.shape)) for _ in range(pairs)])
        self.noise = np.ascontiguousarray(np.vstack([draws, -draws]).T) / _SOFTNESS
        self.observed = tamed(menu.batch.Y).reshape(menu.observed.shape)
        self.seen = menu.seen(self.observed)

    def __call__(self, point: FloatArray) -> Local:
        menu, theta, level = self.menu, point[:-1], np.exp(point[-1])
        values, seen = menu.values(theta) / level, self.seen @ np.append(theta, 1.0) / level
        # The loss is convex in (θ, 1) / level. These are the derivatives of that in the point.
        slopes = np.column_stack([menu.slopes / level, -values])
        totals, shares, changes = softmax_moments(values / _SOFTNESS, self.noise, menu.starts, slopes)
        gradients = menu.by_row(
            menu.by_choice(slopes * shares[:, None]) - np.column_stack([self.seen[:, :-1] / level, -seen])
        )
        hessian = (slopes.T * menu.for_options(self.weights)) @ changes / _SOFTNESS
        hessian[-1, -1] += 0.1
        value = float(self.weights @ menu.by_row(_SOFTNESS * totals - seen))
        return Local(value, self.weights @ gradients, hessian, (gradients, shares))

    def minimum(self, point: FloatArray, middle: float) -> tuple[FloatArray, Local]:
        """Return the minimiser under the prior, with the level's logarithm near ``middle``."""
        task = self.menu.task
        low, high = np.append(task.low, middle - _LEVEL_RANGE), np.append(task.high, middle + _LEVEL_RANGE)
        return descend(lambda at: task.with_prior(at, self(at)), point.clip(low, high), low, high, enough=0.01)

    def _chances(self, point: FloatArray) -> FloatArray:
        """Return a bound on each option's log-probability: it is chosen at most as often as it beats the best one."""
        menu = self.menu
        values = menu.values(point[:-1])
        tops = menu.tops(values)[menu.owners]
        spreads = np.exp(point[-1]) * _spreads(menu, tops, self.shape)
        return np.where(spreads > 0, log_ndtr((values - values[tops]) / np.maximum(spreads, 1e-100)), 0.0)

    def _odds(self, chances: FloatArray, rung: Rung) -> FloatArray:
        return self.menu.by_row(np.logaddexp.reduceat(chances + fits(self.menu, rung), self.menu.starts[:-1]))

    def strays(self, point: FloatArray, rung: Rung) -> np.ndarray:
        """Return a mask of the rows that this noise cannot explain, even by the bound."""
        odds = self._odds(self._chances(point), rung)
        return replace(rung, odds=odds, stray_rate=stray_rate(odds, self.menu.weights)).strays()

    def log_likelihood(self, point: FloatArray, found: Local, rung: Rung) -> float:
        """Return that of all rows, strays too. The bound stands in for probabilities too small to simulate."""
        floor = np.minimum(self._chances(point), -np.log(2 * self.noise.shape[1]))
        odds = self._odds(np.maximum(np.log(found.details[1] + 1e-300), floor), rung)
        return mixed_log_likelihood(odds, self.menu.weights, stray_rate(odds, self.menu.weights))

    def errors(self, found: Local) -> FloatArray:
        """Return each row's squared distance from the model's mean decision."""
        means = self.menu.by_choice(self.menu.points * found.details[1][:, None])
        return self.menu.by_row(((means - self.observed) ** 2).sum(axis=1))


def fit_noisy_costs(menu: Menu, rung: Rung, others: Iterable[Menu], probes: int) -> Estimate | None:
    """Fit the first menu, then take one Newton step on it and the ``others`` together, which is as good as many.

    Returns None if noise in the decisions turns out to leave no room for any in the costs.
    """
    task, generator = menu.task, menu.task.random(6)
    loss, point, stray = _fit_first(menu, rung, probes, generator)
    if rung.deviations is not None and point[-1] < np.log(rung.width) - _VANISHED:
        return None
    deviations = np.exp(point[-1]) * loss.shape
    sandwich = Sandwich(task, point)
    sandwich.add(menu.rows, loss.weights, loss(point))
    strays = [menu.rows[stray]]
    for other in others:
        other.explore(point[:-1], deviations, 8 * probes, generator)
        other.seek_observed(point[:-1])
        rest = _Loss(other, loss.shape, np.zeros(len(other.rows), bool))
        rest.weights = other.weights * ~(found := rest.strays(point, rung))
        strays.append(other.rows[found])
        sandwich.add(other.rows, rest.weights, rest(point))
    theta = sandwich.stepped()[:-1] if len(strays) > 1 else point[:-1]
    exact = rung.deviations is None
    chosen = menu.tops(-(menu.residuals**2).sum(axis=1) if exact else menu.values(theta))
    rivals = menu.rivals(chosen, ~stray) if len(strays) == 1 else None
    noise, covariance = "costs" if exact else "both", sandwich.covariance()
    return Estimate(theta, noise, deviations, strays=np.concatenate(strays), covariance=covariance, rivals=rivals)


def _spreads(menu: Menu, others: IntArray, shape: FloatArray) -> FloatArray:
    """Return the deviation of each option's lead over another, under noise of this shape."""
    return np.linalg.norm((menu.moves - menu.moves[others]) * menu.by_option(shape), axis=1)


def _on_the_logits_scale(menu: Menu, theta: FloatArray, shape: FloatArray) -> FloatArray:
    """Scale the noise so that a level of 1 shakes the closest contests about as much as a logit of width 1 does."""
    values = menu.values(theta)
    tops = menu.tops(values)
    values[tops] = -np.inf
    spreads = _spreads(menu, tops[menu.owners], shape)[menu.tops(values)]
    return shape * (2 / np.quantile(spreads[spreads > 0], 0.25) if spreads.any() else 1.0)


def _fit_first(
    menu: Menu, rung: Rung, probes: int, generator: np.random.Generator
) -> tuple[_Loss, FloatArray, np.ndarray]:
    """Grow the menu to suit the noise, settle which rows are strays, and pick the noise's shape."""
    middle = np.log(rung.width)
    shapes = [_on_the_logits_scale(menu, rung.theta, shape) for shape in noise_shapes(menu.batch, rung.theta)]

    def settled(stray: np.ndarray, growths: int) -> tuple[_Loss, FloatArray, Local, np.ndarray]:
        point = np.append(rung.theta, middle)
        for attempt in range(_ROUNDS):
            loss = _Loss(menu, shapes[0], stray)
            point, found = loss.minimum(point, middle)
            menu.task.keep(point[:-1])
            judged = loss.strays(point, rung)
            if attempt == _ROUNDS - 1 or (attempt >= growths and (judged == stray).all()):
                break
            if attempt < growths:
                menu.explore(point[:-1], np.exp(point[-1]) * shapes[0], 4 * probes, generator)
            stray = judged
        return loss, point, found, stray

    fitted = [settled(rung.strays(), 0 if menu.batch.region.separable else 2)]
    if fitted[0][3].any():
        # Rows that were set aside make the noise look small, and so keep themselves out. Trusting all is the cure.
        fitted.append(settled(np.zeros(menu.batch.n, bool), 0))
    loss, point, found, stray = max(fitted, key=lambda fit: fit[0].log_likelihood(fit[1], fit[2], rung))
    for shape in shapes[1:]:
        menu.task.clock()
        rival = _Loss(menu, shape, stray)
        rival_point, rival_found = rival.minimum(point, middle)
        if paired_z(loss.errors(found) - rival.errors(rival_found), loss.weights) > SHAPE_EVIDENCE:
            loss, point, found = rival, rival_point, rival_found
    return loss, point, stray
