"""Mixed-integer sets stated in Pyomo."""

from fyinv.regions.integer.region import MixedInteger

__all__ = ["MixedInteger"]
