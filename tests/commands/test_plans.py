"""``layout: model``, and empty cells among a table's decisions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fyinv


@pytest.fixture
def plans(examples):
    folder = examples / "plans"
    problem = (folder / "problem.yaml").read_text().replace("plan.lp", str(folder / "plan.lp"))
    return problem, pd.read_csv(folder / "data.csv")[:40], folder


def test_the_command_gives_pythons_fit_under_the_tables_own_names(fit, predict, run, plans):
    problem, table, folder = plans
    expected = fyinv.InverseOptimizer(fyinv.ForwardProblem.from_model(folder / "plan.lp", ["regular_*", "overtime_*"]))
    table.loc[3, "buy_a"] = np.nan
    expected.fit(table, table).save("python.json")
    renamed = table.rename(columns={"need_a": "Orders A", "buy_b": "Bought"})
    done = fit(problem + 'columns: {need_a: "Orders A", buy_b: Bought}', renamed, "--write", "fitted.mps")
    np.testing.assert_allclose(done.theta, expected.theta_)
    np.testing.assert_allclose(fyinv.ForwardProblem.from_model("fitted.mps", "*").cost.guess[:6], done.theta)
    (folder / "plan.lp").unlink()
    np.testing.assert_allclose(predict(renamed)[["overtime_a", "Bought"]], expected.predict(table)[:, [3, 7]])
    assert "overtime_c" in run("predict", "python.json", folder / "new.csv").out


def test_slips_are_named(fit, run, plans):
    problem, table, folder = plans
    assert "'need_A'" in fit(problem, table.rename(columns={"need_a": "need_A"}), status=1).err
    assert "'shift_*' matches no variable" in fit(problem.replace("overtime", "shift"), table, status=1).err
    assert "no column is named as a variable" in fit(problem, table.iloc[:, :5], status=1).err
    infeasible = fit(problem, table.assign(hours=100 - 101 * (table.index == 7)), status=1).err
    assert "line 9" in infeasible and "be met: hours" in infeasible
    assert "layout: model" in run("fit", folder / "plan.lp", "data.csv", status=1).err
    before = (folder / "plan.lp").read_text()
    fit(problem, table, "--write", folder / "plan.lp", status=1)
    assert (folder / "plan.lp").read_text() == before and not Path("model.json").exists()


def test_an_empty_decision_was_not_recorded(fit, examples):
    problem, table = (examples / "table/problem.yaml").read_text(), pd.read_csv(examples / "table/data.csv")
    whole = fit(problem, table).theta
    table.loc[::3, "cake"] = np.nan
    done = fit(problem, table)
    assert "40 of the decisions' cells are empty" in done.err and done.json["observations"] == 120
    np.testing.assert_allclose(done.theta, whole, atol=0.05)
    assert fit(problem, table, "--drop-bad-rows").json["observations"] == 80
    assert "the cell is empty" in fit(problem, table.assign(cake=np.nan), status=1).err
    assert "the cell is empty" in fit(problem, table, "--estimator", "fy", status=1).err
