"""The value of a checked tree in each row of a table."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from fyinv.errors import InputError
from fyinv.tables._values.dates import is_date, parse_dates
from fyinv.tables.expressions._functions import ARITHMETIC, FUNCTIONS, OF_DATES, ORDERS
from fyinv.tables.expressions._syntax import members_of
from fyinv.tables.names import fold_label, quote, suggestion
from fyinv.tables.table import NO, YES, Table


def _truth(values: Any) -> Any:
    return np.where(np.isnan(values), np.nan, values != 0)


class Evaluation:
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
            are_words = self._ask("holds_words", node.id) and not self.table.numbered_labels(node.id)
            return bool(are_words) and not self._is_date(node)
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
                return ARITHMETIC[type(op)](self.number(left), self.number(right))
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
        if name in OF_DATES and isinstance(first, ast.Name) and not self._may_be_days(first):
            cure = f"If it holds a spreadsheet's day numbers, write {name}({first.id} - 25569)"
            raise InputError(f"{name} needs dates such as 2024-12-31, which {quote(first.id)} does not hold. {cure}")
        return FUNCTIONS[name][0](*map(self.number, node.args))

    def _compared(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> Any:
        if type(relation) in ORDERS:
            first, second = (np.round(self.number(side), 9) for side in (left, right))
            return np.where(np.isnan(first + second), np.nan, ORDERS[type(relation)](first, second))
        members = members_of(right) if isinstance(relation, ast.In | ast.NotIn) else [right]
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
        if word not in labels:  # It may be the code behind a label.
            word = next((label for label, code in self.table.codes(name).items() if code == word), word)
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
