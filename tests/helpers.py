"""Small problems and independent references that several test files share."""

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from fyinv import ForwardProblem
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.regions import Ball, Box, Paths, Simplex


def dense(rows):
    return rows.toarray() if sparse.issparse(rows) else np.asarray(rows)


def grid_edges(height, width, both_ways=False, seed=0):
    """The edges of a grid with tuple labels, in a shuffled order."""
    edges = [((i, j), (i + 1, j)) for i in range(height - 1) for j in range(width)]
    edges += [((i, j), (i, j + 1)) for i in range(height) for j in range(width - 1)]
    edges += [(head, tail) for tail, head in edges] * both_ways
    return [edges[k] for k in np.random.default_rng(seed).permutation(len(edges))]


def grid(height, width, both_ways=False):
    return Paths(grid_edges(height, width, both_ways), (0, 0), (height - 1, width - 1))


def all_paths(edges, source, target):
    """Every simple path as a 0-1 vector, by NetworkX."""
    graph = nx.MultiDiGraph()
    for position, (tail, head) in enumerate(edges):
        graph.add_edge(tail, head, key=position)
    paths = [[key for _, _, key in path] for path in nx.all_simple_edge_paths(graph, source, target)]
    return np.array([np.isin(np.arange(len(edges)), path) for path in paths], dtype=float)


def hull(region, x):
    """CVXPY constraints that put x in a region's hull, written from its constructor's arguments alone."""
    if isinstance(region, Box):
        return [x >= region.lower, x <= region.upper]
    if isinstance(region, Simplex):
        return [x >= 0, cp.sum(x) == region.total if region.equality else cp.sum(x) <= region.total]
    if isinstance(region, Ball):
        return [cp.norm(x) <= region.radius]
    vertices = all_paths(region.edges, region.source, region.target)
    mix = cp.Variable(len(vertices), nonneg=True)
    return [x == vertices.T @ mix, cp.sum(mix) == 1]


def reference_solve(region, scores, curvature):
    x = cp.Variable(len(scores))
    problem = cp.Problem(cp.Maximize(scores @ x - curvature / 2 * cp.sum_squares(x)), hull(region, x))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return x.value, problem.value


def draw_inputs(cost, n, d, rng):
    """Random (theta, U) of the shapes that a cost takes."""
    if isinstance(cost, Matrix):
        return rng.normal(size=(d, 3)), rng.normal(size=(n, 3))
    if isinstance(cost, Features):
        return rng.normal(size=3), rng.normal(size=(n, d, 3))
    return rng.normal(size=d), rng.normal(size=(n, d))


COSTS = [Additive(), Hadamard(), Matrix(), Features()]
#: Regions whose decisions have seven entries.
REGIONS = [Box(-1, np.arange(7) / 3), Simplex(2), Simplex(3, equality=False), Ball(1.5), grid(2, 3)]
EXAMPLES = {
    "a": (ForwardProblem(Simplex(3, equality=False), Additive()), -1),
    "b": (ForwardProblem(Box(-1, 1), Hadamard()), -1),
    "c": (ForwardProblem(Box(-1, 1), Additive()), -1),
    "d": (ForwardProblem(Box(0, 1), Additive(), "max", quadratic=1), 0),
    "e": (ForwardProblem(Ball(3), Additive(), "max"), 0),
}


def example(name, noise, n, seed=0, theta=None, level=1.0):
    """One of the paper's examples: (problem, theta, U, Y)."""
    problem, low = EXAMPLES[name]
    if theta is None:
        theta = np.array([0.5, -0.5] * 4 + [0.5, 1]) if name == "b" else np.full(10, 0.5)
    rng = np.random.default_rng(seed)
    U, shocks = rng.uniform(low, low + 2, (n, len(theta))), level * rng.normal(size=(n, len(theta)))
    costs = (theta * U if name == "b" else theta + U) + (noise == "objective") * shocks
    plain = ForwardProblem(problem.region, Additive(), problem.sense, problem.quadratic)
    return problem, theta, U, plain.solve(np.zeros(len(theta)), costs) + (noise == "decision") * shocks


def decision_error(problem, fitted, theta, low=-1):
    U = np.random.default_rng(99).uniform(low, low + 2, (4000, len(theta)))
    return ((problem.solve(fitted, U) - problem.solve(theta, U)) ** 2).sum(axis=1).mean()
