"""A factor on the error of a prediction, from the errors that were made near it across similar gaps.

Errors between close neighbours say little about a wide gap, so an error counts only as far as its gap gave it
the same variance as the prediction has.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmrf._base.jit import jit
from gmrf._base.threads import blocks, thread_map
from gmrf._base.types import Floats, Ints
from gmrf.domains.spaces import Space
from gmrf.laws.vecchia.tree import Tree, nearest

# A saved model's error bars depend on these four.
# The points that measure a gap, those asked at each level, and the weight of errors that is enough.
_AROUND, _ASKED, _ENOUGH = 3, 16, 24.0
# The difference in log variance at which an error loses about 40% of its weight.
_SIMILAR = 0.5


@jit
def _gaps(tree: Tree, places: Floats, before: Ints, skipped: int, out: Floats) -> None:
    room = _AROUND + skipped
    found, squares, stack = np.empty(room, np.int64), np.empty(room), np.empty(128, np.int64)
    for i in range(len(places)):
        count = nearest(tree, places[i], before[i], found, squares, stack)
        out[i] = np.sqrt(squares[skipped:count]).sum() / (count - skipped) if count > skipped else np.inf


def gaps(tree: Tree, places: Floats, before: Ints, skipped: int = 0) -> Floats:
    """Each place's mean distance to the nearest few rows ``before`` its own, but for the ``skipped``."""
    out = np.empty(len(places))
    thread_map(
        lambda part: _gaps(tree, places[part], before[part], skipped, out[part]), blocks(len(places), 4096)
    )
    return np.maximum(out, 1e-300)


@jit
def _pool(tree: Tree, errors: Floats, places: Floats, levels: Floats, apart: bool, out: Floats) -> None:
    """``errors`` has each row's level and size. If ``apart``, an error at the place itself is left out.

    Each pass asks only the first quarter of the last one's rows, which have wider gaps.
    """
    found, squares, stack = np.empty(_ASKED, np.int64), np.empty(_ASKED), np.empty(128, np.int64)
    for i in range(len(places)):
        rows, met = len(errors), 0.0
        while rows >= _ASKED and met < _ENOUGH:
            if nearest(tree, places[i], rows, found, squares, stack) < _ASKED or squares[-1] == 0:
                break
            share, rows = 1 - met / _ENOUGH, rows // 4
            for j in range(_ASKED - 1):
                if squares[j] > 0 or not apart:
                    # The weight is 0 where a point drops out, so the map has no steps. It averages 1.
                    weight = 6 * (1 - math.sqrt(squares[j] / squares[-1])) ** 2
                    weight *= math.exp(-(((errors[found[j], 0] - levels[i]) / _SIMILAR) ** 2) / 2)
                    met += weight
                    out[i, 0] += share * weight
                    out[i, 1] += share * weight * errors[found[j], 1]


class Pool(NamedTuple):
    """For each place: the log variance that its gap gives, and the weight and sum of the errors near it."""

    level: Floats
    weight: Floats
    total: Floats

    def mean(self, shrinkage: float) -> Floats:
        """The errors' mean size over a standard normal's, drawn towards 1."""
        return (self.total * math.sqrt(math.pi / 2) + shrinkage) / (self.weight + shrinkage)


@dataclass(frozen=True, eq=False)
class LocalScale:
    """``sizes`` are the standardised errors at these ``rows`` of ``points``, each given the earlier ones.

    ``table`` turns the log of a gap into a level, which is a log variance. ``factors`` make intervals cover
    at each of the ``levels``.
    """

    space: Space
    points: Floats
    rows: Ints
    sizes: Floats
    stretch: Floats | None
    table: Any = None
    shrinkage: float = 1.0
    levels: Any = None
    factors: Any = None

    def _embedded(self, points: Floats) -> Floats:
        places = self.space.embed(points)
        if self.stretch is not None and places.shape == points.shape:
            places = places @ self.stretch
        return np.ascontiguousarray(places)

    @cached_property
    def places(self) -> Floats:
        return self._embedded(self.points[self.rows])

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.places)

    @cached_property
    def errors(self) -> Floats:
        """Each error's level, and its size."""
        widths = gaps(self.tree, self.places, np.arange(self.rows.size))
        return np.column_stack([np.interp(np.log(widths), *self.table), self.sizes])

    def pooled(
        self, places: Floats, apart: bool, levels: Floats | None = None, tree: Tree | None = None
    ) -> Pool:
        """If ``apart``, each place is one of the data, which is left out."""
        out, errors, known = np.zeros((len(places), 2)), self.errors, self.tree if tree is None else tree
        if levels is None:
            widths = gaps(known, places, np.full(len(places), self.rows.size), int(apart))
            levels = np.interp(np.log(widths), *self.table)
        thread_map(
            lambda part: _pool(known, errors, places[part], levels[part], apart, out[part]),
            blocks(len(places), 2048),
        )
        return Pool(levels, *out.T)

    def of_pool(self, pool: Pool) -> Floats:
        return pool.mean(self.shrinkage) * np.interp(pool.level, self.levels, self.factors)

    def __call__(self, points: Floats) -> Floats:
        """The factor on the standard deviation at each point."""
        return self.of_pool(self.pooled(self._embedded(points), False))

    def left_out(self, groups: Ints | None, count: int) -> Floats:
        """The factor at each row of the data, without that row, or its group if that is below ``count``."""
        places = self._embedded(self.points)
        if groups is None:
            return self.of_pool(self.pooled(places, True))
        factors, own = np.ones(len(places)), groups[self.rows[self.tree.rows]]
        for group in range(count):
            # The search passes over any row that is past the last.
            tree = self.tree._replace(rows=np.where(own == group, self.rows.size, self.tree.rows))
            factors[groups == group] = self.of_pool(self.pooled(places[groups == group], False, tree=tree))
        return factors

    def state(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in self.__dataclass_fields__ if name not in ("space", "points")
        }
