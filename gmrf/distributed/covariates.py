"""A model's covariates on a grid, of which a worker reads only its own window."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmrf._base.threads import blocks
from gmrf._base.types import Bools, Floats
from gmrf.distributed.tiling import combinations, positions
from gmrf.domains import Circle, Grid
from gmrf.models.kriging.encoding import columns_of
from gmrf.models.kriging.inputs import Inputs, in_order


def without_data(inputs: Inputs) -> Inputs:
    """What it takes to turn points and covariates into rows of the design."""
    seen = inputs.observed
    ends = np.array([seen.covariates.min(axis=0), seen.covariates.max(axis=0)])
    few = replace(seen, points=seen.box, values=np.zeros(2), covariates=ends, noise=None, kept=None)
    return replace(inputs, settings={"trend": inputs.settings["trend"]}, observed=few)


def _layers(inputs: Inputs, given: Any, shape: tuple[int, ...], role: str) -> list[Any]:
    names = inputs.names.covariates
    if given is None:
        return []
    if hasattr(given, "iloc") or (
        isinstance(given, np.ndarray) and given.shape != shape and len(given) == math.prod(shape)
    ):
        columns = [np.asarray(column) for column in columns_of(in_order(given, names, role))]
        return [column.reshape(shape) if column.size == math.prod(shape) else column for column in columns]
    if hasattr(given, "keys"):
        if names is None or not set(names) <= set(given.keys()):
            raise ValueError(
                f"{role} are named {list(given.keys())}, but the fit had {names or 'no names'}; give a list"
            )
        return [given[name] for name in names]
    if getattr(given, "shape", ())[:-1] == shape and isinstance(given, np.ndarray):
        return list(np.moveaxis(given, -1, 0))
    return (
        [given]
        if hasattr(given, "shape")
        else [part if hasattr(part, "shape") else np.asarray(part) for part in given]
    )


@dataclass(frozen=True, eq=False)
class Covariates:
    """One array of the grid's shape for each covariate. Any that can be sliced will do, as in Zarr."""

    inputs: Inputs
    grid: Grid | Circle
    layers: list[Any]

    @classmethod
    def of(cls, inputs: Inputs, grid: Grid | Circle, given: Any, role: str = "covariates") -> "Covariates":
        layers, wanted = _layers(inputs, given, grid.shape, role), len(inputs.observed.encodings)
        if len(layers) != wanted:
            raise ValueError(
                f"the fit had {wanted} covariates, and this has {len(layers)}; pass {role}= an array of the "
                "grid's shape for each"
            )
        if wrong := [layer.shape for layer in layers if tuple(layer.shape) != grid.shape]:
            raise ValueError(f"one of {role} has shape {wrong[0]}; give each the grid's shape, {grid.shape}")
        return cls(without_data(inputs), grid, layers)

    def table(self, window: list[range]) -> Any:
        """A DataFrame of those in a window, as they were given."""
        import pandas as pd

        cells = tuple(slice(along.start, along.stop) for along in window)
        return pd.DataFrame({at: _flat(layer[cells]) for at, layer in enumerate(self.layers)})

    def within(self, window: list[range]) -> tuple[Floats, Bools, Floats]:
        """The points of a window, whether each has all its covariates, and the columns that those become."""
        points = combinations(positions(self.grid, window))
        if not self.layers:
            return points, np.ones(len(points), bool), points[:, :0]
        table = self.table(window)
        if not (known := table.notna().all(axis=1).to_numpy()).any():
            return points, known, np.empty((0, self.inputs.observed.covariates.shape[1]))
        return points, known, self.inputs.numbers(points[known], table[known])[1]

    def record(self) -> dict[str, str]:
        """What a store records of them, from one pass that also checks them."""
        digest, (first, *others) = hashlib.sha256(), self.grid.shape
        for part in blocks(first, 2**21 // math.prod(others)) if self.layers else ():
            for array in self.within([range(first)[part], *map(range, others)])[1:]:
                digest.update(np.ascontiguousarray(array).tobytes())
        return {"set of covariates": digest.hexdigest()} if self.layers else {}


def _flat(values: Any) -> Any:
    return np.ma.ravel(values) if np.ma.isMaskedArray(values) else np.asarray(values).ravel()
