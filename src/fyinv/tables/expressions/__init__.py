"""Arithmetic, comparisons and a few named functions over a table's columns.

Python's parser only builds the tree. Nothing is compiled or run: each node must be one of the few that are
evaluated here, on arrays of floats, so the work is bounded by the length of the text times the rows.
"""

import ast

import numpy as np

from fyinv.tables.expressions._evaluation import Evaluation
from fyinv.tables.expressions._syntax import checked, parse
from fyinv.tables.names import quote
from fyinv.tables.table import Table

__all__ = ["Expression"]


class Expression:
    """A parsed expression. ``columns`` lists the names in it."""

    def __init__(self, text: str, tree: ast.expr | None = None) -> None:
        self.text, self._tree = text, tree or parse(text)
        self.columns = list(dict.fromkeys(checked(self._tree, 0)))

    def conditions(self) -> list["Expression"]:
        """Return the parts that ``and`` joins, or else just this."""
        if isinstance(self._tree, ast.BoolOp) and isinstance(self._tree.op, ast.And):
            return [part for tree in self._tree.values for part in Expression(self.text, tree).conditions()]
        return [self]

    def evaluate(self, table: Table, *, as_number: bool = False) -> np.ndarray:
        """Return a float or a text for each row: NaN or "" where a cell that it needs has no value."""
        rows = Evaluation(table)
        with np.errstate(all="ignore"):
            if rows.is_text(self._tree) and not as_number:
                return np.broadcast_to(rows.text(self._tree), len(table)).astype(object)
            return np.broadcast_to(rows.number(self._tree), len(table)).astype(float)

    def fault(self, table: Table, row: int) -> tuple[str, bool]:
        """Say why a row has no value, and whether leaving out such rows would bias a fit."""
        for name in self.columns:
            if table.holds_dates(name):
                has_value = np.isfinite(table.days(name)[row])
            else:
                has_value = (
                    not table.missing(name)[row] if table.holds_words(name) else np.isfinite(table.floats(name)[row])
                )
            if not has_value:
                cause, advised = table.fault(row, name)
                is_text = table.holds_dates(name) and not table.missing(name)[row]
                return (
                    f"in {quote(name)}, {quote(table.cell(row, name)) + ' is no date' if is_text else cause}",
                    advised,
                )
        return (
            f"{quote(self.text)} has no finite value, as with log(0) or a division by 0; where() can supply one",
            True,
        )
