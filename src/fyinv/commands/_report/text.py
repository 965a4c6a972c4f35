"""A fit's result as tables and notes, and as text for a terminal."""

import math
from typing import Any

import numpy as np

from fyinv.commands._applying import measure_lines, rival_name
from fyinv.commands._checking import as_line
from fyinv.files.layouts.base import Layout
from fyinv.tables.output import aligned, number_format, printable

#: A weight this far below the largest is 0, but for rounding.
_ROUNDING = 1e-10
_STATISTICS = {
    "log_likelihood": "Log-likelihood",
    "null_log_likelihood": "Null log-likelihood (equal shares)",
    "rho_squared": "Rho squared",
    "aic": "AIC",
    "bic": "BIC",
}


def estimate_tables(result: dict[str, Any], layout: Layout) -> dict[str, list[list[str]]]:
    """Return the weights and the ratios by title, each as rows with the header first."""
    part = "Linear part, beside the trees," if result.get("trees") else "Weights"
    titled = {f"{part} of the objective to {layout.sense}imise": result["weights"], "Ratios": result["ratios"]}
    return {title: _estimates(entries) for title, entries in titled.items() if entries}


def accuracy_tables(result: dict[str, Any], layout: Layout) -> dict[str, list[list[str]]]:
    """Return the held-out accuracy in the same form, if it was measured."""
    if not (held := result["held_out"]):
        return {}
    rivals = [who for who in ("model", "shortest", "constant") if who in held]
    rows = [["", *(rival_name(who, layout) for who in rivals)], *measure_lines([held[who] for who in rivals])]
    return {f"Accuracy on {held['observations']:,} held-out {layout.noun}": rows}


def _estimates(entries: list[dict[str, Any]]) -> list[list[str]]:
    """Return a table whose estimates, errors and intervals all have the same number of decimals."""
    # Each estimate shows three digits, unless it is lost in its error.
    sizes = [max(abs(each["estimate"]) / 10, np.nan_to_num(each["std_error"])) for each in entries]
    if any(each["std_error"] > 0 for each in entries):  # One without an error is fixed, or means nothing.
        sizes = [size for size, each in zip(sizes, entries, strict=True) if each["std_error"] > 0]
    largest = np.nan_to_num(sizes).max()
    form = number_format(size for size in sizes if size > _ROUNDING * largest and largest > _ROUNDING)
    columns = {"estimate": ("estimate", form)}
    if has_intervals(entries):
        columns |= {"std_error": ("std. error", form), "lower": ("95% from", form), "upper": ("to", form)}
        columns |= {"z": ("z", ".2f"), "p_value": ("p", ".4f")}
    rows = [[each["name"], *(_number(each[key], form) for key, (_, form) in columns.items())] for each in entries]
    for row in rows:
        row[-1] = "<0.0001" if "p_value" in columns and row[-1] == "0.0000" else row[-1]
    return [["", *(heading for heading, _ in columns.values())], *rows]


def has_intervals(entries: list[dict[str, Any]]) -> bool:
    """Say whether any of the weights or ratios has an interval."""
    return any(not math.isnan(each["lower"]) for each in entries)


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, f"z{form}")


def all_notes(result: dict[str, Any]) -> list[str]:
    """Return the notes, the likelihood's statistics, and what was left out."""
    notes = list(result["notes"])
    notes += [f"{label}: {result[key]:.3f}" for key, label in _STATISTICS.items() if result[key] is not None]
    if strays := result["stray_rows"]:
        notes.append(f"Strays: {'; '.join(strays[:5])}" + "; --json lists more." * (len(strays) > 5))
    if result["dropped_rows"]:
        notes.append(f"Rows dropped: {result['dropped_rows']:,}")
    if result["status"] != "ok" and not any(result["message"] in note for note in notes):
        notes.append(f"Status {result['status']}: {result['message']}")
    return [printable(note) for note in notes]


def as_text(result: dict[str, Any], layout: Layout) -> str:
    """Return the weights, the accuracy, the checks that failed and the notes, for a terminal."""
    tables = estimate_tables(result, layout) | accuracy_tables(result, layout)
    parts = [f"{title}\n{aligned(rows)}" for title, rows in tables.items()]
    failed = [each for each in result["checks"] if not each["passed"]]
    parts += ["\n".join(["Checks that failed", *map(as_line, failed)])] if failed else []
    result = result | {"notes": [note for note in result["notes"] if note not in [each["message"] for each in failed]]}
    return "\n\n".join(part for part in (*parts, "\n".join(all_notes(result))) if part)
