"""A job: one method on one problem and noise model, over sizes, values of λ and replications."""

from collections import defaultdict
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from fyinv._support.dependencies import dependency_digest
from fyinv._support.digests import digest
from fyinv.experiments import provenance
from fyinv.experiments.pipeline.config import Data, Method, Scoring, variant
from fyinv.experiments.pipeline.fitting import fits
from fyinv.experiments.pipeline.scoring import Scorer
from fyinv.experiments.pipeline.targets import outside
from fyinv.experiments.pipeline.workers import Task, Workers
from fyinv.experiments.results import Job, Row


def perform(workers: Workers, tasks: dict[str, Task], step: str, data: Data, method: Method, scoring: Scoring) -> Any:
    """Run the tasks that the module ``step`` defines, reusing those whose settings, data and code are the same."""
    code = dependency_digest(step, *data.modules, *method.modules, *scoring.modules)
    key = digest(step, code, data.config, data.digest, method.config, method.lams, asdict(scoring))
    label = f"{data.problem['name']} {data.noise['name']} {method.settings['name']}"
    return workers.run(key, tasks, label, quiet=step != __name__)


def run_job(data: Data, method: Method, scoring: Scoring, workers: Workers) -> Job:
    """Draw, fit and score every replication."""
    tasks: dict[str, Task] = {
        f"{n}/{replication}": partial(_replicate, data, method, scoring, n, replication)
        for n in data.sizes
        for replication in range(data.replications)
    }
    job = assemble(data, method, scoring, perform(workers, tasks, __name__, data, method, scoring))
    job.code = provenance.code_version(outside(*data.modules, *method.modules, *scoring.modules))
    job.tags = provenance.tags()
    return job


def _replicate(data: Data, method: Method, scoring: Scoring, n: int, replication: int) -> list[Row]:
    sample = data.sample(n, replication)
    scorer = Scorer(data, sample, replication, scoring)
    return [scorer.scored(*fit) for fit in fits(sample.problem, sample.train, method, data.seed, replication)]


def assemble(data: Data, method: Method, scoring: Scoring, scored: list[Row]) -> Job:
    """Label scored fits, average their shares of edges over the replications, and set their models apart."""
    config, swept = data.config | method.config | scoring.config, data.swept | method.swept
    labels = data.labels() | {"method": method.settings["name"], "grid": method.grid}
    labels["variant"] = variant(config, swept, getattr(data.dataset, "bounds", None))
    rows: list[Row] = [labels | row for row in sorted(scored, key=lambda row: (row["n"], row["lam"] or 0))]
    shares: dict[tuple[int, float | None], list[Any]] = defaultdict(list)
    for row in rows:
        if "shares" in row:
            shares[row["n"], row["lam"]].append(row.pop("shares"))
    region: Any = data.dataset.problem.region
    routes = [
        {"n": n, "lam": lam, "edges": [list(edge) for edge in region.edges]}
        | {side: np.mean([fit[side] for fit in own], axis=0).tolist() for side in ("observed", "predicted")}
        for (n, lam), own in shares.items()
    ]
    models = [{"n": row["n"], "lam": row["lam"], "files": row.pop("files")} for row in rows if "files" in row]
    return Job(config, rows, routes, data.digest, swept=swept, models=models)
