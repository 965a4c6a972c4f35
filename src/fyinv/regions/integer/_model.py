"""Reading a Pyomo model once into numbers, and formulas for those that depend on its mutable parameters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from fyinv._support.arrays import FloatArray, Shape
from fyinv.errors import InputError, UnsupportedError
from fyinv.regions._linear.program import LinearProgram

_UNREAD = ("SOSConstraint", "LogicalConstraint", "Disjunction", "Complementarity")


@dataclass
class LinearModel:
    """A model's constraints, with the decision's entries as the first columns."""

    shape: Shape
    integer: Any
    #: The matrix's column indices and row starts.
    pattern: tuple[Any, Any]
    #: Where the coefficients, floors, ceilings and lower bounds end among the numbers; the upper bounds follow.
    splits: Any
    #: The model's own value of each mutable parameter, NaN where it has none.
    stored: dict[str, FloatArray]
    #: The numbers are ``constants``, but for the ``formulas`` in the parameters of ``holder``.
    holder: Any
    constants: FloatArray
    formulas: dict[int, Any]

    def __post_init__(self) -> None:
        self._matrix = self._assemble(self.constants[: self.splits[0]])

    def program(self, values: dict[str, FloatArray]) -> LinearProgram:
        """Return the program for these values of the parameters."""
        for (name, k), entry in self.holder.inputs.sparse_items():
            entry.set_value(float(values[name].flat[k]))
        numbers = self.constants.copy()
        try:
            numbers[list(self.formulas)] = [formula() for formula in self.formulas.values()]
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"the model cannot be evaluated at these parameters: {error}") from error
        coefficients, floors, ceilings, lower, upper = np.split(numbers, self.splits)
        if np.isnan(numbers).any() or np.isinf(coefficients).any():
            raise InputError("these parameters make a coefficient infinite or a bound undefined")
        varies = min(self.formulas, default=len(numbers)) < len(coefficients)
        matrix = self._assemble(coefficients) if varies else self._matrix
        bounds = (part.copy() for part in (floors, ceilings, lower, upper))
        return LinearProgram(matrix, *bounds, self.integer)  # type: ignore[call-arg]

    def _assemble(self, coefficients: FloatArray) -> sparse.csr_array:
        indices, starts = self.pattern
        return sparse.csr_array((coefficients, indices, starts), (len(starts) - 1, len(self.integer)))


def read_model(model: Any, x: Any) -> dict[str, Any]:
    """Return the arguments of ``LinearModel``. They do not refer to the model, whose rules often cannot be pickled."""
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise InputError(f"model must be a Pyomo ConcreteModel or a model's instance, got {model!r}")
    if getattr(x, "ctype", None) is not pyo.Var:
        raise InputError(f"x must be a Var of the model, such as model.x, got {x!r}")
    # Even reading a component can add entries to it.
    copies: dict[Any, Any] = {}
    model, x, name = model.clone(copies), copies.get(id(x), x), x.name
    if x.model() is not model.model():
        raise InputError(f"x must be a Var of the model, but {name} belongs to another")
    for part in model.component_objects(active=True):
        if part.ctype.__name__ in _UNREAD:
            raise UnsupportedError(f"{part.name} is a {part.ctype.__name__}: turn it into linear constraints first")
    columns = {id(entry): (number, entry) for number, entry in enumerate(_entries(x))}
    if not columns:
        raise InputError(f"x has no entries: the index set of {name} is empty")
    numbers, structure = _read(model, columns)
    parameters = [parameter for parameter in model.component_objects(pyo.Param) if parameter.mutable]
    return {"shape": _shape(x) or (1,), **structure, **_separate(numbers, parameters)}


def _read(model: Any, columns: dict[int, tuple[int, Any]]) -> tuple[list[Any], dict[str, Any]]:
    """Return the program's numbers, some still expressions, in one list, and where each belongs."""
    coefficients, indices, starts, floors, ceilings = [], [], [0], [], []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = constraint.to_bounded_expression()
        terms = generate_standard_repn(body, compute_values=False, quadratic=False)
        if not terms.is_linear():
            raise UnsupportedError(f"MixedInteger needs linear constraints, but {constraint.name} is not")
        coefficients += terms.linear_coefs
        indices += [columns.setdefault(id(v), (len(columns), v))[0] for v in terms.linear_vars]
        starts.append(len(indices))
        floors.append(-math.inf if low is None else low - terms.constant)
        ceilings.append(math.inf if high is None else high - terms.constant)
    variables = [variable for _, variable in columns.values()]
    for variable in variables:
        if not (variable.is_integer() or variable.is_continuous()):
            raise UnsupportedError(f"the domain of {variable.name} must be a range of integers or reals")
    lower = [v if v.fixed else -math.inf if v.lower is None else v.lower for v in variables]
    upper = [v if v.fixed else math.inf if v.upper is None else v.upper for v in variables]
    integer = np.array([variable.is_integer() for variable in variables])
    pattern = np.array(indices, np.int32), np.array(starts, np.int32)
    splits = np.cumsum([len(coefficients), len(floors), len(ceilings), len(lower)])
    return [*coefficients, *floors, *ceilings, *lower, *upper], {
        "integer": integer,
        "pattern": pattern,
        "splits": splits,
    }


def _separate(numbers: list[Any], parameters: list[Any]) -> dict[str, Any]:
    """Evaluate the constants, and rewrite the rest in terms of parameters of our own."""
    places: dict[int, tuple[str, int]] = {}
    stored = {}
    for parameter in parameters:
        entries = _entries(parameter)
        places |= {id(entry): (parameter.name, k) for k, entry in enumerate(entries)}
        values = [pyo.value(entry, exception=False) for entry in entries]
        numeric = [value if isinstance(value, int | float | np.number) else np.nan for value in values]
        stored[parameter.name] = np.array(numeric, float).reshape(_shape(parameter))
    holder = pyo.ConcreteModel()
    holder.inputs = pyo.Param(pyo.Any, mutable=True, within=pyo.Any, default=0.0)
    constants, formulas = np.zeros(len(numbers)), {}
    for position, number in enumerate(numbers):
        used = [] if isinstance(number, int | float) else list(identify_mutable_parameters(number))
        if any(id(entry) in places for entry in used):
            swaps = {id(fixed): fixed.value for fixed in identify_variables(number)}
            swaps |= {id(entry): holder.inputs[places[id(entry)]] if id(entry) in places else entry() for entry in used}
            formulas[position] = replace_expressions(number, swaps)
        else:
            constants[position] = pyo.value(number)
    for name, k in places.values():
        if np.isnan(stored[name].flat[k]) and (name, k) not in holder.inputs._data:
            stored[name].flat[k] = 0.0  # No constraint needs this missing value.
    return {"stored": stored, "holder": holder, "constants": constants, "formulas": formulas}


def _entries(component: Any) -> list[Any]:
    return [component[index] for index in _indices(component)] if component.is_indexed() else [component]


def _indices(component: Any) -> Any:
    return component.index_set() if component.index_set().isfinite() else list(component.keys())


def _shape(component: Any) -> Shape:
    """Return one axis for each set that indexes the component."""
    if not component.is_indexed():
        return ()
    if not component.index_set().isfinite():
        return (len(component),)
    return tuple(len(axis) for axis in component.index_set().subsets(expand_all_set_operators=False))
