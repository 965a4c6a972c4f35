"""Stata, SPSS and SAS files. A labelled value is its label as text, and its code as a number."""

import datetime
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from fyinv.errors import InputError
from fyinv.tables._formats.native import read_apart
from fyinv.tables.grid import Grid, Request, as_text, as_written, parser_errors

MAX_STATISTICAL_CELLS = 100_000_000
_KINDS = {
    "dta": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "Stata"),
    "sav": (rb"\$FL[23]", "SPSS"),
    "sas7bdat": (rb"\0{12}\xc2\xea\x81\x60", "SAS"),
    "xport": (rb"HEADER RECORD\*{7}LIB", "SAS transport"),
}


def statistical_kind(data: bytes) -> str:
    """Return the kind of statistical file that the data are, or ""."""
    return next((kind for kind, (start, _) in _KINDS.items() if re.match(start, data)), "")


def read_statistical(data: bytes, name: str, kind: str, request: Request) -> Grid:
    """Return the variables. Values that the file declares missing are empty."""
    program = _KINDS[kind][1]
    with parser_errors(name, f"a {program} file"):
        found = read_apart(kind, data, MAX_STATISTICAL_CELLS, request.encoding)
        if found is None:
            raise InputError(f"{name}: declares more than the limit of {MAX_STATISTICAL_CELLS:,} cells")
        variables, labels, types, seconds = found
        count = len(next(iter(variables.values()), ()))
        grid = Grid([name or "" for name in variables], [], np.arange(count) + 1, [program], unit="row")
        for index, (variable, values) in enumerate(variables.items()):
            own = labels.get(variable, {})
            if request.as_released:
                own = {code: label for code, label in own.items() if not isinstance(code, str)}
            elif variable in seconds:
                values = list(map(_duration, values, seconds[variable]))
            elif types[variable] == "float" and _are_numbers(values):
                values = as_written(pa.chunked_array([values], pa.float32())).to_pylist()
            grid.columns.append(_column(grid, index, values, own))
    return grid


def _duration(time: datetime.time | None, seconds: float) -> Any:
    return time if time is None or 0 <= seconds < 86400 else datetime.timedelta(seconds=seconds)


def _are_numbers(values: list[Any]) -> bool:
    return set(map(type, values)) <= {int, float, type(None)}


def _column(grid: Grid, index: int, values: list[Any], labels: dict[Any, str]) -> Any:
    present = set(values)
    labels = {code: label.strip() for code, label in labels.items() if code in present and label.strip()}
    uses = Counter(labels.values())
    labels = {code: f"{label} ({as_text(code)})" if uses[label] > 1 else label for code, label in labels.items()}
    if labels:
        grid.codes[index] = {label: as_text(code) for code, label in labels.items()}
    if _are_numbers(values):
        if not labels:
            return pa.chunked_array([np.array(values, dtype=float)])
        grid.stored[index] = np.array(values, dtype=float)
    elif str in map(type, present):
        grid.texts.add(index)
    return pa.chunked_array([[labels.get(value) or as_text(value) for value in values]], pa.string())
