"""Sweeps that are killed, run at once, or sent to a cluster give the figures of a plain serial one."""

import os
import re
import sys
import time
from contextlib import ExitStack, chdir

import pytest
import yaml
from command_line import (
    assert_same_figures,
    finished,
    forked,
    free_port,
    listening,
    results,
    started,
    wait_until,
)
from studies import documented

from fyinv.cli import main
from fyinv.errors import FyinvError
from fyinv.experiments.pipeline.workers import Workers
from fyinv.experiments.store import Store

SWEEP = ["run", "-m", "problem=example_c,example_d", "sample_size=n100", "problem.test_size=100", "n_jobs=1"]
#: Only the sweep that is killed part-way has to last a while.
LONG, SHORT = [*SWEEP, "replications=150"], [*SWEEP, "replications=10"]


def run(arguments, folder, uri=None):
    """Run a sweep in this process, which has the libraries loaded."""
    folder.mkdir(exist_ok=True)
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        if uri:
            patch.setenv("MLFLOW_TRACKING_URI", uri)
        assert main(arguments) == 0


@pytest.fixture(scope="module")
def long_serial(tmp_path_factory, add_store):
    folder = tmp_path_factory.mktemp("serial")
    add_store(folder)
    run(LONG, folder)
    return results(folder)


@pytest.fixture
def serial(long_serial):
    return long_serial.query("replication < 10")


def on_port(arguments, port):
    """Return one of the manual's commands for Dask, with a free port and no dashboard."""
    own = [word.replace(":8786", f":{port}").replace(":8787", ":0") for word in arguments]
    if own[0] == "scheduler":
        return [sys.executable, "-m", "dask", *own, "--no-dashboard", "--port", str(port)]
    return [sys.executable, "-m", "dask", *own, "--no-dashboard"]


def assert_logged_once(folder, serial, uri=None):
    store = Store(uri or f"sqlite:///{folder / 'outputs' / 'mlflow.db'}")
    experiments = [experiment.experiment_id for experiment in store.client.search_experiments()]
    assert [run.info.status for run in store.client.search_runs(experiments)] == ["FINISHED"] * serial[
        "problem"
    ].nunique()
    assert_same_figures(store.fits(), serial)


def test_a_killed_sweep_resumes_with_its_finished_work(long_serial, tmp_path, add_store, capsys):
    def checkpoints():
        return [path for path in tmp_path.glob("outputs/checkpoints/*/*") if b"\n" in path.read_bytes()]

    add_store(tmp_path)
    with forked(LONG, tmp_path) as process:
        wait_until(lambda: len(checkpoints()) == 2, process)
    first = results(tmp_path)
    assert set(first["problem"]) == {"example_c"}
    for path in checkpoints():
        path.write_bytes(path.read_bytes() + b'{"100/149": [{"torn')

    run([*LONG, "hydra.sweep.dir=again"], tmp_path)
    whole, part = map(int, re.findall(r"reusing (\d+) of 150", capsys.readouterr().err))
    assert 0 < part < whole == 150
    resumed = results(tmp_path / "again")
    assert resumed["fit_seconds"][:150].tolist() == first["fit_seconds"].tolist()
    assert_same_figures(resumed, long_serial)
    assert_logged_once(tmp_path, long_serial)


def test_two_sweeps_start_at_once_on_a_new_store(serial, tmp_path):
    with forked(SHORT, tmp_path) as one, forked(SHORT, tmp_path) as other:
        assert "warning" not in finished(one) + finished(other)
    first, second = (tmp_path / "outputs" / "sweeps").iterdir()
    assert_same_figures(results(first), serial)
    assert_same_figures(results(second), serial)
    assert_logged_once(tmp_path, serial)


def test_dask_workers_and_a_tracking_server(serial, tmp_path, add_store, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    dask_port, mlflow_port = free_port(), free_port()
    scheduler, uri = f"tcp://127.0.0.1:{dask_port}", f"http://127.0.0.1:{mlflow_port}"
    server = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(mlflow_port)]
    server += ["--workers", "1", "--backend-store-uri", "sqlite:///server.db"]
    add_store(tmp_path / "cluster", "server.db")
    with ExitStack() as stack:

        def start(command, **environment):
            return stack.enter_context(started(command, tmp_path / "cluster", **environment))

        tracking = start(server, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
        head = start(on_port(documented("dask scheduler"), dask_port))
        start(on_port(documented("dask worker"), dask_port))
        wait_until(lambda: listening(dask_port), head)
        wait_until(lambda: listening(mlflow_port), tracking)
        client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        client.wait_for_workers(2, timeout=300)

        command = documented("fyinv run experiment=examples scheduler")
        smaller = [*SHORT[2:], "noise=decision"]
        run([*(word.replace("8786", str(dask_port)) for word in command), *smaller], tmp_path / "user", uri)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert len(executed) == 2 and all(executed.values())
        assert_same_figures(results(tmp_path / "user"), serial)
        assert_logged_once(tmp_path, serial, uri)
        assert not list(tmp_path.rglob("mlflow.db"))


def test_a_lone_dask_thread_does_the_work_and_a_lost_scheduler_leaves_it_to_resume(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    scheduler = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (
        started([*dask, "scheduler", "--port", str(port), *loopback], tmp_path) as head,
        started([*dask, "worker", scheduler, "--nthreads", "1", "--no-nanny", *loopback], tmp_path) as worker,
    ):
        wait_until(lambda: listening(port), head)
        head_id = head.pid

        def where():
            return [{"status": "ok", "process": os.getpid()}]

        def stop_the_scheduler():
            os.kill(head_id, 9)
            time.sleep(60)

        workers = Workers(scheduler=scheduler)
        assert [row["process"] for row in workers.run("key", {"a": where, "b": where}, None)] == [worker.pid] * 2
        with pytest.raises(FyinvError, match=r"scheduler .* was lost.* resume"):
            workers.run("key", {"a": where, "b": where, "c": stop_the_scheduler}, None)
    resumed = Workers(n_jobs=1).run("key", dict.fromkeys("abc", where), None)
    assert [row["process"] for row in resumed] == [worker.pid, worker.pid, os.getpid()]


def test_the_submitit_launcher_in_local_mode(serial, tmp_path, add_store):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    add_store(tmp_path)
    run(["run", "-m", "problem=example_c", *SHORT[3:], "hydra/launcher=submitit_local"], tmp_path)
    assert len(list(tmp_path.rglob(".submitit/*/*_result.pkl"))) == 1
    serial = serial.query("problem == 'example_c'")
    assert_same_figures(results(tmp_path), serial)
    assert_logged_once(tmp_path, serial)


def test_the_manuals_command_for_slurm_sets_its_launcher(tmp_path, capsys):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    run([*documented("fyinv run experiment=examples hydra/launcher"), "--cfg", "hydra"], tmp_path)
    launcher = yaml.safe_load(capsys.readouterr().out)["hydra"]["launcher"]
    assert "SlurmLauncher" in launcher["_target_"]
    assert (launcher["cpus_per_task"], launcher["timeout_min"]) == (8, 120)
