"""Routes through a graph, with their searches and kernels."""

from fyinv.regions.paths.region import Paths

__all__ = ["Paths"]
