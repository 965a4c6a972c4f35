"""The unknowns that a solver sees in place of θ: standardised, and only those that the rows can tell apart.

Node potentials and collinear features leave every loss unchanged. Left in, they make the solver's linear systems
singular and several times larger.
"""

import numpy as np
from scipy import linalg, sparse

from fyinv._support.arrays import FloatArray
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.observations import Observations
from fyinv.costs.scaling import Scaling

# The search for redundant parameters holds dense square matrices of these orders.
_MOST_PARAMETERS = 4000
_MOST_ENTRIES = 1000


class Coordinates:
    """Unknowns z between ``low`` and ``high``, which stand for θ = ``basis`` z."""

    def __init__(
        self, rows: Observations, scaling: Scaling, bounds: tuple[FloatArray, FloatArray] | None, clock: Clock
    ) -> None:
        size = len(scaling.scales)
        self._scaling, self._bounds = scaling, bounds
        self._invisible = np.zeros((size, 0))
        if bounds is None:
            self.basis = _as_matrix(scaling, inverse=True)
            if size <= _MOST_PARAMETERS and max(len(region.free) for region in rows.sets) <= _MOST_ENTRIES:
                kept, self._invisible = _independent(_sensitivity(rows, self.basis, clock), clock)
                self.basis = self.basis[:, kept]
            self.high = np.full(self.basis.shape[1], np.inf)
            self.low = -self.high
        else:
            # Centring, or dropping a parameter, would change what the bounds mean.
            self.basis = sparse.diags_array(1 / scaling.scales, format="csr")
            self.low, self.high = (side * scaling.scales for side in bounds)

    def theta(self, z: FloatArray) -> FloatArray:
        """Return the θ of least standardised norm among those that act on the rows as ``z`` does."""
        if self._bounds is not None:
            return (self.basis @ z).clip(*self._bounds)
        phi = self._scaling.standardize(self.basis @ z)
        return self._scaling.restore(phi - self._invisible @ (phi @ self._invisible))

    def norm_form(self) -> sparse.csr_array:
        """Return Q such that z·Qz is the squared standardised norm of ``theta(z)``."""
        standard = _as_matrix(self._scaling, inverse=False) @ self.basis
        form = standard.T @ standard
        if self._invisible.size:
            overlap = standard.T @ self._invisible
            form = form.toarray() - overlap @ overlap.T
            form[np.abs(form) < 1e-13] = 0.0
        return sparse.csr_array(form)


def _as_matrix(scaling: Scaling, inverse: bool) -> sparse.csr_array:
    if scaling.correlation is None:
        return sparse.diags_array(1 / scaling.scales if inverse else scaling.scales, format="csr")
    width, size = len(scaling.correlation), len(scaling.scales)
    block = (scaling.restore if inverse else scaling.standardize)(np.eye(width, size))[:, :width].T
    return sparse.csr_array(sparse.kron(sparse.eye_array(size // width), sparse.csr_array(block)))


def _sensitivity(rows: Observations, basis: sparse.csr_array, clock: Clock) -> FloatArray:
    """Return a Gram matrix that is zero along exactly the changes that move no h·(x − y), x in the affine hull."""
    gram = np.zeros((basis.shape[1],) * 2)
    step = max(1, 2**22 // (rows.d * len(gram)))
    for start in clock.watch(range(0, rows.n, step)):
        chunk = slice(start, start + step)
        points, spans = zip(*(region.affine_hull for region in clock.watch(rows.sets[chunk])), strict=True)
        misses = rows.Y[chunk] - np.array(points)
        owners = np.arange(misses.size) // rows.d
        observed = sparse.coo_array((misses.ravel(), (owners, np.arange(misses.size))))
        observed /= max(np.abs(misses).max(), np.abs(rows.Y[chunk]).max(), 1e-300)
        directions = sparse.vstack([sparse.block_diag(spans), observed], format="csr")
        changes = directions @ (rows.linear[start * rows.d : chunk.stop * rows.d] @ basis)
        used = np.flatnonzero(np.bincount(changes.indices))
        block = changes.toarray()[:, used]
        gram[np.ix_(used, used)] += block.T @ block
    return gram


def _independent(gram: FloatArray, clock: Clock) -> tuple[list[int], FloatArray]:
    """Return the first independent columns of a Gram matrix, and an orthonormal basis of its null space.

    A Cholesky factorisation in the given order, since pivoting would scatter the kept parameters over every
    entry of the decision and fill the model.
    """
    size = len(gram)
    factor, kept = np.zeros((size, size)), list[int]()
    floor = 1e-11 * gram.diagonal() + 1e-20 * gram.diagonal().max()
    for j in clock.watch(range(size)):
        earlier = factor[: len(kept)]
        if gram[j, j] - earlier[:, j] @ earlier[:, j] > floor[j]:
            rest = gram[j, j:] - earlier[:, j] @ earlier[:, j:]
            factor[len(kept), j:] = rest / np.sqrt(rest[0])
            kept.append(j)
    dropped = np.setdiff1d(np.arange(size), kept)
    null = np.eye(size)[:, dropped]
    if kept and len(dropped):
        null[kept] = -linalg.solve_triangular(factor[: len(kept), kept], factor[: len(kept), dropped])
        null = linalg.qr(null, mode="economic")[0]
    return kept, null
