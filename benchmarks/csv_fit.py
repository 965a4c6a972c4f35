"""``fyinv fit`` on a large CSV, beside reading it with pandas and fitting the same estimator with the library.

Each measurement is the processor time of a fresh process, after a small run has paid for the imports.
"""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import peak_megabytes

_CONTEXT, _DECISION = ([f"{letter}{index}" for index in range(10)] for letter in "ux")
_ESTIMATORS = {"fenchel_young": "FenchelYoung", "auto": "InverseOptimizer"}
_PROBLEM = f"region: {{kind: box, lower: -1, upper: 1}}\ncost: additive\ncontext: {_CONTEXT}\ndecision: {_DECISION}\n"


def measure(rows: int = 1_000_000) -> list[dict[str, Any]]:
    """Return the ratios for Example C with decision noise, written as ``rows`` rows of 20 columns."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm_up, small, large = (_write(folder, n) for n in (500, rows // 10, rows))
        figures = []
        for kind, label in _ESTIMATORS.items():
            (folder / "problem.yaml").write_text(f"{_PROBLEM}estimator: {kind}\n", encoding="utf-8")
            library, _ = _in_new_process(partial(_library, label), warm_up, large)
            seconds, memory = _in_new_process(_command, warm_up, large)
            small_seconds, small_memory = _in_new_process(_command, warm_up, small)
            work = f"`fyinv fit` with `{kind}`"
            figures += [
                (f"{work} on {rows:,} rows, against pandas and the library's fit", seconds, library, "s", 3),
                (f"{work} on ten times the rows: time", seconds, small_seconds, "s", 13),
                (f"{work} on ten times the rows: added memory", memory, small_memory, "MB", 13),
            ]
    return [
        {
            "work": work,
            "ratio": ours / base,
            "target": f"at most {most}",
            "detail": f"{ours:.1f} {unit} against {base:.1f} {unit}",
        }
        for work, ours, base, unit, most in figures
    ]


def _write(folder: Path, n: int) -> Path:
    import pyarrow.csv

    rng = np.random.default_rng(0)
    U = rng.uniform(-1, 1, (10, n))
    columns = np.vstack([U, rng.normal(-np.sign(U + 0.5))]).round(6)
    path = folder / f"{n}.csv"
    pyarrow.csv.write_csv(pyarrow.table(list(columns), names=_CONTEXT + _DECISION), str(path))
    return path


def _library(estimator: str, path: Path) -> None:
    import pandas as pd

    import fyinv
    from fyinv.costs import Additive
    from fyinv.regions import Box

    table = pd.read_csv(path)
    U, Y = (np.ascontiguousarray(table[names]) for names in (_CONTEXT, _DECISION))
    getattr(fyinv, estimator)(fyinv.ForwardProblem(Box(-1, 1), Additive())).fit(U, Y)


def _command(path: Path) -> None:
    from fyinv.commands.arguments import fit

    with contextlib.redirect_stdout(io.StringIO()):
        fit([str(path.with_name("problem.yaml")), str(path), "-o", str(path.with_suffix(".json")), "--quiet"])


def _in_new_process(work: Callable[[Path], None], warm_up: Path, path: Path) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_cost, work, warm_up, path).result()


def _cost(work: Callable[[Path], None], warm_up: Path, path: Path) -> tuple[float, float]:
    """Return the seconds of ``work(path)``, and the megabytes that it adds to the peak memory."""
    work(warm_up)
    start, peak = time.process_time(), peak_megabytes()
    work(path)
    return time.process_time() - start, max(peak_megabytes() - peak, 1.0)
