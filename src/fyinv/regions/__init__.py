"""Feasible sets. ``Region`` says what a new one must offer."""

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
