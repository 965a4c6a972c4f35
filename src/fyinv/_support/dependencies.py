"""A digest of the code that some modules can run, so that saved work survives a change to any other."""

import ast
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

from fyinv._support.digests import digest

_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]


@cache
def dependency_digest(*modules: str) -> str:
    """Return a digest of these modules and all that they import, without comments, docstrings or layout.

    Imports are followed within the modules' own packages, and into code that is not installed, such as a script's
    neighbours. Other libraries are left out.
    """
    own = {module.partition(".")[0] for module in modules}
    return digest({module: _text(module) for module in _reached(modules, lambda top: top in own or _is_local(top))})


def local_files(*modules: str) -> dict[str, Path]:
    """Return the file of each of these modules and of all that they import, but for fyinv's and installed ones."""
    reached = _reached(modules, lambda top: top != "fyinv" and _is_local(top))
    return {module: path for module in reached if (path := _file(module))}


def _reached(modules: tuple[str, ...], followed: Callable[[str], bool]) -> list[str]:
    found: list[str] = []
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in found and followed(module.partition(".")[0]) and (tree := _parsed(module)):
            found.append(module)
            waiting += _imported(module, tree)
    return found


@cache
def _places(top: str) -> list[Path]:
    """Return a top-level package's folders, or a module's file without its suffix. Nothing is imported."""
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        return [Path(folder).resolve() for folder in spec.submodule_search_locations]
    return [Path(spec.origin).resolve().with_suffix("")] if spec and spec.origin and spec.has_location else []


@cache
def _is_local(top: str) -> bool:
    return any(
        "site-packages" not in place.parts and not any(map(place.is_relative_to, _INSTALLED)) for place in _places(top)
    )


@cache
def _file(module: str) -> Path | None:
    top, *parts = module.split(".")
    stems = (place.joinpath(*parts) for place in _places(top))
    return next((path for stem in stems for path in (stem / "__init__.py", Path(f"{stem}.py")) if path.is_file()), None)


@cache
def _parsed(module: str) -> ast.Module | None:
    path = _file(module)
    try:
        return ast.parse(path.read_bytes()) if path else None
    except SyntaxError:  # It cannot have run.
        return None


@cache
def _text(module: str) -> str:
    tree = _parsed(module)
    assert tree
    for node in _statements(tree, typing_only=True):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [line for line in body if not (type(line) is ast.Expr and type(line.value) is ast.Constant)]
    return digest(ast.dump(tree))


def _statements(node: ast.AST, typing_only: bool = False) -> Iterator[ast.AST]:
    """Yield a node and the statements within it; those under ``if TYPE_CHECKING`` only on request."""
    if typing_only or not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        yield node
        for field in ("body", "orelse", "handlers", "finalbody", "cases"):
            for child in getattr(node, field, ()):
                yield from _statements(child, typing_only)


def _imported(module: str, tree: ast.Module) -> Iterator[str]:
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                # Any of its names may be used, those that it loads lazily too.
                yield from (alias.name, *_homes(alias.name).values())
        elif isinstance(node, ast.ImportFrom):
            source = _absolute(module, node)
            yield from (_home(source, alias.name) for alias in node.names)


def _absolute(module: str, node: ast.ImportFrom) -> str:
    path = _file(module)
    package = module if path and path.name == "__init__.py" else module.rpartition(".")[0]
    return resolve_name("." * node.level + (node.module or ""), package) if package or not node.level else ""


def _home(module: str, name: str) -> str:
    """Return the module behind ``from module import name``, passing over a package that only hands it on."""
    if not module or _file(f"{module}.{name}"):
        return f"{module}.{name}"
    return _homes(module).get(name, module)


@cache
def _homes(package: str) -> dict[str, str]:
    """Return where each name comes from that a package loads lazily, as its ``if TYPE_CHECKING`` block says."""
    path = _file(package)
    if not path or path.name != "__init__.py" or not (tree := _parsed(package)):
        return {}
    lazy = set(_statements(tree, typing_only=True)) - set(_statements(tree))
    imports = (node for node in lazy if isinstance(node, ast.ImportFrom))
    return {alias.asname or alias.name: _absolute(package, node) for node in imports for alias in node.names}
