"""Square roots of the effects' covariance, given a Gaussian weight on each row.

A root G maps standard normals to the sum of the effects at the rows, and G Gᵀ = (K⁻¹ + W)⁻¹. It changes
smoothly with the parameters, so that the same normals give a like draw under other parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Component, Places
from gmrf.engines.dense.tiles import model_rows
from gmrf.engines.sparse.engine import SparseEngine
from gmrf.engines.sparse.targets import Blocks
from gmrf.engines.system import Kernels
from gmrf.engines.vecchia.latent import LatentField
from gmrf.kernels.gram import assemble
from gmrf.laws.law import BlockLaw, Law, Scaled
from gmrf.linalg import Factor

# The share of its variance that each place of the dense engine has alone, without which K may have no factor.
NUGGET = 1e-10


class Root(ABC):
    """The methods take one vector, or a stack with one in each row. ``logdet`` is log det (I + K W)."""

    size: int
    logdet: float

    @abstractmethod
    def colour(self, normals: Floats) -> Floats:
        """G normals."""

    @abstractmethod
    def adjoint(self, gradient: Floats) -> Floats:
        """Gᵀ gradient."""

    @abstractmethod
    def latent(self, normals: Floats) -> Floats:
        """What is stored of the draw that these normals give."""


class EmptyRoot(Root):
    """For a model with no effects."""

    size, logdet = 0, 0.0

    def __init__(self, count: int) -> None:
        self._count = count

    def colour(self, normals: Floats) -> Floats:
        return np.zeros((*normals.shape[:-1], self._count))

    def adjoint(self, gradient: Floats) -> Floats:
        return gradient[..., :0]

    def latent(self, normals: Floats) -> Floats:
        return normals


def _whiten(factor: Factor, vectors: Floats) -> Floats:
    return factor.whiten(vectors.T).T.reshape(vectors.shape)


class SparsePrior:
    """The prior's precision on the engine's pattern. It also serves laws that differ only in scale."""

    def __init__(self, engine: SparseEngine, laws: Sequence[Law], blocks: Blocks) -> None:
        prior, self.blocks, self.rows = BlockLaw(laws), blocks, engine.rows(blocks)
        self._laws, self.spans, self.size, self.columns = laws, prior.spans, prior.size, self.rows.T
        self.assembly = assembly = engine.assembly(prior, blocks)
        self.outer, self._values = (
            assembly.outer.T,
            assembly.values(prior, np.full(self.rows.shape[0], np.inf)),
        )
        self._counts = np.diff(
            assembly.pattern.matrix(self._values).indptr[[0, *(s.stop for s in self.spans)]]
        )
        self.null_space = None if prior.null_space is None else prior.null_space.toarray()

    def serves(self, laws: Sequence[Law]) -> bool:
        return len(laws) == len(self._laws) and all(
            _unscaled(new)[0] is _unscaled(old)[0] for new, old in zip(laws, self._laws, strict=True)
        )

    def values(self, laws: Sequence[Law]) -> Floats:
        ratios = [_unscaled(old)[1] / _unscaled(new)[1] for new, old in zip(laws, self._laws, strict=True)]
        return self._values * np.repeat(ratios, self._counts)


def _unscaled(law: Law) -> tuple[Law, float]:
    return (law._law, law._variance) if isinstance(law, Scaled) else (law, 1.0)


class SparseRoot(Root):
    """The weights on the nodes, and after them any variance that interpolation has ``lost`` at each row.

    An intrinsic law is factorised with some nodes pinned. A symmetric correction of low rank then imposes its
    constraints and frees those nodes.
    """

    def __init__(
        self, prior: SparsePrior, laws: Sequence[Law], lost: Floats | float, weights: Floats
    ) -> None:
        self._prior, self._nodes, self._shares = prior, prior.size, 1 / (1 + weights * lost)
        self._deviations = np.sqrt(lost * self._shares) if np.any(lost) else None
        self.size = prior.size + weights.size * (self._deviations is not None)
        values, assembly = prior.values(laws) + prior.outer @ (weights * self._shares), prior.assembly
        pins = values[assembly.pin_places]
        values[assembly.pin_places] += (pins := np.where(pins > 0, pins, 1.0))
        self._factor = assembly.pattern.factor_values(values)
        self.logdet = self._factor.logdet - sum(law.logdet for law in laws) - np.log(self._shares).sum()
        self._axes: Floats | None = None
        if prior.null_space is not None:
            self._constrain(prior.null_space, assembly.pinned, pins)

    def _constrain(self, null_space: Floats, pinned: Ints, pins: Floats) -> None:
        count = pinned.size
        columns = np.hstack([null_space, np.zeros(null_space.shape)])
        columns[pinned, count + np.arange(count)] = np.sqrt(pins)
        # LAPACK is called directly, since on so few columns NumPy's checks would cost more than the work.
        reflected, scales = lapack.dgeqrf(self._factor.whiten(columns), overwrite_a=1)[:2]
        triangle = np.triu(reflected[: 2 * count])
        axes = lapack.dorgqr(reflected[:, : scales.size], scales, overwrite_a=1)[0]
        pinning = triangle[count:, count:]
        removed, turn, failed = lapack.dsyev(pinning @ pinning.T)
        if failed or removed.max(initial=0) >= 1:
            raise NotPositiveDefiniteError("rounding has spoilt an intrinsic effect; give it fewer nodes")
        axes[:, count:] = axes[:, count:] @ turn
        self._axes, self._gains = axes, np.concatenate([np.full(count, -1.0), (1 - removed) ** -0.5 - 1])
        self.logdet += 2 * np.log(np.abs(triangle.diagonal()[:count])).sum() + np.log1p(-removed).sum()

    def _corrected(self, normals: Floats) -> Floats:
        return (
            normals if self._axes is None else normals + (normals @ self._axes * self._gains) @ self._axes.T
        )

    def _on_nodes(self, normals: Floats) -> Floats:
        return self._factor.unwhiten(self._corrected(normals[..., : self._nodes]).T).T

    def colour(self, normals: Floats) -> Floats:
        return self._at_rows(self._on_nodes(normals), normals)

    def _at_rows(self, weights: Floats, normals: Floats) -> Floats:
        effects = (self._prior.rows @ weights.T).T
        if self._deviations is None:
            return effects
        return self._shares * effects + self._deviations * normals[..., self._nodes :]

    def adjoint(self, gradient: Floats) -> Floats:
        normals = self._corrected(
            _whiten(self._factor, (self._prior.columns @ (self._shares * gradient).T).T)
        )
        if self._deviations is None:
            return normals
        return np.concatenate([normals, self._deviations * gradient], axis=-1)

    def latent(self, normals: Floats) -> Floats:
        """The sum at the rows, and then each term's weights, in which the parts of that term are added up."""
        weights, terms = self._on_nodes(normals), dict.fromkeys(self._prior.blocks, np.zeros(1))
        for block, span in zip(self._prior.blocks, self._prior.spans, strict=True):
            terms[block] = terms[block] + weights[..., span]
        return np.concatenate([self._at_rows(weights, normals), *terms.values()], axis=-1)


class _AtPlaces(Root):
    """A root for distinct places, of which ``groups`` gives each row's."""

    def __init__(self, groups: Ints) -> None:
        self._groups = groups
        self._sums = sparse.csc_array((np.ones(groups.size), groups, np.arange(groups.size + 1)))
        self.size = self._sums.shape[0]

    def latent(self, normals: Floats) -> Floats:
        return self.colour(normals)


class VecchiaRoot(_AtPlaces):
    def __init__(self, field: LatentField, kernels: Kernels, weights: Floats) -> None:
        super().__init__(field.layout.rank)
        prior, law = field.posterior(kernels[0], self._sums @ weights)
        self._factor, self.logdet = law.factor, prior.conditionals.logdet + law.factor.logdet

    def colour(self, normals: Floats) -> Floats:
        return self._factor.unwhiten(normals.T)[self._groups].T

    def adjoint(self, gradient: Floats) -> Floats:
        return _whiten(self._factor, (self._sums @ gradient.T).T)


def nuggets(variances: Floats) -> Floats:
    """What is added to these variances. A place where ``by`` is 0 has none, and gets next to nothing."""
    return NUGGET * np.maximum(variances, NUGGET * variances.max())


class DenseRoot(_AtPlaces):
    """With K = CᵀC and I + C W Cᵀ = RᵀR, the root is Cᵀ R⁻¹."""

    def __init__(
        self,
        components: tuple[Component, ...],
        places: Places,
        groups: Ints,
        kernels: Kernels,
        weights: Floats,
    ) -> None:
        super().__init__(groups)
        matrix = assemble(partial(model_rows, components, kernels)(places, None), self.size, None, lower=True)
        matrix.flat[:: self.size + 1] += nuggets(matrix.diagonal())
        self._prior, failed = lapack.dpotrf(matrix.T, overwrite_a=1)
        if not failed:
            inner = lapack.dlauum(self._prior * np.sqrt(self._sums @ weights), overwrite_c=1)[0]
            inner.flat[:: self.size + 1] += 1
            self._inner, failed = lapack.dpotrf(inner, overwrite_a=1)
        if failed:
            raise NotPositiveDefiniteError("the covariance is not positive definite; use a lower smoothness")
        self.logdet = 2 * float(np.log(self._inner.diagonal()).sum())

    def colour(self, normals: Floats) -> Floats:
        if normals.ndim == 1:
            return blas.dtrmv(self._prior, blas.dtrsv(self._inner, normals), trans=1)[self._groups]
        return blas.dtrmm(1.0, self._prior, blas.dtrsm(1.0, self._inner, normals.T), trans_a=1)[
            self._groups
        ].T

    def adjoint(self, gradient: Floats) -> Floats:
        sums = self._sums @ gradient.T
        if gradient.ndim == 1:
            return blas.dtrsv(self._inner, blas.dtrmv(self._prior, sums), trans=1)
        return blas.dtrsm(1.0, self._inner, blas.dtrmm(1.0, self._prior, sums), trans_a=1).T
