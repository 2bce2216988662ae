"""The data of a run, from a table, a layer, a raster or a saved model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmrf._base.types import Ints
from gmrf.domains import Graph
from gmrf.io import formats, georeference, names
from gmrf.io.columns.nodes import polygon_graph
from gmrf.io.gis.polygons import Polygons, read_polygons
from gmrf.io.maps.places import Places
from gmrf.io.observations import Observations, find_observations, system_of
from gmrf.io.raster_kriging import raster_observations
from gmrf.io.rasters.files import is_raster, read_raster
from gmrf.io.tables.gslib import one_realisation
from gmrf.io.tables.reading import read_table
from gmrf.io.tables.table import Table, listing


@dataclass(frozen=True, eq=False)
class Source:
    """The data of a run. ``cells`` are a raster's own places, and ``noise`` is what --noise gave.

    On a graph, ``nodes`` has each node's id as the files spell it, and any geometry. ``placed`` says that the
    data had a reference system before --crs, and ``censoring`` is how to read the covariates of the places.
    If the data are not ``located``, their points are plain columns, as in a model with no field and no graph.
    ``projection`` is the system that the file or --crs gave. ``file_rows`` are the rows of the file that
    the data come from, unless those are their index.
    """

    path: Path
    data: Observations
    domain: Any
    nodata: tuple[float, ...]
    noise: Any = None
    cells: Places | None = None
    nodes: Places | None = None
    placed: bool = False
    censoring: dict[str, Any] = field(default_factory=dict)
    located: bool = True
    projection: str | None = None
    file_rows: Ints | None = None

    @property
    def kind(self) -> str:
        return "euclidean" if self.domain is None else str(self.domain.space.kind)

    @property
    def sphere(self) -> bool:
        return self.kind == "sphere"

    @property
    def geometry(self) -> dict[str, Any]:
        return _geometry(self.domain)

    @property
    def raster(self) -> Any:
        return self.cells and self.cells.raster


def _geometry(domain: Any) -> dict[str, Any]:
    space = None if domain is None else domain.space
    return {"sphere": hasattr(space, "radius"), "period": getattr(space, "period", None)}


def _on_graph(domain: Any) -> bool:
    return domain is not None and domain.space.kind == "graph"


def open_table(path: Path, reading: dict[str, Any]) -> Table:
    """The table at ``path``, under the options for reading."""
    return read_table(path, **{key: value for key, value in reading.items() if key != "band"})


def _lists_neighbours(path: Path) -> bool:
    """Whether a file starts with a count, as every list of neighbours does and no file of polygons."""
    if formats.identify(path).kind != "table":
        return False
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return not re.search(rb"(?i)^PAR1|^PK|POLYGON ?Z? ?\(", file.read(formats.HEAD).replace(b"\0", b""))


def open_graph(
    path: Path, table: Table, coords: Sequence[str], adjacency: str | None, reading: dict[str, Any]
) -> tuple[Graph, Sequence[str], Polygons | None]:
    """The graph of --graph, the table's column of its ids if that is known, and any polygons."""
    if _lists_neighbours(path):
        if adjacency in ("queen", "rook"):
            raise ValueError(
                f"--adjacency {adjacency} is for polygons, and {path} lists its neighbours itself"
            )
        return Graph.read(path, reading["encoding"], weights=adjacency != "binary"), coords, None
    polygons = read_polygons(path, layer=reading["layer"], encoding=reading["encoding"])
    graph, coords = polygon_graph(polygons, table, coords, rook=adjacency == "rook")
    return graph, coords, polygons


def graph_nodes(graph: Graph, points: pd.DataFrame, table: Table | None, polygons: Polygons | None) -> Places:
    """Every node, under the id that the data or else the graph's file gave it, and with its geometry."""
    name, nodes = points.columns[0], points.iloc[:, 0].to_numpy(np.intp)
    ids, shapes, crs = graph._spellings.astype(object), None, None
    if table is not None and name in table.columns:
        typed = table.labels(name).loc[points.index]
        # Nodes that have no row follow the table in having leading zeros or not.
        if (typed != ids[nodes]).any() and all(str(word).isdecimal() for word in (*ids, *typed)):
            width = min(map(len, typed)) if typed.str.startswith("0").any() else 0
            ids = np.array([str(int(word)).zfill(width) for word in ids], dtype=object)
        ids[nodes] = typed
    if polygons is not None:
        shapes, crs = polygons.shapes, polygons.crs
    elif table is not None and table._geometry.shapes is not None:
        shapes, crs = np.full(graph.size, None), table.crs
        shapes[nodes] = table._geometry.shapes.loc[points.index].to_numpy()
    return Places(
        pd.DataFrame({name: range(graph.size)}), shown=pd.DataFrame({name: ids}), crs=crs, shapes=shapes
    )


def _noise(text: str | None) -> tuple[float | None, list[str]]:
    """A standard deviation, or the name of their column."""
    try:
        return None if text in (None, "estimate") else float(str(text)), []
    except ValueError:
        return None, [str(text)]


def read_source(
    path: Path | None,
    stored: Any,
    domain: Any,
    columns: dict[str, Any],
    noise: str | None,
    reading: dict[str, Any],
    geometry: dict[str, Any],
) -> Source:
    """The observations in a file, or else those in the saved model. ``columns`` has --crs too."""
    saved = None if stored is None else Observations._of(stored)
    if path is None:
        return _saved_source(Observations._of(stored), domain, columns)
    if is_raster(path):
        source = _raster_source(path, domain, columns, noise, reading["band"], geometry["graph"])
    else:
        table, polygons = one_realisation(open_table(path, reading), reading["band"]), None
        columns = columns if saved is None else _as_saved(columns, saved, table)
        if geometry["graph"]:
            found = open_graph(geometry["graph"], table, columns["coords"], geometry["adjacency"], reading)
            domain, columns, polygons = found[0], columns | {"coords": found[1]}, found[2]
        source = _table_source(table, domain, columns, noise)
        if _on_graph(domain):
            source = replace(source, nodes=graph_nodes(domain, source.data.points, table, polygons))
    return source if saved is None else _in_saved_order(source, saved, bool(columns["coords"]))


def _saved_source(saved: Observations, domain: Any, columns: dict[str, Any]) -> Source:
    data = _renamed(saved, columns)
    own = georeference.WGS84 if _geometry(domain)["sphere"] else system_of(saved.points)
    asked = columns["crs"] and georeference.to_wkt(columns["crs"])
    if asked and own and not georeference.is_geographic(asked):
        raise ValueError(
            "the saved model is in longitude and latitude, which --crs cannot change; fit it again"
        )
    nodes = graph_nodes(domain, data.points, None, None) if _on_graph(domain) else None
    data = replace(data, crs=asked or own, _saved=True)
    return Source(
        Path("the saved model"), data, domain, columns["nodata"], nodes=nodes, censoring=_censoring(columns)
    )


def _censoring(columns: dict[str, Any]) -> dict[str, Any]:
    return {key: columns[key] for key in ("censored", "limit")}


def _raster_source(
    path: Path, domain: Any, columns: dict[str, Any], noise: str | None, band: int | None, graph: Path | None
) -> Source:
    level, named = _noise(noise)
    if columns["covariates"] or columns["categories"] or named or graph or _on_graph(domain):
        raise ValueError(f"{path} is a raster; covariates, a noise column and a graph need a table")
    array, sphere = read_raster(path, columns["value"], band), _geometry(domain)["sphere"]
    data, cells = raster_observations(array, columns["coords"], columns["nodata"], sphere, columns["crs"])
    if _geometry(domain)["period"] and data.points.shape[1] > 1:
        raise ValueError(f"a circle has one coordinate, and {path} has {listing(list(data.points))}")
    return Source(path, data, domain, columns["nodata"], level, cells)


def _table_source(table: Table, domain: Any, columns: dict[str, Any], noise: str | None) -> Source:
    level, named = _noise(noise)
    # A column of noise is read as a covariate, so that a row without it is left out in the same way.
    wanted: dict[str, Any] = columns | {"covariates": (*columns["covariates"], *named)}
    data = find_observations(
        table, **wanted, **_geometry(domain), graph=domain if _on_graph(domain) else None
    )
    if named and (read := data.covariates) is not None:
        level = read[name := table.find(named[0])]
        if level.dtype.kind != "f":
            raise ValueError(f"--noise takes a column of numbers, and {name!r} is not one")
        read = read if name in map(table.find, columns["covariates"]) else read.drop(columns=name)
        data = replace(data, covariates=read if read.shape[1] else None)
    placed = bool(table.crs) or any(map(names.is_geographic, names.find_pairs(table.columns)))
    return Source(
        Path(table.source),
        data,
        domain,
        columns["nodata"],
        level,
        placed=placed,
        censoring=_censoring(columns),
        projection=columns["crs"] or table.crs,
    )


def _as_saved(columns: dict[str, Any], saved: Observations, table: Table) -> dict[str, Any]:
    """The saved model's names for the columns that were not named."""
    usual = {
        "value": saved.values.name if saved.values.name in table else None,
        "coords": tuple(saved.points) if all(name in table for name in saved.points) else (),
        "covariates": () if saved.covariates is None else tuple(saved.covariates),
    }
    return columns | {key: columns[key] or found for key, found in usual.items()}


def _in_saved_order(source: Source, saved: Observations, ordered: bool) -> Source:
    """The source with its axes as the saved kernel has them, unless --coords has ``ordered`` them."""
    ours, theirs = list(source.data.points), list(saved.points)
    if len(ours) != len(theirs):
        raise ValueError(
            f"the saved model has the coordinates {listing(theirs)}, and {source.path} has {listing(ours)}; "
            "name as many with --coords"
        )
    if saved.covariates is not None and source.data.covariates is None:
        raise ValueError(
            f"the saved model needs {listing(list(saved.covariates))}; give a table that has them"
        )
    if ordered or names.north_first(ours) == names.north_first(theirs):
        return source
    cells = source.cells and replace(source.cells, points=source.cells.points[ours[::-1]])
    return replace(source, data=replace(source.data, points=source.data.points[ours[::-1]]), cells=cells)


def _renamed(data: Observations, columns: dict[str, Any]) -> Observations:
    """A saved model's data, under the names that its columns have in POINTS."""

    def rename(frame: Any, key: str) -> Any:
        count = 0 if frame is None else frame.shape[1]
        if columns[key] and len(columns[key]) != count:
            raise ValueError(f"--{key} names {len(columns[key])} columns, and the saved model has {count}")
        return frame.set_axis(columns[key], axis=1) if columns[key] else frame

    values = data.values.rename(columns["value"] or data.values.name)
    return Observations(rename(data.points, "coords"), values, rename(data.covariates, "covariates"))
