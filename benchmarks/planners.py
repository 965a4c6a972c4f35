"""What a planner brings: rounded and partial logs, a large model, a routing heuristic, and bids in blocks."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from joblib import Parallel, delayed
from scipy.optimize import linprog

from benchmarks._measure import Row, row, threads
from benchmarks._plans import shipping
from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive
from fyinv.datasets import battery
from fyinv.regions import MixedInteger

_ROOT, _RELEASE = Path(__file__).parents[1], "e3c19ab"


def judged_log(seed: int) -> tuple[float, float]:
    """Return the share of intervals that hold, and of new plans that SciPy makes from the learned costs."""
    warnings.simplefilter("ignore")
    true, hours = np.array([10, 14, 20, 13, 18, 25, 19, 23, 33.0]), np.array([1, 1.5, 2])
    energy, limits = np.array([2, 1, 3, 2, 1, 3, 0, 0, 0]), np.kron(np.eye(2, 3), hours)
    x, cost = cp.Variable(9, nonneg=True), cp.Parameter(9, name="cost")
    need, room, price = cp.Parameter(3, name="need"), cp.Parameter(name="room"), cp.Parameter(name="price")
    rules = [x[:3] + x[3:6] + x[6:] == need, hours @ x[:3] <= room, hours @ x[3:6] <= 60]
    plan, rng = cp.Problem(cp.Minimize(cost @ x + price * (energy @ x)), rules), np.random.default_rng(seed)

    def days() -> dict[str, np.ndarray]:
        needs, rooms = rng.uniform(20, 90, (120, 3)).round(), rng.uniform(100, 240, 120).round()
        return {"need": needs, "room": rooms, "price": rng.uniform(0.2, 4, 120).round(2)}

    def solved(costs: np.ndarray, U: dict[str, np.ndarray]) -> np.ndarray:
        rows = zip(*U.values(), strict=True)
        return np.array([linprog(costs + p * energy, limits, [r, 60], np.tile(np.eye(3), 3), n).x for n, r, p in rows])

    past, new, seen = days(), days(), [0, 1, 2, 6, 7, 8]
    model = InverseOptimizer(ForwardProblem.from_cvxpy(plan, x[seen], [cost]))
    model.set_params(bounds={f"cost[{j}]": true[j] for j in (6, 7, 8)}).fit(past, solved(true, past).round()[:, seen])
    table = model.summary().table[:6]
    held = (table["lower"] <= true[:6]) & (true[:6] <= table["upper"])
    return held.mean(), np.mean(np.abs(solved(model.theta_, new) - solved(true, new)).max(axis=1) < 1e-3)


def partial_logs(samples: int = 50) -> list[Row]:
    """Return how well rounded plans that lack three of nine columns are fitted."""
    held, made = 100 * np.transpose(Parallel(-1)(delayed(judged_log)(seed) for seed in range(samples)))
    return [
        row("Rounded, partial logs: intervals that hold, %", held.mean(), "at least 90", f"{samples} samples"),
        row("New plans that SciPy then reproduces, %", made.mean(), "at least 93", f"the least is {made.min():.0f}"),
    ]


def large_model() -> list[Row]:
    """Return the time of a fit over that of solving each day once in HiGHS, from cold, and the process's memory."""
    with tempfile.TemporaryDirectory() as folder:
        case = shipping(Path(folder), np.random.default_rng(0), 300)
        problem, solver = ForwardProblem.from_model(case.path, case.learn), highspy.Highs()
        solver.silent()
        solver.readModel(str(case.path))
    past, new, cold = case.days[:200], case.days[200:], 0.0
    log = pd.DataFrame(problem.solve(case.theta, past), columns=problem.region.entry_names())
    for orders, fuel in zip(past.filter(like="order").to_numpy(), past.filter(like="cost").to_numpy(), strict=True):
        solver.clearSolver()
        solver.changeRowsBounds(len(orders), np.arange(len(orders)), orders, np.inf + orders)
        solver.changeColsCost(len(fuel), np.arange(len(fuel)), np.append(30, case.theta) + fuel)
        cold += _timed(solver.run)
    judged_log(0)  # This pays for imports and compiling.
    model = InverseOptimizer(problem)
    seconds, table = _timed(lambda: model.fit(past, log)), model.summary().table
    held = np.mean((table["lower"] <= case.theta) & (case.theta <= table["upper"]))
    exact = np.mean(np.abs(model.predict(new) - problem.solve(case.theta, new)).max(axis=1) < 1e-6)
    detail = f"{seconds:.0f} s; {model.status_}; {held:.0%} of the intervals hold; {exact:.0%} of new plans are exact"
    return [
        row(
            "5,001 variables, 50 unknown costs, 200 days: the fit over cold solves",
            seconds / cold,
            "at most 30",
            detail,
        ),
        row("Its memory, GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "at most 2", ""),
    ]


def deliveries(samples: int = 4) -> list[Row]:
    """Return the regret of the example with PyVRP."""
    from examples.deliveries import study

    regrets = Parallel(-1)(delayed(lambda seed: study(seed)[1])(seed) for seed in range(samples))
    work, detail = (
        "PyVRP, 1,000 calls: the worst regret over that of equal weights",
        f"the mean is {np.mean(regrets):.2f}",
    )
    return [row(work, max(regrets), "at most 0.2", f"{detail}, of {samples} samples")]


def _timed(work: Callable[[], object]) -> float:
    with threads(1):
        start = time.process_time()
        work()
        return time.process_time() - start


def knapsack(rows: int = 100) -> tuple[float, float]:
    """Return the seconds of a fit of five items under noisy costs, and the share of new rows that it gets wrong."""
    rng, bag = np.random.default_rng(0), pyo.ConcreteModel()
    weights = rng.uniform(40, 160, 5).round()
    bag.x, bag.room = pyo.Var(range(5), domain=pyo.Binary), pyo.Param(mutable=True)
    bag.fits = pyo.Constraint(expr=sum(weights[j] * bag.x[j] for j in range(5)) <= bag.room)
    problem, theta = ForwardProblem(MixedInteger(bag, bag.x), Additive(), "max"), -weights * rng.uniform(0, 2, 5)
    (U, new), room = weights * rng.uniform(2, 6, (2, rows, 5)), rng.uniform(150, 400, rows).round()
    Y, model = problem.solve(theta, rng.normal(U, 0.4 * weights), room=room), InverseOptimizer(problem)
    seconds = _timed(lambda: model.fit(U, Y, room=room))
    return seconds, np.mean((model.predict(new, room=room) != problem.solve(theta, new, room=room)).any(axis=1))


def blocks(rows: int = 400, seed: int = 0) -> tuple[float, float]:
    """Return the seconds of a fit of a bid in three blocks, and its error against the load without noise."""
    rng = np.random.default_rng(seed)
    F, prices = np.c_[np.ones(rows), rng.uniform(-1, 1, (rows, 2))], rng.choice([4, 12, 67], rows, p=[0.1, 0.85, 0.05])
    load = F @ [150, 60, 20] + F @ [20, 3, 0] * np.sum([40, 15, 6] + 3 * F[:, 2:] > prices[:, None], axis=1)
    f, price, taken = cp.Parameter(3, name="f"), cp.Parameter(name="price"), cp.Variable(3, nonneg=True)
    worth, slopes = cp.Parameter(3, name="worth"), cp.Parameter(2, name="slopes")
    least, width = cp.Parameter(3, name="least", value=[100, 40, 0]), cp.Parameter(3, name="width", value=[20, 0, 0])
    bid = cp.Problem(cp.Maximize((worth + f[1:] @ slopes - price) @ taken), [taken <= f @ width])
    problem = ForwardProblem.from_cvxpy(bid, f @ least + cp.sum(taken), [worth, slopes, least, width])
    model, U = InverseOptimizer(problem, time_limit=45), {"f": F, "price": prices}
    seconds = _timed(lambda: model.fit(U, rng.normal(load, 25)))
    return seconds, np.sqrt(np.mean((model.predict(U)[:, 0] - load) ** 2))


def real_battery(rows: int | None = None) -> tuple[float, float]:
    """Return the seconds of the battery's fit, and its mean squared error on the test runs."""
    sample = battery.load().sample(0, 0)
    train, test, model = sample.train, sample.test, InverseOptimizer(sample.problem, time_limit=rows and 1)
    seconds = _timed(lambda: model.fit(train.contexts, train.decisions, **train.per_row))
    return seconds, np.mean((model.predict(test.contexts, **test.per_row) - test.decisions) ** 2)


def since_release() -> list[Row]:
    """Return how many times quicker three fits are than in release 0.2, whose source comes from git."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", _RELEASE, "src"], cwd=_ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name, target in (("knapsack", 10), ("blocks", 10), ("real_battery", 3)):
            (before, then), (after, now) = (_in_process(name, home) for home in (Path(folder), _ROOT))
            detail = f"{after:.2g} s against {before:.3g} s; the error is {now:.3g} against {then:.3g}"
            rows.append(row(f"Times quicker than release 0.2: {name}", before / after, f"at least {target}", detail))
    return rows


def _in_process(name: str, home: Path) -> list[float]:
    """Run a fit on the source under ``home``, after a small one that pays for imports and compiling."""
    code = f"import json; from benchmarks.planners import {name} as fit; fit(12); print(json.dumps(fit()))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(home / "src"), str(_ROOT)])}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)
