"""Decisions that jump between vertices, under noise in the costs, the decisions, both or neither.

A logit among each row's candidates shows how well the rows tell the costs' noise. While they leave it in doubt, θ and
the noise are sampled together. Once they tell it well, the perturbed loss and its sandwich are right, and far cheaper.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit, softmax

from fyinv._support.arrays import FloatArray, IntArray, spaced_rows
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.criteria.candidate_logit import LOGISTIC, CandidateLogit
from fyinv.estimators._fit.criteria.perturbed import perturbed_loss
from fyinv.estimators._fit.methods.annealing import Annealed, Mode, anneal
from fyinv.estimators._fit.methods.logit import fit_logit
from fyinv.estimators._fit.methods.posterior import Posterior, Probe
from fyinv.estimators._fit.noise_levels import in_user_units
from fyinv.estimators._fit.result import Estimate
from fyinv.estimators._fit.solvers.newton import Criterion, minimize
from fyinv.estimators._fit.start.given import nearer_start
from fyinv.estimators._fit.sums import Sums
from fyinv.estimators._fit.task import Task
from fyinv.estimators._inference.choices import is_discrete_choice
from fyinv.estimators._inference.covariance import Covariance, at_least, inverse
from fyinv.noise import LogitNoise, NoiseModel

_CENTRE = "Theta is the centre of the values that explain the rows, with intervals that allow for unseen noise"
_SAMPLED = "Theta is the likeliest value, with intervals from sampling it together with the costs' noise"
_PERTURBED = "Theta and the costs' noise minimise the perturbed Fenchel-Young loss, by Newton's method"
#: Newton steps on more rows than one block are each a pass over them.
_MOST_PASSES = 4


def fit_vertices(task: Task, theta: FloatArray) -> Estimate | None:
    """Return the estimate from a start at ``theta``, or None for a noisy matrix on few rows or a noisy large model."""
    candidates = Candidates(task, next(task.blocks(_block_rows(task), 0, _block_rows(task))), theta)
    found = anneal(candidates, theta)
    mode, used = found.modes[0], candidates.batch.n
    gain = mode.log_likelihood - found.sharpest.log_likelihood
    # Many coupled parameters blur the level however noisy the rows are, and are slow to sample then.
    coupled = 0 if task.batch.region.separable or task.request.seen is not None else task.cost.size
    plainly_noisy = coupled > policy.CONTESTS and gain > policy.CONTESTS**2 + coupled
    weakly_told = plainly_noisy and mode.level_precision < policy.CONTESTS * coupled
    few_rows = candidates.weights.sum() < policy.ROWS_PER_COEFFICIENT * task.cost.size
    if _is_matrix(task) and (weakly_told or (few_rows and gain > policy.HOPELESS)):
        return None
    if task.frame.is_large_model and gain > policy.HOPELESS:
        return None  # Noise then changes many choices in a plan at once, and no list holds all their combinations.
    if not (plainly_noisy or _tells_noise(task, mode.level_precision)):
        posterior = Posterior(task, _prober(candidates, mode), mode, [each.shape for each in found.modes], [])
        posterior.run(found.floor, found.ceiling, policy.RUNS)
        while used < task.batch.n and not _suits_newton(task, posterior, found):
            blocks = task.blocks(_block_rows(task), used, used := min(policy.GROWTH * used, task.batch.n))
            posterior.absorb(CandidateLogit.of(_listed(task, rows, posterior), mode.errors) for rows in blocks)
            posterior.run(found.floor, found.ceiling, policy.RUNS[1:] if used == task.batch.n else policy.RUNS[:-1])
        if used == task.batch.n:
            estimate = from_draws(task, posterior, found, _noise)
            if task.request.start is not None and estimate.draws is not None and used == candidates.batch.n:
                estimate.theta = nearer_start(candidates, estimate.theta, posterior.mode.level, mode.shape)
                # The prior knew nothing of the start, which may be right, so the intervals must reach the estimate.
                estimate.draws[:: round(1 / policy.UNLIKELY)] = estimate.theta
            return estimate
        found = replace(found, modes=[posterior.mode])
    if is_discrete_choice(task.frame.batch) and task.request.noise == "auto":
        return fit_logit(task, found.modes[0].theta)
    return _perturbed(task, candidates, found.modes, used)


def _block_rows(task: Task) -> int:
    """Return how many rows' candidates are held at once."""
    batch = task.batch
    each = 2 * max(batch.d, batch.cost.size) if batch.region.separable else policy.OPTIONS * (batch.d + batch.cost.size)
    return int(np.clip(policy.BLOCK_NUMBERS // each, policy.EXPENSIVE_START_ROWS, policy.BLOCK_ROWS))


def _is_matrix(task: Task) -> bool:
    """Say whether θ is a matrix of coefficients, which under weak evidence needs shrinking more than sharpening."""
    return task.frame.batch.scaling.correlation is not None and task.request.seen is None


def _tells_noise(task: Task, level_precision: float) -> bool:
    """Say whether the rows tell the level well enough for the sandwich. Coupled parameters share their contests."""
    count = task.cost.size + 1
    needed = policy.CONTESTS * (count if task.batch.region.separable else min(count, policy.CONTESTS))
    return bool(level_precision * _complete(task).mean() > needed)


def _suits_newton(task: Task, posterior: Posterior, found: Annealed) -> bool:
    """Say whether the draws tell the level, or show so much noise that more rows would nearly all be ties."""
    if not _shows_noise(posterior, found.floor) or found.floor == found.ceiling:
        return False
    mostly_ties = posterior.tied_share > 0.5 and _complete(task).mean() > 0.5
    return bool(mostly_ties or _tells_noise(task, 1 / np.log(posterior.levels).var()))


def _complete(task: Task) -> np.ndarray:
    """Return a mask of the rows that the perturbed loss can take: recorded whole, and with no extreme context."""
    return task.is_typical if task.request.seen is None else task.is_typical & task.request.seen.all(axis=1)


def _prober(candidates: Candidates, mode: Mode) -> Probe:
    def probe(thetas: list[FloatArray]) -> CandidateLogit:
        if thetas and not candidates.batch.region.separable:
            candidates.probe([candidates.batch.scores(theta) for theta in thetas], thetas[0])
        return CandidateLogit.of(candidates, mode.errors)

    return probe


def _listed(task: Task, rows: IntArray, posterior: Posterior) -> Candidates:
    """Return the candidates of more rows, as far as the θ and the noise that were drawn call for them."""
    mode = posterior.mode
    candidates = Candidates(task, rows, mode.theta)
    if not task.batch.region.separable:
        candidates.probe([candidates.batch.scores(theta) for theta in posterior.probes(2 * policy.PROBES)], mode.theta)
        candidates.explore(mode.theta, policy.COOLING * mode.level * mode.shape, 1, task.random(6, int(rows[0])))
        candidates.seek_observed(mode.theta)
    return candidates


def _noise(task: Task, mode: Mode, in_costs: bool) -> NoiseModel:
    if in_costs and task.request.noise == "auto" and is_discrete_choice(task.frame.batch):
        return LogitNoise(mode.level / LOGISTIC)
    return in_user_units(
        mode.level * mode.shape if in_costs else None, mode.errors, task.frame.centre, task.frame.scales
    )


def _shows_noise(posterior: Posterior, floor: float) -> bool:
    """Say whether the draws speak against the lowest levels, once the prior's lean away from those is undone."""
    lowest = np.average(posterior.levels < policy.COOLING * floor, weights=1 / posterior.levels)
    return bool(lowest < policy.UNLIKELY)


def _needs_none(found: Annealed) -> bool:
    """Say whether the rows are about as likely without noise in the costs. Errors in them let chance gain more."""
    gain = found.modes[0].log_likelihood - found.sharpest.log_likelihood
    return gain < (policy.ALIKE if found.sharpest.errors is None else policy.EVIDENCE)


def from_draws(
    task: Task, posterior: Posterior, found: Annealed, noise: Callable[[Task, Mode, bool], NoiseModel]
) -> Estimate:
    """Return the draws as the evidence. The estimate is the mode, or the centre if the rows show no cost noise."""
    groups, freedom, floor = task.request.groups, np.inf, found.floor
    if groups is not None:
        # Dependent rows are worth fewer, so the likelihood is tempered, and the chain runs again.
        mode, near = posterior.mode, posterior.ties()[0]
        sums = Sums(task, np.append(mode.theta, np.log(mode.level)))
        sums.add(
            near.numbers, near.weights, near.criterion(mode.theta, mode.shape, mode.stray_rate)(sums.point).derivatives
        )
        posterior.temperature, freedom = sums.design_effect(), max(groups.max(), 1)
        floor = min(posterior.temperature * floor, found.ceiling)
        posterior.run(floor, found.ceiling, policy.RUNS)
    mode, draws, (near, strays) = posterior.mode, posterior.draws, posterior.ties()
    levels = posterior.levels / mode.level
    whole = task.batch.n <= _block_rows(task)  # Then the modes are those of all the rows.
    stated = task.request.noise
    evident = _shows_noise(posterior, floor) and not (whole and _needs_none(found))
    if not (in_costs := stated in ("costs", "both") or (stated == "auto" and evident)):
        mode = posterior.centre(found.sharpest, found.floor)
        near, strays = posterior.ties(policy.VOTES)
    elif whole and evident:
        # Under much noise the posterior has a long tail of larger θ and more noise, so its mode predicts better.
        mode = replace(mode, theta=found.modes[0].theta)
    return Estimate(
        mode.theta,
        noise(task, mode, in_costs),
        _SAMPLED if in_costs else _CENTRE,
        strays,
        covariance=Covariance(np.zeros((0, 0)), freedom),
        draws=draws,
        levels=levels,
        rivals=near.rivals(mode.theta, mode.errors is None, strays),
        edges=partial(near.edges, mode.theta, posterior.draws[spaced_rows(len(posterior.draws), policy.VOTES)]),
    )


def _perturbed(task: Task, candidates: Candidates, modes: list[Mode], used: int) -> Estimate:
    """Fit the first block, then take Newton steps on ever more rows, each of which is as good as many."""
    mode, converged, rivals = modes[0], True, None
    point, reach = np.append(mode.theta, np.log(mode.level)), 3 * np.log(policy.COOLING)
    domain, rng = task.domain((point[-1] - reach, point[-1] + reach)), task.random(6)
    strays: list[IntArray] = []

    def criterion(block: Candidates, rows: int) -> tuple[FloatArray, Criterion]:
        level = float(np.exp(point[-1]))
        block.explore(point[:-1], level * mode.shape, 2 * policy.PROBES, rng)
        log_odds = CandidateLogit.of(block, mode.errors).log_odds(point[:-1], level, mode.shape)
        strays.append(block.rows[stray := log_odds < logit(mode.stray_rate)])
        weights = block.weights * (~stray & _complete(task)[block.rows])
        options = len(block.owners) * rows / block.batch.n
        pairs = int(np.clip(policy.SIMULATED_NUMBERS / options, policy.LEAST_PAIRS, policy.MOST_PAIRS))
        return weights, perturbed_loss(block, weights, point[:-1], mode.shape, pairs)

    if used == candidates.batch.n:
        weights, loss = criterion(candidates, used)
        point, found, converged = minimize(task.with_prior(loss), point, domain)
        sums = Sums(task, point)
        sums.add(candidates.rows, weights, found.without_prior.derivatives)
        if used == task.batch.n:
            rivals = CandidateLogit.of(candidates, mode.errors).rivals(point[:-1], mode.errors is None, strays[0])
    while used < task.batch.n:
        used = min(policy.GROWTH * used, task.batch.n)
        for _ in range(_MOST_PASSES):
            task.keep(point[:-1])
            sums, strays = Sums(task, point), []
            for rows in task.blocks(_block_rows(task), 0, used):
                block = Candidates(task, rows, point[:-1])
                block.seek_observed(point[:-1])
                weights, loss = criterion(block, used)
                sums.add(rows, weights, loss(point).derivatives)
            point, gain = sums.step(domain)
            # Fewer rows leave θ about √GROWTH of its new errors away, and from there one step is enough.
            if converged := gain < policy.EVIDENCE**2 * policy.GROWTH * len(point):
                break
    covariance = sums.covariance(max(len(point) / candidates.per_row, 1.0))
    # The doubt about the noise's shape is how far θ moves from one plausible shape to another.
    apart = np.array([np.append(each.theta - mode.theta, 0.0) for each in modes])
    doubt = (apart.T * softmax([each.log_likelihood for each in modes])) @ apart
    noise = _noise(task, replace(mode, level=float(np.exp(point[-1]))), True)
    # The sandwich is too small where few rows lie near a tie, and the loss is on a log-likelihood's scale.
    # An entry whose choices never went the other way has no curvature to speak of, and keeps its one-sided error.
    contested = sums.scatter.of_rows.diagonal() > policy.ALIKE * (sums.hessian - sums.prior).diagonal()
    floor = inverse(sums.hessian) * np.outer(contested, contested)
    floor += covariance.matrix * np.outer(~contested, ~contested)
    covariance = covariance._replace(matrix=at_least(covariance.matrix, floor) + doubt)
    return Estimate(point[:-1], noise, _PERTURBED, np.concatenate(strays), converged, covariance, rivals=rivals)
