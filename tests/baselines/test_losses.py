"""Each Pyomo model against the same loss written in CVXPY from the region's constructor arguments."""

from functools import cache, partial
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from helpers import COSTS, all_paths, draw_inputs, grid, hull, reference_solve
from hypothesis import given, settings
from hypothesis import strategies as st

from fyinv import ForwardProblem
from fyinv.baselines import KKA, MOM, SPA, VIA, Suboptimality
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.regions import Ball, Box, Convex, Paths, Simplex

pytestmark = pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning", "ignore:Solution may be inaccurate")

D = 7
KNAPSACK = np.array([[1.0, 2, 1, 3, 1, 2, 1], [2, -1, 1, 0, 0, 1, 3]]), np.array([4.0, 3])


def knapsack():
    x = cp.Variable(D)
    return Convex(x, [x >= 0, x <= 1, KNAPSACK[0] @ x <= KNAPSACK[1], x[0] == x[1]])


REGIONS = {
    "box": Box(-1, np.arange(D) / 3),
    "simplex": Simplex(2),
    "budget": Simplex(3, equality=False),
    "ball": Ball(1.5),
    "paths": grid(2, 3),
    "convex": knapsack(),
}
POLYHEDRA = [name for name in REGIONS if name != "ball"]
CASES = [(name, q) for name in REGIONS for q in (0.0, 0.7) if (name, q) != ("paths", 0.7)]
BOUNDS = (-1.5, 2.0)


def polyhedron(region):
    """(G, g, A, b) of Gx ≤ g, Ax = b."""
    eye, ones, none = np.eye(D), np.ones((1, D)), (np.zeros((0, D)), np.zeros(0))
    if isinstance(region, Box):
        return np.vstack([-eye, eye]), np.r_[np.ones(D), region.upper], *none
    if isinstance(region, Simplex) and region.equality:
        return -eye, np.zeros(D), ones, np.array([region.total])
    if isinstance(region, Simplex):
        return np.vstack([-eye, ones]), np.r_[np.zeros(D), region.total], *none
    if isinstance(region, Paths):
        nodes = sorted({node for edge in region.edges for node in edge})
        balance = np.array([[(tail == v) - (head == v) for tail, head in region.edges] for v in nodes], float)
        return -eye, np.zeros(D), balance, np.array([(v == region.source) - (v == region.target) for v in nodes])
    limits = np.r_[np.zeros(D), np.ones(D), KNAPSACK[1]]
    return np.vstack([-eye, eye, KNAPSACK[0]]), limits, eye[:1] - eye[1:2], np.zeros(1)


def equality_prices(A):
    return A.T @ cp.Variable(len(A)) if len(A) else 0


def support(region, h):
    """max h·x: in closed form or over the vertices, so with no duality."""
    if isinstance(region, Box):
        return cp.sum(cp.maximum(-h, cp.multiply(region.upper, h)))
    if isinstance(region, Simplex):
        return region.total * (cp.max(h) if region.equality else cp.pos(cp.max(h)))
    if isinstance(region, Ball):
        return region.radius * cp.norm(h)
    if isinstance(region, Paths):
        return cp.max(all_paths(region.edges, region.source, region.target) @ h)
    return cp.max(vertices(region) @ h)


@cache
def vertices(region):
    """By trying every choice of tight constraints."""
    G, g, A, b = polyhedron(region)
    choices = [list(tight) for tight in combinations(range(len(G)), D - len(A))]
    systems = [(np.vstack([A, G[tight]]), np.r_[b, g[tight]]) for tight in choices]
    points = np.array([np.linalg.solve(*system) for system in systems if abs(np.linalg.det(system[0])) > 1e-9])
    return np.unique(points[(points @ G.T <= g + 1e-9).all(axis=1)].round(12), axis=0)


def kka(region, h, q, y, squared=False):
    if isinstance(region, Ball):
        G, slack, A = 2 * y[None], np.array([y @ y - region.radius**2]), []
    else:
        G, g, A, _ = polyhedron(region)
        slack = G @ y - g
    lam, size = cp.Variable(len(G), nonneg=True), cp.sum_squares if squared else cp.norm
    return size(h - 2 * q * y - G.T @ lam - equality_prices(A)) + size(cp.multiply(lam, slack))


def via(region, h, q, y, squared=False):
    gap = cp.pos(support(region, h - 2 * q * y) - (h - 2 * q * y) @ y)
    return cp.square(gap) if squared else gap


def suboptimality(region, h, q, y, clip=False):
    # The conjugate of a sum is the infimal convolution of the conjugates.
    w = cp.Variable(D)
    best = support(region, h - w) + cp.sum_squares(w) / (4 * q) if q else support(region, h)
    gap = best - h @ y + q * y @ y
    return cp.pos(gap) if clip else gap


def scores(problem, theta, u):
    costs = {Additive: lambda: theta + u, Hadamard: lambda: cp.multiply(theta, u), Matrix: lambda: theta @ u}
    return (1 if problem.sense == "max" else -1) * costs.get(type(problem.cost), lambda: u @ theta)()


def least_loss(loss, problem, U, Y, weights, theta, bounds):
    rows = [loss(problem.region, scores(problem, theta, u), problem.quadratic, y) for u, y in zip(U, Y, strict=True)]
    limits = [] if bounds is None else [theta >= bounds[0], theta <= bounds[1]]
    return cp.Problem(cp.Minimize(weights @ cp.hstack(rows) / weights.sum()), limits).solve(cp.CLARABEL)


def instance(region, cost, sense="min", q=0.0, noise=0.3, n=6, seed=0):
    """Decisions that no θ explains: each is optimal for unrelated costs, and then has noise added."""
    rng = np.random.default_rng(seed)
    theta, U = draw_inputs(cost, n, D, rng)
    Y = ForwardProblem(region, Additive(), quadratic=q).solve(np.zeros(D), rng.normal(size=(n, D)))
    return ForwardProblem(region, cost, sense, q), theta, U, Y + noise * rng.normal(size=(n, D)), rng.uniform(1, 3, n)


LOSSES = {
    "kka": (KKA, kka, {}),
    "kka squared": (KKA, kka, {"squared": True}),
    "via": (VIA, via, {}),
    "via squared": (VIA, via, {"squared": True}),
    "suboptimality": (Suboptimality, suboptimality, {}),
    "clipped": (Suboptimality, suboptimality, {"clip": True}),
}


@pytest.mark.parametrize(("name", "q"), CASES)
@pytest.mark.parametrize("method", LOSSES)
def test_the_optimum_is_that_of_cvxpy_on_every_region(method, name, q):
    kind, loss, options = LOSSES[method]
    problem, theta, U, Y, weights = instance(REGIONS[name], Additive(), "max" if q else "min", q, noise=0.1)
    model = kind(problem, bounds=BOUNDS, **options).fit(U, Y, sample_weight=weights)
    expected = least_loss(partial(loss, **options), problem, U, Y, weights, cp.Variable(theta.shape), BOUNDS)
    assert expected > 1e-2
    assert model.loss_ == pytest.approx(expected, rel=1e-5)
    assert model.status_ == "ok"


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("cost", COSTS, ids=repr)
@pytest.mark.parametrize("method", ["kka", "clipped"])
def test_dropping_redundant_parameters_changes_neither_the_optimum_nor_theta_s_loss(method, cost, noise):
    kind, loss, options = LOSSES[method]
    problem, theta, U, Y, weights = instance(REGIONS["simplex"], cost, q=0.5, noise=noise, n=10)
    if isinstance(cost, Matrix | Features):
        U[..., 0] = 2.0
        U[..., 2] = 5 - 3 * U[..., 1]
    model = kind(problem, **options).fit(U, Y, sample_weight=weights)
    for candidate in (cp.Variable(theta.shape), cp.Constant(model.theta_)):
        expected = least_loss(partial(loss, **options), problem, U, Y, weights, candidate, None)
        assert model.loss_ == pytest.approx(expected, rel=1e-4)


def test_node_potentials_are_dropped_and_theta_has_none():
    problem, theta, U, Y, weights = instance(REGIONS["paths"], Additive(), noise=0, n=20)
    model = KKA(problem).fit(U, Y, sample_weight=weights)
    assert model.loss_ == pytest.approx(
        least_loss(kka, problem, U, Y, weights, cp.Variable(theta.shape), None), rel=1e-5
    )
    np.testing.assert_allclose(polyhedron(problem.region)[2] @ model.theta_, 0, atol=1e-9)


@pytest.mark.parametrize("name", REGIONS)
def test_spa_is_the_gap_of_the_smoothed_and_projected_decisions(name):
    region = REGIONS[name]
    problem, theta, U, Y, weights = instance(region, Additive())
    standard = U / np.sqrt(np.cov(U.T, aweights=weights, bias=True).diagonal())
    kernel = weights * np.exp(-((standard[:, None] - standard) ** 2).sum(axis=2) / (2 * 2.0**2))
    targets = []
    for point in kernel @ Y / kernel.sum(axis=1, keepdims=True):
        x = cp.Variable(D)
        if name == "convex":
            G, g, A, b = polyhedron(region)
        constraints = [G @ x <= g, A @ x == b] if name == "convex" else hull(region, x)
        cp.Problem(cp.Minimize(cp.sum_squares(x - point)), constraints).solve(cp.CLARABEL)
        targets.append(x.value)
    model = SPA(problem, bandwidth=2.0, bounds=BOUNDS).fit(U, Y, sample_weight=weights)
    expected = least_loss(suboptimality, problem, U, targets, weights, cp.Variable(theta.shape), BOUNDS)
    assert model.loss_ == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("bounds", [None, (-0.2, 0.3)])
@pytest.mark.parametrize("cost", [Additive(), Matrix()], ids=repr)
@pytest.mark.parametrize("name", POLYHEDRA)
def test_mom_is_the_margin_of_the_multipliers_of_the_tight_constraints(name, cost, bounds):
    problem, start, U, Y, weights = instance(REGIONS[name], cost, noise=0)
    G, g, A, _ = polyhedron(problem.region)
    theta, hinges, constraints = cp.Variable(start.shape), [], []
    for u, y in zip(U, Y, strict=True):
        tight = G[np.abs(G @ y - g) < 1e-7]
        mu = cp.Variable(len(tight))
        constraints.append(scores(problem, theta, u) == tight.T @ mu + equality_prices(A))
        hinges.append(cp.sum(cp.pos(1 - mu)))
    standard = theta @ np.diag(np.sqrt(weights @ U**2 / weights.sum())) if isinstance(cost, Matrix) else theta
    objective = 0.3 / 2 * cp.sum_squares(standard) + weights @ cp.hstack(hinges) / weights.sum()
    constraints += [] if bounds is None else [theta >= bounds[0], theta <= bounds[1]]
    expected = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)

    model = MOM(problem, ridge=0.3, bounds=bounds).fit(U, Y, sample_weight=weights)
    assert model.loss_ == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(model.theta_, theta.value, atol=2e-3)


@settings(max_examples=25)
@given(st.sampled_from(list(REGIONS)[:5]), st.sampled_from(COSTS), st.integers(0, 10**6))
def test_via_and_suboptimality_give_a_row_the_same_gap_on_a_linear_problem(name, cost, seed):
    problem, theta, U, Y, _ = instance(REGIONS[name], cost, n=1, seed=seed)
    h = scores(problem, cp.Constant(theta), U[0]).value
    gap = reference_solve(problem.region, h, 0)[1] - h @ Y[0]
    fixed = {"problem": problem, "bounds": (theta, theta)}
    assert Suboptimality(**fixed).fit(U, Y).loss_ == pytest.approx(gap, abs=1e-5)
    assert Suboptimality(**fixed, clip=True).fit(U, Y).loss_ == pytest.approx(max(gap, 0), abs=1e-5)
    assert VIA(**fixed).fit(U, Y).loss_ == pytest.approx(max(gap, 0), abs=1e-5)


def per_row_sets(n, rng):
    lower = rng.uniform(-1, 0, (n, D))
    upper = np.where(rng.random((n, D)) < 0.3, lower, rng.uniform(0, 1, (n, D)))
    available = (rng.random((n, D)) < 0.6) | (np.arange(D) == 0)
    x, capacity = cp.Variable(D), cp.Parameter(name="capacity")
    return {
        "box": (Box(0, 1), {"lower": lower, "upper": upper}),
        "simplex": (Simplex(), {"total": rng.uniform(1, 2, n), "available": available}),
        "ball": (Ball(1), {"radius": rng.uniform(1, 2, n)}),
        "paths": (grid(2, 3), {"source": [[(0, 0), (0, 1), (1, 2)][k % 3] for k in range(n)]}),
        "convex": (Convex(x, [x >= 0, x <= 1, KNAPSACK[0][0] @ x <= capacity]), {"capacity": rng.uniform(2, 5, n)}),
    }


@pytest.mark.parametrize(("name", "q"), [case for case in CASES if case[0] != "budget"])
def test_each_row_is_judged_on_its_own_set(name, q):
    rng = np.random.default_rng(1)
    region, row = per_row_sets(12, rng)[name]
    problem, (theta, U) = ForwardProblem(region, Additive(), quadratic=q), draw_inputs(Additive(), 12, D, rng)
    Y, other = problem.solve(theta, U, **row), -theta
    gaps = problem.objective(other, U, Y, **row) - problem.objective(other, U, problem.solve(other, U, **row), **row)
    assert Suboptimality(problem, bounds=(other, other)).fit(U, Y, **row).loss_ == pytest.approx(gaps.mean(), rel=1e-5)
    for model in (KKA(problem), VIA(problem), Suboptimality(problem), SPA(problem, bandwidth=0)):
        assert model.fit(U, Y, **row).loss_ == pytest.approx(0, abs=1e-5)
        assert model.score(U, Y, **row) == pytest.approx(0, abs=1e-3), model
    guess = -((problem.solve(np.zeros(D), U, **row) - Y) ** 2).sum(axis=1).mean()
    for model in [SPA(problem)] + [MOM(problem, ridge=0.01)] * (q == 0 and name != "ball"):
        assert model.fit(U, Y, **row).score(U, Y, **row) > guess
