"""The layout of trips on a road network."""

from fyinv.files.layouts.routes.layout import Routes

__all__ = ["Routes"]
