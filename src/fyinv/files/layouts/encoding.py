"""A model's terms as numbers: columns as they are, an indicator for each category, and products such as a:b."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import product, zip_longest
from typing import Any, NamedTuple

import numpy as np

from fyinv.errors import InputError
from fyinv.files.layouts.categories import Index, distinct, in_order, texts
from fyinv.tables.grid import MAX_CELLS
from fyinv.tables.names import fold_label, quote
from fyinv.tables.table import BadRowsError, Table

Source = float | str  # a number, or the column that holds one for each row
#: Given an option's position and a column, the rows in which that column may be blank and then counts as 0.
Excused = Callable[[int, str], np.ndarray | bool]

MAX_CATEGORIES = 1000
#: More different texts than this, unannounced, are more likely identifiers.
_USUAL_CATEGORIES = 100


class Variable(NamedTuple):
    """One factor of a term, with its source for each option."""

    name: str
    sources: tuple[Source, ...]


def factors(term: str) -> list[str]:
    """Return the names in a product. Backticks keep a name with a colon whole."""
    return [part.strip().strip("`") for part in re.findall(r"\s*`[^`]*`\s*|[^:]+", term) if part.strip()] or [term]


def zeros(table: Table, *shape: int) -> np.ndarray:
    """Return an array for features, unless it would be beyond the limit."""
    if math.prod(shape) > MAX_CELLS:
        raise InputError(f"{table.path}: features of shape {shape} are beyond the limit of {MAX_CELLS:,} cells")
    return np.zeros(shape)


class Encoding:
    """Turns ``columns``, the terms, into numbers.

    A term is a column, a product that ``products`` splits, or one of ``features``, which have a source for each option.
    A category has an indicator for each level but the first, which it keeps if no other term spans it.
    """

    def __init__(
        self,
        columns: list[str],
        products: Mapping[str, list[str]] | None = None,
        features: Mapping[str, list[Source]] | None = None,
    ) -> None:
        self.columns, self.products, self.features = columns, {} if products is None else products, features or {}
        self.options = max(map(len, self.features.values()), default=1)
        self.levels: dict[str, list[str]] = {}
        #: Whether a constant term exists elsewhere, or has no effect.
        self.has_constant = False
        #: The variables that are the same for all options of a choice, and those that have constants of their own.
        self.steady: list[str] = []
        self.with_constants: list[str] = []
        self.learnt = False

    def variables(self, term: str | None = None) -> list[Variable]:
        """Return the factors of a term, or the distinct ones of all terms."""
        if term is None:
            return list(dict.fromkeys(variable for term in self.columns for variable in self.variables(term)))
        if term in self.features:
            split: list[list[Any]] = [
                self.products.get(each, [each]) if isinstance(each, str) else [each] for each in self.features[term]
            ]
            padded = [parts * max(map(len, split)) if parts == [0.0] else parts for parts in split]
            found = []
            for place, sources in enumerate(zip_longest(*padded, fillvalue=1.0)):
                named = list(dict.fromkeys(source for source in sources if isinstance(source, str)))
                is_product = max(map(len, split)) > 1
                found.append(Variable(f"{term}:{named[0] if named else place}" if is_product else term, tuple(sources)))
            return found
        return [
            variable
            for part in self.products.get(term, [term])
            for variable in (
                self.variables(part) if part in self.features else [Variable(part, (part,) * self.options)]
            )
        ]

    def sources(self) -> list[str]:
        """Return the table's columns that the terms read."""
        return list(dict.fromkeys(each for _, sources in self.variables() for each in sources if isinstance(each, str)))

    def learn(self, table: Table, categorical: Collection[str], excused: Excused = lambda *_: False) -> None:
        """Find the levels of the variables that hold words or are named in ``categorical``."""
        self.levels, self.learnt = {}, True
        for name, sources in self.variables():
            columns = {column: place for place, column in enumerate(sources) if isinstance(column, str)}
            listed = any(each in categorical for each in (name, *columns))
            if not listed and not any(map(table.holds_words, columns)):
                continue
            if any(source != 0 for source in sources if not isinstance(source, str)):
                raise InputError(
                    f"{table.path}: {quote(name)} holds categories, so it cannot be a number for an option"
                )
            found: dict[str, str] = {}
            for column, place in columns.items():
                for level in _levels(table, column, listed, excused(place, column)):
                    found.setdefault(fold_label(level), level)
            self.levels[name] = in_order(found)

    def restore(self, levels: dict[str, list[str]], steady: object = None) -> None:
        """Take the levels from a saved model."""
        self.levels = {name: texts(levels[name]) for name, _ in self.variables() if name in levels}
        self.steady = texts(steady or [])

    @property
    def adds_up(self) -> bool:
        """Whether some category's indicators add up to a constant."""
        return any(len(found := self.variables(term)) == 1 and found[0].name in self.levels for term in self.columns)

    def _first_levels(self) -> list[list[int]]:
        """Return, for each factor of each term, 1 if it leaves out its first level and else 0."""
        terms = [[variable.name for variable in self.variables(term)] for term in self.columns]
        spanned = {frozenset(names) for names in (*terms, *[()] * self.has_constant, *zip(self.with_constants))}
        firsts = []
        for names in terms:
            rests = [frozenset(names) - {name} if name in self.levels else None for name in names]
            # What is the same for all options has no effect, so it is as good as spanned.
            spanned.update(rest for rest in rests if rest and rest <= set(self.steady))
            firsts.append([int(rest in spanned) for rest in rests])
            spanned.update(rest for rest in rests if rest is not None)
        return firsts

    def _widths(self) -> Iterable[int]:
        for term, firsts in zip(self.columns, self._first_levels(), strict=True):
            sizes = (len(self.levels.get(name, "1")) for name, _ in self.variables(term))
            yield math.prod(max(size - first, 0) for size, first in zip(sizes, firsts, strict=True))

    def width(self) -> int:
        """Return the number of encoded columns."""
        return sum(self._widths())

    def names(self) -> list[str]:
        """Return the names of the encoded columns."""
        names = []
        for term, firsts in zip(self.columns, self._first_levels(), strict=True):
            parts = [
                [f"{name}={level}" for level in self.levels[name][first:]] if name in self.levels else [name]
                for (name, _), first in zip(self.variables(term), firsts, strict=True)
            ]
            if term in self.features and len(parts) > 1:  # The feature's name stands for its numbers.
                kept = (
                    part for part, (name, _) in zip(parts, self.variables(term), strict=True) if name in self.levels
                )
                parts = [[term], *([label.removeprefix(f"{term}:") for label in part] for part in kept)]
            names += [":".join(choice) for choice in product(*parts)]
        return names

    def encode(self, table: Table, option: int = 0, excused: Excused | None = None) -> np.ndarray:
        """Return the encoded columns of one option, shape (rows, names)."""
        variables = self.variables()
        numeric = [sources[option] for name, sources in variables if name not in self.levels]
        columns = list(dict.fromkeys(source for source in numeric if isinstance(source, str)))
        try:
            numbers = table.matrix(
                columns, allow_empty=[excused(option, each) for each in columns] if excused else False
            )
        except BadRowsError as error:
            if self.learnt and np.mean(error.rows) > 0.5 and "not a finite" in str(error):
                raise BadRowsError(f"{error}; codes such as '1st' go under 'categorical'", error.rows, True) from None
            raise
        numbers = np.nan_to_num(numbers, copy=False) if excused else numbers
        if not self.levels and [[each.sources[option] for each in self.variables(t)] for t in self.columns] == [
            [column] for column in columns
        ]:
            return numbers
        encoded, start = zeros(table, len(table), self.width()), 0
        for term, firsts, width in zip(self.columns, self._first_levels(), self._widths(), strict=True):
            # A row is in one level of each category, so a term has one value in it, at one place.
            values, places = np.ones(len(table)), np.zeros(len(table), np.int64)
            for (name, sources), first in zip(self.variables(term), firsts, strict=True):
                source = sources[option]
                if name not in self.levels or not isinstance(source, str):
                    with np.errstate(over="ignore", invalid="ignore"):
                        values = values * (numbers[:, columns.index(source)] if isinstance(source, str) else source)
                    continue
                blank = excused(option, source) if excused else False
                level = Index(self.levels[name]).read(table, source, "category", blank) - first
                values, places = values * (level >= 0), places * (len(self.levels[name]) - first) + level.clip(0)
            table.reject(~np.isfinite(values), None, lambda _: f"the product {quote(term)} is too large")  # noqa: B023
            if width:
                encoded[np.arange(len(table)), start + places] = values
            start += width
        return encoded


def _levels(table: Table, column: str, listed: bool, excused: np.ndarray | bool) -> Sequence[str]:
    """Return a column's categories, among which no word for a missing value may be."""
    missing, (codes, labels) = table.missing(column), table.labels(column, allow_empty=True)
    if listed and table.holds_words(column):
        # NA may be a region, and - a level beside +: listing the column says so.
        spared = np.array([label in ("NA", "Na", "-", "?") for label in labels])[codes] & ~np.asarray(excused)
        if spared.any():
            row = int(spared.argmax())
            cause = f"{quote(labels[codes[row]])} is taken for a category, since the column is listed as one"
            table.reading.warn(f"{table.where(row, column)}: {cause}")
        missing &= ~spared
    table.reject_values(missing & ~np.asarray(excused), column)
    levels = distinct(table, column, ~missing & ~np.asarray(excused))
    if len(levels) > (MAX_CATEGORIES if listed else min(_USUAL_CATEGORIES, max(len(table) / 2, 10))):
        raise InputError(
            f"{table.where(0, column)}: {len(levels):,} different texts such as {quote(levels[0])} look like "
            f"identifiers. If they are categories (at most {MAX_CATEGORIES:,}), list the column under 'categorical'"
        )
    shapes = {re.sub(r"\d[\d.,]*", "#", level) for level in levels}
    if not listed and len(levels) > 3 and len(shapes) == 1 and any(re.search(r"\d[.,]\d", each) for each in levels):
        cause = f"texts such as {quote(levels[0])} are taken for {len(levels)} categories, not for numbers"
        table.reading.warn(f"{table.where(0, column)}: {cause}")
    return levels
