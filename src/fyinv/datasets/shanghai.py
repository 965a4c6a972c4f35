"""Taxi trips in Shanghai, on a network whose nodes are road links and whose edges are turns.

Data: Zhao and Liang, "Deep Inverse Reinforcement Learning for Route Choice Modeling" (arXiv 2206.10598).
"""

import numpy as np

from fyinv._support.arrays import one_of
from fyinv.costs import Features
from fyinv.datasets import download
from fyinv.datasets.base import Recorded, Rows
from fyinv.networks.cells import one_category
from fyinv.networks.turns import TURN_FEATURES, find_turns
from fyinv.problem import ForwardProblem
from fyinv.regions import Paths
from fyinv.tables.table import read_table

_CLASSES = ("primary", "secondary", "tertiary", "residential")
#: The weights in θ: metres on each class of road, and the kinds of turn.
FEATURES = (*(f"{name}_metres" for name in (*_CLASSES, "other")), *TURN_FEATURES)

_ADDRESS = download.github("liangchunyaobing/RCM-AIRL", "02d40050f6329aab7772dd353585c835aa5371fc", "data")
_CHECKSUMS = {
    "edge.txt": "e07add45675c482ba3904fe43cbe82887f32f756ce7b46f0d76c5e5bc4ce4882",
    "node.txt": "3e9b4491327f761f888d0d0e0942036978d31f2eb31e6778bbd8788ec133049a",
    "cross_validation/test_CV0.csv": "9dbe786d7531df3bf18ca1ced1ebd374a905bfaa8fa28c2334968d05d10c6459",
    "cross_validation/train_CV0_size1000.csv": "a7084397d4b7d1f1dca9138eeac2f36b2e831c0ba7b8e047348a9ba6d3578824",
    "cross_validation/train_CV0_size10000.csv": "85ee9f305cabb9312277871cbe5d8e56b62936d7351ad11d9d0eabc0f28bce7f",
}


def load(trips: int = 10_000, effects: bool = False) -> Recorded:
    """Load taxi trips in Shanghai: the authors' first fold, with 4,893 held-out trips.

    Parameters
    ----------
    trips : int
        The number of training trips: 1000 or 10000.
    effects : bool
        Give each turn an effect of its own, beside the weights of the features.

    Returns
    -------
    Recorded
        All rows share the contexts, a row of ``FEATURES`` for each turn. Decisions are sparse, and the per-row keywords
        ``source`` and ``target`` are a trip's first and last links.

    Examples
    --------
    >>> from fyinv.datasets import shanghai
    >>> trips = shanghai.load(trips=1000).sample(seed=0, replication=0)
    >>> len(trips.train), len(trips.test), sorted(trips.train.per_row)
    (1000, 4893, ['source', 'target'])
    """
    one_of("trips", trips, (1000, 10_000))
    folder = download.fetch("shanghai", _ADDRESS, _CHECKSUMS)
    links, nodes = read_table(folder / "edge.txt", ["n_id"]), read_table(folder / "node.txt", ["osmid"])
    numbers = {label: number for number, label in enumerate(nodes.text("osmid"))}
    tails, heads = (np.array([numbers[label] for label in links.text(end)]) for end in "uv")
    before, after, kinds = find_turns(tails, heads, nodes.matrix(["x", "y"]))
    classes = np.array([one_category(cell) for cell in links.text("highway")])[:, None] == np.array(_CLASSES)
    metres = np.column_stack([classes, ~classes.any(axis=1)]) * links.matrix(["length"])
    ids = links.numbers("n_id").astype(np.int64)
    paths = Paths(zip(ids[before].tolist(), ids[after].tolist(), strict=True))

    files = (folder / "cross_validation" / name for name in (f"train_CV0_size{trips}.csv", "test_CV0.csv"))
    train, test = (read_table(file, ["path"]).text("path") for file in files)
    routes = [list(map(int, cell.split("_"))) for cell in (*train, *test)]
    sources, targets = np.array([(route[0], route[-1]) for route in routes]).T
    ends = {"source": sources, "target": targets}
    rows = Rows(np.hstack([metres[after], kinds]), paths.encode(routes), ends, shared_context=True)
    problem = ForwardProblem(paths, Features(intercepts=effects))
    return Recorded(problem, rows, held_out=np.arange(len(routes)) >= len(train))
