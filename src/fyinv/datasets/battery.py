"""The University of Queensland's battery, trading against the spot price.

Data: Bian, Zheng, Zheng, Xu and Shi, "Predicting Strategic Energy Storage Behaviors" (arXiv 2306.11872).
"""

import numpy as np

from fyinv.datasets import download
from fyinv.datasets.base import Recorded, Rows
from fyinv.problem import ForwardProblem

_ADDRESS = download.github(
    "alwaysbyx/Predicting-Strategic-Energy-Storage-Behaviors",
    "bbb7332e17f87d432f761ea6983695e40659d0af",
    "Tesla/dataset",
)
_FILE = "UQ-Tesla-2020.npz"
_CHECKSUMS = {_FILE: "3d38c5f6a7662db3385d138df00f4d8843d15713d79501b6119992dadc0705d1"}
#: The authors test on this many first runs.
_TEST_RUNS = 20
#: The plant's ratings: the most power in MW, the efficiencies, and the capacity in MW times half hours.
POWER, CHARGING, DISCHARGING, RATED_CAPACITY = 1.1, 0.85, 0.95, 4.44


def problem(steps: int = 80) -> ForwardProblem:
    """Return the battery operator's problem, a CVXPY model with four unknowns.

    They are the wear of discharging, a quadratic strain of power, the value of ending full, and the capacity that the
    operator plans with.

    Parameters
    ----------
    steps : int
        The number of half hours in a run.

    Returns
    -------
    ForwardProblem
        Its contexts are ``price``, of shape (n, steps), and ``start``, the first state of charge, of shape (n,).

    Examples
    --------
    It charges while power is cheap, and sells when it is dear.

    >>> from fyinv.datasets import battery
    >>> theta = {"wear": 5, "strain": 1, "value": 0, "capacity": 4}
    >>> battery.problem(steps=2).solve(theta, {"price": [[20, 90]], "start": [0]}).round(2).tolist()
    [[1.1, -0.89]]
    """
    import cvxpy as cp

    charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
    price, start = cp.Parameter(steps, name="price"), cp.Parameter(name="start")
    wear, strain = cp.Parameter(name="wear", nonneg=True), cp.Parameter(name="strain", nonneg=True)
    value, capacity = cp.Parameter(name="value"), cp.Parameter(name="capacity", nonneg=True, value=RATED_CAPACITY)
    power = charge - discharge
    level = start + cp.cumsum(CHARGING * charge - discharge / DISCHARGING) / capacity
    cost = price @ power + wear * cp.sum(discharge) + strain * cp.sum_squares(power) - value * level[-1]
    model = cp.Problem(cp.Minimize(cost), [charge <= POWER, discharge <= POWER, level >= 0, level <= 1])
    return ForwardProblem.from_cvxpy(model, observe=power, learn=[wear, strain, value, capacity])


def load() -> Recorded:
    """Load 42 runs of the University of Queensland's battery, each of 80 half hours, with the authors' split.

    Returns
    -------
    Recorded
        The contexts are records of ``price`` in $/MWh and ``start``, the first state of charge. A decision is the power
        in MW in each half hour, positive when charging.

    Examples
    --------
    >>> from fyinv.datasets import battery
    >>> runs = battery.load().sample(seed=0, replication=0)
    >>> runs.train.contexts["price"].shape, runs.test.decisions.shape
    ((22, 80), (20, 80))
    """
    with np.load(download.fetch("battery", _ADDRESS, _CHECKSUMS) / _FILE) as file:
        prices, starts, power = file["price"], file["e0"], file["dr"]
    contexts = np.empty(len(power), [("price", float, prices.shape[1:]), ("start", float)])
    contexts["price"], contexts["start"] = prices, starts.ravel()
    rows = Rows(contexts, power.astype(np.float64))
    return Recorded(problem(power.shape[1]), rows, held_out=np.arange(len(power)) < _TEST_RUNS)
