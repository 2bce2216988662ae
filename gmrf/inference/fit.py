"""Fitting: choosing an engine and estimating the parameters, each of which depends on the other."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any

from gmrf.effects.component import Places
from gmrf.engines.engine import Engine, Offer, Plan, Request
from gmrf.engines.system import Setting
from gmrf.families.family import Rows
from gmrf.inference.automatic.local_scale import LocalScale
from gmrf.inference.bayes.integration import Integration
from gmrf.inference.data import Data
from gmrf.inference.gaussian import GaussianPosterior
from gmrf.inference.laplace.approximation import Laplace, Mode, Working
from gmrf.inference.laplace.error import LaplaceError, laplace_error
from gmrf.inference.laplace.objective import LaplaceObjective
from gmrf.inference.likelihood import Likelihood, estimate_count, reported
from gmrf.inference.search.box import Box
from gmrf.inference.search.caveats import caveats
from gmrf.inference.search.climb import NO_VALUE, maximise, tolerance
from gmrf.inference.search.errors import OBSERVED_UP_TO, standard_errors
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


@dataclass(eq=False)
class Fit:
    """A model with its estimates, and the plan that solves it. The rest is worked out when first asked for.

    ``reason`` says why the plan's engine was chosen, and ``height`` is the log likelihood that the search
    saw. Laplace's method starts from ``mode``. A Bayesian fit has an ``integration``, and its ``values`` are
    the posterior's mode. The default kernel may have a ``scale`` on its errors, and has an ``account`` of its
    choice. ``known`` keeps results for the modules that work them out.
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
    scale: LocalScale | None = None
    account: tuple[str, ...] = ()
    known: dict[str, Any] = field(default_factory=dict, init=False)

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

    @cached_property
    def working(self) -> Working:
        return self.laplace.working

    def at(self, values: Values, working: Working | None) -> "Fit":
        """The same engine at other values of the parameters, or with other working data."""
        other = replace(self, values=dict(values), integration=None)
        vars(other).update(engine=self.engine, **({"working": working} if working else {}))
        return other

    @cached_property
    def laplace(self) -> Laplace:
        found = Laplace(self.data, self.engine.system, self.values, self.mode)
        self.mode = found.mode
        return found

    @cached_property
    def laplace_error(self) -> LaplaceError:
        return LaplaceError(0.0, 0.0) if self.data.is_gaussian else laplace_error(self.laplace)

    @cached_property
    def posterior(self) -> GaussianPosterior:
        setting, trend = self.setting, self.data.trend
        system = self.laplace.hessian.system if "laplace" in vars(self) else self.engine.system(*setting)
        system.verify()
        if not self.data.is_gaussian:
            trend = trend.around(self.working.coefficients, self.working.residuals, not self.data.restricted)
        return GaussianPosterior(system, trend, self.scale)

    def scaled(self, rows: Rows, factors: Any) -> Rows:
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

    @property
    def estimate_count(self) -> int:
        return estimate_count(self.data)

    @cached_property
    def link_error(self) -> float:
        return self.posterior.system.link_error()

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

    def standard_errors(self) -> dict[str, float]:
        if self.errors is None:
            self.errors = standard_errors(self.objective(), self.values) if self.values else {}
        return self.errors

    def state(self) -> dict[str, Any]:
        """Plain data for a saved model, which holds no factor."""
        own = {name: getattr(self, name) for name in ("reason", "values", "converged", "notes", "errors")}
        own |= {"account": self.account, "scale": self.scale and self.scale.state()}
        own["mode"] = self.mode and tuple(self.mode)
        own["integration"] = self.integration and self.integration.state()
        nodes = [part.state() for part in self.plan.nodes]
        return own | {"engine": self.method, "nodes": nodes, "options": dict(self.plan.options)}

    @classmethod
    def from_state(cls, data: Data, state: dict[str, Any]) -> "Fit":
        state = dict(state)
        state["mode"] = state.get("mode") and Mode(*state["mode"])
        state["integration"] = state.get("integration") and Integration(**state["integration"])
        if scale := state.get("scale"):
            first: Any = data.components[0]
            state["scale"] = LocalScale(first.space, first.sites.points, **scale)
        nodes = tuple(c.restore(part) for c, part in zip(data.components, state.pop("nodes"), strict=False))
        return cls(data, Plan(ENGINES[state.pop("engine")], nodes, state.pop("options")), **state)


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
        found = Fit(data, offer.plan, reason)
        if hurried and _vecchia_is_quicker(request, offer):
            estimated_elsewhere = estimated_elsewhere or _with_errors(fit(data, "vecchia", options, guess()))
            found = replace(estimated_elsewhere, plan=offer.plan, reason=reason + _ESTIMATED, height=None)
        elif data.parameters.free and (window := found.engine.window()) is not None:
            estimated_elsewhere = estimated_elsewhere or _on_window(data, window, guess())
            found = replace(estimated_elsewhere, data=data, plan=offer.plan, reason=reason, height=None)
        elif data.parameters.free:
            # On few data a scan of the likelihood itself is quick, and surer than a pilot.
            piloted = start or len(data) > PILOT_FROM or offer.error > 0
            _search(found, guess() if piloted and any(c.approximate for c in data.components) else None)
        review = found.engine.review(data.guess(found.values))
        if review.fine:
            break
        guess, start = found.values.copy, found.values
    found.notes += offer.notes or review.notes
    return found


def _guess(data: Data, values: Callable[[], Values]) -> Any:
    return data.guess(values())


def _search(found: Fit, start: Values | None) -> None:
    """Maximise the likelihood from ``start``, or from a scan if there is none or it has no likelihood."""
    objective = found.objective(found.engine.longest(found.data.guess(start)) if start else None, True)
    box, enough, optimum = objective.box, tolerance(len(found.data)), None
    # The last steps for a surface's many factors change nothing that matters.
    enough += 0.002 * sum(item.kind == "factor" for item in box.items)
    with suppress(*NO_VALUE):
        optimum = maximise(objective, box.vector(start), enough) if start else None
    optimum = optimum or maximise_from_scan(objective, enough)
    found.values, found.height = box.estimates(optimum.vector, optimum.scale), optimum.value
    found.converged, found.notes = optimum.converged, caveats(box, optimum, found.values)
    found.mode = objective.start
    if len(found.data) > OBSERVED_UP_TO and objective.has_information:
        found.errors = standard_errors(objective, found.values, optimum)


def _on_window(data: Data, rows: Any, start: Values) -> Fit:
    """The sparse fit to some rows, with its standard errors."""
    fields: Any = data.components
    part = data if len(rows) == len(data) else data.part(rows, tuple(c.window(rows) for c in fields))
    return _with_errors(fit(part, "sparse", start=start))


def _with_errors(found: Fit) -> Fit:
    """With its standard errors, and without its engine."""
    found.standard_errors()
    return replace(found)


def _vecchia_is_quicker(request: Request, offer: Offer) -> bool:
    if not request.automatic or not offer.plan.nodes or offer.cost < _SLOW_SEARCH or request.weights:
        return False
    other = ENGINES["vecchia"].offer(replace(request, method="vecchia"))
    return isinstance(other, Offer) and other.error <= 1 and 2 * other.cost < offer.cost
