"""The stages that make the data, and reading their samples back."""

import shutil
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from fyinv._support.arrays import one_of
from fyinv._support.atomic import write_text
from fyinv._support.digests import digest
from fyinv.datasets import simulated_city, uber
from fyinv.datasets.uber.movement import TravelTimes, read_exports
from fyinv.experiments.pipeline.config import Data
from fyinv.experiments.results import OUTPUTS
from fyinv.experiments.stages import archive, dvc_file
from fyinv.experiments.stages.profile import Profile

_EXPORTS = OUTPUTS / "data" / "exports"
_TRAVEL_TIMES = OUTPUTS / "data" / "travel_times.npz"


@dataclass
class Drawn:
    """One job of a data stage: its set's name, its settings, and the index of its ``samples`` in the file ``path``."""

    path: Path
    set: str
    config: dict[str, Any]
    swept: dict[str, Any]
    preprocessed: bool
    samples: list[dict[str, Any]]

    @cached_property
    def data(self) -> Data:
        given = {"travel_times": _travel_times(_TRAVEL_TIMES.stat().st_mtime_ns)} if self.preprocessed else {}
        return Data.of(self.config | {"swept": self.swept}, **given)

    @property
    def key(self) -> str:
        return digest(self.set, self.config)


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


def write(stage: str, profile: Profile) -> str:
    """Write the samples of one of the two data stages."""
    described = []
    for name, config in profile.data_jobs(stage):
        about = {
            "set": name,
            "config": {key: config[key] for key in ("problem", "noise", "sample_size", "replications", "seed")},
            "swept": config["swept"],
            "preprocessed": stage == "split" and config["problem"]["name"] == profile.exports,
        }
        described.append((about, Drawn(_archive(stage), samples=[], **about).data))
    dvc_file.watch(stage, (path for _, data in described for path in data.files))
    archive.write(_archive(stage), described)
    return f"{sum(len(data.sizes) * data.replications for _, data in described):,} samples"


def read(profile: Profile) -> list[Drawn]:
    """Return the jobs of the data stages that the profile uses."""
    paths = [_archive(stage) for stage in ("generate", "split") if profile.entries(stage)]
    return [Drawn(path, **about) for path in paths for about in archive.read_index(path)]


def _archive(stage: str) -> Path:
    return (OUTPUTS / "data" / f"{stage}.zip").resolve()


@lru_cache(maxsize=1)
def _travel_times(modified: int) -> TravelTimes:
    return TravelTimes.load(_TRAVEL_TIMES)
