"""Errors and warnings. Every error is a ``ValueError``, and its ``status`` is what results.csv records."""


class FyinvError(ValueError):
    """The base of every error that fyinv raises on purpose; ``row`` is the row at fault, counted from 0."""

    status = "error"

    def __init__(self, message: str = "", row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class InputError(FyinvError):
    """An argument or a file is malformed."""


class UnsupportedError(FyinvError):
    """A method needs something that the region, the cost or the data do not offer."""

    status = "unsupported"


class InfeasibleError(FyinvError):
    """A feasible set is empty."""

    status = "infeasible"


class UnboundedError(FyinvError):
    """A forward problem or an empirical risk has no optimum."""

    status = "unbounded"


class TimeLimitError(FyinvError):
    """A solver ran out of time."""

    status = "time_limit"


class SolverError(FyinvError):
    """A solver, or the user's own oracle, failed."""


class FitWarning(UserWarning):
    """A fit gave parameters, but it did not converge, is inaccurate or is degenerate."""
