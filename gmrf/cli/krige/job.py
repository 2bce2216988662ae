"""The job of ``gmrf krige``: a `Kriging`, loaded or built from the options, and its data."""

import warnings
from dataclasses import dataclass
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._base.arguments import floats
from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Bools, Floats, Ints
from gmrf.cli.job.base import Job, named_table
from gmrf.cli.job.description import Description, Shown
from gmrf.cli.krige.model import KERNEL_OPTIONS, make_domain, make_kernel
from gmrf.cli.maps.places import REACH
from gmrf.cli.maps.source import Source, read_source
from gmrf.cli.options import flags
from gmrf.domains import Mesh
from gmrf.inference import Kriging, load
from gmrf.io.columns.cautions import STRETCHED
from gmrf.io.maps.masks import in_reach
from gmrf.io.maps.places import Places
from gmrf.io.maps.predictions import Layers, layers_of, unnamed
from gmrf.laws.conditioning.exact import first_of_repeats
from gmrf.models.fitted import with_intervals
from gmrf.results.scores import law_scores


@dataclass(frozen=True, eq=False)
class KrigingJob(Job):
    """A table of places has the coordinates and then the covariates, which the model takes by position."""

    max_edge: float | None
    draws_given: bool

    @property
    def title(self) -> str:
        return f"Kriging {self.source.data.values.name} in {self.source.path.name}"

    @property
    def needs(self) -> dict[str, list[str]]:
        covariates = self.source.data.covariates
        return {"formula": [] if covariates is None else list(covariates)}

    @property
    def rows(self) -> pd.DataFrame:
        data = self.source.data
        return named_table(self.source, self.located, data.points, data.covariates)

    @property
    def fitted(self) -> Bools:
        kept, count = self.model.inputs_.observed.kept, len(self.source.data.values)
        # The source of a saved model has only the rows that were kept.
        return kept if np.size(kept) == count else np.ones(count, bool)

    def fit(self, places: Places | None) -> None:
        model, data = self.model, self.source.data
        if self.max_edge is not None:
            targets = [] if places is None else [floats("the places", places.points[places.usable])]
            points = np.vstack([floats("the coordinates", data.points), *targets])
            model.set_params(domain=Mesh.around(points, self.max_edge))
        axes = ", ".join(map(repr, data.points))
        click.echo(f"Fitting {data.values.count():,} values of {data.values.name!r} at {axes}", err=True)
        model.fit(data.points, data.values, covariates=data.covariates)
        if self.draws_given and model.method_ != "iterative":
            message = f"--draws has no effect on the {model.method_} route; for simulations, give --samples"
            warnings.warn(message, GmrfWarning, stacklevel=1)

    def table_at(self, places: Places) -> pd.DataFrame:
        return pd.concat([places.points, places.covariates], axis=1)[places.usable]

    def _arguments(self, table: pd.DataFrame) -> dict[str, pd.DataFrame | None]:
        points, covariates = table.iloc[:, : len(self.located)], table.iloc[:, len(self.located) :]
        return {"X": unnamed(points), "covariates": unnamed(covariates) if covariates.shape[1] else None}

    for_report = _arguments

    def layers(self, table: pd.DataFrame, asked: Description) -> Layers:
        predicted = self.model.prediction_(**self._arguments(table))
        layers = layers_of(predicted, asked.results["quantiles"], asked.results["exceed"], asked.shown.median)
        if asked.where["mask"] == REACH:
            layers[REACH] = in_reach(predicted.kernel_std, self.model.kernel_.variance).astype(float)
        return layers

    def sample(self, table: pd.DataFrame, asked: Description) -> Floats:
        size, seed, sampler = (asked.results[key] for key in ("samples", "seed", "sampler"))
        return self.model.sample(**self._arguments(table), size=size, rng=seed, sampler=sampler)

    def totals(self, table: pd.DataFrame, weights: Floats, labels: Ints, shown: Shown) -> pd.DataFrame:
        sums = sparse.csr_array((weights, (labels, np.arange(len(table)))))
        law = self.model.posterior_.total(self.model._targets(**self._arguments(table)), sums)
        return with_intervals(law, 0.95, None, shown.median)

    def scores(self, table: pd.DataFrame, truth: Floats, layers: Layers) -> dict[str, float]:
        if self.model.transform_ is None:
            return super().scores(table, truth, layers)
        return law_scores(truth, self.model.prediction_(**self._arguments(table)).law(True))


def _load(asked: Description) -> Kriging | None:
    """The saved model, if any. Of the options that describe a model, it takes only --noise."""
    if asked.saved is None:
        return None
    if given := [flag for flag in flags(asked.model, asked.geometry) if flag != "--noise"]:
        raise ValueError(f"--model fixes the model, so {given[0]} cannot change it; leave out one of them")
    if not isinstance(model := load(asked.saved), Kriging):
        raise ValueError(f"{asked.saved} holds a model with a formula; use gmrf fit --model {asked.saved}")
    return model


def _new_model(source: Source, given: dict[str, Any]) -> Kriging:
    """An unfitted model, with the engine's defaults for all that was not given."""
    keys = ("trend", "method", "draws", "neighbours", "transform")
    settings = {key: given[key] for key in keys if given[key] is not None}
    if given["trend"] == "none":
        settings["trend"] = None
    if given["reml"]:
        settings["likelihood"] = "reml"
    form, points = {key: given[key] for key in KERNEL_OPTIONS}, source.data.points
    # Days and metres have no range in common.
    if len({dtype.kind == "M" for dtype in points.dtypes}) > 1 and not form["range"]:
        form["anisotropic"] = True
    return Kriging(make_kernel(form, source.domain, points.shape[1]), source.domain, **settings)


def _check_repeats(source: Source, noise: Any) -> None:
    """The fit refuses exact values that disagree too, but cannot name their rows in the file."""
    exact = source.data._rows(source.data.values.notna().to_numpy() & (noise == 0))
    if len(points := floats("the coordinates", exact.points)):
        points = points if source.domain is None else source.domain.space.check(points)
        first_of_repeats(points, exact.values.to_numpy(), exact.values.index.to_numpy())


def open_job(asked: Description) -> KrigingJob:
    """A saved model as it is, or else a new model or the saved one's parameters, to be fitted to DATA."""
    stored, given, geometry = _load(asked), asked.model, asked.geometry
    domain = stored.domain if stored else make_domain(**geometry)
    if given["anisotropic"] or len(given["range"]) > 1:
        # A range for each axis takes up the stretch.
        warnings.filterwarnings("ignore", f".*{STRETCHED}")
    columns = asked.columns | {"crs": asked.results["crs"]}
    source = read_source(asked.data, stored, domain, columns, given["noise"], asked.reading, geometry)
    model = _new_model(source, given) if stored is None else stored.frozen() if asked.data else stored
    if source.noise is not None:
        model.set_params(noise=np.asarray(source.noise)[()])
        _check_repeats(source, model.noise)
    elif asked.data and np.ndim(model.noise):
        raise ValueError(
            "the saved model has a noise for each of its own rows; give --noise for the new data"
        )
    table = pd.DataFrame() if source.data.covariates is None else source.data.covariates
    return KrigingJob(
        model, source, list(source.data.points), table, geometry["max_edge"], bool(given["draws"])
    )
