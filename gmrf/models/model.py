"""A model for a table: a formula for the mean, a sum of effects, and a family for the response."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gmrf._base.arguments import checked_levels, floats, whole
from gmrf._base.errors import GmrfWarning
from gmrf._base.threads import blocks
from gmrf._base.types import Bools, Floats, Ints, Seed
from gmrf.effects import Effect
from gmrf.effects.component import Places
from gmrf.families import Family
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY
from gmrf.inference.automatic.choice import fit_automatically
from gmrf.inference.bayes.defaults import checked_coef_prior
from gmrf.inference.bayes.integration import integrate
from gmrf.inference.fit import Fit
from gmrf.inference.mcmc.chains import run_chains
from gmrf.kernels import Kernel
from gmrf.models.contradictions import contradictions, naming_contradictions
from gmrf.models.fitted import Fitted, NotFittedError, half_width, judged, with_intervals
from gmrf.models.row_arguments import row_labels, row_numbers
from gmrf.models.suspects import warn_of_suspects
from gmrf.models.tables import curve_ends
from gmrf.models.tables.cells import coarse_cells
from gmrf.models.tables.columns import as_table, table_from, table_state
from gmrf.models.tables.confounding import conflicting_priors, confounded
from gmrf.models.tables.formula import Formula
from gmrf.models.tables.inputs import Inputs
from gmrf.parameters.priors import Normal
from gmrf.planning.engines import METHODS
from gmrf.results.laws import Draws, quantile_name
from gmrf.results.marginals import SCALES
from gmrf.results.parts import Targets
from gmrf.results.posterior import Posterior

if TYPE_CHECKING:
    import pandas as pd

_INFERENCES = ("ml", "reml", "bayes", "mcmc")
_DEFAULTS = {
    "family": "gaussian",
    "method": "auto",
    "inference": "ml",
    "coef_prior": None,
    "neighbours": None,
    "draws": None,
    "chains": 4,
    "rng": 0,
}


def _require_among(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


class Model(Fitted):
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
    inference : {"ml", "reml", "bayes", "mcmc"}
        Whether to maximise the likelihood or the restricted likelihood, to integrate over the parameters, or
        to draw from the exact posterior, which is slower and checks the others.
    coef_prior : priors.Normal or dict, optional
        The prior of every coefficient, or of those that a dictionary names.
    neighbours : int, optional
        For the Vecchia engine, as in `Kriging`. By default enough are chosen.
    draws, chains, rng : int, optional
        For MCMC: the draws to keep from all chains together, the number of chains, and the seed. Chains that
        have not mixed are run longer, and thinned.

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
    # A pickle from before these arguments lacks them.
    draws: int | None = None
    chains: int = 4
    rng: int = 0

    def __init__(
        self,
        formula: str,
        *effects: Effect,
        family: str | Family = "gaussian",
        method: str = "auto",
        inference: str = "ml",
        coef_prior: Normal | Mapping[str, Normal] | None = None,
        neighbours: int | None = None,
        draws: int | None = None,
        chains: int = 4,
        rng: Seed = 0,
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
        if inference != "mcmc" and (draws, chains, rng) != (None, 4, 0):
            raise ValueError("draws, chains and rng are for MCMC; add inference='mcmc', or leave them out")
        self.chains = whole("chains", chains)
        self.draws = None if draws is None else whole("draws", draws, least=8 * self.chains)
        # A saved model holds its seed as a number.
        self.rng = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**53))

    def fit(self, table: "pd.DataFrame") -> Self:
        """Estimate the free parameters, and condition on the data. A failed fit leaves the model as it was.

        A row with no response is a gap: it is not fitted, and it may lack other values too.
        """
        settings = {name: getattr(self, name) for name in ("formula", "effects", *_DEFAULTS)}
        inputs = Inputs(settings, as_table(table).copy())
        said = warn_of_suspects(inputs.data, rows := inputs.table.index[inputs.observed])
        doubts = confounded(inputs.data)
        with naming_contradictions(inputs.data, rows):
            fit = fit_automatically(inputs.data, self.method, {"neighbours": self.neighbours})
            if inputs.data.bayesian:
                fit.integration = integrate(fit)
            if inputs.data.is_gaussian or not inputs.data.bayesian:
                _ = fit.posterior
        if self.inference == "mcmc":
            fit.chains = run_chains(fit, self.draws, self.chains, self.rng)
        fit.notes = doubts + fit.notes + fit.approximation_notes() + coarse_cells(inputs, fit)
        fit.notes += contradictions(fit, rows) + conflicting_priors(fit, self.coef_prior)
        fit.account += curve_ends.account(inputs.data)
        self._inputs = inputs
        self._keep(fit, said)
        return self

    @property
    def inputs_(self) -> Inputs:
        """What the fit was given, for the rest of gmrf. Its own attributes may change."""
        _ = self.fit_
        return self._inputs

    def _rows(self, table: "pd.DataFrame", scale: str, places: Places) -> Rows:
        """What the family needs of the rows on this scale."""
        per = self.fit_.data.family.per
        if scale != "rate" and per is not None and per not in table.columns:
            warnings.warn(
                f"the table has no column {per!r}, so each row has 1 of it; scale='rate' says so",
                GmrfWarning,
                stacklevel=4,
            )
            scale = "rate"
        # Noise that varies leaves a Gaussian mean as it is, so its columns are not needed.
        plain = scale != "observation" and self.fit_.data.family.link is IDENTITY
        if plain:
            return Rows(np.zeros(len(table)))
        return self.fit_.rows_at(self.inputs_.rows(table, scale != "rate"), places)

    def _targets(self, table: "pd.DataFrame", scale: str) -> Targets:
        _require_among("scale", scale, SCALES)
        places, design = self.inputs_.targets(table)
        return Targets(places, design, None if scale == "link" else self._rows(table, scale, places))

    def predict(
        self,
        table: "pd.DataFrame",
        scale: str = "response",
        level: float = 0.95,
        effects: str | Sequence[str] | None = None,
        above: str | ArrayLike | None = None,
        quantiles: Sequence[float] = (),
        median: bool = False,
        slope: str | None = None,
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
        median : bool
            Whether to add a ``median``. Under a log link, far from the data, it is much below the mean.
        slope : str, optional
            Predict how fast the linear predictor rises with this column: its coefficient in the formula,
            plus every effect that it multiplies.
        """
        table, _ = as_table(table), half_width(level)
        _require_among("scale", scale, SCALES)
        levels = checked_levels(quantiles).ravel() if np.size(quantiles) else ()
        limits = None if above is None else row_numbers("above", above, table)
        if slope is not None:
            if effects is not None or scale == "observation":
                raise ValueError("a slope is that of the whole linear predictor; leave out effects and scale")
            targets, scale = Targets(*self.inputs_.slope_targets(table, slope)), "link"
        else:
            places, design = self.inputs_.targets(table, effects)
            chosen = [effects] if isinstance(effects, str) else effects or ["formula"]
            bare = scale == "link" or ("formula" not in chosen and scale != "observation")
            targets = Targets(places, design, None if bare else self._rows(table, scale, places))
        law = self.posterior_.predict(targets, scale)
        summary = with_intervals(law, level, table.index, median)
        summary = summary.assign(**{quantile_name(share): law.quantile(share) for share in levels})
        return summary if limits is None else summary.assign(exceedance=law.above(limits))

    def sample(
        self, table: "pd.DataFrame", size: int | None = None, rng: Seed = None, scale: str = "response"
    ) -> Floats:
        """Joint draws at the rows, given the data: (m,), or (size, m). ``scale`` is as in `predict`."""
        count, generator = 1 if size is None else whole("size", size), np.random.default_rng(rng)
        draws = self.posterior_.draw(self._targets(as_table(table), scale), count, generator, scale)
        return draws[0] if size is None else draws

    def total(
        self,
        table: "pd.DataFrame",
        weights: str | ArrayLike | None = None,
        level: float = 0.95,
        scale: str = "response",
        by: str | Sequence[str] | ArrayLike | None = None,
        median: bool = False,
    ) -> "pd.Series | pd.DataFrame":
        """The ``mean``, ``std``, ``lower`` and ``upper`` of a weighted sum of the rows' expected values.

        Parameters
        ----------
        table, level, median
            As in `predict`, whose means add up to the mean of the sum.
        weights : float or array or str, optional
            A number, one for each row, or the name of a column. A Series is matched by its index.
        scale : {"response", "rate"}
            With ``"rate"`` the sum leaves out the exposure, so the weights may be the areas of cells.
        by : str or list of str or array, optional
            A column, several, or a label for each row. The result is then a DataFrame of each label's sum.

        Examples
        --------
        >>> import gmrf, pandas as pd
        >>> hauls = pd.DataFrame({"year": [2023, 2023, 2024, 2024], "fish": [30, 50, 90, 110]})
        >>> model = gmrf.Model("fish ~ C(year)", family="poisson").fit(hauls)
        >>> model.total(hauls, by="year")["mean"].round().to_dict()
        {2023: 80.0, 2024: 200.0}
        """
        table, _ = as_table(table), half_width(level)
        _require_among("scale", scale, ("response", "rate"))
        shares = row_numbers("weights", 1.0 if weights is None else weights, table)
        index, codes = (None, np.zeros(len(table), np.intp)) if by is None else row_labels("by", by, table)
        matrix = sparse.csr_array((shares, (codes, np.arange(len(table)))))
        totals = with_intervals(
            self.posterior_.total(self._targets(table, scale), matrix), level, index, median
        )
        return totals.iloc[0].rename("total") if by is None else totals

    def derive(
        self,
        table: "pd.DataFrame",
        function: Callable[[Floats], ArrayLike],
        size: int = 1000,
        rng: Seed = None,
        level: float = 0.95,
        scale: str = "response",
        median: bool = False,
    ) -> "pd.Series | pd.DataFrame":
        """The ``mean``, ``std``, ``lower`` and ``upper`` of any function of the rows' joint values.

        Parameters
        ----------
        table, level, scale, median
            As in `predict`.
        function : callable
            It takes one draw, an array with a value for each row, and gives a number. If it gives several,
            as an array, a dictionary or a Series, the result is a DataFrame with a row for each.
        size, rng
            The number of draws, and their seed. The mean's Monte Carlo error is ``std / sqrt(size)``.

        Examples
        --------
        >>> import gmrf, pandas as pd
        >>> hauls = pd.DataFrame({"year": [2023, 2024], "fish": [400, 800]})
        >>> model = gmrf.Model("fish ~ C(year)", family="poisson").fit(hauls)
        >>> model.derive(hauls, lambda fish: fish[1] / fish[0], rng=0)[["mean", "std"]].round(1).tolist()
        [2.0, 0.1]
        """
        import pandas as pd

        table, _, size = as_table(table), half_width(level), whole("size", size, least=2)
        if not callable(function):
            raise ValueError(
                f"function must take one draw and give a number, as np.mean does, not {function!r}"
            )
        targets, generator = self._targets(table, scale), np.random.default_rng(rng)
        batches = (part.stop - part.start for part in blocks(size, max(2**25 // len(table), 1)))
        results = [
            function(x) for count in batches for x in self.posterior_.draw(targets, count, generator, scale)
        ]
        named = isinstance(results[0], dict | pd.Series)
        values = floats("the function's result", pd.DataFrame(results) if named else results)
        if values.ndim > 2:
            raise ValueError(
                f"the function gave shape {values.shape[1:]}; give a number, or a flat list of them"
            )
        if count := np.sum(~np.isfinite(values.reshape(size, -1)).all(axis=1)):
            raise ValueError(
                f"the function is not finite in {count:,} of {size:,} draws; guard its divisions and logs"
            )
        index = pd.Series(results[0]).index if named else None
        derived = with_intervals(Draws.equal(values.reshape(size, -1)), level, index, median)
        return derived.iloc[0].rename("derived") if values.ndim == 1 else derived

    def evaluate(self, table: "pd.DataFrame", level: float = 0.95, median: bool = False) -> "pd.DataFrame":
        """The columns of `cross_validate`, for the rows of another table that have a response."""
        table, _ = as_table(table), half_width(level)
        known, rows = self.inputs_.observations(table)
        targets = Targets(*self.inputs_.targets(table[known]))
        marginals, rows = self.posterior_.marginals(targets), self.fit_.rows_at(rows, targets.places)
        return judged(marginals, rows, level, table.index[known], median)

    def _without(self, held: Bools) -> tuple["Model", Targets, Rows]:
        inputs, left_out = self.inputs_, self.inputs_.observed.copy()
        left_out[inputs.observed] = held
        settings = dict(inputs.settings)
        model = Model(settings.pop("formula"), *settings.pop("effects"), **settings)
        given, table = model.fit(inputs.table[~left_out]).inputs_, inputs.table[left_out]
        return model, Targets(*given.targets(table)), given.observations(table)[1]

    def _observed_rows(self) -> tuple["pd.DataFrame", Bools]:
        return self.inputs_.table, self.inputs_.observed

    @property
    def coef_(self) -> "pd.DataFrame":
        """Each coefficient's ``estimate``, its ``std``, and a 95% interval.

        Under ML and REML the interval is Student's, since the parameters are estimates too.
        """
        import pandas as pd

        (names, estimates, std), shown = self.coefficients(), self._shown_coefficients()
        lower, upper = (self.posterior_.coefficient_quantile(level)[shown] for level in (0.025, 0.975))
        return pd.DataFrame({"estimate": estimates, "std": std, "lower": lower, "upper": upper}, names)

    def _shown_coefficients(self) -> Ints:
        """An effect has no level or slope of its own if the formula gives it."""
        used = self.fit_.data.trend.to_coefficients().any(axis=1)
        return np.flatnonzero((np.arange(used.size) < self.inputs_.width) | used)

    @property
    def laplace_error_(self) -> float:
        """An estimate of the gap between `log_likelihood_` and the true one: 0 for Gaussian data."""
        return abs(self.fit_.laplace_error.gap)

    @property
    def diagnostics_(self) -> "pd.DataFrame":
        """Under MCMC, the ``rhat`` and the effective draws ``ess`` of each parameter and coefficient."""
        import pandas as pd

        if (chains := self.fit_.chains) is None:
            raise NotFittedError("only chains have diagnostics; fit the model with inference='mcmc'")
        return pd.DataFrame(list(chains.diagnostics.values()), list(chains.diagnostics), ["rhat", "ess"])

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
        self._posterior = Posterior(
            Fit.from_state(replace(inputs.data, components=tuple(chosen)), state["fit"])
        )

    def __repr__(self) -> str:
        given = [
            f"{name}={getattr(self, name)!r}"
            for name, usual in _DEFAULTS.items()
            if getattr(self, name) != usual
        ]
        return f"Model({', '.join([repr(self.formula), *map(repr, self.effects), *given])})"
