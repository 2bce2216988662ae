"""How far the Laplace approximation is from the true log likelihood.

The next term of the expansion (Shun and McCullagh, "Laplace approximation of high dimensional integrals") is
a sum over single rows and over pairs. With t the weights' slopes, Σ the predictors' covariance and h its
diagonal, a pair gives t_i t_j (h_i h_j Σ_ij / 8 + Σ_ij³ / 12). A single row's share is found by quadrature
instead, which is exact if the rows are independent.
"""

from typing import NamedTuple

import numpy as np

from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.quadrature import Bell, cavities, tilted

# Sums over more rows are estimated from so many. Each column of Σ costs a solve.
_ROWS, _COLUMNS, _FEWEST_COLUMNS = 20_000, 400, 24
# An error is worth a warning if it is large both for each effective parameter and beside a standard error.
_EACH, _OVERALL = 0.03, 0.2


class LaplaceError(NamedTuple):
    """The true log likelihood less the approximation, and the effective number of values integrated out."""

    gap: float
    effective: float

    @property
    def large(self) -> bool:
        count = max(self.effective, 1.0)
        return not abs(self.gap) <= max(_EACH * count, _OVERALL * count**0.5)

    @property
    def notes(self) -> tuple[str, ...]:
        text = (
            f"the Laplace approximation is off by about {abs(self.gap):.2g} in the log likelihood, because "
            "each value of the effects rests on few informative data; standard deviations may be biased, so "
            "pool rows into larger counts, use smoother or fewer effects, or check the fit by MCMC"
        )
        return (text,) * self.large


def _some(sizes: Floats, count: int) -> tuple[Ints, Floats]:
    """Rows drawn systematically in proportion to their sizes, and what each stands for in a sum."""
    if np.count_nonzero(sizes) <= count:
        return np.flatnonzero(sizes), np.ones(np.count_nonzero(sizes))
    order = np.argsort(sizes, kind="stable")
    expected = count * sizes[order] / sizes.sum()
    places, times = np.unique(
        np.searchsorted(np.cumsum(expected), np.arange(count) + 0.5), return_counts=True
    )
    return order[places], np.where(expected[places] < 1, times / expected[places], 1.0)


def _single_rows(laplace: Laplace) -> float:
    newton, variances = laplace.newton, laplace.eta_variances
    # A row that alone determines its predictor leaves no normal law to integrate over.
    proper = variances * newton.terms.weight < 1 - 1e-9
    sizes = variances**2 * (
        np.abs(newton.terms.weight) + np.abs(newton.terms.weight_slope) * np.sqrt(variances)
    )
    chosen, counts = _some(np.sqrt(sizes) * proper, _ROWS)
    if not chosen.size:
        return 0.0
    eta, (density, gradient, weight, _) = newton.eta[chosen], (term[chosen] for term in newton.terms)
    own, rows = Bell(eta, np.sqrt(variances[chosen])), laplace.data.rows.take(chosen)
    cavity = cavities(laplace.family, eta, variances[chosen], weight, gradient)
    approximate = density + cavity.log_density(eta) - own.log_density(eta)
    return float(counts @ (tilted(laplace.family, rows, cavity, own).log_mass - approximate))


def _pairs(laplace: Laplace) -> float:
    variances, slopes, trend = laplace.eta_variances, laplace.newton.terms.weight_slope, laplace.data.trend

    def covariance_times(gradient: Floats) -> Floats:
        return laplace.hessian.step(gradient, held=laplace.held).eta(trend)

    total = (slopes * variances) @ covariance_times(slopes * variances) / 8
    total -= slopes**2 @ variances**3 / 8
    count = int(np.clip(2**21 // slopes.size, _FEWEST_COLUMNS, _COLUMNS))
    chosen, counts = _some(np.abs(slopes) * variances**2, count)
    for part in blocks(chosen.size, 2**23 // slopes.size):
        units, own = np.zeros((slopes.size, part.stop - part.start)), chosen[part]
        units[own, np.arange(own.size)] = 1
        columns = covariance_times(units)
        columns[own, np.arange(own.size)] = 0
        total += slopes @ (columns * columns * columns) @ (slopes[own] * counts[part]) / 12
    return float(total)


def laplace_error(laplace: Laplace) -> LaplaceError:
    effective = float(laplace.eta_variances @ np.abs(laplace.newton.terms.weight))
    return LaplaceError(_single_rows(laplace) + _pairs(laplace), effective)
