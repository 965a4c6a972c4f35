import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from fyinv.datasets.examples import Example
from fyinv.datasets.noise import Noise
from fyinv.errors import InputError

STATEMENTS = {
    "a": lambda t, u, x: (cp.Minimize((t + u) @ x), [x >= 0, cp.sum(x) <= 3]),
    "b": lambda t, u, x: (cp.Minimize((t * u) @ x), [cp.abs(x) <= 1]),
    "c": lambda t, u, x: (cp.Minimize((t + u) @ x), [cp.abs(x) <= 1]),
    "d": lambda t, u, x: (cp.Maximize((t + u) @ x - cp.sum_squares(x)), [x >= 0, x <= 1]),
    "e": lambda t, u, x: (cp.Maximize((t + u) @ x), [cp.norm(x) <= 3]),
}


@pytest.mark.parametrize("letter", "abcde")
def test_noiseless_decisions_solve_the_papers_problem(letter):
    sample = Example(letter).sample(4, Noise("none"), 0, 0)
    theta = np.array([0.5, -0.5] * 4 + [0.5, 1] if letter == "b" else [0.5] * 10)
    np.testing.assert_array_equal(sample.true_theta, theta)
    for context, decision in zip(sample.train.contexts, sample.train.decisions, strict=True):
        x = cp.Variable(10)
        cp.Problem(*STATEMENTS[letter](theta, context, x)).solve(cp.CLARABEL)
        np.testing.assert_allclose(decision, x.value, atol=2e-3)
    ends = sample.test.contexts.min(), sample.test.contexts.max()
    assert ends == pytest.approx((0, 2) if letter in "de" else (-1, 1), abs=0.01)
    assert len(sample.test) == 1000


@pytest.mark.parametrize(
    ("distribution", "law"), [("normal", stats.norm(0, 2)), ("student_t", stats.t(3, 0, 2 / np.sqrt(3)))]
)
def test_decision_noise_has_the_stated_law(distribution, law):
    example = Example("c")
    noisy, exact = (example.sample(2000, Noise(name, 2, distribution), 0, 0) for name in ("decision", "none"))
    assert stats.kstest((noisy.train.decisions - exact.train.decisions).ravel(), law.cdf).pvalue > 0.01
    np.testing.assert_array_equal(noisy.test.decisions, exact.test.decisions)


@pytest.mark.parametrize(("letter", "combine"), [("b", np.multiply), ("c", np.add)])
def test_objective_noise_is_added_to_the_cost_vector(letter, combine):
    sample = Example(letter).sample(5000, Noise("objective", 0.5), 0, 0)
    costs = combine(sample.true_theta, sample.train.contexts)
    flipped = sample.train.decisions == np.sign(costs)
    assert set(np.unique(sample.train.decisions)) == {-1, 1}
    assert flipped.mean() == pytest.approx(stats.norm.cdf(-np.abs(costs) / 0.5).mean(), abs=0.005)


def test_samples_depend_on_seed_size_and_replication_and_never_share_rows_with_the_test():
    def first_row(*arguments):
        sample = Example("a").sample(arguments[0], Noise("decision"), *arguments[1:])
        assert not np.isin(sample.train.contexts, sample.test.contexts).any()
        return tuple(sample.train.contexts[0])

    assert len({first_row(*key) for key in [(5, 0, 0), (5, 0, 0), (6, 0, 0), (5, 1, 0), (5, 0, 1)]}) == 4


def test_dimension_and_theta_can_be_chosen():
    assert Example("e", dimension=3).sample(5, Noise("none"), 0, 0).train.decisions.shape == (5, 3)
    sample = Example("c", theta=[2, -2]).sample(5, Noise("none"), 0, 0)
    np.testing.assert_array_equal(sample.train.decisions, [[-1, 1]] * 5)
    with pytest.raises(InputError, match="theta has 2 entries, but dimension is 3"):
        Example("c", dimension=3, theta=[1, 2])
