"""Every estimator checks itself: a wrong θ is never "ok", and the true one is never "poor"."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import COSTS, REGIONS, draw_inputs, example
from hypothesis import given
from hypothesis import strategies as st

from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer, RefinedFenchelYoung
from fyinv._core.frame import Frame
from fyinv.baselines import VIA
from fyinv.costs import Additive, Features
from fyinv.errors import FitWarning
from fyinv.estimators._checks.self_check import _least_unexplained, check, unexplained
from fyinv.regions import Box, Convex, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning")
THETA = np.array([1, -2, 0.5, 3, -1.0])
U = 3 * np.random.default_rng(0).normal(size=(300, 5))


@given(
    region=st.sampled_from(REGIONS),
    cost=st.sampled_from(COSTS),
    levels=st.tuples(*[st.sampled_from([0, 0.3, 1, 3, 100])] * 2),
    n=st.sampled_from([20, 60, 300]),
    seed=st.integers(0, 10**6),
)
def test_the_true_theta_never_fails_the_self_check_however_noisy_the_rows(region, cost, levels, n, seed):
    rng, problem = np.random.default_rng(seed), ForwardProblem(region, cost)
    theta, contexts = draw_inputs(cost, n, 7, rng)
    costs = cost.bind(contexts, (7,)).costs(theta.ravel()) + levels[0] * rng.normal(size=(n, 7))
    Y = ForwardProblem(region, Additive()).solve(np.zeros(7), costs) + levels[1] * rng.normal(size=(n, 7))
    assert not check(problem.bind(contexts, Y, None, {}), theta.ravel(), True)


@given(
    region=st.sampled_from(REGIONS),
    level=st.sampled_from([0, 0.3, 3]),
    shift=st.sampled_from([0, 4.5]),
    seed=st.integers(0, 10**6),
)
def test_no_theta_beats_the_bound_that_spares_the_rival(region, level, shift, seed):
    rng, problem = np.random.default_rng(seed), ForwardProblem(region, Additive())
    theta, contexts = draw_inputs(problem.cost, 40, 7, rng)
    batch = problem.bind(contexts, problem.solve(theta, contexts) + shift + level * rng.normal(size=(40, 7)), None, {})
    frame, weights = Frame(batch, 0), rng.uniform(size=40)
    least = _least_unexplained(frame, frame.Y, weights)
    for guess in (batch.decide(theta), batch.decide(-theta), batch.region.project(batch.Y)):
        assert (unexplained((guess - frame.centre) / frame.scales, frame.Y, weights) >= least - 1e-9).all()


@pytest.mark.parametrize("kind", [InverseOptimizer, FenchelYoung, VIA])
def test_a_wrong_theta_is_poor_whatever_found_it(kind):
    problem, theta, contexts, Y = example("c", "none", 60, theta=np.array([0.6, -0.6, 0.5]))
    with pytest.warns(FitWarning, match="easy to find"):
        assert kind(problem, bounds=(-theta - 1e-3, -theta)).fit(contexts, Y).status_ == "poor"


@pytest.mark.parametrize("kind", [FenchelYoung, RefinedFenchelYoung])
def test_the_papers_estimators_object_to_watts(kind):
    problem = ForwardProblem(Box(0, 1000), Additive())
    with pytest.warns(FitWarning, match=r"lam=0\.1 is far out of scale.*InverseOptimizer"):
        assert kind(problem).fit(U, problem.solve(THETA, U)).status_ == "poor"


def test_a_region_far_from_the_origin_gives_a_poor_fit():
    F, problem = np.random.default_rng(0).normal(size=(300, 5, 3)), ForwardProblem(Box(1000, 1004), Features())
    F[..., 0] = 1
    with pytest.warns(FitWarning, match="InverseOptimizer"):
        assert FenchelYoung(problem).fit(F, problem.solve([0.5, 1, -2], F)).status_ == "poor"


def test_a_decision_far_outside_the_region_is_named():
    problem = ForwardProblem(Box(0, 1), Additive())
    Y = problem.solve(THETA, U)
    Y[250, 0] = 999
    with pytest.warns(FitWarning, match="row 250 lies far outside"):
        assert FenchelYoung(problem).fit(U, Y).status_ != "ok"


def test_a_theta_with_no_best_decision_on_its_own_rows_is_degenerate():
    x, rng = cp.Variable(3), np.random.default_rng(0)
    problem, contexts = ForwardProblem(Convex(x, [x >= 0, cp.sum(x) >= 100]), Additive()), rng.uniform(0, 4, (30, 3))
    with pytest.warns(FitWarning, match="no best decision"):
        assert FenchelYoung(problem).fit(contexts, problem.solve([3, 4, 5], contexts)).status_ == "degenerate"


def test_a_theta_of_zero_with_no_known_part_is_degenerate():
    F, problem = np.random.default_rng(0).normal(size=(30, 3, 2)), ForwardProblem(Simplex(), Features())
    with pytest.warns(FitWarning, match="theta is 0"):
        assert FenchelYoung(problem, bounds=(0, 0)).fit(F, problem.solve([1, 2], F)).status_ == "degenerate"


def test_the_plain_fit_warns_of_costs_at_the_edge_and_of_biased_intervals():
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(0, 1), Additive())
    contexts = rng.uniform(-1, 1, (1000, 2))
    with pytest.warns(FitWarning, match=r"entries \[1\] are the same in every row"):
        FenchelYoung(problem).fit(contexts, problem.solve([0.2, 5], contexts))
    model = FenchelYoung(problem).fit(contexts, problem.solve([0.2, 0], contexts) + 0.1 * rng.normal(size=(1000, 2)))
    with pytest.warns(FitWarning, match="off the origin"):
        model.summary()


def test_cross_validation_treats_a_fixed_coefficient_as_a_known_part():
    prices = np.random.default_rng(0).uniform(0.1, 0.3, (300, 4))
    F, problem = np.stack([prices, -np.ones_like(prices)], axis=2), ForwardProblem(Box(0, 50), Features())
    model = FenchelYoung(problem, lam="cv", bounds=([1, 0], [1, None])).fit(F, problem.solve([1, 0.2], F))
    np.testing.assert_allclose(model.theta_, [1, 0.2], atol=1e-3)


def test_a_squared_norm_that_stands_in_for_a_cost_is_named():
    x, demand = cp.Variable(3), cp.Parameter(10, name="demand")
    surplus, shortage = cp.sum(cp.pos(x[0] - demand)) / 10, cp.sum(cp.pos(demand - x[0])) / 10
    problem = ForwardProblem(Convex(x, [x[0] >= 0, x <= 900, x[1] >= surplus, x[2] >= shortage]), Features())
    rng, features = np.random.default_rng(0), np.eye(3)[:, 1:]
    demands = rng.uniform(100, 300, (24, 1)) * rng.lognormal(0, 0.2, (24, 10))
    with pytest.warns(FitWarning, match="InverseOptimizer"):
        model = FenchelYoung(problem).fit(features, problem.solve([1, 3], features, demand=demands), demand=demands)
    assert model.theta_[0] < 0 and model.status_ != "ok"
