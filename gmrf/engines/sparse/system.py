"""The covariance of the data, through the Cholesky factor of the weights' posterior precision."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.threads import blocks as slices
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Places
from gmrf.engines.sparse.targets import ExactData, Targets, side_by_side
from gmrf.engines.system import BATCH, SMALL_BATCH, Kernels, Setting, Slopes, System
from gmrf.laws.conditioning.update import PrecisionUpdate
from gmrf.laws.law import BlockLaw, Mapped

# The most entries of a map from the weights to places.
_ENTRIES = 2**24


class SparseSystem(System):
    """S = A Q⁻¹ Aᵀ + D, where D also holds the variance that interpolation loses."""

    def __init__(self, engine: Any, kernels: Kernels, noise: Floats) -> None:
        self._engine, self._kernels, self._noise = engine, kernels, noise
        self._prior, self._blocks = engine.prior(kernels)
        self._rows, self._lost = engine.rows(self._blocks), engine.lost(kernels)
        self._variances = noise + self._lost
        if noise.min() < 0 and np.any(self._variances[noise < 0] >= 0):
            raise NotPositiveDefiniteError("a negative weight outweighs the effects; use finer nodes")
        self._assembly: Any = engine.assembly(self._prior, self._blocks) if self._variances.all() else None
        self._update = PrecisionUpdate(self._prior, self._rows, self._variances, self._assembly)

    @property
    def logdet(self) -> float:
        return self._update.logdet

    def verify(self) -> None:
        self._update.factor.require_accuracy()

    def solve(self, columns: Floats) -> Floats:
        return self._update.fit(columns)[1]

    def cross(self, columns: Floats) -> Floats:
        return self._update.cross(columns)

    def quick_cross(self, columns: Floats) -> Floats:
        return self._update.quick_cross(columns)

    def smooth(self, columns: Floats) -> tuple[Floats, Floats]:
        weights, solved = self._update.fit(columns)
        return self._rows @ weights + np.reshape(self._lost, (-1, 1)) * solved, solved

    def smoothed_variances(self) -> Floats:
        share = self._noise / self._variances
        return share * (
            share * np.maximum(self._assembly.outer @ self._update.trace_weights(), 0) + self._lost
        )

    def _parts_of(self, effect: int) -> list[tuple[Any, tuple[int, int]]]:
        return [pair for pair in zip(self._prior.parts, self._blocks, strict=True) if pair[1][0] == effect]

    def _prior_variances(self, effect: int, points: Floats, chosen: Ints) -> Floats:
        projectors = self._engine.plan.nodes[effect].projectors(points[chosen])
        return np.sum([law.variances(projectors[term]) for law, (_, term) in self._parts_of(effect)], axis=0)

    @cached_property
    def _exact(self) -> ExactData | None:
        return ExactData.among(self._engine.components, self._kernels, self._noise, self._variances)

    def _targets(self, places: Places) -> Targets:
        effects = enumerate(zip(self._engine.plan.nodes, self._kernels, places.sites, strict=True))
        projections = [
            sites and nodes.project(kernel, sites.points, partial(self._prior_variances, at, sites.points))
            for at, (nodes, kernel, sites) in effects
        ]
        sizes = [part.size for part in self._prior.parts]
        return Targets(places, projections, self._blocks, sizes).tied_to(self._exact, self._rows.__getitem__)

    def predict(self, places: Places, columns: Floats, variance: bool) -> tuple[Floats, Floats | None]:
        weights, means, variances = self._update.fit(columns)[0], [], []
        reach = sum(nodes.reach for nodes in self._engine.plan.nodes)
        for part in slices(len(places), _ENTRIES // reach if reach else len(places)):
            targets = self._targets(places.take(part) if reach else places)
            means.append(targets.means(weights, columns))
            variances += [targets.variances(self._update.posterior, reach > 0)] if variance else []
        return np.concatenate(means), np.concatenate(variances) if variance else None

    def errors(self, places: Places, size: int, rng: np.random.Generator) -> Floats:
        return self._targets(places).draws(self._update.posterior, size, rng)

    def error_batches(self, places: Places, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        targets = self._targets(places)
        values = BATCH if any(projection.unseen for projection in targets.projections) else SMALL_BATCH
        for batch in slices(size, max(values // max(len(places), self._prior.size), 16)):
            yield targets.draws(self._update.posterior, batch.stop - batch.start, rng)

    def error_covariance(self, places: Places, weights: Floats) -> Floats:
        return self._targets(places).covariance(self._update.posterior, weights)

    def inverse_diagonal(self) -> Floats:
        if self._variances.all():
            return (1 - self._update.posterior.variances(self._rows) / self._variances) / self._variances
        # Extrapolated from two small noises: a smaller one would lose more to rounding than it gains.
        floor = 1e-4 / max(part.precision.diagonal().max() for part in self._prior.parts)
        near, far = (
            SparseSystem(self._engine, self._kernels, noise).inverse_diagonal()
            for noise in self._noise + np.outer([floor, 2 * floor], self._variances == 0)
        )
        return 1 / (2 / near - 1 / far)

    def link_error(self) -> float:
        fields = [at for at, component in enumerate(self._engine.components) if component.approximate]
        return max(map(self._link_error, fields), default=0.0)

    def _link_error(self, effect: int) -> float:
        engine, kernel = self._engine, self._kernels[effect]
        laws, blocks = zip(*self._parts_of(effect), strict=True)
        law, rows = BlockLaw(laws), side_by_side(engine.projectors, [None] * len(self._kernels), blocks)
        nodes, points = engine.plan.nodes[effect], engine.components[effect].sites.points
        return nodes.link_error(kernel, Mapped(law, rows), engine.losses[effect](kernel), nodes.snap(points))

    def slopes(self, pairs: list[tuple[Setting, Setting]], columns: Floats) -> Slopes:
        weights, solved = self._update.fit(columns)
        trace = self._update.trace_weights()
        diagonal = (1 - self._assembly.outer @ trace / self._variances) / self._variances
        traces = [self._assembly.spread(index, trace) for index in range(len(self._blocks))]
        logdets, products = np.zeros(len(pairs)), np.empty((len(pairs), *columns.shape))
        for at, (before, after) in enumerate(pairs):
            lost = self._engine.lost(after.kernels) - self._engine.lost(before.kernels)
            nugget = after.variances - before.variances + lost
            change = self._prior_slope(before.kernels, after.kernels, weights, traces)
            if change is None:
                logdets[at], products[at] = self._slope_by_differences(before, after, solved)
            else:
                logdets[at] = change[0] + np.einsum("i,i", diagonal, nugget)
                products[at] = self._rows @ change[1]
            products[at] += nugget[:, None] * solved
        return Slopes(logdets, solved, products)

    def _prior_slope(
        self, before: Kernels, after: Kernels, weights: Floats, traces: list[Floats]
    ) -> tuple[float, Floats] | None:
        """Q's share of Δ log det S, and ΔΣ Aᵀ S⁻¹ columns; or ``None`` if Q's pattern changes."""
        logdet, moved = 0.0, np.zeros_like(weights)
        for block in dict.fromkeys(self._blocks):
            effect, term = block
            if (first := before[effect].terms[term]) == (second := after[effect].terms[term]):
                continue
            lows, highs = (self._engine.plan.nodes[effect].laws(term, side) for side in (first, second))
            if not len(lows) == len(highs) == self._blocks.count(block):
                return None
            for index, (low, high) in enumerate(zip(lows, highs, strict=True), self._blocks.index(block)):
                if not (self._assembly.holds_part(index, low) and self._assembly.holds_part(index, high)):
                    return None
                law, span = self._prior.parts[index], self._prior.spans[index]
                logdet += np.einsum("i,i", traces[index], high.precision.data - low.precision.data)
                logdet -= law.logdet_change(high) - law.logdet_change(low)
                # ΔΣ Aᵀ S⁻¹ columns = -Σ ΔQ weights.
                moved[span] = law.solve(low.times(weights[span]) - high.times(weights[span]))
        return logdet, moved

    def _slope_by_differences(self, before: Setting, after: Setting, solved: Floats) -> tuple[float, Floats]:
        """Δ log det S and Δ(A Σ Aᵀ) solved, for a smoothness that passes through a whole order."""
        sides = (SparseSystem(self._engine, *setting) for setting in (before, after))
        (low, old), (high, new) = ((s.logdet, s._rows @ s._prior.solve(s._rows.T @ solved)) for s in sides)
        return high - low, new - old
