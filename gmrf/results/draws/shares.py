"""Each effect's share in a conditional draw: a draw from its prior, and its covariance times weights."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gmrf._base.errors import GmrfWarning, NotPositiveDefiniteError
from gmrf._base.rows import distinct_rows
from gmrf._base.threads import blocks, thread_map
from gmrf._base.types import Floats, Ints
from gmrf.domains import Grid
from gmrf.effects.component import Component
from gmrf.effects.product import Product
from gmrf.engines.dense.tiles import gram_times
from gmrf.fields.simulate import TOLERANCE, Sampler, sampler
from gmrf.kernels import Kernel
from gmrf.kernels.separable import Separable
from gmrf.sampling.conditional.between import Between
from gmrf.sampling.conditional.cover import Cover
from gmrf.sampling.conditional.sums import Sums
from gmrf.sampling.embedding.torus import Embedding
from gmrf.sampling.noise import member_normals
from gmrf.sampling.normals import Key

_FLOAT = np.dtype(np.float64)
# The covariance error that is accepted, with a warning, from a kernel that has no closer embedding.
_LOOSEST = 1e-3
_BATCH_CELLS, _MOST_DENSE = 2**20, 2**13


class OnGrid(NamedTuple):
    """Targets that are the ``nodes`` of a grid, by flat index, or all of them in order.

    ``periods`` count the cells after which an axis repeats.
    """

    grid: Grid
    nodes: Ints | None
    periods: tuple[int | None, ...]


class Share(ABC):
    """Arrays at the targets have a row for each member of the ensemble, and those at the data a column."""

    # The largest gap between the prior that is drawn and the kernel, over the variance.
    error = 0.0
    working_bytes = 0.0

    @abstractmethod
    def draw(self, members: range, key: Key, out: Floats) -> Floats:
        """Add a draw from the prior to ``out``, and return the same draw at the data."""

    def prepare(self, sizes: Floats, accuracy: float) -> None:
        """Get ready to `krige` weights of about these sizes, to within ``accuracy``."""
        return None

    @abstractmethod
    def krige(self, weights: Floats, out: Floats) -> None:
        """Add the covariance between the targets and the data, times the weights."""


def _prior(kernel: Kernel, grid: Grid) -> Sampler:
    try:
        return sampler(kernel, grid, most_dense=_MOST_DENSE)
    except NotPositiveDefiniteError:
        found = sampler(kernel, grid, _LOOSEST)
    warnings.warn(
        f"{kernel!r} has no close embedding on this grid, so the draws' covariance is off by up to "
        f"{found.error:.1e} of the variance",
        GmrfWarning,
        stacklevel=2,
    )
    return found


class GridShare(Share):
    """A stationary field whose targets lie on a grid."""

    def __init__(self, kernel: Kernel, points: Floats, targets: OnGrid) -> None:
        self._cover = cover = Cover.of(kernel, targets.grid, targets.periods, points)
        self._prior, self._between, self._targets = _prior(kernel, cover.grid), Between(cover), targets
        self.error = self._prior.error
        self.working_bytes = 3 * self._prior.working_bytes(8) + 32.0 * cover.grid.size + self._between.nbytes

    def _batches(self, count: int) -> list[slice]:
        return blocks(count, _BATCH_CELLS // self._cover.grid.size)

    def _add(self, fields: Floats, out: Floats) -> None:
        if self._targets.nodes is None:
            add_to(out.reshape(fields.shape), fields)
        else:
            out += fields.reshape(len(fields), -1)[:, self._targets.nodes]

    def draw(self, members: range, key: Key, out: Floats) -> Floats:
        cover, nodes = self._cover, self._between.nodes
        at_nodes = np.empty((nodes.size, len(members)))
        for batch in self._batches(len(members)):
            fields = self._prior.draw(members[batch], key, _FLOAT)
            at_nodes[:, batch] = fields.reshape(len(fields), -1)[:, nodes].T
            self._add(cover.targets_of(fields), out[batch])
        return self._between(at_nodes, member_normals(key, members, len(cover.cells)).T)

    def prepare(self, sizes: Floats, accuracy: float) -> None:
        embedding = self._prior if isinstance(self._prior, Embedding) and self.error <= TOLERANCE else None
        self._sums = Sums(self._cover, embedding, sizes, accuracy)

    def krige(self, weights: Floats, out: Floats) -> None:
        for batch, sums in self._sums(weights, self._batches(len(out))):
            self._add(sums, out[batch])


class PointShare(Share):
    """A field whose targets are scattered. It is drawn at the data and the targets together."""

    def __init__(self, component: Component, kernel: Kernel, targets: Floats) -> None:
        first, self._places = distinct_rows(targets)
        self._component, self._kernel, self._targets = component, kernel, targets[first]
        self._prior = sampler(
            kernel, np.vstack([self._targets, component.sites.points]), most_dense=_MOST_DENSE
        )
        self.error, self.working_bytes = self._prior.error, self._prior.working_bytes(8)

    def draw(self, members: range, key: Key, out: Floats) -> Floats:
        values = self._prior.draw(members, key, _FLOAT)
        out += values[:, self._places]
        return values[:, len(self._targets) :].T

    def krige(self, weights: Floats, out: Floats) -> None:
        for term in self._kernel.terms:
            rows = self._component.gram_rows(term, self._targets, self._component.sites.points)
            out += gram_times(rows, len(self._targets), weights)[self._places].T


class NodeShare(Share):
    """An effect that is its own nodes, such as levels, areas or a curve."""

    def __init__(self, component: Component, kernel: Kernel, targets: Floats) -> None:
        nodes = component.lay(kernel, 0.0)
        self._projection = nodes.project(kernel, targets, lambda chosen: np.zeros(chosen.size))
        maps = zip(
            kernel.terms, nodes.projectors(component.sites.points), self._projection.projectors, strict=True
        )
        self._laws: list[Any] = [
            (law, *pair) for at, (term, *pair) in enumerate(maps) for law in nodes.laws(at, term)
        ]

    def draw(self, members: range, key: Key, out: Floats) -> Floats:
        at_data = np.zeros((self._laws[0][1].shape[0], len(members)))
        for at, member in enumerate(members):
            rng = np.random.default_rng([*key, member])
            for law, to_data, to_targets in self._laws:
                values = law.draw(1, rng)[0]
                at_data[:, at] += to_data @ values
                out[at] += to_targets @ values
            out[at] += sum(law.draw(1, rng)[0] for law in self._projection.unseen)
        return at_data

    def krige(self, weights: Floats, out: Floats) -> None:
        for law, to_data, to_targets in self._laws:
            out += (to_targets @ law.solve(to_data.T @ weights)).T


class ProductShare(Share):
    """A field over times or variables, as a mixture of independent copies of its ``share`` in space.

    That share is for the distinct places, and ``places`` has each target's among those.
    """

    def __init__(
        self, share: Share, places: Ints, product: Product, kernel: Separable, targets: Floats
    ) -> None:
        self._share, self._places, data = share, places, product.sites.points
        levels, codes = np.unique(np.r_[targets[:, -1], data[:, -1]], return_inverse=True)
        self._at_targets, self._at_data = np.split(codes, [len(targets)])
        here = np.column_stack([np.tile(data[0, :-1], (levels.size, 1)), levels])
        rows = (product.gram_rows(term, here, here) for term in kernel.terms)
        covariance = sum(gram_times(own, levels.size, np.eye(levels.size)) for own in rows)
        self._covariance = np.asarray(covariance) / kernel.kernel.variance
        values, vectors = np.linalg.eigh(self._covariance)
        self._root = vectors * np.sqrt(values.clip(0))
        self.error, self.working_bytes = share.error, share.working_bytes

    def draw(self, members: range, key: Key, out: Floats) -> Floats:
        at_data = np.zeros((self._at_data.size, len(members)))
        for copy, loadings in enumerate(self._root.T):
            field = np.zeros((len(members), self._places.max() + 1))
            at_data += loadings[self._at_data, None] * self._share.draw(members, (*key, copy), field)
            out += loadings[self._at_targets] * field[:, self._places]
        return at_data

    def prepare(self, sizes: Floats, accuracy: float) -> None:
        self._share.prepare(sizes * self._covariance.max(), accuracy)

    def krige(self, weights: Floats, out: Floats) -> None:
        for level in np.unique(self._at_targets):
            field, chosen = np.zeros((len(out), self._places.max() + 1)), self._at_targets == level
            self._share.krige(self._covariance[level, self._at_data, None] * weights, field)
            out[:, chosen] += field[:, self._places[chosen]]


class Scaled(Share):
    """A share that each datum and each target multiplies by its own number."""

    def __init__(self, share: Share, at_data: Floats, at_targets: Floats) -> None:
        self._share, self._at_data, self._at_targets = share, at_data[:, None], at_targets
        self.error, self.working_bytes = share.error, share.working_bytes

    def draw(self, members: range, key: Key, out: Floats) -> Floats:
        at_data = self._share.draw(members, key, own := np.zeros(out.shape))
        out += np.multiply(own, self._at_targets, out=own)
        return self._at_data * at_data

    def prepare(self, sizes: Floats, accuracy: float) -> None:
        self._share.prepare(sizes * np.abs(self._at_data[:, 0]) * np.abs(self._at_targets).max(), accuracy)

    def krige(self, weights: Floats, out: Floats) -> None:
        self._share.krige(self._at_data * weights, own := np.zeros(out.shape))
        out += np.multiply(own, self._at_targets, out=own)


def add_to(out: Floats, values: Floats) -> None:
    """``out += values`` on all threads, for arrays with the members first."""
    rows = blocks(out.shape[1], 2**19 * out.shape[1] // out.size)
    thread_map(lambda part: np.add(out[:, part], values[:, part], out=out[:, part]), rows)
