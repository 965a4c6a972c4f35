"""The inputs of a restated model in each row, and their derivatives by θ."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.special import huber

from fyinv._support.arrays import FloatArray
from fyinv.parametric._compiling.rewrite import Input
from fyinv.parametric.parameters import Parameters
from fyinv.regions.convex.parts import parts_of, settings_of

#: Central differences are exact for an affine formula, and so long a step keeps a small slope beside a large offset.
_AFFINE_STEP = 2.0**30
#: For other formulas, the relative step that balances truncation and rounding.
_STEP = 1e-5

Context = dict[str, FloatArray]


class Formula:
    """One input as a function of θ and of the context, whose arrays have a leading axis of n or 1."""

    def __init__(self, entry: Input, parameters: Parameters) -> None:
        self._entry, self._parameters = entry, parameters
        names = {leaf.name() for leaf in entry.expression.parameters()}
        places = parameters.split(parameters.source)
        self._given = sorted(names - set(places))
        #: The own entries of θ that it depends on.
        self.entries = np.unique([k for name in names & set(places) for k in np.ravel(places[name])]).astype(int)
        self.affine = not len(self.entries) or (not entry.root and _is_affine(entry.expression, set(places)))

    def values(self, theta: FloatArray, context: Context) -> FloatArray:
        """Return the input, flat as CVXPY has it, shape (n or 1, size)."""
        leaves, expression = self._parameters.split(theta), self._entry.expression
        found = np.empty((max((len(context[name]) for name in self._given), default=1), expression.size))
        with np.errstate(all="ignore"):
            for row in range(len(found)):
                leaves |= {name: context[name][row % len(context[name])] for name in self._given}
                value = np.reshape(_evaluate(expression, leaves), expression.shape)
                found[row] = np.ravel(_root(value) if self._entry.root else value, order="F")
        return found

    def slopes(self, theta: FloatArray, context: Context) -> FloatArray:
        """Return the derivative by ``entries``, shape (n or 1, size, entries)."""
        columns = []
        for entry in self.entries:
            step = _AFFINE_STEP if self.affine else _STEP * (abs(theta[self._parameters.own[entry]]) or _STEP)
            change, centre = step * (self._parameters.source == entry), theta * (not self.affine)
            columns.append((self.values(centre + change, context) - self.values(centre - change, context)) / (2 * step))
        return np.nan_to_num(np.stack(columns, axis=-1), posinf=0.0, neginf=0.0)


def _evaluate(part: Any, leaves: dict[str, Any]) -> Any:
    """Return an expression's value without setting any parameter's, which threads would share."""
    if isinstance(part, cp.Parameter):
        return np.asarray(leaves[part.name()])
    if not part.args:
        return part.value.toarray() if sparse.issparse(part.value) else part.value
    sides = [_evaluate(side, leaves) for side in part.args]
    if not settings_of(part):
        return part.numeric(sides)
    # These two would read the parameter's stored value.
    if isinstance(part, cp.huber):
        return 2 * huber(_evaluate(part.M, leaves), sides[0])
    return np.float_power(sides[0], _evaluate(part.p, leaves))


def _is_affine(expression: Any, learned: set[str]) -> bool:
    def varied(part: Any) -> Any:
        if isinstance(part, cp.Parameter) and part.name() in learned:
            return cp.Variable(part.shape)
        return part.copy([varied(side) for side in part.args]) if part.args else part

    if any(leaf.name() in learned for part in parts_of(expression) for leaf in settings_of(part)):
        return False
    try:
        return bool(varied(expression).is_affine())
    except (ValueError, TypeError, cp.error.DCPError):  # An atom that takes no variable there.
        return False


def _root(matrix: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
