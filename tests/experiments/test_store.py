import math
import nturl2path
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from fyinv.cli import main
from fyinv.errors import InputError
from fyinv.experiments import _relocation
from fyinv.experiments import store as stores
from fyinv.experiments.results import Job


def job(errors, ridge="auto", title="Example A", **fields):
    labels = {"problem": "example_a", "noise": "none", "method": "fy", "n": 50, "lam": 0.1, "status": "ok"}
    config = {"problem": {"name": "example_a", "title": title}, "method": {"name": "fy", "ridge": ridge}}
    rows = [labels | {"replication": number, "decision_error": error} for number, error in enumerate(errors)]
    return Job(config, rows, **fields)


@pytest.fixture
def store(add_store, tmp_path, monkeypatch):
    project = tmp_path / "a project, 100% é"
    add_store(project)
    monkeypatch.chdir(project)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return stores.open_store()


def runs(store):
    return store.client.search_runs([store.experiment("Example A")])


def test_fits_are_read_once_and_different_settings_stay_apart(store):
    assert store.fits().empty
    store.log(job([1, 2]), job([1, 2]), job([1, 2, 3]), job([7], ridge=0))
    assert len(runs(store)) == 3
    assert sorted(store.fits().groupby("settings")["decision_error"].agg(list)) == [[1, 2, 3], [7]]
    assert store.fits()["data_settings"].nunique() == 1


def test_fits_by_older_code_are_not_pooled_with_newer_ones(store):
    store.log(job([5], code="new", created=2.0), job([1, 2], code="old", created=1.0))
    assert store.fits()["decision_error"].tolist() == [5]


def test_an_edit_that_is_undone_brings_back_the_first_results(store):
    for created, (error, code) in enumerate([(1, "first"), (2, "edited"), (1, "first")], start=1):
        store.log(job([error], code=code, created=created))
        assert store.fits()["decision_error"].tolist() == [error]
    assert len(runs(store)) == 2


def test_runs_of_an_earlier_release_meet_new_ones_and_show_their_mean(store):
    store.log(job([1, 2], ridge=1.0, data="rows", created=1))
    [old] = runs(store)
    store.client.delete_tag(old.info.run_id, "fyinv.data")
    with closing(sqlite3.connect(store._file)) as database, database:
        database.execute("DELETE FROM metrics WHERE step = 2")
        database.execute("UPDATE latest_metrics SET value = 2, step = 1 WHERE key = 'decision_error'")
    assert runs(store)[0].data.metrics["decision_error"] == 2
    store.log(job([5], ridge=1, data="rows"), job([7], ridge=1, data="other rows"))
    assert sorted(store.fits().groupby("settings")["decision_error"].agg(list)) == [[5, 2], [7]]
    store.show_means()
    assert sorted(run.data.metrics["decision_error"] for run in runs(store)) == [1.5, 5, 7]


def test_any_key_is_logged(store):
    odd = {"price[0]": 1, "price(0)": 2, "a:b": 3, "../up": 4, "x" * 300: 5, "größe": 6}
    made = job([1, 2], ridge=odd)
    made.config["metrics"], made.rows[0]["p[95]"] = {"p[95]": "mine.p95"}, 9
    store.log(made)
    [run] = runs(store)
    assert {str(value) for value in odd.values()} <= set(run.data.params.values())
    assert 9 in run.data.metrics.values() and store.fits()["p[95]"][0] == 9


def test_a_shared_folder_on_windows_keeps_its_server(monkeypatch):
    monkeypatch.setattr(_relocation, "url2pathname", nturl2path.url2pathname)
    for folder in (r"\\server\share\my project", r"C:\my project"):
        assert str(_relocation.local_folder(PureWindowsPath(folder).as_uri())) == folder


def test_saved_results_are_logged_on_opening_unless_their_run_was_deleted(store, tmp_path):
    job([1, 2]).save(stores.OUTPUTS / "restored")
    [run_id] = stores.open_store().fits()["run_id"].unique()
    store.client.delete_run(run_id)
    assert stores.open_store().fits().empty


def test_a_run_whose_logging_was_cut_short_is_replaced(store, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(stores.StoreError):
        patch.setattr(store.client, "set_terminated", lambda *_: 1 / 0)
        store.log(job([1, 2]))
    assert store.fits().empty
    store.log(job([1, 2]))
    assert [run.info.status for run in runs(store)] == ["FINISHED"]


def test_infinite_values_are_not_logged_as_large_numbers(store):
    store.log(job([float("inf")]))
    assert not [name for name in runs(store)[0].data.metrics if name.startswith("decision_error")]
    store.log(job([float("inf"), 1], title="Other"))
    assert math.isnan(store.client.search_runs([store.experiment("Other")])[0].data.metrics["decision_error"])


def test_results_wait_while_the_server_is_down(store, monkeypatch, capsys):
    with socket.socket() as deaf, monkeypatch.context() as patch:
        deaf.bind(("127.0.0.1", 0))
        patch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{deaf.getsockname()[1]}")
        stores.track(job([1, 2]))
    warning = capsys.readouterr().err
    assert "results are saved" in warning and "secret" not in warning
    assert store.fits().empty
    stores.track(job([7], ridge=0))
    assert sorted(store.fits()["decision_error"]) == [1, 2, 7]


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_project_keeps_its_artifacts_to_itself(store, tmp_path, monkeypatch, carry):
    store.log(job([1, 2]))
    old, new = Path.cwd(), tmp_path / "new place"
    carry(old, new)
    monkeypatch.chdir(new)
    left_behind = sorted(old.rglob("*"))
    stores.track(job([7], ridge=0))
    assert sorted(old.rglob("*")) == left_behind
    shutil.rmtree(old, ignore_errors=True)
    store = stores.open_store()
    assert sorted(store.fits()["decision_error"]) == [1, 2, 7]
    for run in runs(store):
        # This is how the dashboard finds them.
        assert {file.path for file in store.client.list_artifacts(run.info.run_id)} == {"config.json", "fits.json"}


@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_text('[{"n'), lambda path: path.write_text("[1]")]
)
def test_an_unreadable_run_is_skipped_and_counted(store, damage, capsys):
    store.log(job([1, 2]))
    damage(next(stores.OUTPUTS.rglob("fits.json")))
    store.log(job([7], ridge=0))
    assert store.fits()["decision_error"].tolist() == [7]
    assert len(store.unreadable) == capsys.readouterr().err.count("is skipped") == 1


def test_the_report_says_how_many_runs_it_could_not_read(store):
    store.log(job([1, 2]))
    next(stores.OUTPUTS.rglob("config.json")).unlink()
    store.log(job([7], ridge=0))
    assert main(["report"]) == 0
    assert "leaves out 1 run " in (stores.OUTPUTS / "report" / "index.html").read_text(encoding="utf-8")


def test_a_job_that_mlflow_refuses_is_set_aside_and_the_rest_go_on(store, capsys):
    refused = job([1, 2], title="")
    refused.save(stores.OUTPUTS / "refused job")
    stores.track(refused)
    [kept] = (stores.OUTPUTS / "unlogged").rglob("*.json")
    assert str(kept) in capsys.readouterr().err and Job.load(kept) == refused
    stores.track(job([7], title=2024))
    assert store.fits()[["title", "decision_error"]].to_numpy().tolist() == [["2024", 7]]
    job([8], ridge=0).save(stores.OUTPUTS / "sound job")
    assert sorted(stores.open_store().fits()["decision_error"]) == [7, 8]
    assert str(Path("refused job", "job.json")) in capsys.readouterr().err


def test_logging_to_a_deleted_experiment_revives_no_run(store):
    store.log(job([1, 2]))
    store.client.delete_run(runs(store)[0].info.run_id)
    for error in (3, 4):
        store.client.delete_experiment(store.experiment("Example A"))
        store.log(job([1, 2]), job([error], ridge=error))
        assert store.fits()["decision_error"].tolist() == [error]


def test_reading_creates_no_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    with pytest.raises(InputError, match="nothing has been logged"):
        stores.open_store(create=False)
    assert not list(tmp_path.iterdir())
