"""The MLflow store: logging jobs to it exactly once, and reading every logged fit back.

A run is one problem, noise, method, n and λ. Its replications are the steps of its metrics, and its rows
are the artifact fits.json. Results are saved to disk before they are logged, so the store can catch up.
"""

import json
import logging
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

import pandas as pd
from filelock import FileLock
from tqdm import tqdm

from fyinv._support.atomic import replacing, write_text
from fyinv._support.digests import digest
from fyinv.errors import FyinvError, InputError
from fyinv.experiments._runs import KEY, Run, runs_of
from fyinv.experiments.results import JOB_FILE, OUTPUTS, Job, as_frame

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
_OURS = f"tags.`{KEY}` != ''"
_TAGGED = ("title", "code", "settings", "data_settings")
_unreachable: set[str] = set()


class StoreError(FyinvError):
    """The tracking store cannot be reached, read or written."""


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
    store.log(*_readable(saved))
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
        print(
            f"fyinv: warning: {error}\nThe results are saved; the next run or report will log them.",
            file=sys.stderr,
        )


def _log_queued(store: "Store") -> None:
    queued = sorted(_UNLOGGED.glob("[!.]*.json"))
    store.log(*_readable(queued))
    for path in queued:
        path.unlink(missing_ok=True)


def _readable(paths: Iterable[Path]) -> Iterator[Job]:
    for path in paths:
        try:
            yield Job.load(path)
        except FileNotFoundError:  # Another sweep has logged it.
            continue
        except InputError as error:
            print(f"fyinv: warning: {error}", file=sys.stderr)


class Store:
    """A connection to the tracking store at ``uri``; a SQLite file is created if it is absent."""

    def __init__(self, uri: str) -> None:
        self.uri, self._file = uri, _database(uri)
        with self._failures():
            from mlflow import MlflowClient

            logging.getLogger("mlflow").setLevel(logging.WARNING)
            logging.getLogger("alembic").setLevel(logging.WARNING)
            folder = self._file.parent if self._file else OUTPUTS.resolve()
            folder.mkdir(parents=True, exist_ok=True)
            self._artifacts = folder / "mlartifacts"
            self._lock = FileLock(folder / ".mlflow.lock")
            with self._lock:
                if self._file and not self._file.exists():
                    _create(self._file)
                self.client = MlflowClient(uri)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        """Report MLflow's, SQLAlchemy's and the network's many kinds of error as one."""
        try:
            yield
        except Exception as error:
            reason = (str(error).strip() or repr(error)).splitlines()[0][:300]
            message = f"MLflow at {self.uri} cannot be used: {reason}"
            if password := urlsplit(self.uri).password:
                message = message.replace(password, "***")
            raise StoreError(message) from error

    def experiment(self, name: str) -> str:
        """Return the id of the experiment with this name, creating or restoring it if need be."""
        with self._failures(), self._lock:
            if (found := self.client.get_experiment_by_name(name)) is None:
                served = self.uri.startswith(("http:", "https:", "databricks"))
                location = None if served else (self._artifacts / digest(name)).as_uri()
                # Without the tag the dashboard opens on its pages for language models.
                kind = {"mlflow.experimentKind": "custom_model_development"}
                return str(self.client.create_experiment(name, location, kind))
            if found.lifecycle_stage == "deleted":
                self.client.restore_experiment(found.experiment_id)
            return str(found.experiment_id)

    def log(self, *jobs: Job) -> None:
        """Log the runs of these jobs that the store lacks. One that a person has deleted stays deleted."""
        offered = {run.tags[KEY]: run for job in jobs for run in runs_of(job)}
        if not offered:
            return
        settings = {run.tags["fyinv.settings"] for run in offered.values()}
        condition = f"tags.`fyinv.settings` = '{settings.pop()}'" if len(settings) == 1 else _OURS
        with self._failures(), self._lock:
            earlier = self._search(condition, deleted_too=True)
            for run in earlier:
                if run.info.status == "FINISHED":
                    offered.pop(run.data.tags[KEY], None)
            for run in earlier:
                if run.data.tags[KEY] in offered and run.info.lifecycle_stage == "active":
                    self.client.delete_run(run.info.run_id)  # Its writer was killed part-way.
            experiment = cache(self.experiment)
            for run in tqdm(offered.values(), "logging to MLflow", unit="run", delay=5, mininterval=5):
                self._write(run, experiment(run.tags["fyinv.title"]))

    def _write(self, run: Run, experiment: str) -> None:
        from mlflow.entities import Metric, Param

        info = self.client.create_run(experiment, run.milliseconds, run.tags, run.name).info
        self.client.log_batch(
            info.run_id,
            [Metric(key, value, run.milliseconds, step) for key, value, step in run.metrics],
            [Param(key, value) for key, value in run.params.items()],
        )
        folder = _local(info.artifact_uri)
        for name, content in run.artifacts.items():
            text = json.dumps(content, default=lambda value: value.tolist())
            if folder:
                write_text(folder / name, text)
            else:
                self.client.log_text(info.run_id, text, name)
        self.client.set_terminated(info.run_id)

    def _search(self, condition: str, deleted_too: bool = False) -> list[Any]:
        from mlflow.entities import ViewType

        view = ViewType.ALL if deleted_too else ViewType.ACTIVE_ONLY
        ids = [found.experiment_id for found in _pages(self.client.search_experiments, view_type=view)]
        if not ids:
            return []
        return _pages(self.client.search_runs, experiment_ids=ids, filter_string=condition, run_view_type=view)

    def fits(self) -> pd.DataFrame:
        """Return every logged fit once: results.csv's columns, then what identifies its run.

        Rows with the same ``settings``, n and λ may be pooled, and those with the same ``data_settings``, n
        and replication saw the same sample. Where a cell was run again the newest fit of each replication is
        kept, and only those by the newest code. ``config`` is the resolved configuration, as JSON.
        """
        newest: dict[tuple[str, ...], dict[str, Any]] = {}
        code: dict[tuple[str, ...], str] = {}
        with self._failures():
            runs = self._search(f"{_OURS} and attributes.status = 'FINISHED'")
            for run in sorted(runs, key=lambda run: (run.info.start_time, run.info.end_time), reverse=True):
                labels = {name: run.data.tags.get(f"fyinv.{name}", "") for name in _TAGGED}
                cell = (labels["settings"], run.data.params["n"], run.data.params.get("lam", ""))
                if code.setdefault(cell, labels["code"]) != labels["code"]:
                    continue
                config = json.dumps(self._artifact(run.info, "config.json"), sort_keys=True)
                labels |= {"run_id": run.info.run_id, "config": config}
                for row in self._artifact(run.info, "fits.json"):
                    newest.setdefault((*cell, row["replication"]), row | labels)
        frame = as_frame(list(newest.values()), ("run_id", *_TAGGED, "config"))
        order = ["problem", "noise", "method", "settings", "n", "lam", "replication"]
        return frame.sort_values(order, ignore_index=True)

    def routes(self, run_id: str) -> dict[str, Any] | None:
        """Return a run's ``edges`` with their ``observed`` and ``predicted`` shares of the test routes."""
        with self._failures():
            run = self.client.get_run(run_id)
            return self._artifact(run.info, "routes.json") if "fyinv.routes" in run.data.tags else None

    def _artifact(self, info: Any, name: str) -> Any:
        if local := _local(info.artifact_uri):
            # The second place is where they are once outputs/ has been moved.
            for path in (local / name, self._artifacts.joinpath(*local.parts[-3:], name)):
                if path.exists():
                    return json.loads(path.read_text(encoding="utf-8"))
        with tempfile.TemporaryDirectory() as folder:
            return json.loads(Path(self.client.download_artifacts(info.run_id, name, folder)).read_bytes())


def _local(artifact_uri: str) -> Path | None:
    """Return a run's folder of artifacts if it is on this machine: MLflow's own way to it costs a query a file."""
    address = urlsplit(artifact_uri)
    return Path(url2pathname(address.path)) if address.scheme == "file" else None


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
        SqlAlchemyStore(_sqlite_uri(temporary), (database.parent / "mlartifacts").as_uri()).engine.dispose()
