"""One small fit for each way in which release 0.2 fitted by default. It uses only names that the release had."""

import cvxpy as cp
import numpy as np

import fyinv
from fyinv import ForwardProblem
from fyinv.costs import Additive, Features, Matrix
from fyinv.regions import Ball, Box, Paths, Simplex

#: These problems are code, which ``load`` must be given.
NEED_CODE = ("model", "hidden")


def default_fits():
    """Return, by name, an unfitted estimator with its contexts, decisions and per-row keywords."""
    rng, n, theta = np.random.RandomState(2), 60, [0.3, -0.4]
    U, W, F = rng.normal(size=(n, 2)), rng.normal(size=(n, 2)), rng.uniform(0, 4, (300, 3, 2))
    box, ball = ForwardProblem(Box(2, 5), Additive()), ForwardProblem(Ball(2), Additive())
    choice, wide = ForwardProblem(Simplex(), Features(), "max"), ForwardProblem(Box(0, 1), Matrix())
    V, tastes = rng.normal(size=(20, 20)), rng.gumbel(size=(300, 3))

    edges = [(a, b) for a in range(9) for b in range(9) if abs(a // 3 - b // 3) + abs(a % 3 - b % 3) == 1]
    town, roads = Paths(edges), rng.uniform(1, 2, (len(edges), 2))
    ends = {"source": rng.randint(0, 3, n), "target": rng.randint(6, 9, n)}
    felt = roads @ [1, 0.5] * rng.lognormal(0, 0.3, (n, len(edges)))
    driven = ForwardProblem(town, Additive()).solve(np.zeros(len(edges)), felt, **ends)

    x, price, weight = cp.Variable(2), cp.Parameter(2, name="price"), cp.Parameter(name="weight", nonneg=True)
    plan = cp.Problem(cp.Minimize(price @ x + weight * cp.sum_squares(x)), [x <= 0.8])
    running = cp.Variable(2, boolean=True)
    plant = cp.Problem(cp.Maximize(price @ x - weight * cp.sum(running)), [x >= 0, x <= running])
    stated, hidden = (ForwardProblem.from_cvxpy(each, x, [weight]) for each in (plan, plant))

    table = {
        "exact": (box, U, box.solve(theta, U), {}),
        "decisions": (box, U, box.solve(theta, U) + W / 2, {}),
        "costs": (box, U, box.solve(theta, U + W), {}),
        "curved": (ball, U, ball.solve(theta, U) + W / 5, {}),
        "curved-costs": (ball, U, ball.solve(theta, U + W / 3), {}),
        "logit": (choice, F, np.eye(3)[(F @ [1, -1] + tastes).argmax(axis=1)], {}),
        "many": (wide, V, wide.solve(rng.normal(size=(13, 20)), V), {}),
        "nearest": (box, U[:1], np.array([[2.0, 5.0]]), {}),
        "trips": (ForwardProblem(town, Features()), roads, driven, ends),
        "model": (stated, {"price": U}, np.minimum(-U, 0.8) + W / 20, {}),
        "hidden": (hidden, {"price": U[:12]}, 1.0 * (U[:12] > 0.4), {}),
    }
    found = {name: (fyinv.InverseOptimizer(problem), *rows) for name, (problem, *rows) in table.items()}
    nearest = np.eye(3)[(tastes - 4 * np.abs(F[..., 0] - 2)).argmax(axis=1)]
    return found | {"trees": (fyinv.BoostedFenchelYoung(choice), F, nearest, {})}
