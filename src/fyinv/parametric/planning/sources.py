"""The linear model in a file, or in an object of a modelling library. A library is imported only to read its own."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fyinv.errors import InputError, UnsupportedError
from fyinv.parametric.planning.formats import from_highs, read_file
from fyinv.parametric.planning.statement import Statement

_PYOMO_PARTS = ("Var", "Param", "Set", "RangeSet", "SetOf", "Expression", "Objective", "Constraint", "Block", "Suffix")
_PYOMO_ACTIONS = ("BuildAction", "BuildCheck")
_NOT_LINEAR = "{} is not linear: state the model with ForwardProblem.from_cvxpy"


def read_model(source: Any) -> Statement:
    """Return the model, and leave its source as it was."""
    if isinstance(source, str | os.PathLike):
        return read_file(source)
    readers = {"pulp": _from_pulp, "pyomo": _from_pyomo, "linopy": _from_linopy, "highspy": from_highs}
    for kind in type(source).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in readers and kind.__name__.endswith(("Problem", "Model", "Highs", "HighsLp")):
            return readers[library](source)
    raise InputError(
        f"the model must be the path of an LP or MPS file, or a PuLP, Pyomo, linopy or highspy model, got a "
        f"{type(source).__name__}. Export any other as MPS, and for CVXPY use ForwardProblem.from_cvxpy"
    )


def _from_pulp(problem: Any) -> Statement:
    if problem.has_sos() if hasattr(problem, "has_sos") else problem.sos1 or problem.sos2:
        raise UnsupportedError("the model has special ordered sets: state them with binary variables")
    with tempfile.TemporaryDirectory() as folder:
        problem.writeMPS(str(path := Path(folder, "pulp.mps")))
        statement = read_file(path)
    statement.constant = float(getattr(problem.objective, "constant", 0.0))
    return statement


def _from_pyomo(model: Any) -> Statement:
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    if not model.is_constructed():
        raise InputError("the Pyomo model is abstract: give its create_instance()")
    for part in model.component_objects(active=True):
        if part.ctype.__name__ not in _PYOMO_PARTS + _PYOMO_ACTIONS:
            raise UnsupportedError(f"{part.name} is a {part.ctype.__name__}: turn it into linear constraints first")
    if len(objectives := list(model.component_data_objects(pyo.Objective, active=True))) != 1:
        raise InputError(f"the Pyomo model must have one active objective, but has {len(objectives)}")
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    variables = list(model.component_data_objects(pyo.Var))
    places, rows, constants = {id(each): place for place, each in enumerate(variables)}, [], []
    try:
        for part in (*constraints, *objectives):
            terms = generate_standard_repn(getattr(part, "body", part.expr), quadratic=False)
            if not terms.is_linear():
                raise UnsupportedError(_NOT_LINEAR.format(part.name))
            rows.append(dict(zip((places[id(each)] for each in terms.linear_vars), terms.linear_coefs, strict=True)))
            constants.append(terms.constant)
        ends = [(each.value,) * 2 if each.fixed else each.bounds for each in variables]
        limits = np.array(ends + [(each.lb, each.ub) for each in constraints], float).reshape(-1, 2)
    except (ValueError, KeyError) as error:
        raise InputError(f"the Pyomo model lacks a value, or uses a variable of another model: {error}") from None
    for each in variables:
        if not (each.is_integer() or each.is_continuous()):
            raise UnsupportedError(f"the domain of {each.name} must be a range of integers or reals")
    limits[len(variables) :] -= np.array(constants[:-1])[:, None]
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    entries = [value for row in rows for value in row.values()], [place for row in rows for place in row]
    matrix = sparse.csr_array((*entries, np.cumsum([0, *map(len, rows)])), (len(rows), len(variables)), float)
    return Statement(
        [each.name for each in variables],
        [each.name for each in constraints],
        matrix[:-1],
        limits[:, 0],
        limits[:, 1],
        [each.is_integer() for each in variables],
        matrix[[-1]].toarray()[0],
        constants[-1],
        "min" if objectives[0].is_minimizing() else "max",
    )


def _from_linopy(model: Any) -> Statement:
    if model.is_quadratic:
        raise UnsupportedError(_NOT_LINEAR.format("the objective"))
    parts = model.matrices
    has_sets = any("sos_type" in model.variables[name].attrs for name in model.variables)
    if has_sets or len(getattr(model, "indicator_constraints", ())) or not set(parts.vtypes) <= set("CBI"):
        raise UnsupportedError("state special ordered sets, indicators and semi-continuous variables with binary ones")

    def names(container: Any, labels: Any) -> list[str]:
        found = container.get_label_position(labels) if len(labels) else []
        return [name + (f"[{','.join(map(str, index.values()))}]" if index else "") for name, index in found]

    return Statement(
        names(model.variables, parts.vlabels),
        names(model.constraints, parts.clabels),
        np.zeros((0, len(parts.vlabels))) if parts.A is None else parts.A,
        np.append(parts.lb, np.where(parts.sense == "<", -np.inf, parts.b)),
        np.append(parts.ub, np.where(parts.sense == ">", np.inf, parts.b)),
        parts.vtypes != "C",
        parts.c,
        0.0,
        model.sense,
    )
