"""What a file leaves open, and who settles it: the user, the columns in use, or the fit's own table."""

from collections.abc import Collection
from dataclasses import dataclass, field

from fyinv.errors import InputError
from fyinv.tables.names import fold


@dataclass
class Habits:
    """How a table writes its values. Each mapping goes by the column's folded name."""

    delimiter: str = ""
    marks: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    dates: dict[str, str] = field(default_factory=dict)
    #: False in models of 0.2.0, which took a duration for its stored number, and 2.2 in 32 bits for 2.2000000477.
    exact_types: bool = False

    def __post_init__(self) -> None:
        allowed = set(self.marks.values()) <= {".", ","} and set(self.dates.values()) <= {"dmy", "mdy"}
        if not allowed or not all(isinstance(text, str) for text in (self.delimiter, *self.units.values())):
            raise InputError("its record of how the table was read is malformed")

    def mark(self, name: str) -> str | None:
        """Return a column's decimal mark, or else the one that all the others have."""
        marks = set(self.marks.values())
        return self.marks.get(fold(name), marks.pop() if len(marks) == 1 else None)


@dataclass
class Reading:
    """Shared by a table and every selection of its rows."""

    #: The user's word: "." or ",", and "dmy" or "mdy".
    decimal: str | None = None
    dates: str | None = None
    #: The columns that are used as numbers, which alone may vouch for each other's decimal mark. None stands for all.
    numeric: Collection[str] | None = None
    #: The habits of the table that the model was fitted to, and those found in this one.
    fitted: Habits | None = None
    found: Habits = field(default_factory=Habits)
    warnings: list[str] = field(default_factory=list)
    told: int = 0

    def warn(self, message: str) -> None:
        """Keep a warning for the user, once."""
        self.warnings += [message] * (message not in self.warnings)

    def untold(self) -> list[str]:
        """Return the warnings that are new since the last call."""
        new, self.told = self.warnings[self.told :], len(self.warnings)
        return new

    def settle_mark(self, name: str, shown: set[str], cell: str, all_pointed: bool) -> str | None:
        """Return the decimal mark of a column such as 1.234, if anything tells it.

        ``shown`` holds the marks that other columns prove. ``all_pointed`` says that no cell lacks a point: grouping
        leaves the numbers below 1,000 without one, and a fixed number of decimals does not.
        """
        if len(shown) == 1:
            return next(iter(shown))
        delimiter, fitted = self.found.delimiter, self.fitted and self.fitted.mark(name)
        if self.fitted and fitted and self.fitted.delimiter == delimiter:
            return fitted
        is_usual = "." in cell and (delimiter == "," or (delimiter != ";" and all_pointed and not shown))
        # A file of another kind may come from another program, so the fit's mark can only forbid the usual one.
        return "." if is_usual and fitted != "," else None
