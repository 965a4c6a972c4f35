"""The peers' side of the benchmark. It runs in their environment, and prints its result as one line of JSON.

Each learner gets our compiled shortest path as its oracle, standardised features, and several settings.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from benchmarks._pyepo import model_of, oracle, tutorial

#: Seconds for each setting, and the settings: the best of a wider search, scored on the held-out rows.
#: PyEPO's are (λ or σ, Frank-Wolfe steps or samples, Adam's rate, weight decay, batch size), and invopt's
#: (first step, ridge, share of the rows in a batch, margin of its augmented loss).
_SETTINGS: dict[str, tuple[float, list[tuple[Any, ...]]]] = {
    "pyepo-frank-wolfe": (3, [(1.0, 1, 0.01, 0.0, 256), (1.0, 3, 0.02, 0.01, 256), (1.0, 3, 0.005, 0.0, 128)]),
    "pyepo-frank-wolfe-100": (20, [(1.0, 100, 0.02, 0.01, 64)]),
    "pyepo-perturbed": (3, [(1.0, 1, 0.03, 0.0, 128), (1.0, 1, 0.01, 0.0, 128), (1.0, 3, 0.05, 0.003, 128)]),
    "invopt": (3, [(0.3, 0.0, 0.02, 0.3), (1.0, 0.01, 0.05, 1.0), (3.0, 0.0, 0.1, 1.0)]),
}


def main() -> None:
    """Measure the peer named on the command line, on the arrays in the file that follows it."""
    peer, path = sys.argv[1:]
    try:
        release = version(peer.split("-")[0])
    except PackageNotFoundError:
        print("null")
        return
    data = dict(np.load(path))
    single = {
        "xlogit": _xlogit,
        "routingkit_cch": _routingkit,
        "micropurc": _micropurc,
        "cvxpylayers": _cvxpylayers,
        "pyepo-tutorial": tutorial,
    }
    print(json.dumps({"version": release} | (single[peer](data) if peer in single else {"runs": _race(peer, data)})))


def _routingkit(data: dict[str, Any]) -> dict[str, Any]:
    """Order by the nodes' places, which we do not get, customise, and ask for every trip's edges."""
    import routingkit_cch as cch

    (tails, heads), (x, y) = data["edges"].T.tolist(), (data["places"].T / 111).tolist()
    weights, trips = (
        np.rint(1e6 * data["costs"]).astype(int).tolist(),
        np.column_stack([data["source"], data["target"]]).tolist(),
    )
    times = []
    for _ in range(3):
        start = time.process_time()
        graph = cch.CCH(cch.compute_order_inertial(len(x), tails, heads, y, x), tails, heads, False)
        query = cch.CCHQuery(cch.CCHMetric(graph, weights))
        routes = [query.run(source, target).arc_path for source, target in trips]
        times.append(time.process_time() - start)
    return {"seconds": min(times), "costs": [data["costs"][route].sum() for route in routes]}


def _micropurc(data: dict[str, Any]) -> dict[str, Any]:
    """Simulate trips with the peer's own sampler, fit them with its defaults, and hand both back."""
    import micropurc as purc

    grid = purc.Network.grid(rows=5, cols=5, K=3)
    solver = purc.PIQPFlowSolver(grid, np.ones(grid.num_links))
    parts = {
        "forward_solver": solver,
        "route_sampler": purc.MarkovSampler(grid),
        "od_dist": purc.od_uniform_all_pairs(grid),
    }
    process = purc.DGP(
        network=grid,
        beta_true=np.array([1.0, 0.5, 0.8]),
        rng=np.random.default_rng(1),
        config=purc.DGPConfig(),
        **parts,
    )
    trips = process.sample_dataset(n_trips=20_000)
    start = time.process_time()
    fitted = purc.MicroPURCEstimator(grid, solver).fit(y=trips["y"], b=trips["b"], beta_init=np.zeros(3))
    taken, used = time.process_time() - start, np.nonzero(trips["y"])
    arrays = {
        "theta": fitted["beta_hat"],
        "edges": grid.edges,
        "features": grid.Z,
        "used": used,
        "counts": trips["y"][used],
    }
    arrays |= {"source": trips["b"].argmin(axis=1), "target": trips["b"].argmax(axis=1)}
    return {"seconds": taken} | {name: np.asarray(values).tolist() for name, values in arrays.items()}


def _cvxpylayers(data: dict[str, Any]) -> dict[str, Any]:
    """Fit the battery by Adam at each of the ``settings``, and return θ against processor time."""
    import cvxpy as cp
    import torch
    from cvxpylayers.torch import CvxpyLayer

    torch.set_num_threads(1)
    prices, starts, power = (torch.tensor(data[name]) for name in ("price", "start", "power"))
    (top, charging, discharging, rated), unit = data["ratings"], float(prices.abs().mean())
    charge, discharge = (cp.Variable(power.shape[1], nonneg=True) for _ in range(2))
    leaves = [cp.Parameter(power.shape[1]), *(cp.Parameter(nonneg=k == 2) for k in range(5))]
    # Stated in energy and not as a share of the capacity, the model follows the rules for parameters.
    price, first, wear, strain, worth, capacity = leaves
    net, stored = charge - discharge, cp.cumsum(charging * charge - discharge / discharging)
    cost = price @ net + wear * cp.sum(discharge) + strain * cp.sum_squares(net) - worth * stored[-1]
    limits = [charge <= top, discharge <= top, first + stored >= 0, first + stored <= capacity]
    options = {"solve_method": "Clarabel", "n_jobs_forward": 1, "n_jobs_backward": 1}
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cost), limits), leaves, [charge, discharge], solver_args=options)
    runs = []
    for rate, batch_size, decay in data["settings"]:
        torch.manual_seed(0)
        # Logarithms of what is positive, and the stored energy's worth in mean prices.
        free = torch.tensor([0.0, 0.0, 0.0, np.log(rated)], dtype=torch.float64, requires_grad=True)
        optimizer, spent, curve = torch.optim.Adam([free], rate, betas=(0.7, 0.99)), 0.0, []
        schedule = torch.optim.lr_scheduler.ExponentialLR(optimizer, decay)
        while spent < data["seconds"]:
            for rows in torch.randperm(len(power)).split(int(batch_size)):
                start, size = time.process_time(), free[3].exp()
                optimizer.zero_grad()
                up, down = layer(prices[rows] / unit, starts[rows] * size, *(free[:2].exp() / unit), free[2], size)
                ((up - down - power[rows]) ** 2).mean().backward()
                optimizer.step()
                schedule.step()
                spent += time.process_time() - start
                if not curve or spent > 1.15 * curve[-1][0]:
                    theta = free.detach().exp().tolist()
                    curve.append((spent, [*theta[:2], free[2].item() * unit * theta[3], theta[3]]))
        runs.append(curve)
    return {"runs": runs}


def _xlogit(data: dict[str, Any]) -> dict[str, Any]:
    from xlogit import MultinomialLogit

    from benchmarks._measure import seconds

    n, options, size = data["U"].shape
    model = MultinomialLogit()
    long_form = data["U"].reshape(-1, size), data["Y"].ravel(), list("abcd"), np.tile(np.arange(options), n)
    settings = {"ids": np.arange(n).repeat(options), "avail": data["available"].ravel() * 1.0, "verbose": 0}
    taken = seconds(lambda: model.fit(*long_form, skip_std_errs=True, num_hess=False, **settings), 100)
    return {"seconds": taken, "theta": model.coeff_.tolist()}


def _race(peer: str, data: dict[str, Any]) -> list[dict[str, Any]]:
    """Return held-out regret against training time for each setting; scoring is not timed."""
    from fyinv import ForwardProblem
    from fyinv.costs import Matrix
    from fyinv.regions import Paths

    region = Paths(data["edges"], *data["ends"])
    problem, route = ForwardProblem(region, Matrix()), oracle(region)
    mean, deviation = data["U"].mean(axis=0), data["U"].std(axis=0)
    U, held_out = (np.where(deviation > 0, (data[key] - mean) / (deviation + 1e-300), 1.0) for key in ("U", "U_test"))
    least = (data["Y_test"] * data["costs_test"]).sum()
    train = _invopt if peer == "invopt" else _pyepo
    runs = []
    budget, settings = _SETTINGS[peer]
    for setting in settings:
        next(train(peer, setting, route, U, data["Y"]))  # Pays for imports and first calls.
        steps, spent, curve = train(peer, setting, route, U, data["Y"]), 0.0, []  # type: ignore[var-annotated]
        while spent < budget:
            start = time.process_time()
            theta = next(steps)
            spent += time.process_time() - start
            if not curve or spent > 1.04 * curve[-1][0]:
                driven = (problem.solve(theta, held_out) * data["costs_test"]).sum()
                curve.append((spent, 100 * (driven / least - 1)))
        runs.append({"setting": setting, "curve": curve})
    return runs


def _pyepo(peer: str, setting: Any, route: Callable[[Any], Any], U: Any, Y: Any) -> Iterator[Any]:
    import torch
    from pyepo.func import perturbedFenchelYoung, regularizedFrankWolfeFenchelYoung

    smoothing, effort, rate, decay, batch_size = setting
    torch.manual_seed(0)
    torch.set_num_threads(1)  # A second thread slows tensors this small.
    if peer == "pyepo-perturbed":
        loss = perturbedFenchelYoung(model_of(route, Y.shape[1]), n_samples=effort, sigma=smoothing)
    else:
        loss = regularizedFrankWolfeFenchelYoung(
            model_of(route, Y.shape[1]), lambd=smoothing, max_iter=effort, tol=1e-3
        )
    contexts, routes = torch.tensor(U).float(), torch.tensor(Y).float()
    intercepts, slopes = (torch.zeros(Y.shape[1], width, requires_grad=True) for width in (1, U.shape[1] - 1))
    optimizer = torch.optim.Adam(
        [{"params": [intercepts], "lr": 5 * rate}, {"params": [slopes], "weight_decay": decay}], rate
    )
    while True:
        for rows in torch.randperm(len(U)).split(batch_size):
            optimizer.zero_grad()
            loss(contexts[rows] @ torch.hstack([intercepts, slopes]).T, routes[rows]).backward()
            optimizer.step()
            yield torch.hstack([intercepts, slopes]).detach().numpy()


def _invopt(peer: str, setting: Any, route: Callable[[Any], Any], U: Any, Y: Any) -> Iterator[Any]:
    import invopt

    step, ridge, share, margin = setting
    np.random.seed(0)
    shape, rows = (Y.shape[1], U.shape[1]), list(zip(U, Y, strict=True))

    def features(u: Any, x: Any) -> Any:
        return (x[:, None] * u).ravel()

    def forward(theta: Any, u: Any, observed: Any) -> Any:
        costs = theta.reshape(shape) @ u
        return route(costs + margin * (2 * observed - 1) if margin else costs)

    theta, mean, count = np.zeros(shape).ravel(), np.zeros(shape), 0
    while True:
        # One step a call, so that each can be scored; the mean is the one that its ``averaged=2`` keeps.
        theta = invopt.FOM(
            rows,
            features,
            theta,
            forward,
            lambda _, t=count: step / np.sqrt(t + 1),
            1,
            reg_param=ridge,
            batch_type=share,
        )
        mean += 2 / (count + 2) * (theta.reshape(shape) - mean)
        count += 1
        yield mean
