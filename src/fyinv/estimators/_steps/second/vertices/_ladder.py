"""Finding out where the noise is, from the likelihood of the rows as the choice among options is made ever sharper.

A row is either a stray, or picks an option by a logit of some width and reports it, perhaps with noise. If the
likelihood is greatest at a positive width, the costs are noisy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, gammaln

from fyinv._support.arrays import FloatArray
from fyinv.estimators._optimizers.descent import Local, descend, upturned
from fyinv.estimators._steps.second.vertices._kernels import softmax_moments
from fyinv.estimators._steps.second.vertices._menu import Menu
from fyinv.estimators._steps.strays import MOST_STRAYS

#: Each rung is this much sharper than the last, and there are at most so many.
_SHARPENING, _RUNGS = 2.5, 14
#: A log-likelihood that is greater by this much counts as evidence: chance gives it about once in a hundred times.
EVIDENCE = 3.0
#: Once the log-likelihood has fallen this far, no sharper rung will win.
_HOPELESS = 25.0
#: The log-likelihood of an option that cannot have been the one reported.
_IMPOSSIBLE = -1e3
#: With over so many parameters, options with less weight than this are left out of the Hessian.
_MANY, _NO_CHANCE = 32, 1e-7
#: The degrees of freedom of Student's t, for noise whose tails are too heavy to be Gaussian.
_HEAVY_TAILS = 4.0


@dataclass(frozen=True)
class Rung:
    """The fit at one width of the logit."""

    theta: FloatArray
    width: float
    #: The share of stray rows.
    stray_rate: float
    #: The deviation of the noise on each entry of the decision; None if decisions are reported exactly.
    deviations: FloatArray | None
    heavy_tails: bool = False
    log_likelihood: float = -np.inf
    #: Each row's log-likelihood if it is no stray, less that if it is one.
    odds: FloatArray | None = None

    def strays(self) -> np.ndarray:
        """Return a mask of the rows that are more likely strays than not."""
        assert self.odds is not None
        return self.odds + np.log(1 / self.stray_rate - 1) < 0


def fits(menu: Menu, rung: Rung) -> FloatArray:
    """Return the log-likelihood of each choice's observation under each option, less that of a stray's."""
    counts = np.diff(menu.starts)[menu.owners]
    exact = np.where(menu.matches, np.log(counts), _IMPOSSIBLE)
    if rung.deviations is None:
        return exact
    deviations, spreads = (menu.by_option(values) for values in (rung.deviations, np.hypot(1.0, rung.deviations)))
    ordinary = _log_density(menu.residuals / deviations, rung.heavy_tails) - np.log(deviations)
    # A stray's cells are spread like the column, with tails that allow for a mistyped one.
    stray = -np.log(np.pi * spreads) - np.log1p((menu.observed[menu.owners] / spreads) ** 2)
    return np.where(menu.matched[menu.owners], exact, np.maximum((ordinary - stray).sum(axis=1), _IMPOSSIBLE))


def _log_density(standard: FloatArray, heavy_tails: bool) -> FloatArray:
    if not heavy_tails:
        return -(standard**2 + np.log(2 * np.pi)) / 2
    freedom = _HEAVY_TAILS
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom * np.pi) / 2
    return constant - (freedom + 1) / 2 * np.log1p(standard**2 / freedom)


def first_rung(menu: Menu, theta: FloatArray, width: float) -> Rung:
    """Return a rung to start from, with the noise that the distances to the nearest options suggest."""
    deviations = None
    if np.average(menu.by_row(~menu.matched) > 0, weights=menu.weights) > MOST_STRAYS:
        nearest = menu.tops(-(menu.residuals**2).sum(axis=1))
        sizes = np.abs(menu.residuals[nearest][~menu.matched])
        deviations = np.full(menu.batch.d, np.sqrt(np.quantile((sizes**2).mean(axis=1), 0.6)))
    return Rung(theta, width, 0.02, deviations)


def climb(menu: Menu, rung: Rung, steps: int = 8) -> Rung:
    """Return the fit at this rung's width: θ by Newton's method, then the noise and the strays' rate for that θ."""
    task, fit = menu.task, fits(menu, rung)
    slopes, still = menu.slopes / rung.width, np.zeros((len(fit), 1))
    prior_odds = np.log(1 / rung.stray_rate - 1)

    def evaluate(theta: FloatArray) -> Local:
        values = menu.values(theta) / rung.width
        before, expected, expected_changes = softmax_moments(values, still, menu.starts, slopes)
        after, inferred, inferred_changes = softmax_moments(values + fit, still, menu.starts, slopes)
        odds = menu.by_row(after - before)
        ordinary = menu.for_options(menu.weights * expit(odds + prior_odds))
        expected_changes -= inferred_changes
        # With many parameters this product is most of the work, and most options have no chance.
        live = np.flatnonzero(ordinary * (expected + inferred) > _NO_CHANCE) if len(theta) > _MANY else slice(None)
        hessian = upturned((slopes[live].T * ordinary[live]) @ expected_changes[live])
        value = -mixed_log_likelihood(odds, menu.weights, rung.stray_rate)
        local = Local(value, (ordinary * (expected - inferred)) @ slopes, hessian, (odds, ordinary * inferred))
        return task.with_prior(theta, local)

    theta, found = descend(evaluate, rung.theta, task.low, task.high, steps, enough=0.02)
    odds, shares = found.details
    rung = replace(rung, theta=theta, odds=odds, stray_rate=stray_rate(odds, menu.weights))
    rung = replace(rung, log_likelihood=mixed_log_likelihood(odds, menu.weights, rung.stray_rate))
    return rung if rung.deviations is None else _with_noise(menu, rung, shares)


def mixed_log_likelihood(odds: FloatArray, weights: FloatArray, rate: float) -> float:
    """Return the log-likelihood of rows of which this share are strays."""
    return float(weights @ np.logaddexp(odds + np.log1p(-rate), np.log(rate)))


def stray_rate(odds: FloatArray, weights: FloatArray) -> float:
    """Return the likeliest share of strays, or next to none unless the rows are evidence of some."""
    least = min(0.01 / weights.sum(), 1e-3)
    rates = np.geomspace(least, MOST_STRAYS, 24)
    heights = np.array([mixed_log_likelihood(odds, weights, rate) for rate in rates])
    return float(rates[heights.argmax()] if heights.max() > heights[0] + EVIDENCE / 2 else least)


def _with_noise(menu: Menu, rung: Rung, shares: FloatArray) -> Rung:
    """Estimate the noise on each entry, given how likely it is that each option is the one reported."""
    shares = np.where(menu.matched[menu.owners], 0.0, shares)
    likely = np.flatnonzero(shares > 1e-6)
    if not len(likely):
        return rung
    assert rung.deviations is not None
    entries = np.broadcast_to(
        (menu.owners[likely, None] % menu.per_row) + np.arange(menu.width), (len(likely), menu.width)
    ).ravel()
    squares, weights = menu.residuals[likely].ravel() ** 2, shares[likely].repeat(menu.width)
    counts = np.bincount(entries, weights, menu.batch.d)
    gaussian = _pooled(np.bincount(entries, weights * squares, menu.batch.d), counts)
    heavy = np.minimum(rung.deviations, gaussian)
    for _ in range(3):
        damping = (_HEAVY_TAILS + 1) / (_HEAVY_TAILS + squares / heavy[entries] ** 2)
        heavy = _pooled(np.bincount(entries, weights * squares * damping, menu.batch.d), counts)
    heights = [
        weights @ (_log_density(np.sqrt(squares) / deviations[entries], tails) - np.log(deviations[entries]))
        for deviations, tails in ((gaussian, False), (heavy, True))
    ]
    heavy_tails = bool(heights[1] > heights[0] + EVIDENCE)
    return replace(rung, deviations=heavy if heavy_tails else gaussian, heavy_tails=heavy_tails)


def _pooled(sums: np.ndarray, counts: np.ndarray) -> FloatArray:
    """Return deviations, with one row's worth of the common one in each, so that none is 0 by chance."""
    return np.sqrt((sums + sums.sum() / counts.sum()) / (counts + 1)) + 1e-7


def descend_ladder(menu: Menu, theta: FloatArray, probes: int) -> list[Rung]:
    """Return the fits at ever smaller widths, as far as they can tell anything. The menu grows on the way."""
    task, generator = menu.task, menu.task.random(4)
    menu.explore(theta, task.score_size, probes, generator)
    menu.explore(theta, task.score_size / 4, probes, generator)
    menu.probe([menu.batch.Y + 1e-3 * menu.batch.scores(theta) / task.score_size], theta)
    menu.seek_observed(theta)
    rung = climb(menu, first_rung(menu, theta, task.score_size))
    rungs: list[Rung] = []
    # The likelihood can pause between the entries with large scores and those with small ones.
    finest = (
        0.2 * task.score_size * (1.0 if menu.per_row > 1 else task.entry_sizes[task.entry_sizes > 1e-4].min(initial=1))
    )
    while len(rungs) < _RUNGS:
        for _ in range(3):
            added = menu.probe([menu.batch.scores(rung.theta)], rung.theta)
            menu.explore(rung.theta, rung.width, probes, generator)
            rung = climb(menu, rung)
            if added <= menu.batch.n / 20:
                break
        rungs.append(rung)
        heights = [each.log_likelihood for each in rungs]
        task.keep(rungs[int(np.argmax(heights))].theta)
        level = np.ptp(heights[-2:]) < 0.3 and rung.width < finest
        if len(rungs) > 2 and (level or heights[-1] < max(heights) - _HOPELESS):
            break
        rung = climb(menu, replace(rung, width=rung.width / _SHARPENING))
    # Menus and noise have changed since the first rungs, so all are judged again as they now stand.
    best = max(rungs, key=lambda each: each.log_likelihood)
    return [climb(menu, replace(each, deviations=best.deviations, heavy_tails=best.heavy_tails), 2) for each in rungs]


def sharpest(menu: Menu, rungs: list[Rung]) -> Rung:
    """Return the best fit whose choices are sharp.

    The last θ may be caught in a local optimum, so earlier ones compete. It may also have shrunk along with the
    width, and is then no sharper than they are.
    """
    last = rungs[-1]
    frozen = [climb(menu, replace(rung, width=last.width / _SHARPENING**4), steps=0) for rung in rungs]
    if frozen[-1].log_likelihood > last.log_likelihood - EVIDENCE - len(last.theta) * (last.deviations is not None):
        frozen[-1] = replace(last, log_likelihood=max(last.log_likelihood, frozen[-1].log_likelihood))
    best = max(frozen, key=lambda rung: rung.log_likelihood)
    return replace(best if best.log_likelihood > frozen[-1].log_likelihood + 0.1 else frozen[-1], width=last.width)
