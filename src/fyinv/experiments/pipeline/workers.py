"""Running replications on worker processes or on Dask, with progress, and resuming after a kill."""

import json
import sys
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from fyinv.errors import FyinvError, InputError
from fyinv.experiments.pipeline.cluster import on_cluster
from fyinv.experiments.results import OUTPUTS, Row

Task = Callable[[], list[Row]]


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on ``n_jobs`` processes, or on the workers of the Dask ``scheduler``."""

    n_jobs: int = -1
    scheduler: str | None = None
    resume: bool = True

    def __post_init__(self) -> None:
        if type(self.n_jobs) is not int or self.n_jobs == 0:
            raise InputError(f"n_jobs must be a number of workers, or -1 for every core, not {self.n_jobs!r}")
        if not isinstance(self.scheduler, str | None):
            raise InputError(f"scheduler must be an address such as tcp://host:8786, not {self.scheduler!r}")
        if not isinstance(self.resume, bool):
            raise InputError(f"resume must be true or false, not {self.resume!r}")

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Workers":
        return cls(config["n_jobs"], config["scheduler"], config["resume"])

    def run(self, key: str, tasks: Mapping[str, Task], label: str, quiet: bool = False) -> list[Row]:
        """Return the rows of all the named tasks, in order. ``quiet`` does not mention those that it reuses.

        Each task's rows are saved as they arrive. ``key`` must identify everything that they depend on, for a
        later call with the same key takes them from there, except for those that ended in an error.
        """
        folder = OUTPUTS / "checkpoints" / key
        done = _finished(folder) if self.resume else {}
        waiting = [name for name in tasks if name not in done]
        if (reused := len(tasks) - len(waiting)) and not quiet:
            print(f"{label}: reusing {reused} of {len(tasks)} replications", file=sys.stderr)
        if waiting:
            folder.mkdir(parents=True, exist_ok=True)
            # A file to each writer: sweeps that share the folder need no lock.
            with (
                closing(self._perform_all({name: tasks[name] for name in waiting})) as lines,
                (folder / f"{uuid.uuid4().hex}.jsonl").open("w", encoding="utf-8") as file,
                _progress(label, len(tasks), reused) as progress,
            ):
                for line in lines:
                    print(line, file=file, flush=True)
                    done.update(json.loads(line))
                    progress.update()
        return [row for name in tasks for row in done[name]]

    def _perform_all(self, tasks: Mapping[str, Task]) -> Generator[str]:
        if self.scheduler is not None:
            yield from on_cluster(self.scheduler, _perform, tasks)
            return
        try:
            # Memory-mapped arguments would be read-only, which costs every Numba kernel a second compilation.
            with parallel_config("loky", n_jobs=self.n_jobs if len(tasks) > 1 else 1, max_nbytes=None):
                yield from Parallel(return_as="generator_unordered")(delayed(_perform)(*task) for task in tasks.items())
        except BrokenProcessPool as error:
            raise FyinvError(
                "a worker was killed, perhaps for want of memory. Finished fits are saved: "
                "run the same command again to resume, with a lower n_jobs if need be"
            ) from error


def _progress(label: str, total: int, initial: int) -> Any:
    """Show a bar only for a job that keeps a person waiting, and in a log only for a long one."""
    delay, pause = (1.0, 0.1) if sys.stderr.isatty() else (60.0, 60.0)
    return tqdm(
        desc=label,
        delay=delay,
        leave=False,
        total=total,
        initial=initial,
        unit="replication",
        mininterval=pause,
        maxinterval=60,
    )


def _finished(folder: Path) -> dict[str, list[Row]]:
    done: dict[str, list[Row]] = {}
    for path in sorted(folder.glob("*.jsonl"), key=lambda path: path.stat().st_mtime):
        for line in path.read_bytes().splitlines():
            try:
                done |= json.loads(line)
            except ValueError:  # Its writer was killed part-way through.
                continue
    return {name: rows for name, rows in done.items() if all(row["status"] != "error" for row in rows)}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _perform(name: str, task: Task) -> str:
    # One BLAS thread: its sums then come out the same whatever the number of workers.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return json.dumps({name: task()}, default=lambda value: value.tolist())
