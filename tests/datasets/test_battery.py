"""The battery's rows and model. The manual's page fits them, and checks the error."""

import numpy as np

from fyinv.datasets import battery


def test_many_rows_on_threads_are_solved_as_a_few_are():
    rng, problem = np.random.default_rng(0), battery.problem()
    context, theta = {"price": rng.uniform(20, 90, (120, 80)), "start": rng.uniform(size=120)}, [6, 11, 90, 3.2]
    last = problem.solve(theta, {name: values[-3:] for name, values in context.items()})
    np.testing.assert_allclose(problem.solve(theta, context)[-3:], last, atol=1e-6)


def test_the_split_is_the_authors_and_a_plan_keeps_to_the_ratings(data_dir):
    sample = battery.load().sample(0, 0)
    assert (sample.train.decisions.shape, sample.test.decisions.shape) == ((22, 80), (20, 80))
    with np.load(data_dir / "battery" / "UQ-Tesla-2020.npz") as file:
        np.testing.assert_array_equal(sample.test.contexts["price"], file["price"][:20])
    runs = sample.train.contexts[:2]
    power = sample.problem.solve({"wear": 50, "strain": 1, "value": 100, "capacity": 4}, runs)
    levels = runs["start"][:, None] + np.cumsum(np.minimum(0.85 * power, power / 0.95), axis=1) / 4
    assert 0.5 < np.abs(power).max() <= 1.1 + 1e-8
    assert -1e-8 <= levels.min() < levels.max() <= 1 + 1e-8
