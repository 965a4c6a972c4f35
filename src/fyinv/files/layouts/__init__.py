"""The shapes that a user's data can have. A layout turns a table into arrays, and decisions into a table."""

from typing import Any

from fyinv.costs import Features
from fyinv.errors import InputError
from fyinv.files.layouts.base import Layout
from fyinv.files.layouts.choices import LongChoices, WideChoices
from fyinv.files.layouts.decisions import DecisionTable
from fyinv.files.layouts.model import ModelTable
from fyinv.files.layouts.routes import Routes
from fyinv.files.models import damage_reported
from fyinv.files.spec import Entry, from_plain
from fyinv.tables.names import fold

_LAYOUTS: dict[str, type[Layout]] = {
    "table": DecisionTable,
    "long": LongChoices,
    "wide": WideChoices,
    "routes": Routes,
    "model": ModelTable,
}


def make_layout(spec: Entry) -> Layout:
    """Return the layout that a problem file describes."""
    named = [entry for key, entry in spec.mapping().items() if fold(key) == "layout"]
    for key, entry in () if named else spec.mapping().items():
        if needed := {"situation": "long", "alternatives": "wide", "edges": "routes", "model": "model"}.get(fold(key)):
            raise entry.error(f"the key {key!r} needs 'layout: {needed}'")
    return _LAYOUTS[named[0].choice(_LAYOUTS) if named else "table"](spec)


def layout_of(model: Any, path: str) -> Layout:
    """Return the layout of a saved model, which needs no other file."""
    saved = getattr(model, "layout_", None)
    if saved is None and model.problem.region.by_name:
        names = [*getattr(model, "feature_names_in_", ()), *model.decision_names_]
        spec = {"layout": "model", "model": path, "learn": "*"}
        saved = {"problem_file": spec, "categories": {}, "columns": dict(zip(names, names, strict=True))}
    if saved is None and (not hasattr(model, "feature_names_in_") or isinstance(model.problem.cost, Features)):
        raise InputError(f"{path}: the model has no column names. Fit it with 'fyinv fit', or in Python on data frames")
    with damage_reported(path):
        saved = saved or _plain_layout(model)
        layout = make_layout(from_plain(saved["problem_file"], path))
        layout.restore(saved)
        layout.adopt(model)
    return layout


def _plain_layout(model: Any) -> dict[str, Any]:
    """Describe a model that was fitted on data frames. Its own region applies, so the one here is unused."""
    (size,) = model.decision_shape_
    spec = {
        "region": "simplex",
        "cost": "matrix",
        "context": list(model.feature_names_in_),
        "decision": list(getattr(model, "decision_names_", [f"x{index + 1}" for index in range(size)])),
    }
    return {"problem_file": spec, "categories": {}}
