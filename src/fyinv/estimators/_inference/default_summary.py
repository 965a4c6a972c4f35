"""The table and the notes of a default fit."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._inference.summary import Summary, check_alpha, listed, tabulate

_NOISES = {
    "none": "No noise was found: the decisions are optimal as they stand.",
    "costs": "The noise is in the costs: each decision is optimal for costs that differ a little from the model's.",
    "decisions": "The noise is in the decisions: they scatter around the optimal ones.",
    "both": "There is noise both in the costs and in the decisions.",
    "unknown": "The fit did not find out where the noise is.",
}
_SCALES = {
    "logit": "Scale: theta is in units of the logit's noise, as usual.",
    "unit": "Scale: any positive multiple of theta gives the same decisions. Here a cost times half the range of its "
    "entry has a root mean square of 1. Read signs and ratios, or fix one entry with equal bounds.",
    "bounds": "Scale: any positive multiple of theta gives the same decisions, and the bounds chose this one.",
    "guess": "Scale: the known costs are the same in every row, so any positive multiple of the fitted costs gives the "
    "same decisions. They are given the size of the known ones.",
    "nearest": "One decision cannot fix theta, so it is the least change to the given costs that makes it optimal.",
}


def summarize_default(
    model: Any,
    alpha: float,
    labels: list[str],
    rows: int,
    grouped: bool,
    bounds: tuple[FloatArray, FloatArray],
    arrays: tuple[Any, ...] | None,
) -> Summary:
    """Return the summary of an ``InverseOptimizer`` from the evidence that its fit kept."""
    check_alpha(alpha)
    theta = model.theta_.ravel()
    notes = [
        "The choices are noisy, so this is the multinomial logit." if model.logit_ else _NOISES[model.noise_source_]
    ]
    if model.status_ != "ok":
        notes.append(f"Take care: {model.message_}.")
    if len(model.strays_):
        notes.append(f"{len(model.strays_):,} of {rows:,} rows were discounted as strays.")
    if model.scale_ in _SCALES:
        notes.append(_SCALES[model.scale_])
    errors, ends, method = np.full(len(theta), np.nan), np.full((2, len(theta)), np.nan), "no"
    if arrays is None:
        notes.append(
            "No intervals: this fit is shrunk, cut short or not determined, so none would hold the true theta."
        )
    else:
        evidence = Evidence(*arrays)
        method = "sandwich" if evidence.draws is None else "likelihood"
        sides = evidence.open_sides()
        loose = evidence.unidentified | sides.all(axis=0)
        one_sided = sides.any(axis=0) & ~loose
        # A logit's likelihood rises for ever along an open side, so even the other end has no meaning.
        none = loose | (one_sided & model.logit_) | np.isnan(evidence.std_error)
        errors = np.where(none | one_sided, np.nan, evidence.std_error)
        ends = np.where(none, np.nan, evidence.interval(theta, alpha, sides).clip(*bounds))
        if evidence.ranges is not None:
            ends = np.where(np.isnan(evidence.ranges), ends, evidence.ranges)
        notes += evidence.notes
        if loose.any():
            notes.append(f"Not identified: the decisions do not fix {listed(labels, loose)}, so there is no interval.")
        if one_sided.any() and model.logit_:
            notes.append(
                f"No finite estimate for {listed(labels, one_sided)}: the likelihood rises for ever, as when a "
                "category never chose an option. The value shown is only large, and has no interval."
            )
        elif one_sided.any():
            notes.append(f"The rows bound {listed(labels, one_sided)} on one side only, so the interval is open.")
        if grouped:
            allowed = "allow for it" if evidence.draws is None else "assume that their noise is not"
            notes.append(f"Rows of one group may be dependent; the intervals {allowed}.")
    title = (
        f"{type(model).__name__}: {rows:,} rows; "
        + (f"{100 * (1 - alpha):g}% " * (arrays is not None))
        + f"{method} intervals"
    )
    return Summary(title, method, tabulate(theta, errors, ends, labels), notes)
