"""Costs that are not linear: trees and a network beside the linear fit, and our loss beside PyEPO's."""

import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row, ask_peer, duration, row
from fyinv import BoostedFenchelYoung, InverseOptimizer, metrics
from fyinv.datasets import swissmetro, uber
from fyinv.datasets.base import Rows, Sample
from fyinv.datasets.noise import Noise
from fyinv.datasets.nonlinear_grid import NonlinearGrid

_SAMPLES = 3
#: The network has this many hidden units, and stops when held-out rows have not gained for so many epochs.
_HIDDEN, _PATIENCE, _MOST_EPOCHS = 64, 10, 200


def _network(sample: Sample, groups: Any, regularizer: str) -> Any:
    """Return the test decisions of a two-layer network on standardised features, stopped on a fifth of the rows."""
    import torch

    from fyinv.torch import Decision, FenchelYoungLoss

    torch.manual_seed(0)
    torch.set_num_threads(1)
    train, problem = sample.train, sample.problem
    flat = train.contexts.reshape(-1, train.contexts.shape[-1])
    middle, spread = flat.mean(axis=0), flat.std(axis=0) + 1e-12
    outputs = train.decisions.shape[1] if train.contexts.ndim == 2 else 1
    layers = torch.nn.Linear(len(middle), _HIDDEN), torch.nn.ReLU(), torch.nn.Linear(_HIDDEN, outputs)
    network, loss = torch.nn.Sequential(*layers), FenchelYoungLoss(problem.region, problem.sense, 1.0, regularizer)

    def costs(rows: Rows) -> Any:
        return network(torch.tensor((rows.contexts - middle) / spread).float()).flatten(1)

    units = np.arange(len(train)) if groups is None else np.unique(groups, return_inverse=True)[1]
    rng = np.random.default_rng(0)
    held = rng.permutation(units.max() + 1)[units] % 5 == 0
    judge, optimizer, history = train.take(np.flatnonzero(held)), torch.optim.Adam(network.parameters(), 1e-2), []
    for _ in range(_MOST_EPOCHS):
        for part in np.array_split(rng.permutation(np.flatnonzero(~held)), len(train) // 80):
            rows = train.take(part)
            optimizer.zero_grad()
            loss(costs(rows), rows.decisions, **rows.per_row).backward()
            optimizer.step()
        history.append(loss(costs(judge), judge.decisions, **judge.per_row).item())
        if history[-1] == min(history):
            best = costs(sample.test)
        if len(history) > np.argmin(history) + _PATIENCE:
            break
    return Decision(problem.region, problem.sense, lam=0)(best, **sample.test.per_row).numpy()


def _errors(sample: Sample, groups: Any = None, regularizer: str = "l2") -> list[float]:
    """Return the error of the linear fit, the trees and the network, then the trees' number and seconds."""
    warnings.simplefilter("ignore")
    train, test, decisions = sample.train, sample.test, []
    for kind in (InverseOptimizer, BoostedFenchelYoung):
        start = time.process_time()
        model = kind(sample.problem).fit(train.contexts, train.decisions, groups=groups, **train.per_row)
        taken = time.process_time() - start
        decisions.append(model.predict(test.contexts, **test.per_row))

    def error(predicted: Any) -> float:
        if sample.true_costs is None:
            return 100 * (1 - metrics.exact_share(predicted, test.decisions))
        return metrics.relative_regret_pct(*((x * sample.true_costs).sum(axis=1) for x in (predicted, test.decisions)))

    network = error(_network(sample, groups, regularizer)) if find_spec("torch") else np.nan
    return [*map(error, decisions), network, model.n_trees_, taken]


def _rows(work: str, measured: list[list[float]], targets: tuple[str, str] = ("", "")) -> list[Row]:
    linear, trees, network, count, taken = np.mean(measured, axis=0)
    detail = f"{trees:.3g}% against {linear:.3g}%; {count:.0f} trees in {duration(taken)}"
    rows = [row(f"{work}: trees over the linear fit", trees / linear, targets[0], detail)]
    if np.isnan(network):
        return [*rows, row(f"{work}: a network", None, targets[1], "skipped: PyTorch is not installed")]
    return [*rows, row(f"{work}: a network over the linear fit", network / linear, targets[1], f"{network:.3g}%")]


def grids() -> list[Row]:
    """Return the regrets on the three forms of the grid, from 3,000 rows with noisy costs."""
    rows = []
    for form in ("threshold", "smooth", "linear"):
        samples = [NonlinearGrid(form).sample(3000, Noise("objective"), 0, number) for number in range(_SAMPLES)]
        targets = ("at most 0.333",) * 2 if form == "threshold" else ("at most 1.05", "")
        rows += _rows(f"Regret on the {form} grid", [_errors(sample) for sample in samples], targets)
    return rows


def real_data() -> list[Row]:
    """Return the regret on Uber, and the share of wrong choices among other people on Swissmetro."""
    rows, times = [], uber.read_exports(uber.exports())
    for features in ("paper", "calendar"):
        data = uber.load(features=features, travel_times=times)
        rows += _rows(f"Regret on Uber, {features} features", [_errors(data.sample(0, k)) for k in range(_SAMPLES)])
    data, people, measured = swissmetro.load(), swissmetro.people(), []
    for number in range(_SAMPLES):
        held = np.random.default_rng(number).permutation(people.max() + 1)[people] % 5 < 2
        sample = Sample(data.problem, *(data.rows.take(np.flatnonzero(mask)) for mask in (~held, held)))
        measured.append(_errors(sample, people[~held], "entropy"))
    return rows + _rows("Wrong choices on Swissmetro, split by person", measured)


def against_pyepo(peers: Path) -> list[Row]:
    """Return regrets and the time of an epoch on PyEPO's tutorial problem."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "nothing.npz")
        peer = ask_peer(peers, "pyepo-tutorial", Path(folder) / "nothing.npz")
    if peer is None:
        return [row("PyEPO's tutorial", None, "", "skipped: the peer is not installed")]
    losses, rows = peer["losses"], []
    best = min(np.mean(found["regrets"]) for name, found in losses.items() if not name.startswith("fyinv"))
    for name, found in losses.items():
        mean, low, _ = metrics.mean_interval(found["regrets"])
        detail = (
            f"{mean:.2f}% ± {mean - low:.2f} at strength {found['strength']}; {duration(found['seconds'])} an epoch"
        )
        target = "at most 1" if name.startswith("fyinv") else ""
        rows.append(row(f"PyEPO's tutorial, regret over its best loss's: {name}", mean / best, target, detail))
    ours, alone = losses["fyinv l2"]["seconds"], peer["torch_seconds"]
    for name, theirs, target in (
        ("Frank-Wolfe loss", peer["frank_wolfe_seconds"], "at least 100"),
        ("perturbed loss", losses["perturbed Fenchel-Young"]["seconds"], "at least 5"),
    ):
        detail = f"{duration(ours)} against {duration(theirs)}; with a squared error and no solve, {duration(alone)}"
        rows.append(row(f"An epoch: times faster than PyEPO's {name}", theirs / ours, target, detail))
    return rows
