"""The inner loops over candidates. Choice c owns the options ``starts[c]`` to ``starts[c + 1]``."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel

#: An option this far below the best has a probability under 1e-9.
_NEGLIGIBLE = -21.0


@kernel
def argmax(values: FloatArray, starts: IntArray) -> IntArray:
    """Return each choice's first option with the greatest value."""
    tops = starts[:-1].copy()
    for c in range(len(tops)):
        for k in range(starts[c] + 1, starts[c + 1]):
            if values[k] > values[tops[c]]:
                tops[c] = k
    return tops


@kernel
def softmax(values: FloatArray, starts: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return each choice's log-sum-exp, and each option's probability."""
    totals, shares, tops = np.empty(len(starts) - 1), np.zeros(len(values)), argmax(values, starts)
    for c in range(len(totals)):
        best, total = values[tops[c]], 0.0
        for k in range(starts[c], starts[c + 1]):
            if values[k] - best > 2 * _NEGLIGIBLE:
                shares[k] = 1.0 if k == tops[c] else np.exp(values[k] - best)
                total += shares[k]
        for k in range(starts[c], starts[c + 1]):
            shares[k] /= total
        totals[c] = best if total == 1 else best + np.log(total)
    return totals, shares


@kernel
def lead_deviations(
    points: FloatArray, entries: IntArray, deviations: FloatArray, a: IntArray, b: IntArray
) -> FloatArray:
    """Return the deviation of option a's lead over b, under noise of these ``deviations`` on the scores.

    ``entries`` is the first entry of the decision that each option covers.
    """
    found = np.empty(len(a))
    for k in range(len(a)):
        total = 0.0
        for j in range(points.shape[1]):
            total += ((points[a[k], j] - points[b[k], j]) * deviations[entries[a[k]] + j]) ** 2
        found[k] = np.sqrt(total)
    return found


@inner
def _bandwidths(noise: FloatArray, first: int, size: int, softness: float, widths: FloatArray) -> None:
    """Give a width to each pair whose noise so dwarfs the softmax's that few draws would fall near their tie."""
    count = min(noise.shape[1] // 2, 8)
    for a in range(size):
        for b in range(a):
            spread = 0.0
            for draw in range(count):
                spread += softness * abs(noise[first + a, draw] - noise[first + b, draw]) / count
            widths[a, b] = widths[b, a] = spread if spread > 3 else 0.0


@inner
def _leads(values: FloatArray, noise: FloatArray, draw: int, first: int, size: int, widths: FloatArray, k: int) -> bool:
    """Say whether option k is the best of those that differ from it too little to have a width, which count as one."""
    worth = values[k] + noise[k, draw]
    for other in range(first, first + size):
        if widths[other - first, k - first] == 0 and values[other] + noise[other, draw] > worth:
            return False
    return True


@kernel
def perturbed_softmax(
    values: FloatArray, noise: FloatArray, starts: IntArray, softness: float
) -> tuple[FloatArray, FloatArray, IntArray, FloatArray]:
    """Average a softmax of ``values`` + ``noise`` over the columns of ``noise``.

    Returns each choice's log-sum-exp, each option's probability, and pairs of options (a, b) with weights w such that
    the probabilities' derivative is Σ w (eₐ − e_b)(eₐ − e_b)ᵀ.
    """
    draws, most, room = noise.shape[1], 0, 0
    for c in range(len(starts) - 1):
        size = starts[c + 1] - starts[c]
        most, room = max(most, size), room + size * (size - 1) // 2
    totals, shares = np.zeros(len(starts) - 1), np.zeros(len(values))
    pairs, pair_weights, found = np.empty((room, 2), np.int64), np.empty(room), 0
    live, weights = np.empty(most, np.int64), np.empty(most)
    ties, widths = np.zeros((most, most)), np.zeros((most, most))
    for c in range(len(starts) - 1):
        first, size = starts[c], starts[c + 1] - starts[c]
        _bandwidths(noise, first, size, softness, widths)
        for draw in range(draws):
            best, count, total = first, 0, 0.0
            for k in range(first + 1, first + size):
                if values[k] + noise[k, draw] > values[best] + noise[best, draw]:
                    best = k
            top = values[best] + noise[best, draw]
            for k in range(first, first + size):
                gap, width = values[k] + noise[k, draw] - top, widths[k - first, best - first]
                if gap > _NEGLIGIBLE:
                    live[count], weights[count] = k - first, 1.0 if gap == 0 else np.exp(gap)
                    total += weights[count]
                    count += 1
                if width > 0 and gap > width * _NEGLIGIBLE / 2 and _leads(values, noise, draw, first, size, widths, k):
                    odds = np.exp(gap / width)
                    ties[max(k, best) - first, min(k, best) - first] += odds / ((1 + odds) ** 2 * width * draws)
            totals[c] += (top + (np.log(total) if count > 1 else 0.0)) / draws
            for a in range(count):
                shares[first + live[a]] += weights[a] / (total * draws)
                for b in range(a):
                    if widths[live[a], live[b]] == 0:
                        ties[live[a], live[b]] += weights[a] * weights[b] / (total * total * draws)
        for a in range(size):
            for b in range(a):
                if ties[a, b] > 1e-10:
                    pairs[found, 0], pairs[found, 1], pair_weights[found] = first + a, first + b, ties[a, b]
                    found += 1
                ties[a, b] = 0.0
    return totals, shares, pairs[:found], pair_weights[:found]
