"""Matching users' labels: the columns of data frames, and bounds by name."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, as_floats, with_gaps
from fyinv.errors import FitWarning, InputError
from fyinv.regions.base import is_per_row


def keywords_in_order(row: dict[str, Any], names: list[str] | None) -> dict[str, Any]:
    """Return the per-row keywords, with data frames that have Y's columns put in Y's order."""
    return {keyword: in_order(value, names) for keyword, value in row.items()}


def in_order(table: Any, names: list[str] | None) -> Any:
    """Return a data frame that has just these columns with them in this order, and anything else as it is."""
    own = column_names(table)
    if not (names and own and own != names and sorted(own) == sorted(names)):
        return table
    labels = dict(zip(own, table.columns, strict=True))
    return table[[labels[name] for name in names]]


def as_fitted(argument: str, table: Any, fitted: list[str]) -> Any:
    """Return a data frame with its columns in the order of the fit."""
    names = column_names(table)
    if names is None or not fitted or sorted(names) == sorted(fitted):
        return in_order(table, fitted)
    cause = f"{argument} has the columns {names}, but the model was fitted on {fitted}"
    if all(isinstance(label, str) for label in table.columns) and not all(name[:1].isdigit() for name in fitted):
        raise InputError(cause)
    # Numbers may be no more than the places of the columns in a file without a header.
    warnings.warn(f"{cause}, so they are matched by position", FitWarning, stacklevel=5)
    return table


def column_names(table: Any) -> list[str] | None:
    """Return a data frame's labels as text, unless they are the default ones: 0, 1, 2 and so on."""
    labels = list(getattr(table, "columns", []))
    return None if _are_positions(labels) else [str(label) for label in labels]


def _are_positions(labels: list[Any]) -> bool:
    return all(isinstance(label, int | np.integer) and label == place for place, label in enumerate(labels))


def parse_bounds(bounds: Any, batch: Batch) -> tuple[FloatArray, FloatArray] | None:
    """Return flat lower and upper bounds on θ, or None if there are none."""
    if bounds is None:
        return None
    if isinstance(bounds, Mapping):
        pairs = {name: pair if isinstance(pair, tuple | list) else (pair, pair) for name, pair in bounds.items()}
        if any(len(pair) != 2 for pair in pairs.values()):
            raise InputError(f"bounds by name must each be one value or a pair (low, high), got {bounds!r}")
        bounds = [{name: pair[end] for name, pair in pairs.items()} for end in (0, 1)]
    if isinstance(bounds, set) or not is_per_row(bounds) or len(bounds) != 2:
        raise InputError(f"bounds must be a pair (low, high), got {bounds!r}")
    sides = []
    for side, absent in zip(bounds, (-np.inf, np.inf), strict=True):
        side = _by_label(side, absent, batch)
        if isinstance(side, tuple | list):
            side = [absent if entry is None else entry for entry in side]
        values = as_floats("bounds", absent if side is None else side, allow_infinite=True)
        shape = values.shape if values.shape == (batch.cost.size,) else batch.cost.theta_shape
        try:
            sides.append(np.broadcast_to(values, shape).flatten())
        except ValueError:
            raise InputError(f"bounds have shape {values.shape}, but theta has {batch.cost.theta_shape}") from None
    low, high = sides
    empty = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if len(empty):
        raise InputError(f"bounds leave no room for entry {empty[0]} of theta: low is above high")
    return (low, high) if np.isfinite(sides).any() else None


def parse_start(start: Any, batch: Batch) -> FloatArray | None:
    """Return a flat first guess at θ, if there is one. What ``start`` does not name keeps the problem's own guess."""
    guess = np.full(batch.cost.size, np.nan) if batch.cost.guess is None else batch.cost.guess
    if start is None:
        return guess if isinstance(batch, Batch) and not np.isnan(guess).any() else None
    values = with_gaps("start", _by_label(start, np.nan, batch, "start"))
    if values.shape not in ((), (batch.cost.size,), batch.cost.theta_shape):
        raise InputError(f"start has shape {values.shape}, but theta has {batch.cost.theta_shape}")
    return np.where(np.isnan(values.ravel()), np.nan_to_num(guess), values.ravel())


def _by_label(side: Any, absent: float, batch: Batch, what: str = "bounds") -> Any:
    """Return a Series, a data frame or a dict of bounds as an array. What it does not name has no bound."""
    if not isinstance(side, Mapping) and not (hasattr(side, "index") and hasattr(side, "items")):
        return side
    shape, (context, decision) = batch.cost.theta_shape, batch.labels
    decision = decision or batch.region.entry_names()
    if hasattr(side, "columns"):
        given: dict[Any, Any] = {
            f"{entry}: {column}": value for column, values in side.items() for entry, value in values.items()
        }
        if not (context or decision) or column_names(side) is None:
            return side
    else:
        given = dict(side.items())
    if len(given) < np.size(side):
        raise InputError(f"one label is given twice in {what}")
    namings = [batch.cost.names(shape, context, decision), batch.cost.names(shape, None, decision)]
    if set(given) == set(range(len(given))) and not set(map(str, given)) <= set(namings[0]):
        return [given[position] for position in range(len(given))]
    given = {str(label): value for label, value in given.items()}
    for label in [label for label in given if label not in namings[0]]:
        # The name of a vector or a matrix stands for all its entries.
        entries = [name for name in namings[0] if name.startswith(f"{label}[")]
        if entries and np.size(given[label]) in (1, len(entries)):
            given = dict(zip(entries, np.resize(given.pop(label), len(entries)), strict=True)) | given
    for names in namings + [context or []] * (len(context or []) == shape[-1]):
        if set(given) <= set(names):
            values: list[Any] = [given.get(name) for name in names]
            values = [absent if value is None or value != value else value for value in values]
            return np.reshape(values, shape if len(names) == batch.cost.size else (-1,))
    if not (context or decision or isinstance(side, Mapping)) and len(given) == shape[-1]:
        message = f"U and Y have no labels, so those of {what} go by position"
        warnings.warn(message, FitWarning, stacklevel=2)
        return side
    verb = "name" if what == "bounds" else "names"
    unknown = next((label for label in given if label not in namings[0]), None)
    raise InputError(f"{what} {verb} {unknown!r}, but the parameters are {', '.join(namings[0][:10])}")
