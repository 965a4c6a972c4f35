"""The package's surface: light imports, and the command's help and version."""

import subprocess
import sys
from pathlib import Path

import pytest

import fyinv
from fyinv.cli import main


def test_fitting_loads_none_of_the_pipelines_libraries():
    code = """
import sys
from fyinv import FenchelYoung, ForwardProblem, RefinedFenchelYoung, costs, load, regions
FenchelYoung(ForwardProblem(regions.Box(0, 1), costs.Additive())).fit([[1.0]], [[0.0]])
print(sorted({"hydra", "mlflow", "pyomo", "cvxpy", "matplotlib", "torch"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_without_pytorch_its_module_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "fyinv.torch", raising=False)
    with pytest.raises(ModuleNotFoundError, match="pip install torch"):
        import fyinv.torch  # noqa: F401


@pytest.mark.parametrize(("flag", "expected"), [("--version", f"fyinv {fyinv.__version__}"), ("--help", "predict")])
def test_help_and_version(flag, expected, capsys):
    with pytest.raises(SystemExit) as stop:
        main([flag])
    assert stop.value.code == 0
    assert expected in capsys.readouterr().out


def test_each_folder_is_a_short_list():
    for folder in Path(fyinv.__file__).parent.rglob("__init__.py"):
        files = [path.name for path in folder.parent.iterdir() if path.is_file() and path != folder]
        assert len(files) <= 12, folder.parent
