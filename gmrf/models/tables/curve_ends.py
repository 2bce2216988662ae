"""Where a curve stops, under a log link.

Zeros say only that a curve is low, and so give it no slope to go on with. Past a stretch of them its walk
could turn and rise without bound, and that remote chance would be all of a total's mean. So there the curve
keeps its last value.
"""

import math

import numpy as np

from gmrf._base.types import Floats
from gmrf.effects.component import Component, Sites
from gmrf.effects.curve import Curve
from gmrf.families.links import LOG
from gmrf.inference.data import Data

# A stretch of zeros is at least this share of the covariate's span.
_STRETCH = 0.1


def limits(data: Data, component: Component) -> tuple[float, float]:
    """The values of its covariate beyond which an effect is level. They are infinite if it never is."""
    if data.family.link is not LOG or not isinstance(component.owner("")[0], Curve):
        return -math.inf, math.inf
    values = component.sites.points[:, 0]
    if not (informative := values[data.family.escapes(data.rows) >= 0]).size:
        return values.min(), values.max()
    stretch = _STRETCH * (1 + 1e-9) * np.ptp(values)
    return (
        values.min() if informative.min() - values.min() > stretch else -math.inf,
        values.max() if values.max() - informative.max() > stretch else math.inf,
    )


def within_limits(data: Data, component: Component, sites: Sites) -> Sites:
    if np.isinf(ends := limits(data, component)).all():
        return sites
    points: Floats = sites.points.copy()
    points[:, 0] = points[:, 0].clip(*ends)
    return Sites(points, sites.by)


def account(data: Data) -> tuple[str, ...]:
    """A line for the summary on each end at which a curve stops."""
    return tuple(
        f"{component.name} keeps its last value {side} {end:.6g}, where the data end in a stretch of zeros"
        for component in data.components
        for side, end in zip(("below", "above"), limits(data, component), strict=True)
        if math.isfinite(end)
    )
