"""θ's scale. Without a known part of the objective, every positive multiple of θ gives the same decisions."""

from dataclasses import replace

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, row_dots, spaced_rows
from fyinv.estimators._fit.task import Limits, Task


def is_scale_free(batch: Batch, anchor: FloatArray) -> bool:
    """Say whether nothing of the objective is known: no offset, no quadratic term and no fixed coefficient but 0."""
    offset = batch.cost.offset
    return batch.quadratic == 0 and not np.nan_to_num(anchor).any() and (offset is None or not offset.any())


def signs_only(bounds: Limits) -> Limits:
    """Return the part of the bounds that holds on any scale."""
    return np.where(bounds[0] >= 0, 0.0, -np.inf), np.where(bounds[1] <= 0, 0.0, np.inf)


def freed(task: Task) -> Task:
    """Return the task with its scale left free."""
    return Task(task.frame, replace(task.request, bounds=signs_only(task.request.bounds)))


def held_entries(task: Task, theta: FloatArray) -> list[int]:
    """Return free parameters that, held where they are, fix θ's scale and restrict no decision.

    First comes one for each direction that changes no decision, since that could undo any other. The last is the
    one whose part in the scores the rest could least take over.
    """
    ignored, contrasts, held = task.batch.scaling.ignored, np.eye(len(theta)), []
    for _ in range(ignored.shape[1]):
        held.append(_greatest(row_dots(ignored, ignored) * (1 + 0.01 * np.abs(theta) / np.abs(theta).max())))
        along = ignored @ ignored[held[-1]] / (ignored[held[-1]] @ ignored[held[-1]])
        contrasts, ignored = (rows - np.outer(along, rows[held[-1]]) for rows in (contrasts, ignored))
    doubts = np.linalg.norm(task.batch.scaling.standardize_gradient(contrasts), axis=1)
    return [*held, _greatest(np.where(doubts > 1e-6, np.abs(contrasts @ theta), 0.0) / (doubts + 1e-6))]


def _greatest(values: FloatArray) -> int:
    """Return the position of the greatest value. Of those that only rounding tells apart, it is the first."""
    return int(np.flatnonzero(values >= (1 - 1e-6) * values.max())[0])


def constant_guess(batch: Batch) -> FloatArray | None:
    """Return the known costs if θ is added to them and they are the same in every row. θ can then undo them."""
    offset = batch.cost.offset
    if offset is None or batch.quadratic > 0 or batch.cost.size != batch.d or not offset[0].any():
        return None
    same = (offset[-1] == offset[0]).all() and (offset == offset[0]).all()
    return np.array(offset[0]) if same and (batch.cost.linear(offset[0]) == offset[0]).all() else None


def typical_score(task: Task, wholes: FloatArray) -> FloatArray:
    """Return, for each θ of the user's in ``wholes``, the root mean square of a cost times its entry's half-range."""
    cost = task.frame.batch.cost.take(spaced_rows(task.batch.n, task.measured_rows))
    scales = task.frame.scales / (2 if task.frame.is_identity else 1)  # A route's entries range from 0 to 1.
    if wholes.shape[-1] ** 2 > wholes.size * 4:
        return np.array([np.sqrt(np.mean((cost.linear(whole) * scales) ** 2)) for whole in wholes])
    gram = cost.gram(np.tile(scales**2, (len(cost.U), 1))) / (len(cost.U) * cost.d)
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
