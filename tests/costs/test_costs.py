"""Each cost's fast operations against the ones that the base class derives from its linear map."""

import numpy as np
import pytest
from helpers import COSTS, dense, draw_inputs
from scipy import sparse

from fyinv.costs import Cost, Features


@pytest.mark.parametrize(("cost", "shared"), [*((cost, False) for cost in COSTS), (Features(), True)], ids=repr)
def test_fast_operations_agree_with_the_derived_ones(cost, shared):
    rng = np.random.default_rng(0)
    theta, U = draw_inputs(cost, 5, 4, rng)
    bound, theta = cost.bind(U[0] if shared else U, (4,)), theta.ravel()
    rows = rng.normal(size=(5, 4)) * (rng.uniform(size=(5, 4)) < 0.6)
    assert (bound.linear(theta) * rows).sum() == pytest.approx(theta @ bound.transpose(rows))
    np.testing.assert_allclose(bound.costs(theta, -2), Cost.costs(bound, theta, -2))
    np.testing.assert_allclose(bound.gram(rows), Cost.gram(bound, rows))
    for given in (rows, sparse.csr_array(rows)):
        np.testing.assert_allclose(bound.transpose(given), bound.transpose(rows))
        for owners in (None, np.array([3, 3, 0, 1, 4])):
            expected = Cost.transpose_each(bound, rows, owners)
            np.testing.assert_allclose(dense(bound.transpose_each(given, owners)), expected)
