"""The table and the notes of a default fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from fyinv._support.arrays import FloatArray
from fyinv.errors import UnsupportedError
from fyinv.estimators._inference.evidence import Evidence
from fyinv.estimators._inference.summary import (
    Summary,
    check_request,
    few_groups_caution,
    known_covariance,
    listed,
    no_maximum_note,
    tabulate,
    weighting_notes,
)

_SCALES = {
    "logit": "Scale: theta is in units of the logit's noise, as usual.",
    "unit": "Scale: any positive multiple of theta gives the same decisions. Here a cost times half the range of its "
    "entry has a root mean square of 1. Read signs and ratios, or fix one entry with equal bounds.",
    "bounds": "Scale: any positive multiple of theta gives the same decisions, and the bounds chose this one.",
    "guess": "Scale: the known costs are the same in every row, so any positive multiple of the fitted costs gives the "
    "same decisions. They are given the size of the known ones.",
    "start": "Scale: any positive multiple of theta gives the same decisions. It is given the size of the first guess. "
    "Read signs and ratios, or fix one entry with equal bounds.",
    "nearest": "One decision cannot fix theta, so it is the least change to the given costs that makes it optimal.",
}


def summarize_default(
    model: Any,
    alpha: float,
    labels: list[str],
    method: str,
    rows: int,
    groups: int | None,
    bounds: tuple[FloatArray, FloatArray],
    found: dict[str, Any] | None,
    checks: dict[str, list[Any]] | None = None,
) -> Summary:
    """Return a default fit's summary, from the evidence that it ``found`` and the number of ``groups``."""
    check_request(alpha, method)
    theta, evidence = model.theta_.ravel(), None if found is None or groups == 1 else Evidence(**found)
    notes = [str(model.noise_model_.without_strays())]
    if model.status_ != "ok":
        notes.append(f"Take care: {model.message_}.")
    if len(model.strays_):
        notes.append(f"{len(model.strays_):,} of {rows:,} rows were discounted as strays.")
    if model.scale_ in _SCALES:
        notes.append(_SCALES[model.scale_])
    if method == "hessian":
        if evidence is None or evidence.classical is None or model._design.get("sampled"):
            raise UnsupportedError("the formula 'hessian' needs a logit of choices or counts, and no sampling weights")
        errors = np.sqrt(evidence.classical.diagonal().clip(0)) + 0 * evidence.std_error
        evidence, groups = replace(evidence, std_error=errors, covariance=evidence.classical, freedom=np.inf), None
    title, cautions = f"{type(model).__name__}: {rows:,} rows; ", few_groups_caution(groups)
    cautions += [message for message, _, passed, status in (checks or {}).values() if not (passed or status)]
    if evidence is None:
        notes += [] if groups == 1 else ["No intervals: this fit is too large, cut short or not determined."]
        table = tabulate(theta, np.full(len(theta), np.nan), np.full((2, len(theta)), np.nan), labels)
        return Summary(
            title + "no intervals", "no", table, notes + weighting_notes(model._design) + cautions, cautions=cautions
        )

    is_logit = model.logit_ and evidence.draws is None
    loose = evidence.unidentified | evidence.open_sides.all(axis=0)
    one_sided = evidence.open_sides.any(axis=0) & ~loose
    # A logit's likelihood rises for ever along an open side, so even the other end has no meaning.
    none = loose | (one_sided & is_logit) | np.isnan(evidence.std_error)
    errors = np.where(none | one_sided, np.nan, evidence.std_error)
    ends = np.where(none, np.nan, evidence.interval(theta, alpha).clip(*bounds))
    if evidence.ranges is not None:
        ends = np.where(np.isnan(evidence.ranges), ends, evidence.ranges)
    notes += evidence.notes
    cautions += evidence.cautions
    if loose.any():
        notes.append(f"Not identified: the decisions do not fix {listed(labels, loose)}, so there is no interval.")
    if one_sided.any() and is_logit:
        cautions.append(no_maximum_note(labels, one_sided))
    elif one_sided.any():
        notes.append(f"The rows bound {listed(labels, one_sided)} on one side only, so the interval is open.")
    if groups:
        notes.append("Rows of one group may be dependent; the intervals allow for it.")
    method = method if method == "hessian" else "sandwich" if evidence.draws is None else "likelihood"
    covariance = evidence.covariance if evidence.draws is None else np.atleast_2d(np.cov(evidence.draws.T))
    return Summary(
        title + f"{100 * (1 - alpha):g}% {method} intervals",
        method,
        tabulate(theta, errors, ends, labels, evidence.freedom),
        notes + weighting_notes(model._design) + cautions,
        known_covariance(covariance, errors, bounds[0] == bounds[1]),
        evidence.draws,
        cautions,
        evidence.freedom,
    )
