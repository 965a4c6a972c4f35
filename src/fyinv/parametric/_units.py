"""Units for a program's variables and constraints, in which the solver's tolerances mean the same for all."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fyinv._support.arrays import FloatArray
from fyinv.parametric._compiling.template import Template
from fyinv.regions.solving import largest

#: The objective counts this little beside the constraints, so it only decides the units that they leave open.
_OBJECTIVE = 1e-3
#: And the user's own units decide what is still open then.
_OWN = 1e-9
_REWEIGHTINGS = 3


class Units:
    """Units in which typical ``numbers`` are of like size, given the sizes of the ``observed`` entries if known.

    CVXPY states x² ≤ t as a cone about the constant 1, which defeats the solver when x is far from 1. So each side
    of such a cone gets a unit of its own, in the ways that leave the cone as it is.
    """

    def __init__(self, template: Template, numbers: FloatArray, observed: FloatArray | None) -> None:
        t, cones = template, template.cones
        sizes = np.abs(np.where(np.isfinite(numbers), numbers, 0.0)).mean(axis=0)
        columns, rows = _balanced_logarithms(t, sizes, observed)
        self.variables = 2 ** np.rint(columns)
        # The largest coefficient of each constraint is near 1.
        entries = sizes[t.matrix] * self.variables[t.columns] / 2 ** rows[t.rows]
        longest = largest(cones.groups[t.rows], entries, t.height, 0.0)[cones.groups]
        rows = 2**rows * np.where(longest > 0, longest, 1.0)
        rows[: cones.linear] = 2 ** np.rint(np.log2(rows[: cones.linear]))
        own, crossed = cones.scaled(rows)
        objective = self.variables[t.square_rows] * self.variables[t.square_columns], self.variables
        #: What each of a row's numbers is multiplied by, and the share that it takes of its partner.
        self._factors = np.concatenate([*objective, self.variables[t.columns] * own[t.rows], own])
        self._crossed = np.concatenate([np.zeros(t.linear.stop), self.variables[t.columns] * crossed[t.rows], crossed])
        self._partners = t.partners

    def applied(self, values: FloatArray, places: Any = None) -> FloatArray:
        """Return numbers, or their slopes, in these units. The last axis holds all of them, or these ``places``."""
        places = np.arange(len(self._factors)) if places is None else places
        found, mixed = values * self._factors[places], np.flatnonzero(self._crossed[places])
        partners = np.searchsorted(places, self._partners[places[mixed]])
        found[..., mixed] += values[..., partners] * self._crossed[places[mixed]]
        return found


def _balanced_logarithms(t: Template, sizes: FloatArray, observed: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Return the logarithms of the columns' and the rows' units, by least squares on those of the numbers.

    That undoes any change of the user's units.
    """
    column, row = sparse.eye_array(t.width, format="csr"), t.cones.sides
    of_columns = [column[t.square_rows] + column[t.square_columns], column, column[t.columns], None]
    whole = [sparse.csr_array(-np.ones((count, 1))) for count in (len(t.square_rows), t.width)]
    parts = zip(of_columns, [None, None, -row[t.rows], -row], [*whole, None, None], strict=True)
    used = np.flatnonzero(sizes)
    design, logs = sparse.block_array(list(map(list, parts)), format="csr")[used], np.log2(sizes[used])
    found, free = np.zeros(design.shape[1]), np.ones(design.shape[1], bool)
    if observed is not None:
        found[t.observed], free[t.observed] = np.log2(observed), False
    logs, design = logs + design @ found, design[:, np.flatnonzero(free)]
    weights = trust = np.where(used < t.linear.stop, _OBJECTIVE, 1.0)
    for _ in range(_REWEIGHTINGS):
        weighted = design.T @ sparse.diags_array(weights)
        system = sparse.csc_array(weighted @ design + _OWN * sparse.eye_array(design.shape[1]))
        found[free] = -spsolve(system, weighted @ logs, "MMD_AT_PLUS_A")
        # A number that stays tiny is negligible, and must not drag its column's unit with it.
        weights = trust / (1 + (np.minimum(logs + design @ found[free], 0) / 3) ** 4)
    return found[: t.width], row @ found[t.width : -1]
