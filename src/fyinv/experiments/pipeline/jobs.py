"""A job: one method on one problem and noise model, over sizes, values of λ and replications."""

import subprocess
from collections import defaultdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fyinv import __version__
from fyinv._support.dependencies import dependency_digest
from fyinv._support.digests import digest, source_digest
from fyinv.experiments.pipeline import fitting
from fyinv.experiments.pipeline.config import Data, Method, module_of, variant
from fyinv.experiments.pipeline.workers import Workers
from fyinv.experiments.results import Job, Row


def code_version() -> str:
    """Return the release and a digest of the source that results depend on, edits included."""
    parts = (
        "*.py",
        "_support",
        "_core",
        "costs",
        "regions",
        "parametric",
        "noise",
        "estimators",
        "baselines",
        "datasets",
        "experiments/pipeline",
    )
    return f"{__version__}+{source_digest(*parts)[:8]}"


@cache
def _commit() -> str:
    checkout = Path(__file__).resolve().parents[4]
    if not (checkout / ".git").exists() or not (checkout / "src" / "fyinv").is_dir():
        return ""
    try:
        command = ["git", "-C", str(checkout), "rev-parse", "HEAD"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""


def job_key(step: str, data: Data, method: Method) -> str:
    """Identify all that a replication's outcome depends on, beside its size and number."""
    code = dependency_digest(fitting.__name__, module_of(data.problem), module_of(method.settings))
    return digest(step, code, data.config, data.digest, method.config, method.lams)


def label(data: Data, method: Method) -> str:
    return f"{data.problem['name']} {data.noise['name']} {method.settings['name']}"


def run_job(data: Data, method: Method, workers: Workers, conf: Path) -> Job:
    """Draw, fit and score every replication."""
    tasks = {
        f"{n}/{replication}": partial(_replicate, data, method, n, replication)
        for n in data.sizes
        for replication in range(data.replications)
    }
    return assemble(data, method, workers.run(job_key("run", data, method), tasks, label(data, method)), conf)


def _replicate(data: Data, method: Method, n: int, replication: int) -> list[Row]:
    guess = getattr(data.dataset, "guess", None)
    return fitting.fit_and_evaluate(data.sample(n, replication), method, data.seed, replication, guess)


def assemble(data: Data, method: Method, scored: list[Row], conf: Path) -> Job:
    """Label scored fits, and average their shares of edges over the replications."""
    config = data.config | method.config
    labels = data.labels() | {"method": method.settings["name"], "grid": method.grid}
    labels["variant"] = variant(config, conf, getattr(data.dataset, "bounds", None))
    rows: list[Row] = [labels | row for row in sorted(scored, key=lambda row: (row["n"], row["lam"] or 0))]
    shares: dict[tuple[int, float | None], list[Any]] = defaultdict(list)
    for row in rows:
        if "shares" in row:
            shares[row["n"], row["lam"]].append(row.pop("shares"))
    region: Any = data.dataset.problem.region
    routes = [
        {"n": n, "lam": lam, "edges": [list(edge) for edge in region.edges]}
        | {side: np.mean([fit[side] for fit in fits], axis=0).tolist() for side in ("observed", "predicted")}
        for (n, lam), fits in shares.items()
    ]
    outside = [name for name in map(module_of, (data.problem, method.settings)) if not name.startswith("fyinv.")]
    code = code_version() + (f".{dependency_digest(*outside)[:8]}" if outside else "")
    return Job(config, rows, routes, data.digest, code, _commit())
