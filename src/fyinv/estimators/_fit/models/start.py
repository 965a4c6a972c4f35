"""A start that needs no guess: limits that every row can meet, then the convex fit of the objective."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray, spaced_rows
from fyinv.errors import FyinvError, InfeasibleError
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.models.task import ModelTask
from fyinv.estimators._fit.solvers.newton import Criterion, Derivatives, Evaluation

#: Values for a limit without a guess, the likelier first.
_DECADES = 10.0 ** np.array(sorted([*range(-12, -6, 2), *range(-6, 10), *range(11, 20, 2)], key=abs))
#: Those values are tried on this many rows.
_FEW = 16
#: Hidden variables take their best values under the last fit, so it is repeated, at most this often, until they
#: change by less than the second.
_ROUNDS, _SETTLED = 3, 1e-6
#: A known part below this share of its own terms is rounding, as when it only prices a total that is fixed.
_NO_KNOWN_PART = 1e-7
#: The penalty that holds a free scale, beside a loss that is below 1. Least squares then sets that scale exactly.
_STIFF = 100.0


class Start(NamedTuple):
    """The convex fit, the entry that is held to fix a free scale, if one is, and whether the steps sufficed."""

    point: FloatArray
    held: int | None
    converged: bool


def first_point(task: ModelTask, first_limit: float) -> FloatArray:
    """Return the guesses, with plain values where there are none, moved so that every row is feasible."""
    cost, unguessed = task.rows.cost, np.isnan(task.guess) & task.free
    plain = np.where(task.high <= 0, -1.0, np.where((task.low >= 0) | task.is_limit, 1.0, 0.0))
    plain *= np.where(task.is_limit, first_limit, 1.0)
    for formula in task.rows.template.formulas:
        if not formula.affine:  # A product or a quotient has no slope, or no value, at 0.
            plain[formula.entries] += plain[formula.entries] == 0
    curved = (task.low == 0) | (task.high == 0)
    point = np.where(np.isnan(task.guess) | (curved & (task.guess == 0) & ~task.is_limit), plain, task.guess)
    for unknown, at in zip(cost.unknowns, cost.places, strict=True):
        own = cost.source[at]
        if unknown.definite and (unguessed[own].any() or np.linalg.eigvalsh(unknown.definite * point[own])[0] <= 0):
            point[own] = unknown.definite * np.eye(len(own))
    point = point.clip(task.low, task.high)
    limits = [np.isin(np.arange(len(point)), cost.source[at]) & task.is_limit & task.free for at in cost.places]
    limits = [mask for mask in limits if mask.any()]
    point = _feasible(task, point, limits, unguessed)
    for mask in (mask & unguessed for mask in limits * min(2, len(limits)) if (mask & unguessed).any()):
        point = _placed(task, point, mask)
    task.rescale(point)
    task.widen(point)
    return _centred(task, point, unguessed & task.is_limit)


def _placed(task: ModelTask, point: FloatArray, mask: Any) -> FloatArray:
    """Return the point with one parameter at a power of ten that allows the observed decisions, if any does."""
    signs = (1, -1) if (task.low[mask] < 0).any() else (1,)
    values = [sign * size for size in _DECADES for sign in signs]
    tries = [point, *(np.where(mask, value, point).clip(task.low, task.high) for value in values)]
    used = np.flatnonzero(task.weights)
    few = task.on(task.rows.take(used[spaced_rows(len(used), _FEW)]))
    distances = np.array([_distance(few, one) for one in tries])
    if not np.isfinite(distances).any():
        return point
    allows = distances <= 1.02 * np.nanmin(distances) + 1e-6
    order = np.flatnonzero(allows).tolist()
    if not task.rows.template.in_coefficients[mask].any():
        # A limit has a slope only where it binds, so the tightest comes first.
        ranked = 1 + np.argsort(values)
        ranked = ranked[~np.isnan(distances[ranked])]
        order = sorted(a if allows[a] else b for a, b in pairwise(ranked) if allows[a] != allows[b]) + order
    return next((tries[k] for k in order if _distance(task, tries[k]) < np.inf), point)


def _distance(task: ModelTask, point: FloatArray) -> float:
    """Return how far the decisions are from the feasible sets, or NaN if the solver cannot tell."""
    try:
        task.rescale(point)
        nearest = task.nearest(task.programs(point), task.winsorized)
        return float(np.average(task.squares(nearest.x, task.winsorized), weights=task.weights))
    except FyinvError as error:
        return np.inf if isinstance(error, InfeasibleError) else np.nan


def _feasible(task: ModelTask, point: FloatArray, limits: list[Any], unguessed: Any) -> FloatArray:
    try:
        task.rescale(point)
        task.nearest(task.programs(point), task.winsorized)
        return point
    except FyinvError as error:
        if not limits:
            raise
        failure = error
    together = np.any(limits, axis=0)
    tries = [(together & unguessed, factor) for factor in _DECADES[1:]] * bool((together & unguessed).any())
    for mask, factor in tries + [
        (mask, factor) for factor in policy.NEAR_GUESS for mask in (together, *limits[len(limits) == 1 :])
    ]:
        moved = np.where(mask, factor * point, point).clip(task.low, task.high)
        if _distance(task, moved) < np.inf:
            return moved
    advice = "Give the learned limits a value at which every row is feasible"
    raise InfeasibleError(f"{failure}, at the first guess and near it. {advice}", failure.row)


def _centred(task: ModelTask, point: FloatArray, candidates: Any) -> FloatArray:
    """Put each parameter that is only a target inside a squared term where that term is least."""
    if not candidates.any():
        return point
    programs = task.programs(point)
    nearest = task.nearest(programs, task.winsorized)
    changes = programs.derivative(nearest)
    felt = np.abs(programs.observed(changes) / task.scales[:, None]).max(axis=(0, 1))
    targets = np.flatnonzero(candidates & (felt < 1e-2 * np.abs(changes).max(axis=(0, 1))))
    if not len(targets):
        return point
    linear, changes = programs.gradient(0 * nearest.v), changes[:, :, targets]
    bent = np.stack([programs.gradient(change) - linear for change in np.moveaxis(changes, 2, 0)], axis=2)
    curvature, slope = np.einsum("nvp,nvq->pq", changes, bent), np.einsum("nvp,nv->p", bent, nearest.v)
    moved = point.copy()
    moved[targets] -= np.linalg.lstsq(curvature, slope, rcond=1e-10)[0]
    moved = moved.clip(task.low, task.high)
    point = moved if _distance(task, moved) < np.inf else point
    task.rescale(point)
    return point


def convex_fit(task: ModelTask, point: FloatArray, seed: int, pull: float = policy.PULL, first: bool = False) -> Start:
    """Minimise the Fenchel-Young loss over the objective's parameters, with the limits held.

    The regulariser is the squared distance from the row's own observation, so it biases nothing where that is optimal.
    """
    moving, weights = task.free & ~task.is_limit, task.weights / task.weights.sum()
    scattered = task.winsorized + task.scales * np.random.default_rng(seed).normal(size=task.Y.shape)
    held, converged = None, True
    observed: Any = None
    other: Any = None
    for turn in range(not first, 1 + _ROUNDS):
        programs, last = task.programs(point), observed
        observed, other = task.nearest(programs, task.winsorized, observed), task.nearest(programs, scattered, other)
        if last is not None and np.allclose(observed.v, last.v, rtol=_SETTLED, atol=_SETTLED):
            break
        # What other feasible decisions lose against the observed ones gives the objective, and θ, their units.
        excess, slopes = programs.excess(other.v, observed.v), programs.excess_slopes(other.v, observed.v) * moving
        spreads, whole = np.sqrt(weights @ slopes**2), float(np.sqrt(weights @ excess**2))
        known = _known_part(task, np.where(moving, 0.0, point), other.v, observed.v, weights)
        scale_free = known == 0 and spreads.any()
        task.size = (max(known or 0.0, whole) if turn or not known else known) or 1.0
        felt = spreads > 0
        task.units = np.where(felt, task.size / np.where(felt, spreads, 1.0), task.units)
        if not moving.any():
            break
        if turn == 0:
            # A plain value has the wrong units, and would settle the hidden variables badly.
            point = _in_units(task, point, moving & np.isnan(task.guess) & felt)
            task.rescale(point)
            observed = other = None
            continue
        anchor = weights @ slopes / task.size if scale_free else None
        point, _, converged = task.minimize(_loss(task, observed, weights, pull, anchor), point, moving, 1e-4, 40)
        # A weight that cannot be negative is less likely to be known only through its differences from others.
        held = int(np.argmax(np.abs(point) * spreads * np.where(task.low == 0, 1.0, 0.1))) if scale_free else None
    return Start(point, held, converged)


def _known_part(task: ModelTask, bare: FloatArray, v: FloatArray, other: FloatArray, weights: Any) -> float | None:
    """Return how much the objective differs between two decisions without its unknowns, if it then has a value."""
    try:
        programs = task.programs(bare)
    except FyinvError:
        return None
    terms = (v - other) * programs.gradient((v + other) / 2)
    size, rounding = (float(np.sqrt(weights @ part.sum(axis=1) ** 2)) for part in (terms, np.abs(terms)))
    return size if size > _NO_KNOWN_PART * rounding else 0.0


def _in_units(task: ModelTask, point: FloatArray, plain: Any) -> FloatArray:
    """Return the point with each ``plain`` entry of a size that matters. One inside a formula keeps its value."""
    plain = plain.copy()
    for formula in task.rows.template.formulas:
        plain[formula.entries] &= formula.affine
    moved = np.where(plain, np.sign(point) * task.units / np.sqrt(max(plain.sum(), 1)), point)
    moved = moved.clip(task.low, task.high)
    return moved if task.is_allowed(moved) else point


def _loss(task: ModelTask, observed: Any, weights: FloatArray, pull: float, anchor: FloatArray | None) -> Criterion:
    """Return the loss. Where θ's scale is free, ``anchor``·θ is held at 1, or 0 would explain everything."""
    last = observed

    def loss(point: FloatArray) -> Evaluation:
        nonlocal last
        programs = task.programs(point)
        best = last = task.pulled(programs, observed.x, pull, last)
        distances = np.sum(task.seen * ((best.x - observed.x) / task.scales) ** 2, axis=1)
        gaps = programs.excess(observed.v, best.v) / task.size - pull / np.sqrt(task.rows.d) * distances / 2
        drift = 0.0 if anchor is None else anchor @ point - 1

        def derive() -> Derivatives:
            gradient = weights @ programs.excess_slopes(observed.v, best.v) / task.size
            slopes = programs.gradient_slopes(best.v) * (weights / task.size)[:, None, None]
            hessian = -np.tensordot(slopes, programs.derivative(best), ([0, 1], [0, 1]))
            hessian = (hessian + hessian.T) / 2
            if anchor is not None:
                gradient, hessian = gradient + _STIFF * drift * anchor, hessian + _STIFF * np.outer(anchor, anchor)
            return Derivatives(gradient, hessian)

        return Evaluation(float(weights @ np.abs(gaps) + _STIFF / 2 * drift**2), derive, best)

    return loss
