"""A CVXPY model is solved as CVXPY solves it, differentiated as finite differences say, and refused by name."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import cvxpy_models as models
import numpy as np
import pandas as pd
import pytest

from fyinv import ForwardProblem
from fyinv.errors import InfeasibleError, InputError, UnboundedError, UnsupportedError

CASES = [getattr(models, name) for name in models.NAMES]
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def slopes_and_differences(problem, theta, context):
    rows = problem.bind(context, None, None, {})
    units = rows.units(theta)
    programs = rows.programs(theta, units)
    slopes = programs.observed(programs.derivative(programs.solve()))
    steps = 1e-5 * (rows.cost.source == np.arange(len(rows.cost.own))[:, None]) * np.abs(theta)
    sides = [
        np.stack([(rows.decide(theta + side * step) - rows.decide(theta)) / (side * step.max()) for step in steps], -1)
        for side in (1, -1)
    ]
    return slopes, sides


@pytest.mark.parametrize("build", CASES)
def test_solves_equal_cvxpys_and_derivatives_equal_finite_differences(build):
    case = build(n=6)
    expected = case.by_cvxpy(range(6))  # A model that was solved before holds caches that a copy must not.
    np.testing.assert_allclose(case.decisions(), expected, atol=2e-5 * np.abs(expected).max())
    slopes, sides = slopes_and_differences(case.problem(), case.theta, case.context)
    sizes = np.abs(slopes).max(axis=(0, 1))
    assert sizes.all()
    np.testing.assert_allclose(slopes / sizes, np.mean(sides, axis=0) / sizes, atol=1e-4)


def test_derivatives_hold_where_constraints_are_redundant_or_only_just_active():
    x, price = cp.Variable(2), cp.Parameter(2, name="price")
    weight, top = cp.Parameter(name="weight", nonneg=True), cp.Parameter(name="top")
    limits = [x <= top, 2 * x <= 2 * top, cp.sum(x) <= 2 * top, cp.norm(x) <= 10 * top]
    model = cp.Problem(cp.Maximize(price @ x - weight * cp.sum_squares(x)), limits)
    problem = ForwardProblem.from_cvxpy(model, x, [weight, top])
    prices = {"price": np.array([[9.0, 9], [9, 1], [9, 5], [2, 1]])}
    slopes, sides = slopes_and_differences(problem, np.ones(2), prices)
    np.testing.assert_allclose(slopes[:3], np.mean(sides, axis=0)[:3], atol=1e-4)
    # The last row is on a kink, where either side's derivative is right.
    assert any(np.allclose(slopes[3, :, 0], side[3, :, 0], atol=1e-4) for side in sides)
    assert any(np.allclose(slopes[3, :, 1], side[3, :, 1], atol=1e-4) for side in sides)


FORMS = {
    "features": lambda x, a, b, F, S: (F @ b) @ x + a * cp.sum_squares(x),
    "nested weights": lambda x, a, b, F, S: a * (b @ cp.square(x)) - F[0] @ x,
    "two vectors": lambda x, a, b, F, S: b @ cp.multiply(b, cp.square(x)) - a * (F[0] @ x),
    "divisor": lambda x, a, b, F, S: cp.sum_squares(x - b) / a + F[0] @ x,
    "quad over lin": lambda x, a, b, F, S: cp.quad_over_lin(x - F[1], a) + b @ x,
    "nested form": lambda x, a, b, F, S: cp.maximum(a * cp.quad_form(x, S), 0.1) + 0.1 * cp.sum_squares(x) - b @ x,
    "hinge": lambda x, a, b, F, S: a * cp.sum(cp.maximum(x, F[0])) + cp.sum_squares(x - b),
    "huber": lambda x, a, b, F, S: a * cp.sum(cp.huber(F @ x - b)) + cp.sum_squares(x),
    "entropy": lambda x, a, b, F, S: b @ x - a * cp.sum(cp.entr(x)) + F[0] @ x,
    "norm at its apex": lambda x, a, b, F, S: 9 * a * cp.norm(x - b) + cp.sum_squares(x - F[0]),
    "power cone": lambda x, a, b, F, S: b @ x - a * cp.sum(cp.power(x, 0.3, approx=False)) + cp.sum_squares(x - F[0]),
}


@pytest.mark.parametrize("form", FORMS)
def test_parameters_may_stand_where_cvxpys_rules_forbid_them(form):
    x, F, S = cp.Variable(3), cp.Parameter((3, 3), name="F"), cp.Parameter((3, 3), name="S", PSD=True)
    a, b = cp.Parameter(name="a", nonneg=True), cp.Parameter(3, name="b", nonneg=True)
    model = cp.Problem(cp.Minimize(FORMS[form](x, a, b, F, S)), [cp.sum(x) <= 5])
    features = np.random.default_rng(0).normal(size=(3, 3, 3))
    context = {"F": features, "S": features @ features.swapaxes(1, 2)}
    context = {leaf.name(): context[leaf.name()] for leaf in model.parameters() if leaf.name() in context}
    case = models.Case(model, x, {"a": 1.5, "b": np.array([0.5, 1, 2])}, context, 0.0)
    np.testing.assert_allclose(case.decisions(), case.by_cvxpy(range(3)), atol=1e-4)
    slopes, sides = slopes_and_differences(case.problem(), case.theta, context)
    np.testing.assert_allclose(slopes, np.mean(sides, axis=0), atol=2e-3)


#: For decisions of size s: a value, its weight, and the best decision in units of s at the prices p.
CURVES = {
    "root": (cp.sqrt, lambda s: 2 * s**0.5, lambda p: p**-2),
    "logarithm": (cp.log, lambda s: s, lambda p: 1 / p),
    "inverse": (lambda x: -cp.inv_pos(x), lambda s: s**2, lambda p: p**-0.5),
    "power cone": (lambda x: cp.power(x, 0.3, approx=False), lambda s: s**0.7 / 0.3, lambda p: p ** (-1 / 0.7)),
}


@pytest.mark.parametrize("size", [1e-6, 1e9])
@pytest.mark.parametrize("curve", CURVES)
def test_curved_terms_are_solved_and_differentiated_in_any_units(curve, size):
    value, weight, best = CURVES[curve]
    x, price, a = cp.Variable(3), cp.Parameter(3, name="price"), cp.Parameter(name="a", nonneg=True)
    model = cp.Problem(cp.Maximize(a * cp.sum(value(x)) - price @ x), [cp.sum(x) <= 1e3 * size])
    problem, prices = ForwardProblem.from_cvxpy(model, x, a), np.random.default_rng(0).uniform(1, 3, (4, 3))
    np.testing.assert_allclose(problem.solve([weight(size)], {"price": prices}), size * best(prices), rtol=1e-6)
    slopes = slopes_and_differences(problem, np.array([weight(size)]), {"price": prices})[0][..., 0]
    np.testing.assert_allclose(slopes * weight(size), size * (best(prices / (1 + 1e-7)) - best(prices)) / 1e-7, 1e-3)


@pytest.mark.parametrize("size", [1e-6, 1e3, 1e9])
def test_a_square_in_a_constraint_is_solved_in_any_units(size):
    x, price, top = cp.Variable(2), cp.Parameter(2, name="price"), cp.Parameter(name="top")
    problem = ForwardProblem.from_cvxpy(cp.Problem(cp.Maximize(price @ x), [cp.sum_squares(x) <= top]), x, top)
    np.testing.assert_allclose(problem.solve([size**2], {"price": [[3, 4]]}), [[0.6 * size, 0.8 * size]], rtol=1e-8)


def test_the_users_objects_are_left_alone_and_pickles_and_threads_agree():
    case = models.storage(n=4)
    problem = case.problem(capacity=7.0)
    expected = problem.solve(case.truth, case.context)
    assert [leaf.value for leaf in case.model.variables()] == [None, None]
    assert {name: leaf.value for name, leaf in case.leaves.items() if leaf.value is not None} == {"capacity": 7.0}
    with ThreadPoolExecutor(3) as pool:
        copies = [problem, problem, pickle.loads(pickle.dumps(problem))]
        for found in pool.map(lambda one: one.solve(case.theta, case.context), copies):
            np.testing.assert_array_equal(found, expected)


def small(**attributes):
    x, price = cp.Variable(2), cp.Parameter(2, name="price")
    weight, top = cp.Parameter(name="weight", **attributes), cp.Parameter(name="top", value=1.0)
    return cp.Problem(cp.Maximize(price @ x - weight * cp.sum_squares(x)), [x <= top, x >= 0]), x, weight


def test_the_context_may_be_a_mapping_a_frame_or_keywords_and_what_is_left_out_keeps_its_value():
    model, x, weight = small(nonneg=True)
    problem, prices = ForwardProblem.from_cvxpy(model, x, weight), np.array([[1.0, 4], [6, -1]])
    frames = pd.DataFrame(prices, columns=["price[0]", "price[1]"]), pd.DataFrame({"price": list(prices)})
    for context in ({"price": prices}, *frames):
        np.testing.assert_allclose(problem.solve([1], context), (prices / 2).clip(0, 1), atol=1e-9)
    np.testing.assert_allclose(problem.solve([1], None, price=prices, top=[np.inf, 2]), [[0.5, 2], [2, 0]], atol=1e-9)
    np.testing.assert_allclose(problem.solve([1], {"price": [1, 4], "top": [1, 2, 3]})[:, 1], [1, 2, 2], atol=1e-4)
    for context, error, cause in [
        ({}, InputError, "'price' has no value"),
        ({"prices": prices}, InputError, "no parameter 'prices'"),
        (frames[0].assign(tpo=1), InputError, "column 'tpo'"),
        (prices, InputError, "mapping or a data frame"),
        ({"price": prices[:, :1]}, InputError, r"price must have shape \(2, 2\)"),
        ({"price": prices * [[1], [np.nan]]}, InputError, "price holds NaN in row 1"),
        ({"price": prices * [[1], [np.inf]]}, InputError, "row 1: .* infinite"),
        ({"price": prices, "top": [1, -1]}, InfeasibleError, "row 1"),
    ]:
        with pytest.raises(error, match=cause):
            problem.solve([1], context)
    with pytest.raises(UnboundedError, match="row 0"):
        problem.solve([0], {"price": prices, "top": [np.inf, 1]})
    with pytest.raises(InputError, match="weight is outside"):
        problem.solve([-1], {"price": prices})


def test_a_form_that_cannot_be_learned_is_refused_with_what_to_write():
    model, x, weight = small(nonneg=True)
    whole, matrix, nameless = cp.Variable(integer=True), cp.Variable((2, 2), PSD=True), cp.Parameter()
    for arguments, error, cause in [
        (small(), InputError, "weight weighs a curved term, declare it nonneg"),
        ((cp.Problem(cp.Minimize(cp.power(x[0], weight))), x, weight), UnsupportedError, "weight is an exponent"),
        ((model, cp.square(x), weight), InputError, "observe must be"),
        ((model, whole, weight), InputError, "which the problem does not"),
        ((model, x, []), InputError, "at least one"),
        ((model, x, "weight"), InputError, "cp.Parameter objects"),
        ((model, x, [weight, weight]), InputError, "two parameters"),
        ((cp.Problem(cp.Minimize(nameless * x[0])), x, nameless), InputError, "needs a name"),
        ((cp.Problem(cp.Minimize(weight * whole**2)), whole, weight), UnsupportedError, "linear objective"),
        ((cp.Problem(cp.Maximize(whole), [whole <= weight]), whole, weight), UnsupportedError, "limits as values"),
        ((cp.Problem(cp.Minimize(weight * cp.trace(matrix))), matrix, weight), UnsupportedError, "semidefinite"),
    ]:
        with pytest.raises(error, match=cause):
            ForwardProblem.from_cvxpy(*arguments)
