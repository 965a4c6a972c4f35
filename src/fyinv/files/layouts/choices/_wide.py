"""Choices with one row each."""

from typing import Any

import numpy as np

from fyinv.files.layouts.categories import Index
from fyinv.files.layouts.choices._base import Choices
from fyinv.files.layouts.choices._outcomes import as_shares, kind_of, odd_sums
from fyinv.files.layouts.columns import gather, read_flags
from fyinv.files.layouts.rows import MAX_COUNT, Rows
from fyinv.files.spec import Entry
from fyinv.tables.output import Columns
from fyinv.tables.table import Table


class WideChoices(Choices):
    """Each feature has a column per alternative. ``chosen`` names the one taken, or has a column for each too."""

    required = ("alternatives", "chosen")

    def parse(self) -> None:
        super().parse()
        entry = self.keys["alternatives"]
        if isinstance(entry.value, dict):
            self.alternatives, self.codes = list(entry.value), [code.text() for code in entry.value.values()]
        else:
            self.alternatives = self.codes = self.named("alternatives", {})
        if len(set(self.codes)) < max(len(self.codes), 2):
            raise entry.error("alternatives must list at least two, all different")
        self.chosen = self._chosen(self.keys["chosen"])
        self.constants = list(dict.fromkeys(item.choice(self.alternatives) for item in self.listed("constants")))
        self.context.has_constant = bool(self.constants)
        if isinstance(getattr(self.keys.get("features"), "value", None), list):
            raise self.keys["features"].error("in wide form each feature lists its columns, as in {time: [t1, t2]}")
        self.features = self.by_option(self.alternatives)
        self.features.has_constant = True  # a constant common to all alternatives has no effect
        self.offset = self.sources(self.keys["offset"], self.alternatives, 0.0) if "offset" in self.keys else []
        available = self.keys.get("available")
        self.available = self.sources(available, self.alternatives, 1.0) if available else [1.0] * len(self.codes)
        self.check_categorical([*self.context.columns, *self.features.columns, *self.features.sources()])

    def _chosen(self, entry: Entry) -> list[str]:
        if isinstance(entry.value, dict):
            given = entry.by_name(self.alternatives)
            self.keys["chosen"] = Entry(
                [given[name] for name in self.alternatives if name in given], entry.where, entry.key
            )
        columns = self.named("chosen", self.outcomes)
        if len(columns) != len(self.alternatives) and (len(columns) != 1 or isinstance(entry.value, dict)):
            raise entry.error("chosen must name one column, or one for each alternative")
        if len(columns) == 1 and self.outcome not in (None, "choice"):
            raise entry.error(f"{self.outcome} need a column for each alternative, as in chosen: [n_car, n_bus]")
        return columns

    def learn(self, table: Table) -> None:
        super().learn(table)
        variables, offered = self.features.variables(), read_flags(table, self.available)
        self.features.steady = [name for name, sources in variables if len(set(sources)) == 1]
        self.blank = {}
        for index, alternative in enumerate(self.alternatives):
            columns = [column for column in self._attributes(alternative) if offered[:, index].sum() > 1]
            if blank := [column for column in columns if self._never_given(table, column, offered[:, index])]:
                self.blank[alternative] = blank
        self.features.learn(table, self.categorical, lambda index, column: self._excused(offered, index, column))

    def _attributes(self, alternative: str) -> list[str]:
        index = self.alternatives.index(alternative)
        own = (sources[index] for name, sources in self.features.variables() if name not in self.features.steady)
        return list(dict.fromkeys(source for source in own if isinstance(source, str)))

    def _excused(self, offered: np.ndarray, index: int, column: str) -> np.ndarray:
        return ~offered[:, index] | (column in self.blank.get(self.alternatives[index], ()))

    def labels(self) -> list[str]:
        return super().labels() + self.codes

    def amounts(self) -> dict[str, Entry]:
        coded = {each for name, sources in self.features.variables() if name in self.categorical for each in sources}
        found = super().amounts() | (self.outcomes if len(self.chosen) > 1 else {})
        return {name: entry for name, entry in found.items() if name not in coded}

    def arrays(self, table: Table, observed: bool) -> Rows:
        n, d = len(table), len(self.alternatives)
        offered = read_flags(table, self.available)
        table.reject(~offered.any(axis=1), None, lambda _: "no alternative is available")
        U = self._design(table, n, d)
        self._fill_own(U, np.arange(d)[None], self.context.encode(table))
        for index in range(d) if self.features.width() else ():
            values = self.features.encode(table, index, lambda index, column: self._excused(offered, index, column))
            U[:, index, self._feature_places()] = np.where(offered[:, [index]], values, 0.0)
        if self.offset:
            blanks = [~offered[:, index] for index, source in enumerate(self.offset) if isinstance(source, str)]
            U[:, :, -1] = np.where(offered, gather(table, self.offset, blanks), 0.0)
        rows = Rows(U, None, np.arange(n), {"available": offered})
        if observed:
            rows.Y, rows.weights = self._observed(table, offered)
        return rows

    def _observed(self, table: Table, offered: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        first, kind = self.chosen[0], self.outcome or "choice"
        if len(self.chosen) == 1:
            values = 1.0 * (Index(self.codes).read(table, first, "alternative")[:, None] == np.arange(len(self.codes)))
        else:
            values = np.nan_to_num(gather(table, self.chosen, list(~offered.T)))
            table.reject((values > MAX_COUNT).any(axis=1), None, lambda _: f"an outcome cannot be above {MAX_COUNT:g}")
            if self.training and "outcome" not in self.keys:
                kind = self.outcome = kind_of(table, first, values, offered, bool(self.weight))
            table.reject((values < 0).any(axis=1), None, lambda _: "an outcome cannot be negative")
        table.reject((values * ~offered).any(axis=1), first, lambda _: "the choice is marked unavailable", True)
        if kind == "choice":
            cause = "exactly one alternative must be 1 or yes. For counts, give 'outcome: counts'"
            table.reject((values.sum(axis=1) != 1) | (values.max(axis=1) != 1), None, lambda _: cause, True)
        elif kind == "shares":
            bad = odd_sums(values, "outcome" in self.keys)
            table.reject(bad, None, lambda row: f"its shares add up to {values[row].sum():g}")
        return as_shares(values, offered, kind)

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        best = X.argmax(axis=1)
        if len(self.chosen) > 1:
            columns = [(name, (best == index).astype(int)) for index, name in enumerate(self.chosen)]
            observed = self.observed_columns(table, self.chosen)
        else:
            (name,), are_numbers = self.chosen, self.keeps_types and all(map(_is_whole, self.codes))
            columns = [(name, np.array(self.codes, dtype=object).astype(int if are_numbers else object)[best])]
            observed = [(f"observed_{name}", self._observed_codes(table, name))] if name in table else []
        if (shares := self.probabilities(model, rows)) is not None:
            columns += zip((f"probability_{name}" for name in self.alternatives), shares.T, strict=True)
        return [*self.repeated_columns(table), *columns, *observed]

    def _observed_codes(self, table: Table, name: str) -> np.ndarray:
        """Return the observed choices, spelled as the predicted ones are, so that the two compare."""
        known, behind = Index(self.codes), table.codes(name)

        def spelled(label: str) -> str:
            place = max(known.find(label), known.find(behind.get(label, label)))
            return self.codes[place] if place >= 0 else label

        if self.keeps_types and not behind:
            return self.repeated_column(table, name)
        codes, labels = table.distinct(name)
        return np.array([spelled(label) for label in labels], object)[codes]


def _is_whole(code: str) -> bool:
    return code.isascii() and code.isdigit() and len(code) < 16 and str(int(code)) == code
