"""What the names of a table's columns, and the patterns in ``learn``, mean in a linear model."""

import difflib
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from fyinv._support.arrays import IntArray
from fyinv.errors import InputError
from fyinv.parametric.planning.statement import Statement

#: Names that share this much of their text are taken for a slip, rather than for two things.
_NEAR = 0.85


def inputs_of(statement: Statement) -> dict[str, tuple[tuple[str, ...], int]]:
    """Return for each column that a day may have which of ``costs``, ``lows`` and ``highs`` it sets, and where."""
    found: dict[str, tuple[tuple[str, ...], int]] = {}
    for place, name in enumerate(statement.constraints, len(statement.variables)):
        finite = tuple(side for side in ("lows", "highs") if np.isfinite(getattr(statement, side)[place]))
        if len(finite) == 1 or statement.lows[place] == statement.highs[place]:
            found[name] = finite, place
        else:
            found[name] = (), place  # A range has no one right-hand side.
            found |= {f"lower[{name}]": (("lows",), place), f"upper[{name}]": (("highs",), place)}
    for place, name in enumerate(statement.variables):
        for word, side in (("cost", "costs"), ("lower", "lows"), ("upper", "highs")):
            found[f"{word}[{name}]"] = (side,), place
    return found


def refuse_near_misses(columns: Iterable[str], known: Collection[str]) -> None:
    """Refuse a column that all but names something in the model. Any other, such as a date, is passed over."""
    if not (others := [column for column in columns if column not in known]):
        return
    folded = {_folded(name): name for name in known}
    for column in others:
        is_setting = re.match(r"(cost|lower|upper)\s*[\[(]", column, re.IGNORECASE)
        if is_setting or difflib.get_close_matches(_folded(column), folded, 1, _NEAR):
            raise InputError(
                f"the column {column!r} names nothing in the model, but is like {nearest(column, known)!r}: "
                "rename it, or leave it out"
            )


def _folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())[:80]


def nearest(name: str, known: Collection[str]) -> str:
    """Return the known name that is most like this one."""
    folded = {_folded(each): each for each in known}
    return folded[difflib.get_close_matches(_folded(name), folded, 1, 0)[0]]


def matching(patterns: Any, variables: list[str]) -> IntArray:
    """Return the variables that the patterns name, in the patterns' order. Only * and ? are wild, and not brackets."""
    patterns = [patterns] if isinstance(patterns, str) or not isinstance(patterns, Iterable) else list(patterns)
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f"learn must list names of variables, such as ['ship_*'], got {patterns!r:.200}")
    places, found = {name: place for place, name in enumerate(variables)}, []
    for pattern in patterns:
        wild = re.sub(r"(\\\*)+", ".*", re.escape(pattern)).replace(r"\?", ".")
        # The name of an indexed variable stands for all its entries.
        fits = re.compile(rf"{wild}([\[(].*[\])])?").fullmatch
        own = [places[pattern]] if pattern in places else [place for name, place in places.items() if fits(name)]
        if not own:
            raise InputError(f"learn: {pattern!r} matches no variable. The nearest is {nearest(pattern, variables)!r}")
        found += own
    return np.array(list(dict.fromkeys(found)))
