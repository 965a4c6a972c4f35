"""Routes on two years of Uber: solves and fits against CVXPY, and the race to a held-out regret."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row, ask_peer, duration, row, seconds, threads
from fyinv import FenchelYoung
from fyinv._support.atomic import replacing
from fyinv.baselines import Constant
from fyinv.datasets import uber
from fyinv.datasets.base import Sample
from fyinv.errors import FitWarning, SolverError

_PEERS = {
    "pyepo-frank-wolfe-100": ("PyEPO's Frank-Wolfe loss, 100 steps", "at least 50"),
    "pyepo-frank-wolfe": ("PyEPO's Frank-Wolfe loss, 1 to 3 steps", "at least 50"),
    "pyepo-perturbed": ("PyEPO's perturbed loss", "at least 1"),
    "invopt": ("invopt's first-order method", "at least 1"),
}


def against_cvxpy() -> list[Row]:
    """Time regularised solves at the fitted θ, and the default fit, on one thread and on two."""
    sample = uber.load().sample(0, 0)
    problem, U, Y = sample.problem, sample.train.contexts, sample.train.decisions
    model = FenchelYoung(problem).fit(U, Y)
    general = _cvxpy_seconds(problem.region, U[:100] @ model.theta_.T, problem.solve(model.theta_, U[:100], 0.1))
    rows = []
    for count, label in ((2, "two threads"), (1, "one thread")):
        with threads(count):
            solve = seconds(lambda: problem.solve(model.theta_, U, 0.1), 300) / len(U)
            fit = seconds(lambda: FenchelYoung(problem).fit(U, Y), 10)
        targets = ("at least 1000", "at most 150") if count == 2 else ("", "")
        detail = f"{duration(solve)} a row against {duration(general)}"
        rows.append(
            row(
                f"Regularised path solves on Uber, {label}: times faster than CVXPY",
                general / solve,
                targets[0],
                detail,
            )
        )
        detail = f"{duration(fit)}; held-out regret {_regret(model, sample):.2f}%"
        rows.append(row(f"Default two-year Uber fit, {label}: in CVXPY row solves", fit / general, targets[1], detail))
    return rows


def _cvxpy_seconds(region: Any, costs: Any, expected: Any) -> float:
    """Return the time of one parametrised solve, given the same pruned graph that we use."""
    import cvxpy as cp

    limits = region.bind(1, region.shape).constraints(0)
    used, (balance, supply) = limits.upper > 0, limits.equalities
    x, cost = cp.Variable(used.sum()), cp.Parameter(used.sum())
    program = cp.Problem(cp.Minimize(cost @ x + 0.05 * cp.sum_squares(x)), [balance[:, used] @ x == supply, x >= 0])
    found = np.zeros_like(expected)

    def solve_all() -> None:
        for number, vector in enumerate(costs):
            cost.value = vector[used]
            program.solve(cp.CLARABEL)
            found[number, used] = x.value

    taken = seconds(solve_all, 8)
    if np.abs(found - expected).max() > 5e-3:
        raise SolverError("CVXPY and fyinv disagree on the regularised routes")
    return taken / len(costs)


def race(peers: Path, plot: Path) -> list[Row]:
    """Time each learner to a held-out regret 5% below the constant's, with calendar features."""
    sample = uber.load(features="calendar").sample(0, 0)
    problem, U, Y = sample.problem, sample.train.contexts, sample.train.decisions
    constant = _regret(Constant(problem).fit(U, Y), sample)
    goal, ours = 0.95 * constant, []
    with threads(2), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        for limit in (0, 1, 2, 3, 5, 8, None):
            model = FenchelYoung(problem, max_iter=limit)
            ours.append((seconds(partial(model.fit, U, Y)), _regret(model, sample)))
    curves, reached, rows = {"fyinv": ours}, _first_time(ours, goal), []
    with tempfile.TemporaryDirectory() as folder:
        data, region = Path(folder) / "uber.npz", problem.region.describe()
        held_out = {"U_test": sample.test.contexts, "Y_test": sample.test.decisions, "costs_test": sample.true_costs}
        np.savez(data, U=U, Y=Y, edges=region["edges"], ends=[region["source"], region["target"]], **held_out)
        for peer, (name, target) in _PEERS.items():
            work = f"Uber, time to a regret 5% below the constant's: times faster than {name}"
            result = ask_peer(peers, peer, data)
            if result is None:
                rows.append(row(work, None, target, "skipped: the peer is not installed"))
                continue
            # The peer's best setting is picked on the held-out rows, which favours it.
            runs = (run["curve"] for run in result["runs"])
            curves[name] = curve = min(runs, key=lambda points: (_first_time(points, goal), min(r for _, r in points)))
            theirs = _first_time(curve, goal)
            story = duration(theirs) if np.isfinite(theirs) else f"never in {duration(curve[-1][0])}, so a lower bound"
            detail = f"{duration(reached)} ({duration(ours[-1][0])} to converge) against {story}"
            detail += f"; version {result['version']}"
            rows.append(row(work, min(theirs, curve[-1][0]) / reached, target, detail))
    _draw(curves, constant, goal, plot)
    return rows


def _regret(model: Any, sample: Sample) -> float:
    driven = (model.predict(sample.test.contexts) * sample.true_costs).sum()
    return float(100 * (driven / (sample.test.decisions * sample.true_costs).sum() - 1))


def _first_time(curve: Any, goal: float) -> float:
    return next((spent for spent, regret in curve if regret <= goal), np.inf)


def _draw(curves: dict[str, Any], constant: float, goal: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(
            *np.transpose(curve), **({"marker": "o", "zorder": 3} if name == "fyinv" else {"linewidth": 1}), label=name
        )
    axes.axhline(constant, color="0.4", linewidth=1, label="always the commonest route")
    axes.axhline(goal, color="0.4", linewidth=1, linestyle=":", label="5% below it")
    axes.set(
        xscale="log", ylim=(0.8 * constant, 1.6 * constant), xlabel="training time (s)", ylabel="held-out regret (%)"
    )
    axes.set_title("Two years of Uber Movement, calendar features")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)
