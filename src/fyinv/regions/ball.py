"""A Euclidean ball around the origin."""

from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, as_number, row_dots
from fyinv.errors import InfeasibleError
from fyinv.regions.base import Cone, Constraints, Region
from fyinv.regions.jacobian import DiagonalJacobian, Jacobian

_TINY = 1e-300


class Ball(Region):
    """‖x‖₂ ≤ radius: the decisions within a given distance of the origin.

    The per-row keyword ``radius``, of shape (n,), replaces the radius row by row. Zero costs give the origin.

    Parameters
    ----------
    radius : float
        The greatest Euclidean length of a decision, 0 or more.

    Examples
    --------
    >>> from fyinv import ForwardProblem
    >>> from fyinv.costs import Additive
    >>> from fyinv.regions import Ball
    >>> ForwardProblem(Ball(10), Additive(), sense="max").solve([3, 0], [[0, 4]]).round(6).tolist()
    [[6.0, 8.0]]
    """

    keywords = ("radius",)

    def __init__(self, radius: float) -> None:
        self.radius = as_number("radius", radius)

    def prepare(self, row: dict[str, Any]) -> dict[str, Any]:
        radius = self.row_floats("radius", row, self.radius)
        self.refuse_rows(radius < 0, InfeasibleError, "the ball is empty: radius is negative")
        return {"radius": radius}

    def maximize(self, scores: FloatArray) -> FloatArray:
        # Dividing by the largest entry keeps the squares from overflowing or vanishing.
        scaled = scores / np.maximum(np.abs(scores).max(axis=1, keepdims=True), _TINY)
        return scaled / _norms(scaled) * self.rows["radius"]

    def project(self, points: FloatArray) -> FloatArray:
        return points * self._shrinkage(_norms(points))

    def linearize(self, points: FloatArray) -> tuple[FloatArray, Jacobian]:
        norms = _norms(points)
        shrinkage = self._shrinkage(norms)
        radial = points * np.where(shrinkage < 1, np.sqrt(shrinkage) / norms, 0.0)
        return points * shrinkage, DiagonalJacobian(shrinkage.repeat(self.d, axis=1), radial)

    def _shrinkage(self, norms: FloatArray) -> FloatArray:
        return np.minimum(self.rows["radius"], norms) / norms

    def ranges(self) -> tuple[FloatArray, FloatArray]:
        return -self.rows["radius"], self.rows["radius"]

    def constraints(self, row: int) -> Constraints:
        cone = Cone(sparse.eye_array(self.d, format="csr"), np.zeros(self.d), self.row_value("radius", row).item())
        return Constraints(np.full(self.d, -np.inf), np.full(self.d, np.inf), cones=(cone,))

    def describe(self) -> dict[str, Any]:
        return {"kind": "ball", "radius": self.radius}


def _norms(points: FloatArray) -> FloatArray:
    return np.maximum(np.sqrt(row_dots(points, points)), _TINY)[:, None]
