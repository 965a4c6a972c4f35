"""The inner loops over menus. Choice c owns the options ``starts[c]`` to ``starts[c + 1]``."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel

#: An option this far below the best has a probability under 1e-9.
_NEGLIGIBLE = -21.0
#: The share of a pair's noise over which its ties are counted for the derivative.
_BLUR = 0.1


@inner
def _blurs(noise: FloatArray, first: int, size: int, blurs: FloatArray) -> None:
    """Give a width to each pair of options whose noise so dwarfs the softmax's that few draws would fall near a tie."""
    count = min(noise.shape[1] // 2, 8)
    for a in range(size if count else 0):
        for b in range(a):
            spread = 0.0
            for draw in range(count):
                spread += abs(noise[first + a, draw] - noise[first + b, draw]) / count
            blurs[a, b] = blurs[b, a] = _BLUR * spread if _BLUR * spread > 3 else 0.0


@inner
def _leads(values: FloatArray, noise: FloatArray, draw: int, first: int, size: int, blurs: FloatArray, k: int) -> bool:
    """Say whether option k is the best of those that differ from it too little to be blurred, which count as one."""
    worth = values[k] + noise[k, draw]
    for other in range(first, first + size):
        if blurs[other - first, k - first] == 0 and values[other] + noise[other, draw] > worth:
            return False
    return True


@inner
def _centred(
    shares: FloatArray, slopes: FloatArray, first: int, size: int, mean: FloatArray, changes: FloatArray
) -> None:
    """Give one softmax's derivative, which needs no sum over pairs, about the likeliest option."""
    top, mean[:] = first, 0.0
    for k in range(first + 1, first + size):
        top = k if shares[k] > shares[top] else top
    for k in range(first, first + size):
        for j in range(len(mean) * (shares[k] > 0)):
            mean[j] += shares[k] * (slopes[k, j] - slopes[top, j])
    for k in range(first, first + size):
        for j in range(len(mean) * (shares[k] > 0)):
            changes[k, j] = shares[k] * (slopes[k, j] - slopes[top, j] - mean[j])


@kernel
def softmax_moments(
    values: FloatArray, noise: FloatArray, starts: IntArray, slopes: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Average a softmax of ``values`` + ``noise`` over the columns of ``noise``.

    Returns each choice's log-sum-exp, each option's probability, and the probabilities' derivative times ``slopes``.
    """
    draws = noise.shape[1]
    totals, shares, changes = np.zeros(len(starts) - 1), np.zeros(len(values)), np.zeros(slopes.shape)
    most = np.max(starts[1:] - starts[:-1])
    live, weights, pairs = np.empty(most, np.int64), np.empty(most), np.zeros((most, most))
    blurs, mean = np.zeros((most, most)), np.empty(slopes.shape[1])
    for c in range(len(starts) - 1):
        first, size = starts[c], starts[c + 1] - starts[c]
        _blurs(noise, first, size, blurs)
        for draw in range(draws):
            best, count, total = first, 0, 0.0
            for k in range(first + 1, first + size):
                if values[k] + noise[k, draw] > values[best] + noise[best, draw]:
                    best = k
            top = values[best] + noise[best, draw]
            for k in range(first, first + size):
                gap, blur = values[k] + noise[k, draw] - top, blurs[k - first, best - first]
                if gap > _NEGLIGIBLE:
                    live[count], weights[count] = k - first, 1.0 if gap == 0 else np.exp(gap)
                    total += weights[count]
                    count += 1
                if blur > 0 and gap > blur * _NEGLIGIBLE / 2 and _leads(values, noise, draw, first, size, blurs, k):
                    odds = np.exp(gap / blur)
                    pairs[max(k, best) - first, min(k, best) - first] += odds / ((1 + odds) ** 2 * blur * draws)
            totals[c] += (top + (np.log(total) if count > 1 else 0.0)) / draws
            for a in range(count):
                shares[first + live[a]] += weights[a] / (total * draws)
                for b in range(a * (draws > 1)):
                    if blurs[live[a], live[b]] == 0:
                        pairs[live[a], live[b]] += weights[a] * weights[b] / (total * total * draws)
        if draws == 1:
            _centred(shares, slopes, first, size, mean, changes)
        for a in range(size * (draws > 1)):
            for b in range(a):
                if pairs[a, b] > 1e-10:
                    for j in range(slopes.shape[1]):
                        change = pairs[a, b] * (slopes[first + a, j] - slopes[first + b, j])
                        changes[first + a, j] += change
                        changes[first + b, j] -= change
                pairs[a, b] = 0.0
    return totals, shares, changes


@inner
def _support(values: FloatArray, rates: FloatArray, step: float, fits: FloatArray, first: int, stop: int) -> float:
    best = first
    for k in range(first + 1, stop):
        if values[k] + step * rates[k] > values[best] + step * rates[best]:
            best = k
    return fits[best]


@kernel
def slice_sweeps(
    values: FloatArray,
    rates: FloatArray,
    fits: FloatArray,
    starts: IntArray,
    pull: FloatArray,
    precision: FloatArray,
    room: FloatArray,
    intake: FloatArray,
    uniforms: FloatArray,
) -> FloatArray:
    """Draw v by slice sampling, one coordinate at a time, and return it after each sweep.

    Option k is worth ``values[k]`` + v·``rates[:, k]``, and adds ``fits[k]`` to the log density when it is the best
    of its choice. The prior adds −``pull``·v − v·``precision``·v/2, and v·``intake`` must stay below ``room``.
    ``uniforms`` has shape (sweeps, coordinates, tries). The arrays ``values``, ``pull`` and ``room`` are used up.
    """
    sweeps, size, tries = uniforms.shape
    draws, v = np.empty((sweeps, size)), np.zeros(size)
    moving = np.empty(len(starts), np.int64)
    for sweep in range(sweeps):
        for j in range(size):
            rate, random = rates[j], uniforms[sweep, j]
            left = -random[0]
            right = left + 1.0
            for k in range(len(room)):
                if intake[j, k] > 0:
                    right = min(right, max(room[k], 0.0) / intake[j, k])
                elif intake[j, k] < 0:
                    left = max(left, max(room[k], 0.0) / intake[j, k])
            # A choice whose best option is the same at both ends keeps it in between.
            count, level = 0, np.log(random[1])
            for c in range(len(starts) - 1):
                one = other = starts[c]
                for k in range(starts[c] + 1, starts[c + 1]):
                    if values[k] + left * rate[k] > values[one] + left * rate[one]:
                        one = k
                    if values[k] + right * rate[k] > values[other] + right * rate[other]:
                        other = k
                if one != other:
                    moving[count] = c
                    count += 1
                    level += _support(values, rate, 0.0, fits, starts[c], starts[c + 1])
            for attempt in range(2, tries):
                step = left + random[attempt] * (right - left)
                density = -step * (pull[j] + step * precision[j, j] / 2)
                for a in range(count):
                    density += _support(values, rate, step, fits, starts[moving[a]], starts[moving[a] + 1])
                if density > level:
                    v[j] += step
                    for k in range(len(values)):
                        values[k] += step * rate[k]
                    for k in range(size):
                        pull[k] += step * precision[j, k]
                    for k in range(len(room)):
                        room[k] -= step * intake[j, k]
                    break
                if step < 0:
                    left = step
                else:
                    right = step
        for j in range(size):
            draws[sweep, j] = v[j]
    return draws
