"""From the linear predictor to the mean."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, logit

from gmrf._base.types import Floats


class Link(ABC):
    """An increasing map. ``name`` is that of the link itself, which takes a mean to the predictor."""

    name: str

    @abstractmethod
    def __call__(self, mean: Any) -> Floats:
        """The predictor that gives this mean."""

    @abstractmethod
    def inverse(self, eta: Any) -> Floats:
        """The mean."""

    @abstractmethod
    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The expectation and the variance of the mean, where the predictor is normal."""


class Identity(Link):
    name = "identity"

    def __call__(self, mean: Any) -> Floats:
        return mean

    def inverse(self, eta: Any) -> Floats:
        return eta

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return centre, variance


class Log(Link):
    name = "log"

    def __call__(self, mean: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(mean, 0))

    def inverse(self, eta: Any) -> Floats:
        # A trial step may go anywhere, and a mean of 1e130 rejects it as surely as an overflow would.
        capped = np.minimum(eta, 300.0)
        return np.exp(capped, out=capped if isinstance(capped, np.ndarray) else None)

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        mean = self.inverse(centre + variance / 2)
        with np.errstate(over="ignore"):
            return mean, mean**2 * np.expm1(np.minimum(variance, 700))


class Logit(Link):
    name = "logit"

    def __call__(self, mean: Any) -> Floats:
        return logit(np.clip(mean, 0, 1))

    def inverse(self, eta: Any) -> Floats:
        return expit(eta)

    def moments(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """By the trapezoid rule, which converges fast while its step is small beside the poles at ±iπ."""
        deviation, middle = np.sqrt(variance), expit(centre)
        widest = min(float(np.max(deviation, initial=0)), 50.0)
        step = 0.8 / max(widest, 1)
        normals = step * np.arange(-(count := math.ceil((6 + min(widest, 3)) / step)), count + 1)
        first, second = np.zeros((2, *middle.shape))
        for normal, weight in zip(
            normals, np.exp(-(normals**2) / 2) * step / math.sqrt(2 * np.pi), strict=True
        ):
            gap = expit(centre + normal * deviation) - middle
            first += weight * gap
            second += weight * gap**2
        return middle + first, np.maximum(second - first**2, 0)


IDENTITY, LOG, LOGIT = Identity(), Log(), Logit()
