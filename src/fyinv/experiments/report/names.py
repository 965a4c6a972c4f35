"""What the report calls methods, metrics and noise models, and how it writes numbers."""

import math
import re

from fyinv._support.digests import digest

METHODS = {
    "fy": "FY",
    "fy_sgd": "FY (SGD)",
    "fy_cv": "FY (CV)",
    "fy_refined": "FY (refined)",
    "auto": "Auto",
    "boosted": "Boosted",
    "spa": "SPA",
    "kka": "KKA",
    "via": "VIA",
    "mom": "MOM",
    "suboptimality": "Suboptimality",
    "distance": "Distance",
    "constant": "Constant",
}
METRICS = {
    "parameter_error": "Parameter error",
    "decision_error": "Decision error",
    "regret": "Regret",
    "relative_regret_pct": "Relative regret (%)",
    "exact_pct": "Predicted exactly (%)",
    "guess_regret": "Regret of an uninformed guess",
    "guess_relative_regret_pct": "Relative regret of an uninformed guess (%)",
    "fit_seconds": "Seconds a fit",
    "solve_seconds": "Seconds in the solver",
}
NOISES = {"decision": "decision noise", "objective": "objective noise", "none": "no noise"}

#: The MLflow tag of a run that holds a report. Its value is the digest of the page.
REPORT_TAG = "fyinv.report"

FY_FAMILY = ("fy", "fy_sgd", "fy_cv", "fy_refined", "auto", "boosted")
ERRORS = ("parameter_error", "decision_error", "regret")


def rank(name: str, known: dict[str, str]) -> tuple[int, str]:
    """Return a key that sorts the known names in their order, and any others after them."""
    return (list(known).index(name) if name in known else len(known), name)


def number(value: float) -> str:
    """Write ``value`` with the paper's two decimals, or three where those would hide it."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 1e5:
        return f"{value:.1e}"
    return f"{value:,.{0 if size >= 100 else 2 if size >= 0.0995 else 3}f}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: "1 fit", "2,000 fits"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def slug(name: str) -> str:
    """Make a problem's name safe as part of a file name, and still its own."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    return name if safe == name else f"{safe[-60:]}_{digest(name)[:4]}"
