import tracemalloc

import numpy as np
import pytest
from helpers import example

from fyinv import ForwardProblem
from fyinv._core.batch import Batch
from fyinv.baselines import SPA
from fyinv.baselines._clock import Clock
from fyinv.baselines._smoothing import _BANDWIDTHS, Smoother
from fyinv.costs import Additive
from fyinv.regions import Simplex


def smoother(problem, U, Y, **row):
    return Smoother(Batch(problem, U, Y, None, row), Clock(None))


@pytest.mark.parametrize("grouped", [False, True])
def test_the_bandwidth_is_the_best_at_predicting_rows_left_out(grouped):
    problem, _, U, Y = example("c", "decision", 60, theta=np.zeros(2))
    U[30:], Y[30:] = U[:30] + 1e-3, Y[:30]
    groups = np.arange(60) % 30 if grouped else np.arange(60)
    standard, candidates, errors = U / U.std(axis=0), _BANDWIDTHS * np.sqrt(2), np.zeros(len(_BANDWIDTHS))
    for row in range(60):
        others = groups != groups[row]
        distances = ((standard[others] - standard[row]) ** 2).sum(axis=1)
        for j, bandwidth in enumerate(candidates):
            kernel = np.exp((distances.min() - distances) / (2 * bandwidth**2))
            errors[j] += ((np.average(Y[others], axis=0, weights=kernel) - Y[row]) ** 2).sum()
    chosen = SPA(problem).fit(U, Y, groups=groups if grouped else None).bandwidth_
    assert errors[np.abs(candidates - chosen).argmin()] == pytest.approx(errors.min(), abs=1e-9)
    assert (chosen > 0.1) == grouped


def test_rows_with_other_options_are_not_averaged():
    available = np.array([[1, 1, 0], [1, 1, 0], [0, 1, 1]], bool)
    rows = smoother(ForwardProblem(Simplex(), Additive()), np.zeros((3, 3)), np.eye(3), available=available)
    np.testing.assert_allclose(rows.smooth(1.0), [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]], atol=1e-12)


def test_no_array_holds_all_pairs_of_rows():
    n = 5000
    problem, _, U, Y = example("c", "decision", n, theta=np.zeros(2))
    rows = smoother(problem, U, Y)
    tracemalloc.start()
    rows.smooth(rows.best_bandwidth(None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 5
