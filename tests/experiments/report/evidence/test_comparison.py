"""Marks against the published cells, and contests between methods."""

import math
from collections import Counter

import pytest
from made_up_runs import around, cells_of, job, uber_job

from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.evidence.cells import Estimate
from fyinv.experiments.report.evidence.comparison import compare, contest, mark, with_paper

FAILED = Estimate(math.nan, math.nan, 0)


@pytest.mark.parametrize(
    ("ours", "paper", "expected"),
    [
        (Estimate(0.52, 0.001, 100), 0.50, "agrees"),
        (Estimate(0.53, 0.001, 100), 0.50, "worse"),
        (Estimate(0.47, 0.001, 100), 0.50, "better"),
        (Estimate(0.61, 0.1, 100), 0.50, "agrees"),
        (Estimate(0.64, 0.1, 100), 0.50, "too wide"),
        (Estimate(3.58, 17.04, 2), 3.58, "too wide"),
        (Estimate(0.5, math.nan, 1), 0.50, "too wide"),
        (Estimate(0.66, 0.1, 100), 0.50, "worse"),
        (Estimate(0.004, 0.0, 100), 0.00, "agrees"),
        (Estimate(0.006, 0.0, 100), 0.00, "worse"),
        (Estimate(0.7, math.nan, 1), 0.50, "worse"),
        (Estimate(9.0, 0.1, 100), math.nan, "better"),
        (FAILED, 0.50, "worse"),
        (FAILED, math.nan, "agrees"),
    ],
)
def test_marks(ours, paper, expected):
    assert mark(ours, paper, 100) == expected


def test_every_published_cell_appears_once():
    results = with_paper(cells_of(job(), job("fy_refined", around(0.1))))
    own = [result for result in results if result.method != "fy_refined"]
    assert len(own) == len({result.key for result in own}) == 330 * 3 + 100 + 20 * 3
    assert Counter(result.mark == "not run" for result in own)[False] == 4


def test_published_times_are_seconds_a_fit():
    values = published.values()
    assert values["example_a", "decision", 50, "fy", "fit_seconds"] == pytest.approx(0.2034)
    assert values["uber", "observed", 2, "mom", "fit_seconds"] == 1218


def test_a_cell_is_compared_at_its_own_lambda():
    small, usual = cells_of(job(noise="none", lams=[0.01, 0.1]))
    assert compare(small, "decision_error").paper == 0.03
    assert compare(usual, "decision_error") is None


def test_only_the_papers_uber_design_faces_its_table():
    assert compare(cells_of(uber_job())[0], "decision_error").mark == "agrees"
    for change in ({"features": "calendar"}, {"split": "time"}, {"problem": "simulated_city"}):
        assert compare(cells_of(uber_job(**change))[0], "decision_error") is None


@pytest.mark.parametrize(
    ("ours", "theirs", "lead"),
    [
        # The samples vary far more than the methods do, so only a paired test sees this.
        ([1, 5, 9], [1.1, 5.1, 9.11], 1),
        ([1.1, 5.1, 9.11], [1, 5, 9], -1),
        ([1, 5, 9], [2, 4, 9.5], 0),
        ([0, 0, 0], [1e-4, 1e-4, 1e-4], 1),
        ([0, 0, 0], [1e-12, 1e-12, 1e-12], 0),
        ([1], [9], 0),
        ([1, 1], ["unbounded", "unbounded"], 1),
        (["error", "error"], [1, 1], -1),
        # The rival's failure on the hard sample must not flatter it.
        ([1, 1, 50], [2, 2, "error"], 1),
    ],
)
def test_contests(ours, theirs, lead):
    assert contest(*cells_of(job("fy", ours), job("kka", theirs)), "regret").lead == lead


@pytest.mark.parametrize(
    ("theirs", "tie"), [([1.01, 4.98, 9.02], True), ([4, 1, 10], False), ([1.1, 5.1, 9.11], False), ([1], False)]
)
def test_a_tie_needs_a_narrow_interval(theirs, tie):
    assert contest(*cells_of(job("fy", [1, 5, 9]), job("kka", theirs)), "regret").tie == tie


@pytest.mark.parametrize("error", [0.001, 20])
def test_a_degenerate_fit_decides_nothing(error):
    result = contest(*cells_of(job(), job("kka", around(error), status="degenerate")), "regret")
    assert (result.lead, result.pairs) == (0, 0)


def test_a_method_that_does_not_apply_has_not_lost():
    assert contest(*cells_of(job(), job("mom", ["unsupported"] * 3)), "regret") is None
