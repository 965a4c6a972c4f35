"""A linear model is the same from every source, and its columns, names and slips are read as documented."""

import gzip
import pickle
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

import fyinv
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.errors import InfeasibleError, InputError, UnsupportedError

EXAMPLE, EXPORTED = Path(__file__).parents[2] / "examples/plans", Path(__file__).parent / "exported"
NAMES = [f"{way}_{product}" for way in ("regular", "overtime", "buy") for product in "abc"]
GUESS = [12, 12, 18, 15, 15, 22, 19, 23, 33]
TABLE = pd.read_csv(EXAMPLE / "data.csv")


def stated(x):
    """The example's objective and constraints, in any library's variables."""
    rules = {f"need_{product}": x[k] + x[k + 3] + x[k + 6] >= 50 for k, product in enumerate("abc")}
    rules |= {"hours": x[0] + 1.5 * x[1] + 2 * x[2] <= 160, "extra_hours": x[3] + 1.5 * x[4] + 2 * x[5] <= 60}
    return sum(cost * each for cost, each in zip(GUESS, x, strict=True)), rules


def in_pulp(sense=1):
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("plan", sense)
    objective, rules = stated([model.add_variable(name, 0) for name in NAMES])
    model += sense * objective + 7
    for name, rule in rules.items():
        model += rule, name
    return model


def in_pyomo():
    model = pyo.ConcreteModel()
    for name in NAMES:
        model.add_component(name, pyo.Var(domain=pyo.NonNegativeReals))
    objective, rules = stated([model.component(name) for name in NAMES])
    model.cost = pyo.Objective(expr=objective + 7)
    for name, rule in rules.items():
        model.add_component(name, pyo.Constraint(expr=rule))
    return model


def in_linopy():
    model = pytest.importorskip("linopy").Model()
    objective, rules = stated([model.add_variables(0, name=name) for name in NAMES])
    model.add_objective(objective)
    for name, rule in rules.items():
        model.add_constraints(rule, name=name)
    return model


def in_highspy():
    model = highspy.Highs()
    model.silent()
    objective, rules = stated([model.addVariable(0, name=name) for name in NAMES])
    model.setObjective(objective)
    for name, rule in rules.items():
        model.addConstr(rule, name)
    return model


def written(write, name):
    write(name)
    return name


SOURCES = {
    "pulp": in_pulp,
    "pyomo": in_pyomo,
    "linopy": in_linopy,
    "highspy": in_highspy,
    "PuLP's LP": lambda: written(in_pulp().writeLP, "plan.lp"),
    "PuLP's MPS": lambda: written(in_pulp().writeMPS, "plan.mps"),
    "OR-Tools' LP": lambda: EXPORTED / "ortools.lp",
    "OR-Tools' MPS": lambda: EXPORTED / "ortools.mps",
    "gzipped, from Windows": lambda: written(
        lambda name: Path(name).write_bytes(
            gzip.compress((EXAMPLE / "plan.lp").read_text().replace("\n", "\r\n").encode("utf-8-sig"))
        ),
        "PLAN.LP.GZ",
    ),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def fitted():
    return InverseOptimizer(ForwardProblem.from_model(EXAMPLE / "plan.lp", NAMES[:6])).fit(TABLE, TABLE)


def plans(model, days=TABLE):
    return pd.DataFrame(model.predict(days), columns=model.decision_names_)[NAMES]


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_fit(source, fitted):
    problem = ForwardProblem.from_model(SOURCES[source](), ["regular_*", "overtime_?"])
    model = InverseOptimizer(problem).fit(TABLE, TABLE)
    pd.testing.assert_frame_equal(model.summary().table, fitted.summary().table, rtol=1e-6)
    np.testing.assert_allclose(plans(model), plans(fitted), atol=1e-6)


def test_rounded_and_partial_plans_give_the_true_costs_and_the_hidden_variables(fitted):
    true, table = [10, 14, 20, 12.5, 18, 25], fitted.summary().table
    assert fitted.status_ == "ok" and list(table.index) == NAMES[:6]
    assert ((table["lower"] < true) & (true < table["upper"]) & (table["upper"] - table["lower"] < 1)).all()
    np.testing.assert_allclose(plans(fitted), fitted.problem.solve(true, TABLE), atol=1e-6)


def test_a_saved_model_needs_no_code_and_a_written_one_has_the_learned_costs(fitted):
    fitted.save("model.json")
    for loaded in (fyinv.load("model.json"), pickle.loads(pickle.dumps(fitted))):
        pd.testing.assert_frame_equal(plans(loaded), plans(fitted))
        assert loaded.what_if(TABLE[:20], {"extra_hours": 0}, draws=39)["after"]["overtime_a"] == 0
    for name in ("fitted.lp", "fitted.mps"):
        fitted.write(name)
        solver = highspy.Highs()
        solver.silent()
        solver.readModel(name)
        np.testing.assert_allclose(solver.getLp().col_cost_, [*fitted.theta_, *GUESS[6:]])


FIXED_MPS = """NAME          ODD
ROWS
 N  COST
 L  MY ROOM
 G  LEAST
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    BIG BOX   COST               5.0   MY ROOM            3.0
    BIG BOX   LEAST              1.0
    MARKER    'MARKER'                 'INTEND'
    SAND      COST               1.0   MY ROOM            1.0
RHS
    RHS       MY ROOM           10.0   COST              -4.0
RANGES
    RNG       MY ROOM            2.5
BOUNDS
 UP BND       BIG BOX            9.0
 UP BND       SAND               4.0
ENDATA
"""


def test_ranges_integers_bounds_and_the_sense_are_solved_as_scipy_does():
    Path("odd.mps").write_text(FIXED_MPS)
    problem, rng = ForwardProblem.from_model("odd.mps", "BIG*", sense="max"), np.random.default_rng(0)
    days = pd.DataFrame(
        rng.uniform([10, -3, 3], [20, 3, 6], (20, 3)), columns=["upper[MY ROOM]", "cost[SAND]", "upper[SAND]"]
    )
    expected = [
        milp(
            [-2, -1 - cost], integrality=[1, 0], bounds=(0, [9, most]), constraints=LinearConstraint([3, 1], 7.5, room)
        ).x
        for room, cost, most in days.to_numpy()
    ]
    np.testing.assert_allclose(problem.solve([2], days), expected, atol=1e-6)
    problem.region.write([2.0], "again.mps.gz")
    again = ForwardProblem.from_model("again.mps.gz", "BIG*")
    assert (again.sense, again.region.statement.constant) == ("max", 4)
    np.testing.assert_allclose(
        again.solve([2], days.rename(columns=lambda name: name.replace(" ", "_"))), expected, atol=1e-6
    )
    with pytest.raises(InputError, match=r"lower\[MY ROOM\]"):
        problem.solve([2], {"MY ROOM": [10]})


def test_pulps_mps_of_a_maximisation_keeps_its_sense():
    model = in_pulp(sense=-1)
    model += model.add_variable("lorries", 0, cat="Integer") >= 3
    for source in (model, written(model.writeMPS, "plan.mps")):
        problem = ForwardProblem.from_model(source, "buy_a")
        assert problem.sense == "max" and problem.cost.guess.tolist() == [-19]
        assert problem.solve([-19], None)[0, problem.region.entry_names().index("lorries")] >= 3
    from_version_4 = ForwardProblem.from_model(EXPORTED / "pulp4.mps", "x")
    assert from_version_4.sense == "max" and from_version_4.cost.guess.tolist() == [2]


def test_indexed_names_are_matched_and_written_as_the_format_allows():
    model = pyo.ConcreteModel()
    model.ship = pyo.Var(["A", "B"], [1], bounds=(0, 5))
    model.cost = pyo.Objective(expr=model.ship["A", 1] + 2 * model.ship["B", 1])
    model.need = pyo.Constraint(expr=sum(model.ship.values()) + 1 >= 7)
    assert ForwardProblem.from_model(model, "ship[B,*]").cost.names() == ["ship[B,1]"]
    problem = ForwardProblem.from_model(model, "ship")
    problem.region.write([3.0, 2.0], "plan.lp")
    again = ForwardProblem.from_model("plan.lp", "ship")
    assert again.cost.names() == ["ship(A,1)", "ship(B,1)"] and again.solve([3, 2], None).tolist() == [[1, 5]]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda days: days.rename(columns={"hours": "Hours"}), InputError, "'Hours'.*'hours'"),
        (lambda days: days.assign(**{"cost[regular]": 1}), InputError, r"'cost\[regular\]'"),
        (lambda days: days.drop(columns="hours"), InputError, "no column 'hours'"),
        (
            lambda days: days.assign(hours=np.where(days.index == 7, np.nan, 100)),
            InputError,
            "hours holds NaN in row 7",
        ),
        (lambda days: days.assign(hours=100 - 101 * (days.index == 7)), InfeasibleError, "row 7.*be met: hours"),
        (lambda days: days.to_numpy(), InputError, "data frame"),
    ],
)
def test_a_slip_in_the_days_is_named(fitted, change, error, message):
    with pytest.raises(error, match=message):
        fitted.predict(change(TABLE))


def test_a_slip_in_the_fit_is_named(fitted):
    with pytest.raises(InputError, match=r"'regulr_\*' matches no variable.*'regular_"):
        ForwardProblem.from_model(EXAMPLE / "plan.lp", ["regulr_*"])
    with pytest.raises(InputError, match="another order"):
        InverseOptimizer(fitted.problem).fit(TABLE, TABLE[::-1])
    with pytest.raises(InfeasibleError, match=r"row 7.*hours"):
        InverseOptimizer(fitted.problem).fit(TABLE.assign(hours=100 - 101 * (TABLE.index == 7)), TABLE)
    with pytest.raises(UnsupportedError, match="every variable"):
        FenchelYoung(fitted.problem).fit(TABLE, TABLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min\n x\nst\n c: x + 3 >= 5\nend", "constant on the left"),
        ("min\n x + [ x^2 ] / 2\nst\n c: x >= 5\nend", "quadratic"),
        ("min\n x\nst\n c: x >= 5\nbounds\n 1 <= x <= 9\nsemi-continuous\n x\nend", "semi-continuous"),
        ("min\n x\nst\n c: x >= 5\n c: x <= 9\nend", "'c'|same name"),
        ("min\n x\nst\n c: x >= 5\n", "end"),
        ("", "plan.lp"),
    ],
)
def test_what_a_file_holds_is_never_passed_over(text, message):
    Path("plan.lp").write_text(text)
    with pytest.raises((InputError, UnsupportedError), match=message):
        ForwardProblem.from_model("plan.lp", "x")
