"""The keys ``derive`` and ``keep``: columns that are computed from others, and the rows that take part."""

from collections.abc import Callable, Collection
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from fyinv.errors import InputError
from fyinv.files.spec import Entry
from fyinv.tables.expressions import Expression
from fyinv.tables.grid import MAX_CELLS
from fyinv.tables.names import fold, quote
from fyinv.tables.table import Table

MAX_DERIVED, MAX_CHARACTERS = 1000, 100_000


class Recipe(NamedTuple):
    """An expression, and where the problem file has it."""

    expression: Expression
    entry: Entry

    def evaluate(self, table: Table, as_number: bool = False) -> np.ndarray:
        """Return its value in each row."""
        return _located(self.entry, self.expression.evaluate, table, as_number=as_number)

    def fault(self, table: Table, line: int) -> tuple[str, bool]:
        """Say why it has no value on a line of the file, as ``Table.fault`` does."""
        return self.expression.fault(table, int(np.argmax(table.lines == line)))


def recipe(entry: Entry) -> Recipe:
    """Parse the expression that a value of the problem file holds."""
    return Recipe(_located(entry, Expression, entry.formula()), entry)


def _located(entry: Entry, work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return work(*arguments, **keywords)
    except InputError as error:
        raise entry.error(f"{entry.key}: {error}") from None


class Recipes:
    """A name means the derived column, except in that column's own formula, where it is the file's."""

    def __init__(self, derive: Entry | None, keep: Entry | None) -> None:
        formulas = derive.mapping() if derive and derive.value not in (None, {}) else {}
        conditions = keep.items() if keep and keep.value not in (None, []) else []
        entries = [*formulas.values(), *conditions]
        if len(entries) > MAX_DERIVED or sum(len(entry.formula()) for entry in entries) > MAX_CHARACTERS:
            raise entries[-1].error(f"beyond the limit of {MAX_DERIVED:,} expressions or {MAX_CHARACTERS:,} characters")
        self.derived = {name: recipe(at) for name, at in formulas.items()}
        self.conditions = [
            Recipe(part, at) for at in conditions for part in _located(at, Expression, at.formula()).conditions()
        ]
        self._folded = {fold(name): name for name in self.derived}
        self._order = self._ordered()

    def _find(self, name: str, user: str | None = None) -> str | None:
        found = name if name in self.derived else self._folded.get(fold(name))
        return None if found == user else found

    def _ordered(self) -> list[str]:
        needs: dict[str, list[str]] = {}
        for name, (expression, entry) in self.derived.items():
            needs[name] = [found for column in expression.columns if (found := self._find(column, name))]
            for other in set(needs[name]) & set(expression.columns) - set(needs):
                if other in self.derived[other].expression.columns:
                    raise entry.error(f"{name} uses {quote(other)}, which is changed below; give that another name")
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1]
            raise self.derived[circle[0]].entry.error(f"derive runs in a circle: {' > '.join(circle[:10])}") from None

    def _trace(self, columns: dict[str, Entry]) -> tuple[set[str], dict[str, Entry]]:
        """Return the derived columns that these need, and the file's."""
        derived: set[str] = set()
        raw: dict[str, Entry] = {}
        waiting: list[tuple[str, Entry, str | None]] = [(name, entry, None) for name, entry in columns.items()]
        for name, entry, user in waiting:
            if (found := self._find(name, user)) is None:
                raw.setdefault(name, entry)
            elif found not in derived:
                derived.add(found)
                expression, at = self.derived[found]
                waiting += [(column, at, found) for column in expression.columns]
        return derived, raw

    def sources(self, columns: dict[str, Entry]) -> dict[str, Entry]:
        """Return the file's columns behind these, and where the problem file names each."""
        return self._trace(columns)[1]

    def conditioned(self) -> dict[str, Entry]:
        """Return the columns that ``keep`` names."""
        return {name: entry for expression, entry in self.conditions for name in expression.columns}

    def apply(self, table: Table, columns: dict[str, Entry], given: Collection[str] = ()) -> Table:
        """Return the table with the derived ones of ``columns`` but the ``given``, as far as it has what they need."""
        needed = self._trace(columns)[0]
        if len(table) * len(needed) > MAX_CELLS:
            raise InputError(f"{table.path}: the derived columns are beyond the limit of {MAX_CELLS:,} cells")
        for name in (name for name in self._order if name in needed and name not in given):
            formula = self.derived[name]
            if all(column in table for column in formula.expression.columns):
                table = table.extended(name, formula.evaluate(table), partial(formula.fault, table))
        return table

    def select(self, table: Table, waived: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the rows that ``keep`` selects, and of those that it cannot decide.

        A condition on columns that a new table lacks is passed over. So is one on a ``waived`` cell that is empty.
        """
        refused, undecided = np.zeros(len(table), bool), np.zeros(len(table), bool)
        for condition in self.conditions:
            columns = condition.expression.columns
            is_waived = bool({fold(name) for name in columns} & {fold(name) for name in waived})
            if absent := [name for name in columns if name not in table]:
                if not is_waived:
                    table.reading.warn(
                        f"{table.path} has no column {quote(absent[0])}, so that part of keep is passed over"
                    )
                continue
            values = condition.evaluate(table, as_number=True)
            refused |= values == 0
            undecided |= np.isnan(values) & (not is_waived)
        return ~refused & ~undecided, undecided & ~refused

    def reject_undecided(self, table: Table, undecided: np.ndarray) -> None:
        """Refuse the rows that ``keep`` cannot decide, unless a value is missing: those go, with a warning."""
        if not undecided.any():
            return
        columns = [name for name in self.conditioned() if name in table]
        lacking = np.any([table.missing(name) for name in columns], axis=0) if columns else False

        def cause(row: int) -> str:
            usable = (each for each in self.conditions if all(name in table for name in each.expression.columns))
            condition = next(each for each in usable if np.isnan(each.evaluate(table, as_number=True)[row]))
            return f"keep cannot be decided: {condition.expression.fault(table, row)[0]}"

        table.reject(undecided & ~np.asarray(lacking), None, cause)
        row = int(undecided.argmax())
        table.reading.warn(f"{undecided.sum():,} rows are left out, such as {table.where(row)}, where {cause(row)}")
