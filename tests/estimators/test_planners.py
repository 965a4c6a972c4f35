"""Partial records on any region, the plans of linear models, and fits under a budget of calls."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import grid_edges

from benchmarks._plans import shipping
from benchmarks.planners import judged_log
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Additive, Features
from fyinv.errors import FitWarning, InputError, UnsupportedError
from fyinv.regions import Ball, Box, Convex, Oracle, Paths, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning")
x = cp.Variable(4)


def best_two(scores):
    return 100.0 * ((-scores).argsort().argsort() < 2)


@pytest.mark.parametrize(
    ("region", "quadratic"),
    [
        (Box(1000, 1100), 0),
        (Box(0, 100), 0.2),
        (Ball(100), 0),
        (Simplex(100), 0),
        (Convex(x, [x >= 0, x <= 100, cp.sum(x) <= 170]), 0),
        (Oracle(best_two), 0),
        (Paths(grid_edges(2, 2), source=(0, 0), target=(1, 1)), 0),
    ],
    ids=["box", "quadratic", "ball", "simplex", "polytope", "oracle", "routes"],
)
def test_rounded_decisions_with_gaps_predict_new_rows(region, quadratic):
    rng, problem = np.random.default_rng(0), ForwardProblem(region, Additive(), "max", quadratic)
    theta, (U, new) = np.array([-30, -45, -50, -40]), rng.uniform(20, 80, (2, 150, 4))
    Y = pd.DataFrame(problem.solve(theta, U).round()).astype("Int64").mask(rng.random(U.shape) < 0.3)
    model, best = InverseOptimizer(problem).fit(U, Y), problem.solve(theta, new)
    assert np.mean((model.predict(new) - best) ** 2) < 0.1 * best.var(axis=0).mean()
    assert model.score(U, Y) > -0.01 * best.var(axis=0).sum()
    with pytest.raises(InputError, match="Y "):
        FenchelYoung(problem).fit(U, Y)


@pytest.mark.parametrize("quadratic", [0, 0.2])
def test_the_cost_of_an_entry_that_nothing_records_has_no_interval(quadratic):
    problem, U = (
        ForwardProblem(Box(0, 100), Additive(), "max", quadratic),
        np.random.default_rng(0).uniform(20, 80, (100, 3)),
    )
    Y = problem.solve([-30, -40, -50], U) * [1, 1, np.nan]
    assert InverseOptimizer(problem).fit(U, Y).summary().table["upper"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("seed", range(2))
def test_rounded_plans_with_hidden_variables_give_costs_that_work_in_another_solver(seed):
    held, reproduced = judged_log(seed)
    assert held >= 5 / 6 and reproduced >= 0.93


@pytest.mark.parametrize("recorded", ["", "ship"])
def test_a_model_of_many_variables_is_learned_from_all_or_some_of_them(tmp_path, recorded):
    case = shipping(tmp_path, np.random.default_rng(0), 60, plants=6, shops=90)
    problem = ForwardProblem.from_model(case.path, case.learn)
    plans = pd.DataFrame(problem.solve(case.theta, case.days), columns=problem.region.entry_names())
    model = InverseOptimizer(problem).fit(case.days[:40], plans.filter(regex=recorded or ".")[:40])
    table = model.summary().table
    assert ((table["lower"] <= case.theta) & (case.theta <= table["upper"])).mean() >= 0.8
    assert np.mean(np.abs(model.predict(case.days[40:]) - plans[40:]).max(axis=1) < 1e-6) >= 0.7


def test_what_the_rows_leave_open_stays_at_the_start_and_its_interval_reaches_the_edge():
    problem, prices = ForwardProblem(Box(0, 100), Additive(), "max"), np.random.default_rng(0).uniform(20, 80, (100, 2))
    model = InverseOptimizer(problem, start=[-10, -120]).fit(prices, problem.solve([-40, -90], prices))
    assert model.theta_ == pytest.approx([-40, -120], abs=1)
    assert model.summary().table["upper"].iloc[1] >= -prices[:, 1].max() - 1e-6
    with pytest.raises(InputError, match="start has shape"):
        InverseOptimizer(problem, start=[1, 2, 3]).fit(prices, prices)


def test_a_step_that_makes_other_options_best_is_shortened():
    from benchmarks._natural import newsvendor

    for seed in range(2):
        case = newsvendor(rng := np.random.default_rng([4, seed]))
        U, Y, keywords = case.observe("clean", rng)
        model = InverseOptimizer(case.problem).fit(U, Y, **keywords)
        assert model.noise_source_ == "none" and not len(model.strays_)


class Counted:
    """An oracle that picks three of ten, with the rows that it was asked about."""

    def __init__(self):
        self.asked = []

    def __call__(self, scores, day):
        self.asked.append(day)
        return 100.0 * ((-scores).argsort().argsort() < 3)


def picks(noise):
    rng, oracle, theta = np.random.default_rng(0), Counted(), np.array([1, -200, 0.03])
    U, days = rng.uniform(0, [40, 0.2, 1000], (80, 10, 3)), np.arange(80)
    Y = np.array([oracle(scores, 0) for scores in rng.normal(U @ theta, noise)])
    oracle.asked.clear()
    return ForwardProblem(Oracle(oracle), Features(), "max"), oracle, U, Y, days, theta


@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
@pytest.mark.parametrize("calls", [1, 2, 30, 200, 1000])
@pytest.mark.parametrize("guess", ["equal", "true"])
def test_a_fit_keeps_to_its_calls_and_is_no_worse_than_its_start(calls, guess):
    problem, oracle, U, Y, days, theta = picks(noise=5)
    start = np.ones(3) if guess == "equal" else theta
    model = InverseOptimizer(problem, start=start, max_calls=calls).fit(U, Y, day=days)
    assert len(oracle.asked) <= calls
    used = np.unique(oracle.asked)
    errors = [np.sum((problem.solve(at, U[used], day=used) - Y[used]) ** 2) for at in (model.theta_, start)]
    assert errors[0] <= errors[1]
    if calls >= 200:
        assert np.mean(model.predict(U, day=days) != problem.solve(theta, U, day=days)) < 0.06


def test_a_rationed_fit_that_runs_out_of_time_gives_a_theta_that_was_tried(monkeypatch):
    problem, oracle, U, Y, days, _ = picks(noise=0)
    monkeypatch.setattr("fyinv.estimators._fit.clock.monotonic", lambda: len(oracle.asked))
    scores = []
    for limit in (100, 600):
        with pytest.warns(FitWarning, match="time limit"):
            model = InverseOptimizer(problem, start=np.ones(3), max_calls=1000, time_limit=limit).fit(U, Y, day=days)
        scores.append((model.theta_, model.score(U, Y, day=days)))
    assert scores[0][0].tolist() == [1, 1, 1] and scores[1][1] > scores[0][1] / 3


def test_max_calls_is_refused_where_it_could_not_be_kept():
    problem, _, U, Y, days, _ = picks(noise=0)
    Y[0, 0] = np.nan
    with pytest.raises(UnsupportedError, match="max_calls"):
        InverseOptimizer(problem, max_calls=100).fit(U, Y, day=days)


def test_the_example_with_pyvrp_beats_its_start():
    pytest.importorskip("pyvrp")
    from examples.deliveries import study

    model, regret = study(stops=15, plans=25, calls=300)
    assert model.status_ == "ok" and regret < 0.5
