"""Checks on users' arrays, and the few operations that must accept dense and sparse rows alike."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fyinv.errors import InputError

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
Decisions: TypeAlias = Any  # (n, d): a FloatArray, or a csr_array on a large network
Index: TypeAlias = slice | IntArray
Shape: TypeAlias = tuple[int, ...]
Copied = TypeVar("Copied")
_PIECE = 4096
_ONES = np.ones(_PIECE)
# OpenBLAS shares a longer dot product among its threads, which changes the rounding, so those go in pieces.
_UNSHARED = 10_000
_CHUNK_NUMBERS = 2**19

# glibc hands freed memory back to the system once it is twice the largest block that it has seen freed. Every pass over
# the rows would then fault a chunk's temporaries in anew, which can take as long as the pass. So it sees a larger one.
np.empty(4 * _CHUNK_NUMBERS)


def as_floats(name: str, value: Any, *, allow_infinite: bool = False, scan: bool = True) -> FloatArray:
    """Return ``value`` as floats, or name its first bad entry. A memory-mapped array is not copied."""
    if value is None:
        raise InputError(f"{name} must be given, not None")
    if sparse.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value)
        if array.dtype.kind in "cMm":
            raise TypeError(f"its type is {array.dtype}")
        if not (isinstance(value, np.memmap) and array.dtype.kind == "f"):
            array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers: {_culprit(value, error)}") from None
    if not scan or surely_finite(array):
        return array
    rows = np.atleast_1d(array)
    for start in range(0, len(rows), 4096):
        block = rows[start : start + 4096]
        bad = np.argwhere(np.isnan(block) if allow_infinite else ~np.isfinite(block))
        if len(bad):
            row, column = start + int(bad[0, 0]), ", ".join(map(str, bad[0, 1:]))
            place = f" in row {row}" * (array.ndim > 0) + f", column {column}" * bool(column)
            cause = f"{name} holds {'NaN' if np.isnan(block[tuple(bad[0])]) else 'an infinite value'}"
            raise InputError(cause + place, row, cause)
    return array


def with_gaps(name: str, value: Any) -> FloatArray:
    """Return ``value`` as floats, in which NaN marks an entry that was not recorded."""
    if hasattr(value, "isna") and value.isna().to_numpy().any():  # pandas has a missing value of its own.
        value = value.astype(object).where(value.notna(), np.nan)
    values = as_floats(name, value, scan=False)
    if not surely_finite(values):
        as_floats(name, np.where(np.isnan(values), 0.0, values))
    return values


def gaps_filled(observed: Decisions, predicted: Decisions) -> Decisions:
    """Return the records with the prediction in each gap, so that only what was recorded can count as wrong."""
    if not isinstance(observed, np.ndarray) or surely_finite(observed):
        return observed
    return np.where(np.isnan(observed), predicted, observed)


def surely_finite(values: FloatArray) -> bool:
    """Say quickly that no entry is NaN or infinite; a sum that overflows also gives False."""
    with np.errstate(all="ignore"):
        # A dot product is quicker than NumPy's pairwise sum.
        contiguous = isinstance(values, np.ndarray) and values.flags.c_contiguous
        return bool(np.isfinite(total_dot(values, values, None) if contiguous else values.sum()))


def _culprit(value: Any, error: Exception) -> str:
    try:
        cells = np.asarray(value, dtype=object)
    except ValueError:
        return str(error)
    for place, cell in np.ndenumerate(cells):
        if np.ndim(cell) > 0:
            return "its rows differ in length"
        try:
            float(cell)
        except (TypeError, ValueError):
            return f"row {place[0]} holds {cell!r}" if place else f"got {cell!r}"
    return str(error)


def as_sparse(name: str, value: Any) -> sparse.csr_array:
    """Return a sparse matrix as finite floats in canonical row form. One that is so already is not copied."""
    matrix = sparse.csr_array(value, dtype=np.float64)
    if matrix.has_canonical_format and matrix.data.all() and surely_finite(matrix.data):
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if len(bad):
        row = int(np.searchsorted(matrix.indptr, bad[0], side="right")) - 1
        raise InputError(f"{name} holds NaN or an infinite value in row {row}", row)
    matrix.eliminate_zeros()
    return matrix


def as_number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return a finite number that is at least 0, or above 0 if ``positive``."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not real or value < 0 or (positive and value == 0):
        raise InputError(f"{name} must be a finite number {'> 0' if positive else '>= 0'}, got {value!r}")
    return float(value)


def as_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number that is at least ``least``."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number >= {least}, got {value!r}")
    return int(value)


def one_of(name: str, value: Any, options: Sequence[Any]) -> Any:
    """Return a setting's value, or say which values it may take."""
    if isinstance(value, bool) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(str, options))}, not {value!r}")
    return value


def shallow_copy(original: Copied) -> Copied:
    """Return ``copy.copy(original)`` without its overhead, which counts when it is paid for every chunk."""
    twin = object.__new__(type(original))
    twin.__dict__.update(original.__dict__)
    return twin


def dense(rows: Decisions) -> FloatArray:
    """Return ``rows`` as a NumPy array."""
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def distinct_rows(rows: FloatArray) -> FloatArray:
    """Return a contiguous array for a compiled kernel: one row alone if ``rows`` only repeats it."""
    return rows[:1].copy() if rows.strides[0] == 0 else np.require(rows, np.float64, ["C", "W"])


def row_dots(left: Decisions, right: Decisions) -> FloatArray:
    """Return the inner product of each pair of rows. A dense ``left`` may be one row for all."""
    if isinstance(left, np.ndarray) and len(left) == 1:
        return np.asarray(right @ left[0])
    if sparse.issparse(right):
        return np.asarray(right.multiply(left).sum(axis=1)).ravel()
    if sparse.issparse(left):
        return row_dots(right, left)
    return np.einsum("ij,ij->i", left, right)


def total_dot(left: Decisions, right: Decisions, weights: FloatArray | None) -> float:
    """Return the weighted sum of ``row_dots``."""
    if weights is not None:
        return float(weights @ row_dots(left, right))
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray) and left.shape == right.shape:
        if left.size <= _UNSHARED:
            return float(np.vdot(left, right))
        left, right, whole = left.ravel(), right.ravel(), left.size - left.size % _PIECE
        pieces = np.matmul(left[:whole].reshape(-1, 1, _PIECE), right[:whole].reshape(-1, _PIECE, 1))
        return sum(pieces.ravel().tolist(), float(np.vdot(left[whole:], right[whole:])))
    return float(row_dots(left, right).sum())


def scale_rows(rows: Decisions, factors: FloatArray | None) -> Decisions:
    """Return each row times its factor."""
    if factors is None:
        return rows
    if isinstance(rows, np.ndarray):
        return rows * factors[:, None]
    rows = rows.tocsr()
    return sparse.csr_array(
        (rows.data * factors.repeat(np.diff(rows.indptr)), rows.indices.copy(), rows.indptr.copy()), rows.shape
    )


def plus_diagonal(matrix: FloatArray, diagonal: FloatArray | float) -> FloatArray:
    """Return a square matrix with ``diagonal`` added to its own."""
    total = matrix.copy()
    total.ravel()[:: len(total) + 1] += diagonal
    return total


def _ones(count: int) -> FloatArray:
    return _ONES[:count] if count <= _PIECE else np.ones(count)


def column_sums(rows: Decisions) -> FloatArray:
    """Return the sum of the rows; a product is several times quicker than ``sum`` on narrow arrays."""
    return np.asarray(_ones(rows.shape[0]) @ rows)


def column_spreads(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each column's mean and standard deviation, by products as in ``column_sums``."""
    shares = np.full(len(rows), 1 / len(rows))
    shifted = rows - rows[0]  # So that a constant column has no deviation at all.
    mean = shares @ shifted
    shifted -= mean
    return rows[0] + mean, np.sqrt(shares @ (shifted * shifted))


def column_quantiles(rows: FloatArray, shares: Sequence[float]) -> FloatArray:
    """Return ``np.quantile(rows, shares, axis=0)``, whose preparations take longer than sorting a sample does."""
    ranked, places = np.sort(rows, axis=0), np.multiply(shares, len(rows) - 1)
    below = places.astype(np.int64)
    low, high = ranked[below], ranked[np.minimum(below + 1, len(rows) - 1)]
    return low + (places - below)[:, None] * (high - low)


def row_sums(rows: Decisions) -> FloatArray:
    """Return the sum of each row."""
    return np.asarray(rows @ _ones(rows.shape[1]))


def squared_distances(left: Decisions, right: Decisions) -> FloatArray:
    """Return the squared distance between each pair of rows."""
    difference = left - right
    return row_dots(difference, difference)


def spaced_rows(n: int, most: int) -> IntArray:
    """Return the numbers of all ``n`` rows, or of ``most`` that are spread evenly over them."""
    return np.arange(min(n, most)) * n // min(n, most)


def row_slices(n: int, width: int) -> list[slice]:
    """Split ``n`` rows of ``width`` numbers into chunks whose temporaries stay in the processor's cache."""
    step = min(_PIECE, max(1, _CHUNK_NUMBERS // max(width, 1)))
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def stack_rows(parts: Sequence[Decisions]) -> Decisions:
    """Return the rows of all the parts, sparse if any part is."""
    if any(map(sparse.issparse, parts)):
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)
