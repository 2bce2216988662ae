"""Each row's law on each scale: its moments, its quantiles and its chance of exceeding a value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import elementwise
from scipy.special import ndtr, ndtri

from gmrf._base.arguments import finite
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Family, Rows
from gmrf.families.links import IDENTITY, LOG, Link
from gmrf.inference.laplace.quadrature import Bell, marginal_cdf
from gmrf.special.normal_tail import exceedance


def _pooled(weights: Floats, moments: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """A mixture's mean and standard deviation, from its parts' means and variances."""
    if len(weights) == 1:
        return moments[0][0], np.sqrt(moments[0][1])
    mean: Any = sum(weight * own for weight, (own, _) in zip(weights, moments, strict=True))
    with np.errstate(over="ignore"):
        spread = sum(
            weight * (v + (own - mean) ** 2) for weight, (own, v) in zip(weights, moments, strict=True)
        )
    return mean, np.sqrt(spread)


@dataclass(frozen=True, eq=False)
class Normals:
    """``multiplier`` times the inverse ``link`` of a mixture of k normal laws, (k, m), for each of m rows."""

    weights: Floats
    means: Floats
    variances: Floats
    link: Link = IDENTITY
    multiplier: Any = 1.0

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        mean, std = _pooled(self.weights, list(map(self.link.moments, self.means, self.variances)))
        return self.multiplier * mean, self.multiplier * np.where(self.multiplier > 0, std, 0)

    @cached_property
    def _deviations(self) -> Floats:
        return np.maximum(np.sqrt(self.variances), 1e-150)

    def above(self, values: Floats) -> Floats:
        none = np.where(values < 0, -np.inf, np.inf)
        with np.errstate(over="ignore"):
            limit = self.link(np.divide(values, self.multiplier, out=none, where=self.multiplier > 0))
            return self.weights @ ndtr((self.means - limit) / self._deviations)

    def quantile(self, level: Any) -> Floats:
        """By Newton's method, kept between the parts' own quantiles."""
        own = self.means + ndtri(level) * np.sqrt(self.variances)
        low, high, place = own.min(axis=0), own.max(axis=0), self.weights @ own
        for _ in range(60 * (len(self.weights) > 1)):
            z = np.clip((place - self.means) / self._deviations, -40, 40)
            excess = self.weights @ ndtr(z) - level
            if np.all(settled := (np.abs(excess) < 1e-11) | (high - low <= 1e-14 * np.abs(place))):
                break
            low, high = np.where(excess < 0, place, low), np.where(excess < 0, high, place)
            density = self.weights @ (np.exp(-(z**2) / 2) / self._deviations) / np.sqrt(2 * np.pi)
            newton = place - excess / np.maximum(density, 1e-200)
            place = np.select([settled, (low < newton) & (newton < high)], [place, newton], (low + high) / 2)
        return self.multiplier * self.link.inverse(place)


def expected(eta: Normals, families: Sequence[Family], rows: Rows | None) -> Normals:
    """The law of the mean of these rows, or of the bare inverse link if there are none."""
    if rows is None:
        return replace(eta, link=families[0].link)
    means = eta.means + np.array([np.broadcast_to(family.shift(rows), len(rows)) for family in families])
    return replace(eta, means=means, link=families[0].link, multiplier=rows.exposure)


def unbiased_shift(link: Link, centre: Floats, noise: Any) -> Any:
    """What turns a predictor near ``centre`` into the link of the mean of its measurements.

    With the log it is half the ``noise`` variance at every centre.
    """
    if link is LOG:
        return noise / 2
    shifted = link(link.moments(centre, np.broadcast_to(noise, centre.shape))[0])
    return np.where(link.inverse(shifted) > 0, shifted - centre, 0.0)


class Prediction(NamedTuple):
    """A normal predictor with its ``noise`` variance, with a local scale's ``factors`` in both."""

    link: Link
    mean: Floats
    variance: Floats
    noise: Any
    factors: Any = 1.0

    def law(self, with_noise: bool = False) -> Normals:
        """That of a new measurement, or else that of its expected value."""
        mean, variance = self.mean, self.variance + self.noise if with_noise else self.variance
        if not with_noise and self.link is not IDENTITY:
            mean = mean + unbiased_shift(self.link, mean, self.noise)
        return Normals(np.ones(1), mean[None], variance[None], self.link)

    def above(self, threshold: Any, with_noise: bool = False) -> Floats:
        """The probability of a larger value, which is 0 or 1 where the value is known exactly."""
        law, limits = self.law(with_noise), self.link(finite("threshold", threshold))
        return exceedance(law.means[0], np.sqrt(law.variances[0]), np.maximum(limits, -1e150))

    @property
    def kernel_std(self) -> Floats:
        """The predictor's standard deviation by the kernel alone, which says how much the data tell."""
        return np.sqrt(self.variance) / self.factors


def quantile_name(level: float) -> str:
    """``q05`` for 0.05, and ``q97.5`` for 0.975."""
    return f"q{'0' * (level < 0.1)}{100 * level:.10g}"


def measured(eta: Normals, families: Sequence[Family], rows: Rows) -> "Normals | Measurements":
    """The law of a new measurement."""
    if not families[0].normal:
        return Measurements(eta, families, rows)
    noise = np.array([family.variances(rows) for family in families])
    return replace(eta, variances=eta.variances + noise, link=families[0].link)


class Measurements:
    """A family's law, averaged over that of the predictor by quadrature."""

    def __init__(self, eta: Normals, families: Sequence[Family], rows: Rows) -> None:
        self._eta, self._families, self._rows = eta, families, rows
        self._parts = list(zip(families, eta.means, eta.variances, strict=True))

    def moments(self) -> tuple[Floats, Floats]:
        exposure, found = self._rows.exposure, []
        with np.errstate(over="ignore"):
            for family, centre, variance in self._parts:
                mean, spread = family.link.moments(centre, variance)
                spread = exposure**2 * np.where(exposure > 0, spread, 0)
                found.append((exposure * mean, spread + family.scatter(centre, variance, self._rows)))
        return _pooled(self._eta.weights, found)

    def _cdf(self, values: Floats, chosen: Ints) -> Floats:
        rows, total = Rows(values, self._rows.take(chosen).extras), np.zeros(chosen.size)
        for weight, (family, mean, variance) in zip(self._eta.weights, self._parts, strict=True):
            if chosen.size:
                total += weight * marginal_cdf(family, rows, Bell(mean[chosen], np.sqrt(variance[chosen])))
        return total

    def above(self, values: Floats) -> Floats:
        family = self._families[0]
        least, most = family.link.inverse(np.array([-np.inf, np.inf])) * (1, np.inf if family.discrete else 1)
        chosen, chances = np.flatnonzero((values >= least) & (values < most)), 1.0 * (values < least)
        if not family.discrete:
            chosen = chosen[(values[chosen] > least) | self._has_zeros]
            chances[values == least] = 1
        chances[chosen] = 1 - self._cdf(
            np.floor(values[chosen]) if family.discrete else values[chosen], chosen
        )
        return chances.clip(0, 1)

    @property
    def _has_zeros(self) -> bool:
        return bool(self._families[0].atoms(Rows(np.zeros(1)))[0])

    def quantile(self, level: float) -> Floats:
        return self._counted(level) if self._families[0].discrete else self._continuous(level)

    def _counted(self, level: float) -> Floats:
        """By bisection, between the bounds of Cantelli's inequality."""
        mean, std = (np.minimum(moment, 1e150) for moment in self.moments())
        low = np.maximum(np.ceil(mean - std * np.sqrt((1 - level) / level)), 0) - 1
        high = np.floor(mean + std * np.sqrt(level / (1 - level)))
        while (chosen := np.flatnonzero(high - low > np.maximum(1, 1e-9 * high))).size:
            below, above = low[chosen], high[chosen]
            middle = np.clip(np.floor(np.sqrt((below + 2) * (above + 2))) - 2, below + 1, above - 1)
            reached = self._cdf(middle, chosen) >= level
            high[chosen[reached]], low[chosen[~reached]] = middle[reached], middle[~reached]
        return high

    def _continuous(self, level: float) -> Floats:
        """As a root on the scale of the link, where the normal score is nearly straight."""
        family, chosen, out = self._families[0], np.arange(len(self._rows)), np.zeros(len(self._rows))
        if self._has_zeros:
            chosen = np.flatnonzero(self._cdf(out, chosen) < level)
        if not chosen.size:
            return out
        centre, spread = (moment[chosen] for moment in self._eta.moments())
        own = family.variances(Rows(family.link.inverse(centre), self._rows.take(chosen).extras))
        width = np.sqrt(spread**2 + (np.minimum(own, 4) if family.unit else own))

        def values(z: Floats, at: Ints) -> Floats:
            eta = centre[at] + z * width[at]
            return family.link.inverse(eta.clip(-300, 300) if family.unit else eta)

        def excess(z: Floats, at: Ints) -> Floats:
            at = at.astype(np.intp)
            chances = self._cdf(values(z, at).ravel(), chosen[at].ravel()).reshape(z.shape)
            # The last term makes sure of a root where rounding leaves no values, as beside 0 or 1.
            return ndtri(chances.clip(1e-15, 1 - 1e-15)) - ndtri(level) + (z * 1e-5) ** 5

        start, every = np.full(chosen.size, ndtri(level)), (np.arange(chosen.size),)
        bracket = elementwise.bracket_root(excess, start - 0.7, start + 0.3, args=every).bracket
        found = elementwise.find_root(excess, bracket, args=every, tolerances={"fatol": 1e-6, "xatol": 1e-8})
        out[chosen] = values(found.x, every[0])
        return out
