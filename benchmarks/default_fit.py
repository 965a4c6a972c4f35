"""The default fit's intervals, its time as the rows grow, and its calls to an oracle or a solver."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np

from benchmarks._measure import Row, duration, row
from benchmarks._natural import KINDS, PROBLEMS
from fyinv import FenchelYoung, ForwardProblem, InverseOptimizer
from fyinv.costs import Additive
from fyinv.datasets.examples import Example
from fyinv.datasets.noise import Noise
from fyinv.regions import Box, Convex, MixedInteger, Oracle, Simplex


def coverage(samples: int = 200, n: int = 300) -> list[Row]:
    """Return how often 95% intervals hold the true θ, on regions that are off-centre."""
    x, theta = cp.Variable(3), np.array([0.3, -0.2, 0.1])
    regions = {
        "box": (Box([0, 10, -5], [1, 14, 100]), [1, 4, 105]),
        "simplex": (Simplex(5, equality=False), 5),
        "polytope": (Convex(x, [x >= [2, 1, 3], x <= [5, 3, 7], x @ [1, 2, 1] <= 14.5]), [3, 2, 4]),
    }
    rows = []
    for name, (region, widths) in regions.items():
        problem = ForwardProblem(region, Additive())
        for kind in ("costs", "decisions"):
            hits = []
            for seed in range(samples):
                rng = np.random.default_rng([1, seed])
                U, noise = rng.uniform(-1, 1, (n, 3)), 0.25 * rng.normal(size=(n, 3))
                Y = problem.solve(theta, U + noise) if kind == "costs" else problem.solve(theta, U) + noise * widths
                table = InverseOptimizer(problem).fit(U, Y).summary().table
                hits += list((table["lower"] <= theta) & (theta <= table["upper"]))
            work = f"95% intervals that hold the true θ, %: {name}, noisy {kind}"
            rows.append(row(work, 100 * float(np.mean(hits)), "", f"{samples} samples of {n} rows; 91 to 98 is right"))
    return rows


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
def _counting(calls: list[int]) -> Iterator[None]:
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
                with _counting(count := [0]):
                    estimator(case.problem).fit(U, Y, **keywords)
                counts.append(count[0] / case.rows)
        own, plain = np.array(counts[::2]), np.array(counts[1::2])
        detail = f"a row: {', '.join(f'{a:.0f} against {b:.0f}' for a, b in zip(own, plain, strict=True))}"
        rows.append(
            row(f"Default fit's calls over FenchelYoung's: {build.__name__}", max(own / plain), "at most 10", detail)
        )
    return rows
