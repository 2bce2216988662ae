"""Zero-mean Gaussian laws on a vector of weights, and the ways of combining them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints


class Covariance(ABC):
    """What can be asked of any zero-mean Gaussian vector with covariance Σ, degenerate or not."""

    size: int

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """Σ columns, for (size, k) columns."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Independent draws, one in each row."""

    @abstractmethod
    def variances(self, rows: sparse.csr_array) -> Floats:
        """The variance of each entry of ``rows @ weights``."""

    def variances_by_solves(self, rows: sparse.csr_array) -> Floats:
        """`variances` at one solve for each row."""
        out = np.empty(rows.shape[0])
        for part in blocks(out.size, 2**23 // self.size):
            columns = rows[part].T.toarray()
            out[part] = np.einsum("ij,ij->j", columns, self.solve(columns))
        return np.maximum(out, 0)


class Law(Covariance):
    """A law with a sparse precision Q. If Q is singular, Σ is its inverse on the weights that can occur."""

    # Orthonormal columns that span the null space of Σ, which is usually that of Q.
    null_space: sparse.csc_array | None = None
    # Whether a solve needs no factorisation, so that a few observations are cheapest taken one by one.
    fast: bool = False
    # The ratio of Q's extreme eigenvalues, where that is known without a factorisation.
    condition: float = 1.0

    @property
    @abstractmethod
    def precision(self) -> sparse.csc_array:
        """Q."""

    @property
    @abstractmethod
    def logdet(self) -> float:
        """The log of the determinant of Q on the weights that can occur."""

    @property
    def parts(self) -> tuple["Law", ...]:
        """The independent blocks of weights, in order."""
        return (self,)

    @property
    def rank(self) -> int:
        return self.size - (0 if self.null_space is None else self.null_space.shape[1])

    def layout(self) -> Floats | None:
        """Coordinates of the weights, to guide nested dissection."""
        return None

    def times(self, columns: Floats) -> Floats:
        """Q columns."""
        return self.precision @ columns

    def quadratic(self, columns: Floats) -> Floats:
        """wᵀ Q w for each column w."""
        return np.einsum("ij,ij->j", columns, self.times(columns))

    def logdet_change(self, nearby: "Law") -> float:
        """``nearby.logdet - self.logdet``, to first order at least."""
        return nearby.logdet - self.logdet


class BlockLaw(Law):
    """Independent laws, one after another."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._parts = tuple(part for law in laws for part in law.parts)
        ends: Ints = np.cumsum([part.size for part in self._parts])
        self.spans = [slice(end - part.size, end) for end, part in zip(ends, self._parts, strict=True)]
        self.size = int(ends[-1])
        self.fast = all(part.fast for part in self._parts)
        self.condition = max(part.condition for part in self._parts)
        if any(part.null_space is not None for part in self._parts):
            nulls = [
                sparse.csc_array((p.size, 0)) if p.null_space is None else p.null_space for p in self._parts
            ]
            self.null_space = sparse.csc_array(sparse.block_diag(nulls))

    @property
    def parts(self) -> tuple[Law, ...]:
        return self._parts

    def _each(self) -> list[tuple[Law, slice]]:
        return list(zip(self._parts, self.spans, strict=True))

    @cached_property
    def precision(self) -> sparse.csc_array:
        return sparse.csc_array(sparse.block_diag([part.precision for part in self._parts], format="csc"))

    @property
    def logdet(self) -> float:
        return sum(part.logdet for part in self._parts)

    def layout(self) -> Floats | None:
        layouts = [layout for part in self._parts if (layout := part.layout()) is not None]
        return np.concatenate(layouts) if len(layouts) == len(self._parts) else None

    def times(self, columns: Floats) -> Floats:
        return np.concatenate([part.times(columns[span]) for part, span in self._each()])

    def solve(self, columns: Floats) -> Floats:
        return np.concatenate([part.solve(columns[span]) for part, span in self._each()])

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return np.hstack([part.draw(size, rng) for part in self._parts])

    def variances(self, rows: sparse.csr_array) -> Floats:
        return np.sum([part.variances(rows[:, span]) for part, span in self._each()], axis=0)


class Joined(BlockLaw):
    """Independent laws that count as one part, since one projector sees them all."""

    @property
    def parts(self) -> tuple[Law, ...]:
        return (self,)


class Scaled(Law):
    """A law with its covariance multiplied by ``variance``. It shares that law's factor."""

    def __init__(self, law: Law, variance: float) -> None:
        self._law, self._variance, self.size, self.null_space = law, variance, law.size, law.null_space

    @cached_property
    def precision(self) -> sparse.csc_array:
        return self._law.precision / self._variance

    @property
    def logdet(self) -> float:
        return self._law.logdet - self.rank * math.log(self._variance)

    def logdet_change(self, nearby: Law) -> float:
        assert isinstance(nearby, Scaled)
        own = 0.0 if nearby._law is self._law else self._law.logdet_change(nearby._law)
        return own - self.rank * math.log(nearby._variance / self._variance)

    def solve(self, columns: Floats) -> Floats:
        return self._variance * self._law.solve(columns)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return math.sqrt(self._variance) * self._law.draw(size, rng)

    def variances(self, rows: sparse.csr_array) -> Floats:
        return self._variance * self._law.variances(rows)


class White(Law):
    """Independent standard normals."""

    def __init__(self, size: int) -> None:
        self.size = size

    @cached_property
    def precision(self) -> sparse.csc_array:
        return sparse.eye_array(self.size, format="csc")

    @property
    def logdet(self) -> float:
        return 0.0

    def solve(self, columns: Floats) -> Floats:
        return columns

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((size, self.size))

    def variances(self, rows: sparse.csr_array) -> Floats:
        return rows.power(2).sum(axis=1)


class Mapped(Covariance):
    """The law of ``matrix @ weights``."""

    def __init__(self, law: Covariance, matrix: sparse.csr_array) -> None:
        self._law, self._matrix, self.size = law, matrix, matrix.shape[0]

    def solve(self, columns: Floats) -> Floats:
        return self._matrix @ self._law.solve(self._matrix.T @ columns)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return (self._matrix @ self._law.draw(size, rng).T).T

    def variances(self, rows: sparse.csr_array) -> Floats:
        return self._law.variances(sparse.csr_array(rows @ self._matrix))

    def diagonal(self) -> Floats:
        """Each entry's variance."""
        return self._law.variances(self._matrix)
