"""Holding the scale of each context that has weights of its own, which its routes cannot tell."""

from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, column_sums
from fyinv.estimators._fit.result import Result


@runtime_checkable
class _Contextual(Protocol):
    def by_context(self, decision: FloatArray) -> tuple[list[Any], FloatArray] | None: ...


class ContextScales:
    """Doubling every cost in the rush hour changes no route, so the ``sample``'s trips are made to cost alike in all.

    Left free, those scales wander, and would read as a context's effect on every weight. ``free`` says that nothing
    else sets them. ``normals`` has a row for each difference that is held at 0.
    """

    def __init__(self, batch: Batch, sample: Batch, free: bool) -> None:
        found = batch.cost.by_context(column_sums(sample.Y)) if free and isinstance(batch.cost, _Contextual) else None
        self._parts, self._totals = found or ([], np.zeros((0, batch.cost.size)))
        self.normals: FloatArray = np.diff(self._totals, axis=0)

    def level(self, theta: FloatArray) -> FloatArray:
        """Return the θ that gives the same routes, and the same total cost in every context."""
        totals = self._totals @ theta
        if not len(totals) or (totals * totals.mean() <= 1e-3 * totals.mean() ** 2).any():
            return theta
        factors = totals.mean() / totals
        return theta + sum((factor - 1) * (part @ theta) for factor, part in zip(factors, self._parts, strict=True))

    def levelled(self, sampled: Result, like: FloatArray) -> Result:
        """Return a sampled fit with each draw levelled, and scaled so that the trips cost as much as under ``like``."""
        if not len(self.normals) or sampled.evidence is None or sampled.evidence.draws is None:
            return sampled
        thetas = np.array([self.level(theta) for theta in (sampled.theta, *sampled.evidence.draws)])
        total = self._totals.mean(axis=0)
        thetas *= np.abs(like @ total / (thetas @ total))[:, None]
        # The sides that were open were those of the contexts' scales.
        sides = np.zeros_like(sampled.evidence.open_sides)
        evidence = replace(sampled.evidence, std_error=thetas[1:].std(axis=0), draws=thetas[1:], open_sides=sides)
        return replace(sampled, theta=thetas[0], evidence=evidence)
