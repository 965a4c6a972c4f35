"""What the three commands print and write, and what they never touch."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml

from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer, load
from fyinv.costs import Additive
from fyinv.regions import Box

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/own-files.md").read_text("utf-8")
ROUTES = (ROOT / "docs/routes.md").read_text("utf-8").partition("## From")[0]
BLOCKS = re.findall(r"```sh\n(.*?)```", PAGE + ROUTES, re.DOTALL)
COMMANDS = {re.findall(r"examples/(\w+)", block)[0]: list(map(shlex.split, block.splitlines())) for block in BLOCKS}


@pytest.mark.parametrize("example", ["table", "choices", "routes"])
def test_the_documented_commands_lead_to_predictions_that_beat_the_constant(run, examples, example):
    learn, decide = COMMANDS[example]
    done = run(*learn[1:])
    ours, *_, constant = map(float, next(line for line in done.out.splitlines() if "squared" in line).split()[3:])
    assert ours < 0.7 * constant
    assert "UTF-8, separated by commas" in done.err
    assert run(*decide[1:]).out == ""
    decisions, new = pd.read_csv(decide[-1], dtype=str), pd.read_csv(decide[3], dtype=str)
    assert decisions.iloc[:, 0].tolist() == new.iloc[:, 0].tolist()
    assert decisions.notna().all(axis=None)


def test_the_intervals_are_the_librarys(run, simple):
    problem, table = simple
    Path("p.yaml").write_text(problem)
    table.to_csv("d.csv")
    weights = pd.DataFrame(json.loads(run("fit", "p.yaml", "d.csv", "--json").out)["weights"])
    model = InverseOptimizer(ForwardProblem(Box(0, 1), Additive(), "max")).fit(table[["u1", "u2"]], table[["x1", "x2"]])
    columns = ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(weights[columns], model.summary().table[columns], rtol=1e-6, equal_nan=False)


def test_a_long_bootstrap_waits_to_be_asked_for(run, simple, monkeypatch):
    problem, table = simple
    Path("p.yaml").write_text(problem + "estimator: {kind: fy, bounds: [0, null]}")
    table.to_csv("d.csv")
    monkeypatch.setattr("fyinv.commands._fitting._BOOTSTRAP_ENTRIES", 10)
    assert "theta lies on a bound. --intervals" in run("fit", "p.yaml", "d.csv").out
    assert "(the bootstrap)" in run("fit", "p.yaml", "d.csv", "--intervals").out


def test_every_problem_file_in_the_docs_fits(fit, examples):
    table, linear, long, wide, routes = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", PAGE + ROUTES, re.DOTALL))
    days, commutes, trips = (pd.read_csv(examples / name / "data.csv") for name in ("table", "choices", "routes"))
    columns = [*wide["features"]["minutes"], *wide["features"]["fare"].values()]
    survey = pd.DataFrame(np.random.default_rng(0).random((30, 5)), columns=columns)
    shutil.copytree(examples / "routes", ".", dirs_exist_ok=True)
    for problem, data, size in (
        (table, days, 3),
        (table | linear | {"quadratic": 0}, days[:8], 3),
        (long, commutes, 6),
        (wide, survey.assign(has_car="yes", choice=[1, 2, 3] * 10), 4),
        (routes, trips, 3),
    ):
        assert len(fit(yaml.safe_dump(problem), data).weights) == size


def test_held_out_rows_are_unseen_and_groups_stay_whole(fit):
    # Each person's choice is arbitrary, so only a fit that has seen the person can predict it.
    people = pd.DataFrame({"person": [f"p{index}" for index in range(30)], "x": np.arange(30) % 2})
    table = people.loc[people.index.repeat(8)]
    problem = "region: {kind: box, lower: 0, upper: 1}\ncost: matrix\ncontext: person\ndecision: x\n"
    mixed, apart = (fit(problem + key, table, "--holdout", "0.4").json["held_out"] for key in ("", "group: person"))
    assert mixed["model"]["exact_pct"] > 95 > 80 > apart["model"]["exact_pct"]
    assert (apart["observations"], apart["fitted_on"]) == (96, 144)


@pytest.mark.parametrize(
    "name", ["refined_fenchel_young", "kka", "via", "suboptimality", "spa", "mom", "distance", "constant"]
)
def test_any_estimator_can_be_selected(fit, predict, simple, name):
    problem, table = simple
    done = fit(problem + "estimator: {bounds: [-1, 1]}", table, "--estimator", name, "--holdout", "0.2")
    model = load("model.json")
    assert type(model).__name__.lower() == name.replace("_", "")
    assert done.json["held_out"]["observations"] == 12
    np.testing.assert_array_equal(predict(table)[["x1", "x2"]], model.predict(table[["u2", "u1"]]))


def test_score_is_the_librarys_and_serves_a_model_from_python(run, simple):
    _, table = simple
    U, Y = table[["u1", "u2"]], table[["x1", "x2"]]
    model = FenchelYoung(ForwardProblem(Box(0, 1), Additive(), "max")).fit(U[:8], Y[:8])
    model.save("model.json")
    table.iloc[:, ::-1].to_csv("d.csv")
    result = json.loads(run("score", "model.json", "d.csv", "--json").out)
    assert result["score"] == pytest.approx(model.score(U, Y))
    assert result["exact_pct"] == pytest.approx(100 * (model.predict(U) == Y).all(axis=1).mean())
    model.fit(U.to_numpy(), Y).save("model.json")
    assert "no column names" in run("predict", "model.json", "d.csv", status=1).err


def test_users_text_stays_text_in_every_output(fit, run, simple):
    problem, table = simple
    name = "=<script>$\\x$</script>"
    ids = ["=1+1", "@SUM(A1)", "+cmd|x", "\t-2+3", "-5", "007", "a\x1b[2Jb"]
    table = table.rename(columns={"x1": name})
    fit(problem.replace("x1", f"'{name}'"), table, "--report", "report.html")
    page = Path("report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert page.count("data:image/png") == 3

    table[:7].assign(id=ids).to_csv("new.csv", index=False)
    for suffix in ("csv", "tsv", "xlsx", "parquet", "json"):
        run("predict", "model.json", "new.csv", "-o", f"out.{suffix}")
    for suffix, delimiter in (("csv", ","), ("tsv", "\t")):
        rows = list(csv.reader(Path(f"out.{suffix}").read_text("utf-8").splitlines(), delimiter=delimiter))
        assert rows[0] == ["id", "'" + name, "x2", "observed_" + name, "observed_x2"]
        assert [row[0] for row in rows[1:]] == ["'=1+1", "'@SUM(A1)", "'+cmd|x", "'-2+3", "-5", "007", "a\ufffd[2Jb"]
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert {cell.data_type for cell in (*sheet["A"], *sheet[1])} == {"s"}
    assert sheet["A2"].value == "=1+1"
    assert pd.read_parquet("out.parquet")["id"].tolist() == [each.strip() for each in ids]
    assert json.loads(Path("out.json").read_text())[5]["id"] == "007"


def test_an_output_never_overwrites_an_input(fit, run, simple):
    fit(*simple)
    Path("link.csv").symlink_to("data.csv")
    os.link("data.csv", "hard.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for output in ("data.csv", "./link.csv", "hard.csv", "model.json", "new/../data.csv"):
        for command in ("predict", "score"):
            assert "overwrite an input" in run(command, "model.json", "data.csv", "-o", output, status=1).err
    assert "overwrite an input" in fit(*simple, "-o", "problem.yaml", status=1).err
    assert "the other output" in fit(*simple, "--report", "model.json", status=1).err
    os.mkfifo("pipe")
    assert "not an ordinary file" in fit(*simple, "-o", "pipe", status=1).err
    assert before == {path: path.read_bytes() for path in Path().iterdir() if path.name != "pipe"}


def test_an_interrupted_command_leaves_the_previous_output(fit, run, simple, monkeypatch):
    problem, table = simple
    fit(problem, table)
    Path("out.csv").write_text("earlier")
    Path("report.html").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fyinv.tables.output._cells", interrupt)
    monkeypatch.setattr("fyinv.files.models.write_text", interrupt)
    monkeypatch.setattr("fyinv.commands._fitting.as_html", lambda *_: "later")
    run("predict", "model.json", "data.csv", "-o", "out.csv", status=130)
    fit(problem, table, "--report", "report.html", status=130)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fyinv", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--drop-bad-rows" in done.stdout
    assert not re.search(r"\| +(numpy|pyarrow|sklearn|yaml)$", done.stderr, re.MULTILINE)


def test_the_documented_commands_work_from_an_installed_wheel(examples, tmp_path):
    builder = pytest.importorskip("hatchling.builders.wheel", reason="building the wheel needs hatchling")
    site = tmp_path / "site-packages"
    with zipfile.ZipFile(next(builder.WheelBuilder(str(ROOT)).build(directory=str(tmp_path)))) as wheel:
        wheel.extractall(site)
        assert not [name for name in wheel.namelist() if "benchmarks" in name]
    # Numba takes these only for the same source, and compiling again would take most of the test's time.
    for cached in (ROOT / "src").rglob("*.nb[ci]"):
        copy = site / cached.relative_to(ROOT / "src")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(cached, copy)
    commands = [command[1:] for pair in COMMANDS.values() for command in pair]
    script = (
        f"import fyinv.cli; assert fyinv.__file__.startswith({str(site)!r}); "
        f"assert not any(map(fyinv.cli.main, {commands!r}))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert [len(pd.read_csv(tmp_path / decide[-1])) for _, decide in COMMANDS.values()] == [5, 8, 5]
