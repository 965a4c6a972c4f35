"""What earlier releases stored or imported, under today's names. Nothing else knows about an earlier release.

Pickles of the first release name modules that have moved, and hold the compiled insides of regions. Those load as
``Remains``, from which ``region_state`` recovers what built the region.
"""

import sys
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
