"""The benchmark compares like with like and reports what it cannot measure. No test here depends on a time."""

import numpy as np
import pytest
from helpers import example

from benchmarks.__main__ import _line, main
from benchmarks._learners import settling_time
from benchmarks._measure import row
from benchmarks.small_fits import compact_via
from fyinv.baselines import VIA


@pytest.mark.parametrize("letter", "acde")
def test_the_compact_model_is_the_same_via(letter):
    problem, _, U, Y = example(letter, "objective", 81, theta=np.array([0.1, 0.4, 0.7]), level=0.3)
    np.testing.assert_allclose(compact_via(letter, U, Y)[0], VIA(problem).fit(U, Y).theta_, atol=0.03)


def test_a_missing_peer_is_reported_as_skipped(data_dir, tmp_path):
    assert main(["--only", "logit", "--peers", str(tmp_path / "absent"), "--output", str(tmp_path)]) == 0
    assert "skipped: the peer is not installed" in (tmp_path / "table.md").read_text(encoding="utf-8")


def test_a_peer_has_settled_only_once_it_stays_accurate():
    dips = [(1, 0.9), (2, 0.7), (3, 0.9), (4, 0.7), (6, 0.8)]
    assert settling_time([*dips, (8, 0.7)], 0.8) == 4
    assert settling_time(dips, 0.8) == settling_time([*dips, (8, 0.9)], 0.8) == np.inf


def test_a_missed_target_is_marked():
    lines = [_line(row("work", 5.0, target, "")) for target in ("at least 6", "at least 4", "at most 4", "at most 6")]
    assert ["**no**" in line for line in lines] == [True, False, True, False]
