"""The default fit's time as the rows and the entries grow, and its calls to an oracle or a solver."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np

from benchmarks._measure import Row, duration, peak_megabytes, row, threads
from benchmarks._natural import KINDS, PROBLEMS
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Additive
from fyinv.datasets.examples import Example
from fyinv.datasets.noise import Noise
from fyinv.regions import Box, Convex, MixedInteger, Oracle


def scaling() -> list[Row]:
    """Return the time of a million rows over ``FenchelYoung``'s, and how time and memory grow with the entries."""
    example, rows = Example("c", test_size=1), []
    for noise in ("none", "decision", "objective"):
        train = example.sample(10**6, Noise(noise), 0, 0).train
        own, plain = (
            _seconds(kind(example.problem), train.contexts, train.decisions)
            for kind in (InverseOptimizer, FenchelYoung)
        )
        work = f"Default fit of a million rows of Example C, noise {noise}: time over FenchelYoung's"
        rows.append(row(work, own / plain, "at most 30", f"{duration(own)} against {duration(plain)}"))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # So that the peak memory is that of these fits alone.
        return rows + pool.submit(_entries).result()


def _entries() -> list[Row]:
    problem, rng = ForwardProblem(Box(0, 100), Additive(), "max"), np.random.default_rng(0)
    costs, prices = -rng.uniform(30, 70, 240), rng.uniform(20, 80, (200, 240))
    few, many = (
        _seconds(InverseOptimizer(problem), prices[:, :d], problem.solve(costs[:d], prices[:, :d])) for d in (30, 240)
    )
    work = "Default fit of 200 exact rows on a box: time with 240 entries over that with 30"
    return [
        row(work, many / few, "at most 16", f"{duration(many)} against {duration(few)}"),
        row("That process's peak memory, in MB", peak_megabytes(), "at most 500", ""),
    ]


def _seconds(model: Any, U: np.ndarray, Y: np.ndarray) -> float:
    """Return the processor time of a fit on one thread, after one that pays for imports and compiling."""
    with threads(1):
        model.fit(U[:3000], Y[:3000])
        start = time.process_time()
        model.fit(U, Y)
        return time.process_time() - start


def growth() -> list[Row]:
    """Return the processor time at 1,000 rows, and the greatest growth for ten times the rows, up to a million."""
    rows = []
    for letter, name in (("c", "box"), ("a", "simplex"), ("e", "ball")):
        example = Example(letter, test_size=1)
        for noise in ("decision", "objective"):
            times = []
            for n in (10**3, 10**4, 10**5, 10**6):
                train, model = example.sample(n, Noise(noise), 0, 0).train, InverseOptimizer(example.problem)
                if n == 10**3:  # The first call pays for imports and compiling.
                    model.fit(train.contexts, train.decisions)
                start = time.process_time()
                model.fit(train.contexts, train.decisions)
                times.append(time.process_time() - start)
            ratio, detail = float(np.max(np.divide(times[1:], times[:-1]))), ", ".join(map(duration, times))
            rows.append(row(f"Default fit, ten times the rows: {name}, {noise} noise", ratio, "at most 13", detail))
    return rows


@contextmanager
def counting(calls: list[int]) -> Iterator[None]:
    """Count each row's call to an oracle, and each row's solve or projection by a solver."""

    def counted(kind: type, name: str, each_row: bool) -> Any:
        original = getattr(kind, name)

        def method(self: Any, *arguments: Any) -> Any:
            calls[0] += self.n if each_row else 1
            return original(self, *arguments)

        return mock.patch.object(kind, name, method)

    with ExitStack() as stack:
        for kind in (Oracle, MixedInteger):
            stack.enter_context(counted(kind, "best_vertex", False))
        for name in ("maximize", "project", "linearize"):
            stack.enter_context(counted(Convex, name, True))
        yield


def calls() -> list[Row]:
    """Return the default's calls over ``FenchelYoung``'s, the worst of the four kinds of data."""
    warnings.simplefilter("ignore")
    rows = []
    for build in PROBLEMS:
        rng = np.random.default_rng(0)
        case, counts = build(rng), []
        if not isinstance(case.problem.region, Oracle | MixedInteger | Convex):
            continue
        for kind in KINDS:
            U, Y, keywords = case.observe(kind, rng)
            for estimator in (InverseOptimizer, FenchelYoung):
                with counting(count := [0]):
                    estimator(case.problem).fit(U, Y, **keywords)
                counts.append(count[0] / case.rows)
        own, plain = np.array(counts[::2]), np.array(counts[1::2])
        detail = f"a row: {', '.join(f'{a:.0f} against {b:.0f}' for a, b in zip(own, plain, strict=True))}"
        rows.append(
            row(f"Default fit's calls over FenchelYoung's: {build.__name__}", max(own / plain), "at most 10", detail)
        )
    return rows
