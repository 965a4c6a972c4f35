"""A region that answers from the decisions that another has returned, so that a fit can ration its calls."""

import numpy as np
from scipy import sparse

from fyinv._support.arrays import Decisions, FloatArray, IntArray, dense
from fyinv.errors import UnboundedError
from fyinv.regions.base import Region
from fyinv.regions.oracle.pool import OracleRegion


class Remembered(OracleRegion):
    """Each row's observed decision, and those that the ``region`` has returned for it. Only ``ask`` calls that."""

    def __init__(self, region: Region, observed: FloatArray) -> None:
        self._region, self._lists = region, [decision[None] for decision in observed]
        self.n, self.d, self.shape, self.row_numbers = region.n, region.d, region.shape, region.row_numbers
        self.rows = {"number": np.arange(region.n), "nearest": observed}
        self._with_new_pool()

    def ask(self, number: int, scores: FloatArray) -> FloatArray:
        """Return the region's answer for a row, or NaN if it has none."""
        try:
            answer = dense(self._region.take(slice(number, number + 1)).maximize(scores[None]))
        except UnboundedError:
            return np.full(self.d, np.nan)
        if not (self._lists[number] == answer).all(axis=1).any():
            self._lists[number] = np.vstack([self._lists[number], answer])
        return answer[0]

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        known = self._lists[self.row_value("number", row)]
        return known[np.argmax(known @ scores)]

    def known_vertices(self, decisions: Decisions) -> tuple[sparse.csr_array, IntArray]:
        lists = [self._lists[number] for number in self.rows["number"]]
        return sparse.csr_array(np.concatenate(lists)), np.arange(self.n).repeat([len(each) for each in lists])

    def ranges(self) -> tuple[FloatArray, FloatArray]:
        known = np.concatenate([self._lists[number] for number in self.rows["number"]])
        return known.min(axis=0, keepdims=True), known.max(axis=0, keepdims=True)

    def caveats(self) -> list[str]:
        return self._region.caveats()
