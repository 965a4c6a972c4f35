"""The regions' tools for linear programs and units, for models that state their own objective."""

from fyinv.regions._linear.highs import EMPTY, UNBOUNDED
from fyinv.regions._linear.program import LinearProgram
from fyinv.regions._linear.search import best_point
from fyinv.regions._linear.units import balanced_units, largest
from fyinv.regions._linear.units import blocks as parts_of
from fyinv.regions._row_programs import BUILDING

__all__ = ["BUILDING", "EMPTY", "UNBOUNDED", "LinearProgram", "balanced_units", "best_point", "largest", "parts_of"]
