"""What every fitted model tells about itself."""

import math
import os
import warnings
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit, ndtri

from gmrf._base.arguments import whole
from gmrf._base.columns import labels
from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Bools, Floats
from gmrf.inference.fit import Fit
from gmrf.inference.search.caveats import NO_NOISE
from gmrf.models.suspects import ABSURD
from gmrf.parameters.declaring import Interval
from gmrf.results import mixture
from gmrf.results.archive import save_state
from gmrf.results.held_out import held_out, surprise
from gmrf.results.marginals import Normals, measured

if TYPE_CHECKING:
    import pandas as pd


class NotFittedError(ValueError, AttributeError):
    """The model has no data yet."""


def half_width(level: float) -> float:
    """The half width of a central interval, in standard deviations."""
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, as in 0.95, not {level}")
    return float(ndtri((1 + level) / 2))


def with_intervals(law: Any, level: float, index: Any, name: str = "mean") -> "pd.DataFrame":
    """A table of each row's law: its mean, its standard deviation and its central interval."""
    import pandas as pd

    (mean, std), (lower, upper) = law.moments(), (law.quantile((1 + side * level) / 2) for side in (-1, 1))
    return pd.DataFrame({name: mean, "std": std, "lower": lower, "upper": upper}, index=index)


def _interval(value: float, half: float, valid: Interval) -> tuple[float, float]:
    """Symmetric on the scale where the parameter has no bounds."""
    low, high, sides = valid.low, valid.high, np.array([-half, half])
    if math.isinf(low) or math.isinf(half) or value in (low, high):
        ends = np.clip(value + sides, low, high)
    elif math.isinf(high) or high > 100:
        ends = np.minimum(low + (value - low) * np.exp(np.minimum(sides / (value - low), 500)), high)
    else:
        share = (value - low) / (high - low)
        ends = low + (high - low) * expit(logit(share) + sides / ((high - low) * share * (1 - share)))
    return float(ends[0]), float(ends[1])


def _error(value: float | None) -> str:
    return "fixed" if value is None else f"{float(f'{value:.3g}'):g}" if math.isfinite(value) else "unbounded"


class Results:
    """Read-only views of a fit, each worked out when it is first asked for."""

    _fit: Fit | None = None

    @property
    def fit_(self) -> Fit:
        """The fit's data, engine and posterior, for the rest of gmrf. Its own attributes may change."""
        if self._fit is None:
            raise NotFittedError("this model is not fitted yet; call its fit first")
        return self._fit

    def _keep(self, fit: Fit, said: tuple[str, ...]) -> None:
        """Take the fit and give its warnings, but for those that were ``said`` before it."""
        if any(ABSURD in note for note in said):
            # Such a value draws the noise to 0, which is then no sign that the data have none.
            fit.notes = tuple(note for note in fit.notes if NO_NOISE not in note)
        self._fit, fit.notes = fit, said + fit.notes
        for note in fit.notes[len(said) :]:
            warnings.warn(note, GmrfWarning, stacklevel=3)

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    @property
    def standard_errors_(self) -> dict[str, float]:
        """Those of the estimated parameters, by name. One that the data do not bound is infinite."""
        fit = self.fit_
        if fit.integration is None:
            return self._listed(fit.standard_errors())
        return self._listed({name: v[1] for name, v in fit.integration.summary.items()})

    def _listed(self, found: dict[str, Any]) -> dict[str, Any]:
        """Under the name of each parameter that shares an estimate. A surface's factors are for a map."""
        parameters = self.fit_.data.parameters
        return parameters.with_sharers(
            {k: v for k, v in found.items() if parameters.free[k].kind != "factor"}
        )

    def _parameter_values(self) -> dict[str, float]:
        fit = self.fit_
        means = {name: row[0] for name, row in fit.integration.summary.items()} if fit.integration else {}
        free = self._listed(fit.values | means)
        values = {
            k: v for k, v in fit.data.parameters.every_value(fit.values).items() if "_factor[" not in k
        } | free
        return {name: v for name, v in values.items() if v or name in free or not name.endswith("angle")}

    @property
    def parameters_(self) -> "pd.DataFrame":
        """Each parameter's ``estimate``, its ``std``, and a 95% interval. A given one has ``std`` 0.

        Under Bayes they are the posterior's mean, standard deviation and central interval.
        """
        import pandas as pd

        fit, rows = self.fit_, {name: (v, 0.0, v, v) for name, v in self._parameter_values().items()}
        found: Any = dict(fit.integration.summary) if fit.integration else {}
        for name, std in ({} if fit.integration else fit.standard_errors()).items():
            ends = _interval(fit.values[name], half_width(0.95) * std, fit.data.parameters.valid(name))
            found[name] = fit.values[name], std, *ends
        rows |= self._listed(found)
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "std", "lower", "upper"])

    def coefficients(self) -> tuple[list[str], Floats, Floats]:
        """The names of the mean's coefficients, their estimates, and their standard errors."""
        return list(self.fit_.data.trend.names), *mixture.coefficients(self.fit_).moments()

    @property
    def log_likelihood_(self) -> float:
        """The log likelihood: under REML the restricted one, and under Bayes the marginal one."""
        return self.fit_.log_likelihood

    @property
    def aic_(self) -> float:
        """Akaike's criterion. It counts the coefficients of the mean, except under REML."""
        fit = self.fit_
        if fit.integration:
            raise NotFittedError("a Bayesian fit has no AIC; compare log_likelihood_ or cross_validate()")
        return 2 * (self._estimates() - fit.log_likelihood)

    def _estimates(self) -> int:
        return self.fit_.estimate_count

    @property
    def method_(self) -> str:
        """The engine that was used."""
        return self.fit_.method

    @property
    def link_error_(self) -> float:
        """The largest gap between the covariance used and a field's kernel, as a share of its variance."""
        return self.fit_.link_error

    @property
    def converged_(self) -> bool:
        """Whether the search for the parameters converged."""
        return self.fit_.converged

    @property
    def notes_(self) -> tuple[str, ...]:
        """The warnings that the fit gave."""
        return self.fit_.notes

    def _observed_rows(self) -> tuple[Any, Bools]:
        """The fitted table, and which of its rows have a response."""
        import pandas as pd

        return pd.DataFrame(index=range(len(self.fit_.data))), np.ones(len(self.fit_.data), dtype=bool)

    def cross_validate(
        self, groups: Any = None, level: float = 0.95, most: int | None = None
    ) -> "pd.DataFrame":
        """Each ``observed`` value, with its ``mean``, ``std``, ``lower`` and ``upper`` from the other rows.

        The ``log_score`` is minus the log of its predictive density, so lower is better. The ``residual`` is
        the normal score of its place in the predictive law, which is standard normal if the model is right.
        The mean's coefficients are estimated again each time, and the other parameters are not.

        Parameters
        ----------
        groups : str or array, optional
            A column of the fitted table, or a label for each of its rows, or for each that has a response.
            Rows with the same label are left out together. By default each row is left out alone.
        level : float
            The probability between ``lower`` and ``upper``.
        most : int, optional
            To save time, test only the rows of the first so many labels.
        """
        (table, observed), fit, _ = self._observed_rows(), self.fit_, half_width(level)
        tested: Any = slice(None)
        if groups is None:
            eta, rows = held_out(fit)
        else:
            seen = table[observed]
            if not isinstance(groups, str):
                if np.shape(groups) not in ((len(table),), (len(fit.data),)):
                    raise ValueError(
                        f"groups must be a column's name, or {len(table):,} labels: one for each row"
                    )
                given = np.asarray(groups)[observed if len(groups) == len(table) else slice(None)]
                seen, groups = table.iloc[observed, :0].assign(groups=given), "groups"
            names, codes = labels(seen, groups)
            names = names[: None if most is None else whole("most", most)]
            (eta, rows), tested = held_out(fit, codes, names), codes < len(names)
        rows, (mean, std) = rows.take(tested), eta.take(tested)
        law = Normals(np.ones(1), mean[None], std[None] ** 2), fit.owners[-1:], rows
        return with_intervals(measured(*law), level, table.index[observed][tested]).assign(**surprise(*law))

    def _title(self) -> str:
        raise NotImplementedError

    def summary(self) -> str:
        """The estimates with their standard errors, the likelihood and the engine, as text to print."""
        fit, errors = self.fit_, self.standard_errors_
        rows = [("", "mean", "std. dev.") if fit.integration else ("", "estimate", "std. error")]
        rows += [(name, f"{v:.5g}", _error(errors.get(name))) for name, v in self._parameter_values().items()]
        rows += [(name, f"{v:.5g}", _error(std)) for name, v, std in zip(*self.coefficients(), strict=True)]
        width = max(len(row[0]) for row in rows)
        lines = [f"{self._title()} fitted to {len(fit.data):,} values on the {fit.method} route"]
        lines += [f"  {name:<{width}}  {value:>11}  {error:>10}" for name, value, error in rows]
        for field, term, _ in fit.varying():
            pairs = zip(
                ("sigma", "range"), (term.sigma, term.range), term.local(field.sites.points), strict=True
            )
            spans = (f"{name} from {v.min():.3g} to {v.max():.3g}" for name, given, v in pairs if given)
            lines += [f"at the data, {field.name or 'the field'} has {span}" for span in spans]
        if found := fit.integration:
            design = f", from {len(found.weights)} points of {found.design}" * bool(found.design)
            lines.append(f"log marginal likelihood {self.log_likelihood_:,.2f}{design}")
        elif fit.engine.has_likelihood:
            label = "restricted log likelihood" if fit.data.restricted else "log likelihood"
            lines.append(f"{label} {self.log_likelihood_:,.2f}, AIC {self.aic_:,.2f}")
        if not fit.data.is_gaussian:
            lines.append(f"Laplace error about {abs(fit.laplace_error.gap):.2g} in the log likelihood")
        if approximation := fit.engine.describe():
            lines.append(f"link error {self.link_error_:.2g} of the variance, {approximation}")
        lines.append(f"why {fit.method}: {fit.reason}")
        return "\n".join([*lines, *fit.account, *(f"note: {note}" for note in fit.notes)])

    def _state(self) -> dict[str, Any]:
        """What `_restore` needs to make this fit again without a search."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model with its data, in a format that holds no code. `gmrf.load` reads it."""
        with ExitStack() as stack:
            for field, term, domains in self.fit_.varying():
                stack.enter_context(term._saving(field.sites.points, [domain.points for domain in domains]))
            save_state(self._state(), path)

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in ("_fit", "_inputs")}
        return own if self._fit is None else own | {"_saved": self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_saved" in state:
            self._restore(vars(self).pop("_saved"))
