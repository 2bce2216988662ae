"""Checking what `Kriging` is given."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gmrf._base.arguments import finite, floats
from gmrf._base.types import Bools, Floats
from gmrf.domains import Domain
from gmrf.domains.lattice import Lattice
from gmrf.domains.spaces import Space
from gmrf.effects.areas import Areas
from gmrf.effects.component import Component, Sites
from gmrf.effects.field.component import Field, space_for
from gmrf.effects.field.survey import bounding_box
from gmrf.families import Gaussian
from gmrf.families.family import Rows
from gmrf.families.transformed import Transformed, link_of
from gmrf.fields.observations import checked_noise
from gmrf.inference.data import Data
from gmrf.kernels import Kernel
from gmrf.laws.conditioning.exact import first_of_repeats
from gmrf.laws.spde.law import regular_part
from gmrf.models.kriging import encoding
from gmrf.models.kriging.design import Design
from gmrf.models.kriging.encoding import Covariate
from gmrf.models.null_spaces import with_fixed_columns, with_random_levels


@dataclass(frozen=True, eq=False)
class Observed:
    """The observed rows. ``noise`` is ``None`` while it is unknown, and ``box`` also spans the gaps.

    ``axes`` is the kind of each coordinate, and ``given`` has the fields of a `Covariate` for each column
    that was given. ``kept`` marks the rows among all that were given. Format 1 recorded none of these.
    Before format 3, an intrinsic model had no ``null_space``: no level or slope but those of the trend.
    """

    points: Floats
    values: Floats
    covariates: Floats
    noise: Floats | None
    box: Floats
    axes: list[str] | None = None
    given: list[dict[str, Any]] | None = None
    kept: Bools | None = None
    null_space: bool = False

    @property
    def encodings(self) -> list[Covariate]:
        return [Covariate(**fields) for fields in self.given or [{}] * self.covariates.shape[1]]


@dataclass(frozen=True)
class Names:
    """The labels that the inputs had, if they came from pandas."""

    coordinates: list[str] | None
    value: str | None
    covariates: list[str] | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that a fit was given. ``settings`` are the model's arguments at the time.

    ``transform`` is what their transform came to.
    """

    settings: dict[str, Any]
    names: Names
    observed: Observed
    space: Space
    transform: str | float | None = None

    @cached_property
    def design(self) -> Design:
        if self.space.kind != "graph":
            return Design(self.settings["trend"], self.space)
        data = self.data(self.settings["kernel"])
        return Design(self.settings["trend"], self.space, data.components[0], data.trend.added)

    @property
    def covariate_names(self) -> list[str]:
        """The name of each covariate as it was given."""
        return _named(self.names.covariates, len(self.observed.encodings))

    def data(self, kernel: Kernel | None) -> Data:
        """The same, as the general model sees them."""
        seen, domain, rows = self.observed, self.settings["domain"], Rows(self.observed.values)
        names = [
            own for name, e in zip(self.covariate_names, seen.encodings, strict=True) for own in e.names(name)
        ]
        design, y = Design(self.settings["trend"], self.space), link_of(self.transform)(seen.values)
        trend = design.trend(seen.points, seen.covariates, y, names)
        noise = None if seen.noise is None else float(seen.noise[0])
        if seen.noise is not None and np.ptp(seen.noise):
            noise = math.sqrt(np.mean(seen.noise**2))
            rows = Rows(seen.values, {"times": seen.noise / noise})
        sites = Sites(seen.points)
        effect: Component = (
            Areas("", kernel, sites, domain)
            if self.space.kind == "graph"
            else Field("", kernel, sites, domain, seen.box)
        )
        if seen.null_space and self.space.kind == "graph":
            trend = with_fixed_columns(trend, design(seen.points, seen.covariates), y, [effect])
            (effect,) = with_random_levels(trend, [effect])
        family = Gaussian(noise) if self.transform is None else Transformed(noise, transform=self.transform)
        return Data((effect,), trend, family, rows, self.settings["likelihood"] == "reml")

    def _in_fitted_units(self, days: Floats, kinds: list[str]) -> Floats:
        seen, known = self.observed, self.observed.axes
        if self.space.kind == "circle":
            if known is None:
                raise ValueError(
                    "a model of format 1 on a circle has no record of its period's unit; give numbers"
                )
            return self.space.check(days, "X")
        moved = [
            encoding.in_fitted_unit(
                days[:, i], kind, seen.box[:, i], known[i] if known else None, f"axis {i} of X"
            )
            for i, kind in enumerate(kinds)
        ]
        return self.space.check(np.column_stack(moved), "X")

    def numbers(self, X: Any, covariates: Any) -> tuple[Floats, Floats]:
        """Points to predict at and their covariates, in the units and the columns of the fit."""
        given = X.points if isinstance(X, Domain) else in_order(X, self.names.coordinates, "X")
        points, seen = self.space.check(given, "X"), self.observed
        # One point may be given as a flat list.
        flat = np.ndim(given) < 2 and self.space.dim > 1
        kinds = [encoding.kind_of(column) for column in encoding.columns_of([list(given)] if flat else given)]
        if {*kinds, *(seen.axes or ())} != {encoding.NUMBER}:
            points = self._in_fitted_units(floats("X", given).reshape(points.shape), kinds)
        columns = encoding.covariate_columns(
            in_order(covariates, self.names.covariates, "covariates"), len(points)
        )
        if len(columns) != (wanted := len(seen.encodings)):
            raise ValueError(
                f"the fit had {wanted} covariates, and this has {len(columns)}; pass them as covariates="
            )
        if len(points) == 0:
            raise ValueError("X has no rows; give at least one point")
        parts = encoding.encode(
            columns, seen.encodings, self.covariate_names, np.ones(len(points), dtype=bool)
        )
        start = 0
        for place, (column, own, name) in enumerate(
            zip(columns, seen.encodings, self.covariate_names, strict=True)
        ):
            if own.labels is None:
                kind, fitted_values = encoding.kind_of(column), seen.covariates[:, start]
                parts[place] = encoding.in_fitted_unit(
                    parts[place], kind, fitted_values, own.kind, repr(name)
                )
            start += parts[place].shape[1]
        return points, finite("covariates", np.hstack([np.empty((len(points), 0)), *parts]))

    def check(self, X: Any, covariates: Any) -> tuple[Floats, np.ndarray]:
        """Points to predict at and their covariates, as arrays that `Kriging.predict` takes."""
        points, extra = self.numbers(X, covariates)
        return points, encoding.as_given(extra, self.observed.encodings)


def _named(names: list[str] | None, count: int) -> list[str]:
    return names or [f"covariate {index}" for index in range(count)]


def column_names(table: Any) -> list[str] | None:
    """The labels of a DataFrame or a Series, if they are all text."""
    names = list(getattr(table, "columns", [getattr(table, "name", None)]))
    return names if hasattr(table, "iloc") and all(isinstance(name, str) for name in names) else None


def in_order(table: Any, names: list[str] | None, role: str) -> Any:
    """A DataFrame's columns in the order of the fit."""
    given = column_names(table)
    if names is None or given is None or given == names or not hasattr(table, "columns"):
        return table
    if not set(names) <= set(given):
        raise ValueError(
            f"{role} has columns {given}, but the fit had {names}; rename them, or pass an array"
        )
    return table[names]


def space_of(kernel: Kernel | None, domain: Domain | None, X: Any, y: Any) -> Space:
    """The domain's geometry, or else the kernel's, or else flat space with as many axes as X has columns."""
    shape, count = np.shape(X), np.size(y)
    if len(shape) == 2 and shape[0] != count and shape[1] == count:
        raise ValueError(f"X has shape {shape} for {count:,} values; it looks transposed, so pass its .T")
    if domain is None and not (kernel and kernel.space) and (len(shape) not in (1, 2) or 0 in shape):
        raise ValueError(
            f"X must have one row for each point and one column for each axis, not shape {shape}"
        )
    return space_for(kernel, domain, shape[1] if len(shape) == 2 else 1)


def _encoded(covariates: Any, keep: Bools, has_intercept: bool) -> tuple[Floats, list[Covariate]]:
    """The covariates as numbers. After an intercept or a category, a category's first label has none."""
    columns, found = encoding.covariate_columns(covariates, len(keep)), []
    names = _named(column_names(covariates), len(columns))
    for column, name in zip(columns, names, strict=True):
        found.append(Covariate.of(column, keep, repr(name), has_intercept))
        has_intercept |= found[-1].labels is not None
    return np.hstack([np.empty((len(keep), 0)), *encoding.encode(columns, found, names, keep)]), found


def _require_inside(domain: Domain, points: Floats, observed: Bools, box: Floats) -> None:
    """Have the domain name the first observed row that is outside it."""
    if domain.space.kind != "euclidean":
        return
    grid = regular_part(domain)
    # A mesh that sees every row names the right one by itself, later.
    doubtful = not (Lattice(grid, (0,) * len(grid.shape)).inside(box) if grid else observed).all()
    if doubtful:
        (grid or domain).projector(np.where(observed[:, None], points, points[observed.argmax()]))


def checked_data(
    space: Space,
    X: Any,
    y: Any,
    covariates: Any,
    noise: Any,
    within: Domain | None = None,
    trend: Any = "constant",
) -> Observed:
    """A copy of the rows that have a value, less those that repeat another exactly and without noise."""
    points, values = space.check(X, "X"), floats("y", y)
    count = len(points)
    if values.shape not in ((count,), (count, 1)):
        raise ValueError(f"y has shape {values.shape}, but X has {count:,} rows; give one value for each row")
    values = values.ravel()
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise ValueError(f"y must be finite, but row {row} holds {values[row]}; make it NaN to leave it out")
    keep = ~np.isnan(values)
    if not keep.any():
        raise ValueError("y holds no values, only gaps; there is nothing to krige from")
    own = Design(trend, space)(points[keep], np.empty((keep.sum(), 0))) if callable(trend) else None
    constant = trend is not None if own is None else bool(((np.ptp(own, axis=0) == 0) & (own[0] != 0)).any())
    extra, encodings = _encoded(covariates, keep, constant)
    finite("covariates", np.where(keep[:, None], extra, 0))
    if noise is not None:
        noise = floats("noise", noise)
        noise = checked_noise(np.where(keep, noise, 0) if noise.shape == keep.shape else noise, count)
        if (exact := np.flatnonzero(keep & (noise == 0))).size:
            keep[exact] = first_of_repeats(points[exact], values[exact], exact)
    box = bounding_box(points)
    if within is not None and within.resolved:
        _require_inside(within, points, keep, box)
    axes = [encoding.kind_of(column) for column in encoding.columns_of(X)]
    kinds = axes if len(axes) == space.dim else [encoding.NUMBER] * space.dim, list(map(vars, encodings))
    return Observed(
        points[keep],
        values[keep],
        extra[keep],
        None if noise is None else noise[keep],
        box,
        *kinds,
        keep,
        True,
    )
