"""What every fitted model tells about itself."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri

from gmrf._base.arguments import whole
from gmrf._base.columns import labels
from gmrf._base.errors import GmrfWarning
from gmrf._base.progress import progress, show_progress
from gmrf._base.types import Bools, Floats, Ints
from gmrf.families.family import Rows
from gmrf.inference.fit import Fit
from gmrf.inference.likelihood import estimate_count
from gmrf.inference.search.caveats import NO_NOISE
from gmrf.models.row_arguments import by_index
from gmrf.models.summary import summary
from gmrf.models.suspects import ABSURD
from gmrf.parameters.declaring import Interval
from gmrf.results.archive import save_state
from gmrf.results.laws import Law
from gmrf.results.marginals import Marginals
from gmrf.results.measurements import residual_shares
from gmrf.results.parts import Targets
from gmrf.results.posterior import Posterior

if TYPE_CHECKING:
    import pandas as pd

_Entry = TypeVar("_Entry")


class NotFittedError(ValueError, AttributeError):
    """The model has no data yet."""


def half_width(level: float) -> float:
    """The half width of a central interval, in standard deviations."""
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, as in 0.95, not {level}")
    return float(ndtri((1 + level) / 2))


def with_intervals(law: Law, level: float, index: "pd.Index | None", median: bool = False) -> "pd.DataFrame":
    """A table of each row's law: its mean, its standard deviation and its central interval."""
    import pandas as pd

    (mean, std), (lower, upper) = law.moments(), (law.quantile((1 + side * level) / 2) for side in (-1, 1))
    table = pd.DataFrame({"mean": mean, "std": std, "lower": lower, "upper": upper}, index=index)
    return table.assign(median=law.quantile(0.5)) if median else table


def judged(
    marginals: Marginals,
    rows: Rows,
    level: float,
    index: "pd.Index | None",
    median: bool,
    shares: Floats | None = None,
) -> "pd.DataFrame":
    """The law of a new measurement at each row, and how surprising the one that was made is."""
    table = with_intervals(law := marginals.on("observation", rows), level, index).assign(
        **marginals.surprise(rows, shares)
    )
    return table.assign(median=law.quantile(0.5)) if median else table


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


class Fitted:
    """Read-only views of a fit, each worked out when it is first asked for."""

    _posterior: Posterior | None = None

    @property
    def posterior_(self) -> Posterior:
        """The law that every result is read from, for the rest of gmrf. Its own attributes may change."""
        if self._posterior is None:
            raise NotFittedError("this model is not fitted yet; call its fit first")
        return self._posterior

    @property
    def fit_(self) -> Fit:
        """The fit's data, engine and estimates, for the rest of gmrf. Its own attributes may change."""
        return self.posterior_.fit

    def _keep(self, fit: Fit, said: tuple[str, ...]) -> None:
        """Take the fit and give its warnings, but for those that were ``said`` before it."""
        if any(ABSURD in note for note in said):
            # Such a value draws the noise to 0, which is then no sign that the data have none.
            fit.notes = tuple(note for note in fit.notes if NO_NOISE not in note)
        self._posterior, fit.notes = Posterior(fit), said + fit.notes
        for note in fit.notes[len(said) :]:
            warnings.warn(note, GmrfWarning, stacklevel=3)

    def __sklearn_is_fitted__(self) -> bool:
        return self._posterior is not None

    @property
    def standard_errors_(self) -> dict[str, float]:
        """Those of the estimated parameters, by name. One that the data do not bound is infinite."""
        fit = self.fit_
        if fit.integration is None:
            return self._listed(fit.standard_errors())
        return self._listed({name: v[1] for name, v in self.posterior_.parameter_summary().items()})

    def _listed(self, entries: dict[str, _Entry]) -> dict[str, _Entry]:
        """Under the name of each parameter that shares an estimate. A surface's factors are for a map."""
        parameters = self.fit_.data.parameters
        return parameters.with_sharers(
            {k: v for k, v in entries.items() if parameters.free[k].kind != "factor"}
        )

    def _parameter_values(self) -> dict[str, float]:
        fit = self.fit_
        means = {name: row[0] for name, row in self.posterior_.parameter_summary().items()}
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

        fit = self.fit_
        rows: dict[str, tuple[float, ...]] = {k: (v, 0.0, v, v) for k, v in self._parameter_values().items()}
        estimated = self.posterior_.parameter_summary()
        for name, std in ({} if fit.integration else fit.standard_errors()).items():
            ends = _interval(fit.values[name], half_width(0.95) * std, fit.data.parameters.valid(name))
            estimated[name] = fit.values[name], std, *ends
        rows |= self._listed(estimated)
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "std", "lower", "upper"])

    def _shown_coefficients(self) -> Ints:
        return np.arange(len(self.fit_.data.trend.names))

    def coefficients(self) -> tuple[list[str], Floats, Floats]:
        """The names of the mean's coefficients, their estimates, and their standard errors."""
        (estimates, covariance), shown = self.posterior_.coefficients(), self._shown_coefficients()
        return (
            [self.fit_.data.trend.names[at] for at in shown],
            estimates[shown],
            covariance[shown, shown] ** 0.5,
        )

    @property
    def coef_covariance_(self) -> "pd.DataFrame":
        """The covariance of the mean's coefficients, for the error of a contrast between them."""
        import pandas as pd

        names, shown = self.coefficients()[0], self._shown_coefficients()
        return pd.DataFrame(self.posterior_.coefficients()[1][np.ix_(shown, shown)], names, names)

    @property
    def criteria_(self) -> "pd.Series":
        """``aic`` under ML and REML, ``waic`` and ``dic`` under Bayes and MCMC, and always ``loo``.

        Each is on the scale of a deviance, so lower is better. ``loo`` is twice the sum of the log scores of
        `cross_validate`, and of the response as the table has it if the formula transforms that.
        """
        import pandas as pd

        fit, criteria = self.fit_, self.posterior_.criteria
        return pd.Series(criteria if fit.integration else {"aic": self.aic_} | criteria, name="criteria")

    @property
    def log_likelihood_(self) -> float:
        """The log likelihood: under REML the restricted one, and under Bayes the marginal one."""
        return self.fit_.log_likelihood

    @property
    def aic_(self) -> float:
        """Akaike's criterion. It counts the coefficients of the mean, except under REML."""
        fit = self.fit_
        if fit.integration:
            raise NotFittedError("a Bayesian fit has no AIC; compare criteria_ or log_likelihood_")
        return 2 * (self._estimates() - fit.log_likelihood)

    def _estimates(self) -> int:
        return estimate_count(self.fit_.data)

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

    def _observed_rows(self) -> tuple["pd.DataFrame", Bools]:
        """The fitted table, and which of its rows have a response."""
        import pandas as pd

        return pd.DataFrame(index=range(len(self.fit_.data))), np.ones(len(self.fit_.data), dtype=bool)

    def cross_validate(
        self,
        groups: str | ArrayLike | None = None,
        level: float = 0.95,
        most: int | None = None,
        refit: bool = False,
        median: bool = False,
    ) -> "pd.DataFrame":
        """Each ``observed`` value, with its ``mean``, ``std``, ``lower`` and ``upper`` from the other rows.

        The ``log_score`` is minus the log of its predictive density, so lower is better. The ``residual`` is
        the normal score of its place in the predictive law, which is standard normal if the model is right.

        Parameters
        ----------
        groups : str or array, optional
            A column of the fitted table, or a label for each of its rows, or for each that has a response.
            Rows with the same label are left out together: see `gmrf.inference.blocks`. By default each row
            is left out alone.
        level : float
            The probability between ``lower`` and ``upper``.
        most : int, optional
            To save time, test only the rows of the first so many labels.
        refit : bool
            Whether to estimate the parameters again for each group, at the cost of a fit each. The mean's
            coefficients always are.
        median : bool
            Whether to add a ``median``.
        """
        import pandas as pd

        (table, observed), _ = self._observed_rows(), half_width(level)
        seen = table[observed]
        if groups is None and not refit:
            return judged(*self.posterior_.held_out(), level, seen.index, median)
        names, codes = self._groups(np.arange(len(seen)) if groups is None else groups)
        names = names[: None if most is None else whole("most", most)]
        index, tested = seen.index[codes < len(names)], codes[codes < len(names)]
        if not refit:
            return judged(*self.posterior_.held_out(codes, names), level, index, median)
        shares, folds = residual_shares(len(index)), self._folds(codes, names)
        tables = [judged(*fold, level, None, median, shares[tested == at]) for at, fold in enumerate(folds)]
        return pd.concat(tables).iloc[np.argsort(np.argsort(tested, kind="stable"))].set_axis(index)

    def _groups(self, groups: str | ArrayLike) -> tuple[list[str], Ints]:
        """The sorted labels, and the place among them of each row that has a response."""
        table, observed = self._observed_rows()
        if isinstance(groups, str):
            return labels(table[observed], groups)
        if (shape := np.shape(groups)) not in ((len(table),), (observed.sum(),)):
            raise ValueError(f"groups must be a column's name, or {len(table):,} labels: one for each row")
        rows = table.iloc[slice(None) if shape == (len(table),) else observed, :0]
        # A fit to arrays has no columns, and no index to match.
        given = np.asarray(by_index("groups", groups, rows) if table.columns.size else groups)
        return labels(
            rows.assign(groups=given)[observed if len(rows) == len(table) else slice(None)], "groups"
        )

    def _folds(self, codes: Ints, names: Sequence[str]) -> Iterator[tuple[Marginals, Rows]]:
        """A new fit repeats the notes of the whole one, so only a failure to converge is passed on."""
        for at, name in enumerate(progress(names, "cross-validating", unit="fit")):
            with warnings.catch_warnings(), show_progress(False):
                warnings.simplefilter("ignore", GmrfWarning)
                try:
                    model, targets, rows = self._without(codes == at)
                except ValueError as error:
                    raise ValueError(f"the other rows cannot predict the group {name!r}: {error}") from None
            if not model.converged_:
                warnings.warn(
                    f"without the group {name!r} the search did not converge", GmrfWarning, stacklevel=4
                )
            yield model.posterior_.marginals(targets), model.fit_.rows_at(rows, targets.places)

    def _without(self, held: Bools) -> tuple["Fitted", Targets, Rows]:
        """A new fit without some of the rows that have a response, and those rows as it sees them."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def summary(self) -> str:
        """The estimates with their standard errors, the likelihood and the engine, as text to print."""
        errors, count = self.standard_errors_, self._estimates()
        parameters = [(name, value, errors.get(name)) for name, value in self._parameter_values().items()]
        return summary(
            self.fit_, self._title(), [*parameters, *zip(*self.coefficients(), strict=True)], count
        )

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
        own = {name: value for name, value in vars(self).items() if name not in ("_posterior", "_inputs")}
        return own if self._posterior is None else own | {"_saved": self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_saved" in state:
            self._restore(vars(self).pop("_saved"))
