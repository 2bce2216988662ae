"""A model for a table: a formula for the mean, a sum of effects, and a family for the response."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gmrf._base.arguments import checked_levels, whole
from gmrf._base.columns import numbers
from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Bools, Floats, Seed
from gmrf.effects import Effect
from gmrf.effects.component import Places
from gmrf.families import Family
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY
from gmrf.fields.observations import one_each
from gmrf.inference.automatic.choice import fit_automatically
from gmrf.inference.bayes.defaults import checked_coef_prior
from gmrf.inference.bayes.integration import integrate
from gmrf.inference.fit import Fit
from gmrf.kernels import Kernel
from gmrf.models.contradictions import contradictions, naming_contradictions
from gmrf.models.fitted import Results, half_width, with_intervals
from gmrf.models.suspects import warn_of_suspects
from gmrf.models.tables.cells import coarse_cells
from gmrf.models.tables.columns import as_table, table_from, table_state
from gmrf.models.tables.confounding import confounded
from gmrf.models.tables.formula import Formula
from gmrf.models.tables.inputs import Inputs
from gmrf.planning.engines import METHODS
from gmrf.results import mixture
from gmrf.results.draws.choice import sample
from gmrf.results.held_out import surprise
from gmrf.results.marginals import expected, measured, quantile_name
from gmrf.results.totals import total

if TYPE_CHECKING:
    import pandas as pd

_INFERENCES, _SCALES = ("ml", "reml", "bayes"), ("link", "rate", "response", "observation")
_DEFAULTS = {
    "family": "gaussian",
    "method": "auto",
    "inference": "ml",
    "coef_prior": None,
    "neighbours": None,
}


def _require_among(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _one_each(name: str, given: Any, table: Any) -> Floats:
    return one_each(name, numbers(table, given) if isinstance(given, str) else given, len(table))


class Model(Results):
    """A response explained by a formula and any sum of random effects.

    Parameters
    ----------
    formula : str
        The response and the mean, as in ``"log(zinc) ~ sqrt(dist) + C(soil)"``.
    *effects : Effect
        Fields, graph effects, levels and curves.
    family : str or Family
        The law of the response: one of `gmrf.families`, or its name, as in ``"poisson"``.
    method : str
        The engine, as in `Kriging`. By default the cheapest that is accurate enough.
    inference : {"ml", "reml", "bayes"}
        Whether to maximise the likelihood or the restricted likelihood, or to integrate over the parameters.
    coef_prior : priors.Normal or dict, optional
        The prior of every coefficient, or of those that a dictionary names.
    neighbours : int, optional
        For the Vecchia engine, as in `Kriging`. By default enough are chosen.

    Examples
    --------
    >>> import gmrf, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> table = pd.DataFrame({"x": rng.uniform(0, 10, 200), "rain": rng.normal(size=200)})
    >>> table["crop"] = np.sin(table.x) + 2 * table.rain + rng.normal(0, 0.1, 200)
    >>> model = gmrf.Model("crop ~ rain", gmrf.Effect("x", gmrf.Matern(nu=2.5))).fit(table)
    >>> float(model.coef_.estimate["rain"].round(1)), list(model.predict(table))
    (2.0, ['mean', 'std', 'lower', 'upper'])
    """

    _inputs: Inputs

    def __init__(
        self,
        formula: str,
        *effects: Effect,
        family: str | Family = "gaussian",
        method: str = "auto",
        inference: str = "ml",
        coef_prior: Any = None,
        neighbours: int | None = None,
    ) -> None:
        if wrong := [effect for effect in effects if not isinstance(effect, Effect)]:
            raise ValueError(f"each effect must be an Effect(columns, kernel), not {wrong[0]!r}")
        Formula(formula)
        Family.named(family)
        _require_among("method", method, METHODS)
        _require_among("inference", inference, _INFERENCES)
        checked_coef_prior(coef_prior)
        if coef_prior and inference == "reml":
            raise ValueError("REML gives the coefficients a flat prior; use inference='bayes' or 'ml'")
        self.formula, self.effects, self.family = formula, effects, family
        self.method, self.inference, self.coef_prior = method, inference, coef_prior
        self.neighbours = None if neighbours is None else whole("neighbours", neighbours)

    def fit(self, table: "pd.DataFrame") -> Self:
        """Estimate the free parameters, and condition on the data. A failed fit leaves the model as it was.

        A row with no response is a gap: it is not fitted, and it may lack other values too.
        """
        settings = {name: getattr(self, name) for name in ("formula", "effects", *_DEFAULTS)}
        inputs = Inputs(settings, as_table(table).copy())
        said = warn_of_suspects(inputs.data, rows := inputs.table.index[inputs.observed])
        doubts = confounded(inputs.data)
        with naming_contradictions(inputs.data, rows):
            found = fit_automatically(inputs.data, self.method, {"neighbours": self.neighbours})
            if inputs.data.bayesian:
                found.integration = integrate(found)
            _ = found.posterior
        found.notes = doubts + found.notes + found.laplace_error.notes + coarse_cells(inputs, found)
        found.notes += contradictions(found, rows)
        self._inputs = inputs
        self._keep(found, said)
        return self

    @property
    def inputs_(self) -> Inputs:
        """What the fit was given, for the rest of gmrf. Its own attributes may change."""
        _ = self.fit_
        return self._inputs

    def _rows(self, table: Any, scale: str, places: Places) -> Rows:
        """What the family needs of the rows on this scale."""
        per = self.fit_.data.family.per
        if scale != "rate" and per is not None and per not in table.columns:
            warnings.warn(
                f"the table has no column {per!r}, so each row has 1 of it; scale='rate' says so",
                GmrfWarning,
                stacklevel=3,
            )
            scale = "rate"
        # Noise that varies leaves a Gaussian mean as it is, so its columns are not needed.
        plain = scale != "observation" and self.fit_.data.family.link is IDENTITY
        if plain:
            return Rows(np.zeros(len(table)))
        return self.fit_.rows_at(self.inputs_.rows(table, scale != "rate"), places)

    def predict(
        self,
        table: "pd.DataFrame",
        scale: str = "response",
        level: float = 0.95,
        effects: str | Sequence[str] | None = None,
        above: Any = None,
        quantiles: Sequence[float] = (),
    ) -> "pd.DataFrame":
        """Each row's ``mean``, ``std``, ``lower`` and ``upper``, with the coefficients' uncertainty.

        Parameters
        ----------
        table : DataFrame
            It needs the columns of the mean and of the effects, and not the response.
        scale : {"response", "rate", "link", "observation"}
            The expected value; the same for one unit of exposure or one trial, which is a rate, a relative
            risk or a probability; the linear predictor; or a new measurement.
        level : float
            The probability between ``lower`` and ``upper``.
        effects : str or list of str, optional
            Predict the sum of these effects alone, which needs only their columns. The name ``"formula"``
            stands for the mean, and brings the exposure with it.
        above : float or array or str, optional
            A threshold, one for each row, or their column. It adds ``exceedance``: the probability of a
            larger value.
        quantiles : list of float, optional
            Each level adds a column, such as ``q05`` for 0.05.
        """
        table, _ = as_table(table), half_width(level)
        _require_among("scale", scale, _SCALES)
        levels = checked_levels(quantiles).ravel() if np.size(quantiles) else ()
        limits = None if above is None else _one_each("above", above, table)
        targets = self.inputs_.targets(table, effects)
        alone = effects is not None and "formula" not in (
            [effects] if isinstance(effects, str) else effects or ["formula"]
        )
        rows: Any = (
            None
            if scale == "link" or (alone and scale != "observation")
            else self._rows(table, scale, targets[0])
        )
        law, families = mixture.predictor(self.fit_, *targets)
        found = (
            law
            if scale == "link"
            else (measured if scale == "observation" else expected)(law, families, rows)
        )
        summary = with_intervals(found, level, table.index)
        summary = summary.assign(**{quantile_name(own): found.quantile(own) for own in levels})
        return summary if limits is None else summary.assign(exceedance=found.above(limits))

    def sample(
        self, table: "pd.DataFrame", size: int | None = None, rng: Seed = None, scale: str = "response"
    ) -> Floats:
        """Joint draws at the rows, given the data: (m,), or (size, m). ``scale`` is as in `predict`."""
        table, generator = as_table(table), np.random.default_rng(rng)
        _require_among("scale", scale, _SCALES)
        targets, batches = self.inputs_.targets(table), []
        rows: Any = None if scale == "link" else self._rows(table, scale, targets[0])
        count, weights = 1 if size is None else whole("size", size), mixture.weights_of(self.fit_)
        counts = generator.multinomial(count, weights) if len(weights) > 1 else np.array([count])
        for at in np.flatnonzero(counts):
            part = mixture.part_of(self.fit_, int(at))
            draws, family = sample(part, *targets, int(counts[at]), generator), part.owners[-1]
            del part
            if scale == "observation":
                draws = family.draw(draws, rows, generator)
            elif scale != "link" and family.link is not IDENTITY:
                draws = rows.exposure * family.link.inverse(draws + family.shift(rows))
            batches.append(draws)
        draws = batches[0] if len(batches) == 1 else generator.permutation(np.vstack(batches))
        return draws[0] if size is None else draws

    def total(
        self, table: "pd.DataFrame", weights: Any = None, level: float = 0.95, scale: str = "response"
    ) -> "pd.Series":
        """The ``mean``, ``std``, ``lower`` and ``upper`` of a weighted sum of the rows' expected values.

        ``weights`` are 1 by default. They may be a number, one for each row, or the name of a column. With
        ``scale="rate"`` the sum leaves out the exposure, so the weights may be the areas of cells.
        """
        import pandas as pd

        table, _ = as_table(table), half_width(level)
        _require_among("scale", scale, ("response", "rate"))
        shares, targets = (
            _one_each("weights", 1.0 if weights is None else weights, table),
            self.inputs_.targets(table),
        )
        found = total(self.fit_, *targets, self._rows(table, scale, targets[0]), shares, level)
        return pd.Series(found, ["mean", "std", "lower", "upper"], name="total")

    def evaluate(self, table: "pd.DataFrame", level: float = 0.95) -> "pd.DataFrame":
        """The columns of `cross_validate`, for the rows of another table that have a response."""
        table, _ = as_table(table), half_width(level)
        known, rows = self.inputs_.observations(table)
        targets = self.inputs_.targets(table[known])
        law = *mixture.predictor(self.fit_, *targets), self.fit_.rows_at(rows, targets[0])
        return with_intervals(measured(*law), level, table.index[known]).assign(**surprise(*law))

    def _observed_rows(self) -> tuple[Any, Bools]:
        return self.inputs_.table, self.inputs_.observed

    @property
    def coef_(self) -> "pd.DataFrame":
        """Each coefficient's ``estimate``, its ``std``, and a 95% interval."""
        found = with_intervals(mixture.coefficients(self.fit_), 0.95, self.fit_.data.trend.names, "estimate")
        return found.loc[self.coefficients()[0]]

    @property
    def laplace_error_(self) -> float:
        """About how far the Laplace approximation is from the true log likelihood: 0 for Gaussian data."""
        return abs(self.fit_.laplace_error.gap)

    def coefficients(self) -> tuple[list[str], Floats, Floats]:
        names, estimates, std = super().coefficients()
        # A curve has no slope of its own if the formula has one.
        kept = np.flatnonzero((np.arange(len(names)) < self.inputs_.width) | (std > 0))
        return [names[at] for at in kept], estimates[kept], std[kept]

    @property
    def kernels_(self) -> dict[str, Kernel]:
        """Each effect's kernel with every parameter set, by the effect's name. Under Bayes, at their mode."""
        return dict(zip(self.inputs_.effects, self.fit_.owners, strict=False))

    def _title(self) -> str:
        terms = {name: " + ".join(term._title for term in k.terms) for name, k in self.kernels_.items()}
        effects = ", ".join(f"{name} ({kernel})" for name, kernel in terms.items())
        family = type(self.fit_.data.family).__name__
        title = self.inputs_.settings["formula"] + f" ({family})" * (family != "Gaussian")
        return title + f", with {effects}," * bool(effects)

    def _state(self) -> dict[str, Any]:
        fit, inputs = self.fit_, self.inputs_
        own = {"settings": inputs.settings, "table": table_state(inputs.used), "fit": fit.state()}
        return {"model": "Model", "templates": [c.kernel for c in fit.data.components], **own}

    def _restore(self, state: dict[str, Any]) -> None:
        self._inputs = inputs = Inputs(state["settings"], table_from(state["table"]))
        chosen = map(lambda c, kernel: c.with_kernel(kernel), inputs.data.components, state["templates"])
        self._fit = Fit.from_state(replace(inputs.data, components=tuple(chosen)), state["fit"])

    def __repr__(self) -> str:
        given = [
            f"{name}={getattr(self, name)!r}"
            for name, usual in _DEFAULTS.items()
            if getattr(self, name) != usual
        ]
        return f"Model({', '.join([repr(self.formula), *map(repr, self.effects), *given])})"
