"""Small CVXPY models in their users' units, each with true parameters and rows that CVXPY itself solves."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from fyinv import ForwardProblem

NAMES = "generators", "portfolio", "curvature", "storage", "shopper", "thermostat", "hedger"


@dataclass
class Case:
    model: cp.Problem
    observe: cp.Expression
    truth: dict
    context: dict
    noise: float | np.ndarray

    @property
    def leaves(self):
        return {leaf.name(): leaf for leaf in self.model.parameters()}

    @property
    def theta(self):
        return np.concatenate([np.ravel(value) for value in self.truth.values()])

    def problem(self, **guesses):
        for name in self.truth:
            self.leaves[name].value = guesses.get(name)
        return ForwardProblem.from_cvxpy(self.model, self.observe, [self.leaves[name] for name in self.truth])

    def by_cvxpy(self, rows):
        found = []
        for row in rows:
            for name, value in (self.truth | {name: values[row] for name, values in self.context.items()}).items():
                self.leaves[name].value = value
            self.model.solve(cp.CLARABEL, ignore_dpp=True, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            found.append(np.atleast_1d(self.observe.value))
        return np.array(found)

    def decisions(self, seed=None):
        exact = self.problem().solve(self.truth, self.context)
        return exact if seed is None else exact + self.noise * np.random.default_rng([seed, 1]).normal(size=exact.shape)


def generators(n=100, seed=0, unit=1.0):
    """Six generators in MW times ``unit``, which meet a demand at known and varying prices of fuel."""
    rng, top = np.random.default_rng(seed), unit * np.array([400, 300, 250, 200, 150, 100.0])
    x, fuel, demand = cp.Variable(6), cp.Parameter(6, name="fuel"), cp.Parameter(name="demand")
    linear, quadratic = cp.Parameter(6, name="linear"), cp.Parameter(6, name="quadratic", nonneg=True)
    cost = (fuel + linear) @ x + quadratic @ cp.square(x)
    model = cp.Problem(cp.Minimize(cost), [x >= 0.1 * top, x <= top, cp.sum(x) == demand])
    truth = {
        "linear": np.array([2, 4, 6, 8, 10, 12]) / unit,
        "quadratic": np.array([0.02, 0.03, 0.025, 0.04, 0.05, 0.06]) / unit**2,
    }
    context = {"fuel": rng.normal(30, 3, (n, 6)) / unit, "demand": unit * rng.uniform(400, 1200, n)}
    return Case(model, x, truth, context, 5.0 * unit)


def portfolio(n=100, seed=0):
    rng, w, returns = np.random.default_rng(seed), cp.Variable(8, nonneg=True), cp.Parameter(8, name="returns")
    covariance, aversion = cp.Parameter((8, 8), name="covariance", PSD=True), cp.Parameter(name="aversion", nonneg=True)
    model = cp.Problem(cp.Maximize(returns @ w - aversion * cp.quad_form(w, covariance)), [cp.sum(w) == 1])
    factors = rng.normal(0, 0.05, (n, 8, 12))
    context = {"returns": rng.normal(0.06, 0.03, (n, 8)), "covariance": factors @ factors.swapaxes(1, 2)}
    return Case(model, w, {"aversion": 5.0}, context, 0.03)


def curvature(n=100, seed=0):
    x, price, matrix = cp.Variable(4), cp.Parameter(4, name="price"), cp.Parameter((4, 4), name="Q", PSD=True)
    model = cp.Problem(cp.Minimize(cp.quad_form(x, matrix) - price @ x), [x >= -2, x <= 2, cp.sum(x) <= 3])
    truth = np.array([[2, 0.8, -0.6, 0.5], [0.8, 1.5, 0.5, -0.5], [-0.6, 0.5, 2.5, 0.7], [0.5, -0.5, 0.7, 1.8]])
    return Case(model, x, {"Q": truth}, {"price": np.random.default_rng(seed).normal(0, 3, (n, 4))}, 0.05)


def storage(n=100, seed=0, hours=8):
    """A store in kWh, of which only the net power is seen."""
    rng, charge, discharge = np.random.default_rng(seed), *(cp.Variable(hours, nonneg=True) for _ in range(2))
    price, start = cp.Parameter(hours, name="price"), cp.Parameter(name="start")
    strain, capacity, efficiency = (
        cp.Parameter(name=name, nonneg=True) for name in ("strain", "capacity", "efficiency")
    )
    level, power = start + cp.cumsum(efficiency * charge - discharge / efficiency), charge - discharge
    cost = price @ power + strain * cp.sum_squares(power)
    model = cp.Problem(cp.Minimize(cost), [charge <= 5, discharge <= 5, level >= 0, level <= capacity])
    daily = 0.3 + 0.15 * np.sin(np.linspace(-2, 3, hours))
    context = {"price": daily * rng.lognormal(0, 0.3, (n, hours)), "start": rng.uniform(0, 8, n)}
    return Case(model, power, {"strain": 0.01, "capacity": 10.0, "efficiency": 0.9}, context, 0.3)


def shopper(n=100, seed=0):
    """Logarithmic utility, which needs exponential cones."""
    x, price, taste = cp.Variable(3), cp.Parameter(3, name="price"), cp.Parameter(3, name="taste", nonneg=True)
    budget = cp.Parameter(name="budget", nonneg=True)
    model = cp.Problem(cp.Maximize(taste @ cp.log(x) - price @ x), [cp.sum(x) <= budget])
    context = {"price": np.random.default_rng(seed).uniform(1, 4, (n, 3))}
    return Case(model, x, {"taste": np.array([20, 50, 30.0]), "budget": 45.0}, context, 0.5)


def thermostat(n=100, seed=0):
    """A set point inside a weighted square, and a loss through the walls."""
    rng, heat, inside = np.random.default_rng(seed), cp.Variable(6, nonneg=True), cp.Variable(7)
    price, outside = cp.Parameter(6, name="price"), cp.Parameter(name="outside")
    comfort, leak = (cp.Parameter(name=name, nonneg=True) for name in ("comfort", "leak"))
    cost = price @ heat + comfort * cp.sum_squares(inside[1:] - cp.Parameter(name="target"))
    walls = [inside[0] == 19, inside[1:] == inside[:-1] + 0.5 * heat - leak * (inside[:-1] - outside), heat <= 8]
    context = {"price": rng.uniform(0.1, 0.5, (n, 6)), "outside": rng.uniform(-5, 12, n)}
    return Case(cp.Problem(cp.Minimize(cost), walls), heat, {"comfort": 0.3, "target": 21, "leak": 0.1}, context, 0.2)


def hedger(n=100, seed=0):
    """A norm, an absolute value and a power, each under a learned weight."""
    rng, x, gain = np.random.default_rng(seed), cp.Variable(4), cp.Parameter(4, name="gain")
    risk, fee, radius = (cp.Parameter(name=name, nonneg=True) for name in ("risk", "fee", "radius"))
    held = cp.Parameter(4, name="held")
    value = gain @ x - risk * cp.sum(cp.power(cp.abs(x), 1.5)) - fee * cp.norm1(x - held)
    context = {"gain": rng.normal(0, 2, (n, 4)), "held": rng.normal(0, 0.5, (n, 4))}
    model = cp.Problem(cp.Maximize(value), [cp.norm(x) <= radius])
    return Case(model, x, {"risk": 1.0, "fee": 0.4, "radius": 2.0}, context, 0.05)
