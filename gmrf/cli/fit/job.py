"""The model of ``gmrf fit`` and its table, from the options and a file or from a saved model."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import click
import numpy as np
import pandas as pd

from gmrf._base.columns import is_dated
from gmrf._base.types import Bools, Floats, Ints
from gmrf.cli.fit.cubes import raster_source
from gmrf.cli.fit.effects import Written, read_effect
from gmrf.cli.fit.family import read_coef_prior, read_family, with_flags
from gmrf.cli.fit.over import read_effects, stacked, variables_in
from gmrf.cli.fit.pattern import counted
from gmrf.cli.fit.uneven import afloat, apply_vary, apply_water
from gmrf.cli.job.base import Job, named_table
from gmrf.cli.job.description import Description, Shown
from gmrf.cli.job.tables import described
from gmrf.cli.krige.model import make_domain
from gmrf.cli.maps.source import Source, graph_nodes, open_graph, open_table
from gmrf.cli.options import flags
from gmrf.domains import Circle
from gmrf.effects import Effect
from gmrf.effects.effect import unique_names
from gmrf.families import Family, Poisson
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY
from gmrf.inference import Model, load
from gmrf.io import georeference
from gmrf.io.columns.variables import measurements, read_columns
from gmrf.io.maps.places import Places
from gmrf.io.maps.predictions import Layers
from gmrf.io.observations import Observations, find_observations, system_of
from gmrf.io.rasters.files import is_raster
from gmrf.io.tables.dates import from_days
from gmrf.io.tables.table import Table, listing
from gmrf.kernels import IID, Matern, RandomWalk
from gmrf.models.tables.formula import Formula


def _needs_graph(effect: Written) -> bool:
    return effect.on_graph and not isinstance(effect.kernel, IID | RandomWalk)


def _whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Integers where a column has nothing else, so that a class is named 2 and not 2.0."""
    floats = table.select_dtypes("float")
    return table.astype(
        {name: np.int64 for name in floats if ((floats[name] % 1 == 0) & (floats[name].abs() < 1e3)).all()},
        errors="ignore",
    )


@dataclass(frozen=True, eq=False)
class ModelJob(Job):
    """``counted`` says that the rows are the cells of a point pattern's window."""

    counted: bool = False

    @property
    def plain(self) -> bool:
        family, maximised = self.family, self.model.inference in ("ml", "reml")
        return family.normal and family.link is IDENTITY and not family.flags and maximised

    @property
    def response(self) -> str:
        return Formula(self.model.formula).response

    @property
    def title(self) -> str:
        return f"{self.model.formula}, in {self.source.path.name}"

    @property
    def needs(self) -> dict[str, list[str]]:
        named = zip(unique_names(self.effects), self.effects, strict=True)
        return {"formula": Formula(self.model.formula).columns(self.table)} | {
            name: list(effect.needs) for name, effect in named
        }

    @property
    def rows(self) -> pd.DataFrame:
        return self.table

    @property
    def fitted(self) -> Bools:
        return self.model.inputs_.observed

    def fit(self, places: Places | None) -> None:
        values = self.source.data.values
        rows = (
            f"{values.sum():,.0f} points in {len(values):,} cells"
            if self.counted
            else f"{values.count():,} rows"
        )
        click.echo(f"Fitting {rows} of {self.source.path}", err=True)
        self.model.fit(self.table)

    def summary(self) -> str:
        if not self.counted:
            return super().summary()
        return (
            f"{super().summary()}\nExpected points in the window: {described(self.model.total(self.table))}"
        )

    def responses(self, values: pd.Series) -> pd.Series:
        inputs = self.model.inputs_
        known = values.to_frame(inputs.formula.columns(self.table, response=True)[0])
        return pd.Series(inputs.responses(known), known.index)

    def layers(self, table: pd.DataFrame, asked: Description) -> Layers:
        model, results, shown = self.model, asked.results, asked.shown
        found = model.predict(
            table,
            shown.scale,
            effects=list(shown.only) or None,
            above=results["exceed"],
            quantiles=results["quantiles"],
            median=shown.median,
            slope=shown.slope,
        )
        if self.plain and not shown.slope:
            found = found.drop(columns=["lower", "upper"])
            if not shown.only:
                # Adding the noise here spares a second solve for the variances.
                fit, family = model.fit_, model.fit_.owners[-1]
                rows = fit.rows_at(
                    Rows(np.zeros(len(table)), family.read(table)), model.inputs_.targets(table)[0]
                )
                noise = family.variances(rows) * (shown.scale != "observation")
                found.insert(2, "std_obs", np.sqrt(found["std"] ** 2 + noise))
        return {name: column.to_numpy() for name, column in found.items()}

    def totals(self, table: pd.DataFrame, weights: Floats, labels: Ints, shown: Shown) -> pd.DataFrame:
        return self.model.total(table, weights, scale=shown.scale, by=labels, median=shown.median)

    def sample(self, table: pd.DataFrame, asked: Description) -> Floats:
        return self.model.sample(table, asked.results["samples"], asked.results["seed"], asked.shown.scale)

    @classmethod
    def read(
        cls,
        path: Path,
        form: dict[str, Any],
        geometry: dict[str, Any],
        columns: dict[str, Any],
        reading: dict[str, Any],
    ) -> Self:
        written, form = read_effects(form)
        formula = Formula(form["formula"])
        family: Any = read_family(form)
        fields, areal = [e for e in written if e.is_field], [e for e in written if _needs_graph(e)]
        if bool(areal) != bool(geometry["graph"]):
            raise ValueError("--graph and an effect on it, such as --effect 'BYM2(district)', go together")
        if geometry["sphere"] and not any(len(effect.columns) == 2 for effect in fields):
            raise ValueError("--sphere needs a field, as in --effect 'Matern(lon, lat)'")
        table: Any = None if is_raster(path) and fields and not areal else open_table(path, reading)
        graph, polygons = None, None
        if areal:
            graph, _, polygons = open_graph(
                geometry["graph"], table, areal[0].columns, geometry["adjacency"], reading
            )

        def domain_of(effect: Written) -> Any:
            if effect.on_graph:
                return graph if _needs_graph(effect) else None
            if "period" in effect.options:
                return Circle(period=effect.options["period"])
            return make_domain(geometry["sphere"] and len(effect.columns) == 2, None)

        response = formula.columns(table, response=True)
        labels = [name for e in written if _needs_graph(e) or isinstance(e.kernel, IID) for name in e.columns]
        labels += variables_in(written)
        labels += [family.by] if family.normal and family.by else []
        others = [*response[1:], *formula.columns(table), *family.columns, *family.flags]
        others += [name for e in written for name in e.needs]
        lead = max(fields or areal, key=lambda e: ("by" not in e.options, len(e.columns)), default=None)
        located = list(lead.columns) if lead else list(dict.fromkeys(others))
        others = [name for name in dict.fromkeys(others) if name not in (*located, *response[:1])]
        domain = lead and domain_of(lead)
        keep = family.normal and not family.flags and columns["censored"] is None

        def read(value: str, others: list[str]) -> Source:
            if table is None:
                return raster_source(path, domain, value, located, others, columns)
            return _source(table, domain, value, located, others, labels, columns, lead is not None, keep)

        source = stacked(read, form["variables"], others) if form["variables"] else read(response[0], others)
        if source.kind == "graph":
            rows = None if form["variables"] else table
            source = replace(source, nodes=graph_nodes(source.domain, source.data.points, rows, polygons))
        data = source.data
        if sorted(data.points) == sorted(located) != list(data.points) and lead:
            # Longitude goes first, whichever way round it was written.
            for effect in (e for e in fields if e.columns == located):
                effect.columns = list(data.points)
            located = list(data.points)
        frame = named_table(source, located, data.points, data.covariates).assign(
            **{response[0]: data.values}
        )
        if data.censored is not None:
            family = family._with(censored=f"{response[0]}_censored")
            frame = with_flags(frame, formula, family.censored, data.censored)
        return cls(_model(form, written, domain_of, family, data.crs), source, located, frame)

    @classmethod
    def pattern(
        cls,
        path: Path,
        form: dict[str, Any],
        geometry: dict[str, Any],
        columns: dict[str, Any],
        reading: dict[str, Any],
    ) -> Self:
        """Each row of the file is an event, and the model is of their counts in the window's cells."""
        refused = ("exposure", "graph", "adjacency", "over", "variables")
        if unsuited := flags({key: (form | geometry)[key] for key in refused}):
            raise ValueError(f"--window counts the points in cells itself, and takes no {unsuited[0]}")
        form = form | {"formula": form["formula"] or "count ~ 1", "family": form["family"] or "poisson"}
        if not isinstance(family := read_family(form), Poisson):
            raise ValueError("--window makes counts; use --family poisson or negative_binomial")
        table, written = open_table(path, reading), list(map(read_effect, form["effect"]))
        axes = next((effect.columns for effect in written if len(effect.columns) == 2), [])
        data, cells = counted(table, axes, geometry, columns["crs"], reading)
        located, formula = list(data.points), Formula(form["formula"])
        for effect in (e for e in written if sorted(e.columns) == sorted(axes)):
            effect.columns = located
        used = {
            *formula.columns(cells),
            *(n for e in written for n in e.needs),
        }
        if formula.response != "count" or used - set(located):
            raise ValueError(
                f"with --window the response is count, and the other columns are {listing(located)}; for "
                "covariates, add them to the table of gmrf.io.count_points in Python"
            )
        domain = make_domain(geometry["sphere"], None)
        written = written or [Written(located, Matern())]
        model = _model(
            form,
            written,
            lambda e: domain if e.columns == located else None,
            family._with(exposure="area"),
            data.crs,
        )
        source = Source(Path(table.source), data, domain, (), placed=bool(data.crs))
        return cls(model, source, located, afloat(cells, model.effects), counted=True)

    @classmethod
    def saved(cls, path: Any, columns: dict[str, Any]) -> Self:
        if not isinstance(model := load(path), Model):
            raise ValueError(f"{path} holds a model with no formula; use gmrf krige --model {path}")
        inputs, table = model.inputs_, model.inputs_.used
        times = [e.over.columns[0] for e in model.effects if e.over and is_dated(table, e.over.columns[0])]
        table = table.assign(**{name: from_days(table[name]) for name in times})
        pairs = zip(inputs.effects.values(), inputs.data.components, strict=True)
        placed = [
            (c.approximate, e.by is None, len(e.columns), e) for e, c in pairs if c.approximate or e.domain
        ]
        lead: Any = max(placed, key=lambda entry: entry[:3], default=[None])[-1]
        value = inputs.formula.columns(table, response=True)[0]
        located = list(lead.columns) if lead else [name for name in table if name != value]
        points, others, domain = table[located], table.drop(columns=[value, *located]), lead and lead.domain
        on_graph = domain is not None and domain.space.kind == "graph"
        if on_graph:
            points = points.dropna().apply(lambda ids: domain.index(ids.to_numpy())).reindex(table.index)
        crs = georeference.to_wkt(columns["crs"]) if columns["crs"] else system_of(points) if lead else None
        data = Observations(points, table[value], others if others.shape[1] else None, crs=crs, _saved=True)
        data = data._rows(points.notna().all(axis=1).to_numpy())
        nodes = graph_nodes(domain, data.points, None, None) if on_graph else None
        source = Source(
            Path("the saved model"), data, domain, columns["nodata"], nodes=nodes, located=bool(lead)
        )
        return cls(model, source, located, table)


def open_job(asked: Description) -> ModelJob:
    """The saved model, or else a new one to be fitted to DATA."""
    columns = asked.columns | {"crs": asked.results["crs"]}
    if asked.data is None:
        return ModelJob.saved(asked.saved, columns)
    read = ModelJob.pattern if asked.geometry["window"] else ModelJob.read
    return read(asked.data, asked.model, asked.geometry, columns, asked.reading)


def _model(form: dict[str, Any], written: list[Written], domain_of: Any, family: Family, crs: Any) -> Model:
    apply_water(written, form["water"], crs)
    apply_vary(written, form["vary"], crs)
    keywords = ({key: v for key, v in e.options.items() if key != "period"} for e in written)
    effects = [Effect(e.columns, e.kernel, domain_of(e), **k) for e, k in zip(written, keywords, strict=True)]
    keys = ("method", "neighbours", "inference", "draws", "chains", "rng")
    settings = {key: form[key] for key in keys if form.get(key) is not None}
    return Model(
        form["formula"], *effects, family=family, coef_prior=read_coef_prior(form["coef_prior"]), **settings
    )


def _source(
    table: Table,
    domain: Any,
    value: str,
    located: list[str],
    others: list[str],
    labels: list[str],
    columns: dict[str, Any],
    placed: bool,
    keep: bool,
) -> Source:
    """If the model can take them, ``keep`` leaves the value's censored cells as they are."""
    censoring = {key: columns[key] for key in ("censored", "limit")}
    source = Source(
        Path(table.source),
        Observations(pd.DataFrame(), pd.Series()),
        domain,
        columns["nodata"],
        censoring=censoring,
    )
    kept: dict[str, Any] = {"censored": "keep"} if keep else {}
    if not placed:
        found = read_columns(table, located, labels=labels, nodata=columns["nodata"], **censoring)
        values, sides = measurements(table, table.find(value), columns["nodata"], **censoring | kept)
        whole = found[located].notna().all(axis=1).to_numpy()
        table._report(~whole, f"lack one of {listing(located)} and are left out")
        data = Observations(found[located], values.rename(value), censored=sides)._rows(whole)
        return replace(source, data=replace(data, points=_whole_numbers(data.points)), located=False)
    graph, categories = (
        domain if source.kind == "graph" else None,
        [name for name in others if name in labels],
    )
    data = find_observations(
        table, value, located, others, **columns | kept, **source.geometry, graph=graph, categories=categories
    )
    if data.covariates is not None:
        named = data.covariates[[table.find(name) for name in others]].set_axis(others, axis=1)
        data = replace(data, covariates=_whole_numbers(named))
    return replace(source, data=data, placed=bool(table.crs or system_of(data.points)))
