"""Reading the rows of a model: its other parameters by name, and decisions that may have gaps."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, Shape, as_floats, with_gaps
from fyinv.errors import InputError
from fyinv.parametric.parameters import Unknown, check_values


def read_decisions(Y: Any, shape: Shape) -> FloatArray:
    """Return the decisions flat, shape (n, d), with NaN where an entry is missing."""
    values = with_gaps("Y", Y)
    size = math.prod(shape)
    if values.ndim == 0 or not len(values) or values.shape[1:] not in (shape, (size,), () if size == 1 else shape):
        raise InputError(f"Y must have shape (n, {', '.join(map(str, shape))}), one row for each, got {values.shape}")
    values = values.reshape(len(values), size)
    if np.isnan(values).all():
        raise InputError("every entry of Y is missing")
    return values


def read_context(
    given: dict[str, Unknown], U: Any, row: dict[str, Any], n: int | None
) -> tuple[dict[str, FloatArray], int]:
    """Return each parameter with a leading axis of n, or of 1 if the rows share it, and n."""
    columns = _by_name(U, given)
    if twice := sorted(set(columns) & set(row)):
        raise InputError(f"{twice[0]} is given both in U and as a keyword")
    columns = {name: value for name, value in (columns | row).items() if value is not None}
    if unknown := [name for name in columns if name not in given]:
        raise InputError(f"the model has no parameter {unknown[0]!r} to give; it has: {', '.join(given) or 'none'}")
    arrays = {name: as_floats(name, value, allow_infinite=True) for name, value in columns.items()}
    # A value in the parameter's own shape serves every row.
    shared = {name for name, values in arrays.items() if not values.ndim or values.shape == given[name].shape != (1,)}
    if n is None:
        lengths = (len(values) for name, values in arrays.items() if name not in shared)
        n = next(lengths, len(U) if hasattr(U, "columns") else 1)
    if n == 0:
        raise InputError("U has no rows")
    context = {}
    for name, declared in given.items():
        values, shape = arrays.get(name), declared.shape
        if values is None:
            if np.isnan(declared.guess).any():
                raise InputError(f"the parameter {name!r} has no value: give it one, give it in U, or learn it")
            values = declared.guess[None]
        elif name in shared and not (values.ndim and hasattr(U, "columns") and name not in row):
            values = np.full((1, *shape), values)
        elif len(values) != n or values.size != n * math.prod(shape) or (values.ndim > 2 and values.shape[1:] != shape):
            raise InputError(f"{name} must have shape {(n, *shape)}, one entry per row, got {values.shape}")
        context[name] = np.array(values, float).reshape(len(values), *shape)
        check_values(declared, context[name])
    return context, n


def _by_name(U: Any, given: dict[str, Unknown]) -> dict[str, Any]:
    if U is None or isinstance(U, Mapping):
        return dict(U or {})
    if getattr(getattr(U, "dtype", None), "names", None):
        return {name: U[name] for name in U.dtype.names}
    if not hasattr(U, "columns"):
        raise InputError(f"U must be a mapping or a data frame that gives parameters by name: {', '.join(given)}")
    found, used = {}, set()
    for name, declared in given.items():
        entries = [f"{name}[{', '.join(map(str, index))}]" for index in np.ndindex(declared.shape)]
        if name in U:
            cells = U[name].to_numpy()
            found[name] = cells.tolist() if cells.dtype == object else cells
        elif all(entry in U for entry in entries):
            found[name] = U[entries].to_numpy()
            used |= set(entries)
    spare = [name for name in U.columns.get_level_values(0) if name not in found and name not in used]
    if spare and (absent := [name for name in given if name not in found]):
        # A misspelt column must not leave its parameter silently at the stored value.
        raise InputError(f"U has the column {spare[0]!r}, which is no parameter, and none for {absent[0]!r}")
    return found
