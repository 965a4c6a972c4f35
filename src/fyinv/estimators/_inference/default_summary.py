"""The table and the notes of a default fit."""

from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.errors import UnsupportedError
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._inference.summary import (
    Summary,
    check_alpha,
    endless_note,
    known_covariance,
    listed,
    tabulate,
    weighting_notes,
)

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
    classical: bool,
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
    evidence, covariance = None if arrays is None else Evidence(*arrays), None
    cautions: list[str] = []
    if classical and (evidence is None or evidence.classical is None or model._design.get("sampled")):
        raise UnsupportedError("method='hessian' needs a logit of choices or counts, without sampling weights")
    if evidence is None:
        cause = "this fit is shrunk, cut short or not determined, so none would hold the true theta"
        exact = "without noise, a whole range of theta explains the rows alike"
        notes.append(f"No intervals: {exact if model.noise_source_ == 'none' else cause}.")
    else:
        method = "sandwich" if evidence.draws is None else "likelihood"
        if classical and evidence.classical is not None:
            errors = np.sqrt(evidence.classical.diagonal().clip(0)) + 0 * evidence.std_error
            method, evidence = "hessian", evidence._replace(std_error=errors, covariance=evidence.classical)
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
        cautions += evidence.cautions
        covariance = evidence.covariance if evidence.draws is None else np.atleast_2d(np.cov(evidence.draws.T))
        covariance = known_covariance(covariance, errors, bounds[0] == bounds[1])
        if loose.any():
            notes.append(f"Not identified: the decisions do not fix {listed(labels, loose)}, so there is no interval.")
        if one_sided.any() and model.logit_:
            cautions.append(endless_note(labels, one_sided))
        elif one_sided.any():
            notes.append(f"The rows bound {listed(labels, one_sided)} on one side only, so the interval is open.")
        if model._design.get("grouped", grouped) and not classical:
            allowed = "allow for it" if evidence.draws is None else "assume that their noise is not"
            notes.append(f"Rows of one group may be dependent; the intervals {allowed}.")
    title = (
        f"{type(model).__name__}: {rows:,} rows; "
        + (f"{100 * (1 - alpha):g}% " * (arrays is not None))
        + f"{method} intervals"
    )
    notes, draws = notes + weighting_notes(model._design) + cautions, evidence and evidence.draws
    return Summary(title, method, tabulate(theta, errors, ends, labels), notes, covariance, draws, cautions)
