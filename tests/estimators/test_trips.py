"""The default fit of trips on a network with cycles."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from benchmarks._city import TRUE_THETA, city
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Features, Interactions
from fyinv.datasets import shanghai
from fyinv.errors import FitWarning, InputError
from fyinv.metrics import exact_share
from fyinv.regions import Paths

TOWN = city(21, seed=2)
PROBLEM, F = TOWN.problem(), TOWN.features
ENDS, NEW = (TOWN.ends(n, np.random.default_rng(n)) for n in (300, 500))
NOISY = TOWN.drive(ENDS, np.random.default_rng(0), noise=0.2)


def best(costs, ends):
    return PROBLEM.solve([1.0], np.asarray(costs)[..., None], **ends)


@pytest.fixture(scope="module")
def model():
    return InverseOptimizer(PROBLEM).fit(F, NOISY, **ENDS)


def test_noisy_trips_give_the_true_routes_in_any_units_and_either_sense(model):
    assert model.status_ == "ok"
    assert exact_share(model.predict(F, **NEW), best(F @ TRUE_THETA, NEW)) > 0.9
    units = np.array([2.0**14, 2.0**-20, 8.0])
    other = InverseOptimizer(ForwardProblem(PROBLEM.region, Features(), "max")).fit(F * units, NOISY, **ENDS)
    np.testing.assert_allclose(-other.theta_ * units, model.theta_, rtol=1e-3)


def test_a_fitted_model_can_be_pickled_and_shared_between_threads(model):
    twin, expected = pickle.loads(pickle.dumps(model)), model.predict(F, **NEW)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda scale: twin.predict(scale * F, **NEW), [1, 2, 4, 8, 1, 2]))
    assert all((routes != expected).nnz == 0 for routes in found)
    assert np.isfinite(twin.summary().table.std_error).all()


def test_a_ratio_of_weights_has_an_interval_that_holds_the_true_one(model):
    ratio = model.summary().ratio(1, 0)
    assert ratio["lower"] < TRUE_THETA[1] / TRUE_THETA[0] < ratio["upper"]
    # With the denominator fixed at 1, the weight is the ratio.
    fixed = InverseOptimizer(PROBLEM, bounds=([1, None, None],) * 2).fit(F, NOISY, **ENDS).summary()
    assert ratio["std_error"] == pytest.approx(fixed.table["std_error"].iloc[1], rel=0.5)


def test_a_park_is_a_benefit_but_no_edge_pays():
    parks = F[:, 1] * (np.random.default_rng(1).uniform(size=len(F)) < 0.3)
    U, costs = np.column_stack([F[:, 1], parks]), F[:, 1] - 0.98 * parks
    fitted = InverseOptimizer(PROBLEM).fit(U, best(costs, ENDS), **ENDS)
    assert fitted.theta_[1] / fitted.theta_[0] < -0.9
    assert (U @ fitted.theta_).min() >= 0
    assert exact_share(fitted.predict(U, **NEW), best(costs, NEW)) > 0.9


def test_detours_and_loops_are_strays_and_a_fixed_weight_sets_the_scale():
    clean, rng = best(F @ TRUE_THETA, ENDS), np.random.default_rng(2)
    lost = TOWN.drive({name: nodes[:30] for name, nodes in ENDS.items()}, rng, noise=3)
    nodes = PROBLEM.region.decode(clean[[30]])[0]
    turn = next(k for k in range(1, len(nodes)) if (nodes[k], nodes[k - 1]) in PROBLEM.region.edges)
    Y = sparse.vstack([lost, PROBLEM.region.encode([nodes[: turn + 1] + nodes[turn - 1 :]]), clean[31:]])
    fitted = InverseOptimizer(PROBLEM, bounds=([1, None, None], [1, None, None])).fit(F, Y, **ENDS)
    assert 30 in fitted.strays_ and fitted.strays_.max() == 30 and len(fitted.strays_) > 24
    np.testing.assert_allclose(fitted.theta_, TRUE_THETA, rtol=0.2)
    with pytest.raises(InputError, match="cut the loops"):
        InverseOptimizer(PROBLEM).fit(F, sparse.csr_array(Y)[[30]], source=nodes[0], target=nodes[-1])


def test_effects_are_kept_only_where_the_features_miss_something():
    problem = ForwardProblem(PROBLEM.region, Features(intercepts=True))
    assert not InverseOptimizer(problem).fit(F, NOISY, **ENDS).theta_[3:].any()
    costs = F @ TRUE_THETA * np.random.default_rng(3).lognormal(0, 0.5, len(F))
    Y, truth = best(costs, ENDS), best(costs, NEW)
    plain, richer = (InverseOptimizer(each).fit(F, Y, **ENDS) for each in (PROBLEM, problem))
    assert exact_share(richer.predict(F, **NEW), truth) > exact_share(plain.predict(F, **NEW), truth) + 0.15
    assert (F @ richer.theta_[:3] + richer.theta_[3:]).min() > 0


def test_a_context_changes_the_weights_with_nothing_of_size_trips_by_edges():
    rng, theta = np.random.default_rng(4), np.array([[1.0, -0.9], [0.1, 2.0], [0.05, 0.0]])
    problem, U = ForwardProblem(PROBLEM.region, Interactions(F)), np.c_[np.ones(500), rng.integers(0, 2, 500)]
    fitted = InverseOptimizer(problem).fit(U[:300], problem.solve(theta, U[:300], **ENDS), **ENDS)
    assert exact_share(fitted.predict(U, **NEW), problem.solve(theta, U, **NEW)) > 0.93
    many = TOWN.ends(6000, rng)
    tracemalloc.start()
    fitted.predict(np.resize(U, (6000, 2)), **many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000 * len(F) / 2


@pytest.mark.parametrize("seed", [0, 1])
def test_a_context_that_changes_nothing_shows_no_effect_on_any_weight(seed):
    U = np.c_[np.ones(300), np.arange(300) % 2]
    fitted = InverseOptimizer(ForwardProblem(PROBLEM.region, Interactions(F)), random_state=seed).fit(U, NOISY, **ENDS)
    usual, change = (F @ fitted.theta_).T
    assert np.abs(change).mean() < 0.1 * usual.mean()
    table = fitted.summary().table.iloc[[1, 3]]  # On a grid, few detours change the number of junctions.
    assert (table.estimate.abs() < 3 * table.std_error).all()


def test_rows_without_weight_do_not_count(model):
    twice = {name: np.r_[nodes, nodes] for name, nodes in ENDS.items()}
    Y = sparse.vstack([NOISY, best(F[:, 2], ENDS)])
    fitted = InverseOptimizer(PROBLEM).fit(F, Y, sample_weight=np.repeat([3, 0], 300), **twice)
    np.testing.assert_allclose(fitted.theta_, model.theta_, rtol=1e-6)


def test_a_time_limit_leaves_a_usable_model_and_says_so():
    with pytest.warns(FitWarning, match="time limit"):
        fitted = InverseOptimizer(PROBLEM, time_limit=1e-9).fit(F, NOISY, **ENDS)
    assert fitted.status_ == "time_limit"
    assert (F @ fitted.theta_).min() > 0


def test_fenchel_young_gives_up_on_pools_that_keep_growing(monkeypatch):
    monkeypatch.setattr("fyinv.estimators._optimizers.fitter._NEW_ROUTES", 4)
    with pytest.warns(FitWarning, match="InverseOptimizer"):
        fitted = FenchelYoung(ForwardProblem(Paths(TOWN.edges), Features()), bounds=(0, None)).fit(F, NOISY, **ENDS)
    assert (fitted.status_, fitted.n_iter_ <= 3) == ("not_converged", True)


def test_a_thousand_shanghai_trips_predict_the_held_out_ones_far_better_than_distance(data_dir):
    sample = shanghai.load(1000, effects=True).sample(0, 0)
    train, test = sample.train, sample.test
    fitted = InverseOptimizer(sample.problem).fit(train.contexts, train.decisions, **train.per_row)
    assert exact_share(fitted.predict(test.contexts, **test.per_row), test.decisions) > 0.43


def test_mean_flows_match_the_noisy_trips_better_than_the_best_routes_do(model):
    assert model.relative_noise_ == pytest.approx(0.2, rel=0.25)
    errors = [((guess(F, **ENDS) - NOISY) ** 2).sum() for guess in (model.predict_mean, model.predict)]
    assert errors[0] < 0.9 * errors[1]


def test_routes_that_every_driver_shuns_make_the_fit_poor():
    zones = Paths([(1, 10), (10, 2), (2, 11), (10, 11), (11, 10), (11, 3)])
    with pytest.warns(FitWarning, match="passing through a zone"):
        fitted = InverseOptimizer(ForwardProblem(zones, Features()))
        fitted.fit([[1], [0], [0], [5], [5], [1]], zones.encode([[1, 10, 11, 3]] * 20), source=[1] * 20, target=3)
    assert fitted.status_ == "poor"
