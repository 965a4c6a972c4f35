"""What ``fyinv fit`` adds for boosted trees: which features matter, and how the costs follow the foremost."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fyinv.files.layouts.base import Layout, Rows

_MOST_CURVES = 3


def has_trees(model: Any) -> bool:
    """Say whether the weights are only a part of the costs."""
    return getattr(model, "n_trees_", 0) > 0


def about_trees(model: Any, layout: Layout) -> dict[str, Any]:
    """Return the keys of the result that only a boosted fit has."""
    if not hasattr(model, "n_trees_"):
        return {}
    pairs = zip(model._feature_names(layout.names()), model.feature_importances_.tolist(), strict=True)
    return {"trees": model.n_trees_, "importances": [{"name": name, "share": share} for name, share in pairs]}


def tree_drawings(model: Any, layout: Layout, rows: Rows) -> dict[str, Callable[[], Any]]:
    """Return the report's figures by title."""
    from fyinv import plots

    names, shares = model._feature_names(layout.names()), model.feature_importances_
    drawings: dict[str, Callable[[], Any]] = {"The features": partial(plots.importances, model, names)}
    for feature in np.argsort(-shares, kind="stable")[: min(_MOST_CURVES, np.count_nonzero(shares))]:
        curve = partial(plots.cost_curve, model, rows.U, feature, names, entry_names=layout.entry_names())
        drawings[f"The effect of {names[feature]}"] = curve
    return drawings
