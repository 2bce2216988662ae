"""The Laplace approximation at one setting of the parameters.

It is that of Kristensen and others, "TMB: automatic differentiation and Laplace approximation". The
restricted likelihood integrates the coefficients out with the effects. The plain one is maximised over them,
and since its determinant depends on them too, that maximum is not their joint mode with the effects.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gmrf._base.errors import ConvergenceError
from gmrf._base.types import Bools, Floats
from gmrf.engines.system import Kernels, System
from gmrf.families.family import Expansion, Family, Rows
from gmrf.inference.data import Data
from gmrf.inference.laplace.newton import Factorise, Hessian, Newton, Point
from gmrf.inference.search.climb import tolerance, with_secant
from gmrf.parameters.collection import Values

_MOST_ROUNDS = 60
# Of a difference in the coefficients, in their standard errors.
_STEP = 0.02


class Mode(NamedTuple):
    """Where Newton's method ended for some parameters, and the linear term that would lead it there."""

    values: dict[str, float]
    coefficients: Floats
    effects: Floats
    dual: Floats
    linear_term: Floats


def _expand(family: Family, rows: Rows, counted: Bools | None, eta: Floats) -> Expansion:
    terms = family.expand(eta, rows)
    return terms if counted is None else Expansion(*(np.where(counted, term, 0) for term in terms))


class Laplace:
    """The mode, the Hessian there and the log likelihood, from a ``start`` if there is one.

    Only the rows that are ``counted`` inform it. A search that needs the coefficients only ``roughly`` gets
    a value and a gradient that are corrected, to first order, for what is left.
    """

    def __init__(
        self,
        data: Data,
        factorise: Callable[[Kernels, Floats], System],
        values: Values,
        start: Mode | None = None,
        counted: Bools | None = None,
        roughly: bool = False,
    ) -> None:
        self.data, self.values = data, dict(values)
        self.counted = np.ones(len(data), bool) if counted is None else counted
        *kernels, self.family = data.parameters.fill(values)
        self.factorise: Factorise = partial(factorise, tuple(kernels))
        self.held, trend, enough = not data.restricted, data.trend, tolerance(len(data))
        self.expand = partial(_expand, self.family, data.rows, counted)
        self._enough = max((enough / 100) ** 2, 1e-18)
        self.newton = newton = Newton(self.factorise, trend, self.expand, self._enough)
        linear_term = np.zeros(trend.rank) if start is None else start.linear_term
        if start is None:
            newton.jump(self.family.start(data.rows), trend.start, linear_term)
        elif start.values == self.values and counted is None:
            newton.place(Point(*start[1:4]))
        else:
            newton.jump(Point(*start[1:4]).eta(trend), start.coefficients, linear_term)
        newton.converge(linear_term)
        self._gain = 0.0
        if self.held and trend.rank and data.components:
            self._maximise_over_coefficients(enough / 10 if roughly else max(enough**2 / 10, 1e-15))

    @property
    def hessian(self) -> Hessian:
        return self.newton.hessian

    @cached_property
    def eta_variances(self) -> Floats:
        """Of each row's predictor, over all that is integrated out."""
        return self.hessian.eta_variances(self.held)

    @property
    def full_variances(self) -> Floats:
        """The same with the coefficients' share, even if they are maximised over."""
        return self.eta_variances + (self.hessian.trend_variances() if self.held else 0.0)

    @cached_property
    def determinant_step(self) -> Point:
        """Newton's step once the determinant joins the density: the gradient's term through the mode."""
        return self.hessian.step(-self.eta_variances * self.newton.terms.weight_slope / 2, self.newton.score)

    def _height(self) -> float:
        return self.newton.height - self.hessian.logdet / 2

    def _climbed(self, start: Point, move: Point, length: float, height: float) -> bool:
        """Go as far along a move as passes a ``height``, or else stay.

        With heavy tails the effects' mode can vanish on the way, and the approximation ends at that edge.
        """
        newton = self.newton
        for shortened in length / 3.0 ** np.arange(8):
            with suppress(ConvergenceError):
                newton.place(start.moved(move, shortened))
                newton.reuse(None)
                newton.converge(None)
                if self._height() > height:
                    return True
        newton.place(start)
        newton.converge(None)
        return False

    def _maximise_over_coefficients(self, enough: float) -> None:
        """Quasi-Newton steps, each of which needs the effects' mode and its variances again."""
        newton, curvature, last = self.newton, self.hessian.information, None
        for _ in range(_MOST_ROUNDS):
            start, height = newton.point, self._height()
            gradient = self.hessian.information @ self.determinant_step.coefficients
            if last:
                curvature = with_secant(curvature, last[0], last[1] - gradient)
            step = np.linalg.solve(curvature, gradient).astype(np.float64)
            self._gain = float(gradient @ step) / 2
            if self._gain < enough or (last and last[2] < self._gain < 1e-8):
                return
            del self.determinant_step, self.eta_variances
            move = self.hessian.follow(step)
            # The determinant is far from quadratic over a change of the predictor by several units.
            length = 1 / max(self.family.unit * float(np.abs(move.eta(self.data.trend)).max()) / 2, 1)
            if not self._climbed(start, move, length, -math.inf if self._gain < 1e-4 else height):
                self._gain = 0.0
                return
            last = newton.point.coefficients - start.coefficients, gradient, self._gain
        raise ConvergenceError(
            "the Laplace approximation has no maximum over the coefficients; give them a prior, with "
            "coef_prior=, or use inference='reml'"
        )

    @cached_property
    def value(self) -> float:
        """The log likelihood, plus the log of any prior of the coefficients without its constant."""
        value = self._height() + self._gain + float(self.family.constant(self.data.rows).sum())
        if self.held:
            return value
        # Harville's form, as for the Gaussian family.
        volume = self.data.trend.rank * math.log(2 * math.pi * len(self.data)) / 2
        return value + volume + float(np.log(self.hessian.spread.diagonal()).sum())

    @property
    def mode(self) -> Mode:
        linear_term = -self.newton.score if self.held else np.zeros(self.data.trend.rank)
        return Mode(self.values, *self.newton.point, linear_term)

    def coefficient_covariance(self, most: int) -> Floats:
        """The inverse of the plain likelihood's curvature in the coefficients, the determinant's included.

        That part comes from differences of its gradient, in the ``most`` directions where it is largest.
        """
        spread, trend, here = self.hessian.spread, self.data.trend, self.newton
        moves = self.hessian.follow(spread).eta(trend)
        sizes = moves.T * (self.eta_variances * np.abs(self.hessian.weights)) @ moves
        axes = np.linalg.eigh(sizes)[1][:, -most:]

        def gradient(newton: Newton) -> Floats:
            hessian = newton.hessian
            step = hessian.step(-hessian.eta_variances(True) * newton.terms.weight_slope / 2)
            return spread.T @ hessian.information @ step.coefficients

        start, falls = gradient(here), []
        for axis in axes.T:
            newton = Newton(self.factorise, trend, self.expand, min(self._enough, 1e-10))
            newton.hessian = self.hessian
            newton.place(here.point.moved(self.hessian.follow(spread @ axis), _STEP))
            newton.reuse(None)
            newton.converge(None)
            falls.append((start - gradient(newton)) / _STEP)
        known = np.transpose(falls) @ axes.T
        both = axes @ axes.T @ known
        values, turn = np.linalg.eigh(np.eye(trend.rank) + known + known.T - (both + both.T) / 2)
        return (root := spread @ turn / np.sqrt(np.maximum(values, 0.1))) @ root.T
