"""``fyinv run``: a Hydra configuration or sweep, from data to a printed table, results.csv and MLflow."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.utils import get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from fyinv._support.console import tolerate_any_text
from fyinv.errors import FyinvError, InputError
from fyinv.experiments.pipeline.sweeps import conf_folder, expand, explained


def main(argv: Sequence[str]) -> None:
    """Run the configuration that Hydra's flags and overrides in ``argv`` describe."""
    # Hydra reads overrides only if no flag stands between them.
    multirun = [flag for flag in argv if flag in ("-m", "--multirun")]
    arguments, first = [*multirun, *(argument for argument in argv if argument not in multirun)], conf_folder()
    if own := get_args_parser().parse_known_args(arguments)[0].config_dir:
        # Hydra searches --config-dir last, where an edited copy of a shipped file would lose. So the two swap.
        if not Path(own).is_dir():
            raise InputError(f"--config-dir must be a folder, but there is no {own!r}")
        arguments, first = [*arguments, "--config-dir", str(first)], Path(own).resolve()
    try:
        with _as_command(arguments):
            hydra.main(str(first), "config", version_base="1.3")(_run)()
    except _Refusal as refusal:
        raise InputError(explained(refusal.args[0])) from refusal
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(explained(error)) from error


@contextmanager
def _as_command(arguments: list[str]) -> Iterator[None]:
    """Hand Hydra its arguments, and have it raise errors rather than print their tracebacks."""
    argv, sys.argv = sys.argv, ["fyinv run", *arguments]
    full_error = os.environ.get("HYDRA_FULL_ERROR", "0")
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error


def _run(config: DictConfig) -> None:
    from fyinv.experiments.pipeline.jobs import run_job
    from fyinv.experiments.store import track

    tolerate_any_text()  # A launcher may run this in another process.
    runtime = HydraConfig.get().runtime
    folder = Path(runtime.output_dir)
    # The store, the checkpoints and the user's paths belong to the project, wherever hydra.job.chdir leads.
    with chdir(runtime.cwd):
        job = run_job(*_checked(config, HydraConfig.get().overrides.task))
        job.save(folder)
        track(job)
    print(f"{job.summary()}\nResults: {folder / 'results.csv'}\n", flush=True)


def _checked(config: DictConfig, overrides: Sequence[str] = ()) -> tuple[Any, Any, Any, Any]:
    # Imported here so that --help and a mistyped key need not load the numerical stack.
    from fyinv.experiments.pipeline.config import Data, Method, Scoring, resolve
    from fyinv.experiments.pipeline.targets import find_own_code
    from fyinv.experiments.pipeline.workers import Workers

    find_own_code()
    plain = resolve(config, overrides)
    workers, data = Workers.of(plain), Data.of(plain)
    _ = data.digest  # This tries out a user's generator.
    return data, Method.of(plain, data), Scoring.of(plain), workers


class _Refusal(BaseException):
    """Carries an error out of a callback, where Hydra turns every ``Exception`` into a warning."""


class _CheckSweep(Callback):
    """Checks every job's settings and data before the first one starts."""

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        with _refusing():
            _checked(config)

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        loader = GlobalHydra.instance().config_loader()
        preset = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
        with _refusing():
            for overrides in expand([*preset, *config.hydra.overrides.task], loader):
                _checked(loader.load_sweep_config(config, overrides))


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, FyinvError, HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise _Refusal(error) from error
