"""Assembling what the compiled kernels return, block by block, into sparse matrices."""

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray
from fyinv.regions.jacobian import FaceJacobian


def sparse_rows(lengths: IntArray, indices: IntArray, values: FloatArray, d: int) -> sparse.csr_array:
    """Return the matrix whose rows have these numbers of entries."""
    return sparse.csr_array((values, indices, _starts(lengths)), (len(lengths), d))


def face_jacobian(lengths: IntArray, indices: IntArray, ranks: IntArray, basis: FloatArray, d: int) -> FaceJacobian:
    """Return the projectors when row i has ``ranks[i]`` vectors in ``basis``, each over that row's ``indices``."""
    owners = np.arange(len(ranks)).repeat(ranks)
    sizes = lengths[owners]
    positions = np.arange(len(basis)) + (_starts(lengths)[owners] - _starts(sizes)[:-1]).repeat(sizes)
    return FaceJacobian(sparse_rows(sizes, indices[positions], basis, d), owners)


def _starts(lengths: IntArray) -> IntArray:
    return np.concatenate([[0], np.cumsum(lengths)])
