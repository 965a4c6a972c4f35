"""What ``predict`` writes keeps the observations, the types and the permissions, and is what its name says."""

import datetime
import gzip
import os
import stat
from pathlib import Path

import openpyxl
import pandas as pd
import pytest


@pytest.fixture
def fitted(fit, simple):
    problem, table = simple
    fit(problem + "estimator: fy", table)
    return table


def test_the_observation_stands_beside_the_prediction(fit, predict, fitted, examples):
    decided = predict(fitted.assign(x1=[None, *fitted["x1"][1:]]))
    assert list(decided) == ["x1", "x2", "observed_x1", "observed_x2"]
    assert decided["observed_x2"].tolist() == fitted["x2"].tolist()
    assert decided["observed_x1"].isna().tolist() == [True] + [False] * 59
    modes = pd.DataFrame({"mode": ["car", "bus", "car", "BUS", "car"]})
    fit("layout: wide\nalternatives: [car, bus]\nchosen: mode\nconstants: bus", modes)
    assert predict(modes)[["mode", "observed_mode"]].agg(list, axis=1).tolist() == [
        ["car", each] for each in modes["mode"].str.lower()
    ]
    trips = pd.read_csv(examples / "routes/data.csv")[:10]
    fit(
        "layout: routes\nedges: {file: examples/routes/edges.csv, two_way: true}\n"
        "route: route\nfeatures: km\nestimator: fy",
        trips,
    )
    assert predict(trips)["observed_route"].tolist() == trips["route"].tolist()


def test_numbers_stay_numbers_and_identifiers_stay_text(run, fitted):
    cells = {"tiny": ["-1.5e-05", "-2E+3"], "count": ["3", "4"], "gap": ["NA", "2.5"], "day": ["2024-01-31", ""]}
    cells |= {
        "zip": ["007", "123"],
        "card": ["1234567890123456789", "1"],
        "part": ["1.1", "1.10"],
        "cut": ["-5%", "-$2"],
    }
    fitted[:2].assign(**cells).to_csv("new.csv", index=False)
    assert "'" not in run("predict", "model.json", "new.csv").out
    for name in ("out.xlsx", "out.parquet"):
        run("predict", "model.json", "new.csv", "-o", name)
    rest = ["007", "1234567890123456789", "1.1", "-5%"]
    first = [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2]]
    assert first[:8] == [-1.5e-05, 3, None, datetime.datetime(2024, 1, 31), *rest]
    parquet = pd.read_parquet("out.parquet")
    assert [parquet[name].dtype.kind for name in ("tiny", "count", "gap")] == ["f", "i", "f"]
    assert parquet.iloc[0, 3:8].tolist() == [datetime.date(2024, 1, 31), *rest]


def test_a_name_is_a_true_format_or_is_refused(fit, run, fitted, simple):
    run("predict", "model.json", "data.csv", "-o", "out.tsv.gz")
    assert gzip.decompress(Path("out.tsv.gz").read_bytes()).startswith(b"x1\tx2")
    for arguments in (["out.xls"], ["out.ods"], ["out.csv.zip"], ["out.xlsx.gz"], ["out.xlsx", "--json"]):
        assert "does not write" in run("predict", "model.json", "data.csv", "-o", *arguments, status=1).err
    assert "not as .xlsx" in run("score", "model.json", "data.csv", "-o", "out.xlsx", status=1).err
    assert "not as .pdf" in fit(*simple, "--report", "out.pdf", status=1).err
    assert [path.name for path in Path().glob("out*")] == ["out.tsv.gz"]


@pytest.mark.skipif(os.name != "posix", reason="these permissions are POSIX's")
@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.parquet"])
def test_a_private_file_stays_private(run, fitted, name):
    Path(name).touch(0o600)
    run("predict", "model.json", "data.csv", "-o", name)
    assert Path(name).stat().st_size > 0
    assert stat.S_IMODE(Path(name).stat().st_mode) == 0o600
