import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import example, hull
from sklearn.base import clone

from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Additive
from fyinv.errors import InfeasibleError, InputError, SolverError
from fyinv.regions import Convex, MixedInteger, Oracle, Simplex

ORACLES = {
    "a": lambda scores: 3.0 * np.eye(len(scores))[scores.argmax()] * (scores.max() > 0),
    "b": lambda scores: np.where(scores > 0, 1, -1),
    "c": lambda scores: np.where(scores > 0, 1, -1),
    "e": lambda scores: 3 * scores / (np.linalg.norm(scores) or 1),
}


def spend(scores, total=1.0):
    return total * np.eye(len(scores))[scores.argmax()]


def budget_regions():
    x, model = cp.Variable(3, nonneg=True), pyo.ConcreteModel()
    model.x, model.total = pyo.Var(range(3), bounds=(0, None)), pyo.Param(initialize=1, mutable=True)
    model.spent = pyo.Constraint(rule=lambda m: sum(m.x.values()) == m.total)
    return [Oracle(spend), Convex(x, [cp.sum(x) == cp.Parameter(name="total")]), MixedInteger(model, model.x)]


@pytest.mark.parametrize("noise", ["decision", "objective"])
@pytest.mark.parametrize("name", "abcde")
def test_a_problem_gives_the_same_fit_however_its_region_is_stated(name, noise):
    problem, _, U, Y = example(name, noise, 30, theta=np.array([0.5, -0.3, 0.2, -0.6]), level=0.5)
    expected, x = FenchelYoung(problem).fit(U, Y), cp.Variable(4)
    # Example D has a quadratic term, which an Oracle refuses.
    for region in [Convex(x, hull(problem.region, x))] + [Oracle(ORACLES.get(name, spend))] * (name != "d"):
        stated = ForwardProblem(region, problem.cost, problem.sense, problem.quadratic)
        model = FenchelYoung(stated).fit(U, Y)
        assert model.status_ == expected.status_
        np.testing.assert_allclose(model.theta_, expected.theta_, atol=1e-5 if isinstance(region, Convex) else 2e-3)


@pytest.mark.parametrize("region", budget_regions(), ids=lambda region: region.name)
def test_per_row_sets_and_weights_fit_alike_and_models_survive_copying(region):
    rng, own = np.random.default_rng(0), ForwardProblem(Simplex(), Additive())
    U, total, weights = rng.normal(size=(20, 3)), rng.uniform(1, 2, 20), rng.integers(0, 3, 20)
    Y = own.solve([0.5, 0, -0.5], U + rng.normal(size=U.shape), total=total)
    expected = FenchelYoung(own).fit(U.repeat(weights, 0), Y.repeat(weights, 0), total=total.repeat(weights))
    model = FenchelYoung(ForwardProblem(region, Additive())).fit(U, Y, sample_weight=weights, total=total)
    np.testing.assert_allclose(model.theta_, expected.theta_, atol=1e-4)
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(other.predict(U, total=total), expected.predict(U, total=total), atol=1e-9)
    np.testing.assert_array_equal(clone(model).fit(U, Y, sample_weight=weights, total=total).theta_, model.theta_)


@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
@pytest.mark.parametrize("settings", [{"lam": "cv", "cv": 2}, {"solver": "sgd", "max_iter": 20, "batch_size": 5}])
def test_folds_and_mini_batches_keep_each_row_with_its_own_set(settings):
    rng, own = np.random.default_rng(0), ForwardProblem(Simplex(), Additive())
    U, total = rng.normal(size=(16, 3)), rng.uniform(1, 5, 16)
    Y = own.solve([0.5, 0, -0.5], U + rng.normal(size=U.shape), total=total)
    expected = FenchelYoung(own, **settings).fit(U, Y, total=total).theta_
    for region in budget_regions():
        model = FenchelYoung(ForwardProblem(region, Additive()), **settings).fit(U, Y, total=total)
        np.testing.assert_allclose(model.theta_, expected, atol=1e-3)


def test_keywords_reach_the_function_as_they_were_given():
    seen = []

    def maximize(scores, **row):
        seen.append(row | {"limits": row["limits"].tolist()})
        row["limits"][:], scores[:] = 0, 0
        return np.ones((2, 2))

    limits, U = np.arange(4.0).reshape(2, 2), np.ones((2, 2, 2))
    row = {"stops": [(1, 2), (3,)], "mode": "van", "day": pd.Series([4, 5], index=[9, 0]), "limits": limits}
    found = ForwardProblem(Oracle(maximize), Additive()).solve(np.zeros((2, 2)), U, **row)
    assert found.shape == (2, 2, 2)
    assert seen[1] == {"stops": (3,), "mode": "van", "day": 5, "limits": [2, 3]}
    assert limits.tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: np.ones(2), r"shape \(2,\), but a decision has shape \(3,\)"),
        (lambda: [0, np.nan, 1], "NaN or an infinite"),
        (lambda: None, "None, not an array"),
        (lambda: ([1, 0, 0], 2.5), "not an array"),
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero"),
    ],
)
def test_a_bad_answer_is_reported_with_its_row(answer, message):
    problem = ForwardProblem(Oracle(lambda scores, bad: answer() if bad else spend(scores)), Additive())
    with pytest.raises(SolverError, match=f"row 2: the oracle .*{message}"):
        FenchelYoung(problem).fit(np.eye(3), np.eye(3), bad=[False, False, True])


def test_a_function_may_declare_its_row_infeasible():
    def maximize(scores):
        raise InfeasibleError("no van is large enough")

    with pytest.raises(InfeasibleError, match=r"row 0: .*no van is large enough"):
        ForwardProblem(Oracle(maximize), Additive()).solve(np.zeros(3), np.eye(3))


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="maximize must be a function"):
        Oracle("spend")
    with pytest.raises(InputError, match="total must have one entry for each of the 3 rows, got 2"):
        ForwardProblem(Oracle(spend), Additive()).solve(np.zeros(3), np.eye(3), total=[1, 2])
