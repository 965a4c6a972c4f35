"""A problem file can leave the quadratic weights to be learned."""

import json

import numpy as np
import pandas as pd
import pytest

from fyinv.cli import main

PROBLEM = """
sense: max
region: {kind: box, lower: 0, upper: [300, 900]}
cost: additive
context: [price_a, price_b]
decision: [a, b]
quadratic: %s
"""


@pytest.mark.parametrize(
    ("written", "weights", "names"),
    [
        ("learn", [0.02, 0.02], ["quadratic"]),
        ("learn each", [0.05, 0.02], ["a: quadratic", "b: quadratic"]),
        ("{a: 0.05, b: learn}", [0.05, 0.02], ["b: quadratic"]),
    ],
)
def test_weights_are_learned_saved_and_used(written, weights, names, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = np.random.default_rng(0).uniform(10, 60, (30, 2))
    made = ((prices - [20, 25]) / (2 * np.array(weights))).clip(0, [300, 900])
    pd.DataFrame(np.hstack([prices, made]), columns=["price_a", "price_b", "a", "b"]).to_csv("data.csv", index=False)
    (tmp_path / "problem.yaml").write_text(PROBLEM % written)
    assert main(["fit", "problem.yaml", "data.csv", "-o", "model.json", "--json"]) == 0
    found = {weight["name"]: weight["estimate"] for weight in json.loads(capsys.readouterr().out)["weights"]}
    assert found == pytest.approx({"a": -20, "b": -25} | dict(zip(names, weights[-len(names) :], strict=True)), 1e-4)
    assert main(["score", "model.json", "data.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["decision_error"] < 1e-4


def test_a_list_of_the_wrong_length_is_refused(tmp_path, capsys):
    (tmp_path / "problem.yaml").write_text(PROBLEM % "[learn]")
    assert main(["fit", str(tmp_path / "problem.yaml"), "data.csv"]) != 0
    assert "1 weights for 2 decisions" in capsys.readouterr().err
