"""The normal law that stands for the posterior: at its mean, and not at its mode as Laplace's is.

Each row's log density is replaced by a quadratic, its site. Under a log link the sites are those of Opper and
Archambeau, "The variational Gaussian approximation revisited": a row's gradient and weight are expectations
under the law itself, which is what gets the mean of exp(η) right. Otherwise they are those of Minka,
"Expectation propagation for approximate Bayesian inference", which get the variance of η right.

Either needs only solves and variances, so it serves every engine. The coefficients are always integrated out.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gmrf._base.types import Bools, Floats
from gmrf.families.family import Family
from gmrf.families.links import IDENTITY, LOG
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.newton import LEAST_WEIGHT, Hessian, Newton, Point, usable_hessian
from gmrf.inference.laplace.quadrature import Bell, cavities, expected_expansion, tilted

MOST_ROUNDS = 40
# The rounds end when the next would change no variance by this share, nor a mean by as many deviations.
_SETTLED = 0.01
# No round moves a mean by more deviations.
_LONGEST = 1.0
# No normal law suits a row with more variance than the first. Past the second, it counts as that in an
# expectation.
WIDE, _WIDEST = 4.0, 16.0


class Matched(NamedTuple):
    """The sites' factor, the law's mean, each row's variance, and whether the rounds settled."""

    hessian: Hessian
    point: Point
    variances: Floats
    settled: bool


def matched(laplace: Laplace) -> Matched:
    return (_propagated if propagates(laplace.family) else _variational)(laplace)


def is_wide(family: Family, variances: Floats) -> bool:
    """Whether some row needs `tails`."""
    return family.link is not IDENTITY and family.concave and bool(variances.max() > WIDE)


def propagates(family: Family) -> bool:
    """Whether its sites are those of expectation propagation."""
    return family.link is not LOG or family.normal


def likelihood_gain(laplace: Laplace, law: Matched) -> float:
    """The log likelihood by expectation propagation less Laplace's, with the coefficients integrated out."""
    (hessian, point, variances, _), trend = law, laplace.data.trend
    eta = point.eta(trend)
    marginal = Bell(eta, np.sqrt(variances + 1e-200))
    cavity = cavities(laplace.family, eta, variances, hessian.weights, point.dual)
    rows = tilted(laplace.family, laplace.data.rows, cavity, marginal).log_mass
    rows += marginal.log_density(eta) - cavity.log_density(eta)
    height = rows.sum() - point.effects @ point.dual / 2 + trend.prior.log_density(point.coefficients)
    volumes = [np.log(h.spread.diagonal()).sum() - h.logdet / 2 for h in (hessian, laplace.hessian)]
    return float(height - laplace.newton.height + volumes[0] - volumes[1])


def _change(hessian: Hessian, weights: Floats, counted: Bools) -> float:
    """About the largest share by which these weights would change a variance."""
    return float(
        np.abs(hessian.step(np.abs(weights - hessian.weights)).eta(hessian.trend)[counted]).max(initial=0)
    )


def _variational(laplace: Laplace) -> Matched:
    trend, hessian, point = laplace.data.trend, laplace.hessian, laplace.newton.point
    variances, free, counted = laplace.full_variances, np.zeros(trend.rank), laplace.counted
    assumed = np.minimum(variances, WIDE)
    for _ in range(MOST_ROUNDS):
        expand = partial(expected_expansion, laplace.expand, np.where(counted, np.sqrt(assumed), 0.0))
        newton = Newton(laplace.factorise, trend, expand, _SETTLED**2)
        newton.hessian = hessian
        newton.place(point)
        converged, point = newton.reuse(free), newton.point
        gaps = np.abs(np.minimum(variances, _WIDEST) - assumed)
        weights = np.where(variances < _WIDEST, newton.terms.weight, hessian.weights)
        if (
            converged
            and np.all(gaps <= _SETTLED * assumed, where=counted)
            and _change(hessian, weights, counted) < 2 * _SETTLED
        ):
            return Matched(hessian, point, variances, True)
        del hessian, newton.hessian
        if converged:
            newton.hessian = usable_hessian(laplace.factorise, newton.terms.weight, trend)[0]
        else:
            newton.converge(free)
        hessian, point, variances = newton.hessian, newton.point, newton.hessian.eta_variances(False)
        # Where a variance is large, raising it raises the weights enough to lower it again by as much.
        ratios = np.minimum(variances, 4 * _WIDEST) / np.maximum(assumed, 1e-300)
        damped = assumed * ratios ** (1 - assumed**2 / (2 * assumed**2 + 16))
        assumed = np.minimum(np.where(np.abs(ratios - 1) < 5 * _SETTLED, variances, damped), _WIDEST)
    return Matched(hessian, point, variances, False)


def _sites(laplace: Laplace, hessian: Hessian, point: Point, variances: Floats) -> tuple[Floats, Floats]:
    """The weights, and the gradients at ``point``, that give each row its exact mean and variance."""
    eta, old = point.eta(laplace.data.trend), hessian.weights
    cavity = cavities(laplace.family, eta, variances, old, point.dual)
    exact = tilted(laplace.family, laplace.data.rows, cavity, Bell(eta, np.sqrt(variances)))
    # The first form cancels for a row that says much, and the second for one that says little.
    weak, spread = variances * old < 0.5, cavity.std**2
    weights = np.where(
        weak,
        exact.weight / np.maximum(1 - spread * exact.weight, 1e-3),
        1 / np.maximum(exact.variance, 1e-300) - 1 / spread,
    )
    weights = np.maximum(weights, LEAST_WEIGHT) if laplace.family.concave else weights
    gradient = np.where(weak, exact.gradient, (exact.mean - cavity.mean) / spread)
    gradient += weights * (exact.mean - eta)
    return np.where(laplace.counted, weights, old), np.where(laplace.counted, gradient, 0)


def _propagated(laplace: Laplace) -> Matched:
    trend, hessian, point = laplace.data.trend, laplace.hessian, laplace.newton.point
    variances, family, length = laplace.full_variances, laplace.family, 1.0
    for done in range(MOST_ROUNDS):
        weights, gradient = _sites(laplace, hessian, point, variances)
        score = trend.columns[:, 1:].T @ point.dual + trend.prior.gradient(point.coefficients)
        step, counted = hessian.step(gradient - point.dual, score), laplace.counted
        # Many sites that share one wide direction only creep, and `tails` corrects them.
        if done > MOST_ROUNDS // 3 and is_wide(family, variances):
            counted = counted & (variances <= WIDE)
        shift = float(np.max(np.abs(step.eta(trend)) / np.sqrt(variances + 1e-300) * counted))
        if shift < 5 * _SETTLED and _change(hessian, weights, counted) < 2 * _SETTLED:
            return Matched(hessian, point.moved(step), variances, True)
        # Sites that share a direction overshoot together, so the rounds that follow a long one are damped.
        length = min(
            length, 1.0 if shift < 0.3 and family.concave else 0.6 if shift < 2 or not done else 0.35
        )
        weights = hessian.weights + length * (weights - hessian.weights)
        del hessian
        hessian = usable_hessian(laplace.factorise, weights, trend)[0]
        step, variances = hessian.step(gradient - point.dual, score), hessian.eta_variances(False)
        reach = float(np.max(np.abs(step.eta(trend)) / np.sqrt(variances + 1e-300)))
        point = point.moved(step, min(length, _LONGEST / max(reach, 1e-300)))
    return Matched(hessian, point, variances, False)
