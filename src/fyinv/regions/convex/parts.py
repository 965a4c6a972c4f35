"""Looking into CVXPY's expressions."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp


def parts_of(whole: Any) -> Iterator[Any]:
    """Yield an objective, a constraint or an expression, and each part below it once."""
    seen, waiting = {id(whole)}, [whole]
    while waiting:
        yield (part := waiting.pop())
        waiting += [side for side in part.args if id(side) not in seen]
        seen.update(map(id, part.args))


def settings_of(part: Any) -> list[Any]:
    """Return the parameters that a part holds beside its arguments, as a power does its exponent."""
    held = (item for item in part.get_data() or () if isinstance(item, cp.Expression))
    return [leaf for item in held for leaf in item.parameters()]


def marks_of(leaf: Any) -> list[str]:
    """Return the attributes that a variable or a parameter was declared with."""
    return [name for name, mark in leaf.attributes.items() if mark is not None and mark is not False]
