"""A planner's linear model, bound to a table of days and a log of plans."""

import os
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from fyinv._core.batch import Batch
from fyinv._support.arrays import FloatArray, as_floats, with_gaps
from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric.parameters import Parameters, Unknown
from fyinv.parametric.planning.columns import inputs_of, matching, refuse_near_misses
from fyinv.parametric.planning.cost import LearnedCosts
from fyinv.parametric.planning.formats import write_file
from fyinv.parametric.planning.statement import Statement
from fyinv.regions.base import Region
from fyinv.regions.integer.plans import Plans
from fyinv.regions.solving import LinearProgram


class LinearModel(Region):
    """Stands for the region of a linear model, in which the variables that ``learn`` names have unknown costs."""

    by_name = True
    _insides = ("statement", "inputs", "parameters", "_places")

    def __init__(self, statement: dict[str, Any], learn: Any) -> None:
        self._stated, variables = statement, Statement(**statement).variables
        self._learn = [variables[place] for place in matching(learn, variables)]
        self._compile()

    def _compile(self) -> None:
        self.statement = Statement(**self._stated)
        self._places, self.inputs = matching(self._learn, self.statement.variables), inputs_of(self.statement)
        self.shape, self.sense = (len(self.statement.variables),), self.statement.sense
        guesses, ends = self.statement.costs[self._places], np.array([-np.inf, np.inf])
        pairs = zip(self._learn, guesses, strict=True)
        self.parameters = Parameters([Unknown(name, (), guess, *ends) for name, guess in pairs])

    def entry_names(self) -> list[str]:
        return self.statement.variables

    def bind_rows(self, U: Any, Y: Any, sample_weight: Any, row: dict[str, Any]) -> Batch:
        """Return the days as ordinary rows, in whose decisions NaN marks what was not recorded."""
        first, second = (list(table.index if hasattr(table, "iloc") else ()) for table in (U, Y))
        if first != second and len(first) == len(second) and set(first) == set(second):
            raise InputError("U and Y have the same index in another order: sort them alike, as by Y.loc[U.index]")
        Y = None if Y is None else self._decisions(Y)
        days, n = self._days(U, row, None if Y is None else len(Y))
        statement, width = self.statement, len(self.statement.variables)
        sides = {side: getattr(statement, side)[None].copy() for side in ("costs", "lows", "highs")}
        sides["costs"][:, self._places] = 0.0
        for name, values in days.items():
            changed, place = self.inputs[name]
            for side in changed:
                sides[side] = sides[side].repeat(n, axis=0) if len(sides[side]) < n else sides[side]
                sides[side][:, place] = sides[side][:, place] + as_floats(name, values) if side == "costs" else values
        programs = [
            LinearProgram(statement.matrix, lows[width:], highs[width:], lows[:width], highs[:width], statement.integer)
            for lows, highs in zip(*np.broadcast_arrays(sides["lows"], sides["highs"]), strict=True)
        ]
        known = np.broadcast_to(sides["costs"], (n, width))
        cost = LearnedCosts(known, self._places, self._learn, self.parameters.guess)
        region, sign = Plans(statement.variables + statement.constraints), 1.0 if self.sense == "max" else -1.0
        problem: Any = SimpleNamespace(region=region, cost=cost, quadratic=0.0, sign=sign)
        contexts = np.nan_to_num(np.column_stack([*days.values()] or [np.zeros(n)]), posinf=0.0, neginf=0.0)
        batch = Batch(problem, contexts, Y, sample_weight, {"program": programs}, shape=self.shape, gaps=True)
        batch.labels = list(days) or None, statement.variables
        return batch

    def _named(self, table: Any) -> dict[str, Any] | None:
        """Return a table's columns by name, or None if it is a plain array."""
        names = getattr(table, "columns", getattr(getattr(table, "dtype", None), "names", None))
        if names is None and not isinstance(table, Mapping):
            return None
        names = list(table if names is None else names)
        if len(set(map(str, names))) < len(names):
            raise InputError(f"the column {max(names, key=names.count)!r} is there twice")
        refuse_near_misses(map(str, names), self.inputs.keys() | set(self.statement.variables))
        return {str(name): table[name] for name in names}

    def _decisions(self, Y: Any) -> FloatArray:
        variables = self.statement.variables
        if (columns := self._named(Y)) is None:
            if np.shape(Y)[1:] != self.shape:
                raise InputError(f"Y must be a data frame, or have a column for each of the {len(variables)} variables")
            return with_gaps("Y", Y)
        found = {place: with_gaps(name, columns[name]) for place, name in enumerate(variables) if name in columns}
        if not found:
            raise InputError(f"Y has no column that is named as a variable, such as {variables[0]!r}")
        if len({values.shape for values in found.values()}) > 1 or any(each.ndim != 1 for each in found.values()):
            raise InputError("the columns of Y must each have one number for each row")
        decisions = np.full((len(next(iter(found.values()))), len(variables)), np.nan)
        decisions[:, list(found)] = np.column_stack(list(found.values()))
        return decisions

    def _days(self, U: Any, row: dict[str, Any], n: int | None) -> tuple[dict[str, FloatArray], int]:
        """Return the columns that set something, each of shape (n,), and n."""
        if (columns := self._named({} if U is None else U)) is None:
            raise InputError("U must be a data frame or a mapping, whose columns are named as in the model")
        for name in (self._named(row) or {}).keys() - self.inputs.keys():
            raise InputError(f"the model has no constraint {name!r}, nor is that cost[x], lower[x] or upper[x]")
        given = {name: values for name, values in (columns | row).items() if name in self.inputs and values is not None}
        if columns.keys() - self.statement.variables and not given:
            raise InputError(
                f"none of the columns of U, such as {next(iter(columns))!r}, is named as a constraint or as cost[x], "
                "lower[x] or upper[x]. If all days are alike, give None"
            )
        days = {name: as_floats(name, values, allow_infinite=True) for name, values in given.items()}
        lengths = (len(values) for values in days.values() if values.ndim)
        n = next(lengths, len(U) if hasattr(U, "shape") else 1) if n is None else n
        for name, values in days.items():
            if not self.inputs[name][0]:
                raise InputError(f"{name} has no one right-hand side: call the column lower[{name}] or upper[{name}]")
            if values.shape not in ((), (n,)):
                raise InputError(f"{name} must have one number for each of the {n} rows, got shape {values.shape}")
        return {name: np.broadcast_to(values, n) for name, values in days.items()}, n

    def write(self, theta: FloatArray, path: str | os.PathLike[str]) -> None:
        """Write the model with these learned costs."""
        costs = self.statement.costs.copy()
        costs[self._places] = theta
        write_file(replace(self.statement, costs=costs), path)

    def maximize(self, scores: FloatArray) -> NoReturn:
        raise UnsupportedError("a linear model has its own objective")

    def describe(self) -> dict[str, Any]:
        return {"kind": "linear_model", "statement": self._stated, "learn": self._learn}

    def __repr__(self) -> str:
        return f"LinearModel({len(self.statement.variables)} variables, {len(self.statement.constraints)} constraints)"
