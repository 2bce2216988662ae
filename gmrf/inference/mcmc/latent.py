"""What a draw stores of the effects on each engine, and how that extends to other places."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Places
from gmrf.effects.nodes import Projection
from gmrf.engines.dense.engine import DenseEngine
from gmrf.engines.sparse.engine import SparseEngine
from gmrf.engines.sparse.targets import Targets
from gmrf.engines.system import Kernels, System
from gmrf.engines.vecchia.engine import VecchiaEngine
from gmrf.inference.likelihood import Regression
from gmrf.inference.mcmc.roots import (
    NUGGET,
    DenseRoot,
    EmptyRoot,
    Root,
    SparsePrior,
    SparseRoot,
    VecchiaRoot,
    nuggets,
)
from gmrf.parameters.collection import Values

if TYPE_CHECKING:
    from gmrf.inference.fit import Fit

# Draws of the predictor at some places, from stored draws that share their parameters: those parameters, the
# coefficients, the stored effects, and a generator.
Extension = Callable[[Values, Floats, Floats, np.random.Generator], Floats]


class Latent(ABC):
    """A draw stores ``size`` numbers, which begin with the sum of any effects at each row."""

    def __init__(self, fit: "Fit") -> None:
        self.fit, self.data, self.size = fit, fit.data, len(fit.data)

    def kernels(self, values: Values) -> Kernels:
        return self.data.parameters.fill(values)[:-1]

    def root(self, kernels: Kernels, weights: Floats) -> Root:
        raise NotImplementedError(f"{type(self).__name__} takes no weights")

    def given(self, values: Values, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """For Gaussian data, a draw of the effects to go with each draw of the coefficients."""
        (kernels, variances), trend = self.data.setting(values), self.data.trend
        residuals = trend.columns[:, 0] - (coefficients - trend.start) @ trend.columns[:, 1:].T
        root = self.root(kernels, 1 / variances)
        means = root.adjoint(residuals / variances)
        return root.latent(means + rng.standard_normal(means.shape))

    @abstractmethod
    def extension(self, places: Places, basis: Floats, stored: Floats, joint: bool) -> Extension:
        """For places where the trend has this ``basis``. ``stored`` holds every draw.

        Unless the draws are ``joint``, what the stored effects leave open is independent between places.
        """


class NoEffects(Latent):
    def __init__(self, fit: "Fit") -> None:
        super().__init__(fit)
        self.size = 0

    def root(self, kernels: Kernels, weights: Floats) -> Root:
        return EmptyRoot(len(self.data))

    def extension(self, places: Places, basis: Floats, stored: Floats, joint: bool) -> Extension:
        return lambda values, coefficients, effects, rng: coefficients @ basis.T


class OnNodes(Latent):
    """The weights of each term follow the sums at the rows."""

    def __init__(self, fit: "Fit", engine: SparseEngine) -> None:
        super().__init__(fit)
        self._engine = engine
        self._blocks = tuple(
            (at, term) for at, own in enumerate(engine.projectors) for term in range(len(own))
        )
        self._sizes = [engine.projectors[at][term].shape[1] for at, term in self._blocks]
        self.size += sum(self._sizes)
        self._prior: SparsePrior | None = None

    def root(self, kernels: Kernels, weights: Floats) -> Root:
        engine = self._engine
        terms = ((at, term, kernels[at].terms[term]) for at, term in self._blocks)
        parts = [
            (law, (at, term))
            for at, term, kernel in terms
            for law in engine.plan.nodes[at].laws(term, kernel)
        ]
        laws, blocks = zip(*parts, strict=True)
        if self._prior is None or not self._prior.serves(laws):
            self._prior = SparsePrior(engine, laws, blocks)
        return SparseRoot(self._prior, laws, engine.lost(kernels), weights)

    def _projection(self, effect: int, kernels: Kernels, points: Floats) -> Projection:
        nodes, kernel = self._engine.plan.nodes[effect], kernels[effect]

        def prior_variances(chosen: Ints) -> Floats:
            terms = enumerate(zip(kernel.terms, nodes.projectors(points[chosen]), strict=True))
            return np.sum(
                [law.variances(rows) for at, (t, rows) in terms for law in nodes.laws(at, t)], axis=0
            )

        return nodes.project(kernel, points, prior_variances)

    def extension(self, places: Places, basis: Floats, stored: Floats, joint: bool) -> Extension:
        centre = stored[:, len(self.data) :].mean(axis=0)
        projections: list[Projection | None] = [None] * len(places.sites)
        targets: Targets | None = None

        def extend(values: Values, coefficients: Floats, effects: Floats, rng: np.random.Generator) -> Floats:
            nonlocal targets
            for at, (sites, last) in enumerate(zip(places.sites, projections, strict=True)):
                # Only what the nodes leave out depends on the parameters.
                if sites and (last is None or last.unseen or last.lost is not None or last.scale is not None):
                    projections[at], targets = self._projection(at, self.kernels(values), sites.points), None
            targets = targets or Targets(places, projections, self._blocks, self._sizes)
            draws = coefficients @ basis.T + targets._rows @ centre
            draws += (targets._error_rows @ (effects[:, len(self.data) :] - centre).T).T
            if not joint and (variances := targets.independent_variances()).any():
                return draws + np.sqrt(variances) * rng.standard_normal(draws.shape)
            for law, by in targets._independent():
                draws += by * law.draw(len(draws), rng)
            return draws

        return extend


def _krige(
    system: System, places: Places, columns: Floats, size: int, joint: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The kriged columns, (m, k), and draws of their error, (size, m)."""
    means, variances = system.predict(places, columns, not joint)
    if variances is None:
        return means, system.errors(places, size, rng)
    return means, np.sqrt(variances) * rng.standard_normal((size, variances.size))


class AtRows(Latent):
    """The effects elsewhere are kriged from their sum at the rows, which is all but free of noise."""

    @abstractmethod
    def noise(self, kernels: Kernels) -> Floats:
        """The variance that each row is given."""

    def extension(self, places: Places, basis: Floats, stored: Floats, joint: bool) -> Extension:
        def extend(values: Values, coefficients: Floats, effects: Floats, rng: np.random.Generator) -> Floats:
            system = self.fit.engine.system(kernels := self.kernels(values), self.noise(kernels))
            means, errors = _krige(system, places, effects.T, len(effects), joint, rng)
            return coefficients @ basis.T + means.T + errors

        return extend


class Dense(AtRows):
    def __init__(self, fit: "Fit", engine: DenseEngine) -> None:
        super().__init__(fit)
        self._places = engine._distinct
        self._groups = np.arange(self.size) if engine._ties is None else engine._ties[1]

    def root(self, kernels: Kernels, weights: Floats) -> Root:
        return DenseRoot(self.data.components, self._places, self._groups, kernels, weights)

    def noise(self, kernels: Kernels) -> Floats:
        variances = np.zeros(len(self._places))
        for component, kernel, sites in zip(self.data.components, kernels, self._places.sites, strict=True):
            assert sites is not None
            variances += component.variances(kernel, sites.points) * (
                1.0 if sites.by is None else sites.by**2
            )
        return (nuggets(variances) * np.bincount(self._groups))[self._groups]


class Vecchia(AtRows):
    def root(self, kernels: Kernels, weights: Floats) -> Root:
        engine = self.fit.engine
        assert isinstance(engine, VecchiaEngine) and engine._latent
        return VecchiaRoot(engine._latent, kernels, weights)

    def noise(self, kernels: Kernels) -> Floats:
        return np.full(self.size, NUGGET**2 * kernels[0].variance)


class Kriged(Latent):
    """For Gaussian data on any engine. The effects are drawn afresh, given the rest of a draw."""

    def given(self, values: Values, coefficients: Floats, rng: np.random.Generator) -> Floats:
        basis, nothing = self.data.trend.columns[:, 1:], coefficients[:, :0]
        extend = self.extension(self.fit.engine.places, basis, nothing, joint=True)
        return extend(values, coefficients, nothing, rng) - coefficients @ basis.T

    def extension(self, places: Places, basis: Floats, stored: Floats, joint: bool) -> Extension:
        trend, factors = self.data.trend, self.fit.scale and self.fit.scale(places.points)

        def extend(values: Values, coefficients: Floats, effects: Floats, rng: np.random.Generator) -> Floats:
            system = self.fit.engine.system(*self.data.setting(values))
            kriged, errors = _krige(system, places, trend.columns, len(coefficients), joint, rng)
            unexplained = basis - kriged[:, 1:]
            draws = (coefficients - trend.start) @ unexplained.T + errors
            if factors is not None:
                centre = (
                    unexplained @ Regression(system, trend.columns, prior=trend.prior_columns).coefficients
                )
                draws = centre + (draws - centre) * factors
            return basis @ trend.start + kriged[:, 0] + draws

        return extend


def latent_of(fit: "Fit") -> Latent:
    """The form that suits a fit's engine."""
    data, engine = fit.data, fit.engine
    if not data.components:
        return NoEffects(fit)
    if isinstance(engine, SparseEngine) and not (
        data.is_gaussian and (fit.scale or not data.setting(fit.values).variances.all())
    ):
        return OnNodes(fit, engine)
    if data.is_gaussian:
        return Kriged(fit)
    return Dense(fit, engine) if isinstance(engine, DenseEngine) else Vecchia(fit)
