"""The chains' moves, and their tuning.

A sweep moves the parameters by Metropolis and Hastings with the normal coordinates held, which carries the
effects along. It then moves those coordinates by the split Hamiltonian dynamics of Shahbaba, Lan, Johnson and
Neal, "Split Hamiltonian Monte Carlo", in which the Gaussian part is an exact rotation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmrf._base.errors import ConvergenceError
from gmrf._base.types import Floats
from gmrf.inference.mcmc.conditional import Conditional, GaussianConditional, Quadratics, Remainder
from gmrf.inference.mcmc.diagnostics import diagnose
from gmrf.inference.mcmc.latent import Latent
from gmrf.inference.mcmc.proposal import Proposal
from gmrf.inference.search.box import Box
from gmrf.inference.search.climb import NO_VALUE
from gmrf.inference.search.penalty import Penalty

# A quarter turn gives an independent draw from a normal law, and a little more makes up for rejections.
_QUARTER_TURN = math.pi / 2
# In quarter turns: the shortest and the longest trajectory, and the longest step of the parameters.
_TIMES, _LONGEST_STEP = (0.95, 1.45), 1.2
_MOST_LEAPS = 64
# The rates of acceptance that tuning aims for.
_PARAMETER_RATE, _HAMILTONIAN_RATE = 0.3, 0.85
# One move in so many is much shorter than the tuned one, which frees a chain from a tight corner.
_SHORT_ONE_IN = 12
# A trajectory whose energy has risen by this much will not come back.
_DIVERGED = 1000.0


class State(NamedTuple):
    """Where a chain is. ``log_prior`` is that of the parameters' ``vector``."""

    vector: Floats
    log_prior: float
    conditional: Conditional | GaussianConditional
    normals: Floats
    remainder: Remainder

    @property
    def log_density(self) -> float:
        """Without the normals' own."""
        return self.log_prior + self.conditional.log_mass + self.remainder.value


class _Length:
    """The length of a step, tuned by Robbins and Monro's rule towards a rate of acceptance."""

    def __init__(self, least: float, most: float, rate: float) -> None:
        self.value, self._bounds, self._rate, self.count = most, (least, most), rate, 0

    def draw(self, rng: np.random.Generator) -> float:
        return self.value * (0.3 if rng.random() * _SHORT_ONE_IN < 1 else 1.0)

    def tune(self, chance: float) -> None:
        self.count += 1
        value = self.value * math.exp((chance - self._rate) * 3 / (self.count + 10) ** 0.75)
        self.value = min(max(value, self._bounds[0]), self._bounds[1])


class _Lines:
    """Each row's regression of its gradient on its predictor, over the draws.

    As a quadratic, it matches the posterior's mean and variance where the curvature at the mode does not.
    """

    def __init__(self, quadratics: Quadratics) -> None:
        self._old, self._sums, self._count = quadratics, np.zeros((4, quadratics.eta.size)), 0

    def add(self, remainder: Remainder, variances: Floats) -> None:
        gaps, gradient = remainder.eta - self._old.eta, remainder.gradient * variances
        self._sums += gaps, gradient, gaps * gaps, gaps * gradient
        self._count += 1

    def quadratics(self) -> Quadratics:
        gaps, gradient, squares, products = self._sums / self._count
        variances, weight = squares - gaps**2, self._old.weight.copy()
        np.divide(gaps * gradient - products, variances, out=weight, where=variances > 1e-6 * squares)
        return Quadratics(self._old.coefficients, self._old.eta + gaps, gradient, np.maximum(weight, 0))


def _chance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0)) if math.isfinite(log_ratio) else 0.0


class Sampler:
    """Some chains, which share their tuning. ``tick`` is called after each sweep."""

    def __init__(self, latent: Latent, chains: int, rng: np.random.Generator, tick: Callable[[], object]):
        fit, data = latent.fit, latent.data
        self._latent, self._rng, self._tick = latent, rng, tick
        self.box = box = Box(data, fit.engine.longest(data.guess(fit.values)))
        self._penalty, self._mode = Penalty(box), box.vector(fit.values)
        # A kernel repeats itself after half a turn.
        angles = [item.kind == "angle" and not box.ellipses for item in box.items]
        self._low = np.where(angles, self._mode - np.pi / 2, box.low)
        self._high = np.where(angles, self._mode + np.pi / 2, box.high)
        self._proposal = Proposal(self._mode, self._first_covariance())
        self._quadratics = None if data.is_gaussian else self._at_laplace_mode()
        self._step = _Length(0.01, _QUARTER_TURN * _LONGEST_STEP, _PARAMETER_RATE)
        self._leap = _Length(_QUARTER_TURN / _MOST_LEAPS / 4, _QUARTER_TURN * _TIMES[1], _HAMILTONIAN_RATE)
        self._lines: _Lines | None = None
        self._vectors = np.empty((chains, 0, self._mode.size))
        self.states = [self._settled(self._proposal.dispersed(rng), np.empty(0)) for _ in range(chains)]

    @property
    def is_exact(self) -> bool:
        """Whether every sweep gives an independent draw, so that there is nothing to tune."""
        return self._quadratics is None and not self._mode.size

    def _first_covariance(self) -> Floats:
        integration, size = self._latent.fit.integration, self._mode.size
        if integration is None or not size:
            return 0.1 * np.eye(size)
        gaps = np.array([self.box.vector(values) for values in integration.settings]) - self._mode
        covariance = gaps.T * integration.weights @ gaps
        return covariance + np.diag(np.where(covariance.diagonal() > 0, 1e-3 * covariance.diagonal(), 0.1))

    def _at_laplace_mode(self) -> Quadratics:
        fit, rows = self._latent.fit, self._latent.data.rows
        mode, family = fit.laplace.mode, fit.owners[-1]
        eta = fit.data.trend.columns[:, 1:] @ mode.coefficients + mode.effects
        terms, variances = family.expand(eta, rows), family.variances(rows)
        return Quadratics(
            mode.coefficients, eta, terms.gradient * variances, terms.weight.clip(0) * variances
        )

    def _state(self, vector: Floats, normals: Floats) -> State | None:
        """``None`` where the prior or the engine allows no such parameters."""
        if (vector < self._low).any() or (vector > self._high).any():
            return None
        values, conditional = self.box.values(vector), None
        try:
            conditional = (
                GaussianConditional(self._latent, values)
                if self._quadratics is None
                else Conditional(self._latent, self._quadratics, values)
            )
            if vector.size and not math.isfinite(conditional.log_mass):
                return None
        except NO_VALUE:
            return None
        # A smoothness may change the number of coordinates. Those not in use are standard normal.
        if (lacking := conditional.size - normals.size) > 0:
            normals = np.concatenate([normals, self._rng.standard_normal(lacking)])
        normals = normals[: conditional.size]
        return State(vector, self._penalty(vector), conditional, normals, conditional.remainder(normals))

    def _settled(self, vector: Floats, normals: Floats) -> State:
        """A state near this one, drawn in towards the mode until its density is not absurdly low."""
        shares = [*0.5 ** np.arange(8), 0.0]
        states = (self._state(self._mode + share * (vector - self._mode), normals) for share in shares)
        if (state := next(filter(None, states), None)) is None:
            raise ConvergenceError("the chains cannot start at the posterior's mode; use inference='bayes'")
        least = state.conditional.remainder(0 * state.normals).value - 10 - state.normals.size / 2
        for _ in range(30):
            if state.remainder.value > least:
                break
            normals = 0.7 * state.normals
            state = state._replace(normals=normals, remainder=state.conditional.remainder(normals))
        return state

    def _move_parameters(self, state: State) -> tuple[State, float]:
        vector, correction = self._proposal.step(state.vector, self._step.draw(self._rng), self._rng)
        if (new := self._state(vector, state.normals)) is None:
            return state, 0.0
        chance = _chance(new.log_density - state.log_density + correction)
        return new if self._rng.random() < chance else state, chance

    def _move_normals(self, state: State) -> tuple[State, float]:
        conditional, normals, remainder, rng = state.conditional, state.normals, state.remainder, self._rng
        momentum = rng.standard_normal(normals.size)
        if isinstance(conditional, GaussianConditional):
            return state._replace(normals=momentum), 1.0
        time, length = _QUARTER_TURN * rng.uniform(*_TIMES), self._leap.draw(rng)
        leaps = math.ceil(time / length)
        length, leaps = time / leaps, min(leaps, _MOST_LEAPS)
        cosine, sine, rise = math.cos(length), math.sin(length), 0.0
        energy = (normals @ normals + momentum @ momentum) / 2 - remainder.value
        kick = length / 2 * conditional.gradient(remainder)
        for _ in range(leaps):
            momentum = momentum + kick
            normals, momentum = cosine * normals + sine * momentum, cosine * momentum - sine * normals
            kick = length / 2 * conditional.gradient(remainder := conditional.remainder(normals))
            momentum += kick
            rise = float((normals @ normals + momentum @ momentum) / 2 - remainder.value - energy)
            if not rise < _DIVERGED:
                break
        if rng.random() < (chance := _chance(-rise)):
            state = state._replace(normals=normals, remainder=remainder)
        return state, chance

    def _sweep(self, state: State, tuning: bool) -> State:
        # Where a trajectory is long, more moves of the parameters add little to the time.
        for _ in range(bool(self._mode.size) * min(1 + int(_QUARTER_TURN / self._leap.value / 6), 4)):
            state, chance = self._move_parameters(state)
            if tuning:
                self._step.tune(chance)
        state, chance = self._move_normals(state)
        if tuning:
            self._leap.tune(chance)
        self._tick()
        return state

    def run(self, length: int, thinning: int = 1, out: Floats | None = None) -> Floats:
        """The parameters' vectors, (chains, length, p), with the rest of each draw put in ``out``.

        Without ``out`` the steps are tuned as the chains go, and the draws are not from the posterior.
        """
        self._lines = None if self._quadratics is None else _Lines(self._quadratics)
        vectors = np.empty((len(self.states), length, self._mode.size))
        self._step.count = self._leap.count = 0
        for at in range(length):
            for chain, state in enumerate(self.states):
                for _ in range(thinning):
                    self.states[chain] = state = self._sweep(state, out is None)
                    if self._lines and isinstance(state.conditional, Conditional) and 5 * at >= length:
                        self._lines.add(state.remainder, state.conditional.variances)
                vectors[chain, at] = state.vector
                if out is not None:
                    draw = state.conditional.draw(state.normals)
                    out[chain, at, : draw.size] = draw
        self._vectors = np.concatenate([self._vectors, vectors], axis=1)
        return vectors

    def adapt(self) -> None:
        """Fit the proposal to all but the earliest draws, and the quadratics to the last run."""
        if self._mode.size:
            vectors = self._vectors[:, self._vectors.shape[1] // 8 :]
            effective = float(diagnose(vectors.transpose(2, 0, 1))[1].mean())
            self._proposal = self._proposal.refitted(vectors.reshape(-1, self._mode.size), effective)
        if self._lines:
            self._quadratics = self._lines.quadratics()
            for chain, state in enumerate(self.states):
                self.states[chain] = self._settled(state.vector, state.normals)
