"""Checking a transform against the values, and choosing one by its likelihood."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from gmrf._base.types import Floats
from gmrf.inference.data import Data
from gmrf.inference.fit import fit
from gmrf.inference.search.pilot import pilot

NAMES = ("log", "sqrt", "boxcox", "auto")
# The least Box–Cox power that is told from the log, and the greatest. Below 0 a prediction has no mean.
_LEAST_POWER, _MOST_POWER = 0.05, 2.0
# The gain in log likelihood for which "auto" gives up the values' own scale.
_WORTH_IT = 3.0


def check_transform(transform: Any) -> None:
    power = isinstance(transform, numbers.Real) and not isinstance(transform, bool)
    if power and (transform == 0 or 0.01 <= transform <= _MOST_POWER):
        return
    if transform is not None and not (isinstance(transform, str) and transform in NAMES):
        raise ValueError(
            f"transform must be None, {', '.join(NAMES)}, or a Box–Cox power from 0 to 2, not {transform!r}"
        )


def require_transformable(transform: Any, values: Floats, labels: Any = None) -> None:
    """Name the rows whose values the transform does not take."""
    logs = transform in ("log", "boxcox", 0)
    bad = np.flatnonzero(values <= 0 if logs else values < 0)
    if transform in (None, "auto") or not bad.size:
        return
    rows = ", ".join(map(str, bad[:5] if labels is None else labels[bad[:5]]))
    rows += f" and {bad.size - 5:,} more" * (bad.size > 5)
    cure = (
        "make a code for a gap NaN, add a constant to every value, or leave the transform out"
        if values[bad].min() < 0
        else "the transform sqrt takes zeros, and a Model takes them as censored, or with the Tweedie family"
    )
    raise ValueError(
        f"the transform {transform} needs values {'above 0' if logs else 'of 0 or more'}, but "
        f"row{'s' * (bad.size > 1)} {rows} {'hold' if bad.size > 1 else 'holds'} {values[bad[0]]:g}"
        f"{' and the like' * (bad.size > 1)}; {cure}"
    )


def _height(data: Data) -> float:
    """The pilot's log likelihood of the values themselves, in a form that no change of their unit alters."""
    found = pilot(data)
    if found.stand_in is None:
        return fit(data).log_likelihood
    part = found.stand_in.part
    return found.height + (len(part) - part.trend.rank) * float(data.family.jacobian(part.rows).mean())


def chosen_transform(transform: Any, data_of: Callable[[Any], Data]) -> tuple[Any, tuple[str, ...]]:
    """What "boxcox" or "auto" comes to, with a line for the summary. Any other stands for itself."""
    if transform not in ("boxcox", "auto"):
        return transform if transform is None or isinstance(transform, str) else float(transform), ()
    plain = data_of(None)
    if any(plain.family.values().values()) or any(
        "sigma" in term.values() for term in plain.components[0].kernel.terms
    ):
        raise ValueError(
            f"a given sigma or noise is on the transformed scale, which transform={transform} has yet to "
            "find; name log, sqrt or a power, or let the fit estimate them"
        )
    plain.require_information()
    if transform == "boxcox":
        from scipy.optimize import minimize_scalar

        search = minimize_scalar(
            lambda power: -_height(data_of(power)), bounds=(0.01, _MOST_POWER), options={"xatol": 0.02}
        )
        power = round(float(search.x), 2) * bool(search.x >= _LEAST_POWER)
        return power, (f"the likeliest Box–Cox power is {power:g}",)
    least = plain.rows.y.min()
    if least < 0:
        return None, ("no transform was tried, since some values are below 0",)
    base = _height(plain)
    gains = {name: _height(data_of(name)) - base for name in ("sqrt", "log")[: 1 + (least > 0)]}
    best = max(gains, key=gains.__getitem__)
    tried = " and ".join(f"{name} {gain:+,.1f}" for name, gain in gains.items())
    found = best if gains[best] > _WORTH_IT else None
    return found, (f"transforms tried, by their gain in log likelihood: {tried}; chose {found or 'none'}",)
