"""One replication's two steps: fitting on the training rows, then scoring the fits on the test rows.

A fit is a dictionary of JSON values, so it can be saved between the steps with nothing lost.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fyinv import metrics
from fyinv.datasets.base import Rows, Sample
from fyinv.datasets.noise import given_costs
from fyinv.errors import FitWarning, FyinvError, SolverError
from fyinv.experiments.pipeline.config import Method
from fyinv.experiments.results import Row
from fyinv.problem import ForwardProblem

_REPORTED = {
    "n_iter_": "iterations",
    "noise_": "noise_estimate",
    "build_seconds_": "build_seconds",
    "solve_seconds_": "solve_seconds",
}
_NOT_FOR_PREDICTION = ("loss_history_", "cv_results_", "noise_model_")
#: Shares of edges are kept for graphs small enough to draw.
_MOST_EDGES = 1000


def fit(problem: ForwardProblem, train: Rows, method: Method, seed: int, replication: int) -> list[Row]:
    """Return the fits, each with its parameters under ``state``."""
    fits = _fitted(problem, train, method, seed, replication)
    return [row if model is None else row | {"state": _state(model)} for row, model in fits][::-1]


def fit_and_evaluate(sample: Sample, method: Method, seed: int, replication: int, guess: Any = None) -> list[Row]:
    """Take both steps at once, which needs no state that JSON can hold."""
    scorer, fits = _Scorer(sample, guess), _fitted(sample.problem, sample.train, method, seed, replication)
    return [row if model is None else row | scorer.outcome(model) for row, model in fits][::-1]


def _fitted(
    problem: ForwardProblem, train: Rows, method: Method, seed: int, replication: int
) -> Iterator[tuple[Row, Any]]:
    """Fit at each λ, from the largest down, where the risk is smoothest. A failure has a row and no model."""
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
        except Exception as error:
            yield row | _since(started) | _failure(error), None
        else:
            yield row | _since(started) | _success(model, lam), model


def _clocks() -> Row:
    """Read the wall clock, and this process's CPU time, which other work on the machine does not stretch."""
    return {"fit_seconds": time.perf_counter(), "cpu_seconds": time.process_time()}


def _since(started: Row) -> Row:
    return {name: now - started[name] for name, now in _clocks().items()}


def _state(model: Any) -> Row:
    return {
        name: {"array": value.tolist()} if isinstance(value, np.ndarray) else {"value": value}
        for name, value in vars(model).items()
        if name.endswith("_") and not name.startswith("_") and name not in _NOT_FOR_PREDICTION
    }


def _success(model: Any, lam: float | None) -> Row:
    reported = _REPORTED | ({"lam_": "lam_selected"} if lam is None else {})
    values = {column: getattr(model, name, None) for name, column in reported.items()}
    return {"status": getattr(model, "status_", "ok"), "message": getattr(model, "message_", "")} | {
        column: float(value) for column, value in values.items() if value is not None
    }


def _failure(error: Exception) -> Row:
    if isinstance(error, FyinvError):
        return {"status": error.status, "message": " ".join(str(error).split())}
    return {"status": "error", "message": " ".join(f"{type(error).__name__}: {error}".split())}


def evaluate(sample: Sample, method: Method, fits: list[Row], guess: Any = None) -> list[Row]:
    """Return the fits with metrics in place of their parameters; ``guess`` is an uninformed θ to score."""
    scorer, model, rows = _Scorer(sample, guess), method.estimator(sample.problem, 0, method.lams[0]), []
    for fitted in fits:
        row = {key: value for key, value in fitted.items() if key != "state"}
        if "state" in fitted:
            for name, saved in fitted["state"].items():
                setattr(model, name, np.array(saved["array"]) if "array" in saved else saved["value"])
            row |= scorer.outcome(model)
        rows.append(row)
    return rows


class _Scorer:
    """Measures models on one sample's test rows, whose optimal values are computed once."""

    def __init__(self, sample: Sample, guess: Any) -> None:
        self._sample, test = sample, sample.test
        self._optimal = self._true_values(test.decisions)
        guessed = {} if guess is None else self.regrets(sample.problem.solve(guess, test.contexts, **test.per_row))
        self._guessed = {f"guess_{name}": value for name, value in guessed.items()}

    def outcome(self, model: Any) -> Row:
        """Return a model's metrics, or why it has none."""
        try:
            return self.score(model) | self._guessed
        except Exception as error:
            return _failure(error)

    def _true_values(self, decisions: Any) -> Any:
        sample, per_row = self._sample, self._sample.test.per_row
        if sample.true_theta is not None:
            return sample.problem.objective(sample.true_theta, sample.test.contexts, decisions, **per_row)
        if (costs := sample.true_costs) is not None:
            return given_costs(sample.problem).objective(np.zeros(costs.shape[1:]), costs, decisions, **per_row)
        return None

    def regrets(self, decisions: Any) -> Row:
        if self._optimal is None:
            return {}
        values = (self._true_values(decisions), self._optimal, self._sample.problem.sense)
        return {
            "regret": metrics.regret(*values),
            "relative_regret_pct": metrics.relative_regret_pct(*values),
        }

    def score(self, model: Any) -> Row:
        sample, test = self._sample, self._sample.test
        predicted = model.predict(test.contexts, **test.per_row)
        weights = test.importance if test.fit_keywords else None
        row: Row = {
            "decision_error": metrics.decision_error(predicted, test.decisions, weights),
            "exact_pct": 100 * metrics.exact_share(predicted, test.decisions, weights),
        }
        if not np.isfinite(row["decision_error"]):
            raise SolverError("the fitted model's decisions are not finite")
        if sample.true_theta is not None and hasattr(model, "theta_"):
            row["parameter_error"] = metrics.parameter_error(model.theta_, sample.true_theta)
        if 0 < len(getattr(sample.problem.region, "edges", ())) <= _MOST_EDGES:
            share = test.importance / test.importance.sum()
            shares = {"observed": share @ test.decisions, "predicted": share @ predicted}
            row["shares"] = {name: np.ravel(values).tolist() for name, values in shares.items()}
        return row | self.regrets(predicted)
