"""Each noise model passes one suite, with the criterion that the default fit pairs it with."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from helpers import dense, grid
from scipy import stats

from fyinv import ForwardProblem
from fyinv._core.frame import Frame
from fyinv.costs import Additive, Features
from fyinv.errors import InputError, UnsupportedError
from fyinv.estimators._fit.candidates.lists import Candidates
from fyinv.estimators._fit.clock import Clock
from fyinv.estimators._fit.criteria.candidate_logit import CandidateLogit
from fyinv.estimators._fit.criteria.logit import Logit
from fyinv.estimators._fit.criteria.mean_distance import mean_distance
from fyinv.estimators._fit.criteria.perturbed import perturbed_loss
from fyinv.estimators._fit.criteria.projections import Projections
from fyinv.estimators._fit.task import Request, Task
from fyinv.estimators._fit.trips.drivers import Drivers
from fyinv.noise import (
    BothNoises,
    CostNoise,
    DecisionNoise,
    LogitNoise,
    LogNormalNoise,
    NoNoise,
    UnknownNoise,
    WithStrays,
    describe,
    restore,
)
from fyinv.regions import Box, Simplex

THETA, N = np.array([-30.0, -45, -60]), 3000
BOX, SHARES = ForwardProblem(Box(10, 110), Additive(), "max"), ForwardProblem(Simplex(50, False), Additive(), "max")
CURVED = ForwardProblem(Box(10, 110), Additive(), "max", quadratic=0.2)
CHOICE, ROADS = ForwardProblem(Simplex(), Additive(), "max"), ForwardProblem(grid(2, 3, both_ways=True), Features())


def least_squares(task, theta, noise):
    limits = getattr(noise, "limits", None)
    scales = task.frame.scales
    framed = None if limits is None else DecisionNoise(noise.deviations / scales, limits=(limits - 60) / scales)
    return mean_distance(Projections(task, np.arange(task.batch.n), 0.0), 1.0, task.weights, errors=framed), theta


def shifts(task, noise):
    """Rows keep their draws whatever other rows there are."""
    draws = np.random.default_rng(1).normal(size=(task.batch.n, 16, 3)).swapaxes(0, 1)
    return getattr(noise, "costs", noise).deviations * task.frame.scales * draws


def simulated_squares(task, theta, noise):
    return mean_distance(Projections(task, np.arange(task.batch.n), 0.0), 1.0, task.weights, shifts(task, noise)), theta


def perturbed_projections(task, theta, noise):
    rows, own = Projections(task, np.arange(task.batch.n), 0.0), shifts(task, noise)
    return rows.under_noise(task.weights, np.full(3, 1 / np.mean(own**2)), own), theta


def listed(task, theta):
    task.centre_prior(theta)
    candidates = Candidates(task, np.arange(task.batch.n), theta)
    candidates.seek_observed(theta)
    return candidates


def perturbed_vertices(task, theta, noise):
    deviations = getattr(noise, "costs", noise).deviations * task.frame.scales
    shape = deviations / (2 * deviations.max())
    loss = perturbed_loss(listed(task, theta), task.weights, theta, shape, 48)
    return loss, np.append(theta, np.log(2 * deviations.max()))


def logit(task, theta, noise):
    return Logit(task, np.arange(task.batch.n)), np.append(theta, np.log(noise.scale))


def among_candidates(task, theta, noise):
    """Simulated strays lie outside the region, so no row that is inside it has a chance of being one."""
    model = CandidateLogit.of(listed(task, theta), None)
    point = np.append(theta, np.log(1.702 * noise.noise.scale))
    return model.criterion(theta, task.frame.scales / np.sqrt(2), 1e-9), point


class Pairing(NamedTuple):
    noise: Any
    problem: ForwardProblem
    criterion: Any


LIMITS = np.array([[10.0] * 3, [110.0] * 3])
PAIRINGS = {
    "none": Pairing(NoNoise(), CURVED, least_squares),
    "errors": Pairing(DecisionNoise(np.array([5.0, 10, 2])), CURVED, least_squares),
    "heavy errors": Pairing(DecisionNoise(5.0, freedom=4), CURVED, least_squares),
    "clipped errors": Pairing(DecisionNoise(10.0, limits=LIMITS), CURVED, least_squares),
    "costs, separate": Pairing(CostNoise(np.array([5.0, 8, 3])), BOX, perturbed_vertices),
    "costs, coupled": Pairing(CostNoise(8.0), SHARES, perturbed_vertices),
    "costs, curved": Pairing(CostNoise(8.0), CURVED, perturbed_projections),
    "both, on vertices": Pairing(BothNoises(CostNoise(8.0), DecisionNoise(10.0)), BOX, perturbed_vertices),
    "both, curved": Pairing(BothNoises(CostNoise(8.0), DecisionNoise(10.0)), CURVED, simulated_squares),
    "logit": Pairing(LogitNoise(6.0), CHOICE, logit),
    "strays": Pairing(WithStrays(LogitNoise(6.0), 0.1), CHOICE, among_candidates),
    "log-normal": Pairing(LogNormalNoise(0.4), ROADS, None),
}
each_noise = pytest.mark.parametrize("name", PAIRINGS)
each_criterion = pytest.mark.parametrize("name", [name for name, pairing in PAIRINGS.items() if pairing.criterion])


def sampled(name, n=N):
    noise, problem, _ = PAIRINGS[name]
    rng = np.random.default_rng(0)
    theta, U = (-THETA, rng.uniform(size=(n, 14, 3))) if problem is ROADS else (THETA, rng.uniform(20, 80, (n, 3)))
    return theta, U, dense(noise.sample(problem.bind(U, None, None, {}), theta, rng))


def criterion_of(name, U, Y, weights=None):
    noise, problem, build = PAIRINGS[name]
    free = np.full(3, np.inf)
    task = Task(Frame(problem.bind(U, Y, weights, {}), 0), Request((-free, free), Clock(None)))
    return build(task, task.cost.part(THETA), noise)


def is_centred(terms):
    return (np.abs(terms.mean(axis=0)) <= 3.5 * terms.std(axis=0) / np.sqrt(len(terms)) + 1e-9).all()


@each_noise
def test_samples_average_to_the_mean(name):
    noise, problem, _ = PAIRINGS[name]
    theta, U, Y = sampled(name)
    mean = dense(noise.mean(problem.bind(U, None, None, {}), theta, 0))
    # The second terms would show a mean that is too sharp or too flat.
    assert is_centred(np.hstack([Y - mean, (Y - mean) * (problem.solve(theta, U) - Y.mean(axis=0))]))


@each_criterion
def test_the_gradient_matches_finite_differences(name):
    criterion, point = criterion_of(name, *sampled(name, 100)[1:])
    steps = 1e-6 * np.diag(np.maximum(np.abs(point), 1))
    point = point * 1.02
    expected = [(criterion(point + step).value - criterion(point - step).value) / (2 * step.max()) for step in steps]
    np.testing.assert_allclose(criterion(point).derivatives.gradient, expected, rtol=1e-4)


@each_criterion
def test_the_gradient_has_mean_0_on_the_samples_and_not_elsewhere(name):
    criterion, point = criterion_of(name, *sampled(name)[1:])
    assert is_centred(criterion(point).derivatives.by_row)
    point[0] *= 1.1
    assert not is_centred(criterion(point).derivatives.by_row)


@each_criterion
def test_weight_0_is_no_row(name):
    _, U, Y = sampled(name, 100)
    weights, other = 1.0 * (np.arange(100) < 90), Y.copy()
    other[90:] = Y[:10]
    (first, point), (second, _) = (criterion_of(name, U, each, weights) for each in (Y, other))
    assert first(point).value == pytest.approx(second(point).value)
    np.testing.assert_allclose(first(point).derivatives.hessian, second(point).derivatives.hessian)
    np.testing.assert_allclose(first(point).derivatives.gradient, first(point).derivatives.by_row[:90].sum(axis=0))


def test_the_equations_of_trips_have_mean_0_on_log_normal_samples_and_leave_out_weight_0():
    theta, U, Y = sampled("log-normal")
    rows = ROADS.bind(U, Y, 1.0 * (np.arange(N) > 9), {})

    def terms(theta, noise):
        differences = Drivers(noise, 70.0).compare(rows, rows.scores(theta), np.random.default_rng(1))[0]
        return rows.pull_each(dense(differences))

    assert is_centred(terms(theta, 0.4)) and not terms(theta, 0.4)[:10].any()
    assert not is_centred(terms(theta * [2, 1, 1], 0.4))
    extra = [
        Drivers(noise, 70.0).compare(rows, rows.scores(theta), np.random.default_rng(1))[1] for noise in (0.35, 0.45)
    ]
    assert extra[0] < 0 < extra[1]


@each_noise
def test_it_is_stored_as_plain_values_and_follows_the_costs_scale(name):
    noise, problem, _ = PAIRINGS[name]
    theta, U, Y = sampled(name, 20)
    doubled = ForwardProblem(problem.region, problem.cost, problem.sense, 2 * problem.quadratic)
    rows = doubled.bind(U if problem is ROADS else 2 * U, None, None, {})
    twin, rng = restore(describe(noise.scaled(2)), Y.shape[1]), np.random.default_rng(0)
    rng.uniform(size=U.shape)
    np.testing.assert_allclose(dense(twin.sample(rows, 2 * theta, rng)), Y)
    assert str(twin).endswith(".")


def test_likelihoods_are_scipys():
    for name, law in (("errors", stats.norm(0, [5, 10, 2])), ("heavy errors", stats.t(4, 0, 5 / np.sqrt(2)))):
        theta, U, Y = sampled(name, 20)
        expected = law.logpdf(Y - CURVED.solve(theta, U)).sum(axis=1)
        np.testing.assert_allclose(PAIRINGS[name].noise.log_prob(CURVED.bind(U, Y, None, {}), theta), expected)
    theta, U, Y = sampled("clipped errors", 20)
    law = stats.norm(CURVED.solve(theta, U), 10)
    expected = np.select([Y == 10, Y == 110], [law.logcdf(10), law.logsf(110)], law.logpdf(Y)).sum(axis=1)
    np.testing.assert_allclose(PAIRINGS["clipped errors"].noise.log_prob(CURVED.bind(U, Y, None, {}), theta), expected)


def test_what_was_not_measured_is_not_simulated_and_damage_is_refused():
    with pytest.raises(UnsupportedError, match="cannot simulate"):
        UnknownNoise().sample(None, THETA, np.random.default_rng(0))
    for deviations in (-1.0, np.ones(2)):
        with pytest.raises(InputError, match="3 deviations"):
            restore(describe(CostNoise(deviations)), 3)
