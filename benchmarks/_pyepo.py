"""PyEPO's tutorial problem, trained with its losses and with ours. This runs in the peers' environment."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

#: The tutorial's network is one linear layer, trained by Adam at this rate.
_EPOCHS, _BATCH, _RATE = 20, 32, 1e-2
#: Every loss tries these strengths, and keeps the one that is best on a fifth of the training rows.
_STRENGTHS, _TUNING_ROWS = (0.3, 1.0, 3.0, 10.0), 200
_SEEDS = 5


def oracle(region: Any) -> Callable[[Any], Any]:
    """Return our shortest path for one row, with the graph compiled in so that a call costs about a microsecond."""
    import numba

    from fyinv.regions.paths._acyclic import _best_path

    bound = region.bind(1, region.shape)
    (first, tail, head, edge), (source, target) = bound._graph.arcs, (int(end[0]) for end in bound._ends())

    @numba.njit
    def route(costs: Any) -> Any:
        path, x = np.empty(len(first), np.int64), np.zeros(len(costs))
        gains = -costs[edge].astype(np.float64)
        for step in range(_best_path(first, tail, head, gains, source, target, np.empty(len(first)), path, 0)):
            x[edge[path[step]]] = 1.0
        return x

    return route


def model_of(route: Callable[[Any], Any], size: int) -> Any:
    """Return the oracle as PyEPO wants it."""
    from pyepo.model.opt import optModel

    class Routes(optModel):
        def _getModel(self) -> tuple[None, range]:
            return None, range(size)

        def setObj(self, costs: Any) -> None:
            self.costs = costs

        def solve(self) -> tuple[Any, float]:
            x = route(self.costs)
            return x, x @ self.costs

    return Routes()


def tutorial(_: dict[str, Any]) -> dict[str, Any]:
    """Return each loss's strength, its test regret for each seed, and the processor time of an epoch."""
    import pyepo
    import torch
    from sklearn.model_selection import train_test_split

    from fyinv.regions import Paths
    from fyinv.torch import Decision, FenchelYoungLoss

    torch.set_num_threads(1)  # A second thread slows tensors this small.
    rows = [
        [(v, v + 1) for v in range(5 * i, 5 * i + 4)] + [(v, v + 5) for v in range(5 * i, 5 * i + 5)] for i in range(5)
    ]
    region = Paths([edge for edges in rows for edge in edges if edge[1] < 25], 0, 24)
    route = oracle(region)
    model, func = model_of(route, 40), pyepo.func
    features, costs = pyepo.data.shortestpath.genData(2000, 5, (5, 5), 4, 0.5, seed=42)
    routes = np.array([route(row) for row in costs])
    train, test = train_test_split(np.arange(2000), test_size=1000, random_state=42)
    U, Y = torch.tensor(features).float(), torch.tensor(routes).float()

    def through(layer: Any) -> Any:
        return lambda predicted, observed: torch.nn.functional.mse_loss(layer(predicted), observed)

    losses: dict[str, Callable[[float], Any]] = {
        "fyinv l2": lambda size: FenchelYoungLoss(region, lam=size),
        "fyinv entropy": lambda size: FenchelYoungLoss(region, lam=size, regularizer="entropy"),
        "fyinv perturbed": lambda size: FenchelYoungLoss(region, lam=size, regularizer="perturbed"),
        "fyinv entropy, squared error": lambda size: through(Decision(region, lam=size, regularizer="entropy")),
        "perturbed Fenchel-Young": lambda size: func.perturbedFenchelYoung(model, sigma=size),
        "Frank-Wolfe, 10 steps": lambda size: func.regularizedFrankWolfeFenchelYoung(model, 4 * size, 10),
        "perturbed optimizer": lambda size: through(func.perturbedOpt(model, sigma=size)),
        "implicit MLE": lambda size: through(func.adaptiveImplicitMLE(model, sigma=size)),
    }

    def trained(loss: Any, rows: Any, seed: int, epochs: int = _EPOCHS) -> tuple[Any, float]:
        torch.manual_seed(seed)
        network = torch.nn.Linear(5, 40)
        optimizer, start = torch.optim.Adam(network.parameters(), _RATE), time.process_time()
        for _ in range(epochs):
            for part in torch.tensor(rows)[torch.randperm(len(rows))].split(_BATCH):
                optimizer.zero_grad()
                loss(network(U[part]), Y[part]).backward()
                optimizer.step()
        return network, (time.process_time() - start) / epochs

    def regret(network: Any, rows: Any) -> float:
        driven = np.array([route(row) for row in network(U[rows]).detach().numpy()])
        return float(100 * ((driven * costs[rows]).sum() / (routes[rows] * costs[rows]).sum() - 1))

    def misses(network: Any, rows: Any) -> float:
        return float(np.abs([route(row) for row in network(U[rows]).detach().numpy()] - routes[rows]).sum())

    found = {}
    for name, make in losses.items():
        held, rest = np.split(train, [_TUNING_ROWS])
        size = min(_STRENGTHS, key=lambda size: misses(trained(make(size), rest, 0)[0], held))
        runs = [trained(make(size), train, seed) for seed in range(_SEEDS)]
        regrets = [regret(network, test) for network, _ in runs]
        found[name] = {"strength": size, "regrets": regrets, "seconds": min(seconds for _, seconds in runs)}
    # With its default of up to 10,000 steps a whole epoch takes minutes, so four batches stand for it.
    whole = func.regularizedFrankWolfeFenchelYoung(model, 4 * found["fyinv l2"]["strength"])
    alone = min(trained(torch.nn.MSELoss(), train, seed)[1] for seed in range(_SEEDS))
    return {
        "losses": found,
        "frank_wolfe_seconds": trained(whole, train[: _BATCH * 4], 0, 1)[1] * len(train) / (_BATCH * 4),
        "torch_seconds": alone,
    }
