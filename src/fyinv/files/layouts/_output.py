"""The columns of a table that an output shows beside the predictions."""

from collections.abc import Sequence

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts._keys import Keys
from fyinv.tables.names import fold
from fyinv.tables.output import Columns
from fyinv.tables.table import Table


class OutputColumns(Keys):
    """The columns that identify a row, and what was observed in it."""

    #: Whether the output's format has types, so that the columns which it repeats should keep theirs.
    keeps_types = False

    def repeated_columns(self, table: Table, also: Sequence[str | None] = ()) -> Columns:
        """Return the columns that an output repeats: ``id``, or else all that the problem does not use."""
        if self.ids:
            wanted = {table.index(name) for name in self.ids if name in table}
        else:
            used = {fold(name) for name in (*self.recipes.sources(self.inputs), *self.outcomes)}
            wanted = {index for index, name in enumerate(table.names) if fold(name) not in used} - set(table.derived)
        wanted |= {table.index(name) for name in also if name and name in table}
        return [(table.names[index], self.repeated_column(table, index)) for index in sorted(wanted)]

    def repeated_column(self, table: Table, column: str | int) -> np.ndarray:
        """Return a column as an output repeats it."""
        return table.typed(table.index(column)) if self.keeps_types else table.text(column)

    def observed_columns(self, table: Table, columns: Sequence[str]) -> Columns:
        """Return the observed columns of numbers that a table has, to stand beside their predictions."""
        found = []
        for name in filter(table.__contains__, columns):
            try:
                values, has_digits = table.floats(name), table.matching(name, r"\d").any()
                are_numbers = has_digits and (np.isfinite(values) | table.missing(name)).all()
            except InputError:  # A prediction does not need the column, so it need not be readable.
                are_numbers = False
            found.append((f"observed_{name}", values if are_numbers else table.text(name)))
        return found
