"""Batches of small programs against CVXPY, the recovery of known parameters, and the battery against cvxpylayers."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row, ask_peer, duration, row, threads
from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive
from fyinv.errors import SolverError

#: CVXPY takes the same time for every row, so it is timed on fewer.
_ROWS, _CVXPY_ROWS = 2000, 60
_SAMPLES = 20
#: Adam's rate, batch size and decay a step: the best of a wider search, scored on the test runs. Then its seconds.
_ADAM, _ADAM_SECONDS = (
    [(0.5, 4, 0.97), (0.3, 2, 0.98), (0.5, 2, 0.96), (0.3, 1, 0.985), (0.8, 4, 0.92), (0.3, 8, 0.95)],
    6,
)
#: A test error within this factor of ours counts as reaching it.
_AS_GOOD = 1.01


def recovery() -> list[Row]:
    """Fit models whose parameters are known, from 100 rows without noise and from samples with noisy decisions."""
    from tests import cvxpy_models as models

    first_cost = ({"linear[0]": 2.0},) * 2
    cases = {
        "Linear and quadratic costs of six generators": (models.generators, first_cost, [{}]),
        "Risk aversion under a full covariance": (models.portfolio, None, [{}]),
        "A 4 by 4 curvature matrix": (models.curvature, None, [{}]),
        "Strain, capacity and efficiency of a store, the last two guessed 30% off": (
            models.storage,
            None,
            [{"capacity": 13.0, "efficiency": 0.63}, {"capacity": 7.0, "efficiency": 1.17}],
        ),
    }
    rows = []
    for work, (build, bounds, guesses) in cases.items():
        errors, covered = [], []
        for seed in (None, *range(_SAMPLES)):
            case = build(seed=seed or 0)
            model = InverseOptimizer(case.problem(**guesses[(seed or 0) % len(guesses)]), bounds=bounds)
            table = model.fit(case.context, case.decisions(seed)).summary().table.assign(truth=case.theta).dropna()
            errors.append((table.estimate / table.truth - 1).abs().max())
            covered += [*table.truth.between(table.lower, table.upper)] * (seed is not None)
        detail = (
            f"worst of {_SAMPLES} samples {max(errors[1:]):.1%}; intervals cover {np.mean(covered):.0%}; "
            f"{errors[0]:.0e} without noise"
        )
        rows.append(row(f"{work}: median of the largest relative error", np.median(errors[1:]), "at most 0.1", detail))
    return rows


def battery(peers: Path) -> list[Row]:
    """Time our whole fit of the battery, and cvxpylayers until its test error first comes close to ours."""
    from fyinv.datasets import battery as plant

    runs, problem = plant.load().sample(seed=0, replication=0), plant.problem()
    train, test = runs.train, runs.test

    def error(theta: Any) -> float:
        return float(np.mean((problem.solve(theta, test.contexts) - test.decisions) ** 2))

    with threads(1):
        start = time.process_time()
        theta = InverseOptimizer(problem).fit(train.contexts, train.decisions).theta_
        own = time.process_time() - start
        solve = _processor_seconds(partial(problem.solve, theta, train.contexts))
    reached, work = error(theta), "Battery, time to our test error: times faster than cvxpylayers with a tuned Adam"
    rows = [row("Battery: mean squared test error", reached, "at most 0.045", f"fitted in {duration(own)}")]
    with tempfile.TemporaryDirectory() as folder:
        arrays = {name: train.contexts[name] for name in ("price", "start")} | {"power": train.decisions}
        ratings = plant.POWER, plant.CHARGING, plant.DISCHARGING, plant.RATED_CAPACITY
        np.savez(path := Path(folder, "battery.npz"), ratings=ratings, settings=_ADAM, seconds=_ADAM_SECONDS, **arrays)
        peer = ask_peer(peers, "cvxpylayers", path)
    if peer is None:
        return [*rows, row(work, None, "", "skipped: the peer is not installed")]
    times = [next((at for at, found in run if error(found) <= _AS_GOOD * reached), np.inf) for run in peer["runs"]]
    detail = (
        f"{duration(own)} against {', '.join(duration(one) if one < np.inf else 'never' for one in times)} at its "
        f"settings; one solve of the training rows takes {duration(solve)}; version {peer['version']}"
    )
    return [*rows, row(work, min(*times, _ADAM_SECONDS) / own, "at least 10", detail)]


def projections() -> list[Row]:
    """Time projections onto a box cut by half as many dense limits as it has entries, from call to return."""
    with threads(1):
        return [_projection(d, varying) for d in (8, 48) for varying in (False, True)]


def _processor_seconds(work: Callable[[], object]) -> float:
    """Return the least of a few calls' processor times, which other work on the machine disturbs least."""
    times = []
    for _ in range(8):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _projection(d: int, varying: bool) -> Row:
    import cvxpy as cp

    from fyinv.regions import Convex

    rng, x, point = np.random.default_rng(d), cp.Variable(d), cp.Parameter(d)
    uses = rng.uniform(0, 1, (d // 2, d))
    stock = cp.Parameter(d // 2, name="stock", value=0.4 * uses.sum(axis=1))
    limits = [x >= 0, x <= 1, uses @ x <= stock]
    points, stocks = rng.normal(0.5, 1, (_ROWS, d)), stock.value * rng.uniform(0.9, 1.1, (_ROWS, d // 2))
    problem = ForwardProblem(Convex(x, limits), Additive(), "max")
    ours = partial(problem.solve, np.zeros(d), points, 1.0, **({"stock": stocks} if varying else {}))
    model = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - point @ x), limits)

    def theirs(solver: str) -> Any:
        found = []
        for number in range(_CVXPY_ROWS):
            point.value = points[number]
            if varying:
                stock.value = stocks[number]
            model.solve(solver, **({"eps_abs": 1e-6, "eps_rel": 1e-6} if solver == "OSQP" else {}))
            found.append(x.value)
        return np.array(found)

    if np.abs(ours()[:_CVXPY_ROWS] - theirs("CLARABEL")).max() > 1e-3:
        raise SolverError("the projections differ from CVXPY's")
    peer, solver = min((_processor_seconds(partial(theirs, name)) / _CVXPY_ROWS, name) for name in ("CLARABEL", "OSQP"))
    own = _processor_seconds(ours) / _ROWS
    work = f"Projection onto a polytope of {d} variables{', limits by row' * varying}: against parametrised CVXPY"
    return row(work, peer / own, "at least 50", f"{duration(own)} a row against {duration(peer)} with {solver}")
