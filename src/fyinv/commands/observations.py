"""What a problem file and its table give to a fit: the estimator, the problem and the rows."""

import inspect
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from fyinv.commands._inputs import pass_on_warnings, read_rows, reading_options
from fyinv.estimators.inverse import NOISES, InverseOptimizer
from fyinv.files.layouts import make_layout
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.models import ESTIMATORS, find_class
from fyinv.files.spec import Entry, read_spec
from fyinv.problem import ForwardProblem
from fyinv.tables.names import fold

_SHORT_NAMES = {
    "auto": "inverse_optimizer",
    "fy": "fenchel_young",
    "fy_refined": "refined_fenchel_young",
    "boosted": "boosted_fenchel_young",
}
_NAMES = [*_SHORT_NAMES.values(), *(name.lower() for name in ESTIMATORS if ESTIMATORS[name] != "fyinv"), *_SHORT_NAMES]
# Pyomo would start any other name as a program.
_SOLVERS = ("auto", "sgd", "highs", "clarabel", "gurobi", "cplex", "xpress", "mosek", "scip", "glpk", "cbc", "ipopt")
_NOT_IN_FILES = ("problem", "verbose", "warm_start", "solver_options")


class Observations(NamedTuple):
    """``bounds`` are the problem file's on θ, and ``paths`` are all the files that were read."""

    problem: ForwardProblem
    rows: Rows
    bounds: Any
    paths: list[Path]


def observations(options: Namespace) -> Observations:
    """Read the files that ``options`` name, which are those of ``fyinv fit``."""
    layout = make_layout(read_spec(options.problem, options.encoding))
    _, settings = chosen_estimator(layout, None)
    tables = layout.open_files(Path(options.problem).parent, reading_options(options))
    for table in tables:
        pass_on_warnings(table)
    _, rows, _ = read_rows(options, layout, observed=True, training=True)
    paths = [
        Path(path) for path in (options.problem, options.data, *(table.path for table in tables), *layout.other_paths())
    ]
    return Observations(layout.problem(), rows, with_named_bounds(settings, layout).get("bounds"), paths)


def chosen_estimator(layout: Layout, override: str | None) -> tuple[Any, dict[str, Any]]:
    """Return the estimator's class and its settings, and tell the layout if that is a logit by the entropy."""
    kind, settings = _named_estimator(layout, override)
    is_entropy = settings.get("regularizer") == "entropy"
    if is_entropy and settings.get("lam") != 0:
        layout.expect_logit()
    is_default_logit = issubclass(kind, InverseOptimizer) and settings.get("noise", "auto") in ("auto", "logit")
    if "offset" in layout.keys and not (is_default_logit or (is_entropy and settings.get("lam") == 1)):
        raise layout.keys["offset"].error(
            "offset is a term of a logit, so it needs the default fit or 'estimator: {regularizer: entropy, lam: 1}'"
        )
    return kind, settings


def with_named_bounds(settings: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """Return the settings with bounds by name as numbers. The names are known once the layout has read its table."""
    bounds = settings.get("bounds")
    return settings | {"bounds": layout.bounds(bounds)} if isinstance(bounds, Entry) else settings


def _setting(key: str, entry: Entry) -> Any:
    sides = entry.value if isinstance(entry.value, list) else [entry]
    return entry if key == "bounds" and any(isinstance(side.value, dict) for side in sides) else entry.setting()


def _named_estimator(layout: Layout, override: str | None) -> tuple[Any, dict[str, Any]]:
    """The settings in the file belong to the file's estimator."""
    entry = layout.keys.get("estimator", Entry("auto", ""))
    if isinstance(entry.value, dict) and not any(key.lower() == "kind" for key in entry.value):
        own = {fold(key) for key in inspect.signature(InverseOptimizer).parameters}
        kind = "auto" if all(fold(key) in own for key in entry.value) else "fy"
        entry = Entry(entry.value | {"kind": Entry(kind, "")}, entry.where, entry.key)
    name, arguments = entry.kind(_NAMES)
    kind = find_class(_SHORT_NAMES.get(name, name), ESTIMATORS)
    fields = arguments.fields((), [key for key in inspect.signature(kind).parameters if key not in _NOT_IN_FILES])
    if "noise" in layout.keys:
        if not issubclass(kind, InverseOptimizer):
            raise layout.keys["noise"].error(
                "noise is a setting of the default fit, but the file names another estimator"
            )
        fields["noise"] = layout.keys["noise"]
    choices = {"solver": _SOLVERS} | ({"noise": NOISES} if issubclass(kind, InverseOptimizer) else {})
    settings = {key: at.choice(choices[key]) if key in choices else _setting(key, at) for key, at in fields.items()}
    if override is None:
        return kind, settings
    name = Entry(override, "--estimator", "it").choice(_NAMES)
    other = find_class(_SHORT_NAMES.get(name, name), ESTIMATORS)
    # Bounds say what θ may be, which is part of the problem.
    shared = {"bounds"} & set(settings) & set(inspect.signature(other).parameters)
    return other, settings if other is kind else {key: settings[key] for key in shared}
