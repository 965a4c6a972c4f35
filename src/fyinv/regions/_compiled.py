"""Compiling kernels with Numba, and running them on threads without changing their results."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba

Result = TypeVar("Result")
_THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def _compiler(**options: Any) -> Callable[[Any], Any]:
    def compile_lazily(function: Any) -> Any:
        try:
            return numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
        except RuntimeError:  # No folder can be written, so there is nowhere to cache.
            return numba.njit(function, nogil=True, error_model="numpy", **options)

    return compile_lazily


kernel = _compiler()
#: For inner routines that allocate nothing: counting references to their arrays would cost more than they do.
inner = _compiler(_nrt=False, forceinline=True)


#: Lowers the number of threads below Numba's, which is NUMBA_NUM_THREADS (joblib sets it in workers) or all cores.
thread_limit: int | None = None


@cache
def _executor(process: int) -> ThreadPoolExecutor:
    # One per process id, since a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(_THREADS, thread_name_prefix="fyinv")


def over_rows(work: Callable[[int, int], Result], n: int, least: int) -> list[Result]:
    """Return ``work(start, stop)`` for consecutive blocks of at least ``least`` rows, one block per thread.

    A kernel treats each row alone, so the rows' results do not depend on the blocks.
    """
    blocks = max(1, min(thread_limit or _THREADS, n // least))
    cuts = [n * block // blocks for block in range(blocks + 1)]
    others = [_executor(os.getpid()).submit(work, cuts[b], cuts[b + 1]) for b in range(1, blocks)]
    return [work(cuts[0], cuts[1]), *(future.result() for future in others)]
