"""What params.yaml asks for: which samples to make, which method to fit on which, and what to measure."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fyinv.errors import InputError
from fyinv.experiments.pipeline.config import Scoring, check_keys, resolve
from fyinv.experiments.pipeline.sweeps import conf_folder, expand, explained
from fyinv.experiments.pipeline.workers import Workers

_PARAMS = Path("params.yaml")
_DEFAULTS = {"seed": 0, "n_jobs": -1, "scheduler": None, "resume": True, "log_model": False}
_KEYS = (*_DEFAULTS, "metrics", "generate", "exports", "split", "train")
_PROFILE_KEYS = ("n_jobs", "generate", "exports", "split", "train")


class Profile:
    """The settings of params.yaml, with those of the profile that it selects, if it has profiles."""

    def __init__(self) -> None:
        params = read_yaml(_PARAMS, resolve=True)
        self._prefix = ""
        if name := params.get("profile"):
            if not isinstance(params.get(name), dict):
                raise InputError(f"{_PARAMS}: there is no profile {name!r}")
            self._prefix = f"{name}."
            check_keys(self._prefix, params[name], _PROFILE_KEYS)
            params |= params[name]
        else:
            check_keys("", params, _KEYS)
        self._settings = _DEFAULTS | params
        self.exports: str = params.get("exports", "")
        self.workers = Workers.of(self._settings)

    def entries(self, stage: str) -> dict[str, Any]:
        """Return the sets of a data stage, or the plans of ``train``, by name."""
        return _mapping(f"{self._prefix}{stage}", self._settings.get(stage))

    def scoring(self) -> Scoring:
        config = resolve(next(configurations([]))[0])
        metrics = (config.get("metrics") or {}) | _mapping("metrics", self._settings.get("metrics"))
        return Scoring.of({"metrics": metrics, "log_model": self._settings["log_model"]})

    def data_jobs(self, stage: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the name of each of a data stage's sets, with the configuration of each of its jobs."""
        for name, entry in self.entries(stage).items():
            where = f"{self._prefix}{stage}.{name}"
            check_keys(f"{where}.", entry, ("overrides", "replications"))
            overrides = _overrides(where, entry, ("problem", "noise", "sample_size", "replications"))
            count = [f"replications={entry['replications']}"] if "replications" in entry else []
            for config, own in configurations([*overrides, *count, f"seed={self._settings['seed']}"]):
                yield name, resolve(config, own)

    def plan(self, plan: str, method: str) -> Iterator[tuple[dict[str, Any], DictConfig, list[str]]]:
        """Yield each entry of a training plan, with each configuration of its sweep and that job's overrides."""
        if plan not in self.entries("train"):
            raise InputError(f"{_PARAMS}: there is no plan {self._prefix}train.{plan}")
        for name, entry in _mapping(f"{self._prefix}train.{plan}", self.entries("train")[plan]).items():
            where = f"{self._prefix}train.{plan}.{name}"
            check_keys(f"{where}.", entry or {}, ("data", "only", "overrides", "replications"))
            entry = {"data": name, "where": where} | (entry or {})
            overrides = _overrides(where, entry, ("method.", "lambda_grid"))
            for config, own in configurations([f"method={method}", *overrides]):
                yield entry, config, own


def read_yaml(path: Path, resolve: bool = False) -> dict[str, Any]:
    """Read one of DVC's files. ``resolve`` fills in its references."""
    if not path.is_file():
        raise InputError(f"there is no {path} here: run a stage from the top of a study or of fyinv's checkout")
    try:
        text = path.read_text(encoding="utf-8")
        content = OmegaConf.to_container(OmegaConf.create(text), resolve=True) if resolve else yaml.safe_load(text)
    except (yaml.YAMLError, OmegaConfBaseException, UnicodeError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    return _mapping(str(path), content)


def _mapping(where: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise InputError(f"{where} must hold names and their settings, not {value!r}")
    return value or {}


def _overrides(where: str, entry: dict[str, Any], groups: tuple[str, ...]) -> list[str]:
    overrides = shlex.split(str(entry.get("overrides") or ""))
    for override in overrides:
        if not override.lstrip("+~").startswith(groups):
            allowed = ", ".join(group.rstrip(".") for group in groups)
            raise InputError(f"{where}: {override} would have no effect in this stage, which reads {allowed}")
    return overrides


def configurations(overrides: list[str]) -> Iterator[tuple[DictConfig, list[str]]]:
    """Compose each job that ``fyinv run --config-dir conf -m`` would run, and yield it with its overrides."""
    search_path = create_config_search_path(str(Path("conf").resolve()) if Path("conf").is_dir() else None)
    search_path.prepend("fyinv", str(conf_folder()), anchor="schema")
    loader = ConfigLoaderImpl(search_path)
    try:
        for own in expand(overrides, loader):
            yield loader.load_configuration("config", own, RunMode.RUN), own
    except (HydraException, yaml.YAMLError) as error:
        raise InputError(f"{_PARAMS}: {explained(error)}") from error
