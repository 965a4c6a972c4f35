"""A replication's second step: measuring fitted models on the test rows."""

from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

from fyinv import metrics
from fyinv._support.arrays import gaps_filled
from fyinv._support.dependencies import local_files
from fyinv.datasets.base import Generated, Sample
from fyinv.datasets.noise import given_costs
from fyinv.errors import SolverError
from fyinv.experiments.pipeline.config import Data, Scoring
from fyinv.experiments.pipeline.fitting import failure
from fyinv.experiments.results import Row

#: Shares of edges are kept for graphs small enough to draw.
_MOST_EDGES = 1000


class HeldOut:
    """What a user's metric is given of one replication's test rows. ``theta`` is None where it is not known."""

    def __init__(self, data: Data, sample: Sample, replication: int) -> None:
        test = sample.test
        self.contexts, self.decisions, self.row = test.contexts, test.decisions, test.per_row
        self.theta, self.weights = sample.true_theta, test.importance
        self._data, self._replication = data, replication

    @cached_property
    def observed(self) -> Any:
        """The decisions as they would be seen, with their noise. It is drawn only if a metric asks."""
        data = self._data
        if not isinstance(data.dataset, Generated):
            return self.decisions
        rng = np.random.default_rng([data.seed, self._replication, 0, 1])
        return data.dataset.observe(self.contexts, data.noise_model(), rng, **self.row)


class Scorer:
    """Measures models on one sample's test rows, whose optimal values are computed once."""

    def __init__(self, data: Data, sample: Sample, replication: int, scoring: Scoring) -> None:
        self._sample, self._scoring, test = sample, scoring, sample.test
        self._held_out = HeldOut(data, sample, replication)
        self._packs, self._modules = scoring.log_model and replication == 0, data.modules
        self._optimal = self._true_values(test.decisions)
        self._guessed = {}
        if (guess := getattr(data.dataset, "guess", None)) is not None:
            guessed = self._regrets(sample.problem.solve(guess, test.contexts, **test.per_row))
            self._guessed = {f"guess_{name}": value for name, value in guessed.items()}

    def scored(self, fit: Row, model: Any) -> Row:
        """Return a fit with its model's metrics, or with why it has none. A fit that failed has no model."""
        if model is None:
            return fit
        try:
            row = fit | self._errors(model) | self._guessed
        except Exception as error:
            return fit | failure(error)
        for name, target in self._scoring.metrics.items():
            try:
                row[name] = float(resolve_name(target)(model, self._held_out))
            except Exception as error:
                _note(row, f"the metric {name}", error)
        if self._packs:
            from fyinv.experiments.serving import pack

            try:
                row["files"] = pack(model, self._sample.train, local_files(type(model).__module__, *self._modules))
            except Exception as error:
                _note(row, "log_model", error)
        return row

    def _true_values(self, decisions: Any) -> Any:
        sample, per_row = self._sample, self._sample.test.per_row
        if sample.true_theta is not None:
            return sample.problem.objective(sample.true_theta, sample.test.contexts, decisions, **per_row)
        if (costs := sample.true_costs) is not None:
            return given_costs(sample.problem).objective(np.zeros(costs.shape[1:]), costs, decisions, **per_row)
        return None

    def _regrets(self, decisions: Any) -> Row:
        if self._optimal is None:
            return {}
        values = (self._true_values(decisions), self._optimal, self._sample.problem.sense)
        return {
            "regret": metrics.regret(*values),
            "relative_regret_pct": metrics.relative_regret_pct(*values),
        }

    def _errors(self, model: Any) -> Row:
        sample, test = self._sample, self._sample.test
        predicted = model.predict(test.contexts, **test.per_row)
        weights = test.importance if test.fit_keywords else None
        observed = gaps_filled(test.decisions, predicted)
        row: Row = {
            "decision_error": metrics.decision_error(predicted, observed, weights),
            "exact_pct": 100 * metrics.exact_share(predicted, observed, weights),
        }
        if not np.isfinite(row["decision_error"]):
            raise SolverError("the fitted model's decisions are not finite")
        if sample.true_theta is not None and hasattr(model, "theta_"):
            row["parameter_error"] = metrics.parameter_error(model.theta_, sample.true_theta)
        if 0 < len(getattr(sample.problem.region, "edges", ())) <= _MOST_EDGES:
            share = test.importance / test.importance.sum()
            shares = {"observed": share @ test.decisions, "predicted": share @ predicted}
            row["shares"] = {name: np.ravel(values).tolist() for name, values in shares.items()}
        return row | self._regrets(predicted)


def _note(row: Row, what: str, error: Exception) -> None:
    """Record a failure that leaves the fit and its other figures standing."""
    warning = f"{what} failed: {failure(error)['message']}"
    row["warnings"] = [*row.get("warnings", []), warning]
    row["message"] = "; ".join(filter(None, [row["message"], warning]))
