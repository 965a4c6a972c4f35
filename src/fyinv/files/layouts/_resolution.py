"""Finding the columns that a problem file names in a table."""

from fyinv.errors import InputError
from fyinv.files.layouts._keys import Keys
from fyinv.files.layouts.encoding import factors
from fyinv.files.spec import Entry
from fyinv.tables.reading import Habits
from fyinv.tables.table import Table


class ColumnResolution(Keys):
    """What the problem file's names mean in a table: columns, products of columns, or numbers."""

    #: How the fit's table wrote its values. A model of the first release has no such record.
    habits: Habits | None = None
    _restored = False

    @property
    def is_released(self) -> bool:
        """Whether this is the layout of a model that 0.2.0 or before saved."""
        return self._restored and not (self.habits and self.habits.exact_types)

    def amounts(self) -> dict[str, Entry]:
        """Return the columns that may be read as numbers, as opposed to labels."""
        return {name: at for name, at in (self.inputs | self.weighting).items() if name not in self.categorical}

    def expected(self) -> list[str]:
        """Return the columns to look for in a header."""
        named = self.inputs | self.outcomes | self.weighting | self.fitting | self.recipes.conditioned()
        parts = {part: entry for name, entry in self.inputs.items() for part in factors(name)}
        return list(self.recipes.sources(named | parts))

    def require(self, table: Table, columns: dict[str, Entry]) -> None:
        """Refuse a table that lacks one of ``columns``, saying where the problem file asks for it."""
        for name, entry in self.recipes.sources(columns).items():
            try:
                table.index(name)
            except InputError as error:
                is_formula = name not in columns or entry.key == "keep"
                compares = is_formula and "==" in str(entry.value)
                hint = " A word goes between quotes, as in mode == 'car'." if compares else ""
                raise entry.error(f"{entry.key}: {error}{hint}") from None

    def resolve_columns(self, table: Table, *, observed: bool, training: bool = False) -> None:
        """Settle what the problem file's names mean in a table, and check that it has them."""
        self.training = training
        if training:
            self._name_numerals(table)
            whole = [name for name in self.inputs if name in table or name in self.recipes.derived]
            self._split_products(
                {name: factors(name) for name in self.inputs if name not in whole and factors(name) != [name]}
            )
            self.habits = table.reading.found
        else:
            table.reading.fitted = self.habits
        self.require(table, self.inputs | (self.outcomes if observed else {}))
        if training:
            ids = {entry.text(): entry for entry in self.listed("id")}
            self.require(table, self.weighting | self.fitting | ids | self.recipes.conditioned())
        if self.habits:
            table.reading.numeric = list(self.recipes.sources(self.amounts() | self.recipes.conditioned()))

    def _name_numerals(self, table: Table) -> None:
        """Take a quoted number for the column of that name, if there is one, and ask about one without quotes."""
        used, found = set(self.expected()), False
        for entry in self._numerals:
            if entry.value in table.names and entry.value not in used:
                if not entry.quoted:
                    raise entry.error(
                        f"{entry.key}: {entry.value} is a number, and also a column of {table.path}. Write "
                        f'"{entry.value}" in quotes for the column, or {float(entry.value):+} for the number'
                    )
                entry.value, found = f"`{entry.value}`", True
        if found:
            Keys.__init__(self, self.spec)

    def _split_products(self, products: dict[str, list[str]]) -> None:
        for term, parts in products.items():
            self.products[term] = parts
            if entry := self.inputs.pop(term, None):
                self.inputs |= {part: entry for part in parts if part not in self.inputs}
