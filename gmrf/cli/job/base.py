"""A model with its data, as the job's steps see it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmrf._base.types import Bools, Floats, Ints
from gmrf.cli.job.description import Description, Shown
from gmrf.cli.maps.source import Source
from gmrf.effects import Effect
from gmrf.families import Family
from gmrf.io.maps.places import Places
from gmrf.io.maps.predictions import Layers
from gmrf.results.scores import scores


def named_table(
    source: Source, located: list[str], points: pd.DataFrame, others: pd.DataFrame | None
) -> pd.DataFrame:
    """Points and covariates, as a table with the model's own columns."""
    if source.kind == "graph":
        points = points.apply(lambda nodes: source.domain.ids[nodes.to_numpy(np.intp)])
    table = points.set_axis(located, axis=1)
    return table if others is None else others.drop(columns=located, errors="ignore").join(table)


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A `Model` or a `Kriging`. ``source`` is the data as maps see them, at the columns ``located``.

    ``table`` has the columns that options may name. A fit adds the estimates to the model in place.
    """

    model: Any
    source: Source
    located: list[str]
    table: pd.DataFrame

    @property
    def effects(self) -> Sequence[Effect]:
        return getattr(self.model, "effects", ())

    @property
    def family(self) -> Family:
        return Family.named(getattr(self.model, "family", "gaussian"))

    @property
    def plain(self) -> bool:
        """Whether a result has ``std_obs``, and not an interval."""
        return True

    @property
    def response(self) -> str:
        """The name of what is predicted."""
        return str(self.source.data.values.name)

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def needs(self) -> dict[str, list[str]]:
        """The columns that the mean reads, under the name "formula", and then those of each effect."""

    @property
    @abstractmethod
    def rows(self) -> pd.DataFrame:
        """The model's columns, at each row that the fit is given."""

    @property
    @abstractmethod
    def fitted(self) -> Bools:
        """Which of those rows the fit used."""

    @abstractmethod
    def fit(self, places: Places | None) -> None:
        """Fit the model, which is to predict at these places."""

    def named(self, places: Places) -> pd.DataFrame:
        """The usable places, under the names of the model's columns."""
        others = None if places.covariates is None else places.covariates[places.usable]
        located = self.located if self.source.located else list(places.points)
        return named_table(self.source, located, places.points[places.usable], others)

    def table_at(self, places: Places) -> pd.DataFrame:
        """The usable places, as the methods below take them."""
        return self.named(places)

    @abstractmethod
    def layers(self, table: pd.DataFrame, asked: Description) -> Layers:
        """The result's columns or bands, but for the draws."""

    @abstractmethod
    def sample(self, table: pd.DataFrame, asked: Description) -> Floats: ...

    @abstractmethod
    def totals(self, table: pd.DataFrame, weights: Floats, labels: Ints, shown: Shown) -> pd.DataFrame:
        """The weighted sum for each of the labels 0, 1 and so on."""

    def responses(self, values: pd.Series) -> pd.Series:
        """Values of the data's column, on the scale of the predictions."""
        return values

    def scores(self, table: pd.DataFrame, truth: Floats, layers: Layers) -> dict[str, float]:
        """Those of a `plain` result."""
        return scores(truth, layers["mean"], layers["std_obs"])

    def for_report(self, table: pd.DataFrame) -> dict[str, pd.DataFrame | None]:
        return {"X": table}

    def summary(self) -> str:
        lines = [self.model.summary()]
        if self.source.sphere:
            lines.append(f"Distances are in km, on a sphere of radius {self.source.domain.space.radius:.0f}.")
        return "\n".join(lines)
