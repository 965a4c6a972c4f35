"""Projecting many rows onto the routes of a small acyclic graph, on threads, by the method that suits it."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import over_rows
from fyinv.regions.jacobian import FaceJacobian
from fyinv.regions.oracle.faces import face_jacobian
from fyinv.regions.paths import _acyclic, _potentials
from fyinv.regions.paths._graph import Graph
from fyinv.regions.paths._lanes import LANES

# A thread is worth starting for rows with this many edges between them.
_EDGES_A_THREAD = 20_000


def new_memory(graph: Graph, n: int) -> FloatArray | None:
    """Return room in which ``project`` keeps what makes its next call on the same ``n`` rows quicker."""
    plan = _plan(graph)
    return None if plan is None else np.full((-(-n // LANES) * (len(plan.first) - 1), LANES), np.nan)


def project(graph: Graph, points: FloatArray, ends: list[IntArray], memory: FloatArray | None) -> FloatArray:
    """Return the nearest flow, shape (n, d), to each row of ``points``, shape (n or 1, d)."""
    n, d, plan = len(ends[0]), points.shape[1], _plan(graph)
    nearest, solved = np.zeros((n, d)), np.zeros(n, bool)
    if plan is not None:
        memory = np.empty((0, LANES)) if memory is None else memory
        arguments = graph.arcs, plan, points, *ends, memory, nearest, solved
        groups, least = -(-n // LANES), 1 + _EDGES_A_THREAD // (d * LANES)
        over_rows(lambda *block: _potentials.project_groups(*arguments, *block), groups, least)
    if not solved.all():
        _wolfe(graph, points, ends, nearest, solved, False)
    return nearest


def linearize(graph: Graph, points: FloatArray, ends: list[IntArray]) -> tuple[FloatArray, FaceJacobian]:
    """Return the nearest flows and their derivative.

    These are always Wolfe's, which are exact mixtures of routes: a second-order fit compares losses to the last digit.
    """
    n, d = len(ends[0]), points.shape[1]
    nearest = np.zeros((n, d))
    blocks = _wolfe(graph, points, ends, nearest, np.zeros(n, bool), True)
    lengths, edges, ranks, basis = map(np.concatenate, zip(*blocks, strict=True))
    return nearest, face_jacobian(lengths, edges, ranks, basis, d)


def _wolfe(
    graph: Graph, points: FloatArray, ends: list[IntArray], nearest: FloatArray, solved: Any, differentiate: bool
) -> list[Any]:
    arguments, (n, d) = (graph.arcs, points, *ends, nearest, solved, differentiate), nearest.shape
    return over_rows(lambda *block: _acyclic.project_rows(*arguments, *block), n, 1 + _EDGES_A_THREAD // d)


def _plan(graph: Graph) -> _potentials.Elimination | None:
    if "elimination" not in graph.prepared:
        graph.prepared["elimination"] = _potentials.elimination(graph.arcs)
    plan: _potentials.Elimination | None = graph.prepared["elimination"]
    return plan
