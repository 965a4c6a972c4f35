"""A mixed-integer linear program, and its best point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError
from fyinv.regions._linear import highs
from fyinv.regions._linear.polyhedron import Polyhedron


@dataclass(frozen=True)
class LinearProgram:
    """``lower`` ≤ v ≤ ``upper`` and ``floors`` ≤ ``matrix`` v ≤ ``ceilings``; v is whole where ``integer``."""

    matrix: sparse.csr_array
    floors: FloatArray
    ceilings: FloatArray
    lower: FloatArray
    upper: FloatArray
    integer: Any

    def maximize(self, scores: FloatArray) -> FloatArray:
        """Return a best v."""
        limits = self.matrix, np.append(self.lower, self.floors), np.append(self.upper, self.ceilings)
        v, whole = Polyhedron(*limits).maximize(scores), self.integer
        if (np.abs(v - np.rint(v))[whole] > 1e-9).any():
            status, found, _ = highs.run(scores, *limits, whole, mip_rel_gap=0.0)
            if found is None:
                raise highs.failure(status)
            v = found
        return np.where(whole, np.rint(v), v.clip(self.lower, self.upper)) + 0.0

    def is_feasible(self) -> bool:
        """Say whether any v meets the constraints."""
        try:
            self.maximize(np.zeros(len(self.lower)))
        except InfeasibleError:
            return False
        return True
