"""How a job's rows become MLflow runs: their names, parameters, tags, metrics and artifacts."""

import math
from dataclasses import dataclass
from typing import Any

from fyinv._support.digests import digest
from fyinv.experiments.results import METRICS, Job, Row, describe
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
    milliseconds: int


def runs_of(job: Job) -> list[Run]:
    """Return one run for each n and λ of a job."""
    config = job.config
    data_settings = digest(config["problem"], config.get("noise"), config.get("seed"), job.data)
    shared_tags = {
        "fyinv.title": str(config["problem"]["title"]),
        "fyinv.code": job.code,
        "fyinv.settings": digest(data_settings, config["method"], config.get("lambda_grid")),
        "fyinv.data_settings": data_settings,
        "mlflow.source.name": "fyinv",
        **({"mlflow.source.git.commit": job.commit} if job.commit else {}),
    }
    shared_params = {key: str(value)[:_LONGEST_VALUE] for key, value in flatten(config).items()}
    shared_params.pop("lambda_grid.values", None)
    routes = {(route["n"], route["lam"]): route for route in job.routes}

    runs = []
    for (n, lam), rows in job.cells().items():
        name = f"{describe(rows[0])}, n={n}"
        params = {key: rows[0][key] for key in ("problem", "noise", "method")}
        params |= {"n": str(n), "replications": str(len(rows)), "code": job.code}
        metrics = [("n", float(n), 0), *_metrics(rows)]
        if lam is not None:
            name += f", λ={lam:.4g}" + (f" ({grid} grid)" if (grid := rows[0].get("grid")) else "")
            params["lam"] = str(lam)
            metrics.append(("lam", lam, 0))
        untimed = [{key: value for key, value in row.items() if not key.endswith("_seconds")} for row in rows]
        tags = shared_tags | {KEY: digest(shared_tags["fyinv.settings"], job.code, untimed)}
        artifacts = {"config.json": config, "fits.json": rows}
        if (n, lam) in routes:
            tags["fyinv.routes"], artifacts["routes.json"] = "routes.json", routes[n, lam]
        runs.append(Run(name[:250], shared_params | params, tags, metrics, artifacts, int(1000 * job.created)))
    return runs


def _metrics(rows: list[Row]) -> list[tuple[str, float, int]]:
    """Return (key, value, step) triples, all finite: MLflow would store inf as 1.8e308."""
    metrics = [("fits_not_ok", float(sum(row["status"] != "ok" for row in rows)), 0)]
    for name in METRICS:
        steps = [(name, float(row[name]), int(row["replication"])) for row in rows if row.get(name) is not None]
        interval = mean_interval([value for _, value, _ in steps])
        metrics += steps
        metrics += [(f"{name}_{end}", x, 0) for end, x in zip(("mean", "low", "high"), interval, strict=True)]
    return [metric for metric in metrics if math.isfinite(metric[1])]


def flatten(config: dict[str, Any]) -> dict[str, Any]:
    """Return a configuration's values under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": leaf for inner, leaf in flatten(value).items()}
        elif value is not None:
            flat[key] = value
    return flat
