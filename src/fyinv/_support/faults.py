"""Errors whose parts the command line tells in its own terms."""

from fyinv.errors import FyinvError, UnsupportedError


class BootstrapNeededError(UnsupportedError):
    """The formula for the standard errors does not hold, but refits to resampled rows would give them."""


def row_error(kind: type[FyinvError], row: int, cause: str) -> FyinvError:
    """Return an error whose message starts with its row."""
    return kind(f"row {row}: {cause}", row, cause)
