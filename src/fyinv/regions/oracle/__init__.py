"""Sets known only through their best vertex, and the pools of vertices that project onto them."""

from fyinv.regions.oracle.region import Oracle

__all__ = ["Oracle"]
