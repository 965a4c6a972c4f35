"""Every public name is in the reference, and its docstring gives its arguments and an example that runs."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

PAGES = sorted((Path(__file__).parents[1] / "docs" / "api").glob("*.md"))
MODULES = ("", ".baselines", ".costs", ".errors", ".metrics", ".plots", ".regions", ".torch")
DIRECTIVE = re.compile(r"^::: (\S+)\n((?: .*\n)*)", re.MULTILINE)


def installed(name):
    return not name.startswith("fyinv.torch") or find_spec("torch")


def public_names():
    """Return what the reference lists, and each class's own methods but for those that its ``filters`` hide."""
    found = {}
    for name, settings in DIRECTIVE.findall("".join(page.read_text(encoding="utf-8") for page in PAGES)):
        if not installed(name):
            continue
        found[name] = thing = pkgutil.resolve_name(name)
        options = (yaml.safe_load(settings) or {}).get("options", {})
        filters = options.get("filters", ["!^_"])
        for key in [*vars(thing), *options.get("inherited_members", [])] if inspect.isclass(thing) else ():
            member = getattr(thing, key)
            ours = inspect.isroutine(member) and not re.fullmatch(r"set_\w+_request", key)
            if ours and not any(re.search(pattern[1:], key) for pattern in filters):
                inherits_docstring = not member.__doc__ and any(hasattr(base, key) for base in thing.__bases__)
                if not inherits_docstring:
                    found[f"{name}.{key}"] = member
    return found


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def faults(thing):
    """Return what a docstring lacks."""
    docstring = inspect.cleandoc(thing.__doc__ or "")
    if not docstring:
        return ["no docstring"]
    # An entry is its names, perhaps with a type, and then an indented description.
    listed = section(docstring, "Attributes" if dataclasses.is_dataclass(thing) else "Parameters")
    entries = re.findall(r"^([*\w, ]+?)(?: :.*)?\n {4}\S", listed, re.MULTILINE)
    described = {name.strip(" *") for entry in entries for name in entry.split(",")}
    signature = inspect.signature(constructor(thing) if inspect.isclass(thing) else thing)
    arguments = set(signature.parameters) - {"self"}
    found = [f"{name} is not described" for name in sorted(arguments - described)]
    found += [f"{name} is no argument" for name in sorted(described - arguments)]
    if signature.return_annotation not in (None, "None", signature.empty) and not section(docstring, "Returns"):
        found.append("no Returns")
    return found + ["no example"] * (">>> " not in section(docstring, "Examples"))


def constructor(kind):
    """Return the function whose arguments a class must describe. The errors leave theirs to their base."""
    inherited_error = issubclass(kind, Exception) and "__init__" not in vars(kind)
    return kind.__init__ if inspect.isfunction(kind.__init__) and not inherited_error else lambda: None


PUBLIC = public_names()
PROPERTIES = {
    f"{name}.{key}": member
    for name, thing in PUBLIC.items()
    for key, member in vars(thing).items()
    if isinstance(member, property) and ">>> " in (member.__doc__ or "")
}
EXAMPLES = {"fyinv": import_module("fyinv")} | PUBLIC | PROPERTIES


@pytest.mark.parametrize("path", [f"fyinv{path}" for path in MODULES if installed(f"fyinv{path}")])
def test_the_reference_lists_every_public_name(path):
    module = import_module(path)
    own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == path]
    names = {f"{path}.{name}" for name in getattr(module, "__all__", own) if not name.startswith("_")}
    assert names
    assert names - set(PUBLIC) == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_full_docstring(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.filterwarnings("error::fyinv.errors.FitWarning")
def test_an_example_runs_as_it_stands(name, tmp_path, monkeypatch, request):
    if re.fullmatch(r"fyinv\.datasets\..*\.(load|people)", name):
        request.getfixturevalue("data_dir")
    monkeypatch.chdir(tmp_path)
    # No name is given to it, so that it also runs when it is pasted.
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__ or "", {"__name__": "example"}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)


def test_a_thin_docstring_is_caught():
    def scale(values, factor, **row) -> float:
        """Scale the values.

        Parameters
        ----------
        values, weights : array of shape (n,)
            What is scaled.
        factor : float
        """

    expected = ["factor is not described", "row is not described", "weights is no argument", "no Returns", "no example"]
    assert faults(scale) == expected
    assert faults(lambda: None) == ["no docstring"]
