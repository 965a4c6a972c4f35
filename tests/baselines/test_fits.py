"""What the baselines recover, the statuses they report, and the estimator's conventions."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import EXAMPLES, decision_error, example, grid
from scipy import sparse
from sklearn.base import clone

from fyinv import ForwardProblem, load
from fyinv.baselines import KKA, MOM, SPA, VIA, Distance, Suboptimality, _base
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.errors import FitWarning, InfeasibleError, InputError, TimeLimitError, UnboundedError, UnsupportedError
from fyinv.regions import Box, Oracle, Paths, Simplex

PYOMO = [KKA, VIA, Suboptimality, SPA, MOM]
UNEQUAL = np.linspace(-0.2, 0.9, 10)
SMALL = np.array([0.3, -0.4])


@pytest.fixture
def no_model(monkeypatch):
    monkeypatch.setattr(_base, "Program", lambda: pytest.fail("a model was built"))


@pytest.mark.parametrize("theta", [None, UNEQUAL], ids=["equal", "unequal"])
@pytest.mark.parametrize("name", ["d", "e"])
@pytest.mark.parametrize("kind", [KKA, VIA])
def test_noiseless_decisions_give_theta_back(kind, name, theta):
    problem, theta, U, Y = example(name, "none", 1000, theta=theta)
    model = kind(problem).fit(U, Y)
    assert model.status_ == "ok"
    assert np.abs(model.theta_ - theta).sum() < 1e-2


@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
@pytest.mark.parametrize("noise", ["decision", "objective", "none"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_has_its_expected_status(name, noise):
    problem, _, U, Y = example(name, noise, 100)
    for kind in (KKA, VIA, SPA, Suboptimality):
        if kind is Suboptimality and noise == "decision" and name in "ab":
            continue
        collapses = name == "b" and (noise != "none" or kind is SPA)
        assert kind(problem).fit(U, Y).status_ == ("degenerate" if collapses else "ok"), kind


@pytest.mark.parametrize("solver", ["auto", "clarabel", "highs"])
def test_an_unbounded_loss_is_reported_and_leaves_no_theta(solver):
    problem, _, U, Y = example("b", "decision", 50)
    model = Suboptimality(problem, solver=solver)
    with pytest.raises(UnboundedError, match="clip=True"):
        model.fit(U, Y)
    assert not hasattr(model, "theta_")
    # Bounds give the loss a minimum. These ones force the wrong sign on four entries, which the self-check sees.
    assert model.set_params(bounds=(0.5, 1)).fit(U, Y).status_ == "poor"


def test_on_example_a_the_kept_gaps_are_unbounded_exactly_when_the_mean_decision_is_infeasible():
    outcomes = set()
    for seed in range(8):
        problem, _, U, Y = example("a", "decision", 100, seed)
        try:
            bounded = Suboptimality(problem).fit(U, Y).status_ == "ok"
        except UnboundedError:
            bounded = False
        assert bounded == (Y.mean(axis=0).min() >= 0 and Y.mean(axis=0).sum() <= 3)
        outcomes.add(bounded)
    assert outcomes == {True, False}


@pytest.mark.parametrize("solver", ["auto", "clarabel", "highs"])
def test_bounds_under_which_the_forward_problem_is_unbounded_are_infeasible(solver):
    problem = ForwardProblem(Box(0, np.inf), Additive())
    with pytest.raises(InfeasibleError):
        VIA(problem, bounds=(-3, -2), solver=solver).fit(np.ones((3, 2)), np.zeros((3, 2)))


@pytest.mark.parametrize("kind", [KKA, VIA, SPA, Suboptimality])
def test_a_collapse_is_flagged_and_normalising_prevents_it(kind):
    problem, theta, U, Y = example("b", "objective", 200)
    with pytest.warns(FitWarning, match="collapsed"):
        model = kind(problem).fit(U, Y)
    assert model.status_ == "degenerate"
    assert np.abs(model.theta_).max() < 1e-4
    model = kind(problem, normalize=True).fit(U, Y)
    assert model.status_ == "ok"
    if kind is not SPA:
        np.testing.assert_allclose(np.mean(-model.theta_ * U * Y, axis=0), 1)
    assert decision_error(problem, model.theta_, theta) == 0


def test_normalising_keeps_the_ratios_of_parameters_that_compete():
    problem, U = ForwardProblem(Simplex(), Features()), np.random.default_rng(0).normal(size=(200, 4, 3))
    theta = VIA(problem, normalize=True).fit(U, problem.solve([1, -2, 0.5], U)).theta_
    np.testing.assert_allclose(theta / theta[0], [1, -2, 0.5], rtol=0.05)


def test_a_fit_that_keeps_one_entry_alone_is_degenerate():
    problem, _, U, Y = example("b", "objective", 100)
    with pytest.warns(FitWarning, match="part of θ"):
        model = Suboptimality(problem, bounds=([1] + [None] * 9, None)).fit(U, Y)
    assert (np.abs(model.theta_) > 1e-6).sum() == 1


def test_a_collapse_is_seen_when_an_option_that_nobody_chose_keeps_a_large_cost():
    Y = np.eye(3)[np.arange(20) % 2]
    with pytest.warns(FitWarning, match="collapsed"):
        model = VIA(ForwardProblem(Simplex(), Matrix())).fit(np.ones((20, 1)), Y)
    assert np.ptp(model.theta_) > 1e-2


@pytest.mark.parametrize("kind", [*PYOMO, Distance])
def test_the_time_limit_covers_everything_before_the_solve(kind, no_model):
    problem, _, U, Y = example("c", "none", 30, theta=SMALL)
    with pytest.raises(TimeLimitError, match="time_limit"):
        kind(problem, time_limit=1e-9).fit(U, Y)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_solver_that_runs_out_of_time_says_so(solver, monkeypatch):
    monkeypatch.setattr(_base.Clock, "remaining", lambda clock: 1e-9)
    problem, _, U, Y = example("c", "decision", 100)
    with pytest.raises(TimeLimitError, match="while solving"):
        VIA(problem, solver=solver).fit(U, Y)


def test_a_solve_that_stops_short_is_called_inaccurate(monkeypatch):
    import clarabel

    def few_steps(defaults=clarabel.DefaultSettings):
        settings = defaults()
        settings.max_iter = 3
        settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 10.0
        return settings

    monkeypatch.setattr(clarabel, "DefaultSettings", few_steps)
    problem, _, U, Y = example("c", "decision", 20)
    with pytest.warns(FitWarning, match="stopped short"):
        assert KKA(problem).fit(U, Y).status_ == "inaccurate"


def test_the_solvers_agree_and_are_named():
    problem, _, U, Y = example("c", "decision", 30)
    models = [VIA(problem, solver=solver).fit(U, Y) for solver in ("auto", "clarabel", "highs", "appsi_highs")]
    assert [model.solver_ for model in models] == ["highs", "clarabel", "highs", "appsi_highs"]
    for model in models:
        assert model.loss_ == pytest.approx(models[0].loss_, rel=1e-6)
        assert VIA(problem, bounds=(model.theta_,) * 2).fit(U, Y).loss_ == pytest.approx(model.loss_, rel=1e-6)
        assert min(model.build_seconds_, model.solve_seconds_) > 0


@pytest.mark.parametrize("kind", PYOMO)
def test_a_region_without_constraints_is_refused_by_name(kind, no_model):
    problem = ForwardProblem(Oracle(lambda scores: (scores > 0) * 1.0), Additive())
    with pytest.raises(UnsupportedError, match=f"{kind.__name__} needs explicit constraints.*Oracle"):
        kind(problem).fit(np.ones((3, 2)), np.ones((3, 2)))


@pytest.mark.parametrize("kind", PYOMO)
def test_a_model_too_large_to_build_is_refused(kind, no_model):
    region = grid(30, 30)
    problem, U = ForwardProblem(region, Features()), np.ones((len(region.edges), 2))
    Y = problem.solve(np.ones(2), U)[np.zeros(5000, int)]
    with pytest.raises(UnsupportedError, match="too large to build: 5,000 rows"):
        kind(problem).fit(U, Y)


@pytest.mark.parametrize(
    ("name", "noise", "cause"),
    [("c", "decision", "row 0: .*vertex.*outside"), ("d", "none", "linear objective"), ("e", "none", "Ball is curved")],
)
def test_mom_says_why_it_does_not_apply(name, noise, cause, no_model):
    problem, _, U, Y = example(name, noise, 10)
    with pytest.raises(UnsupportedError, match=cause):
        MOM(problem).fit(U, Y)


def test_mom_names_the_row_that_lies_on_a_face():
    problem, _, U, Y = example("a", "none", 10)
    Y[4] = [1.5, 1.5] + [0] * 8
    with pytest.raises(UnsupportedError, match=r"row 4: .*faces"):
        MOM(problem).fit(U, Y)
    assert MOM(problem).fit(U, Y, sample_weight=np.arange(10) != 4).status_ == "ok"


def test_mom_s_validated_ridge_beats_both_extremes():
    problem, theta, U, Y = example("c", "none", 150, theta=UNEQUAL)
    errors = [decision_error(problem, MOM(problem, ridge=r).fit(U, Y).theta_, theta) for r in ("cv", 0.001, 10)]
    assert errors[0] < 0.6 * min(errors[1:])


def test_normalising_is_refused_where_the_scale_is_fixed(no_model):
    problem, _, U, Y = example("c", "none", 10)
    with pytest.raises(UnsupportedError, match="scale"):
        KKA(problem, normalize=True).fit(U, Y)


@pytest.mark.parametrize(
    ("kind", "setting", "value"),
    [
        (KKA, "squared", "yes"),
        (KKA, "solver", "no_such_solver"),
        (KKA, "solver", None),
        (VIA, "time_limit", 0),
        (VIA, "normalize", 1),
        (Suboptimality, "clip", None),
        (SPA, "bandwidth", "auto"),
        (MOM, "ridge", -1),
        (Distance, "points", 1),
        (Distance, "time_limit", "long"),
    ],
)
def test_a_bad_setting_is_named_without_any_data(kind, setting, value):
    with pytest.raises(InputError, match=setting):
        kind(None, **{setting: value})._check_settings()


@pytest.mark.parametrize("kind", [*PYOMO, Distance])
def test_a_weight_counts_as_copies_and_sparse_rows_as_dense_ones(kind):
    problem, _, U, Y = example("c", "objective", 30, theta=SMALL)
    copies = np.random.default_rng(0).integers(0, 4, 30)
    weighted = kind(problem).fit(U, sparse.csr_array(Y), sample_weight=copies)
    repeated = kind(problem).fit(U.repeat(copies, axis=0), Y.repeat(copies, axis=0))
    np.testing.assert_allclose(weighted.theta_, repeated.theta_, atol=1e-5)
    assert weighted.loss_ != pytest.approx(kind(problem).fit(U, Y).loss_, rel=1e-3)


@pytest.mark.parametrize("kind", [*PYOMO, Distance])
def test_a_model_can_be_cloned_pickled_and_saved(kind, tmp_path):
    problem, _, U, Y = example("c", "none", 20, theta=SMALL)
    model = clone(kind(problem, bounds=(-1, 0.2))).fit(U, Y)
    assert model.theta_.max() <= 0.2
    model.save(tmp_path / "model.json")
    for twin in (pickle.loads(pickle.dumps(model)), load(tmp_path / "model.json")):
        np.testing.assert_array_equal(twin.predict(U), model.predict(U))


@pytest.mark.parametrize("kind", PYOMO)
def test_a_large_network_with_cycles_and_sparse_routes(kind):
    region, rng = grid(17, 17, both_ways=True), np.random.default_rng(0)
    problem, U = ForwardProblem(region, Features()), rng.uniform(0.1, 1, (len(region.edges), 2))
    trips = {"source": [(0, 0), (3, 16), (16, 2)], "target": [(16, 16), (12, 0), (1, 9)]}
    Y = problem.solve([1, 2], U, **trips)
    options = {"ridge": 0} if kind is MOM else {}
    model = kind(problem, bounds=([1000, 0], [1000, None]), **options).fit(U, Y, **trips)
    assert sparse.issparse(Y)
    assert model.score(U, Y, **trips) == 0


@pytest.mark.parametrize("kind", [KKA, VIA, Suboptimality, SPA])
def test_the_units_of_the_features_do_not_matter(kind):
    rng, units = np.random.default_rng(0), np.array([1e-6, 1.0, 1e6])
    problem, U = ForwardProblem(Box(-1, 1), Hadamard(), quadratic=1), rng.normal(size=(40, 3))
    Y = problem.solve([1, -2, 0.5], U) + 0.1 * rng.normal(size=U.shape)
    np.testing.assert_allclose(
        kind(problem).fit(U * units, Y).theta_ * units, kind(problem).fit(U, Y).theta_, rtol=1e-4
    )


def test_the_light_baselines_do_not_load_pyomo():
    code = "import sys; from fyinv.baselines import Constant, Distance; sys.exit('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def noisy_routes(n=60):
    """Three routes, two of which share an edge, and a fourth that nobody drives."""
    problem = ForwardProblem(Paths([(0, 1), (1, 3), (1, 2), (0, 2), (2, 3), (0, 3)], 0, 3), Matrix())
    rng = np.random.default_rng(0)
    U = np.column_stack([np.ones(n), rng.uniform(-1, 1, n)])
    theta = np.array([[1, 0], [2, 2], [0.4, 0], [1.7, -2], [1.5, 0], [50, 0]])
    return problem, U, problem.solve(theta, U + rng.normal(0, 0.4, U.shape) * [0, 1]), problem.solve(theta, U)


@pytest.mark.parametrize("kind", [KKA, VIA, SPA, Suboptimality])
def test_a_margin_prevents_the_collapse_on_routes_that_a_constraint_does_not(kind):
    problem, U, Y, best = noisy_routes()
    with pytest.warns(FitWarning, match="collapsed"):
        kind(problem, normalize=True).fit(U, Y)
    model = kind(problem, normalize="margin").fit(U, Y)
    assert model.status_ == "ok"
    assert (model.predict(U) == best).all(axis=1).mean() > 0.8


def test_the_margin_is_the_number_of_edges_that_differ():
    import cvxpy as cp

    problem, U, Y, _ = noisy_routes()
    routes = np.array([[1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 1, 0], [0, 0, 0, 1, 1, 0], [0, 0, 0, 0, 0, 1]])
    costs = U @ cp.Variable((2, 6))
    shortfalls = [cp.sum(cp.multiply(costs, Y - route), axis=1) + np.abs(Y - route).sum(axis=1) for route in routes]
    least = cp.Problem(cp.Minimize(cp.mean(cp.maximum(*shortfalls)))).solve()
    assert VIA(problem, normalize="margin").fit(U, Y).loss_ == pytest.approx(least, abs=1e-5)
