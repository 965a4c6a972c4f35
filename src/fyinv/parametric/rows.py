"""A model bound to checked rows."""

import math
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from scipy import sparse

from fyinv._core.batch import checked_weights
from fyinv._support.arrays import FloatArray, IntArray, Shape, shallow_copy
from fyinv._support.faults import row_error
from fyinv.errors import FyinvError, InputError
from fyinv.parametric.parameters import Parameters

if TYPE_CHECKING:
    from fyinv.parametric._compiling.template import Template
    from fyinv.parametric._units import Units
    from fyinv.parametric.programs import Programs

#: Decisions this many times larger or smaller than the solver's units are solved again, at most so often in all.
_FAR, _TRIES = 100.0, 3


class Model(Protocol):
    """What the rows need of their model."""

    template: "Template"
    parameters: Parameters
    shape: Shape | None
    sense: str

    def caveats(self) -> list[str]: ...
    def has_linear_costs(self, hidden: bool) -> bool: ...
    def linear_rows(self, rows: "ModelRows", limits: FloatArray) -> Any: ...
    def entry_names(self) -> list[str] | None: ...


class ModelRows:
    """What a ``Batch`` is to a problem of linear costs. ``Y`` has shape (n, d), and may hold NaN."""

    labels: tuple[list[str] | None, list[str] | None] = (None, None)
    #: What noise adds to the objective's coefficients of the observed entries, shape (n, d).
    errors: FloatArray | None = None

    def __init__(self, model: Model, context: dict[str, FloatArray], n: int, Y: Any, sample_weight: Any) -> None:
        self.region, self.cost, self.template = model, model.parameters, model.template
        self.context, self.n, self.Y, self.weights = context, n, Y, checked_weights(sample_weight, n)
        self.shape = model.shape or ()
        self.d, self.n_features = math.prod(self.shape), len(context)
        #: The values at θ = 0 and the slopes of the affine inputs, by their number.
        self._affine: dict[int, tuple[FloatArray, FloatArray | None]] = {}

    def take(self, index: IntArray) -> Self:
        """Return some of the rows."""
        part = shallow_copy(self)
        part.context = {name: values if len(values) == 1 else values[index] for name, values in self.context.items()}
        part.n, part._affine = len(index), {}
        for number, line in self._affine.items():
            values, slopes = (each if each is None or len(each) == 1 else each[index] for each in line)
            assert values is not None
            part._affine[number] = values, slopes
        part.Y, part.weights = (None if values is None else values[index] for values in (self.Y, self.weights))
        return part

    @property
    def row_weights(self) -> FloatArray:
        """Each row's weight, which is 1 if none were given."""
        return np.ones(self.n) if self.weights is None else self.weights

    def with_errors(self, errors: FloatArray) -> Self:
        """Return the same rows with ``errors`` added to the costs of what is observed."""
        other = shallow_copy(self)
        other.errors = errors
        return other

    def chunks(self, keeps_sparse: bool) -> list[Self]:
        """Return the rows in one piece, since their programs are solved a few at a time in any case."""
        return [self]

    def flatten(self, theta: Any) -> FloatArray:
        """Check θ and return it flat."""
        return self.cost.joined(theta)

    def shaped(self, decisions: FloatArray) -> FloatArray:
        """Return flat decisions in the user's shape."""
        return decisions.reshape(self.n, *self.shape)

    def decide(self, theta: FloatArray) -> FloatArray:
        """Return the optimal decisions, shape (n, d). Those of a linear program are vertices."""
        if not self.template.is_linear:
            return self._curved_decisions(theta)
        from fyinv.regions.solving import best_point

        numbers, found = self.numbers(theta), np.empty((self.n, self.d))
        for row, program in enumerate(self.linear_programs(numbers)):
            try:
                found[row] = best_point(program, -numbers[row, self.template.linear][self.template.order]).v[: self.d]
            except FyinvError as error:
                raise row_error(type(error), row, str(error)) from None
        return found

    def _curved_decisions(self, theta: FloatArray) -> FloatArray:
        sizes = None
        for _ in range(_TRIES):
            units = self.units(theta, sizes)
            found, used = self.programs(theta, units).solve().x, units.variables[self.template.observed]
            # A big M can mislead the units, and then the answer shows what they should have been.
            share = np.abs(found / used).max()
            if share == 0 or 1 / _FAR < share < _FAR:
                break
            sizes = share * used
        return found

    def linear_programs(self, numbers: FloatArray) -> list[Any]:
        """Return each row's linear constraints, with the variables in the template's ``order``."""
        from fyinv.regions.solving import LinearProgram

        t, order = self.template, self.template.order
        places, found = (t.rows, np.argsort(order)[t.columns]), []
        for own in numbers:
            matrix = sparse.csr_array((own[t.matrix], places), (t.height, t.width))
            matrix.eliminate_zeros()
            tops = own[t.limits]
            floors = np.where(np.arange(t.height) < t.cones.equalities, tops, -np.inf)
            # The search wants constraints on a single variable as its bounds.
            single = np.diff(matrix.indptr) == 1
            entries, factors = (part[matrix.indptr[:-1][single]] for part in (matrix.indices, matrix.data))
            ends = np.sort([floors[single] / factors, tops[single] / factors], axis=0)
            lower, upper = np.full(t.width, -np.inf), np.full(t.width, np.inf)
            np.maximum.at(lower, entries, ends[0])
            np.minimum.at(upper, entries, ends[1])
            rest = np.flatnonzero(~single)
            found.append(LinearProgram(matrix[rest], floors[rest], tops[rest], lower, upper, t.integer[order]))
        return found

    def units(self, theta: FloatArray, observed: FloatArray | None = None) -> "Units":
        """Return units for the solver, given the sizes of the ``observed`` entries if they are known."""
        from fyinv.parametric._units import Units

        return Units(self.template, self.numbers(theta), observed)

    def programs(self, theta: FloatArray, units: "Units") -> "Programs":
        """Return the rows' programs at θ."""
        from fyinv.parametric.programs import Programs

        return Programs(self.template, units, self.numbers(theta), lambda rows: self.slopes(theta, rows))

    def numbers(self, theta: FloatArray) -> FloatArray:
        """Return the numbers of each row's program."""
        template = self.template
        inputs = np.ones((self.n, template.starts[-1] + 1))
        for number, formula in enumerate(template.formulas):
            if formula.affine:
                values, slopes = self._line(number)
                values = values if slopes is None else values + slopes @ theta[self.cost.own[formula.entries]]
            else:
                values = formula.values(theta, self.context)
            inputs[:, template.starts[number] : template.starts[number + 1]] = values
        numbers = np.ascontiguousarray((template.tensor @ inputs.T).T)
        if self.errors is not None:
            sign = -1.0 if self.region.sense == "max" else 1.0
            numbers[:, template.linear.start + template.observed] += sign * self.errors
        bad = ~np.isfinite(numbers)
        inequalities = slice(*(template.limits.start + np.array([template.cones.equalities, template.cones.linear])))
        bad[:, inequalities] &= numbers[:, inequalities] != np.inf
        if bad.any():
            row = int(bad.any(axis=1).argmax())
            raise row_error(InputError, row, "these parameters make a coefficient infinite or a limit undefined")
        return numbers

    def slopes(self, theta: FloatArray, rows: slice) -> FloatArray:
        """Return the derivative by θ's own entries of the template's moving numbers, shape (rows, moving, p)."""
        template, n = self.template, len(range(self.n)[rows])
        found, tensor = np.zeros((n, len(template.moving), len(self.cost.own))), template.tensor[template.moving]
        context = {name: values if len(values) == 1 else values[rows] for name, values in self.context.items()}
        for number, formula in enumerate(template.formulas):
            if len(formula.entries):
                slopes: Any = self._line(number)[1] if formula.affine else formula.slopes(theta, context)
                slopes = slopes[rows] if formula.affine and len(slopes) > 1 else slopes
                own = tensor[:, template.starts[number] : template.starts[number + 1]]
                product = own @ slopes.swapaxes(0, 1).reshape(slopes.shape[1], -1)
                found[:, :, formula.entries] += product.reshape(-1, len(slopes), slopes.shape[2]).swapaxes(0, 1)
        return found

    def _line(self, number: int) -> tuple[FloatArray, FloatArray | None]:
        if number not in self._affine:
            formula, zero = self.template.formulas[number], np.zeros(self.cost.size)
            slopes = formula.slopes(zero, self.context) if len(formula.entries) else None
            self._affine[number] = formula.values(zero, self.context), slopes
        return self._affine[number]
