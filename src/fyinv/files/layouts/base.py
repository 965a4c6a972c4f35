"""What all layouts share: the common keys, the check for columns, and the rows handed to an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fyinv.errors import FyinvError, InputError
from fyinv.files.layouts.categories import Encoding
from fyinv.files.spec import Entry
from fyinv.problem import ForwardProblem
from fyinv.tables.grid import MAX_CELLS
from fyinv.tables.names import fold, quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table

Source = float | str  # a number, or the column that holds one for each row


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

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, index: np.ndarray) -> "Rows":
        """Return some of the observations."""
        weights, groups = (None if values is None else values[index] for values in (self.weights, self.groups))
        per_row = {name: values[index] for name, values in self.per_row.items()}
        U = self.U if self.shared else self.U[index]
        rows = Rows(U, self.Y[index], self.starts[index], per_row, weights, groups, self.shared)
        if self.trips is not None:
            rows.ends, rows.trips = self.ends[index], self.trips.take(index)
        return rows


class Layout(ABC):
    """A parsed problem file. ``learn`` or ``restore`` completes it, and then it can ``read`` tables."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    default_sense = "min"
    noun = "decisions"

    def __init__(self, spec: Entry) -> None:
        common = ("layout", "sense", "context", "categorical", "id", "weight", "group", "estimator")
        self.spec, self.keys = spec, spec.fields(self.required, (*self.optional, *common))
        sense = self.keys.get("sense")
        senses = ("min", "max", "minimize", "maximize", "minimise", "maximise")
        self.sense = sense.choice(senses)[:3] if sense else self.default_sense
        #: Where the problem file names each column: of those that predicting needs, and of the others.
        self.inputs: dict[str, Entry] = {}
        self.outcomes: dict[str, Entry] = {}
        self.fitting: dict[str, Entry] = {}
        self.ids = self.named("id", {})
        self.weight = self.column("weight", self.outcomes)
        self.group = self.column("group", self.fitting)
        self.categorical = self.named("categorical", {})
        self.context = Encoding(self.named("context"))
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
        return {"problem_file": self.spec.plain(), "categories": self.context.levels}

    def attach(self, model: Any) -> None:
        """Give a fitted model what ``predict`` needs to read a table."""
        model.layout_ = self.describe()

    def restore(self, saved: dict[str, Any]) -> None:
        """Undo ``describe``."""
        self.context.restore(saved["categories"])

    def adopt(self, model: Any) -> None:  # noqa: B027
        """Check a loaded model against the restored layout, and bring it up to date."""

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

    def expected(self) -> list[str]:
        """Return the columns to look for in a header."""
        return list(self.inputs | self.outcomes | self.fitting)

    def require(self, table: Table, columns: dict[str, Entry]) -> None:
        """Refuse a table that lacks one of ``columns``, saying where the problem file asks for it."""
        for name, entry in columns.items():
            try:
                table.index(name)
            except InputError as error:
                raise entry.error(f"{entry.key}: {error}") from None

    def read(self, table: Table, *, observed: bool, training: bool = False) -> Rows:
        """Return a table's observations. A row that cannot be used raises ``BadRowsError``."""
        self.training = training
        # New observations may come without weights.
        needed = {name: at for name, at in self.outcomes.items() if observed and (training or name != self.weight)}
        self.require(table, self.inputs | needed | (self.fitting if training else {}))
        table.reject_totals()
        if training:
            self.require(table, {entry.text(): entry for entry in self.listed("id")})
            self.learn(table)
        rows = self.arrays(table, observed)
        if observed and self.weight and self.weight in table:
            weights = table.numbers(self.weight)
            table.reject(weights < 0, self.weight, lambda _: "a weight cannot be negative")
            rows.weights = self.once_each(table, weights, rows.starts, self.weight)
        if training and self.group:
            rows.groups = self.once_each(table, table.labels(self.group)[0], rows.starts, self.group)
        return rows

    def once_each(self, table: Table, values: np.ndarray, starts: np.ndarray, what: str) -> np.ndarray:
        """Return one row of ``values`` for each observation, whose table rows must agree."""
        if len(starts) == len(table):
            return values
        first = starts[self.units(table)]
        differs = (values != values[first]).reshape(len(table), -1).any(axis=1)
        table.reject(differs, None, lambda row: f"{what} differs from {table.where(first[row])}, the same case")
        return values[starts]

    def kept(self, table: Table, also: Sequence[str | None] = ()) -> Columns:
        """Return the columns that an output repeats: ``id``, or else all that the problem does not use."""
        if self.ids:
            wanted = {table.index(name) for name in self.ids if name in table}
        else:
            used = {fold(name) for name in (*self.inputs, *self.outcomes) if name != self.weight}
            wanted = {index for index, name in enumerate(table.names) if fold(name) not in used}
        wanted |= {table.index(name) for name in also if name and name in table}
        return [(table.names[index], table.text(index)) for index in sorted(wanted)]

    def listed(self, key: str) -> list[Entry]:
        """Return the items under an optional key."""
        entry = self.keys.get(key)
        return entry.items() if entry and entry.value not in (None, []) else []

    def named(self, key: str, register: dict[str, Entry] | None = None) -> list[str]:
        """Return the distinct columns listed under ``key``, and note them in ``register`` or the inputs."""
        names: dict[str, Entry] = {}
        for entry in self.listed(key):
            if entry.text() in names:
                raise entry.error(f"{key} lists {quote(entry.text())} twice")
            names[entry.text()] = entry
        (self.inputs if register is None else register).update(names)
        return list(names)

    def column(self, key: str, register: dict[str, Entry] | None = None) -> str:
        """Return the one column under ``key``, or "" if the key is absent."""
        return self.keys[key].text() and self.named(key, register)[0] if key in self.keys else ""

    def source(self, entry: Entry) -> Source:
        """Return a number, or the name of an input column."""
        number = entry.as_number()
        if number is None:
            self.inputs[entry.text()] = entry
        return entry.text() if number is None else number

    def sources(self, entry: Entry, names: Sequence[str], default: float) -> list[Source]:
        """Read one value for all of ``names``, a list with one for each, or some of them by name."""
        if isinstance(entry.value, dict):
            given = {Entry(key, at.where, entry.key).choice(names): at for key, at in entry.value.items()}
            return [self.source(given[name]) if name in given else default for name in names]
        values = [default if item.value is None and item is not entry else self.source(item) for item in entry.items()]
        if len(values) not in (1, len(names)):
            raise entry.error(
                f"{entry.key} lists {len(values)} values for the {len(names)} of {quote(', '.join(names))}"
            )
        return values * (len(names) // len(values))

    def check_categorical(self, candidates: Sequence[str]) -> None:
        """Refuse a ``categorical`` name that is not among the columns which can be encoded."""
        self.categorical = [entry.choice(candidates) for entry in self.listed("categorical")]


def gather(table: Table, sources: Sequence[Source], allow_empty: Any = False) -> np.ndarray:
    """Return numbers and columns side by side, shape (rows, sources)."""
    from_table = np.array([isinstance(source, str) for source in sources], dtype=bool)
    columns = table.matrix([source for source in sources if isinstance(source, str)], allow_empty=allow_empty)
    if from_table.all():
        return columns
    values = np.empty((len(table), len(sources)))
    values[:, from_table] = columns
    values[:, ~from_table] = [source for source in sources if not isinstance(source, str)]
    return values


def read_flags(table: Table, sources: Sequence[Source]) -> np.ndarray:
    """Return yes/no columns as booleans, shape (rows, sources)."""
    values = gather(table, sources)
    for source, column in zip(sources, values.T, strict=True):
        if isinstance(source, str):
            table.reject((column != 0) & (column != 1), source, lambda _: "the cell must be 1 or 0, or yes or no")
    return values != 0


def zeros(table: Table, *shape: int) -> np.ndarray:
    """Return an array for features, unless it would be beyond the limit."""
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(f"{table.path}: features of shape {shape} are beyond the limit of {MAX_CELLS:,} cells")
    return np.zeros(shape)


def built(entry: Entry, make: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call a constructor, and give its complaint the location of ``entry``."""
    try:
        return make(*arguments, **keywords)
    except FyinvError as error:
        raise entry.error(str(error)) from None


def number_cases(table: Table, columns: Sequence[str]) -> np.ndarray:
    """Number the distinct combinations of ``columns`` in order of appearance, and return each row's."""
    case = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        codes, labels = table.labels(column, allow_empty=True)
        _, first, case = np.unique(case * len(labels) + codes, return_index=True, return_inverse=True)
        case = np.argsort(np.argsort(first))[case]
    return case
