"""Feasible sets: which decisions could have been made. A ``ForwardProblem`` takes one of these.

``Box``, ``Simplex``, ``Ball`` and ``Paths`` solve all rows at once, so prefer them where they serve. ``Convex`` takes
CVXPY constraints, ``MixedInteger`` a Pyomo model, and ``Oracle`` a solver of your own. ``Region`` says what a new kind
must offer.
"""

from typing import TYPE_CHECKING

from fyinv._support.lazy import lazy_getattr

if TYPE_CHECKING:
    from fyinv.regions.ball import Ball
    from fyinv.regions.base import Region
    from fyinv.regions.box import Box
    from fyinv.regions.convex import Convex
    from fyinv.regions.integer import MixedInteger
    from fyinv.regions.oracle import Oracle
    from fyinv.regions.paths import Paths
    from fyinv.regions.simplex import Simplex

__all__ = ["Ball", "Box", "Convex", "MixedInteger", "Oracle", "Paths", "Region", "Simplex"]
__getattr__ = lazy_getattr(
    __name__, {name: name.lower() for name in __all__} | {"MixedInteger": "integer", "Region": "base"}
)
