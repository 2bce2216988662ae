"""The sum of the effects at the places to predict, from the law of their weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from gmrf._base.rows import distinct_rows
from gmrf._base.threads import blocks as slices
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Component, Places
from gmrf.effects.knots import selection
from gmrf.effects.nodes import Projection
from gmrf.engines.system import Kernels
from gmrf.kernels import Kernel
from gmrf.laws.law import Covariance, Mapped, White

# For each independent part of the prior: its effect, and its term in that effect's kernel.
Blocks = tuple[tuple[int, int], ...]
_LONG = 16


def _scaled(rows: sparse.csr_array, factors: Floats | None) -> sparse.csr_array:
    if factors is None:
        return rows
    entries = rows.data * np.repeat(factors, np.diff(rows.indptr)), rows.indices, rows.indptr
    return sparse.csr_array(entries, shape=rows.shape)


def side_by_side(
    projectors: Sequence[Any], factors: Sequence[Floats | None], blocks: Blocks
) -> sparse.csr_array:
    """The map from all the weights, given each effect's projectors and what its rows are multiplied by."""
    parts = [_scaled(projectors[effect][term], factors[effect]) for effect, term in blocks]
    return parts[0] if len(parts) == 1 else sparse.csr_array(sparse.hstack(parts, "csr"))


def _shared_variances(law: Covariance, rows: sparse.csr_array) -> Floats:
    """Long rows that reach the same nodes, as a map from stations does at one time, share a dense block."""
    lengths = np.diff(rows.indptr)
    rows, out, alone = rows.sorted_indices(), np.empty(lengths.size), np.ones(lengths.size, bool)
    marks = sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    keys = marks @ np.random.default_rng(0).random((rows.shape[1], 2))
    first, groups = distinct_rows(keys)
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    large = (sizes > _LONG) & (lengths[first] > 0)
    for end, size in zip(np.cumsum(sizes)[large], sizes[large], strict=True):
        own = rows[group := order[end - size : end]]
        # The variances of the sums of pairs give the block, from wherever the law keeps them.
        left, right = np.triu_indices(count := lengths[group[0]])
        pairs = selection(own.indices[left], rows.shape[1]) + selection(own.indices[right], rows.shape[1])
        block = np.empty((count, count))
        block[left, right] = block[right, left] = law.variances(pairs)
        block = (block - block.diagonal() / 4 - block.diagonal()[:, None] / 4) / 2
        weights = own.data.reshape(-1, count)
        out[group], alone[group] = np.einsum("ij,ij->i", weights @ block, weights).clip(0), False
    if alone.any():
        out[alone] = law.variances(rows[alone])
    return out


@dataclass(frozen=True, eq=False)
class ExactData:
    """Data without noise that lie between a field's nodes, where interpolation loses the variances ``lost``.

    The field passes through such a datum, and its interpolant does not. The gap between the two fades with
    distance as fast as the kernel's semivariance grows, and is gone before another datum is as near.
    """

    effect: int
    kernel: Kernel
    rows: Ints
    points: Floats
    lost: Floats

    @classmethod
    def among(
        cls, components: Sequence[Component], kernels: Kernels, noise: Floats, total: Floats
    ) -> Self | None:
        rows = np.flatnonzero((noise == 0) & (total > 0))
        fields = [at for at, c in enumerate(components) if c.approximate and not c.has_nodes]
        if not rows.size or not fields:
            return None
        return cls(fields[0], kernels[fields[0]], rows, components[fields[0]].sites.points[rows], total[rows])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.kernel.space.embed(self.points))  # type: ignore[union-attr]

    def near(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """The points that share a datum's gap, that datum's row, and the share."""
        gaps, found = self._tree.query(self.kernel.space.embed(points), k=2)  # type: ignore[union-attr]
        kernel, nearest = self.kernel._rough(), self.points[found[:, 0]]
        semivariance = (kernel._variances(points) + kernel._variances(nearest)) / 2 - kernel._paired(
            points, nearest
        )
        shares = np.maximum(1 - semivariance / self.lost[found[:, 0]], 0) * (
            1 - (gaps[:, 0] / gaps[:, 1]) ** 2
        )
        shares[gaps[:, 0] == 0] = 1
        close = np.flatnonzero(shares > 0)
        return close, self.rows[found[close, 0]], shares[close]


class Targets:
    """Adds up the effects' projections, of which one that is left out has none."""

    def __init__(
        self, places: Places, projections: Sequence[Any], blocks: Blocks, sizes: Sequence[int]
    ) -> None:
        self._places, self._blocks, count = places, blocks, len(places)
        self._factors = [None if sites is None else sites.by for sites in places.sites]
        empty = {
            block: sparse.csr_array((count, size))
            for block, size in zip(blocks, sizes, strict=True)
            if not projections[block[0]]
        }
        self.projections: list[Projection] = [
            found or Projection([rows for (effect, _), rows in empty.items() if effect == at])
            for at, found in enumerate(projections)
        ]
        self._rows = self._map(self._factors)
        # What `ExactData.near` found, and the map from the weights to those shares of the data.
        self.from_data: tuple[Ints, Ints, Floats] | None = None
        self._less: Any = None

    def _map(self, factors: Sequence[Floats | None]) -> sparse.csr_array:
        return side_by_side([part.projectors for part in self.projections], factors, self._blocks)

    def tied_to(self, exact: ExactData | None, data_rows: Callable[[Ints], sparse.csr_array]) -> Self:
        """Make the predictions pass through exact data. ``data_rows`` maps the weights to some data."""
        sites = None if exact is None else self._places.sites[exact.effect]
        if exact is None or sites is None or sites.by is not None:
            return self
        close, rows, shares = self.from_data = exact.near(sites.points)
        spread = sparse.csr_array(
            (shares, (close, np.arange(close.size))), shape=(len(self._places), close.size)
        )
        self._less = spread @ data_rows(rows)
        if (lost := self.projections[exact.effect].lost) is not None:
            lost[close] *= 1 - shares**2
        return self

    def means(self, weights: Floats, columns: Floats) -> Floats:
        means = self._rows @ weights
        if self.from_data is not None:
            close, rows, shares = self.from_data
            means -= self._less @ weights
            means[close] += (shares * columns[rows].T).T
        return means

    @cached_property
    def _error_rows(self) -> sparse.csr_array:
        scales = [part.scale for part in self.projections]
        rows = self._rows
        if any(scale is not None for scale in scales):
            pairs = zip(scales, self._factors, strict=True)
            rows = self._map(
                [by if scale is None else scale * (1 if by is None else by) for scale, by in pairs]
            )
        return rows if self._less is None else rows - self._less

    def _independent(self) -> list[tuple[Mapped, Any]]:
        """The parts of the error that the weights leave out, each with what the rows multiply it by."""
        parts = []
        for sites, projection in zip(self._places.sites, self.projections, strict=True):
            own = list(projection.unseen)
            if sites is not None and projection.lost is not None:
                first, place = distinct_rows(sites.points)
                shared = sparse.csr_array((np.sqrt(projection.lost), place, np.arange(place.size + 1)))
                own.insert(0, Mapped(White(first.size), shared))
            parts += [(law, 1.0 if sites is None or sites.by is None else sites.by) for law in own]
        return parts

    def independent_variances(self) -> Floats:
        """The variances of those parts."""
        total = np.zeros(len(self._places))
        for projection, by in zip(self.projections, self._factors, strict=True):
            for own in (projection.lost, *(law.diagonal() for law in projection.unseen)):
                total += 0.0 if own is None else own * (1.0 if by is None else by**2)
        return total

    def variances(self, posterior: Covariance, kriged: bool = False) -> Floats:
        """``kriged`` says that some effect's places are kriged from all its nodes."""
        rows = self._error_rows
        shared = kriged and rows.nnz >= _LONG * rows.shape[0]
        return (
            _shared_variances(posterior, rows) if shared else posterior.variances(rows)
        ) + self.independent_variances()

    def draws(self, posterior: Covariance, size: int, rng: np.random.Generator) -> Floats:
        draws = np.empty((len(self._places), size)).T
        for part in slices(size, 2**23 // posterior.size):
            draws[part] = (self._error_rows @ posterior.draw(part.stop - part.start, rng).T).T
        for law, by in self._independent():
            draws += by * law.draw(size, rng)
        return draws

    def covariance(self, posterior: Covariance, weights: Floats) -> Floats:
        columns = self._error_rows.T @ weights.T
        total = columns.T @ posterior.solve(columns)
        for law, by in self._independent():
            total += (weights * by) @ law.solve((weights * by).T)
        return total
