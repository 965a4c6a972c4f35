"""The cost of fitting on a real road network, and on a ``Convex`` region with 5,000 variables.

Each fit runs in a fresh process, so that its peak memory is its own. Times are processor times over all threads.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks._measure import peak_megabytes
from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Features
from fyinv.errors import SolverError


def measure() -> list[dict[str, Any]]:
    """Return the figures. Borlänge's need its data."""
    figures = []
    for work in (_borlange, _convex):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            figures += pool.submit(work).result()
    return figures


def _borlange() -> list[dict[str, Any]]:
    from scipy.sparse.csgraph import dijkstra

    from fyinv.datasets import borlange

    sample = borlange.load().sample(0, 0)
    train, model = sample.train, FenchelYoung(sample.problem, bounds=(0, None))
    few = train.take(np.arange(5))
    model.fit(few.contexts, few.decisions, **few.per_row)  # Pays for compiling.
    seconds = _fit_seconds(model, train.contexts, train.decisions, **train.per_row)
    memory = _memory("The Borlänge fit")

    tails, heads = np.array(sample.problem.region.describe()["edges"], np.int32).T
    graph = sparse.csr_array((train.contexts @ model.theta_ + 1e-12, (tails, heads)))
    passes = []
    for _ in range(3):
        start = time.process_time()
        for sources in np.array_split(train.per_row["source"], 10):
            dijkstra(graph, indices=sources, return_predecessors=True)
        passes.append(time.process_time() - start)
    speed = {
        "work": f"The Borlänge fit, against one SciPy Dijkstra search from each of the {len(train):,} trips' sources",
        "ratio": seconds / min(passes),
        "target": "at most 60",
        "detail": f"{seconds:.1f} s against {min(passes):.2f} s",
    }
    return [speed, memory]


def _convex(d: int = 5000, n: int = 10) -> list[dict[str, Any]]:
    import cvxpy as cp

    from fyinv.regions import Convex

    rng, x = np.random.default_rng(0), cp.Variable(d)
    limits = [x >= 0, x <= cp.Parameter(d, name="upper"), x[1:] + x[:-1] <= 1.2, cp.sum(x) <= d / 4]
    problem = ForwardProblem(Convex(x, limits), Features(), sense="max")
    U, upper = rng.normal(size=(n, d, 4)), rng.uniform(0.5, 1, (n, d))
    Y = problem.solve([1, -0.5, 0.3, 0], U, upper=upper) + 0.1 * rng.normal(size=(n, d))
    seconds = _fit_seconds(FenchelYoung(problem), U, Y, upper=upper)
    return [_memory(f"A `Convex` fit with {d:,} variables", f"; {n} rows in {seconds:.0f} s")]


def _fit_seconds(model: FenchelYoung, U: Any, Y: Any, **row: Any) -> float:
    start = time.process_time()
    if model.fit(U, Y, **row).status_ != "ok":
        raise SolverError(f"the benchmark's fit does not count: {model.message_}")
    return time.process_time() - start


def _memory(work: str, note: str = "") -> dict[str, Any]:
    peak = peak_megabytes()
    return {
        "work": f"{work}: the process's peak memory, against 1 GB",
        "ratio": peak / 1000,
        "target": "at most 1",
        "detail": f"{peak:.0f} MB{note}",
    }
