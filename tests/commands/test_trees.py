"""Boosted trees from the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd


def rooms(n, options, seed):
    rng = np.random.default_rng(seed)
    degrees, rent = rng.uniform(10, 32, (n, options)), rng.uniform(300, 500, (n, options))
    utility = -np.abs(degrees - 21) - rent / 50 + rng.gumbel(size=rent.shape) / 2
    columns = {"degrees": degrees, "rent": rent, "chosen": (utility == utility.max(axis=1, keepdims=True)) * 1}
    places = {"person": np.arange(n).repeat(options), "room": np.tile(list("abcde")[:options], n)}
    return pd.DataFrame(places | {name: values.ravel() for name, values in columns.items()})


def test_choices_are_fitted_saved_and_scored_with_another_number_of_options(fit, run):
    problem = (
        "{layout: long, situation: person, alternative: room, chosen: chosen, features: [degrees, rent],"
        " ratios: {worth: [degrees, rent]}, estimator: {kind: boosted}}"
    )
    result = fit(problem, rooms(800, 3, 0), "--report", "page.html").json
    assert result["trees"] > 0 and result["ratios"] == [] and result["aic"] is None
    assert max(result["importances"], key=lambda each: each["share"])["name"] == "degrees"
    page = Path("page.html").read_text(encoding="utf-8")
    assert "The effect of degrees" in page and "could not be drawn" not in page
    rooms(300, 5, 1).to_csv("new.csv", index=False)
    assert json.loads(run("score", "model.json", "new.csv", "--json").out)["exact_pct"] > 70


def test_a_table_of_decisions_names_its_context(fit, predict):
    hour = np.random.default_rng(0).uniform(0, 24, 400)
    data = pd.DataFrame({"hour": hour, "pump": 900 + 50 * (np.abs(hour - 12) < 4), "fan": 900 + 50 * (hour > 18)})
    problem = (
        "{region: {kind: box, lower: 900, upper: 950}, cost: {kind: matrix}, context: [hour], decision: [pump, fan]}"
    )
    result = fit(problem, data, "--estimator", "boosted").json
    assert result["importances"] == [{"name": "hour", "share": 1}]
    assert predict(pd.DataFrame({"hour": [3, 12, 21]}))["pump"].tolist() == [900, 950, 900]
