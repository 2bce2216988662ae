"""A system for data with repeats, such as wind directions in whole degrees.

The values at one point tell of the field only through their weighted mean, and their deviations from it are
pure noise. So the inner system needs one row for each distinct point, and the result is still exact.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Places
from gmrf.engines.system import Kernels, System


class Pooling:
    """The weighted means at the places that ``groups`` numbers, for rows with these noise variances."""

    def __init__(self, groups: Ints, noise: Floats) -> None:
        exact = noise == 0
        pinned = np.bincount(groups, weights=exact)
        if pinned.max() > 1:
            raise NotPositiveDefiniteError("a point is repeated without noise; give a positive noise")
        self.groups, self.noise = groups, noise
        self.precisions = np.divide(1, noise, out=np.zeros(noise.size), where=~exact)
        self.totals = np.bincount(groups, weights=self.precisions)
        self.variances = np.divide(1, self.totals, out=np.zeros(pinned.size), where=pinned == 0)
        # A value without noise is its point's mean.
        self.weights = self.precisions * self.variances[groups] + exact
        self.means = sparse.csc_array((self.weights, groups, np.arange(groups.size + 1)))
        # The deviations' share of log det S.
        self.logdet = float(np.log(abs(noise[~exact])).sum() - np.log(abs(self.variances[pinned == 0])).sum())

    def deviations(self, columns: Floats) -> Floats:
        return columns - (self.means @ columns)[self.groups]

    def scatter(self, columns: Floats) -> Floats:
        """The deviations' share of columnsᵀ S⁻¹ columns."""
        deviations = self.deviations(columns)
        return np.einsum("ni,n,nj", deviations, self.precisions, deviations)

    def sums(self, columns: Floats) -> Floats:
        return np.column_stack([np.bincount(self.groups, column) for column in columns.T])


class TiedSystem(System):
    """S⁻¹ = Wᵀ M⁻¹ W + Rᵀ D⁻¹ R, where W takes the means, M is their covariance and R takes them away."""

    def __init__(self, factorise: Callable[[Floats], System], groups: Ints, noise: Floats) -> None:
        self._pooling = Pooling(groups, noise)
        self._means, self._inner = self._pooling.means, factorise(self._pooling.variances)

    @property
    def logdet(self) -> float:
        return self._inner.logdet + self._pooling.logdet

    def solve(self, columns: Floats) -> Floats:
        pulls = self._pooling.precisions[:, None] * self._pooling.deviations(columns)
        return pulls + self._means.T @ (self._inner.solve(self._means @ columns) - self._pooling.sums(pulls))

    def smooth(self, columns: Floats) -> tuple[Floats, Floats]:
        fitted = self._inner.smooth(self._means @ columns)[0][self._pooling.groups]
        return fitted, self._pooling.precisions[:, None] * (columns - fitted)

    def smoothed_variances(self) -> Floats:
        return self._inner.smoothed_variances()[self._pooling.groups]

    def kernel_slope(self, before: Kernels, after: Kernels, columns: Floats) -> tuple[float, Floats]:
        trace, products = self._inner.kernel_slope(before, after, self._pooling.sums(columns))
        return trace, products[self._pooling.groups]

    def cross(self, columns: Floats) -> Floats:
        return self._inner.cross(self._means @ columns) + self._pooling.scatter(columns)

    def inverse_diagonal(self) -> Floats:
        pooling = self._pooling
        shared = (self._inner.inverse_diagonal() + pooling.totals)[pooling.groups]
        return pooling.weights**2 * shared + pooling.precisions * (1 - 2 * pooling.weights)

    def link_error(self) -> float:
        return self._inner.link_error()

    def predict(self, places: Places, columns: Floats, variance: bool) -> tuple[Floats, Floats | None]:
        return self._inner.predict(places, self._means @ columns, variance)

    def errors(self, places: Places, size: int, rng: np.random.Generator) -> Floats:
        return self._inner.errors(places, size, rng)

    def error_batches(self, places: Places, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self._inner.error_batches(places, size, rng)

    def error_covariance(self, places: Places, weights: Floats) -> Floats:
        return self._inner.error_covariance(places, weights)

    def verify(self) -> None:
        self._inner.verify()
