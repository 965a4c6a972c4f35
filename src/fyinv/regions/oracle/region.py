"""A feasible set known only through the user's own solver or heuristic."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv.errors import FyinvError, InputError, SolverError
from fyinv.regions.base import is_per_row
from fyinv.regions.oracle.pool import OracleRegion


class Oracle(OracleRegion):
    """The decisions that your own solver or heuristic returns. The set must be bounded.

    A fit works on the convex hull of the decisions, and remembers those found, so as to call the function seldom.

    Parameters
    ----------
    maximize : callable
        ``maximize(scores, **row)`` returns the feasible x with the greatest scores·x, for one row. ``scores`` has the
        shape of one decision, with entries of either sign. The function always maximises: in a minimisation the scores
        are minus the costs. It gets its row's entry of each per-row keyword, which may be any object. A keyword that
        is a number, a string or a dict goes to every row whole.

    Examples
    --------
    >>> import numpy as np
    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Oracle
    >>> def best_few(scores, count):
    ...     return np.isin(np.arange(len(scores)), np.argsort(-scores)[:count])
    >>> problem = ForwardProblem(Oracle(best_few), Additive(), sense="max")
    >>> problem.solve([1, 3, 2], np.zeros((2, 3)), count=[1, 2]).tolist()
    [[0.0, 1.0, 0.0], [0.0, 1.0, 1.0]]
    """

    keywords = None

    def __init__(self, maximize: Callable[..., ArrayLike]) -> None:
        if not callable(maximize):
            raise InputError(f"maximize must be a function of the scores, got {maximize!r}")
        self._function = maximize

    def known_keywords(self) -> tuple[str, ...]:
        try:
            arguments = list(inspect.signature(self._function).parameters.values())[1:]
        except ValueError:  # A compiled function may have no signature.
            return ()
        return tuple(each.name for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY))

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        return {name: self._entries(name, value) for name, value in row.items()}

    def _entries(self, name: str, value: Any) -> Any:
        if not is_per_row(value):
            return np.fromiter([value], object)
        if sparse.issparse(value):
            value = value.toarray()
        if len(value) != self.n:
            raise InputError(f"{name} must have one entry for each of the {self.n} rows, got {len(value)}")
        # A list's entries stay as they are: they may be tuples, sets or lists of different lengths.
        return np.asarray(value) if hasattr(value, "__array__") else np.fromiter(value, object)

    def best_vertex(self, scores: FloatArray, row: int) -> FloatArray:
        # Copies, because a heuristic often uses up its arguments.
        keywords = {name: _own_copy(self.row_value(name, row)) for name in self.rows}
        try:
            answer = self._function(np.array(scores).reshape(self.shape or -1), **keywords)
        except Exception as error:
            kind = type(error) if isinstance(error, FyinvError) else SolverError
            raise self.row_error(kind, row, f"the oracle raised {type(error).__name__}: {error}") from error
        return self._checked(answer, row)

    def _checked(self, answer: Any, row: int) -> FloatArray:
        try:
            values = answer.toarray().squeeze() if sparse.issparse(answer) else np.asarray(answer)
            decision = None if answer is None or values.dtype.kind in "cUS" else values.astype(np.float64)
        except (TypeError, ValueError):
            decision = None
        if decision is None:
            cause = f"{answer!r:.80}, not an array of real numbers"
        elif np.atleast_1d(decision).shape not in (self.shape, (self.d,)):
            cause = f"shape {decision.shape}, but a decision has shape {self.shape}"
        elif not np.isfinite(decision).all():
            cause = "NaN or an infinite value, but a decision must be finite"
        else:
            return decision.ravel()
        raise self.row_error(SolverError, row, f"the oracle returned {cause}")


def _own_copy(value: Any) -> Any:
    return copy.copy(value) if isinstance(value, np.ndarray | list | set) else value
