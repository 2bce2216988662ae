"""The mode of the coefficients and the effects, by Newton's method.

The effects are known only at the data, as u = K a, and so nothing here depends on the engine: Rasmussen and
Williams, "Gaussian Processes for Machine Learning", section 3.4. At the mode, a is the family's gradient.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gmrf._base.errors import ConvergenceError, NotPositiveDefiniteError
from gmrf._base.types import Floats
from gmrf.engines.system import System
from gmrf.families.family import Expansion
from gmrf.inference.trend import Trend

MOST_FACTORS = 100
_MOST_REUSES, _MOST_HALVINGS = 12, 60
# An engine takes one over each weight. This stands for 0, and changes no digit of any result.
LEAST_WEIGHT = 1e-60
# A step with a smaller Newton decrement is within the quadratic's reach, and may be lost in rounding.
_SURE = 1e-6

Factorise = Callable[[Floats], System]


class Point(NamedTuple):
    """The weights of the trend's basis, the effects' sum u, and its dual K⁻¹u; or a step in all three."""

    coefficients: Floats
    effects: Floats
    dual: Floats

    def moved(self, step: "Point", length: float = 1.0) -> "Point":
        return Point(*(own + length * change for own, change in zip(self, step, strict=True)))

    def eta(self, trend: Trend) -> Floats:
        return trend.columns[:, 1:] @ self.coefficients + self.effects


class Hessian:
    """Minus the curvature of the joint log density, for these weights, factorised.

    Where the coefficients are ``held``, its methods act on the effects alone.
    """

    def __init__(self, factorise: Factorise, weights: Floats, trend: Trend) -> None:
        if not np.isfinite(weights).all():
            raise NotPositiveDefiniteError("the family's weights are not finite; check its parameters")
        self.trend, self._basis = trend, trend.columns[:, 1:]
        self.weights = np.where(np.abs(weights) < LEAST_WEIGHT, LEAST_WEIGHT, weights)
        self.variances = 1 / self.weights
        self.system = factorise(self.variances)
        self._smoothed, self._solved = self.system.smooth(self._basis) if trend.rank else (self._basis,) * 2
        self.information = self._basis.T @ self._solved + trend.prior.matrix.T @ trend.prior.matrix
        try:
            root = np.linalg.cholesky(self.information)
        except linalg.LinAlgError:
            raise NotPositiveDefiniteError(
                "the data leave a coefficient undetermined; drop its term"
            ) from None
        # The coefficients' covariance is spread @ spread.T.
        self.spread = np.linalg.inv(root).T

    @property
    def logdet(self) -> float:
        """log det (I + K W)."""
        return self.system.logdet + float(np.log(np.abs(self.weights)).sum())

    def follow(self, coefficients: Floats) -> Point:
        """A step in the coefficients, with the effects' answer to it."""
        return Point(coefficients, -self._smoothed @ coefficients, -self._solved @ coefficients)

    def step(self, gradient: Floats, score: Floats | float = 0.0, held: bool = False) -> Point:
        """Newton's step for a ``gradient`` in each row, (n,) or (n, k), and a coefficients' ``score``."""
        columns = self.variances[:, None] * gradient.reshape(len(gradient), -1)
        effects, solved = (part.reshape(gradient.shape) for part in self.system.smooth(columns))
        change = self.spread @ (self.spread.T @ (self._basis.T @ solved + score))
        step = Point(np.zeros(change.shape), effects, solved)
        return step if held else step.moved(self.follow(change))

    def eta_variances(self, held: bool) -> Floats:
        """The posterior variance of each row's predictor."""
        return self.system.smoothed_variances() + (0.0 if held else self.trend_variances())

    def trend_variances(self) -> Floats:
        """The coefficients' share of that."""
        return np.square((self._basis - self._smoothed) @ self.spread).sum(axis=1)


def usable_hessian(factorise: Factorise, weights: Floats, trend: Trend) -> tuple[Hessian, bool]:
    """The Hessian, and whether it is the true one. If that is indefinite, the weights lose their signs."""
    try:
        return Hessian(factorise, weights, trend), True
    except NotPositiveDefiniteError:
        if not weights.min() < 0:
            raise
    return Hessian(factorise, np.abs(weights), trend), False


class Newton:
    """Climbs the joint log density plus ``linear_term @ coefficients``, or with none holds them.

    It stops when the Newton decrement is below ``enough``. Then `hessian` is that of `point`.
    """

    point: Point
    eta: Floats
    terms: Expansion
    hessian: Hessian
    # The joint log density, without the linear term or the constants.
    height: float

    def __init__(
        self, factorise: Factorise, trend: Trend, expand: Callable[[Floats], Expansion], enough: float
    ) -> None:
        self._factorise, self._trend, self._expand, self._enough = factorise, trend, expand, enough

    def place(self, point: Point) -> None:
        self.point, self.eta = point, point.eta(self._trend)
        with np.errstate(all="ignore"):
            self.terms = self._expand(self.eta)
            own = self.terms.log_density.sum() - np.einsum("i,i", point.effects, point.dual) / 2
        self.height = float(own) + self._trend.prior.log_density(point.coefficients)

    @property
    def score(self) -> Floats:
        """The gradient in the coefficients, once the effects are at their mode."""
        return self._trend.columns[:, 1:].T @ self.point.dual + self._trend.prior.gradient(
            self.point.coefficients
        )

    def jump(self, eta: Floats, coefficients: Floats, linear_term: Floats) -> None:
        """Start from a guess at the predictor, such as the mode under other parameters."""
        terms = self._expand(eta)
        self.hessian = usable_hessian(self._factorise, terms.weight, self._trend)[0]
        self.place(Point(coefficients, *np.zeros((2, eta.size))))
        gradient = terms.gradient + self.hessian.weights * (eta - self.eta)
        self._advance(self.hessian.step(gradient, self.score + linear_term), linear_term, 0.0)
        self.reuse(linear_term)

    def _advance(self, step: Point, linear_term: Floats | None, decrement: float) -> bool:
        """Go as far along a step as raises the density. Says whether that was all of it."""
        start, height = self.point, self.height
        lift = 0.0 if linear_term is None else float(linear_term @ step.coefficients)
        slack = 1e-13 * float(np.abs(self.terms.log_density).sum())
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            self.place(start.moved(step, length))
            if (
                0 < decrement < _SURE
                or self.height + length * lift >= height + 0.1 * length * decrement - slack
            ):
                return length == 1
        self.place(start)
        return False

    def _step(self, linear_term: Floats | None) -> tuple[Point, float]:
        """Newton's step, and its decrement, which is twice the gain that it predicts."""
        gradient, score = (
            self.terms.gradient - self.point.dual,
            self.score + (0 if linear_term is None else linear_term),
        )
        step = self.hessian.step(gradient, score, linear_term is None)
        return step, float(np.einsum("i,i", gradient, step.eta(self._trend)) + score @ step.coefficients)

    def reuse(self, linear_term: Floats | None, last: float = np.inf) -> bool:
        """Step with the factor at hand, a solve each, while that converges quickly. Says if it arrived."""
        for _ in range(_MOST_REUSES):
            step, decrement = self._step(linear_term)
            if not self._enough / 4 < decrement < last / 3 or not self._advance(step, linear_term, decrement):
                break
            last = decrement
        return abs(decrement) <= self._enough

    def converge(self, linear_term: Floats | None) -> None:
        last = np.inf
        for _ in range(MOST_FACTORS):
            # Dropping the factor lets the next one take over its memory.
            vars(self).pop("hessian", None)
            self.hessian, true = usable_hessian(self._factorise, self.terms.weight, self._trend)
            step, decrement = self._step(linear_term)
            if true and (abs(decrement) <= self._enough or last / 2 < abs(decrement) < _SURE):
                return
            if not true and abs(decrement) <= self._enough:
                # A saddle, which no step leaves.
                break
            if self._advance(step, linear_term, decrement):
                self.reuse(linear_term, decrement)
            last = abs(decrement)
        raise ConvergenceError(
            "Newton's method found no mode of the effects; look for impossible values or exposures, rescale "
            "the covariates, or give the parameters values or priors"
        )
