"""Every way of saving one table gives the clean file's θ; what is ambiguous or wrong is named."""

import csv
import gzip
import io
import re
import zipfile
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fyinv.errors import InputError
from fyinv.tables.table import read_table

PROBLEM = """
sense: max
region: {kind: box, lower: 0, upper: 1}
cost: {kind: matrix}
context: [net_income, Größe, stock, town, member]
decision: [buy]
estimator: {lam: 1, ridge: 0.01}
"""


def frame():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": [f"{row:04}" for row in range(50)]})
    table["net_income"] = rng.uniform(-9000, 9000, 50).round(2)
    table["Größe"] = rng.normal(size=50).round(3)
    table["stock"] = rng.integers(900, 5000, 50)
    table["town"] = rng.choice(["Zürich", "Genève, GE", "Bern"], 50)
    table["member"] = rng.integers(0, 2, 50)
    table["buy"] = (table["net_income"] / 4000 + table["Größe"] + rng.normal(size=50) > 0).astype(int)
    return table


def text(table=None, **options):
    return (frame() if table is None else table).to_csv(index=False, **{"lineterminator": "\n"} | options)


def respelled(change, columns=("net_income", "Größe", "stock"), **options):
    table = frame()
    return text(table.assign(**{name: table[name].map(change) for name in columns}), **options)


def grouped(thousands, mark):
    return lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): mark})


def workbook(*sheets):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def cells(table):
    return [list(table), *table.to_numpy().tolist()]


def stored(write, **options):
    write("stored", **options)
    return Path("stored").read_bytes()


def ods(rows):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    body, stream = (
        "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows),
        io.BytesIO(),
    )
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="sales">{body}</table:table>')
    return stream.getvalue()


TOWN_CODES = {"Zürich": "zh", "Genève, GE": "ge", "Bern": "be"}
FORMS = {
    "tsv": lambda: text(sep="\t"),
    "semicolons": lambda: text(sep=";"),
    "bars": lambda: text(sep="|"),
    "sep line": lambda: "sep=;\r\n" + text(sep=";"),
    "quoted": lambda: text(quoting=csv.QUOTE_ALL),
    "space after separator": lambda: text(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "xlsx": lambda: workbook(cells(frame())),
    "xlsx with notes and a title": lambda: workbook(
        [["Notes"]], [["Title"], [], *([None, *r] for r in cells(frame()))]
    ),
    "xlsx of text": lambda: workbook(csv.reader(respelled(grouped(".", ",")).splitlines())),
    "xlsx with booleans": lambda: workbook(cells(frame().astype({"member": bool, "buy": bool}))),
    "parquet": lambda: frame().to_parquet(),
    "parquet with types": lambda: frame().astype({"town": "category", "buy": bool, "stock": "Int32"}).to_parquet(),
    "parquet of singles": lambda: frame().astype({"net_income": "float32", "Größe": "float32"}).to_parquet(),
    "parquet of decimals": lambda: (
        frame().assign(net_income=lambda t: t["net_income"].map(str).map(Decimal)).to_parquet()
    ),
    **{
        f"durations in {unit}": lambda unit=unit: (
            frame().assign(stock=lambda t: pd.to_timedelta(t["stock"], unit="s").dt.as_unit(unit)).to_parquet()
        )
        for unit in ("s", "ms", "ns")
    },
    "arrow": lambda: stored(frame().astype({"stock": "uint16", "member": "float16"}).to_feather),
    "stata of singles": lambda: stored(frame().astype({"Größe": "float32"}).to_stata, version=118, write_index=False),
    "spss with labels": lambda: stored(
        partial(pyreadstat.write_sav, frame().replace({"town": TOWN_CODES})),
        variable_value_labels={"town": {code: town for town, code in TOWN_CODES.items()}},
    ),
    # Its writer takes only ASCII names.
    "sas": lambda: stored(partial(pyreadstat.write_xport, frame().rename(columns={"Größe": "Groesse"}))).replace(
        b"Groesse", "Größe".encode()
    ),
    "ods": lambda: ods(cells(frame())),
    "gzip": lambda: gzip.compress(text().encode()),
    "markdown fence": lambda: f"```csv\n{text()}```\n",
    **{
        name: lambda name=name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "unicode text": lambda: text(sep="\t", decimal=",", lineterminator="\r\n").encode("utf-16"),
    "one stray byte": lambda: text().encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": lambda: text().replace("ü", "u\u0308", 2).replace("ö", "o\u0308"),
    "decimal commas": lambda: text(sep=";", decimal=","),
    "quoted decimal commas": lambda: text(decimal=","),
    "thousands commas": lambda: respelled(grouped(",", ".")),
    "thousands points": lambda: respelled(grouped(".", ","), sep=";"),
    "thousands spaces": lambda: respelled(grouped("\u202f", ","), sep=";"),
    "thousands apostrophes": lambda: respelled(grouped("’", "."), sep=";"),
    "unicode minus": lambda: text().replace("-", "−"),
    "brackets": lambda: respelled(lambda value: f"({-value})" if value < 0 else value),
    "dollars": lambda: respelled(lambda value: f"${value:,}".replace("$-", "-$")),
    "euros": lambda: respelled(lambda value: grouped(".", ",")(value) + "\u00a0€", sep=";").encode("cp1252"),
    "exponents": lambda: respelled(lambda value: f"{value:.8E}"),
    "padded cells": lambda: respelled(lambda value: f" {value} ", ("stock", "town", "Größe")),
    "crlf": lambda: text(lineterminator="\r\n"),
    "cr": lambda: text(lineterminator="\r"),
    "mixed line ends": lambda: text().replace("\n", "\r\n", 9).rstrip(),
    "title": lambda: "Sales; by town, 2024\n\n# exported today\n" + text(),
    "padded title": lambda: "Sales,,,,,,\n,,,,,,\n" + text(),
    "empty rows": lambda: text().replace("\n", "\n\n", 3).replace("\n0009", "\n   \n0009") + ",,,,,,\n\n",
    "trailing empty columns": lambda: text().replace("\n", ",,\n"),
    "trailing separator below the header": lambda: text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "header case and spacing": lambda: text(frame().rename(columns=lambda c: f" {c.upper().replace('_', ' ')} ")),
    "column order": lambda: text(frame().iloc[:, ::-1]),
    "index column": lambda: frame().to_csv(),
    "note on two lines": lambda: text(frame().assign(note='a "b",\nc')),
    "yes and no": lambda: respelled(["no", "Yes"].__getitem__, ("member", "buy")),
    "true and false": lambda: respelled(["FALSE", "TRUE"].__getitem__, ("member", "buy")),
    "category case": lambda: text().replace("Bern", "BERN", 1),
}


def written(content, name="table.dat"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@pytest.fixture(scope="module")
def clean_weights():
    return {}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_fit_and_keeps_identifiers(fit, run, clean_weights, form):
    clean_weights.update(clean_weights or fit(PROBLEM, frame()).weights)
    assert fit(PROBLEM, written(FORMS[form]())).weights == clean_weights
    assert all(clean_weights.values())
    decisions = pd.read_csv(io.StringIO(run("predict", "model.json", "table.dat").out), dtype=str)
    assert decisions.rename(columns=str.lower)["id"].tolist() == frame()["id"].tolist()


@pytest.mark.parametrize(("page", "word"), [("cp1251", "город"), ("cp1250", "miejscowość"), ("cp932", "都市表")])
def test_a_code_page_is_told_from_the_problem_files_names(fit, page, word):
    table = frame().rename(columns={"town": word, "Größe": "size"})
    table[word] = table[word].map({"Zürich": word + "1", "Bern": word + "2"}).fillna(word)
    problem = PROBLEM.replace("town", word).replace("Größe", "size")
    assert fit(problem, written(text(table).encode(page))).weights == fit(problem, table).weights


def test_text_in_an_unknown_code_page_asks_for_it_only_where_it_is_needed(tmp_path):
    path = written("a,b\n1,Москва\n".encode("cp1251"), tmp_path / "t.csv")
    assert read_table(path).numbers("a") == [1]
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read_table(path).text("b")
    assert read_table(path, encoding="cp1251").text("b") == ["Москва"]


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("a\tb\n1.234\t1\n950\t1\n", ",", 1234),
        ("a;b\n1.234;1\n", ",", 1234),
        ("a;b\n1,234;1\n", ",", 1.234),
        ('a,b\n"1,234",1\n', ".", 1234),
    ],
)
def test_an_ambiguous_number_names_the_option_that_settles_it(tmp_path, content, decimal, value):
    path = written(content, tmp_path / "t.csv")
    with pytest.raises(InputError, match=r"line 2, column 'a'.*ambiguous.*--decimal"):
        read_table(path).numbers("a")
    assert read_table(path, decimal=decimal).numbers("a")[0] == value


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a,b\n1.234,1\n", [1.234]),
        ("a\tb\n1.234\t1\n", [1.234]),
        ("a\n1,5\n2\n", [1.5, 2]),
        ("a  b\n1.5   2\n 3 4\n", [1.5, 3]),
        ('a,b\n"12,34,567.5",1\n', [1234567.5]),
        ("a,b,note\n1,2\n3,4,x\n", [1, 3]),
    ],
)
def test_small_files_that_are_not_ambiguous(tmp_path, content, values):
    assert read_table(written(content, tmp_path / "t.csv"), ["a"]).numbers("a").tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\na,b\n1,2\n\nx,3\n", "line 6, column 'a': 'x' is not a finite number"),
        ('a,b\n1,"two\nlines"\n,3\n', "line 4, column 'a': the cell is empty"),
        ("sep=;\na;b\n1;2\ninf;2\n", "line 4, column 'a': 'inf'"),
        ("a;b\n1,5;1\n2,5;1\n3.5;1\n", "line 4, column 'a': '3.5' does not fit the column's decimal mark"),
        ("a,b\n1,2\n1,5,2\n", "line 3: 3 cells under a header of 2"),
        ('a,b\n1,"x\n2,y\n3,z\n', "line 2: a quotation mark is not closed"),
        ("a,b,c\n1,2,3\n4,5", "line 3: the last row is incomplete"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        ("aa,b\n1,2\n", "no column 'a'. Did you mean 'aa'?"),
        ("a\n$1\n€2\n", "line 2, column 'a': '$1' is not a finite number"),
        (
            "b,a,c\nmin,,km\n1,2,3\n",
            "line 2, column 'a': the cell is empty, and its row holds only 'min', 'km', like a",
        ),
        (pd.DataFrame({"a": pd.period_range("2024", periods=2)}).to_parquet(), "'a' has the type pandas.period"),
        (pd.DataFrame({"a": [{"x": 1}]}).to_parquet(), "'a' has the type struct"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0 old workbook", "save it as CSV"),
        (workbook([["a"], [1], [], ["#DIV/0!"]]), "row 4, column 'a': '#DIV/0!'"),
        (workbook([["a"], [1]], [["a"], [2]]), "choose one with --sheet"),
        (pd.DataFrame({"a": [1, None], "b": 1}).to_parquet(), "row 2, column 'a': the cell is empty"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_a_fault_is_named_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(written(content, tmp_path / "t"), ["a"]).numbers("a")


def test_a_workbook_keeps_the_zeros_that_its_format_shows_and_its_numbers_need_no_mark(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "a"], [7, 1.234], [8, "2,5"]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx")
    assert (table.text("id").tolist(), table.numbers("a").tolist()) == (["007", "8"], [1.234, 2.5])


def test_rows_are_dropped_only_on_request_and_counted(fit):
    table = frame().astype(object)
    table.loc[3, "stock"], table.loc[7, "buy"], table.loc[9, "town"] = "n/a", "", ""
    table.loc[50] = ["Total", 1, 1, 1, "Bern", 1, 1]
    assert "line 52: 'Total' looks like a row of totals" in fit(PROBLEM, table, status=1).err
    assert "--drop-bad-rows" in fit(PROBLEM, table[:50], status=1).err
    dropped = fit(PROBLEM, table, "--drop-bad-rows", "--quiet")
    assert "dropped 4 of 51 rows" in dropped.err
    assert dropped.weights == fit(PROBLEM, frame().drop([3, 7, 9])).weights


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text('ab ,;"\n\té0')), min_size=1),
    st.sampled_from(",;\t"),
)
def test_what_the_csv_module_writes_is_read_back_exactly(tmp_path_factory, rows, delimiter):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([("a", "b"), *rows])
    table = read_table(written(stream.getvalue(), tmp_path_factory.getbasetemp() / "t.csv"), ["a", "b"], decimal=".")
    assert list(zip(table.numbers("a"), table.text("b"), strict=True)) == [(a, b.strip()) for a, b in rows]
