"""Whether ranges for new decisions and intervals for what-ifs hold, and what simulation costs."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks import intervals
from benchmarks._measure import Row, row, threads
from benchmarks._natural import KINDS, PROBLEMS, Natural
from benchmarks.checks import choices
from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive
from fyinv.datasets import battery, swissmetro

#: New rows for each sample, the simulations behind each of their ranges, and as many new records of each.
_NEW_ROWS, _DRAWS = 20, 99


def _repeated(U: np.ndarray, row: dict[str, Any], count: int) -> tuple[np.ndarray, dict[str, Any]]:
    index = np.tile(np.arange(len(U)), count)
    return U[index], {name: values[index] for name, values in row.items()}


def _interval_score(lower: np.ndarray, upper: np.ndarray, values: np.ndarray) -> float:
    """Gneiting and Raftery's score of 90% ranges: the width, plus 20 times any miss."""
    return float(np.mean(upper - lower + 20 * (np.maximum(lower - values, 0) + np.maximum(values - upper, 0))))


def judged_ranges(build: Callable[..., Natural], kind: str, seed: int) -> tuple[float, float, float]:
    """Return the share of new weighted totals that the ranges hold, their score, and that of the true model's."""
    warnings.simplefilter("ignore")
    case = build(rng := np.random.default_rng([4, seed]))
    U, Y, keywords = case.observe(kind, rng)
    model, record = InverseOptimizer(case.problem).fit(U, Y, **keywords), case.recorder(kind, U, keywords)
    sizes = np.abs(Y.reshape(len(Y), -1)).max(axis=0)
    weights = rng.uniform(0.5, 1.5, len(sizes)) / np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max())

    def total(decisions: np.ndarray) -> np.ndarray:
        return decisions.reshape(len(decisions), -1) @ weights

    new, own = case.draw(_NEW_ROWS)
    lower, upper = model.predict_interval(new, of=total, draws=_DRAWS, **own)
    # Strays aside, exact decisions need only one solve.
    count = 2 * _DRAWS if kind != "clean" else 2
    first, values = total(record(*_repeated(new, own, count), rng)).reshape(2, -1, _NEW_ROWS)
    best = np.quantile(first, [0.05, 0.95], axis=0, method="weibull")
    rounding, spread = 1e-5 * np.abs(values).max(), total(Y).std()
    held = np.mean((lower - rounding <= values) & (values <= upper + rounding))
    return float(held), _interval_score(lower, upper, values) / spread, _interval_score(*best, values) / spread


def ranges(seeds: int = 2) -> list[Row]:
    """Return the coverage and the interval score of 90% ranges, over the problems in everyday units."""
    rows = []
    for kind in KINDS:
        found = np.array(Parallel(-1)(delayed(judged_ranges)(b, kind, seed) for b in PROBLEMS for seed in range(seeds)))
        held, own, best = found.reshape(len(PROBLEMS), seeds, 3).mean(axis=1).T
        detail = f"the least is {100 * held.min():.0f}, on {PROBLEMS[held.argmin()].__name__}"
        rows.append(row(f"New totals within their 90% range, %: {kind}", 100 * held.mean(), "at least 87", detail))
        if kind == "clean":  # The true model's score is 0.
            rows.append(row("Their interval score, in deviations of the total", own.mean(), "", ""))
            continue
        ratios = own / best.clip(1e-9)
        detail = f"median {np.median(ratios):.2f}; worst {ratios.max():.2f}, on {PROBLEMS[ratios.argmax()].__name__}"
        rows.append(row("Their interval score over the true model's", own.sum() / best.sum(), "at most 1.15", detail))
    return rows


def calibration() -> list[Row]:
    """Return how well Swissmetro's probabilities and the battery's ranges hold on held-out rows."""
    sample = swissmetro.load().sample(0, 0)
    train, test = sample.train, sample.test
    model = InverseOptimizer(sample.problem).fit(train.contexts, train.decisions, **train.per_row)
    chances, offered = model.predict_mean(test.contexts, **test.per_row), test.per_row["available"] > 0
    bins = np.minimum(10 * chances[offered], 9).astype(int)
    gaps = np.bincount(bins, (test.decisions - chances)[offered]) / np.bincount(bins)
    detail = "by tenth of probability: " + ", ".join(f"{100 * gap:+.0f}" for gap in gaps)
    error = 100 * np.average(np.abs(gaps), weights=np.bincount(bins))
    rows = [row("Swissmetro: mean gap between probability and frequency, in points", error, "", detail)]

    sample = battery.load().sample(0, 0)
    train, test = sample.train, sample.test
    model = InverseOptimizer(sample.problem).fit(train.contexts, train.decisions, **train.per_row)
    for name, of in (
        ("each half hour's power", np.asarray),
        ("each run's throughput", lambda x: np.abs(x).sum(axis=1)),
    ):
        (lower, upper), values = model.predict_interval(test.contexts, of=of, **test.per_row), of(test.decisions)
        held = 100 * np.mean((lower <= values) & (values <= upper))
        rows.append(row(f"The battery: within its 90% range, %: {name}", held, "", f"{values.size:,} values"))
    return rows


def _priced(draw: intervals.Draw, costs: float, rng: np.random.Generator) -> tuple[Any, ...]:
    """Return a sample, new rows before and after a change, and the true mean decision under noise of this size."""
    sample = draw(rng)
    problem, new = sample.model.problem, draw(rng).contexts[:100]
    given = ForwardProblem(problem.region, Additive(), problem.sense, problem.quadratic)
    changed = new.copy()
    if isinstance(problem.cost, Additive):
        changed[:, 0] += 0.5 * new[:, 0].std()
    else:
        changed[:, 0, 1] *= 1.5

    def truth(U: np.ndarray) -> np.ndarray:
        theta = np.nan_to_num(sample.truth, nan=1.0)
        mean = np.tile(U + theta if isinstance(problem.cost, Additive) else U @ theta, (1000 if costs else 1, 1))
        errors = np.random.default_rng(0)
        felt = mean + (errors.gumbel(size=mean.shape) if costs < 0 else costs * errors.normal(size=mean.shape))
        return given.solve(np.zeros(mean.shape[1]), felt).mean(axis=0)

    return sample, new, changed, truth(changed) - truth(new)


#: Each cell's draw, and the deviation of its costs' noise; −1 stands for a logit's.
WHAT_IFS: dict[str, tuple[intervals.Draw, float]] = {
    "generators, 30 rows": (partial(intervals.generators, n=30, noise=5), 5),
    "generators, 300 rows": (partial(intervals.generators, n=300, noise=5), 5),
    "generators, 100 exact rows": (partial(intervals.generators, n=100, noise=0), 0),
    "a quadratic term": (partial(intervals.quadratic, n=300, costs=8, meter=0), 8),
    "a simplex, noisy decisions": (partial(intervals.on_a_region, name="simplex", n=300, costs=0, meter=0.25), 0),
    "a simplex, both noises": (partial(intervals.on_a_region, name="simplex", n=300, costs=0.25, meter=0.25), 0.25),
    "routes": (partial(intervals.routes, n=300), 0.2),
    "a logit": (choices, -1),
    "a logit with a fixed weight": (partial(choices, bounds=([None, -0.5], [None, -0.5])), -1),
}


def judged_what_if(name: str, seed: int) -> tuple[bool, float]:
    """Return whether the interval for the first entry's change holds the true one, and its width."""
    warnings.simplefilter("ignore")
    sample, new, changed, truth = _priced(*WHAT_IFS[name], np.random.default_rng([5, seed]))
    found = sample.model.fit(sample.contexts, sample.decisions).what_if(new, {"U": changed}).iloc[0]
    return bool(found["lower"] - 1e-9 <= truth[0] <= found["upper"] + 1e-9), found["upper"] - found["lower"]


def what_if(samples: int = 60) -> list[Row]:
    """Return how often a what-if's 95% interval holds the true expected change."""
    rows = []
    for name in WHAT_IFS:
        held, widths = np.transpose(Parallel(-1)(delayed(judged_what_if)(name, seed) for seed in range(samples)))
        detail = f"{samples} samples; width {np.median(widths):.2g}"
        rows.append(row(f"What-if intervals that hold, %: {name}", 100 * held.mean(), "at least 90", detail))
    return rows


def speed() -> list[Row]:
    """Return the processor time of ``simulate`` over that of as many calls of ``solve``, under noise in the costs."""
    warnings.simplefilter("ignore")
    rows = []
    for build in PROBLEMS:
        case = build(rng := np.random.default_rng(0))
        U, Y, keywords = case.observe("noisy costs", rng)
        model = InverseOptimizer(case.problem).fit(U, Y, **keywords)
        (new, own), draws = case.draw(100), 5 if case.problem.region.name in ("Convex", "MixedInteger") else 200
        with threads(1):
            marks = [time.process_time()]
            model.simulate(new, draws, **own)
            marks.append(time.process_time())
            for _ in range(draws):
                case.problem.solve(model.theta_, new, **own)
            simulated, bare = np.diff([*marks, time.process_time()])
        rows.append(row(f"simulate over its bare solves: {build.__name__}", simulated / bare, "at most 1.5", ""))
    return rows
