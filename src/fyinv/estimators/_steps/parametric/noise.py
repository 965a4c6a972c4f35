"""Whether the noise is in the decisions or in the costs, and the bias that the second gives least squares."""

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.errors import FyinvError
from fyinv.estimators._steps.parametric.finish import TIES, Distance
from fyinv.estimators._steps.parametric.task import Trial
from fyinv.estimators._steps.strays import EXACT

#: Decisions that miss their constraints by less than the first share of what their scatter would cause are taken to
#: be feasible. Beyond the second the scatter is in the decisions themselves.
_FEASIBLE, _INFEASIBLE = 0.1, 0.4
#: The constraints tell nothing unless scattered decisions miss them by this share of the scatter.
_TELLING, _LOOSENINGS = 0.01, 4
#: The bias comes from about this many simulated rows, in at most so many pairs of copies, and is found so many times.
_SIMULATED, _MOST_PAIRS, _ROUNDS = 800, 4, 2
#: The search for the noise's level starts at this share of the objective, and moves by at most this factor a step.
_FIRST_LEVEL, _LEVEL_STEP, _LEVEL_STEPS = 0.03, 10.0, 6


def noise_source(distance: Distance, point: FloatArray, here: Trial, seed: int) -> str:
    """Return "none", "costs", "decisions" or "unknown". Noise in the costs leaves every decision feasible."""
    task, x = distance.task, here.solution.x
    if here.value < 100 * EXACT:
        return "none"
    random, used = np.random.default_rng(seed), distance.weights > 0
    residuals = random.permuted((task.seen * (task.tame - x))[used], axis=0)
    scattered = x + np.resize(residuals, x.shape) * random.choice([-1, 1], x.shape)
    misses = [Distance(task, decisions, distance.weights).under(np.inf) for decisions in (task.tame, scattered)]
    least = _TELLING * distance.weights @ np.sum(task.seen * ((scattered - x) / task.scales) ** 2, 1) / distance.count
    own, expected = (miss(point, here.solution).value for miss in misses)
    if expected < least:
        return "unknown"
    if own < _FEASIBLE * expected:
        return "costs"
    if own < _INFEASIBLE * expected:
        return "unknown"
    # Least squares tightens a limit that noisy costs make the decisions jump to and from, so try looser ones.
    if (limits := task.free & task.is_limit).any():
        loose, there, _ = task.minimise(misses[0], point, limits, _LOOSENINGS, 0.1)
        if misses[1](loose).value > max(least, there.value / _FEASIBLE):
            return "unknown"
    return "decisions"


def correction(distance: Distance, point: FloatArray, here: Trial, seed: int) -> FloatArray | None:
    """Return the change to the θ whose decisions under noisy costs, when fitted alike, would give ``point``.

    Constraints cut noisy decisions off on one side, so their mean is softer than the decision without noise.
    """
    task, best, level = distance.task, point, _FIRST_LEVEL
    pairs = int(np.clip(_SIMULATED // (2 * task.rows.n), 1, _MOST_PAIRS))
    draws = np.random.default_rng(seed).normal(size=(pairs, *task.Y.shape))
    tilts = np.concatenate([draws, -draws]) * task.size / np.sqrt(task.rows.d) / task.scales
    moving = task.free & ~distance.idle(point, here)
    try:
        for _ in range(_ROUNDS):
            programs = task.programs(best)
            for _ in range(_LEVEL_STEPS):
                tried = task.pulled(programs, here.solution.x, TIES, tilt=level * tilts[0])
                ratio = here.value / max(distance.to(tried.x).by_row(here).sum(), EXACT)
                level *= np.clip(np.sqrt(ratio), 1 / _LEVEL_STEP, _LEVEL_STEP)
                if abs(np.log(ratio)) < 0.1:
                    break
            mean = np.mean([task.pulled(programs, here.solution.x, TIES, tilt=level * tilt).x for tilt in tilts], 0)
            refitted = distance.to(mean).minimise(point, 15)[0]
            best = np.where(moving, best + point - refitted, point).clip(task.low, task.high)
        if task.is_allowed(best):
            distance(best, here.solution)
            return best - point
    except FyinvError:  # Some row has no best decision under those costs.
        pass
    return None
