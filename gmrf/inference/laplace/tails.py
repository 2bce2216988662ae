"""The few directions in which the posterior is far from normal.

Where every count is zero, the data say only that the predictor is low. Its law then has a wall above and a
long tail below, and a normal law with that much variance has a vast mean of exp(η). So the widest rows
become anchors, by a pivoted Cholesky factor of the predictor's covariance. Their values are drawn from the
posterior with the rows' own densities in place of the sites. Given the anchors, the rest is normal.

The draws are elliptical slices: Nishihara, Murray and Adams, "Parallel MCMC with generalized elliptical slice
sampling". Each is the end of a short chain of its own, so a small change of the data moves few of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Family, Rows
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.matching import WIDE, Matched, is_wide

# Wide rows are anchored until they are left less variance than this.
_LEFT, _MOST_ANCHORS = 0.5, 24
# A row's site stays if the anchors explain less of its variance than this.
_INVOLVED = 0.05
# The rows are pooled into so many tables of their log density, each of so many entries.
_MOST_TABLES, _ENTRIES = 96, 192
# The chains that learn the posterior's shape, their stages and the steps of each, and those of a draw.
_SCOUTS, _STAGES, _STEPS, _FINAL_STEPS, _SHRINKS = 256, 8, 5, 12, 10
# The draws that are made for each that is kept.
_SURPLUS = 3
_NORMALS, _MASSES = np.polynomial.hermite_e.hermegauss(10)


class Tails(NamedTuple):
    """Rows' predictors move by ``loadings @ z``, (n, r), for each of the equally likely ``draws`` of z."""

    anchors: Ints
    loadings: Floats
    draws: Floats


class Sites(NamedTuple):
    """Some rows with their sites, about the predictor ``eta``, and the variance that the anchors leave."""

    family: Family
    rows: Rows
    eta: Floats
    variances: Floats
    weights: Floats
    gradient: Floats

    def take(self, rows: Ints | slice) -> "Sites":
        return Sites(self.family, self.rows.take(rows), *(part[rows] for part in self[2:]))

    @property
    def widening(self) -> Floats:
        """The factor on a row's variance once its site is taken out."""
        return 1 / np.maximum(1 - self.variances * self.weights, 1e-2)

    def cavities(self, shifts: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each row's predictor without its site, once the anchors shift it."""
        widening = self.widening
        return self.eta + widening * (shifts - self.variances * self.gradient), widening * self.variances

    def log_likelihood(self, shifts: Floats) -> Floats:
        """Of each row, under that law."""
        means, variances = self.cavities(shifts)
        nodes = means + _NORMALS[:, None, None] * np.sqrt(variances)
        logs = self.family.expand(nodes, self.rows).log_density
        return logsumexp(logs + np.log(_MASSES)[:, None, None], axis=0)

    def log_site(self, shifts: Floats) -> Floats:
        """What the normal law has in place of `log_likelihood`, but for a constant."""
        return self.widening * shifts * (self.gradient - self.weights * shifts / 2)


def _anchors(law: Matched, eligible: Ints) -> tuple[Ints, Floats]:
    left, anchors, columns = law.variances.copy(), list[int](), np.zeros((law.variances.size, 0))
    while len(anchors) < _MOST_ANCHORS and left[eligible].max() > _LEFT:
        anchors.append(row := int(eligible[left[eligible].argmax()]))
        unit = np.zeros(left.size)
        unit[row] = 1
        column = law.hessian.step(unit).eta(law.hessian.trend) - columns @ columns[row]
        columns = np.column_stack([columns, column / np.sqrt(column[row])])
        left -= columns[:, -1] ** 2
    return np.array(anchors), columns


def _pools(loadings: Floats) -> tuple[Ints, Ints]:
    """Rows that lie far apart by their loadings, and the nearest of those to each row."""
    centres, pools = [int(np.square(loadings).sum(axis=1).argmax())], np.zeros(len(loadings), np.intp)
    gaps = np.square(loadings - loadings[centres[0]]).sum(axis=1)
    while len(centres) < _MOST_TABLES and gaps.max() > _INVOLVED / 10:
        centres.append(int(gaps.argmax()))
        new = np.square(loadings - loadings[centres[-1]]).sum(axis=1)
        pools[new < gaps], gaps = len(centres) - 1, np.minimum(new, gaps)
    return np.array(centres), pools


def _windows(sites: Sites, deviations: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The shifts between which to tabulate each pool. Beyond them it is flat, or out of reach."""
    reach, half = 30 * deviations, np.full(deviations.size, 20.0)
    bends = (sites.family.peak(sites.rows) - sites.eta).clip(-reach, reach)
    for _ in range(5):
        slopes = np.abs(sites.family.expand(sites.eta + bends + np.outer([-1, 1], half), sites.rows).gradient)
        half = np.where(slopes.min(axis=0) * counts * reach > 0.05, 2 * half, half)
    # A row that is steep on both sides has a normal law of the right width already.
    reach = np.where(sites.family.escapes(sites.rows) == 0, 8 * deviations, reach)
    return np.maximum(-reach, bends.clip(-reach, reach) - half), np.minimum(
        reach, bends.clip(-reach, reach) + half
    )


def _log_posterior(sites: Sites, loadings: Floats) -> Callable[[Floats], Floats]:
    """Of z, (k, r), but for a constant: the standard normal, with these rows in place of their sites."""
    centres, pools = _pools(loadings)
    axes, count = loadings[centres], centres.size
    sites = sites._replace(variances=sites.variances + np.square(loadings - axes[pools]).sum(axis=1))
    low, high = _windows(sites.take(centres), np.linalg.norm(axes, axis=1), np.bincount(pools))
    grid, tables = np.linspace(low, high, _ENTRIES), np.zeros((count, _ENTRIES))
    for part in blocks(pools.size, 512):
        np.add.at(tables, pools[part], sites.take(part).log_likelihood(grid[:, pools[part]]).T)
    values, slopes = tables[:, :-1].ravel(), np.diff(tables).ravel()
    starts, density = (_ENTRIES - 1) * np.arange(count), (_ENTRIES - 1) / (high - low)
    linear, weights = (np.bincount(pools, sites.widening * v) for v in (sites.gradient, sites.weights))
    # Rounding, or the pooling, must not leave a direction in which the density grows.
    sizes, turn = np.linalg.eigh(np.eye(axes.shape[1]) - axes.T * weights @ axes)
    root, gradient = turn * np.sqrt(np.maximum(sizes, 1e-4)), linear @ axes

    def log_posterior(z: Floats) -> Floats:
        places = (z @ axes.T - low) * density
        cells = places.clip(0, _ENTRIES - 2).astype(np.intp)
        places -= cells
        cells += starts
        rows = (values[cells] + places * slopes[cells]).sum(axis=1)
        return rows - z @ gradient - np.square(z @ root).sum(axis=1) / 2

    return log_posterior


def _sliced(
    log_density: Callable[[Floats], Floats], z: Floats, like: Floats, steps: int, rng: np.random.Generator
) -> Floats:
    """Move each row of z on ellipses that have the shape of the draws ``like``, a little widened."""
    centre = like.mean(axis=0)
    root = 1.2 * np.linalg.cholesky(np.atleast_2d(np.cov(like.T)) + 1e-10 * np.eye(centre.size))

    def excess(white: Floats) -> Floats:
        return log_density(centre + white @ root.T) + np.square(white).sum(axis=1) / 2

    white = np.linalg.solve(root, (z - centre).T).T
    heights = excess(white)
    for _ in range(steps):
        others, shares = rng.standard_normal(z.shape), rng.random((_SHRINKS + 2, len(z)))
        floors, active = heights + np.log(shares[-1]), np.arange(len(z))
        high = 2 * np.pi * shares[-2]
        low = high - 2 * np.pi
        for share in shares[:_SHRINKS]:
            angles = low + share[active] * (high - low)
            tried = white[active] * np.cos(angles)[:, None] + others[active] * np.sin(angles)[:, None]
            taken = (new := excess(tried)) > floors[active]
            white[active[taken]], heights[active[taken]] = tried[taken], new[taken]
            low, high = np.where(angles < 0, angles, low)[~taken], np.where(angles < 0, high, angles)[~taken]
            if not (active := active[~taken]).size:
                break
    return centre + white @ root.T


def tails(laplace: Laplace, law: Matched, size: int, seed: int) -> Tails | None:
    """So many draws in the wide directions, if there are any."""
    # A row that says nothing is wide because it is far from the data, and its law is truly normal.
    informative = laplace.counted & ~np.isnan(laplace.family.escapes(laplace.data.rows))
    if not is_wide(laplace.family, law.variances * informative):
        return None
    anchors, loadings = _anchors(law, np.flatnonzero(informative & (law.variances > WIDE)))
    explained, eta = np.square(loadings).sum(axis=1), law.point.eta(laplace.data.trend)
    left = np.maximum(law.variances - explained, 0)
    sites = Sites(laplace.family, laplace.data.rows, eta, left, law.hessian.weights, law.point.dual)
    involved = np.flatnonzero(informative & (explained > _INVOLVED))
    log_posterior, rng = _log_posterior(sites.take(involved), loadings[involved]), np.random.default_rng(seed)
    like = rng.standard_normal((_SCOUTS, anchors.size))
    z = 0 * like
    for _ in range(_STAGES):
        like = z = _sliced(log_posterior, z, like, _STEPS, rng)
    z = _sliced(log_posterior, np.resize(z, (_SURPLUS * size, anchors.size)), z, _FINAL_STEPS, rng)
    # Thinning in order of the widest anchor leaves the Monte Carlo error of all the draws in its direction.
    return Tails(anchors, loadings, z[np.argsort(z[:, 0])[_SURPLUS // 2 :: _SURPLUS]])
