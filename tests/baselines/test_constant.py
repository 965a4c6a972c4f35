"""The baseline that ignores the context."""

import numpy as np
from helpers import grid

from fyinv import ForwardProblem
from fyinv.baselines.constant import Constant
from fyinv.costs import Additive, Features
from fyinv.regions import Box, Paths, Simplex


def test_it_names_the_commonest_decision_by_weight_or_the_commonest_that_is_available():
    model, Y = Constant(ForwardProblem(Simplex(), Additive())), np.eye(3)[[0, 1, 1, 1, 2, 2]]
    U = np.zeros_like(Y)
    assert model.fit(U, Y).predict(U[:2], available=[[1, 1, 1], [1, 0, 1]]).tolist() == [[0, 1, 0], [0, 0, 1]]
    assert model.fit(U, Y, sample_weight=[9, 1, 1, 1, 1, 1]).predict(U[:2]).tolist() == [[1, 0, 0]] * 2
    assert not hasattr(model, "theta_")


def test_with_no_repeats_it_takes_the_feasible_point_nearest_the_mean():
    Y = np.array([[0.2, 3], [0.4, 0]])
    np.testing.assert_allclose(Constant(ForwardProblem(Box(0, 1), Additive())).fit(Y, Y).predict(Y), [[0.3, 1]] * 2)


def test_noisy_routes_give_the_nearest_route():
    rng, problem = np.random.default_rng(0), ForwardProblem(grid(3, 3), Additive())
    route = problem.solve(np.zeros(12), rng.normal(size=(1, 12)))
    Y = route + 0.3 * rng.normal(size=(20, 12))
    np.testing.assert_array_equal(Constant(problem).fit(Y, Y).predict(Y[:1]), route)


def test_other_endpoints_get_their_own_route():
    region = Paths([(0, 1), (1, 2), (2, 1), (0, 2)])
    model = Constant(ForwardProblem(region, Features()))
    model.fit(np.ones((4, 1)), region.encode([[0, 1, 2]] * 2), source=0, target=2)
    assert region.decode(model.predict(np.ones((4, 1)), source=[0, 2], target=[2, 1])) == [[0, 1, 2], [2, 1]]
