"""Damaged input gives a result or a clear error, and input beyond a limit is refused quickly."""

import itertools
import json
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fyinv.errors import InputError
from fyinv.tables.table import read_table

seeded = settings(derandomize=True, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck))
PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r\t",;:-[]{}&*!#. 09\xff\xe9'),
    b"",
    b"\xff\xfe",
    b"1e999",
    b"sep=",
    b"null",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 10**6]), st.sampled_from(PIECES)), min_size=1, max_size=3
)
ODD_VALUES = st.sampled_from(
    [None, [], {}, "", "x", "inf", -1, 0, 1e300, 10**30, True, [[]], [None], ["x", 1], {"x": []}]
)
EXAMPLES = pytest.mark.parametrize("example", ["table", "choices", "routes"])
QUICK = ("--holdout", "0", "--no-intervals")


def edited(data, edits):
    for share, length, piece in edits:
        at = int(share * len(data))
        data = data[:at] + piece + data[at + length :]
    return data


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value[:2]):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def with_odd_value(document, data):
    options = list(places(document))
    holder, key = options[data.draw(st.integers(0, len(options) - 1))]
    if data.draw(st.integers(0, 4)):
        holder[key] = data.draw(ODD_VALUES)
    else:
        del holder[key]
    return json.dumps(document).encode()


def ends_cleanly(done):
    return (done.status == 0 and done.out) or (done.status == 1 and "fyinv: error: " in done.err)


def shortened(folder):
    """Return an example's folder with 20 observations or so."""
    table = pd.read_csv(folder / "data.csv", dtype=str)
    table[table.iloc[:, 0].isin(table.iloc[:, 0].unique()[:20])].to_csv(folder / "data.csv", index=False)
    return folder


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_the_table_reader(tmp_path, writer):
    path = tmp_path / "table.xlsx"
    getattr(pd.DataFrame({"a": [1.5, -2000, 3], "b": ["é", 'x,"y"', "007"]}), writer)(path)
    clean = path.read_bytes()

    @settings(seeded, max_examples=80)
    @given(EDITS)
    def check(edits):
        path.write_bytes(edited(clean, edits))
        with suppress(InputError):
            table = read_table(path, ["a", "b"])
            assert len(table.text("b")) == len(table.numbers("a")) == len(table) > 0

    check()


@EXAMPLES
def test_damaged_tables_and_problem_files(run, examples, example):
    folder = shortened(examples / example)
    clean = {path: path.read_bytes() for path in sorted(folder.iterdir()) if path.name != "new.csv"}
    problem, cases = folder / "problem.yaml", itertools.count()

    @seeded
    @given(st.sampled_from([*clean, None]), st.sampled_from([(), ("--drop-bad-rows",)]), st.data())
    def check(target, options, data):
        for path, content in clean.items():
            path.write_bytes(edited(content, data.draw(EDITS)) if path == target else content)
        if target is None:
            problem.write_bytes(with_odd_value(yaml.safe_load(clean[problem]), data))
        # The default fit of trips takes seconds however few they are, so it gets only some of the cases.
        options += ("--estimator", "fenchel_young") * (example == "routes" and next(cases) % 8 > 0)
        assert ends_cleanly(run("fit", problem, folder / "data.csv", *QUICK, *options, status=None))

    check()


@EXAMPLES
def test_damaged_models(run, examples, example):
    folder = examples / example
    run("fit", folder / "problem.yaml", folder / "data.csv", "-o", "model.json", *QUICK)
    shortened(folder)
    clean = Path("model.json").read_bytes()

    @settings(seeded, max_examples=60)
    @given(st.sampled_from(["predict", "score"]), st.integers(0, 3), st.data())
    def check(command, way, data):
        damaged = with_odd_value(json.loads(clean), data) if way else edited(clean, data.draw(EDITS))
        Path("model.json").write_bytes(damaged)
        assert ends_cleanly(run(command, "model.json", folder / "data.csv", status=None))

    check()


CAPPED = """
import json, resource, sys
import openpyxl, pandas, pyarrow.parquet, fyinv.commands._fitting
from fyinv.cli import main
main(["fit", "problem.yaml", "data.csv", "--quiet", "--no-intervals"])
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**28,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 15,) * 2)
for arguments in json.loads(sys.argv[1]):
    assert main(arguments) == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_the_limits_hold_under_a_cap_on_memory_and_time(fit, simple):
    fit(*simple)
    with Path("huge").open("wb") as file:
        file.truncate(3 << 30)
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(50 << 20))
    with pa.parquet.ParquetWriter("bomb.parquet", pa.schema({f"c{i}": pa.null() for i in range(501)})) as writer:
        writer.write_table(pa.table([pa.nulls(10**6)] * 501, schema=writer.schema))
    Path("wide.csv").write_text("u1" + ",c" * 30_000 + "\n1\n")
    Path("ragged.csv").write_text("u1" + ",c" * 10_000 + "\n1" * 100_000)
    Path("deep").write_text("[" * 1_000_000)
    Path("aliases.yaml").write_text(
        "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(15))
    )
    tables = {
        "huge": "limit of 2,048 MB",
        "bomb.xlsx": "unpacks to 50 MB",
        "bomb.parquet": "limit of 500,000,000 cells",
        "wide.csv": "limit of 20,000 columns",
        "ragged.csv": "limit of 500,000,000 cells",
    }
    problems = {"huge": "limit of 4 MB", "deep": "limit of 20 levels", "aliases.yaml": "limit of 200,000 values"}
    models = {"huge": "limit of 256 MB", "deep": "nested too deeply"}
    commands = [["fit", "problem.yaml", name] for name in tables] + [["fit", name, "data.csv"] for name in problems]
    commands += [["predict", name, "data.csv"] for name in models]
    done = subprocess.run([sys.executable, "-c", CAPPED, json.dumps(commands)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages = [*tables.values(), *problems.values(), *models.values()]
    for line, message in zip(done.stderr.splitlines(), messages, strict=True):
        assert message in line
