"""What a job predicts, and where."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import click
import pandas as pd

from gmrf._base.errors import GmrfWarning
from gmrf.cli.fit.family import with_flags
from gmrf.cli.fit.uneven import within_fields
from gmrf.cli.job.base import Job
from gmrf.cli.job.description import Description
from gmrf.cli.job.levels import Levels
from gmrf.cli.job.tables import scored
from gmrf.cli.job.totals import Totals
from gmrf.cli.maps.outputs import Output, RasterOutput, TiledOutput
from gmrf.cli.maps.places import REACH
from gmrf.cli.maps.source import open_table
from gmrf.io.columns.variables import read_columns
from gmrf.io.gis.polygons import Polygons
from gmrf.io.maps.places import Places
from gmrf.io.maps.predictions import Layers, check_draws
from gmrf.io.rasters.files import is_raster
from gmrf.io.tables.table import Table, listing
from gmrf.kernels import IID
from gmrf.models.tables.formula import Formula, _names_in


def _held(pairs: Sequence[str], table: pd.DataFrame) -> dict[str, Any]:
    held: dict[str, Any] = {}
    for name, _, text in (pair.partition("=") for pair in pairs):
        if name not in table or not text:
            raise ValueError(f"--hold takes COL=VALUE for a column of the model: {listing(list(table))}")
        try:
            kind = table[name].dtype.kind
            held[name] = float(text) if kind in "fiu" else pd.Timestamp(text) if kind == "M" else text
        except ValueError:
            raise ValueError(f"--hold {name}={text} does not fit what that column holds") from None
    return held


def _row_labels(job: Job) -> list[str]:
    """The columns that only give each row a level of its own, and that a new place does not need."""
    read = [name for names in job.needs.values() for name in names]
    labels = [
        effect.columns[0] for effect in job.effects if isinstance(effect.kernel, IID) and not effect.over
    ]
    return [name for name in labels if read.count(name) == 1 and job.table[name].is_unique]


def _slope_needs(job: Job, name: str) -> set[str]:
    """The columns that the slope in a column varies with."""
    mean: Any = Formula(job.model.formula)._right
    terms = [term for term in mean if name in _names_in([term])]
    varying = [effect for effect in job.effects if effect.by == name]
    if not (terms or varying) or any(name in effect.columns for effect in job.effects):
        raise ValueError(
            f"the model has no slope in {name!r}; give --slope a column of the formula or of an effect's "
            "by=, which no effect is a function of"
        )
    wanted = {*_names_in(terms), *(column for effect in varying for column in effect.needs)}
    return wanted - {name} if all(name in map(str, term.factors) for term in terms) else wanted


class Predictions:
    """The result that was asked for. Its places are found when it is made, which is before the fit."""

    def __init__(self, job: Job, output: Output, asked: Description) -> None:
        self._job, self._output, self._asked = job, output, asked
        only, needs, total = asked.shown.only, job.needs, asked.summed.total
        self._held, self._family, self._scale = (
            _held(asked.shown.hold, job.table),
            job.family,
            asked.shown.scale,
        )
        if unknown := [name for name in only if name not in needs]:
            raise ValueError(
                f"the model has no effect {unknown[0]!r} for --only; choose from {', '.join(needs)}"
            )
        self._names, self._wanted = list(needs)[1:], {name for part in only or needs for name in needs[part]}
        if asked.shown.slope:
            self._wanted = _slope_needs(job, asked.shown.slope)
        self._whole = not (only or asked.shown.slope)
        if self._whole and (self._family.per is None or self._scale in ("response", "observation")):
            self._wanted |= set(self._family.columns)
        self._prepare(asked.where, asked.reading)
        self._totals = None
        if total is not None:
            if (places := output.places) is None:
                raise ValueError("--total sums over the places of the result; give --at or --out too")
            self._totals = Totals(job, asked, places, self._listed)

    def _prepare(self, where: dict[str, Any], reading: dict[str, Any]) -> None:
        # Only the columns that vary need be known at the places.
        data, wanted = self._job.source.data, self._wanted - set(self._held)
        wanted -= {name for name in _row_labels(self._job) if self._lacks(name)}
        self._levels = levels = Levels(self._job, wanted, self._asked, self._lacks)
        wanted -= set(levels.added)
        self._others = [] if data.covariates is None else [name for name in data.covariates if name in wanted]
        covariates = data.covariates[self._others] if data.covariates is not None and self._others else None
        points = data.points if self._job.source.located else data.points.drop(columns=self._unneeded(where))
        self._source = replace(self._job.source, data=replace(data, points=points, covariates=covariates))
        self._find(levels.coarsened(where, self._source) if self._output.path else where, reading)
        if (places := self._output.places) is not None:
            self._output.places = within_fields(places, self._job.effects, self._job.located)
        levels.extend(self._output, self._held)

    @cached_property
    def _listed(self) -> Table | None:
        """The table of --at. Its warnings come when the places are read."""
        if not (path := self._asked.where["at"]) or is_raster(path):
            return None
        with warnings.catch_warnings(action="ignore"):
            return open_table(path, self._asked.reading | {"cells": ()})

    def _lacks(self, name: str) -> bool:
        """Whether places were asked for that do not have this column."""
        if self._listed is not None:
            return name not in self._listed
        return any(self._asked.where[key] for key in ("at", "grid", "spacing"))

    def _unneeded(self, where: dict[str, Any]) -> list[str]:
        """The family's columns that a model with no places does not ask of --at."""
        own, points = (
            {*self._family.columns, *self._family.flags} - self._wanted,
            self._job.source.data.points,
        )
        return [name for name in points if name in own] if where["at"] and set(points) - own else []

    def _find(self, where: dict[str, Any], reading: dict[str, Any]) -> None:
        try:
            self._output.prepare(self._source, where, reading, summed=self._asked.summed.total is not None)
        except ValueError as error:
            mapped = (
                isinstance(self._output, RasterOutput) or where["at"] or where["grid"] or where["spacing"]
            )
            lacking = [
                name for name in self._others if f"no column {name!r}" in str(error) or not where["at"]
            ]
            if self._asked.kriging or not (mapped and lacking):
                raise
            cures = f"fix it with --hold {lacking[0]}=VALUE"
            cures += f", or map one effect with --only {self._names[0]}" if self._names else ""
            raise ValueError(
                f"the model needs {listing(lacking)} at each place; give --at a table that has it, or {cures}"
            ) from None

    def _table(self, places: Places) -> pd.DataFrame:
        table = self._job.table_at(places)
        return table.assign(**self._held) if self._held else table

    def _truth(self, places: Places) -> pd.Series | None:
        """The usable places' true responses, on the formula's scale, if the predictions are of those."""
        if places.truth is None or self._held or not self._whole:
            return None
        return self._job.responses(places.truth[places.usable])

    def _tested(self, places: Places) -> pd.DataFrame | None:
        """The table of the places with their responses and all that the family needs, if --at has those."""
        inputs, listed, family = self._job.model.inputs_, self._listed, self._family
        names = [*inputs.formula.columns(self._job.table, response=True), *family.columns]
        if listed is None or self._held or not self._whole or not all(name in listed for name in names):
            return None
        if self._levels.added:
            return None
        table = self._table(places)
        given = [name for name in family.flags if name in listed]
        censoring = self._source.censoring | {"censored": "keep"} if family.flags and not given else {}
        wanted = [name for name in (*names, *given) if name not in table]
        found = read_columns(
            listed, wanted, nodata=self._source.nodata, **censoring or self._source.censoring
        )
        table = table.join(found[places.usable]).dropna(subset=names)
        if (own := f"{names[0]}_censored") in table and censoring:
            table = with_flags(table, inputs.formula, family.flags[0], table[own])
        return table if len(table) else None

    def deliver(self) -> None:
        """Predict, write, score and sum."""
        if isinstance(self._output, TiledOutput):
            self._output.deliver_tiles(self._job.model)
        if (places := self._output.places) is None:
            return
        name = self._job.response
        layers: Layers = {}
        if slope := self._asked.shown.slope:
            name = f"the slope of {name} in {slope}"
        elif self._scale == "rate" and self._family.per:
            name = f"{name} for one unit of {self._family.per}"
            click.echo(f"The predictions are of {name}.")
        if self._output.path or (self._job.plain and places.truth is not None):
            places, layers = self._layers(places)
            data = replace(self._source.data, values=self._source.data.values.rename(name))
            self._output.deliver(places, layers, replace(self._source, data=data))
        self._score(places, layers)
        if self._totals:
            self._totals.deliver(self._table(places))

    def _layers(self, places: Places) -> tuple[Places, Layers]:
        layers = self._job.layers(table := self._table(places), self._asked)
        if size := self._asked.results["samples"]:
            check_draws(size, places)
            layers |= {
                f"sample_{at}": draw for at, draw in enumerate(self._job.sample(table, self._asked), 1)
            }
        return _in_reach(places, layers) if REACH in layers else (places, layers)

    def _score(self, places: Places, layers: Layers) -> None:
        if not self._job.plain:
            if (tested := self._tested(places)) is not None:
                found = self._job.model.evaluate(tested)
                click.echo(f"Scores at {len(found):,} places with a value: {scored(found)}")
        elif (truth := self._truth(places)) is not None and (known := truth.notna().to_numpy()).any():
            normal = {name: layers[name][known] for name in ("mean", "std_obs")}
            found = self._job.scores(self._table(places)[known], truth.to_numpy()[known], normal)
            labels = {"mae": "MAE", "rmse": "RMSE", "crps": "CRPS", "interval": "interval score"}
            shown = ", ".join(f"{label} {found[key]:.4g}" for key, label in labels.items())
            covered = f"95% coverage {found['coverage']:.3f}"
            click.echo(f"Scores at {known.sum():,} places with a value: {shown}, {covered}")

    def for_report(self) -> dict[str, Any]:
        """The places, true values, polygons and threshold that a report can use."""
        job, places, nodes = self._job, self._output.places, self._job.source.nodes
        options: dict[str, Any] = {"masked": places is not None and places.masked is not None}
        if places is not None and self._whole:
            tested = None if job.plain else self._tested(places)
            options |= job.for_report(self._table(places) if tested is None else tested)
            options["y"] = self._truth(places) if job.plain else None
        if self._whole and self._scale in ("rate", *["response"] * (not self._family.per)):
            options["above"] = self._output.results["exceed"]
        if nodes and nodes.shapes is not None and all(getattr(shape, "area", 0) for shape in nodes.shapes):
            options["polygons"] = Polygons(nodes.shapes, Table(nodes.written), nodes.crs)
        return options


def _in_reach(places: Places, layers: Layers) -> tuple[Places, Layers]:
    """Only the places that --mask reach keeps, which a layer marks."""
    masked, reached = ~places.usable, layers[REACH] > 0
    masked[~masked] = ~reached
    if masked.all():
        message = "no place is in the data's reach, so the result is empty; leave out --mask"
        warnings.warn(message, GmrfWarning, stacklevel=1)
    kept = {name: values[reached] for name, values in layers.items() if name != REACH}
    return replace(places, masked=masked), kept
