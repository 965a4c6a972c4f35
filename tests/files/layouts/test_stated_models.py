"""A model stated in the problem file fits as the same model does when its columns are prepared by hand."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

LOGIT = "estimator: {regularizer: entropy, lam: 1, ridge: 0}\n"
LONG = "layout: long\nsituation: trip\nalternative: mode\nchosen: chosen\n"
MODES = ["bus", "car", "train"]


@pytest.fixture
def long():
    rng, n = np.random.default_rng(0), 90
    table = pd.DataFrame({"trip": np.arange(n).repeat(3), "mode": MODES * n, "minutes": rng.integers(5, 60, 3 * n)})
    table["fare"], table["seat"] = rng.uniform(1, 6, 3 * n).round(2), rng.choice(["hard", "soft", "wide"], 3 * n)
    table["income"], table["purpose"] = rng.integers(20, 90, n).repeat(3), rng.choice(["shop", "work"], n).repeat(3)
    utility = -0.03 * table["minutes"] - 0.3 * table["fare"] + rng.gumbel(size=3 * n)
    return table.assign(chosen=(utility == utility.groupby(table["trip"]).transform("max")).astype(int))


@pytest.fixture
def wide(long):
    table = long.pivot(index="trip", columns="mode", values=["minutes", "fare", "seat"])
    table.columns = table.columns.map("_".join)
    return table.join(long[long["chosen"] == 1].set_index("trip")[["income", "purpose", "mode"]])


def by_hand(fit, table, columns):
    table = table.assign(**{f"x{index}": 1.0 * column for index, column in enumerate(columns)})
    return fit(LOGIT + LONG + f"features: {[f'x{index}' for index in range(len(columns))]}", table).theta


def each(name):
    return [f"{name}_{mode}" for mode in MODES]


def test_derive_and_keep_are_saved_with_the_model(fit, predict, long):
    rows = long.query("income > 30 and purpose == 'work'")
    expected = by_hand(fit, rows, [rows["minutes"] / 60, np.log(rows["fare"] / rows["income"])])
    problem = (
        "derive: {minutes: minutes / 60, cost: log(part), part: '`ic.gc` / income', chosen: taken == mode}\n"
        "keep: \"income > 30 and purpose in ('work', 'Work') and taken != 'none'\"\nfeatures: [minutes, cost]"
    )
    raw = long.assign(taken=long["mode"].where(long["chosen"] == 1).groupby(long["trip"]).transform("first"))
    raw = raw.rename(columns={"fare": "ic.gc"}).drop(columns="chosen")
    done = fit(LOGIT + LONG + problem, raw)
    np.testing.assert_allclose(done.theta, expected, atol=1e-6)
    assert done.json["dropped_rows"] == 0
    odds = np.exp(np.c_[rows["minutes"] / 60, np.log(rows["fare"] / rows["income"])] @ done.theta)
    for new in (raw.drop(columns="taken"), raw.assign(taken="")):
        np.testing.assert_allclose(
            predict(new)["probability"], odds / pd.Series(odds).groupby(rows["trip"].to_numpy()).transform("sum")
        )


def test_keep_may_take_out_an_alternative_and_rows_that_it_cannot_decide(fit, long):
    problem = LOGIT + LONG + "features: [minutes, fare]\n"
    rest = long[(long["mode"] != "bus") & (long["trip"] > 1)]
    rest = rest[rest.groupby("trip")["chosen"].transform("sum") == 1]
    done = fit(
        problem + "keep: mode != 'bus' and income > 0", long.assign(income=long["income"].mask(long["trip"] < 2))
    )
    assert done.weights == fit(problem, rest).weights
    assert "4 rows are left out" in done.err


def test_derive_and_keep_serve_tables_and_routes(fit, simple, examples):
    problem, table = simple
    problem += "estimator: fy\n"
    stated = fit(
        problem + "derive: {u1: p - q}\nkeep: u2 < 0.5", table.drop(columns="u1").assign(p=table["u1"] + 1, q=1)
    )
    np.testing.assert_allclose(stated.theta, fit(problem, table[table["u2"] < 0.5]).theta, atol=1e-9)
    problem = "layout: routes\nedges: {file: examples/routes/edges.csv, two_way: true}\nroute: route\n"
    problem += "estimator: {kind: fy, bounds: [0, null]}\n"
    trips = pd.read_csv(examples / "routes/data.csv")[:30]
    stated = fit(problem + "derive: {hours: minutes / 60}\nkeep: trip <= 20\nfeatures: [hours, km]", trips)
    np.testing.assert_allclose(
        stated.theta / [60, 1], fit(problem + "features: [minutes, km]", trips[:20]).theta, rtol=1e-4
    )
    assert "for each backslash" in fit(problem.replace("/", "\\") + "features: km", trips, status=1).err


@pytest.mark.parametrize(
    ("features", "names"),
    [
        ("[mode:minutes]", ["mode=bus:minutes", "mode=car:minutes", "mode=train:minutes"]),
        ("[minutes, mode:minutes]", ["minutes", "mode=car:minutes", "mode=train:minutes"]),
        ("[fare:income, mode:income]", ["fare:income", "mode=car:income", "mode=train:income"]),
        ("[purpose:fare, seat:purpose]", None),
    ],
)
def test_products(fit, predict, long, features, names):
    seats = [f"seat={seat}:purpose={purpose}" for seat in ("soft", "wide") for purpose in ("shop", "work")]
    names = names or ["purpose=shop:fare", "purpose=work:fare", *seats]
    factors = [[factor.partition("=") for factor in name.split(":")] for name in names]
    columns = [
        np.prod([long[name] == level if level else long[name] for name, _, level in term], axis=0) for term in factors
    ]
    expected = by_hand(fit, long, columns), predict(long.assign(**{f"x{k}": x * 1.0 for k, x in enumerate(columns)}))
    done = fit(LOGIT + LONG + f"features: {features}", long)
    assert list(done.weights) == names
    np.testing.assert_allclose(done.theta, expected[0], atol=1e-6)
    np.testing.assert_allclose(predict(long[:3])["probability"], expected[1]["probability"][:3], atol=1e-6)


def test_a_column_of_exactly_that_name_wins_and_numbered_alternatives_are_categories(fit, long):
    named = fit(LOGIT + LONG + "features: [fare:income]", long.assign(**{"fare:income": long["minutes"]}))
    np.testing.assert_allclose(named.theta, by_hand(fit, long, [long["minutes"]]))
    numbered = fit(LOGIT + LONG + "features: [mode:fare]", long.assign(mode=[1, 2, 3] * 90))
    assert list(numbered.weights) == ["mode=1:fare", "mode=2:fare", "mode=3:fare"]


def test_wide_form_has_categories_and_products_too(fit, predict, long, wide):
    expected = fit(LOGIT + LONG + "features: [seat, fare, fare:purpose, minutes:income]\ncontext: income:purpose", long)
    features = {"seat": each("seat"), "fare": each("fare"), "fare:purpose": None}
    features["minutes:income"] = [f"{column}:income" for column in each("minutes")]
    problem = (
        f"layout: wide\nalternatives: {MODES}\nchosen: mode\ncontext: income:purpose\nfeatures: {json.dumps(features)}"
    )
    assert fit(LOGIT + problem, wide).weights == pytest.approx(expected.weights, abs=1e-6)
    assert len(predict(wide[:2])) == 2


def test_a_tables_context_may_be_a_product(fit, simple):
    problem, table = simple
    problem += "estimator: fy"
    halves = table.drop(columns="u1").assign(p=table["u1"] / 2, q=2)
    np.testing.assert_allclose(fit(problem.replace("u1", "p:q"), halves).theta, fit(problem, table).theta)


@pytest.mark.parametrize("estimator", [LOGIT, ""])
def test_an_opt_out_has_blank_attributes(fit, predict, estimator):
    # Each option is taken once in each design, so all weights are 0.
    designs = [[("A", 1), ("B", 2), ("", "")], [("A", 2), ("B", 1), ("NA", "NA")]]
    rows = [
        (f"{number}{taken}", name, int(name == taken), *offer)
        for number, design in enumerate(designs)
        for taken in "12n"
        for name, offer in zip("12n", design, strict=True)
    ]
    long = pd.DataFrame(rows, columns=["trip", "mode", "chosen", "brand", "price"])
    wide = long.pivot(index="trip", columns="mode", values=["brand", "price"]).pipe(
        lambda t: t.set_axis(t.columns.map("".join), axis=1)
    )
    wide_form = "layout: wide\nalternatives: [1, 2, n]\nchosen: taken\n"
    wide_form += "features: {brand: [brand1, brand2, brandn], price: [price1, price2, pricen]}"
    for problem, table in (
        (wide_form, wide.assign(taken=wide.index.str[1])),
        (LONG + "features: [brand, price]", long),
    ):
        done = fit(estimator + problem + "\nconstants: n", table, "--intervals")
        assert done.weights == pytest.approx({"n: constant": 0, "brand=B": 0, "price": 0}, abs=1e-4)
        assert done.json["log_likelihood"] == pytest.approx(6 * np.log(1 / 3))
        assert (done.json["status"], done.json["weights"][2]["std_error"]) == ("ok", pytest.approx(1, rel=1e-3))
    np.testing.assert_allclose(predict(long[:3])["probability"], 1 / 3, atol=1e-4)
    long.loc[0, "price"] = ""
    assert "line 2, column 'price': the cell is empty" in fit(problem, long, status=1).err


def test_a_surveys_labels_and_codes_both_serve(fit, long):
    coded = long.assign(mode=[1, 2, 3] * 90, chosen=2 - long["chosen"])
    labels = {"mode": dict(enumerate(MODES, 1)), "chosen": {1: "Yes", 2: "No"}}
    pyreadstat.write_sav(coded, "survey.sav", variable_value_labels=labels)
    problem = LONG + "features: fare\nconstants: [{}]\nkeep: mode != {} or fare > 2"
    assert (
        fit(problem.format("car, 3", 1), "survey.sav").weights
        == fit(problem.format("car, train", "'bus'"), long).weights
    )


def test_a_bad_cell_among_unavailable_rows_is_dropped_in_its_place(fit, long):
    problem = LOGIT + LONG + "features: [seat, fare]\navailable: open"
    table = long.assign(open=((long["mode"] != "bus") | (long["chosen"] == 1)).astype(int))
    expected = fit(problem, table[table["trip"] != 50]).weights
    table.loc[151, "seat"] = "NA"
    assert fit(problem, table, "--drop-bad-rows").weights == expected


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (lambda t: 2 - t["chosen"], "holds only 1 and 2, which look like codes"),
        (lambda t: t.groupby("trip")["fare"].rank(method="first"), "holds ranks"),
        (lambda t: 1 + t["trip"] % 3, "is the same throughout each situation"),
        (lambda t: t["fare"] / 20, "add up neither to 1 nor to 100"),
        (lambda t: t["chosen"].mask(t["trip"] < 20, 99), "the cell must be 1 or 0"),
        (lambda t: (t["fare"] > 2) | t["chosen"], "chosen rows, not 1"),
    ],
)
def test_codes_and_ranks_are_not_taken_for_counts(fit, long, outcome, message):
    error = fit(LONG + "features: minutes", long.assign(chosen=outcome(long)), status=1).err
    assert message in error
    assert "--drop-bad-rows" not in error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("features: x\nderive: {x: y + 1, y: x}", "derive runs in a circle"),
        ("features: x\nderive: {x: log(fare), fare: fare / 100}", "x uses 'fare', which is changed below"),
        ("features: x\nderive: {x: faer * 2}", "line 6: x: data.csv: no column 'faer'. Did you mean 'fare'?"),
        ("features: x\nderive: {x: log(chosen)}", "'log(chosen)' has no finite value"),
        ("features: x\nderive: {x: log(fare * (mode != 'car'))}", "has no finite value"),
        ("features: fare\nderive: {chosen: \"where(chosen, 'taken', 'left')\"}", "Every row needs 1 or 0"),
        ("features: x\nderive: {x: fare.real}", "line 6: x: '.' is not allowed"),
        ("features: fare\nkeep: mode == car", "A word goes between quotes"),
        ("features: fare\nkeep: fare > 100", "keep leaves none of the 270 rows"),
        ("features: fare\nratios: {r: [fare, minute]}", "line 6: r cannot be 'minute'"),
        ("features: {x: {bus: fare}}", "features must be a list"),
        ("features: fare\nestimator: {bounds: {fare: [1, 2, 3]}}", "must be one value or [low, high]"),
        ("context: [income, fare]", "the same case, in 'fare'. What varies within a case goes under 'features'"),
    ],
)
def test_a_mistake_is_named(fit, long, keys, message):
    error = fit(LONG + keys, long, status=1).err
    assert message in error
    assert "--drop-bad-rows" not in error


@pytest.mark.parametrize(
    "problem",
    [
        LONG + "features: mode:seat:purpose:fare",
        "region: simplex\ncost: matrix\ncontext: mode:seat:purpose:fare\ndecision: [chosen, minutes]",
        "layout: routes\nedges: {file: examples/routes/edges.csv}\nfeatures: km\n"
        "route: route\ncontext: mode:seat:purpose",
    ],
)
def test_every_layout_limits_its_encoded_cells(fit, long, examples, monkeypatch, problem):
    monkeypatch.setattr("fyinv.files.layouts.encoding.MAX_CELLS", 3000)
    assert "beyond the limit of 3,000 cells" in fit(problem, long.assign(route="A1 > A2"), status=1).err


def test_the_manuals_swissmetro_example_gives_the_published_logit(run, data_dir, examples):
    page = (Path(__file__).parents[3] / "docs/choices.md").read_text("utf-8")
    blocks = r"```sh\n(fyinv fit examples/swissmetro.*?)\n```" + 2 * r".*?```text\n(.*?)```"
    command, *printed = re.search(blocks, page, re.DOTALL).groups()
    assert (examples / "swissmetro/problem.yaml").read_text("utf-8").partition("\n")[2] in page
    arguments = [data_dir / "swissmetro" / word if word.endswith(".dat") else word for word in command.split()[1:]]
    out = run(*arguments).out
    assert all(block in out for block in printed)
    for options in ((), ("--errors", "classical")):
        result = json.loads(run(*arguments, "--json", *options).out)
        weights, (value_of_time,) = pd.DataFrame(result["weights"]), result["ratios"]
        np.testing.assert_allclose(weights["estimate"], [-0.7012, -0.1546, -1.2779, -1.0838], atol=1e-4)
        # Biogeme's robust and classical errors.
        published = [0.0549, 0.0432, 0.0569, 0.0518] if options else [0.0826, 0.0582, 0.1043, 0.0682]
        np.testing.assert_allclose(weights["std_error"], published, atol=1e-4)
        assert (result["log_likelihood"], result["null_log_likelihood"]) == pytest.approx(
            (-5331.252, -6964.663), abs=1e-3
        )
        assert value_of_time["lower"] < value_of_time["estimate"] == pytest.approx(60 * 1.2779 / 1.0838, abs=0.01)
