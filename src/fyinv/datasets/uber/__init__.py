"""The paper's real problem: the shortest route across downtown Los Angeles in each period of each day.

Data: Uber Movement, Uber Technologies, Inc., as collected by Kallus and Mao for "Stochastic Optimization
Forests". An estimator sees the calendar, the weather and the route; the travel times are kept for scoring.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fyinv._support.arrays import as_number, one_of
from fyinv.costs import Additive, Matrix
from fyinv.datasets import download
from fyinv.datasets.base import Recorded, Rows
from fyinv.datasets.uber.movement import PERIODS, SUFFIXES, TravelTimes, read_exports, weekdays
from fyinv.problem import ForwardProblem
from fyinv.regions import Paths

_ADDRESS = download.github("CausalML/StochOptForest", "e100b6a814d0a2305dc4f35fcda78d5111d27576", "uber")
_TRIP = (1221, 1256)


def exports() -> Path:
    """Return the folder of the raw exports, downloading them if need be."""
    lines = files(__package__).joinpath("uber.sha256").read_text(encoding="utf-8").splitlines()
    checksums = {name: checksum for checksum, name in map(str.split, lines)}
    return download.fetch("uber-movement", _ADDRESS, checksums, resaved_as=SUFFIXES)


def load(
    years: float = 2,
    features: str = "paper",
    split: str = "random",
    test_share: float = 0.4,
    travel_times: TravelTimes | None = None,
) -> Recorded:
    """Load the paper's real problem: the shortest route across downtown Los Angeles, in five periods of each day.

    Parameters
    ----------
    years : float
        How much of the end of the record to use: 0.5, 1, 1.5 or 2.
    features : {"paper", "calendar"}
        The paper's 12: an intercept, 5 periods, 4 of the weather, the weekday and the month. ``"calendar"`` adds 7
        indicators of the weekday, and 5 of the periods on weekends.
    split : {"random", "time"}
        Whether rows are held out at random, or the last days whole.
    test_share : float
        The share of the rows that is held out.
    travel_times : TravelTimes, optional
        Stands in for the raw exports, if they have been read already.

    Returns
    -------
    Recorded
        Routes from tract 1221 to tract 1256, with a ``Matrix`` cost. Contexts have shape (n, 12) or (n, 24), and
        decisions (n, 93). ``true_costs`` holds each edge's seconds, for scoring.

    Examples
    --------
    >>> from fyinv.datasets import uber
    >>> rows = uber.load(years=0.5).rows
    >>> rows.contexts.shape, rows.decisions.shape
    ((920, 12), (920, 93))
    """
    return routes(travel_times or read_exports(exports()), _TRIP, years, features, split, test_share)


def routes(
    times: TravelTimes, trip: tuple[int, int], years: float, features: str, split: str, test_share: float
) -> Recorded:
    """Return each row's context and its shortest route, over the last ``years`` of ``times``.

    Edge costs are modelled as θu. ``split="time"`` holds out the last days whole, the same in every
    replication.
    """
    months = round(12 * one_of("years", years, (0.5, 1, 1.5, 2)))
    one_of("features", features, ("paper", "calendar"))
    one_of("split", split, ("random", "time"))
    as_number("test_share", test_share)

    dates = pd.DatetimeIndex(times.dates).repeat(len(PERIODS))
    kept = dates >= dates[-1] + pd.Timedelta(days=1) - pd.DateOffset(months=months)
    contexts, seconds = _contexts(dates, times.weather, features)[kept], times.seconds[kept]
    region = Paths([(int(tail), int(head)) for tail, head in times.edges], *trip)
    shortest = ForwardProblem(region, Additive()).solve(np.zeros(len(times.edges)), seconds)

    held_out = None
    if split == "time":
        days = len(seconds) // len(PERIODS)
        held_out = np.repeat(np.arange(days) >= days - round(test_share * days), len(PERIODS))
    return Recorded(ForwardProblem(region, Matrix()), Rows(contexts, shortest), seconds, held_out, test_share)


def _contexts(dates: pd.DatetimeIndex, weather: NDArray[np.float64], features: str) -> NDArray[np.float64]:
    """Return the paper's 12 features: intercept, 5 periods, 4 of weather, weekday (1 is Sunday), month.

    ``calendar`` appends 7 weekday indicators and the 5 period indicators on weekends.
    """
    period = np.eye(len(PERIODS))[np.arange(len(dates)) % len(PERIODS)]
    weekday = weekdays(dates)
    columns = [np.ones(len(dates)), period, weather, weekday, dates.month.to_numpy()]
    if features == "calendar":
        columns += [np.eye(7)[weekday - 1], period * np.isin(weekday, (1, 7))[:, None]]
    return np.column_stack(columns)
