"""What a command writes: a table, a layer, a raster, or a store of tiles."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from gmrf._base.arguments import checked_levels, floats, real
from gmrf._base.errors import GmrfWarning
from gmrf._base.extras import import_extra
from gmrf.cli.maps.places import asked_grid, default_grid, find_places, listed_places
from gmrf.cli.maps.source import Source
from gmrf.cli.options import flags
from gmrf.domains.lattice import detect_grid
from gmrf.io import formats, georeference, names
from gmrf.io.maps.places import Places, as_raster
from gmrf.io.maps.predictions import Layers, check_draws, spread_out, to_dataset, to_frame
from gmrf.io.rasters.files import check_raster_output, names_raster, write_raster
from gmrf.io.tables import writing

_MOST_BANDS = 2**16 - 5


class Output:
    """A run with no --out, which predicts only to score. Subclasses write the predictions too.

    Each step refuses what it can: the name when it is made, and the places in `prepare`, before the fit.
    """

    places: Places | None = None

    def __init__(self, results: dict[str, Any]) -> None:
        self.results, self.path = results, results["out"]

    def prepare(self, source: Source, where: dict[str, Any], reading: dict[str, Any], summed: bool) -> None:
        """Find the places, which may be only to be ``summed``, and try what can be without predictions."""
        labelled = self.path and (names_raster(self.path) or writing.names_layer(self.path))
        if self.results["crs"] and not (
            labelled or source.placed or source.sphere or where["at"] or where["mask"]
        ):
            raise ValueError(
                "--crs has nothing to label or transform; end --out in .tif, .nc, .gpkg or .geojson"
            )
        self.where = where
        if summed and not self.path and flags(where):
            self.places = find_places(source, where, reading)[0]
        else:
            self._find(source, reading)
        if self.places is not None:
            check_draws(self.results["samples"], self.places)

    def _find(self, source: Source, reading: dict[str, Any]) -> None:
        if unused := flags(self.where | {"at": None}):
            raise ValueError(f"{unused[0]} describes the result; give --out too")
        if self.where["at"]:
            self.places = listed_places(source, self.where, reading)

    def _write(self, path: Path, places: Places, layers: Layers, source: Source) -> None:
        return None

    def _rehearse(self, few: Places, source: Source) -> None:
        """Write a few places elsewhere, so that what the format cannot hold is known before the fit."""
        with (
            tempfile.TemporaryDirectory() as folder,
            warnings.catch_warnings(action="ignore"),
            formats.standing_for(trial := Path(folder, self.path.name), self.path),
        ):
            self._write(trial, few, {"mean": np.zeros(len(few.points))}, source)

    def deliver(self, places: Places, layers: Layers, source: Source) -> None:
        """Write the layers of the usable places."""
        if self.path:
            self._write(self.path, places, spread_out(layers, places.usable), source)
            named = ", ".join(list(layers)[:6]) + ", ..." * (len(layers) > 6)
            count = len(places.points) if places.masked is None else places.usable.sum()
            click.echo(f"Wrote {self.path}: {named} at {count:,} places", err=True)


class TableOutput(Output):
    def __init__(self, results: dict[str, Any]) -> None:
        super().__init__(results)
        writing.check_table_output(self.path)

    def _find(self, source: Source, reading: dict[str, Any]) -> None:
        self.places = places = find_places(source, self.where, reading, writing.names_text(self.path))[0]
        writing.check_table_output(self.path, len(places.points))
        if writing.names_layer(self.path):
            if places.shapes is None and (source.kind == "graph" or places.written.shape[1] < 2):
                raise ValueError(
                    f"{self.path} needs polygons or two coordinates to place its features; write CSV"
                )
            if places.crs is None and self.path.suffix.lower() == ".geojson":
                message = (
                    f"programs will take {self.path} for longitude and latitude; name its system with --crs"
                )
                warnings.warn(message, GmrfWarning, stacklevel=1)
        self._rehearse(places.take(slice(50)), source)

    def _write(self, path: Path, places: Places, layers: Layers, source: Source) -> None:
        frame, listed = to_frame(places, layers), self.where["at"] or source.data.covariates is not None
        coords = list(frame.columns[: places.written.shape[1]])
        plane = names.plane(coords)
        coords, shapes = [*plane, *(name for name in coords if name not in plane)], places.shapes
        if path.suffix.lower() in writing.GSLIB:
            # Listed places keep their order, which a grid's would undo.
            coords = [] if source.kind == "graph" or (listed and places.raster is None) else coords
        elif places.masked is not None and not listed:
            frame = frame[~places.masked]
        writing.write_table(path, frame, coords=coords, crs=places.crs, shapes=shapes)


class RasterOutput(Output):
    def __init__(self, results: dict[str, Any]) -> None:
        super().__init__(results)
        check_raster_output(self.path)

    def _find(self, source: Source, reading: dict[str, Any]) -> None:
        if source.kind == "graph" or self.where["keep"]:
            raise ValueError("a raster holds neither a graph's nodes nor the columns of --keep; write CSV")
        extra = "geotiff" if self.path.suffix.lower().startswith(".tif") else "netcdf"
        if extra == "geotiff" and (count := source.data.points.shape[1]) != 2:
            raise ValueError(f"a GeoTIFF has two axes, and the data have {count}; write NetCDF or CSV")
        if extra == "geotiff" and (self.results["samples"] or 0) > _MOST_BANDS:
            raise ValueError(f"a GeoTIFF holds {_MOST_BANDS:,} draws at most; write NetCDF")
        places, grid = find_places(source, self.where, reading)
        self.places = as_raster(places, extra, grid)
        cells = self.places.raster
        check_raster_output(self.path, cells.to_dataset(name="_"))
        corner = cells.isel(dict.fromkeys(cells.dims, slice(2)))
        self._rehearse(Places(pd.DataFrame({"cell": range(corner.size)}), raster=corner), source)

    def _write(self, path: Path, places: Places, layers: Layers, source: Source) -> None:
        write_raster(path, to_dataset(places, layers, source.raster, str(source.data.values.name)))


class TiledOutput(Output):
    """A Zarr store of the mean and the standard deviation or, with --samples, of conditional draws."""

    def __init__(self, results: dict[str, Any], cluster: dict[str, Any]) -> None:
        from gmrf.distributed.cluster import Cluster
        from gmrf.distributed.location import locate
        from gmrf.distributed.store import require_usable

        super().__init__(results)
        import_extra("zarr", "dask", f"writing {self.path}")
        if results["samples"] and (results["tile"] or results.get("sampler") == "engine"):
            raise ValueError(
                "a store's draws are made whole, by the sampler that suits; leave out --tile and --sampler"
            )
        self.cluster, chosen, self.store = cluster, Cluster(**cluster), locate(self.path)
        # A store or a scheduler that is out of reach should not cost a fit.
        require_usable(self.store)
        if chosen.scheduler is not None:
            with chosen.starting() as connect:
                connect(0, "use more workers")

    def _find(self, source: Source, reading: dict[str, Any]) -> None:
        where = self.where
        if source.kind == "graph" or where["keep"] or where["mask"]:
            raise ValueError("tiles cover a grid, and go with none of --graph, --keep and --mask")
        grid, self.covariates = asked_grid(source, where), None
        if where["at"] or source.data.covariates is not None:
            places = find_places(source, where, reading)[0]
            if (found := detect_grid(floats("the places", places.points[places.usable]))) is None:
                raise ValueError(
                    f"the places of {where['at'] or source.path} are not on a regular grid; write CSV"
                )
            grid, nodes = found
            if places.covariates is not None:
                known = places.covariates[places.usable].set_axis(nodes)
                known = known[~known.index.duplicated()].reindex(range(grid.size))
                self.covariates = known.set_axis(range(known.shape[1]), axis=1)
        self.grid = grid or default_grid(source)

    def deliver_tiles(self, model: Any) -> None:
        from gmrf import distributed

        settings: dict[str, Any] = self.cluster | {"covariates": self.covariates}
        tile, size = self.results["tile"], self.results["samples"]
        if size:
            distributed.sample(model, self.grid, self.path, size, self.results["seed"], **settings)
        else:
            distributed.krige(
                model, self.grid, self.path, tile=tile[0] if len(tile) == 1 else tile or None, **settings
            )
        held = f"{size:,} conditional draws" if size else "mean and std"
        click.echo(f"Wrote {self.store}: {held} on {self.grid!r}", err=True)


def choose_output(results: dict[str, Any], cluster: dict[str, Any]) -> Output:
    """The writer that the name of --out asks for."""
    path: Path | None = results["out"]
    layers = flags({key: results[key] for key in ("exceed", "samples", "quantiles")})
    if results["quantiles"]:
        checked_levels(results["quantiles"])
    if results["exceed"] is not None:
        real("--exceed", results["exceed"])
    if results["crs"]:
        georeference.parse(results["crs"])
    if path and path.suffix.lower() == ".zarr":
        if refused := [flag for flag in layers if flag != "--samples"]:
            raise ValueError(f"{refused[0]} does not go with tiles; write a table or a raster")
        return TiledOutput(results, cluster)
    if tiling := flags({"tile": results["tile"]}, cluster):
        raise ValueError(f"{tiling[0]} is for tiled kriging into a Zarr store; use --out NAME.zarr")
    if path is None:
        if layers:
            raise ValueError(f"{layers[0]} adds to the result; give --out too")
        return Output(results)
    if not names_raster(path) and not writing.names_table(path):
        raise ValueError(
            f"cannot tell the format of {path}; end its name in {writing.ENDINGS}, .tif, .nc or .zarr"
        )
    return RasterOutput(results) if names_raster(path) else TableOutput(results)
