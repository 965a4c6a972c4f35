"""Every built-in region's solves, against CVXPY, enumeration and finite differences."""

import numpy as np
import pytest
from helpers import REGIONS, all_paths, grid, reference_solve
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax

from fyinv import ForwardProblem
from fyinv.costs import Additive
from fyinv.errors import InfeasibleError, InputError, UnboundedError, UnsupportedError
from fyinv.regions import Ball, Box, Simplex

every_region = pytest.mark.parametrize("region", [*REGIONS, grid(3, 5)], ids=repr)


def size(region):
    return region.shape[0] if region.shape else 7


def solve(region, scores, lam=0.0, **options):
    scores = np.asarray(scores, dtype=float)
    return ForwardProblem(region, Additive(), "max").solve(np.zeros(scores.shape[1]), scores, lam, **options)


@every_region
@pytest.mark.parametrize("lam", [0.1, 2.0])
def test_regularised_solve_agrees_with_cvxpy_on_zeros_ties_and_random_scores(region, lam):
    rng, d = np.random.default_rng(0), size(region)
    scores = np.vstack([np.zeros(d), np.ones(d), -np.ones(d), rng.integers(-1, 2, (3, d)), rng.normal(size=(4, d))])
    expected = [reference_solve(region, row, lam)[0] for row in scores]
    np.testing.assert_allclose(solve(region, scores, lam), expected, atol=5e-5)


@every_region
def test_plain_solve_reaches_cvxpys_optimum(region):
    scores = np.random.default_rng(1).normal(size=(5, size(region)))
    expected = [reference_solve(region, row, 0)[1] for row in scores]
    np.testing.assert_allclose((solve(region, scores) * scores).sum(axis=1), expected, atol=1e-7)


@every_region
def test_huge_scores_give_the_exact_vertex(region):
    scores = 1e9 * np.random.default_rng(2).normal(size=(50, size(region)))
    tolerance = 1e-15 if isinstance(region, Ball) else 0
    np.testing.assert_allclose(solve(region, scores, 0.1), solve(region, scores), rtol=0, atol=tolerance)


@every_region
def test_a_tie_breaks_alike_alone_and_in_a_batch(region):
    scores = np.random.default_rng(3).integers(-1, 2, (20, size(region)))
    np.testing.assert_array_equal(solve(region, scores), np.vstack([solve(region, row[None]) for row in scores]))


@every_region
@given(seed=st.integers(0, 10_000), scale=st.sampled_from([1e-3, 0.3, 1, 30, 1e4]))
def test_no_vertex_improves_on_the_projection(region, seed, scale):
    points = scale * np.random.default_rng(seed).normal(size=(8, size(region)))
    x = solve(region, points, 1.0)
    gain = ((points - x) * (solve(region, points - x) - x)).sum(axis=1)
    assert np.abs(gain).max() < 1e-9 * max(scale, 1)


@every_region
@pytest.mark.parametrize("operation", ["linearize", "softmax"])
def test_jacobian_agrees_with_finite_differences(region, operation):
    points, change = np.random.default_rng(4).normal(size=(2, 12, size(region)))
    bound = region.bind(12, (size(region),))
    if not bound.supports(operation):
        with pytest.raises(UnsupportedError, match="Ball does not offer"):
            solve(region, points, 1.0, regularizer="entropy")
        return
    run = getattr(bound, operation)
    difference = (run(points + 1e-6 * change)[0] - run(points - 1e-6 * change)[0]) / 2e-6
    np.testing.assert_allclose(run(points)[1].apply(change), difference, atol=1e-6)


def test_entropy_is_the_softmax_over_enumerated_paths_and_the_logit_on_boxes_and_simplices():
    region = grid(3, 4)
    paths = all_paths(region.edges, region.source, region.target)
    scores = np.random.default_rng(5).normal(size=(6, paths.shape[1]))
    shares = softmax(scores @ paths.T / 0.7, axis=1)
    np.testing.assert_allclose(solve(region, scores, 0.7, regularizer="entropy"), shares @ paths, atol=1e-12)
    problem = ForwardProblem(region, Additive(), "max")
    loss, _ = problem.loss(np.zeros(paths.shape[1]), scores, paths[:6], 0.7, regularizer="entropy")
    assert loss == pytest.approx(-0.7 * np.log(shares.diagonal()).mean())
    np.testing.assert_allclose(solve(Box(0, 1), scores, 2, regularizer="entropy"), expit(scores / 2))
    with_slack = 3 * softmax(np.column_stack([scores, np.zeros(6)]), axis=1)[:, :-1]
    np.testing.assert_allclose(solve(Simplex(3, equality=False), scores, 1, regularizer="entropy"), with_slack)


@pytest.mark.parametrize("region", [r for r in REGIONS if not isinstance(r, Ball)], ids=repr)
def test_entropy_is_stable_at_huge_scores(region):
    scores = 1e9 * np.random.default_rng(6).normal(size=(20, 7))
    np.testing.assert_allclose(solve(region, scores, 0.1, regularizer="entropy"), solve(region, scores), atol=1e-12)


def test_long_simplex_rows_agree_with_cvxpy():
    scores = 0.1 * np.random.default_rng(7).normal(size=(1, 60))
    np.testing.assert_allclose(solve(Simplex(), scores, 1)[0], reference_solve(Simplex(), scores[0], 1)[0], atol=1e-5)


@pytest.mark.parametrize("lam", [0, 0.5])
def test_per_row_sets_equal_one_region_for_each_row(lam):
    rng = np.random.default_rng(8)
    scores, sizes, tops = rng.normal(size=(4, 4)), rng.uniform(1, 2, 4), rng.uniform(1, 2, (4, 4))
    cases = [
        (Box(0, 1), {"lower": -sizes, "upper": tops}, [Box(-s, t) for s, t in zip(sizes, tops, strict=True)]),
        (Ball(1), {"radius": sizes}, [Ball(s) for s in sizes]),
        (Simplex(), {"total": sizes}, [Simplex(s) for s in sizes]),
    ]
    for region, keywords, regions in cases:
        expected = [solve(own, row[None], lam)[0] for own, row in zip(regions, scores, strict=True)]
        np.testing.assert_allclose(solve(region, scores, lam, **keywords), expected)


@pytest.mark.parametrize(("lam", "regularizer"), [(0, "l2"), (1, "l2"), (1, "entropy"), (1, "perturbed")])
def test_a_row_with_one_option_takes_it_and_a_row_with_none_is_named(lam, regularizer):
    scores, available = [[9, 1, 2], [9, 1, 2]], np.array([[0, 1, 0], [0, 0, 0]])
    options = {"lam": lam, "regularizer": regularizer}
    assert solve(Simplex(), scores[:1], available=available[:1], **options).tolist() == [[0, 1, 0]]
    assert not solve(Simplex(equality=False), scores, available=available, **options)[1].any()
    with pytest.raises(InfeasibleError, match="row 1: no option is available"):
        solve(Simplex(), scores, available=available, **options)


def test_empty_and_unbounded_sets_are_named():
    with pytest.raises(InfeasibleError, match="entry 1"):
        Box([0, 2], [1, 1])
    with pytest.raises(InfeasibleError, match="row 1"):
        solve(Box(0, 1), np.ones((2, 3)), lower=[0, 5])
    with pytest.raises(InputError, match="radius"):
        Ball(-1)
    scores = -np.ones((5000, 2))
    scores[4500, 1] = 1
    with pytest.raises(UnboundedError, match="row 4500"):
        solve(Box(0, np.inf), scores)
    assert solve(Box(-np.inf, np.inf), [[0.0]]).tolist() == [[0]]
    with pytest.raises(InputError, match="no per-row keyword 'radius'"):
        solve(Box(0, 1), scores, radius=1)
