"""How often the checks fail a right model, how often they catch a wrong one, and what they cost."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from joblib import Parallel, delayed

from benchmarks import intervals
from benchmarks._measure import Row, row, threads
from benchmarks._natural import KINDS, PROBLEMS
from benchmarks.default_fit import counting
from benchmarks.intervals import Draw, Sample
from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive, Features
from fyinv.datasets import battery, borlange, shanghai, swissmetro, uber
from fyinv.regions import Box, Oracle, Simplex

_GENERATORS, _COSTS = ForwardProblem(Box(0, 100), Additive(), "max"), np.array([-30.0, -45, -60])


def natural(rng: np.random.Generator, build: Callable[..., Any], kind: str) -> Sample:
    """One of the problems in everyday units."""
    case = build(rng)
    U, Y, keywords = case.observe(kind, rng)
    return Sample(InverseOptimizer(case.problem), U, Y, case.theta, keywords)


def choices(rng: np.random.Generator, n: int = 500, sense: str = "max", bounds: Any = None, drift: float = 0) -> Sample:
    """A logit in minutes and euros, whose weight of time may jump by ``drift`` times the utilities' spread."""
    U, theta = rng.uniform(0, [40, 8], (n, 3, 2)), np.array([-0.1, -0.5])
    later = (np.arange(n) >= n // 2)[:, None] * drift * (U @ theta).std() / U[..., 0].std()
    Y = np.eye(3)[(U @ theta + later * U[..., 0] + rng.gumbel(size=(n, 3))).argmax(axis=1)]
    return Sample(InverseOptimizer(ForwardProblem(Simplex(), Features(), sense), bounds=bounds), U, Y, theta)


def misrecorded(rng: np.random.Generator, change: Callable[[np.ndarray], np.ndarray]) -> Sample:
    """The generators, with a ``change`` to their records."""
    sample = intervals.generators(rng, 300, 5)
    return sample._replace(decisions=change(sample.decisions))


def misjudged(rng: np.random.Generator, errors: Callable[[np.random.Generator], np.ndarray]) -> Sample:
    """The generators, with these ``errors`` in their costs."""
    prices = rng.uniform(20, 80, (300, 3))
    return Sample(InverseOptimizer(_GENERATORS), prices, _GENERATORS.solve(_COSTS, prices + errors(rng)), _COSTS)


def _lingering(rng: np.random.Generator) -> np.ndarray:
    errors = rng.normal(0, 5, (300, 3))
    for day in range(1, 300):
        errors[day] = 0.95 * errors[day - 1] + np.sqrt(1 - 0.95**2) * errors[day]
    return errors


def _jump(rng: np.random.Generator) -> np.ndarray:
    errors = rng.normal(0, 5, (300, 3))
    errors[rng.integers(75, 225) :, rng.integers(3)] += rng.choice([-0.8, 0.8]) * 60 / np.sqrt(12)
    return errors


def one_at_a_time(rng: np.random.Generator) -> Sample:
    """Only the most profitable generator may run, which the model does not say."""
    prices = rng.uniform(20, 80, (300, 3))
    output = ForwardProblem(Simplex(100, equality=False), Additive(), "max").solve(_COSTS, prices)
    return Sample(InverseOptimizer(_GENERATORS), prices, output, _COSTS)


def extra_visits(rng: np.random.Generator, shift: float) -> Sample:
    """An oracle picks the five cheapest of twenty, but 60% of the logs hold the sixth as well."""
    U = rng.normal(size=(80, 20, 2))
    places = (U.sum(axis=2) + rng.normal(0, 0.3, (80, 20))).argsort(axis=1).argsort(axis=1)
    Y = 1.0 * (places < 5 + (rng.random((80, 1)) < 0.6))
    oracle = Oracle(lambda scores: 1.0 * ((-scores).argsort().argsort() < 5))
    return Sample(InverseOptimizer(ForwardProblem(oracle, Features())), U + np.array([shift, 0]), Y, [1, 1])


def reversed_sense(rng: np.random.Generator, draw: Draw) -> Sample:
    """The ``draw``, fitted under the other sense."""
    sample = draw(rng)
    problem = sample.model.problem
    other = ForwardProblem(problem.region, problem.cost, "min" if problem.sense == "max" else "max", problem.quadratic)
    return sample._replace(model=InverseOptimizer(other, bounds=sample.model.bounds))


MISTAKES: dict[str, Draw] = {
    "rows shuffled": lambda rng: misrecorded(rng, rng.permutation),
    "rows lagged": partial(misrecorded, change=lambda Y: np.roll(Y, 1, axis=0)),
    "columns swapped": partial(misrecorded, change=lambda Y: Y[:, [1, 0, 2]]),
    "kW for MW": partial(misrecorded, change=lambda Y: 1000 * Y),
    "on and off as 1 and 0": partial(misrecorded, change=lambda Y: Y / 100),
    "a capacity of 40": partial(misrecorded, change=lambda Y: 0.4 * Y),
    "a capacity of 80": partial(misrecorded, change=lambda Y: 0.8 * Y),
    "an omitted constraint": one_at_a_time,
    "infeasible under an oracle": partial(extra_visits, shift=0),
    "the same, with a feature far from 0": partial(extra_visits, shift=20),
    "errors that linger": partial(misjudged, errors=_lingering),
    "a jump in one cost": partial(misjudged, errors=_jump),
    "a jump in a logit's weight": partial(choices, drift=0.8),
}
WRONG_SENSES: dict[str, Draw] = {
    name: partial(reversed_sense, draw=draw)
    for name, draw in {
        "generators": partial(intervals.generators, n=300, noise=5),
        "generators, 30 rows": partial(intervals.generators, n=30, noise=5),
        "a quadratic term": partial(intervals.quadratic, n=300, costs=8, meter=0),
        "routes with a fixed weight": partial(intervals.routes, n=300),
        "a logit with a fixed weight": partial(choices, bounds=([None, -1], [None, -1])),
        "a logit with one bound on a sign": partial(choices, bounds=(None, [None, 0])),
    }.items()
}
#: Right models, and whether their fits call a solver.
RIGHT: dict[str, dict[str, tuple[Draw, bool]]] = {
    "hard cases": {name: (draw, calls) for name, (draw, _, calls, _) in intervals.HARD.items() if "groups" not in name}
    | {"logit": (choices, False)},
    "each region and noise": intervals.GRID,
    "everyday units": {
        f"{build.__name__}, {kind}": (partial(natural, build=build, kind=kind), True)
        for build in PROBLEMS
        for kind in KINDS
    },
}


def verdict(draw: Draw, seed: int) -> tuple[list[str], str]:
    """Return the checks that a sample fails, and its status."""
    warnings.simplefilter("ignore")
    model, contexts, decisions, _, keywords = draw(np.random.default_rng([3, seed]))
    table = model.fit(contexts, decisions, **keywords).checks_
    return list(table.index[~table["passed"]]), model.status_


def _shares(tasks: list[tuple[Draw, int]]) -> tuple[float, float]:
    """Return the percentages of the samples that fail some check, and that lose the status ok."""
    found = Parallel(-1)(delayed(verdict)(*task) for task in tasks)
    failed, lost = np.mean([(bool(names), status != "ok") for names, status in found], axis=0)
    return 100 * failed, 100 * lost


def false_alarms(samples: int = 20, solver_samples: int = 4) -> list[Row]:
    """Return how often right models fail."""
    rows = []
    for family, cells in RIGHT.items():
        tasks = [(draw, seed) for draw, calls in cells.values() for seed in range(solver_samples if calls else samples)]
        failed, lost = _shares(tasks)
        rows.append(row(f"Right models that fail a check, %: {family}", failed, "at most 7", f"{len(tasks)} samples"))
        rows.append(row(f"Right models that lose ok, %: {family}", lost, "at most 2", ""))
    return rows


def mistakes(samples: int = 30) -> list[Row]:
    """Return how often each mistake fails a check, and how often the wrong sense loses the status ok."""
    rows = []
    for name, draw in MISTAKES.items():
        failed, lost = _shares([(draw, seed) for seed in range(samples)])
        rows.append(row(f"Caught, %: {name}", failed, "at least 90", f"{lost:.0f}% lose ok; {samples} samples"))
    for name, draw in WRONG_SENSES.items():
        lost = _shares([(draw, seed) for seed in range(samples)])[1]
        rows.append(row(f"The wrong sense loses ok, %: {name}", lost, "at least 100", f"{samples} samples"))
    return rows


def real_data() -> list[Row]:
    """Return the number of gross failures on each public data set, and name the slight ones."""
    rows = []
    loaders = {"Swissmetro": swissmetro.load, "Shanghai": shanghai.load, "Borlänge": borlange.load}
    loaders |= {"the battery": battery.load, "Uber with calendar features": partial(uber.load, features="calendar")}
    for name, load in loaders.items():
        sample = load().sample(0, 0)
        model = InverseOptimizer(sample.problem).fit(
            sample.train.contexts, sample.train.decisions, **sample.train.per_row
        )
        table = model.checks_
        detail = f"status {model.status_}; cautions: {', '.join(table.index[~table['passed']]) or 'none'}"
        rows.append(row(f"Gross failures on {name}", table["gross"].sum(), "at most 0", detail))
    return rows


def cost() -> list[Row]:
    """Return what the checks add to a fit: in calls where it calls a solver, and else in processor time."""
    warnings.simplefilter("ignore")
    draws = {name: draw for name, (draw, _) in RIGHT["everyday units"].items()}
    draws |= {name: draw for name, (draw, _) in RIGHT["hard cases"].items() if "trips" in name or "CVXPY" in name}
    draws |= {f"logit, {n:,} rows": partial(choices, n=n) for n in (500, 5000)}
    shares: dict[str, list[tuple[float, str]]] = {}
    review = InverseOptimizer._review
    for name, draw in draws.items():
        model, contexts, decisions, _, keywords = draw(np.random.default_rng(0))
        marks: list[tuple[float, int]] = []

        def marked(*arguments: Any) -> None:
            marks.append((time.process_time(), calls[0]))  # noqa: B023
            review(*arguments)
            marks.append((time.process_time(), calls[0]))  # noqa: B023

        with threads(1), counting(calls := [0]), mock.patch.object(InverseOptimizer, "_review", marked):
            while not marks or (not calls[0] and len(marks) < 4):  # The first fit pays for imports and compiling.
                start = time.process_time()
                model.fit(contexts, decisions, **keywords)
        (fitted, asked), (checked, total) = marks[-2:]
        share = total / asked - 1 if asked else (checked - fitted) / (fitted - start)
        shares.setdefault("solver calls" if asked else "time", []).append((100 * share, name))
    return [
        row(
            f"What the checks add to a fit's {measure}, %: the worst of {len(found)}",
            max(found)[0],
            "at most 30",
            f"{max(found)[1]}; the median is {np.median([share for share, _ in found]):.0f}",
        )
        for measure, found in shares.items()
    ]
