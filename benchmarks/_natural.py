"""Problems as their owners would state them, in grams, megawatts and dollars, with four kinds of data for each."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linear_sum_assignment

from fyinv import ForwardProblem
from fyinv.costs import Additive, Features
from fyinv.regions import Ball, Box, Convex, MixedInteger, Oracle, Paths, Simplex

KINDS = ("clean", "noisy costs", "noisy decisions", "strays")
#: Noise on each cost as a share of its spread, on each entry as a share of its range, and the share of strays.
_COST_NOISE, _DECISION_NOISE, _STRAYS = 0.2, 0.1, 0.1
Draw = Callable[[int], tuple[np.ndarray, dict[str, Any]]]


@dataclass
class Natural:
    """A problem, its true θ, a number of training rows, and ``draw(n)``, which gives contexts and per-row keywords."""

    problem: ForwardProblem
    theta: np.ndarray
    rows: int
    draw: Draw

    def observe(self, kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Return training contexts, decisions and keywords."""
        U, row = self.draw(self.rows)
        return U, self.recorder(kind, U, row)(U, row, rng), row

    def recorder(self, kind: str, U: np.ndarray, row: dict[str, Any]) -> Callable[..., np.ndarray]:
        """Return the true model of the records, whose noise has its size from these rows.

        Half the strays are others' decisions, and half have a typo.
        """
        problem, theta = self.problem, self.theta
        given = ForwardProblem(problem.region, Additive(), problem.sense, problem.quadratic)

        def costs(U: np.ndarray) -> np.ndarray:
            return U @ theta if isinstance(problem.cost, Features) else U + theta

        spreads = costs(U).std(axis=0) if np.ptp(costs(U), axis=0).any() else np.abs(costs(U)[0]) / 2
        ranges = np.ptp(problem.solve(theta, U, **row), axis=0) if kind == "noisy decisions" else 0.0

        def record(U: np.ndarray, row: dict[str, Any], rng: np.random.Generator) -> np.ndarray:
            if kind == "noisy costs":
                felt = costs(U) + _COST_NOISE * spreads * rng.normal(size=costs(U).shape)
                return given.solve(np.zeros(felt.shape[1:]), felt, **row)
            Y = problem.solve(theta, U, **row)
            if kind == "noisy decisions":
                return Y + _DECISION_NOISE * ranges * rng.normal(size=Y.shape)
            if kind == "strays":
                strays = rng.choice(len(Y), round(_STRAYS * len(Y)), replace=False)
                Y[strays[::2]] = Y[rng.permutation(len(Y))[: len(strays[::2])]]
                for stray in () if isinstance(problem.region, Paths) else strays[1::2]:
                    Y[stray].flat[Y[stray].argmax()] *= 10
            return Y

        return record


def diet(rng: np.random.Generator) -> Natural:
    """Grams of eight foods that meet four needs at the least price and distaste, in dollars a gram."""
    content = rng.uniform(0.1, 1, (4, 8)) ** 2 * np.array([[4.0], [0.3], [0.005], [1e-4]])
    x = cp.Variable(8)
    region = Convex(x, [x >= 0, x <= rng.uniform(300, 900, 8), content @ x >= content.sum(axis=1) * 200])
    prices = rng.uniform(0.003, 0.01, 8)
    return Natural(
        ForwardProblem(region, Additive()),
        rng.uniform(0, 0.005, 8),
        100,
        lambda n: (prices * rng.uniform(0.3, 1.7, (n, 8)), {}),
    )


def dispatch(rng: np.random.Generator) -> Natural:
    """Megawatts of six plants that meet the demand, at known fuel prices and unknown running costs."""
    x, most = cp.Variable(6), rng.uniform(100, 900, 6)
    region = Convex(x, [x >= 0.2 * most, x <= most, cp.sum(x) == cp.Parameter(name="demand")])

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        return rng.uniform(20, 60, (n, 6)), {"demand": most.sum() * rng.uniform(0.35, 0.9, n)}

    return Natural(ForwardProblem(region, Additive()), rng.uniform(2, 20, 6), 100, draw)


def production(rng: np.random.Generator) -> Natural:
    """Five products, counted in tonnes, litres and grams, that share three machines."""
    units = np.array([5, 2e4, 300, 8e5, 0.4])
    x = cp.Variable(5)
    region = Convex(
        x, [x >= 0, x <= units, (rng.uniform(20, 100, (3, 5)) / units) @ x <= cp.Parameter(3, name="hours")]
    )

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        return rng.uniform(3000, 9000, (n, 5)) / units, {"hours": rng.uniform(100, 200, (n, 3))}

    return Natural(ForwardProblem(region, Additive(), "max"), -rng.uniform(1000, 4000, 5) / units, 100, draw)


def portfolio(rng: np.random.Generator) -> Natural:
    """A million dollars in six assets under a limit on risk, with forecasts and an investor's own views."""
    x, root = cp.Variable(6), rng.normal(0, 0.04, (6, 6)) + np.diag(rng.uniform(0.1, 0.25, 6))
    even = float(np.linalg.norm(root @ np.full(6, 1e6 / 6)))
    region = Convex(x, [x >= 0, cp.sum(x) == 1e6, cp.norm(root @ x) <= 1.3 * even])
    return Natural(
        ForwardProblem(region, Additive(), "max"),
        rng.normal(0, 0.02, 6),
        60,
        lambda n: (rng.normal(0.06, 0.02, (n, 6)), {}),
    )


def newsvendor(rng: np.random.Generator) -> Natural:
    """An order, with its mean surplus and shortage over fifteen scenarios. Only the ratio of their costs matters."""
    x, demand = cp.Variable(3), cp.Parameter(15, name="demand")
    surplus, shortage = cp.sum(cp.pos(x[0] - demand)) / 15, cp.sum(cp.pos(demand - x[0])) / 15
    region = Convex(x, [x[0] >= 0, x <= 2000, x[1] >= surplus, x[2] >= shortage])

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        features = np.zeros((n, 3, 2))
        features[:, 1, 0], features[:, 2, 1] = rng.uniform(0.5, 1.5, n), rng.uniform(2, 6, n)
        return features, {"demand": rng.uniform(200, 500, (n, 1)) * rng.lognormal(0, 0.3, (n, 15))}

    return Natural(ForwardProblem(region, Features()), np.array([1, rng.uniform(0.4, 1.2)]), 60, draw)


def battery(rng: np.random.Generator) -> Natural:
    """Watts in and out of a home battery over twelve hours, with prices in dollars a watt-hour and unknown wear."""
    x = cp.Variable(24)
    stored = 4000 + np.tril(np.ones((12, 12))) @ (0.95 * x[:12] - x[12:] / 0.95)
    region = Convex(x, [x >= 0, x <= 3000, stored >= 0, stored <= 10_000, stored[-1] >= 4000])

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        prices = 2e-4 + 6e-5 * np.sin(np.arange(12) / 2) + rng.normal(0, 4e-5, (n, 12))
        features = np.zeros((n, 24, 3))
        features[:, :, 0], features[:, :, 1] = np.hstack([prices, -prices]), 1.0
        features[:, 18:24, 2] = -1.0
        return features, {}

    return Natural(ForwardProblem(region, Features()), np.array([1, rng.uniform(1e-5, 3e-5), 2e-5]), 60, draw)


def set_cover(rng: np.random.Generator) -> Natural:
    """Twelve depots that cover nine districts, at known rents and unknown overheads, in thousands."""
    covers = (rng.random((9, 12)) < 0.3) | np.eye(9, 12, dtype=bool)
    sets = np.array(list(itertools.product((0.0, 1.0), repeat=12)))
    sets = sets[(sets @ covers.T >= 1).all(axis=1)]
    region = Oracle(lambda scores: sets[(sets @ scores).argmax()])
    return Natural(
        ForwardProblem(region, Additive()), rng.uniform(40, 70, 12), 100, lambda n: (rng.uniform(0, 150, (n, 12)), {})
    )


def assignment(rng: np.random.Generator) -> Natural:
    """Five nurses and five wards, with known travel minutes and unknown preferences."""

    def best(scores: np.ndarray) -> np.ndarray:
        return np.eye(5)[linear_sum_assignment(scores, maximize=True)[1]]

    return Natural(
        ForwardProblem(Oracle(best), Additive()),
        rng.uniform(0, 30, (5, 5)),
        150,
        lambda n: (rng.uniform(10, 60, (n, 5, 5)), {}),
    )


def tour(rng: np.random.Generator) -> Natural:
    """A round of seven stops, whose legs have metres, minutes and tolls."""
    legs = list(itertools.combinations(range(7), 2))
    orders = [(0, *rest, 0) for rest in itertools.permutations(range(1, 7)) if rest[0] < rest[-1]]
    tours = np.array([[{a, b} in map(set, itertools.pairwise(order)) for a, b in legs] for order in orders], float)

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        stops = rng.uniform(0, 20_000, (n, 7, 2))
        metres = np.stack([np.linalg.norm(stops[:, a] - stops[:, b], axis=1) for a, b in legs], axis=1)
        minutes, tolls = metres / rng.uniform(300, 1000, metres.shape), rng.choice([0, 0, 0, 2.5], metres.shape)
        return np.stack([metres, minutes, tolls], axis=2), {}

    region = Oracle(lambda scores: tours[(tours @ scores).argmax()])
    return Natural(ForwardProblem(region, Features()), np.array([2e-4, 0.3, 1.0]) * rng.uniform(0.5, 1.5, 3), 80, draw)


def knapsack(rng: np.random.Generator) -> Natural:
    """Up to three each of five kinds of crate in a van whose payload, in kilograms, changes."""
    model, weights = pyo.ConcreteModel(), rng.uniform(40, 160, 5).round()
    model.x, model.payload = pyo.Var(range(5), domain=pyo.Integers, bounds=(0, 3)), pyo.Param(mutable=True)
    model.limit = pyo.Constraint(expr=sum(weights[j] * model.x[j] for j in range(5)) <= model.payload)

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        return weights * rng.uniform(2, 6, (n, 5)), {"payload": rng.choice([500, 700, 900], n)}

    return Natural(
        ForwardProblem(MixedInteger(model, model.x), Additive(), "max"), -weights * rng.uniform(0, 2, 5), 60, draw
    )


def heating(rng: np.random.Generator) -> Natural:
    """Four boilers between their least and most watts, far from 0, that run when the heat is worth its price."""
    low = rng.uniform(2e4, 9e4, 4)
    problem = ForwardProblem(Box(low, low + rng.uniform(500, 8000, 4)), Additive())
    return Natural(problem, -rng.uniform(1.5e-4, 2.5e-4, 4), 100, lambda n: (rng.uniform(1e-4, 3e-4, (n, 4)), {}))


def budget(rng: np.random.Generator) -> Natural:
    """An advertising budget in dollars over five channels, with diminishing returns."""
    problem = ForwardProblem(Simplex(50_000), Additive(), "max", quadratic=1e-5)
    return Natural(problem, rng.uniform(0, 0.4, 5), 60, lambda n: (rng.uniform(1, 1.8, (n, 5)), {}))


def thrust(rng: np.random.Generator) -> Natural:
    """The direction of 4,000 newtons of thrust, from three sensors in very different units."""
    units = np.array([1e-3, 1.0, 1e4])
    problem = ForwardProblem(Ball(4000), Features(), "max")
    return Natural(problem, rng.uniform(0.5, 2, 3) / units, 60, lambda n: (rng.normal(size=(n, 3, 3)) * units, {}))


def commute(rng: np.random.Generator) -> Natural:
    """A route across a grid of streets, which have seconds, metres and traffic lights."""
    edges = [
        ((i, j), (i + a, j + 1 - a)) for i in range(4) for j in range(4) for a in (0, 1) if max(i + a, j + 1 - a) < 4
    ]
    metres, lights = rng.uniform(200, 900, len(edges)), rng.integers(0, 3, len(edges))

    def draw(n: int) -> tuple[np.ndarray, dict[str, Any]]:
        seconds = metres / rng.uniform(4, 14, (n, len(edges)))
        return np.stack(np.broadcast_arrays(seconds, metres, lights), axis=2), {}

    return Natural(ForwardProblem(Paths(edges, (0, 0), (3, 3)), Features()), np.array([1, 0.03, 12.0]), 100, draw)


PROBLEMS = (
    *(diet, dispatch, production, portfolio, newsvendor, battery, set_cover, assignment, tour),
    *(knapsack, heating, budget, thrust, commute),
)
