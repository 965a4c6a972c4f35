"""A replication's first step: fitting on the training rows. A fit is a row of JSON values, and a model."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fyinv.datasets.base import Rows
from fyinv.errors import FitWarning, FyinvError
from fyinv.experiments.pipeline.config import Method
from fyinv.experiments.results import Row
from fyinv.problem import ForwardProblem

_REPORTED = {
    "n_iter_": "iterations",
    "noise_": "noise_estimate",
    "build_seconds_": "build_seconds",
    "solve_seconds_": "solve_seconds",
}


def fits(
    problem: ForwardProblem, train: Rows, method: Method, seed: int, replication: int
) -> Iterator[tuple[Row, Any]]:
    """Fit at each λ, from the largest down, where the risk is smoothest. A failure has a row and no model.

    Use each model before asking for the next, which may be the same object fitted again.
    """
    random_state = int(np.random.SeedSequence([seed, replication], spawn_key=[1]).generate_state(1)[0])
    model: Any = None
    for lam in reversed(method.lams):
        if hasattr(model, "set_params"):
            model.set_params(lam=lam)
        else:
            model = method.estimator(problem, random_state, lam)
        row, started = {"n": len(train), "lam": lam, "replication": replication}, _clocks()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                model.fit(train.contexts, train.decisions, **train.fit_keywords, **train.per_row)
            row |= _since(started) | _success(model, lam)
        except Exception as error:
            yield row | _since(started) | failure(error), None
        else:
            yield row, model


def _clocks() -> Row:
    """Read the wall clock, and this process's CPU time, which other work on the machine does not stretch."""
    return {"fit_seconds": time.perf_counter(), "cpu_seconds": time.process_time()}


def _since(started: Row) -> Row:
    return {name: now - started[name] for name, now in _clocks().items()}


def _success(model: Any, lam: float | None) -> Row:
    row = {"status": getattr(model, "status_", "ok"), "message": getattr(model, "message_", "")}
    for name, column in (_REPORTED | ({"lam_": "lam_selected"} if lam is None else {})).items():
        if (value := getattr(model, name, None)) is not None:
            row[column] = float(value)
    if hasattr(model, "theta_"):
        row["theta"] = np.asarray(model.theta_).tolist()
    return row


def failure(error: Exception) -> Row:
    """Return the status and the message of a fit that ended in this error."""
    if isinstance(error, FyinvError):
        return {"status": error.status, "message": " ".join(str(error).split())}
    return {"status": "error", "message": " ".join(f"{type(error).__name__}: {error}".split())}
