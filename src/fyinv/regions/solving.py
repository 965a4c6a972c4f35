"""The regions' tools for linear programs and units, for models that state their own objective."""

from fyinv.regions._linear.bounds import implied_bounds
from fyinv.regions._linear.highs import EMPTY, UNBOUNDED, WarmSolver
from fyinv.regions._linear.program import LinearProgram
from fyinv.regions._linear.search import best_point
from fyinv.regions._linear.units import largest
from fyinv.regions._row_programs import BUILDING, naming_row

__all__ = [
    "BUILDING",
    "EMPTY",
    "UNBOUNDED",
    "LinearProgram",
    "WarmSolver",
    "best_point",
    "implied_bounds",
    "largest",
    "naming_row",
]
