"""The bridge from Pyomo to the solvers, on models whose answers are known."""

import numpy as np
import pytest

from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.program import Program
from fyinv.baselines._pyomo.solvers import solve
from fyinv.errors import UnsupportedError


def minimize(objective, *constraints):
    program = Program()
    variables = [*program.variables(2), program.variable(0, 5)]
    program.objective = objective(*variables)
    for constraint in constraints:
        program.require(constraint(*variables))
    return solve(program, variables, "auto", Clock(None))


@pytest.mark.parametrize(
    ("objective", "constraint", "point", "value", "solver"),
    [
        (lambda x, y, t: x - t + 1, lambda x, y, t: x + 1 >= 2, [1, 5], -3, "highs"),
        (lambda x, y, t: x * x + x * y + y * y + t + 1, lambda x, y, t: x + y == 2, [1, 0], 4, "clarabel"),
        (lambda x, y, t: -3 * x - 4 * y, lambda x, y, t: 4 * t * t >= x * x + y * y, [6, 5], -50, "clarabel"),
        (lambda x, y, t: t - x, lambda x, y, t: 2 * x * x + 1 <= t, [0.25, 1.125], 0.875, "clarabel"),
    ],
    ids=["linear", "quadratic", "cone", "parabola"],
)
def test_each_kind_of_model_is_solved(objective, constraint, point, value, solver):
    solution = minimize(objective, constraint)
    np.testing.assert_allclose(solution.values[[0, 2]], point, atol=1e-3)
    assert (solution.objective, solution.solver) == (pytest.approx(value, abs=1e-6), solver)


@pytest.mark.parametrize(
    "constraint",
    [lambda x, y, t: x * y <= 1, lambda x, y, t: x * x <= y * y, lambda x, y, t: x * x == t, lambda x, y, t: x**3 <= 1],
)
def test_a_constraint_that_is_no_cone_is_refused(constraint):
    with pytest.raises(UnsupportedError, match="not linear"):
        minimize(lambda x, y, t: t, constraint)
