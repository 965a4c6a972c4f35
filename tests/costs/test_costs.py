"""Each cost's fast operations against the ones that the base class derives from its linear map."""

import numpy as np
import pytest
from helpers import COSTS, dense, draw_inputs
from scipy import sparse

from fyinv import FenchelYoung, ForwardProblem, load
from fyinv.costs import Cost, Features, Interactions
from fyinv.errors import InputError
from fyinv.regions import Box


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


@pytest.mark.parametrize("intercepts", [False, True])
@pytest.mark.parametrize("kind", ["shared", "by row", "interactions"])
def test_weights_with_effects_and_interactions_equal_features_written_out(kind, intercepts):
    rng = np.random.default_rng(1)
    F, context, each = rng.normal(2, 1, (4, 3)), np.c_[np.ones(5), rng.normal(size=5)], rng.normal(size=(5, 4, 3))
    cost, U, written = {
        "shared": (Features(intercepts), F, np.tile(F, (5, 1, 1))),
        "by row": (Features(intercepts), each, each),
        "interactions": (Interactions(F, intercepts), context, np.einsum("dp,nm->ndpm", F, context).reshape(5, 4, 6)),
    }[kind]
    count = written.shape[-1]
    written = np.concatenate([written, np.tile(np.eye(4), (5, 1, 1))], axis=2) if intercepts else written
    bound, plain = cost.bind(U, (4,)), Features().bind(written, (4,))
    theta, rows, owners = rng.normal(size=plain.size), rng.normal(size=(5, 4)).clip(0), np.array([3, 3, 0, 1, 4])
    assert bound.theta_shape == ((3, 2) if kind == "interactions" and not intercepts else (plain.size,))
    np.testing.assert_allclose(bound.take(owners).costs(theta, -2) + 0 * rows, plain.take(owners).costs(theta, -2))
    np.testing.assert_allclose(bound.gram(rows), plain.gram(rows), atol=1e-12)
    np.testing.assert_allclose(bound.scaling(None).scales[:count], plain.scaling(None).scales[:count])
    for given in (rows, sparse.csr_array(rows)):
        np.testing.assert_allclose(bound.transpose(given), plain.transpose(rows))
        np.testing.assert_allclose(dense(bound.transpose_each(given, owners)), plain.transpose_each(rows, owners))
    assert len(cost.names(bound.theta_shape, None, list("abcd"))) == plain.size


@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
def test_new_costs_are_saved_and_refuse_what_does_not_fit(tmp_path):
    rng = np.random.default_rng(2)
    F, U = rng.normal(size=(4, 2)), rng.normal(size=(30, 3))
    for cost, contexts in (
        (Interactions(F), U),
        (Interactions(F, True), U),
        (Features(True), rng.normal(size=(30, 4, 2))),
    ):
        model = FenchelYoung(ForwardProblem(Box(0, 1), cost)).fit(contexts, rng.uniform(size=(30, 4)))
        model.save(tmp_path / "model.json")
        np.testing.assert_array_equal(
            load(tmp_path / "model.json").predict_mean(contexts), model.predict_mean(contexts)
        )
    with pytest.raises(InputError, match="intercepts"):
        load(tmp_path / "model.json", ForwardProblem(Box(0, 1), Features()))
    with pytest.raises(InputError, match=r"F must have shape \(d, p\)"):
        Interactions([1, 2])
    with pytest.raises(InputError, match="F has 4 rows, but a decision has 5"):
        FenchelYoung(ForwardProblem(Box(0, 1), Interactions(F))).fit(U, np.ones((30, 5)))
