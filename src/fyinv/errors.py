"""Errors and warnings. Every error is a ``ValueError``, and its ``status`` is what results.csv records."""


class FyinvError(ValueError):
    """The base of every error that fyinv raises on purpose. It is a ``ValueError``.

    Parameters
    ----------
    message : str
        What is wrong.
    row : int, optional
        The row at fault, counted from 0. It is kept in the attribute ``row``.
    cause : str, optional
        The message without its row or its advice for Python, kept in ``cause``. By default it is the message.

    Attributes
    ----------
    status : str
        What the pipeline's results record for a fit that ends in this error.

    Examples
    --------
    >>> from fyinv import ForwardProblem, costs, errors, regions
    >>> problem = ForwardProblem(regions.Simplex(), costs.Additive())
    >>> try:
    ...     problem.solve([0, 0], [[1, 2], [3, 4]], total=[1, -1])
    ... except errors.FyinvError as error:
    ...     print(error.row, error.status)
    1 infeasible
    """

    status = "error"

    def __init__(self, message: str = "", row: int | None = None, cause: str | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.cause = cause or message


class InputError(FyinvError):
    """An argument or a file is malformed. The message names it, and says what was expected.

    Examples
    --------
    >>> from fyinv import ForwardProblem, costs, regions
    >>> ForwardProblem(regions.Box(0, 1), costs.Additive(), sense="best")
    Traceback (most recent call last):
    fyinv.errors.InputError: sense must be 'min' or 'max', got 'best'
    """


class UnsupportedError(FyinvError):
    """A method needs something that the region, the cost or the data do not offer.

    Examples
    --------
    >>> from fyinv import ForwardProblem, costs, regions
    >>> ForwardProblem(regions.Paths([("a", "b")]), costs.Additive(), quadratic=1)
    Traceback (most recent call last):
    fyinv.errors.UnsupportedError: quadratic must be 0 on a discrete region such as Paths
    """

    status = "unsupported"


class InfeasibleError(FyinvError):
    """A feasible set is empty: the constraints cannot be met, or a route's target cannot be reached.

    Examples
    --------
    >>> from fyinv.regions import Box
    >>> Box([0, 5], [1, 4])
    Traceback (most recent call last):
    fyinv.errors.InfeasibleError: the box is empty: lower is above upper in entry 1
    """

    status = "infeasible"


class UnboundedError(FyinvError):
    """A row has no best decision, as on a graph with a negative cycle, or the loss of a fit has no minimum.

    Examples
    --------
    >>> from fyinv import ForwardProblem, costs, regions
    >>> ForwardProblem(regions.Box(0, float("inf")), costs.Additive(), sense="max").solve([1], [[0]])
    Traceback (most recent call last):
    fyinv.errors.UnboundedError: row 0: the problem is unbounded: the box needs a bound
    """

    status = "unbounded"


class TimeLimitError(FyinvError):
    """A baseline, or a ``MixedInteger`` solve, ran out of time with no answer.

    ``InverseOptimizer`` does not raise it at its own limit: it returns the best θ so far, with the status "time_limit".

    Examples
    --------
    >>> from fyinv import ForwardProblem, baselines, costs, errors, regions
    >>> problem = ForwardProblem(regions.Box(0, 1), costs.Additive())
    >>> try:
    ...     baselines.Distance(problem, time_limit=1e-9).fit([[1, 2, 3]], [[0, 0, 0]])
    ... except errors.TimeLimitError as error:
    ...     print(error.status)
    time_limit
    """

    status = "time_limit"


class SolverError(FyinvError):
    """A solver failed, or your own oracle raised an exception or returned something that is not a decision.

    Examples
    --------
    >>> from fyinv import ForwardProblem, costs, regions
    >>> ForwardProblem(regions.Oracle(lambda scores: None), costs.Additive()).solve([1], [[0]])
    Traceback (most recent call last):
    fyinv.errors.SolverError: row 0: the oracle returned None, not an array of real numbers
    """


class FitWarning(UserWarning):
    """A result that deserves doubt, as when a fit's ``status_`` is not "ok" or a per-row keyword was left out.

    Examples
    --------
    To stop a script at such a result, turn the warning into an error:

    >>> import warnings
    >>> from fyinv import FenchelYoung, ForwardProblem, costs, errors, regions
    >>> model = FenchelYoung(ForwardProblem(regions.Box(0, 1), costs.Additive()), max_iter=0)
    >>> with warnings.catch_warnings(action="error", category=errors.FitWarning):
    ...     model.fit([[1.0], [2.0], [3.0]], [[1], [1], [0]])
    Traceback (most recent call last):
    fyinv.errors.FitWarning: FenchelYoung: the fit did not converge...
    """
