"""How often the default fit's 95% intervals hold the true θ, and how wide they are."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from joblib import Parallel, delayed

from benchmarks._city import TRUE_THETA, city
from benchmarks._measure import Row, row
from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive, Features
from fyinv.regions import Box, Convex, Paths, Simplex

#: Samples in a cell, and in one whose fits call a solver.
_SAMPLES, _SOLVER_SAMPLES = 200, 60
_GENERATORS, _COSTS = ForwardProblem(Box(0, 100), Additive(), "max"), np.array([-30.0, -45, -60])
_STREETS = [((i, j), (i + 1, j)) for i in range(3) for j in range(4)]
_STREETS += [((i, j), (i, j + 1)) for i in range(4) for j in range(3)]


class Sample(NamedTuple):
    """An estimator, what it is fitted to, and the true values of θ's entries; NaN for those that are not judged."""

    model: InverseOptimizer
    contexts: Any
    decisions: Any
    truth: Any
    keywords: dict[str, Any] = {}  # noqa: RUF012


Draw = Callable[[np.random.Generator], Sample]


def generators(rng: np.random.Generator, n: int, noise: float, spike: bool = False) -> Sample:
    """The README's three generators, perhaps with one real price of 15,000."""
    prices = rng.uniform(20, 80, (n, 3))
    prices[0, 1] = 15_000 if spike else prices[0, 1]
    output = _GENERATORS.solve(_COSTS, prices + rng.normal(0, noise, prices.shape))
    return Sample(InverseOptimizer(_GENERATORS), prices, output, _COSTS)


def people(rng: np.random.Generator, count: int) -> Sample:
    """The generators' owners each misjudge their costs in one way on all of their eight days."""
    owners, prices = np.arange(count).repeat(8), rng.uniform(20, 80, (8 * count, 3))
    output = _GENERATORS.solve(_COSTS, prices + rng.normal(0, 3, (count, 3))[owners])
    return Sample(InverseOptimizer(_GENERATORS), prices, output, _COSTS, {"groups": owners})


def quadratic(rng: np.random.Generator, n: int, costs: float, meter: float, clipped: bool = False) -> Sample:
    """The generators with rising marginal costs, and noise on the costs and on the meter."""
    problem, prices = ForwardProblem(Box(0, 100), Additive(), "max", quadratic=0.2), rng.uniform(20, 80, (n, 3))
    output = problem.solve(_COSTS, prices + rng.normal(0, costs, prices.shape)) + rng.normal(0, meter, prices.shape)
    return Sample(InverseOptimizer(problem), prices, output.clip(0, 100) if clipped else output, _COSTS)


def linear_program(rng: np.random.Generator, learn_limit: bool) -> Sample:
    """The generators as a CVXPY model, with one missing entry or with their capacity to learn."""
    x, price, cost = cp.Variable(3), cp.Parameter(3, name="price"), cp.Parameter(3, name="cost")
    top = cp.Parameter(name="top", nonneg=True, value=120.0 if learn_limit else 100.0)
    model = cp.Problem(cp.Maximize((price + cost) @ x), [x >= 0, x <= top])
    _, prices, output, *_ = generators(rng, 100, 5)
    output[0, 0] = output[0, 0] if learn_limit else np.nan
    problem = ForwardProblem.from_cvxpy(model, x, [cost, top] if learn_limit else [cost])
    return Sample(InverseOptimizer(problem), {"price": prices}, output, _COSTS)


def routes(rng: np.random.Generator, n: int, costs: float = 0.2, meter: float = 0.0) -> Sample:
    """The tutorial's streets, with the weight of length fixed."""
    grid, (length, puddles, lights) = Paths(_STREETS, (0, 0), (3, 3)), rng.uniform(size=(3, len(_STREETS)))
    rain, rush = rng.exponential(size=(2, n, 1))
    U = np.stack([np.tile(length, (n, 1)), rain * puddles, rush * lights], axis=2)
    felt = U @ [1.0, 2.0, 0.5] + costs * rng.normal(size=U.shape[:2])
    Y = ForwardProblem(grid, Additive()).solve(np.zeros(len(_STREETS)), felt) + meter * rng.normal(size=felt.shape)
    model = InverseOptimizer(ForwardProblem(grid, Features()), bounds=([1, None, None],) * 2)
    return Sample(model, U, Y, [np.nan, 2.0, 0.5])


def trips(rng: np.random.Generator, n: int, noise: float) -> Sample:
    """Trips through a town whose streets have cycles."""
    town = city(15, seed=int(rng.integers(1000)))
    ends = town.ends(n, rng)
    model = InverseOptimizer(town.problem(), bounds=([TRUE_THETA[0], None, None],) * 2)
    return Sample(model, town.features, town.drive(ends, rng, noise=noise), [np.nan, *TRUE_THETA[1:]], ends)


def on_a_region(rng: np.random.Generator, name: str, n: int, costs: float, meter: float) -> Sample:
    """Three unknown costs on a region that is off-centre. The CVXPY model has an unknown curvature as well."""
    if name == "routes":
        return routes(rng, n, costs, meter)
    x, theta, U = cp.Variable(3), np.array([0.3, -0.2, 0.1]), rng.uniform(-1, 1, (n, 3))
    felt, errors = U + costs * rng.normal(size=U.shape), meter * rng.normal(size=U.shape)
    if name == "CVXPY model":
        price, cost = cp.Parameter(3, name="price"), cp.Parameter(3, name="cost")
        strain, theta = cp.Parameter(name="strain", nonneg=True), np.append(theta, 0.15)
        model = cp.Problem(cp.Minimize((price + cost) @ x + strain * cp.sum_squares(x)), [x >= -2, cp.sum(x) <= 2])
        problem = ForwardProblem.from_cvxpy(model, x, [cost, strain])
        return Sample(
            InverseOptimizer(problem), {"price": U}, problem.solve(theta, {"price": felt}) + 2 * errors, theta
        )
    region, widths = {
        "box": lambda: (Box([0, 10, -5], [1, 14, 100]), [1, 4, 105]),
        "simplex": lambda: (Simplex(5, equality=False), 5),
        "polytope": lambda: (Convex(x, [x >= [2, 1, 3], x <= [5, 3, 7], x @ [1, 2, 1] <= 14.5]), [3, 2, 4]),
    }[name]()
    problem = ForwardProblem(region, Additive())
    return Sample(InverseOptimizer(problem), U, problem.solve(theta, felt) + errors * widths, theta)


#: Each hard case: its draw, the least coverage, whether it calls a solver, and a grid posterior's median width.
HARD: dict[str, tuple[Draw, int, bool, float | None]] = {
    "generators, 15 rows, noise 5": (partial(generators, n=15, noise=5), 87, False, 14.8),
    "generators, 30 rows, noise 5": (partial(generators, n=30, noise=5), 90, False, 9.9),
    "generators, 100 rows, noise 1": (partial(generators, n=100, noise=1), 90, False, 2.2),
    "generators, 100 rows, noise 2": (partial(generators, n=100, noise=2), 90, False, 3.3),
    "generators, 100 rows, no noise": (partial(generators, n=100, noise=0), 90, False, 1.4),
    "generators, 200 rows, a price spike": (partial(generators, n=200, noise=5, spike=True), 90, False, 3.7),
    "5 groups of 8 rows": (partial(people, count=5), 90, False, None),
    "40 groups of 8 rows": (partial(people, count=40), 90, False, None),
    "quadratic, noisy costs": (partial(quadratic, n=2000, costs=8, meter=0), 90, False, None),
    "quadratic, and a trace of meter noise": (partial(quadratic, n=2000, costs=8, meter=0.1), 90, False, None),
    "quadratic, clipped readings": (partial(quadratic, n=300, costs=0, meter=10, clipped=True), 90, False, None),
    "CVXPY model, one missing entry": (partial(linear_program, learn_limit=False), 90, True, None),
    "CVXPY model, a learned limit": (partial(linear_program, learn_limit=True), 90, True, None),
    "the tutorial": (partial(routes, n=600), 90, False, None),
    "200 exact trips": (partial(trips, n=200, noise=0.0), 90, True, None),
    "200 noisy trips": (partial(trips, n=200, noise=0.2), 90, True, None),
    "600 noisy trips": (partial(trips, n=600, noise=0.3), 90, True, None),
}
GRID: dict[str, tuple[Draw, bool]] = {
    f"{name}, {n} rows, noise in {kind}": (partial(on_a_region, name=name, n=n, costs=costs, meter=meter), calls)
    for name, calls in {"box": False, "simplex": False, "polytope": True, "routes": False, "CVXPY model": True}.items()
    for n in (30, 300)
    for kind, (costs, meter) in {"the costs": (0.25, 0), "the decisions": (0, 0.25), "both": (0.25, 0.25)}.items()
}


def _judged(draw: Draw, seed: int) -> np.ndarray:
    """Return for each judged entry whether its interval holds the truth (a missing one does not), and its width."""
    warnings.simplefilter("ignore")
    model, contexts, decisions, truth, keywords = draw(np.random.default_rng([2, seed]))
    table = model.fit(contexts, decisions, **keywords).summary().table[: len(truth)]
    held = (table["lower"] <= truth) & (truth <= table["upper"])
    return np.column_stack([held, table["upper"] - table["lower"]])[~np.isnan(truth)]


def measure(draw: Draw, samples: int, jobs: int = -1) -> tuple[float, float]:
    """Return the coverage in percent, and the median width."""
    found = np.concatenate(Parallel(jobs)(delayed(_judged)(draw, seed) for seed in range(samples)))
    return 100 * float(found[:, 0].mean()), float(np.nanmedian(found[:, 1]))


def hard_cases() -> list[Row]:
    """Return the coverage where rows are few, noise is faint or mixed, or records are awkward."""
    rows = []
    for name, (draw, least, calls, sketch) in HARD.items():
        coverage, width = measure(draw, samples := _SOLVER_SAMPLES if calls else _SAMPLES)
        rows.append(row(f"Coverage, %: {name}", coverage, f"at least {least}", f"{samples} samples; width {width:.3g}"))
        if sketch:
            rows.append(row("Its median width over a grid posterior's", width / sketch, "at most 1.3", ""))
    return rows


def grid() -> list[Row]:
    """Return the coverage for each region, number of rows and kind of noise, and overall."""
    rows = []
    for name, (draw, calls) in GRID.items():
        coverage, width = measure(draw, samples := _SOLVER_SAMPLES if calls else _SAMPLES)
        rows.append(row(f"Coverage, %: {name}", coverage, "at least 85", f"{samples} samples; width {width:.3g}"))
    return [*rows, row("Coverage, %: all those cells", np.mean([each["ratio"] for each in rows]), "at least 90", "")]
