"""The data that tiled kriging conditions on, and the plan that the untiled model would follow with them."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gmrf._base.arguments import floats
from gmrf._base.errors import GmrfWarning
from gmrf.distributed.covariates import Covariates
from gmrf.distributed.observations import Raster, Rows
from gmrf.distributed.tiling import corners
from gmrf.domains import Circle, Domain, Grid
from gmrf.engines.engine import Plan
from gmrf.engines.iterative.engine import IterativeEngine
from gmrf.inference import Kriging
from gmrf.inference.fit import fit
from gmrf.models.kriging.inputs import Observed, checked_data, in_order

# A fit may refine the lattice under a raster of up to so many cells. A larger raster is its own lattice.
_SMALL_RASTER = 2**20


def _plan(model: Kriging, domain: Domain | None, observed: Observed, method: str) -> Plan:
    """Nothing is estimated, so nothing is factorised."""
    inputs = model.inputs_
    inputs = replace(
        inputs,
        settings=inputs.settings | {"domain": domain, "trend": None},
        observed=observed,
        names=replace(inputs.names, covariates=None),
    )
    found = fit(inputs.data(model.kernel_), method, inputs.settings)
    for note in found.notes:
        warnings.warn(note, GmrfWarning, stacklevel=4)
    return found.plan


def conditioning(model: Kriging, X: Any, y: Any, covariates: Any) -> tuple[Rows | Raster, Plan]:
    """The model's own data and plan, or those of ``X`` and ``y``."""
    inputs = model.inputs_
    if X is None and y is None:
        if covariates is not None:
            raise ValueError("X_covariates go with X and y; give those too, or leave it out")
        return Rows(
            model.X_, model.y_, np.full(model.y_.shape, model.noise_), inputs.observed.covariates
        ), model.fit_.plan
    if X is None or y is None:
        raise ValueError("give both X and y, or neither to use the data of the fit")
    if np.ndim(noise := model.noise_):
        raise ValueError("the model has a noise for each of its own rows; fit it with one noise for all")
    space, domain = inputs.space, inputs.settings["domain"]
    if isinstance(X, Domain):
        if np.shape(y) != X.shape:
            raise ValueError(f"y has shape {np.shape(y)}; give it the grid's shape, {X.shape}")
        layers = (
            Covariates.of(inputs, X, covariates, "X_covariates") if isinstance(X, Grid | Circle) else None
        )
        if layers and isinstance(X, Grid) and X.space == space and X.size > _SMALL_RASTER:
            ends = corners(X)
            outline = Observed(ends, np.zeros(2), ends[:, :0], np.full(2, noise), ends)
            values = y if hasattr(y, "shape") and not hasattr(y, "iloc") else floats("y", y)
            return Raster(X, values, noise, layers), replace(
                _plan(model, X, outline, "sparse"),
                engine=IterativeEngine,
                options={"draws": inputs.settings["draws"]},
            )
        domain = X if isinstance(domain, Grid) and X.space == space else domain
        X, y = X.points, floats("y", y).ravel()
        covariates = (
            layers.table(list(map(range, layers.grid.shape))) if layers and layers.layers else covariates
        )
    data = checked_data(space, in_order(X, inputs.names.coordinates, "X"), y, None, noise)
    if (covariates is None) != (not inputs.observed.encodings):
        raise ValueError(
            f"the fit had {len(inputs.observed.encodings)} covariates; give X_covariates as many"
        )
    if covariates is not None:
        if len(covariates) != np.size(y):
            raise ValueError(
                f"X_covariates have {len(covariates):,} rows, and y has {np.size(y):,}; give one for each"
            )
        covariates = (covariates.iloc if hasattr(covariates, "iloc") else np.asarray(covariates))[data.kept]
    extra = data.points[:, :0] if covariates is None else inputs.numbers(data.points, covariates)[1]
    rows = Rows(data.points, data.values, np.full(len(data.values), noise), extra)
    return rows, _plan(model, domain, data, inputs.settings["method"])
