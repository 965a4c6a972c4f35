"""Where small changes of θ move no decision: the search for a slope, and the extent and centre of what is flat."""

import numpy as np

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.estimators._fit import policy
from fyinv.estimators._fit.models.distance import Distance
from fyinv.estimators._fit.solvers.newton import Evaluation, attempt

#: A search along one entry starts at this share of its size, grows fourfold, and then halves the last gap.
_FIRST_REACH, _REACHES, _HALVINGS = 1 / 64, 8, 12
#: A side that is still flat this many sizes away is open. Each end gets at most so many rounds of cuts.
_OPEN, _ROUNDS = 64.0, 12


def search_flat_entries(
    distance: Distance, point: FloatArray, here: Evaluation, among: np.ndarray
) -> tuple[FloatArray, Evaluation, FloatArray]:
    """Move each flat entry to where it explains more, if there is such a place, and return the ranges of the others.

    A limit that starts too loose has no slope. The search finds where it starts to bind, and any gain beyond.
    """
    task, ranges = distance.task, np.full((2, len(point)), np.nan)
    flat = np.flatnonzero(distance.flat(point, here) & among)
    for entry in sorted(flat.tolist(), key=lambda entry: not task.is_limit[entry])[: policy.MOST_FLAT_SEARCHED]:
        if distance.flat(point, here)[entry]:
            ends, best = _along(distance, point, here, entry)
            if best == point[entry]:
                ranges[:, entry] = ends
            else:
                point, here, _ = distance.minimize(np.where(np.arange(len(point)) == entry, best, point))
    return point, here, ranges


def _along(distance: Distance, point: FloatArray, here: Evaluation, entry: int) -> tuple[FloatArray, float]:
    """Return the range of one entry in which the rows are explained as well as here, and its best value."""
    task, own, margin = distance.task, float(point[entry]), distance.margin(here)
    size, tried = max(task.units[entry], abs(own)), {own: here.value}

    def fits(value: float) -> bool:
        if value not in tried:
            moved = np.where(np.arange(len(point)) == entry, value, point)
            tried[value] = attempt(distance, moved).value if task.is_allowed(moved) else np.inf
        return tried[value] <= here.value + margin

    ends = np.array([task.low[entry], task.high[entry]])
    for side, sign in enumerate((-1, 1)):
        inside = own
        for reach in size * _FIRST_REACH * 4.0 ** np.arange(_REACHES):
            outside = float(np.clip(own + sign * reach, task.low[entry], task.high[entry]))
            if not fits(outside):
                for _ in range(_HALVINGS):
                    middle = (inside + outside) / 2
                    inside, outside = (middle, outside) if fits(middle) else (inside, middle)
                    if abs(outside - inside) < 0.01 * min(abs(inside), abs(inside - own)):
                        break
                ends[side] = outside
                break
            inside = outside
    best = min(tried, key=tried.__getitem__)
    return ends, best if tried[best] < here.value - margin else own


def centred(distance: Distance, point: FloatArray, here: Evaluation) -> tuple[FloatArray, Evaluation, FloatArray]:
    """Move the flat costs to the middle of the values that explain the rows as well, and return their ranges."""
    task, ranges = distance.task, np.full((2, len(point)), np.nan)
    entries = np.flatnonzero(distance.flat(point, here) & task.is_plain_cost)
    if not len(entries):
        return point, here, ranges
    region = _FlatRegion(distance, point, here, entries)
    if len(entries) <= 2 * policy.MOST_FLAT_SEARCHED:
        ranges[:, entries] = np.transpose([[region.end(k, sign) for sign in (-1, 1)] for k in range(len(entries))])
    return *region.centre(), ranges


class _FlatRegion:
    """The steps of some costs, in their own sizes, that keep the fitted decisions ahead of clearly worse ones.

    The objective is linear in the costs, so each such rival cuts off a half-space. Rivals are found as needed.
    """

    def __init__(self, distance: Distance, point: FloatArray, here: Evaluation, entries: IntArray) -> None:
        task = distance.task
        self._distance, self._point, self._here, self._entries = distance, point, here, entries
        self._programs, self._sizes = task.programs(point), np.maximum(task.units, np.abs(point))[entries]
        self._bounds = (np.array([task.low, task.high]) - point)[:, entries] / self._sizes
        self._normals, self._room = np.zeros((0, len(entries))), np.zeros(0)

    def end(self, column: int, sign: int) -> float:
        """Return how far one entry can go in one direction, when the others follow as they must."""
        from scipy.optimize import linprog

        towards, step = sign * np.eye(len(self._entries))[column], np.zeros(len(self._entries))
        for _ in range(_ROUNDS):
            found = linprog(-towards, self._normals, self._room, bounds=self._bounds.clip(-_OPEN, _OPEN).T)
            step = found.x if found.success else step
            if not found.success or not self._cuts(self._tried(step)[1]):
                break
        # If only the box stopped it, directly or through another entry, the rows do not.
        free = linprog(-towards, self._normals, self._room, bounds=self._bounds.clip(-2 * _OPEN, 2 * _OPEN).T)
        reach = step[column] if free.success and -free.fun < towards @ step + 1e-6 else sign * np.inf
        return float(self._point[self._entries[column]] + reach * self._sizes[column])

    def centre(self) -> tuple[FloatArray, Evaluation]:
        """Return the centre of the part of the region that is near the first point, and the distance there."""
        from scipy.optimize import linprog

        count, (low, high) = len(self._entries), self._bounds.clip(-1, 1)
        for _ in range(_ROUNDS):
            normals = np.vstack([self._normals, np.eye(count), -np.eye(count)])
            room = np.concatenate([self._room, high, -low])
            walls = np.column_stack([normals, np.ones(len(room))])
            found = linprog(-np.eye(count + 1)[-1], walls, room, bounds=(None, None))
            if not found.success or found.x[-1] <= 0:
                break
            moved, there = self._tried(_analytic_centre(normals, room, found.x[:-1]))
            if there.value <= self._here.value + self._distance.margin(self._here):
                return moved, there
            if not self._cuts(there):
                break
        return self._point, self._here

    def _tried(self, step: FloatArray) -> tuple[FloatArray, Evaluation]:
        task, moved = self._distance.task, self._point.copy()
        moved[self._entries] += step * self._sizes
        moved = moved.clip(task.low, task.high)
        return moved, attempt(self._distance, moved)

    def _cuts(self, there: Evaluation) -> bool:
        """Add the cuts of the rows that are clearly worse there, and say whether there were any."""
        distance, margin = self._distance, self._distance.margin(self._here)
        if there.solution is None or there.value <= self._here.value + margin:
            return False
        losses = distance.by_row(there) - distance.by_row(self._here)
        pair = there.solution.v, self._here.solution.v
        normals = -self._programs.excess_slopes(*pair)[:, self._entries] * self._sizes
        lengths = np.linalg.norm(normals, axis=1)
        rows = (losses >= min(margin, losses.max())) & (lengths > 1e-9 * lengths.max())
        self._normals = np.vstack([self._normals, normals[rows] / lengths[rows, None]])
        self._room = np.append(self._room, self._programs.excess(*pair)[rows].clip(0) / lengths[rows])
        return bool(rows.any())


def _analytic_centre(normals: FloatArray, room: FloatArray, inside: FloatArray) -> FloatArray:
    """Return the point with the largest product of distances to the walls, by damped Newton steps."""
    for _ in range(30):
        scaled = normals / (room - normals @ inside)[:, None]
        step = np.linalg.lstsq(scaled, -np.ones(len(room)), rcond=None)[0]
        inside = inside + step / (1 + np.linalg.norm(scaled @ step))
    return inside
