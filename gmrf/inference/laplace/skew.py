"""Moving the Gaussian approximation from the posterior's mode to its mean.

Each row's quadratic is replaced by the one that gives its predictor the exact mean and variance, given the
other rows' quadratics. This is a sweep of Minka's "Expectation propagation for approximate Bayesian
inference". To first order it is the usual correction by the third derivatives, but it stays bounded where the
posterior is wide. Most models need one sweep.
"""

import numpy as np

from gmrf.inference.laplace.approximation import Laplace, Working
from gmrf.inference.laplace.newton import quadratic_mode, usable_hessian
from gmrf.inference.laplace.quadrature import Bell, cavities, tilted

_MOST_SWEEPS, _DAMPING = 25, 0.6
# Shifts in standard deviations: one that a single sweep gets right, and one that ends a series of sweeps.
_SMALL, _SETTLED = 0.2, 0.02


def corrected(laplace: Laplace) -> Working:
    """Working data whose posterior has the right mean. Coefficients that were maximised keep their values."""
    if laplace.held and not laplace.data.components:
        return laplace.working
    trend, family, held = laplace.data.trend, laplace.family, laplace.held
    hessian, point, variances = laplace.hessian, laplace.newton.point, laplace.eta_variances
    for sweep in range(_MOST_SWEEPS):
        eta, old = point.eta(trend), hessian.weights
        cavity = cavities(family, eta, variances, old, point.dual)
        exact = tilted(family, laplace.data.rows, cavity, Bell(eta, np.sqrt(variances)))
        # The first form cancels for a row that says much, and the second for one that says little.
        weak, spread = variances * old < 0.5, cavity.std**2
        weights = np.where(
            weak,
            exact.weight / np.maximum(1 - spread * exact.weight, 1e-3),
            1 / np.maximum(exact.variance, 1e-300) - 1 / spread,
        )
        dual = np.where(weak, exact.gradient, (exact.mean - cavity.mean) / spread) + weights * (
            exact.mean - eta
        )
        alone = variances * old > 1 - 1e-9
        weights, dual = np.where(alone, old, weights), np.where(alone, point.dual, dual)
        if family.concave:
            weights = np.maximum(weights, 1e-60)
        shift = hessian.step(dual - point.dual, held=held).eta(trend)
        size = np.quantile(np.abs(shift) / np.sqrt(variances + 1e-300), 0.95)
        if size < _SMALL and sweep == 0 and family.concave:
            return Working(1 / weights, point.coefficients, point.effects + dual / weights)
        weights, dual = old + _DAMPING * (weights - old), point.dual + _DAMPING * (dual - point.dual)
        del hessian
        hessian = usable_hessian(laplace.factorise, weights, trend)[0]
        point = quadratic_mode(hessian, eta, dual, point.coefficients, None if held else np.zeros(trend.rank))
        if size < _SETTLED:
            break
        variances = hessian.eta_variances(held)
    return Working(hessian.variances, point.coefficients, point.effects + hessian.variances * point.dual)
