"""What does not change the question does not change the answer."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmrf import Model
from validation.generator import tolerances
from validation.generator.cases import PLAIN, Case
from validation.generator.effects import LABELS, SPANS, Frame
from validation.generator.tolerances import Gap, gap, same_laws


class Twin(NamedTuple):
    """The same question in other terms. Its response is the first one's times ``unit``."""

    case: Case
    tables: Sequence[pd.DataFrame]
    frame: Frame = PLAIN
    unit: float = 1.0

    def each(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "Twin":
        return self._replace(tables=[change(table) for table in self.tables])

    def mapped(self, names: Sequence[str], change: Callable[[pd.Series], object]) -> "Twin":
        return self.each(lambda table: table.assign(**{n: change(table[n]) for n in names if n in table}))


def _response(twin: Twin) -> Twin:
    if twin.case.response.power is None:
        return twin
    unit = (1e-5, 3e4)[twin.case.seed % 2]
    return twin.mapped(["value", "noise"], lambda column: unit * column)._replace(unit=unit)


def _coordinates(twin: Twin) -> Twin:
    length, origin = ((1e3, 5e6), (1e-3, -0.7))[twin.case.seed // 2 % 2]
    frame = twin.frame._replace(length=length, origin=origin)
    return twin.mapped("xyz", frame.at).mapped(["year"], lambda year: year + 2000)._replace(frame=frame)


def _covariates(twin: Twin) -> Twin:
    unit = (1e4, 1e-4)[twin.case.seed // 4 % 2]
    twin = twin.mapped(["w", "depth", "error"], lambda column: unit * (column + 100))
    return twin.mapped(["rain"], lambda column: column / unit)


def _labels(twin: Twin) -> Twin:
    frame = twin.frame._replace(renamed=True)
    return twin.mapped(list(LABELS), lambda column: column.map(frame.label))._replace(frame=frame)


def _rows(twin: Twin) -> Twin:
    """Another order, and an index that repeats."""
    table = twin.tables[0].sample(frac=1, random_state=twin.case.seed)
    return twin._replace(tables=[table.set_axis(np.arange(len(table))[::-1] // 2), *twin.tables[1:]])


def _gaps(twin: Twin) -> Twin:
    """Rows with no response, at the places to predict."""
    table, targets = twin.tables
    return twin._replace(tables=[pd.concat([table, targets.assign(side=0)], ignore_index=True), targets])


def _engine(twin: Twin) -> Twin:
    """The dense engine, in place of one that is exact too."""
    case = twin.case
    on_nodes = any(set(effect.columns) & set(SPANS) for effect in case.effects())
    exact = case.method in ("markov", "fft") or (case.method == "sparse" and not on_nodes)
    return twin._replace(case=replace(case, method="dense")) if exact else twin


def _narrowest(column: pd.Series) -> pd.Series:
    if column.name in LABELS:
        return column.astype("category")
    if column.name == "value" and column.dropna().isin([0, 1]).all():
        return column.astype("boolean")
    if (column == column.round()).all() and column.abs().max() < 2**15:
        return column.astype("uint8" if column.between(0, 255).all() else "Int16")
    return column.astype("float32" if column.astype("float32").astype(float).equals(column) else "Float64")


def _dtypes(twin: Twin) -> Twin:
    return twin.mapped(list(twin.tables[0]), _narrowest)


CHANGES = {
    "gaps": _gaps,
    "the engine": _engine,
    "the response's unit": _response,
    "the coordinates' unit": _coordinates,
    "the covariates' units": _covariates,
    "labels": _labels,
    "row order": _rows,
    "dtypes": _dtypes,
}


def _on_first_scale(law: pd.DataFrame, power: float | None, unit: float) -> pd.DataFrame:
    return law.assign(mean=law["mean"] - math.log(unit)) if power == 0 else law / unit ** (power or 0)


def compared(case: Case, model: Model, changes: Sequence[str]) -> Iterator[Gap]:
    """A fit beside its twin with these changes."""
    twin = Twin(case, [case.table, case.targets])
    for name in changes:
        twin = CHANGES[name](twin)
    (table, targets), response = twin.tables, case.response
    other = twin.case.model(twin.frame).fit(table)
    tolerance, what = tolerances.two_fits(model, other), changes[0] if len(changes) == 1 else "every change"
    ours, theirs = model.predict(case.targets, "link"), other.predict(targets, "link")
    theirs = _on_first_scale(theirs, response.power, twin.unit)
    yield same_laws(f"the predictor, under {what}", ours, theirs, tolerance)
    ours, theirs = model.predict(case.targets), other.predict(targets)
    theirs = _on_first_scale(theirs, 1 if response.written == "value" else response.power, twin.unit)
    yield gap(f"the means, under {what}", ours["mean"], theirs["mean"], ours["std"], tolerance)
    if case.inference == "ml":
        densities = np.count_nonzero(case.table.value != response.floor)
        theirs = other.log_likelihood_ + densities * math.log(twin.unit)
        # In nats. A share of the variance that is misplaced costs about that much in each row.
        tolerance = tolerances.SEARCH + len(table) * tolerances.link(model) ** 2
        yield gap(f"the likelihood, under {what}", model.log_likelihood_, theirs, 1, tolerance)


def invariance(case: Case, model: Model) -> Iterator[Gap]:
    """All the changes at once, and if that fails each alone, to name the cause."""
    # A number in another unit is not exact in a narrow dtype, so every third model keeps its units.
    changes = [name for name in CHANGES if case.seed % 3 or "unit" not in name]
    yield from (gaps := list(compared(case, model, changes)))
    if not all(gap.passed for gap in gaps):
        for name in changes:
            yield from (gap for gap in compared(case, model, [name]) if not gap.passed)
