"""How a job's rows become MLflow runs: their names, parameters, tags, metrics and artifacts."""

import math
import re
from dataclasses import dataclass
from typing import Any

from fyinv._support.digests import digest
from fyinv.experiments.results import METRICS, TIMES, Job, Row, describe, slug
from fyinv.metrics import mean_interval

#: The tag that identifies a run by its settings, code and results, so that none is logged twice.
KEY = "fyinv.key"
_LONGEST_VALUE = 6000


@dataclass(frozen=True)
class Run:
    name: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: list[tuple[str, float, int]]
    artifacts: dict[str, Any]
    model: dict[str, str]
    #: When the job was done, and how long these fits took.
    milliseconds: int
    duration: int


def runs_of(job: Job) -> list[Run]:
    """Return one run for each n and λ of a job."""
    config = job.config
    data_settings = digest(config["problem"], config.get("noise"), config.get("seed"), job.data)
    shared_tags = {
        "fyinv.title": str(config["problem"]["title"]),
        "fyinv.code": job.code,
        "fyinv.settings": digest(data_settings, config["method"], config.get("lambda_grid")),
        "fyinv.data_settings": data_settings,
        "fyinv.data": job.data,
        "mlflow.source.name": "fyinv",
        **({"mlflow.source.git.commit": job.commit} if job.commit else {}),
        **job.tags,
    }
    shared_params = {_allowed(key): str(value)[:_LONGEST_VALUE] for key, value in flatten(config).items()}
    shared_params.pop("lambda_grid.values", None)
    routes = {(route["n"], route["lam"]): route for route in job.routes}
    models = {(model["n"], model["lam"]): model["files"] for model in job.models}

    runs = []
    for (n, lam), rows in job.cells().items():
        name = f"{describe(rows[0])}, n={n}"
        params = {key: rows[0][key] for key in ("problem", "noise", "method")}
        params |= {"n": str(n), "replications": str(len(rows)), "code": job.code}
        metrics = [("n", float(n), 0), *_metrics(rows, job.own_metrics)]
        if lam is not None:
            name += f", λ={lam:.4g}" + (f" ({grid} grid)" if (grid := rows[0].get("grid")) else "")
            params["lam"] = str(lam)
            metrics.append(("lam", lam, 0))
        untimed = [{key: value for key, value in row.items() if key not in TIMES} for row in rows]
        model = models.get((n, lam), {})
        tags = shared_tags | {KEY: digest(shared_tags["fyinv.settings"], job.code, untimed, *sorted(model))}
        artifacts = {"config.json": config, "fits.json": rows}
        if (n, lam) in routes:
            tags["fyinv.routes"], artifacts["routes.json"] = "routes.json", routes[n, lam]
        times = int(1000 * job.created), round(1000 * sum(row.get("fit_seconds") or 0 for row in rows))
        runs.append(Run(name[:250], shared_params | params, tags, metrics, artifacts, model, *times))
    return runs


def _allowed(key: str) -> str:
    """Return the key, or a form of it that MLflow takes on every system."""
    return key if re.fullmatch(r"[\w -]+([./][\w -]+)*", key) and len(key) <= 240 else slug(key)


def _metrics(rows: list[Row], own: list[str]) -> list[tuple[str, float, int]]:
    """Return (key, value, step) triples, none infinite: MLflow would store inf as 1.8e308."""
    metrics = [("fits_not_ok", float(sum(row["status"] != "ok" for row in rows)), 0)]
    last = max(int(row["replication"]) for row in rows) + 1
    for name in (*METRICS, *own):
        key = _allowed(name)
        steps = [(key, float(row[name]), int(row["replication"])) for row in rows if row.get(name) is not None]
        mean, low, high = mean_interval([value for _, value, _ in steps])
        ends = [(f"{key}_mean", mean, 0), (f"{key}_low", low, 0), (f"{key}_high", high, 0)]
        if finite := [metric for metric in steps + ends if math.isfinite(metric[1])]:
            # The dashboard shows and sorts a metric by its last step.
            metrics += [*finite, (key, mean if math.isfinite(mean) else math.nan, last)]
    return metrics


def flatten(config: dict[str, Any]) -> dict[str, Any]:
    """Return a configuration's values under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": leaf for inner, leaf in flatten(value).items()}
        elif value is not None:
            flat[key] = value
    return flat
