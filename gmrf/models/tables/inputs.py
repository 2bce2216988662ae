"""A `Model`'s description and a table, turned into the data of a fit and into places to predict."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gmrf._base.arguments import floats
from gmrf._base.types import Bools, Floats
from gmrf.effects import Effect
from gmrf.effects.component import Places
from gmrf.effects.effect import unique_names
from gmrf.families import Family
from gmrf.families.family import Rows
from gmrf.inference.bayes.defaults import coefficient_prior
from gmrf.inference.data import Data
from gmrf.inference.laplace.separation import require_finite_estimates
from gmrf.inference.trend import Trend
from gmrf.models.tables.columns import only_rows, used_columns
from gmrf.models.tables.formula import Formula


class Inputs:
    """``settings`` are the model's arguments at the fit, and ``table`` is all that the fit was given."""

    def __init__(self, settings: dict[str, Any], table: Any) -> None:
        self.settings, self.table, self.formula = settings, table, Formula(settings["formula"])
        self.effects: dict[str, Effect] = dict(
            zip(unique_names(settings["effects"]), settings["effects"], strict=True)
        )
        family = Family.named(settings["family"])
        needed = [
            *self.formula.columns(table, response=True),
            *self.columns(),
            *family.columns,
            *family.flags,
        ]
        self.used = used_columns(table, dict.fromkeys(needed))
        self.observed = self.formula.observed(self.used)
        if not self.observed.any():
            raise ValueError(f"{self.formula.response} has no values, only gaps; there is nothing to fit")
        seen, gaps = only_rows(self.used, self.observed), self.used[~self.observed]
        components = tuple(effect._on(seen, gaps, name) for name, effect in self.effects.items())
        family = family.on(seen)
        rows = family.observe(seen, self.formula.y(seen), self.formula.response)
        design, names = self.formula.fit(seen)
        self.width, own = len(names), {k: v for c in components for k, v in c.fixed_columns(c.sites).items()}
        optional = range(len(names), len(names) + len(own))
        design, inference = np.column_stack([design, *own.values()]), settings["inference"]
        trend = Trend(design, [*names, *own], family.start(rows), optional)
        self.data = Data(components, trend, family, rows, inference != "ml", inference == "bayes")
        unit = (family.unit or self.data.spread or 1.0) if self.data.bayesian else None
        trend.prior = coefficient_prior(trend, settings.get("coef_prior"), unit)
        if not self.data.is_gaussian:
            require_finite_estimates(self.data, seen, self.formula.response, design)

    def columns(self, chosen: Sequence[str] | None = None) -> list[str]:
        """The columns that a prediction of these effects reads, or of the whole model."""
        names = self.formula.columns(self.table) if chosen is None or "formula" in chosen else []
        names += [
            label
            for name, effect in self.effects.items()
            if chosen is None or name in chosen
            for label in effect.needs
        ]
        return list(dict.fromkeys(names))

    def responses(self, table: Any) -> Floats:
        """Another table's responses, with NaN where it has none. They may be worked out already, by name."""
        if (name := self.formula.response) in table.columns:
            return floats(f"the response {name!r}", table[name])
        values, names = np.full(len(table), np.nan), self.formula.columns(table, response=True)
        if set(names) <= set(table.columns):
            table = used_columns(table, names)
            if (known := self.formula.observed(table)).any():
                values[known] = self.formula.y(table[known])
        return values

    def observations(self, table: Any) -> tuple[Bools, Rows]:
        """Which rows of another table have a response, and those rows. With no flags, none is censored."""
        family = self.data.family
        table = table.assign(**{name: 0 for name in family.flags if name not in table.columns})
        y, name = self.responses(table), self.formula.response
        if not (known := ~np.isnan(y)).any():
            raise ValueError(f"the table has no values of {name}, so there is nothing to score")
        return known, family.observe(
            used_columns(table[known], [*family.columns, *family.flags]), y[known], name
        )

    def rows(self, table: Any, exposed: bool = True) -> Rows:
        """What the family reads of a table to predict. Rows that are not ``exposed`` have exposure 1."""
        family = self.data.family
        if family.per is None or exposed:
            return Rows(np.zeros(len(table)), family.read(used_columns(table, family.columns)))
        return Rows(np.zeros(len(table)))

    def targets(self, table: Any, effects: str | Sequence[str] | None = None) -> tuple[Places, Floats]:
        """The places of a table's rows and the design there, with only the chosen effects."""
        known = ["formula", *self.effects]
        chosen = (
            known
            if effects is None
            else [effects]
            if isinstance(effects, str)
            else list(effects) or ["formula"]
        )
        if unknown := [name for name in chosen if name not in known]:
            raise ValueError(f"the model has no effect {unknown[0]!r}; choose from {', '.join(known)}")
        table, sites = used_columns(table, self.columns(chosen)), []
        design = [self.formula.design(table) if "formula" in chosen else np.zeros((len(table), self.width))]
        for component, (name, effect) in zip(self.data.components, self.effects.items(), strict=True):
            sites.append(found := component.sites_of(effect, table) if name in chosen else None)
            own = component.fixed_columns(found or component.sites.take(slice(0))).values()
            design += [values if found else np.zeros(len(table)) for values in own]
        return Places(tuple(sites)), np.column_stack(design)
