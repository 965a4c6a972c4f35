"""The peers that race us on routes: their searches for good settings, and their runs. This runs in their environment.

Each gets our compiled shortest path as its oracle, and features that are standardised outside the timing.
"""

import time
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks._pyepo import model_of, oracle

#: (seconds of training, held-out regret in percent), in order of time.
Curve = list[tuple[float, float]]
#: The best few settings of the search run again, with this many new seeds.
_FINALISTS, _SEEDS = 3, 5
#: The regret is scored whenever the time has grown by this factor.
_SPACING = 1.05


class Entry(NamedTuple):
    """A peer's setting before any tuning, the values that its search combines, and the seconds that a run gets."""

    untuned: dict[str, Any]
    grid: dict[str, tuple[Any, ...]]
    seconds_to_search: float
    seconds_to_race: float


# PyEPO's losses start from their defaults, with its tutorial's Adam. invopt has no default step, so it gets 1/√t.
_ADAM = {"rate": 0.01, "batch": 32, "decay": 0.0, "intercepts": 1, "averaged": False}
# The grids surround the best settings of a wider, random search. A strong decay suits features that say little.
_TUNED_ADAM = {"rate": (0.01, 0.1), "batch": (64, 128), "intercepts": (5, 20), "averaged": (True,)}
ENTRIES = {
    "invopt": Entry(
        {"step": 1.0, "share": 1, "margin": 0.0, "averaged": False},
        {"step": (0.3, 1.0, 3.0), "share": (0.005, 0.01, 0.03), "margin": (0.3, 1.0), "averaged": (True,)},
        0.4,
        1.2,
    ),
    "pyepo-perturbed": Entry(
        _ADAM | {"loss": {}},
        _TUNED_ADAM | {"decay": (0.02, 0.5), "loss": ({"n_samples": 1}, {"n_samples": 3})},
        0.6,
        1.5,
    ),
    "pyepo-frank-wolfe": Entry(
        _ADAM | {"loss": {}}, _TUNED_ADAM | {"decay": (0.003, 0.02, 0.5), "loss": ({"max_iter": 1},)}, 1.5, 5
    ),
}
_UNTUNED_SECONDS = 10


def settling_time(curve: Curve, goal: float) -> float:
    """Return the time from which the regret stays within ``goal``; infinite unless it stays for as long again."""
    since = np.inf
    for spent, regret in curve:
        since = min(since, spent) if regret <= goal else np.inf
    return since if 2 * since <= curve[-1][0] else np.inf


def compete(peer: str, data: dict[str, Any]) -> dict[str, Any]:
    """Return the untuned curve, and the best setting of the search with its curve for the middle one of its seeds."""
    entry, run, goal = ENTRIES[peer], _runner(peer, data), float(data["goal"])

    def rank(curve: Curve) -> tuple[float, float]:
        late = [regret for spent, regret in curve if 2 * spent >= curve[-1][0]]
        return settling_time(curve, goal), float(np.mean(late))

    def typical(setting: dict[str, Any]) -> Curve:
        return sorted((run(setting, entry.seconds_to_race, 1 + k) for k in range(_SEEDS)), key=rank)[_SEEDS // 2]

    settings = [dict(zip(entry.grid, values, strict=True)) for values in product(*entry.grid.values())]
    run(settings[0], 0.1, 0)  # Pays for imports and first calls.
    searched = sorted(settings, key=lambda setting: rank(run(setting, entry.seconds_to_search, 0)))
    finals = [(setting, typical(setting)) for setting in searched[:_FINALISTS]]
    setting, tuned = min(finals, key=lambda final: rank(final[1]))
    untuned = run(entry.untuned, _UNTUNED_SECONDS, 0)
    return {"untuned": untuned, "tuned": tuned, "setting": setting, "tried": len(settings)}


def _runner(peer: str, data: dict[str, Any]) -> Callable[[dict[str, Any], float, int], Curve]:
    """Return a function that trains with a setting, for so many seconds, from a seed. Scoring is not timed."""
    from fyinv import ForwardProblem
    from fyinv.costs import Matrix
    from fyinv.regions import Paths

    region = Paths(data["edges"], *data["ends"])
    problem, route = ForwardProblem(region, Matrix()), oracle(region)
    mean, deviation = data["U"].mean(axis=0), data["U"].std(axis=0)
    U, held_out = (np.where(deviation > 0, (data[key] - mean) / (deviation + 1e-300), 1.0) for key in ("U", "U_test"))
    least = (data["Y_test"] * data["costs_test"]).sum()

    def run(setting: dict[str, Any], seconds: float, seed: int) -> Curve:
        steps = (_invopt if peer == "invopt" else _pyepo)(peer, setting, seed, route, U, data["Y"])
        steps, spent, curve = _averaged(steps) if setting["averaged"] else steps, 0.0, []
        while spent < seconds:
            start = time.process_time()
            theta = next(steps)
            spent += time.process_time() - start
            if not curve or spent > min(_SPACING * curve[-1][0], seconds):
                driven = (problem.solve(theta, held_out) * data["costs_test"]).sum()
                curve.append((spent, 100 * (driven / least - 1)))
        return curve

    return run


def _averaged(steps: Iterator[Any]) -> Iterator[Any]:
    """Yield the mean that invopt's ``averaged=2`` keeps, which steadies any stochastic method."""
    mean = 0.0
    for count, theta in enumerate(steps):
        mean = mean + 2 / (count + 2) * (theta - mean)
        yield mean


def _pyepo(peer: str, setting: dict[str, Any], seed: int, route: Any, U: Any, Y: Any) -> Iterator[Any]:
    import torch
    from pyepo.func import perturbedFenchelYoung, regularizedFrankWolfeFenchelYoung

    torch.manual_seed(seed)
    torch.set_num_threads(1)  # A second thread slows tensors this small.
    kind = perturbedFenchelYoung if peer == "pyepo-perturbed" else regularizedFrankWolfeFenchelYoung
    loss, rate = kind(model_of(route, Y.shape[1]), **setting["loss"]), setting["rate"]
    contexts, routes = torch.tensor(U).float(), torch.tensor(Y).float()
    intercepts, slopes = (torch.zeros(Y.shape[1], width, requires_grad=True) for width in (1, U.shape[1] - 1))
    optimizer = torch.optim.Adam(
        [
            {"params": [intercepts], "lr": setting["intercepts"] * rate},
            {"params": [slopes], "weight_decay": setting["decay"]},
        ],
        rate,
    )
    while True:
        for rows in torch.randperm(len(U)).split(setting["batch"]):
            optimizer.zero_grad()
            loss(contexts[rows] @ torch.hstack([intercepts, slopes]).T, routes[rows]).backward()
            optimizer.step()
            yield torch.hstack([intercepts, slopes]).detach().numpy()


def _invopt(peer: str, setting: dict[str, Any], seed: int, route: Any, U: Any, Y: Any) -> Iterator[Any]:
    import invopt

    np.random.seed(seed)
    shape, rows, margin = (Y.shape[1], U.shape[1]), list(zip(U, Y, strict=True)), setting["margin"]

    def features(u: Any, x: Any) -> Any:
        return (x[:, None] * u).ravel()

    def forward(theta: Any, u: Any, observed: Any) -> Any:
        costs = theta.reshape(shape) @ u
        return route(costs + margin * (2 * observed - 1) if margin else costs)

    theta, count = np.zeros(shape).ravel(), 0
    while True:
        count += 1
        step = setting["step"] / np.sqrt(count)
        # One step a call, so that each can be scored.
        theta = invopt.FOM(rows, features, theta, forward, lambda _, step=step: step, 1, batch_type=setting["share"])
        yield theta.reshape(shape)
