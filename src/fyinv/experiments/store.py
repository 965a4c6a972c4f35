"""The MLflow store: logging jobs to it exactly once, and reading every logged fit back.

A run is one problem, noise, method, n and λ. Its replications are the steps of its metrics, and its rows
are the artifact fits.json. Results are saved to disk before they are logged, so the store can catch up.
"""

import itertools
import json
import logging
import os
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import pandas as pd
from filelock import FileLock
from tqdm import tqdm

from fyinv._support.atomic import replacing, write_text
from fyinv._support.digests import digest
from fyinv.errors import FyinvError, InputError
from fyinv.experiments._pooling import Logged, pooled
from fyinv.experiments._relocation import ARTIFACTS, local_folder, relocate
from fyinv.experiments._runs import KEY, Run, runs_of
from fyinv.experiments.results import JOB_FILE, METRICS, OUTPUTS, Job

for _name, _value in {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow's own defaults keep trying a dead server for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}.items():
    os.environ.setdefault(_name, _value)

_SQLITE = "sqlite:///"
_UNLOGGED = OUTPUTS / "unlogged"
_SET_ASIDE = _UNLOGGED / "refused"
_OURS = f"tags.`{KEY}` != ''"
#: When a logged run was last made again. An edit that is undone brings back an older run, which must count as new.
_REPEATED = "fyinv.repeated"
_unreachable: set[str] = set()


class StoreError(FyinvError):
    """The tracking store cannot be reached, read or written."""


class _RefusalError(StoreError):
    """The store works, but will not take what it was given."""


def tracking_uri() -> str:
    """Return MLFLOW_TRACKING_URI, or else the address of outputs/mlflow.db. Nothing is created."""
    return os.environ.get("MLFLOW_TRACKING_URI") or _sqlite_uri((OUTPUTS / "mlflow.db").resolve())


def open_store(create: bool = True) -> "Store":
    """Open the project's store, and log every result saved under outputs/ that it lacks."""
    uri, saved = tracking_uri(), sorted(OUTPUTS.rglob(JOB_FILE))
    database = _database(uri)
    if not (create or saved or database is None or database.exists() or any(_UNLOGGED.glob("*.json"))):
        raise InputError(f"nothing has been logged: there is no {database}. Start with 'fyinv run'")
    store = Store(uri)
    for path, reason in _log_files(store, saved).items():
        _warn(f"{path} is left out: {reason}")
    _log_queued(store)
    return store


def track(job: Job) -> None:
    """Log a job, and any that wait from earlier. If the store fails, they all wait for the next time."""
    text, uri = job.to_json(), tracking_uri()
    write_text(_UNLOGGED / f"{digest(text)}.json", text)
    if uri in _unreachable:
        return
    try:
        _log_queued(Store(uri))
    except StoreError as error:
        _unreachable.add(uri)
        _warn(f"{error}\nThe results are saved; the next run or report will log them.")


def _log_queued(store: "Store") -> None:
    queued = sorted(_UNLOGGED.glob("[!.]*.json"))
    for path, reason in _log_files(store, queued).items():
        _SET_ASIDE.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):  # Another sweep has set it aside.
            _warn(f"a job is set aside as {path.replace(_SET_ASIDE / path.name)}: {reason}")
    for path in queued:
        path.unlink(missing_ok=True)


def _log_files(store: "Store", paths: Iterable[Path]) -> dict[Path, str]:
    """Log the jobs in these files, and return why each of those that cannot be logged was not."""
    jobs, refused = {}, {}
    for path in paths:
        try:
            jobs[path] = Job.load(path)
        except FileNotFoundError:  # Another sweep has logged it.
            continue
        except (InputError, OSError) as error:
            refused[path] = str(error)
    try:
        store.log(*jobs.values())
    except _RefusalError:
        # Logging searches the store first, so the jobs go singly only to find the culprits.
        for path, job in jobs.items():
            try:
                store.log(job)
            except _RefusalError as error:
                refused[path] = str(error)
    return refused


def _warn(message: str) -> None:
    print(f"fyinv: warning: {message}", file=sys.stderr)


class Store:
    """A connection to the tracking store at ``uri``; a SQLite file is created if it is absent."""

    def __init__(self, uri: str) -> None:
        self.uri, self._file = uri, _database(uri)
        #: The runs that the last call of ``fits`` skipped, because their files are lost or damaged.
        self.unreadable: list[str] = []
        with self._failures():
            from mlflow import MlflowClient

            logging.getLogger("mlflow").setLevel(logging.WARNING)
            logging.getLogger("alembic").setLevel(logging.WARNING)
            folder = self._file.parent if self._file else OUTPUTS.resolve()
            folder.mkdir(parents=True, exist_ok=True)
            self._artifacts = folder / ARTIFACTS
            self._lock = FileLock(folder / ".mlflow.lock")
            with self._lock:
                if self._file and not self._file.exists():
                    _create(self._file)
                self.client = MlflowClient(uri)
                if self._file:
                    relocate(self._file)

    @contextmanager
    def _failures(self, writing: bool = False) -> Iterator[None]:
        """Report MLflow's, SQLAlchemy's and the network's many kinds of error as one."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            reason = (str(error).strip() or repr(error)).splitlines()[0][:300]
            refused = writing and _is_refusal(error)
            message = f"MLflow refuses it: {reason}" if refused else f"MLflow at {self.uri} cannot be used: {reason}"
            if password := urlsplit(self.uri).password:
                message = message.replace(password, "***")
            raise (_RefusalError if refused else StoreError)(message) from error

    def experiment(self, name: str) -> str:
        """Return the id of the experiment with this name, creating it if need be.

        A deleted one keeps its name, and restoring it would revive all its runs. So "name (2)" follows it.
        """
        with self._failures(writing=True), self._lock:
            for title in itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2))):
                if (found := self.client.get_experiment_by_name(title)) is None:
                    break
                if found.lifecycle_stage == "active":
                    return str(found.experiment_id)
            served = self.uri.startswith(("http:", "https:", "databricks"))
            location = None if served else (self._artifacts / digest(title)).as_uri()
            # Without the tag the dashboard opens on its pages for language models.
            kind = {"mlflow.experimentKind": "custom_model_development"}
            return str(self.client.create_experiment(title, location, kind))

    def log(self, *jobs: Job) -> None:
        """Log the runs of these jobs that the store lacks. One that a person has deleted stays deleted."""
        with self._failures(writing=True):
            offered = {run.tags[KEY]: run for job in sorted(jobs, key=lambda job: job.created) for run in runs_of(job)}
        if not offered:
            return
        settings = {run.tags["fyinv.settings"] for run in offered.values()}
        condition = f"tags.`fyinv.settings` = '{settings.pop()}'" if len(settings) == 1 else _OURS
        with self._failures(), self._lock:
            earlier = self._search(condition, deleted_too=True)
            for run in earlier:
                again = offered.pop(run.data.tags[KEY], None) if run.info.status == "FINISHED" else None
                if again and again.milliseconds > _made(run) and run.info.lifecycle_stage == "active":
                    self.client.set_tag(run.info.run_id, _REPEATED, again.milliseconds)
            for run in earlier:
                if run.data.tags[KEY] in offered and run.info.lifecycle_stage == "active":
                    self.client.delete_run(run.info.run_id)  # Its writer was killed part-way.
            experiment = cache(self.experiment)
            for run in tqdm(offered.values(), "logging to MLflow", unit="run", delay=5, leave=False, disable=None):
                with self._failures(writing=True):
                    self._write(run, experiment(run.tags["fyinv.title"]))

    def _write(self, run: Run, experiment: str) -> None:
        from mlflow.entities import Metric, Param

        info = self.client.create_run(experiment, run.milliseconds, run.tags, run.name).info
        self.client.log_batch(
            info.run_id,
            [Metric(key, value, run.milliseconds, step) for key, value, step in run.metrics],
            [Param(key, value) for key, value in run.params.items()],
        )
        folder = local_folder(info.artifact_uri)
        for name, content in run.artifacts.items():
            text = json.dumps(content, default=lambda value: value.tolist())
            if folder:
                write_text(folder / name, text)
            else:
                self.client.log_text(info.run_id, text, name)
        if run.model:
            from fyinv.experiments import serving

            serving.log(self.client, info.run_id, run.model)
        self.client.set_terminated(info.run_id, end_time=run.milliseconds + run.duration)

    def _search(self, condition: str, deleted_too: bool = False) -> list[Any]:
        from mlflow.entities import ViewType

        view = ViewType.ALL if deleted_too else ViewType.ACTIVE_ONLY
        ids = [found.experiment_id for found in _pages(self.client.search_experiments, view_type=view)]
        if not ids:
            return []
        return _pages(self.client.search_runs, experiment_ids=ids, filter_string=condition, run_view_type=view)

    def fits(self, keys: Collection[str] | None = None) -> pd.DataFrame:
        """Return every logged fit once, as ``pooled`` does; with ``keys``, only those of these runs."""
        readable, self.unreadable = [], []
        with self._failures():
            for run in sorted(self._search(f"{_OURS} and attributes.status = 'FINISHED'"), key=_made, reverse=True):
                if keys is not None and run.data.tags[KEY] not in keys:
                    continue
                config, rows = self._artifact(run.info, "config.json"), self._artifact(run.info, "fits.json")
                if isinstance(config, dict) and _are_fits(rows):
                    readable.append(Logged(run.info.run_id, run.data.tags, config, rows))
                else:
                    self.unreadable.append(run.info.run_id)
                    _warn(f"the run {run.info.run_name!r} is skipped: cannot read its files in {run.info.artifact_uri}")
        return pooled(readable)

    def show_means(self) -> None:
        """Give the mean as a last step to the metrics of earlier releases, which ended on their last replication."""
        from mlflow.entities import Metric

        with self._failures():
            for run in self._search(_OURS):
                shown, step = run.data.metrics, int(run.data.params.get("replications", 0))
                means = {name: shown[f"{name}_mean"] for name in METRICS if f"{name}_mean" in shown}
                wrong = {name: mean for name, mean in means.items() if shown.get(name) != mean}
                if wrong:
                    last = [Metric(name, mean, run.info.start_time, step) for name, mean in wrong.items()]
                    self.client.log_batch(run.info.run_id, last)

    def routes(self, run_id: str) -> dict[str, Any] | None:
        """Return a run's ``edges`` with their ``observed`` and ``predicted`` shares of the test routes."""
        with self._failures():
            run = self.client.get_run(run_id)
            return self._artifact(run.info, "routes.json") if "fyinv.routes" in run.data.tags else None

    def _artifact(self, info: Any, name: str) -> Any:
        """Return the contents of a run's JSON file, or None if it is lost or damaged."""
        from mlflow.exceptions import MlflowException

        try:
            # MLflow's own way to a file on this machine costs a query.
            if local := local_folder(info.artifact_uri):
                return json.loads((local / name).read_bytes())
            with tempfile.TemporaryDirectory() as folder:
                return json.loads(Path(self.client.download_artifacts(info.run_id, name, folder)).read_bytes())
        except (OSError, ValueError, MlflowException):
            self.client.get_run(info.run_id)  # This raises if it is the store that failed.
            return None


def _made(run: Any) -> int:
    return int(run.data.tags.get(_REPEATED, run.info.start_time))


def _are_fits(rows: Any) -> bool:
    needed = {"problem", "noise", "method", "n", "replication", "status"}
    return isinstance(rows, list) and all(isinstance(row, dict) and needed <= row.keys() for row in rows)


def _is_refusal(error: Exception) -> bool:
    """Say whether the fault lies with what was sent, so that sending it again cannot help."""
    malformed = isinstance(error, TypeError | ValueError | LookupError | AttributeError)
    return malformed or getattr(error, "error_code", None) in ("INVALID_PARAMETER_VALUE", "BAD_REQUEST")


def _pages(search: Any, **arguments: Any) -> list[Any]:
    page = search(**arguments)
    found = list(page)
    while page.token:
        page = search(**arguments, page_token=page.token)
        found += page
    return found


def _sqlite_uri(path: Path) -> str:
    return _SQLITE + path.as_posix().replace("%", quote("%")).replace("?", quote("?"))


def _database(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SQLITE).split("?")[0])).resolve() if uri.startswith(_SQLITE) else None


def _create(database: Path) -> None:
    """Build the schema under another name: a database whose creation was interrupted cannot be opened."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with replacing(database) as temporary:
        SqlAlchemyStore(_sqlite_uri(temporary), (database.parent / ARTIFACTS).as_uri()).engine.dispose()
