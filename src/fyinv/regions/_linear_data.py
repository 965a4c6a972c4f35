"""Linear constraints as plain numbers, which a saved model can hold."""

import operator
from typing import Any, Self

import numpy as np

from fyinv._support.arrays import Shape, as_floats
from fyinv.errors import InfeasibleError, InputError

RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


class LinearData:
    """``matrix`` x ≤, ≥ or = ``limits``, and ``lower`` ≤ x ≤ ``upper``: a mixin for a region that models them.

    An entry that is None comes row by row, from the keyword of the same name, whose other entries are ignored.
    """

    def keep(self, kind: str, **arguments: Any) -> None:
        """Check the constructor's arguments, and keep them for ``describe``."""
        self._description = {"kind": kind, **arguments}
        self.matrix = as_floats("matrix", arguments["matrix"])
        height, width = self.matrix.shape
        #: Each vector with 0 for None, and the positions of its Nones.
        self.fixed, self.gaps = {}, {}
        for name, length in (("limits", height), ("lower", width), ("upper", width)):
            values = [0.0 if value is None else value for value in arguments[name]]
            self.fixed[name] = as_floats(name, values, allow_infinite=name != "limits").reshape(length)
            if gaps := [index for index, value in enumerate(arguments[name]) if value is None]:
                self.gaps[name] = gaps
        if np.isposinf(self.fixed["lower"]).any() or np.isneginf(self.fixed["upper"]).any():
            raise InfeasibleError("lower cannot be inf, nor upper -inf")

    def bind(self, n: int, shape: Shape, /, **row: Any) -> Self:
        for name in set(row) & set(self.gaps):
            values, expected = as_floats(name, row[name], allow_infinite=True), (n, len(self.fixed[name]))
            if values.shape != expected:
                raise InputError(f"{name} must have shape {expected}, got {values.shape}")
            row[name] = values[:, self.gaps[name]]
        return super().bind(n, shape, **row)  # type: ignore[misc]

    def describe(self) -> dict[str, Any]:
        return self._description
