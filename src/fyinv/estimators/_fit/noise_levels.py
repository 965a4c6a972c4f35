"""Measuring noise in a frame: its shape among the entries, its level, and the same in the user's units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fyinv._core.frame import Frame
from fyinv._support.arrays import FloatArray, dense, row_dots, spaced_rows
from fyinv.errors import UnboundedError
from fyinv.estimators._fit import policy
from fyinv.noise import BothNoises, CostNoise, DecisionNoise, NoiseModel, NoNoise, UnknownNoise

_LEVEL_STEPS = 8


def in_user_units(
    costs: FloatArray | None, errors: DecisionNoise | None, centre: FloatArray, scales: FloatArray
) -> NoiseModel:
    """Return the model of a frame's noise: deviations of the scores, and ``errors`` of the decisions, or None."""
    in_costs = None if costs is None else CostNoise(costs / scales)
    if errors is None:
        return in_costs or NoNoise()
    limits = None if errors.limits is None else centre + scales * errors.limits
    in_decisions = replace(errors, deviations=errors.deviations * scales, limits=limits)
    return in_decisions if in_costs is None else BothNoises(in_costs, in_decisions)


def noise_shapes(scores: FloatArray) -> list[FloatArray]:
    """Return ways to share noise among the entries that hold in any units: as their spreads, alike, or as their sizes.

    Each has a mean square of 1. Spreads and sizes are shrunk towards equal ones, as far as chance explains them.
    """
    spreads, sizes = scores.std(axis=0), np.sqrt(np.mean(scores**2, axis=0))
    shapes: list[FloatArray] = []
    for shape in (np.where(spreads > 1e-9 * sizes, spreads, sizes), np.ones(len(sizes)), sizes):
        logs = np.log(np.maximum(shape, policy.LEAST_SHARE * shape.max()) + 1e-300)
        logs -= logs.mean()
        shape = np.exp(logs * max(0.0, 1 - 1 / (len(scores) * logs.var() + 1e-300)))
        shape /= np.sqrt(np.mean(shape**2))
        if all(np.std(np.log(shape / other)) > policy.ALIKE for other in shapes):
            shapes.append(shape)
    return shapes


def matched_level(scatter: Callable[[float], float], observed: float, level: float) -> float:
    """Return the level of noise whose simulated ``scatter`` is the ``observed`` one, by secants in the logarithms."""
    power, last, low, high = 2.0, None, 0.0, np.inf
    for _ in range(_LEVEL_STEPS):
        shortfall = float(np.log(observed / (scatter(level) + 1e-300)))
        if last is not None:
            power = float(np.clip((last[1] - shortfall) / np.log(level / last[0]), 0.5, 2.0))
        last = level, shortfall
        low, high = (level, high) if shortfall > 0 else (low, level)
        level *= float(np.exp(np.clip(shortfall / power, -3, 3)))
        if abs(shortfall) < policy.ALIKE / 3:
            break
        if not low < level < high:  # Where few decisions jump, the scatter is a staircase, on which secants overshoot.
            level = float(np.sqrt(low * high))
    return level


def measured_noise(frame: Frame, theta: FloatArray, stated: str, strays: np.ndarray) -> NoiseModel:
    """Return the noise that scatters decisions around those of the user's θ as widely as the rows are scattered."""
    rows = np.setdiff1d(frame.typical, strays)
    batch = frame.batch.take(rows[spaced_rows(len(rows), policy.SIMULATED_ROWS)])
    try:
        best = dense(batch.decide(theta))
        residuals = (dense(batch.Y) - best) / frame.scales
        squares = row_dots(residuals, residuals)
        if stated == "none" or (stated == "auto" and squares.max() < policy.EXACT**2):
            return NoNoise()
        if stated in ("decisions", "both") or (stated == "auto" and not look_optimal(frame)):
            return DecisionNoise(np.sqrt(np.average(residuals**2, 0, batch.weights) + policy.EXACT**2) * frame.scales)
        if not batch.region.supports("perturb"):
            return UnknownNoise()
        scores = np.broadcast_to(batch.scores(theta), best.shape) * frame.scales
        shape = noise_shapes(scores)[0] / frame.scales
        draws = shape * np.random.default_rng([frame.seed, 9]).standard_normal(best.shape)

        def scatter(level: float) -> float:
            frame.tick()
            moved = (dense(batch.with_errors(level * draws).decide(theta)) - best) / frame.scales
            return float(np.average(row_dots(moved, moved), weights=batch.weights))

        observed = float(np.average(squares, weights=batch.weights)) + policy.EXACT**2
        return CostNoise(shape * matched_level(scatter, observed, policy.MARGIN * float(scores.std())))
    except UnboundedError:
        return UnknownNoise()


def look_optimal(frame: Frame) -> bool:
    """Say whether a few of the decisions are feasible as they stand, as noise in the costs leaves them."""
    sample = frame.batch.take(spaced_rows(frame.batch.n, 2 * policy.SEARCH_STEPS))
    observed = dense(sample.Y)
    discrete = sample.region.discrete or not sample.region.supports("project")
    outside = np.abs((np.rint(observed) if discrete else sample.region.project(observed)) - observed) / frame.scales
    return bool(np.median(outside.max(axis=1)) < policy.EXACT)
