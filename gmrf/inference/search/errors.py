"""Standard errors from the information at the maximum, by the delta method.

The search ends with the average information in hand, and on many data that is all it takes. On fewer, the
observed information comes from differences of the gradient, at one likelihood for each parameter. The steps
go along the axes of the average information, so that a sharply determined direction cannot swamp a flat
ridge.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmrf._base.types import Floats, Ints
from gmrf.inference.search.box import Box
from gmrf.inference.search.climb import Optimum, Slope, Surface
from gmrf.inference.search.objective import Objective
from gmrf.parameters.collection import Values
from gmrf.parameters.transforms import angles_near

# A direction with less curvature than this is not determined by the data.
_FLAT = 1e-4
OBSERVED_UP_TO = 20_000
_LONGEST_STEP, _TINY_STEP = 3e-3, 1e-5


class Peak(NamedTuple):
    """The shape of a maximum along its own axes, (p, k), in the coordinates that are not on a bound.

    ``scale_slopes`` say how the log of the profiled ``scale`` changes along each axis.
    """

    vector: Floats
    inner: Ints
    axes: Floats
    curvatures: Floats
    scale: float
    scale_slopes: Floats


def _slope(objective: Surface, vector: Floats) -> tuple[Slope, float]:
    here = objective(vector)
    return here.derivatives() if vector.size else Slope(vector, np.empty((0, 0)), vector), here.scale


def peak(objective: Surface, vector: Floats, observed: bool, known: Optimum | None = None) -> Peak:
    """The average or the ``observed`` information at a maximum, which a search may have left ``known``."""
    slope, scale = (known.slope, known.scale) if known and known.slope else _slope(objective, vector)
    inside = (vector > objective.low + _LONGEST_STEP) & (vector < objective.high - _LONGEST_STEP)
    inner = np.flatnonzero(inside)
    curvatures, axes = np.linalg.eigh(slope.information[np.ix_(inner, inner)])
    axes = np.eye(vector.size)[:, inner] @ axes
    if observed:
        steps = np.minimum(_LONGEST_STEP, 0.1 / np.sqrt(np.abs(curvatures) + 1e-300))
        moves = zip(steps, axes.T, strict=True)
        falls = [(slope.gradient - _slope(objective, vector + h * axis)[0].gradient) / h for h, axis in moves]
        # Each cross term is taken from the step along the sharper of its two axes.
        curvatures, turn = np.linalg.eigh(np.reshape(falls, axes.T.shape) @ axes, UPLO="L")
        axes = axes @ turn
    return Peak(vector, inner, axes, curvatures, scale, slope.of_scale @ axes)


def spread_of(function: Callable[[Floats, float], Floats], vector: Floats, top: Peak) -> Floats:
    """The variances of a function of the vector and the scale. They are infinite along a flat axis."""
    here, slopes = function(vector, top.scale), []
    for axis, growth in zip(top.axes.T, top.scale_slopes, strict=True):
        ends = [
            function(vector + step * axis, top.scale * math.exp(step * growth))
            for step in (-_TINY_STEP, _TINY_STEP)
        ]
        slopes.append((ends[1] - ends[0]) / (2 * _TINY_STEP))
    along = np.reshape(slopes, (-1, here.size))
    flat = (np.abs(along[top.curvatures < _FLAT]) > 0.05 * np.abs(here)).any(axis=0)
    return np.where(flat, np.inf, (along**2 / np.maximum(top.curvatures, _FLAT)[:, None]).sum(axis=0))


def peak_at(objective: Objective, values: Values, known: Optimum | None = None) -> Peak:
    """The likelihood's shape at the estimates, by the kind of information that suits the data."""
    box = objective.box
    few = len(objective.data) <= OBSERVED_UP_TO and all(item.kind != "factor" for item in box.items)
    return peak(
        objective, known.vector if known else box.vector(values), few or not objective.has_information, known
    )


def standard_errors(box: Box, values: Values, top: Peak) -> dict[str, float]:
    """One for each estimate. It is infinite on a bound, and where the likelihood is flat."""
    data, vector = box.data, top.vector
    free = data.parameters.free
    centre, kinds = np.array([values[name] for name in free]), np.array([item.kind for item in free.values()])

    def estimates(place: Floats, scale: float) -> Floats:
        found = np.array(list(box.values(place, scale).values()))
        return np.where(kinds == "angle", angles_near(found, centre), found)

    variances = spread_of(estimates, vector, top)
    if box.profiled:
        # Given the rest, the log of the common scale has variance 1 / (2 degrees of freedom).
        freedom = len(data) - data.trend.rank * data.restricted
        variances += np.isin(kinds, ["sigma", "noise"]) * centre**2 / (2 * freedom)
    bounded = {name for at, name in enumerate(box.names) if at not in top.inner}
    return {
        name: math.inf if name in bounded else math.sqrt(v) for name, v in zip(free, variances, strict=True)
    }
