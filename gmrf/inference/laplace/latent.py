"""The posterior of the predictor at one setting of the parameters, for a family that is not Gaussian."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from gmrf._base.types import Floats
from gmrf.inference.gaussian import Anchors
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.matching import Matched
from gmrf.inference.laplace.tails import Tails, tails
from gmrf.inference.trend import Trend

# The draws in any wide directions, which leave a mean within about 0.02 standard deviations.
DRAWS = 2048
# The noise variance that holds an anchor at its drawn value.
_HELD = 1e-4


class Working(NamedTuple):
    """Gaussian data that stand in for the real ones: their variances, and their gaps from a mean."""

    variances: Floats
    coefficients: Floats
    residuals: Floats
    anchors: Anchors | None = None


@dataclass(frozen=True, eq=False)
class Latent:
    """The normal law's ``coefficients``, each row's mean and variance under it, and each row's site.

    It holds no factor, so a Bayesian fit keeps one for each setting.
    """

    coefficients: Floats
    eta: Floats
    variances: Floats
    weights: Floats
    gradient: Floats
    settled: bool
    tails: Tails | None

    @classmethod
    def of(cls, laplace: Laplace, law: Matched, draws: int = DRAWS, seed: int = 0) -> Self:
        point, wide = law.point, tails(laplace, law, draws, seed)
        eta = point.eta(laplace.data.trend)
        return cls(point.coefficients, eta, law.variances, law.hessian.weights, point.dual, law.settled, wide)

    def working(self, trend: Trend) -> Working:
        """Gaussian data whose posterior is this law. An anchor is a datum with next to no noise."""
        effects, variances = self.eta - trend.columns[:, 1:] @ self.coefficients, 1 / self.weights
        residuals = effects + variances * self.gradient
        if self.tails is None:
            return Working(variances, self.coefficients, residuals)
        rows, loadings, draws = self.tails
        shifts = draws @ loadings[rows].T
        centre: Floats = shifts.mean(axis=0)
        variances[rows], residuals[rows] = _HELD, effects[rows] + centre
        return Working(variances, self.coefficients, residuals, Anchors(rows, shifts - centre))
