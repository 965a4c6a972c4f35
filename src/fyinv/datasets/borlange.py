"""Car trips in Borlänge, Sweden, on a network whose nodes are road links and whose edges are turns.

Data: Fosgerau, Frejinger and Karlström (2013).
"""

import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

from fyinv.costs import Features
from fyinv.datasets import download
from fyinv.datasets.base import Recorded, Rows
from fyinv.errors import InputError
from fyinv.problem import ForwardProblem
from fyinv.regions import Paths

#: The entries of θ.
FEATURES = ("minutes", "left_turn", "u_turn", "link")

_ADDRESS = download.github(
    "austinknies/choiceaversion_recursivelogit",
    "700d1c7670d1560d3b9e3b87e4f4c8854036aefb",
    "mle/RL-ChoiceAversion/Input/Borlange",
)
_CHECKSUMS = {
    "linkIncidence.txt": "edf74e6de66f8227ee55cb024aa1107689e7d894062018eebea034252abc991f",
    "ATTRIBUTEestimatedtime.txt": "8fa6bee68933af81c15c7508dce83514c8648e5a330c7ff4278925c11a2c30d8",
    "ATTRIBUTEturnangles.txt": "28cbfc175de86a5e69d8acfd090410c04501d3f6ca9f42b72ab0ce3816a364c4",
    "observationsForEstimBAI.txt": "5b2c774572693a35c7c725c894653ef12483d9dbd408563268952e21fcbc817e",
}
# Higher numbers are dummy destinations.
_LINKS = 7288
# In radians; left is negative.
_U_TURN, _LEFT_TURN = 3.1, -0.5236


def load(effects: bool = False) -> Recorded:
    """Load 1,832 car trips in Borlänge. Those whose number mod 5 is 3 or 4 are the held-out ones.

    ``FenchelYoung`` needs ``bounds=(0, None)`` here, which keeps every cycle from being negative.

    Parameters
    ----------
    effects : bool
        Give each turn an effect of its own, beside the weights of the features.

    Returns
    -------
    Recorded
        All rows share the contexts, a row of ``FEATURES`` for each turn. Decisions are sparse, and the per-row keywords
        are ``source`` and ``target``.

    Examples
    --------
    >>> from fyinv.datasets import borlange
    >>> rows = borlange.load().rows
    >>> rows.contexts.shape, rows.decisions.shape
    ((20196, 4), (1832, 20196))
    """
    folder = download.fetch("borlange", _ADDRESS, _CHECKSUMS)
    incidence, times, angles, trips = (_read_triplets(folder / name) for name in _CHECKSUMS)
    tails, heads = (links.astype(np.int64) for links in incidence[:, : _LINKS + 1].nonzero())
    angle = angles[tails, heads]
    left = (angle > -_U_TURN) & (angle < _LEFT_TURN)
    features = np.column_stack([times[tails, heads], left, np.abs(angle) > _U_TURN, np.ones(len(tails))])
    paths = Paths(zip(tails.tolist(), heads.tolist(), strict=True))

    visits = np.split(trips.data.astype(np.int64), trips.indptr[1:-1])
    routes = {trip: links[(links > 0) & (links <= _LINKS)].tolist() for trip, links in enumerate(visits) if len(links)}
    decisions = paths.encode(routes.values())
    sources, targets = np.array([(route[0], route[-1]) for route in routes.values()]).T
    rows = Rows(features, decisions, {"source": sources, "target": targets}, shared_context=True)
    return Recorded(ForwardProblem(paths, Features(intercepts=effects)), rows, held_out=np.array(list(routes)) % 5 >= 3)


def _read_triplets(path: Path) -> sparse.csr_array:
    """Return a file of (row, column, value) lines as a matrix whose row 0 and column 0 are empty."""
    try:
        with warnings.catch_warnings(action="ignore"):
            rows, columns, values = np.loadtxt(path, ndmin=2, encoding="utf-8-sig").T
        rows, columns = rows.astype(np.int64), columns.astype(np.int64)
        size = max(rows.max(), columns.max(), _LINKS) + 1
        return sparse.csr_array((values, (rows, columns)), (size, size)).sorted_indices()
    except ValueError as error:
        raise InputError(f"{path} must hold a row, a column and a value on each line: {error}") from None
