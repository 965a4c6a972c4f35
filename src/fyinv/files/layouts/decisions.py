"""A table with one row per decision, on a box, a simplex, a ball or linear constraints."""

from typing import Any

import numpy as np

from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.columns import gather, read_flags, recorded
from fyinv.files.layouts.encoding import Source, zeros
from fyinv.files.models import COSTS, REGIONS, find_class
from fyinv.files.spec import Entry
from fyinv.problem import ForwardProblem
from fyinv.tables.names import fold, quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table

_RELATIONS = {"at_most": "<=", "at_least": ">=", "equals": "=="}


def _weight(entry: Entry) -> float | str:
    return "learn" if isinstance(entry.value, str) and fold(entry.value) == "learn" else entry.number()


class DecisionTable(Layout):
    """``decision`` names the columns of x; ``context`` or ``features`` name those that the cost needs."""

    required = ("region", "cost", "decision")
    optional = ("quadratic", "features")

    def parse(self) -> None:
        self.decision = self.named("decision", self.outcomes)
        if not self.decision:
            raise self.keys["decision"].error("decision must list columns, but is empty")
        self.quadratic = self._quadratic(self.keys["quadratic"]) if "quadratic" in self.keys else 0.0
        #: The region's arguments that come from columns.
        self.varying: dict[str, list[Source]] = {}
        self.region_kind, arguments = self.keys["region"].kind(("box", "simplex", "ball", "linear"))
        self.region_arguments = getattr(self, f"_{self.region_kind}")(arguments)
        self._parse_cost()
        for name in self.decision:
            if name in self.inputs:
                raise self.inputs[name].error(f"{quote(name)} is a decision, so it cannot be an input too")

    def _quadratic(self, entry: Entry) -> Any:
        """Read a number, "learn" for one unknown weight, "learn each", or either of the first two by decision."""
        if isinstance(entry.value, dict):
            given = entry.by_name(self.decision)
            return [_weight(given[name]) if name in given else 0.0 for name in self.decision]
        if isinstance(entry.value, list):
            if len(entry.value) != len(self.decision):
                raise entry.error(f"quadratic lists {len(entry.value)} weights for {len(self.decision)} decisions")
            return [_weight(item) for item in entry.items()]
        return ["learn"] * len(self.decision) if fold(entry.text()) == fold("learn each") else _weight(entry)

    def _parse_cost(self) -> None:
        entry, context = self.keys["cost"], self.context.columns
        self.cost, arguments = entry.kind([name.lower() for name in COSTS])
        fields = arguments.fields((), ["intercept"] * (self.cost == "matrix"))
        self.intercept = self.context.has_constant = "intercept" in fields and fields["intercept"].flag()
        if self.cost == "features":
            if "features" not in self.keys or not self.keys["features"].mapping() or context:
                raise entry.error("the cost 'features' needs the key 'features', and no 'context'")
        elif "features" in self.keys:
            raise self.keys["features"].error("'features' needs the cost 'features'")
        elif not context and not self.intercept:
            raise self.spec.error("the problem needs the key 'context', with a list of columns")
        elif self.cost != "matrix" and len(context) != len(self.decision):
            raise self.keys["context"].error(
                f"the cost {self.cost!r} pairs each decision with one context column, but there are "
                f"{len(self.decision)} and {len(context)}. The cost 'matrix' takes any number"
            )
        if self.categorical and self.cost not in ("matrix", "features"):
            raise self.keys["categorical"].error("categorical columns need the cost 'matrix' or 'features'")
        self.features = self.by_option(self.decision)
        self.check_categorical([*context, *self.features.columns, *self.features.sources()])

    def _argument(self, name: str, sources: list[Source], stand_in: float) -> list[float]:
        """Return what the region is built with; columns replace that row by row."""
        if any(isinstance(source, str) for source in sources):
            self.varying[name] = sources
        return [stand_in if isinstance(source, str) else source for source in sources]

    def _bounds(self, fields: dict[str, Entry]) -> dict[str, Any]:
        bounds = {}
        for name, absent in (("lower", -np.inf), ("upper", np.inf)):
            given = self.sources(fields[name], self.decision, absent) if name in fields else None
            bounds[name] = self._argument(name, given or [absent] * len(self.decision), absent)
        return bounds

    def _box(self, arguments: Entry) -> dict[str, Any]:
        return self._bounds(arguments.fields(("lower", "upper")))

    def _ball(self, arguments: Entry) -> dict[str, Any]:
        radius = self.source(arguments.fields(("radius",))["radius"])
        return {"radius": self._argument("radius", [radius], 1.0)[0]}

    def _simplex(self, arguments: Entry) -> dict[str, Any]:
        fields = arguments.fields((), ("total", "equality", "available"))
        if "available" in fields:
            self.varying["available"] = self.sources(fields["available"], self.decision, 1.0)
        total = self.source(fields["total"]) if "total" in fields else 1.0
        equality = "equality" not in fields or fields["equality"].flag()
        return {"total": self._argument("total", [total], 1.0)[0], "equality": equality}

    def _linear(self, arguments: Entry) -> dict[str, Any]:
        fields = arguments.fields(("constraints",), ("lower", "upper", "integer"))
        matrix, relations, limits = [], [], []
        for constraint in fields["constraints"].items():
            parts = constraint.fields(("terms",), _RELATIONS)
            terms = self.sources(parts["terms"], self.decision, 0.0)
            if any(isinstance(term, str) or not np.isfinite(term) for term in terms) or not any(terms):
                raise parts["terms"].error("terms must be finite numbers, not all of them 0")
            if len(parts) == 1:
                raise constraint.error(f"a constraint needs one of: {', '.join(_RELATIONS)}")
            for key in (key for key in _RELATIONS if key in parts):
                matrix.append(terms)
                relations.append(_RELATIONS[key])
                limit = self.source(parts[key])
                limits.append(limit if isinstance(limit, str) else parts[key].number())
        region: dict[str, Any] = {"matrix": matrix, "relations": relations, **self._bounds(fields)}
        region["limits"] = self._argument("limits", limits, 0.0)
        for name in self.varying:
            region[name] = [None if isinstance(source, str) else source for source in self.varying[name]]
        integer = self._integer(fields["integer"]) if "integer" in fields else []
        if any(integer):
            self.region_kind, region["integer"] = "integer_linear", integer
        return region

    def _integer(self, entry: Entry) -> list[bool]:
        if isinstance(entry.value, str) and isinstance(entry.setting(), bool):
            return [entry.flag()] * len(self.decision)
        names = [item.choice(self.decision) for item in entry.items()]
        return [name in names for name in self.decision]

    def learn(self, table: Table) -> None:
        self.features.learn(table, self.categorical)
        if self.cost == "matrix":
            super().learn(table)
            return
        for column in filter(table.holds_words, self.context.sources()):
            raise self.inputs[column].error(
                f"{table.where(0, column)} holds words such as {quote(table.text(column)[0])}. "
                "Categories need the cost 'matrix'"
            )

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"feature_categories": self.features.levels}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.features.restore(saved.get("feature_categories", {}))

    def categories(self) -> dict[str, list[str]]:
        return super().categories() | self.features.levels

    def entry_names(self) -> list[str]:
        return self.decision

    def amounts(self) -> dict[str, Entry]:
        return super().amounts() | self.outcomes

    def attach(self, model: Any) -> None:
        super().attach(model)
        # In Python, a data frame's columns are then matched by name.
        model.decision_names_ = np.array(self.decision, dtype=object)
        if self.context.columns and not (self.context.levels or self.intercept or self.products):
            model.feature_names_in_ = np.array(self.context.columns, dtype=object)

    def problem(self) -> ForwardProblem:
        region = self.keys["region"].call(find_class(self.region_kind, REGIONS), **self.region_arguments)
        cost = find_class(self.cost, COSTS)()
        return self.keys.get("quadratic", self.spec).call(ForwardProblem, region, cost, self.sense, self.quadratic)

    def names(self) -> list[str]:
        weights = ["quadratic"] * (self.quadratic == "learn")
        if isinstance(self.quadratic, list):
            pairs = zip(self.decision, self.quadratic, strict=True)
            weights = [f"{decision}: quadratic" for decision, weight in pairs if weight == "learn"]
        if self.cost != "matrix":
            return (self.features.names() if self.features.columns else self.decision) + weights
        terms = ["intercept"] * self.intercept + self.context.names()
        return [f"{decision}: {term}" for decision in self.decision for term in terms] + weights

    def arrays(self, table: Table, observed: bool) -> Rows:
        if self.features.columns:
            U = zeros(table, len(table), len(self.decision), self.features.width())
            for index in range(len(self.decision)):
                U[:, index] = self.features.encode(table, index)
        else:
            U = self.context.encode(table)
            U = np.column_stack([np.ones(len(table)), U]) if self.intercept else U
        per_row = {}
        for name, sources in self.varying.items():
            values = read_flags(table, sources) if name == "available" else gather(table, sources)
            per_row[name] = values[:, 0] if name in ("total", "radius") else values
        self._check_region(table, per_row)
        # A column that is wholly empty is a slip, since it could say nothing of its own weight.
        takes_gaps = observed and self.takes_gaps and not any(table.missing(name).all() for name in self.decision)
        Y = recorded(table, self.decision, takes_gaps) if observed else None
        return Rows(U, Y, np.arange(len(table)), per_row)

    def remarks(self, rows: Rows) -> list[str]:
        count = 0 if rows.Y is None else np.isnan(rows.Y).sum()
        return [f"{count:,} of the decisions' cells are empty, and count as not recorded"] if count else []

    def _check_region(self, table: Table, per_row: dict[str, np.ndarray]) -> None:
        for name in {"total", "radius"} & set(per_row):
            table.reject(per_row[name] < 0, str(self.varying[name][0]), lambda _: "it cannot be negative")
        if {"lower", "upper"} & set(per_row):
            lower, upper = (per_row.get(name, self.region_arguments[name]) for name in ("lower", "upper"))
            table.reject(np.greater(lower, upper).any(axis=1), None, lambda _: "a lower bound is above its upper one")

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        values = X if isinstance(X, np.ndarray) else X.toarray()
        predicted = zip(self.decision, values.reshape(len(rows), -1).T + 0.0, strict=True)
        return [*self.repeated_columns(table), *predicted, *self.observed_columns(table, self.decision)]
