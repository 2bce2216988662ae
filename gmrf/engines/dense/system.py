"""The Cholesky factor of the whole covariance of the data."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.memory import available_memory, require_memory
from gmrf._base.progress import progress
from gmrf._base.threads import blocks
from gmrf._base.types import Floats
from gmrf.effects.component import Component, Places
from gmrf.engines.dense.inverse import inverse_root
from gmrf.engines.dense.tiles import change_times, gram_times, model_rows, term_rows
from gmrf.engines.system import Kernels, System
from gmrf.kernels.gram import assemble

_CHUNK = 2**23
# With this share of the variance as noise, R⁻¹ loses at most three digits more than solving with R does.
_WELL_CONDITIONED = 1e-6
# Beside so many times the effects' variance, a difference from the noise would keep too few digits.
_VAST = 1e5
_TO_SPARSE = 'use a Matern kernel with method="sparse"'
_SINGULAR = (
    "the covariance of the data is not positive definite to working accuracy; estimate the noise or give "
    "more, average points that nearly coincide, or use a lower smoothness"
)


def require_dense(count: int, matrices: int = 1) -> None:
    """Refuse data whose covariance matrices would not fit in memory."""
    require_memory(8.0 * matrices * count**2, f"the dense route on {count:,} points", _TO_SPARSE)


class DenseSystem(System):
    """S = RᵀR. A lower triangle in C order is an upper one to LAPACK, so nothing is copied."""

    def __init__(
        self, components: tuple[Component, ...], kernels: Kernels, places: Places, noise: Floats
    ) -> None:
        self._components, self._kernels, self._places, self._noise = components, kernels, places, noise
        self._rows = partial(model_rows, components, kernels)
        matrix = assemble(self._rows(places, None), len(places), None, lower=True)
        self._diagonal, self._vast = matrix.diagonal() + noise, np.abs(noise) > _VAST * matrix.diagonal()
        matrix.flat[:: len(places) + 1] = self._diagonal
        self._factorise(matrix)

    def _factorise(self, matrix: Floats) -> None:
        self._root, failed = lapack.dpotrf(matrix.T, lower=0, clean=0, overwrite_a=1)
        if failed:
            raise NotPositiveDefiniteError(_SINGULAR)

    @cached_property
    def logdet(self) -> float:
        return 2 * float(np.log(self._root.diagonal()).sum())

    def verify(self) -> None:
        if np.min(self._root.diagonal() ** 2 / self._diagonal) < 1e-14:
            raise NotPositiveDefiniteError(_SINGULAR)

    def _whiten(self, columns: Floats, overwrite: bool = False) -> Floats:
        return blas.dtrsm(1.0, self._root, columns, trans_a=1, overwrite_b=overwrite)

    def solve(self, columns: Floats) -> Floats:
        return lapack.dpotrs(self._root, columns)[0]

    def cross(self, columns: Floats) -> Floats:
        whitened = self._whiten(columns)
        return whitened.T @ whitened

    def _whitener(self, count: int) -> Callable[[Floats], Floats]:
        """R⁻ᵀ in place. For ``count`` columns in all, a product with the inverse may beat solving."""
        safe = np.all(self._noise > _WELL_CONDITIONED * self._diagonal)
        if safe and count > 3 * len(self._places) and 16 * self._root.size < available_memory():
            return partial(blas.dtrmm, 1.0, inverse_root(self._root), trans_a=1, overwrite_b=1)
        return partial(self._whiten, overwrite=True)

    def _prior_variances(self, places: Places) -> Floats:
        total = np.zeros(len(places))
        for component, kernel, sites in zip(self._components, self._kernels, places.sites, strict=True):
            if sites is not None:
                total += component.variances(kernel, sites.points) * (
                    1.0 if sites.by is None else sites.by**2
                )
        return total

    def predict(self, places: Places, columns: Floats, variance: bool) -> tuple[Floats, Floats | None]:
        weights, count = self.solve(columns), len(places)
        means, explained = np.empty((count, columns.shape[1])), np.empty(count)
        size = max(_CHUNK // len(weights), 512) * (1 if variance else 8)
        if variance:
            whiten, scratch = self._whitener(count), np.empty((min(size, count), len(weights)))
        for part in progress(blocks(count, size), "predicting", unit="block"):
            between = scratch[: part.stop - part.start] if variance else None
            means[part] = gram_times(
                self._rows(places.take(part), self._places), part.stop - part.start, weights, between
            )
            if between is not None:
                whitened = whiten(between.T)
                explained[part] = np.einsum("ij,ij->j", whitened, whitened)
        return means, np.maximum(self._prior_variances(places) - explained, 0) if variance else None

    def errors(self, places: Places, size: int, rng: np.random.Generator) -> Floats:
        root = self._error_root(places)
        return rng.standard_normal((size, len(places)))[:, : len(root)] @ root

    def error_batches(self, places: Places, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        root = self._error_root(places)
        for batch in blocks(size, _CHUNK // len(places)):
            yield rng.standard_normal((batch.stop - batch.start, len(root))) @ root

    def _error_root(self, places: Places) -> Floats:
        count, known = len(places), len(self._places)
        require_memory(8.0 * count * (3 * count + known), f"a draw at {count:,} points", _TO_SPARSE)
        between = assemble(self._rows(places, self._places), count, known, False).T
        prior = assemble(self._rows(places, None), count, None, lower=True)
        least = 1e-13 * prior.diagonal().max()
        matrix = self._less_explained(prior.T, between)
        # Pivoting stops at the rank, so exact data and repeated points need no jitter.
        root, order, rank, _ = lapack.dpstrf(matrix, tol=least, overwrite_a=1)
        return np.triu(root[:rank])[:, np.argsort(order)]

    def _less_explained(self, prior: Floats, between: Floats) -> Floats:
        """The upper triangle of ``prior`` - betweenᵀ S⁻¹ between. Both may be overwritten."""
        return blas.dsyrk(-1.0, self._whiten(between, overwrite=True), 1.0, prior, trans=1, overwrite_c=1)

    def error_covariance(self, places: Places, weights: Floats) -> Floats:
        prior = weights @ gram_times(self._rows(places, places), len(places), weights.T)
        return prior - self.cross(gram_times(self._rows(self._places, places), len(self._places), weights.T))

    @cached_property
    def _inverse(self) -> Floats:
        """The lower triangle of S⁻¹."""
        require_dense(len(self._places))
        return lapack.dlauum(inverse_root(self._root), overwrite_c=1)[0].T

    def inverse_diagonal(self) -> Floats:
        if "_inverse" in vars(self):
            return self._inverse.diagonal()
        require_dense(len(self._places))
        inverse = inverse_root(self._root)
        return np.einsum("ij,ij->i", inverse, inverse)

    def smooth(self, columns: Floats) -> tuple[Floats, Floats]:
        solved = self.solve(columns)
        fitted = columns - self._noise[:, None] * solved
        if self._vast.any():
            rows = self._rows(self._places.take(self._vast), self._places)
            fitted[self._vast] = gram_times(rows, int(self._vast.sum()), solved)
        return fitted, solved

    def smoothed_variances(self) -> Floats:
        variances: Any = self._noise * (1 - self._noise * self._inverse.diagonal())
        if self._vast.any():
            nothing = np.zeros((self._noise.size, 1))
            variances[self._vast] = self.predict(self._places.take(self._vast), nothing, True)[1]
        return np.maximum(variances, 0)

    def kernel_slope(self, before: Kernels, after: Kernels, columns: Floats) -> tuple[float, Floats]:
        trace, products = 0.0, np.zeros(columns.shape)
        for component, sites, first, second in zip(
            self._components, self._places.sites, before, after, strict=True
        ):
            assert sites is not None
            for old, new in zip(first.terms, second.terms, strict=True):
                if old != new:
                    sides = term_rows(component, old, sites, None), term_rows(component, new, sites, None)
                    share, product = change_times(*sides, self._inverse, columns)
                    trace, products = trace + share, products + product
        return trace, products
