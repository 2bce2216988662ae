"""A `Kriging` and a `Model`, as a report sees either: values at places, and predictions at others."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmrf._base.arguments import floats
from gmrf._base.columns import is_dated
from gmrf._base.days import as_dates
from gmrf._base.types import Floats
from gmrf.domains import Grid
from gmrf.domains.lattice import detect_grid
from gmrf.effects import Effect
from gmrf.effects.areas import Areas
from gmrf.effects.component import Places
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY
from gmrf.inference import Kriging, Model
from gmrf.io.extent import grid_over
from gmrf.io.observations import Observations
from gmrf.kernels import Coregional
from gmrf.models.fitted import half_width, judged, with_intervals
from gmrf.models.kriging.transform import require_transformable
from gmrf.models.tables.columns import used_columns

_MOST_CELLS = 400_000


def main_field(model: Any) -> tuple[Any, Any]:
    """The component and the kernel of the field that a map shows, or two ``None`` if there is no field."""
    fields = [
        pair
        for pair in zip(model.fit_.data.components, model.fit_.owners, strict=False)
        if pair[0].approximate
    ]
    return min(fields, key=lambda pair: pair[0].sites.by is not None, default=(None, None))


def outer(component: Any) -> Any:
    """An effect without what it is over."""
    return component and component.owner("")[0]


def level_text(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as the user wrote it, where dates have been turned into days."""
    column = table[name]
    if is_dated(table, name):
        return pd.Series(np.datetime_as_string(as_dates(column.to_numpy())), table.index)
    return column.map("{:.8g}".format) if column.dtype.kind == "f" else column.astype(str)


def is_plain(model: Any) -> bool:
    """Whether the values themselves are Gaussian."""
    return model.fit_.data.is_gaussian and model.fit_.data.family.link is IDENTITY


def on_graphs(model: Any) -> list[Any]:
    """The effects on graphs that the user gave."""
    return [own for own in map(outer, model.fit_.data.components) if isinstance(own, Areas)]


def _leading(model: Any) -> Any:
    """The effect that says where a row is: that field, or else one on a graph, or else the first."""
    return outer(main_field(model)[0] or next(iter([*on_graphs(model), *model.fit_.data.components]), None))


def positions(model: Any) -> Floats:
    """Where each observed row is in that effect, or with no effects in the table."""
    data, component = model.fit_.data, _leading(model)
    return np.arange(len(data), dtype=np.float64)[:, None] if component is None else component.sites.points


def field_residuals(model: Any) -> Floats:
    """The values less the fitted mean and all the effects but the main field."""
    fit, field = model.fit_, main_field(model)[0]
    others = Places(tuple(None if c is field else c.sites for c in fit.data.components))
    residuals = fit.posterior.regression.residuals
    return (
        residuals - fit.posterior.system.predict(others, residuals[:, None], False)[0][:, 0]
        if any(others.sites)
        else residuals
    )


def cells_over(field: Any) -> Floats:
    """The cells of a map of a field."""
    space, data, domain = field.space, field.sites.points, field.domain
    found = detect_grid(data) if space.dim > 1 and space.kind != "sphere" else None
    if found and 2500 <= found[0].size <= _MOST_CELLS:
        cells = found[0].points
    else:
        cells = grid_over(data, sphere=space.kind == "sphere", period=getattr(space, "period", None)).points
    for _, term in field.uneven(field.kernel):
        cells = cells[term.contains(cells)]
    if isinstance(domain, Grid):
        ends = np.array([line.nodes[[0, -1]] for line in domain.lines]).T
        return cells[((cells >= ends[0]) & (cells <= ends[1])).all(axis=1)]
    return cells[domain.contains(cells)] if hasattr(domain, "contains") else cells


class Map(NamedTuple):
    """Points to show, and the ``rates`` there as `Model.predict` has them.

    On a ``surface``, the ``doubt`` at each point is near 0 where the data fix the field, and 1 or more where
    they say nothing of it.
    """

    points: Floats
    rates: pd.DataFrame
    surface: bool
    doubt: Floats | None


class Subject(ABC):
    """A fitted model, and the other places that the caller gave, which may have true values.

    ``labels`` says where each observed row is, in the user's own terms. ``rates`` are the values for one unit
    of any exposure, and ``unit`` is their name. Of several times or variables, the maps have the rows
    ``shown``, which ``when`` describes.
    """

    name: str
    labels: pd.DataFrame
    truth: Floats | None = None
    when = ""

    def __init__(self, model: Any) -> None:
        self.model, self.y, self.points = model, model.fit_.data.rows.y, positions(model)
        self._whole, self.kernel = main_field(model)
        self.field, self.shown = outer(self._whole), np.ones(self.y.size, bool)
        self.variables = {k: rows for c in model.fit_.data.components for k, rows in c.variables.items()}
        self.per, exposure = model.fit_.data.family.per, model.fit_.data.rows.exposure
        self.rates = self.y / np.where(exposure > 0, exposure, np.nan)

    @property
    def unit(self) -> str:
        return f"{self.name} / {self.per}" if self.per else self.name

    @staticmethod
    def of(model: Any, X: Any, y: Any, covariates: Any) -> "Subject":
        if not isinstance(model, Kriging | Model) or not model.__sklearn_is_fitted__():
            raise ValueError(f"fit_report takes a fitted Kriging or Model, not {model!r}; call its fit first")
        if X is None and (y is not None or covariates is not None):
            raise ValueError("y and covariates are at the places X; give X too")
        return _OfKriging(model, X, y, covariates) if isinstance(model, Kriging) else _OfModel(model, X, y)

    def _take_truth(self, y: Any, count: int) -> None:
        self.truth = None if y is None else floats("y", y).ravel()
        if self.truth is not None and self.truth.size != count:
            raise ValueError(f"y has {self.truth.size} values for {count} points; give one for each")

    def _map(self, points: Floats, rates: pd.DataFrame, surface: bool, std: Floats) -> Map:
        """``std`` is that of the linear predictor."""
        if not surface:
            return Map(points, rates, False, None)
        variance = self.kernel.variance
        if self._whole is not self.field:
            variance = self._whole.variances(self.kernel, self._whole.sites.points[self.shown]).mean()
        if self.model.fit_.data.is_gaussian:
            # One time may have few rows, and another variable another unit.
            residuals = field_residuals(self.model)[self.shown if self.variables else slice(None)]
            variance = min(variance, float(np.var(residuals)) or variance)
        return Map(points, rates, True, std / np.sqrt(variance))

    @abstractmethod
    def measurements(self, rows: Any) -> pd.DataFrame:
        """The true values at some of the other places and their predictions, as cross-validation has them."""

    @abstractmethod
    def mapped(self, above: float | None, masked: bool = False) -> Map:
        """The field on cells over the data if it can be, or if ``masked`` at the other places alone."""


class _OfKriging(Subject):
    def __init__(self, model: Kriging, X: Any, y: Any, covariates: Any) -> None:
        super().__init__(model)
        data = Observations._of(model)
        self.name, self.labels, self._others = str(data.values.name), data.points, None
        if self.field is None:
            self.labels = data.points.apply(lambda nodes: model.domain.ids[nodes.astype(int)])  # type: ignore[union-attr]
        if X is not None:
            self._others = model.inputs_.check(X, covariates)
            self._take_truth(y, len(self._others[0]))

    def measurements(self, rows: Any) -> pd.DataFrame:
        points, covariates, truth = (part[rows] for part in (*(self._others or ()), np.asarray(self.truth)))
        require_transformable(self.model.transform_, truth, np.flatnonzero(rows))
        targets = self.model._targets(points, covariates)
        marginals = self.model.posterior_.marginals(targets)
        return judged(marginals, Rows(truth, targets.rows.extras), 0.95, None, False)

    def mapped(self, above: float | None, masked: bool = False) -> Map:
        model, covariates = self.model, self.model.covariates_
        if masked and self._others:
            points, covariates = self._others
        elif covariates is not None or self.points.shape[1] > 3:
            more = self._others and len(self._others[0]) > len(self.points)
            points, covariates = self._others if self._others and more else (self.points, covariates)
        else:
            points = model.domain.points if self.field is None else cells_over(self.field)
        predicted = model.prediction_(points, covariates)
        found = with_intervals(predicted.law(), 0.95, None)
        if above is not None:
            found["exceedance"] = predicted.above(above)
        return self._map(points, found, model.covariates_ is None and bool(self.field), predicted.kernel_std)


class _OfModel(Subject):
    def __init__(self, model: Model, table: Any, y: Any) -> None:
        super().__init__(model)
        inputs, self._others = model.inputs_, table
        self.name, self._seen = inputs.formula.response, inputs.used[inputs.observed]
        self._component = _leading(model)
        self._effect = self._component and inputs.effects[self._component.name]
        self.labels = (
            self._seen[list(self._effect.columns)] if self._effect else self._seen.index.to_frame(name="row")
        )
        self._placed = list(self.labels)
        self._at: dict[str, Any] = {}
        for over in {e.over.columns[0]: e.over for e in inputs.effects.values() if e.over}.values():
            self._show_one(over)
        if table is not None:
            self._take_truth(inputs.responses(table) if y is None else y, len(table))

    def _show_one(self, over: Effect) -> None:
        """The last of the times with most data, or the variable with least, which the rest help most."""
        (name,), seen = over.columns, self._seen
        if name in self._placed:
            return
        counts = seen[name][self.shown].value_counts().loc[lambda found: found > 0].sort_index()
        self._at[name] = counts.idxmin() if isinstance(over.kernel, Coregional) else counts[::-1].idxmax()
        self.shown = self.shown & (seen[name] == self._at[name]).to_numpy()
        self.labels = self.labels.assign(**{name: level_text(seen, name)})
        self.when += f"{' and' if self.when else ' where'} {name} is {self.labels[name][self.shown].iloc[0]}"

    def _at_one(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows at the time and the variable that are shown."""
        used, same = used_columns(table, self._at), np.ones(len(table), bool)
        for name, value in self._at.items():
            same &= (used[name] == value).to_numpy()
        return table[same] if self._at else table

    def measurements(self, rows: Any) -> pd.DataFrame:
        return self.model.evaluate(self._others[rows].assign(**{self.name: np.asarray(self.truth)[rows]}))

    def mapped(self, above: float | None, masked: bool = False) -> Map:
        inputs, component = self.model.inputs_, self._component
        seen, others = self._at_one(self._seen), None if self._others is None else self._at_one(self._others)
        table = others if others is not None and len(others) > len(seen) else seen
        anywhere = set(inputs.columns()) <= set(self.labels)
        # A point pattern's own cells are its window.
        surface = anywhere and self.field and self.field.space.dim <= 3 and "cell" not in inputs.table.attrs
        if masked and others is not None and len(others):
            table = others
        elif surface:
            table = pd.DataFrame(cells_over(self.field), columns=self._placed).assign(**self._at)
        elif anywhere and isinstance(component, Areas):
            table = pd.DataFrame(component.graph.ids, columns=self._placed).assign(**self._at)
        elif "cell" in inputs.table.attrs or not component:
            table = seen
        points = self.points[self.shown] if table is seen else component.points_of(self._effect, table)
        found, link = self.model.predict(table, "rate", above=above), self.model.fit_.data.family.link
        with np.errstate(divide="ignore", invalid="ignore"):
            width = np.nan_to_num(link(found["upper"].to_numpy()) - link(found["lower"].to_numpy()))
        return self._map(points, found, bool(surface), width / (2 * half_width(0.95)))
