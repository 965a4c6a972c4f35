"""A table of the report, and its CSV and LaTeX forms."""

import csv
import io
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

SYMBOLS = {"agrees": "=", "better": "▼", "worse": "▲", "tie": "≈", "too wide": "?"}

#: The lines of small print that one float holds on a page, below its caption.
_LINES_A_PAGE = 52
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # A bracket or star that opens a row would be read as an argument of the \\ before it.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "λ": r"$\lambda$",
    "θ": r"$\theta$",
    "σ": r"$\sigma$",
    "▼": r"$\downarrow$",
    "▲": r"$\uparrow$",
    "≈": r"$\approx$",
    "–": "--",
    "−": "$-$",
    '"': "''",
    "\n": " ",
}


@dataclass
class Entry:
    """One box of a table: a figure, what it is compared with, and the numbers behind them for the CSV."""

    text: str = ""
    beside: str = ""
    mark: str = ""
    trouble: str = ""
    record: Mapping[str, Any] | None = None


class Row(NamedTuple):
    """Consecutive rows of one ``group`` stand under one subheading."""

    group: str
    label: str
    entries: list[Entry]


@dataclass
class Table:
    """``name`` is the stem of its files."""

    name: str
    title: str
    columns: list[str]
    rows: list[Row]
    caption: str = ""
    notes: list[str] = field(default_factory=list)
    #: What the columns are values of.
    corner: str = ""

    def csv(self) -> str:
        """Return one line for each entry, at full precision."""
        return to_csv(entry.record for row in self.rows for entry in row.entries if entry.record)

    def latex(self) -> str:
        """Return a float labelled ``tab:`` and the table's name, which continues in others if it is long."""
        pages: list[list[str]] = [[]]
        height, group = 0, ""
        for row in self.rows:
            boxes = [_wrapped(row.label), *map(_lines, row.entries)]
            tall = max(map(len, boxes))
            if height and height + tall > _LINES_A_PAGE:
                pages.append([])
                height, group = 0, ""
            if row.group != group:
                group, height = row.group, height + 1
                pages[-1].append(rf"\multicolumn{{{len(boxes)}}}{{l}}{{\textbf{{{_escape(group)}}}}} \\")
            pages[-1].append(" & ".join([_stacked(boxes[0], "l"), *(_stacked(box, "r") for box in boxes[1:])]) + r" \\")
            height += tall
        floats = [self._float(rows, part) for part, rows in enumerate(pages, start=1)]
        return "\n".join([r"% Needs \usepackage{booktabs}.", *floats])

    def _float(self, rows: list[str], part: int) -> str:
        marks = {entry.mark for row in self.rows for entry in row.entries}
        key = ", ".join(f"{symbol} {mark}" for mark, symbol in SYMBOLS.items() if mark in marks)
        caption = " ".join(filter(None, [f"{self.title}.", self.caption, key and f"Marks: {key}."]))
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{_escape(caption if part == 1 else f'{self.title}, continued.')}}}",
            rf"\label{{tab:{self.name}{'' if part == 1 else f'-{part}'}}}",
            r"\scriptsize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{tabular}}{{l{'r' * len(self.columns)}}}",
            r"\toprule",
            " & ".join(_stacked(_wrapped(text, 16), "r") for text in [self.corner, *self.columns]) + r" \\",
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join([*lines, ""])


def to_csv(records: Iterable[Mapping[str, Any]]) -> str:
    """Return the records as CSV, with text that a spreadsheet would run as a formula kept as text."""
    rows = [{key: _plain(value) for key, value in record.items()} for record in records]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _plain(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _escape(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)


def _wrapped(text: str, width: int = 40) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False)


def _lines(entry: Entry) -> list[str]:
    beside = f"{SYMBOLS.get(entry.mark, '')} {entry.beside}".strip()
    return [*_wrapped(entry.text), *_wrapped(beside, 20), *_wrapped(entry.trouble, 20)]


def _stacked(lines: list[str], side: str) -> str:
    text = r"\\".join(map(_escape, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text
