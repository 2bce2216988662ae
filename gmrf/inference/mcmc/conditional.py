"""The posterior at one setting of the parameters, in coordinates that are about standard normal.

Each row's log density is split into a quadratic in its predictor, which the engine integrates exactly, and a
remainder. The joint log density of the parameters and the coordinates z is then, up to a constant,

    log prior + `log_mass` - |z|² / 2 + remainder(z).

This holds for any quadratics, and the closer they are to the family, the less z and the parameters depend on
each other.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.types import Floats
from gmrf.inference.laplace.newton import LEAST_WEIGHT
from gmrf.inference.likelihood import Likelihood, Regression
from gmrf.inference.mcmc.latent import Latent
from gmrf.parameters.collection import Values


class Quadratics(NamedTuple):
    """Each row's gradient at a predictor ``eta``, and its weight.

    Both are multiplied by the family's `variances`, so that they follow a change in its noise or dispersion.
    Predictors are measured from the trend that these ``coefficients`` give, which keeps their digits.
    """

    coefficients: Floats
    eta: Floats
    gradient: Floats
    weight: Floats


class Remainder(NamedTuple):
    """Its value, with the predictor and the gradient of the family's log density there."""

    value: float
    eta: Floats
    gradient: Floats


class Conditional:
    """For any family. The coordinates are those of the coefficients, and then those of the effects' root."""

    def __init__(self, latent: Latent, quadratics: Quadratics, values: Values) -> None:
        data, self._start = latent.data, quadratics.coefficients
        *kernels, self._family = data.parameters.fill(values)
        self._rows, self._rank = data.rows, data.trend.rank
        basis, prior = data.trend.columns[:, 1:], data.trend.prior
        self.variances, self._origin = self._family.variances(data.rows), basis @ self._start
        self._weights = weights = np.maximum(quadratics.weight / self.variances, LEAST_WEIGHT)
        self._linear = quadratics.gradient / self.variances + weights * (quadratics.eta - self._origin)
        self._root = root = latent.root(tuple(kernels), weights)
        whitened = root.adjoint(np.vstack([self._linear, basis.T * weights]))
        smoothed = root.colour(whitened)
        unexplained = basis.T - smoothed[1:]
        self._spread = _inverse_root((unexplained * weights) @ basis + prior.matrix.T @ prior.matrix)
        # How each coefficient's coordinate moves the predictor, once the effects have answered it.
        self._slopes, self._whitened = self._spread.T @ unexplained, whitened
        self._shift = self._slopes @ self._linear + prior.gradient(self._start) @ self._spread
        self._mean = smoothed[0] + self._shift @ self._slopes
        self.size = self._rank + root.size
        self.log_mass = float(
            (whitened[0] @ whitened[0] + self._shift @ self._shift - root.logdet) / 2
            + np.log(self._spread.diagonal()).sum()
            + self._family.constant(data.rows).sum()
        )

    def remainder(self, normals: Floats) -> Remainder:
        gaps = self._mean + normals[: self._rank] @ self._slopes + self._root.colour(normals[self._rank :])
        terms = self._family.expand(eta := self._origin + gaps, self._rows)
        value = terms.log_density.sum() - gaps @ (self._linear - self._weights * gaps / 2)
        return Remainder(float(value), eta, terms.gradient)

    def gradient(self, remainder: Remainder) -> Floats:
        """That of the remainder, in the coordinates."""
        excess = remainder.gradient - self._linear + self._weights * (remainder.eta - self._origin)
        return np.concatenate([self._slopes @ excess, self._root.adjoint(excess)])

    def draw(self, normals: Floats) -> Floats:
        """The coefficients, and then what is stored of the effects."""
        change = self._spread @ (self._shift + normals[: self._rank])
        effects = self._root.latent(normals[self._rank :] + self._whitened[0] - change @ self._whitened[1:])
        return np.concatenate([self._start + change, effects])


def _inverse_root(information: Floats) -> Floats:
    """The upper triangle U for which U Uᵀ is the inverse."""
    if not information.size:
        return information
    root, failed = lapack.dpotrf(information)
    if failed:
        raise NotPositiveDefiniteError("the data leave a coefficient undetermined; drop its term")
    return lapack.dtrtri(root)[0]


class GaussianConditional:
    """For Gaussian data. The effects are integrated out, and there is no remainder."""

    def __init__(self, latent: Latent, values: Values) -> None:
        trend, system = latent.data.trend, latent.fit.engine.system(*latent.data.setting(values))
        self._regression = Regression(system, trend.columns, prior=trend.prior_columns)
        self._start, self.size = trend.start, trend.rank

    @cached_property
    def log_mass(self) -> float:
        return Likelihood(self._regression, restricted=True).value

    def remainder(self, normals: Floats) -> Remainder:
        return Remainder(0.0, normals[:0], normals[:0])

    def draw(self, normals: Floats) -> Floats:
        """The coefficients."""
        return self._start + self._regression.coefficients + self._regression.spread @ normals
