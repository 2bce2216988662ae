"""A model with its data, as the job's steps see it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gmrf._base.types import Floats
from gmrf.cli.job.description import Description
from gmrf.cli.maps.source import Source
from gmrf.effects import Effect
from gmrf.families import Family
from gmrf.io.maps.places import Places
from gmrf.io.maps.predictions import Layers
from gmrf.results.scores import scores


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

    @abstractmethod
    def fit(self, places: Places | None) -> None:
        """Fit the model, which is to predict at these places."""

    @abstractmethod
    def table_at(self, places: Places) -> pd.DataFrame:
        """The usable places, as the methods below take them."""

    @abstractmethod
    def layers(self, table: pd.DataFrame, asked: Description) -> Layers:
        """The result's columns or bands, but for the draws."""

    @abstractmethod
    def sample(self, table: pd.DataFrame, asked: Description) -> Floats: ...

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
