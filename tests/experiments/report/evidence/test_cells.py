"""Fits are pooled only within one setting, and every difference between settings has a name."""

import math

import numpy as np
import pytest
from made_up_runs import cells_of, job
from scipy import stats

from fyinv.experiments.report.evidence.cells import estimate, sweeps, tabulated


def test_interval_is_students():
    values = np.random.default_rng(0).normal(size=7)
    found = estimate(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.value - found.half, found.value + found.half) == pytest.approx(tuple(expected))


def test_one_fit_has_no_interval():
    found = estimate(np.array([0.5, np.nan]))
    assert (str(found), found.fits) == ("0.50", 1)
    assert math.isnan(found.half)


def test_a_slow_first_fit_does_not_move_the_time():
    made = job(errors=[1] * 5)
    made.rows[0]["fit_seconds"] = 30.0
    assert cells_of(made)[0].estimate("fit_seconds").value == 0.01


def test_failed_fits_are_counted_and_the_mean_is_over_the_rest():
    (cell,) = cells_of(job(errors=[1, "unbounded", 3, "time_limit"]))
    assert (cell.fits, cell.failed, cell.estimate("regret").value) == (4, 2, 2)
    assert cell.trouble == "1/4 time limit, 1/4 unbounded"


@pytest.mark.parametrize(
    ("other", "label"),
    [
        ({"changes": {"method.ridge": 0}}, "ridge=0"),
        ({"changes": {"method.ridge": None}}, "ridge=None"),
        ({"changes": {"method.ridge": 0}, "edited": True}, "ridge=0"),
        ({"changes": {"noise.level": 2}}, "noise.level=2"),
        ({"seed": 7}, "seed=7"),
    ],
)
def test_runs_whose_settings_differ_stay_apart(other, label):
    cells = cells_of(job(errors=[1, 1]), job(errors=[3, 3], **other))
    named = {cell.estimate("regret").value: f"{cell.place} {cell.name}" for cell in cells}
    assert named.keys() == {1, 3}
    assert label in named[3]
    assert label not in named[1]


def test_a_whole_number_is_one_setting_however_it_is_written():
    fy, kka = cells_of(job("fy", changes={"noise.level": 2}), job("kka", changes={"noise.level": 2.0}))
    assert (fy.setting.data_key, fy.place) == (kka.setting.data_key, kka.place)


def test_the_same_config_on_other_files_stays_apart():
    other = job(errors=[3, 3])
    other.data = "other exports"
    assert len({cell.place for cell in cells_of(job(), other)}) == 2


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize("change", [{"noise.level": 2}, {"problem.dimension": 3}, {"problem.theta": [1, 2]}])
def test_changed_data_is_not_the_papers_design(change, edited):
    assert not cells_of(job(changes=change, edited=edited))[0].setting.as_published


def test_a_grid_fills_a_table_only_where_no_run_of_its_own_does():
    cells = cells_of(job(sizes=[50]), job(sizes=[50, 100], lams=[0, 0.1, 1], grid="coarse"))
    assert [(c.n, c.lam, c.setting.grid) for c in tabulated(cells)] == [(50, 0.1, ""), (100, 0.1, "coarse")]
    (lines,) = sweeps(cells)
    assert {n: [cell.lam for cell in line] for n, line in lines.items()} == {
        50: [0, 0.1, 1],
        100: [0, 0.1, 1],
    }


@pytest.mark.parametrize("status", ["poor", "misfit", "time_limit"])
def test_a_flagged_fit_with_metrics_counts_like_an_ok_one(status):
    made = job("auto", [1, 5, "time_limit"])
    made.rows[1]["status"] = status
    [cell] = cells_of(made)
    assert (cell.name, cell.failed, cell.estimate("decision_error").value) == ("Auto", 1, 3)
    assert status.replace("_", " ") in cell.trouble
