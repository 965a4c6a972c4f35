"""Writing and reading saved models. Only the classes named here are ever built, so a file cannot run code."""

import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from typing import Any

import numpy as np

from fyinv._support.arrays import as_count, as_floats
from fyinv._support.atomic import write_text
from fyinv.errors import InputError, UnsupportedError
from fyinv.files import _json
from fyinv.problem import ForwardProblem
from fyinv.tables.names import fold, quote
from fyinv.tables.text import MEGABYTE, decode, read_bytes

FORMAT_VERSION = 1
MAX_MODEL_BYTES = 256 * MEGABYTE

ESTIMATORS = {
    "InverseOptimizer": "fyinv",
    "FenchelYoung": "fyinv",
    "RefinedFenchelYoung": "fyinv",
    "BoostedFenchelYoung": "fyinv",
    **dict.fromkeys(("KKA", "VIA", "Suboptimality", "SPA", "MOM", "Distance", "Constant"), "fyinv.baselines"),
}
COSTS = dict.fromkeys(("Additive", "Hadamard", "Matrix", "Features", "Interactions"), "fyinv.costs")
REGIONS = {
    **dict.fromkeys(("Box", "Simplex", "Ball", "Paths"), "fyinv.regions"),
    "Linear": "fyinv.regions.convex.linear",
    "IntegerLinear": "fyinv.regions.integer.linear",
    "LinearModel": "fyinv.parametric.planning.model",
}


def find_class(kind: str, homes: dict[str, str]) -> Any:
    """Return the class among ``homes`` that ``kind`` names, in any case or spacing, or else None."""
    name = next((name for name in homes if fold(name) == fold(kind)), None)
    return name and getattr(import_module(homes[name]), name)


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator, with its problem and settings, atomically."""
    if not _built_in(model):
        raise UnsupportedError(f"only fyinv's own estimators can be saved; pickle a {type(model).__name__}")
    problem, settings = model.problem, model.get_params(deep=False)
    fitted = model._saved()
    theta = fitted.pop("theta_", None)
    document = {
        "format_version": FORMAT_VERSION,
        "fyinv_version": metadata.version("fyinv"),
        "estimator": type(model).__name__,
        "theta": None if theta is None else _json.encode(np.asarray(theta).tolist()),
        "settings": {name: _json.encode_setting(value) for name, value in settings.items() if name != "problem"},
        "problem": {
            "region": _part(problem.region),
            "cost": _part(problem.cost),
            "sense": problem.sense,
            "quadratic": problem.quadratic,
        },
        "fitted": _json.encode(fitted),
    }
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _built_in(value: Any) -> bool:
    return type(value).__module__.startswith("fyinv.")


def _part(part: Any) -> Any:
    """Describe a region or a cost. A user's subclass, or a label of a user's class, is code."""
    try:
        if _built_in(part):
            return _json.encode(part.describe())
    except UnsupportedError:
        pass
    return {"kind": "python", "name": type(part).__name__}


def load(path: str | os.PathLike[str], problem: ForwardProblem | None = None) -> Any:
    """Read a fitted estimator that its ``save`` method, or ``fyinv fit``, wrote.

    The file is JSON and holds no code, so reading it runs none. It holds no training rows either. A default fit keeps
    its ``summary``, but the other estimators need their rows for one.

    Parameters
    ----------
    path : str or path
        The saved model.
    problem : ForwardProblem, optional
        Needed if the problem was defined in Python: a CVXPY model, ``Convex``, ``MixedInteger``, ``Oracle`` or a class
        of your own. It may have another region than the saved one, but not another objective.

    Returns
    -------
    Estimator
        The estimator, of the class that was saved.

    Raises
    ------
    InputError
        If the file is damaged or has a newer format, or ``problem`` is missing or would give θ another meaning.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import ForwardProblem, InverseOptimizer, costs, load, regions
    >>> problem = ForwardProblem(regions.Ball(1), costs.Additive())
    >>> U = np.random.default_rng(0).normal(size=(50, 2))
    >>> InverseOptimizer(problem).fit(U, problem.solve([0.5, -1.0], U)).save("model.json")
    >>> load("model.json").theta_.round(2).tolist()
    [0.5, -1.0]
    """
    if problem is not None and not isinstance(problem, ForwardProblem):
        raise InputError(f"problem must be a ForwardProblem, got {problem!r}")
    text = decode(read_bytes(path, MAX_MODEL_BYTES, "saved model"), os.fspath(path)).utf8
    with damage_reported(path):
        document = json.loads(text)
        if not isinstance(document, dict) or "format_version" not in document:
            raise InputError("it has no format_version")
        version = as_count("format_version", document["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format_version {version} is newer than this fyinv reads ({FORMAT_VERSION}). Upgrade fyinv"
        )
    with damage_reported(path):
        document = json.loads(text, object_hook=_json.decode)
        saved = document["problem"]
        if problem is None:
            region = _build(saved["region"], REGIONS)
            cost = getattr(region, "parameters", None) or _build(saved["cost"], COSTS)
            if region is not None and cost is not None:
                return _estimator(document, ForwardProblem(region, cost, saved["sense"], saved["quadratic"]))
            part = "region" if region is None else "cost"
            obstacle = (
                f"its {part} ({quote(saved[part].get('name', saved[part]['kind']))}) was defined in Python, "
                "so give it back with fyinv.load(path, problem=...)"
            )
        elif not (obstacle := _difference(saved, problem)):
            return _estimator(document, problem)
    raise InputError(f"{path}: {obstacle}")


@contextmanager
def damage_reported(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a wrong or missing value in a saved model causes into one clear error."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = {KeyError: f"{error} is missing", RecursionError: "it is nested too deeply"}.get(type(error))
        raise InputError(f"{path}: damaged, or not a saved model: {cause or str(error)[:300]}") from None


def _build(description: dict[str, Any], homes: dict[str, str]) -> Any:
    kind = find_class(description["kind"], homes)
    return kind and kind(**{key: value for key, value in description.items() if key != "kind"})


def _difference(saved: dict[str, Any], problem: ForwardProblem) -> str:
    """Say how ``problem`` would give θ another meaning than it had, if it would."""
    pairs = [(key, saved[key], getattr(problem, key)) for key in ("sense", "quadratic")]
    if saved["cost"]["kind"] != "python":
        cost = problem.cost.describe()
        pairs.append(("cost", saved["cost"]["kind"], cost["kind"]))
        pairs += [(key, saved["cost"].get(key, False), cost.get(key, False)) for key in ("intercepts", "offset")]
    differing = (f"it was fitted with {key} {old!r}, but problem has {new!r}" for key, old, new in pairs if old != new)
    return next(differing, "")


def _estimator(document: dict[str, Any], problem: ForwardProblem) -> Any:
    kind = find_class(document["estimator"], ESTIMATORS)
    if kind is None:
        raise InputError(f"unknown estimator {quote(document['estimator'])}")
    model = kind(problem, **document["settings"])
    fitted = document["fitted"]
    for name, value in fitted.items():
        if not re.fullmatch(r"[a-z]\w*_", name) or hasattr(kind, name):
            raise InputError(f"{quote(name)} is not a fitted attribute")
        setattr(model, name, value)
    size = math.prod(as_count("decision_shape_", length) for length in fitted["decision_shape_"])
    if kind.__name__ == "Constant":
        model.decisions_ = as_floats("decisions_", fitted["decisions_"]).reshape(-1, size)
        as_count("the number of decisions_", len(model.decisions_))
    else:
        model.theta_ = as_floats("theta", document["theta"])
        if model.theta_.ndim == 0 or model.theta_.size == 0:
            raise InputError("theta must be a list of numbers")
    for name in {"feature_names_in_", "decision_names_", "keywords_in_"} & set(fitted):
        if np.ndim(fitted[name]) != 1 or not all(isinstance(column, str) for column in fitted[name]):
            raise InputError(f"{name} must list names")
    model._check_restored()
    return model
