"""The mode of the logit among candidates, found by lowering the noise's level step by step while the lists grow."""

from dataclasses import dataclass, replace

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.errors import first_errors, refitted_errors
from fyinv.estimators._fit.candidates.kernels import argmax
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.candidate_logit import CandidateLogit
from fyinv.estimators._fit.noise_levels import noise_shapes
from fyinv.estimators._fit.solvers.newton import minimize
from fyinv.estimators._fit.strays import mixture_terms, stray_rate
from fyinv.estimators._inference.choices import is_discrete_choice
from fyinv.estimators._inference.covariance import inverse
from fyinv.noise import DecisionNoise

#: A level on the way is only a start for the next, so it gets few steps and a loose tolerance.
_STEPS, _TOLERANCE = 8, 0.05


@dataclass(frozen=True)
class Mode:
    """θ and the noise, in the frame. The scores' noise has the deviations ``level`` × ``shape``."""

    theta: FloatArray
    level: float
    shape: FloatArray
    errors: DecisionNoise | None
    stray_rate: float
    log_likelihood: float = -np.inf
    #: The inverse of the variance of the level's logarithm.
    level_precision: float = 0.0


@dataclass(frozen=True)
class Annealed:
    """The modes under each plausible shape of the noise, the best first, and the fit at the lowest level tried."""

    modes: list[Mode]
    sharpest: Mode
    #: The range of the level's prior. Below it, no choice is likely to go another way.
    floor: float
    ceiling: float


def anneal(candidates: Candidates, theta: FloatArray) -> Annealed:
    """Return the modes from a start at ``theta``."""
    task, rng = candidates.task, candidates.task.random(4)
    for share in () if task.frame.is_large_model else (1, policy.COOLING**-2):
        candidates.explore(theta, share * task.score_size, 1, rng)
    candidates.seek_observed(theta)
    errors = first_errors(candidates)
    shapes, gap = _shapes(candidates, theta)
    level = task.score_size / float(np.sqrt(np.mean(shapes[0] ** 2)))
    floor = policy.LEVEL_FLOOR * min(gap, level) / (task.weights.sum() * candidates.per_row)
    if task.frame.is_large_model:  # At a high level every solve would find a new vertex, and none that matters.
        level = min(level, max(policy.COOLING**2 * floor, _shortfall(candidates, theta, shapes[0])))
    ceiling = floor if task.request.noise in ("none", "decisions") else level * policy.COOLING**3
    path = [_improved(candidates, Mode(theta, level, shapes[0], errors, policy.PRIOR_STRAYS / policy.PRIOR_ROWS))]
    while True:
        mode, count = path[-1], len(candidates.owners)
        for _ in range(_STEPS):
            if candidates.probe([candidates.batch.scores(mode.theta)], mode.theta) <= candidates.batch.n / 20:
                break
            mode = _improved(candidates, mode)
        candidates.explore(mode.theta, mode.level * mode.shape, 1, rng)
        path[-1] = mode = _improved(candidates, mode) if len(candidates.owners) > count else mode
        best = max(path, key=lambda each: each.log_likelihood)
        task.keep(best.theta if len(path) > 2 else theta)  # The first levels are so high that they stretch θ.
        hopeless = ceiling > floor and len(path) > 2 and mode.log_likelihood < best.log_likelihood - policy.HOPELESS
        if hopeless or mode.level <= floor * task.batch.n / candidates.batch.n:
            break
        path.append(_improved(candidates, replace(mode, level=mode.level / policy.COOLING)))
    # The lists and the errors have changed on the way, so all levels are judged again as they now stand.
    errors = None if candidates.matched.all() and task.request.noise == "auto" else best.errors
    model = CandidateLogit.of(candidates, errors)
    path = [_judged(model, replace(each, errors=errors)) for each in path]
    sharpest = max((_judged(model, replace(each, level=floor)) for each in path[::-1]), key=_rounded_likelihood)
    if ceiling == floor:
        return Annealed([sharpest], sharpest, floor, ceiling)
    best = max(path, key=_rounded_likelihood)
    modes = [_improved(candidates, replace(best, shape=shape), (floor, ceiling)) for shape in shapes]
    # Noise that follows the costs' spreads is the usual shape, so another must fit better by a little.
    modes[1:] = [replace(each, log_likelihood=each.log_likelihood - policy.EVIDENCE / 2) for each in modes[1:]]
    modes.sort(key=_rounded_likelihood, reverse=True)
    plausible = [each for each in modes if each.log_likelihood > modes[0].log_likelihood - policy.EVIDENCE**2]
    return Annealed(plausible, sharpest, floor, ceiling)


def _shortfall(candidates: Candidates, theta: FloatArray, shape: FloatArray) -> float:
    """Return the level of noise under which all but the strays could have made their decisions."""
    _, leads, deviations = CandidateLogit.of(candidates, None).leads(theta, shape)
    return float(np.quantile((leads / (deviations + 1e-300))[candidates.likeliest], 1 - policy.MOST_STRAYS / 2))


def _rounded_likelihood(mode: Mode) -> float:
    """Fits that differ only by rounding must be ranked alike in any units."""
    return round(mode.log_likelihood, 2)


def _shapes(candidates: Candidates, theta: FloatArray) -> tuple[list[FloatArray], float]:
    """Return the shapes, scaled so that close contests have leads of deviation 1, and a typical such lead."""
    frame, model = candidates.task.frame, CandidateLogit.of(candidates, None)
    scores = candidates.task.batch.take(candidates.task.sample(policy.BLOCK_ROWS)).scores(theta)
    shapes, gaps = [], []
    for shape in [frame.scales] if is_discrete_choice(frame.batch) else noise_shapes(scores):
        _, leads, deviations = model.leads(theta, shape)
        seconds = argmax(np.where(deviations > 0, -leads / (deviations + 1e-300), -np.inf), model.starts)
        seconds = seconds[deviations[seconds] > 0]
        shapes.append(shape / (np.quantile(deviations[seconds], 0.25) if len(seconds) else 1.0))
        gaps.append(leads[seconds] / deviations[seconds] * shape[0] / shapes[-1][0])
    apart = gaps[0][gaps[0] > 1e-9 * gaps[0].max(initial=0)]
    return shapes, float(np.median(apart)) if len(apart) else np.inf


def _judged(model: CandidateLogit, mode: Mode, log_odds: FloatArray | None = None) -> Mode:
    """Return the mode with its share of strays, and its log-likelihood with that share's prior."""
    log_odds = model.log_odds(mode.theta, mode.level, mode.shape) if log_odds is None else log_odds
    rate = stray_rate(log_odds, model.weights)
    prior = policy.PRIOR_STRAYS * np.log(rate) + policy.PRIOR_ROWS * np.log1p(-rate)
    return replace(mode, stray_rate=rate, log_likelihood=float(model.weights @ mixture_terms(log_odds, rate) + prior))


def _is_borne_out(model: CandidateLogit, mode: Mode, point: FloatArray, promised: FloatArray) -> bool:
    """Say whether the rows are about as likely at the ``point`` as the ``promised`` log-odds say."""
    actual = model.log_odds(point[:-1], float(np.exp(point[-1])), mode.shape)
    lost = mixture_terms(promised, mode.stray_rate) - mixture_terms(actual, mode.stray_rate)
    return bool(model.weights @ lost < policy.ALIKE * model.weights.sum())


def _improved(candidates: Candidates, mode: Mode, levels: tuple[float, float] | None = None) -> Mode:
    """Fit θ, and the level if it has a range, by Newton's method; then the strays' share and the errors."""
    task, model = candidates.task, CandidateLogit.of(candidates, mode.errors)
    criterion = task.with_prior(model.criterion(mode.theta, mode.shape, mode.stray_rate))
    domain = task.domain(tuple(np.log(levels or (mode.level, mode.level))))
    start = np.append(mode.theta, np.log(mode.level)).clip(domain.low, domain.high)
    point, found, _ = minimize(criterion, start, domain, _TOLERANCE, _STEPS)
    if not _is_borne_out(model, mode, point, found.solution[0]):
        # The criterion measures each option against the best one at the start, and a long step makes others best.
        points = [start + (point - start) * share for share in (1, *0.5 ** np.arange(1, 5), 0)]
        tried = [task.with_prior(model.criterion(at[:-1], mode.shape, mode.stray_rate))(at) for at in points]
        point, found = min(zip(points, tried, strict=True), key=lambda pair: pair[1].value)
    log_odds, shares = found.solution
    errors = mode.errors and refitted_errors(candidates, mode.errors, shares)
    variance = inverse(found.derivatives.hessian)[-1, -1] if levels else 0.0
    mode = replace(mode, theta=point[:-1], level=float(np.exp(point[-1])), errors=errors)
    return _judged(model, replace(mode, level_precision=1 / variance if variance > 0 else 0.0), log_odds)
