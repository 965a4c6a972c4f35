"""Standard errors, and the notes on what the decisions leave open."""

import numpy as np
import pandas as pd
import pytest
from helpers import example, grid
from statsmodels.api import MNLogit

from fyinv import FenchelYoung, ForwardProblem, RefinedFenchelYoung
from fyinv.costs import Features, Matrix
from fyinv.errors import InputError, UnsupportedError
from fyinv.regions import Simplex


def choices(n=400, seed=0):
    rng = np.random.default_rng(seed)
    U = pd.DataFrame({"one": 1.0, "income": rng.normal(5e4, 1e4, n), "age": rng.normal(size=n)})
    utility = np.column_stack([np.zeros(n), (U.income - 5e4) / 1e4, 0.5 - U.age]) + rng.gumbel(size=(n, 3))
    return U, np.eye(3)[utility.argmax(axis=1)]


def logit(**settings):
    """The first option is the base, as in statsmodels."""
    limit = np.array([[0], [np.inf], [np.inf]])
    problem = ForwardProblem(Simplex(), Matrix(), "max")
    return FenchelYoung(problem, 1.0, "entropy", ridge=0, bounds=(-limit, limit), **settings)


@pytest.mark.parametrize(("method", "cov_type"), [("hessian", "nonrobust"), ("sandwich", "HC0")])
def test_entropy_on_a_simplex_is_statsmodels_multinomial_logit(method, cov_type):
    U, Y = choices()
    reference = MNLogit(Y.argmax(axis=1), U).fit(disp=False, cov_type=cov_type)
    table = logit().fit(U, Y).summary(method=method).table
    np.testing.assert_allclose(table.estimate[3:], reference.params.T.to_numpy().ravel(), rtol=1e-4)
    np.testing.assert_allclose(table.std_error[3:], reference.bse.T.to_numpy().ravel(), rtol=1e-4)
    assert table.std_error[:3].isna().all()
    assert table.index[4] == "x[1]: income"


def test_nominal_intervals_cover_in_92_to_98_percent_of_300_samples():
    theta, covered = np.array([-0.4, 0.1, 0.5]), []
    for seed in range(300):
        problem, _, U, Y = example("c", "decision", 500, seed, theta)
        table = FenchelYoung(problem).fit(U, Y).summary().table
        covered.append((table.lower <= theta) & (theta <= table.upper))
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.95) <= 0.03)


def test_the_bootstrap_agrees_with_the_sandwich():
    model = logit().fit(*choices())
    sandwich, bootstrap = (model.summary(method=method).table.std_error[3:] for method in ("auto", "bootstrap"))
    np.testing.assert_allclose(bootstrap, sandwich, rtol=0.2)


@pytest.mark.parametrize("method", ["sandwich", "bootstrap"])
def test_copies_count_as_rows_unless_they_share_a_group(method):
    problem, _, U, Y = example("d", "decision", 150, level=0.3)
    copies = np.arange(150).repeat(4)

    def errors(*data, **keywords):
        return FenchelYoung(problem, ridge=0).fit(*data, **keywords).summary(method=method).table.std_error

    np.testing.assert_allclose(errors(U[copies], Y[copies], groups=copies), errors(U, Y), rtol=0.2)
    np.testing.assert_allclose(errors(U, Y, sample_weight=np.full(150, 4)), errors(U, Y) / 2, rtol=0.2)


@pytest.mark.parametrize(("name", "flagged"), [("b", True), ("c", False)])
def test_example_b_is_flagged_for_its_scale_and_keeps_its_intervals(name, flagged):
    problem, _, U, Y = example(name, "decision", 300)
    summary = FenchelYoung(problem).fit(U, Y).summary()
    assert ("only lam sets its scale" in " ".join(summary.notes)) == flagged
    assert summary.table.std_error.notna().all()
    assert "bias" in str(summary)


@pytest.mark.parametrize("regularizer", ["entropy", "perturbed"])
def test_only_entries_that_a_free_direction_moves_lose_their_interval(regularizer):
    rng = np.random.default_rng(0)
    time, cost = rng.normal(size=(2, 100, 3))
    weather = np.repeat(rng.normal(size=(100, 1)), 3, axis=1)
    U = np.stack([time, cost, 100 * cost, weather], axis=2)
    Y = np.eye(3)[(time + cost + rng.normal(size=(100, 3))).argmin(axis=1)]
    model = FenchelYoung(ForwardProblem(Simplex(), Features()), 1.0, regularizer).fit(U, Y)
    summary = model.summary(names=["time", "euros", "cents", "weather"], n_boot=10)
    assert summary.table.std_error.notna().tolist() == [True, False, False, False]
    assert any("collinear" in note and note.endswith("for euros, cents.") for note in summary.notes)
    assert any("every option" in note and note.endswith("for weather.") for note in summary.notes)


def test_route_models_are_flagged_for_node_potentials():
    rng, region = np.random.default_rng(0), grid(3, 3)
    problem, U = ForwardProblem(region, Matrix()), rng.normal(size=(200, 2))
    summary = FenchelYoung(problem).fit(U, problem.solve(rng.normal(size=(12, 2)), U)).summary()
    assert any("(16)" in note and "node potentials" in note for note in summary.notes)  # 8 potentials, 2 features.
    assert summary.table.lower.isna().all()


def test_the_uber_model_is_flagged_for_its_free_directions(data_dir):
    from fyinv.datasets import uber

    data = uber.load(years=0.5)
    summary = FenchelYoung(data.problem).fit(data.rows.contexts, data.rows.decisions).summary()
    assert "node potentials" in " ".join(summary.notes)
    assert any("(93)" in note and "collinear" in note for note in summary.notes)
    assert summary.table.lower.isna().all()


def test_the_bootstrap_takes_over_where_the_sandwich_fails():
    problem, _, U, Y = example("c", "decision", 100, theta=np.array([0.1, 0.6]))
    bounded = FenchelYoung(problem, bounds=(None, 0.3)).fit(U, Y)
    for model in (bounded, FenchelYoung(problem, lam=0).fit(U, Y), RefinedFenchelYoung(problem).fit(U, Y)):
        summary = model.summary(n_boot=10)
        assert summary.method == "bootstrap"
        assert 0 < summary.table.std_error.iloc[0] < 0.4
    assert bounded.summary(n_boot=10).table.upper.max() <= 0.3
    with pytest.raises(UnsupportedError, match="on a bound"):
        bounded.summary(method="sandwich")
    with pytest.raises(InputError, match="names"):
        bounded.summary(names=["only one"])


def test_few_rows_near_a_tie_are_not_trusted_to_give_the_curvature():
    methods = [
        FenchelYoung(problem).fit(U, Y).summary(n_boot=5).method
        for problem, _, U, Y in (example("c", "decision", n) for n in (40, 2000))
    ]
    assert methods == ["bootstrap", "sandwich"]


def test_training_rows_that_were_changed_in_place_are_noticed():
    problem, _, U, Y = example("c", "decision", 100)
    model = FenchelYoung(problem).fit(U, Y)
    U *= 100
    with pytest.raises(InputError, match="changed in place"):
        model.summary()
