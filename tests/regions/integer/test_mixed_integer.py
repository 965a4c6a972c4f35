import io
import itertools
import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fyinv import FenchelYoung, ForwardProblem
from fyinv.baselines import Constant
from fyinv.costs import Additive
from fyinv.errors import InfeasibleError, InputError, UnboundedError, UnsupportedError
from fyinv.regions import MixedInteger, Oracle

WEIGHTS = np.array([3.0, 4, 5, 2, 6])
SUBSETS = np.array(list(itertools.product([0.0, 1.0], repeat=5)))
PERMUTATIONS = np.array([np.eye(3)[list(order)] for order in itertools.permutations(range(3))])


def knapsack():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), domain=pyo.Binary)
    model.weight = pyo.Param(range(5), initialize=lambda _, k: WEIGHTS[k], mutable=True)
    model.capacity = pyo.Param(initialize=9, mutable=True)
    model.fits = pyo.Constraint(rule=lambda m: sum(m.weight[k] * m.x[k] for k in m.x) <= m.capacity)
    model.ignored = pyo.Objective(expr=model.x[0])
    return model


def assignment():
    model = pyo.ConcreteModel()
    model.workers, model.jobs = pyo.Set(initialize=["c", "a", "b"]), pyo.RangeSet(3)
    model.allowed = pyo.Param(model.workers, model.jobs, default=1, mutable=True)
    model.x = pyo.Var(model.workers, model.jobs, domain=pyo.Binary, bounds=lambda m, *k: (0, m.allowed[k]))
    model.busy = pyo.Constraint(model.workers, rule=lambda m, i: sum(m.x[i, :]) == 1)
    model.done = pyo.Constraint(model.jobs, rule=lambda m, j: sum(m.x[:, j]) == 1)
    return model


def problem_of(model):
    return ForwardProblem(MixedInteger(model, model.x), Additive(), "max")


def best_subset(scores, capacity=9, weight=WEIGHTS):
    fitting = SUBSETS[SUBSETS @ weight <= capacity]
    return fitting[(fitting @ scores).argmax()]


def best_permutation(scores):
    return PERMUTATIONS[(PERMUTATIONS * scores).sum(axis=(1, 2)).argmax()]


@given(st.integers(0, 10**6), st.sampled_from([1e-8, 1.0, 1e8]))
def test_a_knapsack_agrees_with_brute_force(seed, size):
    rng = np.random.default_rng(seed)
    scores, weight, capacity = rng.normal(1, 1, (2, 5)), rng.uniform(1, 6, (2, 5)), rng.uniform(0, 15, 2)
    found = problem_of(knapsack()).solve(np.zeros(5), size * scores, weight=weight, capacity=capacity)
    np.testing.assert_array_equal(found, list(map(best_subset, scores, capacity, weight)))


def test_the_regularised_solve_is_the_projection_onto_the_integer_hull_not_the_relaxation():
    scores, vertices = np.random.default_rng(0).uniform(0, 2, (3, 5)), SUBSETS[SUBSETS @ WEIGHTS <= 9]
    for point, found in zip(scores, problem_of(knapsack()).solve(np.zeros(5), scores, lam=1), strict=True):
        mix = cp.Variable(len(vertices), nonneg=True)
        cp.Problem(cp.Minimize(cp.sum_squares(mix @ vertices - point)), [cp.sum(mix) == 1]).solve(cp.CLARABEL)
        np.testing.assert_allclose(found, mix.value @ vertices, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "brute_force", "shape"), [(knapsack, best_subset, (5,)), (assignment, best_permutation, (3, 3))]
)
def test_the_fit_agrees_with_that_of_brute_force(model, brute_force, shape):
    rng = np.random.default_rng(0)
    U, theta = rng.normal(size=(60, *shape)), rng.uniform(0, 2, shape)
    Y = np.array([brute_force(theta + u + 0.3 * rng.normal(size=shape)) for u in U])
    fitted = FenchelYoung(problem_of(model())).fit(U[:40], Y[:40])
    reference = FenchelYoung(ForwardProblem(Oracle(brute_force), Additive(), "max")).fit(U[:40], Y[:40])
    assert fitted.status_ == "ok"
    np.testing.assert_allclose(fitted.theta_, reference.theta_, atol=1e-3)
    np.testing.assert_array_equal(fitted.predict(U[40:]), [brute_force(fitted.theta_ + u) for u in U[40:]])


def test_a_matrix_parameter_follows_the_order_of_its_sets():
    allowed = np.array([PERMUTATIONS[3], PERMUTATIONS[4]])
    found = problem_of(assignment()).solve(np.zeros((3, 3)), np.ones((2, 3, 3)), allowed=allowed)
    np.testing.assert_array_equal(found, allowed)


def test_other_variables_fixed_ones_blocks_and_named_expressions_are_read():
    model = pyo.ConcreteModel()
    model.x, model.open = pyo.Var([0, 1, 2], bounds=(0, 10)), pyo.Var(domain=pyo.Binary)
    model.x[2].fix(0.5)
    model.plant = pyo.Block()
    model.plant.size = pyo.Param(initialize=2, mutable=True)
    model.unused = pyo.Param(mutable=True)
    model.room = pyo.Expression(expr=model.plant.size**2 * model.x[2] * model.open)
    model.plant.limit = pyo.Constraint(expr=model.x[0] <= model.room)
    model.either = pyo.Constraint(expr=(0, model.x[1] + 10 * model.open, 10))
    model.off = pyo.Constraint(expr=model.x[1] <= 1)
    model.off.deactivate()
    scores = np.array([[1, 1, -1], [1, 0.1, 1], [1, 0.1, 1]])
    found = problem_of(model).solve(np.zeros(3), scores, **{"plant.size": [2, 2, 3]})
    np.testing.assert_allclose(found, [[0, 10, 0.5], [2, 0, 0.5], [4.5, 0, 0.5]], atol=1e-9)


def test_the_model_is_left_alone_and_its_rules_need_not_be_picklable():
    def text(model):
        model.pprint(ostream=(stream := io.StringIO()))
        return stream.getvalue()

    model = knapsack()
    before, problem = text(model), problem_of(model)
    problem.solve(np.ones(5), np.zeros((2, 5)), capacity=[3, 20])
    assert text(model) == before
    restored = pickle.loads(pickle.dumps(problem))
    assert restored.solve(WEIGHTS**2, np.zeros((1, 5))).tolist() == [[1, 0, 0, 0, 1]]
    assert restored.solve(WEIGHTS**2, np.zeros((1, 5)), capacity=2).tolist() == [[0, 0, 0, 1, 0]]


def test_tied_rows_do_not_depend_on_their_order():
    problem, rng = problem_of(knapsack()), np.random.default_rng(0)
    scores, capacity = rng.integers(0, 2, (20, 5)), rng.integers(3, 12, 20)
    backward = problem.solve(np.zeros(5), scores[::-1], capacity=capacity[::-1])
    np.testing.assert_array_equal(backward[::-1], problem.solve(np.zeros(5), scores, capacity=capacity))


def test_the_constant_baseline_stays_feasible_in_each_row():
    model = Constant(problem_of(knapsack())).fit(np.zeros((2, 5)), [[1, 0, 0, 0, 1]] * 2)
    assert model.predict(np.zeros((2, 5)), capacity=[9, 3]).tolist() == [[1, 0, 0, 0, 1], [1, 0, 0, 0, 0]]


def test_infeasible_and_unbounded_rows_are_named():
    with pytest.raises(InfeasibleError, match=r"row 2: .*infeasible"):
        FenchelYoung(problem_of(knapsack())).fit(np.ones((3, 5)), np.zeros((3, 5)), capacity=[5, 5, -1])
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers)
    with pytest.raises(UnboundedError, match=r"row 1: .*unbounded"):
        problem_of(model).solve(np.zeros(2), [[-1, -1], [-1, 1]])


def test_bad_models_are_refused_by_name():
    model = knapsack()
    with pytest.raises(InputError, match="belongs to another"):
        MixedInteger(model, (other := knapsack()).x)
    with pytest.raises(InputError, match="x must be a Var"):
        MixedInteger(model, "x")
    with pytest.raises(InputError, match="ConcreteModel"):
        MixedInteger(pyo.AbstractModel(), model.x)
    with pytest.raises(InputError, match="row 1: these parameters make a coefficient infinite"):
        problem_of(model).solve(np.zeros(5), np.ones((2, 5)), weight=[WEIGHTS, WEIGHTS * np.inf])
    model.product = pyo.Constraint(expr=model.x[0] * model.x[1] <= 0)
    with pytest.raises(UnsupportedError, match="linear constraints, but product is not"):
        problem_of(model)
    other.one = pyo.SOSConstraint(var=other.x, sos=1)
    with pytest.raises(UnsupportedError, match="one is a SOSConstraint"):
        problem_of(other)
