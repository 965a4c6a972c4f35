"""The table of a fitted model, with notes on what its intervals mean."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from fyinv._support.arrays import FloatArray, as_count, as_number
from fyinv.errors import InputError
from fyinv.estimators._inference.fitted import ConvexFit
from fyinv.estimators._inference.identification import affected
from fyinv.estimators._inference.uncertainty import Uncertainty, measure


@dataclass(frozen=True)
class Summary:
    """``table`` has estimate, std_error, z, p_value, lower and upper for each entry of θ, NaN where undetermined."""

    title: str
    method: str
    table: pd.DataFrame
    notes: list[str]

    def __str__(self) -> str:
        body = self.table.to_string(float_format="{:.4g}".format, na_rep="-", max_rows=80)
        rule = "=" * max(len(self.title), *map(len, body.splitlines()))
        notes = [textwrap.fill(note, 100, initial_indent="* ", subsequent_indent="  ") for note in self.notes]
        return "\n".join([self.title, rule, body, rule, *notes])

    __repr__ = __str__


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability."""
    if not 0 < as_number("alpha", alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, got {alpha!r}")


def tabulate(theta: FloatArray, errors: FloatArray, ends: FloatArray, labels: list[str]) -> pd.DataFrame:
    """Return a summary's table, given the lower and the upper ``ends``."""
    z = theta / np.where(errors > 0, errors, np.nan)
    columns = {"estimate": theta, "std_error": errors, "z": z, "p_value": 2 * ndtr(-np.abs(z))}
    return pd.DataFrame(columns | {"lower": ends[0], "upper": ends[1]}, index=labels)


def listed(labels: list[str], mask: np.ndarray) -> str:
    """Return the first few of the labels that ``mask`` selects, and how many more there are."""
    chosen = [label for label, selected in zip(labels, mask, strict=True) if selected]
    return ", ".join(chosen[:6]) + f" and {len(chosen) - 6:,} more" * (len(chosen) > 6)


def summarize(model: ConvexFit, alpha: float, names: Sequence[str] | None, method: str, n_boot: int | None) -> Summary:
    """Return the summary. The standard errors are kept on the model, since a bootstrap is slow."""
    check_alpha(alpha)
    if method not in ("auto", "sandwich", "bootstrap", "hessian"):
        raise InputError(f"method must be 'auto', 'sandwich', 'bootstrap' or 'hessian', got {method!r}")
    labels = model._parameter_names(names)
    key = method, None if n_boot is None else as_count("n_boot", n_boot, least=2)
    if key not in model._uncertainties:
        model._uncertainties[key] = measure(model, *key)
    found: Uncertainty = model._uncertainties[key]

    theta, errors = model.theta_.ravel(), found.std_error
    ends = theta + np.outer([1, -1], ndtri(alpha / 2) * errors)
    bounds = model._fitter(model._training[0]).bounds
    table = tabulate(theta, errors, ends if bounds is None else ends.clip(*bounds), labels)
    title = (
        f"{type(model).__name__}: {model._training[0].n:,} rows, {model.regularizer}, lam={model.lam_:.3g}, "
        f"ridge={model.ridge_:.3g}; {100 * (1 - alpha):g}% {found.method} intervals"
    )
    return Summary(title, found.method, table, _notes(model, found, labels))


def _notes(model: ConvexFit, found: Uncertainty, labels: list[str]) -> list[str]:
    batch, groups = model._training
    notes = [
        "The intervals are for the value that this regularised fit tends to with many rows. The regulariser, and "
        "noise in the costs, can bias that value for the true theta."
    ]
    if model.status_ != "ok":
        notes.append(f"Take care: {model.message_}.")
    if batch.cost.offset is None and batch.quadratic == 0:
        notes.append(
            "Scale: any positive multiple of theta gives the same decisions, and only lam sets its scale. Read "
            "signs and ratios; the intervals are on that scale."
        )
    kinds = (
        (found.directions.collinear, "change no cost, because features are collinear or zero"),
        (found.directions.invariant, f"change no decision, being {batch.region.invariance}"),
        (found.directions.flat, "change no decision in this sample, so that only the ridge holds them"),
    )
    for directions, cause in kinds:
        if directions.size:
            moved = listed(labels, affected(batch, directions))
            notes.append(f"Not identified: free directions ({directions.shape[1]:,}) {cause}. No interval for {moved}.")
    if found.replicates is not None:
        reason = f", because {found.obstacle}" if found.obstacle else ""
        failed = f"; {found.failures} more had no minimum, so the errors are too small" * bool(found.failures)
        notes.append(f"Standard errors come from {len(found.replicates)} bootstrap refits{reason}{failed}.")
    if hasattr(model, "cv_results_") or getattr(model, "refined_", False):
        notes.append("Settings that were chosen from the data are treated as fixed.")
    if groups is not None and found.method != "hessian":
        notes.append("Rows of one group may be dependent; the errors allow for it.")
    return notes
