"""Places at each time or variable that an effect is over, as rows of a table or as layers of a raster."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmrf._base.arguments import floats
from gmrf._base.errors import GmrfWarning
from gmrf._base.memory import require_memory
from gmrf.cli.job.base import Job
from gmrf.cli.job.description import Description
from gmrf.cli.maps.outputs import Output, RasterOutput, TableOutput
from gmrf.cli.maps.source import Source
from gmrf.io.extent import grid_over, round_step
from gmrf.io.maps.places import Places, own_grid
from gmrf.io.maps.predictions import check_draws
from gmrf.io.tables.dates import from_days
from gmrf.io.tables.writing import GSLIB, check_table_output
from gmrf.kernels import AR1, IID, Coregional, RandomWalk
from gmrf.kernels.families.indexed import MONTHS

_BYTES_A_PLACE, _USUAL_CELLS = 200, 10**6
# Steps between the closest times, from which the step is likely a mistake.
_FAR_APART = 5
_FEWER = "ask for a coarser grid, or for one layer with --hold"


class Levels:
    """The columns that a model's effects are over, and those of the model that totals are by.

    Those that the places lack are ``added``, at each value. ``wanted`` are the columns that predictions need.
    """

    def __init__(self, job: Job, wanted: set[str], asked: Description, lacks: Callable[[str], bool]) -> None:
        covariates, where, ahead = job.source.data.covariates, asked.where, asked.shown.ahead or 0
        others = set(() if covariates is None else covariates)
        overs = [effect.over for effect in reversed(job.effects) if effect.over]
        self._kernels = {over.columns[0]: over.kernel for over in overs if over.columns[0] in others}
        lacking = [
            name for name in dict.fromkeys([*self._kernels, *asked.summed.by]) if name in wanted & others
        ]
        if any(where[key] for key in ("at", "grid", "spacing")):
            lacking = list(filter(lacks, lacking))
        elif others & wanted - set(lacking):
            # Only the data's own rows have the other columns.
            lacking = []
        self._kernels |= {name: IID() for name in lacking if name not in self._kernels}
        self.added = {name: levels_of(self._kernels[name], job.table[name], ahead) for name in lacking}
        if ahead and all(isinstance(self._kernels[name], IID | Coregional) for name in lacking):
            raise ValueError(
                "--ahead adds times to a map of an effect with over=AR1(date) or the like; if the model has "
                "covariates, --hold them, or list the times to come as rows of --at"
            )

    def coarsened(self, where: dict[str, Any], source: Source) -> dict[str, Any]:
        """The options for the places, with a default grid that leaves room for all the layers."""
        layers, points = math.prod(map(len, self.added.values())), source.data.points
        laid = any(where[key] for key in ("at", "grid", "spacing")) or source.cells or source.nodes
        if layers == 1 or laid or own_grid(points := points.drop_duplicates()):
            return where
        grid = grid_over(floats("the coordinates", points), (), (), where["bounds"], **source.geometry)
        wider = (grid.size * layers / _USUAL_CELLS) ** (1 / points.shape[1])
        return where | {"spacing": (round_step(wider * grid.spacing[0]),)} if wider > 1 else where

    def extend(self, output: Output, held: dict[str, Any]) -> None:
        """Give the output's places their times and variables."""
        if (places := output.places) is None or not self._kernels:
            return
        for name, levels in self.added.items():
            places = crossed(places, name, levels)
        if not isinstance(output, RasterOutput) and output.path and output.path.suffix.lower() not in GSLIB:
            places = replace(places, raster=None, cells=None)
        for name in self._kernels:
            places = layered(places, name, held.get(name))
        if isinstance(output, TableOutput):
            check_table_output(output.path, len(places.points))
        flat = output.path and output.path.suffix.lower().startswith(".tif")
        if flat and (layers := [name for name in self._kernels if name in places.raster.dims]):
            raise ValueError(
                f"a GeoTIFF holds one map, and there is one for each {layers[0]!r}; end --out in .nc, or "
                f"choose one with --hold {layers[0]}=VALUE"
            )
        check_draws(output.results["samples"], places)
        output.places = places


def levels_of(kernel: Any, column: pd.Series, ahead: int) -> pd.Index:
    """The column's values, any steps of time that it lacks, and so many steps more."""
    known = pd.Index(np.asarray(column.dropna().unique())).sort_values()
    if isinstance(kernel, IID | Coregional) or known.dtype.kind not in "fiuM":
        return known
    dated, times = known.dtype.kind == "M", floats(f"the column {column.name!r}", known)
    gaps = np.diff(times) if times.size > 1 else np.ones(1)
    if by_month := isinstance(kernel, AR1) and kernel.step in MONTHS and dated:
        times = known.to_numpy().astype("M8[M]").astype(np.int64) // kernel.stride * kernel.stride
    even = isinstance(kernel, RandomWalk) and np.allclose((gaps / gaps.min() + 0.5) % 1, 0.5, atol=1e-4)
    if isinstance(kernel, AR1) or even:
        stride = kernel.stride if isinstance(kernel, AR1) else gaps.min()
        taken = np.rint((times - times[0]) / stride)
        first = 0
        if taken.size > 2 and (least := np.diff(taken).min()) >= _FAR_APART:
            message = (
                f"the values of {column.name!r} are at least {least:,.0f} steps apart, so the result leaves "
                "out those between; give AR1 the true step, as in step=7 or step=month"
            )
            warnings.warn(message, GmrfWarning, stacklevel=1)
            first = taken[-1]
        count = taken[-1] + ahead - first
        require_memory(_BYTES_A_PLACE * count, f"every step of {column.name!r}", _FEWER)
        offsets = stride * np.setdiff1d(first + np.arange(count + 1), taken)
    else:
        offsets = times[-1] - times[0] + np.median(gaps) * np.arange(1, ahead + 1)
    if by_month:
        return known.union(pd.DatetimeIndex([known[0] + pd.DateOffset(months=int(n)) for n in offsets]))
    added = times[0] + offsets
    whole = not dated and not np.any(times % 1) and not np.any(added % 1)
    found = known.union(pd.Index(from_days(added) if dated else added))
    return found.astype(np.int64) if whole else found


def crossed(places: Places, name: str, levels: pd.Index) -> Places:
    """Every place at the first level, then every place at the second, and so on."""
    count = len(places.points)
    job = f"predicting at {count:,} places for each of {len(levels):,} values of {name!r}"
    require_memory(_BYTES_A_PLACE * count * len(levels), job, _FEWER)
    rows, parts = np.tile(np.arange(count), len(levels)), {}
    for key, part in vars(places).items():
        if isinstance(part, pd.DataFrame):
            parts[key] = part.iloc[rows].reset_index(drop=True)
        elif isinstance(part, np.ndarray):
            parts[key] = part[rows]
    if places.raster is not None and places.cells is None:
        parts["cells"] = rows
    parts["covariates"] = parts.get("covariates", pd.DataFrame()).assign(**{name: levels.repeat(count)})
    return replace(places, truth=None, **parts)


def layered(places: Places, name: str, held: Any = None) -> Places:
    """Places that show their covariate ``name``: as a column, and as the first axis of any raster."""
    raster = places.raster
    # A cube's own axis lends its description. A date has no more use for the unit that it was stored in.
    attrs = dict(raster[name].attrs) if raster is not None and name in raster.coords else {}
    if " since " in str(attrs.get("units")):
        values = (
            [held] if places.covariates is None or name not in places.covariates else places.covariates[name]
        )
        if pd.Index(values).dtype.kind == "M":
            attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    if raster is not None:
        raster = raster.drop_vars(name, errors="ignore")
    if places.covariates is None or name not in places.covariates:
        shown = raster is not None and held is not None
        return replace(places, raster=raster.assign_coords({name: ((), held, attrs)}) if shown else raster)
    column = places.covariates[name]
    labels = None if places.labels is None else places.labels.drop(columns=name, errors="ignore")
    places = replace(places, shown=places.written.assign(**{name: column}), labels=labels)
    if raster is None:
        return places
    codes, levels = column.factorize(sort=True)
    job = f"a raster of {len(levels):,} layers of {raster.size:,} cells"
    require_memory(40.0 * raster.size * len(levels), job, "write a table")
    values = np.asarray(levels)
    cube = raster.expand_dims({name: values.astype(str) if values.dtype.hasobject else values})
    cube[name].attrs = attrs
    cells = np.arange(raster.size) if places.cells is None else places.cells
    return replace(places, raster=cube, cells=codes * raster.size + cells)
