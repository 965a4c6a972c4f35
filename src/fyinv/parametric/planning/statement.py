"""A linear model as numbers and names, which a saved model can hold."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray, as_floats
from fyinv.errors import InputError


@dataclass
class Statement:
    """Optimise ``costs``·x + ``constant``, with x and then ``matrix`` x between ``lows`` and ``highs``."""

    variables: list[str]
    constraints: list[str]
    matrix: sparse.csr_array
    lows: FloatArray
    highs: FloatArray
    integer: Any
    costs: FloatArray
    constant: float
    sense: str

    def __post_init__(self) -> None:
        width, height = len(self.variables), len(self.constraints)
        if not width:
            raise InputError("the model has no variables")
        for kind, names in (("variables", self.variables), ("constraints", self.constraints)):
            if not all(isinstance(name, str) for name in names):
                raise InputError(f"the model's {kind} must have names")
            if len(set(names)) < len(names):
                raise InputError(f"two of the model's {kind} are called {Counter(names).most_common(1)[0][0]!r}")
        if self.sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', got {self.sense!r}")
        self.matrix = sparse.csr_array(self.matrix, shape=(height, width), dtype=float)
        self.matrix.eliminate_zeros()
        as_floats("the model's coefficients", self.matrix.data)
        self.lows, self.highs = (
            as_floats("the model's limits", side, allow_infinite=True).reshape(width + height)
            for side in (self.lows, self.highs)
        )
        self.integer = np.asarray(self.integer, bool).reshape(width)
        self.costs, self.constant = as_floats("the model's costs", self.costs).reshape(width), float(self.constant)

    def plain(self) -> dict[str, Any]:
        """Return the fields, with the matrix as its values and their places."""
        entries = self.matrix.tocoo()
        return vars(self) | {"matrix": (entries.data, (entries.row, entries.col))}
