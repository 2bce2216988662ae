"""Universal kriging: a system's simple kriging, plus the estimated trend and its uncertainty."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from gmrf._base.memory import require_memory
from gmrf._base.types import Floats
from gmrf.effects.component import Places
from gmrf.engines.system import System
from gmrf.inference.likelihood import Regression
from gmrf.inference.trend import Trend


class GaussianPosterior:
    """The linear predictor given the data, with the trend's prior, or a flat one, on its coefficients.

    Its methods take some places, and the rows of the design there. A ``scale`` multiplies each
    place's error.
    """

    _last: tuple[Any, Any] = lambda: None, None

    def __init__(self, system: System, trend: Trend, scale: Callable[[Floats], Floats] | None = None) -> None:
        self.system, self.trend, self.scale = system, trend, scale
        self.regression = Regression(system, trend.columns, prior=trend.prior_columns)
        if trend.held:
            self.regression.coefficients[:] = 0

    def coefficients(self) -> tuple[Floats, Floats]:
        """The coefficients of the user's own columns, and their covariance."""
        matrix = self.trend.to_coefficients()
        spread = matrix @ self.regression.spread
        return matrix @ (self.trend.start + self.regression.coefficients), spread @ spread.T

    def _kriged(
        self, places: Places, design: Floats, variance: bool
    ) -> tuple[Floats, Floats, Floats | float]:
        """The mean, a root of the trend's share of the covariance, and simple kriging's variance."""
        basis, columns = self.trend.basis(design), self.trend.columns
        kriged, variances = np.zeros((1, columns.shape[1])), None
        if any(places.sites):
            kriged, variances = self.system.predict(places, columns, variance)
        unexplained = basis - kriged[:, 1:]
        mean = basis @ self.trend.start + kriged[:, 0] + unexplained @ self.regression.coefficients
        return mean, unexplained @ self.regression.spread, 0.0 if variances is None else variances

    def factors(self, places: Places) -> Any:
        """The scale at the places. Those of the last call are kept, since the noise needs them too."""
        if self.scale is None or not any(places.sites):
            return 1.0
        if (last := self._last)[0]() is not places:
            self._last = last = weakref.ref(places), self.scale(places.points)
        return last[1]

    def predict(self, places: Places, design: Floats, variance: bool) -> tuple[Floats, Floats | None]:
        """The mean and, if asked for, the variance."""
        mean, root, variances = self._kriged(places, design, variance)
        if not variance:
            return mean, None
        return mean, (variances + np.einsum("ij,ij->i", root, root)) * self.factors(places) ** 2

    def sample(self, places: Places, design: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Joint draws, (size, m)."""
        job = f"{size:,} draws at {len(design):,} points"
        require_memory(32.0 * size * len(design), job, "draw fewer at a time")
        mean, root, _ = self._kriged(places, design, False)
        draws = self.system.errors(places, size, rng) if any(places.sites) else np.zeros((size, len(design)))
        draws *= (factors := self.factors(places))
        draws += mean + rng.standard_normal((size, root.shape[1])) @ (factors * root.T)
        return draws

    def functional(self, places: Places, design: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each row of ``weights @ predictor``."""
        mean, root, _ = self._kriged(places, design, False)
        scaled = weights * self.factors(places)
        own = self.system.error_covariance(places, scaled).diagonal() if any(places.sites) else 0.0
        return weights @ mean, np.maximum(own, 0) + np.square(scaled @ root).sum(axis=1)
