"""The softmax over all walks of a graph with cycles: the recursive logit of Fosgerau, Frejinger and Karlström.

With M holding exp(score) for each edge, entry (s, t) of (I − M)⁻¹ sums exp(score) over the walks from s to t, if that
sum is finite. A walk may pass its target before it ends there. One factorisation serves all rows with the same scores.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fyinv._support.arrays import FloatArray, IntArray, row_dots
from fyinv.errors import UnboundedError

# Sums beyond this range have lost digits to underflow, or soon overflow.
_TINY, _HUGE = 1e-140, 1e140


class Walks:
    """The walks between the ``ends`` of some rows, for one vector of ``scores``. ``flows`` has shape (rows, d)."""

    def __init__(self, tails: IntArray, heads: IntArray, size: int, scores: FloatArray, ends: list[IntArray]) -> None:
        from scipy.sparse.linalg import splu

        self.tails, self.heads, self.scores, n = tails, heads, scores, len(ends[0])
        self.leaving, self.entering = (
            sparse.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), (size, len(nodes)))
            for nodes in (tails, heads)
        )
        with np.errstate(all="ignore"):
            self.weights = np.exp(scores)[:, None]
            matrix = sparse.eye_array(size) - sparse.csr_array((self.weights[:, 0], (tails, heads)), (size, size))
            try:
                # Without pivoting, the series converges exactly if every pivot is positive, and nothing cancels.
                self.factors = splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            except RuntimeError:
                raise ArithmeticError from None
            if not (self.factors.U.diagonal() > 1e-12).all() or (self.factors.perm_r != self.factors.perm_c).any():
                raise ArithmeticError
            starts, stops = np.zeros((2, size, n))
            starts[ends[0], np.arange(n)] = stops[ends[1], np.arange(n)] = 1.0
            self.onward = self.factors.solve(stops)
            self.sums = self.onward[ends[0], np.arange(n)]
            self.so_far = self.factors.solve(starts, "T") / self.sums
            self.flows = (self.so_far[tails] * self.weights * self.onward[heads]).T
        if not ((self.sums > _TINY) & (self.sums < _HUGE)).all() or not np.isfinite(self.flows).all():
            raise ArithmeticError

    def differentiate(self, changes: FloatArray) -> FloatArray:
        """Return the change of ``flows`` for these changes of the scores."""
        before, after, moved = self.so_far[self.tails], self.onward[self.heads], self.weights * changes.T
        onward = self.factors.solve(self.leaving @ (moved * after))
        so_far = self.factors.solve(self.entering @ (moved * before), "T")
        elsewhere = self.weights * (so_far[self.tails] * after + before * onward[self.heads])
        return elsewhere.T + self.flows * (changes - row_dots(self.flows, changes)[:, None])


def walks(
    tails: IntArray, heads: IntArray, size: int, scores: FloatArray, ends: list[IntArray]
) -> list[tuple[slice, Walks]]:
    """Return the walks of consecutive blocks of rows. ``scores`` has shape (n or 1, d)."""
    if len(scores) == 1:
        try:
            return [(slice(None), Walks(tails, heads, size, _usable(tails, heads, size, scores[0], ends), ends))]
        except ArithmeticError:
            pass  # Each row alone can be rescaled, and may avoid the cycles at fault.
    blocks = []
    for row in range(len(ends[0])):
        own = [nodes[row : row + 1] for nodes in ends]
        try:
            usable = _usable(tails, heads, size, scores[min(row, len(scores) - 1)], own)
            blocks.append(
                (slice(row, row + 1), Walks(tails, heads, size, _reduced(tails, heads, size, usable, own[1]), own))
            )
        except (ArithmeticError, csgraph.NegativeCycleError):
            raise UnboundedError("", row) from None
    return blocks


def _usable(tails: IntArray, heads: IntArray, size: int, scores: FloatArray, ends: list[IntArray]) -> FloatArray:
    """Return the scores, with −∞ for each edge that is on no walk from a source to a target."""
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), (size, size))
    reached, reaching = (
        np.isfinite(csgraph.dijkstra(way, indices=np.unique(nodes), unweighted=True, min_only=True))
        for way, nodes in zip((graph, graph.T), ends, strict=True)
    )
    return np.where(reached[tails] & reaching[heads], scores, -np.inf)


def _reduced(tails: IntArray, heads: IntArray, size: int, scores: FloatArray, target: IntArray) -> FloatArray:
    """Return scores that give the same probabilities, and 0 along the best routes to ``target``."""
    used = np.flatnonzero(np.isfinite(scores))
    best = used[np.argsort(-scores[used])]
    best = best[np.unique(tails[best] * size + heads[best], return_index=True)[1]]
    backwards = sparse.csr_matrix((-scores[best], (heads[best], tails[best])), (size, size))
    remaining = csgraph.shortest_path(backwards, "D" if (scores <= 0).all() else "J", indices=target)[0]
    reduced = scores.copy()
    reduced[used] += remaining[tails[used]] - remaining[heads[used]]
    return reduced
