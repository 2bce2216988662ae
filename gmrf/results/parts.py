"""The posterior as a mixture of parts, each with one family.

Under ML there is one part, and under Bayes one for each setting of the parameters. Under MCMC a part holds
the draws whose families are alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmrf._base.progress import progress
from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Places
from gmrf.engines.system import BATCH
from gmrf.families.family import Family, Rows
from gmrf.families.links import IDENTITY, LOG
from gmrf.inference.fit import Fit
from gmrf.inference.gaussian import Kriged
from gmrf.inference.laplace.latent import DRAWS, Latent
from gmrf.inference.laplace.matching import matched
from gmrf.inference.mcmc.chains import Chains
from gmrf.results.draws.choice import batches, sample
from gmrf.results.laws import mean_shift
from gmrf.results.marginals import Piece, side_by_side, strata
from gmrf.results.measurements import alike

_FAMILY_GROUPS = 12


class Targets(NamedTuple):
    """Places, the design there, and what the family reads of them. With no ``rows`` they have no exposure."""

    places: Places
    design: Floats
    rows: Rows | None = None


class Part(ABC):
    weight: float
    family: Family

    @abstractmethod
    def piece(self, targets: Targets) -> Piece:
        """The predictor's marginal laws."""

    @abstractmethod
    def draw(
        self,
        targets: Targets,
        size: int,
        rng: np.random.Generator,
        sampler: str = "auto",
        seeded: bool = False,
    ) -> Floats:
        """Joint draws of the predictor, (size, m)."""

    @abstractmethod
    def batches(self, targets: Targets, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        """So many draws, in batches that are never held together."""

    @abstractmethod
    def coefficients(self) -> tuple[Piece, Floats]:
        """The marginal laws of the coefficients of the design's own columns, and their covariance."""

    def functional(self, targets: Targets, weights: Floats) -> Kriged | None:
        """The law of each row of ``weights @ predictor``, if it is normal."""
        return None

    def centre(self, targets: Targets) -> Floats:
        return self.piece(targets).mean

    def to_means(self, targets: Targets) -> Callable[[Floats], Floats]:
        """What takes draws of the predictor to expected values. It may overwrite them."""
        link, rows = self.family.link, targets.rows
        if link is IDENTITY or rows is None:
            return link.inverse
        plain = link is LOG or not self.family.normal
        shift = mean_shift(self.family, np.zeros(1) if plain else self.centre(targets), rows)

        def means(draws: Floats) -> Floats:
            values = link.inverse(np.add(draws, shift, out=draws) if np.any(shift) else draws)
            return np.multiply(values, rows.exposure, out=values) if "exposure" in rows.extras else values

        return means


class Setting(Part):
    """The posterior at the estimates, or at the point of a Bayesian fit's design that has this ``index``."""

    def __init__(self, whole: Fit, index: int = 0) -> None:
        self._whole, self.index = whole, index
        self.weight = whole.integration.weights[index] if whole.integration else 1.0
        self.family = whole.data.parameters.fill(self.values)[-1]

    @property
    def values(self) -> dict[str, float]:
        return self._whole.integration.settings[self.index] if self._whole.integration else self._whole.values

    @property
    def tail_draws(self) -> int:
        return max(round(DRAWS * self.weight), 64)

    @cached_property
    def fit(self) -> Fit:
        whole, at = self._whole, self.index
        if whole.integration is None:
            return whole
        latents = whole.integration.latents
        if not whole.data.is_gaussian and at not in latents:
            laplace = whole.at(self.values).laplace
            latents[at] = Latent.of(laplace, matched(laplace), self.tail_draws, at)
        return whole.at(self.values, latents.get(at))

    def piece(self, targets: Targets) -> Piece:
        posterior = self.fit.posterior
        return Piece.of(posterior.kriged(*targets[:2]), posterior.anchors)

    def centre(self, targets: Targets) -> Floats:
        return self.fit.posterior.means(*targets[:2]).mean

    def draw(
        self,
        targets: Targets,
        size: int,
        rng: np.random.Generator,
        sampler: str = "auto",
        seeded: bool = False,
    ) -> Floats:
        return next(
            self._shifted([sample(self.fit, *targets[:2], size, rng, sampler, seeded)], targets, size, rng)
        )

    def batches(self, targets: Targets, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self._shifted(batches(self.fit, *targets[:2], size, rng), targets, size, rng)

    def _shifted(
        self, normal: Iterable[Floats], targets: Targets, size: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Each normal draw, moved by one draw of any anchors."""
        if (anchors := self.fit.posterior.anchors) is None:
            yield from normal
            return
        loadings = self.fit.posterior.means(*targets[:2]).loadings
        shifts = anchors.shifts[_spread(len(anchors.shifts), size, rng)]
        for draws in normal:
            draws += shifts[: len(draws)] @ loadings.T
            shifts = shifts[len(draws) :]
            yield draws

    def functional(self, targets: Targets, weights: Floats) -> Kriged | None:
        posterior = self.fit.posterior
        return None if posterior.anchors else posterior.functional(*targets[:2], weights)

    def coefficients(self) -> tuple[Piece, Floats]:
        posterior = self.fit.posterior
        means, covariance, loadings = posterior.coefficients()
        piece = Piece.of(Kriged(means, covariance.diagonal(), loadings), posterior.anchors, False)
        return piece, covariance + posterior.anchored_covariance(loadings)


def _spread(count: int, size: int, rng: np.random.Generator) -> Ints:
    """So many of ``count`` indices in random order, which repeat as seldom as they can."""
    return np.resize(rng.permutation(count), size)


def _from_draws(draws: Floats) -> Piece:
    rows = np.arange(draws.shape[1])
    laws = [strata(draws[:, part].T, 0.0) for part in blocks(rows.size, 2**20 // len(draws))]
    return Piece(draws.mean(axis=0), draws.var(axis=0), rows, side_by_side(laws))


class Sampled(Part):
    """Some ``members`` of the chains."""

    def __init__(self, fit: Fit, chains: Chains, members: Ints, family: Family) -> None:
        self._trend, self.chains, self.members, self.family = fit.data.trend, chains, members, family
        self.weight = members.size / chains.size

    def piece(self, targets: Targets) -> Piece:
        (places, design, _), rng, pieces = targets, np.random.default_rng(self.members[0]), []
        for part in blocks(len(design), 2**26 // self.members.size):
            draws = self.chains.predictors(places.take(part), design[part], self.members, rng, False)
            pieces.append(_from_draws(draws))
        mean, variance = (np.concatenate([piece[at] for piece in pieces]) for at in (0, 1))
        return Piece(
            mean, variance, np.arange(mean.size), side_by_side([p.strata for p in pieces if p.strata])
        )

    def draw(
        self,
        targets: Targets,
        size: int,
        rng: np.random.Generator,
        sampler: str = "auto",
        seeded: bool = False,
    ) -> Floats:
        return self.chains.predictors(*targets[:2], self.members[_spread(self.members.size, size, rng)], rng)

    def batches(self, targets: Targets, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        members = self.members[np.sort(_spread(self.members.size, size, rng))]
        for batch in blocks(size, BATCH // len(targets.design)):
            yield self.chains.predictors(*targets[:2], members[batch], rng)

    def coefficients(self) -> tuple[Piece, Floats]:
        draws = self.chains.coefficients[self.members] @ self._trend.to_coefficients().T
        gaps = draws - draws.mean(axis=0)
        return _from_draws(draws) if draws.size else Piece(*np.empty((2, 0))), gaps.T @ gaps / len(gaps)


def settings_of(fit: Fit) -> Iterator[Setting]:
    """Each in turn, since each comes to hold a factor."""
    count = len(fit.integration.weights) if fit.integration else 1
    return (
        Setting(fit, at) for at in (progress(range(count), "averaging", unit="point") if count > 1 else [0])
    )


def sampled_parts(fit: Fit, chains: Chains) -> list[Sampled]:
    parameters = fit.data.parameters
    owner = len(parameters.owners) - 1
    labels = {h.label: name for name, homes in parameters.homes.items() for h in homes if h.owner == owner}
    draws = (
        {label: float(chains.values[name][at]) for label, name in labels.items()} for at in range(chains.size)
    )
    families = [fit.data.family.fill(values) if values else fit.data.family for values in draws]
    groups = alike(families, np.full(chains.size, 1 / chains.size), _FAMILY_GROUPS)
    return [Sampled(fit, chains, np.sort(members), family) for members, family in groups]
