"""What a layout offers to the commands: the problem, the names of its weights, its rows, and what a model keeps."""

from abc import abstractmethod
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fyinv.files.layouts._cases import Cases
from fyinv.files.layouts._output import OutputColumns
from fyinv.files.layouts.categories import texts
from fyinv.files.layouts.rows import Rows
from fyinv.files.spec import Entry
from fyinv.problem import ForwardProblem
from fyinv.tables.output import Columns
from fyinv.tables.reading import Habits
from fyinv.tables.table import Table


class Layout(Cases, OutputColumns):
    """A parsed problem file. ``learn`` or ``restore`` completes it, and then it can ``read`` tables."""

    noun = "decisions"
    #: Whether the estimator can do without some entries of a decision.
    takes_gaps = False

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

    def other_paths(self) -> list[str]:
        """Return the files that ``open_files`` has read, beside the tables."""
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
        self._restored = True
        self.habits = Habits(**saved["habits"]) if saved.get("habits") else None
        self._split_products({term: texts(parts) for term, parts in saved.get("products", {}).items()})
        self.context.restore(saved["categories"])

    def adopt(self, model: Any) -> None:
        """Check a loaded model against the restored layout, and bring it up to date."""

    def expect_logit(self) -> None:
        """Read the rows as a logit with the entropy regulariser takes them."""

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

    def read(self, table: Table, *, observed: bool, training: bool = False) -> Rows:
        """Return a prepared table's observations. A row that cannot be used raises ``BadRowsError``."""
        if training:
            self.learn(table)
        rows = self.arrays(table, observed)
        if observed:
            self.weigh(table, rows)
        if training and self.group:
            rows.groups = self.groups(table, rows)
        return rows

    def groups(self, table: Table, rows: Rows) -> np.ndarray:
        """Return the number of each observation's group."""
        table.reject_values(table.missing(self.group), self.group)
        return self.once_each(table, table.labels(self.group)[0], rows.starts, self.group)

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

    def bounds(self, entry: Entry) -> list[list[float | None]]:
        """Return a low and a high bound for each entry of the flattened θ, from bounds that go by name.

        They are ``{name: value}``, ``{name: [low, high]}``, or a pair whose sides are ``{name: value}``.
        """
        names = self.names()
        if isinstance(entry.value, dict):
            pairs = {name: at.items() for name, at in entry.value.items()}
            for name, pair in pairs.items():
                if len(pair) > 2:
                    raise pair[0].error(f"the bounds of {name} must be one value or [low, high]")
            sides = [
                Entry({name: pair[end] for name, pair in pairs.items()}, entry.where, entry.key) for end in (0, -1)
            ]
        elif len(sides := entry.items()) != 2:
            raise entry.error("bounds must be [low, high], or go by name as in {minutes: 1, fare: [null, 0]}")
        values = [side.by_name(names) if isinstance(side.value, dict) else dict.fromkeys(names, side) for side in sides]
        return [[side[name].bound() if name in side else None for name in names] for side in values]
