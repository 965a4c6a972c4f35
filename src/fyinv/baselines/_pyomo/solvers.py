"""Solving a Pyomo model: linear programs with HiGHS, the rest with Clarabel, or all with a solver of the user's."""

import copy
import logging
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fyinv._support.arrays import FloatArray
from fyinv._support.interrupts import run_clarabel, run_highs
from fyinv.baselines._clock import Clock
from fyinv.baselines._pyomo.conic import ConicForm
from fyinv.baselines._pyomo.program import Program
from fyinv.errors import InfeasibleError, InputError, SolverError, TimeLimitError, UnboundedError

_BUILT_IN = ("auto", "clarabel")
#: Solvers aim at 1e-8 and may stall just short of it. Beyond this, a solution is called inaccurate.
_ACCURATE = 1e-6
_CLARABEL_VERDICTS = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "MaxTime": "time_limit",
    **dict.fromkeys(("PrimalInfeasible", "AlmostPrimalInfeasible"), "infeasible"),
    **dict.fromkeys(("DualInfeasible", "AlmostDualInfeasible"), "unbounded"),
}


class Solution(NamedTuple):
    """The values of the variables asked for and of the objective; ``doubt`` says why they may be inaccurate."""

    values: FloatArray
    objective: float
    solver: str
    doubt: str = ""


class _Outcome(NamedTuple):
    """A solver's verdict in this module's words, and in its own."""

    verdict: str
    said: str
    x: Any = None
    objective: float = math.nan


def check_solver(solver: Any) -> None:
    """Refuse a solver that is neither built in nor an installed Pyomo solver."""
    if isinstance(solver, str) and solver in _BUILT_IN:
        return
    from pyomo.environ import SolverFactory

    # Pyomo would take a name that it does not know for a program to run.
    if not isinstance(solver, str) or solver not in SolverFactory:
        raise InputError(f"solver must be 'auto', 'clarabel' or the name of a Pyomo solver, got {solver!r}")
    from pyomo.common.log import LoggingIntercept

    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        available = SolverFactory(solver).available(exception_flag=False)
    if not available:
        raise InputError(f"solver {solver!r} is known to Pyomo but is not installed")


def solve(program: Program, wanted: list[Any], solver: str, clock: Clock) -> Solution:
    """Minimise, and return the values of the ``wanted`` variables, or raise the error that says why not."""
    if solver in _BUILT_IN:
        form = ConicForm(program, clock)
        solver = "highs" if solver == "auto" and form.is_linear else "clarabel"
        with clock.solving():
            outcome = _highs(form, clock) if solver == "highs" else None
            # HiGHS could finish an imprecise solve only by moving to a vertex.
            if outcome is None or outcome.verdict == "failed":
                solver, outcome = "clarabel", _clarabel(form, clock)
            outcome = _accepted(outcome, solver, clock)
        values = np.array(outcome.x)[form.columns(wanted)]
    else:
        model, entered = program.concrete()
        with clock.solving():
            outcome = _accepted(_named(model, solver, clock), solver, clock)
        # A variable that appears nowhere in the model is given no value.
        values = np.array([entered[id(variable)].value or 0.0 for variable in wanted])
    if not np.isfinite(values).all():
        raise SolverError(f"{solver} returned values that are not finite")
    doubt = f"{solver} stopped short of its tolerances ({outcome.said})" * (outcome.verdict == "inaccurate")
    return Solution(values, outcome.objective, solver, doubt)


def _accepted(outcome: _Outcome, solver: str, clock: Clock) -> _Outcome:
    if outcome.verdict in ("optimal", "inaccurate"):
        return outcome
    if outcome.verdict == "time_limit":
        raise clock.expired()
    if outcome.verdict == "unbounded":
        raise UnboundedError(
            "the loss falls without bound, as it can when observed decisions lie outside the region. "
            "Bound θ with bounds=, or clip the negative gaps with clip=True"
        )
    if outcome.verdict == "infeasible":
        raise InfeasibleError("the model is infeasible: no allowed θ gives every row a finite loss")
    raise SolverError(f"{solver} failed: {outcome.said}")


def _clarabel(form: ConicForm, clock: Clock) -> _Outcome:
    import clarabel

    identity = sparse.eye_array(len(form.costs), format="csr")
    fixed = form.lower == form.upper
    low, high = (np.flatnonzero(np.isfinite(side) & ~fixed) for side in (form.lower, form.upper))
    zero = [form.zero, (identity[np.flatnonzero(fixed)], -form.lower[fixed])]
    negative = [form.negative, (-identity[low], form.lower[low]), (identity[high], -form.upper[high])]
    matrices, constants = zip(*zero, *negative, (-form.conic[0], -form.conic[1]), strict=True)
    cones = [
        clarabel.ZeroConeT(sum(len(constant) for _, constant in zero)),
        clarabel.NonnegativeConeT(sum(len(constant) for _, constant in negative)),
        *map(clarabel.SecondOrderConeT, form.cone_sizes),
    ]
    matrix, limits = sparse.csc_matrix(sparse.vstack(matrices)), -np.concatenate(constants)

    def attempt(**options: float) -> _Outcome:
        settings = clarabel.DefaultSettings()
        for name, value in (options | {"verbose": False, "max_threads": 1, "time_limit": clock.remaining()}).items():
            setattr(settings, name, value)
        found = run_clarabel(
            clarabel.DefaultSolver(sparse.csc_matrix(form.hessian), form.costs, matrix, limits, cones, settings)
        )
        said = str(found.status)
        verdict = _CLARABEL_VERDICTS.get(said, "failed")
        gap = abs(found.obj_val - found.obj_val_dual) / max(1.0, abs(found.obj_val))
        if verdict == "inaccurate" and max(gap, found.r_prim, found.r_dual) <= _ACCURATE:
            verdict = "optimal"
        return _Outcome(verdict, said, found.x, found.obj_val + form.constant)

    first = attempt()
    if first.verdict not in ("inaccurate", "failed"):
        return first
    # On cones the last steps can undo the feasibility already reached: take shorter ones, and stop sooner.
    with suppress(TimeLimitError):
        second = attempt(max_step_fraction=0.9, tol_feas=_ACCURATE, tol_gap_abs=_ACCURATE, tol_gap_rel=_ACCURATE)
        if second.verdict == "optimal" or first.verdict == "failed":
            return second
    return first


def _highs(form: ConicForm, clock: Clock) -> _Outcome:
    import highspy

    matrix = sparse.vstack([form.zero[0], form.negative[0]], format="csc")
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.offset_ = form.costs, form.lower, form.upper, form.constant
    lp.row_lower_ = np.concatenate([-form.zero[1], np.full(len(form.negative[1]), -np.inf)])
    lp.row_upper_ = -np.concatenate([form.zero[1], form.negative[1]])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    # Many θ often share the optimum. A central one decides better than the vertex that the simplex method gives,
    # at which some rows are tied; and on route data the simplex method is far slower.
    options = {"solver": "ipm", "run_crossover": "off", "presolve": "off"}
    for name, value in (options | {"output_flag": False, "time_limit": clock.remaining()}).items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    run_highs(highs)
    said = highs.getModelStatus().name
    if said == "kUnboundedOrInfeasible" and form.costs.any():
        feasibility = copy.copy(form)
        feasibility.costs = np.zeros_like(form.costs)
        outcome = _highs(feasibility, clock)
        return _Outcome("unbounded", said) if outcome.verdict == "optimal" else outcome
    verdicts = {
        "kOptimal": "optimal",
        "kTimeLimit": "time_limit",
        "kInfeasible": "infeasible",
        "kUnbounded": "unbounded",
        "kUnboundedOrInfeasible": "infeasible",
    }
    return _Outcome(verdicts.get(said, "failed"), said, highs.getSolution().col_value, highs.getObjectiveValue())


def _named(model: Any, solver: str, clock: Clock) -> _Outcome:
    from pyomo.environ import SolverFactory, value

    left = clock.remaining()
    limit = {"timelimit": math.ceil(left)} if left < math.inf else {}
    try:
        results = SolverFactory(solver).solve(model, load_solutions=False, **limit)
    except Exception as error:
        raise SolverError(f"{solver} could not solve the model: {error}") from error
    verdicts = {
        **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "optimal"),
        "feasible": "inaccurate",
        "maxTimeLimit": "time_limit",
        "infeasible": "infeasible",
        "unbounded": "unbounded",
    }
    said = results.solver.termination_condition.name
    verdict = verdicts.get(said, "failed")
    if verdict not in ("optimal", "inaccurate"):
        return _Outcome(verdict, said)
    model.solutions.load_from(results)
    return _Outcome(verdict, said, objective=float(value(model.objective)))
