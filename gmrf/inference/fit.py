"""Fitting: choosing an engine and estimating the parameters, each of which depends on the other."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any

from gmrf._base.types import Floats
from gmrf.effects.component import Places
from gmrf.engines.engine import Engine, Offer, Plan, Request
from gmrf.engines.system import Setting, System
from gmrf.families.family import Rows
from gmrf.inference.automatic.local_scale import LocalScale
from gmrf.inference.bayes.integration import Integration
from gmrf.inference.data import Data
from gmrf.inference.gaussian import GaussianPosterior
from gmrf.inference.laplace.approximation import Laplace, Mode
from gmrf.inference.laplace.error import LaplaceError, laplace_error
from gmrf.inference.laplace.latent import Latent, Working
from gmrf.inference.laplace.matching import matched
from gmrf.inference.laplace.objective import LaplaceObjective
from gmrf.inference.likelihood import Likelihood, reported
from gmrf.inference.mcmc.chains import Chains
from gmrf.inference.search.box import Box
from gmrf.inference.search.caveats import caveats
from gmrf.inference.search.climb import NO_VALUE, maximise, tolerance
from gmrf.inference.search.errors import OBSERVED_UP_TO, Peak, peak_at, standard_errors
from gmrf.inference.search.objective import Objective
from gmrf.inference.search.pilot import PILOT_FROM, pilot
from gmrf.inference.search.starts import maximise_from_scan
from gmrf.kernels import Varying
from gmrf.parameters.collection import Values
from gmrf.planning.engines import ENGINES, cheapest

MOST_PLANS = 3
# Seconds.
_SLOW_SEARCH = 10
_ESTIMATED = "; the estimates are from Vecchia's likelihood, which is quicker to search"
_UNSETTLED = (
    "the normal law that stands for the effects' posterior did not settle, so means and intervals may be "
    "rough; check them by MCMC"
)


@dataclass(eq=False)
class Fit:
    """A model with its estimates, and the plan that solves it. The rest is worked out when first asked for.

    ``reason`` says why the plan's engine was chosen, and ``height`` is the log likelihood that the search
    saw. Laplace's method starts from ``mode``. A Bayesian fit has an ``integration``, and its ``values`` are
    the posterior's mode. The default kernel may have a ``scale`` on its errors, and has an ``account`` of its
    choice. Under MCMC it also has ``chains``.
    """

    data: Data
    plan: Plan
    reason: str
    values: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    notes: tuple[str, ...] = ()
    errors: dict[str, float] | None = None
    height: float | None = None
    mode: Mode | None = None
    integration: Integration | None = None
    chains: Chains | None = None
    scale: LocalScale | None = None
    account: tuple[str, ...] = ()
    # The factor that matching the law left, which the posterior takes over.
    _system: System | None = field(default=None, init=False)

    @property
    def method(self) -> str:
        return self.plan.engine.name

    @cached_property
    def engine(self) -> Engine:
        return self.plan.on(self.data.components)

    @cached_property
    def owners(self) -> tuple[Any, ...]:
        """Each effect's kernel and then the family, with every parameter set."""
        return self.data.parameters.fill(self.values)

    @property
    def setting(self) -> Setting:
        variances = (
            self.owners[-1].variances(self.data.rows) if self.data.is_gaussian else self.working.variances
        )
        return Setting(self.owners[:-1], variances)

    def at(self, values: Values, latent: Latent | None = None) -> "Fit":
        """The same engine at other values of the parameters, where the ``latent`` law may be known."""
        other = replace(self, values=dict(values), integration=None, chains=None)
        vars(other).update(engine=self.engine, **({"latent": latent} if latent else {}))
        return other

    @cached_property
    def laplace(self) -> Laplace:
        laplace = Laplace(self.data, self.engine.system, self.values, self.mode)
        self.mode = laplace.mode
        return laplace

    @cached_property
    def latent(self) -> Latent:
        latent = Latent.of(self.laplace, law := matched(self.laplace))
        self._system = None if latent.tails else law.hessian.system
        return latent

    @cached_property
    def working(self) -> Working:
        return self.latent.working(self.data.trend)

    @cached_property
    def laplace_error(self) -> LaplaceError:
        return LaplaceError(0.0, 0.0) if self.data.is_gaussian else laplace_error(self.laplace)

    def approximation_notes(self) -> tuple[str, ...]:
        """What the user should know of the chains, or else of the approximations that stand for them."""
        if self.chains or self.data.is_gaussian:
            return self.chains.notes if self.chains else ()
        laws = self.integration.latents.values() if self.integration else [self.latent]
        return self.laplace_error.notes + (_UNSETTLED,) * (not all(law.settled for law in laws))

    @cached_property
    def posterior(self) -> GaussianPosterior:
        setting, trend = self.setting, self.data.trend
        system = self._system or self.engine.system(*setting)
        system.verify()
        if self.data.is_gaussian:
            return GaussianPosterior(system, trend, self.scale)
        _, coefficients, residuals, anchors = self.working
        return GaussianPosterior(system, trend.around(coefficients, residuals), anchors=anchors)

    def scaled(self, rows: Rows, factors: Floats | float) -> Rows:
        """The rows with the scale's ``factors`` on their noise, unless the user gave that noise."""
        if self.scale is None or not self.data.family.free():
            return rows
        return Rows(rows.y, {**rows.extras, "times": rows.extras.get("times", 1.0) * factors})

    def rows_at(self, rows: Rows, places: Places) -> Rows:
        """The rows of new measurements at these places, with any scale on their noise."""
        return self.scaled(rows, self.posterior.factors(places)) if self.scale else rows

    @cached_property
    def log_likelihood(self) -> float:
        """Without any prior. Under Bayes, it is averaged over the priors instead."""
        data = self.data
        if self.integration:
            return reported(data, self.integration.log_mass + data.trend.log_prior_constant)
        if data.is_gaussian:
            regression = self.posterior.regression
            value, weights = Likelihood(regression, data.restricted).value, regression.coefficients
            return reported(data, value - data.trend.prior.log_density(data.trend.start + weights))
        weights = self.laplace.newton.point.coefficients
        return reported(data, self.laplace.value - data.trend.prior.log_density(weights))

    @cached_property
    def link_error(self) -> float:
        return (self.posterior if self.data.is_gaussian else self.laplace.hessian).system.link_error()

    def varying(self) -> list[tuple[Any, Varying, Any]]:
        """Each `Varying` term, between its field and the domains of any nodes that it has."""
        effects = zip(self.data.components, self.owners, self.plan.nodes or repeat(None), strict=False)
        terms = (
            (*pair, nodes.domains if nodes else ())
            for c, kernel, nodes in effects
            for pair in c.uneven(kernel)
        )
        return [entry for entry in terms if isinstance(entry[1], Varying)]

    def objective(
        self, longest: Mapping[tuple[int, str], float] | None = None, roughly: bool = False
    ) -> Objective:
        arguments = self.data, Box(self.data, longest), self.engine.system, self.engine.searches_with_noise
        return (
            Objective(*arguments)
            if self.data.is_gaussian
            else LaplaceObjective(*arguments, start=self.mode, roughly=roughly)
        )

    @cached_property
    def peak(self) -> Peak:
        return peak_at(self.objective(), self.values)

    def standard_errors(self) -> dict[str, float]:
        if self.errors is None:
            try:
                self.errors = standard_errors(Box(self.data), self.values, self.peak) if self.values else {}
            except NO_VALUE:
                self.errors = dict.fromkeys(self.values, math.inf)
        return self.errors

    def state(self) -> dict[str, Any]:
        """Plain data for a saved model, which holds no factor."""
        state = {name: getattr(self, name) for name in ("reason", "values", "converged", "notes", "errors")}
        state |= {"account": self.account, "scale": self.scale and self.scale.state()}
        state["mode"] = self.mode and tuple(self.mode)
        state["integration"] = self.integration and self.integration.state()
        state["chains"] = self.chains and self.chains.state()
        nodes = [part.state() for part in self.plan.nodes]
        return state | {"engine": self.method, "nodes": nodes, "options": dict(self.plan.options)}

    @classmethod
    def from_state(cls, data: Data, state: dict[str, Any]) -> "Fit":
        state = dict(state)
        state["mode"] = state.get("mode") and Mode(*state["mode"])
        state["integration"] = state.get("integration") and Integration(**state["integration"])
        if scale := state.get("scale"):
            first: Any = data.components[0]
            state["scale"] = LocalScale(first.space, first.sites.points, **scale)
        nodes = tuple(c.restore(part) for c, part in zip(data.components, state.pop("nodes"), strict=False))
        chains = state.pop("chains", None)
        fit = cls(data, Plan(ENGINES[state.pop("engine")], nodes, state.pop("options")), **state)
        fit.chains = chains and Chains.from_state(fit, chains)
        return fit


def fit(
    data: Data,
    method: str = "auto",
    options: Mapping[str, Any] = {},
    start: Values | None = None,
    hurried: bool = False,
) -> Fit:
    """Estimate the free parameters, and plan again while the estimates outgrow the plan.

    If ``hurried``, Vecchia's likelihood gives the estimates where a search on nodes would be slow.
    """
    if data.parameters.free:
        data.require_information()
    guess: Callable[[], Values] = cache(lambda: start or (pilot(data).values if data.parameters.free else {}))
    estimated_elsewhere = None
    for _ in range(MOST_PLANS):
        request = Request(
            data.components, partial(_guess, data, guess), method, data.equal_noise, options, data.weights
        )
        offer, reason = cheapest(request)
        result = Fit(data, offer.plan, reason)
        if hurried and _vecchia_is_quicker(request, offer):
            estimated_elsewhere = estimated_elsewhere or _with_errors(fit(data, "vecchia", options, guess()))
            result = replace(estimated_elsewhere, plan=offer.plan, reason=reason + _ESTIMATED, height=None)
        elif data.parameters.free and (window := result.engine.window()) is not None:
            estimated_elsewhere = estimated_elsewhere or _on_window(data, window, guess())
            result = replace(estimated_elsewhere, data=data, plan=offer.plan, reason=reason, height=None)
        elif data.parameters.free:
            # On few data a scan of the likelihood itself is quick, and surer than a pilot.
            piloted = start or len(data) > PILOT_FROM or offer.error > 0
            _search(result, guess() if piloted and any(c.approximate for c in data.components) else None)
        review = result.engine.review(data.guess(result.values))
        if review.fine:
            break
        guess, start = result.values.copy, result.values
    result.notes += offer.notes or review.notes
    return result


def _guess(data: Data, values: Callable[[], Values]) -> Any:
    return data.guess(values())


def _search(result: Fit, start: Values | None) -> None:
    """Maximise the likelihood from ``start``, or from a scan if there is none or it has no likelihood."""
    objective = result.objective(result.engine.longest(result.data.guess(start)) if start else None, True)
    box, enough, optimum = objective.box, tolerance(len(result.data)), None
    # The last steps for a surface's many factors change nothing that matters.
    enough += 0.002 * sum(item.kind == "factor" for item in box.items)
    with suppress(*NO_VALUE):
        optimum = maximise(objective, box.vector(start), enough) if start else None
    optimum = optimum or maximise_from_scan(objective, enough)
    result.values, result.height = box.estimates(optimum.vector, optimum.scale), optimum.value
    result.converged, result.notes = optimum.converged, caveats(box, optimum, result.values)
    result.mode = objective.start
    if len(result.data) > OBSERVED_UP_TO and objective.has_information:
        with suppress(*NO_VALUE):
            result.peak = peak_at(objective, result.values, optimum)
            result.errors = standard_errors(box, result.values, result.peak)


def _on_window(data: Data, rows: Any, start: Values) -> Fit:
    """The sparse fit to some rows, with its standard errors."""
    fields: Any = data.components
    part = data if len(rows) == len(data) else data.part(rows, tuple(c.window(rows) for c in fields))
    return _with_errors(fit(part, "sparse", start=start))


def _with_errors(result: Fit) -> Fit:
    """With its standard errors, and without its engine."""
    result.standard_errors()
    return replace(result)


def _vecchia_is_quicker(request: Request, offer: Offer) -> bool:
    if not request.automatic or not offer.plan.nodes or offer.cost < _SLOW_SEARCH or request.weights:
        return False
    other = ENGINES["vecchia"].offer(replace(request, method="vecchia"))
    return isinstance(other, Offer) and other.error <= 1 and 2 * other.cost < offer.cost
