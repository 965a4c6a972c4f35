"""Numbers with units, missing values and dates are read for what they are, and a model reads as its fit did."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fyinv.errors import InputError
from fyinv.tables.table import read_table

PROBLEM = """layout: long
situation: trip
alternative: mode
chosen: chosen
features: [minutes, fare]
constants: [car, train]
context: weather
estimator: {regularizer: entropy, lam: 1, ridge: 0}
"""


@pytest.fixture
def column(tmp_path):
    def column(cells):
        pd.DataFrame({"a": cells.split("|"), "b": "x"}).to_csv(tmp_path / "t.csv", index=False)
        return read_table(tmp_path / "t.csv")

    return column


@pytest.fixture
def trips(examples):
    return pd.read_csv(examples / "choices/data.csv")[:150].groupby("trip").head(3).query("trip < 'T050'")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("CHF 2|CHF 12.-|CHF -3.50|4", [2, 12, -3.5, 4]),
        ("₹2|₹1,20,000.5", [2, 120000.5]),
        ("Rs.50|Rs. 2.5", [50, 2.5]),
        ("R$ 1.234,5|R$ 2", [1234.5, 2]),
        ("R12.50|R3.00", [12.5, 3]),
        ("12,5 zł|3 zł", [12.5, 3]),
        ("$(5.00)|($2)|-$3|$-4| $-   |$ - ", [-5, -2, -3, -4, 0, 0]),
        ("- €|5,-€|2,5- €", [0, 5, -2.5]),
        ("5 min|10min|1 minute|2 Mins.|0", [5, 10, 1, 2, 0]),
        ("50 km/h|-1.5e2 km/h", [50, -150]),
        ("80 m²|45.5 m²", [80, 45.5]),
        ("$5/month|$7.5/month", [5, 7.5]),
        ("km 5|km 7.5", [5, 7.5]),
        ("５００円|20円", [500, 20]),
        ("12.5%|-5 %|(2%)|0", [0.125, -0.05, -0.02, 0]),
        ("T|F|t|TRUE", [1, 0, 1, 1]),
    ],
)
def test_one_unit_or_currency_leaves_a_number(column, cells, values):
    table = column(cells)
    assert not table.holds_words("a")
    np.testing.assert_allclose(table.numbers("a"), values, rtol=1e-15)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("5 km|800 m|2 km", "'800 m' is not a finite number in the column's unit, for it mixes 'km' and 'm'"),
        ("5k|700|20k", "'700' is not a finite number in the column's unit"),
        ("5%|0.07|2%", "'0.07' is not a finite number in the column's unit"),
        ("CHF 2|EUR 3", "it mixes 'chf' and 'eur'"),
        ("3G|4G", "'3G' is not a finite number"),
        ("4th|5th", "'4th' is not a finite number"),
        ("5-star|3-star", "'5-star' is not a finite number"),
        ("1h30|2h30", "'1h30' is not a finite number"),
        ("2.5|T|3", "'T' is not a finite number"),
        ("refused|refused|refused|20|30", "'refused' is not a finite number"),
        ("02.01.2024|03.01.2024", "'02.01.2024' is a date"),
        *((f"{word}|{word}|{word}|20", f"'{word}' marks a missing") for word in ("NA", "NULL", ".", "-", "#DIV/0!")),
    ],
)
def test_what_is_not_one_kind_of_number_is_neither_a_number_nor_a_category(column, cells, message):
    table = column(cells)
    assert not table.holds_words("a")
    with pytest.raises(InputError, match=re.escape(message)):
        table.numbers("a")


@pytest.mark.parametrize("cells", ["Q1|Q2|Q3", "zone 1|zone 2", "M|" + "F|" * 20 + "F", "none|some", "BUS 1|BUS 2"])
def test_codes_stay_categories(column, cells):
    assert column(cells).holds_words("a")


@pytest.mark.parametrize(
    "cells",
    [
        "2024-02-01|2024-02-13T06:00Z",
        "1.2.2024|13.02.24 6:00",
        "2/1/2024|2/13/2024 6:00 AM",
        "1 Feb 2024|Feb 13, 2024 06:00",
    ],
)
def test_dates_in_any_form_are_the_same_days(column, cells):
    start = (pd.Timestamp("2024-02-01") - pd.Timestamp(0)).days
    assert column(cells).days("a").tolist() == [start, start + 12.25]


def test_a_date_that_reads_both_ways_is_asked_about_and_the_answer_is_kept(fit, predict, trips):
    problem = PROBLEM.replace("weather", "late") + "derive: {late: 'day(when) > 4'}"
    table = trips.assign(when=trips["weather"].map({"dry": "03/05/2024", "rain": "07/05/2024"}))
    assert "'03/05/2024' the day or the month may come first. Give --dates" in fit(problem, table, status=1).err
    expected = fit(PROBLEM, trips).theta, predict(trips)["probability"]
    np.testing.assert_allclose(fit(problem, table, "--dates", "dmy").theta, expected[0])
    np.testing.assert_allclose(predict(table)["probability"], expected[1])


@pytest.mark.parametrize("word", ["NA", "NULL", ".", "-", "#DIV/0!", "<NA>"])
def test_a_missing_word_is_no_category(fit, trips, word):
    table = trips.assign(weather=trips["weather"].mask(trips["trip"] == "T002", word))
    assert f"column 'weather': {word!r} marks a missing value" in fit(PROBLEM, table, status=1).err
    assert fit(PROBLEM, table, "--drop-bad-rows").weights == fit(PROBLEM, trips[trips["trip"] != "T002"]).weights


def test_listing_a_column_lets_na_be_a_region(fit, trips):
    done = fit(PROBLEM + "categorical: weather", trips.replace({"dry": "EU", "rain": "NA"}))
    assert "car: weather=NA" in done.weights
    assert "'NA' is taken for a category" in done.err


def test_dropping_is_not_advised_for_a_large_part_of_the_rows(fit, trips):
    error = fit(PROBLEM, trips.replace("rain", "NA"), status=1).err
    assert "marks a missing value" in error
    assert "--drop-bad-rows" not in error


def test_only_columns_in_use_settle_the_decimal_mark(fit, trips):
    table = trips.assign(fare=(trips["fare"] + 1).map("{:.3f}".format))
    assert fit(PROBLEM, table.assign(reasons="1,3")).weights == fit(PROBLEM, table).weights
    table.assign(time="8.30").to_csv("semicolons.csv", sep=";", index=False)
    assert "is ambiguous" in fit(PROBLEM, "semicolons.csv", status=1).err


def test_a_model_reads_as_its_fit_did(fit, run, predict, trips):
    thousands = trips.assign(fare=(1000 * trips["fare"] + 1000).round().astype(int))
    written = thousands.assign(fare=thousands["fare"].map("{:,}".format).str.replace(",", "."))
    written.assign(minutes=trips["minutes"] + 0.5).to_csv("train.tsv", sep="\t", decimal=",", index=False)
    fit(PROBLEM, "train.tsv")
    written.to_csv("new.tsv", sep="\t", index=False)
    decided = pd.read_csv(io.StringIO(run("predict", "model.json", "new.tsv").out))
    np.testing.assert_allclose(decided["probability"], predict(thousands)["probability"])
    written.to_csv("other.csv", index=False)
    assert "is ambiguous" in run("predict", "model.json", "other.csv", status=1).err


def test_another_unit_than_the_fits_is_refused(fit, run, trips):
    fit(PROBLEM, trips.assign(minutes=trips["minutes"].map("{} min".format)))
    trips.assign(minutes=(trips["minutes"] / 60).map("{:.2f} h".format)).to_csv("new.csv")
    assert "is in 'h', but the model was fitted in 'min'" in run("predict", "model.json", "new.csv", status=1).err


def test_a_released_model_lets_any_column_settle_the_mark(run):
    model = Path(__file__).parents[1] / "released/v1/layout-choices.json"
    rows = "trip;weather;mode;minutes;fare;other\n1;dry;bus;54;{};2,5\n1;dry;car;42;{};2,5\n"
    Path("commas.csv").write_text(rows.format("1,910", "7,880"))
    Path("plain.csv").write_text(rows.format("1.91", "7.88"))
    assert run("predict", model, "commas.csv").out == run("predict", model, "plain.csv").out


def test_1_and_1_point_0_are_one_identifier(fit, trips):
    numbers = trips["trip"].str[1:].astype(int)
    mixed = trips.assign(trip=np.where(trips["mode"] == "bus", numbers.astype(str), numbers.astype(float).astype(str)))
    assert fit(PROBLEM, mixed).weights == fit(PROBLEM, trips).weights
    coded = trips.replace({"mode": {"bus": "1.0", "car": "2.0", "train": "3.0"}})
    np.testing.assert_allclose(fit(PROBLEM.replace("car, train", "2, 3"), coded).theta, fit(PROBLEM, trips).theta)


def test_a_guessed_code_page_is_a_warning_that_quiet_keeps(fit, run, trips):
    fit(PROBLEM, trips)
    trips.assign(town="Plzeň").to_csv("new.csv", encoding="cp1250")
    assert "--encoding" in run("predict", "model.json", "new.csv", "-q").err
    named = run("predict", "model.json", "new.csv", "-q", "--encoding", "cp1250")
    assert ("Plzeň" in named.out, named.err) == (True, "")


def test_a_column_whose_name_is_a_number(fit, predict, simple):
    problem, table = simple
    problem, table = problem + "estimator: fy", table.assign(cap=2.0, x1=2 * table["x1"], x2=2 * table["x2"])
    expected = fit(problem.replace("upper: 1", "upper: cap"), table).weights
    table = table.rename(columns={"cap": "2024"})
    assert "2024 is a number, and also a column" in fit(problem.replace("upper: 1", "upper: 2024"), table, status=1).err
    assert fit(problem.replace("upper: 1", 'upper: "2024"'), table).weights == expected
    assert predict(table)["x1"].max() == 2


def test_a_node_is_one_node_with_or_without_its_point(fit):
    problem = "layout: routes\nedges: {file: edges.csv}\nfeatures: km\nroute: route\nestimator: fy"
    Path("edges.csv").write_text("from,to,km\n1,2.0,1\n2,3,1\n1.0,3,5\n")
    assert fit(problem, pd.DataFrame({"route": ["1 > 2 > 3", "1.0 > 2 > 3.0"]})).theta > 0
