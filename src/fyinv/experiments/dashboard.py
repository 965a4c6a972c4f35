"""``fyinv ui``: MLflow's dashboard on the project's store, on loopback only."""

import argparse
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlsplit

import pandas as pd

from fyinv.errors import FyinvError, InputError
from fyinv.experiments._runs import KEY
from fyinv.experiments.report.names import REPORT_TAG
from fyinv.experiments.store import Store, open_store

_HOST = "127.0.0.1"
_DEFAULT_PORT = 5000
_STARTUP_SECONDS = 300
# Without this MLflow opens on its pages for language models, which list no runs.
_VIEW = "?workflowType=machine_learning"
#: The name of the table's saved view, which an experiment holds as a tag.
_COLUMNS = "fyinv"
_MOST_SWEPT = 6


def main(argv: Sequence[str] | None = None) -> None:
    """Serve the dashboard until interrupted."""
    parser = argparse.ArgumentParser(
        prog="fyinv ui",
        description="Open MLflow's dashboard on outputs/mlflow.db, or on MLFLOW_TRACKING_URI. "
        "It listens on this machine only.",
    )
    parser.add_argument("-p", "--port", type=int, help=f"default: {_DEFAULT_PORT}, or a free one if that is taken")
    parser.add_argument("--no-browser", action="store_true", help="print the address without opening it")
    arguments = parser.parse_args(argv)
    if arguments.port is not None and not 0 <= arguments.port <= 65535:
        parser.error(f"--port must be from 0 to 65535, not {arguments.port}")

    store = open_store()
    try:
        store.show_means()
        _save_views(store)
    except Exception as error:  # MLflow's or the network's: a server may let this user only read.
        print(f"fyinv: warning: the dashboard's columns are not set: {error}", file=sys.stderr)
    address, pages = urlsplit(store.uri), _first_pages(store)

    def announce(server: str) -> None:
        print("\n".join(f"{name}: {server}/{page}" for name, page in pages.items()), flush=True)
        print("If an experiment shows no runs, choose 'Model training' at the top left.", file=sys.stderr)
        # With no screen, webbrowser would take over the terminal with a text browser.
        screen = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
        if screen and sys.stdout.isatty() and not arguments.no_browser:
            webbrowser.open(f"{server}/{pages['Dashboard']}")

    if address.scheme in ("http", "https"):
        # A tracking server has a dashboard of its own. Its password stays off the screen.
        announce(address._replace(netloc=address.netloc.rpartition("@")[2]).geturl().rstrip("/"))
    else:
        _serve(store.uri, _free_port(arguments.port), announce)


def _first_pages(store: Store) -> dict[str, str]:
    """Return the table that holds the newest run, and the figures of the newest report if there is one."""
    pages = {"Dashboard": f"#/experiments{_VIEW}"}
    experiments = [experiment.experiment_id for experiment in store.client.search_experiments()]
    for name, tag, page in (
        ("Dashboard", KEY, f"runs{_VIEW}&viewStateShareKey={_COLUMNS}"),
        ("Figures", REPORT_TAG, f"runs/{{}}/artifacts/figures{_VIEW}"),
    ):
        for run in store.client.search_runs(experiments, f"tags.`{tag}` != ''", max_results=1):
            pages[name] = f"#/experiments/{run.info.experiment_id}/{page.format(run.info.run_id)}"
    return pages


def _save_views(store: Store) -> None:
    for experiment in store.client.search_experiments():
        if runs := store.client.search_runs([experiment.experiment_id], f"tags.`{KEY}` != ''"):
            tag = f"mlflow.sharedViewState.{_COLUMNS}"
            store.client.set_experiment_tag(experiment.experiment_id, tag, _view(runs))


def _view(runs: list[Any]) -> str:
    """Return a view of the runs' errors, the users' metrics, and the settings that tell the runs apart."""
    params = pd.DataFrame([run.data.params for run in runs])
    # A key that only some methods have tells nothing that their names do not.
    swept = [key for key in params if "." in key and params.groupby(["method", "noise"])[key].nunique().max() > 1]
    own = [key.removeprefix("metrics.") for key in params if key.startswith("metrics.")]
    widths = {f"params.`{key}`": 70 for key in ("lam", "n")}
    widths |= {f"params.`{key}`": 110 for key in swept[:_MOST_SWEPT]}
    widths |= {f"metrics.`{key}`": 130 for key in ("decision_error", "regret", *own, "parameter_error")}
    widths |= dict.fromkeys(("params.`method`", "params.`noise`", "attributes.`Duration`"), 90)
    return json.dumps({"selectedColumns": list(widths), "columnOrder": list(widths), "columnWidths": widths})


def _free_port(wanted: int | None) -> int:
    with socket.socket() as probe:
        if os.name == "posix":
            # As the server will, so that a port that was closed a moment ago counts as free.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, _DEFAULT_PORT if wanted is None else wanted))
        except OSError as error:
            if wanted is None:
                return _free_port(0)
            raise InputError(f"cannot listen on port {wanted}: {error.strerror}. Choose another --port") from error
        return int(probe.getsockname()[1])


def _serve(uri: str, port: int, announce: Callable[[str], None]) -> None:
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        _HOST,
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    environment = {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
        **os.environ,
        "MLFLOW_BACKEND_STORE_URI": uri,
    }
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=subprocess.STDOUT)
        try:
            print("Starting MLflow; Ctrl-C stops it.", file=sys.stderr)
            if _came_up(server, port):
                announce(f"http://{_HOST}:{port}")
                if server.wait() == 0:
                    return
            log.seek(0)
            ending = "\n".join(log.read().decode(errors="replace").splitlines()[-5:])
            raise FyinvError(f"the MLflow server stopped or did not answer. Its last words:\n{ending}")
        except KeyboardInterrupt:
            return
        finally:
            server.terminate()
            server.wait()
            signal.signal(signal.SIGTERM, previous)


def _came_up(server: subprocess.Popen[bytes], port: int) -> bool:
    deadline = time.monotonic() + _STARTUP_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        connection = http.client.HTTPConnection(_HOST, port, timeout=5)
        try:
            connection.request("GET", "/health")
            if connection.getresponse().status == http.client.OK:
                return True
        except (OSError, http.client.HTTPException):
            pass
        finally:
            connection.close()
        time.sleep(0.2)
    return False
