"""Private copies of CVXPY objects."""

import copy
from typing import Any

from cvxpy.utilities.canonical import Canonical


def fresh_copy(objects: Any) -> Any:
    """Return a deep copy with new identifiers, and without what an earlier solve cached under the old ones.

    CVXPY's compiler aborts the whole process when it meets an identifier that it does not know.
    """
    copies: dict[int, Any] = {}
    copied = copy.deepcopy(objects, copies)
    for part in copies.values():
        if isinstance(part, Canonical):
            for name in [name for name in vars(part) if name.startswith("_lazy_") or name.endswith("__cache__")]:
                delattr(part, name)
    return copied
