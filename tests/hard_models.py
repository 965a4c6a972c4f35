"""A mixed-integer model that is as hard as a test needs."""

import numpy as np
import pyomo.environ as pyo


def knapsacks(rows, items):
    """Return a model with several capacities, its weights and capacities, and values that follow the weights."""
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (rows, items))
    room, model = weights.sum(axis=1) // 4, pyo.ConcreteModel()
    model.x = pyo.Var(range(items), domain=pyo.Binary)
    model.fits = pyo.ConstraintList()
    for terms, limit in zip(weights.tolist(), room.tolist(), strict=True):
        model.fits.add(sum(term * model.x[j] for j, term in enumerate(terms)) <= limit)
    return model, weights, room, weights.mean(axis=0) / 500 + 0.2 * rng.random((3, items))
