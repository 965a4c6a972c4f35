"""Timing, and the rows of the benchmark's table."""

import json
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import fyinv
from fyinv.errors import SolverError

Row = dict[str, Any]


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the least processor time of ``work``, after one call that pays for imports and compiling."""
    return side_by_side([(work, repeats)], 1)[0]


def side_by_side(works: Sequence[tuple[Callable[[], object], int]], rounds: int) -> list[float]:
    """Return the least processor time of each work. They take turns, each with its number of calls in every round.

    Turns give each the same chance of a quiet moment on a busy machine.
    """
    for work, _ in works:
        work()
    least = [math.inf] * len(works)
    for _ in range(rounds):
        for number, (work, calls) in enumerate(works):
            for _ in range(calls):
                start = _processor_time()
                work()
                least[number] = min(least[number], _processor_time() - start)
    return least


def _processor_time() -> float:
    """Return the seconds that this process's threads and its finished children have computed."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Give our kernels ``count`` threads. BLAS gets one throughout: its matrices are too small to share."""
    from fyinv._support import compiled

    compiled.thread_limit = count
    try:
        with threadpool_limits(1):
            yield
    finally:
        compiled.thread_limit = None


def row(work: str, ratio: float | None, target: str, detail: str) -> Row:
    """Return a row of the table; a ratio of None means that there is none to report."""
    return {"work": work, "ratio": ratio, "target": target, "detail": detail}


def duration(time_taken: float) -> str:
    """Return seconds in a readable unit."""
    unit, size = ("s", 1.0) if time_taken >= 1 else ("ms", 1e-3) if time_taken >= 1e-3 else ("µs", 1e-6)
    return f"{time_taken / size:.3g} {unit}"


def ask_peer(python: Path, peer: str, data: Path) -> Any:
    """Return what ``_peers.py`` measures in the peers' own environment, or None if the peer is not there."""
    if not python.exists():
        return None
    # Appended, so that the peers' own packages come first and only our oracle comes from here.
    homes = [str(Path(file).parents[1]) for file in (fyinv.__file__, __file__)]
    code = "import sys; sys.path += sys.argv[3:]; del sys.argv[3:]; from benchmarks._peers import main; main()"
    done = subprocess.run([python, "-c", code, peer, data, *homes], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SolverError(f"the peer {peer} failed: {done.stderr.strip().splitlines()[-1]}")
    return json.loads(done.stdout.splitlines()[-1])


def peak_megabytes() -> float:
    if sys.platform == "linux":
        # Unlike getrusage, this does not start from the parent's peak.
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
