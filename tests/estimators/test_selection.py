"""Choosing λ and the ridge by cross-validation."""

import numpy as np
import pytest
from helpers import decision_error, example
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score

from fyinv import FenchelYoung, ForwardProblem, RefinedFenchelYoung
from fyinv.baselines.constant import Constant
from fyinv.costs import Additive, Features
from fyinv.errors import InputError
from fyinv.regions import Simplex


@pytest.mark.parametrize("splitter", [KFold(3), TimeSeriesSplit(3), GroupKFold(3)], ids=repr)
def test_the_curve_is_scikit_learns_held_out_score_and_its_minimum_is_chosen(splitter):
    problem, _, U, Y = example("d", "decision", 120)
    groups = np.arange(120) % 6 if isinstance(splitter, GroupKFold) else None
    model = FenchelYoung(problem, "cv", cv=splitter).fit(U, Y, groups=groups)
    curve = model.cv_results_
    best = curve["mean_error"].argmin()
    assert (model.lam_, model.ridge_) == (curve["lam"][best], curve["ridge"][best])
    for k in (best, 4):
        plain = FenchelYoung(problem, curve["lam"][k], ridge=curve["ridge"][k])
        assert curve["mean_error"][k] == pytest.approx(
            -cross_val_score(plain, U, Y, cv=splitter, groups=groups).mean(), rel=1e-3
        )


def test_it_removes_the_bias_of_the_default_lam():
    problem, theta, U, Y = example("d", "none", 100)
    chosen, default = (
        decision_error(problem, FenchelYoung(problem, lam).fit(U, Y).theta_, theta, 0) for lam in ("cv", 0.1)
    )
    assert chosen < default / 100


def test_a_number_of_folds_keeps_groups_together():
    problem, _, U, Y = example("d", "decision", 8)
    copies = np.arange(8).repeat(10)
    errors = [
        FenchelYoung(problem, "cv", cv=4).fit(U[copies], Y[copies], groups=groups).cv_results_["mean_error"].min()
        for groups in (None, copies)
    ]
    assert errors[1] > 1.05 * errors[0]
    with pytest.raises(InputError, match="two groups"):
        FenchelYoung(problem, "cv").fit(U, Y, groups=np.zeros(8))
    with pytest.raises(InputError, match="cv cannot split"):
        FenchelYoung(problem, "cv", cv=GroupKFold(2)).fit(U, Y)


@pytest.mark.parametrize("regularizer", ["l2", "entropy", "perturbed"])
def test_folds_carry_their_own_choice_sets(regularizer):
    rng, problem = np.random.default_rng(0), ForwardProblem(Simplex(), Features())
    U, available = rng.normal(size=(90, 4, 2)), rng.permuted(np.tile([1, 1, 0, 0], (90, 1)), axis=1)
    Y = problem.solve([1, -2], U, available=available)
    model = FenchelYoung(problem, "cv", regularizer, cv=3).fit(U, Y, available=available)
    assert model.cv_results_["mean_error"].min() < 0.1


def test_calendar_features_beat_the_constant_on_uber(data_dir):
    from fyinv.datasets import uber

    sample = uber.load(features="calendar").sample(seed=0, replication=0)
    train, test = ((rows.contexts, rows.decisions) for rows in (sample.train, sample.test))
    fitted, constant = FenchelYoung(sample.problem, "cv", cv=2).fit(*train), Constant(sample.problem).fit(*train)
    assert -fitted.score(*test) < 0.97 * -constant.score(*test)


def test_the_grid_follows_the_spread_of_the_contexts_and_not_their_level():
    problem, U = ForwardProblem(Simplex(), Additive()), np.random.default_rng(0).normal(size=(100, 3))
    Y = problem.solve([0.3, -0.5, 0], U)
    centred, shifted = (FenchelYoung(problem, "cv").fit(U + level, Y) for level in (0, 1000))
    np.testing.assert_allclose(shifted.cv_results_["lam"], centred.cv_results_["lam"])
    assert shifted.score(U + 1000, Y) > -0.05


def test_a_generator_of_folds_serves_both_stages():
    problem, _, U, Y = example("c", "decision", 60)
    once, again = (RefinedFenchelYoung(problem, "cv", cv=cv).fit(U, Y) for cv in (KFold(3).split(U), KFold(3)))
    np.testing.assert_array_equal(once.theta_, again.theta_)
