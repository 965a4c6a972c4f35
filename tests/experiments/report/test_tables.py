"""What the tables say, in each of their forms."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from made_up_runs import around, cells_of, job, uber_job

from fyinv import FenchelYoung
from fyinv.datasets.examples import Example
from fyinv.experiments.report import tables
from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.table import Entry, Row, Table


def read(table):
    return pd.read_csv(io.StringIO(table.csv()))


def test_the_tables_hold_the_published_cells_that_were_run():
    cells = cells_of(job(), uber_job(), job(noise="none"))
    marks = pd.concat([read(table) for table in tables.beside_paper(cells)]).get("mark").dropna()
    assert len(marks) == 4 + 3 and "not run" not in set(marks)


def test_a_cell_stands_beside_the_published_one():
    table = tables.beside_paper(cells_of(job(errors=[0.49, 0.5, 0.51, "unbounded"])))[0]
    line = read(table).query("method == 'fy' and n == 1000 and metric == 'decision_error'").iloc[0]
    assert (line.ours, line.published, line.mark, line.failed, line.data) == (
        0.5,
        0.5,
        "agrees",
        1,
        "simulated",
    )
    assert line.high == pytest.approx(0.5 + 4.3027 * 0.01 / 3**0.5, abs=1e-5)
    assert r"0.50 $\pm$ 0.025\\= paper 0.50\\1/4 unbounded" in table.latex()


def test_a_changed_design_gets_a_table_with_no_published_figure():
    cells = cells_of(job(changes={"noise.level": 2}), job(noise="mine"))
    assert tables.beside_paper(cells) == []
    table = tables.beside_constant(cells, "")
    assert [row.group.split(", ")[1:-1] for row in table.rows] == [["decision noise", "noise.level=2"], ["noise mine"]]
    assert "published" not in read(table)


def test_a_cause_is_given_only_where_there_is_a_difference():
    def notes(error):
        return " ".join(tables.beside_paper(cells_of(job(errors=around(error), problem="example_e")))[0].notes)

    assert "Cramér-Rao" in notes(0.6)
    assert "Cramér-Rao" not in notes(0.004)


def test_small_errors_are_printed_and_told_apart():
    [row] = tables.rivals_of_fy(cells_of(job("fy", around(6.4e-4)), job("kka", around(1.4e-5)))).rows
    assert [(entry.text[:7], entry.mark) for entry in row.entries] == [("0.00064", ""), ("1.4e-05", "better")]


def test_a_mark_agrees_with_the_figures_beside_it():
    fy = job("fy", [4.2, 4.1, 4.3, 3, 3])
    [row] = tables.rivals_of_fy(cells_of(fy, job("kka", [3.9, 3.8, 4.0]), job("via", [3.9, 3.81, "error"]))).rows
    ours, kka, via = row.entries
    assert (ours.text[:4], kka.text[:4], kka.beside, kka.mark) == ("4.20", "3.90", "0.93 × FY", "better")
    assert via.beside == "0.93 × FY (3.85 to 4.15 on 2 shared samples)"


def test_a_long_table_continues_in_floats_with_labels_of_their_own():
    text = Table("long", "Long", ["a"], [Row("All", f"row {n}", [Entry("1", "b")]) for n in range(60)]).latex()
    assert re.findall(r"\\label\{(.*)\}", text) == ["tab:long", "tab:long-2", "tab:long-3"]
    assert text.count(r"\begin{table}") == text.count(r"\textbf{All}") == 3 and text.count("row ") == 60


def test_each_uber_design_faces_its_own_constant():
    by_time = {"features": "calendar", "split": "time"}
    jobs = [uber_job("fy", around(1)), uber_job("constant", around(2))]
    jobs += [uber_job("fy_cv", around(3), **by_time), uber_job("constant", around(2.5), **by_time)]
    lines = (
        read(tables.beside_constant(cells_of(*jobs), "uber")).query("metric == 'decision_error'").dropna(subset="ratio")
    )
    assert list(zip(lines.method, lines.ratio.round(6), lines["mark"], strict=True)) == [
        ("fy", 0.5, "better"),
        ("fy_cv", 1.2, "worse"),
    ]


def test_a_baseline_that_beats_fy_is_marked():
    lines = read(tables.rivals_of_fy(cells_of(job(), job("kka", around(0.1)), job("via", around(4)))))
    assert lines.set_index("method")["mark"].dropna().to_dict() == {"kka": "better", "via": "worse"}


def test_failures_are_counted_and_their_text_stays_text():
    table = tables.troubles(cells_of(job(errors=[1, "error"], sizes=[50, 100], message=r"=1+1 \input{x} 5%")))
    (line,) = read(table).to_dict("records")
    assert (line["count"], line["fits"], line["message"]) == (2, 4, r"'=1+1 \input{x} 5%")
    assert r"\textbackslash{}input\{x\} 5\%" in table.latex()
    assert "poor and misfit count in the means" in table.caption


def test_the_note_on_the_cramer_rao_limit_is_true():
    # Example E's decision is 3h/|h|, whose Jacobian J gives the information E[J'J] at unit noise.
    scores = 0.5 + np.random.default_rng(0).uniform(0, 2, (20_000, 10))
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    scaled = scores / lengths**2
    variances = np.diag(np.linalg.inv(9 * (np.eye(10) * np.mean(lengths**-2) - scaled.T @ scaled / len(scores))))
    for n in (50, 100, 300, 500, 1000):
        paper = published.values()["example_e", "decision", n, "fy", "parameter_error"]
        assert paper < np.sqrt(2 / np.pi * variances / n).sum() / 2


@pytest.mark.parametrize("n", [100, 1000])
def test_the_note_on_example_es_contexts_is_true(n):
    example, rng = Example("e"), np.random.default_rng(0)
    errors = []
    for _ in range(50):
        contexts = rng.uniform(-1, 1, (n, 10))
        decisions = example.problem.solve(example.true_theta, contexts) + rng.normal(size=(n, 10))
        errors.append(np.abs(FenchelYoung(example.problem).fit(contexts, decisions).theta_ - 0.5).sum())
    paper = published.values()["example_e", "decision", n, "fy", "parameter_error"]
    assert np.mean(errors) == pytest.approx(paper, rel=0.15)


def test_the_refined_fit_keeps_one_column_where_the_published_lambda_changes():
    cells = cells_of(*(job("fy_refined", noise=noise, lams=[0.1]) for noise in ("decision", "none")))
    assert tables.variants_of_fy(cells).columns == ["FY (refined)"]
