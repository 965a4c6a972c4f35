"""The profile that params.yaml selects: which samples to make, and which method to fit on which."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from fyinv.errors import InputError
from fyinv.experiments.pipeline.config import check_keys
from fyinv.experiments.pipeline.sweeps import expand, explained
from fyinv.experiments.pipeline.workers import Workers

#: The working folder's own configuration, which is what DVC watches.
CONF = Path("conf")
_PARAMS = Path("params.yaml")


class Profile:
    """The settings of params.yaml, and those of its selected profile."""

    def __init__(self) -> None:
        params: Any = OmegaConf.to_container(OmegaConf.load(_PARAMS), resolve=True)
        self.name, self.seed = params["profile"], params["seed"]
        if not isinstance(params.get(self.name), dict):
            raise InputError(f"{_PARAMS}: there is no profile {self.name!r}")
        self._stages = params[self.name]
        check_keys(f"{self.name}.", self._stages, ("n_jobs", "generate", "exports", "split", "train"))
        self.exports: str = self._stages["exports"]
        self.workers = Workers.of(params | self._stages)

    def data_jobs(self, stage: str) -> Iterator[tuple[str, DictConfig]]:
        """Yield the name of each of a data stage's sets, with the configuration of each of its jobs."""
        for name, entry in (self._stages[stage] or {}).items():
            check_keys(f"{self.name}.{stage}.{name}.", entry, ("overrides", "replications"))
            count = [f"replications={entry['replications']}"] if "replications" in entry else []
            for config in configurations([*_split(entry), *count, f"seed={self.seed}"]):
                yield name, config

    def plan(self, plan: str, method: str) -> Iterator[tuple[dict[str, Any], DictConfig]]:
        """Yield each entry of a training plan, with each configuration that its overrides sweep over."""
        for name, entry in (self._stages["train"][plan] or {}).items():
            where = f"{self.name}.train.{plan}.{name}"
            check_keys(f"{where}.", entry or {}, ("data", "only", "overrides", "replications"))
            entry = {"data": name, "where": where} | (entry or {})
            for override in _split(entry):
                if not override.lstrip("+~").startswith(("method.", "lambda_grid")):
                    raise InputError(f"{where}: {override} would not change the data, which are made earlier")
            for config in configurations([f"method={method}", *_split(entry)]):
                yield entry, config


def _split(entry: dict[str, Any]) -> list[str]:
    return shlex.split(entry.get("overrides", ""))


def configurations(overrides: list[str]) -> list[DictConfig]:
    """Compose the jobs that ``fyinv run -m`` would run for these overrides."""
    with _hydra():
        return [compose("config", job) for job in expand(overrides, GlobalHydra.instance().config_loader())]


@contextmanager
def _hydra() -> Iterator[None]:
    try:
        with initialize_config_dir(str(CONF.resolve()), version_base="1.3"):
            yield
    except HydraException as error:
        raise InputError(f"{_PARAMS}: {explained(error)}") from error
