"""Ensembles of conditional draws."""

import math
import os
import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gmrf._base.arguments import whole
from gmrf._base.progress import show_progress
from gmrf._base.types import Floats, Seed
from gmrf.distributed.cluster import Cluster
from gmrf.distributed.covariates import Covariates
from gmrf.distributed.kriging import check_model, fingerprint
from gmrf.distributed.location import locate
from gmrf.distributed.observations import digest_of
from gmrf.distributed.store import CHUNK_CELLS, Index, Store, seed_record
from gmrf.distributed.tasks import run_tasks
from gmrf.distributed.tiling import axis_names, coordinates
from gmrf.domains import Circle, Grid
from gmrf.effects.component import Places
from gmrf.inference import Kriging
from gmrf.results.draws.choice import conditional
from gmrf.results.draws.conditional import Conditional
from gmrf.sampling.normals import Key, float_type

# A sampler keeps its work space between draws, so the threads of a worker take turns at it.
_SHARING = threading.Lock()


class _Draws:
    """The fast sampler where it suits the model, and otherwise the engine's, with a seed for each chunk."""

    def __init__(self, model: Kriging, covariates: Covariates) -> None:
        self._fit, self._shape = model.fit_, covariates.grid.shape
        points, self._known, extra = covariates.within(list(map(range, self._shape)))
        if not self._known.any():
            raise ValueError("no node of the grid has all its covariates; there is nowhere to draw")
        points = model.inputs_.space.check(points[self._known])
        self._targets = Places.at(points), model.inputs_.design(points, extra)
        fast = conditional(self._fit, *self._targets)
        self.fast = fast if isinstance(fast, Conditional) else None
        self._back = model.back_transform_(*self._targets)

    def __call__(self, members: range, key: Key) -> Floats:
        out = np.full((len(members), self._known.size), np.nan)
        with _SHARING, show_progress(False):
            if self.fast is not None:
                draws = self.fast.draw(members, key)
            else:
                rng = np.random.default_rng([*key, members.start])
                draws = self._fit.posterior.sample(*self._targets, len(members), rng)
        out[:, self._known] = self._back(draws)
        return out.reshape(-1, *self._shape)


def _write_members(draws: _Draws, store: Store, index: Index, key: Key) -> None:
    store.write(index, [draws(store.window(index)[0], key)])


def sample(
    model: Kriging,
    grid: Grid | Circle,
    store: str | os.PathLike[str],
    size: int,
    rng: Seed = None,
    *,
    covariates: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    dtype: DTypeLike = np.float64,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Draw fields that honour a model's data into a Zarr store. Calling it again resumes an interrupted job.

    Each field is drawn whole, and the members are shared out. A seed gives the same fields for any number of
    workers, and on a large grid they are those of ``model.sample``.

    Parameters
    ----------
    model, grid, covariates
        As for `gmrf.distributed.krige`.
    size : int
        The number of fields.
    store, rng, workers, scheduler, dtype, storage_options
        As for `gmrf.distributed.simulate`.

    Returns
    -------
    zarr.Group
        With the array ``"field"``, whose first axis is the member.

    Examples
    --------
    >>> import tempfile
    >>> import gmrf
    >>> model = gmrf.Kriging(gmrf.Matern(range=20, sigma=1), noise=0).fit([[5, 5], [30.5, 12.2]], [1.0, 2.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = gmrf.distributed.sample(model, gmrf.Grid((60, 40)), f"{folder}/draws.zarr", 3, rng=1)
    ...     result["field"][:, 5, 5].round(9).tolist()
    [1.0, 1.0, 1.0]
    """
    check_model(model, grid)
    kind, count = float_type(dtype), whole("size", size)
    cluster, location = Cluster(workers, scheduler), locate(store, storage_options)
    layers = Covariates.of(model.inputs_, grid, covariates)
    data = digest_of(
        model.X_, model.y_, model.inputs_.observed.covariates, *[model.noise_][: np.ndim(model.noise_)]
    )
    own = {"job": "conditional fields", "size": count, "data set": data, "route": model.method_}
    parameters = (
        fingerprint(model, grid, model.fit_.scale) | own | layers.record() | seed_record(rng, location)
    )
    names = axis_names(len(grid.shape), model.inputs_.names.coordinates, ("field", "member"))
    chunks = (min(count, max(1, CHUNK_CELLS // grid.size)), *grid.shape)
    target = Store(location, parameters, ("field",), ("member", *names), (count, *grid.shape), chunks, kind)
    if not (missing := target.missing()):
        return target.finish()
    prepare = partial(_Draws, model, layers)
    with cluster.starting(__name__) as connect:
        draws = prepare()
        needed = 8.0 * (4 * math.prod(chunks) + (2 + len(names)) * grid.size) + (
            draws.fast.working_bytes if draws.fast else 0
        )
        client = connect(needed, "choose a coarser grid")
        attributes = {"kernel": repr(model.kernel_), "noise": np.mean(model.noise_)}
        error = draws.fast.error if draws.fast else model.link_error_
        target.create(coordinates(grid, names), attributes | {"covariance_error": error})
        tasks = ((target, index, parameters["key"]) for index in missing)
        run_tasks(
            client, _write_members, prepare if client else lambda: draws, tasks, len(missing), "drawing"
        )
    return target.finish()
