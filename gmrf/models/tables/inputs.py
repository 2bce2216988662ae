"""A `Model`'s description and a table, turned into the data of a fit and into places to predict."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._base.arguments import floats
from gmrf._base.types import Bools, Floats
from gmrf.effects import Effect
from gmrf.effects.component import Component, Places, Sites, places_of
from gmrf.effects.effect import unique_names
from gmrf.effects.labels import Labels
from gmrf.families import Family
from gmrf.families.family import Rows
from gmrf.inference.bayes.defaults import coefficient_prior
from gmrf.inference.data import Data
from gmrf.inference.laplace.separation import require_finite_estimates
from gmrf.inference.trend import Trend
from gmrf.models.null_spaces import with_fixed_columns, with_random_levels
from gmrf.models.saving.format_2 import as_saved
from gmrf.models.tables.columns import FORMAT_2, only_rows, used_columns
from gmrf.models.tables.curve_ends import within_limits
from gmrf.models.tables.formula import Formula

if TYPE_CHECKING:
    import pandas as pd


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
        self.width, start, only = len(names), family.start(rows), None
        if old := self.used.attrs[FORMAT_2]:
            saved = list(map(as_saved, components))
            components, only = tuple(c for c, _ in saved), [name for _, own in saved for name in own]
        trend = with_fixed_columns(Trend(design, names, start), design, start, components, only)
        components, inference = (
            components if old else with_random_levels(trend, components),
            settings["inference"],
        )
        bayesian, jacobian = (
            inference in ("bayes", "mcmc"),
            0.0 if family.discrete else self.formula.log_jacobian(seen),
        )
        self.data = Data(components, trend, family, rows, inference != "ml", bayesian, jacobian)
        unit = (family.unit or self.data.spread or 1.0) if self.data.bayesian else None
        trend.prior = coefficient_prior(trend, settings.get("coef_prior"), unit)
        if not self.data.is_gaussian:
            require_finite_estimates(
                self.data, seen, self.formula.response, self._joined(design, places_of(components))
            )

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
        table = self._read(table, self.columns(chosen))
        design = self.formula.design(table) if "formula" in chosen else np.zeros((len(table), self.width))
        places = Places(
            tuple(self._sites(c, table) if c.name in chosen else None for c in self.data.components)
        )
        return places, self._joined(design, places)

    def slope_targets(self, table: Any, column: str) -> tuple[Places, Floats]:
        """As `targets`, for the derivative of the linear predictor in a column of numbers."""
        for name, effect in self.effects.items():
            if column in (*effect.columns, *(effect.over.columns if effect.over else ())):
                raise ValueError(
                    f"the effect {name!r} is a random function of {column!r}, which has no slope to predict; "
                    "compare predictions at two values"
                )
        varying = {name: effect for name, effect in self.effects.items() if effect.by == column}
        known = [*self.formula.columns(self.table), *(e.by for e in self.effects.values() if e.by)]
        if column not in known:
            listed = ", ".join(map(repr, dict.fromkeys(known))) or "none"
            raise ValueError(
                f"the predictor has no term in {column!r}; the columns in its terms are {listed}"
            )
        design = np.zeros((len(table), self.width))
        if column in self.formula.columns(self.table):
            design = self.formula.slopes(table, column, self.used[self.observed])
        ones = self._read(table.assign(**{column: 1.0}), self.columns(list(varying)))
        places = Places(
            tuple(self._sites(c, ones) if c.name in varying else None for c in self.data.components)
        )
        return places, self._joined(design, places)

    @cached_property
    def optional(self) -> list[str]:
        """The columns that gave each fitted row a level of its own. A table to predict may leave them out."""
        pairs = zip(self.effects.items(), self.data.components, strict=True)
        own = {
            name: e.columns[0] for (name, e), c in pairs if isinstance(c, Labels) and c.size == len(self.data)
        }
        others = self.columns([name for name in ("formula", *self.effects) if name not in own])
        return [name for name in own.values() if name not in others]

    def _sites(self, component: Component, table: "pd.DataFrame") -> Sites:
        return within_limits(self.data, component, component.sites_of(self.effects[component.name], table))

    def _read(self, table: Any, names: list[str]) -> Any:
        return used_columns(
            table.assign(**{n: np.nan for n in self.optional if n not in table.columns}), names
        )

    def _joined(self, design: Floats, places: Places) -> Floats:
        """The formula's design and then the effects' fixed columns, which are 0 for one that is left out."""
        columns = dict.fromkeys(self.data.trend.added, np.zeros(len(design)))
        for component, sites in zip(self.data.components, places.sites, strict=True):
            columns |= component.fixed_columns(sites) if sites else {}
        return np.column_stack([design, *(columns[name] for name in self.data.trend.added)])
