"""The real dvc.yaml, on a profile small enough for a test."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from command_line import assert_same_figures, results, run
from scipy import sparse

from fyinv.cli import main
from fyinv.datasets.base import Recorded, Rows
from fyinv.errors import InputError
from fyinv.experiments.pipeline import archive, stages
from fyinv.experiments.pipeline.config import Data, resolve
from fyinv.experiments.pipeline.profile import Profile
from fyinv.experiments.store import open_store

ROOT = Path(__file__).parents[3]
EXAMPLE = "problem=example_e sample_size.values=[20,40]"
ROUTES = "problem=simulated_city problem.years=0.5"
PLANS = {
    "fy": {"example": None, "routes": {"replications": 1}},
    "constant": {"routes": None},
    "sensitivity": {"example": {"only": {"n": 20}, "overrides": "lambda_grid=coarse"}},
}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    params = yaml.safe_load((ROOT / "params.yaml").read_text(encoding="utf-8"))
    params["tiny"] = {
        "n_jobs": 1,
        "generate": {"example": {"overrides": EXAMPLE, "replications": 2}},
        "exports": "simulated_city",
        "split": {"routes": {"overrides": ROUTES, "replications": 2}},
        "train": PLANS,
    }
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(params | {"profile": "tiny"}))
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return tmp_path


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_dvc_builds_the_report_and_reruns_only_what_changed(checkout, add_store):
    pytest.importorskip("dvc")
    add_store(checkout)
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    # A link, so that the stages share compiled code with the other tests.
    (checkout / "src").symlink_to(ROOT / "src")
    (checkout / ".dvc").mkdir()
    for name in (".dvc/config", ".dvc/.gitignore", ".dvcignore", ".gitignore"):
        shutil.copy(ROOT / name, checkout / name)
    pipeline = yaml.safe_load((ROOT / "dvc.yaml").read_text(encoding="utf-8"))
    train = pipeline["stages"]["train"]
    train["foreach"] = {plan: train["foreach"][plan] for plan in PLANS}
    (checkout / "dvc.yaml").write_text(yaml.safe_dump(pipeline, sort_keys=False))
    run(["git", "init"], checkout)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def dvc(*arguments):
        return run([sys.executable, "-m", "dvc", *arguments], checkout, PATH=path)

    def stages_run(*targets):
        return re.findall(r"Running stage '(.*)'", dvc("repro", *targets))

    assert len(stages_run()) == 9
    assert "Simulated city" in (checkout / "outputs/report/index.html").read_text(encoding="utf-8")
    assert stages_run() == []

    for overrides in (
        f"{EXAMPLE} replications=2",
        f"{ROUTES} replications=1",
        f"{ROUTES} replications=2 method=constant",
        "problem=example_e sample_size.values=[20] lambda_grid=coarse replications=2",
    ):
        assert main(["run", "n_jobs=1", *overrides.split()]) == 0
    direct = results(checkout / "outputs" / "runs")
    staged = results(checkout / "outputs" / "results").drop_duplicates()
    assert_same_figures(staged, direct)
    assert_same_figures(open_store().fits(), direct)

    shown = json.loads(dvc("metrics", "show", "--json"))[""]["data"]["outputs/metrics/constant.json"]["data"]
    expected = direct.query("method == 'constant'")["decision_error"].mean()
    assert shown["simulated_city"]["observed"] == pytest.approx(expected)
    assert "log10_lam" in dvc("plots", "show", "--json")

    edit(checkout / "conf/method/constant.yaml", "name:", "# Edited.\nname:")
    assert stages_run() == ["train@constant"]


def test_training_reads_the_data_stages_files_and_evaluation_the_parameters(checkout):
    profile = Profile()
    stages.exports(profile)
    stages.preprocess(profile)
    for stage in ("generate", "split"):
        stages.samples(stage, profile)
    edit(checkout / "conf/noise/decision.yaml", "level: 1.0", "level: 0.0")
    stages.train(profile, "sensitivity", "fy")
    path = checkout / "outputs/fits/sensitivity.json"
    trained = json.loads(path.read_text())
    trained[0]["fits"][0]["state"]["theta_"]["array"] = [0.5] * 10
    path.write_text(json.dumps(trained))
    stages.evaluate(profile)
    errors = results(checkout / "outputs/results/sensitivity")["parameter_error"]
    assert errors[0] == 0 and errors[1:].min() > 1

    edit(checkout / "params.yaml", "n: 20", "n: 21")
    with pytest.raises(InputError, match=r"tiny\.train\.sensitivity\.example selects no samples"):
        stages.train(Profile(), "sensitivity", "fy")


def test_the_default_fit_passes_from_training_to_evaluation(checkout):
    params = yaml.safe_load((checkout / "params.yaml").read_text())
    params["tiny"]["train"] = {"auto": {"example": None}}
    (checkout / "params.yaml").write_text(yaml.safe_dump(params))
    profile = Profile()
    stages.exports(profile)
    stages.preprocess(profile)
    for stage in ("generate", "split"):
        stages.samples(stage, profile)
    stages.train(profile, "auto", "auto")
    stages.evaluate(profile)
    scored = results(checkout / "outputs/results/auto")
    assert len(scored) == 4 and np.isfinite(scored["parameter_error"]).all()


@pytest.mark.parametrize("name", ["quick", "paper"])
def test_the_shipped_profiles_plan_every_training_stage_on_sets_that_they_make(checkout, name):
    edit(checkout / "params.yaml", "profile: tiny", f"profile: {name}")
    params = yaml.safe_load((checkout / "params.yaml").read_text())[name]
    plans = yaml.safe_load((ROOT / "dvc.yaml").read_text(encoding="utf-8"))["stages"]["train"]["foreach"]
    assert plans.keys() == params["train"].keys()
    assert set(plans.values()) == {path.stem for path in (ROOT / "conf" / "method").iterdir()}
    profile = Profile()
    for plan, method in plans.items():
        for entry, config in profile.plan(plan, method):
            assert entry["data"] in params["generate"] | params["split"]
            assert resolve(config)["method"]["name"] == method


def test_an_archive_keeps_sparse_decisions_shared_features_and_per_row_keywords(tmp_path):
    rows = Rows(np.ones((3, 2)), sparse.csr_array(np.eye(5, 3)), {"source": np.array(list("abcde"))}, True)
    data = Data({}, {}, 0, [3], 1, Recorded(None, rows))
    archive.write(tmp_path / "samples.zip", [({}, data)])
    [entry] = archive.read_index(tmp_path / "samples.zip")[0]["samples"]
    read, written = archive.read_sample(tmp_path / "samples.zip", entry, None).test, data.sample(3, 0).test
    np.testing.assert_array_equal(read.decisions.toarray(), written.decisions.toarray())
    np.testing.assert_equal((read.contexts, read.per_row), (written.contexts, written.per_row))
    assert read.shared_context
