"""Scores of Gaussian predictions against held-out values.

Gneiting and Raftery, "Strictly proper scoring rules, prediction, and estimation".
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gmrf._base.arguments import finite, floats
from gmrf._base.types import Floats
from gmrf.special.normal_tail import normal_crps


def law_scores(y: Floats, law: Any) -> dict[str, float]:
    """`scores` for any law with moments and quantiles. The CRPS is twice the mean loss of its quantiles."""
    normals = np.linspace(-5, 5, 201)
    crps = np.zeros(y.size)
    for level, weight in zip(
        ndtr(normals), np.exp(-(normals**2) / 2) * 0.05 / math.sqrt(2 * np.pi), strict=True
    ):
        gap = law.quantile(level) - y
        crps += 2 * weight * gap * ((gap > 0) - level)
    (lower, upper), found = map(law.quantile, (0.025, 0.975)), scores(y, *law.moments())
    outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    own = {
        "crps": crps,
        "interval": upper - lower + 40 * outside,
        "width": upper - lower,
        "coverage": outside == 0,
    }
    return found | {name: float(values.mean()) for name, values in own.items()}


def scores(y: Any, mean: Any, std: Any, level: float = 0.95) -> dict[str, float]:
    """How well normal predictions did. Rows whose y is NaN are left out.

    Parameters
    ----------
    y : array
        The held-out values.
    mean, std : array
        The predictions. For measured values, ``std`` must include the noise.
    level : float
        The level of the central intervals.

    Returns
    -------
    dict
        ``mae``, ``rmse``, ``crps`` and the ``interval`` score, which are better when lower, and the
        intervals' mean ``width`` and ``coverage``.

    Examples
    --------
    >>> from gmrf.inference import scores
    >>> found = scores([1.0, 4.0], mean=[1.0, 1.0], std=[1.0, 1.0])
    >>> found["mae"], found["coverage"]
    (1.5, 0.5)
    """
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    y = floats("y", y)
    if np.shape(mean) != y.shape or np.shape(std) not in ((), y.shape):
        raise ValueError(
            f"y, mean and std need one shape, not {y.shape}, {np.shape(mean)} and {np.shape(std)}"
        )
    seen = ~np.isnan(y)
    if not seen.any():
        raise ValueError("y holds no values, only gaps; there is nothing to score")
    miss = np.abs(finite("y", np.where(seen, y, 0)) - finite("mean", np.where(seen, mean, 0)))[seen]
    spread = finite("std", np.where(seen, std, 0))[seen]
    if spread.min() < 0:
        raise ValueError(f"std cannot be negative, but it is {spread.min():g}")
    half = ndtri((1 + level) / 2) * spread
    return {
        "mae": float(miss.mean()),
        "rmse": float(np.sqrt(np.mean(miss**2))),
        "crps": float(normal_crps(miss, spread).mean()),
        "interval": float(np.mean(2 * half + 2 / (1 - level) * np.maximum(miss - half, 0))),
        "width": float(2 * half.mean()),
        "coverage": float(np.mean(miss <= half)),
    }
