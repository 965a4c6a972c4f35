"""Each format gives the same cells; a damaged file gives those or a clear error, and another format is named."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import re
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from fyinv.errors import InputError
from fyinv.tables.expressions import Expression
from fyinv.tables.table import read_table

FRAME = pd.DataFrame(
    {
        "id": ["007", "008", "009"],
        "town": ["Zürich", "Zürich", "Bern"],
        "a": [1.5, -2000, 3],
        "when": pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"]),
    }
)
CSV = FRAME.to_csv(index=False).encode()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return stream.getvalue()


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def xlsx(rows, merges=(), hidden=False):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    if hidden:
        book.create_sheet("Summary").append(["x", "y"])
        book["Sheet"].sheet_state, book.active = "hidden", 1
    return saved(book.save)


def ods():
    def text(value, span=""):
        return f'<table:table-cell office:value-type="string"{span}><text:p>{value}</text:p></table:table-cell>'

    towns = [text("Zürich", ' table:number-rows-spanned="2"'), "<table:covered-table-cell/>", text("Bern")]
    rows = ["".join(map(text, FRAME))] + [
        f'{text(row.id)}{town}<table:table-cell office:value-type="float" office:value="{row.a}"/>'
        f'<table:table-cell office:value-type="date" office:date-value="{row.when.date()}"/>'
        for row, town in zip(FRAME.itertuples(), towns, strict=True)
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content = f'<office:document-content><table:table table:name="trips">{body}</table:table></office:document-content>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest:manifest/>", "content.xml": content})


def sav(frame=FRAME, **options):
    pyreadstat.write_sav(frame, "written.sav", **options)
    return Path("written.sav").read_bytes()


FORMATS = {
    "gzip": lambda: gzip.compress(CSV, mtime=0),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zip": lambda: zipped({"__MACOSX/._t.csv": b"\0\5", "README.txt": "Read me.\nPlease.", "data/t.csv": CSV}),
    "zipped workbook": lambda: zipped({"t.xlsx": saved(lambda stream: FRAME.to_excel(stream, index=False))}),
    "merged xlsx": lambda: xlsx(
        [["id", "town", "Trip"], [None, None, "a", "when"], *FRAME.astype(object).to_numpy().tolist()],
        ["A1:A2", "B1:B2", "C1:D1", "B3:B4"],
    ),
    "xls": (Path(__file__).parent / "fixtures/trips.xls").read_bytes,
    "ods": ods,
    "stata": lambda: saved(lambda stream: FRAME.to_stata(stream, write_index=False, version=118)),
    "old stata": lambda: saved(lambda stream: FRAME.to_stata(stream, write_index=False)),
    "spss": sav,
    "parquet": FRAME.to_parquet,
    "arrow": lambda: saved(FRAME.to_feather),
}


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def read(content, expect=tuple(FRAME), **options):
    Path("t").write_bytes(content)
    return read_table("t", expect, **options)


def assert_is_the_frame(table):
    assert table.numbers("a").tolist() == FRAME["a"].tolist()
    assert [table.text(name).tolist() for name in ("id", "town", "when")] == [
        FRAME[name].astype(str).tolist() for name in ("id", "town", "when")
    ]


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_cells(name):
    assert_is_the_frame(read(FORMATS[name]()))


def test_standard_input_and_a_parquet_folder(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
    assert_is_the_frame(read_table("-"))
    FRAME.to_parquet("parts", partition_cols=["id", "town"])
    Path("parts/_SUCCESS").touch()
    assert_is_the_frame(read_table("parts"))
    with pytest.raises(InputError, match="no Parquet files"):
        read_table(Path(__file__).parent / "fixtures")


@pytest.mark.parametrize("name", sorted(set(FORMATS) - {"old stata", "zipped workbook"}))
def test_damage_gives_a_result_or_a_clear_error(name):
    clean, rng = FORMATS[name](), np.random.default_rng(0)
    for trial in range(5 if name in ("stata", "spss") else 15):  # Those two start a process that imports NumPy.
        data = bytearray(clean[: rng.integers(8, len(clean))] if trial % 5 == 0 else clean)
        for place in rng.integers(4, len(data), 3):
            data[place : place + 2] = rng.choice([b"\xff\x7f", b"\0\0", rng.bytes(2)]).ljust(2, b"\0")
        with suppress(InputError):
            table = read(bytes(data))
            assert len(table.text("town")) == len(table.numbers("a")) == len(table) > 0


def test_a_sheet_that_would_exhaust_memory_is_an_error_and_no_crash():
    parts = zipfile.ZipFile(io.BytesIO(ods()))
    repeated = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
    repeated += b'office:value="1" table:number-columns-repeated="1000"/></table:table-row></table:table>'
    bomb = {name: parts.read(name).replace(b"</table:table>", repeated) for name in parts.namelist()}
    with pytest.raises(InputError, match=r"cannot be read|limit"):
        read(zipped(bomb))


def test_labels_are_text_and_their_codes_are_numbers():
    frame = pd.DataFrame({"mode": [1.0, 2, 1], "income": [10.0, 999, 30]})
    labels = {"mode": {1: "car", 2: "bus"}, "income": {999: "refused"}}
    table = read(sav(frame, variable_value_labels=labels, missing_ranges={"income": [30]}), ())
    assert (table.text("mode").tolist(), table.numbers("mode").tolist()) == (["car", "bus", "car"], [1, 2, 1])
    assert table.holds_words("mode") and not table.holds_words("income")
    np.testing.assert_array_equal(table.numbers("income", allow_empty=True), [10, 999, np.nan])
    assert "999, which is labelled 'refused'" in table.reading.warnings[0]


def test_an_spss_time_may_pass_a_day_and_a_labelled_text_keeps_its_code():
    frame = pd.DataFrame({"t": [3600.0, 26 * 3600, np.nan], "mode": ["c", "b", "w"]})
    table = read(sav(frame, variable_format={"t": "DTIME11"}, variable_value_labels={"mode": {"c": "car"}}), ())
    np.testing.assert_allclose(24 * table.days("t"), [1, 26, np.nan])
    assert table.text("mode").tolist() == ["car", "b", "w"]
    assert Expression("(mode == 'c') + (mode == 'car')").evaluate(table).tolist() == [2, 0, 0]
    assert 24 * read(xlsx([["t"], [datetime.timedelta(hours=26)]]), ["t"]).days("t") == pytest.approx(26)


def test_a_released_model_reads_stored_types_as_it_did(fit, run):
    table = pd.DataFrame({"t": pd.to_timedelta([1, 2, 3, 4], unit="s").as_unit("ms"), "p": np.float32(2.2), "x": 0.0})
    table.assign(x=[0, 1.0, 0, 1]).to_parquet("t.parquet")
    problem = "region: {kind: box, lower: 0, upper: 1}\ncost: matrix\ncontext: t\ndecision: x\n"
    fit(problem + "keep: 'p <= 2.2 and t < 3 or p > 2.2 and t < 3500'\nestimator: fy", "t.parquet")
    assert "selects 2 of 4" in run("predict", "model.json", "t.parquet").err
    saved = json.loads(Path("model.json").read_text())
    del saved["fitted"]["layout_"]["habits"]["exact_types"]
    Path("model.json").write_text(json.dumps(saved))
    assert "selects 3 of 4" in run("predict", "model.json", "t.parquet").err


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/v1.metadata.json", ".hoodie/1.commit"])
def test_a_folder_that_may_hold_deleted_files_is_refused(log):
    FRAME.to_parquet("parts", partition_cols=["town"])
    Path("parts", log).parent.mkdir()
    Path("parts", log).touch()
    with pytest.raises(InputError, match="may list files as deleted"):
        read_table("parts")


def test_a_heading_over_several_columns_tells_their_names_apart():
    rows = [["Survey"], ["id", "time", None, "cost"], [None, "car", "bus", "car", "bus"], [1, 10, 20, 3, 4]]
    table = read(xlsx(rows, ["A1:E1", "A2:A3", "B2:C2", "D2:E2"]), ["time_bus", "car_cost"])
    assert table.matrix(["time_bus", "car_cost", "id"]).tolist() == [[20, 3, 1]]


def test_a_workbook_that_openpyxl_refuses_is_still_read():
    parts = zipfile.ZipFile(io.BytesIO(xlsx([["a", "b"], [1.5, datetime.date(2024, 1, 1)]])))
    odd = {name: parts.read(name).replace(b'patternType="gray125"', b'patternType="odd"') for name in parts.namelist()}
    with pytest.raises(ValueError, match="stylesheet"):
        openpyxl.load_workbook(io.BytesIO(zipped(odd)))
    assert read(zipped(odd), ["a"]).row(0) == ["1.5", "2024-01-01"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (xlsx([["id", "a"], [1, "=1+1"]]), "column 'a' holds formulas without saved values"),
        (xlsx([["id", "a"], [1, 2]], hidden=True), "the hidden sheet 'Sheet'; --sheet"),
        (zipped({"one.csv": CSV, "two.csv": CSV}), "holds 'one.csv', 'two.csv'; choose one with --sheet"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "has a password"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "an R data file"),
        (b"<html><table><tr><td>a", "an HTML or XML document"),
        (b'[{"a": 1}]', "a JSON document"),
        (gzip.compress(CSV)[:-9], "cannot be read as a gzip file"),
        (bz2.compress(bytes(65 << 20), 1), "unpacks to over 64 MB"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_the_true_cause_is_named(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content).numbers("a")


def test_a_file_in_an_archive_can_be_named():
    assert_is_the_frame(read(zipped({"one.csv": "a\n1\n", "data/two.csv": CSV}), ["a"], sheet="two.csv"))


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ('"id" "a" "b"\n"1" 7 1.5 2\n"2" 3 2.5 3\n', 1.5),
        ("id\ta\tb\nMazda\t7\t1.5\t2\nFiat\t3\t2.5\t\n", 1.5),
        ('"id","a","b"\n"1",7,1.5,\n"2",3,2.5,\n', 1.5),
        ("day\ta\tnote\n1\t01\t1.5\t\n2\t02\t2.5\t\n", 1.5),
        ("id,a,b\n1,7,1.5,\n2,3,2.5,\n", 7),
        ("day,b,a\n1,7,1.5,\n2,8,2.5,\n", 1.5),
    ],
)
def test_row_names_are_told_from_a_separator_at_the_end(content, first):
    assert read(content.encode(), ["a"]).numbers("a")[0] == first


@pytest.mark.parametrize("content", ["day,a,b\n1,7,1.5,\n2,3,2.5,\n", "id,a,b\n1,7,50,2\n2,3,25,3\n"])
def test_an_extra_cell_that_may_be_either_is_refused(content):
    with pytest.raises(InputError, match=r"one more cell than the header|4 cells under a header of 3"):
        read(content.encode(), ["a"])
