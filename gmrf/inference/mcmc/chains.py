"""Running the chains until they have mixed, and the draws that are kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._base.arguments import whole
from gmrf._base.memory import require_memory
from gmrf._base.progress import progress
from gmrf._base.rows import distinct_rows
from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints, Seed
from gmrf.effects.component import Places
from gmrf.inference.mcmc.diagnostics import diagnose, sluggishness
from gmrf.inference.mcmc.latent import Latent, latent_of
from gmrf.inference.mcmc.sampler import Sampler
from gmrf.parameters.transforms import angles_near

if TYPE_CHECKING:
    from gmrf.inference.fit import Fit

# The name in `Chains.diagnostics` of the linear predictor, at whichever row is worst.
PREDICTOR = "predictor"
# By default so many draws are kept, or as many as fit in so many bytes, but not fewer than the least.
_USUAL_DRAWS, _BYTES, _LEAST_DRAWS = 2000, 2**28, 200
_SHORTEST_CHAIN = 4
# The sweeps of each chain before each adaptation, and then those that only tune the lengths of the steps.
_WINDOWS, _LAST_WINDOW = (25, 50, 75), 25
_MOST_THINNING = 16
_ENOUGH, _RHAT = 400, 1.01
# So many rows, of those that look worst, get the full diagnostics.
_ROWS = 64
_BLOCK = 2**21


@dataclass(eq=False)
class Chains:
    """The draws of all chains, one chain after another.

    ``values`` has each free parameter's, ``coefficients`` the weights of the trend's basis, and ``effects``
    whatever the engine's `Latent` stores. ``diagnostics`` has each quantity's R-hat and effective size.
    """

    fit: "Fit"
    values: dict[str, Floats]
    coefficients: Floats
    effects: Floats
    diagnostics: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of draws."""
        return len(self.coefficients)

    @cached_property
    def _latent(self) -> Latent:
        return latent_of(self.fit)

    def _alike(self, members: Ints) -> Iterator[tuple[dict[str, float], Ints]]:
        """Each setting of the parameters among these draws, and the positions of the draws that have it."""
        table = np.column_stack([np.zeros(len(members)), *(own[members] for own in self.values.values())])
        first, groups = distinct_rows(table)
        positions = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
        for row, chosen in zip(table[first, 1:].tolist(), positions, strict=True):
            yield dict(zip(self.values, row, strict=True)), chosen

    def _at_rows(self, members: Ints | slice, rows: Ints | slice) -> Floats:
        trend = self.coefficients[members] @ self.fit.data.trend.columns[rows, 1:].T
        if not self.effects.size:
            return trend
        return trend + self.effects[:, : len(self.fit.data)][:, rows][members]

    def fitted(self, members: Ints) -> Floats:
        """These draws' linear predictor at the fitted rows, (members, n)."""
        return self._at_rows(members, slice(None))

    def predictors(
        self, places: Places, design: Floats, members: Ints, rng: np.random.Generator, joint: bool = True
    ) -> Floats:
        """Draws of the linear predictor at any places, one given each member, (members, m).

        If they need not be ``joint``, only each place's own law is right, which on the dense engine saves a
        factor of all the places for each member.
        """
        members, basis = np.asarray(members), self.fit.data.trend.basis(design)
        if not any(places.sites) or not members.size:
            return self.coefficients[members] @ basis.T
        extend, out = (
            self._latent.extension(places, basis, self.effects, joint),
            np.empty((members.size, len(basis))),
        )
        for values, chosen in self._alike(members):
            out[chosen] = extend(
                values, self.coefficients[members[chosen]], self.effects[members[chosen]], rng
            )
        return out

    def state(self) -> dict[str, Any]:
        """Plain data for a saved model."""
        names = "values", "coefficients", "effects", "diagnostics", "notes"
        return {name: getattr(self, name) for name in names}

    @classmethod
    def from_state(cls, fit: "Fit", state: dict[str, Any]) -> "Chains":
        return cls(fit, **state)


def _values(fit: "Fit", sampler: Sampler, vectors: Floats) -> dict[str, Floats]:
    """Each parameter's draws. An angle is within a quarter turn of its mode."""
    settings = [sampler.box.values(vector) for chain in vectors for vector in chain]
    values = {name: np.array([setting[name] for setting in settings]) for name in fit.data.parameters.free}
    for name, item in fit.data.parameters.free.items():
        if item.kind == "angle":
            values[name] = angles_near(values[name], fit.values[name])
    return values


def _diagnostics(kept: Chains, chains: int) -> dict[str, tuple[float, float]]:
    def split(columns: Floats) -> Floats:
        return np.ascontiguousarray(columns.T).reshape(columns.shape[1], chains, kept.size // chains)

    trend, every = kept.fit.data.trend, slice(None)
    parts = blocks(len(kept.fit.data), max(_BLOCK // kept.size, 1))
    rows = np.argsort(np.concatenate([sluggishness(split(kept._at_rows(every, part))) for part in parts]))
    named = [*kept.values.values(), kept.coefficients @ trend.to_coefficients().T]
    draws = split(np.column_stack([*named, kept._at_rows(every, rows[-_ROWS:])]))
    rhat, ess = diagnose(draws)
    # A coefficient that the design leaves at zero, or a predictor that has no part to vary, is known exactly.
    count = len(names := [*kept.values, *trend.names])
    known = (np.ptp(draws, axis=(1, 2)) == 0) & (np.arange(len(draws)) >= len(kept.values))
    rhat[known], ess[known] = 1.0, kept.size
    pairs = zip(rhat[:count].tolist(), ess[:count].tolist(), strict=True)
    worst = float(rhat[count:].max()), float(ess[count:].min())
    return dict(zip(names, pairs, strict=True)) | {PREDICTOR + "_" * (PREDICTOR in names): worst}


def _shortfall(diagnostic: tuple[float, float], size: int) -> float:
    """About how many times as long the chains should be. Few draws cannot show a small R-hat."""
    rhat, ess = diagnostic
    return max((rhat - 1) / max(_RHAT - 1, 20 / size), min(_ENOUGH, size / 4) / ess)


def _note(kept: Chains, name: str) -> str:
    rhat, ess = kept.diagnostics[name]
    cure = (
        f"give {name} a value or a firmer prior"
        if name in kept.values
        else "give the coefficients a firmer prior with coef_prior="
    )
    return (
        f"the chains have not mixed, so the results may be wrong: {name!r} has an R-hat of {rhat:.3g} and "
        f"{ess:.0f} effective draws; try draws={4 * kept.size}, or {cure}"
    )


def _length(draws: int | None, chains: int, width: int) -> int:
    """The number of draws to keep from each chain, where a draw has ``width`` numbers."""
    if draws is None:
        draws = max(min(_USUAL_DRAWS, _BYTES // (8 * width or 1)), _LEAST_DRAWS, _SHORTEST_CHAIN * chains)
    elif (draws := whole("draws", draws)) < _SHORTEST_CHAIN * chains:
        raise ValueError(
            f"draws={draws} is too few to check {chains} chains; give at least {_SHORTEST_CHAIN * chains}"
        )
    require_memory(8.0 * draws * width, f"{draws:,} draws of {width:,} numbers", "ask for fewer draws")
    return math.ceil(draws / chains)


def run_chains(fit: "Fit", draws: int | None = None, chains: int = 4, rng: Seed = 0) -> Chains:
    """Draws from the joint posterior of a Bayesian fit's parameters, coefficients and effects.

    ``draws`` are kept in all, rounded up to a multiple of ``chains``. If they have not mixed, they tune the
    chains for a longer run, which is thinned to as many draws.
    """
    chains, generator, latent = whole("chains", chains), np.random.default_rng(rng), latent_of(fit)
    rank, thinning = fit.data.trend.rank, 1
    length = _length(draws, chains, rank + latent.size)
    out = np.empty((chains * length, rank + latent.size))
    # A trial may go where the family overflows, and is then rejected.
    with progress(label="sampling", total=0, unit="sweep") as bar, np.errstate(all="ignore"):
        sampler = Sampler(latent, chains, generator, bar.update)
        windows = () if sampler.is_exact else _WINDOWS
        while True:
            bar.total += chains * (sum(windows) + _LAST_WINDOW + thinning * length)
            for window in windows:
                sampler.run(window)
                sampler.adapt()
            sampler.run(_LAST_WINDOW)
            vectors = sampler.run(length, thinning, out.reshape(chains, length, out.shape[1]))
            kept = Chains(fit, _values(fit, sampler, vectors), out[:, :rank], out[:, rank:])
            if fit.data.is_gaussian and latent.size:
                for values, chosen in kept._alike(np.arange(kept.size)):
                    for part in blocks(chosen.size, max(4 * _BLOCK // latent.size, 1)):
                        out[chosen[part], rank:] = latent.given(values, out[chosen[part], :rank], generator)
            kept.diagnostics = _diagnostics(kept, chains)
            shortfall, worst = max(
                (_shortfall(own, kept.size), name) for name, own in kept.diagnostics.items()
            )
            if shortfall <= 1 or sampler.is_exact:
                return kept
            if thinning == _MOST_THINNING:
                kept.notes = (_note(kept, worst),)
                return kept
            sampler.adapt()
            windows, thinning = (), min(math.ceil(thinning * min(max(1.5 * shortfall, 2), 4)), _MOST_THINNING)
