"""Arithmetic, comparisons and a few named functions over a table's columns.

Python's parser only builds the tree. Nothing is compiled or run: each node must be one of the few that this file
evaluates itself, on arrays of floats, so the work is bounded by the length of the text times the rows.
"""

import ast
import re
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fyinv.errors import InputError
from fyinv.tables._values.dates import is_date, parse_dates
from fyinv.tables.names import fold_label, quote, suggestion
from fyinv.tables.table import NO, YES, Table

MAX_LENGTH, MAX_DEPTH = 4000, 100

_ARITHMETIC: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: lambda a, b: np.power(a, b) + 0 * (a + b)},
}
_ORDERS: dict[type, Any] = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}


def _calendar(unit: str, within: str | None) -> Callable[[Any], Any]:
    def part(days: Any) -> Any:
        day = np.floor(np.nan_to_num(days).clip(-1e6, 3e6)).astype("int64").astype("datetime64[D]")
        count = day.astype(f"datetime64[{unit}]")
        number = (count - day.astype(f"datetime64[{within}]")).astype(int) + 1 if within else count.astype(int) + 1970
        return number + 0 * days

    return part


def _rounded(values: Any, digits: Any = 0.0) -> Any:
    """Round halves away from 0, as spreadsheets do."""
    return np.sign(values) * np.floor(np.round(np.abs(values) * 10.0**digits, 9) + 0.5) / 10.0**digits


#: Each function of numbers, and the least and the most arguments that it takes.
_FUNCTIONS: dict[str, tuple[Any, int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in ("abs", "sqrt", "exp", "log", "log10", "log1p", "floor", "ceil")},
    "round": (_rounded, 1, 2),
    "min": (lambda *values: reduce(np.minimum, values), 2, 100),
    "max": (lambda *values: reduce(np.maximum, values), 2, 100),
    "year": (_calendar("Y", None), 1, 1),
    "month": (_calendar("M", "Y"), 1, 1),
    "day": (_calendar("D", "M"), 1, 1),
    "weekday": (lambda days: (np.floor(days) + 3) % 7 + 1, 1, 1),
    "hour": (lambda days: np.floor(np.round(days % 1 * 24, 6)), 1, 1),
    "where": (None, 3, 3),
    "missing": (None, 1, 1),
}
_OF_DATES = ("year", "month", "day", "weekday", "hour")
_WORDS = {"and", "or", "not", "in", "if", "else"}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*|\w+|[<>=!]=|\S|\s+""")
_HINTS = {
    **{"^": "write a power as **", "=": "write == to compare", "!": "write not, or != to compare", "~": "write not"},
    **{"&": "write and", "|": "write or", ".": "put a name that has a point in it between backticks"},
    **dict.fromkeys("'\"`", "a quotation mark is not closed"),
}
_TYPED = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u00d7", "''\"\"-*")


class Expression:
    """A parsed expression. ``columns`` lists the names in it."""

    def __init__(self, text: str, tree: ast.expr | None = None) -> None:
        self.text, self._tree = text, tree or _parse(text)
        self.columns = list(dict.fromkeys(_checked(self._tree, 0)))

    def conditions(self) -> list["Expression"]:
        """Return the parts that ``and`` joins, or else just this."""
        if isinstance(self._tree, ast.BoolOp) and isinstance(self._tree.op, ast.And):
            return [part for tree in self._tree.values for part in Expression(self.text, tree).conditions()]
        return [self]

    def evaluate(self, table: Table, *, as_number: bool = False) -> np.ndarray:
        """Return a float or a text for each row: NaN or "" where a cell that it needs has no value."""
        rows = _Rows(table)
        with np.errstate(all="ignore"):
            if rows.is_text(self._tree) and not as_number:
                return np.broadcast_to(rows.text(self._tree), len(table)).astype(object)
            return np.broadcast_to(rows.number(self._tree), len(table)).astype(float)

    def fault(self, table: Table, row: int) -> tuple[str, bool]:
        """Say why a row has no value, and whether leaving out such rows would bias a fit."""
        for name in self.columns:
            if table.holds_dates(name):
                has_value = np.isfinite(table.days(name)[row])
            else:
                has_value = (
                    not table.missing(name)[row] if table.holds_words(name) else np.isfinite(table.floats(name)[row])
                )
            if not has_value:
                cause, advised = table.fault(row, name)
                is_text = table.holds_dates(name) and not table.missing(name)[row]
                return (
                    f"in {quote(name)}, {quote(table.cell(row, name)) + ' is no date' if is_text else cause}",
                    advised,
                )
        return (
            f"{quote(self.text)} has no finite value, as with log(0) or a division by 0; where() can supply one",
            True,
        )


def _parse(text: str) -> ast.expr:
    """Parse with a stand-in for each name and text, so that Python's keywords and escapes mean nothing."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
    pieces = []
    meanings: dict[str, ast.expr] = {}
    for token in _TOKEN.findall(text.translate(_TYPED)):
        if token in _HINTS or (not token.isspace() and len(token) == 1 and not re.match(r"[\w()\[\],+\-*/%<>]", token)):
            raise InputError(
                f"{quote(token)} is not allowed: {_HINTS.get(token, 'a name with it goes between backticks')}"
            )
        if token.isspace() or token.lower() in _WORDS:
            pieces.append(token.lower().strip() or " ")
        elif token[0] in "'\"`" or re.match(r"[\w.]", token):
            meanings[f"_{len(meanings)}"] = _leaf(token)
            pieces.append(f" _{len(meanings) - 1} ")
        else:
            pieces.append(token)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse("".join(pieces).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError) or "too many nested" in str(error):
            raise InputError(f"the expression is nested deeper than the limit of {MAX_DEPTH} levels") from None
        hint = "check its brackets and signs, and put a name with spaces between backticks"
        raise InputError(f"{quote(text)} is not a valid expression: {hint}") from None
    for node in list(ast.walk(tree)):
        for field, value in ast.iter_fields(node):
            if isinstance(value, ast.Name) and value.id in meanings:
                setattr(node, field, meanings[value.id])
            elif isinstance(value, list):
                value[:] = [meanings[item.id] if isinstance(item, ast.Name) else item for item in value]
    return tree.body


def _leaf(token: str) -> ast.expr:
    if token[0] in "'\"":
        return ast.Constant(token[1:-1].strip())
    if token.lower() in ("true", "false"):
        return ast.Constant(float(token.lower() == "true"))
    if re.fullmatch(r"[0-9.]+([eE][-+]?[0-9]+)?", token):
        return ast.Constant(float(token))
    if token[0] in "0123456789.":
        raise InputError(f"{quote(token)} is no number: a name that starts with a digit goes between backticks")
    return ast.Name(token.strip("`").strip())


def _checked(node: ast.AST, depth: int) -> list[str]:
    """Refuse whatever is not part of the language, and return the columns that are named."""
    if depth > MAX_DEPTH:
        raise InputError(f"the expression is nested deeper than the limit of {MAX_DEPTH} levels")
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant():
            return []
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            parts = [left, right]
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.BoolOp(values=parts):
            pass
        case ast.IfExp(test=test, body=body, orelse=orelse):
            parts = [test, body, orelse]
        case ast.Compare(left=left, ops=ops, comparators=others):
            parts = [left]
            for relation, other in zip(ops, others, strict=True):
                parts += _members(other) if isinstance(relation, ast.In | ast.NotIn) and len(ops) == 1 else [other]
        case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
            if name.lower() not in _FUNCTIONS:
                raise InputError(f"there is no function {quote(name)}. {suggestion(name, _FUNCTIONS)}")
            _, least, most = _FUNCTIONS[name.lower()]
            if not least <= len(parts) <= most:
                raise InputError(f"{name} takes {least}{' or more' * (most > least)} arguments, not {len(parts)}")
        case _:
            hint = ", and a number has a decimal point" * isinstance(node, ast.Tuple)
            raise InputError(f"an expression holds only arithmetic, comparisons and named functions of columns{hint}")
    return [name for part in parts for name in _checked(part, depth + 1)]


def _members(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple | ast.List) else [node]


def _truth(values: Any) -> Any:
    return np.where(np.isnan(values), np.nan, values != 0)


class _Rows:
    """Evaluates checked trees. An unknown value stays unknown, unless the rest of an ``and`` or ``or`` decides."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._known: dict[tuple[str, str], Any] = {}

    def _ask(self, method: str, name: str) -> Any:
        if (method, name) not in self._known:
            self._known[method, name] = getattr(self.table, method)(name)
        return self._known[method, name]

    def _branches(self, node: ast.expr) -> list[ast.expr] | None:
        if isinstance(node, ast.IfExp):
            return [node.test, node.body, node.orelse]
        return node.args if isinstance(node, ast.Call) and _called(node) == "where" else None

    def is_text(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return bool(self._ask("holds_words", node.id) and not self.table.codes(node.id)) and not self._is_date(node)
        if branches := self._branches(node):
            return any(map(self.is_text, branches[1:]))
        return isinstance(node, ast.Constant) and isinstance(node.value, str)

    def _is_date(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and bool(self._ask("holds_dates", node.id))

    def _may_be_days(self, node: ast.Name) -> bool:
        is_derived = self.table.index(node.id) in self.table.derived
        return is_derived or self._is_date(node) or bool(self._ask("missing", node.id).all())

    def text(self, node: ast.expr, respell: Callable[[str], str] = str) -> Any:
        if isinstance(node, ast.Name):
            codes, labels = self._ask("distinct", node.id)
            return np.where(self._ask("missing", node.id), "", np.array(list(map(respell, labels)), object)[codes])
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return np.array(respell(node.value), object)
        if branches := self._branches(node):
            test, (body, orelse) = self.number(branches[0]), (self.text(part, respell) for part in branches[1:])
            return np.where(np.isnan(test), "", np.where(test != 0, body, orelse))
        values, codes = np.unique(numbers := self.number(node), return_inverse=True)
        return np.array([f"{x:.15g}" * bool(x == x) for x in values], object)[codes.reshape(np.shape(numbers))]

    def number(self, node: ast.expr) -> Any:
        values = np.asarray(self._number(node), dtype=float)
        return np.where(np.isinf(values), np.nan, values)

    def _number(self, node: ast.expr) -> Any:
        if branches := self._branches(node):
            test = self.number(branches[0])
            return np.where(np.isnan(test), np.nan, np.where(test != 0, *map(self.number, branches[1:])))
        match node:
            case ast.Name(id=name):
                if self.is_text(node):
                    raise InputError(f"{quote(name)} holds words, not numbers: compare it, as in {name} == 'word'")
                return self._ask("days" if self._is_date(node) else "floats", name)
            case ast.Constant(value=str(text)):
                return _day(text)
            case ast.Constant(value=value):
                return value
            case ast.BinOp(left=left, op=op, right=right):
                return _ARITHMETIC[type(op)](self.number(left), self.number(right))
            case ast.UnaryOp(op=op, operand=operand):
                values = self.number(operand)
                return (
                    1 - _truth(values) if isinstance(op, ast.Not) else -values if isinstance(op, ast.USub) else values
                )
            case ast.BoolOp(op=op, values=parts):
                return _joined((self.number(part) for part in parts), isinstance(op, ast.Or))
            case ast.Compare(left=left, ops=ops, comparators=others):
                return _joined(map(self._compared, [left, *others], ops, others), False)
        assert isinstance(node, ast.Call)
        name, first = _called(node), node.args[0]
        if name == "missing":
            if isinstance(first, ast.Name):
                return self._ask("missing", first.id)
            return self.text(first) == "" if self.is_text(first) else np.isnan(self.number(first))
        if name in _OF_DATES and isinstance(first, ast.Name) and not self._may_be_days(first):
            cure = f"If it holds a spreadsheet's day numbers, write {name}({first.id} - 25569)"
            raise InputError(f"{name} needs dates such as 2024-12-31, which {quote(first.id)} does not hold. {cure}")
        return _FUNCTIONS[name][0](*map(self.number, node.args))

    def _compared(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> Any:
        if type(relation) in _ORDERS:
            first, second = (np.round(self.number(side), 9) for side in (left, right))
            return np.where(np.isnan(first + second), np.nan, _ORDERS[type(relation)](first, second))
        members = _members(right) if isinstance(relation, ast.In | ast.NotIn) else [right]
        equal = _joined((self._equal(left, member) for member in members), True)
        return 1 - equal if isinstance(relation, ast.NotEq | ast.NotIn) else equal

    def _equal(self, left: ast.expr, right: ast.expr) -> Any:
        if isinstance(right, ast.Name) and not isinstance(left, ast.Name):
            left, right = right, left
        name = left.id if isinstance(left, ast.Name) else None
        word = right.value if isinstance(right, ast.Constant) and isinstance(right.value, str) else None
        if name and word is not None:
            if word.lower() in (*YES, *NO) and self._ask("holds_numbers", name) and not self.table.codes(name):
                return self._equal(left, ast.Constant(float(word.lower() in YES)))
            if not (self._is_date(left) and is_date(word)):
                return self._is_word(name, word)
        elif self.is_text(left) or self.is_text(right):
            if name and isinstance(right, ast.Constant) and isinstance(right.value, float):
                return self._is_word(name, f"{right.value:.15g}")
            first, second = self.text(left, fold_label), self.text(right, fold_label)
            return np.where((first == "") | (second == ""), np.nan, first == second)
        first, second = self.number(left), self.number(right)
        unknown = np.isnan(first + second)
        if name and not self._is_date(left):  # A word such as "refused" is known not to be the number.
            unknown &= self._ask("missing", name) | np.isnan(second)
        return np.where(unknown, np.nan, np.isclose(first, second, rtol=1e-15, atol=1e-12))

    def _is_word(self, name: str, word: str) -> Any:
        codes, labels = self._ask("distinct", name)
        if ("folded", name) not in self._known:
            self._known["folded", name] = np.array([fold_label(label) for label in labels], object)
        found = (self._known["folded", name] == fold_label(word))[codes]
        if word and not found.any() and self.table.reading.fitted is None:
            cause = f"column {quote(name)} is compared with {quote(word)}, which it never holds"
            self.table.reading.warn(f"{self.table.path}: {cause}. {suggestion(word, labels[:200])}".rstrip("."))
        return np.where(self._ask("missing", name) & ~found, np.nan, found)


def _called(node: ast.Call) -> str:
    assert isinstance(node.func, ast.Name)
    return node.func.id.lower()


def _day(text: str) -> float:
    def refuse(_: int) -> str:
        raise InputError(f"in {quote(text)} the day or the month may come first: write it as 2024-12-31")

    (day,), _ = parse_dates([text], None, refuse)
    if np.isnan(day):
        raise InputError(
            f"{quote(text)} is a text, where a number or a date is needed. Backticks quote a column's name"
        )
    return float(day)


def _joined(parts: Any, is_or: bool) -> Any:
    decided, unknown = np.False_, np.False_
    for values in parts:
        decided, unknown = decided | (_truth(values) == is_or), unknown | np.isnan(values)
    return np.where(decided, is_or, np.where(unknown, np.nan, not is_or))
