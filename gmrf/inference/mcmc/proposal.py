"""Proposals for the parameters, in the coordinates of the search's box."""

import math
from typing import NamedTuple

import numpy as np

from gmrf._base.types import Floats

# The tails of the log of a standard deviation are exponential, and a Student t's are heavier still.
_FREEDOM = 7.0
# The skews to choose from, and the standard deviation of their prior.
_SKEWS, _USUAL_SKEW = np.linspace(-1.5, 1.5, 31), 0.5


class _Warp(NamedTuple):
    """Takes the skew out of each coordinate: Jones and Pewsey, "Sinh-arcsinh distributions".

    Its slope is 1 at the centre, and its tails are straight.
    """

    centre: Floats
    width: Floats
    skew: Floats

    def __call__(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The warped coordinates, and the log of the slope in each."""
        angles, unit = np.arcsinh((vectors - self.centre) / self.width), np.cosh(self.skew)
        slopes = np.cosh(angles - self.skew) / np.cosh(angles) / unit
        return self.width / unit * np.sinh(angles - self.skew), np.log(slopes)

    def inverse(self, warped: Floats) -> Floats:
        angles = np.arcsinh(warped * np.cosh(self.skew) / self.width)
        return self.centre + self.width * np.sinh(angles + self.skew)


class Proposal:
    """A Crank–Nicolson step that leaves a warped Student t law as it is.

    A step of a quarter turn draws afresh from that law, and a short one is a random walk. It is that of
    Kamatani, "Efficient strategy for the Markov chain Monte Carlo in high-dimension with heavy-tailed target
    probability distribution".
    """

    def __init__(self, centre: Floats, covariance: Floats, warp: _Warp | None = None) -> None:
        self._centre, self._covariance = centre, covariance
        self._warp = warp or _Warp(0 * centre, np.ones(centre.size), 0 * centre)
        self._root = np.linalg.cholesky(covariance)
        self._inverse = np.linalg.inv(self._root)

    def refitted(self, vectors: Floats, effective: float) -> "Proposal":
        """Moved towards the law of some draws, as far as their ``effective`` number warrants."""
        share, variances = effective / (effective + 3 * self._centre.size), self._covariance.diagonal()
        middle, width = np.median(vectors, axis=0), np.sqrt(variances)
        warped, log_slopes = _Warp(middle, width, _SKEWS[:, None, None])(vectors)
        heights = log_slopes.mean(axis=1) - np.log(warped.var(axis=1) + 1e-6 * variances) / 2
        heights -= (_SKEWS[:, None] / _USUAL_SKEW) ** 2 / (2 * effective)
        warped = (warp := _Warp(middle, width, _SKEWS[heights.argmax(axis=0)]))(vectors)[0]
        covariance = np.atleast_2d(np.cov(warped.T))
        return Proposal(warped.mean(axis=0), share * covariance + (1 - share) * self._covariance, warp)

    def dispersed(self, rng: np.random.Generator) -> Floats:
        """A start for a chain, from a law that is twice as wide as the posterior."""
        return self._warp.inverse(self._centre + 2 * self._root @ rng.standard_normal(self._centre.size))

    def step(self, vector: Floats, angle: float, rng: np.random.Generator) -> tuple[Floats, float]:
        """The new point, and the log of Hastings's correction."""
        warped, log_slopes = self._warp(vector)
        old, freedom = self._inverse @ (warped - self._centre), _FREEDOM + vector.size
        scale = math.sqrt((_FREEDOM + old @ old) / rng.chisquare(freedom))
        new = math.cos(angle) * old + math.sin(angle) * scale * rng.standard_normal(vector.size)
        correction = freedom / 2 * math.log((_FREEDOM + new @ new) / (_FREEDOM + old @ old))
        vector = self._warp.inverse(self._centre + self._root @ new)
        return vector, correction + float((log_slopes - self._warp(vector)[1]).sum())
