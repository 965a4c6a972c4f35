"""Hand-made results, for testing the report without fitting anything."""

import numpy as np

from fyinv.experiments._pooling import Logged, pooled
from fyinv.experiments._runs import runs_of
from fyinv.experiments.report.evidence.cells import from_fits
from fyinv.experiments.results import Job

_TITLES = {"uber": "Uber Movement", "simulated_city": "Simulated city"}


def job(
    method="fy",
    errors=(0.49, 0.5, 0.51),
    *,
    problem="example_c",
    noise="decision",
    sizes=(1000,),
    lams=None,
    changes=None,
    edited=False,
    seed=0,
    **columns,
):
    """Make a job whose every error is ``errors``: one for each replication, or a function of n and λ.

    A word among them is the status of a failed fit. ``changes`` are overrides, or edits of a config file.
    """
    title = _TITLES.get(problem, problem.replace("_", " ").title())
    config = {
        "problem": {"name": problem, "title": title},
        "noise": {"name": noise},
        "method": {"name": method},
        "seed": seed,
    }
    config["problem"] |= {key: columns[key] for key in ("years", "features", "split") if key in columns}
    for key, value in (changes or {}).items():
        group, name = key.split(".")
        config[group][name] = value
    if "grid" in columns:
        config["lambda_grid"] = {"name": columns["grid"]}
    variant = "" if edited else " ".join(f"{key}={value}" for key, value in (changes or {}).items())
    metrics = [
        "decision_error",
        *(["relative_regret_pct"] if noise == "observed" else ["parameter_error", "regret"]),
    ]
    rows = []
    for n in sizes:
        for lam in lams or [0.1 if method in ("fy", "fy_sgd") else None]:
            for replication, error in enumerate(errors(n, lam) if callable(errors) else errors):
                row = {"problem": problem, "noise": noise, "method": method, "n": n, "lam": lam, "seed": seed}
                row |= {"replication": replication, "variant": variant, "fit_seconds": 0.01}
                outcome = (
                    {"status": error}
                    if isinstance(error, str)
                    else {"status": "ok", **dict.fromkeys(metrics, float(error))}
                )
                rows.append(row | outcome | columns)
    return Job(config, rows)


def uber_job(method="fy", errors=(1.88, 1.89, 1.9), **columns):
    design = {
        "problem": "uber",
        "noise": "observed",
        "sizes": (2184,),
        "years": 2,
        "features": "paper",
        "split": "random",
    }
    return job(method, errors, **design | columns)


def around(mean):
    return mean * np.array([0.99, 1, 1.01, 1])


def cells_of(*jobs):
    """Return the cells that the store would give for these jobs."""
    runs = [run for made in jobs for run in runs_of(made)]
    return from_fits(
        pooled([Logged(run.tags["fyinv.key"], run.tags, *list(run.artifacts.values())[:2]) for run in runs])
    )
