"""The scale of each kind of parameter on which a likelihood is nearly quadratic."""

import math

from scipy.special import expit, log_expit, logit

from gmrf._base.types import Floats
from gmrf.parameters.declaring import Parameter


def forward(item: Parameter, value: float) -> float:
    """A value's place on its scale."""
    if item.kind == "angle":
        return math.radians(value)
    if item.kind != "shape":
        return math.log(value)
    if reach := _logit_reach(item):
        return float(logit((value - item.low + reach) / (item.high - item.low + 2 * reach)))
    return math.log(value - _origin(item))


def backward(item: Parameter, place: float) -> float:
    """The value at a place."""
    if item.kind == "angle":
        return math.degrees(place)
    if item.kind != "shape":
        return math.exp(place)
    if reach := _logit_reach(item):
        value = item.low - reach + float(expit(place)) * (item.high - item.low + 2 * reach)
    else:
        value = math.exp(place) + _origin(item)
    return min(max(value, item.low), item.high)


def log_stretch(item: Parameter, place: float) -> float:
    """The log of the slope of `backward`, which turns a value's log density into that of its place."""
    if item.kind == "angle":
        return math.log(180 / math.pi)
    if item.kind == "shape" and (reach := _logit_reach(item)):
        return math.log(item.high - item.low + 2 * reach) + float(log_expit(place) + log_expit(-place))
    return place


def angles_near(degrees: Floats, centre: Floats | float) -> Floats:
    """The same angles within a quarter turn of ``centre``, since a kernel repeats after half a turn."""
    return centre + (degrees - centre + 90) % 180 - 90


def _logit_reach(item: Parameter) -> float:
    """How far past its bounds a share's logit is anchored, or 0 for a shape that is searched by its log."""
    width = item.high - item.low
    return 1e-4 * width if item.high <= 1 and width > 0.9 else 0.0


def _origin(item: Parameter) -> float:
    return 0.0 if item.low > 0 else item.low - 0.01
