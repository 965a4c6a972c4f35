"""Running HiGHS and Clarabel so that Ctrl-C stops them, and a later fork does not hang."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


def run_highs(solver: Any, interruptible: bool = True) -> None:
    """Run a ``highspy.Highs``. Only a run that is over in an instant need not be ``interruptible``."""
    _prepare_for_forks(solver.__class__)
    if not interruptible:
        solver.run()
        return
    events = solver.cbMipInterrupt, solver.cbSimplexInterrupt, solver.cbIpmInterrupt
    with _held_back() as raised:
        for event in events:
            event.subscribe(lambda progress: progress.interrupt(bool(raised)))
        solver.run()
        for event in events:
            event.clear()


def run_clarabel(solver: Any) -> Any:
    """Return the solution of a ``clarabel.DefaultSolver``."""
    with _held_back() as raised:
        if hasattr(solver, "set_termination_callback"):  # Since Clarabel 0.11.
            solver.set_termination_callback(lambda _: bool(raised))
        return solver.solve()


@contextmanager
def _held_back() -> Iterator[list[BaseException]]:
    """Yield a list of what signal handlers raise, and raise it afterwards.

    Python runs a handler only once a solver calls back into it, and the solver would swallow the exception.
    """
    raised: list[BaseException] = []

    def hold(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)

    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(hold, handler))
        yield raised
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if raised:
        raise raised[0]


@cache
def _prepare_for_forks(highs: Any) -> None:
    # A child would wait for ever on HiGHS's worker threads, which it does not inherit. The next run starts new ones.
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=partial(highs.resetGlobalScheduler, True))
