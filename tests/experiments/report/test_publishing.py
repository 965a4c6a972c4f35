"""``fyinv report`` on a real store."""

import pandas as pd
import pytest
from made_up_runs import job

from fyinv.cli import main
from fyinv.experiments._relocation import local_folder
from fyinv.experiments.store import open_store


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def test_with_no_store_it_says_what_to_do_and_creates_nothing(tmp_path, capsys):
    assert main(["report"]) == 1
    assert "fyinv run" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_output_must_be_a_folder(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert main(["report", "-o", "notes"]) == 1
    assert "must be a folder" in capsys.readouterr().err
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_report_follows_the_store_from_one_run_upwards(tmp_path, add_store, capsys):
    add_store(tmp_path)
    store, folder = open_store(), tmp_path / "outputs" / "report"
    assert main(["report"]) == 1

    store.log(job(errors=["error"], problem="example_a"))
    assert main(["report"]) == 0
    assert capsys.readouterr().out.splitlines()[-1] == f"Report: {folder / 'index.html'}"
    assert "1 failed" in (folder / "index.html").read_text(encoding="utf-8")

    store.log(job(errors=[0.5]))
    (folder / "tables" / "mine.csv").write_text("kept")
    store.client.delete_run(store.fits().query("status == 'error'").run_id.item())
    assert main(["report"]) == main(["report"]) == 0
    assert pd.read_csv(folder / "tables" / "runs.csv").query("metric == 'regret'").ours.tolist() == [0.5]
    assert not (folder / "tables" / "failures.csv").exists()
    assert (folder / "tables" / "mine.csv").read_text() == "kept"

    newest, _ = store.client.search_runs([store.experiment("Report")])
    attached = {
        item.path for part in ("figures", "tables") for item in store.client.list_artifacts(newest.info.run_id, part)
    }
    assert {"figures/error_example_c.png", "figures/fitting_time.png", "tables/runs.csv"} <= attached
    assert "tables/mine.csv" not in attached
    assert "<a " not in (local_folder(newest.info.artifact_uri) / "index.html").read_text(encoding="utf-8")
