"""The checks name what is wrong with a wrong model, and leave a right one alone."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks import checks, intervals
from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive
from fyinv.errors import FitWarning
from fyinv.regions import Box

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
#: For each mistake: the check that must fail, its words, and whether the failure is gross.
EXPECTED = {
    "rows shuffled": ("constant", "explain next to nothing", True),
    "rows lagged": ("constant", "explain next to nothing", True),
    "columns swapped": ("features", r"in x\[0\] still follows u\[1\]|in x\[1\] still follows u\[0\]", True),
    "kW for MW": ("feasible", "are infeasible", True),
    "on and off as 1 and 0": ("missing_limit", "stops at 1 ", True),
    "a capacity of 40": ("missing_limit", "stops at 40 ", True),
    "a capacity of 80": ("unreached_limit", "never above 80,", True),
    "an omitted constraint": ("unreached_limit", "total of the entries is never above 100,", True),
    "infeasible under an oracle": ("feasible", r"\d\d of 80 tested rows are infeasible", True),
    "the same, with a feature far from 0": ("feasible", r"\d\d of 80 tested rows are infeasible", True),
    "errors that linger": ("neighbours", "intervals are too short", False),
    "a jump in a logit's weight": ("drift", r"row 2[3-6]\d call for different values of the weight theta\[0\]", False),
}


def fitted(draw, seed=0):
    model, U, Y, _, keywords = draw(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        model.fit(U, Y, **keywords)
    assert bool(caught) == (model.status_ != "ok")
    return model


@pytest.mark.parametrize("mistake", EXPECTED)
def test_a_mistake_is_named(mistake):
    model, (check, words, gross) = fitted(checks.MISTAKES[mistake]), EXPECTED[mistake]
    found = model.checks_.loc[check]
    assert not found["passed"] and found["p_value"] < 0.005 and found["gross"] == gross
    assert model.checks_["message"].str.contains(words)[check]
    if gross:
        assert model.status_ in ("poor", "misfit") and found["message"][:-1] in model.message_
    else:
        assert model.status_ == "ok" and found["message"] in model.summary().cautions


@pytest.mark.parametrize("name", checks.WRONG_SENSES)
def test_the_wrong_sense_is_never_ok(name):
    model = fitted(checks.WRONG_SENSES[name])
    right = "min" if model.problem.sense == "max" else "max"
    assert model.status_ != "ok" and f"With sense={right!r}" in model.checks_["message"]["sense"]


def test_groups_that_differ_are_a_caution_and_no_more():
    model = fitted(partial(intervals.people, count=40))
    assert model.status_ == "ok" and list(model.checks_.index[~model.checks_["passed"]]) == ["groups"]


def test_rows_sorted_by_their_choice_are_not_taken_for_a_change():
    model, U, Y, *_ = checks.choices(np.random.default_rng(0))
    order = Y.argmax(axis=1).argsort()
    assert model.fit(U[order], Y[order]).checks_["passed"].all()


def test_new_rows_show_what_has_changed_in_any_units():
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(2e6, [2e6 + 50, 9e6]), Additive(), "max")

    def days(n, costs=(-3e-4, -5e-4), noise=5e-5):
        prices = rng.uniform(2e-4, 7e-4, (n, 2))
        return prices, pd.DataFrame(problem.solve(costs, rng.normal(prices, noise)), columns=["gas", "oil"])

    def failures(U, Y):
        table = model.check(U, Y)
        return table["message"][~table["passed"]]

    model = InverseOptimizer(problem).fit(*days(300))
    np.testing.assert_allclose(model.theta_, [-3e-4, -5e-4], rtol=0.05)  # One range is 140,000 times the other.
    before = model.checks_
    assert failures(*days(5000)).empty  # The error of θ is no misfit, however many rows share it.
    assert "oil averages" in failures(*days(300, costs=(-3e-4, -6e-4)))["means"]
    assert "as far from the best" in failures(*days(300, noise=2e-4))["noise"]
    prices, output = days(300)
    output.loc[::3, "gas"] *= 10
    assert "100 of 300 tested rows are strays" in failures(prices, output)["strays"]
    assert model.status_ == "ok" and model.checks_.equals(before)
