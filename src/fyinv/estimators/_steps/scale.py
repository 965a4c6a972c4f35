"""θ's scale. Without a known part of the objective, every positive multiple of θ gives the same decisions."""

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, row_dots, spaced_rows
from fyinv.estimators._steps.state import Task

Limits = tuple[FloatArray, FloatArray]


def fixed_entries(bounds: Limits) -> FloatArray:
    """Return the value of each entry of θ that its bounds fix, and NaN for the others."""
    return np.where(bounds[0] == bounds[1], bounds[0], np.nan)


def is_scale_free(batch: Batch, anchor: FloatArray) -> bool:
    """Say whether nothing of the objective is known: no offset, no quadratic term and no fixed coefficient but 0."""
    offset = batch.cost.offset
    return batch.quadratic == 0 and not np.nan_to_num(anchor).any() and (offset is None or not offset.any())


def signs_only(bounds: Limits) -> Limits:
    """Return the part of the bounds that holds on any scale."""
    return np.where(bounds[0] >= 0, 0.0, -np.inf), np.where(bounds[1] <= 0, 0.0, np.inf)


def reference(task: Task, theta: FloatArray) -> int:
    """Return the free parameter whose part in the scores the others could least take over."""
    inverse = task.batch.scaling.restore(np.eye(len(theta)))
    lengths = np.sqrt(row_dots(inverse, inverse))
    ignored = task.batch.scaling.ignored
    shares = np.abs(theta - ignored @ (ignored.T @ theta)) / lengths
    # A parameter that only counts through its differences from others cannot set the scale while another can.
    shares *= np.where(row_dots(ignored, ignored) > 1e-9, 1e-3 * (np.abs(theta) > 0), 1.0)
    return int(np.flatnonzero(shares >= (1 - 1e-6) * shares.max())[0])


def typical_score(task: Task, wholes: FloatArray) -> FloatArray:
    """Return, for each θ of the user's in ``wholes``, the root mean square of a cost times its entry's half-range."""
    cost = task.frame.batch.cost.take(spaced_rows(task.batch.n, 1000))
    if wholes.shape[-1] ** 2 > wholes.size * 4:
        return np.array([np.sqrt(np.mean((cost.linear(whole) * task.frame.scales) ** 2)) for whole in wholes])
    gram = cost.gram(np.tile(task.frame.scales**2, (len(cost.U), 1))) / (len(cost.U) * cost.d)
    return np.sqrt(row_dots(wholes @ gram, wholes))


def within(whole: FloatArray, bounds: Limits) -> tuple[float, int | None]:
    """Return the factor nearest 1 that brings θ within its bounds. If none does, add the entry to hold at its bound."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.sort(np.array(bounds) / whole, axis=0)
    stuck = (whole == 0) & ((bounds[0] > 0) | (bounds[1] < 0))
    least, most = np.where(whole == 0, np.where(stuck, np.inf, 0.0), ends[0]), np.where(whole == 0, np.inf, ends[1])
    if least.max() <= most.min() * (1 + 1e-12) and not stuck.any():
        return float(np.clip(1.0, least.max(), most.min())), None
    return 1.0, int(least.argmax())
