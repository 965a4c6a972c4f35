"""The best point of a mixed-integer program, by a search that takes no rounded answer on trust.

HiGHS counts 1e-6 as an integer 0, which a big M turns into a real quantity. So every answer is rounded, checked
exactly and completed by a linear program. If that loses value, or the numbers are too wild for HiGHS at all, the
search branches, and fixing the variable removes its coefficient.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import InfeasibleError, TimeLimitError, UnboundedError
from fyinv.regions._linear.bounds import implied_bounds
from fyinv.regions._linear.highs import EMPTY, Status
from fyinv.regions._linear.program import LinearProgram, Remainder
from fyinv.regions._linear.taming import tamed
from fyinv.regions._linear.units import largest

#: Values that differ by this share of the size of their terms are tied.
_TIE = 1e-12
_NEARLY_WHOLE = 1e-6


class Best(NamedTuple):
    """A feasible point, and the limit ("time" or "gap") that kept it from being proved best, if one did."""

    v: FloatArray
    stopped_by: str | None


class _Node(NamedTuple):
    """A part of the search: narrower bounds on the variables, and a score that nothing within them beats."""

    lower: FloatArray
    upper: FloatArray
    bound: float


def best_point(program: LinearProgram, scores: FloatArray, seconds: float = math.inf, gap: float = 0.0) -> Best:
    """Return a feasible v whose ``scores``·v is within the relative ``gap`` of the best, if ``seconds`` suffice."""
    if not gap and program.points is not None and len(program.points):
        return Best(program.points[np.argmax(program.points @ scores)].copy(), None)
    try:
        return _Search(program, scores, seconds, gap).run()
    except UnboundedError:
        # The relaxation is unbounded, so the program is too, unless it is infeasible.
        _Search(program, 0 * scores, seconds, gap).run()
        raise


class _Search:
    def __init__(self, program: LinearProgram, scores: FloatArray, seconds: float, gap: float) -> None:
        self._program, self._scores, self._seconds, self._gap = program, scores, seconds, gap
        self._deadline = time.monotonic() + seconds
        self._best: FloatArray | None = None
        #: A bound up to the first promises nothing better, and one up to the second nothing beyond the gap.
        self._tied = self._close = -math.inf
        self._stopped_by: str | None = None
        self._root = _Node(*program.bounds, math.inf)

    def run(self) -> Best:
        waiting = [self._root]
        while waiting:
            node = waiting.pop()
            if self._settles(node.bound):
                continue
            if node is not self._root and time.monotonic() >= self._deadline:
                self._stopped_by = "time"
                break
            waiting += self._explore(node)
        if self._best is not None:
            return Best(self._best, self._stopped_by)
        if self._stopped_by:
            raise TimeLimitError(f"no feasible decision was found in {self._seconds:g} s; raise time_limit")
        raise InfeasibleError(EMPTY)

    def _explore(self, node: _Node) -> list[_Node]:
        """Look for the node's best point, and return the parts of it that may hold a better one."""
        program, scores, root = self._program, self._scores, node is self._root
        lower, upper, integer = node.lower, node.upper, program.integer
        if not root:
            constraints = self._constraints()
            least, most = implied_bounds(*constraints, lower, upper, integer)
            if (least > most).any():
                return []
            lower, upper = np.where(integer, least, lower), np.where(integer, most, upper)
        # The relaxation is many times quicker than a search, and often whole already.
        v = (program.relaxation if root else Remainder(program, lower, upper)).maximize(scores)
        if v is None or self._settles(bound := float(scores @ v)):
            return []
        fraction = np.abs(v - np.rint(v))[integer].max(initial=0)
        if fraction == 0 and program.mild:
            self._keep(v)
            return []
        if fraction < _NEARLY_WHOLE and self._offer(v, bound):
            return []
        tame = program.tame if root else tamed(*constraints, lower, upper, integer)
        if tame is not None:
            outcome = tame.search(scores, max(self._deadline - time.monotonic(), 0.0), self._gap)
            if outcome.status == Status.kInfeasible:
                return []
            if outcome.v is not None:
                v, bound = outcome.v, min(bound, outcome.bound)
            # A search that ran out of time may have found nothing, where rounding towards 0 often does.
            if self._offer(np.trunc(v) if outcome.v is None else v, bound):
                return []
        return self._branches(_Node(lower, upper, bound), v)

    def _constraints(self) -> tuple[sparse.csr_array, FloatArray, FloatArray]:
        """Return the constraints, and that of matching the best point so far, which often bounds a big M."""
        program = self._program
        if self._best is None:
            return program.matrix, program.floors, program.ceilings
        matrix = sparse.vstack([program.matrix, sparse.csr_array(self._scores[None])], format="csr")
        return matrix, np.append(program.floors, self._scores @ self._best), np.append(program.ceilings, np.inf)

    def _offer(self, v: FloatArray, bound: float) -> bool:
        """Keep the feasible point with v's rounded integers if it is the best yet; say if it reaches ``bound``."""
        found = self._program.completed(np.rint(v), self._scores)
        if found is not None:
            self._keep(found)
        return self._settles(bound)

    def _keep(self, v: FloatArray) -> None:
        if (value := float(self._scores @ v)) > self._tied:
            self._best, self._tied = v, value + _TIE * float(np.abs(self._scores) @ np.abs(v))
            self._close = self._tied + self._gap * abs(value)

    def _settles(self, bound: float) -> bool:
        """Say whether a node with this bound may be dropped, and note it if only the gap allows that."""
        if self._tied < bound <= self._close:
            self._stopped_by = self._stopped_by or "gap"
        return bound <= self._close

    def _branches(self, node: _Node, v: FloatArray) -> list[_Node]:
        """Split the node on the integer whose rounding matters most, with the likeliest part last."""
        matrix, open_ = self._program.matrix, self._program.integer & (node.lower < node.upper)
        if not open_.any():
            return []
        v = v.clip(node.lower, node.upper)
        weights = largest(matrix.indices, np.abs(matrix.data), len(v), 1e-300)
        harm = np.abs(v - np.rint(v)) * weights * open_
        column = int(harm.argmax() if harm.any() else (weights * open_).argmax())
        value = float(np.rint(v[column]))
        sides = [(node.lower[column], value - 1), (value + 1, node.upper[column])]
        branches = []
        for low, high in [*(sides if v[column] > value else sides[::-1]), (value, value)]:
            if low <= high:
                lower, upper = node.lower.copy(), node.upper.copy()
                lower[column], upper[column] = low, high
                branches.append(_Node(lower, upper, node.bound))
        return branches
