"""A job's results: its rows, the files that hold them, and the table that is printed."""

import json
import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fyinv._support.atomic import write_text
from fyinv._support.digests import digest
from fyinv.errors import InputError
from fyinv.metrics import mean_interval

OUTPUTS = Path("outputs")
JOB_FILE = "job.json"

#: The columns of results.csv and their types. A number that does not apply is NaN, a text is "".
COLUMNS: dict[str, type] = {
    **dict.fromkeys(["problem", "noise", "method"], str),
    **{"n": int, "lam": float, "replication": int, "status": str},
    **dict.fromkeys(["parameter_error", "decision_error", "regret", "relative_regret_pct"], float),
    **dict.fromkeys(["fit_seconds", "exact_pct", "guess_regret", "guess_relative_regret_pct", "years"], float),
    **dict.fromkeys(["features", "split", "grid"], str),
    **dict.fromkeys(["lam_selected", "noise_estimate", "iterations", "build_seconds", "solve_seconds"], float),
    **{"seed": int, "variant": str, "message": str, "cpu_seconds": float},
}
METRICS = ("parameter_error", "decision_error", "regret", "relative_regret_pct", "exact_pct", "fit_seconds")
#: The columns that differ from one run of the same fit to the next.
TIMES = ("fit_seconds", "cpu_seconds", "build_seconds", "solve_seconds")
#: What the store adds to a row, to say which run it is from.
RUN_COLUMNS = ("run_id", "title", "code", "settings", "data_settings", "config")
_HEADINGS = ("parameter error", "decision error", "regret", "relative regret %", "exact %")

Row = dict[str, Any]
Cell = tuple[int, float | None]


@dataclass
class Job:
    """The fits of one problem, noise and method, over sample sizes, values of λ and replications.

    ``data`` and ``code`` identify the recorded data and the source that gave the rows. Each of ``routes`` has
    the n and lam of a cell, the edges, and their observed and predicted shares of the test routes. Each of
    ``models`` has the n and lam of a cell, and the files of its MLflow model. ``swept`` holds the settings that were
    overridden, and ``tags`` the git commit and the versions; earlier releases wrote only ``commit``.
    """

    config: dict[str, Any]
    rows: list[Row]
    routes: list[dict[str, Any]] = field(default_factory=list)
    data: str = ""
    code: str = ""
    commit: str = ""
    created: float = field(default_factory=time.time)
    swept: dict[str, Any] = field(default_factory=dict)
    models: list[dict[str, Any]] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def own_metrics(self) -> list[str]:
        return list(self.config.get("metrics", ()))

    def frame(self) -> pd.DataFrame:
        """Return the table of results.csv: the usual columns, the user's metrics, and the swept keys."""
        swept = {key: json.dumps(x) if isinstance(x, list | dict) else x for key, x in self.swept.items()}
        return as_frame(self.rows, dict.fromkeys(self.own_metrics, float)).assign(**swept)

    def cells(self) -> dict[Cell, list[Row]]:
        """Group the rows by n and λ (None for a method that is not given one)."""
        cells = defaultdict(list)
        for row in self.rows:
            cells[int(row["n"]), None if pd.isna(row.get("lam")) else float(row["lam"])].append(row)
        return dict(cells)

    def to_json(self) -> str:
        return json.dumps(vars(self), default=lambda value: value.tolist())

    def save(self, folder: Path) -> None:
        """Write results.csv, and beside it all that is needed to log the job later."""
        write_text(folder / JOB_FILE, self.to_json())
        write_results(folder, self.frame())

    @classmethod
    def load(cls, path: Path) -> "Job":
        try:
            return cls(**json.loads(path.read_text(encoding="utf-8")))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is not a saved job: {error}") from error

    def summary(self) -> str:
        """Return a table of means with 95% intervals, and the reason for every status but ok."""
        frame, first = self.frame(), self.rows[0]
        shown = {m: heading for m, heading in zip(METRICS[:-1], _HEADINGS, strict=True) if frame[m].notna().any()}
        if "parameter_error" in shown:
            shown.pop("exact_pct", None)
        shown |= {name: name for name in self.own_metrics}
        table = [["n", "lam", "ok", *shown.values(), "median seconds"]]
        for (n, lam), rows in self.cells().items():
            ok = sum(row["status"] == "ok" for row in rows)
            means = [_interval([row.get(metric) for row in rows]) for metric in shown]
            # A mean would be swamped by the first fit, which loads or compiles code.
            means.append(f"{np.median([row['fit_seconds'] for row in rows]):.3g}")
            table.append([str(n), "-" if lam is None else f"{lam:.4g}", f"{ok}/{len(rows)}", *means])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"{self.config['problem']['title']}: {describe(first)} (mean ± 95% interval)"]
        lines += ["  ".join(map(str.rjust, line, widths)) for line in table]
        for status, count in Counter(row["status"] for row in self.rows if row["status"] != "ok").items():
            reason = next(row.get("message", "") for row in self.rows if row["status"] == status)
            lines.append(f"{count} {status}: {reason}")
        return "\n".join([*lines, *warnings_of(self.rows)])


def warnings_of(rows: list[Row]) -> list[str]:
    """Return a line for each metric or logged model that failed, with the first reason."""
    found: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        for warning in row.get("warnings", ()):
            found[warning.partition(":")[0]].append(warning)
    return [f"in {len(own):,} of {len(rows):,} fits {own[0]}" for own in found.values()]


def is_taken(name: str, others: Collection[str]) -> bool:
    """Say whether a metric of this name would overwrite a column, a part of a row or another metric's interval."""
    stem, _, end = name.rpartition("_")
    parts = ("theta", "shares", "files", "pickle", "warnings", "scored", "fits_not_ok")
    return name in (*COLUMNS, *RUN_COLUMNS, *parts) or (end in ("mean", "low", "high") and stem in (*METRICS, *others))


def write_results(folder: Path, frame: pd.DataFrame) -> None:
    write_text(folder / "results.csv", frame.to_csv(index=False, lineterminator="\n"))


def slug(name: str) -> str:
    """Make a name safe as part of a file's name or of a key in MLflow, and still its own."""
    safe = re.sub(r"[^A-Za-z0-9_.-]+|\.\.+|^\.|\.$", "_", name)
    return name if safe == name and len(name) <= 120 else f"{safe[-100:]}_{digest(name)[:4]}"


def as_frame(rows: list[Row], extra: Mapping[str, type] | None = None) -> pd.DataFrame:
    """Return rows as a table with the usual columns of results.csv, then the ``extra`` ones."""
    columns: dict[str, Any] = {}
    for name, kind in (COLUMNS | dict(extra or {})).items():
        values = [row.get(name) for row in rows]
        if kind is not float:
            values = [kind() if value is None or value != value else value for value in values]
        columns[name] = np.array(values, dtype=object if kind is str else kind)
    return pd.DataFrame(columns)


def describe(row: Row) -> str:
    """Name a row's method, data and settings for a person."""
    parts = [row["method"]]
    if row["noise"] != "observed":
        parts.append("no noise" if row["noise"] == "none" else f"{row['noise']} noise")
    if pd.notna(row.get("years")):
        years = "1 year" if row["years"] == 1 else f"{row['years']:g} years"
        parts.append(f"{years}, {row.get('features')} features, {row.get('split')} split")
    return ", ".join([*parts, *filter(None, [row.get("variant")])])


def _interval(values: list[float | None]) -> str:
    mean, _, high = mean_interval(np.array(values, dtype=float))
    if np.isnan(mean):
        return "-"
    centre = f"{mean:.4g}" if abs(mean) >= 100 else f"{mean:.3g}"
    return centre if np.isnan(high) else f"{centre} ± {high - mean:.2g}"
