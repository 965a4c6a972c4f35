"""Boosted trees find costs that are not linear, in any units, and leave a linear truth alone."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import dense, grid, grid_edges
from sklearn.base import clone
from sklearn.tree import DecisionTreeRegressor

import fyinv
from fyinv import BoostedFenchelYoung, ForwardProblem, InverseOptimizer, plots
from fyinv.costs import Additive, Features, Matrix
from fyinv.errors import FitWarning, InputError, UnsupportedError
from fyinv.estimators._boosting.trees import DEPTH, Splitter, leaves
from fyinv.regions import Ball, Box, Convex, Oracle, Paths, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning")


def given(problem, costs, **row):
    plain = ForwardProblem(problem.region, Additive(), problem.sense, problem.quadratic)
    return dense(plain.solve(np.zeros(costs.shape[1]), costs, **row))


def rooms(n, seed=0, noise=1.0):
    """People pick a room near 21 degrees. The rent is in cents, and the third feature means nothing."""
    rng = np.random.default_rng(seed)
    U = rng.uniform([10, 30_000, 0], [32, 50_000, 1], (n, 3, 3))
    utility = -np.abs(U[..., 0] - 21) - U[..., 1] / 10_000
    return U, np.eye(3)[(utility + noise * rng.gumbel(size=(n, 3))).argmax(axis=1)]


@pytest.fixture(scope="module")
def fitted():
    return BoostedFenchelYoung(ForwardProblem(Simplex(), Features(), "max")).fit(*rooms(1500))


def test_a_peak_is_found_and_the_features_are_ranked(fitted):
    U, best = rooms(1000, 1, noise=0)
    assert fitted.logit_ and np.mean(fitted.predict(U).argmax(axis=1) == best.argmax(axis=1)) > 0.85
    shares = fitted.feature_importances_
    assert shares[0] > shares[1] > 3 * shares[2] and shares.sum() == pytest.approx(1)
    assert "degrees" in fitted.summary(names=["degrees", "rent", "other"]).notes[1]
    degrees, utility = plots.cost_curve(fitted, U, 0).axes[0].lines[0].get_data()
    assert abs(degrees[utility.argmax()] - 21) < 1.5
    assert len(plots.importances(fitted).axes[0].patches) == 3


def test_the_probabilities_are_the_logit_of_the_costs(fitted):
    U, Y = rooms(3000, 2)
    odds = np.exp(fitted.predict_costs(U))
    np.testing.assert_allclose(shares := fitted.predict_mean(U), odds / odds.sum(axis=1, keepdims=True), atol=1e-12)
    assert shares.max(axis=1).mean() == pytest.approx(np.mean(shares.argmax(axis=1) == Y.argmax(axis=1)), abs=0.04)


def test_a_linear_truth_gets_the_linear_fit_and_its_intervals():
    rng, problem = np.random.default_rng(0), ForwardProblem(Simplex(), Features())
    U = rng.normal(size=(1500, 4, 3))
    Y = given(problem, U @ [1, -2, 0.5] - rng.gumbel(size=(1500, 4)))
    model, linear = BoostedFenchelYoung(problem).fit(U, Y), InverseOptimizer(problem).fit(U, Y)
    assert model.n_trees_ == 0 and len(model.held_out_loss_) > 1
    pd.testing.assert_frame_equal(model.summary().table, linear.summary().table)


def polytope():
    x = cp.Variable(4)
    return Convex(x, [x >= 10, x <= 20, cp.sum(x) <= 62])


CORNERS = np.vstack([np.eye(4), 1 - np.eye(4)]) * 50


@pytest.mark.parametrize(
    ("region", "quadratic"),
    [
        (Box([1000, 0, 0, -3], [1004, 1e-3, 5e4, 3]), 0),
        (Box(0, np.inf), 0.01),
        (Ball(40), 0),
        (polytope(), 0),
        (Oracle(lambda scores: CORNERS[(CORNERS @ scores).argmax()]), 0),
    ],
    ids=["box", "quadratic", "ball", "polytope", "oracle"],
)
def test_thresholds_in_a_context_are_found_on_each_kind_of_region(region, quadratic):
    rng, problem = np.random.default_rng(0), ForwardProblem(region, Matrix(), "max", quadratic)
    # A time stamp that single precision could not tell apart, and a price.
    U = np.column_stack([np.ones(700), 1.7e9 + rng.uniform(0, 24, 700), rng.uniform(0, 0.3, 700)])
    midday, dear = np.abs(U[:, 1:2] - 1.7e9 - 12) < 5, U[:, 2:] > 0.2
    Y = given(problem, [0.5, -1, 0.7, -0.6] + midday * [-2, 3, 0.2, 0] + (midday & dear) * [0, -3, -2, 2.5])
    Y[5, 2] = 1e4 * (1 + Y[:, 2].max())
    model = BoostedFenchelYoung(problem).fit(U[:400], Y[:400])
    errors = (model.predict(U[400:]) - Y[400:]) / np.maximum(Y[400:].std(axis=0), 1e-9)
    assert np.mean(errors**2) < 0.1


def test_the_fit_does_not_depend_on_units():
    U, Y = rooms(600)
    units, problem = np.array([1e-4, 1e3, 7.0]), ForwardProblem(Simplex(), Features(), "max")
    models = [BoostedFenchelYoung(problem).fit(U * scale, Y) for scale in (1, units)]
    assert models[0].n_trees_ > 0
    np.testing.assert_allclose(models[0].predict_mean(U), models[1].predict_mean(U * units), atol=1e-3)


@pytest.mark.parametrize("side", [5, 17])
def test_costs_on_a_graph_with_cycles_stay_positive(side):
    rng, edges = np.random.default_rng(0), grid_edges(side, side, both_ways=True)
    problem = ForwardProblem(Paths(edges), Features())
    U = np.column_stack([np.ones(len(edges)), rng.uniform(-8, 8, len(edges))])
    starts = rng.integers(0, side, (500, 2))
    ends = (starts + rng.integers(-4, 5, (500, 2))).clip(0, side - 1)
    row = {"source": list(map(tuple, starts.tolist())), "target": list(map(tuple, ends.tolist()))}
    Y = problem.solve([1.0], 1 + 3 * (np.abs(U[:, 1:]) > 4) + 1e-3 * rng.random((len(U), 1)), **row)
    costs = 1 + 3 * (np.abs(U[:, 1]) > 4)
    model = BoostedFenchelYoung(problem).fit(U, Y, **row)
    assert model.predict_costs(U).min() > 0
    assert (model.predict(U, **row) @ costs).sum() < 1.02 * (Y @ costs).sum()


def test_held_out_rows_are_whole_groups_so_that_memorising_them_gains_nothing():
    rng, problem = np.random.default_rng(0), ForwardProblem(Simplex(), Matrix())
    people = np.arange(80).repeat(8)
    U, Y = np.column_stack([np.ones(80), rng.normal(size=(80, 2))])[people], np.eye(3)[rng.integers(0, 3, 80)][people]
    assert BoostedFenchelYoung(problem).fit(U, Y).n_trees_ > 0
    with pytest.warns(FitWarning, match="explain next to nothing"):
        assert BoostedFenchelYoung(problem).fit(U, Y, groups=people).n_trees_ == 0


def test_rows_without_weight_and_unavailable_options_do_not_count():
    U, Y = rooms(900)
    available, weights = (np.random.default_rng(0).random(Y.shape) < 0.8) | (Y == 1), np.arange(900) % 3 * 50.0
    U[~available], Y[weights == 0] = 0, np.eye(3)[available.argmax(axis=1)][weights == 0]
    model = BoostedFenchelYoung(ForwardProblem(Simplex(), Features(), "max")).fit(U, Y, weights, available=available)
    U, best = rooms(500, 1, noise=0)
    assert -model.score(U, best, available=best > -1) / 2 < 0.25


def test_the_leaves_are_those_of_scikit_learns_tree():
    rng = np.random.default_rng(0)
    samples, targets = rng.integers(0, 9, (300, 3)) * 1.0, rng.normal(size=(300, 2))

    class Everything:
        random, integers = staticmethod(np.zeros), staticmethod(lambda _: 0)

    found = leaves(*Splitter(1e12 + samples, Everything())(targets, np.ones(300)), 1e12 + samples)
    expected = DecisionTreeRegressor(max_depth=DEPTH, min_samples_leaf=5).fit(samples, targets).apply(samples)
    np.testing.assert_array_equal(found[:, None] == found, expected[:, None] == expected)


def test_saving_pickling_and_cloning(fitted, tmp_path):
    U, Y = rooms(50, 3)
    fitted.save(tmp_path / "model.json")
    for other in (fyinv.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(other.predict_mean(U), fitted.predict_mean(U))
    few = clone(fitted).fit(U[:30], Y[:30])
    assert "No trees were tried" in few.summary().notes[0]
    few.save(tmp_path / "few.json")
    np.testing.assert_array_equal(fyinv.load(tmp_path / "few.json").predict(U), few.predict(U))


@pytest.mark.parametrize(
    ("name", "value"), [("split_features_", 3), ("split_features_", -1), ("leaf_values_", None), ("split_limits_", "x")]
)
def test_damaged_trees_are_refused(fitted, tmp_path, name, value):
    fitted.save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    document["fitted"][name]["$array"][2][0] = value
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        fyinv.load(path)


def test_a_time_limit_gives_a_usable_model_and_says_so():
    U, Y = rooms(300)
    with pytest.warns(FitWarning, match="time limit"):
        model = BoostedFenchelYoung(ForwardProblem(Simplex(), Features(), "max"), time_limit=1e-9).fit(U, Y)
    assert model.status_ == "time_limit" and model.predict(U).shape == Y.shape


def test_other_costs_are_refused_by_name():
    with pytest.raises(UnsupportedError, match=r"Matrix or Features, not Additive\(\)"):
        BoostedFenchelYoung(ForwardProblem(grid(2, 2), Additive())).fit(np.ones((1, 4)), np.full((1, 4), 0.5))
