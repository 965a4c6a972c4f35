"""Convex sets stated in CVXPY, and the bridge to their solvers."""

from fyinv.regions.convex.region import Convex

__all__ = ["Convex"]
