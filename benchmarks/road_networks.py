"""Predicting and fitting on a generated road network, in SciPy Dijkstra searches, and against two peers.

Times are processor times on one thread. They include building the region and its hierarchy, but not compiling.
"""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks._city import TRUE_THETA, City, city
from benchmarks._measure import Row, ask_peer, duration, peak_megabytes, row, threads
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Features
from fyinv.errors import SolverError
from fyinv.metrics import exact_share
from fyinv.regions import Paths


def measure(peers: Path) -> list[Row]:
    """Time predictions and a fit to 2,000 trips."""
    roads, rng = city(), np.random.default_rng(0)
    ends = roads.ends(20_000, rng)
    with threads(1):
        search, ours = np.inf, np.inf
        for _ in range(4):  # In turn, so that both see the same load on the machine.
            search = min(search, _search_seconds(roads))
            taken, routes = _timed(lambda: roads.problem().solve(TRUE_THETA, roads.features, **ends))
            ours = min(ours, taken)
        work = f"Predicting 20,000 trips on {len(roads.edges):,} edges: times faster than "
        detail = f"{duration(ours / 20_000)} a trip against {duration(search)}"
        rows = [row(work + "SciPy's Dijkstra", 20_000 * search / ours, "at least 20", detail)]
        costs = roads.features @ TRUE_THETA
        peer = _ask(peers, "routingkit_cch", edges=roads.edges, costs=costs, places=roads.places, **ends)
        if peer is None:
            rows.append(row(work + "routingkit-cch", None, "at least 1", "skipped: the peer is not installed"))
        elif not np.allclose(peer["costs"], routes @ costs, rtol=1e-4, atol=1e-4):
            raise SolverError("routingkit-cch and fyinv disagree on the routes' costs")
        else:
            detail = f"{duration(ours)} against {duration(peer['seconds'])}; version {peer['version']}"
            rows.append(row(work + "routingkit-cch", peer["seconds"] / ours, "at least 1", detail))
        searches, found, detail = _fit(roads, 2000, together=1)
    return [
        *rows,
        row("Fitting 2,000 noisy trips on it: SciPy searches for each trip", searches, "at most 6", detail),
        row("The true routes that this fit finds (%)", found, "at least 88", "of 2,000 new trips"),
    ]


def million() -> list[Row]:
    """Fit a million trips in a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_million).result()


def _million() -> list[Row]:
    with threads(1):
        searches, found, detail = _fit(city(), 1_000_000, together=500)
    peak = peak_megabytes()
    return [
        row(
            "Fitting 1,000,000 trips: SciPy searches for each trip",
            searches,
            "at most 0.25",
            f"{detail}; {found:.1f}% of the true routes",
        ),
        row("That process's peak memory, with the trips, in GB", peak / 1000, "at most 3", ""),
    ]


def _fit(roads: City, n: int, together: int) -> tuple[float, float, str]:
    rng = np.random.default_rng(1)
    ends, new = roads.ends(n, rng), roads.ends(2000, rng)
    trips = roads.drive(ends, rng, together=together)
    InverseOptimizer(roads.problem()).fit(
        roads.features, trips[:20], **{k: v[:20] for k, v in ends.items()}
    )  # Compiles.
    before = _search_seconds(roads)
    taken, model = _timed(lambda: InverseOptimizer(roads.problem()).fit(roads.features, trips, **ends))
    if model.status_ != "ok":
        raise SolverError(f"the benchmark's fit does not count: {model.message_}")
    found = exact_share(model.predict(roads.features, **new), model.problem.solve(TRUE_THETA, roads.features, **new))
    return taken / n / min(before, _search_seconds(roads)), 100 * found, duration(taken)


def against_micropurc(peers: Path) -> list[Row]:
    """Fit the trips of micropurc's own first example, whose model is our squared norm at λ = 1 with no ridge."""
    work, target = "micropurc's 20,000 trips on a 5 × 5 grid: times faster than it", "at least 50"
    peer = _ask(peers, "micropurc")
    if peer is None:
        return [row(work, None, target, "skipped: the peer is not installed")]
    features, ends = np.array(peer["features"]), {name: np.array(peer[name]) for name in ("source", "target")}
    trips = sparse.csr_array((peer["counts"], tuple(peer["used"])), (len(ends["source"]), len(features)))

    def fit() -> FenchelYoung:
        return FenchelYoung(ForwardProblem(Paths(peer["edges"]), Features()), lam=1, ridge=0).fit(
            features, trips, **ends
        )

    with threads(1):
        taken, model = min((_timed(fit) for _ in range(3)), key=lambda result: result[0])
    gap = np.abs(model.theta_ - peer["theta"]).max()
    if gap > 1e-4:
        raise SolverError(f"micropurc's estimates and ours differ by {gap:.2g}")
    detail = (
        f"{duration(taken)} against {duration(peer['seconds'])}; estimates within {gap:.0e}; version {peer['version']}"
    )
    return [row(work, peer["seconds"] / taken, target, detail)]


def _ask(peers: Path, peer: str, **arrays: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "data.npz", **arrays)
        return ask_peer(peers, peer, Path(folder) / "data.npz")


def _search_seconds(roads: City) -> float:
    graph = sparse.csr_array((roads.features @ TRUE_THETA, tuple(roads.edges.T.astype(np.int32))))
    sources = roads.ends(200, np.random.default_rng(2))["source"]
    return _timed(lambda: dijkstra(graph, indices=sources, return_predecessors=True))[0] / len(sources)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result
