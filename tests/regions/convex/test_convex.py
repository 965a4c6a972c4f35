import copy
import itertools
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from helpers import hull
from hypothesis import given
from hypothesis import strategies as st

from fyinv import ForwardProblem
from fyinv.costs import Additive
from fyinv.errors import InfeasibleError, InputError, UnboundedError, UnsupportedError
from fyinv.regions import Ball, Box, Convex, Simplex


def solve(region, scores, lam=0.0, **row):
    return ForwardProblem(region, Additive(), "max").solve(np.zeros(np.shape(scores)[1:]), scores, lam, **row)


def budget_region(d=4):
    x, upper = cp.Variable(d, nonneg=True), cp.Parameter(d, name="upper", value=np.ones(d))
    return Convex(x, [x <= upper, cp.sum(x) <= cp.Parameter(name="budget")])


@pytest.mark.parametrize("size", [1e-5, 1.0, 1e6])
@pytest.mark.parametrize("reach", [1.0, 1e7])
@pytest.mark.parametrize("build", [lambda s: Box(-s, 2 * s), lambda s: Simplex(3 * s), lambda s: Ball(2 * s)])
def test_solves_and_derivatives_equal_the_built_in_ones_at_any_scale(build, reach, size):
    x, rng = cp.Variable(6), np.random.default_rng(0)
    own, stated = (region.bind(8, (6,)) for region in (build(size), Convex(x, hull(build(size), x))))
    points, changes = size * reach * rng.normal(size=(8, 6)), rng.normal(size=(8, 6))
    (found, derivative), (expected, reference) = stated.linearize(points), own.linearize(points)
    np.testing.assert_allclose(found / size, expected / size, atol=1e-8)
    np.testing.assert_allclose(derivative.apply(changes), reference.apply(changes), atol=1e-6)
    np.testing.assert_allclose(stated.maximize(points) / size, own.maximize(points) / size, atol=1e-9)


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        (Simplex(1, equality=False), lambda x: [x >= 0, x <= 1e9, cp.sum(x) <= 1]),
        (Box(0, np.inf), lambda x: [x >= 0, x <= 1e9]),
        (Ball(1), lambda x: [x >= -1e9, x <= 1e9, cp.norm(x) <= 1]),
        (Simplex(1), lambda x: [x >= 1e-12, cp.sum(x) == 1]),
        (Ball(1e4), lambda x: [cp.sum_squares(x) <= 1e8]),
        (Ball(1e-5), lambda x: [cp.sum_squares(x) <= 1e-10]),
    ],
)
def test_limits_of_very_different_sizes_cost_no_accuracy(own, limits):
    x, points = cp.Variable(6), -getattr(own, "radius", 1) * np.random.default_rng(0).normal(size=(10, 6))
    for lam in (1, 0) if not isinstance(own, Box) else (1,):
        found = solve(Convex(x, limits(x)), points, lam)
        np.testing.assert_allclose(found, solve(own, points, lam), atol=1e-9 * abs(points).max())


SETS = {
    "one-norm": lambda x: [cp.norm1(x) <= 1.5, x >= -0.5],
    "redundant": lambda x: [x >= 0, x >= 0, cp.sum(x) == 1, 2 * cp.sum(x) == 2, x <= 1],
    "variance": lambda x: [x >= 0, cp.sum(x) == 1, cp.quad_form(x, 1e-3 * (np.eye(4) + 0.2)) <= 6e-4],
    "squares": lambda x: [cp.sum_squares(x - 1) <= 2, cp.norm(x[:2]) <= x[2]],
    "entropy": lambda x: [cp.sum(cp.entr(x)) >= 1, cp.sum(x) == 1],
    "semidefinite": lambda x: [cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0, cp.abs(x) <= 1],
}


@pytest.mark.parametrize("name", SETS)
def test_solves_agree_with_cvxpy_and_derivatives_with_finite_differences(name):
    x, rng = cp.Variable(4), np.random.default_rng(1)
    region, points = Convex(x, SETS[name](x)).bind(5, (4,)), rng.normal(size=(5, 4))
    for point, nearest, best in zip(points, region.project(points), region.maximize(points), strict=True):
        assert point @ best == pytest.approx(cp.Problem(cp.Maximize(point @ x), SETS[name](x)).solve(), abs=1e-3)
        cp.Problem(cp.Minimize(cp.sum_squares(x - point)), SETS[name](x)).solve(cp.CLARABEL)
        np.testing.assert_allclose(nearest, x.value, atol=5e-4)
    assert region.supports("linearize") == (name not in ("entropy", "semidefinite"))
    if region.supports("linearize"):
        change = rng.normal(size=(5, 4))
        slope = (region.project(points + 1e-5 * change) - region.project(points - 1e-5 * change)) / 2e-5
        np.testing.assert_allclose(region.linearize(points)[1].apply(change), slope, atol=1e-5)


@given(st.lists(st.integers(-3, 3), min_size=5, max_size=5), st.booleans())
def test_projections_are_exact_where_constraints_are_only_just_active(entries, equality):
    x, own, point = cp.Variable(5), Simplex(2, equality), np.array([entries], float)
    np.testing.assert_allclose(solve(Convex(x, hull(own, x)), point, 1), solve(own, point, 1), atol=1e-10)


@pytest.mark.parametrize(("own", "d"), [(Simplex(30), 600), (Simplex(2, equality=False), 5), (Ball(2), 5)])
def test_a_sequence_of_projections_stays_exact_and_so_does_its_derivative(own, d):
    x, rng = cp.Variable(d), np.random.default_rng(0)
    stated, own, points = Convex(x, hull(own, x)).bind(3, (d,)), own.bind(3, (d,)), np.zeros((3, d))
    for stride in (1, 0.01, 0.3, 5, 0.1, 1):
        points, changes = points / 2 + stride * rng.normal(size=(3, d)), rng.normal(size=(3, d))
        (found, derivative), (expected, reference) = stated.linearize(points), own.linearize(points)
        np.testing.assert_allclose(found, expected, atol=1e-10)
        np.testing.assert_allclose(derivative.apply(changes), reference.apply(changes), atol=1e-6)


def test_parameters_are_given_per_row_and_default_to_their_values():
    scores = np.tile([4.0, 3, 2, -1], (2, 1))
    np.testing.assert_allclose(solve(budget_region(), scores, budget=[1.5, 9]), [[1, 0.5, 0, 0], [1, 1, 1, 0]])
    found = solve(budget_region(), scores, budget=3, upper=[[0, 2, 2, 2], [np.inf] * 4])
    np.testing.assert_allclose(found, [[0, 2, 1, 0], [3, 0, 0, 0]])


@pytest.mark.parametrize("times", [lambda a, x: a @ x, lambda a, x: (1 / (1 / a)) @ x])
def test_parameters_may_multiply_the_variable_even_outside_cvxpys_rules_for_parameters(times):
    x = cp.Variable(2, nonneg=True)
    region = Convex(x, [times(cp.Parameter(2, name="price"), x) <= 1])
    np.testing.assert_allclose(solve(region, np.ones((2, 2)), price=[[2, 4], [5, 4]]), [[0.5, 0], [0, 0.25]])


@pytest.mark.parametrize("symmetric", [False, True])
def test_matrix_decisions_keep_their_shape(symmetric):
    x = cp.Variable((3, 3), symmetric=symmetric)
    region = Convex(x, [x >= 0, x <= cp.Parameter((3, 3), name="upper")])
    upper = np.arange(18.0).reshape(2, 3, 3)
    expected = np.minimum(upper, upper.transpose(0, 2, 1)) if symmetric else upper
    np.testing.assert_allclose(solve(region, np.ones((2, 3, 3)), upper=upper), expected, atol=1e-9)


def test_linear_constraints_are_offered_with_single_entries_as_bounds():
    region = budget_region(2).bind(2, (2,), budget=[1, 5], upper=[[1, 1], [2, np.inf]])
    found = region.constraints(1)
    assert (found.lower.tolist(), found.upper.tolist(), found.equalities) == ([0, 0], [2, np.inf], None)
    assert (found.inequalities[0].toarray().tolist(), found.inequalities[1].tolist()) == ([[1, 1]], [5])
    x = cp.Variable(2)
    assert budget_region().supports("constraints")
    with pytest.raises(UnsupportedError, match=r"KKA needs .* linear in x alone"):
        Convex(x, [cp.norm(x) <= 1]).require("constraints", "KKA")


@pytest.mark.parametrize("lam", [0, 0.5])
@pytest.mark.parametrize("curved", [False, True])
def test_an_infeasible_row_is_named(lam, curved):
    x = cp.Variable(2, nonneg=True)
    region = Convex(x, [(cp.norm(x) if curved else cp.sum(x)) <= cp.Parameter(name="budget")])
    with pytest.raises(InfeasibleError, match=r"row 2: .*infeasible") as caught:
        solve(region, np.ones((3, 2)), lam, budget=[1, 2, -1])
    assert caught.value.row == 2


@pytest.mark.parametrize("limit", [lambda x: x >= 0, lambda x: cp.norm(x[:2]) <= x[2]])
def test_an_unbounded_row_is_named(limit):
    x = cp.Variable(3)
    with pytest.raises(UnboundedError, match=r"row 1: .*unbounded"):
        solve(Convex(x, [limit(x)]), np.array([[0, 0, -1.0], [0, 0, 1]]))


@pytest.mark.parametrize("lam", [0, 0.5])
def test_tied_rows_do_not_depend_on_their_order(lam):
    rng = np.random.default_rng(0)
    scores, budget = rng.integers(0, 2, (12, 4)).astype(float), rng.uniform(1, 3, 12)
    forward = solve(budget_region(), scores, lam, budget=budget)
    np.testing.assert_array_equal(solve(budget_region(), scores[::-1], lam, budget=budget[::-1])[::-1], forward)


def test_the_users_variable_and_parameters_are_left_alone():
    x, budget = cp.Variable(2, nonneg=True), cp.Parameter(name="budget", value=1.0)
    region = Convex(x, [cp.sum(x) <= budget])
    solve(region, np.ones((2, 2)), budget=[3, 4])
    assert (x.value, budget.value) == (None, 1.0)
    assert solve(copy.deepcopy(region), np.array([[1.0, 2]])).tolist() == [[0, 1]]


def test_a_pickled_region_works_in_a_process_whose_identifiers_start_again():
    build = "x = cp.Variable(2); region = Convex(x, [cp.norm1(x) <= cp.Parameter(name='r'), cp.abs(x) <= 1])"
    script = "import sys, pickle, cvxpy as cp, numpy as np; from fyinv.regions import Convex\n"
    stored = subprocess.check_output(
        [sys.executable, "-c", f"{script}{build}\nsys.stdout.buffer.write(pickle.dumps(region))"]
    )
    use = "print(pickle.load(sys.stdin.buffer).bind(1, (2,), r=1.5).maximize(np.array([[1.0, -2]])).tolist())"
    assert subprocess.check_output([sys.executable, "-c", script + use], input=stored).strip() == b"[[0.5, -1.0]]"
    assert pickle.loads(stored).keywords == ("r",)


def test_bad_models_and_keywords_are_refused_by_name():
    x, scores = cp.Variable(4), np.ones((2, 4))
    twins = [x <= cp.Parameter(name="a"), x >= cp.Parameter(name="a")]
    positive = Convex(x, [cp.norm(x) <= cp.Parameter(name="radius", nonneg=True)])
    for message, call in {
        "x must be a CVXPY Variable": lambda: Convex([1, 2], []),
        "constraint 1 must be a CVXPY constraint": lambda: Convex(x, [x >= 0, True]),
        "constraint 0 is not convex": lambda: Convex(x, [cp.norm(x) >= 1]),
        "two parameters are named 'a'": lambda: Convex(x, twins),
        "'budget' has no value": lambda: solve(budget_region(), scores),
        "no per-row keyword 'total'": lambda: solve(budget_region(), scores, total=1),
        r"upper must have shape \(2, 4\)": lambda: solve(budget_region(), scores, budget=1, upper=np.ones(4)),
        "budget holds NaN in row 1": lambda: solve(budget_region(), scores, budget=[1, np.nan]),
        "row 1: radius does not suit": lambda: solve(positive, scores, radius=[1, -1]),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(UnsupportedError, match="use MixedInteger"):
        Convex(cp.Variable(2, boolean=True), [])


FORMS = {
    "cumsum": cp.cumsum,
    "difference of cumsums": lambda z: cp.cumsum(z) - 2 * cp.cumsum(z[::-1]) + 1,
    "cumsum of a matrix": lambda z: cp.cumsum(cp.reshape(z, (2, 2), order="C"), axis=1),
    "transpose": lambda z: cp.reshape(z, (2, 2), order="F").T,
    "repeats and constants": lambda z: cp.hstack([z[0], z[0], 3, 0 * z[1], z[2] - z[3]]),
    "convolution": lambda z: cp.convolve([1, -2], z),
    "sum": cp.sum,
}


@pytest.mark.parametrize("name", FORMS)
def test_any_affine_expression_may_be_the_decision(name):
    z, corners = cp.Variable(4), []
    x = FORMS[name](z)
    for corner in itertools.product([0.0, 1.0], repeat=4):
        z.value = np.array(corner)
        corners.append(np.ravel(x.value))
    corners, scores = np.array(corners), np.random.default_rng(0).normal(size=(5, x.size))
    region = Convex(x, [z >= 0, z <= 1]).bind(5, x.shape or (1,))
    np.testing.assert_allclose(region.maximize(scores), corners[(scores @ corners.T).argmax(axis=1)], atol=1e-9)
    for point, nearest in zip(scores, region.project(scores), strict=True):
        cp.Problem(cp.Minimize(cp.sum_squares(cp.vec(x, order="C") - point)), [z >= 0, z <= 1]).solve(cp.CLARABEL)
        np.testing.assert_allclose(nearest, np.ravel(x.value), atol=1e-3)


def test_a_finite_set_is_refused_by_name():
    x = cp.Variable(3)
    with pytest.raises(UnsupportedError, match="constraint 1 is a FiniteSet"):
        Convex(x, [x >= 0, cp.FiniteSet(x, [0, 1, 3])])


def test_many_rows_on_threads_keep_their_own_limits():
    rng, x, top = np.random.default_rng(0), cp.Variable(40), cp.Parameter(40, name="top")
    points, tops = rng.normal(size=(650, 40)), rng.uniform(size=(650, 40))
    region = Convex(x, [x >= 0, x <= top]).bind(650, (40,), top=tops)
    for factor in (1, -2):
        np.testing.assert_allclose(region.project(factor * points), (factor * points).clip(0, tops), atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_batch_on_a_small_polyhedron_needs_no_interior_point_solve_and_equals_cvxpy(seed, monkeypatch):
    rng, x, point = np.random.default_rng(seed), cp.Variable(6), cp.Parameter(6)
    stock, uses = cp.Parameter((2, 2), name="stock"), rng.uniform(size=(4, 6)) * 10.0 ** rng.integers(-2, 3, (4, 1))
    limits = [x >= 0, 3 * x <= 3, x[0] == x[1], 2 * x[0] == 2 * x[1], uses @ x <= cp.vec(stock, order="C")]
    stocks, points = (uses.sum(axis=1) * rng.uniform(0.2, 0.6, (8, 4))).reshape(8, 2, 2), rng.normal(0.5, 1, (8, 6))
    model, expected = cp.Problem(cp.Minimize(cp.sum_squares(x - point)), limits), []
    for point.value, stock.value in zip(points, stocks, strict=True):
        model.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        expected.append(x.value)
    # The region is built from objects that CVXPY has solved, and so has filled with caches.
    region = Convex(x, limits).bind(8, (6,), stock=stocks)
    monkeypatch.setattr("clarabel.DefaultSolver", None)
    np.testing.assert_allclose(region.project(points), expected, atol=1e-6)
    moved, change = region.linearize(points)[1], rng.normal(size=(8, 6))
    differences = (region.project(points + 1e-7 * change) - region.project(points)) / 1e-7
    np.testing.assert_allclose(moved.apply(change), differences, atol=1e-6)
