"""Saved models come back with identical predictions and settings, or with a clear error."""

import datetime
import json
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sklearn import model_selection

from fyinv import FenchelYoung, ForwardProblem, RefinedFenchelYoung, baselines, load
from fyinv.costs import Additive, Hadamard, Matrix
from fyinv.errors import InputError, UnsupportedError
from fyinv.files.models import FORMAT_VERSION
from fyinv.regions import Ball, Box, Convex, Oracle, Paths, Simplex

FIXTURES = Path(__file__).with_name("fixtures")
U = np.random.default_rng(0).uniform(-1, 1, (30, 3))
BOX = ForwardProblem(Box(-1, 1), Additive())
THETA = [0.3, -0.2, 0.1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def round_trip(model, path, theta=THETA, **given):
    model.fit(U, model.problem.solve(theta, U)).save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = load(path, **given)
    assert type(loaded) is type(model)
    np.testing.assert_array_equal(loaded.predict(-U), model.predict(-U))
    np.testing.assert_equal(*({k: v for k, v in vars(m).items() if k[-1] == "_"} for m in (loaded, model)))
    return loaded


@pytest.mark.parametrize(
    "model",
    [
        FenchelYoung(BOX, bounds=(np.array([0, -np.inf, 0]), None), random_state=np.int64(3)),
        FenchelYoung(BOX, lam="cv", cv=2),
        RefinedFenchelYoung(BOX),
        baselines.Distance(BOX, bounds=(-1, 1)),
        *(getattr(baselines, name)(BOX) for name in ("KKA", "VIA", "Suboptimality", "SPA", "MOM", "Constant")),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_estimator_round_trips(model, path):
    loaded = round_trip(model, path)
    np.testing.assert_equal(loaded.get_params() | {"problem": 0}, model.get_params() | {"problem": 0})


@pytest.mark.parametrize(
    ("problem", "theta"),
    [
        (ForwardProblem(Box([0, -np.inf, -1], np.inf), Additive(), "max", quadratic=0.5), THETA),
        (ForwardProblem(Simplex(2, equality=False), Hadamard()), THETA),
        (ForwardProblem(Ball(3), Matrix(), "max"), [THETA, THETA[::-1]]),
    ],
)
def test_every_region_and_cost_round_trips(problem, theta, path):
    assert round_trip(FenchelYoung(problem), path, theta).problem.describe() == problem.describe()


@pytest.mark.parametrize(
    "nodes",
    [
        (1, "1", 1.5),
        ((0, 0), (0, (1, "a")), ()),
        (np.int64(1), np.str_("b"), (np.int32(1), np.float64(2))),
        (b"x", frozenset({1}), datetime.date(2024, 1, 31)),
    ],
)
def test_any_node_labels_round_trip(nodes, path):
    a, b, c = nodes
    loaded = round_trip(FenchelYoung(ForwardProblem(Paths([(a, b), (b, c), (a, c)], a, c), Additive())), path)
    assert loaded.problem.region.decode([[1, 1, 0]]) == [[a, b, c]]


@pytest.mark.parametrize(
    "splitter",
    [
        model_selection.KFold(3, shuffle=True, random_state=1),
        model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=1),
        model_selection.PredefinedSplit([0, 1] * 15),
        model_selection.TimeSeriesSplit(2, gap=1),
    ],
)
def test_a_splitter_round_trips(splitter, path):
    loaded = round_trip(FenchelYoung(BOX, cv=splitter), path)
    np.testing.assert_equal(list(loaded.cv.split(U)), list(splitter.split(U)))


class Shifted(Box):
    def maximize(self, scores):
        return super().maximize(scores - 0.1)


X = cp.Variable(3)


@pytest.mark.parametrize("region", [Oracle(np.sign), Convex(X, [X >= -1, X <= 1]), Shifted(-1, 1)], ids=repr)
def test_a_region_that_is_code_must_be_given_back(region, path):
    problem = ForwardProblem(region, Additive())
    round_trip(FenchelYoung(problem), path, problem=problem)
    with pytest.raises(InputError, match=r"defined in Python.*problem="):
        load(path)
    with pytest.raises(InputError, match="fitted with sense 'min', but problem has 'max'"):
        load(path, problem=ForwardProblem(region, Additive(), "max"))


def test_a_users_estimator_is_refused_before_it_is_written(path):
    class Mine(baselines.Constant):
        pass

    with pytest.raises(UnsupportedError, match="pickle"):
        Mine(BOX).fit(U, U).save(path)
    assert not path.exists()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_version_still_predicts(run, version):
    Path("new.csv").write_text("price,day,cap\n5,mon,3\n-5,sat,4\n")
    assert run("predict", FIXTURES / f"model_v{version}.json", "new.csv").out == "buy,sell\n0,3\n4,0\n"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": FORMAT_VERSION + 1, "theta": {"$new": 1}}, "Upgrade fyinv"),
        ({"format_version": "1"}, "format_version must be a whole number"),
        ({"theta": [1, "x"]}, "theta must be"),
        ({"theta": [1, float("nan")]}, "theta holds NaN"),
        ({"theta": None}, "theta must be given"),
        ({"estimator": "os.system"}, "unknown estimator 'os.system'"),
        ({"settings": {"cv": {"$splitter": ["GridSearchCV", {}]}}}, "unknown splitter"),
        ({"fitted": {"__class__": 1}}, "not a fitted attribute"),
        ({"problem": {}}, "'region' is missing"),
    ],
)
def test_a_newer_or_damaged_file_gets_a_clear_message(path, change, message):
    path.write_text(json.dumps(json.loads((FIXTURES / "model_v1.json").read_text()) | change))
    with pytest.raises(InputError, match=f"model.json: .*{re.escape(message)}"):
        load(path)
