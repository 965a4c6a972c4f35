"""``fyinv init``: a new folder with a small study that runs as it stands."""

import argparse
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fyinv._support.atomic import write_text
from fyinv.errors import InputError
from fyinv.experiments.provenance import git

_TEMPLATE = Path(__file__).with_name("template")
#: Within the template, git and DVC would obey these.
_HIDDEN = {
    ".gitignore": "/outputs/\n/dvc_plots/\n/.venv*/\n__pycache__/\n",
    ".dvcignore": "__pycache__\n/.venv*/\n/outputs/checkpoints/\n/outputs/mlartifacts/\n",
    ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
    ".dvc/config": "[core]\n    analytics = false\n    check_update = false\n",
}


def main(argv: Sequence[str]) -> None:
    """Write the study, and commit it to a new git repository."""
    parser = argparse.ArgumentParser(
        prog="fyinv init",
        description="Start a study: a git repository with a DVC pipeline, and a problem, noise model, method and "
        "metric to edit.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or an empty folder")
    folder = parser.parse_args(argv).folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is already there, and is left as it is: name a new or an empty folder")
    if not shutil.which("git"):
        raise InputError("a study is a git repository, but git is not installed")

    paths = [path for path in _TEMPLATE.rglob("*.*") if "__pycache__" not in path.relative_to(_TEMPLATE).parts]
    files = {path.relative_to(_TEMPLATE).as_posix(): path.read_text(encoding="utf-8") for path in paths}
    for name, text in (files | _HIDDEN).items():
        write_text(folder / name, text)
    try:
        _commit(folder)
    except subprocess.CalledProcessError as error:
        print(f"fyinv: warning: the files are not committed: {error.stderr.strip()}", file=sys.stderr)
    print(f"The study is in {folder}, where README.md says what to edit. Run it there with: dvc repro")
    if not shutil.which("dvc"):
        print("dvc is not on the path: install fyinv's extra 'pipeline', and activate its environment")


def _commit(folder: Path) -> None:
    git(folder, "init")
    git(folder, "add", "--all")
    try:
        git(folder, "var", "GIT_COMMITTER_IDENT")
        author = []
    except subprocess.CalledProcessError:  # dvc exp needs a commit, even from a user whom git does not know yet.
        author = ["-c", "user.name=fyinv init", "-c", "user.email="]
    git(folder, *author, "commit", "--message", "Start a study")
