"""A problem file means what the same problem means in Python, and its mistakes are located."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer, load
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.regions import Ball, Box, Simplex

RNG = np.random.default_rng(0)
U, CAP, OPEN = RNG.normal(size=(40, 2)), RNG.uniform(1, 2, 40), RNG.integers(0, 2, 40)
REGIONS = {
    "{kind: box, lower: [-1, 0], upper: 2}": (Box([-1, 0], 2), {}),
    "{kind: box, lower: 0, upper: [cap, 1]}": (Box(0, 1), {"upper": np.c_[CAP, np.ones(40)]}),
    "{kind: box, lower: −1, upper: cap}": (Box(-1, 1), {"upper": CAP}),
    "simplex": (Simplex(), {}),
    "{kind: simplex, total: cap, equality: no, available: {x2: open}}": (
        Simplex(equality=False),
        {"total": CAP, "available": np.c_[np.ones(40), OPEN]},
    ),
    "{kind: ball, radius: cap}": (Ball(1), {"radius": CAP}),
}
COSTS = {
    "cost: additive\ncontext: [u1, u2]": (Additive(), U, [0.3, -0.2]),
    "cost: hadamard\ncontext: [u1, u2]": (Hadamard(), U, [1, -2]),
    "cost: {kind: matrix, intercept: true}\ncontext: u1": (Matrix(), np.c_[np.ones(40), U[:, 0]], [[1, 2], [0, -1]]),
    "cost: features\nfeatures: {u: [u1, u2], first: {x1: 1}}": (
        Features(),
        np.stack([U, np.tile([1, 0], (40, 1))], axis=2),
        [1, 0.5],
    ),
}


def table_of(Y):
    return pd.DataFrame({"u1": U[:, 0], "u2": U[:, 1], "cap": CAP, "open": OPEN, "x1": Y[:, 0], "x2": Y[:, 1]})


@pytest.mark.parametrize(("region", "cost"), list(itertools.product(REGIONS, COSTS)))
def test_a_table_gives_the_librarys_fit_and_decisions(fit, predict, region, cost):
    (made, per_row), (kind, contexts, theta) = REGIONS[region], COSTS[cost]
    problem = ForwardProblem(made, kind, "max", quadratic=0.5)
    Y = problem.solve(theta, contexts, **per_row)
    model = InverseOptimizer(problem).fit(contexts, Y, **per_row)
    done = fit(f"sense: max\nquadratic: .5\nregion: {region}\n{cost}\ndecision: [x1, x2]", table_of(Y))
    np.testing.assert_allclose(done.theta, model.theta_, atol=1e-6)
    decisions = predict(table_of(Y).drop(columns=["x1", "x2"]))
    np.testing.assert_allclose(decisions[["x1", "x2"]], model.predict(contexts, **per_row), atol=1e-5)


LINEAR = "sense: max\ncost: additive\ncontext: [u1, u2]\ndecision: [x1, x2]\nregion:\n  kind: linear\n"


def test_linear_constraints_that_spell_a_simplex_give_its_fit(fit, predict):
    problem = ForwardProblem(Simplex(equality=False), Additive(), "max")
    Y = problem.solve([0.3, -0.2], U, total=CAP)
    model = InverseOptimizer(problem).fit(U, Y, total=CAP)
    done = fit(
        LINEAR + "  lower: 0\n  constraints: [{terms: [2, 2], at_least: -5}, {terms: 1, at_most: cap}]", table_of(Y)
    )
    np.testing.assert_allclose(done.theta, model.theta_, atol=5e-3)
    np.testing.assert_allclose(predict(table_of(Y))[["x1", "x2"]], problem.solve(done.theta, U, total=CAP), atol=1e-5)


def test_integer_decisions_agree_with_brute_force(fit, predict):
    points = np.array([x for x in itertools.product(range(4), repeat=2) if 2 * x[0] + 3 * x[1] <= 7.5])

    def best(theta):
        return points[np.where(points[:, 0] <= CAP[:, None], (U + theta) @ points.T, -np.inf).argmax(axis=1)]

    table = table_of(best([0.5, 0.4]))
    region = "  lower: 0\n  upper: {x1: cap}\n  integer: true\n  constraints: {terms: {x1: 2, x2: 3}, at_most: 7.5}"
    theta = fit(LINEAR + region, table).theta
    np.testing.assert_allclose(theta, [0.5, 0.4], atol=0.25)
    np.testing.assert_array_equal(predict(table)[["x1", "x2"]], best(theta))


def test_categories_are_encoded_once_and_saved(fit, predict, run):
    zone, day = np.tile([10, 2], 20), np.repeat(["sat", "fri", "mon", "fri"], 10)
    encoded = np.c_[zone == 2, zone == 10, U[:, 0], day == "mon", day == "sat"]
    problem = ForwardProblem(Ball(1), Matrix())
    Y = problem.solve(np.arange(10).reshape(2, 5) % 3 - 1, encoded)
    table = table_of(Y).assign(zone=zone, day=day)
    text = (
        "region: {kind: ball, radius: 1}\ncost: matrix\ncontext: [zone, u1, day]\ncategorical: zone\ndecision: [x1, x2]"
    )
    done, model = fit(text, table), InverseOptimizer(problem).fit(encoded, Y)
    assert list(done.weights)[:5] == ["x1: zone=2", "x1: zone=10", "x1: u1", "x1: day=mon", "x1: day=sat"]
    np.testing.assert_allclose(done.theta, model.theta_, atol=1e-8)
    np.testing.assert_allclose(predict(table[20:21])[["x1", "x2"]], model.predict(encoded[20:21]))
    table.replace("mon", "mom").to_csv("new.csv")
    error = run("predict", "model.json", "new.csv", status=1).err
    assert "line 22, column 'day': 'mom' is not a known category. Did you mean 'mon'?" in error


def test_a_weight_counts_as_copies(fit, simple):
    problem, table = simple
    problem += "estimator: fenchel_young\n"
    copies = fit(problem, pd.concat([table, table[:20]]))
    weighted = fit(problem + "weight: w", table.assign(w=[2] * 20 + [1] * 40))
    np.testing.assert_allclose(weighted.theta, copies.theta, atol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "kind"),
    [
        ("", InverseOptimizer),
        ("estimator: auto", InverseOptimizer),
        ("estimator: {bounds: [-1, 1], Time Limit: 100}", InverseOptimizer),
        ("estimator: {lam: 0.1}", FenchelYoung),
        ("estimator: {kind: fenchel_young}", FenchelYoung),
    ],
)
def test_the_default_serves_unless_the_file_asks_for_the_papers_fit(fit, simple, estimator, kind):
    problem, table = simple
    done = fit(problem + estimator, table)
    model = kind(ForwardProblem(Box(0, 1), Additive(), "max")).fit(table[["u1", "u2"]], table[["x1", "x2"]])
    assert done.json["estimator"] == kind.__name__
    np.testing.assert_allclose(done.theta, model.theta_, atol=2e-3)


def test_a_stray_is_named_by_its_line(fit, simple):
    problem, table = simple
    table.loc[10, "x1"] = 999
    assert fit(problem, table).json["stray_rows"] == ["data.csv, line 12"]


def test_settings_reach_the_estimator(fit, simple):
    problem, table = simple
    fit(problem + "estimator: {lam: 1e-2, ridge: auto, bounds: [[0, 0], null], max_iter: 300}", table)
    settings = load("model.json").get_params()
    assert [settings[key] for key in ("lam", "ridge", "bounds", "max_iter")] == [0.01, "auto", [[0, 0], None], 300]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: ("# 際癒表ギケセエ際\n" + text).encode("cp932"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: ("# Größe\r" + text.replace("\n", "\r")).encode("cp1252"),
        lambda text: "---\n" + text.upper().replace(": ", ":\u00a0") + "---\n",
        lambda text: text.replace("max", "maximise").replace("upper: 1", "upper: '1'"),
        lambda text: text.replace("lower: 0, upper: 1", "<<: {lower: &a 0, upper: 5}, upper: 1") + "quadratic: *a",
    ],
)
def test_a_problem_file_as_people_save_it(fit, simple, change):
    problem, table = simple
    np.testing.assert_array_equal(fit(change(problem), table).theta, fit(problem, table).theta)


def test_names_that_yaml_would_take_for_other_types(fit, simple):
    problem, table = simple
    names = {"u1": "no", "u2": "007", "x1": "1e3", "x2": "2024-01-01"}
    renamed = problem.replace("u1, u2", "no, 007").replace("x1, x2", "1e3, 2024-01-01")
    np.testing.assert_array_equal(fit(renamed, table.rename(columns=names)).theta, fit(problem, table).theta)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("context", "contxt", "line 4: unknown key 'contxt' in the problem. Did you mean 'context'?"),
        ("upper", "uper", "line 2: unknown key 'uper' in region. Did you mean 'upper'?"),
        ("box", "boks", "line 2: kind cannot be 'boks'. Did you mean 'box'?"),
        ("u2", "u22", "line 4: context: data.csv: no column 'u22'. Did you mean 'u2'?"),
        ("sense: max", "estimator: {lamb: 1}", "line 1: unknown key 'lamb' in estimator. Did you mean 'lam'?"),
        ("sense: max", "estimator: {lam: -1}", "lam must be"),
        ("sense: max", "estimator: {kind: kka, solver: ./program}", "line 1: solver cannot be './program'"),
        ("sense: max", "sense: max\nsense: min", "line 2: the key 'sense' is given twice"),
        ("sense: max", "situation: trip", "line 1: the key 'situation' needs 'layout: long'"),
        ("sense: max", "sense:", "line 1: sense must be a name, but is empty"),
        ("sense: max", "quadratic: 0,5", "line 1: write '0,5' with a decimal point"),
        ("upper: 1", "upper: [1, 1, 1]", "line 2: upper lists 3 values for the 2"),
        ("upper: 1", "upper: -1", "line 2: the box is empty"),
        ("upper: 1", "upper: u1", "a lower bound is above its upper one"),
        ("[u1, u2]", "[u1]", "line 4: the cost 'additive' pairs each decision with one context column"),
        ("[u1, u2]", "[u1, x1]", "'x1' is a decision, so it cannot be an input too"),
        ("decision: [x1, x2]", "", "needs the key 'decision'"),
        ("cost: {kind: additive}", "cost:\n\tkind: additive", "Indent with spaces"),
        ("max", "!!python/object/apply:os.mkdir [ran]", "line 1: YAML tags"),
        ("max", "${oc.env:HOME}", "cannot be '${oc.env:HOME}'"),
        ("kind: additive", "kind: additive, _target_: os.mkdir", "unknown key '_target_'"),
    ],
)
def test_a_mistake_is_located(fit, simple, old, new, message):
    problem, table = simple
    assert message in fit(problem.replace(old, new), table, status=1).err
    assert {path.name for path in Path().iterdir()} == {"problem.yaml", "data.csv"}
