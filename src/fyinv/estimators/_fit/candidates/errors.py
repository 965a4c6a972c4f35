"""Errors in the recorded decisions, measured from the candidates: how well each explains its row's record."""

import numpy as np

from fyinv._support.arrays import FloatArray, row_dots, row_sums
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.candidates.kernels import argmax
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.noise.decisions import DecisionNoise, log_density

#: The log-likelihood of an option that cannot have been the one recorded.
IMPOSSIBLE = -690.0


def _literal(candidates: Candidates) -> np.ndarray:
    """Return a mask of the choices whose record is exactly an option, and so has no error, unless the user says so."""
    return candidates.matched & (candidates.task.request.noise != "decisions")


def record_log_odds(candidates: Candidates, errors: DecisionNoise | None) -> FloatArray:
    """Return the log-likelihood of each choice's record if each option was chosen, less that if the row is a stray.

    Where a record is exactly an option, a stray would have picked any option alike.
    """
    owners = candidates.owners
    exact = np.where(candidates.matches, np.log(np.diff(candidates.starts))[owners], IMPOSSIBLE)
    if errors is None:
        return exact
    deviations = candidates.by_choice(errors.deviations)
    # A stray's cells are spread like the column, with Cauchy's tails, which allow for a mistyped one.
    spreads = candidates.by_choice(np.hypot(1.0, errors.deviations))
    stray = np.log(deviations / (np.pi * (spreads + candidates.observed**2 / spreads)))
    terms = log_density(candidates.residuals / deviations[owners], errors.freedom) - stray[owners]
    terms = terms if candidates.seen is None else terms * candidates.seen[owners]
    return np.where(_literal(candidates)[owners], exact, row_sums(terms).clip(IMPOSSIBLE))


def first_errors(candidates: Candidates) -> DecisionNoise | None:
    """Return the errors, in the frame, that the nearest options suggest; None if all but strays are exact."""
    unmatched, task = ~_literal(candidates), candidates.task
    if not unmatched.any() or task.request.noise in ("none", "costs"):
        return None
    squares = row_dots(candidates.residuals, candidates.residuals)
    nearest = argmax(-squares, candidates.starts)[unmatched]
    half_steps = candidates.by_choice(rounding_steps(task.frame.batch.Y[candidates.rows]) / task.frame.scales / 2)
    rounded = (np.abs(candidates.residuals[nearest]) <= half_steps[unmatched] * (1 + 1e-6)).all(axis=1)
    share = np.average(unmatched.reshape(-1, candidates.per_row).any(axis=1), weights=candidates.weights)
    if share <= policy.MOST_STRAYS and rounded.mean() <= 0.5 and task.request.noise == "auto":
        return None
    typical = np.sqrt(np.median(squares[nearest]) / candidates.width)
    return DecisionNoise(np.full(candidates.batch.d, typical if typical > 1e-6 else 1.0))


def rounding_steps(decisions: FloatArray) -> FloatArray:
    """Return for each entry the largest power of ten, up to 1, of which its records are multiples; else 0."""
    steps = np.zeros(decisions.shape[1])
    for step in 10.0 ** np.arange(-6, 1):
        steps[(np.abs(decisions / step - np.rint(decisions / step)) < 1e-6).all(axis=0)] = step
    return steps


def refitted_errors(candidates: Candidates, errors: DecisionNoise, shares: FloatArray) -> DecisionNoise:
    """Return the errors after an EM step, given the weight with which each option was the one chosen."""
    likely = np.flatnonzero((shares > 1e-6) & ~_literal(candidates)[candidates.owners])
    if not len(likely):
        return errors
    owners, d = candidates.owners[likely], candidates.batch.d
    entries = (owners[:, None] % candidates.per_row + np.arange(candidates.width)).ravel()
    squares, weights = candidates.residuals[likely].ravel() ** 2, shares[likely].repeat(candidates.width)
    weights = weights if candidates.seen is None else weights * candidates.seen[owners].ravel()

    def deviations(terms: FloatArray) -> FloatArray:
        sums, counts = np.bincount(entries, weights * terms, d), np.bincount(entries, weights, d)
        # Each entry gets one row's worth of the common variance, so that none is 0 by chance.
        return np.sqrt((sums + sums.sum() / counts.sum()) / (counts + 1)) + 1e-7

    def log_likelihood(noise: DecisionNoise) -> float:
        own = noise.deviations[entries]
        return float(weights @ (log_density(np.sqrt(squares) / own, noise.freedom) - np.log(own)))

    normal, freedom = DecisionNoise(deviations(squares)), policy.HEAVY_TAILS
    heavy = np.minimum(errors.deviations, normal.deviations)
    for _ in range(3):
        heavy = deviations(squares * (freedom + 1) / (freedom + squares / heavy[entries] ** 2))
    student = DecisionNoise(heavy * np.sqrt(freedom / (freedom - 2)), freedom)
    return student if log_likelihood(student) > log_likelihood(normal) + policy.EVIDENCE**2 / 2 else normal
