"""The race on two years of Uber Movement: our whole fit, against each peer's time to become and stay as accurate."""

import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks._learners import Curve, settling_time
from benchmarks._measure import Row, ask_peer, duration, row, seconds, threads
from benchmarks.routes import fit, regret, samples
from fyinv._support.atomic import replacing, write_text
from fyinv.baselines import Constant
from fyinv.datasets.base import Sample

_PEERS = {
    "invopt": "invopt",
    "pyepo-perturbed": "PyEPO, perturbed loss",
    "pyepo-frank-wolfe": "PyEPO, Frank-Wolfe loss",
}
#: A peer is as accurate as we are while its regret is at most this many times ours. A few routes make that difference.
_LEVEL = 1.01


class Heat(NamedTuple):
    """One set of features: our time and regret, the commonest route's regret, and what each peer reported."""

    seconds: float
    regret: float
    constant: float
    peers: dict[str, Any]


def measure(peers: Path, folder: Path) -> list[Row]:
    """Race with both sets of features, and write the curves and their picture into ``folder``."""
    heats = {features: _heat(sample, peers) for features, sample in samples().items()}
    write_text(folder / "race.json", json.dumps({features: heat._asdict() for features, heat in heats.items()}))
    draw(heats, folder / "race.png")
    return [figure for features, heat in heats.items() for peer in _PEERS for figure in _rows(features, heat, peer)]


def _heat(sample: Sample, peers: Path) -> Heat:
    U, Y, region = sample.train.contexts, sample.train.decisions, sample.problem.region.describe()
    ours, taken, results = regret(fit(sample), sample), [], {}
    graph = {"edges": region["edges"], "ends": [region["source"], region["target"]]}
    held_out = {"U_test": sample.test.contexts, "Y_test": sample.test.decisions, "costs_test": sample.true_costs}
    with tempfile.TemporaryDirectory() as folder, threads(1):
        np.savez(data := Path(folder) / "uber.npz", U=U, Y=Y, goal=_LEVEL * ours, **graph, **held_out)
        for peer in _PEERS:
            # The peers' runs are timed once each, so ours is a typical time too, and not the least.
            taken += [seconds(partial(fit, sample), 1) for _ in range(5)]
            results[peer] = ask_peer(peers, peer, data)
    return Heat(float(np.median(taken)), ours, regret(Constant(sample.problem).fit(U, Y), sample), results)


def _rows(features: str, heat: Heat, peer: str) -> list[Row]:
    result, rows = heat.peers[peer], []
    for state in ("untuned", "tuned"):
        work = f"Uber, {features}: times faster than {_PEERS[peer]}, {state}"
        if result is None:
            rows.append(row(work, None, "at least 1", "skipped: the peer is not installed"))
            continue
        theirs, (end, last) = settling_time(result[state], _LEVEL * heat.regret), result[state][-1]
        story = duration(theirs) if theirs < end else f"not settled in {duration(end)}, so a lower bound"
        detail = f"{duration(heat.seconds)} to {heat.regret:.3f}% against {story}; it ends at {last:.3f}%"
        if state == "tuned":
            search = duration(result["tried"] * min(theirs, end))
            detail += f"; {search} for all {result['tried']} settings; the best is {result['setting']}"
        detail += f"; version {result['version']}"
        rows.append(row(work, min(theirs, end / 2) / heat.seconds, "at least 1", detail))
    return rows


def draw(heats: dict[str, Heat], path: Path) -> None:
    """Draw regret against time: a column for each set of features, with the untuned peers above the tuned ones."""
    from matplotlib.figure import Figure

    figure = Figure((9, 6.8), layout="constrained")
    panels = figure.subplots(2, len(heats), sharex=True, sharey="row", squeeze=False)
    for column, (features, heat) in zip(panels.T, heats.items(), strict=True):
        for axes, state in zip(column, ("untuned", "tuned"), strict=True):
            curves = {_PEERS[peer]: result[state] for peer, result in heat.peers.items() if result}
            _panel(axes, heat, curves)
            axes.set_title(f"{state.capitalize()} peers, {features}", fontsize="medium", loc="left")
    _label(panels)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)


def _panel(axes: Any, heat: Heat, curves: dict[str, Curve]) -> None:
    axes.plot(heat.seconds, heat.regret, "k*", markersize=13, zorder=4, label="fyinv, when fit returns")
    axes.axhline(_LEVEL * heat.regret, color="k", linewidth=0.8, linestyle=":", label="within 1% of its regret")
    axes.axhline(heat.constant, color="0.6", linewidth=0.8, label="always the commonest route")
    axes.plot([], [], "o", color="0.4", label="a peer stays within it from here")
    for (name, curve), colour in zip(curves.items(), ("#0072B2", "#D55E00", "#009E73"), strict=False):
        axes.plot(*np.transpose(curve), color=colour, linewidth=1.1, label=name)
        settled = [point for point in curve if point[0] == settling_time(curve, _LEVEL * heat.regret)]
        axes.plot(*np.reshape(settled, (-1, 2)).T, "o", color=colour, markeredgecolor="w", markersize=8, zorder=3)
    axes.spines[["top", "right"]].set_visible(False)


def _label(panels: Any) -> None:
    panels[0, 0].set(xscale="log", xlim=(0.003, 15), yscale="log", ylim=(0.6, 50))
    panels[0, 0].set_xticks([0.01, 0.1, 1, 10], ["10 ms", "0.1 s", "1 s", "10 s"])
    panels[0, 0].set_yticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    panels[1, 0].set_ylim(0.7, 1.05)
    for axes in panels[:, 0]:
        axes.set_ylabel("held-out regret (%)")
    for axes in panels[1]:
        axes.set_xlabel("training time")
