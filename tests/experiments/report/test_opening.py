"""The report's first screen says what the runs show."""

import pytest
from made_up_runs import around, cells_of, job

from fyinv.experiments.report import opening
from fyinv.experiments.report.evidence.claims import of_paper


def said(*jobs):
    cells = cells_of(*jobs)
    return opening.sentences(cells, cells, of_paper(cells))


def test_three_sentences_follow_the_runs():
    extent, verdicts, best = said(job("fy", around(0.5)), job("kka", around(0.1)))
    assert "8 fits of 2 methods on 1 simulated problem" in extent
    assert "2 do not hold" in verdicts
    assert "KKA, 0.10" in best and "clearly below FY" in best


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_users_units_do_not_change_who_wins(unit):
    own = {"problem": "own", "noise": "observed"}
    _, gain, best = said(job("auto", around(2 * unit), **own), job("constant", around(3 * unit), **own))
    assert "in 1 of 1 comparison" in gain
    assert "Auto, 2" in best and "clearly below Constant at 3" in best
