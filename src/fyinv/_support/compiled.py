"""Compiling kernels with Numba, and running them on threads without changing their results."""

import ast
import hashlib
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event

Result = TypeVar("Result")
_THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_kernels: set[Any] = set()


class _ForgivingCache(caching.FunctionCache):
    """A cache that cannot be read or written costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything. An empty index lets the next save replace it.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiler(**options: Any) -> Callable[[Any], Any]:
    def compile_lazily(function: Any) -> Any:
        _kernels.add(function)
        try:
            compiled: Any = numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
            compiled._cache.__class__ = _ForgivingCache
            # Numba's own stamp covers the kernel's file alone, though the code that it calls is compiled into it.
            index = compiled._cache._cache_file
            index._source_stamp = index._source_stamp, _source_stamp(function.__module__)
        except (RuntimeError, AttributeError, OSError):  # No folder can be written, or the cache cannot be trusted.
            return numba.njit(function, nogil=True, error_model="numpy", **options)
        return compiled

    return compile_lazily


@cache
def _source_stamp(module: str) -> str:
    """Return a digest of a module's source, and that of all it imports from its package, directly or not."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {name for importer in waiting for name in _read(importer)[1]} - found
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """Return a loaded module's source, and the modules of its package that it imports at the top."""
    source, names = Path(sys.modules[module].__file__ or "").read_bytes(), []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            names += [str(statement.module), *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    package = module.partition(".")[0]
    return source, [name for name in names if name.partition(".")[0] == package and name in sys.modules]


class _Notice(event.Listener):
    """Explains the first wait for a kernel that is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func in _kernels and sys.stderr:
            self.said = True
            print("fyinv: compiling for this machine, which can take half a minute the first time", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())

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
