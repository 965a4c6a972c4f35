"""Big Ms, extreme units, the time limit and the gap."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hard_models import knapsacks

from fyinv import FenchelYoung, ForwardProblem
from fyinv.costs import Additive
from fyinv.errors import FitWarning, InputError, TimeLimitError
from fyinv.regions import MixedInteger


@pytest.mark.parametrize("big", [1e6, 1e9])
@pytest.mark.parametrize("exactly", [True, False])
def test_nothing_is_shipped_from_a_closed_site(big, exactly):
    """With demands that may be exceeded, no constraint bounds the shipments but the big M itself."""
    model, sites = pyo.ConcreteModel(), range(4)
    # In each site's row, the first entry opens it and the others serve three customers.
    model.x = pyo.Var(sites, range(4), domain=lambda _, site, k: pyo.NonNegativeReals if k else pyo.Binary)
    model.served = pyo.Constraint([1, 2, 3], rule=lambda m, k: (1, sum(m.x[:, k]), 1 if exactly else None))
    model.opened = pyo.Constraint(sites, rule=lambda m, s: sum(m.x[s, k] for k in (1, 2, 3)) <= big * m.x[s, 0])
    costs = np.random.default_rng(0).uniform(0.2, 3, (8, 4, 4))
    plans = ForwardProblem(MixedInteger(model, model.x), Additive()).solve(np.zeros((4, 4)), costs)
    assert not plans[plans[:, :, 0] == 0].any()
    choices = [list(chosen) for size in (1, 2, 3) for chosen in itertools.combinations(sites, size)]
    least = [min(cost[chosen, 0].sum() + cost[chosen, 1:].min(axis=0).sum() for chosen in choices) for cost in costs]
    np.testing.assert_allclose((plans * costs).sum(axis=(1, 2)), least, rtol=1e-12)


@pytest.mark.parametrize("distance", [0, 1e5])
def test_decisions_ignore_the_units_and_the_origin(distance):
    rng = np.random.default_rng(0)
    mix, scores = rng.uniform(0.2, 1, (3, 7)).tolist(), rng.normal(1, 1, (10, 7))

    def best(centre, scales):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(7), domain=lambda _, j: pyo.Integers if j < 3 else pyo.Reals)
        z = [(model.x[j] - float(centre[j])) / float(scales[j]) for j in range(7)]
        model.box = pyo.Constraint(range(7), rule=lambda _, j: (0, z[j], 2))
        model.rows = pyo.Constraint(range(3), rule=lambda _, i: sum(a * b for a, b in zip(mix[i], z, strict=True)) <= 3)
        return (MixedInteger(model, model.x).bind(10, (7,)).maximize(scores / scales) - centre) / scales

    scales = np.array([1, 1, 1, 1e-4, 1e5, 1e-1, 1e2])
    expected = best(np.zeros(7), np.ones(7))
    np.testing.assert_allclose(best(distance * scales * [1, -1, 0, 1, 1, -1, -1], scales), expected, atol=1e-8)


def test_a_gap_gives_feasible_decisions_within_it_and_the_fit_says_so():
    model, weights, room, values = knapsacks(rows=3, items=8)
    exact = ForwardProblem(MixedInteger(model, model.x), Additive(), "max")
    loose = pickle.loads(pickle.dumps(ForwardProblem(MixedInteger(model, model.x, gap=0.3), Additive(), "max")))
    best, found = (problem.solve(np.zeros(8), values) for problem in (exact, loose))
    assert (found @ weights.T <= room).all()
    assert (1.3 * (found * values).sum(axis=1) >= (best * values).sum(axis=1)).all()
    with pytest.warns(FitWarning, match="the gap of 0.3"):
        assert FenchelYoung(loose).fit(values, best).status_ == "inaccurate"
    assert loose.region.bind(1, (8,)).caveats() == []


def test_a_time_limit_is_reported_only_when_it_is_reached():
    model, weights, room, values = knapsacks(rows=30, items=250)
    region = MixedInteger(model, model.x, time_limit=0.5).bind(len(values), (250,))
    assert not region.maximize(-values).any()
    assert region.caveats() == []
    assert (region.take(slice(1)).maximize(values) @ weights.T <= room).all()
    [caveat] = region.caveats()
    assert "the time limit of 0.5 s" in caveat
    model.full = pyo.Constraint(expr=model.fits[1].body == int(room[0]))
    with pytest.raises(TimeLimitError, match="row 0: no feasible decision"):
        MixedInteger(model, model.x, time_limit=1e-9).bind(1, (250,)).maximize(values)


@pytest.mark.parametrize("setting", [{"time_limit": 0}, {"time_limit": "1"}, {"gap": -1}, {"gap": None}])
def test_bad_limits_are_refused(setting):
    model = knapsacks(rows=1, items=2)[0]
    with pytest.raises(InputError, match=next(iter(setting))):
        MixedInteger(model, model.x, **setting)
