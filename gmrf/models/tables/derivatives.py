"""Derivatives of a formula's two sides in one column, by differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmrf._base.types import Floats

# Steps as shares of each value, which suit a log, and as shares of the values' span, for a shifted log.
_OF_VALUE, _OF_SPAN = (1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-11), (1e-4, 1e-5, 1e-6)
# Places between a column's ends that no period or round number is likely to fit.
_PROBES = np.array([0, 0.137, 0.382, 0.577, 0.859, 1])


def _settled_slopes(function: Callable[[Floats], Floats], values: Floats, span: float) -> Floats:
    """The central difference that agrees best with the one at the next step, or NaN if none does."""
    (slopes, last), least = np.full((2, values.size), np.nan), np.full(values.size, 1e-3)
    for step in [share * np.abs(values) for share in _OF_VALUE] + [share * span for share in _OF_SPAN]:
        low, high = values - step, values + step
        slope = (function(high) - function(low)) / (high - low)
        better = (change := np.abs(slope / last - 1)) < least
        slopes[better], least[better], last = slope[better], change[better], slope
    return slopes


def log_jacobian(function: Callable[[Floats], Floats], values: Floats) -> Floats | float:
    """The log of a function's slope at each value, or 0 if it is not one to one on them.

    A root is vertical at 0, so such a value counts as halfway to the next.
    """
    distinct, places = np.unique(values, return_inverse=True)
    gaps, rises = np.diff(distinct), np.diff(function(distinct))
    signs = np.sign(rises[gaps > 1e-9 * np.ptp(distinct)])
    if not signs.size or abs(signs.sum()) < signs.size:
        return 0.0
    with np.errstate(all="ignore"):
        slopes = _settled_slopes(function, distinct, np.ptp(distinct))
        if (singular := np.isnan(slopes)).any():
            halfway = distinct + np.r_[gaps, -gaps[-1]] / 2
            slopes[singular] = _settled_slopes(function, halfway[singular], np.ptp(distinct))
    return np.log(np.abs(slopes))[places] if np.isfinite(slopes).all() else 0.0


def design_slopes(
    design: Callable[[Any], Floats], values: Floats | None, fitted: Floats, name: str
) -> Floats:
    """The derivative of a design in one column, at its ``values``. A linear design needs none.

    ``fitted`` are the column's values in the fit, beyond which a spline may have none.
    """
    low, high, spread = fitted.min(), fitted.max(), fitted.std() or 1.0
    probes = low + _PROBES * (high - low or 1.0)
    first, last = design(probes[0]), design(probes[-1])
    chord, typical, linear = (last - first) / np.ptp(probes), 0.0, True
    for probe in probes[1:]:
        change = design(probe) - first
        typical = np.maximum(typical, np.abs(change) / np.ptp(probes))
        rounding = 1e-9 * (np.abs(first) + np.abs(last))
        linear &= bool(np.all(np.abs(change - (probe - low) * chord) <= rounding))
    if linear and (values is None or (low <= values.min() and values.max() <= high)):
        return chord
    if values is None:
        raise ValueError(f"the slope in {name!r} depends on {name!r} itself; give the table that column")
    step, inside = 1e-6 * np.clip(np.abs(values), 1e-3 * spread, spread), (low <= values) & (values <= high)
    step = np.maximum(step, 16 * np.spacing(np.abs(values)))
    below = np.where(inside & (values - step < low), values, values - step)
    above = np.where(inside & (values + step > high), values, values + step)
    left, middle, right = design(below), design(values), design(above)
    slopes = (right - left) / (above - below)[:, None]
    # At a kink or a jump, the value is not on the chord of its neighbours.
    bend = np.abs(left + slopes * (values - below)[:, None] - middle) / step[:, None]
    if (broken := (bend > 1e-2 * (np.abs(slopes) + typical)).any(axis=1)).any():
        raise ValueError(
            f"the formula has a kink or a jump where {name!r} is {values[broken.argmax()]:g}, and so no "
            "slope; ask on either side of it"
        )
    return slopes
