"""Running fyinv and its servers as separate processes, and comparing what they write."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pandas as pd

from fyinv.cli import main

FYINV = [sys.executable, "-m", "fyinv"]
_FIT = ["problem", "noise", "method", "n", "lam", "replication"]
_FIGURES = ["status", "parameter_error", "decision_error", "regret", "relative_regret_pct"]


@contextmanager
def started(command, folder, **environment):
    """Start a command in a process group of its own, and end the whole group on the way out."""
    folder.mkdir(parents=True, exist_ok=True)
    inherited = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    log = folder / f"process-{time.monotonic_ns()}.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            command, cwd=folder, env=inherited | environment, stdout=output, stderr=output, start_new_session=True
        )
    process.log = log
    try:
        yield process
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def forked(arguments, folder):
    """Start a command of fyinv as ``started`` does, but in a copy of this process, which has the libraries loaded."""
    log = folder / f"process-{time.monotonic_ns()}.log"
    log.touch()

    def command():
        os.chdir(folder)
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        sys.stdout = sys.stderr = log.open("w", buffering=1)
        sys.exit(main(arguments))

    def wait(seconds):
        child.join(seconds)
        return child.exitcode

    child = multiprocessing.get_context("fork").Process(target=command)
    child.start()
    try:
        yield SimpleNamespace(log=log, wait=wait, poll=lambda: child.exitcode)
    finally:
        child.kill()
        child.join()


def finished(process):
    """Wait for a process to succeed, and return all that it printed."""
    assert process.wait(1200) == 0, process.log.read_text()
    return process.log.read_text()


def run(command, folder, **environment):
    with started(command, folder, **environment) as process:
        return finished(process)


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, process.log.read_text()
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def results(folder):
    """Return the rows of every results.csv under a folder."""
    paths = sorted(folder.rglob("results.csv"))
    return pd.concat([pd.read_csv(path) for path in paths], ignore_index=True)


def assert_same_figures(first, second):
    first, second = (frame[_FIT + _FIGURES].sort_values(_FIT, ignore_index=True) for frame in (first, second))
    assert first["decision_error"].notna().any()
    pd.testing.assert_frame_equal(first, second, rtol=1e-12, atol=0)
