"""A table with one row per day of a linear model that the user has as an LP or MPS file."""

from pathlib import Path
from typing import Any

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.columns import recorded
from fyinv.files.spec import Entry
from fyinv.parametric.planning.columns import refuse_near_misses
from fyinv.problem import ForwardProblem
from fyinv.tables.names import fold, quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table


class ModelTable(Layout):
    """Columns are named as in the ``model``, unless ``columns`` says otherwise. An empty cell was not recorded."""

    noun = "plans"
    required = ("model", "learn")
    optional = ("columns",)

    def parse(self) -> None:
        for key in {"context", "categorical"} & set(self.keys):
            raise self.keys[key].error(f"layout: model has no key {key!r}, since the model names its columns")
        #: The table's column for each name in the model that it has.
        self.columns: dict[str, str] = {}

    def open_files(self, folder: Path, options: dict[str, Any]) -> list[Table]:
        self.path = folder / self.keys["model"].text()
        learn, sense = [entry.text() for entry in self.keys["learn"].items()], self.keys.get("sense") and self.sense
        self._hold(self.keys["model"].call(ForwardProblem.from_model, self.path, learn, sense))
        return []

    def other_paths(self) -> list[str]:
        return [str(self.path)]

    def _hold(self, problem: ForwardProblem) -> None:
        self._problem, self.sense = problem, problem.sense
        self._model: Any = problem.region
        self._known: set[str] = {*getattr(problem.region, "inputs", ()), *self.entry_names()}

    def _renamed(self) -> dict[str, Entry]:
        return self.keys["columns"].by_name(self._known) if "columns" in self.keys else {}

    def expected(self) -> list[str]:
        found = super().expected()
        return found if self.columns else [*found, *(entry.text() for entry in self._renamed().values()), *self._known]

    def resolve_columns(self, table: Table, *, observed: bool, training: bool = False) -> None:
        if training:
            self._find_columns(table)
        super().resolve_columns(table, observed=observed, training=training)

    def _find_columns(self, table: Table) -> None:
        renamed = self._renamed()
        entries = [*renamed.values(), *self.listed("id"), *self.weighting.values(), *self.fitting.values()]
        used = {entry.text() for entry in entries}
        free = [name for name in (*table.names, *self.recipes.derived) if fold(name) not in set(map(fold, used))]
        own = {name: name for name in free if name in self._known and name not in renamed}
        self.columns = {name: entry.text() for name, entry in renamed.items()} | own
        sources = self.recipes.sources(dict.fromkeys(self.recipes.derived, self.spec) | self.recipes.conditioned())
        try:
            refuse_near_misses([name for name in free if name not in sources], self._known)
        except InputError as error:
            raise InputError(f"{table.path}: {error}. The key 'columns' renames, and 'id' leaves out") from None
        self._register()
        for name in self.inputs.keys() & self.outcomes.keys():
            raise InputError(
                f"{table.path}: {quote(name)} is both a variable and a constraint: rename one in the model"
            )
        if not self.outcomes:
            example = quote(self.entry_names()[0])
            raise InputError(f"{table.path}: no column is named as a variable, such as {example}. 'columns' renames")

    def _register(self) -> None:
        variables, renamed = set(self.entry_names()), self._renamed()
        for name, column in self.columns.items():
            for register, names in ((self.inputs, self._model.inputs), (self.outcomes, variables)):
                if name in names:
                    register[column] = renamed.get(name, self.keys["model"])

    def amounts(self) -> dict[str, Entry]:
        return super().amounts() | self.outcomes

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"columns": self.columns}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.columns = {str(name): str(column) for name, column in saved["columns"].items()}

    def adopt(self, model: Any) -> None:
        self._hold(model.problem)
        self._register()

    def problem(self) -> ForwardProblem:
        return self._problem

    def names(self) -> list[str]:
        return self._model.parameters.names()

    def entry_names(self) -> list[str]:
        return self._model.entry_names()

    def remarks(self, rows: Rows) -> list[str]:
        return (
            []
            if rows.U.dtype.names
            else ["no column is named as a constraint, a cost or a bound, so all days are alike"]
        )

    def arrays(self, table: Table, observed: bool) -> Rows:
        given = [name for name in self.columns if name in self._model.inputs]
        U = np.empty(len(table), [(name, float) for name in given])
        for name in given:
            U[name] = table.numbers(self.columns[name])
        Y = np.full((len(table), len(self.entry_names())), np.nan) if observed else None
        if Y is not None:
            places = [place for place, name in enumerate(self.entry_names()) if name in self.columns]
            Y[:, places] = recorded(table, [self.columns[self.entry_names()[place]] for place in places], True)
        return Rows(U, Y, np.arange(len(table)))

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        predicted = zip((self.columns.get(name, name) for name in self.entry_names()), X.T + 0.0, strict=True)
        return [*self.repeated_columns(table), *predicted, *self.observed_columns(table, list(self.outcomes))]
