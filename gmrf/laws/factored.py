"""Laws that rest on a Cholesky factor of the precision."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from gmrf._base.memory import require_memory
from gmrf._base.types import Floats, Ints
from gmrf.laws.law import Covariance, Law
from gmrf.linalg import Factor, Pattern
from gmrf.linalg.products import structure
from gmrf.sampling.normals import standard_normals

# Up to this many rows outside the factor's pattern cost less as solves than as a second factorisation.
_FEW_ROWS = 64


class Factored(Covariance):
    """The law whose precision has this factor."""

    def __init__(self, factor: Factor) -> None:
        self.factor, self.size = factor, factor.pattern.size
        # A wider pattern has another order, and so would give a seed other draws: it serves variances alone.
        self._inverted = factor

    def solve(self, columns: Floats) -> Floats:
        return self.factor.solve(columns)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.factor.unwhiten(standard_normals((size, self.size), rng).T).T

    def variances(self, rows: sparse.csr_array) -> Floats:
        if rows.shape[0] <= 4:
            return self.variances_by_solves(rows)
        lengths = np.diff(rows.indptr)
        short = lengths <= _FEW_ROWS
        # A sample of many rows tells as well, at a fraction of the cost; any that it misses are solved for.
        stride = max(lengths.size // 20_011, 1)
        missing = (
            0 if lengths.max() <= 1 else np.sum(short[::stride] & ~self._inverted.covers(rows[::stride]))
        )
        if missing * stride > _FEW_ROWS:
            # Every short row, since the fill that covered some of them moves with the order.
            coupled = structure(rows[short])
            self._inverted = self._inverted.widened(coupled.T @ coupled)
        out = self._inverted.inverse().quadratic(rows)
        outside = out < 0
        out[outside] = self.variances_by_solves(rows[outside])
        return out


class CholeskyLaw(Law):
    """Any positive definite precision, factorised on first use, on ``pattern`` if that is given."""

    def __init__(
        self, precision: sparse.csc_array, layout: Floats | None = None, pattern: Pattern | None = None
    ) -> None:
        self._precision, self._layout, self.size = precision, layout, precision.shape[0]
        self._pattern = pattern

    @property
    def precision(self) -> sparse.csc_array:
        return self._precision

    def layout(self) -> Floats | None:
        return self._layout

    @cached_property
    def factored(self) -> Factored:
        pattern = self._pattern or Pattern(self.precision, self.layout())
        return Factored(pattern.factor(self.precision).require_accuracy())

    @property
    def logdet(self) -> float:
        return self.factored.factor.logdet

    def logdet_change(self, nearby: Law) -> float:
        factor = self.factored.factor
        return float(factor.trace_weights() @ factor.pattern.values(nearby.precision - self.precision))

    def solve(self, columns: Floats) -> Floats:
        return self.factored.solve(columns)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.factored.draw(size, rng)

    def variances(self, rows: sparse.csr_array) -> Floats:
        return self.factored.variances(rows)


def pinned_nodes(null_space: sparse.csc_array) -> tuple[Ints, float]:
    """Nodes whose values fix a vector of the null space, and log |det| of its basis at them."""
    links = structure(null_space)
    _, group = connected_components(links.T @ links, directed=False)
    alone = np.bincount(group)[group] == 1
    single = abs(null_space[:, alone])
    nodes = [np.asarray(single.argmax(axis=0)).ravel()] if alone.any() else []
    logdet = float(np.log(single.max(axis=0).toarray()).sum()) if alone.any() else 0.0
    for label in np.unique(group[~alone]):
        triangle, pivots = linalg.qr(null_space[:, group == label].T.toarray(), mode="r", pivoting=True)
        nodes.append(pivots[: len(triangle)])
        logdet += float(np.log(np.abs(triangle.diagonal())).sum())
    return np.concatenate(nodes), logdet


def _orthonormal(basis: sparse.csc_array) -> sparse.csc_array:
    gram = sparse.csr_array(basis.T @ basis)
    if gram.count_nonzero() == basis.shape[1]:
        return sparse.csc_array(basis @ sparse.diags_array(gram.diagonal() ** -0.5))
    root = linalg.cholesky(gram.toarray())
    return sparse.csc_array(basis @ sparse.csc_array(linalg.solve_triangular(root, np.eye(len(root)))))


class IntrinsicLaw(Law):
    """A singular precision with a known null space N, on the weights with Cᵀ w = 0. By default C is N.

    Pinning one node for each null vector gives a proper precision with inverse S, and the covariance is
    exactly P S Pᵀ, where P moves the weights along N until they meet the constraints. No jitter is needed.
    """

    null_space: sparse.csc_array

    def __init__(
        self,
        precision: sparse.csc_array,
        null_space: sparse.csc_array,
        constraints: sparse.csc_array | None = None,
    ) -> None:
        self._precision, self.size = precision, precision.shape[0]
        self.null_space = self._free = _orthonormal(sparse.csc_array(null_space))
        if constraints is not None:
            self.null_space = _orthonormal(constraints)
            # With this basis of N, Cᵀ N is the identity.
            overlap = (self.null_space.T @ self._free).toarray()
            self._free = sparse.csc_array(self._free @ np.linalg.inv(overlap))
        self._nodes, self._volume = pinned_nodes(self._free)

    @property
    def precision(self) -> sparse.csc_array:
        return self._precision

    @cached_property
    def _pinned(self) -> CholeskyLaw:
        pins = pin_rows(self._precision.diagonal(), self._nodes)
        return CholeskyLaw(sparse.csc_array(self._precision + pins.T @ pins))

    @cached_property
    def logdet(self) -> float:
        strengths = pin_rows(self._precision.diagonal(), self._nodes).data
        return self._pinned.logdet - 2 * (float(np.log(strengths).sum()) + self._volume)

    def _project(self, columns: Floats) -> Floats:
        return columns - self._free @ (self.null_space.T @ columns)

    def solve(self, columns: Floats) -> Floats:
        return self._project(self._pinned.solve(columns - self.null_space @ (self._free.T @ columns)))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._project(self._pinned.draw(size, rng).T).T

    def variances(self, rows: sparse.csr_array) -> Floats:
        null = self.null_space
        require_memory(32.0 * self.size * null.shape[1], "an intrinsic field", "treat its components apart")
        spread, along = self._pinned.solve(null.toarray()), (rows @ self._free).toarray()
        correction = np.einsum("ij,ij->i", along, along @ (null.T @ spread) - 2 * (rows @ spread))
        return np.maximum(self._pinned.variances(rows) + correction, 0)


class ProperLaw(Law):
    """An intrinsic law plus independent normal multiples of a ``basis`` of its precision's null space."""

    def __init__(self, intrinsic: Law, basis: Floats, variances: Floats) -> None:
        assert intrinsic.null_space is not None
        self._intrinsic, self._root, self.size = intrinsic, basis * np.sqrt(variances), intrinsic.size
        constraints = intrinsic.null_space.toarray()
        # These rows take the weights to the standard normals of the multiples.
        self._whitening = np.linalg.solve(constraints.T @ self._root, constraints.T)

    @cached_property
    def precision(self) -> sparse.csc_array:
        dense, size = self._intrinsic.precision.toarray() + self._whitening.T @ self._whitening, self.size
        # Zeros are stored too, so that the pattern never changes.
        return sparse.csc_array((dense.ravel(), np.tile(np.arange(size), size), size * np.arange(size + 1)))

    @property
    def logdet(self) -> float:
        return self._intrinsic.logdet + float(np.linalg.slogdet(self._whitening @ self._whitening.T)[1])

    def times(self, columns: Floats) -> Floats:
        return self._intrinsic.times(columns) + self._whitening.T @ (self._whitening @ columns)

    def solve(self, columns: Floats) -> Floats:
        return self._intrinsic.solve(columns) + self._root @ (self._root.T @ columns)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return (
            self._intrinsic.draw(size, rng) + rng.standard_normal((size, len(self._whitening))) @ self._root.T
        )

    def variances(self, rows: sparse.csr_array) -> Floats:
        return self._intrinsic.variances(rows) + np.square(rows @ self._root).sum(axis=1)


def pin_rows(diagonal: Floats, nodes: Ints) -> sparse.csr_array:
    """Rows E such that Q + EᵀE doubles Q's ``diagonal`` at the nodes, or sets it to 1 where it is 0."""
    strengths = np.sqrt(np.where(diagonal[nodes] > 0, diagonal[nodes], 1.0))
    return sparse.csr_array((strengths, nodes, np.arange(nodes.size + 1)), shape=(nodes.size, diagonal.size))
