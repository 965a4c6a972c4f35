"""Programs written against a release, and what they stored, keep working."""

import json
import pickle
import pickletools
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from released.cases import FILES, HERE, cases, command, public_arguments
from released.default_fits import NEED_CODE, default_fits
from sklearn.base import clone

from fyinv import load

CASES, DEFAULT_FITS = cases(), default_fits()
each_release = pytest.mark.parametrize("folder", sorted(HERE.glob("v[0-9]*")), ids=lambda folder: folder.name)
each_case = pytest.mark.parametrize("name", CASES)


def expected(folder, name):
    return json.loads((folder / "expected.json").read_text())[name]


@each_release
@each_case
def test_a_saved_model_predicts_the_same(folder, name):
    fresh, U, _, row = CASES[name]
    model = load(folder / f"{name}.json", fresh.problem if name in ("convex", "integer", "oracle") else None)
    np.testing.assert_allclose(model.predict(U, **row), expected(folder, name)["decisions"], atol=1e-9)


@each_release
@each_case
@pytest.mark.pinned
def test_a_pickle_opens_whole_and_can_be_pickled_again(folder, name):
    _, U, _, row = CASES[name]
    old, stored = pickle.loads((folder / f"{name}.pickle").read_bytes()), expected(folder, name)
    for model in (old, pickle.loads(pickle.dumps(old))):
        np.testing.assert_allclose(model.predict(U, **row), stored["decisions"], atol=1e-9)
        if "std_error" in stored:
            np.testing.assert_allclose(model.summary(n_boot=5).table.std_error, stored["std_error"], rtol=1e-3)


def predicts_as_released(model, name):
    _, U, _, row = DEFAULT_FITS[name]
    stored = expected(HERE / "v2", f"auto-{name}")
    np.testing.assert_allclose(model.predict(U, **row)[:20], stored["decisions"], atol=1e-7)
    np.testing.assert_allclose(model.predict_mean(U, **row).mean(axis=0), stored["mean"], atol=0.02)
    assert model.noise_source_ == stored["noise"]


@pytest.mark.parametrize("name", DEFAULT_FITS)
def test_a_saved_default_fit_predicts_the_same(name):
    problem = DEFAULT_FITS[name][0].problem if name in NEED_CODE else None
    predicts_as_released(load(HERE / "v2" / f"auto-{name}.json", problem), name)


@pytest.mark.parametrize("name", DEFAULT_FITS)
@pytest.mark.pinned
def test_a_pickled_default_fit_keeps_its_intervals_and_can_be_stored_again(name, tmp_path):
    old = pickle.loads((HERE / "v2" / f"auto-{name}.pickle").read_bytes())
    old.save(tmp_path / "again.json")
    assert repr(clone(old)) == repr(old)
    predicts_as_released(load(tmp_path / "again.json", old.problem), name)
    for model in (old, pickle.loads(pickle.dumps(old))):
        predicts_as_released(model, name)
        table = model.summary(0.1).table[["std_error", "lower", "upper"]][:20]
        np.testing.assert_allclose(table, expected(HERE / "v2", f"auto-{name}")["table"], rtol=1e-12)


@each_release
@pytest.mark.parametrize("name", FILES)
def test_a_model_of_each_layout_predicts_the_same(folder, name):
    rows = json.loads(command("predict", folder / f"layout-{name}.json", FILES[name][2], "--json"))[:5]
    old = pd.DataFrame(expected(folder, f"layout-{name}.json"))
    pd.testing.assert_frame_equal(pd.DataFrame(rows)[old.columns], old, atol=1e-9)


@each_release
def test_public_names_keep_their_arguments(folder):
    now = public_arguments()
    for name, old in json.loads((folder / "names.json").read_text()).items():
        positional = [argument for argument in old if argument[0] != "*"]
        assert now[name][: len(positional)] == positional, name
        assert {argument.lstrip("*") for argument in old} <= {argument.lstrip("*") for argument in now[name]}, name


@pytest.mark.parametrize(
    "path",
    [
        "estimators.base.Estimator",
        "baselines._base.PyomoBaseline",
        "datasets.uber.load",
        "datasets.movement.read_exports",
        "regions.mixed_integer.MixedInteger",
        "experiments.run._CheckSweep",
    ],
)
def test_released_import_paths_work(path):
    module, _, name = path.rpartition(".")
    assert getattr(import_module(f"fyinv.{module}"), name).__name__ == name


@each_case
@pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")
def test_a_new_pickle_names_only_public_classes(name):
    model, U, Y, row = CASES[name]
    model.fit(U, Y, **row)
    errors = model.summary(n_boot=5).table.std_error if hasattr(model, "summary") else None
    stored = pickle.dumps(model, protocol=2)
    named = {argument for code, argument, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    ours = {path.split()[1] for path in named if path.startswith("fyinv")}
    assert ours == {type(part).__name__ for part in (model, model.problem, model.problem.region, model.problem.cost)}
    twin = pickle.loads(stored)
    np.testing.assert_array_equal(twin.predict(U, **row), model.predict(U, **row))
    if errors is not None:
        np.testing.assert_allclose(twin.summary(n_boot=5).table.std_error, errors, rtol=1e-3)
