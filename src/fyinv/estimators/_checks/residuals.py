"""Checks for a pattern in what the model leaves unexplained: along the rows, by group, or by feature."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtrc, kolmogorov, ndtr

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, row_dots
from fyinv.estimators._checks.decisions import NO_NOISE_MODEL
from fyinv.estimators._checks.replicates import Finding, Moments, Replicates, p_of_largest, sums_by
from fyinv.estimators._fit import policy

_SORTED = Finding("Not tested: the rows are sorted by their decisions, so their order says nothing of time.")


def drift(sample: Replicates) -> Finding:
    """Does θ change along the rows? This is the fluctuation test on the running sum of the gradients."""
    if _are_sorted(sample):
        return _SORTED
    # Neighbours in one group are one unit, since they may be dependent.
    starts = np.arange(sample.n) if sample.groups is None else np.flatnonzero(np.diff(sample.groups, prepend=-1))
    weights = sample.weights[:, None]
    terms = np.add.reduceat(weights * sample.centred(sample.gradients.residuals), starts)
    variances = np.cumsum(terms**2, axis=0)
    modelled = np.cumsum(np.add.reduceat(weights**2 * sample.gradients.variances, starts), axis=0)
    variances, time = np.maximum(variances, modelled), np.cumsum(np.add.reduceat(weights, starts), axis=0) / sample.n
    # Where a table is sorted by a feature, the informative rows bunch, and the sum varies more than a bridge does.
    uneven = 4 * ((1 - time) ** 2 * variances + time**2 * (variances[-1] - variances))
    sums = np.abs(np.cumsum(terms, axis=0))
    statistics = sums / np.sqrt(np.maximum(uneven, variances[-1]) + 1e-300)
    unit, column = np.unravel_index(statistics.argmax(), statistics.shape)
    p = min(1.0, max(int(np.count_nonzero(variances[-1])), 1) * float(kolmogorov(statistics.max())))
    if p >= policy.CHECK_LEVEL:
        return Finding("Theta does not change along the rows.", p)
    split = time[unit, 0] * (1 - time[unit, 0]) * sample.n
    least = max(sums[unit, column] - policy.EVIDENCE * np.sqrt(uneven[unit, column]) / 2, 0)
    share = least**2 / split / (sample.weights @ sample.gradients.residuals[:, column] ** 2)
    place = starts[min(int(sums[:, column].argmax()) + 1, len(starts) - 1)]
    return Finding(
        f"The rows before and after {sample.row(place)} call for different values of {sample.gradient(int(column))}. "
        "Fit the two parts apart, or add a feature for what differs between them.",
        p,
        False,
        "misfit" if share > policy.GROSS else "",
    )


def _are_sorted(sample: Replicates) -> bool:
    steps = np.diff(np.column_stack([sample.observed, sample.observed @ sample.ranges / sample.ranges.max()]), axis=0)
    rises, falls = (steps > 10 * policy.EXACT).any(axis=0), (steps < -10 * policy.EXACT).any(axis=0)
    # A rare entry may be 0 in all rows but the first or the last by chance.
    common = np.append(sample.variation, np.inf) > policy.SLIGHT * sample.variation.max()
    return bool(((rises != falls) & common & (np.abs(steps[1:-1]).sum(axis=0) > 0)).any())


def groups(sample: Replicates) -> Finding:
    """Does θ differ between groups? Their sums of gradients then vary more than those of independent rows."""
    if sample.groups is None:
        return Finding("Not tested: no groups were given.")
    terms = sample.weights[:, None] * sample.gradients.residuals
    sums, products = sums_by(sample.groups, terms), terms @ terms.T
    pairs = (sample.groups[:, None] == sample.groups) & ~np.eye(sample.n, dtype=bool)
    mean, variance = float(np.trace(products)), 2 * float(np.sum(products[pairs] ** 2))
    if variance <= 1e-9 * mean**2:
        return Finding("Not tested: no group has two rows that the model misses.")
    # Satterthwaite's approximation: a multiple of χ² with the same mean and variance.
    p = float(chdtrc(2 * mean**2 / variance, 2 * mean * np.sum(sums**2) / variance))
    column = int(np.argmax(np.sum(sums**2, axis=0) - np.sum(terms**2, axis=0)))
    if p >= policy.CHECK_LEVEL:
        return Finding("Theta does not differ between the groups.", p)
    first = int(np.argmax(sample.groups == np.abs(sums[:, column]).argmax()))
    return Finding(
        f"The groups differ in {sample.gradient(column)}, most of all that of {sample.row(first)}. Theta is their "
        "average, and its intervals allow for this. To explain it, add a feature of the groups.",
        p,
        False,
    )


def neighbours(sample: Replicates) -> Finding:
    """Are the errors of neighbouring rows alike, where no group says that they may be?"""
    if _are_sorted(sample):
        return _SORTED
    errors = sample.centred(sample.moments.residuals)
    earlier = np.zeros_like(errors)
    for lag in range(1, min(policy.NEIGHBOURS + 1, sample.n)):
        apart = True if sample.groups is None else (sample.groups[lag:] != sample.groups[:-lag])[:, None]
        earlier[lag:] += errors[:-lag] * apart
    terms = row_dots(errors, earlier)
    p = float(ndtr(-terms.sum() / (np.linalg.norm(terms) + 1e-300)))
    if p >= policy.CHECK_LEVEL:
        return Finding("The errors of neighbouring rows are not alike.", p)
    entry = sample.entry(int(np.sum(errors * earlier, axis=0).argmax()))
    return Finding(
        f"Neighbouring rows have like errors, most of all in {entry}, so the intervals are too short. Give groups that "
        "hold such rows together, such as weeks or people.",
        p,
        False,
    )


def features(sample: Replicates) -> Finding:
    """Do the residuals still follow a feature, in a line or in a curve?"""
    if not sample.knows_noise:
        return NO_NOISE_MODEL
    found = list(_trends(sample))
    if not any(z.any() for z, _, _ in found):
        return Finding("Not tested: no feature varies, or the model misses no decision.")
    p = p_of_largest(np.concatenate([z.ravel() for z, _, _ in found]))
    z, squares, describe = max(found, key=lambda each: np.abs(each[0]).max())
    feature, column = np.unravel_index(np.abs(z).argmax(), z.shape)
    share = squares.max(axis=0).sum() / (sample.variation.sum() + 1e-300)
    if p >= policy.CHECK_LEVEL or share <= policy.SLIGHT**2:
        return Finding("What the model leaves unexplained follows no feature.", p)
    return Finding(
        f"What the model misses {describe(int(feature) % (len(z) // 2), int(column))}. See that the columns are "
        "matched rightly, or give that feature a curve or an interaction, as BoostedFenchelYoung does.",
        p,
        False,
        "misfit" if share > policy.GROSS else "",
    )


def _trends(sample: Replicates) -> Iterator[tuple[FloatArray, FloatArray, Callable[[int, int], str]]]:
    """Yield the z of each feature's line and curve in each residual, the squares that they explain, and their words."""
    rows, weights = sample.rows, sample.ordinary
    if isinstance(rows, Batch) and rows.cost.U.ndim == 3:
        # Each entry has its own value of a feature, and all entries share its effect.
        own = rows.cost.U[:, sample.entries]
        shapes = _shapes(own.reshape(-1, own.shape[-1])).reshape(*own.shape[:2], -1)
        terms = np.matmul(np.swapaxes(sample.versions - sample.best, 0, 1), shapes).swapaxes(0, 1)
        z, least = sample.z(Moments.of(terms), weights)
        squares = least**2 / (np.mean(np.sum(shapes**2, axis=1), axis=0) * sample.n + 1e-300)
        yield z[:, None], squares[:, None], lambda feature, _: f"still follows {sample.names.feature(feature)}"
        return
    if isinstance(rows, Batch):
        table, name = rows.cost.U, sample.names.feature
    else:
        varying = {key: values.reshape(rows.n, -1) for key, values in rows.context.items() if len(values) > 1}
        labels = [
            key if each.shape[1] == 1 else f"{key}[{k}]" for key, each in varying.items() for k in range(each.shape[1])
        ]
        table, name = np.hstack([np.zeros((rows.n, 0)), *varying.values()]), labels.__getitem__
    if table.shape[1]:
        shapes = sample.centred(_shapes(table), weights)
        z, least = sample.z(sample.moments, (weights[:, None] * shapes).T)
        squares = least**2 / (weights @ shapes**2 + 1e-300)[:, None]
        yield z, squares, lambda feature, column: f"in {sample.entry(column)} still follows {name(feature)}"


def _shapes(table: FloatArray) -> FloatArray:
    """Return each column's centred ranks, which no unit or extreme value sways, and then their centred squares."""
    ordered = np.sort(table, axis=0)
    ranks = [
        np.searchsorted(sorted_values, values) + np.searchsorted(sorted_values, values, "right")
        for values, sorted_values in zip(table.T, ordered.T, strict=True)
    ]
    lines = np.transpose(ranks) / len(table) - 1
    curves = lines**2 - np.mean(lines**2, axis=0)
    return np.hstack([lines, np.where(np.abs(curves) > 1e-12, curves, 0.0)])
