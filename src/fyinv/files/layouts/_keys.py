"""Reading a problem file's keys, and noting where it names each column."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

from fyinv.files.layouts._recipes import Recipes
from fyinv.files.layouts.encoding import Encoding, Source, factors
from fyinv.files.spec import Entry
from fyinv.tables.names import quote

_COMMON_KEYS = (
    *("layout", "sense", "context", "categorical", "id", "weight", "sampling_weight", "group"),
    *("derive", "keep", "ratios", "estimator", "noise"),
)


class Keys(ABC):
    """The keys of a problem file, read as columns, numbers and lists of those."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    default_sense = "min"

    def __init__(self, spec: Entry) -> None:
        self.spec, self.keys = spec, spec.fields(self.required, (*self.optional, *_COMMON_KEYS))
        #: Where the problem file names each column: of those that predicting needs, the observed decisions, the
        #: weights, and those that only a fit needs.
        self.inputs: dict[str, Entry] = {}
        self.outcomes: dict[str, Entry] = {}
        self.weighting: dict[str, Entry] = {}
        self.fitting: dict[str, Entry] = {}
        #: The factors of each input that is a product, and the numbers that might also be names of columns.
        self.products: dict[str, list[str]] = {}
        self._numerals: list[Entry] = []
        sense = self.keys.get("sense")
        senses = ("min", "max", "minimize", "maximize", "minimise", "maximise")
        self.sense = sense.choice(senses)[:3] if sense else self.default_sense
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

    def listed(self, key: str) -> list[Entry]:
        """Return the items under an optional key."""
        entry = self.keys.get(key)
        return entry.items() if entry and entry.value not in (None, []) else []

    def named(self, key: str, register: dict[str, Entry] | None = None) -> list[str]:
        """Return the distinct columns listed under ``key``, and note them in ``register`` or the inputs."""
        names: dict[str, Entry] = {}
        if key in self.keys and isinstance(self.keys[key].value, dict):
            raise self.keys[key].error(f"{key} must be a list of columns, as in [a, b], but is keys and values")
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
        if number is not None:
            self._numerals.append(entry)
            return number
        name = entry.text()[1:-1] if re.fullmatch("`[^`]+`", entry.text()) else entry.text()
        self.inputs[name] = entry
        return name

    def sources(self, entry: Entry, names: Sequence[str], default: float) -> list[Source]:
        """Read one value for all of ``names``, a list with one for each, or some of them by name."""
        if isinstance(entry.value, dict):
            given = entry.by_name(names)
            return [self.source(given[name]) if name in given else default for name in names]
        values = [default if item.value is None and item is not entry else self.source(item) for item in entry.items()]
        if len(values) not in (1, len(names)):
            raise entry.error(
                f"{entry.key} lists {len(values)} values for the {len(names)} of {quote(', '.join(names))}"
            )
        return values * (len(names) // len(values))

    def check_categorical(self, candidates: Sequence[str]) -> None:
        """Refuse a ``categorical`` name that is not among the columns which can be encoded."""
        names = list(dict.fromkeys([*candidates, *(part for term in candidates for part in factors(term))]))
        self.categorical = [entry.choice(names) for entry in self.listed("categorical")]

    def by_option(self, options: Sequence[str]) -> Encoding:
        """Read ``features`` that give each name a source for each of ``options``, or no value if it is a product."""
        entries = self.keys["features"].mapping() if "features" in self.keys else {}
        products = {name: factors(name) for name, at in entries.items() if at.value is None and len(factors(name)) > 1}
        features = {name: self.sources(at, options, 0.0) for name, at in entries.items() if name not in products}
        self.products |= products
        self.inputs |= {part: entries[name] for name in products for part in products[name] if part not in features}
        encoding = Encoding(list(entries), self.products, features)
        encoding.options = len(options)
        return encoding
