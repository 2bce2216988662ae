"""A weighted sum of expected values.

Its mean is exact, given the law of the predictor. Unless the link is the identity, the rest comes from joint
draws. The part of the sum that is linear in the predictor has a known law, so its draws are replaced by that
law's quantiles, rank for rank, and only the remainder has Monte Carlo error.
"""

import numpy as np

from gmrf._base.threads import blocks
from gmrf._base.types import Floats
from gmrf.effects.component import Places
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY
from gmrf.inference.fit import Fit
from gmrf.results.draws.choice import sample
from gmrf.results.marginals import Normals
from gmrf.results.mixture import part_of, weights_of

_MOST_DRAWS, _FEWEST_DRAWS, _VALUES = 4000, 200, 2**26


def total(fit: Fit, places: Places, design: Floats, rows: Rows, weights: Floats, level: float) -> list[float]:
    """The mean, the standard deviation and the ends of the central interval.

    The small bias of each row's Laplace approximation would add up, so that is always corrected for skew.
    """
    link, shares, ends = fit.data.family.link, np.array(weights_of(fit)), np.array([1 - level, 1 + level]) / 2
    weights, rng = weights * rows.exposure, np.random.default_rng(0)
    count = int(np.clip(_VALUES // max(len(rows), len(fit.data)), _FEWEST_DRAWS, _MOST_DRAWS))
    counts = np.diff(np.rint(count * np.cumsum(shares)).astype(int), prepend=0)
    mean, centres, variances, draws = 0.0, [], [], []
    for at, share in enumerate(shares):
        part = part_of(fit, at, skew=True)
        family, posterior = part.owners[-1], part.posterior
        if link is IDENTITY:
            (centre,), (variance,) = posterior.functional(places, design, weights[None])
        else:
            eta, spread = posterior.predict(places, design, True)
            assert spread is not None
            shift, std = family.shift(rows), np.sqrt(spread) + 1e-8
            centre = weights @ link.moments(eta + shift, spread)[0]
            slopes = weights * (link.inverse(eta + shift + std) - link.inverse(eta + shift - std)) / (2 * std)
            (variance,) = posterior.functional(places, design, slopes[None])[1]
            for batch in blocks(counts[at], 2**24 // len(rows)):
                found = sample(part, places, design, batch.stop - batch.start, rng)
                draws.append([link.inverse(found + shift) @ weights, centre + (found - eta) @ slopes])
        mean += share * centre
        centres.append([centre])
        variances.append([variance])
        del part, posterior
    linear = Normals(shares, np.array(centres), np.array(variances))
    if link is IDENTITY:
        return [mean, linear.moments()[1][0], *linear.quantile(ends)]
    sums, straight = np.concatenate(draws, axis=1)
    sums += linear.quantile((np.argsort(np.argsort(straight)) + 0.5) / count) - straight
    return [mean, sums.std(), *np.quantile(sums, ends)]
