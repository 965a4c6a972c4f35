"""What all layouts share: the common keys, the check for columns, and the rows handed to an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fyinv.errors import FyinvError, InputError
from fyinv.files.layouts._keys import Keys
from fyinv.files.layouts._recipes import Recipes
from fyinv.files.layouts.categories import texts
from fyinv.files.layouts.encoding import Encoding, factors
from fyinv.files.spec import Entry
from fyinv.problem import ForwardProblem
from fyinv.tables.names import fold, quote
from fyinv.tables.output import Columns
from fyinv.tables.reading import Habits
from fyinv.tables.summaries import reject_captions, reject_totals
from fyinv.tables.table import Table

#: Beyond this, a float no longer counts in ones.
MAX_COUNT = 1e15
_COMMON_KEYS = (
    *("layout", "sense", "context", "categorical", "id", "weight", "sampling_weight", "group"),
    *("derive", "keep", "ratios", "estimator", "noise"),
)


@dataclass
class Rows:
    """Observations as an estimator takes them. ``starts`` holds each one's first row in the table."""

    U: Any
    Y: Any
    starts: np.ndarray
    per_row: dict[str, np.ndarray] = field(default_factory=dict)
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None
    shared: bool = False  # whether U has no axis of rows
    cells: Any = None  # in long form, each table row's observation and entry of the decision
    ends: Any = None  # on a network, the numbers of each trip's origin and destination
    trips: Any = None  # and the trips as they were driven
    sampling: np.ndarray | None = None  # sampling weights, with a mean of 1
    identity: Any = None  # in long form, the number of each entry's alternative, and their labels

    @property
    def importance(self) -> np.ndarray:
        """How much each observation counts in a mean: its count times its sampling weight."""
        return (
            np.ones(len(self))
            * (1 if self.weights is None else self.weights)
            * (1 if self.sampling is None else self.sampling)
        )

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, index: np.ndarray) -> "Rows":
        """Return some of the observations."""
        weights, groups = (None if values is None else values[index] for values in (self.weights, self.groups))
        per_row = {name: values[index] for name, values in self.per_row.items()}
        U = self.U if self.shared else self.U[index]
        rows = Rows(U, self.Y[index], self.starts[index], per_row, weights, groups, self.shared)
        rows.sampling = None if self.sampling is None else self.sampling[index]
        rows.identity = self.identity and (self.identity[0][index], self.identity[1])
        if self.trips is not None:
            rows.ends, rows.trips = self.ends[index], self.trips.take(index)
        return rows


class Layout(Keys, ABC):
    """A parsed problem file. ``learn`` or ``restore`` completes it, and then it can ``read`` tables."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    default_sense = "min"
    noun = "decisions"
    #: Whether the output's format has types, so that the columns which it repeats should keep theirs.
    keeps_types = False

    def __init__(self, spec: Entry) -> None:
        super().__init__(spec, spec.fields(self.required, (*self.optional, *_COMMON_KEYS)))
        sense = self.keys.get("sense")
        senses = ("min", "max", "minimize", "maximize", "minimise", "maximise")
        self.sense = sense.choice(senses)[:3] if sense else self.default_sense
        #: How the fit's table wrote its values. A model of the first release has no such record.
        self.habits: Habits | None = None
        self.recipes = Recipes(self.keys.get("derive"), self.keys.get("keep"))
        self.ids = self.named("id", {})
        self.weight = self.column("weight", self.weighting)
        self.sampling_weight = self.column("sampling_weight", self.weighting)
        self.group = self.column("group", self.fitting)
        self.categorical = self.named("categorical", {})
        self.context = Encoding(self.named("context"), self.products)
        self.parse()

    @abstractmethod
    def parse(self) -> None:
        """Read the layout's own keys."""

    @abstractmethod
    def problem(self) -> ForwardProblem:
        """Return the forward problem."""

    @abstractmethod
    def names(self) -> list[str]:
        """Return a name for each entry of the flattened θ."""

    @abstractmethod
    def arrays(self, table: Table, observed: bool) -> Rows:
        """Return the contexts and per-row keywords, and the decisions if ``observed``."""

    @abstractmethod
    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        """Return the columns of the output for the decisions ``X``."""

    def open_files(self, folder: Path, options: dict[str, Any]) -> list[Table]:
        """Read and return any further tables that the problem file names."""
        return []

    def learn(self, table: Table) -> None:
        """Fix the encoding from the training table."""
        self.context.learn(table, self.categorical)

    def describe(self) -> dict[str, Any]:
        """Return what a saved model keeps."""
        reading = {"habits": self.habits and asdict(self.habits), "products": self.products}
        return {"problem_file": self.spec.plain(), "categories": self.context.levels} | reading

    def attach(self, model: Any) -> None:
        """Give a fitted model what ``predict`` needs to read a table."""
        model.layout_ = self.describe()

    def restore(self, saved: dict[str, Any]) -> None:
        """Undo ``describe``."""
        self.habits = Habits(**saved["habits"]) if saved.get("habits") else None
        self._split({term: texts(parts) for term, parts in saved.get("products", {}).items()})
        self.context.restore(saved["categories"])

    def adopt(self, model: Any) -> None:
        """Check a loaded model against the restored layout, and bring it up to date."""

    def entry_names(self) -> list[str] | None:
        """Return a name for each entry of the decision, if they have names."""
        return None

    def listed_weights(self) -> list[int]:
        """Return the entries of the flattened θ that a report lists, in its order."""
        return list(range(len(self.names())))

    def theta(self, model: Any) -> list[Any]:
        """Return θ as a report gives it."""
        return model.theta_.tolist()

    def remarks(self, rows: Rows) -> list[str]:
        """Return what the user must be told about how the rows were read."""
        return []

    def categories(self) -> dict[str, list[str]]:
        """Return the levels of each column that is read as categories."""
        return self.context.levels

    def labels(self) -> list[str]:
        """Return texts that a table's cells are known to hold."""
        return [level for levels in self.categories().values() for level in levels]

    def probabilities(self, model: Any, rows: Rows) -> np.ndarray | None:
        """Return each alternative's probability, if the model is a logit."""
        return None

    def units(self, table: Table) -> np.ndarray:
        """Return for each table row the number of its observation."""
        return np.arange(len(table))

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
                hint = " A word goes between quotes, as in mode == 'car'." * (is_formula and "==" in str(entry.value))
                raise entry.error(f"{entry.key}: {error}{hint}") from None

    def resolve_columns(self, table: Table, *, observed: bool, training: bool = False) -> None:
        """Settle what the problem file's names mean in a table, and check that it has them."""
        self.training = training
        if training:
            self._name_numerals(table)
            whole = [name for name in self.inputs if name in table or name in self.recipes.derived]
            self._split({name: factors(name) for name in self.inputs if name not in whole and factors(name) != [name]})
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
            Layout.__init__(self, self.spec)

    def _split(self, products: dict[str, list[str]]) -> None:
        for term, parts in products.items():
            self.products[term] = parts
            if entry := self.inputs.pop(term, None):
                self.inputs |= {part: entry for part in parts if part not in self.inputs}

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

    def read(self, table: Table, *, observed: bool, training: bool = False) -> Rows:
        """Return a prepared table's observations. A row that cannot be used raises ``BadRowsError``."""
        if training:
            self.learn(table)
        rows = self.arrays(table, observed)
        if observed:
            self.weigh(table, rows)
        if training and self.group:
            table.reject_values(table.missing(self.group), self.group)
            rows.groups = self.once_each(table, table.labels(self.group)[0], rows.starts, self.group)
        return rows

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
            name, column = (what, "") if isinstance(what, str) else ("the context", what[differs[row].argmax()])
            detail = (
                f", in {quote(column)}" * bool(column)
                + ". What varies within a case goes under 'features'" * is_feature
            )
            return f"{name} differs from {table.where(first[row])}, the same case{detail}"

        table.reject(differs.any(axis=1), None, cause, is_feature)
        return values[starts]

    def kept(self, table: Table, also: Sequence[str | None] = ()) -> Columns:
        """Return the columns that an output repeats: ``id``, or else all that the problem does not use."""
        if self.ids:
            wanted = {table.index(name) for name in self.ids if name in table}
        else:
            used = {fold(name) for name in (*self.recipes.sources(self.inputs), *self.outcomes)}
            wanted = {index for index, name in enumerate(table.names) if fold(name) not in used} - set(table.derived)
        wanted |= {table.index(name) for name in also if name and name in table}
        return [(table.names[index], self.repeated(table, index)) for index in sorted(wanted)]

    def repeated(self, table: Table, column: str | int) -> np.ndarray:
        """Return a column as an output repeats it."""
        return table.typed(table.index(column)) if self.keeps_types else table.text(column)

    def observations(self, table: Table, columns: Sequence[str]) -> Columns:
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

    def ratios(self) -> dict[str, tuple[int, int, float]]:
        """Return each ratio's numerator and denominator, as entries of the flattened θ, and its factor."""
        entry, found = self.keys.get("ratios"), {}
        for name, at in entry.mapping().items() if entry and entry.value not in (None, {}) else ():
            parts, names = at.items(), self.names()
            if len(parts) not in (2, 3):
                raise at.error(f"{name} must list two weights, and perhaps a factor, as in [minutes, cost, 60]")
            numerator, denominator = (names.index(part.choice(names)) for part in parts[:2])
            found[name] = numerator, denominator, parts[2].number() if parts[2:] else 1.0
        return found


def built(entry: Entry, make: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call a constructor, and give its complaint the location of ``entry``."""
    try:
        return make(*arguments, **keywords)
    except FyinvError as error:
        raise entry.error(str(error)) from None
