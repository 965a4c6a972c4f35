"""The stages ``train`` and ``evaluate``. Each fit is filed under a digest of its sample, and scored on no other."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

from omegaconf import open_dict

from fyinv._support.arrays import as_count
from fyinv._support.atomic import write_text
from fyinv._support.dependencies import local_files
from fyinv._support.digests import digest
from fyinv.errors import FyinvError, InputError
from fyinv.experiments.pipeline import jobs
from fyinv.experiments.pipeline.config import Method, Scoring, check_keys, resolve
from fyinv.experiments.pipeline.targets import outside
from fyinv.experiments.pipeline.workers import Task
from fyinv.experiments.results import OUTPUTS, Row, warnings_of
from fyinv.experiments.stages import dvc_file, samples, summaries, tasks
from fyinv.experiments.stages.profile import Profile
from fyinv.experiments.stages.samples import Drawn

_FITS = OUTPUTS / "fits"


def train(profile: Profile, plan: str, method: str) -> str:
    """Fit a method on the training rows that its plan selects, and write the fitted models."""
    everything, planned = samples.read(profile), []
    for entry, config, overrides in profile.plan(plan, method):
        for drawn, chosen in _selected(entry, everything):
            with open_dict(config):
                config.update(drawn.config)  # A method's settings may refer to these.
            planned.append((drawn, Method.of(resolve(config, overrides), drawn.data), chosen))
    dvc_file.watch("train", (path for drawn, own, _ in planned for path in (*drawn.data.files, *_code(own))))

    trained, rows = [], []
    for drawn, own, chosen in planned:
        fit = partial(tasks.fit, drawn.path, drawn.data.dataset.problem, own, drawn.data.seed)
        work: dict[str, Task] = {digest(entry): partial(fit, entry["train"], entry["replication"]) for entry in chosen}
        fits = jobs.perform(profile.workers, work, tasks.__name__, drawn.data, own, Scoring())
        digests = {(entry["n"], entry["replication"]): digest(entry) for entry in chosen}
        by_sample: dict[str, list[Row]] = {name: [] for name in work}
        for row in fits:
            by_sample[digests[row["n"], row["replication"]]].append(row)
        times = summaries.set_times_aside(fits, drawn.key, vars(own))
        trained.append({"data": drawn.key, "method": vars(own), "times": times, "fits": by_sample})
        rows += fits
    _refuse_if_all_failed(plan, rows, "pickle")
    write_text(_FITS / f"{plan}.json", json.dumps(trained))
    return _counts(rows)


def _code(part: Method | Scoring) -> list[Any]:
    return list(local_files(*part.modules).values())


def _selected(entry: dict[str, Any], everything: list[Drawn]) -> Iterator[tuple[Drawn, list[Any]]]:
    """Yield the data jobs and the samples that an entry of a plan asks for."""
    where, only = entry["where"], entry.get("only", {})
    in_set = [drawn for drawn in everything if drawn.set == entry["data"]]
    swept = sorted({key for drawn in in_set for key in drawn.swept})
    check_keys(f"{where}.only.", only, ("problem", "noise", "n", "years", "features", "split", *swept))
    only = {key: values if isinstance(values, list) else [values] for key, values in only.items()}
    most = as_count(f"{where}.replications", entry.get("replications", 10**9), least=0)
    matched = False
    for drawn in in_set:
        labels = drawn.data.labels() | drawn.swept
        matching = [
            sample
            for sample in drawn.samples
            if all((labels | {"n": sample["n"]}).get(key) in values for key, values in only.items())
        ]
        matched |= bool(matching)
        if chosen := [sample for sample in matching if sample["replication"] < most]:
            yield drawn, chosen
    if not matched:
        raise InputError(f"{where} selects no samples: check the set {entry['data']!r} and 'only'")


def evaluate(profile: Profile) -> str:
    """Score the fits of every plan, and write the scores, DVC's metrics and plots, and the results."""
    everything, scoring = {drawn.key: drawn for drawn in samples.read(profile)}, profile.scoring()
    scored: dict[str, list[summaries.Scored]] = {}
    files, rows = _code(scoring), []
    for plan in dvc_file.plans(profile):
        path, scored[plan] = _FITS / f"{plan}.json", []
        for trained in json.loads(path.read_bytes()):
            drawn, method = everything.get(trained["data"]), Method(**trained["method"])
            entries = {digest(entry): entry for entry in drawn.samples} if drawn else {}
            if not drawn or not entries.keys() >= trained["fits"].keys():
                raise InputError(f"{path} was fitted on samples that have changed since: run dvc repro")
            data = drawn.data
            score = partial(tasks.score, drawn.path, data, method, scoring)
            work: dict[str, Task] = {
                digest(name, fits): partial(score, entries[name], fits) for name, fits in trained["fits"].items()
            }
            own = jobs.perform(profile.workers, work, tasks.__name__, data, method, scoring)
            modules = outside(*data.modules, *method.modules, *scoring.modules)
            scored[plan].append(summaries.Scored(jobs.assemble(data, method, scoring, own), trained["times"], modules))
            files += [*data.files, *_code(method)]
        own = [row for each in scored[plan] for row in each.job.rows]
        _refuse_if_all_failed(plan, own, "decision_error")
        rows += own
    dvc_file.watch("evaluate", files)
    summaries.write(scored)
    return "\n".join([_counts(rows), *warnings_of(rows)])


def _refuse_if_all_failed(plan: str, rows: list[Row], needed: str) -> None:
    if rows and not any(needed in row for row in rows):
        raise FyinvError(f"every fit of {plan} failed ({_counts(rows)}). The first says: {rows[0]['message']}")


def _counts(rows: list[Row]) -> str:
    statuses = Counter(row["status"] for row in rows)
    return ", ".join(f"{count:,} {name}" for name, count in statuses.most_common()) or "no fits"
