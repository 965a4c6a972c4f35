"""The covariance of a θ that solves estimating equations: the sandwich formula, gathered a block of rows at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fyinv._core.risk import Risk, curvature, outer_sum
from fyinv._support.arrays import Decisions, FloatArray, IntArray, dense, scale_rows
from fyinv.estimators._inference.choices import among_choosers

#: With fewer groups, errors from their scatter are so often too small that independent rows give their least size.
FEW_GROUPS = 20


class Covariance(NamedTuple):
    """θ's covariance, and the degrees of freedom of the t distribution that goes with it."""

    matrix: FloatArray
    freedom: float = np.inf


class Scatter:
    """Sums of the outer products of gradients: of the rows, and of the groups that they belong to."""

    def __init__(self, size: int, groups: IntArray | None) -> None:
        self.groups, self.count = groups, 0.0
        self.of_rows = np.zeros((size, size))
        self._sums = np.zeros((0 if groups is None else groups.max() + 1, size))
        self._sizes = np.zeros(len(self._sums))

    def add(self, rows: IntArray, weights: FloatArray, gradients: Decisions) -> None:
        """Take in the gradients of some rows, each of which counts ``weights`` times."""
        self.count += weights.sum()
        self.of_rows += outer_sum(gradients, weights)
        if self.groups is not None:
            labels, members = np.unique(self.groups[rows], return_inverse=True)
            self._sums[labels] += dense(sparse.csr_array((weights, (members, np.arange(len(rows))))) @ gradients)
            self._sizes[labels] += np.bincount(members, weights)

    def centre(self, mean: FloatArray) -> None:
        """Take the gradients' ``mean`` out, where a penalty has kept it from being 0."""
        self.of_rows -= self.count * np.outer(mean, mean)
        self._sums -= np.outer(self._sizes, mean)

    @property
    def units(self) -> float:
        """The number of independent units: groups, or else rows."""
        return self.count if self.groups is None else int(np.count_nonzero(self._sizes))

    def of_units(self) -> FloatArray:
        """Return the scatter of the independent units."""
        return self.of_rows if self.groups is None else outer_sum(self._sums, None)


def risk_scatter(risk: Risk, theta: FloatArray, groups: IntArray | None, counted: FloatArray | None = None) -> Scatter:
    """Return the scatter of a Fenchel-Young risk's centred gradients, where rows may stand for ``counted`` choosers."""
    scatter, total, start = Scatter(len(theta), groups), np.zeros(len(theta)), 0
    for chunk in risk.chunks:
        rows, start = np.arange(start, start + chunk.n), start + chunk.n
        weights = chunk.row_weights
        x = risk.regularizer.solve(chunk.region, chunk.scores(theta, 1 / risk.regularizer.scale)).x
        gradients = chunk.pull_each(x - chunk.Y)
        total += weights @ gradients
        if counted is not None:
            gradients = scale_rows(gradients, counted[rows].clip(1) ** -0.5)
            scatter.of_rows += curvature(chunk, among_choosers(chunk.Y, counted[rows]))
        scatter.add(rows, weights, gradients)
    scatter.centre(total / scatter.count)
    return scatter


def sandwich(bread: FloatArray, scatter: Scatter, prior: FloatArray | float = 0.0, spent: float = 1.0) -> Covariance:
    """Return bread × scatter × bread, where ``bread`` is the inverse of the equations' Jacobian.

    A ``prior``'s precision counts as evidence that is as uncertain as it says, so what the rows leave open stays wide.
    The fit has ``spent`` so many of the rows' degrees of freedom; 0 asks for no correction, as logit packages have it.
    Groups always lose one, unless they are single rows and ``spent`` is 0.
    """
    grouped = scatter.groups is not None and scatter.units < len(scatter.groups)
    freedom = scatter.units - (1 if grouped else spent)
    if freedom <= 0:
        return Covariance(np.full((len(bread),) * 2, np.nan))
    matrix = bread @ (scatter.of_units() * (scatter.units / freedom) + prior) @ bread.T
    if grouped and scatter.units < FEW_GROUPS:
        independent = bread @ (scatter.of_rows + prior) @ bread.T
        matrix = at_least(matrix, independent)
    return Covariance(matrix, freedom if grouped or spent else np.inf)


def at_least(covariance: FloatArray, floor: FloatArray) -> FloatArray:
    """Return the covariance whose variances are the larger of the two, correlated as in the one that is larger."""
    variances = np.maximum(covariance.diagonal(), floor.diagonal()).clip(1e-300)
    larger = max(covariance, floor, key=lambda matrix: np.sum(matrix.diagonal() / variances))
    raised = np.sqrt(variances / larger.diagonal().clip(1e-300))
    return larger * np.outer(raised, raised)


def inverse(hessian: FloatArray) -> FloatArray:
    """Return the inverse of a symmetric matrix in any units, and 0 along directions that have no curvature."""
    units = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), np.inf))
    scaling = np.outer(units, units)
    return np.linalg.pinv(hessian * scaling, 1e-13, hermitian=True) * scaling
