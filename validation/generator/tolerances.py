"""How far two results may differ, and why. The unit is a posterior standard deviation."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmrf import Model
from gmrf.inference.laplace.latent import DRAWS
from gmrf.laws.vecchia.layout import TOLERABLE

# Rounding, in systems whose condition number may be 1e10.
ROUNDING = 1e-6
# A search ends with 1e-8 left to gain, by a curvature that may be 1,000 times too large. That leaves it
# sqrt(2e-5) standard errors from the peak, and there are two searches.
SEARCH = 0.01
# Matching a normal law ends when the next round would move no mean by more.
MATCHING = 0.05
# What the manual allows between that law and the exact one.
APPROXIMATION = 0.1
# A normal error is beyond so many standard errors once in 25 million, and a long run makes a million trials.
SIGMAS = 5.5


class Gap(NamedTuple):
    """The largest gap between two results, and its tolerance."""

    name: str
    size: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.size <= self.tolerance


def gap(name: str, first: ArrayLike, second: ArrayLike, unit: ArrayLike, tolerance: ArrayLike) -> Gap:
    """The entry that takes most of its tolerance. A NaN fails."""
    first, second, unit = (np.asarray(values, float) for values in (first, second, unit))
    sizes, limits = np.broadcast_arrays(np.abs(first - second) / np.maximum(unit, 1e-300), tolerance)
    worst = np.argmax(sizes / limits)
    return Gap(name, float(sizes.flat[worst]), float(limits.flat[worst]))


def holds(name: str, condition: ArrayLike) -> Gap:
    """The number of entries that break a rule."""
    return Gap(name, float(np.size(condition) - np.count_nonzero(condition)), 0.5)


def same_laws(name: str, first: pd.DataFrame, second: pd.DataFrame, tolerance: float) -> Gap:
    """Means and standard deviations."""
    moments = ["mean", "std"]
    return gap(name, first[moments], second[moments], first[["std"]], tolerance)


def monte_carlo(model: Model) -> float:
    """The error of a mean or a deviation that rests on the fit's own draws."""
    fit = model.fit_
    if fit.chains:
        return SIGMAS / math.sqrt(model.diagnostics_.ess.min())
    if model.method_ == "iterative":
        return SIGMAS / math.sqrt(2 * 256)
    if fit.data.is_gaussian:
        return 0.0
    laws = fit.integration.latents.values() if fit.integration else [fit.latent]
    return SIGMAS / math.sqrt(DRAWS) * any(law.tails for law in laws)


def link(model: Model) -> float:
    """A share of the variance that is misplaced moves the field by the root of that share."""
    given = all(e.domain is not None and e.domain.resolved for e in model.effects)
    if model.method_ == "vecchia":
        # A divergence of d nats at a point moves its mean by at most sqrt(2 d).
        return max(math.sqrt(2 * TOLERABLE), math.sqrt(model.link_error_))
    return 0.0 if given else math.sqrt(model.link_error_)


def two_fits(first: Model, second: Model) -> float:
    """Two fits of one model."""
    matching = 0.0 if first.fit_.data.is_gaussian else MATCHING
    return SEARCH + matching + link(first) + math.hypot(monte_carlo(first), monte_carlo(second))
