"""The law of a new measurement, and how surprising one that was made is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import elementwise
from scipy.special import logsumexp, ndtr, ndtri

from gmrf._base.types import Floats, Ints
from gmrf.families import Gaussian
from gmrf.families.family import Family, Rows
from gmrf.inference.laplace.quadrature import SCORES, Bell, Warped, marginal_cdf, tilted
from gmrf.results.laws import Law, Normals, pooled

# Each costs a quadrature for every probability.
_MOST_LAWS = 5
# A seed of its own, or a residual's draws would repeat those with which a user simulated the data.
_SEED = 19_960_236


def alike(families: Sequence[Family], weights: Floats, most: int) -> list[tuple[Ints, Family]]:
    """Up to so many groups of families with like parameters, each with the family at its mean values."""
    names = list(families[0].values())
    values = np.array([list(family.values().values()) for family in families]).reshape(len(families), -1)
    if not (varying := np.flatnonzero(np.ptp(values, axis=0))).size:
        return [(np.arange(len(families)), families[0])]
    logs = np.log(values[:, varying])
    logs -= weights @ logs
    axis = np.linalg.eigh(logs.T * weights @ logs)[1][:, -1]
    order = np.argsort(logs @ (axis * np.sign(axis[np.abs(axis).argmax()])), kind="stable")
    # Equal steps of the normal score keep more of the spread than equal shares would.
    scores = ndtri((np.cumsum(weights[order]) - weights[order] / 2).clip(1e-9, 1 - 1e-9))
    cuts = np.unique(np.searchsorted(scores, np.linspace(-2.4, 2.4, most + 1)[1:-1]))
    groups = [members for members in np.split(order, cuts) if members.size]
    means = (np.average(values[members], 0, weights[members] + 1e-300).tolist() for members in groups)
    return [
        (m, families[0].fill(dict(zip(names, v, strict=True)))) for m, v in zip(groups, means, strict=True)
    ]


def measured(eta: Normals, families: Sequence[Family], rows: Rows) -> Law:
    """The law of a new measurement."""
    if not families[0].normal:
        return Measurements(eta, families, rows)
    noise = np.array([family.variances(rows) for family in families])
    capped = None if eta.capped is None else eta.capped + noise
    return replace(eta, variances=eta.variances + noise, link=families[0].link, capped=capped)


class Measurements:
    """A family's law, averaged over that of the predictor by quadrature."""

    def __init__(self, eta: Normals, families: Sequence[Family], rows: Rows) -> None:
        self._eta, self._families, self._rows = eta, families, rows
        self._parts = list(zip(families, eta.means, eta.variances, strict=True))

    def moments(self) -> tuple[Floats, Floats]:
        exposure, moments = self._rows.exposure, []
        with np.errstate(over="ignore"):
            variances = self._eta.variances_under(self._families[0].link)
            for family, centre, variance in zip(self._families, self._eta.means, variances, strict=True):
                mean, spread = family.link.moments(centre, variance)
                spread = exposure**2 * np.where(exposure > 0, spread, 0)
                moments.append((exposure * mean, spread + family.scatter(centre, variance, self._rows)))
        return pooled(self._eta.weights, moments)

    @cached_property
    def _laws(self) -> list[tuple[Floats, Family, Bell | Warped]]:
        """A few weights, families and laws of the predictor, whose mixture stands for that of the parts."""
        weights = np.broadcast_to(self._eta.weights, self._eta.means.shape)
        if len(weights) <= _MOST_LAWS:
            parts = zip(weights, self._parts, strict=True)
            return [(w, family, Bell(mean, np.sqrt(variance))) for w, (family, mean, variance) in parts]
        laws: list[tuple[Floats, Family, Bell | Warped]] = []
        for members, family in alike(self._families, weights.mean(axis=1), _MOST_LAWS):
            shares = weights[members] + 1e-300
            law = Normals(shares / shares.sum(axis=0), self._eta.means[members], self._eta.variances[members])
            knots = np.maximum.accumulate([law.at_score(score) for score in SCORES])
            laws.append((shares.sum(axis=0), family, Warped(knots)))
        return laws

    def cdf(self, values: Floats, chosen: Ints) -> Floats:
        """At a value for each of some rows."""
        rows, total = Rows(values, self._rows.take(chosen).extras), np.zeros(chosen.size)
        for weights, family, law in self._laws if chosen.size else ():
            total += weights[chosen] * marginal_cdf(family, rows, law.take(chosen))
        return total

    def above(self, values: Floats) -> Floats:
        family = self._families[0]
        least, most = family.link.inverse(np.array([-np.inf, np.inf])) * (1, np.inf if family.discrete else 1)
        chosen, chances = np.flatnonzero((values >= least) & (values < most)), 1.0 * (values < least)
        if not family.discrete:
            chosen = chosen[(values[chosen] > least) | self._has_zeros]
            chances[values == least] = 1
        chances[chosen] = 1 - self.cdf(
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
            reached = self.cdf(middle, chosen) >= level
            high[chosen[reached]], low[chosen[~reached]] = middle[reached], middle[~reached]
        return high

    def _continuous(self, level: float) -> Floats:
        """As a root on the scale of the link, where the normal score is nearly straight."""
        family, chosen, out = self._families[0], np.arange(len(self._rows)), np.zeros(len(self._rows))
        if self._has_zeros:
            chosen = np.flatnonzero(self.cdf(out, chosen) < level)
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
            chances = self.cdf(values(z, at).ravel(), chosen[at].ravel()).reshape(z.shape)
            # The last term makes sure of a root where rounding leaves no values, as beside 0 or 1.
            return ndtri(chances.clip(1e-15, 1 - 1e-15)) - ndtri(level) + (z * 1e-5) ** 5

        start, every = np.full(chosen.size, ndtri(level)), (np.arange(chosen.size),)
        bracket = elementwise.bracket_root(excess, start - 0.7, start + 0.3, args=every).bracket
        found = elementwise.find_root(excess, bracket, args=every, tolerances={"fatol": 1e-6, "xatol": 1e-8})
        out[chosen] = values(found.x, every[0])
        return out


def bell(family: Family, mean: Floats, variance: Floats) -> Bell:
    """A normal law that is wide enough to integrate over."""
    return Bell(mean, np.maximum(np.sqrt(variance), 1e-100 + 1e-9 * (np.abs(mean) + family.unit)))


def _scores(family: Gaussian, rows: Rows, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    std = np.maximum(np.sqrt(variance + family.variances(rows)), 1e-150)
    return ((family.peak(rows) - mean) / std).clip(-1e150, 1e150), std


def log_predictive(eta: Normals, families: Sequence[Family], rows: Rows) -> Floats:
    """The log density of each response, or its log probability."""
    logs, constant = [], cache(lambda family: family.constant(rows))
    for family, mean, variance in zip(families, eta.means, eta.variances, strict=True):
        if isinstance(family, Gaussian) and family.is_gaussian(rows):
            scores, std = _scores(family, rows, mean, variance)
            logs.append(family.jacobian(rows) - scores**2 / 2 - np.log(np.sqrt(2 * np.pi) * std))
        else:
            logs.append(tilted(family, rows, bell(family, mean, variance)).log_mass + constant(family))
    return logs[0] if len(logs) == 1 else logsumexp(logs + np.log(eta.weights + 1e-300), axis=0)


def residual_shares(count: int) -> Floats:
    """Where in its range each row's residual lies, if its response has a probability of its own."""
    return np.random.default_rng(_SEED).random(count)


def residuals(eta: Normals, families: Sequence[Family], rows: Rows, atoms: Floats) -> Floats:
    """The normal score of each response's place in its law, moved by ``atoms`` within a step of the cdf.

    Dunn and Smyth, "Randomized quantile residuals".
    """
    if families[0].is_gaussian(rows):
        parts = zip(families, eta.means, eta.variances, strict=True)
        scores = [_scores(family, rows, *law)[0] for family, *law in parts if isinstance(family, Gaussian)]
        if len(scores) == 1:
            return scores[0]
        chances = (eta.weights * ndtr(scores)).sum(axis=0)
    else:
        chances = Measurements(eta, families, rows).cdf(rows.y, np.arange(len(rows))) + atoms
    return ndtri(chances.clip(1e-15, 1 - 1e-15))
