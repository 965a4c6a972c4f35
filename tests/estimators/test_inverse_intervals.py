"""The default fit's intervals are for the true θ, and on discrete choices it is the logit."""

import numpy as np
import pytest
from statsmodels.discrete.discrete_model import MNLogit

from fyinv import ForwardProblem, InverseOptimizer
from fyinv.costs import Additive, Features
from fyinv.datasets import swissmetro
from fyinv.regions import Box, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("noisy", ["costs", "decisions"])
@pytest.mark.parametrize(("region", "widths"), [(Box([0, 10, -5], [1, 14, 100]), [1, 4, 105]), (Simplex(5, False), 5)])
def test_intervals_hold_the_true_theta_on_regions_that_are_off_centre(region, widths, noisy):
    problem, theta, hits = ForwardProblem(region, Additive()), np.array([0.3, -0.2, 0.1]), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        U, noise = rng.uniform(-1, 1, (200, 3)), 0.25 * rng.normal(size=(200, 3))
        Y = problem.solve(theta, U + noise) if noisy == "costs" else problem.solve(theta, U) + noise * widths
        table = InverseOptimizer(problem).fit(U, Y).summary(alpha=0.2).table
        hits += list((table["lower"] <= theta) & (theta <= table["upper"]))
    # Three standard errors around 80%, which intervals that are too wide would miss as well.
    assert 0.67 < np.mean(hits) < 0.93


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
