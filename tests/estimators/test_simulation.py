"""Simulated decisions, ranges and what-ifs agree with formulas, and stay valid at the edges of what θ may be."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, softmax

from fyinv import ForwardProblem, InverseOptimizer, load
from fyinv.costs import Additive, Features, Matrix
from fyinv.errors import InputError, UnboundedError
from fyinv.estimators._fit import policy
from fyinv.estimators._inference import evidence
from fyinv.estimators.simulation.simulator import _order_statistics
from fyinv.regions import Box, Oracle, Simplex

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COSTS = np.array([-3e4, -4.5e4])
PLANTS = ForwardProblem(Box(2000, 2100), Additive(), "max")
LOGIT = ForwardProblem(Simplex(), Features(), "max")


@pytest.fixture(scope="module")
def plants():
    rng = np.random.default_rng(0)
    prices = rng.uniform(2e4, 6e4, (600, 2))
    output = pd.DataFrame(PLANTS.solve(COSTS, rng.normal(prices, 4000)), columns=["gas", "oil"])
    return InverseOptimizer(PLANTS).fit(prices, output), prices


def commuters(n=500, theta=(-0.1, -0.5)):
    rng = np.random.default_rng(0)
    U = rng.uniform(0, [40, 8], (n, 3, 2))
    return U, np.eye(3)[(U @ theta + rng.gumbel(size=(n, 3))).argmax(axis=1)]


@given(st.integers(1, 5), st.integers(10, 90), st.integers(0, 99))
def test_the_tails_that_are_held_give_the_order_statistics(k, count, seed):
    values = np.random.default_rng(seed).integers(0, 20, (count, 2, 3)).astype(float)
    np.testing.assert_array_equal(_order_statistics(iter(values), k), np.sort(values, axis=0)[[k - 1, -k]])


def test_a_what_if_is_the_probits(plants):
    model, prices = plants
    found = model.what_if(prices[:50], {"U": prices[:50] + np.array([5000, 0])})
    before, after = (2000 + 100 * ndtr((prices[:50] + rise + model.theta_) / model.cost_noise_) for rise in (0, 5000))
    np.testing.assert_allclose(found["before"], before.mean(axis=0), atol=0.2)
    assert found["change"]["gas"] == pytest.approx((after - before)[:, 0].mean(), rel=0.01)
    assert found.loc["oil", ["change", "lower", "upper"]].tolist() == [0, 0, 0]  # Both sides share their draws.
    pd.testing.assert_frame_equal(
        found, model.what_if(prices[:50], {"theta": lambda theta: theta + np.array([5000, 0])})
    )
    doubled = model.what_if(prices[:50], {"upper": 2200}, of=lambda x: (x - 2000).sum(), draws=39)
    assert doubled["after"][0] == pytest.approx(2 * doubled["before"][0])


@pytest.mark.parametrize("bounds", [None, ([None, -1], [None, -1])], ids=["logit's scale", "euros"])
def test_a_logits_what_if_has_the_elasticity_and_the_delta_methods_interval(bounds):
    U, Y = commuters()
    plain, model = (InverseOptimizer(LOGIT, bounds=each).fit(U, Y) for each in (None, bounds))
    dearer = U * np.where(np.arange(6).reshape(3, 2) == 1, 1.001, 1)
    found, chances = model.what_if(U, {"U": dearer}), softmax(U @ plain.theta_, axis=1)
    slopes = plain.theta_[1] * U[:, :1, 1] * chances * (np.eye(3)[0] - chances[:, :1])
    np.testing.assert_allclose(found["change"] / found["before"] / 0.001, slopes.sum(0) / chances.sum(0), rtol=2e-3)

    def change(theta):
        return np.mean(softmax(dearer @ theta, axis=1) - softmax(U @ theta, axis=1), axis=0)[0]

    gradient = np.array([change(plain.theta_ + step) - change(plain.theta_) for step in 1e-6 * np.eye(2)]) / 1e-6
    width = 2 * 1.96 * np.sqrt(gradient @ np.asarray(plain.summary().covariance) @ gradient)
    assert (found["upper"] - found["lower"]).iloc[0] == pytest.approx(width, rel=0.15)


def test_few_rows_put_their_doubt_about_theta_into_the_draws():
    prices = np.array([[2e4], [2.5e4], [4e4], [5e4]] * 5)
    model = InverseOptimizer(PLANTS, noise="none").fit(prices, PLANTS.solve([-3e4], prices))
    # Any cost from 25,000 to 40,000 explains the rows, so it is below 30,000 in about a third of the draws.
    runs = model.simulate([[3e4], [3e4], [4.5e4]], 400)[..., 0] > 2000
    assert 0.2 < runs[:, 0].mean() < 0.45 and (runs[:, 0] == runs[:, 1]).all() and runs[:, 2].all()


def test_counts_are_simulated_as_so_many_choosers():
    U, rng = commuters(60)[0], np.random.default_rng(1)
    totals, chances = rng.integers(50, 200, 60), softmax(U @ [-0.1, -0.5], axis=1)
    counts = rng.multinomial(totals, chances)
    model = InverseOptimizer(LOGIT).fit(U, counts, total=totals)
    draws = model.simulate(U, 300, total=totals)
    np.testing.assert_allclose(draws.sum(axis=2), np.tile(totals, (300, 1)))
    assert draws.var(axis=0).sum() == pytest.approx(np.sum(totals[:, None] * chances * (1 - chances)), rel=0.15)
    lower, upper = InverseOptimizer(LOGIT).fit(U, counts / totals[:, None]).predict_interval(U)
    assert (
        np.mean((lower <= counts / totals[:, None]) & (counts / totals[:, None] <= upper))
        > 0.85
        > np.max(upper - lower)
    )


def test_an_alternative_that_is_never_chosen_stays_rare():
    U, _ = commuters(200)
    U = np.concatenate([U, np.tile(np.eye(3)[:, 2:], (200, 1, 1))], axis=2)
    Y = np.eye(3)[(U @ [-0.1, -0.5, -50] + np.random.default_rng(0).gumbel(size=(200, 3))).argmax(axis=1)]
    assert InverseOptimizer(LOGIT).fit(U, Y).simulate(U, 50)[..., 2].mean() < 0.005


def test_a_theta_of_which_only_the_sign_is_known_simulates_its_noise():
    U, rng = commuters(300)[0][..., :1], np.random.default_rng(1)
    problem = ForwardProblem(Oracle(lambda scores: np.eye(3)[scores.argmax()]), Features())
    model = InverseOptimizer(problem).fit(U, Y := problem.solve([1], rng.normal(U, 8)))
    best = model.predict(U)
    assert np.mean(model.simulate(U, 5) != best) == pytest.approx(np.mean(best != Y), rel=0.25)


def test_draws_that_leave_no_best_decision_are_avoided_and_a_bad_row_is_named():
    rng, problem = np.random.default_rng(0), ForwardProblem(Box([0, 0], [1, np.inf]), Additive())
    U = rng.uniform([-1, 0.1], [1, 2], (100, 2))
    model = InverseOptimizer(problem, bounds=([None, 0], [None, 0]))
    model.fit(U, problem.solve([0.2, 0], U + rng.normal(0, [0.3, 0], U.shape)))
    assert (model.simulate([[0, 1e-3], [0, 1.0]] * 4, 20)[..., 1] == 0).all()
    with pytest.raises(UnboundedError, match="row 1"):
        model.simulate([[0, 1], [0, -50]], 2)
    with pytest.raises(UnboundedError):
        model.what_if(U, {"theta": lambda theta: theta - 50})


def test_a_keyword_called_level_goes_in_row():
    x, level, worth = cp.Variable(), cp.Parameter(name="level", value=0.5), cp.Parameter(name="worth")
    problem = ForwardProblem.from_cvxpy(cp.Problem(cp.Maximize(worth * x - level * x - cp.square(x))), x, [worth])
    levels = np.linspace(0.1, 0.9, 20)
    model = InverseOptimizer(problem).fit({"level": levels}, (5 - levels[:, None]) / 2)
    with pytest.raises(InputError, match="level is both"):
        model.predict_interval({}, level=0.9)
    with pytest.raises(InputError, match="twice"):
        model.simulate({}, level=[1], row={"level": [1]})
    np.testing.assert_allclose(model.predict_interval({}, level=0.5, row={"level": [1.0]}), 2, atol=1e-3)
    assert model.what_if({"level": [1.0]}, {"level": [3.0]}, level=0.9)["change"].item() == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"to": {}}, "what changes"),
        ({"to": {"theta": [1, 2]}}, "a function"),
        ({"to": {"theta": np.sum}}, "must return the shape"),
        ({"to": {"U": [[1, 2]]}}, "keep the number of rows"),
        ({"to": {"uper": 1}}, "no per-row keyword 'uper'"),
        ({"to": {"upper": 3000}, "level": 95}, "between 0 and 1"),
        ({"to": {"upper": 3000}, "of": "sum"}, "a function of the decisions"),
    ],
)
def test_a_bad_request_is_named(plants, settings, message):
    with pytest.raises(InputError, match=message):
        plants[0].what_if(plants[1][:5], **settings)


def test_ranges_hold_neither_all_draws_nor_all_rows_at_once(plants, monkeypatch):
    monkeypatch.setattr(policy, "BLOCK_NUMBERS", 2**15)
    model, prices = plants[0], np.tile(plants[1], (5, 1))
    for settings in ({}, {"of": np.sum}):
        tracemalloc.start()
        model.predict_interval(prices, **settings)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20 * prices.nbytes  # All the draws would be 199 times as much.


def test_a_covariance_too_large_to_save_leaves_its_draws(monkeypatch, tmp_path):
    monkeypatch.setattr(evidence, "_SAVED_NUMBERS", 1200)
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(-9, 9), Matrix(), "max", 0.5)
    U = rng.normal(3, 1, (200, 6))
    model = InverseOptimizer(problem).fit(U, problem.solve(np.eye(6), U) + rng.normal(0, 0.5, (200, 6)))
    model.save(tmp_path / "model.json")
    found = [each.what_if(U, {"U": U + 0.5}) for each in (model, load(tmp_path / "model.json"))]
    kept, stood_in = (np.mean(each["upper"] - each["lower"]) for each in found)
    assert stood_in == pytest.approx(kept, rel=0.3)


def test_an_integer_model_with_unseen_set_ups_simulates_what_is_seen():
    x, on = cp.Variable(2), cp.Variable(2, boolean=True)
    price, setup = cp.Parameter(2, name="price"), cp.Parameter(2, name="setup")
    profit = cp.Problem(cp.Maximize(price @ x - setup @ on), [x >= 0, x <= 10 * on])
    problem, rng = ForwardProblem.from_cvxpy(profit, x, [setup]), np.random.default_rng(0)
    prices = rng.uniform(1, 6, (40, 2))
    Y = problem.solve([25, 40], {"price": rng.normal(prices, 1)})
    model = InverseOptimizer(problem).fit({"price": prices}, Y)
    best = model.predict({"price": prices})
    simulated = np.mean(np.abs(model.simulate({"price": prices}, 4) - best) > 1)
    # Noise of deviation 1 flips a choice with the chance E|noise| / 5, since the prices are spread over 5.
    assert model.noise_source_ == "costs" and simulated == pytest.approx(np.sqrt(2 / np.pi) / 5, rel=0.4)


def test_a_cost_that_is_bounded_on_one_side_may_lie_just_beyond_the_prices_seen():
    prices = np.random.default_rng(0).uniform(2e4, 6e4, (100, 2))
    model = InverseOptimizer(PLANTS).fit(prices, PLANTS.solve([-3e4, -6.2e4], prices))
    found = model.what_if(prices, {"U": prices + 1e4}).iloc[1]
    assert found["lower"] == 0 and 100 * np.mean(prices[:, 1] > 5.2e4) <= found["upper"] < 35
