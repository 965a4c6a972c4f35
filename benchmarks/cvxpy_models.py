"""Batches of small programs against parametrised CVXPY, and the battery against cvxpylayers."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks._measure import Row, duration, row, threads
from fyinv import ForwardProblem
from fyinv.costs import Additive
from fyinv.errors import SolverError

#: CVXPY takes the same time for every row, so it is timed on fewer.
_ROWS, _CVXPY_ROWS = 2000, 60


def projections() -> list[Row]:
    """Time projections onto a box cut by half as many dense limits as it has entries, from call to return."""
    with threads(1):
        return [_projection(d, varying) for d in (8, 48) for varying in (False, True)]


def _processor_seconds(work: Callable[[], object]) -> float:
    """Return the least of a few calls' processor times, which other work on the machine disturbs least."""
    times = []
    for _ in range(4):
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
