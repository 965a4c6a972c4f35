from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse, stats

from fyinv import metrics
from fyinv.errors import InputError


def test_values_worked_by_hand():
    assert metrics.parameter_error([1, -2], [0.5, 0.5]) == 3
    assert metrics.decision_error([[1, 0], [0, 0]], [[0, 2], [0, 0]]) == 2.5
    assert metrics.exact_share([[1, 0], [0, 0]], [[0, 2], [0, 0]]) == 0.5
    assert metrics.regret([11, 33], [10, 30]) == 2
    assert metrics.regret([9, 27], [10, 30], "max") == 2
    assert metrics.relative_regret_pct([-9, -27], [-10, -30]) == 10
    assert np.isnan(metrics.relative_regret_pct([1.0], [0.0]))


def test_the_true_quantiles_have_the_lowest_interval_score():
    observed = np.random.default_rng(0).normal(size=(100_000, 2))
    test = SimpleNamespace(contexts=None, row={}, observed=observed, weights=None)

    def score(half):
        ends = np.full(observed.shape, -half), np.full(observed.shape, half)
        return metrics.interval_score(SimpleNamespace(predict_interval=lambda U, level: ends), test)

    quantile = stats.norm.ppf(0.95)
    assert score(quantile) == pytest.approx(2 * 4 * stats.norm.pdf(quantile) / 0.1, rel=0.01)
    assert score(quantile) < min(score(0.85 * quantile), score(1.15 * quantile))


def test_coverage_counts_an_entry_without_an_interval_as_missed():
    table = pd.DataFrame({"lower": [0, 0, np.nan, -np.inf], "upper": [1, 1, np.nan, 1]})
    model = SimpleNamespace(summary=lambda: SimpleNamespace(table=table))
    assert metrics.theta_coverage(model, SimpleNamespace(theta=[[0.5, 2], [0.5, -9]])) == 0.5
    with pytest.raises(InputError, match="true θ"):
        metrics.theta_coverage(model, SimpleNamespace(theta=None))


@given(arrays(float, (2, 4, 6), elements=st.sampled_from([0.0, 1.0, -2.5])))
def test_decision_error_is_the_same_for_dense_sparse_and_matrix_shaped_decisions(pair):
    first, second = pair
    expected = pytest.approx(sum((a - b) ** 2 for a, b in zip(first.flat, second.flat, strict=True)) / 4)
    assert metrics.decision_error(first, second) == expected
    assert metrics.decision_error(sparse.csr_matrix(first), second) == expected
    assert metrics.decision_error(first.reshape(4, 2, 3), second.reshape(4, 2, 3)) == expected


def test_shapes_are_never_broadcast():
    with pytest.raises(InputError, match=r"predicted has shape \(1, 2\), but reference has \(3, 2\)"):
        metrics.decision_error(np.ones((1, 2)), np.ones((3, 2)))


def test_interval_agrees_with_scipy_and_skips_missing_values():
    values = np.random.default_rng(0).normal(size=7)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert metrics.mean_interval([*values, np.nan]) == pytest.approx((values.mean(), *expected))
    assert metrics.mean_interval([2.0]) == pytest.approx((2, np.nan, np.nan), nan_ok=True)
    assert np.isnan(metrics.mean_interval([])).all()
