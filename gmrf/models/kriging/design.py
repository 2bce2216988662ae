"""The columns of a `Kriging` model's mean: a trend in the coordinates, and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmrf._base.arguments import finite
from gmrf._base.types import Floats
from gmrf.domains.spaces import Space
from gmrf.effects.component import Component, Sites
from gmrf.inference.trend import Trend

_EMBEDDED = {"circle": ("cos", "sin"), "sphere": ("x", "y", "z"), "graph": ("node",)}


@dataclass(frozen=True)
class Design:
    """``form`` is the argument ``trend``. An intrinsic ``effect`` may have ``added`` columns."""

    form: Any
    space: Space
    effect: Component | None = None
    added: Sequence[str] = ()

    def __post_init__(self) -> None:
        form = self.form
        if not (form is None or callable(form) or (isinstance(form, str) and form in ("constant", "linear"))):
            raise ValueError(f'trend must be None, "constant", "linear" or a function of X, not {form!r}')

    def __call__(self, points: Floats, covariates: Floats) -> Floats:
        count = len(points)
        if self.effect is not None:
            columns = self.effect.fixed_columns(Sites(points))
            covariates = np.column_stack([covariates, *(columns[name] for name in self.added)])
        if callable(self.form):
            design = finite("the trend's design", self.form(points))
            if design.ndim not in (1, 2) or len(design) != count:
                raise ValueError(
                    f"the trend gave shape {design.shape} for {count:,} points; give a row for each"
                )
            return np.column_stack([design, covariates])
        slopes = self._slopes(points) if self.form == "linear" else np.empty((count, 0))
        return np.column_stack([np.ones((count, int(self.form is not None))), slopes, covariates])

    def _slopes(self, points: Floats) -> Floats:
        periods, embedded = getattr(self.space, "periods", None), self.space.embed(points)
        return embedded if periods is None else embedded[:, [period is None for period in periods]]

    def trend(self, points: Floats, covariates: Floats, y: Floats, covariate_names: list[str]) -> Trend:
        design, extra = self(points, covariates), covariates.shape[1]
        own = design.shape[1] - extra
        flat = [
            f"x{axis}" for axis, period in enumerate(getattr(self.space, "periods", ())) if period is None
        ]
        names = ["intercept", *_EMBEDDED.get(self.space.kind, flat)][:own]
        names = [f"trend {index}" for index in range(own)] if callable(self.form) else names
        names += covariate_names
        # Points along a line say nothing of the slope across it.
        return Trend(design, names, y, range(1, own) if self.form == "linear" else ())
