"""The four worked problems' data, against their sources' counts and independent solutions."""

import itertools
import shutil

import numpy as np
import pytest

from fyinv.datasets import borlange, swissmetro
from fyinv.datasets.demand import Demand
from fyinv.datasets.noise import Noise
from fyinv.datasets.vehicle_routing import VehicleRouting
from fyinv.errors import InputError


def test_swissmetro_has_biogemes_rows_and_every_choice_is_available(data_dir):
    rows = swissmetro.load().rows
    assert rows.contexts.shape == (6768, len(swissmetro.MODES), len(swissmetro.FEATURES))
    assert rows.contexts[0].tolist() == [[1, 0, 1.12, 0.48], [0, 0, 0.63, 0.52], [0, 1, 1.17, 0.65]]
    assert (rows.decisions * rows.per_row["available"]).sum() == 6768


def test_borlange_has_its_trips_and_the_recursive_logits_weights_predict_as_known(data_dir):
    sample = borlange.load().sample(0, 0)
    test = sample.test
    assert (len(sample.train), len(test), test.contexts.shape) == (1100, 732, (20196, 4))
    routes = sample.problem.solve([2.494, 0.933, 4.459, 0.411], test.contexts, **test.per_row)
    assert (abs(routes - test.decisions).sum(axis=1) == 0).mean() == pytest.approx(0.624, abs=0.002)


@pytest.mark.parametrize("text", ["", "1 2\n", "1 2 three\n"])
def test_a_damaged_borlange_file_is_named(data_dir, tmp_path, monkeypatch, text):
    shutil.copytree(data_dir / "borlange", tmp_path / "borlange", copy_function=shutil.copyfile)
    (tmp_path / "borlange" / "linkIncidence.txt").write_text(text)
    monkeypatch.setenv("FYINV_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"linkIncidence\.txt must hold a row, a column and a value"):
        borlange.load()


def test_the_consumer_buys_each_block_that_is_worth_its_price_within_the_bounds():
    demand = Demand(periods=3, blocks=5, test_size=20)
    test = demand.sample(1, Noise("none"), 0, 0).test
    totals = (demand.true_theta + test.contexts > 0).sum(axis=2).clip(test.per_row["lower"], test.per_row["upper"])
    np.testing.assert_allclose(test.decisions, (totals[..., None] - np.arange(5)).clip(0, 1), atol=1e-9)


def all_tours(routing, demand):
    """Every order of the customers, cut in every way into trips that fit in a vehicle."""
    for order in itertools.permutations(range(1, len(demand) + 1)):
        for cuts in itertools.product([False, True], repeat=len(demand) - 1):
            trips = np.split(np.array(order), 1 + np.flatnonzero(cuts))
            if all(demand[trip - 1].sum() <= 10 for trip in trips):
                driven = {arc for trip in trips for arc in itertools.pairwise([0, *trip.tolist(), 0])}
                yield [float(arc in driven) for arc in routing.arcs]


def test_routing_agrees_with_brute_force_and_noisy_tours_stay_feasible():
    routing = VehicleRouting(customers=4, test_size=1)
    exact, noisy = (routing.sample(12, Noise("decision", level), 0, 0).train for level in (0, 10))
    assert (exact.decisions != noisy.decisions).any(axis=1).all()
    for delays, demand, best, driven in zip(
        exact.contexts, exact.per_row["demand"], exact.decisions, noisy.decisions, strict=True
    ):
        tours = list(all_tours(routing, demand))
        assert best.tolist() == tours[np.argmin(tours @ (routing.true_theta + delays))]
        assert driven.tolist() in tours


@pytest.mark.parametrize(
    ("build", "setting"),
    [(Demand, {"blocks": 0}), (VehicleRouting, {"customers": 40}), (swissmetro.load, {"test_share": -1})],
)
def test_a_bad_setting_is_named(build, setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} must be"):
        build(**setting)
