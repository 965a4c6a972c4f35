"""A budget shared among options; with a total of 1, a discrete choice."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from fyinv._support.arrays import Decisions, FloatArray, as_number, row_sums
from fyinv.errors import InfeasibleError, InputError
from fyinv.regions.base import Constraints, Region
from fyinv.regions.jacobian import DiagonalJacobian, Jacobian


class Simplex(Region):
    """x ≥ 0 and Σx = total: an amount shared among d options. With a total of 1, it is the choice of one option.

    There are two per-row keywords. ``total``, of shape (n,), replaces the amount, and ``available``, a boolean mask of
    shape (n, d), says which options each row has. A tie goes to the first option, and to spending nothing where that
    is allowed.

    Parameters
    ----------
    total : float
        The amount to share, 0 or more.
    equality : bool
        Whether all of it must be spent. If not, Σx ≤ total, and choosing no option has a cost of 0.

    Examples
    --------
    The cheapest option is not available in the second row.

    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Simplex
    >>> problem = ForwardProblem(Simplex(), Additive())
    >>> problem.solve([0, 0, 0], [[1, 2, 3], [1, 2, 3]], available=[[1, 1, 1], [0, 1, 1]]).tolist()
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
    """

    keywords = ("total", "available")
    invariance = "adding the same amount to every option"

    def __init__(self, total: float = 1, equality: bool = True) -> None:
        self.total = as_number("total", total)
        if not isinstance(equality, bool | np.bool_):
            raise InputError(f"equality must be True or False, got {equality!r}")
        self.equality = bool(equality)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        total = self.row_floats("total", row, self.total)
        self.refuse_rows(total < 0, InfeasibleError, "the simplex is empty: total is negative")
        if row.get("available") is None:
            return {"total": total}
        mask = self.row_floats("available", row, None, wide=True)
        if mask.shape != (self.n, self.d):
            raise InputError(f"available must have shape ({self.n}, {self.d}), got {np.shape(row['available'])}")
        self.refuse_rows((mask != 0) & (mask != 1), InputError, "available must hold only true and false")
        if self.equality:
            self.refuse_rows((row_sums(mask) == 0) & (total[:, 0] > 0), InfeasibleError, "no option is available")
        return {"total": total, "available": mask == 1}

    def check_decisions(self, decisions: Decisions) -> None:
        # Negative entries show additive noise, which falls on unavailable options too.
        if "available" in self.rows and decisions.min() >= 0:
            chosen = (decisions > 1e-6 * self.rows["total"]) & ~self.rows["available"]
            self.refuse_rows(chosen, InputError, "Y chooses an option that is marked unavailable")

    def maximize(self, scores: FloatArray) -> FloatArray:
        scores = self._masked(scores)
        choice = (np.arange(self.n), scores.argmax(axis=1))
        best = np.zeros(scores.shape)
        best[choice] = self.rows["total"][:, 0] * (self.equality | (scores[choice] > 0))
        return best

    def project(self, points: FloatArray) -> FloatArray:
        return self._project(points)[0]

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        from fyinv.regions._simplex_kernel import faces

        nearest, tight = self._project(points)
        return nearest, DiagonalJacobian(*faces(nearest, tight))

    def _project(self, points: FloatArray) -> tuple[FloatArray, Any]:
        from fyinv.regions._simplex_kernel import project_rows

        total = np.full(self.n, self.rows["total"][:, 0], np.float64)
        return project_rows(np.require(self._masked(points), np.float64, ["C", "W"]), total, self.equality)

    def softmax(self, scores: FloatArray) -> tuple[FloatArray, Jacobian]:
        # Reductions run several times faster down the columns of the transpose than along short rows.
        columns = np.ascontiguousarray(self._masked(scores).T)
        top = columns.max(axis=0, initial=-1e300 if self.equality else 0.0)
        weights = np.exp(columns - top)
        unspent = 0.0 if self.equality else np.exp(-top)
        shares = np.ascontiguousarray((weights / np.maximum(weights.sum(axis=0) + unspent, 1.0)).T)
        total = self.rows["total"]
        mean = total * shares
        return mean, DiagonalJacobian(mean, np.sqrt(total) * shares)

    def negentropy(self, decisions: Decisions) -> FloatArray:
        total = self.rows["total"]
        shares = (decisions / np.where(total > 0, total, 1.0)).clip(0, 1)
        value = row_sums(shares * np.log(np.maximum(shares, 1e-300)))
        if not self.equality:
            unspent = (1 - row_sums(shares)).clip(0, 1)
            value += xlogy(unspent, unspent)
        return total[:, 0] * value

    def _masked(self, scores: FloatArray) -> FloatArray:
        return np.where(self.rows["available"], scores, -np.inf) if "available" in self.rows else scores

    def ranges(self) -> tuple[float, FloatArray]:
        return 0.0, self.rows["total"]

    def constraints(self, row: int) -> Constraints:
        available = self.row_value("available", row) if "available" in self.rows else np.ones(self.d, bool)
        budget = (sparse.csr_array(np.ones((1, self.d))), self.row_value("total", row))
        bounds = np.zeros(self.d), np.where(available, np.inf, 0.0)
        return Constraints(*bounds, equalities=budget) if self.equality else Constraints(*bounds, inequalities=budget)

    def describe(self) -> dict[str, Any]:
        return {"kind": "simplex", "total": self.total, "equality": self.equality}
