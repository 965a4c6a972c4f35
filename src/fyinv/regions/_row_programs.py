"""What regions written in a modelling language share: one numeric program for each row's parameter values."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray, as_floats
from fyinv.errors import FyinvError, InputError
from fyinv.regions.base import Region

#: Held while a model's parameters stand for one row. All models share it, since CVXPY compiles with global state.
BUILDING = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits its turn, or the child would inherit a lock that nobody will release.
    os.register_at_fork(before=BUILDING.acquire, after_in_parent=BUILDING.release, after_in_child=BUILDING.release)


def row_programs(
    region: Region,
    row: dict[str, Any],
    stored: dict[str, FloatArray],
    build: Callable[[dict[str, FloatArray]], Any],
    build_all: Callable[[dict[str, FloatArray]], list[Any] | None] = lambda tables: None,
) -> dict[str, Any]:
    """Return a region's ``rows``: what ``build`` makes of each row's parameters, built once for equal rows.

    ``stored`` holds the model's own values, with NaN where it has none. ``build_all`` may build every row at once.
    """
    tables = {name: _table(name, row.get(name), own, region.n) for name, own in stored.items()}
    programs = np.empty(max(map(len, tables.values()), default=1), object)
    if len(programs) > 1 and (together := build_all(tables)) is not None:
        programs[: len(together)] = together
        return {"program": programs[: len(together)]}
    built: dict[bytes, Any] = {}
    for number in range(len(programs)):
        values = {name: table[number % len(table)] for name, table in tables.items()}
        key = b"".join(value.tobytes() for value in values.values())
        if key not in built:
            with naming_row(region, number), BUILDING:
                built[key] = build(values)
        programs[number] = built[key]
    return {"program": programs[:1] if len(built) == 1 else programs}


@contextmanager
def naming_row(region: Region, row: int) -> Iterator[None]:
    """Add the row's number to an error from one row's program."""
    try:
        yield
    except FyinvError as error:
        raise region.row_error(type(error), row, str(error)) from error.__cause__


def _table(name: str, given: Any, own: FloatArray, n: int) -> FloatArray:
    if given is None:
        if np.isnan(own).any():
            raise InputError(
                f"the parameter {name!r} has no value: give it one before building the region, "
                f"or one per row as {name}=..."
            )
        return own[None]
    values = as_floats(name, given, allow_infinite=True).astype(np.float64, copy=False)
    if values.ndim == 0:
        return np.full((1, *own.shape), values)
    entry = values.shape[1:]
    transposed = len(entry) > 1 and own.ndim > 1 and entry != own.shape
    if len(values) != n or math.prod(entry) != own.size or transposed:
        raise InputError(f"{name} must have shape {(n, *own.shape)}, one entry per row, got {values.shape}")
    return values.reshape(n, *own.shape)
