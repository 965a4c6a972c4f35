"""Slice sampling of θ and the noise together, under a logit among candidates (``criteria/candidate_logit.py``)."""

from typing import NamedTuple

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv._support.compiled import inner, kernel

#: An option whose utility is this far below the best one's matters only if it explains the record better.
_NEGLIGIBLE = 16.0


class Choices(NamedTuple):
    """Choice c owns the options ``starts[c]`` to ``starts[c + 1]``, and belongs to row ``rows[c]``."""

    #: For each option: its worth, its choice, and the likelihood of the record if it was chosen, with its logarithm.
    values: FloatArray
    owners: IntArray
    chances: FloatArray
    records: FloatArray
    starts: IntArray
    rows: IntArray
    #: For each shape of the noise, what turns the lead of one option over another into a utility, at a level of 1.
    #: Choice c's square table starts at ``tables[c]``.
    sharpness: FloatArray
    tables: IntArray
    #: For each row: its weight, and what its log-odds against being a stray have beside its choices' log-likelihoods.
    weights: FloatArray
    offsets: FloatArray


class Directions(NamedTuple):
    """What a unit step along each direction does."""

    #: The changes of the options' worth, as the rows of a sparse matrix.
    indptr: IntArray
    indices: IntArray
    rates: FloatArray
    #: The prior's log density at v is −``pull``·v − v·``precision``·v / 2.
    pull: FloatArray
    precision: FloatArray
    #: v·``intake`` must stay below ``room``.
    intake: FloatArray
    room: FloatArray


@inner
def _log_likelihood(model: Choices, c: int, rate: FloatArray, step: float, shape: int, precision: float) -> float:
    """Return the log-likelihood of one choice's record, after a step along ``rate``."""
    first, stop, values = model.starts[c], model.starts[c + 1], model.values
    top, best = first, values[first] + step * rate[first]
    for k in range(first + 1, stop):
        if values[k] + step * rate[k] > best:
            top, best = k, values[k] + step * rate[k]
    table, total, explained = model.tables[c] + (top - first) * (stop - first) - first, 1.0, model.chances[top]
    for k in range(first, stop):
        shortfall = (best - values[k] - step * rate[k]) * model.sharpness[shape, table + k] * precision
        if k != top and shortfall < _NEGLIGIBLE + max(model.records[k] - model.records[top], 0.0):
            odds = np.exp(-shortfall)
            total += odds
            explained += odds * model.chances[k]
    return model.records[top] if explained == model.chances[top] and total == 1 else np.log(explained / total)


@inner
def _softplus(x: float) -> float:
    return x if x > _NEGLIGIBLE else np.log1p(np.exp(x))


@inner
def _change(
    model: Choices,
    state: tuple[FloatArray, FloatArray, FloatArray],
    touched: IntArray,
    count: int,
    rate: FloatArray,
    step: float,
    shape: int,
    log_level: float,
) -> float:
    """Return the change of the log-likelihood if the ``touched`` choices move, and note their new terms."""
    terms, log_odds, trial = state
    precision, change, of_row = np.exp(-log_level), 0.0, 0.0
    for place in range(count):
        c = touched[place]
        trial[c] = _log_likelihood(model, c, rate, step, shape, precision)
        of_row += trial[c] - terms[c]
        row = model.rows[c]
        if of_row != 0 and (place + 1 == count or model.rows[touched[place + 1]] != row):
            change += model.weights[row] * (_softplus(log_odds[row] + of_row) - _softplus(log_odds[row]))
            of_row = 0.0
    return change


@inner
def _accept(model: Choices, state: tuple[FloatArray, FloatArray, FloatArray], touched: IntArray, count: int) -> None:
    terms, log_odds, trial = state
    for place in range(count):
        c = touched[place]
        log_odds[model.rows[c]] += trial[c] - terms[c]
        terms[c] = trial[c]


@kernel
def slice_sweeps(
    model: Choices, moves: Directions, noise: FloatArray, level_bounds: FloatArray, uniforms: FloatArray
) -> FloatArray:
    """Return a draw after each sweep: the steps along the directions, the logarithm of the level, and the shape.

    ``noise`` holds the last two at the start. The level's logarithm stays within ``level_bounds``.
    The prior is flat in the level: one that is flat in its logarithm too soon dismisses noise that flipped nothing.
    ``uniforms`` has shape (sweeps, directions + 2, tries). The options' values, ``pull`` and ``room`` are used up.
    """
    sweeps, size, choices = len(uniforms), len(moves.pull), len(model.rows)
    draws, v, rate = np.empty((sweeps, size + 2)), np.zeros(size), np.zeros(len(model.values))
    state = np.zeros(choices), model.offsets.copy(), np.zeros(choices)
    every, touched = np.arange(choices), np.empty(choices, np.int64)
    log_level, shape, shapes = noise[0], int(noise[1]), len(model.sharpness)
    _change(model, state, every, choices, rate, 0.0, shape, log_level)
    _accept(model, state, every, choices)
    for sweep in range(sweeps):
        for j in range(size):
            random, count = uniforms[sweep, j], 0
            for place in range(moves.indptr[j], moves.indptr[j + 1]):
                k = moves.indices[place]
                rate[k] = moves.rates[place]
                if count == 0 or touched[count - 1] != model.owners[k]:
                    touched[count] = model.owners[k]
                    count += 1
            left, right, height = -random[0], 1 - random[0], np.log(random[1])
            for k in range(len(moves.room)):
                if moves.intake[j, k] > 0:
                    right = min(right, max(moves.room[k], 0.0) / moves.intake[j, k])
                elif moves.intake[j, k] < 0:
                    left = max(left, max(moves.room[k], 0.0) / moves.intake[j, k])
            taken = 0.0
            for attempt in range(2, len(random)):
                step = left + random[attempt] * (right - left)
                prior = -step * (moves.pull[j] + step * moves.precision[j, j] / 2)
                if prior + _change(model, state, touched, count, rate, step, shape, log_level) > height:
                    _accept(model, state, touched, count)
                    taken = step
                    break
                left, right = (step, right) if step < 0 else (left, step)
            v[j] += taken
            for place in range(moves.indptr[j], moves.indptr[j + 1]):
                k = moves.indices[place]
                model.values[k] += taken * rate[k]
                rate[k] = 0.0
            for k in range(size):
                moves.pull[k] += taken * moves.precision[j, k]
            for k in range(len(moves.room)):
                moves.room[k] -= taken * moves.intake[j, k]
        random = uniforms[sweep, size]
        left, right, height = level_bounds[0], level_bounds[1], np.log(random[1])
        for attempt in range(2, len(random) if left < right else 0):
            tried = left + random[attempt] * (right - left)
            if tried - log_level + _change(model, state, every, choices, rate, 0.0, shape, tried) > height:
                _accept(model, state, every, choices)
                log_level = tried
                break
            left, right = (tried, right) if tried < log_level else (left, tried)
        random = uniforms[sweep, size + 1]
        other = int(random[0] * shapes)
        if other != shape and _change(model, state, every, choices, rate, 0.0, other, log_level) > np.log(random[1]):
            _accept(model, state, every, choices)
            shape = other
        for j in range(size):
            draws[sweep, j] = v[j]
        draws[sweep, size], draws[sweep, size + 1] = log_level, shape
    return draws
