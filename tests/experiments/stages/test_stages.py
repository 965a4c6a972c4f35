"""The checkout's dvc.yaml under the real DVC, on a profile small enough for a test."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from command_line import assert_same_figures, results, run
from scipy import sparse
from studies import ROOT, documented, dvc, edit, editing, save_from_manual, working_in

from fyinv.cli import main
from fyinv.datasets.base import Recorded, Rows
from fyinv.experiments._runs import flatten
from fyinv.experiments.pipeline.config import Data
from fyinv.experiments.provenance import git
from fyinv.experiments.stages import archive
from fyinv.experiments.stages.profile import Profile
from fyinv.experiments.store import open_store

EXAMPLE = "problem=example_e problem.dimension=2 noise.level=0.5,2 sample_size.values=[20,40]"
ROUTES = "problem=simulated_city problem.years=0.5"
PLANS = {
    "fy": {"examples": {}, "routes": {"replications": 1}},
    "constant": {"routes": {}},
    "kka": {"examples": {"only": {"n": 20}, "replications": 2}},
    "auto": {"examples": {"only": {"n": 40, "noise.level": 0.5}, "replications": 1}},
    "sensitivity": {"examples": {"only": {"n": 20, "noise.level": 2}, "overrides": "lambda_grid.values=[0.1,1]"}},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory, add_store):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("conf", "scripts", "src/fyinv/experiments/template"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / ".dvc").mkdir()
    for name in (".dvc/config", ".dvc/.gitignore", ".dvcignore", ".gitignore", "dvc.yaml", "params.yaml"):
        shutil.copy(ROOT / name, folder / name)
    add_store(folder)
    with working_in(folder):
        with editing("params.yaml") as params:
            for name, replications in {"quick": 2, "paper": 3}.items():
                params[name] = {
                    "n_jobs": 1,
                    "generate": {"examples": {"overrides": EXAMPLE, "replications": replications}},
                    "exports": "simulated_city",
                    "split": {"routes": {"overrides": ROUTES, "replications": 2}},
                    "train": json.loads(json.dumps(PLANS)),
                }
        with editing("dvc.yaml") as pipeline:
            plans = pipeline["stages"]["train"]["foreach"]
            for plan in plans.keys() - PLANS.keys():
                del plans[plan]
            # DVC would only hash the source, and spend most of its time reading about it in the lock.
            for stage in pipeline["stages"].values():
                deps = stage.get("do", stage)["deps"]
                assert all((ROOT / name).exists() for name in deps if name.startswith("src/"))
                deps[:] = [name for name in deps if not name.startswith("src/")] or ["scripts/stage.sh"]
        git(folder, "init")
        git(folder, "config", "user.name", "test")
        git(folder, "config", "user.email", "test@localhost")
        assert len(dvc(*documented("dvc repro"))) == 6 + len(PLANS)
        git(folder, "add", "--all")
        git(folder, "commit", "-m", "Record a run")
    return folder


@pytest.fixture
def checkout(built, tmp_path):
    with working_in(shutil.copytree(built, tmp_path / "checkout")) as folder:
        yield folder


def staged():
    return pd.read_csv("outputs/results/results.csv")


def test_the_stages_give_what_fyinv_run_does_and_rerun_only_what_changed(checkout):
    assert "Simulated city" in Path("outputs/report/index.html").read_text(encoding="utf-8")
    assert staged()["fit_seconds"].gt(0).all() and staged().query("method == 'kka'")["solve_seconds"].gt(0).all()
    assert sorted(open_store().fits()["decision_error"]) == pytest.approx(sorted(staged()["decision_error"]))
    one = f"{EXAMPLE.replace('0.5,2', '0.5')} replications=1"
    for overrides in (f"{one} method=fy,auto", f"{ROUTES} replications=1 method=fy,constant"):
        assert main(["run", "-m", "n_jobs=1", *overrides.split()]) == 0
    direct = results(checkout / "outputs/sweeps").query("method != 'auto' or n == 40")
    assert_same_figures(staged().query("replication == 0 and method != 'kka' and `noise.level` != 2"), direct)

    assert dvc("repro") == []
    edit("conf/method/constant.yaml", "name:", "# Edited.\nname:")
    assert dvc("repro") == ["train@constant"]


def test_dvcs_metrics_and_plots_hold_every_job_of_a_sweep(checkout, monkeypatch):
    printed = []
    monkeypatch.setattr("dvc.ui.ui.write_json", lambda data, **settings: printed.append(data))
    dvc(*documented("dvc metrics show"), "--json")
    shown = printed.pop()[""]["data"]["outputs/metrics/fy.json"]["data"]
    fits = staged().query("method == 'fy' and n != 20")
    errors = fits.groupby(fits["noise.level"].fillna(0))["decision_error"].mean()
    assert shown["simulated_city"] == pytest.approx({"observed": errors[0]})
    assert shown["example_e"] == pytest.approx({f"decision noise.level={level}": errors[level] for level in (0.5, 2)})

    dvc(*documented("dvc plots show"), "--json")
    plots = printed.pop()["data"]
    points = {"sample_size": [], "sensitivity": []}
    for name, [plot] in plots.items():
        points[Path(name).parent.name] += plot["content"]["data"]["values"]
    at_40 = sorted(float(point["decision_error"]) for point in points["sample_size"] if point["n"] == "40")
    assert at_40 == pytest.approx([errors[0.5], errors[2]])
    assert [float(point["log10_lam"]) for point in points["sensitivity"]] == [-1, 0]


def test_a_clean_rerun_writes_the_same_lock(checkout, monkeypatch):
    recorded = Path("dvc.lock").read_text()
    for folder in ("outputs", ".dvc/cache", ".dvc/tmp"):
        shutil.rmtree(folder)
    Path("dvc.lock").unlink()
    monkeypatch.setattr("fyinv.experiments.report.publishing.publish", lambda folder, jobs: folder)
    dvc("repro")
    assert Path("dvc.lock").read_text() == recorded
    assert dvc("status", "--quiet") == []


def test_the_script_leaves_the_lock_in_place_and_a_stage_runs_the_checkouts_source(tmp_path):
    pytest.importorskip("dvc")
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "scripts/setup.sh").write_text("")
    (tmp_path / ".git").mkdir()
    fake = tmp_path / ".venv/bin/dvc"
    fake.parent.mkdir(parents=True)
    fake.write_text("#!/bin/sh\n[ -e dvc.lock ] || printf 'stages:\\n  b: 1\\n  a: 2\\n' >dvc.lock\n")
    fake.chmod(0o755)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    assert "outputs/report/index.html" in run(["sh", "scripts/reproduce.sh"], tmp_path, PATH=path)
    assert (tmp_path / "dvc.lock").read_text().split() == ["stages:", "a:", "2", "b:", "1"]

    (tmp_path / "src/fyinv").mkdir(parents=True)
    (tmp_path / "src/fyinv/__init__.py").touch()
    (tmp_path / "src/fyinv/__main__.py").write_text("import sys; print('ours', *sys.argv[1:])")
    assert run(["sh", "scripts/stage.sh", "train", "fy"], tmp_path, PATH=path) == "ours stage train fy\n"


def test_the_fits_of_a_removed_stage_are_left_out_and_stale_ones_refused(checkout, capsys):
    before = staged().query("method != 'kka'")
    with editing("dvc.yaml") as pipeline:
        del pipeline["stages"]["train"]["foreach"]["kka"]
    assert dvc("repro", "evaluate") == ["evaluate"]
    assert_same_figures(staged(), before)

    edit("params.yaml", "0.5,2", "2,0.5")
    dvc("repro", "generate")
    assert main(["stage", "evaluate"]) == 0
    assert_same_figures(staged(), before)

    edit("conf/noise/decision.yaml", "distribution: normal", "distribution: student_t")
    dvc("repro", "generate")
    assert main(["stage", "evaluate"]) == 1
    assert "fitted on samples that have changed" in capsys.readouterr().err


def test_the_manuals_method_runs_under_dvc_which_sees_an_edit_to_it(checkout, capsys):
    save_from_manual("neighbour.py", "conf/method/neighbour.yaml")
    with editing("params.yaml") as params:
        params["quick"]["train"]["neighbour"] = {"examples": {"only": {"n": 40}}}
    with editing("dvc.yaml") as pipeline:
        pipeline["stages"]["train"]["foreach"] = {"neighbour": "neighbour"}
    edit("dvc.yaml", "stages:", "# A remark.\nstages:")
    dvc("repro", "evaluate")
    first = staged()
    assert first["status"].tolist() == ["ok"] * 4 and Path("dvc.yaml").read_text("utf-8").count("# A remark.") == 1

    edit("neighbour.py", "return self._model.predict(U)", "return 0 * U")
    assert dvc("repro", "evaluate") == ["train@neighbour", "evaluate"]
    assert staged()["decision_error"].tolist() == pytest.approx([3**2] * 4)

    for fault, stage in (("0 * U", "evaluate"), ("KNeighborsRegressor(self.k).fit(U, Y)", "train@neighbour")):
        edit("neighbour.py", fault, "1 / 0")
        assert dvc("repro", "evaluate", status=1)[-1] == stage
        assert "every fit of neighbour failed (4 error). The first says: ZeroDivisionError" in capsys.readouterr().err


def test_the_manuals_experiments_change_what_they_name(checkout):
    def counts():
        return staged().groupby("method").size().to_dict()

    before = counts()
    assert dvc(*documented("dvc exp run -S quick.train.kka"), "evaluate") == ["train@kka", "evaluate"]
    assert counts() == before | {"kka": before["kka"] // 2}

    dvc(*documented("dvc exp run -S seed"), *documented("dvc exp run -S profile")[2:], "generate")
    drawn = archive.read_index(Path("outputs/data/generate.zip").resolve())
    assert {(job["config"]["seed"], len(job["samples"])) for job in drawn} == {(1, 2 * 3)}


@pytest.mark.parametrize("key", ["quick.train.kka", "quick.train.spa", "paper.train.via", "paper.train.kka"])
def test_an_override_of_the_shipped_parameters_changes_one_value(key, tmp_path):
    path = shutil.copy(ROOT / "params.yaml", tmp_path)
    before = flatten(yaml.safe_load(Path(path).read_text("utf-8")))
    pytest.importorskip("dvc.utils.hydra").apply_overrides(path, [f"{key}.examples.replications=1"])
    assert flatten(yaml.safe_load(Path(path).read_text("utf-8"))) == before | {f"{key}.examples.replications": 1}


@pytest.mark.parametrize(
    ("old", "new", "stage", "named"),
    [
        ("n: 20", "n: 21", "train kka", "quick.train.kka.examples selects no samples"),
        ("lambda_grid.values", "noise.level", "train sensitivity fy", "noise.level=[0.1,1] would have no effect"),
        ("problem.dimension=2", "method.ridge=2", "generate", "method.ridge=2 would have no effect"),
        ("profile: quick", "profile: quack", "generate", "there is no profile 'quack'"),
        ("profile: quick", "profile: [", "generate", "params.yaml cannot be read"),
        ("metrics: {}", "metrics: {regret: math.hypot}", "evaluate", "metrics.regret: the results already use"),
    ],
)
def test_a_mistake_in_the_parameters_is_named(checkout, capsys, old, new, stage, named):
    edit("params.yaml", old, new)
    assert main(["stage", *stage.split()]) == 1
    assert named in capsys.readouterr().err


@pytest.mark.parametrize("name", ["quick", "paper"])
def test_the_shipped_profiles_plan_every_training_stage_on_sets_that_they_make(tmp_path, name):
    plans = yaml.safe_load((ROOT / "dvc.yaml").read_text(encoding="utf-8"))["stages"]["train"]["foreach"]
    assert set(plans.values()) == {path.stem for path in (ROOT / "conf" / "method").iterdir()}
    with working_in(tmp_path):
        shutil.copy(ROOT / "params.yaml", tmp_path)
        edit("params.yaml", "profile: quick", f"profile: {name}")
        profile = Profile()
        assert plans.keys() == profile.entries("train").keys()
        for plan, method in plans.items():
            for entry, config, _ in profile.plan(plan, method):
                assert entry["data"] in profile.entries("generate") | profile.entries("split")
                assert config.method.name == method


def test_an_archive_keeps_sparse_decisions_shared_features_and_per_row_keywords(tmp_path):
    rows = Rows(np.ones((3, 2)), sparse.csr_array(np.eye(5, 3)), {"source": np.array(list("abcde"))}, True)
    data = Data({}, {}, 0, [3], 1, Recorded(None, rows))
    archive.write(tmp_path / "samples.zip", [({}, data)])
    [entry] = archive.read_index(tmp_path / "samples.zip")[0]["samples"]
    read, written = archive.read_sample(tmp_path / "samples.zip", entry, None).test, data.sample(3, 0).test
    np.testing.assert_array_equal(read.decisions.toarray(), written.decisions.toarray())
    np.testing.assert_equal((read.contexts, read.per_row), (written.contexts, written.per_row))
    assert read.shared_context
