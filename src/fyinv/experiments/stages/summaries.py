"""What becomes of the scores: DVC's metrics and plots, results.csv, and the report.

DVC tracks only what a rerun repeats exactly, so that dvc.lock is a record. Times, dates and the git commit join the
scores in outputs/results, which it does not track.
"""

import json
import shutil
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fyinv._support.atomic import write_text
from fyinv._support.digests import digest
from fyinv.experiments import provenance
from fyinv.experiments.results import OUTPUTS, TIMES, Job, Row, as_frame, slug, write_results
from fyinv.experiments.stages.profile import Profile

_SCORES, _RESULTS, _METRICS, _PLOTS = (OUTPUTS / name for name in ("scores", "results", "metrics", "plots"))
_TIMES, _REPORT = OUTPUTS / "times", OUTPUTS / "report"


class Scored(NamedTuple):
    """A job without its times, the name of their file, and the modules from outside fyinv that it ran."""

    job: Job
    times: str
    outside: list[str]


def set_times_aside(fits: list[Row], *settings: Any) -> str:
    """Move the fits' times to a file, and return its name: a digest, so that fits from DVC's cache find it too."""
    times = {_address(row): {name: row.pop(name) for name in TIMES if name in row} for row in fits}
    name = f"{digest(settings, fits)}.json"
    write_text(_TIMES / name, json.dumps(times))
    return name


def _address(row: Row) -> str:
    return f"{row['n']} {row['lam']} {row['replication']}"


def write(plans: dict[str, list[Scored]]) -> None:
    """Write the scores, metrics and plots of each training plan, then the results."""
    for folder in (_SCORES, _METRICS, _PLOTS):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in (_SCORES, _METRICS, _PLOTS / "sample_size", _PLOTS / "sensitivity"):
        folder.mkdir(parents=True)
    for plan, scored in plans.items():
        undated = [(vars(job) | {"created": 0}, times, outside) for job, times, outside in scored]
        write_text(_SCORES / f"{plan}.json", json.dumps(undated))
        statuses = [row["status"] for each in scored for row in each.job.rows]
        metrics: dict[str, Any] = {"fits": len(statuses), "fits_not_ok": len(statuses) - statuses.count("ok")}
        for problem, scenario, job in _named([each.job for each in scored]):
            frame, own = job.frame(), job.own_metrics
            _write_plot(f"{slug(f'{problem}_{scenario}_{plan}')}.csv", frame, own)
            means = frame.loc[frame["n"] == frame["n"].max(), ["decision_error", *own]].mean().dropna()
            for name, mean in means.items() if frame["lam"].nunique() <= 1 else ():
                metrics.setdefault(problem, {})[f"{scenario} {name}" if name in own else scenario] = mean
        write_text(_METRICS / f"{plan}.json", json.dumps(metrics, indent=1))
    _write_results()


def _named(jobs: list[Job]) -> Iterator[tuple[str, str, Job]]:
    """Yield each job's problem, and its noise with the swept settings that tell it from the others."""
    places = [(job.rows[0]["problem"], job.rows[0]["noise"]) for job in jobs]
    seen: Counter[tuple[str, str]] = Counter()
    for (problem, noise), job in zip(places, jobs, strict=True):
        peers = [peer.swept for peer, place in zip(jobs, places, strict=True) if place == (problem, noise)]
        own = {key: value for key, value in job.swept.items() if any(peer.get(key) != value for peer in peers)}
        name = " ".join([noise, *(f"{key}={value}" for key, value in own.items())])
        seen[problem, name] += 1
        yield problem, name if seen[problem, name] == 1 else f"{name} ({seen[problem, name]})", job


def _write_plot(name: str, frame: pd.DataFrame, own: list[str]) -> None:
    if frame["lam"].nunique() > 1:
        frame = frame[(frame["n"] == frame["n"].max()) & (frame["lam"] > 0)]
        folder, axis = "sensitivity", np.log10(frame["lam"]).rename("log10_lam")
    elif frame["n"].nunique() > 1:
        folder, axis = "sample_size", frame["n"]
    else:
        return
    means = frame.groupby(axis)[["parameter_error", "decision_error", "regret", *own]].mean()
    write_text(_PLOTS / folder / name, means.to_csv(lineterminator="\n"))


def _write_results() -> list[Job]:
    """Join the scores with the times that this machine has, and write them as ``fyinv run`` would."""
    shutil.rmtree(_RESULTS, ignore_errors=True)
    jobs, tags = [], provenance.tags()
    for path in sorted(_SCORES.glob("[!.]*.json")):
        for number, (fields, name, outside) in enumerate(json.loads(path.read_bytes())):
            del fields["created"]
            job = Job(**fields | {"code": provenance.code_version(outside), "tags": tags})
            times = json.loads((_TIMES / name).read_bytes()) if (_TIMES / name).exists() else {}
            job.rows = [row | times.get(_address(row), {}) for row in job.rows]
            job.save(_RESULTS / path.stem / slug(f"{number:02}_{job.rows[0]['problem']}_{job.rows[0]['noise']}"))
            jobs.append(job)
    write_results(_RESULTS, pd.concat([job.frame() for job in jobs]) if jobs else as_frame([]))
    return jobs


def report(profile: Profile) -> str:
    """Log the results, and report on them alone. They are written again, as the scores may come from DVC's cache."""
    from fyinv.experiments.report.publishing import publish

    page = publish(_REPORT, jobs=_write_results())
    # The page shows times, so DVC tracks this in its place.
    scores = [path.read_text(encoding="utf-8") for path in sorted(_SCORES.glob("[!.]*.json"))]
    write_text(_REPORT / ".scores", f"{digest(scores)}\n")
    return str(page)
