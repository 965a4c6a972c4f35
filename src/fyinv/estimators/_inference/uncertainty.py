"""The sampling error of a fitted θ: the sandwich formula, the inverse Hessian, or the bootstrap."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._core.regularizers import Entropy
from fyinv._core.risk import Risk, outer_sum
from fyinv._support.arrays import FloatArray, column_sums, scale_rows
from fyinv.errors import InputError, UnboundedError, UnsupportedError
from fyinv.estimators._inference.fitted import ConvexFit
from fyinv.estimators._inference.identification import Directions, affected, find_directions
from fyinv.estimators._optimizers.fitter import Fitter

_MOST_PARAMETERS = 5000


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors, NaN where θ is not determined, and what they rest on."""

    method: str
    std_error: FloatArray
    directions: Directions
    #: The bootstrap's refits, and how many more had no minimum.
    replicates: FloatArray | None = None
    failures: int = 0
    #: Why the sandwich formula does not hold, if it does not.
    obstacle: str | None = None


def measure(model: ConvexFit, method: str, n_boot: int | None) -> Uncertainty:
    """Return the uncertainty of a fitted model by ``method``, which may be "auto"."""
    batch, clusters = model._training
    if batch.cost.size > _MOST_PARAMETERS:
        raise UnsupportedError(f"summary handles up to {_MOST_PARAMETERS:,} parameters, not {batch.cost.size:,}")
    fitter, theta = model._fitter(batch), model._minimizer().ravel()
    regularizer = model._regularizer(batch, model.lam_)
    obstacle = model._sandwich_obstacle() or _obstacle(fitter, theta, regularizer.differentiable(batch.region))
    if method in ("sandwich", "hessian") and obstacle:
        raise UnsupportedError(f"method={method!r} does not hold because {obstacle}: use method='bootstrap'")
    if method == "hessian" and not (isinstance(regularizer, Entropy) and fitter.scales.binary):
        raise UnsupportedError("method='hessian' needs a likelihood: regularizer='entropy' and 0-1 decisions")

    risk, hessian = None, None
    if obstacle is None:
        risk = Risk(batch, regularizer)
        hessian = batch.scaling.standardize_form(risk.evaluate(theta, hessian=True).hessian)
    directions = find_directions(batch, fitter.bounds, hessian, model.seed_)
    if method == "auto":
        if risk is not None and hessian is not None and regularizer.projects:
            obstacle = _unsteady(risk, theta, hessian, directions.determined)
        method = "bootstrap" if obstacle else "sandwich"
    unknown = affected(batch, np.hstack([directions.collinear, directions.invariant, directions.flat]))
    unknown |= ~affected(batch, directions.determined)
    if unknown.all():
        return Uncertainty(method, np.full(len(theta), np.nan), directions, obstacle=obstacle)
    if (batch.total_weight if clusters is None else clusters.max() + 1) < 2:
        raise InputError("standard errors need at least two rows or groups; sample_weight counts copies of a row")

    if risk is None or hessian is None or method == "bootstrap":
        replicates, failures = _bootstrap(model, fitter, clusters, n_boot)
        errors = np.where(unknown, np.nan, replicates.std(axis=0, ddof=1))
        return Uncertainty(method, errors, directions, replicates, failures, obstacle)
    basis, count = directions.determined, batch.total_weight
    bread = np.linalg.inv(basis.T @ (hessian + np.diag(fitter.ridge_weights(regularizer, model.ridge_))) @ basis)
    if method == "hessian":
        covariance = regularizer.scale * bread / count
    else:
        meat = batch.scaling.standardize_form(_gradient_scatter(risk, theta, clusters))
        covariance = bread @ (basis.T @ meat @ basis) @ bread / count**2
    to_theta = batch.scaling.restore(basis.T)
    errors = np.sqrt(np.einsum("ij,ij->j", to_theta, covariance @ to_theta).clip(0))
    return Uncertainty(method, np.where(unknown, np.nan, errors), directions)


def _obstacle(fitter: Fitter, theta: FloatArray, differentiable: bool) -> str | None:
    if not differentiable:
        return "the loss has no second derivative here"
    if fitter.bounds is not None:
        low, high = fitter.bounds
        standard = fitter.batch.scaling.scales
        on_bound = np.minimum(theta - low, high - theta) * standard <= 1e-8 * np.abs(theta * standard).max()
        if (on_bound & (low < high)).any():
            return "theta lies on a bound"
    return None


def _unsteady(risk: Risk, theta: FloatArray, hessian: FloatArray, basis: FloatArray) -> str | None:
    """Object if every other row gives quite another Hessian, as when only a few rows lie between vertices."""
    half = risk.batch.take(slice(0, None, 2))
    if not basis.size or half.total_weight == 0:
        return None
    other = risk.batch.scaling.standardize_form(Risk(half, risk.regularizer).evaluate(theta, hessian=True).hessian)
    ratios = np.linalg.eigvals(np.linalg.solve(basis.T @ hessian @ basis, basis.T @ other @ basis)).real
    return "too few rows lie near a tie to give the curvature" if np.abs(ratios - 1).max() > 0.6 else None


def _gradient_scatter(risk: Risk, theta: FloatArray, clusters: Any) -> FloatArray:
    """Return the sum of outer products of the centred gradients of rows, or of clusters of rows."""
    batch, size = risk.batch, len(theta)
    scatter, total, start = np.zeros((size, size)), np.zeros(size), 0
    sums = np.zeros((0 if clusters is None else clusters.max() + 1, size))
    for chunk in risk.chunks:
        x = risk.regularizer.solve(chunk.region, chunk.scores(theta, 1 / risk.regularizer.scale)).x
        gradients = chunk.pull_each(x - chunk.Y)
        weighted = scale_rows(gradients, chunk.weights)
        total += column_sums(weighted)
        if clusters is None:
            scatter += outer_sum(gradients, chunk.weights)
        else:
            members = (np.ones(chunk.n), (clusters[start : start + chunk.n], np.arange(chunk.n)))
            sums += sparse.csr_array(members, (len(sums), chunk.n)) @ weighted
        start += chunk.n
    mean = total / batch.total_weight
    if clusters is None:
        return scatter - np.outer(total, mean)
    sums -= np.outer(np.bincount(clusters, batch.weights), mean)
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def _bootstrap(model: ConvexFit, fitter: Fitter, clusters: Any, n_boot: int | None) -> tuple[FloatArray, int]:
    """Refit on rows, or clusters, drawn with replacement. Counts become weights, so per-row sets come along."""
    batch, generator = fitter.batch, np.random.default_rng(model.seed_)
    weights = np.ones(batch.n) if batch.weights is None else batch.weights
    dear = batch.region.pooled or batch.n > 50_000 or model._sandwich_obstacle() is not None
    n_boot = n_boot or (30 if batch.n > 200_000 else 50 if dear else 200)
    replicates = []
    counts: Any
    for _ in range(n_boot):
        if clusters is None:
            draws = round(batch.total_weight)
            counts = generator.multinomial(draws, weights / weights.sum()) * (batch.total_weight / draws)
        else:
            units = np.unique(clusters[weights > 0])
            counts = weights * np.bincount(generator.choice(units, len(units)), minlength=clusters.max() + 1)[clusters]
        try:
            replicates.append(model._refit(fitter.reweighted(counts)))
        except UnboundedError:
            continue
    if len(replicates) < 2:
        raise UnboundedError("the bootstrap's refits have no minimum: use ridge='auto' or bounds")
    return np.array(replicates), n_boot - len(replicates)
