"""Proposals for the parameters, in the coordinates of the search's box."""

import math

import numpy as np

from gmrf._base.types import Floats

# The tails of the log of a standard deviation are exponential, and a Student t's are heavier still.
_FREEDOM = 5.0


class Proposal:
    """A Crank–Nicolson step that leaves a Student t law as it is.

    A step of length 1 draws afresh from that law, and a short one is a random walk. It is the step of
    Kamatani, "Efficient strategy for the Markov chain Monte Carlo in high-dimension with heavy-tailed target
    probability distribution".
    """

    def __init__(self, centre: Floats, covariance: Floats) -> None:
        self._centre, self._covariance = centre, covariance
        self._root = np.linalg.cholesky(covariance)
        self._inverse = np.linalg.inv(self._root)

    def refitted(self, vectors: Floats, effective: float) -> "Proposal":
        """Moved towards the moments of some draws, as far as their ``effective`` number warrants."""
        share, centre = effective / (effective + 3 * self._centre.size), vectors.mean(axis=0)
        covariance = (vectors - centre).T @ (vectors - centre) / len(vectors)
        return Proposal(centre, share * covariance + (1 - share) * self._covariance)

    def dispersed(self, rng: np.random.Generator) -> Floats:
        """A start for a chain, from a law that is twice as wide as the posterior."""
        return self._centre + 2 * self._root @ rng.standard_normal(self._centre.size)

    def step(self, vector: Floats, length: float, rng: np.random.Generator) -> tuple[Floats, float]:
        """The new point, and the log of Hastings's correction."""
        old, freedom = self._inverse @ (vector - self._centre), _FREEDOM + vector.size
        scale = math.sqrt((_FREEDOM + old @ old) / rng.chisquare(freedom))
        new = math.sqrt(1 - length**2) * old + length * scale * rng.standard_normal(vector.size)
        correction = freedom / 2 * math.log((_FREEDOM + new @ new) / (_FREEDOM + old @ old))
        return self._centre + self._root @ new, correction
