"""The peers' side of the benchmark. It runs in their environment, and prints its result as one line of JSON."""

import json
import sys
import time
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from benchmarks._learners import compete
from benchmarks._pyepo import tutorial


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
    print(json.dumps({"version": release} | (single[peer](data) if peer in single else compete(peer, data))))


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
