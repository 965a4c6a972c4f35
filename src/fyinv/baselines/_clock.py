"""One time limit for a whole fit, with solving timed apart from everything else."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from fyinv._support.arrays import as_number
from fyinv.errors import TimeLimitError

T = TypeVar("T")


def as_time_limit(value: Any) -> float:
    """Return the limit in seconds; None means no limit."""
    return math.inf if value in (None, math.inf) else as_number("time_limit", value, positive=True)


class Clock:
    """Counts wall time from its creation."""

    def __init__(self, limit: float | None) -> None:
        self._limit, self._started = as_time_limit(limit), time.perf_counter()
        self._activity = "building the model"
        self.solve_seconds = 0.0

    @property
    def build_seconds(self) -> float:
        """The time spent outside ``solving``."""
        return time.perf_counter() - self._started - self.solve_seconds

    def remaining(self) -> float:
        """Return the seconds left, or raise if there are none."""
        left = self._limit - (time.perf_counter() - self._started)
        if left <= 0:
            raise self.expired()
        return left

    def expired(self) -> TimeLimitError:
        """Return the error that says where the time ran out."""
        return TimeLimitError(f"the time limit of {self._limit:g} s ran out while {self._activity}; raise time_limit")

    def watch(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items for as long as there is time."""
        for item in items:
            self.remaining()
            yield item

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Count the enclosed time as solving."""
        previous, self._activity, started = self._activity, "solving", time.perf_counter()
        try:
            yield
        finally:
            self._activity = previous
            self.solve_seconds += time.perf_counter() - started
