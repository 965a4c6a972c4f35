"""The fits whose stored forms must keep working. It uses only names that the first release had."""

import contextlib
import inspect
import io
from importlib import import_module
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

from fyinv import FenchelYoung, ForwardProblem, RefinedFenchelYoung, baselines
from fyinv.cli import main
from fyinv.costs import Additive, Features, Hadamard, Matrix
from fyinv.regions import Ball, Box, Convex, MixedInteger, Oracle, Paths, Simplex

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
#: A problem file, its training table, and a table to predict.
FILES = {
    **{
        name: [EXAMPLES / name / file for file in ("problem.yaml", "data.csv", "new.csv")]
        for name in ("table", "choices", "routes")
    },
    **{name: [HERE / f"{name}.yaml", HERE / "rows.csv", HERE / "rows.csv"] for name in ("wide", "linear", "integer")},
}


def best_few(scores, count):
    return np.isin(np.arange(len(scores)), np.argsort(-scores)[:count])


def cases():
    """Return, by name, an unfitted estimator with its contexts, decisions and per-row keywords."""
    rng, n = np.random.RandomState(1), 16
    U, F, theta = rng.normal(size=(n, 3)), rng.uniform(0.1, 1, size=(n, 3, 2)), [0.3, -0.4, 0.1]
    limits = rng.randint(1, 3, n)
    x = cp.Variable(3)
    budget = Convex(x, [x >= 0, x <= 0.8, cp.sum(x) <= cp.Parameter(name="most")])
    model = pyo.ConcreteModel()
    model.x, model.most = pyo.Var(range(3), domain=pyo.Binary), pyo.Param(mutable=True, initialize=2)
    model.limit = pyo.Constraint(expr=pyo.quicksum(model.x.values()) <= model.most)
    ring = Paths([("a", "b"), ("b", "c"), ("a", "c"), ("c", "a")])
    ends = {"source": ["a", "b"] * (n // 2), "target": "c"}
    mask = np.arange(3) != np.arange(n)[:, None] % 4
    logit = {"lam": 1, "regularizer": "entropy", "ridge": 0.1}
    table = {
        "box": (FenchelYoung, {"lam": 1}, Box(-1, 1), Additive(), U, theta, {"upper": limits}),
        "refined": (RefinedFenchelYoung, {}, Box(-1, 1), Additive(), U, theta, {}),
        "ball": (FenchelYoung, {}, Ball(1), Hadamard(), U, theta, {"radius": limits}),
        "simplex": (FenchelYoung, logit, Simplex(), Features(), F, [1, -1], {"available": mask}),
        "acyclic": (FenchelYoung, {}, Paths(ring.edges[:3], "a", "c"), Matrix(), U, np.diag(theta), {}),
        "cyclic": (FenchelYoung, {"bounds": (0, None)}, ring, Features(), rng.rand(n, 4, 2) ** 3, [1, 2], ends),
        "convex": (FenchelYoung, {"lam": 1}, budget, Additive(), U, theta, {"most": limits}),
        "integer": (FenchelYoung, {"lam": 1}, MixedInteger(model, model.x), Additive(), U, theta, {"most": limits}),
        "oracle": (FenchelYoung, {"lam": 1}, Oracle(best_few), Additive(), U, theta, {"count": limits}),
        "kka": (baselines.KKA, {}, Box(0, 1), Additive(), U, theta, {}),
        "constant": (baselines.Constant, {}, Simplex(), Additive(), U, theta, {}),
    }
    found = {}
    for name, (kind, settings, region, cost, contexts, truth, row) in table.items():
        problem = ForwardProblem(region, cost)
        found[name] = kind(problem, **settings), contexts, problem.solve(truth, contexts, **row), row
    return found


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*map(str, words), "--quiet"]) == 0
    return output.getvalue()


def public_arguments():
    """Return the arguments of each public function, class and method; a * precedes the keyword-only ones."""
    found = {}
    for path in ("", ".baselines", ".costs", ".errors", ".metrics", ".plots", ".regions"):
        module = import_module(f"fyinv{path}")
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", own):
            thing = getattr(module, name)
            members = {f".{key}": getattr(thing, key) for key in METHODS if hasattr(thing, key)}
            for suffix, target in ({"": thing} | members).items():
                if not name.startswith("_"):
                    found[f"{module.__name__}.{name}{suffix}"] = _arguments(target)
    return found


METHODS = (
    *("fit", "predict", "predict_mean", "score", "save", "summary", "solve", "loss", "objective"),
    *("encode", "decode", "from_networkx", "maximize", "project", "linearize", "softmax", "negentropy"),
    *("constraints", "prepare", "require"),
)


def _arguments(target):
    try:
        parameters = inspect.signature(target).parameters.values()
    except ValueError:
        return []
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return ["*" * (p.kind == p.KEYWORD_ONLY) + p.name for p in named]
