import hashlib
from importlib.resources import files

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fyinv import FenchelYoung
from fyinv.baselines import Constant
from fyinv.datasets import simulated_city, uber
from fyinv.datasets.uber import movement


@pytest.fixture(scope="module")
def times(data_dir):
    return movement.read_exports(uber.exports())


def test_the_pinned_checksums_are_those_of_the_files(data_dir):
    pinned = [line.split() for line in (files("fyinv.datasets.uber") / "uber.sha256").read_text().splitlines()]
    assert len(pinned) == 745
    for checksum, name in pinned:
        assert hashlib.sha256((data_dir / "uber-movement" / name).read_bytes()).hexdigest() == checksum


def test_travel_times_are_the_authors(times, data_dir):
    path = data_dir / "uber-movement" / "Y_twoyear.csv"
    if not path.exists():
        pytest.skip("needs Kallus and Mao's own table of travel times, Y_twoyear.csv")
    theirs = pd.read_csv(path)[[f"Y_origin{tail}_destination{head}" for tail, head in times.edges]].to_numpy()
    assert (times.seconds.shape, times.filled.sum()) == ((3640, 93), 7384)
    np.testing.assert_array_equal(times.seconds[~times.filled], theirs[~times.filled])
    assert np.abs(times.seconds - theirs).max() < 11.5


def test_periods_features_and_routes_are_the_papers(times, data_dir):
    assert [len(uber.load(years, travel_times=times).rows) for years in (0.5, 1, 1.5)] == [920, 1825, 2735]
    data = uber.load(travel_times=times)
    covariates = pd.read_csv(data_dir / "uber-movement" / "X_twoyear.csv", usecols=range(7))
    expected = np.column_stack([np.ones(3640), pd.get_dummies(covariates["Period"]), covariates.iloc[:, 1:]])
    np.testing.assert_allclose(data.rows.contexts, expected)
    for costs, route in zip(data.true_costs[::91], data.rows.decisions[::91], strict=True):
        graph = nx.DiGraph([(*edge, {"weight": cost}) for edge, cost in zip(times.edges, costs, strict=True)])
        assert costs @ route == pytest.approx(nx.dijkstra_path_length(graph, 1221, 1256))


def test_calendar_features_add_weekdays_and_weekend_periods():
    contexts = simulated_city.load(2, "calendar").rows.contexts
    np.testing.assert_array_equal(contexts[:, :12], simulated_city.load(2).rows.contexts)
    friday_pm, saturday_am = contexts[[24, 25], 12:]  # 1 January 2018 was a Monday.
    assert (np.flatnonzero(friday_pm).tolist(), np.flatnonzero(saturday_am).tolist()) == ([5], [6, 7])


def test_random_splits_are_seeded_partitions_that_keep_costs_with_their_rows():
    data = simulated_city.load(0.5)
    sample = data.sample(0, 0)
    assert (len(sample.train), len(sample.test)) == (552, 368)
    numbers = {row.tobytes(): number for number, row in enumerate(data.rows.contexts)}
    train, test = ([numbers[row.tobytes()] for row in part.contexts] for part in (sample.train, sample.test))
    assert sorted(train + test) == list(range(920))
    np.testing.assert_array_equal(sample.true_costs, data.true_costs[test])
    np.testing.assert_array_equal(data.sample(0, 0).test.contexts, sample.test.contexts)
    assert not np.array_equal(data.sample(0, 1).test.contexts, sample.test.contexts)


def test_a_split_by_time_holds_out_the_last_whole_days():
    data = simulated_city.load(0.5, split="time")
    np.testing.assert_array_equal(data.sample(3, 7).test.contexts, data.rows.contexts[-74 * 5 :])


def test_the_fit_is_far_ahead_of_the_constant_when_costs_depend_on_the_context():
    sample = simulated_city.load(1, "calendar").sample(0, 0)

    def regret(estimator):
        model = estimator(sample.problem).fit(sample.train.contexts, sample.train.decisions)
        return np.sum(sample.true_costs * (model.predict(sample.test.contexts) - sample.test.decisions))

    assert regret(FenchelYoung) < regret(Constant) / 5
