"""Kriging, as a model with one field and a Gaussian family."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from gmrf._base.arguments import checked_levels, finite, floats, whole
from gmrf._base.types import Bools, Floats, Seed
from gmrf.domains import Domain, Grid
from gmrf.effects.component import Places
from gmrf.families.family import Rows
from gmrf.fields.observations import one_each
from gmrf.inference.automatic.choice import fit_automatically
from gmrf.inference.fit import Fit
from gmrf.kernels import Kernel
from gmrf.models.contradictions import contradictions, naming_contradictions
from gmrf.models.kriging.attributes import Attributes
from gmrf.models.kriging.estimator import Estimator
from gmrf.models.kriging.inputs import (
    Inputs,
    Names,
    Observed,
    checked_data,
    column_names,
    space_of,
)
from gmrf.models.kriging.transform import check_transform, chosen_transform, require_transformable
from gmrf.models.suspects import warn_of_suspects
from gmrf.planning.engines import METHODS
from gmrf.results.laws import Law, Prediction
from gmrf.results.parts import Setting, Targets
from gmrf.results.posterior import Posterior


def _shaped(values: Floats, X: Any) -> Floats:
    return values.reshape(X.shape) if isinstance(X, Domain) else values


class Kriging(Estimator, Attributes):
    """Fit a Gaussian field to data, and predict it with its uncertainty.

    Parameters
    ----------
    kernel : Kernel, optional
        Its parameters that are ``None`` are estimated. Without a kernel, a Matérn model is chosen.
    domain : Domain, optional
        The geometry, and with nodes also the discretisation. By default flat space, with a lattice to suit.
    trend : None, "constant", "linear" or callable
        The form of the mean. A callable maps (n, d) points to an (n, p) design.
    noise : float or array, optional
        The standard deviation of the measurement error, or one for each row. By default it is estimated.
    method : {"auto", "dense", "vecchia", "sparse", "iterative", "markov", "fft"}
        The engine. The last two are for circles.
    likelihood : {"ml", "reml"}
        Whether to maximise the likelihood or the restricted likelihood.
    draws : int, optional
        On the iterative route, the number of conditional draws behind the standard deviations.
    neighbours : int, optional
        On the Vecchia route, the least number of earlier points that each is conditioned on. By default the
        fit adds neighbours until their error is small.
    transform : {"log", "sqrt", "boxcox", "auto"} or float, optional
        For skewed values: the scale on which the field is Gaussian, and on which the kernel, the trend and
        the noise are given and estimated. ``"boxcox"`` estimates a Box–Cox power, and a number gives one.
        ``"auto"`` chooses among the log, the root and none. All predictions are on the values' own scale,
        where the field is the expected value of a measurement.

    Examples
    --------
    >>> import numpy as np, gmrf
    >>> X = np.random.default_rng(0).uniform(0, 10, (200, 2))
    >>> y = np.sin(X[:, 0]) + np.random.default_rng(1).normal(0, 0.1, 200)
    >>> model = gmrf.Kriging(gmrf.Matern(nu=2)).fit(X, y)
    >>> mean, std = model.predict([[5.0, 5.0]], return_std=True)
    >>> model.method_, bool(abs(mean[0] - np.sin(5)) < 2 * std[0])
    ('dense', True)
    """

    def __init__(
        self,
        kernel: Kernel | None = None,
        domain: Domain | None = None,
        trend: Any = "constant",
        noise: Any = None,
        method: str = "auto",
        likelihood: str = "ml",
        draws: int | None = None,
        neighbours: int | None = None,
        transform: str | float | None = None,
    ) -> None:
        self.transform = transform
        self.kernel, self.domain, self.trend, self.noise = kernel, domain, trend, noise
        self.method, self.likelihood, self.draws, self.neighbours = method, likelihood, draws, neighbours

    def _check_settings(self) -> None:
        for name, kind, example in (("kernel", Kernel, "gmrf.Matern()"), ("domain", Domain, "gmrf.Sphere()")):
            if not isinstance(value := getattr(self, name), kind | None):
                raise ValueError(f"{name} must be a {name}, such as {example}, or None, not {value!r}")
        for name, choices in (("method", METHODS), ("likelihood", ("ml", "reml"))):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if self.draws is not None:
            whole("draws", self.draws, least=2)
        if self.neighbours is not None:
            whole("neighbours", self.neighbours)
        check_transform(self.transform)

    def fit(self, X: Any, y: Any, covariates: Any = None) -> Self:
        """Estimate the free parameters, and condition on the data. A failed fit leaves the model as it was.

        Parameters
        ----------
        X : array or DataFrame of shape (n, d), or Domain
            The points. A domain stands for its nodes, and y may then have its shape. Dates count in days.
        y : array of shape (n,)
            The values. A row whose value is NaN is a gap.
        covariates : array or DataFrame of shape (n, p), optional
            More columns of the mean, which `predict` will need too. A column of text or a
            ``pandas.Categorical`` gets an indicator for each label but the first.
        """
        self._check_settings()
        names = Names(column_names(X), next(iter(column_names(y) or []), None), column_names(covariates))
        index = X.index if hasattr(X, "iloc") else None
        shaped = X if isinstance(X, Domain) else self.domain
        if shaped is not None and shaped.resolved and np.shape(y) == shaped.shape:
            y = floats("y", y).ravel()
        # A plain grid is recognised from its nodes, which leaves the fit free to refine it.
        plain = not isinstance(X, Domain) or (isinstance(X, Grid) and not any(X.periodic))
        domain = self.domain or (None if plain else X)
        X = X.points if isinstance(X, Domain) else X
        within = None if self.method == "dense" else domain
        observed = checked_data(
            space := space_of(self.kernel, domain, finite("X", X), y),
            X,
            y,
            covariates,
            self.noise,
            within,
            self.trend,
        )
        noise = self.noise if self.noise is None else floats("noise", self.noise).copy()[()]
        inputs = Inputs(
            self.get_params(deep=False) | {"domain": domain, "noise": noise}, names, observed, space
        )
        labels = np.flatnonzero(observed.kept) if index is None else index[observed.kept]  # type: ignore[arg-type]
        require_transformable(self.transform, observed.values, labels)
        transform, account = chosen_transform(
            self.transform, lambda tried: replace(inputs, transform=tried).data(self.kernel)
        )
        inputs = replace(inputs, transform=transform)
        data = inputs.data(self.kernel)
        said = warn_of_suspects(data, labels)
        with naming_contradictions(data, labels):
            fit = fit_automatically(data, self.method, inputs.settings)
            _, fit.account = fit.posterior, account + fit.account
        fit.notes += contradictions(fit, labels)
        self._inputs = inputs
        self._keep(fit, said)
        return self

    def _at(self, places: Places, design: Floats) -> Targets:
        """A new measurement has the mean square of any noise that was given by row."""
        return Targets(places, design, self.fit_.rows_at(Rows(np.zeros(len(design))), places))

    def _targets(self, X: Any, covariates: Any) -> Targets:
        points, extra = self.inputs_.numbers(X, covariates)
        return self._at(Places.at(points), self.inputs_.design(points, extra))

    def _law(self, X: Any, covariates: Any, include_noise: bool) -> Law:
        return self.posterior_.predict(
            self._targets(X, covariates), "observation" if include_noise else "response"
        )

    def prediction_(self, X: Any, covariates: Any = None) -> Prediction:
        """All that is predicted at the points, for the rest of gmrf. Its own attributes may change."""
        (places, _, rows), part = (targets := self._targets(X, covariates)), Setting(self.fit_)
        times = rows.extras.get("times", 1.0) if rows else 1.0
        noise, factors = np.mean(np.square(self.noise_)) * times**2, self.fit_.posterior.factors(places)
        return Prediction(part.family.link, *part.piece(targets)[:2], noise, factors)

    def predict(
        self, X: Any, return_std: bool = False, include_noise: bool = False, covariates: Any = None
    ) -> Any:
        """The mean of the field given the data and, if asked for, its standard deviation.

        Parameters
        ----------
        X : array or DataFrame of shape (m, d), or Domain
            The points. With a domain, the results have its shape.
        return_std : bool
            Whether to return ``(mean, std)``. The ``std`` includes the uncertainty of the trend.
        include_noise : bool
            Whether ``std`` is that of a new measurement. Noise given by row counts by its mean square.
        covariates : array or DataFrame of shape (m, p), optional
            Needed if the fit had them.
        """
        if not return_std and (self.transform_ is None or not include_noise):
            return _shaped(self.posterior_.mean(self._targets(X, covariates)), X)
        mean, std = self._law(X, covariates, include_noise).moments()
        return (_shaped(mean, X), _shaped(std, X)) if return_std else _shaped(mean, X)

    def quantiles(self, X: Any, levels: Any, include_noise: bool = False, covariates: Any = None) -> Floats:
        """The values that the field, or a new measurement, is below with these probabilities.

        The result has a row for each of the ``levels``, such as ``[0.05, 0.5, 0.95]``, or none for one
        number.
        """
        levels = checked_levels(levels)
        law = self._law(X, covariates, include_noise)
        values = np.array([_shaped(law.quantile(level), X) for level in levels.ravel()])
        return values.reshape(levels.shape + values.shape[1:])

    def back_transform_(self, places: Places, design: Floats) -> Callable[[Floats], Floats]:
        """What takes the predictor's draws at the places to the values' own scale, for the rest of gmrf."""
        return Setting(self.fit_).to_means(self._at(places, design))

    def sample(
        self,
        X: Any,
        size: int | None = None,
        rng: Seed = None,
        covariates: Any = None,
        *,
        sampler: str = "auto",
    ) -> Floats:
        """Joint draws of the field at the points, given the data: (m,), or (size, m).

        ``sampler`` is ``"fast"``, which draws a grid by FFT, or ``"engine"``. By default the points decide.
        """
        targets, count = self._targets(X, covariates), 1 if size is None else whole("size", size)
        draws = self.posterior_.draw(
            targets, count, np.random.default_rng(rng), "response", sampler, rng is not None
        )
        shape = X.shape if isinstance(X, Domain) else (-1,)
        return draws.reshape(shape if size is None else (count, *shape))

    def exceedance(
        self, X: Any, threshold: Any, include_noise: bool = False, covariates: Any = None
    ) -> Floats:
        """The probability that the field, or a new measurement, is above ``threshold`` at each point."""
        if isinstance(X, Domain) and np.shape(threshold) == X.shape:
            threshold = np.ravel(threshold)
        return _shaped(self.prediction_(X, covariates).above(threshold, include_noise), X)

    def functional(self, X: Any, weights: Any = None, covariates: Any = None) -> tuple[Any, Any]:
        """The mean and the standard deviation of a weighted sum of the field at the points.

        Parameters
        ----------
        X, covariates
            As in `predict`.
        weights : array of shape (m,) or (r, m), optional
            A row for each sum. By default the points' average, which stands for the mean of an area. With a
            transform, the standard deviation comes from draws.
        """
        count = len((targets := self._targets(X, covariates)).design)
        shape = X.shape if isinstance(X, Domain) else (count,)
        weights = weights.toarray() if hasattr(weights, "toarray") else weights
        rows = np.full(shape, 1 / count) if weights is None else finite("weights", weights)
        if shape not in (rows.shape, rows.shape[1:]):
            raise ValueError(f"weights have shape {rows.shape}; give one for each of the {count:,} points")
        mean, std = self.posterior_.total(targets, sparse.csr_array(rows.reshape(-1, count))).moments()
        return (float(mean[0]), float(std[0])) if rows.shape == shape else (mean, std)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each value in `y_`, predicted from all the others.

        The trend is estimated again each time, and the covariance is not.
        """
        marginals, rows = self.posterior_.held_out()
        return marginals.on("observation", rows).moments()

    def _without(self, held: Bools) -> tuple["Kriging", Targets, Rows]:
        settings, extra = dict(self.inputs_.settings), self.covariates_
        noise = self.noise_ if np.ndim(settings["noise"]) else None
        model = Kriging(**{name: settings.get(name, usual) for name, usual in self._defaults().items()})
        if noise is not None:
            model.noise = noise[~held]
        model.fit(self.X_[~held], self.y_[~held], None if extra is None else extra[~held])
        times = (
            {}
            if noise is None or not noise[~held].any()
            else {"times": noise[held] / model.fit_.owners[-1].noise}
        )
        return (
            model,
            model._targets(self.X_[held], None if extra is None else extra[held]),
            Rows(self.y_[held], times),
        )

    def score(self, X: Any, y: Any, covariates: Any = None, sample_weight: Any = None) -> float:
        """R² of the predicted means, over the rows that have a value, which ``sample_weight`` may weigh."""
        mean, values = self.predict(X, covariates=covariates).ravel(), floats("y", y).ravel()
        if values.shape != mean.shape:
            raise ValueError(f"y has {values.size:,} values, but X has {mean.size:,} rows; give one for each")
        seen = ~np.isnan(values)
        if not seen.any() or np.ptp(finite("y", values[seen])) == 0:
            raise ValueError("R² needs values that differ; use gmrf.inference.scores instead")
        weights = one_each("sample_weight", 1.0 if sample_weight is None else sample_weight, mean.size)[seen]
        spread = weights @ (values[seen] - np.average(values[seen], weights=weights)) ** 2
        return float(1 - weights @ (values - mean)[seen] ** 2 / spread)

    def frozen(self) -> "Kriging":
        """A new model with these estimates fixed, to condition on other data.

        Its kernel is named, so its error bars are the kernel's own.
        """
        settings: dict[str, Any] = self.inputs_.settings | {"kernel": self.kernel_, "noise": self.noise_}
        settings["transform"] = self.transform_
        if self.method_ not in ("fft", "markov"):
            settings["method"] = self.method_
        return type(self)(**settings)

    def _state(self) -> dict[str, Any]:
        fit, inputs = self.fit_, self.inputs_
        given = {"settings": inputs.settings, "names": vars(inputs.names), "data": vars(inputs.observed)}
        return {
            "model": "Kriging",
            "transform": inputs.transform,
            **given,
            "template": fit.data.components[0].kernel,
            "fit": fit.state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        settings, observed = state["settings"], Observed(**state["data"])
        space = (settings["domain"] or state["template"]).space
        self._inputs = Inputs(settings, Names(**state["names"]), observed, space, state.get("transform"))
        self._posterior = Posterior(Fit.from_state(self._inputs.data(state["template"]), state["fit"]))
