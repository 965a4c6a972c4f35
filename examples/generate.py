"""Write the examples' tables, which are simulated from the weights below. Usage: generate.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from fyinv import ForwardProblem
from fyinv.costs import Additive, Features
from fyinv.regions import Box, Paths

HIDDEN_MARGINS = {"bread": -2.0, "rolls": -1.0, "cake": -3.5}
TRAVEL = {"minutes": -0.08, "fare": -0.4}
MODE_CONSTANTS = {"bus": 0.0, "car": 0.8, "train": 0.4}
CAR_IN_RAIN = 1.0
ROADS = {"minutes": 1.0, "km": 0.5, "lights": 0.3}
MAKING = {"regular_a": 10, "regular_b": 14, "regular_c": 20, "overtime_a": 12.5, "overtime_b": 18, "overtime_c": 25}


def bakery(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, list[str]]:
    """Return days on which a bakery maximises (price + margin)·x − 0.05‖x‖² within its ovens' capacity."""
    goods = list(HIDDEN_MARGINS)
    margins = np.array(list(HIDDEN_MARGINS.values()))
    prices = (rng.uniform(-0.5, 5, (n, 3)) - margins).round(2)
    ovens = rng.choice([30, 40, 50], n)
    problem = ForwardProblem(Box(0, 50), Additive(), "max", quadratic=0.05)
    baked = problem.solve(margins, prices + rng.normal(0, 0.15, (n, 3)), upper=ovens).round()
    table = pd.DataFrame(prices, columns=[f"{good}_price" for good in goods]).assign(oven=ovens)
    table[goods] = baked.astype(int)
    table.insert(0, "day", [f"{day:04}" for day in range(1, n + 1)])
    return table, goods


def commutes(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Return logit choices in long form. A third of the travellers have no car."""
    rows = []
    for trip in range(1, n + 1):
        weather = str(rng.choice(["dry", "rain"]))
        modes = [mode for mode in MODE_CONSTANTS if mode != "car" or rng.random() > 1 / 3]
        minutes, fares = rng.integers(10, 60, len(modes)), rng.uniform(1, 8, len(modes)).round(2)
        own = [MODE_CONSTANTS[mode] + CAR_IN_RAIN * (mode == "car" and weather == "rain") for mode in modes]
        best = np.argmax(own + TRAVEL["minutes"] * minutes + TRAVEL["fare"] * fares + rng.gumbel(size=len(modes)))
        for index, mode in enumerate(modes):
            rows.append((f"T{trip:03}", weather, mode, minutes[index], fares[index], "yes" if index == best else "no"))
    return pd.DataFrame(rows, columns=["trip", "weather", "mode", "minutes", "fare", "chosen"])


def town(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a 6 by 6 grid of two-way streets, and the best routes between random junctions."""
    grid = np.array([[f"{letter}{number}" for number in range(1, 7)] for letter in "ABCDEF"])
    streets = [(line[i], line[i + 1]) for line in (*grid.tolist(), *grid.T.tolist()) for i in range(5)]
    km = rng.uniform(0.3, 3, len(streets)).round(1)
    minutes = (km * rng.uniform(0.7, 3, len(streets))).round(1)
    edges = pd.DataFrame(streets, columns=["from", "to"])
    edges = edges.assign(minutes=minutes, km=km, lights=rng.integers(0, 6, len(streets)))
    paths = Paths(streets + [street[::-1] for street in streets])
    origins, destinations = np.array([rng.choice(grid.ravel(), 2, replace=False) for _ in range(n)]).T
    features = np.tile(edges[list(ROADS)], (2, 1))
    best = ForwardProblem(paths, Features()).solve(list(ROADS.values()), features, source=origins, target=destinations)
    routes = [" > ".join(nodes) for nodes in paths.decode(best)]
    trips = {"trip": range(1, n + 1), "origin": origins, "destination": destinations, "route": routes}
    return edges, pd.DataFrame(trips)


def junctions(edges: pd.DataFrame) -> pd.DataFrame:
    """Return where the town's junctions are drawn: a column for each letter, and a row for each number."""
    names = sorted({*edges["from"], *edges["to"]})
    return pd.DataFrame(
        [(name, 1000 * "ABCDEF".index(name[0]), 1000 * int(name[1])) for name in names], columns=["id", "x", "y"]
    )


def workshop(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, list[str]]:
    """Return a workshop's days and its best plans, rounded to whole units. Overtime is not on record."""
    problem = ForwardProblem.from_model(Path(__file__).parent / "plans/plan.lp", list(MAKING))
    days = pd.DataFrame(rng.integers(20, 90, (n, 3)), columns=["need_a", "need_b", "need_c"])
    days["hours"] = rng.integers(100, 240, n)
    days[[f"cost[{name}]" for name in MAKING]] = rng.uniform(0, 8, (n, len(MAKING))).round(2)  # that day's materials
    plans = pd.DataFrame(problem.solve(MAKING, days), columns=problem.region.entry_names())
    plans = plans.filter(regex="regular|buy").round().astype(int)
    days.insert(0, "day", [f"{day:04}" for day in range(1, n + 1)])
    return days.join(plans), list(plans)


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    days, goods = bakery(rng, 125)
    choices = commutes(rng, 303)
    recent = choices["trip"] > "T300"
    edges, trips = town(rng, 155)
    orders, recorded = workshop(rng, 123)
    tables = {
        "table/data.csv": days[:120],
        "table/new.csv": days[120:].drop(columns=goods),
        "choices/data.csv": choices[~recent],
        "choices/new.csv": choices[recent].drop(columns="chosen"),
        "routes/edges.csv": edges,
        "routes/nodes.csv": junctions(edges),
        "routes/data.csv": trips[:150].drop(columns=["origin", "destination"]),
        "routes/new.csv": trips[150:].drop(columns="route"),
        "plans/data.csv": orders[:120],
        "plans/new.csv": orders[120:].drop(columns=recorded),
    }
    for name, table in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / name, index=False, lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
