"""The loss against its definition, the paper's propositions, and bad input."""

import numpy as np
import pytest
from helpers import COSTS, REGIONS, draw_inputs, reference_solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from fyinv import ForwardProblem
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.errors import InputError, UnsupportedError
from fyinv.regions import Ball, Box, Simplex


def cost_vectors(cost, theta, U):
    formulas = {
        Additive: lambda: theta + U,
        Hadamard: lambda: theta * U,
        Matrix: lambda: U @ theta.T,
        Features: lambda: U @ theta,
    }
    return formulas[type(cost)]()


@st.composite
def instances(draw):
    """(problem, theta, another theta, U, lam) on any region, cost and sense."""
    region, cost = draw(st.sampled_from(REGIONS)), draw(st.sampled_from(COSTS))
    quadratic = 0 if region.discrete else draw(st.sampled_from([0, 0.7]))
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    theta, U = draw_inputs(cost, 5, 7, rng)
    problem = ForwardProblem(region, cost, draw(st.sampled_from(["min", "max"])), quadratic)
    return problem, theta, rng.normal(size=theta.shape), U, draw(st.sampled_from([0.01, 0.3, 5]))


def mean_square(rows):
    return (rows**2).sum(axis=1).mean()


@pytest.mark.parametrize("cost", COSTS, ids=repr)
@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("region", REGIONS, ids=repr)
def test_loss_is_its_definition_and_its_gradient_matches_finite_differences(region, sense, cost):
    rng, quadratic = np.random.default_rng(0), 0.4 * (sense == "max" and not region.discrete)
    problem, (theta, U), Y = (
        ForwardProblem(region, cost, sense, quadratic),
        draw_inputs(cost, 3, 7, rng),
        rng.normal(size=(3, 7)),
    )
    scores, curvature = cost_vectors(cost, theta, U) * (1 if sense == "max" else -1), 0.3 + 2 * quadratic
    gaps = [
        reference_solve(region, h, curvature)[1] - h @ y + curvature / 2 * y @ y for h, y in zip(scores, Y, strict=True)
    ]
    assert problem.loss(theta, U, Y, lam=0.3)[0] == pytest.approx(np.mean(gaps), abs=1e-6)
    kinds = ["l2", "perturbed"] + ["entropy"] * (quadratic == 0 and not isinstance(region, Ball))
    for kind in kinds:
        step, options = 1e-6 * rng.normal(size=theta.shape), {"lam": 0.3, "regularizer": kind}
        gradient = problem.loss(theta, U, Y, **options)[1]
        change = problem.loss(theta + step, U, Y, **options)[0] - problem.loss(theta - step, U, Y, **options)[0]
        assert gradient.shape == theta.shape
        assert change == pytest.approx(2 * (gradient * step).sum(), rel=1e-5, abs=1e-12)


@given(instances(), st.floats(0, 1))
def test_the_loss_is_convex_even_for_infeasible_decisions(instance, share):
    problem, theta, other, U, lam = instance
    Y = np.random.default_rng(0).normal(size=(5, 7))
    first, second, between = (
        problem.loss(t, U, Y, lam)[0] for t in (theta, other, share * theta + (1 - share) * other)
    )
    assert between <= share * first + (1 - share) * second + 1e-9


@given(instances())
def test_the_loss_is_zero_at_the_regularised_solve_and_bounds_the_distance_to_any_feasible_decision(instance):
    problem, theta, other, U, lam = instance
    x, y = problem.solve(theta, U, lam), problem.solve(other, U)
    assert problem.loss(theta, U, x, lam)[0] == pytest.approx(0, abs=1e-10)
    assert problem.loss(theta, U, y, lam)[0] >= lam / 2 * mean_square(x - y) - 1e-10


@given(instances())
def test_the_calibration_bound(instance):
    """The excess risk is over all score vectors, so it is the loss of the mean decision, here x*(θ*)."""
    problem, theta, truth, U, lam = instance
    exact, best = problem.solve(theta, U), problem.solve(truth, U)
    bound = 2 * mean_square(problem.solve(theta, U, lam) - exact) + 4 / lam * problem.loss(theta, U, best, lam)[0]
    assert mean_square(exact - best) <= bound + 1e-8


@given(instances())
def test_the_regularised_solve_is_lipschitz_in_the_costs(instance):
    problem, theta, other, U, lam = instance
    moved = cost_vectors(problem.cost, theta, U) - cost_vectors(problem.cost, other, U)
    distance = mean_square(problem.solve(theta, U, lam) - problem.solve(other, U, lam))
    assert distance <= mean_square(moved) / lam**2 + 1e-10


@given(instances())
def test_regret_is_at_most_the_root_of_cost_size_times_decision_error(instance):
    problem, theta, truth, U, _ = instance
    linear = ForwardProblem(problem.region, problem.cost, problem.sense)
    chosen, best = linear.solve(theta, U), linear.solve(truth, U)
    regret = (linear.objective(truth, U, chosen) - linear.objective(truth, U, best)) * (
        1 if linear.sense == "min" else -1
    )
    assert regret.min() >= -1e-10
    assert (
        regret.mean() <= np.sqrt(mean_square(cost_vectors(linear.cost, truth, U)) * mean_square(chosen - best)) + 1e-10
    )


def test_the_regret_bound_fails_without_the_root():
    problem, U = ForwardProblem(Box(0, 1), Additive()), [[0.0]]
    regret = problem.objective([0.5], U, problem.solve([-1.0], U))[0]
    assert regret == 0.5 > 0.5**2 * 1


@given(st.integers(0, 10_000), st.floats(0.01, 20), st.floats(0.1, 5))
def test_the_ball_bound(seed, lam, radius):
    scores = np.random.default_rng(seed).normal(size=(1, 4))
    problem, norm = ForwardProblem(Ball(radius), Additive(), "max"), np.linalg.norm(scores)
    error = np.linalg.norm(problem.solve(np.zeros(4), scores, lam) - problem.solve(np.zeros(4), scores))
    assert error <= (0 if lam <= norm / radius else lam * radius**2 / (2 * norm)) + 1e-12


def test_perturbation_is_a_probit_and_repeats_from_its_seed():
    from scipy.special import ndtr

    problem, U = ForwardProblem(Box(0, 1), Additive(), "max"), np.tile([-1, 0.5, 2.0], (500, 1))
    first, again, other = (
        problem.solve(np.zeros(3), U, 2.0, regularizer="perturbed", random_state=s) for s in (1, 1, 2)
    )
    np.testing.assert_allclose(first.mean(axis=0), ndtr(U[0] / 2), atol=0.01)
    assert (first == again).all()
    assert (first != other).any()


def test_many_chunks_sparse_decisions_and_weights_give_the_plain_formula():
    rng, problem = np.random.default_rng(1), ForwardProblem(Box(-1, 1), Additive())
    theta, (U, Y), weights = rng.normal(size=3), rng.normal(size=(2, 10_000, 3)), rng.uniform(size=10_000)
    x = np.clip(-(theta + U) / 0.1, -1, 1)
    losses = ((theta + U) * (Y - x) + 0.05 * (Y**2 - x**2)).sum(axis=1)
    value, gradient = problem.loss(theta, U, sparse.csr_matrix(Y), sample_weight=weights)
    assert value == pytest.approx(np.average(losses, weights=weights))
    np.testing.assert_allclose(gradient, np.average(Y - x, axis=0, weights=weights))


def test_shared_features_take_their_rows_from_y_or_the_keywords():
    problem, table = ForwardProblem(Simplex(), Features()), np.array([[3.0], [1], [2]])
    assert problem.solve([1], table).tolist() == [[0, 1, 0]]
    assert problem.solve([1], table, available=[[1, 0, 1], [1, 0, 0]]).tolist() == [[0, 0, 1], [1, 0, 0]]
    assert problem.loss([1], table, np.eye(3), lam=0)[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("cost", "theta", "shape"),
    [(Additive(), (2, 3), (4, 2, 3)), (Matrix(), (2, 3, 5), (4, 5)), (Features(), (5,), (4, 2, 3, 5))],
)
def test_decisions_may_be_matrices(cost, theta, shape):
    rng, problem = np.random.default_rng(2), ForwardProblem(Box(np.zeros((2, 3)), 1), cost)
    theta, U = rng.normal(size=theta), rng.normal(size=shape)
    costs = np.einsum("ijm,nm->nij", theta, U) if isinstance(cost, Matrix) else cost_vectors(cost, theta, U)
    np.testing.assert_array_equal(problem.solve(theta, U), costs < 0)
    assert problem.loss(theta, U, costs < 0)[1].shape == theta.shape


def spoiled(value):
    rows = np.ones((5, 2), dtype=object if isinstance(value, str) else float)
    rows[3, 1] = value
    return rows


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"U": spoiled(np.nan)}, "U holds NaN in row 3, column 1"),
        ({"Y": spoiled(np.inf)}, "Y holds an infinite value in row 3"),
        ({"Y": sparse.csr_array(spoiled(np.nan))}, "Y holds NaN .* row 3"),
        ({"U": spoiled("wet")}, "U .* row 3 holds 'wet'"),
        ({"U": [[1, 2], [3]]}, "U .* differ in length"),
        ({"U": np.ones((0, 2)), "Y": np.ones((0, 2))}, "U has no rows"),
        ({"Y": np.ones((4, 2))}, r"5 rows .* Y has shape \(4, 2\)"),
        ({"Y": np.ones((5, 3))}, r"Y has shape \(5, 3\)"),
        ({"Y": np.ones(5)}, "Y must have shape"),
        ({"Y": None}, "Y must be given"),
        ({"theta": np.ones(3)}, "theta must have shape"),
        ({"theta": [np.nan, 1]}, "theta holds NaN"),
        ({"lam": -1}, "lam must be"),
        ({"lam": np.nan}, "lam must be"),
        ({"regularizer": "l1"}, "regularizer must be"),
        ({"sample_weight": [1, 1, -1, 1, 1]}, "sample_weight is negative in row 2"),
        ({"upper": np.ones(4)}, r"upper must have shape \(5,\)"),
        ({"upper": spoiled(np.nan)}, "upper holds NaN in row 3"),
    ],
)
def test_bad_input_names_the_argument_the_row_and_the_cause(change, message):
    arguments = {"theta": np.ones(2), "U": np.ones((5, 2)), "Y": np.ones((5, 2))} | change
    with pytest.raises(InputError, match=message):
        ForwardProblem(Box(0, 1), Additive()).loss(**arguments)


def test_bad_problems_are_refused():
    with pytest.raises(InputError, match="sense"):
        ForwardProblem(Box(0, 1), Additive(), "minimise")
    with pytest.raises(InputError, match="cost must be"):
        ForwardProblem(Box(0, 1), Additive)
    with pytest.raises(UnsupportedError, match="discrete"):
        ForwardProblem(REGIONS[-1], Additive(), quadratic=1)
