"""The sampling error of a fitted θ: the sandwich formula, the inverse Hessian, or the bootstrap."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fyinv._core.batch import Batch
from fyinv._core.regularizers import Entropy
from fyinv._core.risk import Risk
from fyinv._support.arrays import FloatArray, row_slices, shallow_copy
from fyinv._support.faults import BootstrapNeededError
from fyinv.errors import InputError, UnboundedError, UnsupportedError
from fyinv.estimators._inference.choices import (
    binding_rivals,
    choosers,
    independent_choosers,
    rivals,
    shares_out,
    split_rows,
)
from fyinv.estimators._inference.covariance import risk_scatter, sandwich
from fyinv.estimators._inference.fitted import ConvexFit
from fyinv.estimators._inference.identification import Directions, affected, find_directions
from fyinv.estimators._inference.recession import open_sides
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
    covariance: FloatArray | None = None
    #: For a logit, the entries along which its likelihood rises for ever.
    without_maximum: np.ndarray | None = None
    cautions: tuple[str, ...] = ()
    freedom: float = np.inf


def measure(model: ConvexFit, method: str, n_boot: int | None) -> Uncertainty:
    """Return the uncertainty of a fitted model by ``method``, which may be "auto"."""
    batch, clusters = model._training
    if batch.cost.size > _MOST_PARAMETERS:
        raise UnsupportedError(f"summary handles up to {_MOST_PARAMETERS:,} parameters, not {batch.cost.size:,}")
    fitter, theta = model._fitter(batch), model._minimizer().ravel()
    regularizer = model._regularizer(batch, model.lam_)
    obstacle = model._sandwich_obstacle() or _obstacle(fitter, theta, regularizer.differentiable(batch.region))
    if method in ("sandwich", "hessian") and obstacle:
        cause = f"the formula {method!r} does not hold because {obstacle}"
        raise BootstrapNeededError(f"{cause}: use method='bootstrap'", cause=cause)
    is_entropy = isinstance(regularizer, Entropy)
    counted = choosers(batch) if is_entropy else None
    if method == "hessian" and not (is_entropy and (fitter.scales.binary or counted is not None)):
        raise UnsupportedError(
            "the formula 'hessian' needs a likelihood: regularizer='entropy', and 0-1 decisions or counts"
        )
    if method == "hessian" and model._design.get("sampled"):
        raise UnsupportedError("the formula 'hessian' does not hold with sampling weights")
    without_maximum = None
    cautions: tuple[str, ...] = ()
    if is_entropy and shares_out(batch) and (fitter.scales.binary or split_rows(batch).any()):
        means = batch.decide(theta, regularizer)
        without_maximum = _without_maximum(batch, means, fitter.bounds)
        counted, cautions = independent_choosers(batch, means, clusters)
    found = partial(Uncertainty, without_maximum=without_maximum, cautions=cautions)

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
    if without_maximum is not None:
        without_maximum &= ~affected(batch, np.hstack([directions.collinear, directions.invariant]))
        unknown |= without_maximum & (model.ridge_ == 0)
    if unknown.all():
        return found(method, np.full(len(theta), np.nan), directions, obstacle=obstacle)
    units = batch.total_weight if counted is None else np.sum(counted * (1 if batch.weights is None else batch.weights))
    if (units if clusters is None else clusters.max() + 1) < 2:
        raise InputError("standard errors need at least two rows or groups; a weight counts copies of a row")

    if risk is None or hessian is None or method == "bootstrap":
        replicates, failures = _bootstrap(model, fitter, clusters, counted, n_boot)
        errors = np.where(unknown, np.nan, replicates.std(axis=0, ddof=1))
        return found(method, errors, directions, replicates, failures, obstacle, np.atleast_2d(np.cov(replicates.T)))
    basis = directions.determined
    bread = np.linalg.inv(basis.T @ (hessian + np.diag(fitter.ridge_weights(regularizer, model.ridge_))) @ basis)
    to_theta = batch.scaling.restore(basis.T)
    bread = to_theta.T @ bread @ to_theta / batch.total_weight
    covariance, freedom = regularizer.scale * bread, np.inf
    if method != "hessian":
        spent = int(clusters is not None and model._design.get("grouped", True))
        covariance, freedom = sandwich(bread, risk_scatter(risk, theta, clusters, counted), spent=spent)
    errors = np.sqrt(covariance.diagonal().clip(0))
    return found(method, np.where(unknown, np.nan, errors), directions, covariance=covariance, freedom=freedom)


def _without_maximum(batch: Batch, means: FloatArray, bounds: Any) -> np.ndarray:
    """Return a mask of a logit's weights that have no finite estimate."""
    size, parts = batch.cost.size, row_slices(batch.n, batch.d + batch.cost.size)
    found = binding_rivals([rivals(block := batch.take(part), block, means[part]) for part in parts])
    if found is not None and bounds is not None:
        found = np.vstack([found, np.eye(size)[np.isfinite(bounds[1])], -np.eye(size)[np.isfinite(bounds[0])]])
    none = np.zeros(size, bool)
    return none if found is None else np.logical_or(*open_sides(found, none))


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


def _bootstrap(
    model: ConvexFit, fitter: Fitter, clusters: Any, counted: Any, n_boot: int | None
) -> tuple[FloatArray, int]:
    """Refit on rows, clusters or choosers, drawn with replacement. Draws become weights, so per-row sets stay."""
    batch, generator = fitter.batch, np.random.default_rng(model.seed_)
    weights = batch.row_weights
    slow = batch.region.pooled or batch.n > 50_000 or model._sandwich_obstacle() is not None
    n_boot = n_boot or (30 if batch.n > 200_000 else 50 if slow else 200)
    replicates, original = [], fitter
    counts: Any
    for _ in range(n_boot):
        if clusters is None and counted is not None:
            fitter, counts = _redrawn(original, counted, generator), weights
        elif clusters is None:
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


def _redrawn(fitter: Fitter, counted: FloatArray, generator: np.random.Generator) -> Fitter:
    """Return the fitter for rows whose own choosers are drawn again."""
    other, batch = shallow_copy(fitter), shallow_copy(fitter.batch)
    sizes = np.rint(counted * (1 if batch.weights is None else batch.weights)).clip(1).astype(np.int64)
    shares = batch.Y / np.maximum(counted, batch.Y.sum(axis=1)).clip(1e-300)[:, None]
    drawn = generator.multinomial(sizes, np.column_stack([shares * (1 - 1e-12), np.zeros(batch.n)]))[:, :-1]
    batch.Y, other.batch = drawn * (counted / sizes)[:, None], batch
    return other
