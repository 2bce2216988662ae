"""Each row's law on each scale: its moments, its quantiles and its chance of exceeding a value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from gmrf._base.arguments import finite
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Family, Rows
from gmrf.families.links import IDENTITY, LOG, Link
from gmrf.special.normal_tail import exceedance


class Law(Protocol):
    """The marginal law of each of m quantities."""

    def moments(self) -> tuple[Floats, Floats]:
        """The means and the standard deviations."""

    def quantile(self, level: float) -> Floats: ...

    def above(self, values: Floats) -> Floats:
        """The probability of a larger value."""


def pooled(weights: Floats, moments: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """A mixture's mean and standard deviation, from its parts' means and variances."""
    if len(weights) == 1:
        return moments[0][0], np.sqrt(moments[0][1])
    means, variances = map(np.array, zip(*moments, strict=True))
    mean = (weights * means).sum(axis=0)
    with np.errstate(over="ignore"):
        return mean, np.sqrt(
            (weights * np.where(weights > 0, variances + (means - mean) ** 2, 0)).sum(axis=0)
        )


@dataclass(frozen=True, eq=False)
class Normals:
    """``multiplier`` times the inverse ``link`` of a mixture of k normal laws, (k, m), for each of m rows.

    The ``weights`` are (k, m), or (k, 1) if the rows share them. A part that stands for bounded draws has its
    variance ``capped`` under a log link, where a normal tail would be all of the mean.
    """

    weights: Floats
    means: Floats
    variances: Floats
    link: Link = IDENTITY
    multiplier: Floats | float = 1.0
    capped: Floats | None = None

    @classmethod
    def single(cls, mean: Floats, variance: Floats, link: Link = IDENTITY) -> "Normals":
        return cls(np.ones((1, 1)), mean[None], variance[None], link)

    def variances_under(self, link: Link) -> Floats:
        return self.capped if link is LOG and self.capped is not None else self.variances

    def moments(self) -> tuple[Floats, Floats]:
        moments = map(self.link.moments, self.means, self.variances_under(self.link))
        mean, std = pooled(self.weights, list(moments))
        return self.multiplier * mean, self.multiplier * np.where(self.multiplier > 0, std, 0)

    @cached_property
    def _deviations(self) -> Floats:
        return np.maximum(np.sqrt(self.variances), 1e-150)

    def above(self, values: Floats) -> Floats:
        """``values`` may be a stack, with the rows on its last axis."""
        none = np.where(values < 0, -np.inf, np.inf)
        with np.errstate(over="ignore"):
            limit = self.link(np.divide(values, self.multiplier, out=none, where=self.multiplier > 0))
            parts = zip(self.weights, self.means, self._deviations, strict=True)
            return np.asarray(sum(weight * ndtr((mean - limit) / std) for weight, mean, std in parts))

    def quantile(self, level: float) -> Floats:
        return self.multiplier * self.link.inverse(self.at_score(float(ndtri(level))))

    def at_score(self, score: float) -> Floats:
        """The predictor's quantile at a normal score, by Newton's method between those of the parts."""
        # The upper tail is the lower one of the mirror image, where no digits are lost.
        sign = -1.0 if score > 0 else 1.0
        ends = sign * (self.means + score * np.sqrt(self.variances))
        low, high, place = ends.min(axis=0), ends.max(axis=0), (self.weights * ends).sum(axis=0)
        weights, active = np.broadcast_to(self.weights, ends.shape), np.flatnonzero(low < high)
        for _ in range(80):
            if not active.size:
                break
            at, std, shares = place[active], self._deviations[:, active], weights[:, active]
            z = np.clip((at - sign * self.means[:, active]) / std, -37, 37)
            reached = ndtri((shares * ndtr(z)).sum(axis=0).clip(1e-300, 1 - 1e-16))
            slope = (shares * np.exp(-(z**2) / 2) / std).sum(axis=0) / np.exp(-(reached**2) / 2)
            newton = at - (excess := reached - sign * score) / np.maximum(slope, 1e-200)
            below = low[active] = np.where(excess < 0, at, low[active])
            over = high[active] = np.where(excess < 0, high[active], at)
            inside = (below <= newton) & (newton <= over)
            place[active] = np.where(inside, newton, (below + over) / 2)
            active = active[~(inside & (np.abs(excess) < 1e-6)) & (over - below > 1e-14 * np.abs(at))]
        return sign * place


class Draws(NamedTuple):
    """The law of k draws, (k, m), with their ``weights``, and the ``mean`` if that is known exactly."""

    values: Floats
    weights: Floats
    mean: Floats | None = None

    @classmethod
    def equal(cls, values: Floats, mean: Floats | None = None) -> "Draws":
        return cls(values, np.full(values.shape, 1 / len(values)), mean)

    def moments(self) -> tuple[Floats, Floats]:
        mean = (self.weights * self.values).sum(axis=0)
        std = np.sqrt((self.weights * (self.values - mean) ** 2).sum(axis=0))
        return mean if self.mean is None else self.mean, std

    def above(self, values: Floats) -> Floats:
        return (self.weights * (self.values > values)).sum(axis=0)

    def quantile(self, level: float) -> Floats:
        order = np.argsort(self.values, axis=0)
        values, weights = (np.take_along_axis(part, order, axis=0) for part in self[:2])
        middles = np.cumsum(weights, axis=0) - weights / 2
        after, columns = (middles < level).sum(axis=0).clip(1, len(values) - 1), np.arange(values.shape[1])
        (first, second), (low, high) = (part[[after - 1, after], columns] for part in (middles, values))
        return low + (high - low) * np.clip((level - first) / np.maximum(second - first, 1e-300), 0, 1)


class Joined:
    """Laws that each have some of the rows."""

    def __init__(self, laws: Sequence[tuple[Ints, Law]]) -> None:
        self._laws, self._order = laws, np.argsort(np.concatenate([rows for rows, _ in laws]))

    def _joined(self, parts: Sequence[ArrayLike]) -> Floats:
        return np.concatenate(parts, axis=-1)[..., self._order]

    def moments(self) -> tuple[Floats, Floats]:
        mean, std = self._joined([law.moments() for _, law in self._laws])
        return mean, std

    def quantile(self, level: float) -> Floats:
        return self._joined([law.quantile(level) for _, law in self._laws])

    def above(self, values: Floats) -> Floats:
        return self._joined([law.above(values[rows]) for rows, law in self._laws])


def expected(eta: Normals, families: Sequence[Family], rows: Rows | None) -> Normals:
    """The law of the mean of these rows, or of the bare inverse link if there are none."""
    if rows is None or families[0].link is IDENTITY:
        return replace(eta, link=families[0].link)
    means = [mean + mean_shift(family, mean, rows) for family, mean in zip(families, eta.means, strict=True)]
    return replace(eta, means=np.array(means), link=families[0].link, multiplier=rows.exposure)


def mean_shift(family: Family, centre: Floats, rows: Rows) -> Floats | float:
    """What to add to a predictor near ``centre``, before the inverse link gives the family's mean."""
    return (
        unbiased_shift(family.link, centre, family.variances(rows)) if family.normal else family.shift(rows)
    )


def unbiased_shift(link: Link, centre: Floats, noise: Floats | float) -> Floats | float:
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
    noise: Floats | float
    factors: Floats | float = 1.0

    def law(self, with_noise: bool = False) -> Normals:
        """That of a new measurement, or else that of its expected value."""
        mean, variance = self.mean, self.variance + self.noise if with_noise else self.variance
        if not with_noise and self.link is not IDENTITY:
            mean = mean + unbiased_shift(self.link, mean, self.noise)
        return Normals.single(mean, variance, self.link)

    def above(self, threshold: ArrayLike, with_noise: bool = False) -> Floats:
        """The probability of a larger value, which is 0 or 1 where the value is known exactly."""
        law, limits = self.law(with_noise), self.link(finite("threshold", threshold))
        return exceedance(law.means[0], np.sqrt(law.variances[0]), np.maximum(limits, -1e150))

    @property
    def kernel_std(self) -> Floats:
        """The predictor's standard deviation by the kernel alone, which says how much the data tell."""
        return np.sqrt(self.variance) / self.factors


def quantile_name(level: float) -> str:
    """``q05`` for 0.05, and ``q97.5`` for 0.975."""
    return f"q{'0' * int(level < 0.1)}{100 * level:.10g}"
