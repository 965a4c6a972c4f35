"""The geometry of a GeoPackage's or a shapefile's layer: whole lines, and their lengths in metres."""

from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from fyinv._support.arrays import FloatArray
from fyinv.errors import InputError
from fyinv.networks.turns import in_degrees

#: A projection that stretches lengths by more than this, as Web Mercator does, is not measured in.
_MOST_STRETCH = 0.01


def single_shapes(path: Path, shapes: Any, kind: str) -> Any:
    """Return each feature as one "LineString" or "Point". The parts of a line are joined in any order."""
    is_multiple = shapely.get_num_geometries(shapes) > 1
    if kind == "LineString":
        shapes = shapes.copy()
        shapes[is_multiple] = shapely.line_merge(shapes[is_multiple], directed=True)
    singles = shapely.get_geometry(shapes, 0)
    faults = {
        "it has no geometry": shapely.get_num_coordinates(shapes) == 0,
        f"it is no {kind}": shapely.get_type_id(singles) != shapely.GeometryType[kind.upper()],
        "its parts do not join end to start; split it into single parts": shapely.get_num_geometries(shapes) > 1,
    }
    for cause, bad in faults.items():
        if bad.any():
            raise InputError(f"{path}, feature {bad.argmax() + 1}: {cause}")
    return singles


def coordinate_system(name: str | None, points: FloatArray) -> pyproj.CRS | None:
    """Return the system that a layer names, unless it names none, or degrees that its points cannot be."""
    crs = pyproj.CRS(name).to_2d() if name else None
    return None if crs is not None and crs.is_geographic and (np.abs(points) > (360, 90)).any() else crs


def step_lengths(points: FloatArray, crs: pyproj.CRS | None) -> FloatArray:
    """Return the distance from each point to the next: in metres, unless nothing tells the unit."""
    if crs is None and in_degrees(points):
        crs = pyproj.CRS("EPSG:4326")
    planar = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if crs is None:
        return planar
    planar *= crs.axis_info[0].unit_conversion_factor
    if (earth := crs.get_geod()) is None or (globe := crs.geodetic_crs) is None:
        return planar
    angles = np.array(pyproj.Transformer.from_crs(crs, globe, always_xy=True).transform(*points.T))
    longitudes, latitudes = angles * globe.axis_info[0].unit_conversion_factor
    curved = np.array(earth.line_lengths(longitudes, latitudes, radians=True))
    is_true = crs.is_projected and not abs(curved.sum() - planar.sum()) > _MOST_STRETCH * planar.sum()
    return planar if is_true or not np.isfinite(curved).all() else curved
