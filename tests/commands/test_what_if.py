"""``predict --interval``, ``what-if`` and ``check`` give what the formulas and Python give, for every layout."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from fyinv import load

WIDE = """
layout: wide
alternatives: [bus, car]
chosen: y
weight: n
derive: {cents: cents / 10, fare: cents / 10}
constants: car
features: {time: [0, t], cost: [fare, 0]}
"""


@pytest.fixture
def what_if(run):
    def what_if(data, *changes, status=0):
        settings = [word for change in changes for word in ("--set", change)]
        done = run("what-if", "model.json", data, "--json", *settings, status=status)
        return done.err if status else pd.DataFrame(json.loads(done.out))

    return what_if


@pytest.fixture
def commuters():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": rng.uniform(-20, 20, 400), "cents": rng.uniform(100, 500, 400)})
    utilities = np.column_stack([-0.008 * table["cents"], -2 - 0.1 * table["t"]]) + rng.gumbel(size=(400, 2))
    return table.assign(y=np.array(["bus", "car"])[utilities.argmax(axis=1)], n=rng.integers(1, 4, 400))


def test_shares_and_elasticities_are_the_logits(fit, what_if, predict, commuters):
    constant, time, cost = fit(WIDE, commuters).theta
    fares, counts = commuters["cents"] / 100, commuters["n"]
    bus = softmax(np.column_stack([cost * fares, constant + time * commuters["t"]]), axis=1)[:, 0]
    own = np.average(cost * fares * bus * (1 - bus), weights=counts) / np.average(bus, weights=counts)
    for change in ("cents = cents * 1.001", "fare = fare * 1.001"):  # A derived column follows its source.
        found = what_if("data.csv", change).set_index("alternative").loc["bus"]
        assert found["before"] == pytest.approx(np.average(bus, weights=counts), rel=1e-5)
        assert found["elasticity"] == pytest.approx(own, rel=2e-3)
        assert found["lower"] < found["change"] < found["upper"] < 0

    rows, shares = predict(commuters, "--interval", "0.9"), predict(commuters, "--shares", "--interval", "0.9")
    assert ((rows["probability_bus_lower"] < bus) & (bus < rows["probability_bus_upper"])).all()
    # With a constant, the share's error is that of a mean of the rows' choices.
    error = np.sqrt(counts @ (bus * (1 - bus))) / counts.sum()
    assert (shares["share_upper"] - shares["share_lower"])[0] == pytest.approx(2 * 1.645 * error, rel=0.15)

    assert "reads no column 'toll'" in what_if("data.csv", "toll = 1", status=1)
    assert "write a column, = and a formula" in what_if("data.csv", "fare == 1", status=1)
    assert "twice" in what_if("data.csv", "t = 1", "T = 2", status=1)
    assert "line 2" in what_if("data.csv", "t = log(0)", status=1)
    what_if("data.csv", "t = __import__('os').getcwd()", status=1)


def test_the_long_form_changes_one_alternative(run, what_if, predict, examples):
    data = examples / "choices" / "data.csv"
    run("fit", examples / "choices" / "problem.yaml", data, "-o", "model.json", "--holdout", "0")
    table = pd.read_csv(data)
    dearer = table.assign(fare=table["fare"] + (table["mode"] == "bus"))
    found = what_if(data, "fare = fare + (mode == 'bus')")
    np.testing.assert_allclose(found["after"], predict(dearer, "--shares")["share"], rtol=1e-5)
    rows = predict(table, "--interval", "0.9")
    assert (
        (rows["probability_lower"] <= rows["probability"]) & (rows["probability"] <= rows["probability_upper"])
    ).all()
    assert "after the change" in what_if(data, "trip = 1", status=1)


def test_amounts_get_pythons_ranges_and_a_check_names_the_line(run, what_if, predict, examples):
    data = examples / "table" / "data.csv"
    run("fit", examples / "table" / "problem.yaml", data, "-o", "model.json", "--holdout", "0")
    table, model = pd.read_csv(data), load("model.json")
    prices = table[["bread_price", "rolls_price", "cake_price"]]
    lower, upper = model.predict_interval(prices, 0.8, upper=table["oven"])
    rows = predict(table, "--interval", "0.8")
    np.testing.assert_allclose(rows[["rolls_lower", "cake_upper"]], np.column_stack([lower[:, 1], upper[:, 2]]))
    expected = model.what_if(prices, {"upper": table["oven"] / 2}, upper=table["oven"])
    np.testing.assert_allclose(what_if(data, "oven = oven / 2")["change"], expected["change"], rtol=1e-4)

    assert run("check", "model.json", data).out.startswith("No check failed on 120 decisions")
    table.loc[60:, "rolls_price"] += 0.3
    table.to_csv("recent.csv", index=False)
    found = json.loads(run("check", "model.json", "recent.csv", "--json").out)
    drift = next(each for each in found["checks"] if each["check"] == "drift")
    assert not found["passed"] and "recent.csv, line 6" in drift["message"] and "'rolls'" in drift["message"]


@pytest.mark.parametrize("context", ["", "context: [rush]\n"])
def test_routes_get_flows_on_links(run, what_if, predict, examples, context):
    folder = examples / "routes"
    trips = pd.read_csv(folder / "data.csv")[:60].assign(rush=np.arange(60) % 2)
    trips.to_csv("data.csv", index=False)
    (folder / "problem.yaml").write_text((folder / "problem.yaml").read_text() + context)
    run("fit", folder / "problem.yaml", "data.csv", "-o", "model.json", "--holdout", "0")
    rows = predict(trips, "--interval", "0.9", "--flows", "flows.csv")
    flows = pd.read_csv("flows.csv").set_index(["from", "to"])
    assert (rows["km_lower"] <= rows["km_upper"]).all() and (flows["flow_lower"] <= flows["flow_upper"]).all()
    start, end = flows["flow"].idxmax()
    found = what_if("data.csv", f"minutes = minutes + 1000 * (`from` == '{start}' and to == '{end}')")
    found = found.set_index(["from", "to"])
    np.testing.assert_allclose(found["before"], flows["flow"], atol=0.5)
    assert found["after"][start, end] == 0 and found["upper"][start, end] < 0 < found["lower"].max()
    assert run("check", "model.json", "data.csv").out.startswith("No check failed on 60 trips")


def test_fit_prints_the_checks_that_failed_in_the_files_words(run, simple):
    problem, table = simple
    Path("problem.yaml").write_text(problem)
    table.assign(x2=0.8 * table["x2"]).to_csv("data.csv", index=False)
    done = run("fit", "problem.yaml", "data.csv", "--holdout", "0")
    assert "FAILED   missing_limit: 'x2' stops at 0.8" in done.out and "status is misfit" in done.err


def test_other_estimators_are_refused_by_name(fit, run, simple):
    fit(*simple, "--estimator", "fy")
    for command in (["predict", "--interval", "0.9"], ["what-if", "--set", "u1 = 0"], ["check"]):
        assert "FenchelYoung does not have" in run(*command, "model.json", "data.csv", status=1).err
