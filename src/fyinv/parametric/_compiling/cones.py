"""Complementarity in each cone, linearised for all rows at once."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, IntArray

#: A concave function that is 0 on a cone's surface, with its gradient and Hessian, for slacks along the last axis.
Surface = Callable[[FloatArray], tuple[FloatArray, FloatArray, FloatArray]]


class Faces(NamedTuple):
    """The equations E Δs + F Δz = −``residual`` for slacks s and multipliers z, in the rows that ``bind``.

    Elsewhere z is 0. E and F are given by their values in the pattern of the ``Cones``.
    """

    binds: Any
    of_slack: FloatArray
    of_multiplier: FloatArray
    residual: FloatArray


class Cones:
    """Equalities, inequalities, then second-order, exponential and power cones, in CVXPY's order.

    A second-order cone whose first two rows share a term is ``rotated``: they are a + b and a − b, and it says that
    4 a b ≥ ‖w‖². Those two rows are kept as a and b until they have their units.
    """

    def __init__(self, dims: Any, share_a_term: Callable[[IntArray], Any]) -> None:
        self.equalities, self.linear = dims.zero, dims.zero + dims.nonneg
        sizes, powers = np.array([*dims.soc, *[3] * (dims.exp + len(dims.p3d))], int), np.array(dims.p3d, float)
        starts, circular = self.linear + np.cumsum(sizes) - sizes, len(dims.soc)
        self.height, self.polyhedral = int(self.linear + sizes.sum()), not len(sizes)
        #: A number for each row, which the rows of one cone share.
        self.groups = np.append(np.arange(self.linear), self.linear + np.arange(len(sizes)).repeat(sizes))
        #: For cones of one kind and size: their rows, their surface, and the map from the dual cone onto them.
        self._kinds: list[tuple[IntArray, Surface, Callable[[FloatArray], FloatArray]]] = [
            (starts[:circular][sizes[:circular] == size, None] + np.arange(size), _second_order, np.positive)
            for size in set(dims.soc)
        ]
        triples = starts[circular:, None] + np.arange(3)
        if dims.exp:
            self._kinds.append((triples[: dims.exp], _exponential, lambda z: z[..., [1, 0, 2]] * [-1, -1, np.e]))
        if len(powers):
            shares = np.column_stack([powers, 1 - powers, np.ones(len(powers))])
            self._kinds.append((triples[dims.exp :], partial(_power, powers), lambda z: z / shares))
        squares = [rows[:, :, None].repeat(rows.shape[1], 2) for rows, _, _ in self._kinds]
        self.rows = np.concatenate([np.arange(self.linear), *(square.ravel() for square in squares)])
        self.columns = np.concatenate([np.arange(self.linear), *(one.swapaxes(1, 2).ravel() for one in squares)])
        rotated = np.flatnonzero(share_a_term(starts[:circular]))
        self.rotated, self._exponential = starts[rotated], triples[: dims.exp, 0]
        #: The row whose numbers each row takes a share of, when it gets its unit.
        self.partners = np.arange(self.height)
        for first in (self.rotated, self._exponential):
            self.partners[first], self.partners[first + 1] = first + 1, first
        # Each of these cones has two units. A row's logarithm mixes theirs, and this is the second's share.
        second = np.where(np.isin(self.groups, self.linear + rotated), 0.5, 0.0)
        second[self.rotated], second[self.rotated + 1], second[self._exponential + 2] = 0.0, 1.0, 1.0
        second[triples[dims.exp :, 1]], second[triples[dims.exp :, 2]] = 1.0, 1 - powers
        group = sparse.eye_array(self.linear + len(sizes), format="csr")[self.groups]
        #: The map from free numbers to the logarithms of row units that keep every cone as it is.
        self.sides = sparse.hstack([sparse.diags_array(part) @ group for part in (1 - second, second)], format="csr")

    def scaled(self, units: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the multiples of each row and of its partner that make up that row in these ``units``."""
        own, crossed, a, x = 1 / units, np.zeros(self.height), self.rotated, self._exponential
        crossed[a], crossed[a + 1] = own[a + 1], own[a]
        own[a + 1] *= -1
        crossed[x] = own[x] * np.log(units[x] / units[x + 2])
        return own, crossed

    def faces(self, slacks: FloatArray, multipliers: FloatArray) -> Faces:
        """Return the equations at this point. A constraint binds where its multiplier exceeds its slack."""
        n, binds = len(slacks), multipliers > slacks
        binds[:, : self.equalities] = True
        residual = np.where(binds, slacks, multipliers)
        of_slack, of_multiplier = [1.0 * binds[:, : self.linear]], [np.zeros((n, self.linear))]
        for rows, surface, from_dual in self._kinds:
            s, z, identity = slacks[:, rows], multipliers[:, rows], np.eye(rows.shape[1])
            with np.errstate(all="ignore"):
                margin, gradient, hessian = surface(s)
                length = np.linalg.norm(gradient, axis=-1)
                normal, margin = gradient / length[..., None], margin / length
                force, across = np.sum(z * normal, axis=-1), normal[..., None] * normal[..., None, :]
                apex = surface(from_dual(z))[0] > np.linalg.norm(s, axis=-1)
                inside = ~apex & (force <= margin)
                bend = (force / length)[..., None, None] * ((identity - across) @ hessian)
                missed = z + (margin - force)[..., None] * normal
            binds[:, rows] = ~inside[..., None]
            residual[:, rows] = np.where(apex[..., None], s, np.where(inside[..., None], z, missed))
            apex, flat = apex[..., None, None], (apex | inside)[..., None, None]
            of_slack.append(np.where(flat, apex * identity, across - bend).reshape(n, -1))
            of_multiplier.append(np.where(flat, 0.0, identity - across).reshape(n, -1))
        return Faces(binds, np.hstack(of_slack), np.hstack(of_multiplier), residual)


def _outer(vectors: FloatArray) -> FloatArray:
    return vectors[..., None] * vectors[..., None, :]


def _second_order(s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """t − ‖w‖."""
    tail = np.arange(s.shape[-1]) > 0
    radius = np.linalg.norm(s * tail, axis=-1)[..., None].clip(1e-150)
    outward = s * tail / radius
    return s[..., 0] - radius[..., 0], ~tail - outward, (_outer(outward) - np.diag(tail)) / radius[..., None]


def _exponential(s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """y log(z / y) − x."""
    x, y, z = np.moveaxis(s, -1, 0)
    logarithm = np.log(z) - np.log(y)
    hessian = -_outer(np.stack([0 * y, 1 + 0 * y, -y / z], -1)) / y[..., None, None]
    return y * logarithm - x, np.stack([0 * y - 1, logarithm - 1, y / z], -1), hessian


def _power(share: FloatArray, s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """x^share y^(1 − share) − |z|."""
    x, y, z = np.moveaxis(s, -1, 0)
    mean = x**share * y ** (1 - share)
    hessian = -(share * (1 - share) * mean)[..., None, None] * _outer(np.stack([1 / x, -1 / y, 0 * x], -1))
    return mean - np.abs(z), np.stack([share * mean / x, (1 - share) * mean / y, -np.sign(z)], -1), hessian
