"""What the evaluation stage writes: every job's results, and DVC's metrics and plots."""

import json
import shutil
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from fyinv._support.atomic import write_text
from fyinv.experiments.results import OUTPUTS, Job, as_frame

_RESULTS, _METRICS, _PLOTS = (OUTPUTS / name for name in ("results", "metrics", "plots"))


def write(plans: dict[str, list[Job]]) -> str:
    """Write the jobs of each training plan, and count their fits by status.

    Where a plan has several jobs for one problem and noise, the metrics and plots show its first.
    """
    for folder in (_RESULTS, _METRICS, _PLOTS):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in (_METRICS, _PLOTS / "sample_size", _PLOTS / "sensitivity"):
        folder.mkdir(parents=True)
    for plan, jobs in plans.items():
        first: dict[tuple[str, str], pd.DataFrame] = {}
        for number, job in enumerate(jobs):
            problem, noise = job.rows[0]["problem"], job.rows[0]["noise"]
            job.save(_RESULTS / plan / f"{number:02}_{problem}_{noise}")
            if (problem, noise) not in first:
                first[problem, noise] = as_frame(job.rows)
        _write_metrics(plan, jobs, first)
        for (problem, noise), frame in first.items():
            _write_plots(f"{problem}_{noise}_{plan}.csv", frame, by_size=plan == "fy")

    rows = [row for jobs in plans.values() for job in jobs for row in job.rows]
    write_text(_RESULTS / "results.csv", as_frame(rows).to_csv(index=False, lineterminator="\n"))
    statuses = Counter(row["status"] for row in rows)
    return ", ".join(f"{count:,} {name}" for name, count in statuses.most_common()) or "no fits"


def _write_metrics(plan: str, jobs: list[Job], frames: dict[tuple[str, str], pd.DataFrame]) -> None:
    """Write the counts of fits and, at the largest n, the mean decision error of each problem and noise."""
    statuses = [row["status"] for job in jobs for row in job.rows]
    metrics: dict[str, Any] = {"fits": len(statuses), "fits_not_ok": len(statuses) - statuses.count("ok")}
    for (problem, noise), frame in frames.items():
        error = frame.loc[frame["n"] == frame["n"].max(), "decision_error"].mean()
        if frame["lam"].nunique() <= 1 and not np.isnan(error):
            metrics.setdefault(problem, {})[noise] = error
    write_text(_METRICS / f"{plan}.json", json.dumps(metrics, indent=1))


def _write_plots(name: str, frame: pd.DataFrame, by_size: bool) -> None:
    if frame["lam"].nunique() > 1:
        frame = frame[(frame["n"] == frame["n"].max()) & (frame["lam"] > 0)]
        folder, axis = "sensitivity", np.log10(frame["lam"]).rename("log10_lam")
    elif by_size and frame["n"].nunique() > 1:
        folder, axis = "sample_size", frame["n"]
    else:
        return
    means = frame.groupby(axis)[["parameter_error", "decision_error", "regret"]].mean()
    write_text(_PLOTS / folder / name, means.to_csv(lineterminator="\n"))
