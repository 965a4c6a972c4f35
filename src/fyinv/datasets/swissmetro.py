"""Stated choices among train, Swissmetro and car, with the modes that each traveller could take.

Data: Bierlaire, Axhausen and Abay's Swissmetro survey, as distributed with Biogeme.
"""

import numpy as np

from fyinv._support.arrays import IntArray, as_number
from fyinv.costs import Features
from fyinv.datasets import download
from fyinv.datasets.base import Recorded, Rows
from fyinv.problem import ForwardProblem
from fyinv.regions import Simplex
from fyinv.tables.table import Table, read_table

#: The entries of θ and of a decision.
FEATURES = ("ASC_TRAIN", "ASC_CAR", "B_TIME", "B_COST")
MODES = ("TRAIN", "SM", "CAR")

_ADDRESS = download.github(
    "michelbierlaire/biogeme", "4a878d7e6312902af3abbfc8a530d6c77a7621fe", "src/biogeme/data/data"
)
_CHECKSUMS = {"swissmetro.dat": "27432693cf052985d79a950b4b888be3efca798fc89b0d3ffefe40608ede00f2"}


def load(test_share: float = 0.4) -> Recorded:
    """Load the 6,768 commuting and business choices of the Swissmetro survey, with Biogeme's textbook utilities.

    Parameters
    ----------
    test_share : float
        The share of the rows that a sample holds out.

    Returns
    -------
    Recorded
        Contexts have shape (n, 3, 4), for ``MODES`` by ``FEATURES``, with time in 100 minutes and cost in 100 francs.
        Decisions have shape (n, 3), and the per-row keyword is ``available``.

    Examples
    --------
    >>> from fyinv import FenchelYoung
    >>> from fyinv.datasets import swissmetro
    >>> survey = swissmetro.load()
    >>> logit = FenchelYoung(survey.problem, lam=1, regularizer="entropy", ridge=0)
    >>> logit.fit(survey.rows.contexts, survey.rows.decisions, **survey.rows.per_row).theta_.round(3).tolist()
    [-0.701, -0.155, -1.278, -1.084]
    """
    as_number("test_share", test_share)
    table = _answers()
    choices = table.numbers("CHOICE")[:, None] == [1, 2, 3]
    table.reject(~choices.any(axis=1), "CHOICE", lambda _: "a choice must be 0, 1, 2 or 3")
    minutes, francs, offered = (table.matrix([f"{mode}_{part}" for mode in MODES]) for part in ("TT", "CO", "AV"))
    francs[table.numbers("GA") == 1, :2] = 0  # A season ticket covers both railways.
    offered[table.numbers("SP") == 0, ::2] = 0
    constants = np.broadcast_to([[1, 0], [0, 0], [0, 1]], (len(table), 3, 2))
    features = np.dstack([constants, minutes / 100, francs / 100])
    rows = Rows(features, choices.astype(np.float64), {"available": offered != 0})
    return Recorded(ForwardProblem(Simplex(), Features(), sense="max"), rows, test_share=test_share)


def people() -> IntArray:
    """Return the number of the respondent behind each of ``load``'s rows, to pass to a fit as ``groups``.

    Returns
    -------
    array of shape (6768,)
        The respondents' numbers.

    Examples
    --------
    >>> from fyinv.datasets import swissmetro
    >>> len(set(swissmetro.people()))
    752
    """
    return _answers().numbers("ID").astype(np.int64)


def _answers() -> Table:
    table = read_table(download.fetch("swissmetro", _ADDRESS, _CHECKSUMS) / "swissmetro.dat")
    return table.take(np.isin(table.numbers("PURPOSE"), (1, 3)) & (table.numbers("CHOICE") != 0))
