"""Choices with one row for each alternative."""

from typing import Any

import numpy as np

from fyinv.files.layouts.categories import Index, distinct, texts
from fyinv.files.layouts.choices._base import Choices
from fyinv.files.layouts.choices._outcomes import as_shares, kind_of, odd_sums
from fyinv.files.layouts.columns import as_flags, number_cases, read_flags
from fyinv.files.layouts.encoding import Encoding, Excused
from fyinv.files.layouts.rows import MAX_COUNT, Rows
from fyinv.files.spec import Entry
from fyinv.tables.names import fold, quote
from fyinv.tables.output import Columns
from fyinv.tables.table import Table

# With more labels than this, as with products, a decision's entries are places in the choice set.
_MAX_FIXED_ALTERNATIVES = 50


def _places(case: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return each row's place within its case, given an ``order`` of the rows that sorts the cases."""
    places = np.empty(len(case), dtype=np.int64)
    places[order] = np.arange(len(case)) - np.searchsorted(case[order], case[order])
    return places


class LongChoices(Choices):
    """The rows of one ``situation`` are its choice set, and ``chosen`` marks the one taken or counts its takers."""

    required = ("situation", "chosen")
    optional = ("alternative", *Choices.optional)

    def parse(self) -> None:
        super().parse()
        self.situation = self.named("situation")
        if not self.situation:
            raise self.keys["situation"].error("situation must name a column, but is empty")
        self.alternative, self.available = self.column("alternative"), self.column("available")
        self.chosen = self.column("chosen", self.outcomes)
        self.constants = self.named("constants", {})
        self.offset = self.column("offset")
        for key in ("constants", "context"):
            if self.listed(key) and not self.alternative:
                raise self.keys[key].error(f"{key} needs the key 'alternative', to say whose weights these are")
        self.context.has_constant = bool(self.constants)
        self.features = Encoding(self.named("features"), self.products)
        self.features.has_constant = True  # a constant common to all alternatives has no effect
        self.alternatives = []
        self.check_categorical(self.context.columns + self.features.columns)

    def _naming(self) -> list[str]:
        """Return the alternative's column as the products spell it. There even numbers are categories."""
        parts = (part for term in self.features.columns for part in self.products.get(term, ()))
        return [part for part in dict.fromkeys(parts) if fold(part) == fold(self.alternative)]

    def learn(self, table: Table) -> None:
        super().learn(table)
        self.alternatives = distinct(table, self.alternative) if self.alternative else []
        for item in self.listed("constants"):  # The saved problem file then has the label for a code.
            labels = {code: label for label, code in table.codes(self.alternative).items()}
            item.value = item.value if item.text() in self.alternatives else labels.get(item.value, item.value)
        self._name_constants()
        with table.part(self._offered(table)) as offered:
            case = self.units(offered)
            first = np.unique(case, return_index=True)[1][case]
            in_products = {part for term in self.features.columns for part in self.products.get(term, ())}
            self.features.steady = [
                name for name in sorted(in_products) if ((codes := offered.distinct(name)[0]) == codes[first]).all()
            ]
            self._find_blanks(offered, case.max() + 1)
            self.features.learn(offered, [*self.categorical, *self._naming()], self._excused(offered))

    def _name_constants(self) -> None:
        self.constants = list(dict.fromkeys(item.choice(self.alternatives) for item in self.listed("constants")))
        self.features.with_constants = self._naming() if self.constants else []

    def _find_blanks(self, table: Table, situations: int) -> None:
        """Find the attributes that an alternative never has. One that is seldom offered proves nothing."""
        self.blank = {}
        least = 2 if len(self.alternatives) <= _MAX_FIXED_ALTERNATIVES else max(2, situations / 2)
        for column in self._attributes("") if self.alternative else ():
            if (missing := table.missing(column)).any() and not missing.all():
                identity = Index(self.alternatives).read(table, self.alternative, "alternative")
                offers = np.bincount(identity)
                for index in np.flatnonzero((np.bincount(identity, missing) == offers) & (offers >= least)):
                    if self._never_given(table, column, identity == index):
                        self.blank.setdefault(self.alternatives[index], []).append(column)

    def _attributes(self, alternative: str) -> list[str]:
        return [name for name in super()._attributes(alternative) if name not in self._naming()]

    def _excused(self, table: Table) -> Excused:
        names = list(self.blank)
        identity = Index(names).read(table, self.alternative, "alternative", True) if names else -1
        return lambda _, column: np.array([*(column in self.blank[name] for name in names), False])[identity]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"alternatives": self.alternatives}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.alternatives = texts(saved["alternatives"])
        self._name_constants()

    def categories(self) -> dict[str, list[str]]:
        return ({self.alternative: self.alternatives} if self.alternative else {}) | super().categories()

    def labels(self) -> list[str]:
        return super().labels() + self.constants

    def amounts(self) -> dict[str, Entry]:
        found = super().amounts() | self.outcomes
        return {name: entry for name, entry in found.items() if name not in (*self.situation, self.alternative)}

    def units(self, table: Table) -> np.ndarray:
        return number_cases(table, self.situation)

    def whole_cases(self, table: Table, kept: np.ndarray, observed: bool) -> np.ndarray:
        """Let ``keep`` take alternatives out of a choice set. A situation that loses all its choosers goes too."""
        if not observed:
            return kept
        case, chosen = self.units(table), np.nan_to_num(as_flags(table, self.chosen)) > 0
        lost = (np.bincount(case, chosen & kept) == 0) & (np.bincount(case, chosen) > 0) & (np.bincount(case, kept) > 0)
        if lost.any():
            table.reading.warn(f"keep takes out the choice of {lost.sum():,} situations, which are left out as well")
        return kept & ~lost[case]

    def _offered(self, table: Table) -> np.ndarray:
        offered = read_flags(table, [self.available or 1.0])[:, 0]
        if not offered.all():
            case = self.units(table)
            table.reject(np.bincount(case, offered)[case] == 0, None, lambda _: "no alternative is available")
        return offered

    def _entries(self, table: Table, case: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return each row's alternative and its entry of the decision, and the alternatives' labels."""
        if not self.alternative:
            place = _places(case, np.argsort(case, kind="stable"))
            return place, place, [str(number + 1) for number in range(place.max() + 1)]
        known = Index(self.alternatives)
        new = [label for label in distinct(table, self.alternative) if known.find(label) < 0]
        if new and (self.constants or self.context.columns) and len(self.alternatives) <= _MAX_FIXED_ALTERNATIVES:
            new = []  # it would have no weights of its own, so it is more likely a slip
        labels = self.alternatives + new
        identity = Index(labels).read(table, self.alternative, "alternative")
        order = np.lexsort((identity, case))
        repeated = np.zeros(len(table), dtype=bool)
        repeated[order[1:]] = (np.diff(case[order]) == 0) & (np.diff(identity[order]) == 0)
        cure = ""
        if repeated.mean() > 0.25:
            cure = "; situation can list several columns, as in [person, task]"
        elif self.alternative in self.features.columns:
            cure = "; alternatives without names need no key 'alternative'"
        table.reject(
            repeated, self.alternative, lambda row: f"{quote(labels[identity[row]])} is twice in its situation{cure}"
        )
        if len(labels) <= _MAX_FIXED_ALTERNATIVES:
            return identity, identity, labels
        return identity, _places(case, order), labels

    def arrays(self, table: Table, observed: bool) -> Rows:
        for column in self.situation:
            table.reject_values(table.missing(column) if self.habits else table.text(column) == "", column)
        case, offered = self.units(table), self._offered(table)
        starts = np.unique(case, return_index=True)[1]
        alternative, entry, labels = self._entries(table, case)
        U = self._design(table, len(starts), len(labels) if entry is alternative else int(entry.max()) + 1)
        identity, available = np.full(U.shape[:2], -1), np.zeros(U.shape[:2], dtype=bool)
        identity[case, entry], available[case, entry] = alternative, offered
        context = self.context.encode(table)
        self._fill_own(U, identity, self.once_each(table, context, starts, self.context.names()))
        with table.part(offered) as part:
            if self.features.width():
                values = self.features.encode(part, 0, self._excused(part))
                U[case[offered], entry[offered], self._feature_places()] = values
            if self.offset:
                U[case[offered], entry[offered], -1] = part.numbers(self.offset)
        rows = Rows(U, None, starts, {"available": available}, cells=(case, entry), identity=(identity, labels))
        if observed:
            rows.Y, rows.weights = self._observed(table, rows, offered)
        return rows

    def _observed(self, table: Table, rows: Rows, offered: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        available, case = rows.per_row["available"], rows.cells[0]
        values = np.zeros(available.shape)
        cells = as_flags(table, self.chosen)
        unread = (
            ~np.isfinite(cells) & (offered | ~table.missing(self.chosen)) if np.isnan(cells).any() else np.isinf(cells)
        )
        if unread.mean() > 0.4 and len(marks := distinct(table, self.chosen, ~table.missing(self.chosen))) in (1, 2):
            test = f"not missing({self.chosen})" if len(marks) == 1 else f"{self.chosen} == 'the word for yes'"
            cure = f'Every row needs 1 or 0, or yes or no; derive: {{{self.chosen}: "{test}"}} can give that'
            bad = unread & (len(marks) == 1 or ~table.missing(self.chosen))
            table.reject(bad, self.chosen, lambda row: f"{table.fault(row, self.chosen)[0]}. {cure}", True)
        table.reject_values(unread, self.chosen)
        table.reject(np.abs(cells) > MAX_COUNT, self.chosen, lambda _: f"an outcome cannot be above {MAX_COUNT:g}")
        values[rows.cells] = cells = np.nan_to_num(cells)
        if self.training and "outcome" not in self.keys:
            self.outcome = kind_of(table, self.chosen, values, available, bool(self.weight))
        if self.outcome == "choice":
            cure = "the cell must be 1 or 0, or yes or no. For counts or shares, give 'outcome: counts' or 'shares'"
            table.reject((cells != 0) & (cells != 1), self.chosen, lambda _: cure, True)
            count = values.sum(axis=1)[case]

            def cause(row: int) -> str:
                cure = ". If each counts, give 'outcome: counts'" * bool(count[row] > 1)
                return f"its situation has {count[row]:.0f} chosen rows, not 1{cure}"

            table.reject(count != 1, self.chosen, cause, True)
        table.reject(cells < 0, self.chosen, lambda _: "an outcome cannot be negative")
        table.reject((cells > 0) & ~offered, self.chosen, lambda _: "the choice is marked unavailable", True)
        if self.outcome == "shares":
            # Where keep has taken alternatives out, the others share what is left.
            bad = odd_sums(values, "outcome" in self.keys or "keep" in self.keys)[case]
            table.reject(bad, self.chosen, lambda row: f"its situation's shares add up to {values[case[row]].sum():g}")
        return as_shares(values, available, self.outcome or "choice")

    def decisions(self, table: Table, rows: Rows, X: Any, model: Any) -> Columns:
        chosen = (rows.cells[1] == X.argmax(axis=1)[rows.cells[0]]).astype(int)
        columns = [*self.repeated_columns(table, [*self.situation, self.alternative]), (self.chosen, chosen)]
        if (shares := self.probabilities(model, rows)) is not None:
            columns.append(("probability", shares[rows.cells]))
        return columns + self.observed_columns(table, [self.chosen])
