"""The command line gives the estimates of Python, for each layout and estimator."""

import json

import numpy as np
import pandas as pd
import pytest

from fyinv import ForwardProblem, load
from fyinv.costs import Features
from fyinv.errors import FyinvError
from fyinv.files.models import ESTIMATORS, find_class
from fyinv.regions import Box, Paths, Simplex

pytestmark = pytest.mark.filterwarnings("ignore::fyinv.errors.FitWarning")

LOGIT = {"regularizer": "entropy", "lam": 1, "ridge": 0}
SETTINGS = {name: {} for name in ESTIMATORS} | {
    "FenchelYoung": {"lam": 0.5},
    "RefinedFenchelYoung": {"lam": 0.5},
}
RNG = np.random.default_rng(0)
U = RNG.uniform(0, [30, 4], (24, 2, 2)).round(1)
UTILITIES = U @ [-0.1, 0.5] + RNG.gumbel(size=(24, 2))
WEIGHTS = RNG.integers(1, 4, 24)
COLUMNS = pd.DataFrame(U.reshape(24, 4), columns=["t0", "q0", "t1", "q1"]).assign(n=WEIGHTS)
FEATURES = "features: {t: [t0, t1], q: [q0, q1]}\n"
STREETS = [("a", "b"), ("b", "a"), ("b", "d"), ("a", "c"), ("c", "d")]
MINUTES_AND_TOLL = np.array([[1.0, 0], [1, 0], [1, 3], [2, 0], [2, 0]])


def table(_):
    spec = "sense: max\nregion: {kind: box, lower: 0, upper: 1}\ncost: features\ndecision: [x0, x1]\n" + FEATURES
    Y = 1.0 * (UTILITIES > 0)
    return spec, COLUMNS.assign(x0=Y[:, 0], x1=Y[:, 1]), ForwardProblem(Box(0, 1), Features(), "max"), U, Y, {}


def wide(_):
    spec, chosen = "layout: wide\nalternatives: [0, 1]\nchosen: y\n" + FEATURES, UTILITIES.argmax(axis=1)
    return spec, COLUMNS.assign(y=chosen), ForwardProblem(Simplex(), Features(), "max"), U, np.eye(2)[chosen], {}


def long(_):
    _, _, problem, _, Y, row = wide(False)
    data = pd.DataFrame(U.reshape(48, 2), columns=["t", "q"])
    data = data.assign(case=np.arange(48) // 2, option=["a", "b"] * 24, y=Y.ravel(), n=WEIGHTS.repeat(2))
    return "layout: long\nsituation: case\nalternative: option\nchosen: y\nfeatures: [t, q]\n", data, problem, U, Y, row


def routes(with_loops):
    edges = pd.DataFrame(STREETS, columns=["from", "to"])
    edges.join(pd.DataFrame(MINUTES_AND_TOLL, columns=["minutes", "toll"])).to_csv("edges.csv", index=False)
    trips, streets = ["abd", "acd", "acd", "abacd" if with_loops else "acd"] * 6, Paths(STREETS)
    spec = "layout: routes\nedges: {file: edges.csv}\nfeatures: [minutes, toll]\nroute: route\n"
    data, Y = pd.DataFrame({"route": map(" ".join, trips), "n": WEIGHTS}), streets.encode(list(map(list, trips)))
    return spec, data, ForwardProblem(streets, Features()), MINUTES_AND_TOLL, Y, {"source": "a", "target": "d"}


@pytest.mark.parametrize("layout", [table, wide, long, routes])
@pytest.mark.parametrize(("name", "settings"), [*SETTINGS.items(), ("FenchelYoung", LOGIT)])
def test_a_problem_file_fits_as_its_arrays_do(fit, run, layout, name, settings):
    spec, data, problem, contexts, Y, row = layout(settings is LOGIT)
    model = find_class(name, ESTIMATORS)(problem, **settings)
    done = fit(f"{spec}weight: n\nestimator: {json.dumps({'kind': name, **settings})}", data, status=None)
    try:
        model.fit(contexts, Y, WEIGHTS, **row)
    except FyinvError as error:
        assert error.cause in done.err
        return
    assert done.status == 0, done.err
    if name == "Constant":
        np.testing.assert_array_equal(load("model.json").decisions_, model.decisions_)
    else:
        np.testing.assert_allclose(done.theta, model.theta_, rtol=1e-9)
    if layout is routes and settings is LOGIT:
        expected = WEIGHTS @ problem.region.log_probability(Y, contexts @ model.theta_, **row)
        scored = json.loads(run("score", "model.json", "data.csv", "--json").out)
        assert [done.json["log_likelihood"], scored["log_likelihood"]] == pytest.approx([expected] * 2)
