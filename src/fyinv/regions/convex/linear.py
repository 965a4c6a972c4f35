"""A problem file's linear constraints, as a convex region."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fyinv.regions._linear_data import RELATIONS, LinearData
from fyinv.regions.convex.region import Convex


class Linear(LinearData, Convex):
    """Linear constraints on continuous decisions."""

    def __init__(self, matrix: Any, relations: list[str], limits: Any, lower: Any, upper: Any) -> None:
        self.keep("linear", matrix=matrix, relations=relations, limits=limits, lower=lower, upper=upper)
        x = cp.Variable(self.matrix.shape[1])
        activity, sides = self.matrix @ x, self._side("limits")
        constraints = []
        for relation in dict.fromkeys(relations):
            rows = np.flatnonzero(np.array(relations).reshape(len(self.matrix)) == relation)
            constraints.append(RELATIONS[relation](activity[rows], sides[rows]))
        for name, relation in (("lower", ">="), ("upper", "<=")):
            if len(finite := np.flatnonzero(np.isfinite(self.fixed[name]))):
                constraints.append(RELATIONS[relation](x[finite], self._side(name)[finite]))
        super().__init__(x, constraints)

    def _side(self, name: str) -> Any:
        values = np.where(np.isfinite(self.fixed[name]), self.fixed[name], 0.0)
        if name not in self.gaps:
            return values
        spread = sparse.eye_array(len(values), format="csc")[:, self.gaps[name]]
        return cp.Constant(spread) @ cp.Parameter(len(self.gaps[name]), name=name) + values
