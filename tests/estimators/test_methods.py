"""Every feature works with every method of the default fit, and size changes the solver but not the answer."""

import json
import pickle
import warnings
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import dense, grid

from benchmarks._city import TRUE_THETA, city
from fyinv import ForwardProblem, InverseOptimizer, load
from fyinv.costs import Additive, Features, Matrix
from fyinv.errors import FitWarning, InputError, UnsupportedError
from fyinv.estimators._fit import policy
from fyinv.regions import Ball, Box, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning", "error::RuntimeWarning")
THETA = np.array([-30.0, -45, -60])
BOX, SHARES = ForwardProblem(Box(1000, 1100), Additive(), "max"), ForwardProblem(Simplex(50, False), Additive(), "max")


class Case(NamedTuple):
    problem: ForwardProblem
    U: Any
    Y: np.ndarray
    row: dict
    #: The words by which ``method_`` names the method, and where the noise is.
    method: str
    source: str
    #: Equal bounds on the first weight, where nothing else sets the scale.
    first: float | None = None

    def take(self, index):
        U = {"price": self.U["price"][index]} if isinstance(self.U, dict) else self.U if self.row else self.U[index]
        return self._replace(U=U, Y=self.Y[index], row={name: values[index] for name, values in self.row.items()})

    def fit(self, settings=None, **keywords):
        bounds = None if self.first is None else ([self.first, None, None],) * 2
        model = InverseOptimizer(self.problem, **{"bounds": bounds} | (settings or {}))
        return model.fit(self.U, self.Y, **self.row, **keywords)


def priced(problem, n, costs, errors, method, source):
    rng = np.random.default_rng(0)
    U = rng.uniform(20, 80, (n, 3))
    Y = problem.solve(THETA, U + rng.normal(0, costs, U.shape)) + rng.normal(0, errors, U.shape)
    return Case(problem, U, Y, {}, method, source)


def stated(strain):
    x, price, cost = cp.Variable(3), cp.Parameter(3, name="price"), cp.Parameter(3, name="cost")
    value = (price + cost) @ x - strain * cp.sum_squares(x) if strain else (price + cost) @ x
    problem = ForwardProblem.from_cvxpy(cp.Problem(cp.Maximize(value), [x >= 0, x <= 100]), x, [cost])
    plain = ForwardProblem(Box(0, 100), Additive(), "max", strain)
    case = priced(plain, 30, 5, 0, "Gauss-Newton" if strain else "sampling", "costs")
    case.Y[3, 0] = np.nan
    return case._replace(problem=problem, U={"price": case.U})


def logit():
    rng = np.random.default_rng(0)
    U = rng.uniform(0, [40, 8, 1], (200, 3, 3))
    Y = np.eye(3)[(U @ [-0.1, -0.5, 1] + rng.gumbel(size=(200, 3))).argmax(axis=1)]
    return Case(ForwardProblem(Simplex(), Features(), "max"), U, Y, {}, "logit", "costs")


def crowded():
    rng, box = np.random.default_rng(0), Box(0, 1)
    U = rng.normal(size=(100, 6)) * [1, 10, 100, 1, 1, 1]
    Y = ForwardProblem(box, Additive()).solve(np.zeros(6), U / U.std(axis=0) + rng.normal(size=U.shape))
    return Case(ForwardProblem(box, Matrix()), U, Y, {}, "ridge", "costs")


def trips(n, noise, method, source):
    town, rng = city(21, seed=2), np.random.default_rng(0)
    ends = town.ends(n, rng)
    Y = dense(town.drive(ends, rng, noise=noise, together=1))
    return Case(town.problem(), town.features, Y, ends, method, source, TRUE_THETA[0])


BUILDERS = {
    "exact": lambda: priced(BOX, 40, 0, 0, "centre", "none"),
    "errors": lambda: priced(SHARES, 100, 0, 10, "centre", "decisions"),
    "few ties": lambda: priced(BOX, 40, 5, 0, "sampling", "costs"),
    "many ties, separate": lambda: priced(BOX, 300, 8, 20, "perturbed", "both"),
    "many ties, coupled": lambda: priced(SHARES, 400, 10, 0, "perturbed", "costs"),
    "curved": lambda: priced(ForwardProblem(Ball(4000), Additive(), "max"), 60, 0, 300, "Gauss-Newton", "decisions"),
    "quadratic": lambda: priced(
        ForwardProblem(Box(0, 100), Additive(), "max", 0.2), 200, 8, 0, "Gauss-Newton", "costs"
    ),
    "logit": logit,
    "ridge": crowded,
    "model": lambda: stated(0.2),
    "linear model": lambda: stated(0),
    "exact trips": lambda: trips(100, 0, "centre", "none"),
    "noisy trips": lambda: trips(600, 0.4, "stochastic", "costs"),
}
each_method = pytest.mark.parametrize("name", BUILDERS)


@pytest.fixture(autouse=True)
def short_descents(monkeypatch):
    monkeypatch.setattr(policy, "MOST_TRIP_STEPS", policy.LEAST_TRIP_STEPS)


@cache
def fitted(name):
    case = BUILDERS[name]()
    return case, case.fit()


def widths(model):
    table = model.summary().table
    return (table["upper"] - table["lower"]).to_numpy()


@each_method
def test_it_says_what_it_did_and_keeps_the_noise(name):
    case, model = fitted(name)
    assert case.method in model.method_ and "because" in model.method_ and model.method_.endswith(".")
    assert (model.noise_source_, model.noise_model_.source, len(model.strays_)) == (case.source, case.source, 0)
    assert np.isfinite(model.log_likelihood_) == (case.source == "decisions" or model.logit_)
    assert np.isfinite(widths(model)[1])


@each_method
def test_weight_0_is_no_row(name):
    case, model = fitted(name)
    n = len(case.Y)
    more = case.take(np.r_[1, :n])
    more.Y[0] = case.Y[0 if not case.row else 1]
    weighted = more.fit(sample_weight=np.r_[0, np.ones(n)])
    pd.testing.assert_frame_equal(weighted.summary().table, model.summary().table, rtol=1e-6)


@each_method
def test_a_weight_counts_as_copies_and_a_group_of_copies_as_one_row(name):
    case, model = fitted(name)
    n = len(case.Y)
    copies = case.take(np.arange(n).repeat(3))
    weighted, grouped = case.fit(sample_weight=np.full(n, 3)), copies.fit(groups=np.arange(n).repeat(3))
    known = np.isfinite(widths(model))
    ratios = [np.median(widths(each)[known] / widths(model)[known]) for each in (weighted, grouped)]
    if case.method != "centre":  # Copies of exact rows tell nothing new.
        assert 0.4 < ratios[0] < 0.8
    assert 0.7 < ratios[1] < 1.4
    assert "Rows of one group" in " ".join(grouped.summary().notes)


@each_method
def test_a_bound_holds_the_estimate_and_its_interval(name):
    case, model = fitted(name)
    theta, low = model.theta_.ravel(), np.full(model.theta_.size, -np.inf)
    high = np.where(np.arange(len(theta)) == 1, theta - widths(model)[1] / 20, np.inf)
    if case.first is not None or model.scale_ != "data":
        low[0] = high[0] = theta[0]
    bounded = case.fit({"bounds": (low.reshape(model.theta_.shape), high.reshape(model.theta_.shape))})
    assert max(bounded.theta_.ravel()[1], bounded.summary().table["upper"].iloc[1]) <= high[1]
    assert bounded.theta_.ravel()[1] > theta[1] - widths(model)[1]


@each_method
def test_a_stray_is_listed_and_moves_little(name):
    case, model = fitted(name)
    spoiled = case._replace(Y=case.Y.copy())
    if case.row:
        region = case.problem.region
        nodes = region.decode(case.Y[[7]])[0]
        spoiled.Y[7] = dense(region.encode([nodes[:2] + nodes]))[0]
    else:
        spoiled.Y[7, 1] = 1e5
    found = spoiled.fit()
    assert found.strays_.tolist() == [7] and "are strays" in str(found.noise_model_)
    assert not (np.abs(found.theta_ - model.theta_).ravel() > widths(model) / 2).any()


@each_method
def test_the_mean_is_nearer_to_noisy_decisions_than_the_best_ones_are(name):
    case, model = fitted(name)
    case = case.take(np.arange(min(len(case.Y), 30 if "model" in name else 400)))
    mean, best = (dense(method(case.U, **case.row)) for method in (model.predict_mean, model.predict))
    if case.source in ("none", "decisions"):
        np.testing.assert_array_equal(mean, best)
    else:
        assert np.nansum((mean - case.Y) ** 2) < np.nansum((best - case.Y) ** 2)


@each_method
def test_a_stored_model_keeps_its_summary_and_noise_and_no_rows(name, tmp_path):
    case, model = fitted(name)
    model.save(path := tmp_path / "model.json")
    few = case.take(np.arange(2))
    for twin in (load(path, case.problem), pickle.loads(pickle.dumps(model))):
        assert str(twin.summary(0.2)) == str(model.summary(0.2))
        assert (str(twin.noise_model_), twin.method_) == (str(model.noise_model_), model.method_)
        pd.testing.assert_series_equal(twin.summary().ratio(1, 2), model.summary().ratio(1, 2))
        np.testing.assert_array_equal(*(dense(each.predict_mean(few.U, **few.row)) for each in (twin, model)))
    contexts = case.U["price"] if isinstance(case.U, dict) else case.U
    assert not any(json.dumps(value) in path.read_text() for value in contexts.ravel()[:9].tolist() if value % 1)
    assert b"fyinv.noise" not in pickle.dumps(model) and b"_fit" not in pickle.dumps(model)


@pytest.mark.parametrize(
    "name", ["exact", "errors", "many ties, separate", "quadratic", "curved", "ridge", "model", "noisy trips"]
)
def test_stating_the_noise_that_the_rows_show_changes_little(name):
    case, model = fitted(name)
    told = case.fit({"noise": case.source})
    assert told.noise_source_ == case.source
    assert not (np.abs(told.theta_ - model.theta_).ravel() > widths(model) / 4).any()


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("exact", "costs"),
        ("few ties", "none"),
        ("many ties, separate", "decisions"),
        ("quadratic", "decisions"),
        ("ridge", "decisions"),
        ("model", "decisions"),
        ("curved", "costs"),
    ],
)
def test_a_stated_noise_is_the_one_that_is_fitted(name, noise):
    assert fitted(name)[0].fit({"noise": noise}).noise_source_ == noise


def test_a_stated_noise_that_leaves_most_rows_strays_is_poor():
    with pytest.warns(FitWarning, match="rows are strays"):
        assert fitted("errors")[0].fit({"noise": "none"}).status_ == "poor"


def test_a_stated_noise_must_suit_the_problem():
    with pytest.raises(InputError, match="noise must be one of"):
        fitted("exact")[0].fit({"noise": "gaussian"})
    for name, noise in (("exact", "logit"), ("model", "logit"), ("exact trips", "decisions")):
        with pytest.raises(UnsupportedError, match=f"noise='{noise}'"):
            fitted(name)[0].fit({"noise": noise})
    with pytest.raises(InputError, match="method must be"):
        fitted("exact")[1].summary(method="nonsense")


def test_one_decision_beside_a_row_of_weight_0_gets_the_least_change():
    U, Y = np.array([[3.0, -5, 1]] * 2), np.array([[1000.0, 1100, 1100]] * 2)
    model = InverseOptimizer(BOX).fit(U, Y, sample_weight=[1, 0])
    np.testing.assert_allclose(model.theta_, [-3, 5, 0], atol=1e-4)


def test_exact_trips_get_the_range_of_ratios_that_explain_them():
    case, model = fitted("exact trips")
    summary = model.summary()
    assert ((summary.table["lower"] < TRUE_THETA) & (summary.table["upper"] > TRUE_THETA))[1:].all()
    np.testing.assert_array_equal(dense(model.predict(case.U, **case.row)), case.Y)
    ratio = case._replace(first=None).fit().summary().ratio(1, 0)
    assert ratio["lower"] < TRUE_THETA[1] / TRUE_THETA[0] < ratio["upper"]


@pytest.mark.parametrize(
    ("name", "number", "value"),
    [
        *((name, "BLOCK_ROWS", 25) for name in ("exact", "errors", "few ties")),
        *((name, "BLOCK_NUMBERS", 1000) for name in ("many ties, separate", "many ties, coupled")),
        ("quadratic", "BLOCK_ROWS", 60),
        ("curved", "BLOCK_ROWS", 20),
        ("few ties", "CONTESTS", 0.1),
        ("many ties, separate", "CONTESTS", 1e9),
        ("many ties, coupled", "CONTESTS", 1e9),
        ("many ties, coupled", "MOST_COUPLED", 2),
        ("many ties, separate", "START_ROWS", 50),
        ("quadratic", "MOST_COUPLED", 2),
        ("model", "SEARCHED_ROWS", 10),
        ("noisy trips", "SAMPLED_TRIPS", 400),
    ],
)
def test_both_sides_of_a_size_threshold_agree(name, number, value, monkeypatch):
    case, model = fitted(name)
    monkeypatch.setattr(policy, number, value)
    monkeypatch.setattr(policy, "EXPENSIVE_START_ROWS", min(policy.BLOCK_ROWS, policy.EXPENSIVE_START_ROWS))
    monkeypatch.setattr(policy, "SEARCHED_ROWS_EACH", 1)
    other, known = case.fit(), np.isfinite(widths(model))
    assert other.noise_source_ == model.noise_source_
    assert (np.abs(other.theta_ - model.theta_) < widths(model) / 2)[known].all()
    np.testing.assert_allclose(widths(other)[known], widths(model)[known], rtol=0.5)
    np.testing.assert_allclose(other.cost_noise_, model.cost_noise_, rtol=0.3)


def test_twenty_noisy_trips_get_wide_intervals_that_hold_the_weights():
    model = trips(20, 0.4, "stochastic", "costs").fit()
    table = model.summary().table
    assert (model.status_, model.noise_source_, model.summary().method) == ("ok", "costs", "likelihood")
    assert ((table["lower"] < TRUE_THETA) & (table["upper"] > TRUE_THETA))[1:].all()


def test_rows_with_no_signal_are_not_all_sampled(monkeypatch):
    monkeypatch.setattr(policy, "BLOCK_ROWS", 200)
    case = priced(BOX, 1000, 0, 0, "", "")
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        assert "perturbed" in case._replace(Y=case.Y[::-1]).fit().method_


def test_the_sampler_of_trips_is_cautious_where_the_sandwich_takes_over(monkeypatch):
    case, model = fitted("noisy trips")
    monkeypatch.setattr(policy, "DETOURS", 1000)
    sampled, table = case.fit(), model.summary().table[1:]
    np.testing.assert_array_equal(sampled.theta_, model.theta_)
    assert table["estimate"].between(*(sampled.summary().table[end][1:] for end in ("lower", "upper"))).all()
    assert (widths(model) < widths(sampled))[1:].all() and (widths(sampled) < 2 * widths(model))[1:].all()


@pytest.mark.parametrize("noise", [0, 0.05, 0.5])
def test_hundreds_of_parameters_keep_their_noise_and_their_intervals(noise, monkeypatch):
    monkeypatch.setattr(policy, "SAMPLER_WORK", 0)
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(-1, 1), Additive())
    U, theta = rng.normal(size=(100, 260)), 0.3 * rng.normal(size=260)
    model = InverseOptimizer(problem).fit(U, problem.solve(theta, U + noise * rng.normal(size=U.shape)))
    np.testing.assert_allclose(model.cost_noise_, noise, rtol=0.2)
    table = model.summary().table
    assert np.mean((table["lower"] < theta) & (theta < table["upper"])) > 0.9


def test_beyond_the_memory_for_a_covariance_there_are_no_intervals(monkeypatch):
    monkeypatch.setattr(policy, "MOST_PARAMETERS", 2)
    case, model = fitted("many ties, separate")
    other = case.fit()
    assert "No intervals" in " ".join(other.summary().notes)
    assert (np.abs(other.theta_ - model.theta_) < widths(model)).all()


def test_a_large_covariance_is_left_out_of_the_file_but_not_the_intervals(tmp_path, monkeypatch):
    monkeypatch.setattr("fyinv.estimators._inference.evidence._SAVED_NUMBERS", 4)
    model = fitted("logit")[1]
    model.save(tmp_path / "model.json")
    summary = load(tmp_path / "model.json").summary()
    pd.testing.assert_frame_equal(summary.table, model.summary().table)
    assert summary.covariance is None


def test_an_exact_matrix_of_coefficients_is_sharpened_however_few_the_rows():
    rng, problem = np.random.default_rng(0), ForwardProblem(grid(2, 3), Matrix())
    theta, U = rng.uniform(0, 1, (7, 7)), rng.uniform(0, 2, (100, 7))
    model = InverseOptimizer(problem).fit(U, Y := problem.solve(theta, U))
    assert (model.noise_source_, len(model.strays_), model.score(U, Y)) == ("none", 0, 0)


def test_weights_that_add_up_to_1_still_give_a_theta_that_explains_the_rows():
    case = fitted("exact")[0]
    assert case.fit(sample_weight=np.full(len(case.Y), 1 / len(case.Y))).score(case.U, case.Y) == 0


def test_a_fit_with_as_many_free_decisions_as_parameters_has_no_intervals():
    problem = fitted("quadratic")[0].problem
    model = InverseOptimizer(problem).fit([[40, 55, 70], [0, 0, 0]], [[20, 30, 25], [0, 0, 0]])
    assert np.isnan(widths(model)).all()


@each_method
def test_it_simulates_and_checks_alike_after_loading(name, tmp_path):
    case, model = fitted(name)
    model.save(tmp_path / "model.json")
    loaded, few = load(tmp_path / "model.json", case.problem), case.take(np.arange(4, 8))
    assert model.checks_["passed"].all() or name == "ridge"
    pd.testing.assert_frame_equal(loaded.checks_, model.checks_)
    draws, again = (np.array([dense(x) for x in each.simulate(few.U, 3, **few.row)]) for each in (model, loaded))
    np.testing.assert_allclose(draws, again, atol=1e-6)
    assert draws.shape == (3, *few.Y.shape)
    lower, upper = map(dense, loaded.predict_interval(few.U, 0.5, draws=7, **few.row))
    assert lower.shape == few.Y.shape and (lower <= upper).all()
    assert not loaded.check(few.U, few.Y, **few.row)["gross"].any()
