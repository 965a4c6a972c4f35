"""A problem file's linear constraints with integer variables, as a mixed-integer region."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fyinv.regions._linear_data import RELATIONS, LinearData
from fyinv.regions.integer.region import MixedInteger


class IntegerLinear(LinearData, MixedInteger):
    """Linear constraints on decisions, of which those marked in ``integer`` are whole numbers."""

    def __init__(self, matrix: Any, relations: list[str], limits: Any, lower: Any, upper: Any, integer: Any) -> None:
        sides = {"limits": limits, "lower": lower, "upper": upper}
        self.keep("integer_linear", matrix=matrix, relations=relations, **sides, integer=integer)
        model = pyo.ConcreteModel()
        sides = {name: values.tolist() for name, values in self.fixed.items()}
        for name, gaps in self.gaps.items():
            model.add_component(name, pyo.Param(range(len(gaps)), mutable=True))
            for position, index in enumerate(gaps):
                sides[name][index] = model.component(name)[position]
        model.x = pyo.Var(
            range(self.matrix.shape[1]),
            domain=lambda _, j: pyo.Integers if integer[j] else pyo.Reals,
            bounds=lambda _, j: (sides["lower"][j], sides["upper"][j]),
        )
        model.rows = pyo.ConstraintList()
        for terms, relation, limit in zip(self.matrix, relations, sides["limits"], strict=True):
            activity = sum(float(terms[j]) * model.x[j] for j in np.flatnonzero(terms).tolist())
            model.rows.add(RELATIONS[relation](activity, limit))
        super().__init__(model, model.x)
