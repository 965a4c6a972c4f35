"""A set gives the same answers in any units and at any distance from the origin."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from fyinv.regions import Ball, Convex, Simplex

D = 4
MIX = np.random.default_rng(0).normal(size=(7, D))
DEMANDS = np.linspace(-1, 1, 6)
#: Sets of size 1 about the origin. Each gets its decision, and a way to make hidden variables.
SETS = {
    "box": lambda z, _: [z >= -1, z <= 1],
    "polytope": lambda z, _: [MIX @ z <= 1, -MIX @ z <= 2],
    "redundant": lambda z, _: [z >= 0, cp.sum(z[:2]) == 1, cp.sum(z[2:]) == 1, cp.sum(z) == 2],
    "unbounded": lambda z, _: [z >= 0, z[0] + z[1] >= 1, z[1] + 2 * z[2] + z[3] >= 1],
    "newsvendor": lambda z, _: [
        z[1] >= cp.sum(cp.pos(z[0] - DEMANDS)) / 6,
        z[2] >= cp.sum(cp.pos(DEMANDS - z[0])) / 6,
        z[3] >= cp.abs(z[0]),
    ],
    "hidden": lambda z, hidden: [z <= (h := hidden()), cp.sum(h) <= 1, z >= -1],
    "ellipsoid": lambda z, _: [cp.norm(MIX @ z) <= 1],
    "cut ball": lambda z, _: [cp.norm(z) <= 1, z[0] + z[1] >= 0.2, z <= 0.7],
    "cone": lambda z, _: [cp.norm(z[1:]) <= z[0] + 1],
}
#: Scores for which the unbounded sets have a best point are near these.
DOWNHILL = {"unbounded": [-4, -4, -4, -4], "newsvendor": [0, -4, -4, -4], "cone": [-6, 0, 0, 0]}


def stated(name, seed, distance):
    """Return the set at size 1, the same set in wild units, and the centre and scales that lead back."""
    rng, x = np.random.default_rng(seed), cp.Variable(D)
    scales = rng.permutation(np.logspace(-4, 5, D)) * rng.uniform(1, 2, D)
    centre = distance * scales * rng.uniform(-1, 1, D)

    def hidden():
        return cp.multiply(cp.Variable(D) - centre[::-1], 1 / scales[::-1])

    plain = Convex(x, SETS[name](x, lambda: cp.Variable(D)))
    wild = Convex(x, SETS[name](cp.multiply(x - centre, 1 / scales), hidden))
    return plain.bind(6, (D,)), wild.bind(6, (D,)), centre[None], scales[None]


@pytest.mark.parametrize("distance", [0, 1e5])
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("seed", range(2))
def test_best_decisions_and_reframed_projections_ignore_units_and_origin(name, distance, seed):
    plain, wild, centre, scales = stated(name, seed, distance)
    points, changes = np.random.default_rng(seed).uniform(-2, 2, size=(2, 6, D))
    scores, reframed = points + DOWNHILL.get(name, 0), wild.reframed(centre, scales)
    np.testing.assert_allclose((wild.maximize(scores / scales) - centre) / scales, plain.maximize(scores), atol=1e-9)
    np.testing.assert_allclose(reframed.maximize(scores), plain.maximize(scores), atol=1e-9)
    (found, derivative), (expected, reference) = reframed.linearize(points), plain.linearize(points)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(derivative.apply(changes), reference.apply(changes), atol=1e-6)


@pytest.mark.parametrize("curved", [False, True])
def test_each_row_may_have_its_own_frame_and_keeps_it_when_taken(curved):
    rng, x = np.random.default_rng(0), cp.Variable(D)
    corner, size = cp.Parameter(D, name="corner"), cp.Parameter(name="size")
    limits = [cp.norm(x - corner) <= size] if curved else [x >= corner, cp.sum(x - corner) == size]
    sizes = np.logspace(-4, 5, 5)
    corners, points = 1e4 * sizes[:, None] * rng.normal(size=(5, D)), rng.normal(size=(5, D))
    region = Convex(x, limits).bind(5, (D,), corner=corners, size=sizes)
    reframed = region.reframed(corners, sizes[:, None] * np.ones(D))
    expected = (Ball(1) if curved else Simplex()).bind(5, (D,)).project(points)
    np.testing.assert_allclose(reframed.project(points), expected, atol=1e-9)
    np.testing.assert_allclose(reframed.take(np.array([3, 1])).project(points[[3, 1]]), expected[[3, 1]], atol=1e-9)
    twice = reframed.reframed(np.ones((1, D)), np.full((1, D), 2.0))
    np.testing.assert_allclose(2 * twice.project((points - 1) / 2) + 1, expected, atol=1e-9)
    if not curved:
        rows, totals = reframed.constraints(2).equalities
        np.testing.assert_allclose(rows.toarray() / totals, np.ones((1, D)), atol=1e-9)


def test_a_degenerate_polytope_far_from_the_origin_has_the_optimum_that_scipy_finds_near_it():
    for seed in range(80, 100):
        rng = np.random.default_rng(seed)
        d, height = rng.integers(3, 25), rng.integers(2, 20)
        rows = rng.normal(size=(height, d)).round(1) * (rng.random((height, d)) < 0.4)
        inside = rng.random(d).round(1) * (rng.random(d) < 0.5)
        limits = rows @ inside + (rng.random(height) < 0.4) * rng.random(height)
        equal = 0.3 * rows[:2] + 0.7 * rows[-2:]
        equal = np.vstack([equal, equal.sum(axis=0) / 3])
        centre, scores, x = 1e4 * rng.uniform(-1, 1, d), rng.normal(size=(3, d)).round(2), cp.Variable(d)
        z = x - centre
        region = Convex(x, [z >= 0, z <= 2, rows @ z <= limits, equal @ z == equal @ inside]).bind(3, (d,))
        for score, best in zip(scores, region.maximize(scores) - centre, strict=True):
            assert score @ best == pytest.approx(
                -linprog(-score, rows, limits, equal, equal @ inside, (0, 2)).fun, abs=1e-7
            )
