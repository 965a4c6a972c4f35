"""Short digests of code, settings and arrays: what says whether saved work may be reused."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

_PACKAGE = Path(__file__).parent.parent


def digest(*values: Any) -> str:
    """Return a digest of JSON values, which may hold dense or sparse arrays."""
    text = json.dumps(values, sort_keys=True, default=_array_digest)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _array_digest(array: Any) -> list[Any]:
    if sparse.issparse(array):
        rows = sparse.csr_array(array)
        return [rows.shape, rows.data, rows.indices, rows.indptr]
    values = np.ascontiguousarray(array)
    return [values.shape, values.dtype.str, hashlib.sha256(values.tobytes()).hexdigest()]


@cache
def source_digest(*parts: str) -> str:
    """Return a digest of the Python source in these files, folders or patterns of the package."""
    roots = [path for part in parts for path in _PACKAGE.glob(part)]
    paths = sorted(path for root in roots for path in (root.rglob("*.py") if root.is_dir() else [root]))
    return digest([path.read_text(encoding="utf-8") for path in paths])
