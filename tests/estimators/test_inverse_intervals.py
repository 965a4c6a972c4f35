"""The default fit's intervals are for the true θ, and on discrete choices it is the logit."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import log_ndtr
from statsmodels.discrete.discrete_model import MNLogit, Probit

from benchmarks.intervals import linear_program
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Additive, Features
from fyinv.datasets import swissmetro
from fyinv.regions import Box, Convex, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning", "error::RuntimeWarning")


GENERATORS, COSTS = ForwardProblem(Box(0, 100), Additive(), "max"), np.array([-30.0, -45, -60])


def generators(n, noise, seed=0, problem=GENERATORS):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(20, 80, (n, 3))
    return prices, problem.solve(COSTS, prices + rng.normal(0, noise, prices.shape)), rng


def ends(model):
    return model.summary().table[["lower", "upper"]].to_numpy()[:3]


@pytest.mark.parametrize(("n", "noise", "seed"), [(15, 5, 0), (30, 5, 1), (100, 1, 2), (100, 0, 3)])
def test_few_ties_give_the_intervals_of_a_probit_posterior_on_a_grid(n, noise, seed):
    prices, output, _ = generators(n, noise, seed)
    grid, levels = np.linspace(-100, 10, 2201), np.geomspace(5 / n, 100, 60)  # Weighted below, for a flat prior.
    signs = np.where(output > 0, 1, -1)
    z = signs[:, :, None] * (prices[:, :, None] + grid)
    each = np.exp([log_ndtr(z / level).sum(axis=0) for level in levels])
    masses = each.sum(axis=2, keepdims=True) + 1e-300
    shares = (each / masses * masses.prod(axis=1, keepdims=True) * levels[:, None, None]).sum(axis=0).cumsum(axis=1)
    expected = np.array([grid[np.searchsorted(row / row[-1], [0.025, 0.975])] for row in shares])
    found = ends(InverseOptimizer(GENERATORS).fit(prices, output))
    assert (np.abs(found - expected) < 0.25 * np.diff(expected)).all()


def test_many_ties_give_the_probit_of_statsmodels():
    prices, output, _ = generators(3000, 5)
    model = InverseOptimizer(GENERATORS).fit(prices, output)
    probit = Probit(output.ravel() > 0, np.column_stack([np.tile(np.eye(3), (3000, 1)), prices.ravel()])).fit(disp=0)
    table = model.summary().table
    np.testing.assert_allclose(table["estimate"], probit.params[:3] / probit.params[3], atol=0.1)
    np.testing.assert_allclose(model.cost_noise_, 1 / probit.params[3], rtol=0.03)
    slopes = np.column_stack([np.eye(3), -probit.params[:3] / probit.params[3]]) / probit.params[3]
    np.testing.assert_allclose(table["std_error"], np.diag(slopes @ probit.cov_params() @ slopes.T) ** 0.5, rtol=0.1)


def test_the_order_of_the_rows_does_not_matter():
    for seed in range(4):
        prices, output, rng = generators(30, 5, seed)
        first, second = (
            InverseOptimizer(GENERATORS).fit(prices[i], output[i]) for i in (range(30), rng.permutation(30))
        )
        np.testing.assert_allclose(np.diff(ends(first)), np.diff(ends(second)), rtol=0.15)  # The sampler's own error.


@pytest.mark.parametrize("n", [40, 200])
@pytest.mark.parametrize(("price", "running"), [(15_000, 100), (999_999_999, 0)])
def test_one_extreme_price_changes_nothing(n, price, running):
    prices, output, _ = generators(n, 5)
    expected = InverseOptimizer(GENERATORS).fit(prices[1:], output[1:])
    prices[0], output[0] = [20, price, 20], [0, running, 0]
    model = InverseOptimizer(GENERATORS).fit(prices, output)
    assert model.strays_.tolist() == ([] if running else [0])
    assert (np.abs(ends(model) - ends(expected)) < 0.15 * np.diff(ends(expected))).all()
    np.testing.assert_allclose(model.cost_noise_, expected.cost_noise_, rtol=0.1)


def test_a_trace_of_meter_noise_leaves_the_correction_for_noisy_costs():
    problem = ForwardProblem(Box(0, 100), Additive(), "max", quadratic=0.2)
    prices, output, rng = generators(2000, 8, problem=problem)
    exact, metered = (InverseOptimizer(problem).fit(prices, output + rng.normal(0, s, output.shape)) for s in (0, 0.1))
    assert (exact.noise_source_, metered.noise_source_) == ("costs", "both")
    np.testing.assert_allclose(ends(metered), ends(exact), atol=np.diff(ends(exact)).min() / 10)
    np.testing.assert_allclose(metered.cost_noise_, 8, rtol=0.05)
    np.testing.assert_allclose(metered.noise_model_.decisions.deviations.mean(), 0.1, rtol=0.2)


def test_clipped_readings_are_not_taken_for_noisy_costs():
    problem = ForwardProblem(Box(0, 100), Additive(), "max", quadratic=0.2)
    prices, output, rng = generators(2000, 0, problem=problem)
    model = InverseOptimizer(problem).fit(prices, (output + rng.normal(0, 10, output.shape)).clip(0, 100))
    assert model.noise_source_ == "decisions" and "clipped" in str(model.noise_model_)
    np.testing.assert_allclose(model.noise_model_.deviations, 10, rtol=0.1)
    assert (np.abs(model.theta_ - COSTS) < 3 * model.summary().table["std_error"]).all()


def test_rounded_records_are_errors_and_no_strays():
    x, rng = cp.Variable(3), np.random.default_rng(0)
    problem = ForwardProblem(Convex(x, [x >= 0, x <= 40, x @ [1, 1, 3] <= 190]), Additive(), "max")
    U, theta = rng.uniform(-10, 10, (100, 3)), np.array([-1.0, 2, 0])
    exact = problem.solve(theta, U)
    model = InverseOptimizer(problem).fit(U, exact.round())
    assert 0 < np.mean((exact != exact.round()).any(axis=1)) < 0.25
    assert (model.noise_source_, len(model.strays_)) == ("decisions", 0)
    np.testing.assert_allclose(model.predict(U), exact, atol=1e-6)


@pytest.mark.parametrize("learn_limit", [False, True])
def test_a_linear_program_with_a_gap_or_an_unknown_limit_gets_the_plain_intervals(learn_limit):
    model, contexts, output, *_ = linear_program(np.random.default_rng(0), learn_limit)
    expected = InverseOptimizer(GENERATORS).fit(*generators(100, 5)[:2])
    model.fit(contexts, output)
    assert (model.status_, model.noise_source_, len(model.strays_)) == ("ok", "costs", 0)
    assert (np.abs(ends(model) - ends(expected)) < 0.15 * np.diff(ends(expected))).all()
    np.testing.assert_allclose(model.theta_[3:], 100, rtol=1e-5)


def test_few_groups_widen_the_intervals_and_one_group_has_none():
    problem, F, _, chosen = choices()
    alone, two, one = (
        InverseOptimizer(problem).fit(F, np.eye(3)[chosen], groups=groups).summary()
        for groups in (None, np.arange(600) % 2, np.zeros(600))
    )
    assert (two.table["std_error"] >= alone.table["std_error"] * (1 - 1e-9)).all()
    np.testing.assert_allclose(two.table["upper"] - two.table["estimate"], 12.7062 * two.table["std_error"], rtol=1e-5)
    assert "Only 2 groups" in two.cautions[0] and "one group" in one.cautions[0]
    assert one.table["lower"].isna().all()


def test_clear_choices_get_the_logit_and_a_note_on_exact_choices():
    rng, problem = np.random.default_rng(0), ForwardProblem(Simplex(), Features(), "max")
    U, theta = rng.normal(size=(150, 3, 4)), np.array([-2.0, -4, 3, 1.5])
    Y = np.eye(3)[(U @ theta * np.where(rng.random((150, 1)) < 0.07, -1, 4) + rng.gumbel(size=(150, 3))).argmax(axis=1)]
    model, exact = (InverseOptimizer(problem, noise=noise).fit(U, Y) for noise in ("auto", "none"))
    np.testing.assert_allclose(model.theta_, FenchelYoung(problem, 1, "entropy", 0).fit(U, Y).theta_, rtol=1e-4)
    assert "noise='none'" in " ".join(model.summary().notes)
    assert exact.noise_source_ == "none" and len(exact.strays_)
    np.testing.assert_allclose(exact.theta_ / exact.theta_[0], theta / theta[0], atol=0.1)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_a_parameter_that_is_bounded_on_one_side_gets_an_open_interval(noise):
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(0, 1), Additive())
    U = rng.uniform(-1, 1, (500, 3))
    summary = (
        InverseOptimizer(problem).fit(U, problem.solve([0.2, 5, -5], U + noise * rng.normal(size=U.shape))).summary()
    )
    lower, upper = summary.table["lower"].to_numpy(), summary.table["upper"].to_numpy()
    assert lower[0] < 0.2 < upper[0] < lower[0] + 0.2
    assert (upper[1], lower[2]) == (np.inf, -np.inf)
    assert 0.9 < lower[1] < 2 and -2 < upper[2] < -0.9
    assert "theta[1], theta[2] on one side" in " ".join(summary.notes)


def test_what_no_decision_depends_on_gets_no_interval():
    problem, U = ForwardProblem(Simplex(), Additive()), np.random.default_rng(0).normal(size=(100, 3))
    Y = problem.solve([0, 0.3, -0.2], U)
    assert InverseOptimizer(problem).fit(U, Y).summary().table["lower"].isna().all()
    pinned = InverseOptimizer(problem, bounds=([0, None, None], [0, None, None])).fit(U, Y).summary().table
    assert pinned["lower"].isna().tolist() == [True, False, False]


def choices(n=600):
    """Three options, whose last two have a constant and weights for an income in dollars and for a rare category."""
    rng = np.random.default_rng(0)
    context = np.column_stack([np.ones(n), rng.normal(50_000, 15_000, n), rng.random(n) < 0.1])
    F = np.einsum("ja,nk->njak", np.eye(3)[:, 1:], context).reshape(n, 3, 6)
    chosen = (F @ [-1, 2e-5, 0.5, 1.5, -3e-5, -0.5] + rng.gumbel(size=(n, 3))).argmax(axis=1)
    return ForwardProblem(Simplex(), Features(), "max"), F, context, chosen


def test_noisy_choices_give_the_logit_of_statsmodels():
    problem, F, context, chosen = choices()
    model = InverseOptimizer(problem).fit(F, np.eye(3)[chosen])
    reference = MNLogit(chosen, context).fit(disp=False, cov_type="HC0")
    assert (model.logit_, model.scale_) == (True, "logit")
    np.testing.assert_allclose(model.theta_, reference.params.T.ravel(), rtol=1e-3)
    np.testing.assert_allclose(model.summary().table["std_error"], reference.bse.T.ravel(), rtol=0.01)
    np.testing.assert_allclose(model.predict_mean(F), reference.predict(), atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(reference.llf)
    assert "noise='none'" not in " ".join(model.summary().notes)


def test_a_category_that_never_chose_an_option_is_named_and_gets_no_interval():
    problem, F, context, chosen = choices()
    chosen[(context[:, 2] == 1) & (chosen == 2)] = 0
    summary = InverseOptimizer(problem).fit(F, np.eye(3)[chosen]).summary(names=list("abcdef"))
    assert summary.table["lower"].isna().tolist() == [False] * 5 + [True]
    assert "No finite estimate for f:" in " ".join(summary.notes)


def test_swissmetro_gives_the_published_logit(data_dir):
    data = swissmetro.load()
    model = InverseOptimizer(data.problem).fit(data.rows.contexts, data.rows.decisions, **data.rows.per_row)
    np.testing.assert_allclose(model.theta_, [-0.7012, -0.1546, -1.2779, -1.0838], atol=1e-4)
