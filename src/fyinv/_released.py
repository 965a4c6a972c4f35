"""What earlier releases stored or imported, under today's names. Nothing else knows about an earlier release.

Pickles of the first release name modules that have moved, and hold the compiled insides of regions. Those load as
``Remains``, from which ``region_state`` recovers what built the region.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each former module, and where its names are now. A tuple adds the classes that only load as ``Remains``.
_MOVED: dict[str, tuple[str, ...]] = {
    "_scaling": ("costs.scaling", "Scaling"),
    "datasets.movement": ("datasets.uber.movement",),
    "estimators._identification": ("estimators._inference.identification", "Directions"),
    "estimators._summary": ("estimators._inference.summary",),
    "estimators._uncertainty": ("estimators._inference.uncertainty", "Uncertainty"),
    "estimators.saving": ("files.models",),
    "files._integer_linear": ("regions.integer.linear",),
    "files._linear": ("regions.convex.linear",),
    "files.commands": ("commands.arguments",),
    "files.tables": ("tables.table",),
    "regions._conic_model": ("regions.convex", "ConicModel"),
    "regions._conic_polish": ("regions.convex", "Face"),
    "regions._conic_program": ("regions.convex._program", "Projection"),
    "regions._graph": ("regions.paths", "Graph", "Arcs"),
    "regions._mixed_model": ("regions.integer", "LinearModel"),
    "regions._oracle_highs": ("regions._linear.program",),
    "regions._pool": ("regions.oracle.pool", "Pool"),
    "regions._routes": ("regions.paths", "Network"),
    "regions.mixed_integer": ("regions.integer",),
}


class Remains:
    """The attributes of an object whose class is gone or has changed."""

    def __new__(cls, *fields: Any) -> "Remains":
        return super().__new__(cls)


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "fyinv" and name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        home, *gone = _MOVED[module.__name__.removeprefix("fyinv.")]
        names = vars(import_module(f"fyinv.{home}"))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})
        vars(module).update(dict.fromkeys(gone, Remains))


def serve_former_modules() -> None:
    """Let the former modules be imported."""
    sys.meta_path.append(_FormerModules())


def region_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled region's state in today's form.

    The first release kept no per-row keywords, only the ``rows`` made of them, so those stay as they were stored.
    """
    old = {name: vars(value) for name, value in state.items() if isinstance(value, Remains)}
    if not old:
        return state
    new = {name: value for name, value in state.items() if name not in (*old, "_last")}
    model = old.get("_model", {})
    if "_source" in model:
        new["_source"] = model["_source"][:2]
    elif model:
        new["_reading"] = {name.lstrip("_"): value for name, value in model.items() if name != "_matrix"}
    if "_network" in old and "rows" in state:
        labels, n = old["_network"]["labels"], state["n"]
        ends = {name: [labels[k] for k in nodes.repeat(n // len(nodes))] for name, nodes in state["rows"].items()}
        new["_binding"] = n, ends if state["_graph"] is state["_whole"] else {}
        new["row_numbers"] = range(n)
    return new


def default_fit_state(state: dict[str, Any], open_sides: Callable[[Any, Any], Any]) -> dict[str, Any]:
    """Return a stored default fit's attributes in today's form. Release 0.2 had no ``noise`` and no noise model."""
    new = {"noise": "auto", "start": None, "max_calls": None} | state
    if "cost_noise_" not in state or "noise_model_" in state:
        return new
    import numpy as np

    deviations = np.ravel(state["cost_noise_"])
    noise: dict[str, Any] = {"kind": "NoNoise" if state["noise_source_"] == "none" else "UnknownNoise"}
    if state["logit_"]:
        noise = {"kind": "LogitNoise", "scale": float(deviations[0])}
    elif state["relative_noise_"]:
        noise = {"kind": "LogNormalNoise", "deviation": state["relative_noise_"]}
    elif deviations.any():
        costs = {"kind": "CostNoise", "deviations": deviations}
        # It kept no errors of the decisions, so such a model has a mean, but cannot simulate.
        noise = costs if state["noise_source_"] == "costs" else {"kind": "UnknownNoise", "costs": costs}
    new |= {"noise_model_": noise, "method_": "Release 0.2 of fyinv made this fit.", "log_likelihood_": np.nan}
    if (old := state.get("_evidence")) is not None:
        found = old["arrays"] and _evidence(open_sides, *old["arrays"])
        new["_evidence"] = {"rows": old["rows"], "groups": None, "bounds": old["bounds"], "found": found}
    return new


def _evidence(open_sides: Any, errors: Any, draws: Any, unidentified: Any, free: Any, rivals: Any, *rest: Any) -> Any:
    """Release 0.2 stored its evidence by position, with the rivals in place of the open sides."""
    import numpy as np

    sides = np.zeros((2, len(errors)), bool)
    if rivals is not None:
        sides[:, free] = open_sides(rivals, unidentified[free])
    named = dict(zip(("ranges", "notes", "covariance", "classical", "cautions"), rest, strict=True))
    return named | {"std_error": errors, "draws": draws, "unidentified": unidentified, "open_sides": sides}
