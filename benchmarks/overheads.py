"""What many rows cost beside reading them, and what starting up and compiling cost."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

from benchmarks._measure import Row, duration, row, seconds, side_by_side, threads
from fyinv import FenchelYoung
from fyinv.datasets.examples import Example
from fyinv.datasets.noise import Noise

_FIRST_FIT = """
import time, numpy as np
from fyinv import FenchelYoung, ForwardProblem, costs, regions
model = FenchelYoung(ForwardProblem(regions.Paths([(0, 1), (1, 2), (0, 2)], 0, 2), costs.Matrix()))
start = time.process_time()
model.fit(np.ones((2, 1)), [[1, 1, 0], [0, 0, 1]]).predict(np.ones((1, 1)))
print(time.process_time() - start)
"""


def many_rows(n: int = 1_000_000) -> list[Row]:
    """Time the loss and the fit on Example C with decision noise."""
    sample = Example("c").sample(n, Noise("decision"), 0, 0)
    problem, U, Y = sample.problem, sample.train.contexts, sample.train.decisions
    model = FenchelYoung(problem)
    theta = model.fit(U, Y).theta_
    with threads(1):
        read, loss = side_by_side([(lambda: U.sum() + Y.sum(), 3), (lambda: problem.loss(theta, U, Y), 3)], 10)
        small, large = side_by_side([(partial(model.fit, U[:rows], Y[:rows]), 1) for rows in (n // 10, n)], 5)
    tracemalloc.start()
    model.fit(U, Y)
    extra, size = tracemalloc.get_traced_memory()[1], U.nbytes + Y.nbytes
    tracemalloc.stop()
    return [
        row(
            f"Loss and gradient on C, {n:,} rows: in summing passes",
            loss / read,
            "at most 8",
            f"{duration(loss)} against {duration(read)}",
        ),
        row(
            f"Fit on {n:,} rows against a tenth of them: time",
            large / small,
            "at most 13",
            f"{duration(large)} against {duration(small)}",
        ),
        row(
            f"Fit on {n:,} rows: extra memory over the data's size",
            extra / size,
            "at most 1",
            f"{extra / 1e6:.0f} MB against {size / 1e6:.0f} MB",
        ),
    ]


def start_up() -> list[Row]:
    """Time new processes: imports, and a first route fit with and without compiled code in the cache."""

    def python(*arguments: str, **variables: str) -> str:
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True).stdout

    base, rows = seconds(lambda: python("-c", "import sklearn.base")), []
    for work, *arguments in (
        ("`import fyinv`", "-c", "import fyinv"),
        ("`fyinv --help`", "-m", "fyinv", "--help"),
        (
            "Importing `FenchelYoung` and `Paths`",
            "-c",
            "from fyinv import FenchelYoung; from fyinv.regions import Paths",
        ),
    ):
        taken = seconds(partial(python, *arguments))
        rows.append(
            row(
                f"{work}, against importing `sklearn.base`",
                taken / base,
                "at most 1.5",
                f"{duration(taken)} against {duration(base)}",
            )
        )
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (float(python("-c", _FIRST_FIT, NUMBA_CACHE_DIR=cache)) for _ in range(2))
    detail = f"{duration(cold)} once to compile, then {duration(warm)} in each new process"
    return [*rows, row("A first fit on routes, left out of the times above", None, "", detail)]
