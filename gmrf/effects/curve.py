"""A smooth curve in a covariate: a random walk on knots that follow the data, joined by straight lines."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gmrf._base.columns import numbers
from gmrf._base.memory import require_memory
from gmrf._base.types import Floats
from gmrf.domains import Graph
from gmrf.effects.component import Sites, multiplier
from gmrf.effects.discrete import Discrete
from gmrf.kernels import Kernel, RandomWalk
from gmrf.kernels.families.graph_structure import structure
from gmrf.laws.factored import IntrinsicLaw, ProperLaw
from gmrf.laws.law import Law, Scaled

FEWEST_KNOTS, _MOST_KNOTS = 100, 200
# The unit of these is the width of the densest tenth of the distinct values: the usual step, the longest span
# that even knots serve, and the length to which a longer one is shortened.
_STEP, _LONGEST, _SHORTENED = 0.2, 100, 40
# The density is averaged over about so many values on each side, so that a smooth curve stays smooth.
_NEIGHBOURS = 15
# By order: values on a ladder of up to so many steps, such as years, get a knot on each step.
_MOST_STEPS = {1: 5000, 2: 400}


def ladder(distinct: Floats, order: int) -> Floats | None:
    """A knot on each step, if the values are whole steps apart."""
    steps = (distinct - distinct[0]) / np.diff(distinct).min()
    if steps[-1] > _MOST_STEPS[order] + 0.5 or np.abs(steps - np.rint(steps)).max() >= 1e-6:
        return None
    return np.linspace(distinct[0], distinct[-1], round(steps[-1]) + 1)


def knots_following(distinct: Floats) -> Floats:
    """Even knots that resolve the densest values, if need be on an axis whose sparse stretches are shortened.

    Each is one step of the walk from the next, so the precision is as well conditioned as on even knots.
    """
    from scipy.ndimage import gaussian_filter1d

    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    window = max(gaps.size // 10, min(gaps.size // 3, 10), 1)
    tenth = (distinct[window:] - distinct[:-window]).min() * gaps.size / (10 * window)
    if span <= _LONGEST * tenth:
        count = np.clip(round(span / (_STEP * tenth)), FEWEST_KNOTS, _MOST_KNOTS)
        return np.linspace(distinct[0], distinct[-1], count)
    spacing = np.maximum(np.exp(gaussian_filter1d(np.log(gaps), _NEIGHBOURS)), gaps / 10)
    # The axis's length if every spacing were cut down to each one in turn.
    order = np.argsort(spacing)
    beyond = np.r_[(gaps / spacing)[order[:0:-1]].cumsum()[::-1], 0]
    lengths = gaps[order].cumsum() + spacing[order] * beyond
    widest = np.interp(_SHORTENED * tenth, np.r_[0, lengths], np.r_[0, spacing[order]])
    axis = np.r_[0, (gaps * np.minimum(widest / spacing, 1)).cumsum()]
    return np.interp(np.linspace(0, axis[-1], _MOST_KNOTS), axis, distinct)


class Curve(Discrete):
    """A point is the covariate's value. Past the first or the last knot, the walk goes on.

    The walk sums to zero over the rows of the data, and one of order 2 has no slope through them.
    """

    kernel: RandomWalk

    def __init__(self, name: str, kernel: RandomWalk, sites: Sites) -> None:
        self._order, distinct = kernel.order, np.unique(sites.points)
        # Values that differ by rounding alone may be equal in another unit.
        distinct = distinct[np.r_[True, np.diff(distinct) > 8 * np.spacing(np.abs(distinct[1:]))]]
        if distinct.size <= self._order:
            raise ValueError(
                f"a curve of order {self._order} needs {self._order + 1} distinct values, but the column has "
                f"{distinct.size}; put the column in the formula instead"
            )
        self.knots, self._centre = self._lay_knots(distinct, sites.points[:, 0])
        self._spread = float(sites.points.std())
        self._even = bool(np.ptp(steps := np.diff(self.knots)) < steps.min() / 2)
        super().__init__(name, kernel, sites, Graph.chain(self.knots.size))

    def _lay_knots(self, distinct: Floats, values: Floats) -> tuple[Floats, float]:
        """The knots, and the value at which the slope's column is 0."""
        knots = ladder(distinct, self._order)
        return knots_following(distinct) if knots is None else knots, float(values.mean())

    @classmethod
    def of(cls, name: str, effect: Any, table: Any, gaps: Any) -> Self:
        return cls(
            name, effect.kernel, Sites(numbers(table, effect.columns[0])[:, None], multiplier(effect, table))
        )

    def points_of(self, effect: Any, table: Any) -> Floats:
        return numbers(table, effect.columns[0])[:, None]

    def _line(self, points: Floats) -> Floats:
        if self._even:
            return points[:, 0] - self._centre
        return (self._steps(points) - self._steps(self.sites.points).mean()) * np.diff(self.knots).min()

    @cached_property
    def _null_basis(self) -> Floats:
        """A constant and, for order 2, a line along the knots, orthonormal over the rows of the data."""
        steps = self._steps(self.sites.points)
        line = (np.arange(self.size) - steps.mean()) / steps.std()
        return np.column_stack([np.ones(self.size), line])[:, : self._order]

    def null_bases(self, term: Kernel) -> dict[str, sparse.csr_array]:
        level, slopes = np.hsplit(self._null_basis, [1])
        if self._order == 1:
            return {"level": sparse.csr_array(level)}
        if not self._even:
            # The line in the covariate itself is random, since a far value would decide a coefficient alone.
            slopes = np.column_stack([slopes, (self.knots - self._centre) / self._spread])
        return {"level": sparse.csr_array(level), "slope": sparse.csr_array(slopes)}

    @cached_property
    def _centred(self) -> tuple[Law, float]:
        """The law with unit differences, and the geometric mean of its variances at the knots with data."""
        rows, (precision, null) = self.projector(self.sites.points), structure(self.graph, self._order, False)
        assert null is not None
        law = IntrinsicLaw(precision, null, sparse.csc_array(rows.T @ (rows @ self._null_basis)))
        variances = law.variances(sparse.eye_array(self.size, format="csr")[rows.sum(axis=0) > 0])
        return law, float(np.exp(np.log(variances[variances > 1e-9 * variances.max()]).mean()))

    def node_laws(self, term: Kernel) -> list[Law]:
        law, typical = self._centred
        return [Scaled(law, term.variance / typical if self.kernel.scaled else term.variance)]

    def _is_proper(self, term: Kernel) -> bool:
        """Whether all its null space is random. A small dense precision then replaces the constraints."""
        return (
            len(self._random(term)) == self._order
            and (self._even or self._order == 1)
            and self.size <= _MOST_KNOTS
        )

    def laws(self, index: int, term: Kernel) -> list[Law]:
        if not self._is_proper(term):
            return super().laws(index, term)
        variances = term.variance * np.square([ratio for ratio, _ in self._random(term)])
        return [ProperLaw(self.node_laws(term)[0], self._null_basis, variances)]

    def _from_weights(self, term: Kernel, points: Floats) -> sparse.csr_array:
        return self.projector(points) if self._is_proper(term) else super()._from_weights(term, points)

    def _steps(self, points: Floats) -> Floats:
        knots, values = self.knots, points[:, 0]
        left = np.clip(np.searchsorted(knots, values) - 1, 0, knots.size - 2)
        steps = left + (values - knots[left]) / (knots[left + 1] - knots[left])
        return np.where(np.abs(steps - np.rint(steps)) < 1e-6, np.rint(steps), steps)

    def projector(self, points: Floats) -> sparse.csr_array:
        steps = self._steps(points)
        left = np.clip(np.floor(steps), 0, self.size - 2).astype(np.intp)
        share = steps - left if self._order == 2 else np.clip(steps - left, 0, 1)
        entries = np.column_stack([1 - share, share]).ravel(), np.column_stack([left, left + 1]).ravel()
        rows = sparse.csr_array((*entries, 2 * np.arange(left.size + 1)), shape=(left.size, self.size))
        rows.eliminate_zeros()
        return rows

    def unseen(self, term: Kernel, points: Floats) -> sparse.csr_array:
        """Each further step adds a jump to a walk of order 1, and a bend to one of order 2."""
        steps, sides = self._steps(points), []
        deviation = self.node_laws(term)[0].precision[0, 0] ** -0.5
        for past in (-steps, steps - (self.size - 1)):
            rows, count = np.flatnonzero(past > 0), math.ceil(past.max(initial=0))
            require_memory(
                40.0 * rows.size * count, f"{self.name!r} so far beyond its data", "check its unit"
            )
            ramps = np.clip(past[rows, None] - np.arange(count), 0, 1 if self._order == 1 else None)
            at, step = np.nonzero(ramps)
            sides.append(
                sparse.csr_array((deviation * ramps[at, step], (rows[at], step)), (steps.size, count))
            )
        return sparse.csr_array(sparse.hstack(sides))
