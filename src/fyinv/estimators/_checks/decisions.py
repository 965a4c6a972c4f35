"""Checks of the decisions as a whole: whether the model predicts them, and whether its noise could have made them."""

import numpy as np
from scipy.special import bdtrc, chdtrc, ndtr

from fyinv._core.batch import Batch
from fyinv._core.frame import varies_by_row
from fyinv._support.arrays import FloatArray, row_dots
from fyinv.estimators._checks.replicates import Finding, Moments, Replicates, p_of_largest
from fyinv.estimators._fit import policy
from fyinv.estimators.splitting import paired_z
from fyinv.regions.oracle.remembered import Remembered

NO_NOISE_MODEL = Finding("Not tested: the size of the noise is not known.")
_ROWS_NAMED = 3


def constant(sample: Replicates) -> Finding:
    """Does the model beat the best constant decision?"""
    if not sample.variation.any() or not _contexts_vary(sample):
        return Finding("Not tested: the decisions or their contexts are the same in every row.")
    weights, observed, simulated = sample.weights, sample.centred(sample.observed), sample.versions[1:]
    # A mean of few simulations is off by chance too, and that part is taken out.
    errors = sample.moments.residuals**2 - simulated.var(axis=0) / max(len(simulated) - 1, 1)
    worse = paired_z(np.sum(errors - observed**2, axis=1), None if np.ptp(weights) == 0 else weights) / sample.inflation
    ratio = weights @ errors.sum(axis=1) / sample.variation.sum()
    if sample.knows_noise and ndtr(-worse) < policy.CHECK_LEVEL and ratio > 1 + policy.GROSS:
        cause = f"The model's squared error is {ratio:.2g} times that of always giving the mean decision"
        return Finding(f"{cause}. Look at the units of Y, the limits and the sense.", ndtr(-worse), False, "poor")

    predicted = sample.centred((sample.best + sample.decided.sum(axis=0)) / (1 + len(sample.decided)))
    terms = weights * row_dots(predicted, observed)
    size = np.sqrt(weights @ row_dots(predicted, predicted) * sample.variation.sum()) + 1e-300
    correlation, error = terms.sum() / size, sample.inflation * np.linalg.norm(terms) / size + 1e-300
    # Each fitted parameter explains as much of its own rows by chance as one degree of freedom does.
    spent = 1 if sample.are_new else len(sample.simulator.theta)
    is_real = correlation > 0 and chdtrc(spent, (correlation / error) ** 2) < policy.UNLIKELY
    p = float(ndtr((correlation - policy.WEAK_CORRELATION) / error))
    if is_real:
        return Finding(f"It beats a constant: predicted and observed decisions correlate by {correlation:.2f}.", p)
    if p >= policy.CHECK_LEVEL:
        return Finding(
            f"The correlation with the observed decisions, {correlation:z.2f}, needs more rows to be sure.", p
        )
    return Finding(
        f"The contexts explain next to nothing: predicted and observed decisions correlate by {correlation:z.2f}, so a "
        "constant decision does as well. See that the rows and columns of U and Y belong together, or add features.",
        p,
        False,
        "poor",
    )


def _contexts_vary(sample: Replicates) -> bool:
    rows = sample.rows
    if not isinstance(rows, Batch):
        return any(np.ptp(values, axis=0).any() for values in rows.context.values())
    known = rows.cost.offset
    costs_vary = (rows.cost.U[0] != rows.cost.U).any() or (known is not None and (known != known[0]).any())
    return bool(costs_vary or (varies_by_row(rows.region) and np.ptp(sample.best, axis=0).any()))


def noise(sample: Replicates) -> Finding:
    """Do the decisions lie as far from the best ones as the fitted noise would put them?"""
    if not sample.knows_noise:
        return NO_NOISE_MODEL
    if isinstance(sample.rows.region, Remembered):
        return Finding("Not tested: that would take more calls than max_calls allows. check(U, Y) makes them.")
    distances = _with_total(np.abs(sample.versions - sample.best))
    z, least = sample.z(Moments.of(distances), sample.ordinary)
    shares = least / (sample.weights @ _with_total(np.abs(sample.centred(sample.observed))) + 1e-300)
    p, column = p_of_largest(z), int(np.argmax(np.abs(z) * (shares > policy.SLIGHT)))
    if p >= policy.CHECK_LEVEL or shares.max() <= policy.SLIGHT:
        return Finding("The decisions scatter around the best ones as the fitted noise would make them.", p)
    observed, simulated = (
        (distances[:, :, column] @ sample.ordinary)[0],
        np.mean(distances[1:, :, column] @ sample.ordinary),
    )
    what, them = (
        ("The decisions lie", "them") if column == len(sample.entries) else (f"{sample.entry(column)} lies", "it")
    )
    how = f"{observed / simulated:.2g} times as far from the best as the fitted noise would put" if simulated else ""
    cause = f"{what} {how} {them}" if how else f"{what} away from the best, though the fit found no noise"
    advice = "Ranges will be off. Something may have changed, or the noise is of another kind: try stating noise=."
    return Finding(f"{cause}. {advice}", p, False, "misfit" if shares[-1] > np.sqrt(policy.GROSS) else "")


def _with_total(values: FloatArray) -> FloatArray:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def means(sample: Replicates) -> Finding:
    """Is each entry as large on average as the model says?"""
    if not sample.knows_noise:
        return NO_NOISE_MODEL
    z, least = sample.z(sample.moments, sample.ordinary)
    squares = least**2 / sample.n
    p, column = p_of_largest(z), int(np.abs(z).argmax())
    if p >= policy.CHECK_LEVEL or squares[column] <= policy.SLIGHT**2 * sample.variation[column]:
        return Finding("Each entry's mean is what the model expects.", p)
    seen, gap = (
        np.average(values[:, column], weights=sample.ordinary) * sample.ranges[column]
        for values in (sample.observed, sample.moments.residuals)
    )
    seen += sample.low[column]
    return Finding(
        f"{sample.entry(column)} averages {seen:.4g}, where the model expects {seen - gap:.4g}. Its cost may have "
        "changed or need a constant of its own, or its limit or unit may be wrong.",
        p,
        False,
        "misfit" if squares.sum() > policy.GROSS * sample.variation.sum() else "",
    )


def strays(sample: Replicates) -> Finding:
    """Are too many of the rows strays?"""
    cause = "are strays, which the model cannot explain at all"
    advice = "Look at those records. If they are right, the sense, a limit or the costs' form is wrong."
    return too_many(sample, sample.stray, "Few rows are strays, or none.", cause, advice)


def too_many(sample: Replicates, marked: np.ndarray, fine: str, cause: str, advice: str) -> Finding:
    """Judge the share of rows that are ``marked``. Up to half of ``MOST_STRAYS`` can be slips in the records."""
    share = float(np.average(marked, weights=sample.weights))
    count = sample.n**2 / (sample.weights @ sample.weights)
    p = float(bdtrc(round(share * count) - 1, round(count), policy.MOST_STRAYS / 2))
    if p >= policy.CHECK_LEVEL:
        return Finding(fine, p)
    examples = "; ".join(map(sample.row, np.flatnonzero(marked)[:_ROWS_NAMED]))
    message = f"{marked.sum():,} of {sample.n:,} tested rows {cause} ({examples}, ...). {advice}"
    return Finding(message, p, False, "misfit" if share > policy.MOST_STRAYS else "")
