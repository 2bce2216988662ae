"""Kriging a DataArray."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmrf._base.arguments import floats
from gmrf._base.errors import GmrfWarning
from gmrf.inference import Kriging
from gmrf.io import georeference, names
from gmrf.io.columns.cautions import check_latitudes, hint_at_sphere
from gmrf.io.columns.nodata import blank_nodata
from gmrf.io.maps.places import Places, raster_places
from gmrf.io.maps.predictions import layers_of, spread_out, to_dataset, unnamed
from gmrf.io.observations import Observations, working_system
from gmrf.io.rasters import axes as geo
from gmrf.io.rasters.packing import unpack
from gmrf.io.tables.table import listing


def _labelled(array: Any, crs: str) -> Any:
    """A raster is never resampled, so the user's system replaces its own."""
    wkt, own = georeference.to_wkt(crs), georeference.on_earth(geo.crs_wkt(array))
    if own and not georeference.same_crs(own, wkt):
        warnings.warn(
            f"the raster is in {georeference.describe(own)}, and is relabelled {georeference.describe(wkt)} "
            "without moving its cells; to reproject it, use gdalwarp",
            GmrfWarning,
            stacklevel=3,
        )
    return geo.with_crs(array, wkt)


def raster_observations(
    array: Any,
    coords: Sequence[str] = (),
    nodata: Sequence[float] = (),
    sphere: bool = False,
    crs: str | None = None,
) -> tuple[Observations, Places]:
    """A DataArray's cells as observations with gaps, and as places to predict."""
    # An array that declares its no-data value is not searched for another.
    nodata = nodata if len(nodata) or not {"_FillValue", "missing_value"} & array.attrs.keys() else [np.nan]
    array = unpack(_labelled(array, crs) if crs else array)
    axes, name = geo.raster_axes(array, coords, sphere), str(array.name or "value")
    if sphere and (len(axes) != 2 or geo.counts_cells(array, axes)):
        raise ValueError(f"a sphere needs longitude and latitude, and this raster has {listing(axes)}")
    places = raster_places(array, axes)
    points, system = working_system(places.points, places.crs, None, sphere)
    places = replace(places, points=points, shown=places.points)
    values = floats(name, array.to_numpy()).ravel()
    values = blank_nodata(values, nodata, repr(name))
    if np.isinf(values).any():
        cell = tuple(map(int, np.unravel_index(np.isinf(values).argmax(), array.shape)))
        raise ValueError(f"{name!r} is infinite at cell {cell}; mask it, or pass --nodata=inf --nodata=-inf")
    if np.isnan(values).all():
        raise ValueError(f"every cell of {name!r} is no data; there is nothing to krige from")
    if sphere:
        check_latitudes(points, "the raster")
    elif len(axes) == 2 and georeference.is_geographic(system):
        hint_at_sphere(points[names.plane(axes)], degrees=True)
    placed = places.usable
    return Observations(points[placed], pd.Series(values, name=name)[placed], crs=system), places


def krige_raster(array: Any, model: Any = None, *, coords: Sequence[str] = ()) -> Any:
    """Fit a model to a DataArray with gaps, and predict at all its cells.

    Parameters
    ----------
    array : xarray.DataArray
        NaN marks a gap. It may come from `read_raster`, xarray or rioxarray, and may still be packed.
    model : Kriging, optional
        It is fitted in place, so that you can inspect it afterwards. By default ``Kriging()``.
    coords : sequence of str, optional
        The coordinates to use. By default x and y, or longitude and latitude. Name all three for a volume.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``std`` of the field and ``std_obs`` of a new measurement, with the array's coordinates,
        reference system and attributes. ``array.fillna(result["mean"])`` keeps the observed cells.

    Examples
    --------
    >>> import gmrf, numpy as np, xarray as xr
    >>> x = np.arange(8.0)
    >>> depth = xr.DataArray(np.sin(x / 3) + np.cos(x / 4)[:, None], {"y": x, "x": x}, ("y", "x"))
    >>> model = gmrf.Kriging(gmrf.Matern(range=20, nu=2), noise=0.001)
    >>> filled = gmrf.io.krige_raster(depth.where((depth.x != 3) | (depth.y != 4)), model)
    >>> bool(abs(filled["mean"] - depth).max() < 0.01)
    True
    """
    if not hasattr(array, "coords") or hasattr(array, "data_vars"):
        raise ValueError(f"give one DataArray, such as dataset['sst'], not a {type(array).__name__}")
    model = Kriging() if model is None else model
    sphere = model.domain is not None and model.domain.space.kind == "sphere"
    data, places = raster_observations(array, coords, sphere=sphere)
    model.fit(data.points, data.values)
    layers = layers_of(model.prediction_(unnamed(places.points[places.usable])))
    return to_dataset(places, spread_out(layers, places.usable), places.raster, str(data.values.name))
