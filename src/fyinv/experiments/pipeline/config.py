"""From a composed Hydra configuration to checked data and a checked method. Nothing is fitted here."""

import inspect
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fyinv._support.arrays import as_count, as_number
from fyinv._support.dependencies import local_files
from fyinv._support.digests import digest
from fyinv.datasets.base import Generated, Recorded, Sample
from fyinv.datasets.noise import Noise, OwnNoise
from fyinv.errors import InputError
from fyinv.estimators.base import Estimator
from fyinv.experiments.pipeline.sweeps import conf_folder
from fyinv.experiments.pipeline.targets import arguments_of, call, check_call, module_of, outside, target_of, within
from fyinv.experiments.results import is_taken
from fyinv.problem import ForwardProblem

_PARTS = ("problem", "noise", "method")
_GROUPS = (*_PARTS, "lambda_grid", "sample_size")
_KEYS = (*_GROUPS, "replications", "seed", "n_jobs", "scheduler", "resume", "metrics", "log_model")
#: Keys of a problem's file that are not arguments of its data set.
_ABOUT_PROBLEM = ("name", "title", "bounds", "replications", "lambda_scale")
#: Keys of a problem's file that have a column of their own in results.csv.
_LABELS = ("years", "features", "split")
#: A sample of this size stands for all that a user's generator draws.
_TRIAL_ROWS = 100


def resolve(config: DictConfig, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Return a configuration as plain values, refusing keys that nothing reads.

    Under ``swept`` are the keys of the problem, noise and method that ``overrides`` set, with their values.
    """
    try:
        plain: Any = OmegaConf.to_container(
            OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]),
            resolve=True,
            throw_on_missing=True,
        )
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        _, is_missing, key = cause.partition("Missing mandatory value: ")
        raise InputError(f"{key} needs a value: add {key}=..." if is_missing else cause) from error
    check_keys("", plain, _KEYS)
    for group in _GROUPS:
        if not isinstance(plain.get(group), dict) or not isinstance(plain[group].get("name"), str):
            raise InputError(f"{group} must be one of the files in conf/{group}, with a name")
    keys = [override.lstrip("+~").partition("=")[0] for override in overrides]
    swept = {key: OmegaConf.select(config, key) for key in keys if "." in key and key.partition(".")[0] in _PARTS}
    return plain | {"swept": OmegaConf.to_container(OmegaConf.create(swept), resolve=True)}


@dataclass(frozen=True)
class Data:
    """A problem under a noise model and a seed: one sample for each size and replication."""

    problem: dict[str, Any]
    noise: dict[str, Any]
    seed: int
    sizes: list[int]
    replications: int
    dataset: Generated | Recorded
    swept: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, config: dict[str, Any], **preprocessed: Any) -> "Data":
        """Check the settings and load the data set. Noise does not apply to recorded data, nor size to most."""
        replications = as_count("replications", config["replications"])
        seed, noise = as_count("seed", config["seed"], least=0), config["noise"]
        with within("noise"):
            _noise_model(noise)
        check_keys("sample_size.", config["sample_size"], ("name", "values"))
        listed = _listed("sample_size", config["sample_size"])
        sizes: list[Any] = [math.inf if n == "all" else as_count("sample_size.values", n) for n in listed]
        problem = {"title": config["problem"]["name"]} | config["problem"]
        problem.pop("replications", None)
        problem["title"] = str(problem["title"])
        with within("problem"):
            dataset = _load(problem, preprocessed) if preprocessed else _load_once(json.dumps(problem), _stamp(problem))
        if isinstance(dataset, Recorded):
            most = len(dataset.rows) - dataset.test_size
            noise, sizes = {"name": "observed"}, [min(n, most) for n in sizes] if dataset.resizable else [most]
        elif math.inf in sizes:
            raise InputError(f"sample_size: 'all' is for recorded data, but {problem['name']} is generated")
        groups = ("problem.",) if isinstance(dataset, Recorded) else ("problem.", "noise.")
        swept = {key: value for key, value in config["swept"].items() if key.startswith(groups)}
        return cls(problem, noise, seed, list(dict.fromkeys(sizes)), replications, dataset, swept)

    @property
    def config(self) -> dict[str, Any]:
        return {"problem": self.problem, "noise": self.noise, "seed": self.seed}

    @property
    def modules(self) -> list[str]:
        return [module_of(part["_target_"]) for part in (self.problem, self.noise) if "_target_" in part]

    @property
    def files(self) -> list[Path]:
        """The user's own code and tables behind the samples."""
        return [*local_files(*self.modules).values(), *getattr(self.dataset, "files", ())]

    @cached_property
    def digest(self) -> str:
        """Identify the rows where they can change while the settings stay: in files, or in a user's code."""
        if isinstance(self.dataset, Generated):
            if not outside(*self.modules):
                return ""
            trial = self.sample(_TRIAL_ROWS, 0)
            return digest(vars(trial.train), vars(trial.test), trial.true_theta)
        if self.dataset.source:
            return self.dataset.source
        # The parts that the first release digested, so that its runs and new ones share their data.
        parts = {name: part for name, part in vars(self.dataset.rows).items() if name != "fit_keywords" or part}
        return digest(parts, self.dataset.true_costs)

    def labels(self) -> dict[str, Any]:
        """Return the columns of results.csv that describe the data."""
        names = {"problem": self.problem["name"], "noise": self.noise["name"], "seed": self.seed}
        return names | {key: self.problem[key] for key in _LABELS if key in self.problem}

    def noise_model(self) -> Noise | OwnNoise:
        return _noise_model(self.noise)

    def sample(self, n: int, replication: int) -> Sample:
        if isinstance(self.dataset, Generated):
            with within(f"drawing {self.problem['name']} under the noise {self.noise['name']}"):
                return self.dataset.sample(n, self.noise_model(), self.seed, replication)
        if self.dataset.resizable:
            return self.dataset.sample(self.seed, replication, n)
        return self.dataset.sample(self.seed, replication)


@dataclass(frozen=True)
class Method:
    """An estimator's settings, and the values of λ at which to fit it (``[None]`` if it is given none)."""

    settings: dict[str, Any]
    lams: list[float | None]
    grid: str
    swept: dict[str, Any]

    @classmethod
    def of(cls, config: dict[str, Any], data: Data) -> "Method":
        """Check the settings. Bounds that the problem puts on θ go to every estimator that takes them."""
        settings, lams, grid = dict(config["method"]), [None], ""
        values: list[Any] = _lambdas("lambda_grid", config["lambda_grid"])
        if settings.get("lam", "cv") != "cv":
            lam = settings.pop("lam")
            lams = values if lam == config["lambda_grid"] else _lambdas("method.lam", {"values": lam})
            if len(lams) > 1:
                grid = lam["name"] if isinstance(lam, dict) else "custom"
        with within("method"):
            takes_bounds = "bounds" in inspect.signature(target_of(settings)).parameters
            bounds = data.problem.get("bounds") or getattr(data.dataset, "bounds", None)
            if takes_bounds and settings.get("bounds") is None and bounds is not None:
                settings["bounds"] = bounds
            swept = {key: value for key, value in config["swept"].items() if key.startswith("method.")}
            method = cls(settings, list(lams), grid, swept)
            model = method.estimator(data.dataset.problem, 0, lams[-1])
            if missing := [name for name in ("fit", "predict") if not callable(getattr(model, name, None))]:
                raise InputError(f"{settings['_target_']} has no method {missing[0]}")
            if isinstance(model, Estimator):
                model._check_settings()
        return method

    @property
    def config(self) -> dict[str, Any]:
        """What must be equal for fits to be pooled. A grid counts, since each fit starts from the last."""
        grid = {"lambda_grid": {"name": self.grid, "values": self.lams}} if self.grid else {}
        return {"method": self.settings} | grid

    @property
    def modules(self) -> list[str]:
        return [module_of(self.settings["_target_"])]

    def estimator(self, problem: ForwardProblem, random_state: int, lam: float | None = None) -> Any:
        """Return a new estimator; one that can start from its last fit will do so along a grid."""
        target = target_of(self.settings)
        offered: dict[str, Any] = {"random_state": random_state, "warm_start": len(self.lams) > 1}
        arguments = {key: value for key, value in offered.items() if key in inspect.signature(target).parameters}
        arguments |= arguments_of(self.settings, ("name",)) | ({} if lam is None else {"lam": lam})
        return call(target, arguments, problem)


@dataclass(frozen=True)
class Scoring:
    """The dotted name of each further metric's function, and whether to keep the first replication's model."""

    metrics: dict[str, str] = field(default_factory=dict)
    log_model: bool = False

    @classmethod
    def of(cls, config: dict[str, Any]) -> "Scoring":
        metrics, log_model = config.get("metrics") or {}, config.get("log_model", False)
        if not isinstance(log_model, bool):
            raise InputError(f"log_model must be true or false, not {log_model!r}")
        if not isinstance(metrics, dict):
            raise InputError("metrics must give each function a name, as +metrics.worst=mine.worst does")
        for name, target in metrics.items():
            with within(f"metrics.{name}"):
                if not isinstance(name, str) or is_taken(name, metrics):
                    raise InputError("the results already use this name: choose another")
                if not callable(function := target_of({"_target_": target})):
                    raise InputError(f"{target} is not a function")
                check_call(function, {}, "model", "test")
        return cls(metrics, log_model)

    @property
    def config(self) -> dict[str, Any]:
        return {"metrics": self.metrics} if self.metrics else {}

    @property
    def modules(self) -> list[str]:
        return [module_of(target) for target in self.metrics.values()]


def variant(config: dict[str, Any], swept: dict[str, Any], bounds: Any = None) -> str:
    """Return how a job's problem, noise and method differ from the shipped files, as overrides.

    Of a user's own file, it gives the ``swept`` keys. ``bounds`` are those that the data set gave the method.
    """
    changes, overridden = [], {tuple(key.split(".")[:2]) for key in swept}
    for group in _PARTS:
        path = conf_folder() / group / f"{config[group]['name']}.yaml"
        for key, value in config[group].items():
            changed = value != _read(path).get(key) if path.is_file() else (group, key) in overridden
            inherited = group == "method" and key == "bounds" and value in (config["problem"].get(key), bounds)
            if changed and key not in (*_LABELS, "title") and not inherited:
                text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
                changes.append(f"{group}.{key}={text}")
    return " ".join(changes)


@cache
def _read(path: Path) -> Any:
    return OmegaConf.to_container(OmegaConf.load(path))


def _lambdas(name: str, grid: dict[str, Any]) -> list[Any]:
    check_keys(f"{name}.", grid, ("name", "values", "logspace"))
    values = [as_number(name, value) for value in _listed(name, grid)]
    if (spacing := grid.get("logspace")) is not None:
        check_keys(f"{name}.logspace.", spacing, ("low", "high", "points", "scale"))
        scale = as_number(f"{name}.logspace.scale", spacing.get("scale", 1))
        ends = [scale * as_number(f"{name}.logspace.{end}", spacing.get(end)) for end in ("low", "high")]
        if not 0 < ends[0] <= ends[1]:
            raise InputError(f"{name}.logspace must have 0 < low <= high")
        points = np.geomspace(ends[0], ends[1], as_count(f"{name}.logspace.points", spacing.get("points")))
        values += [float(f"{point:.12g}") for point in points]
    return sorted(set(values))


def _listed(name: str, group: dict[str, Any]) -> list[Any]:
    values = group.get("values")
    if values == [] and not group.get("logspace"):
        raise InputError(f"{name} has no values")
    return values if isinstance(values, list) else [values]


def _noise_model(settings: dict[str, Any]) -> Noise | OwnNoise:
    if "_target_" not in settings:
        return call(Noise, settings)
    model = call(target_of(settings), arguments_of(settings, ("name",)))
    if not callable(getattr(model, "observe", None)):
        raise InputError(f"{settings['_target_']} has no method observe")
    return OwnNoise(model)


def _stamp(problem: dict[str, Any]) -> str:
    """Tell apart the states of a user's files, within one process."""
    paths = [Path(str(problem[key])) for key in ("file", "data") if key in problem]
    return str([(path.resolve(), path.stat().st_mtime_ns) for path in paths if path.is_file()])


@lru_cache(maxsize=32)
def _load_once(problem: str, stamp: str) -> Generated | Recorded:
    return _load(json.loads(problem), {})


def _load(problem: dict[str, Any], preprocessed: dict[str, Any]) -> Generated | Recorded:
    dataset = call(target_of(problem), arguments_of(problem, _ABOUT_PROBLEM) | preprocessed)
    if not isinstance(dataset, Generated | Recorded):
        raise InputError(f"_target_ must give a Generated or a Recorded data set, not {type(dataset).__name__}")
    return dataset


def check_keys(prefix: str, settings: Any, keys: tuple[str, ...]) -> None:
    """Refuse a mapping with any other key; ``prefix`` is its dotted name."""
    if not isinstance(settings, dict):
        raise InputError(f"{prefix[:-1]} must hold the keys {', '.join(keys)}")
    if unknown := [key for key in settings if key not in keys]:
        raise InputError(f"unknown key {prefix}{unknown[0]}; the keys are {', '.join(keys)}")
