"""Integrals over one row's predictor, of a normal law times a function of the family.

The family's own bend may be far narrower than the normal law, or far wider, and its tails may be heavy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gmrf._base.threads import blocks, thread_map
from gmrf._base.types import Bools, Floats, Ints
from gmrf.families.family import Expansion, Family, Rows

_HERMITE, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_HERMITE_LENGTHS = _HERMITE_WEIGHTS * np.exp(_HERMITE**2 / 2)
_LEGENDRE, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_BELL = np.array([-8, -5.6, -3.8, -2.4, -1.2, 0, 1.2, 2.4, 3.8, 5.6, 8])
_TAILED = np.array([-90, -30, -12, -6, -3.3, -1.8, -0.8, 0, 0.8, 1.8, 3.3, 6, 12, 30, 90])
# Gauss-Hermite nodes serve a bell that is this narrow beside the family's bend.
_NARROW = 0.6
_BLOCK = 2048
# The normal scores at which a `Warped` law has its knots.
SCORES = np.r_[-7.5, -6, np.linspace(-4.8, 4.8, 17), 6, 7.5]


class Bell(NamedTuple):
    """A normal law for each row."""

    mean: Floats
    std: Floats

    def take(self, rows: Ints | Bools | slice) -> "Bell":
        return Bell(self.mean[rows], self.std[rows])

    def log_density(self, nodes: Floats) -> Floats:
        return -(((nodes - self.mean) / self.std) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * self.std)

    @property
    def breaks(self) -> Floats:
        return self.mean + _BELL[:, None] * self.std


class Warped(NamedTuple):
    """Any law for each row, by its quantiles at the `SCORES`, between which it is a piece of a normal law."""

    breaks: Floats

    def take(self, rows: Ints) -> "Warped":
        return Warped(self.breaks[:, rows])

    def log_density(self, nodes: Floats) -> Floats:
        piece = (nodes > self.breaks[1:-1, None]).sum(axis=0)
        starts, ends = (np.take_along_axis(self.breaks, piece + side, axis=0) for side in (0, 1))
        slopes = np.diff(SCORES)[piece] / (ends - starts)
        return np.log(slopes / np.sqrt(2 * np.pi)) - (SCORES[piece] + slopes * (nodes - starts)) ** 2 / 2


def expected_expansion(expand: Callable[[Floats], Expansion], std: Floats, eta: Floats) -> Expansion:
    """Each term's expectation where the predictor is normal about ``eta``, by Gauss–Hermite quadrature."""
    normals, masses = np.polynomial.hermite_e.hermegauss(int(4 + 6 * std.max()))
    total = np.zeros((4, eta.size))
    for part in blocks(normals.size, max(2**17 // eta.size, 1)):
        for into, term in zip(total, expand(eta + normals[part, None] * std), strict=True):
            into += masses[part] @ term
    return Expansion(*total / masses.sum())


def cavities(family: Family, eta: Floats, variances: Floats, weights: Floats, gradient: Floats) -> Bell:
    """Each predictor's law once its own row's weight and gradient are taken out of its Gaussian posterior.

    A row that alone determines a coefficient leaves no law at all, and gets a vast one.
    """
    variances = np.maximum(variances, 1e-200)
    widened = variances / np.maximum(1 - variances * weights, 1e-12)
    widened = np.minimum(widened, np.maximum(400, variances)) if family.unit else widened
    return Bell(eta - widened * gradient, np.maximum(np.sqrt(widened), 1e-12 * np.abs(eta)))


def _scale(family: Family, rows: Rows) -> Floats:
    """The change of the predictor over which a row's weight changes."""
    return np.full(len(rows), family.unit) if family.unit else np.sqrt(family.variances(rows))


def _bend(family: Family, rows: Rows) -> Bell:
    peak = family.peak(rows)
    weights = np.abs(family.expand(peak, rows).weight)
    return Bell(peak, np.minimum((weights + 1e-300) ** -0.5, 1.5 * _scale(family, rows)))


def _panels(bells: Sequence[Bell | Warped], bend: Bell) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and lengths, between breaks that follow each of the bells and the bend."""
    breaks = np.vstack([bell.breaks for bell in bells])
    own = np.clip(bend.mean + _TAILED[:, None] * bend.std, breaks.min(axis=0), breaks.max(axis=0))
    breaks = np.sort(np.vstack([breaks, own]), axis=0)
    halves = np.diff(breaks, axis=0)[:, None] / 2
    nodes, lengths = (
        breaks[:-1, None] + halves * (1 + _LEGENDRE[:, None]),
        halves * _LEGENDRE_WEIGHTS[:, None],
    )
    return nodes.reshape(-1, len(bend.mean)), lengths.reshape(-1, len(bend.mean))


def _integrate(
    job: Callable[[Ints, Floats, Floats], Floats],
    family: Family,
    rows: Rows,
    bells: Sequence[Bell | Warped],
    narrow: Bools,
) -> Floats:
    """What ``job`` makes of some rows' indices, nodes and lengths. The last bell is the integrand's own."""

    def task(chosen: Ints) -> Floats:
        laws = [bell.take(chosen) for bell in bells]
        if narrow[chosen[0]] and isinstance(last := laws[-1], Bell):
            return job(chosen, last.mean + _HERMITE[:, None] * last.std, _HERMITE_LENGTHS[:, None] * last.std)
        return job(chosen, *_panels(laws, _bend(family, rows.take(chosen))))

    kinds = (np.flatnonzero(narrow), 8 * _BLOCK), (np.flatnonzero(~narrow), _BLOCK)
    tasks = [chosen[part] for chosen, size in kinds for part in blocks(chosen.size, size)]
    results = thread_map(task, tasks) if len(rows) > 2 * _BLOCK else list(map(task, tasks))
    found = np.concatenate(results, axis=-1)
    out = np.empty_like(found)
    out[..., np.concatenate(tasks)] = found
    return out


def marginal_cdf(family: Family, rows: Rows, prior: Bell | Warped) -> Floats:
    """The probability that a measurement is at most the row's response, where its predictor has this law."""
    if isinstance(prior, Bell):
        prior = Bell(prior.mean, np.maximum(prior.std, 1e-12 * (np.abs(prior.mean) + _scale(family, rows))))
        narrow = prior.std < _NARROW * _bend(family, rows).std
    else:
        least = 1e-12 * (np.abs(prior.breaks).max(axis=0) + _scale(family, rows))
        prior, narrow = Warped(prior.breaks + SCORES[:, None] * least), np.zeros(len(rows), bool)

    def job(chosen: Ints, nodes: Floats, lengths: Floats) -> Floats:
        masses = lengths * np.exp(prior.take(chosen).log_density(nodes))
        return (masses * family.cdf(nodes, rows.take(chosen))).sum(axis=0) / masses.sum(axis=0)

    return _integrate(job, family, rows, [prior], narrow)


class Tilted(NamedTuple):
    """A normal law times a row's density, without `Family.constant`, and then normalised.

    ``gradient`` and ``weight`` are the slope and minus the curvature of ``log_mass`` in the normal's mean.
    The row's log density has ``log_mean`` and ``log_variance``. ``log_fit`` is the log of its mean density.
    """

    log_mass: Floats
    mean: Floats
    variance: Floats
    gradient: Floats
    weight: Floats
    log_mean: Floats
    log_variance: Floats
    log_fit: Floats


def _near_mode(family: Family, rows: Rows, prior: Bell) -> Bell:
    bend, limit = _bend(family, rows), 1.5 * family.unit or np.inf
    eta = prior.mean + (bend.mean - prior.mean) * prior.std**2 / (prior.std**2 + bend.std**2)
    for _ in range(40):
        terms = family.expand(eta, rows)
        precision = prior.std**-2 + np.abs(terms.weight)
        step = (terms.gradient - (eta - prior.mean) / prior.std**2) / precision
        eta = eta + np.clip(step, -limit, limit)
        if np.all(step**2 * precision < 1e-3):
            break
    return Bell(eta, precision**-0.5)


def tilted(
    family: Family, rows: Rows, prior: Bell, near: Bell | None = None, criteria: bool = False
) -> Tilted:
    """Each row's tilted law. ``near`` is its normal approximation, if that is known.

    The moments of the row's density are 0 unless the ``criteria`` are wanted.
    """
    own = _near_mode(family, rows, prior) if near is None else near
    own = Bell(own.mean, np.maximum(own.std, 1e-100 + 1e-12 * np.abs(own.mean)))

    def job(chosen: Ints, nodes: Floats, lengths: Floats) -> Floats:
        terms = family.expand(nodes, rows.take(chosen))
        logs = np.where(lengths > 0, terms.log_density + prior.take(chosen).log_density(nodes), -np.inf)
        masses = lengths * np.exp(logs - (top := logs.max(axis=0)))
        masses /= (total := masses.sum(axis=0))

        def mean_of(values: Floats) -> Floats:
            return np.einsum("qi,qi->i", masses, values)

        mean, gradient = mean_of(nodes), mean_of(terms.gradient)
        weight = mean_of(terms.weight - (terms.gradient - gradient) ** 2)
        moments = top + np.log(total), mean, mean_of((nodes - mean) ** 2), gradient, weight
        if not criteria:
            return np.array([*moments, *np.zeros((3, chosen.size))])
        density = np.where(masses > 0, terms.log_density, 0)
        fit = logsumexp(density, b=masses, axis=0)
        return np.array([*moments, mean_of(density), mean_of((density - mean_of(density)) ** 2), fit])

    # A density with heavy tails leaves mass wherever the normal law has it.
    narrow = (own if family.concave else prior).std < _NARROW * _scale(family, rows)
    return Tilted(*_integrate(job, family, rows, [prior, own], narrow))
