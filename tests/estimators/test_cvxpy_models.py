"""Costs, curvature and limits of a CVXPY model are learned, in any units and from messy rows."""

import pickle

import cvxpy as cp
import cvxpy_models as models
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import fyinv
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer, RefinedFenchelYoung
from fyinv.costs import Additive, Features
from fyinv.datasets import battery
from fyinv.errors import FitWarning, InputError, UnsupportedError
from fyinv.parametric.linear import completed_batch
from fyinv.regions import Ball, Box, Convex, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning")
GUESSES = {
    "generators": {},
    "portfolio": {},
    "curvature": {},
    "storage": {"capacity": 13.0, "efficiency": 0.63},
    "shopper": {"budget": 60.0},
}
#: Only differences of the generators' linear costs matter, so the first is given.
FIRST_COST = {"linear[0]": 2.0}, {"linear[0]": 2.0}


def fitted(case, Y, bounds=None, **guesses):
    return InverseOptimizer(case.problem(**guesses), bounds=bounds).fit(case.context, Y)


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize("name", GUESSES)
def test_parameters_are_recovered_and_covered(name, seed):
    case = getattr(models, name)(n=30 if seed is None else 100)
    model = fitted(case, case.decisions(seed), FIRST_COST if name == "generators" else None, **GUESSES[name])
    np.testing.assert_allclose(model.theta_, case.theta, rtol=1e-4 if seed is None else 0.1)
    assert model.noise_source_ == ("none" if seed is None else "decisions")
    assert {key: np.shape(value) for key, value in model.parameters_.items()} == {
        key: np.shape(value) for key, value in case.truth.items()
    }
    table = model.summary(alpha=0.01).table.assign(truth=case.theta).drop("linear[0]", errors="ignore")
    assert ((table.lower <= table.truth) & (table.truth <= table.upper)).all()
    assert (table.upper - table.lower < 0.4 * table.truth.abs()).all()


def test_a_set_point_and_a_coefficient_of_the_dynamics_need_no_guess():
    case = models.thermostat(n=12)
    np.testing.assert_allclose(fitted(case, case.decisions()).theta_, case.theta, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_fit_does_not_depend_on_units(unit):
    plain, other = models.generators(n=40), models.generators(n=40, unit=unit)
    expected, found = (fitted(case, case.decisions(0)).parameters_ for case in (plain, other))
    np.testing.assert_allclose(found["quadratic"] * unit**2, expected["quadratic"], rtol=1e-3)
    np.testing.assert_allclose(np.diff(found["linear"]) * unit, np.diff(expected["linear"]), atol=1e-2)


@pytest.mark.parametrize("seed", [None, 1])
def test_strays_mistyped_cells_and_gaps_are_survived(seed):
    case, rng = models.curvature(), np.random.default_rng(0)
    Y = case.decisions(seed)
    Y[:8] = -Y[:8] + rng.choice([-1, 1], (8, 4))
    Y[8, 2], Y[9] = 999, np.nan
    Y[10:][rng.uniform(size=(90, 4)) < 0.2] = np.nan
    model = fitted(case, Y)
    assert model.strays_.tolist() == list(range(9))
    np.testing.assert_allclose(model.theta_, case.theta, rtol=1e-4 if seed is None else 0.1)
    rest = {"price": case.context["price"][10:]}
    assert model.score(rest, Y[10:]) == pytest.approx(-np.nansum((model.predict(rest) - Y[10:]) ** 2) / 90)


def test_a_weight_counts_as_copies_of_its_row():
    case, counts = models.portfolio(n=20), np.arange(20) % 3
    Y, copies = case.decisions(0), np.arange(20).repeat(counts)
    weighted = InverseOptimizer(case.problem()).fit(case.context, Y, sample_weight=counts)
    repeated = clone(weighted).fit({name: values[copies] for name, values in case.context.items()}, Y[copies])
    np.testing.assert_allclose(weighted.summary().table.iloc[:, :2], repeated.summary().table.iloc[:, :2], rtol=2e-2)


def test_what_cannot_be_told_apart_or_never_binds_is_named():
    case = models.generators(n=30)
    summary = fitted(case, case.decisions(0)).summary()
    assert summary.table.lower.isna().tolist() == [True] * 6 + [False] * 6
    assert any("linear[0], linear[1]" in note and "cannot be told apart" in note for note in summary.notes)

    case = models.shopper(n=20)
    case.truth["budget"] = 500.0
    Y = case.decisions()
    summary = fitted(case, Y, budget=300.0).summary()
    assert any("budget never binds" in note for note in summary.notes)
    assert summary.table.loc["budget", ["lower", "upper"]].tolist() == pytest.approx([Y.sum(1).max(), np.inf], 0.02)


def test_without_a_known_part_one_parameter_holds_the_scale():
    x, demand, weights = cp.Variable(3, nonneg=True), cp.Parameter(name="demand"), cp.Parameter(3, "w", nonneg=True)
    model = cp.Problem(cp.Minimize(weights @ cp.square(x)), [cp.sum(x) == demand])
    case = models.Case(model, x, {"w": np.array([1.0, 2, 4])}, {"demand": np.linspace(50, 400, 30)}, 2.0)
    found = fitted(case, case.decisions(0))
    assert found.scale_ == "held" and 1.0 in found.theta_
    np.testing.assert_allclose(found.theta_ / found.theta_[0], case.theta, rtol=0.05)


def test_a_linear_program_with_an_unknown_limit_predicts_its_rows():
    x, price, cost, top = cp.Variable(3), cp.Parameter(3, "price"), cp.Parameter(3, "cost"), cp.Parameter(name="top")
    model = cp.Problem(cp.Maximize((price - cost) @ x), [x >= 0, x <= 40, cp.sum(x) <= top])
    context = {"price": np.random.default_rng(0).uniform(0, 10, (40, 3))}
    case = models.Case(model, x, {"cost": np.array([3.0, 5, 6]), "top": 70.0}, context, 0.0)
    found = fitted(case, case.decisions(), top=90.0)
    np.testing.assert_allclose(found.predict(context), case.decisions(), atol=1e-3)
    np.testing.assert_allclose(found.theta_, case.theta, rtol=0.15)


def test_the_fit_does_not_rest_on_a_tie_that_would_absorb_the_noise():
    order, demand, short = cp.Variable(), cp.Parameter(8, name="demand"), cp.Parameter(name="short", nonneg=True)
    model = cp.Problem(cp.Minimize(cp.sum(short * cp.pos(demand - order) + cp.pos(order - demand))))
    demands = np.random.default_rng(0).gamma(5, 20, (30, 8))
    case = models.Case(model, order, {"short": 2.2}, {"demand": demands}, 3.0)
    found = fitted(case, case.decisions(0))
    # The sixth of eight demands is the best order for every weight from 5/3 to 3.
    np.testing.assert_allclose(found.predict(case.context)[:, 0], np.sort(demands)[:, 5], rtol=1e-6)
    assert found.summary().table.loc["short", ["lower", "upper"]].tolist() == pytest.approx([5 / 3, 3], 1e-3)


def test_costs_of_hidden_variables_in_a_linear_program_get_joint_intervals():
    rng, order = np.random.default_rng(0), cp.Variable(4, nonneg=True)
    price, demand = cp.Parameter(4, name="price"), cp.Parameter(4, name="demand")
    held, late = (cp.Parameter(name=name, nonneg=True) for name in ("held", "late"))
    stock = cp.cumsum(order - demand)
    cost = price @ order + held * cp.sum(cp.pos(stock)) + late * cp.sum(cp.neg(stock))
    context = {"price": rng.uniform(8, 16, (40, 4)), "demand": rng.uniform(30, 110, (40, 4))}
    case = models.Case(cp.Problem(cp.Minimize(cost), [stock[-1] >= 0]), order, {"held": 1, "late": 3}, context, 3.0)
    table = fitted(case, case.decisions(0)).summary().table
    assert ((table.lower < case.theta) & (case.theta < table.upper)).all()
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert (table.upper - table.lower < 0.3 * case.theta).all()


def test_limits_far_from_1_start_where_they_bind():
    rng, grams, price = np.random.default_rng(0), cp.Variable(4, nonneg=True), cp.Parameter(4, name="price")
    need, habit = cp.Parameter(2, name="need", nonneg=True), cp.Parameter(name="habit", nonneg=True)
    usual, content = np.array([200, 100, 300, 50.0]), rng.uniform(1, 30, (2, 4))
    model = cp.Problem(cp.Minimize(price @ grams + habit * cp.sum_squares(grams - usual)), [content @ grams >= need])
    truth, context = {"need": 0.8 * content @ usual, "habit": 2e-5}, {"price": rng.uniform(1e-3, 1e-2, (30, 4))}
    case = models.Case(model, grams, truth, context, 0.0)
    np.testing.assert_allclose(fitted(case, case.decisions()).theta_, case.theta, rtol=1e-4)


def test_the_steps_slide_along_an_edge_where_a_decision_jumps():
    rng, w, mean = np.random.default_rng(0), cp.Variable(6), cp.Parameter(6, name="mean")
    root, view, risk = rng.normal(0, 0.06, (9, 6)), cp.Parameter(6, name="view"), cp.Parameter(name="risk", nonneg=True)
    model = cp.Problem(cp.Maximize((mean + view) @ w), [cp.sum(w) <= 1, w >= 0, cp.quad_form(w, root.T @ root) <= risk])
    case = models.Case(model, w, {"risk": 0.01, "view": rng.normal(0, 0.02, 6)}, {}, 0.02)
    case.context["mean"] = rng.normal(0.03, 0.04, (100, 6))
    exact = case.decisions()
    Y = exact + 0.02 * np.random.default_rng(99).normal(size=exact.shape)
    assert fitted(case, Y, risk=0.013).score(case.context, Y) > -np.sum((Y - exact) ** 2) / 100


def test_noise_in_the_costs_is_found_and_its_bias_removed():
    x, price, weight = cp.Variable(2), cp.Parameter(2, name="price"), cp.Parameter(name="weight", nonneg=True)
    model = cp.Problem(cp.Maximize(price @ x - weight * cp.sum_squares(x)), [x >= 0, x <= 100])
    rng, problem = np.random.default_rng(0), ForwardProblem.from_cvxpy(model, x, [weight])
    prices = rng.uniform(-5, 25, (3000, 2))
    Y = (5 * (prices + rng.normal(0, 6, prices.shape))).clip(0, 100)
    plain = minimize_scalar(lambda q: np.sum(((prices / (2 * q)).clip(0, 100) - Y) ** 2), bounds=(0.05, 0.3)).x
    found = InverseOptimizer(problem).fit({"price": prices}, Y)
    assert found.noise_source_ == "costs"
    np.testing.assert_allclose(found.cost_noise_, 6, rtol=0.1)
    assert abs(found.theta_[0] - 0.1) < min(0.004, abs(plain - 0.1) / 3)


def test_a_frame_is_split_by_scikit_learn_and_bounds_may_name_a_whole_vector():
    case = models.shopper(n=20)
    frame, Y = pd.DataFrame({"price": list(case.context["price"])}), case.decisions()
    model = InverseOptimizer(case.problem(budget=60.0), bounds=({"taste": [20, 50, 30]}, {"taste": [20, 50, 30]}))
    assert cross_val_score(model, frame, Y, cv=2).min() > -1e-8
    np.testing.assert_array_equal(model.fit(frame, Y).parameters_["taste"], [20, 50, 30])


def test_a_model_that_cannot_explain_its_rows_is_poor():
    case = models.curvature(n=40)
    with pytest.warns(FitWarning, match="unexplained"):
        assert fitted(case, -case.decisions(0)).status_ == "poor"


def test_the_time_limit_gives_a_theta_and_says_so():
    case = models.storage(n=10)
    with pytest.warns(FitWarning, match="time limit"):
        model = InverseOptimizer(case.problem(capacity=13.0), time_limit=1e-6).fit(case.context, case.decisions())
    assert (model.status_, model.parameters_["capacity"]) == ("time_limit", 13.0)


def test_fenchel_young_gives_the_convex_fit_and_says_that_it_leaves_limits(tmp_path):
    case = models.curvature(n=30)
    problem, Y = case.problem(), case.decisions()
    model = FenchelYoung(problem).fit(case.context, Y)
    np.testing.assert_allclose(model.theta_, case.theta, rtol=1e-3)
    model.save(tmp_path / "model.json")
    for stored in (fyinv.load(tmp_path / "model.json", problem), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(stored.predict_mean(case.context), model.predict(case.context))
    with pytest.raises(InputError, match="defined in Python"):
        fyinv.load(tmp_path / "model.json")
    with pytest.raises(UnsupportedError, match="use InverseOptimizer"):
        RefinedFenchelYoung(problem).fit(case.context, Y)
    case = models.shopper(n=10)
    with pytest.warns(FitWarning, match="cannot learn budget"):
        FenchelYoung(case.problem(budget=45.0)).fit(case.context, case.decisions())


@pytest.mark.parametrize("estimator", [InverseOptimizer, FenchelYoung])
def test_a_linear_model_gives_the_same_fit_as_through_convex(estimator):
    rng, x, theta = np.random.default_rng(0), cp.Variable(3, nonneg=True), cp.Parameter(2, name="theta")
    F, stock = cp.Parameter((3, 2), name="F"), cp.Parameter(name="stock")
    limits, U, stocks = [x <= 1, cp.sum(x) <= stock], rng.normal(size=(30, 3, 2)), rng.uniform(1, 2, 30)
    plain = ForwardProblem(Convex(x, limits), Features(), "max")
    stated = ForwardProblem.from_cvxpy(cp.Problem(cp.Maximize((F @ theta) @ x), limits), x, [theta])
    Y = plain.solve([1, -0.5], U, stock=stocks) + 0.1 * rng.normal(size=(30, 3))
    expected, found = estimator(plain).fit(U, Y, stock=stocks), estimator(stated).fit({"F": U, "stock": stocks}, Y)
    np.testing.assert_allclose(found.parameters_["theta"], expected.theta_, rtol=1e-6)


@pytest.mark.parametrize("hidden", [False, True])
def test_integer_variables_may_be_seen_or_hidden(hidden):
    made, running = cp.Variable(2, integer=True), cp.Variable(2, boolean=True)
    price, charge = cp.Parameter(2, name="price"), cp.Parameter(2, name="charge", nonneg=True)
    model = cp.Problem(cp.Maximize(price @ made - charge @ running), [made >= 0, made <= 10 * running])
    problem = ForwardProblem.from_cvxpy(model, made if hidden else cp.hstack([made, running]), [charge])
    prices = np.random.default_rng(0).uniform(0, 10, (30, 2))
    on = 10 * prices > [30, 60]
    Y = 10.0 * on if hidden else np.hstack([10.0 * on, on])
    np.testing.assert_array_equal(problem.solve([30, 60], {"price": prices}), Y)
    found = InverseOptimizer(problem).fit({"price": prices}, Y)
    np.testing.assert_array_equal(found.predict({"price": prices}), Y)
    assert found.summary().table.index.tolist() == ["charge[0]", "charge[1]"]


@pytest.mark.parametrize("noise", [1e-11, 2.0])
def test_noise_on_an_order_of_nothing_is_no_set_up(noise):
    order, set_up, demand = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True), cp.Parameter(3, name="demand")
    charge, stock, rng = cp.Parameter(name="charge", nonneg=True), cp.cumsum(order - demand), np.random.default_rng(0)
    model = cp.Problem(cp.Minimize(charge * cp.sum(set_up) + cp.sum(stock)), [stock >= 0, order <= 300 * set_up])
    problem, context = ForwardProblem.from_cvxpy(model, order, [charge]), {"demand": rng.uniform(30, 90, (12, 3))}
    exact = problem.solve([70], context)
    batch = completed_batch(problem.bind(context, exact + noise * rng.normal(size=(12, 3)), None, {}), np.ones(1))
    counts = batch.Y[:, batch.cost.U[0, :, 0] != 0].sum(axis=1)
    np.testing.assert_allclose(counts, (exact > 1).sum(axis=1), atol=1e-6)


@pytest.mark.parametrize("region", [Box(0, [1, 2, np.inf]), Simplex(2), Ball(1.5)])
def test_a_quadratic_weight_is_learned_on_the_built_in_regions(region):
    U = np.random.default_rng(0).normal(size=(30, 3))
    Y = ForwardProblem(region, Additive(), "max", 0.7).solve([0.5, 1, 0], U)
    model = InverseOptimizer(ForwardProblem(region, Additive(), "max", "learn")).fit(U, Y)
    np.testing.assert_allclose(model.parameters_["quadratic"], 0.7, rtol=1e-4)
    np.testing.assert_allclose(model.predict(U), Y, atol=1e-4)


def test_a_correction_that_spoils_the_real_batterys_predictions_is_not_made(data_dir):
    runs, rated = battery.load().sample(seed=0, replication=0), ({"capacity": battery.RATED_CAPACITY},) * 2
    model = InverseOptimizer(battery.problem(), bounds=rated).fit(runs.train.contexts, runs.train.decisions)
    assert np.mean((model.predict(runs.test.contexts) - runs.test.decisions) ** 2) <= 0.045
    assert any("was not made" in note for note in model.summary().notes)
