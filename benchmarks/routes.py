"""Routes on two years of Uber Movement: regularised solves and whole fits, against CVXPY's solve of one row."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks._measure import Row, duration, row, side_by_side, threads
from fyinv import FenchelYoung
from fyinv.datasets import uber
from fyinv.datasets.base import Sample
from fyinv.errors import SolverError

_CVXPY_ROWS = 50


def samples() -> dict[str, Sample]:
    """Return the same split of the two years with each set of features."""
    return {
        "the paper's features": uber.load().sample(0, 0),
        "calendar features": uber.load(features="calendar").sample(0, 0),
    }


def fit(sample: Sample) -> FenchelYoung:
    """Fit as a user would, with no settings."""
    return FenchelYoung(sample.problem).fit(sample.train.contexts, sample.train.decisions)


def regret(model: Any, sample: Sample) -> float:
    """Return by how many percent the predicted routes of the held-out rows are slower than the best."""
    driven = (model.predict(sample.test.contexts) * sample.true_costs).sum()
    return float(100 * (driven / (sample.test.decisions * sample.true_costs).sum() - 1))


def against_cvxpy() -> list[Row]:
    """Time regularised solves at the fitted θ, and the fits, on one thread."""
    splits = samples()
    paper = next(iter(splits.values()))
    problem, U, theta = paper.problem, paper.train.contexts, fit(paper).theta_
    theirs = _cvxpy_solves(problem.region, U[:_CVXPY_ROWS] @ theta.T, problem.solve(theta, U[:_CVXPY_ROWS], 0.1))
    works = [(theirs, 1), (partial(problem.solve, theta, U, 0.1), 20), *((partial(fit, s), 2) for s in splits.values())]
    with threads(1):
        general, solve, *fits = side_by_side(works, 15)
    general, solve = general / _CVXPY_ROWS, solve / len(U)
    detail = f"{duration(solve)} a row against {duration(general)}"
    rows = [row("Regularised path solves on Uber: times faster than CVXPY", general / solve, "at least 1000", detail)]
    for (name, sample), taken in zip(splits.items(), fits, strict=True):
        model = fit(sample)
        detail = f"{duration(taken)}; {model.theta_.size:,} parameters; held-out regret {regret(model, sample):.2f}%"
        rows.append(row(f"Two-year Uber fit, {name}: in CVXPY row solves", taken / general, "at most 30", detail))
    return rows


def _cvxpy_solves(region: Any, costs: Any, expected: Any) -> Callable[[], None]:
    """Return a function that solves the rows with one parametrised model, on the same pruned graph that we use."""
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

    solve_all()
    if np.abs(found - expected).max() > 5e-3:
        raise SolverError("CVXPY and fyinv disagree on the regularised routes")
    return solve_all
