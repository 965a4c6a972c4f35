"""The checks of a default fit, in the order in which one fault would explain the next."""

from typing import TYPE_CHECKING, Any

from fyinv.errors import FyinvError
from fyinv.estimators._checks import decisions, limits, residuals, sense
from fyinv.estimators._checks.replicates import Finding, Replicates

if TYPE_CHECKING:
    import pandas as pd

CHECKS = {
    "sense": sense.sense,
    "feasible": limits.feasible,
    "missing_limit": limits.missing_limit,
    "unreached_limit": limits.unreached_limit,
    "constant": decisions.constant,
    "strays": decisions.strays,
    "drift": residuals.drift,
    "features": residuals.features,
    "means": decisions.means,
    "noise": decisions.noise,
    "groups": residuals.groups,
    "neighbours": residuals.neighbours,
}
Findings = dict[str, Finding]


def run_checks(sample: Replicates) -> Findings:
    """Return what each check finds."""
    if not len(sample.entries):
        return untested("neither the decisions nor the predictions vary")
    return {name: check(sample) for name, check in CHECKS.items()}


def untested(cause: str | FyinvError) -> Findings:
    """Return the findings of checks that could not run."""
    return dict.fromkeys(CHECKS, Finding(f"Not tested: {cause}."))


def stored(findings: Findings) -> dict[str, list[Any]]:
    """Return the findings as plain values."""
    return {
        name: [each.message, float(each.p_value), bool(each.passed), each.status] for name, each in findings.items()
    }


def restored(values: dict[str, list[Any]]) -> Findings:
    """Undo ``stored``."""
    return {
        name: Finding(str(text), float(p), bool(passed), str(status))
        for name, (text, p, passed, status) in values.items()
    }


def as_frame(findings: Findings) -> "pd.DataFrame":
    """Return the table that users see."""
    import pandas as pd

    table = pd.DataFrame(list(findings.values()), pd.Index(list(findings), name="check"))
    return table[["passed", "p_value", "message"]].assign(gross=table["status"] != "")
