"""Users' own tables in ``fyinv run``."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import results
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import documented

from fyinv.cli import main
from fyinv.datasets.base import Recorded, Rows

ROOT = Path(__file__).parents[3]
SHOP = "sense: max\nregion: {kind: box, lower: 0, upper: 1000}\ncost: {kind: additive}\nquadratic: 0.5\n"
SHOP += "context: [price]\ndecision: [made]\n"
OWN = "problem=own problem.file=shop.yaml problem.data=shop.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, add_store):
    folder = tmp_path_factory.mktemp("own")
    add_store(folder)
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


@pytest.fixture
def sweep(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def sweep(overrides):
        target = tmp_path / str(len(list(tmp_path.iterdir())))
        assert main(["run", "-m", "n_jobs=1", f"hydra.sweep.dir={target}", *overrides.split()]) == 0
        return results(target)

    return sweep


def shop(folder, extra="", margin=3.0, **columns):
    price = np.arange(10.0, 50.0)
    pd.DataFrame({"price": price, "made": price + margin} | columns).to_csv(folder / "shop.csv", index=False)
    (folder / "shop.yaml").write_text(SHOP + extra)


def test_the_other_examples_run_and_reach_the_report(sweep, folder):
    for name, rows in {"choices": 180, "routes": 90}.items():
        files = f"problem.file=examples/{name}/problem.yaml problem.data=examples/{name}/data.csv"
        fits = sweep(f"problem=own {files} method=auto,constant replications=1").set_index("method")
        assert fits["n"].tolist() == [rows] * 2 and set(fits["status"]) == {"ok"}
        assert fits["decision_error"]["auto"] < 0.7 * fits["decision_error"]["constant"]
    assert main(["report"]) == 0
    page = (folder / "outputs/report/index.html").read_text(encoding="utf-8")
    assert re.findall(r"<h2>examples/(\w+)/data.csv", page) == ["choices", "routes"]
    assert page.index("<img") < page.index("<table") and "Verdicts" not in page


def test_the_manuals_comparison_prints_what_the_page_shows(tmp_path, add_store, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples/table", tmp_path / "table"))
    add_store(Path())
    assert main([*documented("fyinv run -m problem=own"), "n_jobs=1"]) == 0
    shown = re.search(r"72 +- +10/10 +(\S+ ± \S+)", (ROOT / "docs/own-experiments.md").read_text("utf-8"))[1]
    assert shown in capsys.readouterr().out
    assert results(Path("outputs")).groupby("method").size().to_dict() == {"auto": 10, "fy": 10, "constant": 10}


def test_sizes_and_lambdas_are_swept(sweep, folder):
    shop(folder)
    fits = sweep(f"{OWN} sample_size.values=[5,999,all] lambda_grid.values=[0,1] replications=1")
    assert list(zip(fits["n"], fits["lam"], strict=True)) == [(5, 0), (5, 1), (24, 0), (24, 1)]
    assert fits.query("lam == 0")["decision_error"].max() < 1e-6


def test_a_changed_table_or_problem_file_is_fitted_again(sweep, folder):
    def error():
        return sweep(f"{OWN} method=via replications=1")["decision_error"].item()

    shop(folder)
    assert error() < 1e-6
    shop(folder, "estimator: {bounds: [0, 1]}\n")
    assert error() == pytest.approx(2**2, abs=1e-3)
    shop(folder, "estimator: {bounds: [0, 1]}\n", margin=6.0)
    assert error() == pytest.approx(5**2, abs=1e-3)


def test_weights_count_in_the_fit_and_in_the_score(sweep, folder):
    odd = np.arange(40) % 2
    shop(folder, "weight: copies\n", margin=3.0 + 10 * odd, copies=np.where(odd, 1, 10**6))
    assert sweep(f"{OWN} lambda_grid.values=[0] replications=1")["decision_error"].item() < 1e-3


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ("problem=own", "problem.data"),
        ("problem=own problem.file=shop.yaml problem.data=absent.csv", "absent.csv"),
        (OWN, "problem.drop_bad_rows=true"),
        (f"{OWN} problem.drop_bad_rows=true problem.test_share=1", "both training and test rows"),
        (f"{OWN} problem.decimal=dot", "decimal"),
        ("sample_size=all", "generated"),
    ],
)
def test_a_mistake_is_named(sweep, folder, capsys, overrides, named):
    shop(folder, made=["oops", *range(39)])
    assert main(["run", *overrides.split()]) == 1
    assert named in capsys.readouterr().err


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 3), min_size=10, max_size=30), st.integers(0, 9))
def test_a_split_keeps_groups_apart_and_its_sizes_nested(sizes, replication):
    groups = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    numbers = np.arange(len(groups))[:, None]
    data = Recorded(None, Rows(numbers, numbers, fit_keywords={"groups": groups}))
    whole, part = data.sample(0, replication), data.sample(0, replication, 4)
    assert len(whole.train) == len(groups) - data.test_size and len(whole.test) > data.test_size - 3
    assert not set(groups[whole.train.contexts.ravel()]) & set(groups[whole.test.contexts.ravel()])
    assert len(part.train) == 4 and set(part.train.contexts.ravel()) < set(whole.train.contexts.ravel())
    np.testing.assert_array_equal(part.test.contexts, whole.test.contexts)
