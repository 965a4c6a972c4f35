"""The paper's design and its published figures."""

import csv
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from fyinv.experiments.report.names import ERRORS

CITATION = (
    "Zhehao Li, Yanchen Wu and Xiaojie Mao, “A Fenchel-Young Loss Approach to Data-Driven Inverse "
    "Optimization” (arXiv 2502.16120)"
)
EXAMPLES = tuple(f"example_{letter}" for letter in "abcde")
BASELINES = ("spa", "kka", "via", "mom")
ROUNDING = 0.005

# Settings that define the published data. A run that departs from one is never set beside a published cell.
DESIGN: dict[str, tuple[object, ...]] = {
    "problem.dimension": (None, 10),
    "problem.theta": (None,),
    "problem.features": ("paper",),
    "problem.split": ("random",),
    "problem.test_share": (0.4,),
    "noise.level": (1,),
    "noise.distribution": ("normal",),
}


class Key(NamedTuple):
    """The address of a published cell; ``size`` is n for an example and the years for Uber."""

    problem: str
    noise: str
    size: float
    method: str
    metric: str


def lam(problem: str, noise: str) -> float:
    """Return the λ behind a published table. Noiseless D's caption says 0.1, but its figures are 0.01's."""
    return 0.01 if noise == "none" and problem in ("example_c", "example_d") else 0.1


def replications(problem: str) -> int:
    """Return how many fits a published mean averages."""
    return 30 if problem == "uber" else 100


@cache
def values() -> dict[Key, float]:
    """Return every published cell, with times in seconds a fit and NaN for a published failure."""
    table = {}
    for row in _read("synthetic"):
        for metric in ERRORS:
            table[_example_key(row, metric)] = float(row[metric] or math.nan)
    for row in _read("timing"):
        table[_example_key(row, "fit_seconds")] = float(row["seconds_per_100_fits"] or math.nan) / 100
    for row in _read("uber"):
        row["fit_seconds"] = row["seconds"]
        for metric in ("decision_error", "relative_regret_pct", "fit_seconds"):
            table[Key("uber", "observed", float(row["years"]), row["method"], metric)] = float(row[metric])
    return table


def _example_key(row: dict[str, str], metric: str) -> Key:
    return Key(f"example_{row['example']}", row["noise"], float(row["n"]), row["method"], metric)


def _read(name: str) -> list[dict[str, str]]:
    text = (files(__package__) / "paper" / f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))
