"""Discrete choices: one row per choice (wide), or one row per alternative of each choice (long)."""

from typing import Any

import numpy as np

from fyinv.costs import Features
from fyinv.files.layouts.base import Layout, Rows, gather, number_cases, read_flags, zeros
from fyinv.files.layouts.categories import Encoding, Index, distinct, texts
from fyinv.problem import ForwardProblem
from fyinv.regions import Simplex
from fyinv.tables.names import quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table

# With more labels than this, as with products, a decision's entries are places in the choice set.
_MAX_FIXED_ALTERNATIVES = 50


class _Choices(Layout):
    """An alternative's utility: its features, plus its own constant and its own weights for the context."""

    default_sense = "max"
    noun = "choices"
    alternatives: list[str]
    constants: list[str]

    def problem(self) -> ForwardProblem:
        if not self.names():
            raise self.spec.error("the problem needs 'features', 'constants' or 'context'")
        return ForwardProblem(Simplex(), Features(), self.sense)

    def probabilities(self, model: Any, rows: Rows) -> np.ndarray | None:
        is_logit = getattr(model, "regularizer", "") == "entropy" and model.lam_ and not hasattr(model, "noise_")
        return model.predict_mean(rows.U, **rows.per_row) if is_logit or hasattr(model, "logit_") else None

    def _responding(self) -> list[str]:
        """Return the alternatives with weights for the context; the others are the reference."""
        return (self.constants or self.alternatives[1:]) if self.context.columns else []

    def _own_names(self) -> list[str]:
        names = [f"{name}: constant" for name in self.constants]
        return names + [f"{name}: {term}" for name in self._responding() for term in self.context.names()]

    def _fill_own(self, U: np.ndarray, identity: np.ndarray, context: np.ndarray) -> None:
        """Fill the first features; ``identity`` (n or 1, d) holds each entry's alternative."""
        for index, name in enumerate(self.constants):
            U[:, :, index] = identity == self.alternatives.index(name)
        start, width = len(self.constants), context.shape[1]
        for name in self._responding():
            is_it = identity == self.alternatives.index(name)
            U[:, :, start : start + width] = is_it[:, :, None] * context[:, None, :]
            start += width


class WideChoices(_Choices):
    """Each feature has a column per alternative, and ``chosen`` names the alternative taken."""

    required = ("alternatives", "chosen")
    optional = ("features", "available", "constants")

    def parse(self) -> None:
        entry = self.keys["alternatives"]
        if isinstance(entry.value, dict):
            self.alternatives, self.codes = list(entry.value), [code.text() for code in entry.value.values()]
        else:
            self.alternatives = self.codes = self.named("alternatives", {})
        if len(set(self.codes)) < max(len(self.codes), 2):
            raise entry.error("alternatives must list at least two, all different")
        self.chosen = self.column("chosen", self.outcomes)
        self.constants = list(dict.fromkeys(item.choice(self.alternatives) for item in self.listed("constants")))
        self.context.has_constant = bool(self.constants)
        features = self.keys["features"].mapping() if "features" in self.keys else {}
        self.features = {name: self.sources(at, self.alternatives, 0.0) for name, at in features.items()}
        available = self.keys.get("available")
        self.available = self.sources(available, self.alternatives, 1.0) if available else [1.0] * len(self.codes)
        self.check_categorical(self.context.columns)

    def labels(self) -> list[str]:
        return super().labels() + self.codes

    def names(self) -> list[str]:
        return self._own_names() + list(self.features)

    def arrays(self, table: Table, observed: bool) -> Rows:
        n, d = len(table), len(self.alternatives)
        available = read_flags(table, self.available)
        table.reject(~available.any(axis=1), None, lambda _: "no alternative is available")
        U = zeros(table, n, d, len(self.names()))
        self._fill_own(U, np.arange(d)[None], self.context.encode(table))
        for index in range(d) if self.features else ():
            sources = [feature[index] for feature in self.features.values()]
            values = gather(table, sources, allow_empty=~available[:, index])
            U[:, index, -len(sources) :] = np.where(available[:, [index]], values, 0.0)
        Y = None
        if observed:
            chosen = Index(self.codes).read(table, self.chosen, "alternative")
            table.reject(~available[np.arange(n), chosen], self.chosen, lambda _: "the choice is marked unavailable")
            Y = (chosen[:, None] == np.arange(d)).astype(float)
        return Rows(U, Y, np.arange(n), {"available": available})

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        columns = [*self.kept(table), (self.chosen, np.array(self.codes, dtype=object)[X.argmax(axis=1)])]
        if (shares := self.probabilities(model, rows)) is not None:
            columns += zip((f"probability_{name}" for name in self.alternatives), shares.T, strict=True)
        return columns


class LongChoices(_Choices):
    """The rows of one ``situation`` are its choice set, and ``chosen`` marks the one taken."""

    required = ("situation", "alternative", "chosen")
    optional = ("features", "available", "constants")

    def parse(self) -> None:
        self.situation = self.named("situation")
        if not self.situation:
            raise self.keys["situation"].error("situation must name a column, but is empty")
        self.alternative, self.available = self.column("alternative"), self.column("available")
        self.chosen = self.column("chosen", self.outcomes)
        self.constants = self.named("constants", {})
        self.context.has_constant = bool(self.constants)
        self.features = Encoding(self.named("features"))
        self.features.has_constant = True  # a constant common to all alternatives has no effect
        self.alternatives = []
        self.check_categorical(self.context.columns + self.features.columns)

    def learn(self, table: Table) -> None:
        super().learn(table)
        self.features.learn(table.take(self._offered(table)), self.categorical)
        self.alternatives = distinct(table, self.alternative)
        self.constants = list(dict.fromkeys(item.choice(self.alternatives) for item in self.listed("constants")))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"alternatives": self.alternatives, "feature_categories": self.features.levels}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.features.restore(saved["feature_categories"])
        self.alternatives = texts(saved["alternatives"])
        self.constants = list(dict.fromkeys(item.choice(self.alternatives) for item in self.listed("constants")))

    def categories(self) -> dict[str, list[str]]:
        return {self.alternative: self.alternatives} | super().categories() | self.features.levels

    def labels(self) -> list[str]:
        return super().labels() + self.constants

    def names(self) -> list[str]:
        return self._own_names() + self.features.names()

    def units(self, table: Table) -> np.ndarray:
        return number_cases(table, self.situation)

    def _offered(self, table: Table) -> np.ndarray:
        offered = read_flags(table, [self.available or 1.0])[:, 0]
        case = self.units(table)
        table.reject(np.bincount(case, offered)[case] == 0, None, lambda _: "no alternative is available")
        return offered

    def _entries(self, table: Table, case: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Return each row's alternative and its entry of the decision, and the number of entries."""
        known = Index(self.alternatives)
        new = [label for label in distinct(table, self.alternative) if known.find(label) < 0]
        if new and (self.constants or self.context.columns) and len(self.alternatives) <= _MAX_FIXED_ALTERNATIVES:
            new = []  # it would have no weights of its own, so it is more likely a slip
        labels = self.alternatives + new
        identity = Index(labels).read(table, self.alternative, "alternative")
        order = np.lexsort((identity, case))
        repeated = np.zeros(len(table), dtype=bool)
        repeated[order[1:]] = (np.diff(case[order]) == 0) & (np.diff(identity[order]) == 0)
        table.reject(
            repeated, self.alternative, lambda row: f"{quote(labels[identity[row]])} is twice in its situation"
        )
        if len(labels) <= _MAX_FIXED_ALTERNATIVES:
            return identity, identity, len(labels)
        entry = np.empty(len(table), dtype=np.int64)
        entry[order] = np.arange(len(table)) - np.searchsorted(case[order], case[order])
        return identity, entry, int(entry.max()) + 1

    def arrays(self, table: Table, observed: bool) -> Rows:
        for column in self.situation:
            table.labels(column)
        case, offered = self.units(table), self._offered(table)
        starts = np.unique(case, return_index=True)[1]
        alternative, entry, d = self._entries(table, case)
        U = zeros(table, len(starts), d, len(self.names()))
        identity, available = np.full(U.shape[:2], -1), np.zeros(U.shape[:2], dtype=bool)
        identity[case, entry], available[case, entry] = alternative, offered
        self._fill_own(U, identity, self.once_each(table, self.context.encode(table), starts, "the context"))
        if width := len(self.features.names()):
            U[case[offered], entry[offered], -width:] = self.features.encode(table.take(offered))
        Y = None
        if observed:
            chosen = read_flags(table, [self.chosen])[:, 0]
            count = np.bincount(case, chosen)[case]
            table.reject(count != 1, self.chosen, lambda row: f"its situation has {count[row]:.0f} chosen rows, not 1")
            table.reject(chosen & ~offered, self.chosen, lambda _: "the choice is marked unavailable")
            Y = np.zeros(U.shape[:2])
            Y[case, entry] = chosen
        return Rows(U, Y, starts, {"available": available}, cells=(case, entry))

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        chosen = (rows.cells[1] == X.argmax(axis=1)[rows.cells[0]]).astype(int)
        columns = [*self.kept(table, [*self.situation, self.alternative]), (self.chosen, chosen)]
        shares = self.probabilities(model, rows)
        return columns if shares is None else [*columns, ("probability", shares[rows.cells])]
