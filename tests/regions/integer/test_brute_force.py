"""Small models with wild numbers, against every integer point in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from fyinv.errors import InfeasibleError
from fyinv.regions import MixedInteger


def wild_model(rng):
    """Return rows (coefficients, floor, ceiling), bounds, the number of integers, which come first, and scores."""
    whole, continuous = int(rng.integers(2, 5)), int(rng.integers(0, 3))
    d = whole + continuous
    units = np.append(np.ones(whole), 10.0 ** rng.integers(-4, 6, continuous) ** rng.integers(0, 2))
    lower = np.where(rng.random(d) < 0.7, 0, rng.uniform(-1.5, 0.5, d)) * units
    upper = np.where(rng.random(d) < 0.6, 1, rng.uniform(1, 2.9, d)) * units
    inside = rng.uniform(lower, upper)
    inside[:whole] = rng.integers(np.ceil(lower[:whole]), np.floor(upper[:whole]) + 1)
    rows = []
    for kind in rng.choice(["big M", "plain", "wild", "equality"], rng.integers(1, 5), p=[0.35, 0.2, 0.3, 0.15]):
        terms = rng.integers(-9, 10, d) * (rng.random(d) < 0.7) / units
        if kind == "big M":
            switch, big = rng.integers(whole), 10.0 ** rng.integers(3, 10)
            terms[switch] = rng.choice([-big, big])
            rows.append((terms, -math.inf, max(terms[switch], 0) + rng.choice([0, 0.5, 2])))
        elif kind == "equality":
            # Powers of two, so that the equality holds exactly.
            terms[:whole] *= 2.0 ** rng.integers(0, 27, whole) ** rng.integers(0, 2)
            rows.append((terms, terms @ inside, terms @ inside))
        else:
            terms = terms * 10.0 ** rng.uniform(-6, 8, d if kind == "wild" else 1)
            rows.append((terms, -math.inf, terms @ inside + rng.uniform(-0.2, 1) * rng.choice(np.abs(terms * units))))
    upper[whole:] *= 10.0 ** rng.choice([0, 0, 3, 9], continuous)
    return [row for row in rows if row[0].any()], lower, upper, whole, rng.normal(size=(3, d)) / units


def region_of(rows, lower, upper, whole):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(lower)),
        domain=lambda _, j: pyo.Integers if j < whole else pyo.Reals,
        bounds=lambda _, j: (float(lower[j]), float(upper[j])),
    )
    model.rows = pyo.ConstraintList()
    for terms, floor, ceiling in rows:
        activity = sum(float(term) * model.x[j] for j, term in enumerate(terms) if term)
        model.rows.add((None if floor == -math.inf else float(floor), activity, float(ceiling)))
    return MixedInteger(model, model.x).bind(3, (len(lower),))


def every_vertex(rows, lower, upper, whole):
    """Return each integer point with every vertex of the polygon that it leaves to the continuous variables."""
    d, sides = len(lower), []
    for terms, floor, ceiling in [*rows, *zip(np.eye(d)[whole:], lower[whole:], upper[whole:], strict=True)]:
        for sign, limit in (1, ceiling), (-1, floor):
            if math.isfinite(limit):
                sides.append(([sign * Fraction(term) for term in terms], sign * Fraction(limit)))
    found = []
    for point in itertools.product(*(range(math.ceil(lower[j]), math.floor(upper[j]) + 1) for j in range(whole))):
        left = [(terms[whole:], limit - dot(terms, point)) for terms, limit in sides]
        for lines in itertools.combinations(left, d - whole):
            corner = crossing(lines)
            if corner is not None and all(dot(terms, corner) <= limit for terms, limit in left):
                found.append([*point, *corner])
    return np.array(found, float).reshape(-1, d)


def dot(terms, values):
    return sum(term * value for term, value in zip(terms, values, strict=False))


def crossing(lines):
    if len(lines) < 2:
        return [limit / a for (a,), limit in lines] if all(a for (a,), _ in lines) else None
    ((a, b), e), ((c, d), f) = lines
    return [(e * d - b * f) / (a * d - b * c), (a * f - e * c) / (a * d - b * c)] if a * d != b * c else None


def check(seed):
    *model, scores = wild_model(np.random.default_rng(seed))
    (rows, lower, upper, whole), vertices = model, every_vertex(*model)
    try:
        decisions = region_of(*model).maximize(scores)
    except InfeasibleError:
        assert len(vertices) == 0, seed
        return
    for x, score in zip(decisions, scores, strict=True):
        assert (x[:whole] == np.rint(x[:whole])).all(), seed
        assert ((x >= lower - 1e-11 * abs(lower)) & (x <= upper + 1e-11 * abs(upper))).all(), seed
        for terms, floor, ceiling in rows:
            # Integers get no more room than the rounding of the row's own numbers.
            room = 1e-14 * (abs(terms) @ abs(x) + abs(ceiling)) + 1e-10 * (
                abs(terms) @ abs(x) - abs(terms[:whole]) @ abs(x[:whole])
            )
            assert floor - room <= math.fsum(terms * x) <= ceiling + room, seed
        best = (vertices @ score).max(initial=-np.inf)
        assert score @ x >= best - 1e-7 - 1e-10 * abs(best), seed


# Rare models on which one choice of units, or one answer of HiGHS, misleads.
@pytest.mark.parametrize("seed", [848, 1665, 1893, 2139, 2523, 2585, 2896, 3573, 4479, 4653, 4712, 7035])
def test_the_hardest_models_of_a_long_search(seed):
    check(seed)


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_decisions_are_feasible_and_as_good_as_brute_force(first):
    for seed in range(first, first + 50):
        check(seed)
