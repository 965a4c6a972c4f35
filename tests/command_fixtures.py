"""Fixtures that run ``fyinv fit``, ``predict`` and ``score``."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fyinv.cli import main

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert status is None or code == status, err
        return SimpleNamespace(out=out, err=err, status=code)

    return run


@pytest.fixture
def fit(run):
    """Fit a problem file's text to a data frame or a file, save model.json, and return the JSON result."""

    def fit(problem, data, *options, status=0):
        Path("problem.yaml").write_bytes(problem if isinstance(problem, bytes) else problem.encode())
        if isinstance(data, pd.DataFrame):
            data.to_csv("data.csv", index=False)
            data = "data.csv"
        quick = ("--holdout", "0", "--no-intervals", "--json")
        done = run("fit", "problem.yaml", data, "-o", "model.json", *quick, *options, status=status)
        if done.status == 0:
            done.json = json.loads(done.out)
            done.theta = np.array(done.json["theta"])
            done.weights = {weight["name"]: weight["estimate"] for weight in done.json["weights"]}
        return done

    return fit


@pytest.fixture
def predict(run):
    """Return the decisions of model.json for a data frame."""

    def predict(data, *options):
        data.to_csv("new.csv", index=False)
        return pd.DataFrame(json.loads(run("predict", "model.json", "new.csv", "--json", *options).out))

    return predict


@pytest.fixture
def examples(tmp_path):
    return Path(shutil.copytree(ROOT / "examples", tmp_path / "examples"))


@pytest.fixture
def simple():
    """The simplest problem file, and a table for it whose true θ is (0.3, −0.2)."""
    rng = np.random.default_rng(0)
    U = rng.uniform(-1, 1, (60, 2)).round(4)
    table = pd.DataFrame(np.hstack([U, U + np.array([0.3, -0.2]) > 0]), columns=["u1", "u2", "x1", "x2"])
    problem = (
        "sense: max\nregion: {kind: box, lower: 0, upper: 1}\ncost: {kind: additive}\n"
        "context: [u1, u2]\ndecision: [x1, x2]\n"
    )
    return problem, table
