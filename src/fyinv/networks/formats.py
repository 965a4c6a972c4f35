"""Network files as tables: any table, TNTP, GraphML, and GeoPackages and shapefiles."""

import io
import re
from collections.abc import Collection, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fyinv.errors import InputError
from fyinv.networks.turns import in_degrees
from fyinv.tables.grid import MAX_CELLS, Grid
from fyinv.tables.names import fold, quote
from fyinv.tables.table import MAX_TABLE_BYTES, Table, read_table
from fyinv.tables.text import decode, read_bytes

_GEOGRAPHIC = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}


class NetworkFile(NamedTuple):
    """The table that was asked for, and what else the file says: its nodes, and the first that is not a zone."""

    table: Table
    nodes: Table | None = None
    first_through_node: int = 1
    #: Whether its coordinates are longitudes and latitudes, if it says.
    degrees: bool | None = None


def read_network_file(path: Path, part: str, expect: Collection[str], options: dict[str, Any]) -> NetworkFile:
    """Read the "edges" or the "nodes" of a file. ``options`` are ``read_table``'s; a layer is named as a sheet is."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    suffix = path.suffix.lower()
    if suffix in _GEOGRAPHIC:
        # GDAL opens whatever the content says, and some of its formats fetch other files.
        if not start.startswith(_GEOGRAPHIC[suffix]):
            raise InputError(f"{path}: its content is not that of a {suffix} file")
        return _geographic(path, part, options.get("sheet"))
    if suffix == ".graphml" or b"<graphml" in start:
        edges, nodes = _graphml(path)
        return NetworkFile(edges, nodes) if part == "edges" else NetworkFile(nodes)
    if suffix == ".tntp" or b"<NUMBER OF " in start:
        return _tntp(path, options.get("encoding"))
    return NetworkFile(read_table(path, expect, **options))


def _table(path: Path, columns: dict[str, Any], note: str, unit: str, lines: Sequence[int] = ()) -> Table:
    count = len(next(iter(columns.values()), ()))
    if not count:
        raise InputError(f"{path}: it holds no {unit}s")
    arrays = [cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells]) for cells in columns.values()]
    return Table(str(path), Grid(list(columns), arrays, np.array(lines or range(1, count + 1)), [note], unit), ".")


def _tntp(path: Path, encoding: str | None) -> NetworkFile:
    """Read the format of the Transportation Networks for Research. Links are numbered from 1, as ``id``."""
    text = decode(read_bytes(path, MAX_TABLE_BYTES, "network"), str(path), encoding).utf8.decode()
    names: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(text.splitlines(), 1):
        cells = line.strip().strip("~;").split()
        if not cells or line.lstrip().startswith("<"):
            continue
        if not line.lstrip().startswith("~") and cells[0].isdigit():
            rows[number] = cells
        elif not rows:  # The last comment names the columns; older files have spaces in those names.
            names = [name.strip() for name in line.strip().strip("~;").split("\t") if name.strip()]
            names = names if len(names) > 1 else cells
    for number, cells in rows.items():
        if len(cells) != len(names):
            raise InputError(f"{path}, line {number}: {len(cells)} values, but the header names {len(names)} columns")
    promised = re.search(r"<NUMBER OF LINKS>\s*(\d{1,12})", text)
    if promised and int(promised[1]) != len(rows):
        raise InputError(f"{path}: it lists {len(rows):,} links, but says that it has {int(promised[1]):,}")
    columns: dict[str, Any] = dict(zip(names, zip(*rows.values(), strict=True), strict=False))
    if promised:
        columns.setdefault("id", np.arange(1, len(rows) + 1))
    through = re.search(r"<FIRST THRU NODE>\s*(\d{1,12})", text)
    return NetworkFile(_table(path, columns, "TNTP", "line", list(rows)), None, int(through[1]) if through else 1)


def _graphml(path: Path) -> tuple[Table, Table]:
    """Return the edges, with OSMnx's ``u``, ``v`` and ``key``, and the nodes. Every value stays text."""
    from defusedxml import ElementTree

    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"edge": {}, "node": {}}
    records: dict[str, list[dict[str, str]]] = {"edge": [], "node": []}
    directed = ["true"]  # for each graph that is open, since they may be nested
    try:
        data = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES, "network"))
        for event, element in ElementTree.iterparse(data, ("start", "end")):
            tag, given = element.tag.rpartition("}")[2], element.attrib
            if event == "start":
                if tag == "graph":
                    directed.append("false" if given.get("edgedefault") == "undirected" else "true")
            elif tag == "graph":
                directed.pop()
            elif tag in ("hyperedge", "locator"):
                raise ValueError(f"a road network has nodes and edges, but this has a {tag}")
            elif tag == "key":
                names[given["id"]] = name = given.get("attr.name", given["id"])
                for unit, default in product(defaults, element.findall("{*}default")):
                    if given.get("for", "all") in (unit, "all"):
                        defaults[unit][name] = default.text or ""
            elif tag in records:
                record = defaults[tag] | {
                    names[item.attrib["key"]]: item.text or "" for item in element.findall("{*}data")
                }
                if tag == "node":
                    record = {"osmid": given["id"]} | record | {"id": given["id"]}
                else:
                    u, v, key = given["source"], given["target"], given.get("id", "0")
                    record = {"key": key, "id": key, "u_v_key": f"{u}-{v}-{key}"} | record
                    record |= {"u": u, "v": v, "source": u, "target": v}
                    record["directed"] = given.get("directed", directed[-1])
                record.pop("geometry", None)
                records[tag].append(record)
                element.clear()
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{path}: not valid GraphML: {cause}") from None

    def table(unit: str) -> Table:
        keys = dict.fromkeys(key for record in records[unit] for key in record)
        if len(keys) * len(records[unit]) > MAX_CELLS:
            raise InputError(f"{path}: its {unit}s are beyond the limit of {MAX_CELLS:,} cells")
        return _table(path, {key: [record.get(key, "") for record in records[unit]] for key in keys}, "GraphML", unit)

    return table("edge"), table("node")


def _geographic(path: Path, part: str, layer: str | None) -> NetworkFile:
    """Read a layer of points with ``x`` and ``y``, or of lines with ``start``, ``end`` and ``length``."""
    try:
        import pyogrio
        import shapely

        from fyinv.networks.layers import coordinate_system, single_shapes, step_lengths
    except ImportError:
        raise InputError(
            f"{path}: reading it needs pyogrio, pyproj and shapely, which fyinv's extra 'geo' installs"
        ) from None

    kind = "LineString" if part == "edges" else "Point"
    try:
        layers = [name for name, shape in pyogrio.list_layers(path) if kind in str(shape) or shape == "Unknown"]
        if layer is None and len(layers) != 1:
            found = ", ".join(map(quote, layers)) or "none"
            raise InputError(f"{path}: the {part} need one layer of {kind}s, which 'layer' names; it has {found}")
        about, _, shapes, fields = pyogrio.raw.read(path, layer=layer or layers[0])
        shapes = single_shapes(path, shapely.from_wkb(shapes), kind)
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        crs = coordinate_system(about["crs"], points)
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: cannot read it: {str(error)[:200]}") from None
    columns = {name: _cells(values) for name, values in zip(about["fields"], fields, strict=True)}
    note, degrees = f"layer {quote(layer or layers[0])}", None if crs is None else crs.is_geographic
    if part == "nodes":
        places = {"x": points[:, 0], "y": points[:, 1]}
        return NetworkFile(_table(path, places | columns, note, "feature"), degrees=degrees)
    ends = shapely.get_coordinates([*shapely.get_point(shapes, 0), *shapely.get_point(shapes, -1)])
    labels = [f"{x:.10g}/{y:.10g}" for x, y in ends.tolist()]
    columns = {"start": labels[: len(shapes)], "end": labels[len(shapes) :]} | columns
    nodes = _table(path, {"id": labels, "x": ends[:, 0], "y": ends[:, 1]}, note, "end")
    is_measured = "length" not in map(fold, columns)
    if is_measured:
        columns["length"] = np.bincount(owners[1:], step_lengths(points, crs) * (np.diff(owners) == 0), len(shapes))
    edges = _table(path, columns, note, "feature")
    if is_measured and crs is None and in_degrees(points):
        edges.reading.warn(f"{path} names no coordinate system, so its lines are measured as longitudes and latitudes")
    return NetworkFile(edges, nodes, degrees=degrees)


def _cells(values: np.ndarray) -> Any:
    # Identifiers are often stored as floats, and must read as they are written in the trips.
    return ["" if value is None or value != value else str(value).removesuffix(".0") for value in values.tolist()]
