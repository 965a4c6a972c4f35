"""Saved work is dropped when code that it can run changes, and only then."""

import pytest

from fyinv._support import dependencies

FILES = {
    "lab/__init__.py": "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n"
    "    from lab.lazy import LAZY\n    from lab.other import OTHER\nVERSION = 1\n",
    "lab/method.py": '"""Note 1."""\nimport neighbour\nfrom lab import LAZY\n'
    "def fit():\n    from .parts import deep  # remark 1\n    return 1.0\n",
    "lab/lazy.py": "LAZY = 1\n",
    "lab/other.py": "OTHER = 1\n",
    "lab/parts/__init__.py": "",
    "lab/parts/deep.py": "import lab.method\nDEEP = 1\n",
    "neighbour.py": "NEAR = 1\n",
}


def fresh_digest(module):
    for function in vars(dependencies).values():
        getattr(function, "cache_clear", lambda: None)()
    return dependencies.dependency_digest(module)


@pytest.mark.parametrize(
    ("name", "old", "matters"),
    [
        ("lab/method.py", "return 1", True),
        ("lab/lazy.py", "LAZY = 1", True),
        ("lab/parts/deep.py", "DEEP = 1", True),
        ("neighbour.py", "NEAR = 1", True),
        ("lab/method.py", "Note 1", False),
        ("lab/method.py", "remark 1", False),
        ("lab/other.py", "OTHER = 1", False),
        ("lab/__init__.py", "VERSION = 1", False),
    ],
)
def test_only_code_that_is_imported_counts(tmp_path, monkeypatch, name, old, matters):
    for path, text in FILES.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    before = fresh_digest("lab.method")
    (tmp_path / name).write_text(FILES[name].replace(old, old.replace("1", "2")))
    assert (fresh_digest("lab.method") != before) == matters


@pytest.mark.parametrize(
    ("edited", "matters"),
    [
        ("fyinv.baselines._pyomo.solvers", True),
        ("fyinv._core.batch", True),
        ("fyinv.baselines.mom", False),
        ("fyinv.estimators.inverse", False),
        ("fyinv.experiments.report.page", False),
        ("fyinv", False),
    ],
)
def test_a_baselines_fits_outlive_work_on_other_methods(monkeypatch, edited, matters):
    modules = ("fyinv.experiments.pipeline.fitting", "fyinv.datasets.uber", "fyinv.baselines.kka")
    digest, text = dependencies.dependency_digest.__wrapped__, dependencies._text
    before = digest(*modules)
    monkeypatch.setattr(dependencies, "_text", lambda module: "edited" if module == edited else text(module))
    assert (digest(*modules) != before) == matters
