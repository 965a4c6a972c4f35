"""The second stage: it finds the noise, beats the convex fit, and otherwise keeps it."""

import numpy as np
import pytest
from helpers import COSTS, EXAMPLES, REGIONS, decision_error, draw_inputs, example, grid

from fyinv import FenchelYoung, ForwardProblem, RefinedFenchelYoung
from fyinv._core.batch import Batch
from fyinv.costs import Additive, Features
from fyinv.errors import UnsupportedError
from fyinv.estimators._optimizers.fitter import Fitter
from fyinv.estimators._refinement import LeastSquares
from fyinv.regions import Box

UNEQUAL = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.75])


@pytest.mark.parametrize(
    ("name", "noise", "share"),
    [
        ("a", "decision", 0.5),
        ("a", "objective", 0.8),
        ("c", "decision", 0.3),
        ("c", "objective", 0.5),
        ("c", "none", 0.5),
        ("d", "objective", 0.5),
        ("e", "objective", 0.1),
    ],
)
def test_it_finds_the_noise_and_beats_the_convex_fit(name, noise, share):
    problem, theta, U, Y = example(name, noise, 1000, theta=UNEQUAL, level=0.8)
    model = RefinedFenchelYoung(problem).fit(U, Y)
    refined, convex = (
        decision_error(problem, t, theta, EXAMPLES[name][1]) for t in (model.theta_, model.convex_theta_)
    )
    assert refined < share * convex
    assert model.noise_ == pytest.approx(0.8 * (noise == "objective"), rel=0.15)


def test_it_keeps_a_convex_fit_that_it_cannot_improve():
    problem, theta, U, Y = example("b", "decision", 300)
    model = RefinedFenchelYoung(problem).fit(U, Y)
    assert not model.refined_
    np.testing.assert_array_equal(model.theta_, FenchelYoung(problem).fit(U, Y).theta_)
    assert decision_error(problem, model.theta_, theta) == 0


@pytest.mark.parametrize("cost", COSTS, ids=repr)
@pytest.mark.parametrize("region", REGIONS[1::2] + REGIONS[-1:], ids=repr)
def test_its_gradients_match_finite_differences(region, cost):
    rng = np.random.default_rng(0)
    theta, U = draw_inputs(cost, 9, 7, rng)
    batch = Batch(ForwardProblem(region, cost), U, rng.normal(size=(9, 7)), rng.uniform(size=9), {})
    stage, theta, step = (
        LeastSquares(Fitter(batch, None), theta, 1.0, 0),
        theta.ravel(),
        1e-6 * rng.normal(size=theta.size),
    )
    _, gradient, slope = stage._evaluate(theta, 0.7, 0.5)
    above, below = (
        np.average(stage.errors(theta + s * step, 0.7, 0.5 + s * 1e-6), weights=batch.weights) for s in (1, -1)
    )
    assert (above - below) / 4 == pytest.approx(gradient @ step + slope * 1e-6, rel=1e-4, abs=1e-13)


def test_it_recovers_the_noise_on_routes():
    rng, problem = np.random.default_rng(0), ForwardProblem(grid(3, 3), Additive())
    theta, U = rng.normal(size=12), rng.normal(size=(600, 12))
    model = RefinedFenchelYoung(problem).fit(U, problem.solve(theta, U + rng.normal(size=U.shape)))
    assert model.noise_ == pytest.approx(1, rel=0.15)
    assert decision_error(problem, model.theta_, theta) < 0.75 * decision_error(problem, model.convex_theta_, theta)


def test_it_respects_bounds_and_per_row_sets():
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(0, 1), Additive())
    U, upper = rng.uniform(-1, 1, (400, 2)), rng.uniform(1, 3, 400)
    Y = problem.solve([0.2, 0.6], U, upper=upper) + 0.5 * rng.normal(size=U.shape)
    model = RefinedFenchelYoung(problem, bounds=(None, 0.59)).fit(U, Y, upper=upper)
    np.testing.assert_allclose(model.theta_, [0.2, 0.59], atol=0.03)
    assert model.theta_.max() <= 0.59
    assert model.noise_ == 0


def test_it_refuses_a_graph_with_cycles_by_name():
    problem = ForwardProblem(grid(3, 3, both_ways=True), Features())
    with pytest.raises(UnsupportedError, match=r"RefinedFenchelYoung.*cycles"):
        RefinedFenchelYoung(problem).fit(np.ones((24, 1)), problem.solve([1], np.ones((24, 1))))
