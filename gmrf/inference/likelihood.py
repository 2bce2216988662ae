"""The Gaussian likelihood with the trend profiled out, and its derivatives.

REML is in Harville's form, from "Bayesian inference for variance components using only error contrasts",
which no change of the design's basis alters. The curvature is the average information of Gilmour, Thompson
and Cullis, "Average information REML: an efficient algorithm for variance parameter estimation in linear
mixed models".
"""

import math

import numpy as np
from scipy import linalg

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.types import Floats
from gmrf.engines.system import Setting, System
from gmrf.inference.data import Data


def reported(data: Data, value: float) -> float:
    """A log likelihood on the scale of the link, as that of the response as the table has it."""
    family, rows = data.family, data.rows
    value += float(family.jacobian(rows).sum()) if data.is_gaussian else 0.0
    value += data.formula_jacobian
    return value + _log_flat_prior(data) if data.restricted and not data.bayesian else value


def _log_flat_prior(data: Data) -> float:
    """The height of REML's flat prior, set so that a change of unit moves every model of one formula alike.

    For the formula's coefficients it is 1 in the unit of the response. For those that an effect added, it is
    the peak of a normal law as wide as what the formula leaves unexplained.
    """
    trend, added = data.trend, len(data.trend.added)
    slope = data.family.log_link_slope(data.rows) + float(np.mean(data.log_jacobian))
    height = -(trend.rank - added) * slope
    if added:
        width = data.family.unit or math.hypot(data.spread, *trend.start[-added:]) or 1.0
        height -= added * math.log(math.sqrt(2 * math.pi * len(data)) * width)
    return height


def estimate_count(data: Data) -> int:
    """The number of estimates that Akaike's criterion charges for."""
    return len(data.parameters.free) + data.trend.rank * (not data.restricted)


class Regression:
    """Generalised least squares of the first column on the others, with any rows of a ``prior``."""

    def __init__(
        self, system: System, columns: Floats, quick: bool = False, prior: Floats | None = None
    ) -> None:
        self.system, self.columns = system, columns
        cross = system.quick_cross(columns) if quick else system.cross(columns)
        if prior is not None:
            cross = cross + prior.T @ prior
        try:
            root = linalg.cholesky(cross[1:, 1:], lower=True)
        except (linalg.LinAlgError, ValueError):
            raise NotPositiveDefiniteError(
                "rounding leaves the trend undetermined; allow more noise, or use a lower smoothness"
            ) from None
        # The coefficients' covariance is spread @ spread.T.
        self.spread = linalg.solve_triangular(root, np.eye(len(root)), lower=True).T
        self.coefficients = self.spread @ (self.spread.T @ cross[1:, 0])
        self.squares = float(cross[0, 0] - cross[0, 1:] @ self.coefficients)
        self.design_logdet = 2 * float(np.log(root.diagonal()).sum()) - len(root) * math.log(len(columns))

    @property
    def residuals(self) -> Floats:
        return self.columns[:, 0] - self.columns[:, 1:] @ self.coefficients


class Likelihood:
    """The log likelihood of a regression. If ``profiled``, S is first multiplied by the best ``scale``²."""

    def __init__(self, regression: Regression, restricted: bool, profiled: bool = False) -> None:
        self.regression, self._restricted, self._profiled = regression, restricted, profiled
        count, width = regression.columns.shape
        freedom = count - (width - 1) * restricted
        if profiled and not regression.squares > 0:
            raise NotPositiveDefiniteError("rounding leaves no residual variance; allow more noise")
        self.scale = math.sqrt(regression.squares / freedom) if profiled else 1.0
        logdet = regression.system.logdet + regression.design_logdet * restricted
        constant = freedom * (math.log(2 * math.pi) + 2 * math.log(self.scale))
        self.value = -(logdet + constant + regression.squares / self.scale**2) / 2
        if not math.isfinite(self.value):
            raise NotPositiveDefiniteError("the likelihood is not finite; check the kernel's parameters")

    def derivatives(self, pairs: list[tuple[Setting, Setting]], width: float) -> tuple[Floats, ...]:
        """The gradient, the average information and the gradient of log `scale`.

        The settings of each pair are ``width`` apart.
        """
        regression = self.regression
        residuals, design = regression.residuals, regression.columns[:, 1:] @ regression.spread
        columns = np.column_stack([residuals, design]) if self._restricted else residuals[:, None]
        logdets, forms, traces, with_scale = regression.system.score(pairs, columns, design, self.scale)
        gradient = (forms[:, 0] / self.scale**2 + forms[:, 1:].sum(axis=1) - logdets) / (2 * width)
        if not self._profiled:
            return gradient, traces / (2 * width**2), np.zeros(len(pairs))
        traces = traces - np.outer(with_scale, with_scale) * self.scale**2 / regression.squares
        return gradient, traces / (2 * width**2), -forms[:, 0] / (2 * width * regression.squares)
