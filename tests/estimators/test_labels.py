"""Labels and per-row keywords are never dropped."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.baselines import VIA
from fyinv.costs import Additive, Matrix
from fyinv.errors import FitWarning, InputError
from fyinv.regions import Box, Oracle, Simplex

BOX = ForwardProblem(Box(0, 1), Additive())
U = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=list("abc"))
Y = pd.DataFrame(BOX.solve([0.5, 0, -0.5], U), columns=list("abc"))
TOTAL = np.random.default_rng(1).uniform(1, 5, 60)


@pytest.mark.parametrize("kind", [InverseOptimizer, FenchelYoung, VIA])
def test_bounds_go_by_their_labels(kind):
    expected = kind(BOX, bounds=([0.7, None, -0.4], None)).fit(U, Y).theta_
    for low in (pd.Series({"c": -0.4, "a": 0.7}), {"c": -0.4, "a": 0.7}, pd.Series({"c": -0.4, "b": np.nan, "a": 0.7})):
        np.testing.assert_array_equal(kind(BOX, bounds=(low, None)).fit(U, Y).theta_, expected)


def test_labels_that_cannot_be_matched_are_not_ignored():
    with pytest.raises(InputError, match="bounds name 'z'"):
        FenchelYoung(BOX, bounds=(pd.Series({"z": 0}), None)).fit(U, Y)
    with pytest.warns(FitWarning, match="go by position"):
        FenchelYoung(BOX, bounds=(pd.Series(-9.0, list("cba")), None)).fit(U.to_numpy(), Y.to_numpy())


@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
def test_a_matrix_takes_bounds_by_feature_or_as_a_table():
    problem, decisions = ForwardProblem(Box(0, 1), Matrix()), Y.set_axis(list("xyz"), axis=1)
    by_feature = FenchelYoung(problem, bounds=(pd.Series({"b": 5.0}), None)).fit(U, decisions).theta_
    assert (by_feature >= 5).tolist() == [[False, True, False]] * 3
    table = pd.DataFrame({"a": {"z": 5.0}})
    assert np.argwhere(FenchelYoung(problem, bounds=(table, None)).fit(U, decisions).theta_ >= 5).tolist() == [[2, 0]]


@pytest.mark.parametrize("labels", [[101, 102, 103], [2, 0, 1], pd.date_range("2024-01-01", periods=3)])
def test_labels_of_any_type_are_matched_but_the_default_ones_go_by_position(labels):
    expected = FenchelYoung(BOX, bounds=([0.7, None, None], None)).fit(U, Y)
    contexts, decisions = U.set_axis(labels, axis=1), Y.set_axis(labels, axis=1).iloc[:, ::-1]
    model = FenchelYoung(BOX, bounds={labels[0]: (0.7, None)}).fit(contexts, decisions)
    np.testing.assert_array_equal(model.theta_, expected.theta_)
    for new in (contexts.iloc[:, ::-1], pd.DataFrame(U.to_numpy())):
        np.testing.assert_array_equal(model.predict(new), expected.predict(U))
    with pytest.warns(FitWarning, match="matched by position"):
        model.predict(U.set_axis([7, 8, 9], axis=1))


def test_columns_of_the_same_names_are_matched():
    model = FenchelYoung(BOX).fit(U, Y[["c", "a", "b"]])
    np.testing.assert_array_equal(model.theta_, FenchelYoung(BOX).fit(U, Y).theta_)
    assert (model.decision_names_.tolist(), model.n_features_in_) == (list("abc"), 3)


def test_a_box_of_series_names_its_entries():
    region = Box(pd.Series({"c": 0, "a": 0, "b": 0}), pd.Series({"a": 1, "b": 20, "c": 300}))
    decisions = Y * [1, 20, 300]
    model = InverseOptimizer(ForwardProblem(region, Additive())).fit(U, decisions)
    np.testing.assert_array_equal(model.predict(U), decisions[model.decision_names_])


@pytest.mark.parametrize("region", [Simplex(), Oracle(lambda scores, total=1: total * (scores == scores.max()))])
@pytest.mark.filterwarnings("ignore:FenchelYoung")
def test_per_row_keywords_reach_the_score_in_scikit_learns_tools(region):
    problem, contexts = ForwardProblem(region, Additive(), "max"), U.to_numpy()
    model, decisions = FenchelYoung(problem), problem.solve([0.5, 0, -0.5], U, total=TOTAL)
    expected = [
        model.fit(contexts[a], decisions[a], total=TOTAL[a]).score(contexts[b], decisions[b], total=TOTAL[b])
        for a, b in KFold(2).split(U)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        for estimator in (model, make_pipeline(FunctionTransformer(), model)):
            assert cross_val_score(estimator, contexts, decisions, cv=2, params={"total": TOTAL}).tolist() == expected
        search = GridSearchCV(model, {"lam": [0.1]}, cv=2).fit(contexts, decisions, total=TOTAL)
        assert search.best_score_ == pytest.approx(np.mean(expected))
        renamed = FenchelYoung(problem).set_fit_request(total="budget").set_score_request(total="budget")
        assert cross_val_score(renamed, contexts, decisions, cv=2, params={"budget": TOTAL}).tolist() == expected


def test_leaving_out_a_keyword_of_the_fit_brings_a_warning():
    problem = ForwardProblem(Simplex(), Additive(), "max")
    model = InverseOptimizer(problem).fit(U, problem.solve([0.5, 0, -0.5], U, total=TOTAL), total=TOTAL)
    with pytest.warns(FitWarning, match="given total for each row"):
        model.predict(U)
