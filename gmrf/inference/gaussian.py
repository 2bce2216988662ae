"""Universal kriging: a system's simple kriging, plus the estimated trend and its uncertainty."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gmrf._base.memory import require_memory
from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Places
from gmrf.engines.system import SMALL_BATCH, System
from gmrf.inference.likelihood import Regression
from gmrf.inference.trend import Trend


class Anchors(NamedTuple):
    """Rows whose values are not known, but are equally likely to be off by each row of ``shifts``, (k, r)."""

    rows: Ints
    shifts: Floats


class Kriged(NamedTuple):
    """Means and variances at m places, and how the means follow the shifts of any anchors, (m, r)."""

    mean: Floats
    variance: Floats
    loadings: Floats


class GaussianPosterior:
    """The linear predictor given Gaussian data, with the trend's prior, or a flat one, on its coefficients.

    Its methods take some places, and the rows of the design there. A ``scale`` multiplies each place's
    error. The law is that for ``anchors`` that are not shifted.
    """

    _last: tuple[Callable[[], Places | None], Floats | float] = lambda: None, 1.0

    def __init__(
        self,
        system: System,
        trend: Trend,
        scale: Callable[[Floats], Floats] | None = None,
        anchors: Anchors | None = None,
    ) -> None:
        self.system, self.trend, self.scale, self.anchors = system, trend, scale, anchors
        self.regression = Regression(system, trend.columns, prior=trend.prior_columns)
        self._columns, self._following = trend.columns, np.zeros((trend.rank, 0))
        if anchors is not None:
            units = np.zeros((len(trend.columns), anchors.rows.size))
            units[anchors.rows, np.arange(anchors.rows.size)] = 1
            self._columns, spread = np.hstack([trend.columns, units]), self.regression.spread
            self._following = spread @ (spread.T @ (trend.columns[:, 1:].T @ system.solve(units)))

    def coefficients(self) -> tuple[Floats, Floats, Floats]:
        """The coefficients of the user's own columns, their covariance, and their loadings."""
        matrix = self.trend.to_coefficients()
        spread, weights = matrix @ self.regression.spread, self.trend.start + self.regression.coefficients
        return matrix @ weights, spread @ spread.T, matrix @ self._following

    def anchored_covariance(self, loadings: Floats) -> Floats:
        """What the anchors' shifts add to the covariance of quantities with these loadings."""
        moves = np.zeros((1, len(loadings))) if self.anchors is None else self.anchors.shifts @ loadings.T
        return moves.T @ moves / len(moves)

    def _kriged(self, places: Places, design: Floats, variance: bool) -> tuple[Kriged, Floats]:
        """With simple kriging's variance, if asked for; and a root of the trend's share of the covariance."""
        basis, width = self.trend.basis(design), 1 + self.trend.rank
        kriged, variances = np.zeros((1, self._columns.shape[1])), None
        if any(places.sites):
            kriged, variances = self.system.predict(places, self._columns, variance)
        unexplained = basis - kriged[:, 1:width]
        mean = basis @ self.trend.start + kriged[:, 0] + unexplained @ self.regression.coefficients
        loadings = kriged[:, width:] + unexplained @ self._following
        simple = Kriged(mean, np.zeros(1) if variances is None else variances, loadings)
        return simple, unexplained @ self.regression.spread

    def factors(self, places: Places) -> Floats | float:
        """The scale at the places. Those of the last call are kept, since the noise needs them too."""
        if self.scale is None or not any(places.sites):
            return 1.0
        if (last := self._last)[0]() is not places:
            self._last = last = weakref.ref(places), self.scale(places.points)
        return last[1]

    def means(self, places: Places, design: Floats) -> Kriged:
        """The part of `kriged` that needs no variances."""
        return self._kriged(places, design, False)[0]

    def kriged(self, places: Places, design: Floats) -> Kriged:
        simple, root = self._kriged(places, design, True)
        variance = (simple.variance + np.einsum("ij,ij->i", root, root)) * self.factors(places) ** 2
        return simple._replace(variance=variance)

    def predict(self, places: Places, design: Floats, variance: bool) -> tuple[Floats, Floats | None]:
        """The mean and, if asked for, the variance."""
        return self.kriged(places, design)[:2] if variance else (self.means(places, design).mean, None)

    def sample(self, places: Places, design: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Joint draws, (size, m)."""
        job = f"{size:,} draws at {len(design):,} points"
        require_memory(32.0 * size * len(design), job, "draw fewer at a time")
        errors = self.system.errors(places, size, rng) if any(places.sites) else np.zeros((size, len(design)))
        return next(self._completed(places, design, [errors], rng))

    def batches(
        self, places: Places, design: Floats, size: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """So many draws, in batches that are never held together."""
        zeros = (np.zeros((b.stop - b.start, len(design))) for b in blocks(size, SMALL_BATCH // len(design)))
        errors = self.system.error_batches(places, size, rng) if any(places.sites) else zeros
        return self._completed(places, design, errors, rng)

    def _completed(
        self, places: Places, design: Floats, errors: Iterable[Floats], rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Simple kriging's errors, with the mean and the trend's error."""
        (simple, root), factors = self._kriged(places, design, False), self.factors(places)
        root = np.column_stack([np.reshape(factors, (-1, 1)) * root, simple.mean])
        for draws in errors:
            if self.scale is not None:
                draws *= factors
            normals = np.column_stack(
                [rng.standard_normal((len(draws), self.trend.rank)), np.ones(len(draws))]
            )
            draws += normals @ root.T if draws.flags.c_contiguous else (root @ normals.T).T
            yield draws

    def functional(self, places: Places, design: Floats, weights: Floats) -> Kriged:
        """The law of each row of ``weights @ predictor``."""
        simple, root = self._kriged(places, design, False)
        scaled = weights * self.factors(places)
        errors = self.system.error_covariance(places, scaled).diagonal() if any(places.sites) else 0.0
        variance = np.maximum(errors, 0) + np.square(scaled @ root).sum(axis=1)
        return Kriged(weights @ simple.mean, variance, weights @ simple.loadings)
