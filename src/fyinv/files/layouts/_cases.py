"""Which rows of a table take part, which of them form one observation, and how much that weighs."""

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts._resolution import ColumnResolution
from fyinv.files.layouts.rows import MAX_COUNT, Rows
from fyinv.tables.names import quote
from fyinv.tables.summaries import reject_captions, reject_totals
from fyinv.tables.table import Table


class Cases(ColumnResolution):
    """A case is the rows of one observation: one row, a choice set in long form, or the steps of a trip."""

    def units(self, table: Table) -> np.ndarray:
        """Return for each table row the number of its observation."""
        return np.arange(len(table))

    def prepare(self, table: Table, *, observed: bool, totals: bool = True) -> Table:
        """Return the table with its derived columns, and only the rows that ``keep`` selects.

        With ``totals``, rows of totals among those raise ``TotalsError``.
        """
        ids = {entry.text(): entry for entry in self.listed("id")}
        named = self.inputs | self.outcomes | self.weighting | self.fitting | ids | self.recipes.conditioned()
        numeric = [name for name in self.recipes.sources(self.amounts()) if name in table]
        whole, table = table, self.recipes.apply(table, named)
        outcomes = {*self.outcomes, *self.recipes.sources(self.outcomes)}
        kept, undecided = self.recipes.select(table, () if observed else outcomes)
        if self.habits:
            reject_captions(whole, numeric, kept | undecided)
        if self.habits and totals:
            reject_totals(whole, numeric, kept | undecided)
        self.recipes.reject_undecided(table, undecided)
        kept = self.whole_cases(table, kept, observed) if not kept.all() else kept
        if not kept.any():
            raise self.keys["keep"].error(f"keep leaves none of the {len(table):,} rows of {table.path}")
        if totals:
            with table.part(kept) as part:
                part.reject_totals()
        return table.take(kept)

    def whole_cases(self, table: Table, kept: np.ndarray, observed: bool) -> np.ndarray:
        """Return the rows that stay, given those that ``keep`` selects. An observation stays or goes as a whole."""
        units = self.units(table)
        split = (np.bincount(units, kept) % np.bincount(units) > 0)[units]
        table.reject(split & ~kept, None, lambda _: "keep leaves out this row, but not the rest of its case", True)
        return kept

    def weigh(self, table: Table, rows: Rows) -> None:
        """Give the observations their weights. New ones may come without."""
        found = {}
        for column in filter(table.__contains__, self.weighting):
            weights = table.numbers(column)
            table.reject(weights < 0, column, lambda _: "a weight cannot be negative")
            table.reject(weights > MAX_COUNT, column, lambda _: f"a weight cannot be above {MAX_COUNT:g}")
            found[column] = self.once_each(table, weights, rows.starts, column)
        if self.weight in found:
            rows.weights = found[self.weight] * (1 if rows.weights is None else rows.weights)
        rows.sampling = found.get(self.sampling_weight)
        if not rows.importance.any():
            raise InputError(f"{table.path}: every observation has a weight, or a count, of 0")
        if rows.sampling is not None:
            rows.sampling = rows.sampling / np.average(rows.sampling, weights=rows.weights)

    def once_each(self, table: Table, values: np.ndarray, starts: np.ndarray, what: str | list[str]) -> np.ndarray:
        """Return one row of ``values`` for each observation, whose rows must agree. ``what`` may name each column."""
        if len(starts) == len(table):
            return values
        first = starts[self.units(table)]
        differs = (values != values[first]).reshape(len(table), -1)

        # A context that differs in most cases is no slip, but a feature.
        is_feature = not isinstance(what, str) and bool(differs.any(axis=1).sum() > len(starts) / 2)

        def cause(row: int) -> str:
            differing = f"differs from {table.where(first[row])}, the same case"
            if isinstance(what, str):
                return f"{what} {differing}"
            advice = ". What varies within a case goes under 'features'" if is_feature else ""
            return f"the context {differing}, in {quote(what[differs[row].argmax()])}{advice}"

        table.reject(differs.any(axis=1), None, cause, is_feature)
        return values[starts]
