"""Following the pipeline's manual pages, and running DVC with its stages in this process."""

import importlib
import re
import shlex
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from fyinv._support import dependencies
from fyinv.cli import main
from fyinv.experiments.pipeline import config

ROOT = Path(__file__).parents[1]
MANUAL = "".join(
    (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("reproducing.md", "own-experiments.md")
)
COMMANDS = [
    shlex.split(line.removesuffix("&"), comments=True)
    for block in re.findall(r"^```sh\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)
    for line in block.replace("\\\n", "").splitlines()
]
_SOURCES = dependencies._parsed, dependencies._text


def documented(start):
    """Return the arguments of the manual's first command that starts so."""
    return next(words[1:] for words in COMMANDS if " ".join(words).startswith(start))


def save_from_manual(*names):
    for name in names:
        text = re.search(rf"<!-- saved as {name} -->\n```\w+\n(.*?)```", MANUAL, re.DOTALL)[1]
        Path(name).write_text(text, encoding="utf-8")


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")
    forget_own_code()


@contextmanager
def editing(path):
    """Yield a YAML file's content, and write it back."""
    content = yaml.safe_load(Path(path).read_text(encoding="utf-8"))
    yield content
    Path(path).write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")


def forget_own_code():
    """Forget the modules of the working folder, as a new process would."""
    for path in Path().glob("*.py"):
        sys.modules.pop(path.stem, None)
    importlib.invalidate_caches()
    for cached in (dependencies.dependency_digest, dependencies._places, dependencies._is_local, dependencies._file):
        cached.cache_clear()
    config._load_once.cache_clear()


@contextmanager
def working_in(folder):
    """Work in a folder whose modules may be edited. fyinv's own stay parsed."""

    def for_fyinv_only(cached):
        return lambda module: (cached if module.startswith("fyinv") else cached.__wrapped__)(module)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(sys, "dont_write_bytecode", True)
        for cached in _SOURCES:
            patch.setattr(dependencies, cached.__name__, for_fyinv_only(cached))
        forget_own_code()
        try:
            yield folder
        finally:
            forget_own_code()


def dvc(*arguments, status=0):
    """Give a DVC command, and return the stages that it ran."""
    cli, runner = pytest.importorskip("dvc.cli"), importlib.import_module("dvc.stage.run")
    ran = []

    def run_here(executable, command, **settings):
        words = shlex.split(re.fullmatch(r"(?:fyinv stage|sh scripts/stage\.sh) (.*)", command)[1])
        ran.append(f"train@{words[1]}" if words[0] == "train" else words[0])
        if main(["stage", *words]):
            raise runner.StageCmdFailedError(command, 1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "_run", run_here)
        patch.setenv("DVC_SITE_CACHE_DIR", str(Path(".dvc/tmp/site").resolve()))
        assert bool(cli.main(list(arguments))) == bool(status)
    return ran
