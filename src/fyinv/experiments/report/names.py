"""What the report calls methods, metrics and noise models, and how it writes numbers."""

import math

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
#: Each short name, spelt out.
MEANINGS = {
    "fy": "the Fenchel-Young loss, minimised to convergence; λ is the strength of its regulariser",
    "fy_sgd": "the Fenchel-Young loss, by the paper's stochastic gradient descent",
    "fy_cv": "the Fenchel-Young loss, with λ chosen by cross-validation",
    "fy_refined": "the Fenchel-Young fit, then a second stage that corrects for noise in the objective",
    "auto": "fyinv's default estimator, which finds out where the noise is and has nothing to tune",
    "boosted": "the default estimator, with gradient-boosted trees for costs that are not linear",
    "spa": "the semiparametric approach: it smooths the decisions, then minimises their duality gap",
    "kka": "the Karush-Kuhn-Tucker approach: it minimises the residuals of the optimality conditions",
    "via": "the variational inequality approach: it minimises the gap of that inequality",
    "mom": "maximum optimality margin, for decisions at the vertices of a polyhedron",
    "suboptimality": "minimises how far the observed decisions fall short of the optimal value",
    "distance": "the θ on a grid whose decisions are nearest to the observed ones",
    "constant": "one decision for every context: a yardstick that learns nothing from it",
    "parameter_error": "the sum of the absolute errors of θ's entries",
    "decision_error": "the mean squared distance from the predicted decisions to the optimal ones, or on recorded "
    "data to the observed ones",
    "regret": "how much worse the predicted decisions are than the best ones, by the true objective",
    "relative_regret_pct": "the regret as a share of the mean absolute optimal value",
    "exact_pct": "the share of test rows whose decision is predicted exactly; higher is better",
    "fit_seconds": "the median time of a fit, model building included",
}
NOISES = {"decision": "decision noise", "objective": "objective noise", "none": "no noise"}

#: The MLflow tag of a run that holds a report. Its value is the digest of the page.
REPORT_TAG = "fyinv.report"

FY_FAMILY = ("fy", "fy_sgd", "fy_cv", "fy_refined", "auto", "boosted")
ERRORS = ("parameter_error", "decision_error", "regret")


def rank(name: str, known: dict[str, str]) -> tuple[int, str]:
    """Return a key that sorts the known names in their order, and any others after them."""
    return (list(known).index(name) if name in known else len(known), name)


def heading(metric: str) -> str:
    """Name a metric. A user's own goes by its key."""
    return METRICS.get(metric, metric)


def number(value: float) -> str:
    """Write ``value`` with the paper's two decimals, or with two significant digits where those would hide it."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 1e5 or 0 < size < 0.0000995:
        return f"{value:.1e}"
    return f"{value:#.2g}" if 0 < size < 0.0995 else f"{value:,.{0 if size >= 100 else 2}f}"


def listed(parts: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: "1 fit", "2,000 fits"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
