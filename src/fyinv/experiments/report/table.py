"""A table of the report, and its CSV and LaTeX forms."""

import csv
import io
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

SYMBOLS = {"agrees": "=", "better": "▼", "worse": "▲", "not run": "○", "tie": "≈", "too wide": "?"}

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
    "○": r"$\circ$",
    "≈": r"$\approx$",
    "–": "--",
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

    @property
    def has_runs(self) -> bool:
        return any(entry.text for row in self.rows for entry in row.entries)

    def csv(self) -> str:
        """Return one line for each entry, at full precision."""
        return to_csv(entry.record for row in self.rows for entry in row.entries if entry.record)

    def latex(self) -> str:
        """Return a ``longtable``, which needs the packages longtable and booktabs."""
        width = len(self.columns) + 1
        lines = [
            r"% Needs \usepackage{booktabs,longtable}. = agrees, down better, up worse, ? unclear, circle not run.",
            r"{\scriptsize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{longtable}}{{l{'r' * len(self.columns)}}}",
            rf"\caption{{{_escape(f'{self.title}. {self.caption}'.strip())}}}\\",
            r"\toprule",
            " & ".join(map(_escape, ["", *self.columns])) + r" \\",
            r"\midrule\endhead",
        ]
        group = ""
        for row in self.rows:
            if row.group != group:
                group = row.group
                lines.append(rf"\multicolumn{{{width}}}{{l}}{{\textbf{{{_escape(group)}}}}} \\")
            lines.append(" & ".join([_escape(row.label), *map(_stacked, row.entries)]) + r" \\")
        return "\n".join([*lines, r"\bottomrule", r"\end{longtable}}", ""])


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


def _stacked(entry: Entry) -> str:
    beside = f"{SYMBOLS.get(entry.mark, '')} {entry.beside}".strip()
    parts = [_escape(line) for part in (entry.text, beside, entry.trouble) for line in textwrap.wrap(part, 60)]
    return r"\begin{tabular}[t]{@{}r@{}}" + r"\\".join(parts) + r"\end{tabular}" if parts[1:] else "".join(parts)
