"""Stata, SPSS and SAS files. A labelled value is its label as text, and its code as a number."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from fyinv.errors import InputError
from fyinv.tables._formats.native import read_apart
from fyinv.tables.grid import Grid, as_text, parser_errors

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


def read_statistical(data: bytes, name: str, kind: str, encoding: str | None) -> Grid:
    """Return the variables. Values that the file declares missing are empty."""
    program = _KINDS[kind][1]
    with parser_errors(name, f"a {program} file"):
        found = read_apart(kind, data, MAX_STATISTICAL_CELLS, encoding)
        if found is None:
            raise InputError(f"{name}: declares more than the limit of {MAX_STATISTICAL_CELLS:,} cells")
        variables, labels = found
        count = len(next(iter(variables.values()), ()))
        grid = Grid([name or "" for name in variables], [], np.arange(count) + 1, [program], unit="row")
        for index, (variable, values) in enumerate(variables.items()):
            grid.columns.append(_column(grid, index, values, labels.get(variable, {})))
    return grid


def _column(grid: Grid, index: int, values: list[Any], labels: dict[Any, str]) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if not kinds <= {int, float}:
        if str in kinds:
            grid.texts.add(index)
        return pa.chunked_array([[as_text(value) for value in values]], pa.string())
    numbers, present = np.array(values, dtype=float), set(values)
    labels = {code: label.strip() for code, label in labels.items() if code in present and label.strip()}
    if not labels:
        return pa.chunked_array([numbers])
    uses = Counter(labels.values())
    labels = {code: label + f" ({as_text(code)})" * (uses[label] > 1) for code, label in labels.items()}
    grid.stored[index], grid.codes[index] = numbers, {label: as_text(code) for code, label in labels.items()}
    return pa.chunked_array([[labels.get(value) or as_text(value) for value in values]], pa.string())
