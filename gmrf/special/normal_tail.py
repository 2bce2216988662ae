"""Exceedance probabilities."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from gmrf._base.arguments import finite
from gmrf._base.types import Floats


def exceedance(mean: Floats, std: Floats, threshold: Any) -> Floats:
    """The probability that a normal value is above ``threshold``: 0 or 1 where it is known exactly."""
    level = finite("threshold", threshold)
    if level.shape not in ((), mean.shape):
        raise ValueError(f"threshold has shape {level.shape}; give one number, or shape {mean.shape}")
    certain = np.where(mean > level, np.inf, -np.inf)
    return ndtr(np.divide(mean - level, std, out=certain, where=std > 0))


def normal_crps(errors: Floats, std: Floats) -> Floats:
    """The continuous ranked probability score of each normal prediction."""
    miss = np.abs(errors)
    z = np.minimum(np.divide(miss, std, out=np.full(miss.shape, np.inf), where=std > 0), 40)
    return miss * (2 * ndtr(z) - 1) + std * (math.sqrt(2) * np.exp(-(z**2) / 2) - 1) / math.sqrt(math.pi)
