"""``fyinv init``, and a study with parts of one's own, as the manual has it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import results
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import ROOT, documented, dvc, edit, editing, save_from_manual, working_in

import fyinv
from fyinv.cli import main
from fyinv.datasets.base import Rows
from fyinv.datasets.demand import Demand
from fyinv.datasets.noise import Noise
from fyinv.experiments import serving
from fyinv.experiments._relocation import local_folder
from fyinv.experiments.provenance import git
from fyinv.experiments.store import open_store, tracking_uri

MINE = "--config-dir conf problem=mine noise=mine n_jobs=1 replications=2"


@pytest.fixture(scope="module")
def built(tmp_path_factory, add_store):
    with working_in(tmp_path_factory.mktemp("home")) as home, pytest.MonkeyPatch.context() as patch:
        patch.setenv("GIT_CONFIG_GLOBAL", str(home / "no identity"))
        assert main(documented("fyinv init")) == 0
    add_store(home / "study")
    with working_in(home / "study") as folder:
        dvc("repro")
    return folder


@pytest.fixture
def study(built, tmp_path):
    with working_in(shutil.copytree(built, tmp_path / "my study")) as folder:
        yield folder


def run(*arguments):
    """Give ``fyinv run`` these arguments, and return its results."""
    folder = Path("outputs", str(len(list(Path("outputs").iterdir()))))
    words = [word for argument in arguments for word in argument.split() if word != "run"]
    assert main(["run", *words, f"hydra.run.dir={folder}", f"hydra.sweep.dir={folder}"]) == 0
    return results(folder)


def newest_run():
    client = open_store().client
    return client.search_runs([found.experiment_id for found in client.search_experiments()], max_results=1)[0]


def test_a_new_study_runs_as_it_stands_and_records_its_commit(study):
    fits = pd.read_csv("outputs/results/results.csv")
    assert set(fits["status"]) == {"ok"} and set(fits["method"]) == {"mine", "fy", "constant"}
    errors = fits.groupby("method")[["decision_error", "worst"]].mean()
    assert (errors.loc["fy"] < errors.loc["constant"] / 2).all()
    page = Path("outputs/report/index.html").read_text(encoding="utf-8")
    assert "my_method.Neighbour" in page and "mine.worst" in page and "paper" not in page
    assert git(study, "status", "--porcelain") == "?? dvc.lock"

    recorded = {"mlflow.source.git.commit": git(study, "rev-parse", "HEAD"), "mlflow.source.git.dirty": "false"}
    assert recorded.items() <= open_store().client.get_run(open_store().fits()["run_id"][0]).data.tags.items()
    edit("my_method.py", "self._model.predict(U)", "0 * U")
    assert run(MINE, "method=mine")["decision_error"].min() > errors.loc["constant", "decision_error"]
    assert newest_run().data.tags["mlflow.source.git.dirty"] == "true"


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "params.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == main(["init", str(tmp_path / "params.yaml")]) == 1
    assert capsys.readouterr().err.count("already there") == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_sweep_of_ones_own_key_gives_one_figure_and_one_table(study):
    fits = run(*documented("fyinv run --config-dir conf -m problem=mine"), "n_jobs=1 replications=2")
    assert set(zip(fits["noise.share"], fits["variant"], strict=True)) == {
        (share, f"noise.share={share}") for share in (0, 0.1, 0.2, 0.4)
    }
    staged = pd.read_csv("outputs/results/results.csv").query("n == 100 and replication < 2 and method != 'constant'")
    assert sorted(fits.query("`noise.share` == 0.2")["worst"]) == sorted(staged["worst"])
    assert newest_run().data.metrics["worst"] == pytest.approx(fits["worst"][-2:].mean())

    assert main(documented("fyinv report --x")) == 0
    made = sorted(path.suffix for path in Path("outputs/report").rglob("*noise.share*"))
    assert made == [".csv", ".pdf", ".png", ".tex"]
    table = pd.read_csv("outputs/report/tables/along_noise.share_mine.csv").query("metric == 'worst'")
    expected = fits.groupby(["method", "noise.share"])["worst"].mean()
    assert table.set_index(["method", "noise.share"])["ours"]["mine", 0.4] == pytest.approx(expected["mine", 0.4])
    assert r"\label{tab:along_noise.share_mine}" in Path("outputs/report/tables/along_noise.share_mine.tex").read_text()


def test_the_manuals_problem_noise_and_method_run(study):
    save_from_manual("commute.py", "conf/problem/commute.yaml", "lapses.py", "conf/noise/lapses.yaml")
    fits = run(*documented("fyinv run --config-dir conf -m problem=commute"), "n_jobs=1 replications=2")
    errors = fits.groupby("noise")["parameter_error"].mean()
    assert set(fits["status"]) == {"ok"} and errors["none"] != errors["lapses"] and fits["exact_pct"].min() > 80

    save_from_manual("neighbour.py", "conf/method/neighbour.yaml")
    fits = run(*documented("fyinv run --config-dir conf -m problem=example_d"), "n_jobs=1 replications=1")
    assert fits["method"].tolist() == ["neighbour", "fy"] and fits["decision_error"].is_monotonic_decreasing


def test_an_edited_copy_of_a_shipped_file_takes_its_place(study):
    shutil.copy(ROOT / "conf/noise/decision.yaml", "conf/noise")
    edit("conf/noise/decision.yaml", "level: 1.0", "level: 0.0")
    [row] = run("--config-dir=conf problem=example_e replications=1").itertuples()
    assert row.variant == "noise.level=0.0" and row.decision_error < 1e-6


def test_runs_on_samples_that_an_edit_changed_are_kept_apart(study):
    edit("my_noise.py", "Y.shape)", "Y.shape) + 1")
    run(MINE, "method=constant")
    assert open_store().fits().query("n == 100")["data_settings"].nunique() == 2


def test_a_new_metric_fits_nothing_again_and_its_failures_are_counted(study, capsys):
    edit("mine.py", "def worst", "def first(model, test):\n    return model.theta_[0] - test.theta[0]\n\n\ndef worst")
    with editing("params.yaml") as params:
        params["metrics"]["first"] = "mine.first"
    assert dvc("repro", "evaluate") == ["evaluate"]
    assert "in 60 of 90 fits the metric first failed: AttributeError" in capsys.readouterr().err
    fits = pd.read_csv("outputs/results/results.csv")
    assert set(fits["status"]) == {"ok"} and fits["first"].notna().tolist() == (fits["method"] == "fy").tolist()
    theta = json.loads(next(Path("outputs/results/fy").rglob("job.json")).read_text())["rows"][0]["theta"]
    assert fits["first"].dropna().iloc[0] == pytest.approx(theta[0] + 0.5)


def test_a_model_that_is_too_large_to_keep_whole_still_predicts_and_gives_intervals(study, monkeypatch):
    monkeypatch.setattr("fyinv.experiments.stages.tasks._LONGEST", 0)
    scores = []
    for metrics in ({}, {"coverage": "fyinv.metrics.theta_coverage"}):
        with editing("params.yaml") as params:
            params |= {"metrics": metrics, "train": {"auto": {"main": {"only": {"n": 30}, "replications": 1}}}}
        assert main(["stage", "train", "auto"]) == main(["stage", "evaluate"]) == 0
        scores.append(pd.read_csv("outputs/results/results.csv").iloc[0])
    assert "abridged" in Path("outputs/fits/auto.json").read_text()
    assert scores[0]["decision_error"] == scores[1]["decision_error"] < 0.1 and scores[1]["coverage"] > 0


def test_the_shipped_metrics_judge_intervals(study):
    fits = run(*documented("fyinv run problem=example_d method=auto"), "n_jobs=1 replications=4 problem.test_size=200")
    # Ten entries with unit normal noise, each of which scores 4.13 at its true quantiles.
    assert fits["interval"].mean() == pytest.approx(41.3, rel=0.05) and fits["coverage"].mean() > 0.8


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("my_noise.py", "return Y +", "return Y[1:] + 0 * Y[1:]  #", "shape (100, 3), not (99, 3)"),
        ("my_noise.py", "len(Y)", "length", "NameError: name 'length' is not defined (my_noise.py, line"),
        ("my_noise.py", "def observe", "def see", "my_noise.Mixups has no method observe"),
        ("my_problem.py", "class Workshop(", "class Workshop((", "SyntaxError"),
        ("conf/noise/mine.yaml", "share:", "shar:", "shar"),
        ("conf/noise/mine.yaml", "share: 0.2", "share: [", "mine.yaml"),
    ],
)
def test_a_mistake_in_ones_own_part_is_named(study, capsys, name, old, new, named):
    edit(name, old, new)
    assert main(["run", *MINE.split()]) == 1
    assert named in capsys.readouterr().err


def test_a_logged_model_loads_and_predicts_as_the_saved_one(study, monkeypatch):
    from mlflow.pyfunc import load_model

    run(*documented("fyinv run --config-dir conf problem=mine"), "n_jobs=1 replications=2")
    logged = newest_run().info
    saved = fyinv.load(local_folder(logged.artifact_uri) / "model/data/data/model.json")
    assert (
        saved.theta_.tolist() == json.loads((local_folder(logged.artifact_uri) / "fits.json").read_text())[0]["theta"]
    )
    U = np.random.default_rng(0).uniform(0, 2, (5, 3))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
    model = load_model(f"runs:/{logged.run_id}/model")
    for contexts in (U, pd.DataFrame(U, columns=list("abc"))):
        np.testing.assert_array_equal(model.predict(contexts), saved.predict(U))


def test_dvc_logs_ones_own_method_with_its_code(study):
    with editing("params.yaml") as params:
        params |= {"log_model": True, "train": {"mine": {"main": {"only": {"n": 30}}}}}
    dvc("repro")
    assert set(pd.read_csv("outputs/report/tables/runs.csv")["method"]) == {"mine"}
    [folder] = Path("outputs/mlartifacts").rglob("model")
    assert (folder / "code/my_method.py").read_text() == Path("my_method.py").read_text()
    assert serving._load_pyfunc(folder / "data/data").predict(np.ones((2, 3))).shape == (2, 3)


def test_a_model_of_a_problem_in_python_takes_its_keywords_and_flat_contexts(tmp_path):
    sample = Demand(periods=2, blocks=2, test_size=3).sample(10, Noise("none"), 0, 0)
    train, test = sample.train, sample.test
    model = fyinv.FenchelYoung(sample.problem).fit(train.contexts, train.decisions, **train.per_row)
    for name, text in serving.pack(model, Rows(train.contexts, train.decisions, train.per_row), {}).items():
        (tmp_path / Path(name).name).write_bytes(serving.base64.b64decode(text))
    loaded = serving._load_pyfunc(tmp_path)
    predicted = loaded.predict({"U": test.contexts.reshape(3, 4)} | test.per_row)
    np.testing.assert_allclose(predicted, model.predict(test.contexts, **test.per_row), atol=1e-6)
    with pytest.raises(ValueError, match="lower is missing"):
        loaded.predict(test.contexts)


def some(*options):
    return st.lists(st.sampled_from(options), min_size=1, unique=True)


SET = st.fixed_dictionaries(
    {
        "overrides": some("0", "0.5").map(lambda shares: f"problem=mine noise=mine noise.share={','.join(shares)}"),
        "replications": st.integers(1, 2),
    }
)
PLAN = {"mine": ["", "method.k=2"], "constant": [""]}


@st.composite
def designs(draw):
    """Sets of samples and plans in any order."""
    sets = {name: draw(SET) for name in draw(some("a", "b"))}
    plans = {
        plan: {name: {"overrides": draw(st.sampled_from(PLAN[plan]))} for name in draw(some(*sets))}
        for plan in draw(some(*PLAN))
    }
    return {"generate": sets, "train": plans}


def outputs():
    tracked = {path: path.read_bytes() for part in ("scores", "metrics") for path in Path("outputs", part).iterdir()}
    return tracked, pd.read_csv("outputs/results/results.csv").filter(regex="^(?!.*_seconds)").to_csv()


@settings(max_examples=6)
@given(designs())
def test_after_any_edits_the_results_are_those_of_a_clean_run(study, design):
    """The examples share the study, so each is an edit of all that came before."""
    with editing("params.yaml") as params:
        params |= design
    dvc("repro", "evaluate")
    incremental = outputs()
    Path("outputs").rename("kept")
    for stage in (["generate"], *(["train", plan] for plan in design["train"]), ["evaluate"]):
        assert main(["stage", *stage]) == 0
    assert outputs() == incremental
    shutil.rmtree("outputs")
    Path("kept").rename("outputs")
