"""What ``gmrf fit`` predicts, and where."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.special import ndtri

from gmrf._base.arguments import real
from gmrf._base.columns import numbers
from gmrf.cli.fit.job import Job, with_flags
from gmrf.cli.fit.levels import Levels
from gmrf.cli.fit.uneven import within_fields
from gmrf.cli.maps.outputs import Output, RasterOutput
from gmrf.cli.maps.places import REACH
from gmrf.cli.maps.source import open_table
from gmrf.effects.effect import unique_names
from gmrf.families import Family
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY
from gmrf.io.columns.variables import read_columns
from gmrf.io.gis.polygons import Polygons
from gmrf.io.rasters.files import is_raster
from gmrf.io.tables.table import Table, listing
from gmrf.models.tables.formula import Formula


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


def described(total: pd.Series) -> str:
    """A total with its uncertainty, in words."""
    mean, std, lower, upper = (
        f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}" for value in total
    )
    return f"{mean}, standard deviation {std}, 95% interval {lower} to {upper}"


def _scores(found: pd.DataFrame) -> str:
    errors, covered = (found["observed"] - found["mean"]).abs(), found["residual"].abs() < ndtri(0.975)
    return (
        f"Scores at {len(found):,} places with a value: MAE {errors.mean():.4g}, RMSE "
        f"{(errors**2).mean() ** 0.5:.4g}, log score {found['log_score'].mean():.4g}, 95% coverage "
        f"{covered.mean():.3f}"
    )


class Predictions:
    """The model's predictions, or those of ``only`` some effects, with the columns in ``hold`` fixed."""

    def __init__(
        self,
        job: Job,
        output: Output,
        hold: Sequence[str],
        only: Sequence[str],
        scale: str | None,
        total: str | None,
        ahead: int | None,
    ) -> None:
        self._job, self._output, self._only, self._held = (
            job,
            output,
            list(only) or None,
            _held(hold, job.table),
        )
        model = job.model
        needs = {"formula": Formula(model.formula).columns(job.table)}
        needs |= {
            name: list(e.needs) for name, e in zip(unique_names(model.effects), model.effects, strict=True)
        }
        if unknown := [name for name in only if name not in needs]:
            raise ValueError(
                f"the model has no effect {unknown[0]!r} for --only; choose from {', '.join(needs)}"
            )
        if only and output.results["samples"]:
            raise ValueError("--samples draws the whole model; leave out --only")
        self._family, self._scale, self._total = Family.named(model.family), scale or "rate", total
        if total is not None and (only or self._scale not in ("rate", "response")):
            raise ValueError(
                "--total sums the whole model's rates or responses; leave out --only and --scale"
            )
        self._names, self._wanted = list(needs)[1:], {name for part in only or needs for name in needs[part]}
        if not only and (self._family.per is None or self._scale in ("response", "observation")):
            self._wanted |= set(self._family.columns)
        self._listed: Table | None = None
        self._weights: Any = None
        self._ahead = ahead or 0

    def prepare(self, where: dict[str, Any], reading: dict[str, Any]) -> None:
        """Find the places before the fit."""
        if where["mask"] == REACH:
            raise ValueError("--mask reach is for gmrf krige; give hull, a distance or polygons")
        # Only the columns that vary need be known at the places.
        data, wanted = self._job.source.data, self._wanted - set(self._held)
        self._levels = levels = Levels(self._job, wanted, self._ahead, where, reading)
        wanted -= set(levels.added)
        self._others = [] if data.covariates is None else [name for name in data.covariates if name in wanted]
        covariates = data.covariates[self._others] if data.covariates is not None and self._others else None
        points = data.points if self._job.source.located else data.points.drop(columns=self._unneeded(where))
        self._source = replace(self._job.source, data=replace(data, points=points, covariates=covariates))
        if where["at"] and not is_raster(where["at"]) and (self._total or not self._plain):
            with warnings.catch_warnings(action="ignore"):
                self._listed = open_table(where["at"], reading | {"cells": ()})
        self._find(levels.coarsened(where, self._source) if self._output.path else where, reading)
        if (places := self._output.places) is not None:
            self._output.places = within_fields(places, self._job.model.effects, self._job.located)
        levels.extend(self._output, self._held)
        if self._total is not None:
            self._weights = self._read_weights(self._total)

    def _unneeded(self, where: dict[str, Any]) -> list[str]:
        """The family's columns that a model with no places does not ask of --at."""
        own, points = (
            {*self._family.columns, *self._family.flags} - self._wanted,
            self._job.source.data.points,
        )
        return [name for name in points if name in own] if where["at"] and set(points) - own else []

    @property
    def _plain(self) -> bool:
        """Whether a mean and standard deviations say all."""
        model, family = self._job.model, self._family
        return family.normal and family.link is IDENTITY and not family.flags and model.inference != "bayes"

    def _read_weights(self, text: str) -> Any:
        if (places := self._output.places) is None:
            raise ValueError("--total sums over the places of the result; give --at or --out too")
        try:
            return real("--total", float(text))
        except ValueError:
            if self._listed is None:
                raise ValueError(f"--total takes a number or a column of --at, not {text!r}") from None
        # Each listed place may have several times or variables.
        each = np.resize(self._listed.numbers(text), len(places.points))
        weights = pd.DataFrame({text: each}, places.points.index)
        return numbers(weights[places.usable], text)

    def _find(self, where: dict[str, Any], reading: dict[str, Any]) -> None:
        try:
            self._output.prepare(self._source, where, reading)
        except ValueError as error:
            mapped = (
                isinstance(self._output, RasterOutput) or where["at"] or where["grid"] or where["spacing"]
            )
            lacking = [
                name for name in self._others if f"no column {name!r}" in str(error) or not where["at"]
            ]
            if not (mapped and lacking):
                raise
            cures = f"fix it with --hold {lacking[0]}=VALUE"
            cures += f", or map one effect with --only {self._names[0]}" if self._names else ""
            raise ValueError(
                f"the model needs {listing(lacking)} at each place; give --at a table that has it, or {cures}"
            ) from None

    def _table(self) -> pd.DataFrame:
        places: Any = self._output.places
        others = None if places.covariates is None else places.covariates[places.usable]
        located = self._job.located if self._source.located else list(places.points)
        return Job.frame(self._source, located, places.points[places.usable], others).assign(**self._held)

    def _truth(self) -> pd.Series | None:
        """The places' true responses, on the formula's scale, if the predictions are of those."""
        places: Any = self._output.places
        if places.truth is None or self._only or self._held:
            return None
        inputs = self._job.model.inputs_
        known = places.truth.to_frame(inputs.formula.columns(self._job.table, response=True)[0])
        return pd.Series(inputs.responses(known), known.index)

    def _tested(self) -> pd.DataFrame | None:
        """The table of the places with their responses and all that the family needs, if --at has those."""
        inputs, listed, family = self._job.model.inputs_, self._listed, self._family
        names = [*inputs.formula.columns(self._job.table, response=True), *family.columns]
        if listed is None or self._only or self._held or not all(name in listed for name in names):
            return None
        if self._levels.added:
            return None
        places, table = self._output.places, self._table()
        given = [name for name in family.flags if name in listed]
        censoring = self._source.censoring | {"censored": "keep"} if family.flags and not given else {}
        wanted = [name for name in (*names, *given) if name not in table]
        found = read_columns(
            listed, wanted, nodata=self._source.nodata, **censoring or self._source.censoring
        )
        table = table.join(found[places.usable]).dropna(subset=names)  # type: ignore[union-attr]
        if (own := f"{names[0]}_censored") in table and censoring:
            table = with_flags(table, inputs.formula, family.flags[0], table[own])
        return table if len(table) else None

    def _layers(self, table: pd.DataFrame) -> dict[str, Any]:
        model, results = self._job.model, self._output.results
        found = model.predict(
            table, self._scale, effects=self._only, above=results["exceed"], quantiles=results["quantiles"]
        )
        layers = {
            name: found[name].to_numpy() for name in ("mean", "std", *("lower", "upper") * (not self._plain))
        }
        if self._plain and not self._only:
            family = model.fit_.owners[-1]
            rows = model.fit_.rows_at(
                Rows(layers["mean"], family.read(table)), model.inputs_.targets(table)[0]
            )
            noise = family.variances(rows) * (self._scale != "observation")
            layers["std_obs"] = np.sqrt(layers["std"] ** 2 + noise)
        layers |= {name: found[name].to_numpy() for name in found.columns[4:]}
        if results["samples"]:
            draws = model.sample(table, results["samples"], results["seed"], self._scale)
            layers |= {f"sample_{number}": values for number, values in enumerate(draws, 1)}
        return layers

    def deliver(self) -> None:
        """Predict, write, and score."""
        if (places := self._output.places) is None:
            return
        model, table = self._job.model, self._table()
        layers, name = self._layers(table), model.inputs_.formula.response
        if self._scale == "rate" and self._family.per:
            name = f"{name} for one unit of {self._family.per}"
            click.echo(f"The predictions are of {name}.")
        data, self._output.places = (
            self._source.data,
            replace(places, truth=self._truth() if self._plain else None),
        )
        named = replace(data, values=data.values.rename(name))
        self._output.deliver(layers, replace(self._source, data=named))
        if not self._plain and (tested := self._tested()) is not None:
            click.echo(_scores(model.evaluate(tested)))
        if self._total is not None:
            click.echo(f"Total: {described(model.total(table, self._weights, scale=self._scale))}")

    def for_report(self) -> tuple[Any, ...]:
        """The table and the true values that a report can use, after `deliver`."""
        if (places := self._output.places) is None or self._only:
            return ()
        if self._plain:
            return self._table(), None if places.truth is None else places.truth[places.usable]
        return (self._table() if (tested := self._tested()) is None else tested,)

    def report_options(self) -> dict[str, Any]:
        """The polygons and the threshold for a report."""
        nodes, same = self._job.source.nodes, self._scale == "rate" or not self._family.per
        shown = same and not self._only and self._scale in ("rate", "response")
        options: dict[str, Any] = {"above": self._output.results["exceed"] if shown else None}
        options["masked"], shapes = self._output.masked, None if nodes is None else nodes.shapes
        if nodes and shapes is not None and all(getattr(shape, "area", 0) for shape in shapes):
            options["polygons"] = Polygons(shapes, Table(nodes.written), nodes.crs)
        return options
