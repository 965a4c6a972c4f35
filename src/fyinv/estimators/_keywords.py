"""Telling a problem's per-row keywords from a method's own arguments, when they have the same names."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from fyinv.errors import InputError
from fyinv.estimators._labels import column_names

Method = TypeVar("Method", bound=Callable[..., Any])


def takes_row(method: Method) -> Method:
    """Wrap a method with ``row`` and ``**keywords``, so that ``row`` holds both. An ambiguous name is refused."""
    own = set(inspect.signature(method).parameters) - {"self", "U", "Y", "row", "keywords"}

    @wraps(method)
    def wrapped(self: Any, U: Any, *arguments: Any, row: Any = None, **keywords: Any) -> Any:
        if not isinstance(row, Mapping | None):
            raise InputError(f"row must map per-row keywords to their values, got {type(row).__name__}")
        row, settings = dict(row or {}), {}
        for name, value in keywords.items():
            if name in own or name == "Y":
                settings[name] = value
            elif name in row:
                raise InputError(f"{name} is given twice, as a keyword and in row")
            else:
                row[name] = value
        for name in (own & set(settings) & keywords_of(self)) - set(row) - set(columns_of(U)):
            raise InputError(
                f"{name} is both a per-row keyword of the problem and an argument of {method.__name__}: give the "
                f"problem's as row={{{name!r}: ...}}, where None keeps its own value"
            )
        return method(self, U, *arguments, row={k: v for k, v in row.items() if v is not None}, **settings)

    return cast(Method, wrapped)


def keywords_of(model: Any) -> set[str]:
    """Return the per-row keywords that a model's problem is known to take."""
    return {*model.problem.region.known_keywords(), *getattr(model, "keywords_in_", ())}


def columns_of(U: Any) -> list[str]:
    """Return the names in a context that is a mapping or a data frame."""
    return list(U) if isinstance(U, Mapping) else column_names(U) or []
