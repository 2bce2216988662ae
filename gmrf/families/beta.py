"""Proportions that are not counted."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc, betaln, digamma, expit, logit, zeta

from gmrf._base.types import Floats
from gmrf.families.family import Expansion, Family, Rows, refuse
from gmrf.families.links import LOGIT, Link
from gmrf.parameters.declaring import parameter
from gmrf.parameters.priors import PowerIsExponential, Prior


class Beta(Family):
    """Proportions with mean ``m = 1 / (1 + exp(-eta))`` and variance ``m * (1 - m) / (1 + precision)``.

    Parameters
    ----------
    precision : float, optional
        The sum of the beta law's two shapes.

    Examples
    --------
    >>> import gmrf, pandas as pd
    >>> table = pd.DataFrame({"cover": [0.2, 0.4, 0.6, 0.8]})
    >>> float(gmrf.Model("cover ~ 1", family="beta").fit(table).predict(table)["mean"][0].round(3))
    0.5
    """

    link: ClassVar[Link] = LOGIT
    concave: ClassVar[bool] = False
    usual_priors: ClassVar[dict[str, Prior]] = {"precision": PowerIsExponential(-0.5, 1.0)}

    precision: Any = parameter("shape", search=(1e-2, 1e6), start=10.0)

    def observe(self, table: Any, y: Floats, name: str) -> Rows:
        rule = "a beta proportion lies strictly between 0 and 1; divide a percentage by 100, or use Binomial"
        refuse(table, (y <= 0) | (y >= 1), y, name, rule)
        return Rows(y)

    def _shapes(self, eta: Floats) -> tuple[Floats, Floats]:
        eta = np.clip(eta, -200, 200)
        return self.precision * expit(eta), self.precision * expit(-eta)

    def expand(self, eta: Floats, rows: Rows) -> Expansion:
        # The search for a quantile may try a proportion that has rounded to 0 or 1.
        (a, b), y = self._shapes(eta), np.clip(rows.y, np.finfo(float).smallest_subnormal, np.nextafter(1, 0))
        # The first shape's slope in eta, and that slope's own two derivatives as multiples of it.
        slope, bend = a * b / self.precision, (b - a) / self.precision
        twist = 1 - 6 * slope / self.precision
        gradient = slope * (logit(y) - digamma(a) + digamma(b))
        expected = slope**2 * (zeta(2, a) + zeta(2, b))
        return Expansion(
            a * np.log(y) + b * np.log1p(-y) - betaln(a, b),
            gradient,
            expected - bend * gradient,
            3 * bend * expected + 2 * slope**3 * (zeta(3, b) - zeta(3, a)) - twist * gradient,
        )

    def constant(self, rows: Rows) -> Floats:
        return -np.log(rows.y) - np.log1p(-rows.y)

    def cdf(self, eta: Floats, rows: Rows) -> Floats:
        return betainc(*self._shapes(eta), rows.y)

    def draw(self, eta: Floats, rows: Rows, rng: np.random.Generator) -> Floats:
        return rng.beta(*self._shapes(eta))

    def scatter(self, centre: Floats, variance: Floats, rows: Rows) -> Floats:
        mean, spread = LOGIT.moments(centre, variance)
        return np.maximum(mean * (1 - mean) - spread, 0) / (1 + self.precision)

    def peak(self, rows: Rows) -> Floats:
        return logit(np.clip(rows.y, 1e-12, 1 - 1e-12))

    def start(self, rows: Rows) -> Floats:
        middle = np.median(logits := self.peak(rows))
        return np.clip(logits, middle - 4, middle + 4)

    def rough(self, rows: Rows, spread: float) -> dict[str, float]:
        return {"precision": 1 + 2 / (spread**2 * rows.y.mean() * (1 - rows.y.mean()))}
