"""Running named tasks on the workers of a Dask scheduler."""

import logging
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from fyinv.errors import FyinvError, InputError

_WAIT_FOR_WORKERS = 600
_RESUME = "Finished fits are saved: run the same command again to resume"


def on_cluster(scheduler: str, perform: Callable[[str, Any], str], tasks: Mapping[str, Any]) -> Iterator[str]:
    """Yield ``perform(name, task)`` for each task as it finishes. Nothing runs in this process.

    joblib's own Dask backend would run everything here if the cluster had a single thread at the start.
    """
    client = _client(scheduler)
    import cloudpickle
    from distributed import KilledWorker, as_completed

    lost = FyinvError(f"the Dask scheduler at {scheduler} was lost. {_RESUME}")
    with client:
        try:
            # The tasks share their data, which so travels once.
            shared = client.submit(pickle.loads, cloudpickle.dumps(dict(tasks)), pure=False)
            futures = client.map(_perform_one, list(tasks), tasks=shared, perform=perform, pure=False)
            if not client.nthreads():
                print(f"fyinv: waiting for a worker to join {scheduler}", file=sys.stderr)
                client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker as error:
            raise FyinvError(f"Dask's workers keep dying, perhaps for want of memory. {_RESUME}") from error
        except CancelledError as error:
            raise lost from error
        except Exception as error:
            if client.status == "running" and not isinstance(error.__cause__ or error, ConnectionError):
                raise
            raise lost from error


def _perform_one(name: str, tasks: Mapping[str, Any], perform: Callable[[str, Any], str]) -> str:
    return perform(name, tasks[name])


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("scheduler needs Dask: install fyinv with the extra 'cluster'") from error
    # The client logs a traceback for each message that a lost scheduler fails to take.
    for name in ("client", "batched", "core"):
        logging.getLogger(f"distributed.{name}").setLevel(logging.CRITICAL)
    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {scheduler}: {error}") from error
