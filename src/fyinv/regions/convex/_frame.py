"""A layout in other units and about another origin, where its solver's numbers are all of like size."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from fyinv._support.arrays import FloatArray
from fyinv.regions._linear.units import balanced_units, block_units, entry_rows, rescaled
from fyinv.regions.convex._layout import Layout

_STEPS = 40
#: An origin within this many units of the set costs no accuracy worth the search for a better one.
_NEAR = 30.0


class Frame:
    """The ``source`` layout for variables w = (v − origin) / ``units``, and decisions in units of ``scales``."""

    def __init__(self, source: Layout, units: FloatArray, scales: FloatArray) -> None:
        self.source, self.units, self.scales = source, units, scales
        matrix, self._row_units = rescaled(source.unscaled, source.groups, units)
        decision = source.decision.copy()
        decision.data = decision.data * units[decision.indices] / scales[entry_rows(decision)]
        self.layout = Layout(sparse.vstack([decision, matrix], format="csr"), np.zeros(len(scales)), source.dims)

    @classmethod
    def for_decisions(cls, source: Layout, scales: FloatArray) -> "Frame":
        """Return the frame in which the decision's entries have these units, and the other variables follow them."""
        decision, (height, width) = source.decision, source.unscaled.shape
        known = np.full(width + 1, np.nan)
        alone = np.flatnonzero(np.diff(decision.indptr) == 1)
        entries = decision.indptr[alone]
        known[decision.indices[entries]], known[-1] = scales[alone] / np.abs(decision.data[entries]), 1.0
        # A last column, whose unit is known, ties each entry of the decision to its scale.
        tied = sparse.block_array(
            [[source.unscaled, sparse.csr_array((height, 1))], [decision, sparse.csr_array(scales[:, None])]],
            format="csr",
        )
        groups = np.append(source.groups, height + np.arange(len(scales)))
        return cls(source, balanced_units(tied, groups, known)[:width], scales)

    def limits(self, limits: FloatArray, origin: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the source's ``limits`` as they are here about ``origin``, and the rounding error of each."""
        matrix = self.source.unscaled
        errors = 4 * np.finfo(float).eps * (self.source.magnitudes @ np.abs(origin))
        moved = limits - matrix @ origin
        return np.where(np.abs(moved) > errors, moved, 0.0) / self._row_units, errors / self._row_units

    def origin(self, limits: FloatArray, centre: FloatArray | None, near: float = _NEAR) -> FloatArray:
        """Return a v within ``near`` units of the set, with its decision about ``centre`` if one is given.

        These are Gauss-Newton steps on the constraints that are missed.
        """
        source, layout = self.source, self.layout
        decision, _, matrix = layout.operators
        origin = np.zeros(len(self.units))
        if centre is not None:
            # This is already the answer when each entry of the decision is one variable.
            squares = np.bincount(source.decision.indices, source.decision.data**2, len(origin))
            origin = (centre - source.offset) @ source.decision / np.where(squares > 0, squares, 1.0)
        least = np.inf
        for _ in range(_STEPS):
            slack = self.limits(limits, origin)[0] / layout.lengths
            missed = (slack < 0) | (np.arange(len(slack)) < layout.equalities)
            missed[layout.linear :] = False
            rows: list[Any] = [matrix[missed]]
            gaps = [slack[missed]]
            for cone in layout.second_order:
                radius = np.linalg.norm(slack[cone][1:])
                if radius > slack[cone.start]:
                    rows.append(np.append(1.0, -slack[cone][1:] / (radius or 1.0))[None] @ matrix[cone])
                    gaps.append(slack[cone][:1] - radius)
            if centre is not None:
                rows.append(decision)
                gaps.append((centre - source.offset - source.decision @ origin) / self.scales)
            wanted = np.concatenate(gaps)
            distance = float(np.linalg.norm(wanted))
            if not near < distance < 0.99 * least:
                break
            least = distance
            origin = origin + self.units * _shortest_solution(rows, wanted, layout.small)
        return origin


def own_frame(source: Layout, limits: FloatArray) -> tuple[Frame, FloatArray]:
    """Return a frame and an origin for a set whose scales nobody has given."""
    balanced = _shared_frame(source, np.zeros(0))
    origin = balanced.origin(limits, None, near=0.0)
    # Only a set that is small beside its distance from the origin gains from the move.
    before, after = (balanced.limits(limits, point)[0] for point in (0 * origin, origin))
    rows, columns = source.parts
    count = len(rows) + len(columns)
    reach = np.bincount(columns, np.abs(origin / balanced.units), count)
    after = np.where(np.abs(after) > 1e-10 * reach[rows], after, 0.0)
    cone = np.arange(len(rows)) >= source.linear
    sizes = block_units(rows, np.where(np.isin(rows, rows[cone & (after != 0)]) & ~cone, 0.0, after), count)
    far = reach > _NEAR * sizes
    factors = np.where(far, sizes, block_units(rows, before, count))
    return _shared_frame(source, factors[columns]), origin * far[columns]


def _shared_frame(source: Layout, factors: FloatArray) -> Frame:
    """Return the frame of the balanced units, times ``factors`` if there are any."""
    key = factors.tobytes()
    if key not in source.frames:
        if len(factors):
            units = _shared_frame(source, factors[:0]).units * factors
        else:
            units = balanced_units(source.unscaled, source.groups, np.full(source.unscaled.shape[1], np.nan))
        source.frames[key] = Frame(source, units, np.ones(len(source.offset)))
    return source.frames[key]


def _shortest_solution(rows: list[Any], sides: FloatArray, small: bool) -> Any:
    if small:
        return np.linalg.lstsq(np.vstack(rows), sides, rcond=1e-10)[0]
    return lsqr(sparse.vstack([sparse.csr_array(part) for part in rows]), sides, atol=1e-10, btol=1e-10)[0]
