"""Fits with few parameters: the paper's examples against VIA, and the Swissmetro logit against xlogit."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row, ask_peer, duration, row, seconds, side_by_side, threads
from fyinv import FenchelYoung
from fyinv.baselines import VIA
from fyinv.datasets import swissmetro
from fyinv.datasets.examples import Example
from fyinv.datasets.noise import Noise
from fyinv.errors import FitWarning, SolverError


def examples(n: int = 1000) -> list[Row]:
    """Time ``FenchelYoung`` on A to E with decision noise; each ratio is the least of the five."""
    times = {}
    with threads(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # VIA is degenerate on B.
        for letter in "abcde":
            sample = Example(letter).sample(n, Noise("decision"), 0, 0)
            data = sample.train.contexts, sample.train.decisions
            works = [
                (partial(FenchelYoung(sample.problem).fit, *data), 20),
                (partial(VIA(sample.problem).fit, *data), 1),
                (partial(compact_via, letter, *data), 1),
            ]
            times[letter.upper()] = side_by_side(works, 4)
    rows = []
    for column, rival, target in ((1, "our Pyomo VIA", 100), (2, "a compact CVXPY model of VIA", 30)):
        detail = "; ".join(f"{name} {duration(t[0])} against {duration(t[column])}" for name, t in times.items())
        ratio = min(t[column] / t[0] for t in times.values())
        rows.append(
            row(f"Examples A to E, n = {n:,}: least times faster than {rival}", ratio, f"at least {target}", detail)
        )
    return rows


def compact_via(letter: str, U: Any, Y: Any) -> Any:
    """Build and solve VIA for one example, vectorised and with the region's support function in closed form."""
    import cvxpy as cp

    theta = cp.Variable((1, U.shape[1]))
    repeated = np.ones((len(U), 1)) @ theta
    slopes = -cp.multiply(repeated, U) if letter == "b" else repeated + U if letter in "de" else -(repeated + U)
    slopes = slopes - 2 * Y if letter == "d" else slopes
    if letter in "ae":
        best = 3 * (cp.pos(cp.max(slopes, axis=1)) if letter == "a" else cp.norm(slopes, axis=1))
    else:
        best = cp.sum(cp.pos(slopes) if letter == "d" else cp.abs(slopes), axis=1)
    gaps = best - cp.sum(cp.multiply(slopes, Y), axis=1)
    cp.Problem(cp.Minimize(cp.sum(cp.pos(gaps)))).solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    return theta.value


def logit(peers: Path) -> list[Row]:
    """Time the multinomial logit on all of Swissmetro, neither side computing standard errors."""
    data = swissmetro.load()
    U, Y, per_row = data.rows.contexts, data.rows.decisions, data.rows.per_row
    model = FenchelYoung(data.problem, 1.0, "entropy", ridge=0)
    with threads(1):
        ours = seconds(lambda: model.fit(U, Y, **per_row), 100)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "choices.npz", U=U, Y=Y, available=per_row["available"])
        peer = ask_peer(peers, "xlogit", Path(folder) / "choices.npz")
    work = "Swissmetro logit: times faster than xlogit"
    if peer is None:
        return [row(work, None, "at least 1", f"skipped: the peer is not installed; we took {duration(ours)}")]
    if np.abs(model.theta_ - peer["theta"]).max() > 1e-3:
        raise SolverError("xlogit and fyinv disagree on the estimates")
    detail = f"{duration(ours)} against {duration(peer['seconds'])}; version {peer['version']}"
    return [row(work, peer["seconds"] / ours, "at least 1", detail)]
