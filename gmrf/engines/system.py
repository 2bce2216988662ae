"""One Gaussian system, factorised.

A system knows only the zero-mean covariance of the observations, S = K + D, where K sums the effects and D is
diagonal. Trends, likelihoods, the search for parameters and the uncertainty of the trend are written once, on
top of this.

Laplace's method sets D to one over its weights. A weight of zero is then a vast variance, and a negative one
a negative variance, with which K⁻¹ + D⁻¹ must still be positive definite and `logdet` is log |det S|.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmrf._base.threads import blocks
from gmrf._base.types import Floats
from gmrf.effects.component import Places
from gmrf.kernels import Kernel

# Each effect's kernel, with every parameter set.
Kernels = tuple[Kernel, ...]
# The values in a batch of draws: where each batch needs a new set-up, and where it should stay in the cache.
BATCH, SMALL_BATCH = 2**25, 2**18


class Setting(NamedTuple):
    """What determines S: the kernels, and the diagonal of D."""

    kernels: Kernels
    variances: Floats


class Slopes(NamedTuple):
    """Across p pairs of settings: Δ log det S, (p,); U = S⁻¹ columns, (n, k); and ΔS U, (p, n, k)."""

    logdet: Floats
    solved: Floats
    products: Floats


class Score(NamedTuple):
    """Across p pairs of settings: Δ log det S, (p,), and -Δ(cᵀ S⁻¹ c) for each column c, (p, k).

    ``traces`` estimates trace(S⁻¹ΔS S⁻¹ΔS'), (p, p), and ``with_scale`` the same with S itself for ΔS'.
    """

    logdets: Floats
    forms: Floats
    traces: Floats
    with_scale: Floats


class System(ABC):
    """S at one setting."""

    @property
    @abstractmethod
    def logdet(self) -> float:
        """log det S."""

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """S⁻¹ columns, for (n, k) columns."""

    def cross(self, columns: Floats) -> Floats:
        """columnsᵀ S⁻¹ columns, which is all that a likelihood needs besides `logdet`."""
        return columns.T @ self.solve(columns)

    def quick_cross(self, columns: Floats) -> Floats:
        """`cross` as accurately as a search needs it."""
        return self.cross(columns)

    @abstractmethod
    def predict(self, places: Places, columns: Floats, variance: bool) -> tuple[Floats, Floats | None]:
        """Simple kriging of each column at new places, (m, k), and the field's error variance, (m,)."""

    @abstractmethod
    def errors(self, places: Places, size: int, rng: np.random.Generator) -> Floats:
        """Joint draws of the error of simple kriging, (size, m)."""

    def error_batches(self, places: Places, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        """So many `errors`, in batches that are never held together."""
        for batch in blocks(size, BATCH // len(places)):
            yield self.errors(places, batch.stop - batch.start, rng)

    @abstractmethod
    def error_covariance(self, places: Places, weights: Floats) -> Floats:
        """The (r, r) covariance of ``weights @ errors``, for (r, m) weights."""

    @abstractmethod
    def inverse_diagonal(self) -> Floats:
        """The diagonal of S⁻¹, for leave-one-out scores."""

    def smooth(self, columns: Floats) -> tuple[Floats, Floats]:
        """K S⁻¹ columns and S⁻¹ columns, accurate however vast D is, on an engine that takes weights."""
        raise NotImplementedError(f"{type(self).__name__} takes no weights")

    def smoothed_variances(self) -> Floats:
        """The diagonal of K - K S⁻¹ K, which is the effects' error variance at the data."""
        raise NotImplementedError(f"{type(self).__name__} takes no weights")

    def link_error(self) -> float:
        """The largest gap between the covariance used and the kernel, relative to its variance."""
        return 0.0

    def score(
        self, pairs: list[tuple[Setting, Setting]], columns: Floats, design: Floats, scale: float
    ) -> Score:
        """What a likelihood's slope is made of, with the average information.

        The first column holds the residuals, whose covariance is ``scale``² S once the ``design``, which is
        orthonormal under S⁻¹, is taken out.
        """
        slopes, count = self.slopes(pairs, columns), len(pairs)
        forms = np.einsum("nk,pnk->pk", slopes.solved, slopes.products)
        cross = self.cross(np.column_stack([slopes.products[:, :, 0].T, design]))
        traces = cross[:count, :count] - cross[:count, count:] @ cross[count:, :count]
        return Score(slopes.logdet, forms, traces / scale**2, forms[:, 0] / scale**2)

    def slopes(self, pairs: list[tuple[Setting, Setting]], columns: Floats) -> Slopes:
        """What changes across each pair of settings that lie close on either side of this one."""
        solved = self.solve(columns)
        logdets, products = np.zeros(len(pairs)), np.zeros((len(pairs), *columns.shape))
        for at, (before, after) in enumerate(pairs):
            if before.kernels != after.kernels:
                logdets[at], products[at] = self.kernel_slope(before.kernels, after.kernels, solved)
        diagonal = self.inverse_diagonal()
        for at, (before, after) in enumerate(pairs):
            nugget = after.variances - before.variances
            logdets[at] += np.einsum("i,i", diagonal, nugget)
            products[at] += nugget[:, None] * solved
        return Slopes(logdets, solved, products)

    def kernel_slope(self, before: Kernels, after: Kernels, columns: Floats) -> tuple[float, Floats]:
        """trace(S⁻¹ ΔK) and ΔK columns. A system has either this or `slopes` of its own."""
        raise NotImplementedError(f"{type(self).__name__} leaves the search to another engine")

    def verify(self) -> None:
        """Raise if rounding has spoilt this system. The search skips it, and the final fit does not."""
        return None
