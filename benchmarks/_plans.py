"""Linear models as a planner would hold them, with their days and true costs."""

from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd


class Planning(NamedTuple):
    """A model's file, the variables whose costs it only guesses, their true costs, and some days."""

    path: Path
    learn: list[str]
    theta: np.ndarray
    days: pd.DataFrame


def shipping(folder: Path, rng: np.random.Generator, n: int, plants: int = 51, shops: int = 495) -> Planning:
    """Plants supply shops, each from the ten nearest. One plant's cost is known. Fuel and orders change by the day."""
    places, capacity = rng.uniform(0, 400, (plants + shops, 2)), 45 * shops / plants
    distances = np.linalg.norm(places[:plants, None] - places[plants:], axis=2)
    theta, model = rng.uniform(20, 40, plants - 1), highspy.Highs()
    model.silent()
    names = ["known", *(f"make_{i}" for i in range(1, plants))]
    made = [model.addVariable(0, 3 * capacity, 30, name=name) for name in names]
    sent: list[list[highspy.highs_var]] = [[] for _ in made]
    for j in range(shops):
        sources = np.argsort(distances[:, j])[:10]
        lanes = [model.addVariable(obj=0.1 * distances[i, j], name=f"ship_{i}_{j}") for i in sources]
        model.addConstr(sum(lanes) >= 30, name=f"order_{j}")
        for i, lane in zip(sources, lanes, strict=True):
            sent[i].append(lane)
    for i, lanes in enumerate(sent):
        model.addConstr(sum(lanes) - made[i] <= 0, name=f"stock_{i}")
    model.writeModel(str(path := folder / "shipping.mps"))
    columns = {f"order_{j}": rng.uniform(10, 50, n) for j in range(shops)}
    columns |= {f"cost[{name}]": rng.uniform(0, 10, n) for name in names}
    return Planning(path, ["make_*"], theta, pd.DataFrame(columns))
