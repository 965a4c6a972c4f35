"""A problem file's YAML as plain values that know where they stand.

Every scalar stays text until its key says what it is, so a column may be called ``no``, ``007`` or ``1e3``.
"""

import math
import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from fyinv.errors import FyinvError, InputError
from fyinv.tables.names import fold, fold_label, quote, suggestion
from fyinv.tables.text import MEGABYTE, decode, read_bytes

MAX_PROBLEM_BYTES = 4 * MEGABYTE
MAX_DEPTH = 20
MAX_VALUES = 200_000  # with every alias expanded

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.?inf)", re.IGNORECASE | re.ASCII)
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool"))}


@dataclass
class Entry:
    """A value of a problem file: None, text, a list of entries or a dict of them."""

    value: Any
    where: str
    key: str = "the problem"
    size: int = 1
    depth: int = 0
    quoted: bool = False

    def error(self, cause: str) -> InputError:
        """Return an error that names this value's file and line."""
        return InputError(f"{self.where}: {cause}")

    def _expect(self, kind: type, what: str) -> Any:
        if not isinstance(self.value, kind) or self.value == "":
            shown = {"list": "a list", "dict": "keys and values"}.get(type(self.value).__name__, quote(self.value))
            raise self.error(f"{self.key} must be {what}, but is {shown if self.value else 'empty'}")
        return self.value

    def mapping(self) -> dict[str, "Entry"]:
        """Return the keys and values, where the keys are the user's own names."""
        return self._expect(dict, "written as 'key: value'")

    def fields(self, required: Collection[str], optional: Collection[str] = ()) -> dict[str, "Entry"]:
        """Return the values by their keys' proper spelling, refusing unknown and missing keys."""
        known = {fold(key): key for key in (*required, *optional)}
        fields = {}
        for key, entry in self.mapping().items():
            if fold(key) not in known:
                raise entry.error(f"unknown key {quote(key)} in {self.key}. {suggestion(key, known.values())}")
            if known[fold(key)] in fields:
                raise entry.error(f"the key {quote(key)} is given twice")
            fields[known[fold(key)]] = entry
        for key in required:
            if key not in fields:
                raise self.error(f"{self.key} needs the key {quote(key)}")
        return fields

    def by_name(self, names: Collection[str]) -> dict[str, "Entry"]:
        """Return the values by the one of ``names`` that each key spells."""
        return {Entry(key, at.where, self.key).choice(names): at for key, at in self.mapping().items()}

    def call(self, make: Any, *arguments: Any, **keywords: Any) -> Any:
        """Call a constructor, and give its complaint this value's location."""
        try:
            return make(*arguments, **keywords)
        except FyinvError as error:
            raise self.error(str(error)) from None

    def kind(self, kinds: Collection[str]) -> tuple[str, "Entry"]:
        """Read ``name`` or ``{kind: name, ...}``, and return the name and the other keys."""
        if not isinstance(self.value, dict):
            return self.choice(kinds), Entry({}, self.where, self.key)
        others = dict(self.value)
        key = next((key for key in others if fold(key) == "kind"), None)
        if key is None:
            raise self.error(f"{self.key} needs the key 'kind', one of: {', '.join(kinds)}")
        return others.pop(key).choice(kinds), Entry(others, self.where, self.key)

    def items(self) -> list["Entry"]:
        """Return a list's entries; a single value is a list of one."""
        if self.value == []:
            raise self.error(f"{self.key} is an empty list")
        return self.value if isinstance(self.value, list) else [self]

    def text(self) -> str:
        """Return a name."""
        return self._expect(str, "a name")

    def formula(self) -> str:
        """Return an expression's text."""
        return self._expect(str, "an expression in quotes")

    def choice(self, options: Collection[str]) -> str:
        """Return the one of ``options`` that the value names."""
        name = self.text()
        found = [option for option in options if option == name] or [o for o in options if fold(o) == fold(name)]
        found = found or [option for option in options if fold_label(option) == fold_label(name)]
        if not found:
            raise self.error(f"{self.key} cannot be {quote(name)}. {suggestion(name, options)}")
        return found[0]

    def flag(self) -> bool:
        """Return true or false."""
        return _FLAGS[self.choice(_FLAGS)]

    def as_number(self) -> float | None:
        """Return the number that the value spells, if it does."""
        text = self._expect(str, "a number or a column").replace("\u2212", "-")
        if re.fullmatch(r"-?\d[\d.]*,\d+(\.\d+)?", text):
            raise self.error(f"write {quote(text)} with a decimal point and no thousands separator")
        return float(text.lower().replace(".inf", "inf")) if _NUMBER.fullmatch(text) else None

    def number(self) -> float:
        """Return a finite number."""
        self._expect(str, "a number")
        number = self.as_number()
        if number is None or not math.isfinite(number):
            raise self.error(f"{self.key} must be a finite number, but is {quote(self.value)}")
        return number

    def bound(self) -> float | None:
        """Return a number, which may be infinite, or None."""
        value = self.setting()
        return value if value is None or value in (-math.inf, math.inf) else self.number()

    def setting(self) -> Any:
        """Return an estimator's argument, with the types that its text suggests."""
        if isinstance(self.value, list):
            return [entry.setting() for entry in self.value]
        if isinstance(self.value, dict):
            raise self.error(f"{self.key} must be a value or a list, as in [low, high], but is keys and values")
        if self.value is None or self.text().lower() == "none":
            return None
        if (number := self.as_number()) is not None:
            return int(number) if number.is_integer() and abs(number) < 1e15 else number
        return _FLAGS.get(self.value.lower(), self.value.lower())

    def plain(self) -> Any:
        """Return the value without its locations, for a saved model."""
        if isinstance(self.value, dict):
            return {key: entry.plain() for key, entry in self.value.items()}
        return [entry.plain() for entry in self.value] if isinstance(self.value, list) else self.value


def from_plain(value: Any, where: str, key: str = "the problem") -> Entry:
    """Undo ``Entry.plain``."""
    if isinstance(value, dict):
        value = {name: from_plain(item, where, name) for name, item in value.items()}
    elif isinstance(value, list):
        value = [from_plain(item, where, key) for item in value]
    return Entry(value, where, key)


def read_spec(path: str | os.PathLike[str], encoding: str | None = None) -> Entry:
    """Parse a YAML file. It is built from the parser's events, so no tag constructs anything."""
    if re.search(r"\.(lp|mps)(\.gz)?$", os.fspath(path), re.IGNORECASE):
        raise InputError(
            f"{path} is a model: name it in a problem file with the keys 'layout: model', 'model' and 'learn'"
        )
    name, data = os.fspath(path), read_bytes(path, MAX_PROBLEM_BYTES, "problem file")
    decoded = decode(data, name)
    if encoding and "assumed" in decoded.encoding:
        decoded = decode(data, name, encoding)
    text = unicodedata.normalize("NFC", decoded.utf8.decode()).replace("\u00a0", " ")
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        documents = [
            _Builder(events, name).build(next(events), "the problem", 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.YAMLError as error:
        raise InputError(_syntax_error(error, name, text)) from None
    documents = [document for document in documents if document.value is not None]
    if len(documents) != 1:
        raise InputError(f"{name}: {'holds several YAML documents' if documents else 'the file is empty'}")
    if decoded.doubtful and not str(documents[0].plain()).isascii():
        raise InputError(f"{name}: neither UTF-8 nor Western European; save it as UTF-8, or give --encoding")
    return documents[0]


def _syntax_error(error: yaml.YAMLError, name: str, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{name}: not a YAML problem file ({str(error).splitlines()[0]})"
    if "nesting" in str(error):  # the scanner reads ahead, and has a limit of its own
        return f"{name}, line {mark.line + 1}: nested deeper than the limit of {MAX_DEPTH} levels"
    line = "".join(text.splitlines()[mark.line : mark.line + 1])
    hint = ". Indent with spaces, not tabs" if "\t" in line else f", in {quote(line.strip())}" * bool(line)
    hint += ". Put quotes around an expression or a name with backticks" * bool(re.search(r"[`*%!]", line))
    hint += ". Write a path with / for each backslash" * ("escape" in str(error))
    return f"{name}, line {mark.line + 1}: not valid YAML: {getattr(error, 'problem', '')}{hint}"


class _Builder:
    """Builds one document's entries, counting what its aliases would expand to."""

    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events, self.name = events, name
        self.anchors: dict[str, Entry] = {}

    def build(self, event: Any, key: str, depth: int) -> Entry:
        entry = Entry(None, f"{self.name}, line {event.start_mark.line + 1}", key)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise entry.error(f"*{event.anchor} is not defined before this line")
            target = self.anchors[event.anchor]
            entry.value, entry.size, entry.depth = target.value, target.size, target.depth
        elif event.tag not in _HARMLESS_TAGS:
            raise entry.error(f"YAML tags such as {quote(event.tag)} are not allowed")
        if depth + entry.depth > MAX_DEPTH:
            raise entry.error(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(event, yaml.AliasEvent):
            return entry
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value.lower() in ("", "~", "null")
            entry.value, entry.quoted = None if is_null else event.value.strip(), bool(event.style)
        else:
            self._fill(entry, isinstance(event, yaml.MappingStartEvent), depth)
        if event.anchor:
            self.anchors[event.anchor] = entry
        return entry

    def _fill(self, entry: Entry, is_mapping: bool, depth: int) -> None:
        entry.value = {} if is_mapping else []
        merged: dict[str, Entry] = {}
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            child = self.build(event, "a key" if is_mapping else entry.key, depth + 1)
            if is_mapping:
                key, where = child.text(), child.where
                child = self.build(next(self.events), key, depth + 1)
                child.where = where
                if key in entry.value:
                    raise child.error(f"the key {quote(key)} is given twice")
                if key == "<<":
                    for source in child.items():
                        merged = source.mapping() | merged
                else:
                    entry.value[key] = child
            else:
                entry.value.append(child)
            entry.size, entry.depth = entry.size + child.size, max(entry.depth, child.depth + 1)
            if entry.size > MAX_VALUES:
                raise child.error(f"more than the limit of {MAX_VALUES:,} values, with aliases expanded")
        if merged:
            entry.value = merged | entry.value
