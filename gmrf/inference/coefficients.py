"""The coefficients' errors under ML and REML, once the parameters are admitted to be estimates.

Where the family is not Gaussian, the covariance is that of the whole Hessian of the Laplace likelihood, as in
Kristensen and others, "TMB: automatic differentiation and Laplace approximation". In a Gaussian model the
coefficients and the parameters are orthogonal, so it is that of generalised least squares.

A standard error is itself an estimate, so an interval is Student's, with the degrees of freedom of
Satterthwaite, "An approximate distribution of estimates of variance components". Under ML its variance also
takes one Newton step towards REML's, which allows for the coefficients having been fitted.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Floats
from gmrf.inference.fit import Fit
from gmrf.inference.search.box import Box
from gmrf.inference.search.climb import NO_VALUE
from gmrf.inference.search.errors import OBSERVED_UP_TO

# In the search's coordinates: the longest step of a difference, and the most deviation that is believed.
_LONGEST_STEP, _MOST_DEVIATION = 0.2, 1.0
# A difference's step, in standard deviations, and the most rows for which it is taken on both sides.
_STEP, _CENTRAL_UP_TO = 0.3, 2000
_FEWEST_DEGREES = 2.0
# The directions in which the determinant's curvature is measured, for few data and for many.
_DIRECTIONS = 24, 4
_NO_CURVATURE = (
    "the likelihood has no value just beside its maximum, so the coefficients' errors take the parameters as "
    "known, and may be too small; check them by MCMC"
)


class Coefficients(NamedTuple):
    """An interval is the estimate plus or minus ``scales`` times a quantile of Student's t."""

    estimates: Floats
    covariance: Floats
    scales: Floats
    degrees: Floats


def given_parameters(fit: Fit) -> tuple[Floats, Floats]:
    """The estimates, and their covariance if the parameters were known and Laplace's determinant flat."""
    if fit.data.is_gaussian or fit.data.restricted:
        estimates, covariance, loadings = fit.posterior.coefficients()
        return estimates, covariance + fit.posterior.anchored_covariance(loadings)
    matrix, laplace = fit.data.trend.to_coefficients(), fit.laplace
    return matrix @ laplace.newton.point.coefficients, (root := matrix @ laplace.hessian.spread) @ root.T


def _sensitivities(fit: Fit, estimates: Floats, covariance: Floats) -> Iterator[tuple[Floats, Floats, float]]:
    """What a standard deviation along each axis of the likelihood's peak changes.

    That is the estimates, the logs of their variances, and the log determinant of their covariance.
    """
    box, top, data = Box(fit.data), fit.peak, fit.data
    values, seen = box.values(top.vector, top.scale), covariance.diagonal() > 0
    # The default kernel may have been widened since the search.
    if not np.allclose(list(values.values()), [fit.values[name] for name in values], 1e-3, 0):
        estimates, covariance = given_parameters(fit.at(values))
    units = np.outer(*[covariance.diagonal()[seen] ** 0.5] * 2)
    inverse = np.linalg.pinv(covariance[np.ix_(seen, seen)] / units, hermitian=True) / units

    def moved(step: float, axis: Floats, growth: float) -> tuple[Floats, Floats]:
        place = np.clip(top.vector + step * axis, box.low, box.high)
        return given_parameters(fit.at(box.values(place, top.scale * math.exp(step * growth))))

    if box.profiled:
        # The common scale is one more axis, and its log has variance 1 / (2 degrees of freedom).
        slope = math.sqrt(2 / (len(data) - data.trend.rank * data.restricted))
        yield np.zeros(seen.size), np.full(seen.size, slope), slope * data.trend.rank
    for axis, curvature, growth in zip(top.axes.T, top.curvatures, top.scale_slopes, strict=True):
        deviation = max(curvature, _MOST_DEVIATION**-2) ** -0.5
        step = min(_STEP * deviation, _LONGEST_STEP)
        # On many data each evaluation is dear, and the step so short that one side serves.
        central = len(data) <= _CENTRAL_UP_TO
        before, low = moved(-step, axis, growth) if central else (estimates, covariance)
        (after, high), length = moved(step, axis, growth), (1 + central) * step / deviation
        ratios = np.divide(high.diagonal(), low.diagonal(), out=np.ones(seen.size), where=seen)
        volume = float(np.sum(inverse * (high - low)[np.ix_(seen, seen)]))
        yield (after - before) / length, np.log(ratios) / length, volume / length


def with_parameter_errors(fit: Fit) -> Coefficients:
    (estimates, plain), data = given_parameters(fit), fit.data
    covariance, seen = plain, plain.diagonal() > 0
    slopes, volumes = [np.zeros(estimates.size)], [0.0]
    try:
        if not data.is_gaussian and not data.restricted and data.components and data.trend.rank:
            matrix, count = data.trend.to_coefficients(), _DIRECTIONS[len(data) > OBSERVED_UP_TO]
            covariance = matrix @ fit.laplace.coefficient_covariance(count) @ matrix.T
        if fit.values and seen.any() and fit.engine.has_likelihood:
            for move, slope, volume in _sensitivities(fit, estimates, plain):
                covariance = covariance + np.outer(move, move) * (not data.is_gaussian)
                slopes.append(slope)
                volumes.append(volume)
    except NO_VALUE:
        warnings.warn(_NO_CURVATURE, GmrfWarning, stacklevel=2)
        covariance = plain if data.is_gaussian else fit.posterior.coefficients()[1]
    bias = np.dot(volumes, slopes) / 2 * (not data.restricted)
    degrees = np.maximum(2 / np.maximum(np.square(slopes).sum(axis=0), 1e-12), _FEWEST_DEGREES)
    return Coefficients(
        estimates, covariance, np.sqrt(covariance.diagonal() * np.exp(bias.clip(0, 1))), degrees
    )
