"""Rows of totals are told by their values, wherever they stand; observations are not taken for them."""

import numpy as np
import pandas as pd
import pytest

from fyinv.tables._totals import find_totals

PROBLEM = """sense: max
region: {kind: box, lower: 0, upper: oven}
cost: additive
quadratic: 0.05
context: [bread_price, rolls_price, cake_price]
decision: [bread, rolls, cake]
estimator: {lam: 0}
"""


@pytest.fixture
def days(examples):
    return pd.read_csv(examples / "table/data.csv", dtype={"day": str})[:40]


def summary(rows, label="", how="sum"):
    return rows.iloc[:, 1:].agg([how]).round(2).assign(day=label)[rows.columns]


def by_week(days, arrange, sizes=(7, 7, 1, 2, 9, 14)):
    ends = np.cumsum(sizes)
    return [part for start, end in zip(ends - sizes, ends, strict=True) for part in arrange(days[start:end])]


SHAPES = {
    "unlabelled": lambda days: [days, summary(days)],
    "first": lambda days: [summary(days, "All 2024"), days],
    "sorted in": lambda days: [days[:13], summary(days, "0999"), days[13:]],
    "statistics": lambda days: [days, summary(days, "Σ"), summary(days, "Ø", "mean"), summary(days, "Max", "max")],
    "mean alone": lambda days: [days, summary(days, "Ø", "mean")],
    "mean prices": lambda days: [days, summary(days).assign(**days.iloc[:, 1:4].mean().round(2))],
    "subtotals below": lambda days: [*by_week(days, lambda week: [week, summary(week, "w")]), summary(days, "y")],
    "subtotals above": lambda days: by_week(days, lambda week: [summary(week, "w"), week]),
    "one subtotal": lambda days: [days[:25], summary(days[15:25], "x"), days[25:]],
    "groups below": lambda days: [days, summary(days[::2], "odd"), summary(days[1::2], "even")],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_totals_are_refused_and_dropped_on_request(fit, days, shape):
    table = pd.concat(SHAPES[shape](days))
    assert "looks like a row of totals" in fit(PROBLEM, table, status=1).err
    dropped = fit(PROBLEM, table, "--totals", "drop")
    assert dropped.json["dropped_rows"] == len(table) - 40
    assert dropped.weights == fit(PROBLEM, days).weights


def test_the_user_can_overrule_and_keep_can_select(fit, days):
    table = pd.concat([days, summary(days, "Total")])
    assert fit(PROBLEM, table, "--totals", "keep").json["observations"] == 41
    assert fit(PROBLEM + "keep: day != 'Total'", table).weights == fit(PROBLEM, days).weights


def test_a_situations_subtotal_goes_without_its_situation(fit, examples):
    trips = (
        pd.read_csv(examples / "choices/data.csv").query("trip < 'T040'").replace({"chosen": {"yes": "1", "no": "0"}})
    )
    sums = trips.groupby(["trip", "weather"], as_index=False)[["minutes", "fare"]].sum().assign(mode="all", chosen=1)
    problem = (examples / "choices/problem.yaml").read_text()
    table = pd.concat([trips, sums.round(2)]).sort_values("trip", kind="stable")
    assert fit(problem, table, "--drop-bad-rows").weights == fit(problem, trips).weights


def test_a_row_of_units_and_a_repeated_header_are_named(fit, days):
    units = pd.DataFrame([["", "EUR", "EUR", "EUR", "kg", "", "", ""]], columns=days.columns)
    assert (
        "line 2: 'EUR', 'EUR', 'EUR' looks like a row of units" in fit(PROBLEM, pd.concat([units, days]), status=1).err
    )
    twice = pd.concat([days[:20], pd.DataFrame([days.columns], columns=days.columns), days[20:]])
    assert "line 22: the header is repeated" in fit(PROBLEM, twice, status=1).err


def ordinary_columns(rng):
    """Return columns of the kinds in which a row is most easily the sum of others by chance."""
    n = int(rng.choice([5, 12, 40, 300, 2000]))
    distance = rng.lognormal(2, 1, n).round(1)
    kinds = [
        lambda: rng.integers(0, 2, n),
        lambda: rng.choice([10, 20, 30], n),
        lambda: rng.poisson(rng.lognormal(0, 1.5, n)),
        lambda: (distance * rng.uniform(0.1, 3)).round(rng.integers(3)),
        lambda: rng.normal(size=n).round(rng.integers(1, 4)),
        lambda: np.arange(n) * rng.integers(1, 4),
        lambda: np.repeat(rng.integers(18, 80, n), 3)[:n],
        lambda: np.full(n, 5),
        lambda: rng.exponential(size=n).round(2) * (rng.random(n) < 0.2),
    ]
    chosen = rng.choice(len(kinds), rng.integers(1, 4))
    return [kinds[rng.choice(chosen)]().astype(float) for _ in range(rng.integers(1, 13))]


def test_ordinary_tables_have_no_totals():
    tables = (ordinary_columns(np.random.default_rng(seed)) for seed in range(60))
    assert [seed for seed, columns in enumerate(tables) if find_totals(columns, lambda rows, _: 1).any()] == []


def test_a_level_called_average_or_total_is_no_total(fit):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"trip": np.arange(200).repeat(3), "brand": ["Shell", "Esso", "Total"] * 200})
    table["chosen"] = np.eye(3, dtype=int)[rng.integers(0, 3, 200)].ravel()
    table["quality"], table["price"] = rng.choice(["Poor", "Average", "Good"], 600), rng.integers(1, 4, 600)
    problem = (
        "layout: long\nsituation: trip\nalternative: brand\nchosen: chosen\nfeatures: [quality, price]\nestimator: fy"
    )
    assert fit(problem, table).json["observations"] == 200
