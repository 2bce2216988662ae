"""What a worker needs to krige any tile: the covariance, the trend, and where to read the data."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrf._base.progress import show_progress
from gmrf._base.types import Floats
from gmrf.distributed.covariates import Covariates
from gmrf.distributed.halo import Halos, engine_for
from gmrf.distributed.observations import Raster, Rows, Scattered
from gmrf.distributed.tiling import positions
from gmrf.domains.lattice import Lattice
from gmrf.effects.component import Places
from gmrf.engines.engine import Plan
from gmrf.engines.system import System
from gmrf.inference import Kriging
from gmrf.inference.automatic.local_scale import LocalScale
from gmrf.kernels import Kernel
from gmrf.models.kriging.transform import require_transformable
from gmrf.results.laws import Prediction

# The cells of a tile, and the nodes of the lattice under one by the number of axes.
_MOST_CELLS, _NODES = 2**20, (0, 2**20, 2**17, 2**15)
_BYTES_FOR_EACH_CELL, _BYTES_FOR_EACH_ENTRY = 400, 30
# A factor works out parts of itself on first use, so the threads of a worker take turns at a shared one.
_SHARING = threading.Lock()


class FittedTrend:
    """A model's trend with its coefficients' uncertainty, and without its data."""

    def __init__(self, model: Kriging) -> None:
        self._design, regression = model.inputs_.design, model.fit_.posterior.regression
        self.link, self._transform = model.fit_.data.family.link, model.transform_
        self._trend = model.fit_.data.trend.without_data()
        self._weights = np.column_stack([self._trend.start + regression.coefficients, regression.spread])

    def __call__(self, points: Floats, covariates: Floats) -> Floats:
        """The mean in the first column, and a root of its covariance in the others."""
        return self._trend.basis(self._design(points, covariates)) @ self._weights

    def columns(self, rows: Rows) -> Floats:
        """What to take from the trend's columns once it is kriged: in the first, the trend less the data."""
        if not len(rows.values):
            return np.empty((0, self._weights.shape[1]))
        require_transformable(self._transform, rows.values, rows.points)
        columns = self(rows.points, rows.covariates)
        columns[:, 0] -= self.link(rows.values)
        return columns


@dataclass(frozen=True, eq=False)
class TileKriging:
    """On lattices each tile has a system of its own. With any other engine, each worker solves the whole."""

    kernel: Kernel
    plan: Plan
    trend: FittedTrend
    source: Scattered | Raster
    count: int
    excess: float
    covariates: Covariates
    noise: float
    # Any local scale, and whether it multiplies the noise too.
    scale: LocalScale | None
    scales_noise: bool

    @property
    def _halos(self) -> Halos | None:
        if not self.plan.nodes or not all(
            isinstance(domain, Lattice) for domain in self.plan.nodes[0].domains
        ):
            return None
        return Halos(self.kernel, self.plan, self.source, self.count, self.excess)

    @cached_property
    def _whole(self) -> tuple[System, Floats]:
        rows = self.source.within(np.array([[-np.inf], [np.inf]]))
        system = engine_for(self.plan, self.kernel, rows).system((self.kernel,), rows.noise**2)
        system.verify()
        return system, self.trend.columns(rows)

    def tile_cells(self, spacing: Floats) -> int:
        """How many cells of this size a tile should have."""
        if (halos := self._halos) is None:
            return _MOST_CELLS // 4
        lattice = halos.nodes.finest
        cheap = 5.3 * lattice.size * math.log2(lattice.size) / halos.nodes.factor_entries(self.kernel)
        nodes = _NODES[len(spacing)] * (min(cheap, 1) if len(spacing) == 2 else 1)
        return int(np.clip(nodes * np.prod(halos.core.spacing / spacing), 1, _MOST_CELLS))

    def working_bytes(self, tile: Floats, cells: int) -> float:
        """What a worker holds for a tile of so many ``cells`` in the box ``tile``."""
        if (halos := self._halos) is not None:
            system = halos.working_bytes(tile)
        elif self.plan.nodes:
            system = _BYTES_FOR_EACH_ENTRY * self.plan.nodes[0].factor_entries(self.kernel)
        else:
            system = 8.0 * self.count * (self.count if self.plan.engine.name == "dense" else 100)
        return system + _BYTES_FOR_EACH_CELL * cells

    def __call__(self, window: list[range]) -> list[Floats]:
        """The mean and the standard deviation on a window, with NaN where a covariate is missing."""
        points, known, covariates = self.covariates.within(window)
        layers, axes = np.full((2, known.size), np.nan), positions(self.covariates.grid, window)
        if known.any():
            layers[:, known] = self._kriged(axes, self.kernel.space.check(points[known]), covariates)  # type: ignore[union-attr]
        return list(layers.reshape(2, *map(len, window)))

    def _kriged(self, axes: list[Floats], points: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        with show_progress(False):
            if (halos := self._halos) is not None:
                system, columns = halos.system(axes, self.trend.columns)
                system.verify()
                kriged, variance = system.predict(Places.at(points), columns, True)
            else:
                with _SHARING:
                    system, columns = self._whole
                    kriged, variance = system.predict(Places.at(points), columns, True)
        left = self.trend(points, covariates) - kriged
        squares = 1.0 if self.scale is None else self.scale(points) ** 2
        variance = squares * (variance + np.square(left[:, 1:]).sum(axis=1))
        noise = self.noise * (squares if self.scales_noise else 1)
        return Prediction(self.trend.link, left[:, 0], variance, noise).law().moments()
