"""The regions' tools for linear programs and units, for models that state their own objective."""

from fyinv.regions._linear.highs import EMPTY, UNBOUNDED
from fyinv.regions._linear.program import LinearProgram
from fyinv.regions._linear.search import best_point
from fyinv.regions._linear.units import largest
from fyinv.regions._row_programs import BUILDING

__all__ = ["BUILDING", "EMPTY", "UNBOUNDED", "LinearProgram", "best_point", "largest"]
