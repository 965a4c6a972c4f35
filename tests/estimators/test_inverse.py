"""The default fit: right with no settings, in any units, and honest about the noise, the strays and the scale."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from helpers import COSTS, REGIONS, draw_inputs, example, grid
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import _natural
from benchmarks.natural_units import Regrets
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer, load
from fyinv.baselines import Constant
from fyinv.costs import Additive, Features, Matrix
from fyinv.datasets.noise import Noise
from fyinv.datasets.nonlinear_grid import NonlinearGrid
from fyinv.errors import FitWarning, InputError
from fyinv.regions import Box, Convex, Oracle, Region, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning", "error::RuntimeWarning")
THETA = np.array([1, -2, 0.5, 3, -1.0])
PAIRS = np.array([v for v in itertools.product((0.0, 1.0), repeat=4) if sum(v) in (1, 2)])


def box_rows(n=300, seed=0):
    U, problem = 3 * np.random.default_rng(seed).normal(size=(n, 5)), ForwardProblem(Box(0, 1), Additive())
    return problem, U, problem.solve(THETA, U)


@pytest.mark.parametrize("name", ["diet", "assignment", "tour", "heating", "budget", "thrust", "commute"])
def test_problems_in_natural_units_need_no_settings(name):
    rng = np.random.default_rng(0)
    case = getattr(_natural, name)(rng)
    regrets = Regrets(case)
    for kind in _natural.KINDS:
        U, Y, row = case.observe(kind, rng)
        regret = regrets(InverseOptimizer(case.problem).fit(U, Y, **row).theta_)
        assert regret <= 1, kind


def test_a_newsvendors_ratio_of_costs_needs_no_settings():
    """One sample of 60 orders can miss 1%, so the kinds of data are averaged, and a benchmark has tuned rivals."""
    case = _natural.newsvendor(rng := np.random.default_rng(0))
    regrets, samples = Regrets(case), [case.observe(kind, rng) for kind in _natural.KINDS]
    assert np.mean([regrets(InverseOptimizer(case.problem).fit(U, Y, **row).theta_) for U, Y, row in samples]) <= 1


def moved_region(name, scales, origin):
    x = cp.Variable(4)
    z, vertices = cp.multiply(x - origin, 1 / scales), PAIRS * scales + origin
    return {
        "box": lambda: Box(origin, origin + scales),
        "polytope": lambda: Convex(x, [z >= 0, z <= 1, z @ np.array([1, 2, 1.5, 1]) <= 2.7]),
        "cone": lambda: Convex(x, [z >= 0, cp.norm(z - 0.2) <= 1]),
        "oracle": lambda: Oracle(lambda scores: vertices[(PAIRS @ (scores * scales)).argmax()]),
    }[name]()


@pytest.mark.parametrize("name", ["box", "polytope", "cone", "oracle"])
@settings(max_examples=3)
@given(additive=st.booleans(), kind=st.sampled_from(_natural.KINDS), seed=st.integers(0, 10**6))
def test_the_fit_is_the_same_in_any_units_and_at_any_origin(name, additive, kind, seed):
    rng = np.random.default_rng(seed)
    cost, shape = (Additive(), (4,)) if additive else (Features(), (4, 3))
    plain = ForwardProblem(moved_region(name, np.ones(4), np.zeros(4)), cost)
    case = _natural.Natural(plain, 0.4 * rng.normal(size=shape[-1]), 40, lambda n: (rng.normal(size=(n, *shape)), {}))
    U, Y, _ = case.observe(kind, rng)
    scales, units = 10 ** rng.uniform(-4.5, 4.5, 4), 10 ** rng.uniform(-4.5, 4.5, 3)
    origin = scales * rng.uniform(-1000, 1000, 4)
    moved = InverseOptimizer(ForwardProblem(moved_region(name, scales, origin), cost))
    moved.fit(U * units[0] / scales if additive else U * units / scales[:, None], Y * scales + origin)
    expected = InverseOptimizer(plain).fit(U, Y)
    restored = moved.theta_ * (scales / units[0] if additive else units)
    np.testing.assert_allclose(restored, expected.theta_, atol=1e-3 * np.abs(expected.theta_).max())
    assert (moved.noise_source_, moved.strays_.tolist()) == (expected.noise_source_, expected.strays_.tolist())


@pytest.mark.parametrize("cost", COSTS, ids=repr)
@pytest.mark.parametrize("region", REGIONS, ids=repr)
def test_every_region_and_cost_reproduces_clean_rows(region, cost):
    problem = ForwardProblem(region, cost, "max")
    theta, U = draw_inputs(cost, 60, 7, np.random.default_rng(1))
    Y = problem.solve(theta, U)
    model = InverseOptimizer(problem).fit(U, Y)
    assert (model.noise_source_, len(model.strays_)) == ("none", 0)
    np.testing.assert_allclose(model.predict(U), Y, atol=1e-3)


@pytest.mark.parametrize("kind", ["clean", "noisy costs", "noisy decisions"])
@pytest.mark.parametrize("coupled", [False, True])
def test_entries_whose_stakes_differ_a_thousandfold_are_all_learned(coupled, kind):
    x, most, rng = cp.Variable(4), np.array([1, 2, 1000, 1500]), np.random.default_rng(0)
    region = Convex(x, [x >= 0, x <= most, x[0] + x[1] <= 2.5, x[2] + x[3] <= 2000]) if coupled else Box(0, most)
    theta = np.array([0.5, -0.4, 0.3, -0.6])
    case = _natural.Natural(ForwardProblem(region, Additive()), theta, 150, lambda n: (rng.normal(size=(n, 4)), {}))
    model = InverseOptimizer(case.problem).fit(*case.observe(kind, rng)[:2])
    assert len(model.strays_) <= 1
    np.testing.assert_allclose(model.theta_, theta, atol=0.12)


def test_a_region_that_only_maximises_is_enough():
    class BestTwo(Region):
        def maximize(self, scores):
            return 1.0 * (scores >= np.sort(scores, axis=1)[:, [-2]])

    problem, U = ForwardProblem(BestTwo(), Additive()), 3 * np.random.default_rng(0).normal(size=(60, 5))
    Y = problem.solve(THETA, U)
    assert InverseOptimizer(problem).fit(U, Y).score(U, Y) == 0


@pytest.mark.parametrize("letter", "acde")
@pytest.mark.parametrize(("noise", "found"), [("none", "none"), ("objective", "costs"), ("decision", "decisions")])
def test_it_says_where_the_noise_is(letter, noise, found):
    problem, _, U, Y = example(letter, noise, 400, theta=np.array([0.5, 0.2, 0.7]), level=0.5)
    model = InverseOptimizer(problem).fit(U, Y)
    assert model.noise_source_ == found
    assert len(model.strays_) <= 1
    np.testing.assert_allclose(model.cost_noise_, 0.5 * (found == "costs"), rtol=0.2)


def test_noise_in_both_is_told_apart_from_either():
    problem, U, _ = box_rows(1000)
    rng = np.random.default_rng(1)
    Y = problem.solve(THETA, U + rng.normal(size=U.shape)) + 0.2 * rng.normal(size=U.shape)
    model = InverseOptimizer(problem).fit(U, Y)
    assert model.noise_source_ == "both"
    np.testing.assert_allclose(model.theta_, THETA, atol=0.3)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_mistyped_cell_is_listed_and_moves_nothing(noise):
    problem, U, Y = box_rows()
    Y += noise * np.random.default_rng(1).normal(size=Y.shape)
    clean = InverseOptimizer(problem).fit(U, Y)
    Y[17, 0] = 999
    model = InverseOptimizer(problem).fit(U, Y)
    assert (clean.strays_.tolist(), model.strays_.tolist()) == ([], [17])
    np.testing.assert_allclose(model.theta_, clean.theta_, atol=0.02)


@pytest.mark.parametrize("noise", ["none", "objective", "decision"])
def test_rows_beyond_the_first_block_count_and_their_strays_are_found(noise):
    problem, theta, U, Y = example("c", noise, 12_000, theta=np.array([0.5, -0.2]), level=0.2)
    Y[[5, 11_000, 11_001], 1] = 40
    model, few = (InverseOptimizer(problem).fit(U[:n], Y[:n]) for n in (12_000, 1000))
    assert {5, 11_000, 11_001} <= set(model.strays_) and len(model.strays_) < 8
    errors = model.summary().table["std_error"]
    assert (errors < few.summary().table["std_error"] / 2).all()
    assert (np.abs(model.theta_ - theta) < 4 * errors).all()


def test_it_returns_the_middle_of_the_theta_that_explain_the_rows():
    problem, U = ForwardProblem(Box(0, 1), Additive()), np.array([[-9.0], [-5], [-3], [-2], [4], [8]])
    model = InverseOptimizer(problem).fit(U, problem.solve([2.9], U))
    assert model.theta_ == pytest.approx([2.5], abs=0.05)


def test_options_that_were_never_chosen_are_not_priced_at_the_edge():
    problem, rng = ForwardProblem(Simplex(), Additive()), np.random.default_rng(0)
    theta, U = np.array([50, 60, 140, 150.0]), rng.uniform(0, 60, (2040, 4))
    Y = problem.solve(theta, U)
    assert InverseOptimizer(problem).fit(U[:40], Y[:40]).predict(U[40:])[:, 2:].sum() == 0


def test_every_training_row_keeps_a_best_decision():
    x, rng = cp.Variable((2, 3)), np.random.default_rng(0)
    problem = ForwardProblem(Convex(x, [x >= 0, cp.sum(x, 0) >= cp.Parameter(3, name="need")]), Additive())
    U, need = rng.uniform(0, 4, (40, 2, 3)), rng.uniform(50, 150, (40, 3))
    Y = problem.solve(rng.uniform(2, 5, (2, 3)), U, need=need)
    model = InverseOptimizer(problem).fit(U, Y, need=need)
    assert (model.theta_ + U).min() > 0
    np.testing.assert_allclose(model.predict(U, need=need), Y, atol=1e-6)


@pytest.mark.parametrize(("decision", "costs"), [([200, 600], [3, 5]), ([400, 300], [57 / 13, 38 / 13])])
def test_one_decision_gets_the_least_change_to_the_given_costs(decision, costs):
    x = cp.Variable(2)
    problem = ForwardProblem(Convex(x, [x >= 0, x <= [400, 600], 3 * x[0] + 2 * x[1] <= 1800]), Additive(), "max")
    model = InverseOptimizer(problem).fit([[3, 5]], [decision])
    np.testing.assert_allclose(model.theta_ + np.array([3, 5]), costs, atol=1e-4)
    np.testing.assert_allclose(model.predict([[3, 5]]), [decision], atol=1e-6)


def test_known_costs_that_never_vary_do_not_collapse_to_nothing():
    x, rng = cp.Variable(3), np.random.default_rng(0)
    problem = ForwardProblem(Convex(x, [x >= 0, cp.Parameter(3, name="hours") @ x <= 40]), Additive(), "max")
    U, hours = np.tile([30.0, 50, 40], (60, 1)), rng.uniform(1, 3, (60, 3))
    Y = problem.solve([15, -10, 5], U, hours=hours)
    model = InverseOptimizer(problem).fit(U, Y, hours=hours)
    costs = model.theta_ + U[0]
    assert model.scale_ == "guess"
    np.testing.assert_allclose(costs / costs[0], np.array([45, 40, 45]) / 45, rtol=0.1)
    np.testing.assert_allclose(model.predict(U, hours=hours), Y, atol=1e-6)


def test_a_free_scale_is_stated_and_bounds_can_set_it():
    rng, problem, theta = np.random.default_rng(0), ForwardProblem(Box(1000, 1004), Features()), np.array([0.5, 1, -2])
    F = rng.normal(size=(300, 5, 3))
    Y = problem.solve(theta, F)
    model = InverseOptimizer(problem).fit(F, Y)
    assert model.scale_ == "unit"
    assert np.sqrt(np.mean((2 * F @ model.theta_) ** 2)) == pytest.approx(1)
    np.testing.assert_allclose(model.theta_ / model.theta_[1], theta, rtol=0.02)
    for low, high, expected in [(3, 3, 3), (3, None, 3), (None, 0.1, 0.1)]:
        bounded = InverseOptimizer(problem, bounds=([None, low, None], [None, high, None])).fit(F, Y)
        np.testing.assert_allclose(bounded.theta_, expected * theta, rtol=0.02)


def test_a_weight_counts_as_copies_of_its_row():
    problem, _, U, Y = example("c", "objective", 200, theta=np.array([0.5, -0.2]), level=0.3)
    weights = np.arange(200) % 3
    weighted = InverseOptimizer(problem).fit(U, Y, weights).summary().table
    copied = InverseOptimizer(problem).fit(U.repeat(weights, 0), Y.repeat(weights, 0)).summary().table
    np.testing.assert_allclose(weighted["estimate"], copied["estimate"], atol=0.02)
    np.testing.assert_allclose(weighted["std_error"], copied["std_error"], rtol=0.15)


def test_many_coefficients_are_shrunk_and_beat_the_constant():
    rng, problem = np.random.default_rng(0), ForwardProblem(grid(4, 5), Matrix())
    U, theta = (
        np.column_stack([np.ones(900), rng.normal(size=(900, 9))]),
        rng.normal(size=(31, 10)) * [2, 1, 1, *[0] * 7],
    )
    Y = ForwardProblem(problem.region, Additive()).solve(np.zeros(31), U @ theta.T + rng.normal(size=(900, 31)))
    model, constant = (kind(problem).fit(U[:400], Y[:400]) for kind in (InverseOptimizer, Constant))
    assert model.score(U[400:], Y[400:]) > 0.8 * constant.score(U[400:], Y[400:])
    assert "ridge" in model.method_ and np.isfinite(model.summary().table["lower"]).all()


def test_the_time_limit_returns_the_best_fit_so_far(monkeypatch):
    problem, U, Y = box_rows()
    ticks = itertools.count()
    monkeypatch.setattr("fyinv.estimators._fit.clock.monotonic", lambda: next(ticks))
    with pytest.warns(FitWarning, match="time limit of 12 s"):
        model = InverseOptimizer(problem, time_limit=12).fit(U, Y)
    assert (model.status_, next(ticks)) == ("time_limit", 14)
    np.testing.assert_allclose(model.theta_, THETA, atol=0.3)
    with pytest.raises(InputError, match="time_limit"):
        InverseOptimizer(problem, time_limit=0).fit(U, Y)


def test_it_calls_an_oracle_at_most_ten_times_as_often_as_the_plain_fit():
    calls = []
    problem = ForwardProblem(Oracle(lambda scores: calls.append(1) or PAIRS[(PAIRS @ scores).argmax()]), Additive())
    U = np.random.default_rng(0).normal(size=(100, 4))
    Y, counts = problem.solve(THETA[:4] / 4, U), []
    for kind in (InverseOptimizer, FenchelYoung):
        calls.clear()
        kind(problem).fit(U, Y)
        counts.append(len(calls))
    assert counts[0] <= 10 * counts[1]


def test_saved_and_pickled_models_predict_the_same(tmp_path):
    problem, _, U, Y = example("c", "objective", 200, theta=np.array([0.5, -0.2]), level=0.3)
    model = InverseOptimizer(problem).fit(U, Y)
    model.save(tmp_path / "model.json")
    for twin in (load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.predict_mean(U), model.predict_mean(U))
        assert twin.noise_source_ == "costs"
    assert str(twin.summary()) == str(model.summary())
    assert np.mean((model.predict_mean(U) - Y) ** 2) < np.mean((model.predict(U) - Y) ** 2)


def test_many_coefficients_with_noisy_routes_are_learned_from_all_rows():
    sample = NonlinearGrid("linear", features=3).sample(800, Noise("decision"), 0, 0)
    model = InverseOptimizer(sample.problem).fit(sample.train.contexts, sample.train.decisions)
    assert (model.status_, model.noise_source_, model.summary().method) == ("ok", "decisions", "likelihood")
    assert (model.predict(sample.test.contexts) == sample.test.decisions).all(axis=1).mean() > 0.9
