import itertools

import numpy as np
import pytest
from helpers import example

from fyinv import ForwardProblem
from fyinv.baselines import Distance
from fyinv.costs import Additive, Matrix
from fyinv.errors import UnboundedError, UnsupportedError
from fyinv.regions import Box, Oracle, Simplex


def test_the_best_point_of_the_grid_is_found():
    problem, _, U, Y = example("d", "decision", 40, theta=np.array([0.3, -0.4]))
    thetas = np.array(list(itertools.product(np.linspace(-1, 1, 5), np.linspace(-2, 1, 5))))
    losses = [((((theta + U) / 2).clip(0, 1) - Y) ** 2).sum(axis=1).mean() for theta in thetas]
    model = Distance(problem, bounds=([-1, -2], 1), points=5).fit(U, Y)
    np.testing.assert_allclose(model.theta_, thetas[np.argmin(losses)])
    assert model.loss_ == pytest.approx(min(losses))


def test_an_oracle_is_enough_and_a_tie_goes_to_the_middle():
    problem = ForwardProblem(Oracle(lambda scores: (scores > 0) * 1.0), Additive(), "max")
    model = Distance(problem).fit([[-0.15], [-0.65]], [[1], [0]])
    assert model.theta_ == pytest.approx([0.4])


def test_a_large_grid_is_refused_with_its_size():
    problem, _, U, Y = example("c", "none", 5)
    with pytest.raises(UnsupportedError, match=r"21\^10 = 16,679,880,978,201 points"):
        Distance(problem).fit(U, Y)
    with pytest.raises(UnsupportedError, match=r"21\^4000 = about 1e5289"):
        Distance(ForwardProblem(Simplex(), Matrix())).fit(np.ones((2, 1000)), np.eye(4)[:2])


def test_equal_bounds_fix_an_entry_and_the_edge_of_the_grid_is_mentioned():
    problem, theta, U, Y = example("d", "none", 20)
    low, high = theta.copy(), theta.copy()
    low[[2, 7]], high[[2, 7]] = 0, [1, 0.2]
    model = Distance(problem, bounds=(low, high), points=11).fit(U, Y)
    np.testing.assert_allclose(model.theta_, np.where(np.arange(10) == 7, 0.2, 0.5))
    assert "edge of the grid" in model.message_


def test_the_grid_needs_finite_bounds():
    problem, _, U, Y = example("c", "none", 5, theta=np.zeros(2))
    with pytest.raises(UnsupportedError, match="finite bounds"):
        Distance(problem, bounds=(0, None)).fit(U, Y)


def test_points_where_the_problem_is_unbounded_are_passed_over():
    problem, U = ForwardProblem(Box(0, np.inf), Additive()), np.zeros((2, 1))
    assert Distance(problem).fit(U, U).theta_[0] >= 0
    with pytest.raises(UnboundedError, match="every θ"):
        Distance(problem, bounds=(-2, -1)).fit(U, U)
