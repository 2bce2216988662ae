"""How the columns that `Kriging` is given become numbers: dates as days, and categories as indicators."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmrf._base.arguments import brief, floats
from gmrf._base.days import holds_times, plain_array
from gmrf._base.types import Bools, Floats

NUMBER, DATE, DURATION = "number", "date", "duration"
# Seconds, and each finer unit that dates are stored in.
_TICKS_A_DAY = 86_400 * 1000.0 ** np.arange(4)
# A date is between 5 and 292 years from 1970 in at most one of those units.
_USUAL_DAYS = (5 * 365, 292 * 365)
_TOO_MANY_DAYS = 1e7


def columns_of(table: Any) -> list[Any]:
    """The columns of a DataFrame, of an array or of a list of rows. One column gives itself."""
    if hasattr(table, "get_columns"):
        return list(table.get_columns())
    if hasattr(table, "iloc") and table.ndim == 2:
        return [column for _, column in table.items()]
    if isinstance(table, list | tuple):
        # As objects, the numbers in rows that also have text stay numbers.
        table = np.array(table, dtype=object) if np.asarray(table).dtype.kind in "US" else np.asarray(table)
    return list(np.asanyarray(table).T) if np.ndim(table) == 2 else [table]


def kind_of(column: Any) -> str:
    """Whether a column holds numbers, dates or durations."""
    if not holds_times(array := plain_array(column)):
        return NUMBER
    spans = array.dtype.kind == "m" or (
        array.dtype.kind == "O"
        and any(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in array.flat)
    )
    return DURATION if spans else DATE


def in_fitted_unit(values: Floats, kind: str, fitted: Floats, fitted_kind: str | None, name: str) -> Floats:
    """A column to predict at, in the unit of the ``fitted`` one, whose kind is ``None`` in format 1."""
    if kind == NUMBER and fitted_kind == DATE and np.nanmax(np.abs(values), initial=0) > _TOO_MANY_DAYS:
        raise ValueError(f"{name} was fitted on dates, which count in days; give dates, not their ticks")
    if kind in (NUMBER, fitted_kind) or (kind, fitted_kind) == (DURATION, NUMBER):
        return values
    low, high = fitted.min(), fitted.max()

    def near(ticks: Floats, spans: float) -> bool:
        return bool((np.abs(ticks - (low + high) / 2) <= spans * (high - low)).any())

    if kind == DATE and fitted_kind == NUMBER and near(values, 10):
        return values
    if kind == DATE and fitted_kind is None:
        # Format 1 holds the ticks of whichever unit the dates were stored in, and only their size tells it.
        days = max(-low, high) / _TICKS_A_DAY
        for ticks in _TICKS_A_DAY[(days > _USUAL_DAYS[0]) & (days < _USUAL_DAYS[1])]:
            if near(values * ticks, 10):
                return np.asarray(values * ticks)
        if low > 2 * _USUAL_DAYS[0] and near(values, 1):
            return values
    if fitted_kind is None:
        raise ValueError(
            f"the model was saved in format 1, which does not say what unit {name} is in; give numbers like "
            f"the data's, which run from {low:.10g} to {high:.10g}, or fit it again"
        )
    raise ValueError(f"{name} holds {kind}s, but the fit had {fitted_kind}s there; give it the same kind")


def _text(label: Any) -> str | None:
    """A label as text, so that 7, 7.0 and "7" agree."""
    if label is None or (not isinstance(label, str) and str(label) in ("nan", "NaT", "<NA>")):
        return None
    return str(int(label) if isinstance(label, float | np.floating) and float(label).is_integer() else label)


def _labels(column: Any) -> tuple[list[str | None], np.ndarray]:
    """A column's distinct labels in their own order, and each row's place among them."""
    import pandas as pd

    found = pd.Categorical(
        column if str(getattr(column, "dtype", "")) == "category" else np.asarray(column, object)
    )
    return [*map(_text, found.categories), None], np.asarray(found.codes)


def _is_category(column: Any, name: str) -> bool:
    if str(getattr(column, "dtype", "")) == "category":
        return True
    if (array := plain_array(column)).dtype.kind not in "OUST" or holds_times(array):
        return False
    import pandas as pd

    cells = pd.Series(array.astype(object)).dropna()
    worded = pd.to_numeric(cells, errors="coerce").isna() & (cells.astype(str).str.lower() != "nan")
    if 0 < 2 * worded.sum() < len(cells):
        raise ValueError(
            f"{name} holds numbers, but row {worded.idxmax()} is {brief(cells[worded].iloc[0])}; correct it, "
            "or make the column a pandas.Categorical"
        )
    return bool(worded.any())


@dataclass(frozen=True)
class Covariate:
    """One given column. A category has ``labels``, of which the first ``skipped`` get no indicator."""

    kind: str | None = None
    labels: Sequence[str] | None = None
    skipped: int = 0

    @classmethod
    def of(cls, column: Any, observed: Bools, name: str, has_intercept: bool) -> "Covariate":
        if not _is_category(column, name):
            return cls(kind_of(column))
        labels, codes = _labels(column)
        seen = list(dict.fromkeys(str(labels[code]) for code in np.unique(codes[observed & (codes >= 0)])))
        if len(seen) > max(20, observed.sum() // 2):
            raise ValueError(
                f"{name} has {len(seen):,} labels in {observed.sum():,} rows, too many to estimate a mean "
                "for each; drop it, or make it an Effect with kernels.IID() in a gmrf.Model"
            )
        return cls(None, seen, int(has_intercept))

    def names(self, name: str) -> list[str]:
        """The name of each column that it becomes."""
        return (
            [name] if self.labels is None else [f"{name}[{label}]" for label in self.labels[self.skipped :]]
        )

    def indicators(self, column: Any, name: str, needed: Bools) -> Floats:
        """A category's columns. Each ``needed`` row must have one of the fit's labels."""
        known, (labels, codes) = list(self.labels or ()), _labels(column)
        places: dict[str | None, int] = {label: place for place, label in enumerate(known)}
        found = np.array([places.get(label, -1) for label in labels])[codes]
        if (unknown := (found < 0) & needed).any():
            row = int(unknown.argmax())
            problem = (
                "is missing"
                if codes[row] < 0
                else f"is {brief(labels[codes[row]])}, which no row with a value had"
            )
            raise ValueError(f"{name} in row {row} {problem}; it takes {brief(known)}")
        return (found[:, None] == np.arange(self.skipped, len(known))).astype(np.float64)


def covariate_columns(covariates: Any, count: int) -> list[Any]:
    """The given columns, each of ``count`` rows."""
    if covariates is None:
        return []
    try:
        shape = np.shape(covariates)
    except ValueError:
        raise ValueError("the rows of covariates differ in length; give each the same columns") from None
    if len(shape) not in (1, 2) or shape[0] != count:
        raise ValueError(f"covariates have shape {shape}, but X has {count:,} rows; give a row for each")
    return columns_of(covariates)


def as_given(design: Floats, covariates: Sequence[Covariate]) -> np.ndarray:
    """The covariates of some rows with their labels again, if any is a category."""
    if all(covariate.labels is None for covariate in covariates):
        return design
    given, start = np.empty((len(design), len(covariates)), dtype=object), 0
    for place, covariate in enumerate(covariates):
        part = design[:, start : (start := start + len(covariate.names("")))]
        if covariate.labels is None:
            given[:, place] = part[:, 0]
        else:
            codes = part @ np.arange(covariate.skipped, len(covariate.labels))
            given[:, place] = np.array(covariate.labels, dtype=object)[codes.astype(np.intp)]
    return given


def encode(
    columns: Sequence[Any], covariates: Sequence[Covariate], names: Sequence[str], needed: Bools
) -> list[Floats]:
    """Each column as the numbers that the design has."""
    return [
        floats("covariates", column)[:, None]
        if covariate.labels is None
        else covariate.indicators(column, repr(name), needed)
        for column, covariate, name in zip(columns, covariates, names, strict=True)
    ]
