"""`fyinv run`, called in this process."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from command_line import assert_same_figures, results
from studies import COMMANDS, MANUAL, ROOT, documented

from fyinv import FenchelYoung
from fyinv.cli import main
from fyinv.datasets.examples import Example
from fyinv.datasets.noise import Noise
from fyinv.experiments._relocation import local_folder
from fyinv.experiments.pipeline.sweeps import conf_folder
from fyinv.experiments.store import open_store

METRICS = ["parameter_error", "decision_error", "regret", "relative_regret_pct"]


def options(group):
    return sorted(path.stem for path in (conf_folder() / group).glob("*.yaml"))


@pytest.fixture(scope="module")
def project(tmp_path_factory, add_store):
    folder = tmp_path_factory.mktemp("project")
    add_store(folder)
    return folder


@pytest.fixture
def run(project, tmp_path_factory, monkeypatch):
    """Run in a folder that the tests share."""
    monkeypatch.chdir(project)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

    def run(overrides):
        folder = tmp_path_factory.mktemp("job")
        places = [f"hydra.{kind}.dir='{folder}'" for kind in ("run", "sweep")]
        assert main(["run", *([] if "n_jobs" in overrides else ["n_jobs=1"]), *places, *overrides.split()]) == 0
        return results(folder)

    return run


def test_a_run_writes_prints_and_logs_what_the_library_gives(run, capsys):
    rows = run("problem=example_d sample_size=n50 replications=3 seed=7")
    assert list(rows.columns[:12]) == [
        *("problem", "noise", "method", "n", "lam", "replication", "status"),
        *METRICS,
        "fit_seconds",
    ]
    sample = Example("d").sample(50, Noise("decision"), 7, 2)
    theta = FenchelYoung(sample.problem, lam=0.1).fit(sample.train.contexts, sample.train.decisions).theta_
    scores = 0.5 + sample.test.contexts
    best, chosen = np.clip(scores / 2, 0, 1), np.clip((theta + sample.test.contexts) / 2, 0, 1)
    optimal, reached = (np.sum(scores * x - x**2, axis=1).mean() for x in (best, chosen))
    expected = [np.abs(theta - 0.5).sum(), np.sum((best - chosen) ** 2) / 1000, optimal - reached]
    assert rows.loc[2, METRICS].tolist() == pytest.approx([*expected, 100 * (1 - reached / optimal)])
    assert f"{rows['decision_error'].mean():.3g} ± " in capsys.readouterr().out

    store = open_store()
    logged = store.fits().query("seed == 7")
    assert_same_figures(logged, rows)
    [run_id] = logged["run_id"].unique()
    tracked = store.client.get_run(run_id)
    assert tracked.info.run_name == "fy, decision noise, n=50, λ=0.1"
    wanted = {"problem": "example_d", "n": "50", "lam": "0.1", "seed": "7", "method.ridge": "auto"}
    assert wanted.items() <= tracked.data.params.items()
    assert tracked.data.metrics["regret"] == tracked.data.metrics["regret_mean"] == pytest.approx(rows["regret"].mean())
    steps = [step.value for step in store.client.get_metric_history(run_id, "regret")]
    assert steps[:-1] == pytest.approx(rows["regret"].tolist(), rel=1e-12)
    assert tracked.info.end_time - tracked.info.start_time == pytest.approx(1000 * rows["fit_seconds"].sum(), abs=1)
    assert tracked.data.tags["version.numpy"] == np.__version__
    stored = json.loads((local_folder(tracked.info.artifact_uri) / "fits.json").read_text())
    assert stored[2]["theta"] == pytest.approx(theta.tolist())


def test_the_manuals_first_commands_print_its_table_and_make_a_report(tmp_path, add_store, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    add_store(tmp_path)
    assert main([*documented("fyinv run problem=example_c"), "n_jobs=1"]) == 0
    assert re.search(r"^(1000  0.1 .*?) +\S+$", MANUAL, re.MULTILINE)[1] in capsys.readouterr().out
    assert main([*documented("fyinv run -m problem=example_a"), "n_jobs=1", "replications=1"]) == 0
    assert main([*documented("fyinv report"), "--experiment", "Example A"]) == 0
    reported = pd.read_csv("outputs/report/tables/example_a_decision.csv")
    assert set(reported["method"]) == {"fy", "kka", "via", "spa", "constant"} and reported["published"].notna().any()
    assert "Example C" not in (tmp_path / "outputs/report/index.html").read_text("utf-8")
    assert main(["report", "--experiment", "example_z"]) == 1
    assert "only 'Example A', 'Example C'" in capsys.readouterr().err


def test_each_command_of_the_manual_has_a_test():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests/experiments").rglob("*.py"))
    starts = tuple(re.findall(r'documented\("(.*?)"\)', source))
    assert [words for words in COMMANDS if not " ".join(words).startswith((*starts, "cd "))] == []


def test_figures_do_not_depend_on_the_number_of_workers(run):
    sweep = "-m problem=example_a,simulated_city replications=3 resume=false"
    assert_same_figures(run(f"{sweep} n_jobs=1"), run(f"{sweep} n_jobs=2"))


@pytest.mark.parametrize("method", [method for method in options("method") if method != "boosted"])
def test_every_method_runs(run, method):
    [row] = run(f"method={method} problem=example_c problem.dimension=2 noise=objective replications=1").itertuples()
    # A constant step on noisy batches never meets the tolerance.
    assert (row.method, row.status) == (method, "not_converged" if method == "fy_sgd" else "ok")
    assert row.decision_error < 4  # What a coin toss would get.
    assert np.isnan(row.parameter_error) == (method == "constant")
    assert np.isnan(row.lam_selected) or np.isnan(row.lam)
    if method in ("kka", "via", "suboptimality", "spa", "mom"):
        assert 0 < row.build_seconds + row.solve_seconds <= row.fit_seconds


def test_trees_beat_the_linear_fit_on_the_threshold_grid(run):
    # With 500 rows, the held-out fifth proves the trees' worth in only about half of the samples.
    small = "problem.side=3 problem.features=2 noise=objective sample_size=n1000 replications=1"
    rows = run(f"-m problem=nonlinear_grid method=auto,boosted {small}").set_index("method")
    assert rows["status"].to_dict() == {"auto": "poor", "boosted": "ok"}
    assert rows.loc["boosted", "relative_regret_pct"] < rows.loc["auto", "relative_regret_pct"] / 3


@pytest.mark.parametrize("problem", options("problem"))
def test_every_problem_runs(run, problem, request):
    if problem in ("uber", "swissmetro", "borlange", "shanghai", "battery"):
        request.getfixturevalue("data_dir")
    table = conf_folder().parent / "examples" / "table"
    files = f"problem.file='{table}/problem.yaml' problem.data='{table}/data.csv'" * (problem == "own")
    [row] = run(f"problem={problem} {files} method=constant sample_size.values=[5] replications=1").itertuples()
    assert (row.problem, row.status) == (problem, "ok")
    assert row.decision_error >= 0


@pytest.mark.parametrize("preset", options("experiment"))
def test_every_preset_runs(run, preset, monkeypatch):
    if preset == "sensitivity":
        # Logging its 101 runs would take longer than fitting them.
        monkeypatch.setattr("fyinv.experiments.store.track", lambda job: None)
    smaller = "problem=simulated_city problem.years=0.5" if preset == "uber" else "problem=example_e"
    rows = run(f"experiment={preset} {smaller} sample_size=n50 replications=1")
    assert len(rows) == {"examples": 3, "sensitivity": 101, "uber": 2}[preset]
    assert set(rows["status"]) == {"ok"}
    if preset == "sensitivity":
        np.testing.assert_allclose(rows["lam"], [0, *np.geomspace(0.005, 5, 100)])


def test_a_grid_starts_warm_and_ends_where_a_cold_fit_does(run):
    grid = run("problem=example_d lambda_grid=coarse replications=1").set_index("lam")
    [cold] = run("problem=example_d method.lam=0.001 replications=1").itertuples()
    assert grid.loc[0.001, "parameter_error"] == pytest.approx(cold.parameter_error, rel=1e-2)
    assert grid.loc[0.001, "iterations"] < cold.iterations


def test_a_failed_fit_is_a_row_and_the_sweep_goes_on(run, capsys):
    rows = run("-m problem=example_b,example_d method.ridge=0 sample_size=n1000 replications=1")
    assert rows["status"].tolist() == ["unbounded", "ok"]
    assert rows.loc[0, METRICS].isna().all()
    assert "ridge" in rows.loc[0, "message"]
    assert rows["variant"].tolist() == ["method.ridge=0"] * 2
    assert "1 unbounded: " in capsys.readouterr().out


def test_an_unexpected_error_is_a_row_that_is_tried_again(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(FenchelYoung, "fit", lambda *_: 1 / 0)
        [row] = run("seed=8 replications=1").itertuples()
    assert (row.status, row.message) == ("error", "ZeroDivisionError: division by zero")
    assert run("seed=8 replications=1")["status"].tolist() == ["ok"]
    assert open_store().fits().query("seed == 8")["status"].tolist() == ["ok"]


def test_routes_are_logged_as_shares_of_edges(run):
    run("problem=simulated_city problem.years=0.5 method=constant seed=9 replications=2")
    store = open_store()
    routes = store.routes(store.fits().query("seed == 9")["run_id"].iloc[0])
    leaving = [tail == 9001 for tail, _ in routes["edges"]]
    for side in ("observed", "predicted"):
        assert np.sum(routes[side], where=leaving) == pytest.approx(1)
        assert np.sum(routes[side]) == pytest.approx(6)


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ("problem=exampel_a", "exampel_a"),
        ("replicatons=3", "replicatons"),
        ("+replicatons=3", "unknown key replicatons"),
        ("+method.rigde=3", "rigde"),
        ("replications=0", "replications"),
        ("seed=x", "seed"),
        ("n_jobs=0", "n_jobs"),
        ("noise.distribution=gauss", "distribution"),
        ("lambda_grid.values=[0.1,-1]", "lambda_grid"),
        ("method.lam=[", "method.lam"),
        ("method=fy,constant", "--multirun"),
        ("--config-dir absent", "absent"),
        ("log_model=1", "log_model"),
        ("+metrics.best=absent.best", "metrics.best"),
        ("+metrics.regret_mean=math.hypot", "already use"),
        ("+metrics.root=math.sqrt", "too many"),
        ("-m method=fy,fyy", "fyy"),
        ("-m method.solver=auto,sdg", "solver"),
        ("-m problem=simulated_city problem.years=2,3", "years"),
    ],
)
def test_a_mistake_fails_before_any_work(overrides, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *overrides.split()]) == 1
    assert named in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_job_that_changes_its_folder_shares_the_projects_store(run, project, tmp_path_factory):
    run("sample_size=n50 replications=1 seed=41 hydra.job.chdir=true")
    assert not [path for folder in tmp_path_factory.getbasetemp().glob("job*") for path in folder.glob("outputs")]
    assert len(open_store().fits().query("seed == 41")) == 1


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_that_lacks_a_character_shows_an_escape(run, monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr("sys.stdout", console)
    run("sample_size=n50 replications=1 problem.title='θ'")
    assert console.buffer.getvalue().startswith(rb"\u03b8: fy")
