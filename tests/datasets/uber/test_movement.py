import shutil

import numpy as np
import pandas as pd
import pytest

from fyinv.datasets import simulated_city
from fyinv.datasets.uber import movement
from fyinv.errors import InputError

NAME = "origin9001_des9002_sd2018-01-01_ed2018-12-31.csv"
AM = "AM Mean Travel Time (Seconds)"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    simulated_city.write_exports(folder)
    for path in (folder / "data").iterdir():
        if not path.name.startswith("origin9001"):
            path.unlink()
    return folder


@pytest.fixture
def export(original, tmp_path, monkeypatch):
    monkeypatch.setattr(movement, "cache_folder", lambda: tmp_path / "cache")
    return shutil.copytree(original, tmp_path / "exports") / "data" / NAME


def read(export):
    return movement.read_exports(export.parents[1])


def test_rows_are_ordered_and_gaps_get_the_mean_of_their_edge_and_period(export):
    raw = pd.concat(pd.read_csv(path, parse_dates=["Date"]) for path in export.parent.glob("*des9002*"))
    column = raw.sort_values("Date")[AM]
    times = read(export)
    assert column.isna().any()
    assert times.edges.tolist() == [[9001, 9002], [9001, 9005]]
    np.testing.assert_allclose(times.seconds[::5, 0], column.fillna(column.mean()))
    np.testing.assert_array_equal(times.filled[::5, 0], column.isna())


def dated(table, write):
    return table.assign(Date=[write(day) for day in pd.to_datetime(table["Date"])])


RESAVED = {
    "no leading zeros": lambda t, p: dated(t, lambda d: f"{d.month}/{d.day}/{d:%y}").to_csv(p, index=False),
    "day first": lambda t, p: dated(t, lambda d: f"{d:%d/%m/%Y}").to_csv(p, index=False),
    "ISO with a time": lambda t, p: dated(t, str).to_csv(p, index=False),
    "month names": lambda t, p: dated(t, lambda d: f"{d:%d-%b-%y}").to_csv(p, index=False),
    "serial numbers": lambda t, p: dated(t, lambda d: d.toordinal() - 693594).to_csv(p, index=False),
    "German": lambda t, p: dated(t, lambda d: f"{d:%d.%m.%Y}").to_csv(
        p, index=False, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "UTF-16": lambda t, p: t.to_csv(p, index=False, sep="\t", encoding="utf-16"),
    "other headers": lambda t, p: t[t.columns[::-1]].rename(columns=str.upper).to_csv(p, index=False),
    "title and empty rows": lambda t, p: p.write_text(f"Travel times\n\n{t.to_csv(index=False)},,,\n"),
    "workbook": lambda t, p: (p.unlink(), dated(t, lambda d: d).to_excel(p.with_suffix(".xlsx"), index=False)),
}


@pytest.mark.parametrize("form", RESAVED)
def test_exports_saved_again_by_a_spreadsheet_give_the_same_table(export, form):
    expected = read(export)
    RESAVED[form](pd.read_csv(export), export)
    np.testing.assert_equal(vars(read(export)), vars(expected))


def edited(path, column, value):
    table = pd.read_csv(path, dtype=str)
    table.loc[2, column] = value
    table.to_csv(path, index=False)


DAMAGED = {
    "has no row for .* truncated": lambda p: p.write_text("\n".join(p.read_text().splitlines()[:100])),
    "line 366: .* truncated": lambda p: p.write_text(p.read_text()[:-30]),
    "line 4, column .AM Mean.* not a finite number": lambda p: edited(p, AM, "slow"),
    "line 4, .* must be positive": lambda p: edited(p, AM, "-3"),
    "line 4, .* not a date from 2018-01-01": lambda p: edited(p, "Date", "01/01/2031"),
    "line 4, .* appears twice": lambda p: edited(p, "Date", pd.read_csv(p)["Date"][0]),
    "line 4, .* not the tract": lambda p: edited(p, "Origin Movement ID", "7"),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_export_is_named_though_a_whole_one_was_cached(export, cause):
    read(export)
    DAMAGED[cause](export)
    with pytest.raises(InputError, match=f"{NAME}.*{cause}"):
        read(export)


def test_a_missing_export_is_named(export):
    export.unlink()
    with pytest.raises(InputError, match=r"no export origin9001_des9002_\* for 2018-01-01"):
        read(export)


def test_weather_must_match_the_dates(export):
    path = export.parents[1] / movement.WEATHER_FILE
    weather = pd.read_csv(path)
    weather[:-5].to_csv(path, index=False)
    with pytest.raises(InputError, match=r"X_twoyear\.csv has 3645 rows, .* truncated"):
        read(export)
    pd.concat([weather[5:], weather[:5]]).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"line 2, column .weekday.*Monday 2018-01-01"):
        read(export)


def test_a_damaged_cache_is_rebuilt(export, tmp_path):
    expected = read(export)
    [cached] = (tmp_path / "cache").rglob("*.npz")
    cached.write_bytes(cached.read_bytes()[:500])
    np.testing.assert_equal(vars(read(export)), vars(expected))
