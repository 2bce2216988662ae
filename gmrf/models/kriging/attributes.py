"""The attributes of a fitted `Kriging`, besides those of every model."""

from typing import Any

import numpy as np

from gmrf._base.types import Floats
from gmrf.kernels import Kernel
from gmrf.models.fitted import Fitted
from gmrf.models.kriging.encoding import as_given
from gmrf.models.kriging.inputs import Inputs


class Attributes(Fitted):
    _inputs: Inputs

    @property
    def inputs_(self) -> Inputs:
        """What the fit was given, for the rest of gmrf. Its own attributes may change."""
        _ = self.fit_
        return self._inputs

    def _title(self) -> str:
        kernel, link = (
            " + ".join(type(term).__name__ for term in self.kernel_.terms),
            self.fit_.data.family.link,
        )
        return kernel + f" for the {link.name} of the values," * (self.transform_ is not None)

    def _estimates(self) -> int:
        return super()._estimates() + (self.inputs_.settings.get("transform") == "boxcox")

    @property
    def transform_(self) -> str | float | None:
        """``None``, ``"log"``, ``"sqrt"`` or a Box–Cox power. The estimates are on its scale."""
        return self.inputs_.transform

    @property
    def kernel_(self) -> Kernel:
        """The kernel, with every parameter set."""
        return self.fit_.owners[0]

    @property
    def noise_(self) -> Any:
        """The noise's standard deviation: a number, or one for each row of `X_` if it was given so."""
        return (
            self.inputs_.observed.noise
            if np.ndim(self.inputs_.settings["noise"])
            else self.fit_.owners[-1].noise
        )

    @property
    def coef_(self) -> Floats:
        """The coefficients of the trend's columns, then of the covariates."""
        return self.coefficients()[1]

    @property
    def coef_std_(self) -> Floats:
        """Their standard errors."""
        return self.coefficients()[2]

    @property
    def coef_names_(self) -> list[str]:
        """Their names."""
        return list(self.fit_.data.trend.names)

    @property
    def X_(self) -> Floats:
        """The points that have a value."""
        return self.inputs_.observed.points

    @property
    def y_(self) -> Floats:
        """Their values."""
        return self.inputs_.observed.values

    @property
    def covariates_(self) -> Any:
        """Their covariates, if there are any. With a category among them, the array holds objects."""
        seen = self.inputs_.observed
        return as_given(seen.covariates, seen.encodings) if seen.encodings else None

    @property
    def n_features_in_(self) -> int:
        """The number of coordinates."""
        return self.inputs_.space.dim

    @property
    def feature_names_in_(self) -> Any:
        """The names of the coordinates. Only a model fitted to a DataFrame has this."""
        names = self.inputs_.names.coordinates
        if names is None:
            raise AttributeError("the model was fitted to an array, whose columns have no names")
        return np.array(names, dtype=object)
