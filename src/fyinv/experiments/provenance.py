"""What made a run: fyinv's code, the git commit, and the versions of Python and the libraries."""

import json
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

from fyinv import __version__
from fyinv._support.dependencies import dependency_digest
from fyinv._support.digests import source_digest

_CHECKOUT = Path(__file__).resolve().parents[3]
#: The parts of the package, and the libraries, that a result can depend on.
_SOURCES = "*.py _support _core costs regions parametric noise estimators baselines datasets experiments/pipeline"
_LIBRARIES = "fyinv numpy scipy pandas scikit-learn numba cvxpy pyomo highspy clarabel daqp hydra-core mlflow"


def code_version(outside: list[str]) -> str:
    """Return the release and a digest of the source, edits included, then one of the ``outside`` modules."""
    version = f"{__version__}+{source_digest(*_SOURCES.split())[:8]}"
    return f"{version}.{dependency_digest(*outside)[:8]}" if outside else version


def tags() -> dict[str, str]:
    """Return MLflow's tags for the versions, and for the repository of the working folder or else fyinv's own."""
    for folder in (Path.cwd(), *([_CHECKOUT] if (_CHECKOUT / "src" / "fyinv").is_dir() else [])):
        try:
            commit = git(folder, "rev-parse", "HEAD")
            # What the pipeline itself writes does not count.
            changes = git(folder, "status", "--porcelain", "--", ":/", ":!outputs", ":!dvc.lock")
        except (OSError, subprocess.CalledProcessError):
            continue
        return _versions() | {"mlflow.source.git.commit": commit, "mlflow.source.git.dirty": json.dumps(bool(changes))}
    return _versions()


def git(folder: Path, *arguments: str) -> str:
    """Run git in a folder, and return what it prints."""
    command = ["git", "-C", str(folder), *arguments]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", check=True).stdout.strip()


@cache
def _versions() -> dict[str, str]:
    libraries = {f"version.{name}": metadata.version(name) for name in _LIBRARIES.split()}
    return {"version.python": platform.python_version()} | libraries


def requirement() -> str:
    """Return the line for pip that installs this fyinv from where it came."""
    origin = json.loads(metadata.distribution("fyinv").read_text("direct_url.json") or "{}")
    if source := origin.get("vcs_info"):
        return f"fyinv @ {source['vcs']}+{origin['url']}@{source['commit_id']}"
    return f"fyinv @ {origin['url']}" if origin else f"fyinv=={__version__}"
