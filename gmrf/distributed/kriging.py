"""Kriging onto a grid, a tile at a time."""

import math
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gmrf.distributed.cluster import Cluster
from gmrf.distributed.conditioning import conditioning
from gmrf.distributed.covariates import Covariates
from gmrf.distributed.location import locate
from gmrf.distributed.observations import Raster, Rows, Scattered, digest_of
from gmrf.distributed.store import Index, Store
from gmrf.distributed.tasks import run_tasks
from gmrf.distributed.tile_kriging import FittedTrend, TileKriging
from gmrf.distributed.tiling import (
    axis_names,
    checked_tile,
    combinations,
    coordinates,
    corners,
    default_tile,
)
from gmrf.domains import Circle, Grid
from gmrf.inference import Kriging
from gmrf.inference.automatic.local_scale import LocalScale

_LAYERS = ("mean", "std")
# Fitting again may change the last digits of an estimate, and must still resume the job.
_DIGITS = 5


def _write_tile(kriging: TileKriging, store: Store, index: Index) -> None:
    store.write(index, kriging(store.window(index)))


def check_model(model: Kriging, grid: Grid | Circle) -> None:
    """Refuse a model that has no values on this grid."""
    if not isinstance(model, Kriging):
        raise ValueError(f"the first argument must be a fitted gmrf.Kriging, not {type(model).__name__}")
    space = model.inputs_.space
    if space.kind == "graph" or not isinstance(grid, Grid | Circle):
        raise ValueError("tiles cover a Grid or a Circle; for points, a mesh or a graph use model.predict")
    if len(grid.shape) != space.dim:
        raise ValueError(
            f"the model has {space.dim} coordinates and the grid {len(grid.shape)}; give one axis for each"
        )
    space.check(corners(grid), "the grid's corners")


def _excess(model: Kriging) -> float:
    squares = np.mean(model.fit_.posterior.regression.residuals**2)
    return math.sqrt(max(squares / (model.kernel_.variance + np.mean(np.square(model.noise_))), 1))


def fingerprint(model: Kriging, grid: Grid | Circle, scale: LocalScale | None) -> dict[str, Any]:
    """What a store records of a model, besides its data."""
    kernel, ends = model.kernel_, corners(grid)
    probes = kernel.space.check(combinations(list(np.linspace(ends[0], ends[1], 5).T)))  # type: ignore[union-attr]
    values = kernel.values() | {"noise": np.mean(model.noise_)}
    seen = model.inputs_.observed.covariates
    means = FittedTrend(model)(probes, seen[np.linspace(0, len(seen) - 1, len(probes)).astype(np.intp)])[:, 0]
    return {
        "job": "kriging",
        "domain": grid.arguments(),
        "kernel": " + ".join(type(term).__name__ for term in kernel.terms),
        "parameters": {name: float(f"{value:.{_DIGITS}g}") for name, value in values.items()},
        "trend": digest_of(np.round(means / math.sqrt(kernel.variance), _DIGITS - 1) + 0.0),
        **({} if model.transform_ is None else {"transform": model.transform_}),
        **({"local scale": True} if scale else {}),
    }


def krige(
    model: Kriging,
    grid: Grid | Circle,
    store: str | os.PathLike[str],
    X: Any = None,
    y: Any = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    tile: Any = None,
    covariates: Any = None,
    X_covariates: Any = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Krige a grid into a Zarr store, a tile at a time. Calling it again resumes an interrupted job.

    Each tile is kriged from the data in a halo, which grows until the tile is within 1% of sigma of
    ``model.predict(grid, return_std=True)``.

    Parameters
    ----------
    model : Kriging
        A fitted model.
    grid : Grid or Circle
        The nodes to predict. For a model on the sphere, its axes are longitude and latitude.
    store, workers, scheduler, storage_options
        As for `gmrf.distributed.simulate`.
    X, y : optional
        Data to condition on in place of the model's own, such as all that it was fitted to a part of. The
        kernel, the noise and the trend stay the model's, and the error bars are the kernel's own. If X is a
        Grid, y has its shape and NaN in its gaps, and may be larger than memory, as an array in a Zarr store
        can be.
    tile : int or tuple of int, optional
        The cells along each axis of a tile. By default a tile takes a worker 1 to 2 GiB.
    covariates : optional
        Needed if the fit had them: an array of the grid's shape, a list or a mapping by name of such arrays,
        or a table as for ``model.predict``. Arrays in a Zarr store are read a window at a time. Where one is
        NaN, so is the result.
    X_covariates : optional
        Those of ``X``. If X is the grid itself, they are ``covariates`` by default.

    Returns
    -------
    zarr.Group
        With the arrays ``"mean"`` and ``"std"``, which is that of the field.

    Examples
    --------
    >>> import tempfile
    >>> import gmrf
    >>> kernel, grid = gmrf.Matern(range=8, sigma=1), gmrf.Grid((80, 40))
    >>> X, y = grid.points[::7], gmrf.simulate(kernel, grid, rng=0).ravel()[::7]
    >>> model = gmrf.Kriging(kernel, grid, noise=0.1).fit(X, y)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = gmrf.distributed.krige(model, grid, f"{folder}/map.zarr", tile=40)
    ...     bool(abs(result["mean"][...] - model.predict(grid)).max() < 0.01)
    True
    """
    check_model(model, grid)
    cluster, location = Cluster(workers, scheduler), locate(store, storage_options)
    chunks = tile if tile is None else checked_tile(tile, grid.shape)
    layers = Covariates.of(model.inputs_, grid, covariates)
    same_grid = X_covariates is None and isinstance(X, Grid | Circle) and grid == X
    observed, plan = conditioning(model, X, y, covariates if same_grid else X_covariates)
    source: Raster | Scattered
    if isinstance(observed, Raster):
        source, (count, digest) = observed, observed.survey()
        digest += digest_of(np.array([observed.grid.origin, observed.grid.spacing, observed.grid.shape]))
        digest += "".join(observed.covariates.record().values())
    else:
        source, count = Scattered.of(location, observed), len(observed.values)
        digest = digest_of(*observed[: 2 + np.ndim(model.noise_)], observed.covariates)
    trend, scale = FittedTrend(model), model.fit_.scale if X is None else None
    noise = float(np.mean(np.square(model.noise_))), scale, bool(model.fit_.data.family.free())
    prepare = partial(TileKriging, model.kernel_, plan, trend, source, count, _excess(model), layers, *noise)
    chunks = chunks or default_tile(grid.shape, prepare().tile_cells(np.atleast_1d(grid.spacing)))
    names = axis_names(len(grid.shape), model.inputs_.names.coordinates, _LAYERS)
    parameters = fingerprint(model, grid, scale) | layers.record()
    parameters |= {"data set": digest, "route": plan.engine.name}
    target = Store(location, parameters, _LAYERS, names, grid.shape, chunks, np.dtype(np.float64))
    if missing := target.missing():
        middle = target.window(tuple(along // 2 for along in target.counts))
        middle = [range(cells.start, cells.start + edge) for cells, edge in zip(middle, chunks, strict=True)]
        needed = prepare().working_bytes(corners(grid, middle), math.prod(chunks))
        with cluster.starting(__name__) as connect:
            client = connect(needed, "choose a smaller tile")
            target.create(
                coordinates(grid, names), {"kernel": repr(model.kernel_), "noise": np.mean(model.noise_)}
            )
            if isinstance(source, Scattered) and isinstance(observed, Rows):
                source.write(observed)
            tasks = ((target, index) for index in missing)
            run_tasks(client, _write_tile, prepare, tasks, len(missing), "kriging")
    return target.finish()
