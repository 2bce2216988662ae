"""The posterior of the parameters: a few settings with weights, and a summary of each parameter."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._base.progress import progress
from gmrf._base.types import Bools, Floats
from gmrf.inference.bayes import designs
from gmrf.inference.laplace.latent import Latent
from gmrf.inference.laplace.matching import is_wide, likelihood_gain, matched, propagates
from gmrf.inference.laplace.objective import LaplaceObjective
from gmrf.inference.search.climb import NO_VALUE
from gmrf.inference.search.errors import peak
from gmrf.parameters.transforms import angles_near

if TYPE_CHECKING:
    from gmrf.inference.fit import Fit

# A grid's step in standard deviations, and the most that it may be in the box's own coordinates.
_STEP, _LONGEST_STEP = 1.3, 1.5
# A grid in three parameters has some 200 points, which only a problem of up to so many rows and nodes gets.
_SMALL = 3000
# Such a problem also gets so many further points for each parameter, beside a composite design.
_SCOUTS = 50
# The share of the mass that predictions may leave out.
_NEGLIGIBLE = 2e-3
# Laplace's error, over the root of the effective number of effects, at which it moves the parameters.
_BIASED = 0.05
_MISFIT = (
    "the posterior of the parameters is far from normal, so its summary and the intervals are rough; give "
    "the vaguest parameter a value or a firmer prior"
)


@dataclass(eq=False)
class Integration:
    """``summary`` has each parameter's mean, standard deviation and 95% interval.

    ``log_mass`` is the log of the objective's integral. ``latents`` keeps the predictor's law at each.
    """

    settings: list[dict[str, float]]
    weights: list[float]
    summary: dict[str, tuple[float, ...]]
    log_mass: float
    design: str
    latents: dict[int, Latent] = field(default_factory=dict)

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "latents"}


class _Surface:
    """The log posterior, in coordinates that are about standard normal. It is 0 at the mode."""

    def __init__(self, fit: "Fit") -> None:
        self.objective = objective = fit.objective(fit.engine.longest(fit.data.guess(fit.values)))
        self.mode = objective.box.vector(fit.values)
        top = peak(objective, self.mode, True)
        on_bound = np.delete(np.eye(self.mode.size), top.inner, axis=1)
        self.deviations = np.r_[np.maximum(top.curvatures, 0.1) ** -0.5, np.full(on_bound.shape[1], 0.3)]
        self.axes = np.column_stack([top.axes, on_bound]) * self.deviations
        # A kernel repeats itself after half a turn.
        angles = [item.kind == "angle" and not objective.box.ellipses for item in objective.box.items]
        self._low = np.where(angles, self.mode - np.pi / 2, objective.low)
        self._high = np.where(angles, self.mode + np.pi / 2, objective.high)
        (gap, effective), family = fit.laplace_error, fit.data.family
        self._corrected = propagates(family) and family.concave and abs(gap) > _BIASED * math.sqrt(effective)
        self.latents: dict[bytes, Latent] = {}
        self.top, self.bar = -math.inf, progress(label="integrating", unit="point")
        self.top = self._log_density(np.zeros(self.mode.size), True)

    def vectors(self, points: Floats) -> tuple[Floats, Bools]:
        """The points of the box, and whether each is inside it."""
        vectors = self.mode + points @ self.axes.T
        return vectors, ((vectors >= self._low) & (vectors <= self._high)).all(axis=-1)

    def _log_density(self, point: Floats, kept: bool) -> float:
        vector, objective = self.vectors(point)[0], self.objective
        self.bar.update()
        if not isinstance(objective, LaplaceObjective):
            return objective(vector).value
        laplace = objective.laplace(vector, objective.start)
        value, law = laplace.value + objective.penalty(vector), None
        if self._corrected:
            value += likelihood_gain(laplace, law := matched(laplace))
        # Draws in wide directions wait until the point's weight says how many it needs.
        if kept and value > self.top - designs.DROP and not is_wide(laplace.family, laplace.eta_variances):
            law = law or matched(laplace)
            if not is_wide(laplace.family, law.variances):
                self.latents[(point + 0.0).tobytes()] = Latent.of(laplace, law)
        return value

    def __call__(self, point: Floats, kept: bool) -> float:
        try:
            return self._log_density(point, kept) - self.top if self.vectors(point)[1] else -math.inf
        except NO_VALUE:
            return -math.inf


def _summary(values: Floats, masses: Floats) -> tuple[float, ...]:
    order, mean = np.argsort(values), float(masses @ values)
    ends = np.interp([0.025, 0.975], np.cumsum(masses[order]) - masses[order] / 2, values[order])
    return mean, math.sqrt(masses @ (values - mean) ** 2), *ends.tolist()


def integrate(fit: "Fit") -> Integration:
    """Explore the posterior about a fit's mode, and add to the fit's notes if that went badly."""
    if not fit.values:
        return Integration([{}], [1.0], {}, fit.objective()(np.zeros(0)).value, "")
    surface, dim = _Surface(fit), len(fit.values)
    size = len(fit.data) + sum(nodes.size for nodes in fit.plan.nodes)
    with surface.bar:
        if on_grid := dim <= 2 + (size <= _SMALL):
            design = designs.grid(surface, np.minimum(_STEP, _LONGEST_STEP / surface.deviations))
        else:
            design = designs.composite(surface, dim, _SCOUTS * dim * (size <= _SMALL))
    fit.notes += (_MISFIT,) * (design.misfit > 1)
    box, (vectors, inside) = surface.objective.box, surface.vectors(design.draws)
    draws, masses = [box.values(vector) for vector in vectors[inside]], design.draw_masses[inside]
    summary = {}
    for name, item in fit.data.parameters.free.items():
        values, centre = np.array([draw[name] for draw in draws]), fit.values[name]
        values = angles_near(values, centre) if item.kind == "angle" else values
        summary[name] = _summary(values, masses / masses.sum())
    order = np.argsort(design.masses, kind="stable")
    kept = order[np.cumsum(design.masses[order]) > _NEGLIGIBLE * design.masses.sum()][::-1]
    known = (surface.latents.get((point + 0.0).tobytes()) for point in design.points[kept])
    return Integration(
        [box.values(vector) for vector in surface.vectors(design.points[kept])[0]],
        (design.masses[kept] / design.masses[kept].sum()).tolist(),
        summary,
        surface.top + math.log(design.masses.sum()) + float(np.log(surface.deviations).sum()),
        "a grid" if on_grid else "a central composite design",
        {at: latent for at, latent in enumerate(known) if latent is not None},
    )
