"""The stages of dvc.yaml. Each reads what the one before it wrote, and shares its code with ``fyinv run``.

Each returns a few words on what it did.
"""

import json
import shutil
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from omegaconf import open_dict

from fyinv._support.arrays import as_count, one_of
from fyinv._support.atomic import write_text
from fyinv._support.digests import digest
from fyinv.datasets import simulated_city, uber
from fyinv.datasets.uber.movement import TravelTimes, read_exports
from fyinv.errors import InputError
from fyinv.experiments.pipeline import archive, fitting, jobs, summaries
from fyinv.experiments.pipeline.config import Data, Method, check_keys, resolve
from fyinv.experiments.pipeline.profile import CONF, Profile
from fyinv.experiments.results import OUTPUTS, Row
from fyinv.problem import ForwardProblem

_EXPORTS = OUTPUTS / "data" / "exports"
_TRAVEL_TIMES = OUTPUTS / "data" / "travel_times.npz"
_FITS = OUTPUTS / "fits"
_DATA_STAGES = ("generate", "split")


def exports(profile: Profile) -> str:
    """Put the raw exports in place."""
    shutil.rmtree(_EXPORTS, ignore_errors=True)
    if one_of("exports", profile.exports, ("simulated_city", "uber")) == "uber":
        shutil.copytree(uber.exports(), _EXPORTS, copy_function=shutil.copyfile)
    else:
        simulated_city.write_exports(_EXPORTS)
        write_text(_EXPORTS / "SIMULATED.txt", "These exports are simulated. They describe no real city.\n")
    return f"{profile.exports}, {sum(path.is_file() for path in _EXPORTS.rglob('*')):,} files"


def preprocess(profile: Profile) -> str:
    times = read_exports(_EXPORTS)
    times.save(_TRAVEL_TIMES)
    return (
        f"{len(times.edges)} edges, {len(times.dates)} dates, "
        f"{times.filled.sum():,} of {times.filled.size:,} travel times filled"
    )


def samples(stage: str, profile: Profile) -> str:
    """Write the samples of one of the two data stages."""
    described = []
    for name, config in profile.data_jobs(stage):
        plain = resolve(config)
        about = {
            "set": name,
            "config": {key: plain[key] for key in ("problem", "noise", "sample_size", "replications", "seed")},
            "preprocessed": stage == "split" and plain["problem"]["name"] == profile.exports,
        }
        described.append((about, _data(about)))
    archive.write(_archive(stage), described)
    return f"{sum(len(data.sizes) * data.replications for _, data in described):,} samples"


def _archive(stage: str) -> Path:
    return (OUTPUTS / "data" / f"{stage}.zip").resolve()


def _data(about: dict[str, Any]) -> Data:
    return Data.of(about["config"], **({"travel_times": _travel_times()} if about["preprocessed"] else {}))


@cache
def _travel_times() -> TravelTimes:
    return TravelTimes.load(_TRAVEL_TIMES)


def _data_jobs() -> list[dict[str, Any]]:
    return [about | {"path": path} for path in map(_archive, _DATA_STAGES) for about in archive.read_index(path)]


def train(profile: Profile, plan: str, method_name: str) -> str:
    """Fit a method on the training rows that its plan selects, and write the fitted parameters."""
    data_jobs, planned = _data_jobs(), []
    for entry, config in profile.plan(plan, method_name):
        for number, data, chosen in _selected(entry, data_jobs):
            with open_dict(config):
                config.problem = data.problem  # A grid may be scaled to the problem.
            planned.append((number, data, Method.of(resolve(config), data), chosen))

    trained: list[dict[str, Any]] = []
    for number, data, method, chosen in planned:
        fit = partial(_fit, data_jobs[number]["path"], data.dataset.problem, method, data.seed)
        tasks = {digest(entry): partial(fit, entry["train"], entry["replication"]) for entry in chosen}
        fits = profile.workers.run(jobs.job_key("train", data, method), tasks, jobs.label(data, method), quiet=True)
        trained.append({"data": number, "method": vars(method), "fits": fits})
    write_text(_FITS / f"{plan}.json", json.dumps(trained))
    return f"{sum(len(job['fits']) for job in trained):,} fits"


def _selected(entry: dict[str, Any], data_jobs: list[dict[str, Any]]) -> Iterator[tuple[int, Data, list[Any]]]:
    """Yield the data jobs and the samples that an entry of a plan asks for."""
    where, only = entry["where"], entry.get("only", {})
    check_keys(f"{where}.only.", only, ("problem", "noise", "n", "years", "features", "split"))
    only = {key: values if isinstance(values, list) else [values] for key, values in only.items()}
    most = as_count(f"{where}.replications", entry.get("replications", 10**9), least=0)
    matched = False
    for number, about in enumerate(data_jobs):
        if about["set"] != entry["data"]:
            continue
        data = _data(about)
        matching = [
            sample
            for sample in about["samples"]
            if all((data.labels() | {"n": sample["n"]}).get(key) in values for key, values in only.items())
        ]
        matched |= bool(matching)
        if chosen := [sample for sample in matching if sample["replication"] < most]:
            yield number, data, chosen
    if not matched:
        raise InputError(f"{where} selects no samples: check the set {entry['data']!r} and 'only'")


def _fit(path: Path, problem: ForwardProblem, method: Method, seed: int, rows: Any, replication: int) -> list[Row]:
    return fitting.fit(problem, archive.read_rows(path, rows), method, seed, replication)


def evaluate(profile: Profile) -> str:
    """Score every saved fit, and write each job's results, then DVC's metrics and plots."""
    data_jobs, finished = _data_jobs(), defaultdict(list)
    for path in sorted(_FITS.glob("[!.]*.json")):
        for trained in json.loads(path.read_text(encoding="utf-8")):
            about, method = data_jobs[trained["data"]], Method(**trained["method"])
            data, fits = _data(about), defaultdict(list)
            for fit in trained["fits"]:
                fits[fit["n"], fit["replication"]].append(fit)
            score = partial(_score, about["path"], data.dataset.problem, getattr(data.dataset, "guess", None))
            tasks = {
                digest(entry, own): partial(score, entry, method, own)
                for entry in about["samples"]
                if (own := fits.get((entry["n"], entry["replication"])))
            }
            rows = profile.workers.run(
                jobs.job_key("evaluate", data, method), tasks, jobs.label(data, method), quiet=True
            )
            finished[path.stem].append(jobs.assemble(data, method, rows, CONF))
    return summaries.write(finished)


def _score(path: Path, problem: ForwardProblem, guess: Any, entry: Any, method: Method, fits: list[Row]) -> list[Row]:
    return fitting.evaluate(archive.read_sample(path, entry, problem), method, fits, guess)
