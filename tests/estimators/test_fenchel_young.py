"""The convex fit: its optimum, its ridge, its reports and scikit-learn's conventions."""

import contextlib
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import COSTS, REGIONS, all_paths, decision_error, draw_inputs, example, grid
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from fyinv import FenchelYoung, ForwardProblem
from fyinv.baselines.constant import Constant
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.errors import FitWarning, InputError, SolverError, UnboundedError
from fyinv.regions import Ball, Box, Simplex

pytestmark = pytest.mark.filterwarnings("error::fyinv.errors.FitWarning")


def routes(region, n, features, seed=0, noise=0.2):
    """Routes whose edge costs depend strongly on the context."""
    rng, d = np.random.default_rng(seed), len(region.edges)
    U = np.column_stack([np.ones(n), rng.uniform(size=(n, features - 1)) ** 3])
    costs = U @ rng.uniform(size=(d, features)).T ** 4 + noise * rng.uniform(size=(n, d))
    return ForwardProblem(region, Matrix()), U, ForwardProblem(region, Additive()).solve(np.zeros(d), costs)


@pytest.mark.parametrize("bounds", [None, (0.3, 0.55), ([0, None, 0.9], [1, 0.2, 0.9])])
@pytest.mark.parametrize("lam", [0, 0.2])
def test_the_fit_is_cvxpys_minimiser(lam, bounds):
    problem, _, U, Y = example("c", "decision", 60, theta=np.array([0.1, 0.5, 0.7]))
    theta = cp.Variable(3)
    costs = U + np.ones((60, 1)) @ cp.reshape(theta, (1, 3), order="C")
    conjugate = cp.huber(costs, lam) / (2 * lam) if lam else cp.abs(costs)
    low, high = ([-9 if b is None else b for b in np.broadcast_to(side, 3)] for side in bounds or (-9, 9))
    risk = cp.sum(conjugate + cp.multiply(costs, Y)) / 60 + 0.05 / 2 * cp.sum_squares(theta)
    cp.Problem(cp.Minimize(risk), [theta >= low, theta <= high]).solve(cp.CLARABEL)
    model = FenchelYoung(problem, lam, ridge=0.05, bounds=bounds).fit(U, Y)
    np.testing.assert_allclose(model.theta_, theta.value, atol=1e-4)


def test_the_unregularised_route_fit_is_cvxpys_minimiser():
    region, rng = grid(3, 3), np.random.default_rng(0)
    problem, U = ForwardProblem(region, Additive()), rng.normal(size=(30, 12))
    Y, paths, theta = (
        problem.solve(np.ones(12), U + rng.normal(size=U.shape)),
        all_paths(region.edges, (0, 0), (2, 2)),
        cp.Variable(12),
    )
    gaps = [cp.max((y - paths) @ (theta + u)) for u, y in zip(U, Y, strict=True)]
    cp.Problem(cp.Minimize(sum(gaps) / 30 + 0.01 / 2 * cp.sum_squares(theta))).solve(cp.CLARABEL)
    np.testing.assert_allclose(FenchelYoung(problem, 0, ridge=0.01).fit(U, Y).theta_, theta.value, atol=1e-4)


@given(st.sampled_from(REGIONS), st.sampled_from(COSTS), st.sampled_from(["min", "max"]), st.integers(0, 10_000))
def test_with_no_ridge_every_pairing_reaches_a_stationary_point(region, cost, sense, seed):
    rng, problem = np.random.default_rng(seed), ForwardProblem(region, cost, sense)
    theta, U = draw_inputs(cost, 40, 7, rng)
    Y = np.mean(
        [problem.solve(theta + rng.normal(size=theta.shape), rng.permutation(U) / 4 + U) for _ in range(3)], axis=0
    )
    model = FenchelYoung(problem, 0.5, ridge=0).fit(U, Y)
    assert np.abs(problem.loss(model.theta_, U, Y, 0.5)[1]).max() < 1e-4
    assert model.loss_history_[-1] == pytest.approx(problem.loss(model.theta_, U, Y, 0.5)[0], abs=1e-9)


@pytest.mark.parametrize("bounds", [None, (-0.02, None)])
def test_many_parameters_come_within_a_thousandth_of_the_least_risk(bounds):
    problem, U, Y = routes(grid(4, 5), 300, 9)
    settings = {"ridge": 0.01, "bounds": bounds}
    default, tight = (FenchelYoung(problem, tol=tol, **settings).fit(U, Y) for tol in (None, 1e-9))
    assert default.loss_history_[-1] <= 1.001 * tight.loss_history_[-1]
    assert (np.diff(default.loss_history_) <= 1e-12).all()


@pytest.mark.parametrize(("features", "tolerance"), [(4, 1e-5), (9, 0.002)])
def test_units_and_origins_of_collinear_columns_do_not_change_the_decisions(features, tolerance):
    problem, U, Y = routes(grid(4, 5), 300, features)
    U = np.column_stack([U, U[:, 1] + U[:, 2], np.zeros(300)])
    moved = U * np.r_[-3, np.logspace(-6, 8, features + 1)] + np.r_[0, 0, 1e3, np.zeros(features - 1)]
    plain, other = FenchelYoung(problem).fit(U, Y), FenchelYoung(problem).fit(moved, Y)
    assert np.abs(other.predict_mean(moved) - plain.predict_mean(U)).mean() < tolerance
    assert (other.predict(moved) == plain.predict(U)).all(axis=1).mean() >= 1 - 10 * tolerance


@pytest.mark.parametrize("cost", [Hadamard(), Features()], ids=repr)
def test_theta_is_in_the_users_units(cost):
    rng, problem = np.random.default_rng(0), ForwardProblem(Simplex(), cost)
    theta, U = draw_inputs(cost, 200, 3, rng)
    Y, units = problem.solve(theta, U + rng.normal(size=U.shape)), np.array([1e8, 1, 1e-6])
    np.testing.assert_allclose(
        FenchelYoung(problem).fit(U * units, Y).theta_ * units, FenchelYoung(problem).fit(U, Y).theta_, rtol=1e-6
    )


@pytest.mark.parametrize("name", "abcde")
def test_the_automatic_ridge_keeps_theta_small_at_every_size(name):
    fits = [example(name, "decision", 25, seed) for seed in range(40)] + [example(name, "decision", 10_000)]
    assert max(np.abs(FenchelYoung(problem).fit(U, Y).theta_).max() for problem, _, U, Y in fits) < 10


def test_the_automatic_ridge_fades_with_the_rows_and_the_noise():
    def fit(noise, n):
        problem, _, U, Y = example("e", noise, n)
        return FenchelYoung(problem).fit(U, Y)

    assert fit("decision", 5000).ridge_ == pytest.approx(fit("decision", 50).ridge_ / 10, rel=0.2)
    assert np.abs(fit("none", 50).theta_ - 0.5).sum() < 0.05


@pytest.mark.parametrize(("noise", "published"), [("decision", 0.50), ("objective", 3.39)])
def test_example_c_reproduces_the_paper(noise, published):
    samples = (example("c", noise, 1000, seed) for seed in range(100))
    errors = [
        decision_error(problem, FenchelYoung(problem).fit(U, Y).theta_, theta) for problem, theta, U, Y in samples
    ]
    assert np.mean(errors) == pytest.approx(published, rel=0.1)


@pytest.mark.parametrize(("lam", "regularizer"), [(0, "l2"), (0.1, "l2"), (1, "entropy"), (1, "perturbed")])
def test_an_unbounded_risk_says_so_and_bounds_cure_it(lam, regularizer):
    problem, _, U, Y = example("b", "decision", 50)
    with pytest.raises(UnboundedError, match=r"unbounded.*ridge"):
        FenchelYoung(problem, lam, regularizer, ridge=0).fit(U, Y)
    assert np.abs(
        FenchelYoung(problem, lam, regularizer, ridge=0, bounds=(-2, 2)).fit(U, Y).theta_
    ).max() == pytest.approx(2)


@pytest.mark.parametrize("seed", range(20))
def test_unboundedness_is_reported_exactly_when_a_mean_decision_leaves_the_box(seed):
    problem, _, U, Y = example("c", "decision", 12, seed)
    if np.abs(Y.mean(axis=0)).max() > 1:
        with pytest.raises(UnboundedError):
            FenchelYoung(problem, ridge=0).fit(U, Y)
    else:
        assert np.abs(FenchelYoung(problem, ridge=0).fit(U, Y).theta_).max() < 1.2


def test_a_separated_logit_has_no_minimum_without_a_ridge():
    problem, _, U, Y = example("b", "none", 50)
    with pytest.raises(UnboundedError, match="predicted perfectly"):
        FenchelYoung(problem, 1.0, "entropy", ridge=0).fit(U, Y)
    assert FenchelYoung(problem, 1.0, "entropy").fit(U, Y).score(U, Y) == 0


def test_a_collapsed_or_unfinished_fit_warns():
    problem, _, U, Y = example("b", "objective", 100)
    with pytest.warns(FitWarning, match="collapsed"):
        assert FenchelYoung(problem, lam=0).fit(U, Y).status_ == "degenerate"
    with pytest.warns(FitWarning, match="did not converge"):
        model = FenchelYoung(problem, max_iter=1).fit(U, Y)
    assert (model.converged_, model.n_iter_, model.status_) == (False, 1, "not_converged")


def test_full_batch_sgd_is_algorithm_1_step_for_step():
    problem, _, U, Y = example("c", "decision", 30)
    theta = np.zeros(10)
    for _ in range(7):
        theta = np.clip(theta - 0.3 * (Y - np.clip(-(theta + U) / 0.1, -1, 1)).mean(axis=0), -1, 0.4)
    settings = {"solver": "sgd", "ridge": 0, "bounds": (-1, 0.4), "learning_rate": 0.3, "batch_size": 30}
    with pytest.warns(FitWarning):
        np.testing.assert_allclose(FenchelYoung(problem, max_iter=7, **settings).fit(U, Y).theta_, theta)
    assert FenchelYoung(problem, tol=0.05, **settings).fit(U, Y).n_iter_ < 100


@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
def test_mini_batches_carry_their_own_feasible_sets_and_repeat_from_the_seed():
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(0, 1), Additive(), "max", 0.5)
    U, upper = rng.uniform(size=(300, 2)), rng.uniform(0.5, 3, (300, 2))
    Y = problem.solve([0.3, 1], U, upper=upper)
    first, again = (FenchelYoung(problem, 0, solver="sgd").fit(U, Y, upper=upper).theta_ for _ in range(2))
    np.testing.assert_allclose(first, [0.3, 1], atol=0.01)
    assert (first == again).all()
    with pytest.raises(SolverError, match="learning_rate"):
        FenchelYoung(problem, solver="sgd", learning_rate=9, ridge=1).fit(U, Y)


def test_routes_that_depend_on_the_context_are_predicted_far_better_than_by_the_constant():
    problem, U, Y = routes(grid(4, 5), 1000, 4, noise=0.01)
    fitted, constant = (kind(problem).fit(U[:600], Y[:600]) for kind in (FenchelYoung, Constant))
    assert -fitted.score(U[600:], Y[600:]) < 0.35 * -constant.score(U[600:], Y[600:])


def test_debiasing_predicts_the_likelier_of_0_and_1_and_an_explicit_ridge_turns_it_off():
    problem, U, Y = ForwardProblem(Box(0, 1), Matrix()), np.ones((10, 1)), (np.arange(10)[:, None] < [3, 7]) * 1.0
    model = FenchelYoung(problem).fit(U, Y)
    assert model.predict(U[:1]).tolist() == [[0, 1]]
    np.testing.assert_allclose(model.predict_mean(U[:1]), [[0.3, 0.7]], atol=1e-3)
    for plain in (FenchelYoung(problem, ridge=0), FenchelYoung(problem, debias=False)):
        np.testing.assert_allclose(plain.fit(U, Y).theta_, [[-0.03], [-0.07]], atol=1e-4)


def test_a_weight_is_so_many_copies_of_a_row():
    problem, U, Y = routes(grid(3, 3), 60, 3)
    counts = np.random.default_rng(0).integers(0, 4, 60)
    copied = FenchelYoung(problem).fit(U.repeat(counts, axis=0), Y.repeat(counts, axis=0))
    np.testing.assert_allclose(FenchelYoung(problem).fit(U, Y, sample_weight=counts).theta_, copied.theta_, atol=1e-4)


def test_a_memory_mapped_array_gives_the_same_fit(tmp_path):
    problem, _, U, Y = example("c", "decision", 9000)
    for name, array in (("U", U), ("Y", Y)):
        np.save(tmp_path / name, array)
    mapped = [np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "UY"]
    np.testing.assert_array_equal(FenchelYoung(problem).fit(*mapped).theta_, FenchelYoung(problem).fit(U, Y).theta_)


def test_a_warm_start_reaches_the_same_fit_sooner():
    problem, _, U, Y = example("a", "decision", 300)
    warm = FenchelYoung(problem, 0.011, ridge=0.01, warm_start=True).fit(U, Y).set_params(lam=0.01).fit(U, Y)
    cold = FenchelYoung(problem, 0.01, ridge=0.01).fit(U, Y)
    np.testing.assert_allclose(warm.theta_, cold.theta_, atol=1e-5)
    assert warm.n_iter_ < cold.n_iter_


@pytest.mark.parametrize("region", [Box(0, 0), Ball(0), Simplex(0), Box(0, 1)], ids=repr)
@pytest.mark.parametrize("cost", [Additive(), Matrix()], ids=repr)
def test_one_row_of_zeros_still_fits(region, cost):
    zeros = np.zeros((1, 2))
    with pytest.warns(FitWarning, match="theta is 0") if isinstance(cost, Matrix) else contextlib.nullcontext():
        assert FenchelYoung(ForwardProblem(region, cost)).fit(zeros, zeros).score(zeros, zeros) == 0


def test_scikit_learns_conventions_and_data_frames():
    problem, _, U, Y = example("c", "decision", 80)
    frame = pd.DataFrame(U, columns=list("abcdefghij"))
    with pytest.raises(NotFittedError):
        FenchelYoung(problem).predict(U)
    model = clone(FenchelYoung(problem, lam=0.3)).fit(frame, pd.DataFrame(Y))
    expected = problem.solve(model.theta_, U)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(frame[frame.columns[::-1]]), expected)
    assert model.score(U, Y) == pytest.approx(-((expected - Y) ** 2).sum(axis=1).mean())
    assert GridSearchCV(FenchelYoung(problem), {"lam": [0.1, 100]}, cv=2).fit(U, Y).best_params_ == {"lam": 0.1}
    with pytest.raises(InputError, match="fitted on"):
        model.predict(frame.rename(columns={"a": "z"}))


@pytest.mark.parametrize(
    "setting",
    [
        {"lam": -1},
        {"lam": "auto"},
        {"ridge": -1},
        {"ridge": None},
        {"solver": "adam"},
        {"bounds": (1, 0)},
        {"bounds": 1},
        {"bounds": ([0, 0], 1)},
        {"cv": 1},
        {"max_iter": -1},
        {"debias": "no"},
        {"random_state": "x"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named_and_leaves_the_last_fit_whole(setting):
    problem, _, U, Y = example("c", "decision", 20)
    model = FenchelYoung(problem).fit(U, Y)
    before = model.predict(U)
    with pytest.raises(InputError, match=next(iter(setting))):
        model.set_params(**setting).fit(U, Y)
    np.testing.assert_array_equal(model.predict(U), before)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_numbers_that_overflow_get_a_message():
    problem, _, U, Y = example("b", "decision", 20)
    with pytest.raises(InputError, match="rescale"):
        FenchelYoung(problem).fit(U * 1e300, Y)


@pytest.mark.parametrize(("lower", "upper"), [(0, 2), (20, 24), (100, 101)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_box_away_from_the_origin_is_predicted_as_well_as_a_centred_one(lower, upper, noise):
    rng, problem = np.random.default_rng(0), ForwardProblem(Box(lower, upper), Matrix())
    U = np.column_stack([np.ones(600), rng.normal(size=(600, 2))])
    best = problem.solve(rng.normal(size=(3, 3)), U)
    model = FenchelYoung(problem).fit(U[:300], best[:300] + noise * (upper - lower) * rng.normal(size=(300, 3)))
    assert (model.predict(U[300:]) == best[300:]).mean() > 0.97


def test_frames_of_per_row_bounds_follow_ys_columns_and_gaps_are_refused():
    problem, U = ForwardProblem(Box(0, 1), Additive(), "max"), np.ones((4, 2))
    upper = pd.DataFrame({"x": [1.0] * 4, "y": [5.0] * 4})
    model = FenchelYoung(problem).fit(U, upper, upper=upper[["y", "x"]])
    np.testing.assert_array_equal(model.predict(U, upper=upper[["y", "x"]]), upper)
    with pytest.raises(InputError, match="groups has no value in row 2"):
        model.fit(U, U, groups=["a", "b", None, "a"])
    with pytest.raises(InputError, match="Y holds NaN in row 0"):
        model.fit(U, np.ma.masked_equal(U, 1))


@pytest.mark.parametrize("cost", COSTS, ids=repr)
def test_one_perfectly_fitted_row_converges_without_a_regulariser(cost):
    problem, (theta, U) = ForwardProblem(Box(-1, 2), cost), draw_inputs(cost, 1, 5, np.random.default_rng(0))
    assert FenchelYoung(problem, lam=0, bounds=(0.1, 1)).fit(U, problem.solve(theta, U)).converged_


def test_lowering_the_ridge_early_saves_iterations_and_ends_at_the_same_fit(monkeypatch):
    problem, U, Y = routes(grid(4, 4), 400, 12, noise=0.5)
    early = FenchelYoung(problem).fit(U, Y)
    monkeypatch.setattr("fyinv.estimators._optimizers.fitter._SETTLED", -1)
    late = FenchelYoung(problem).fit(U, Y)
    assert early.n_iter_ < late.n_iter_
    assert early.ridge_ == pytest.approx(late.ridge_, rel=0.02)
    assert early.loss_history_[-1] == pytest.approx(late.loss_history_[-1], rel=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_steps_that_gain_nothing_end_the_fit(seed):
    problem, U, Y = routes(grid(2, 3), 3, 3, seed, noise=0)
    with pytest.warns(FitWarning, match="collapsed"):
        assert FenchelYoung(problem, lam=0).fit(U, Y).n_iter_ < 300
