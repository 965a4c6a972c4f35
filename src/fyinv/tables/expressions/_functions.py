"""The operators and the functions that an expression may use."""

import ast
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

ARITHMETIC: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: lambda a, b: np.power(a, b) + 0 * (a + b)},
}
ORDERS: dict[type, Any] = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}


def _calendar(unit: str, within: str | None) -> Callable[[Any], Any]:
    def part(days: Any) -> Any:
        day = np.floor(np.nan_to_num(days).clip(-1e6, 3e6)).astype("int64").astype("datetime64[D]")
        count = day.astype(f"datetime64[{unit}]")
        number = (count - day.astype(f"datetime64[{within}]")).astype(int) + 1 if within else count.astype(int) + 1970
        return number + 0 * days

    return part


def _rounded(values: Any, digits: Any = 0.0) -> Any:
    """Round halves away from 0, as spreadsheets do."""
    return np.sign(values) * np.floor(np.round(np.abs(values) * 10.0**digits, 9) + 0.5) / 10.0**digits


#: Each function of numbers, and the least and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Any, int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in ("abs", "sqrt", "exp", "log", "log10", "log1p", "floor", "ceil")},
    "round": (_rounded, 1, 2),
    "min": (lambda *values: reduce(np.minimum, values), 2, 100),
    "max": (lambda *values: reduce(np.maximum, values), 2, 100),
    "year": (_calendar("Y", None), 1, 1),
    "month": (_calendar("M", "Y"), 1, 1),
    "day": (_calendar("D", "M"), 1, 1),
    "weekday": (lambda days: (np.floor(days) + 3) % 7 + 1, 1, 1),
    "hour": (lambda days: np.floor(np.round(days % 1 * 24, 6)), 1, 1),
    "where": (None, 3, 3),
    "missing": (None, 1, 1),
}
OF_DATES = ("year", "month", "day", "weekday", "hour")
