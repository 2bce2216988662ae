"""Weighted sums of the predictions, in all or by label, and what is derived from them."""

from collections.abc import Callable

import click
import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._base.arguments import real
from gmrf._base.columns import numbers, require_filled
from gmrf._base.types import Floats
from gmrf.cli.job.base import Job
from gmrf.cli.job.description import Description
from gmrf.cli.job.tables import aligned, check_output, described, tidy, write
from gmrf.io.columns.variables import copied
from gmrf.io.maps.places import Places
from gmrf.io.tables.table import Table, listing

# From one draw at the places to a value for each label.
Quantity = Callable[[Floats], Floats]


def _divided(above: Floats, below: Floats) -> Floats:
    if (below <= 0).any():
        raise ValueError(
            "--derive divides by a total that may be zero or negative; use a family of positive values, or "
            "leave out --derive"
        )
    return above / below


class Totals:
    """Sums over the usable ``places``. ``listed`` is the table of --at, if there is one."""

    def __init__(self, job: Job, asked: Description, places: Places, listed: Table | None) -> None:
        self._job, self._asked, self._places, self._listed = job, asked, places, listed
        self._table = table = job.named(places)
        summed = asked.summed
        try:
            number = float(str(summed.total))
        except ValueError:
            if listed is None:
                raise ValueError(
                    f"--total takes a number or a column of --at, not {summed.total!r}"
                ) from None
            self._weights = self._numbers(str(summed.total))
        else:
            self._weights = np.full(len(table), real("--total", number))
        self._codes, self._labels = np.zeros(len(table), np.intp), pd.DataFrame(index=[0])
        if by := list(dict.fromkeys(summed.by)):
            labels = tidy(pd.DataFrame({name: self._column(name) for name in by}))
            self._codes = labels.groupby(by, observed=True).ngroup().to_numpy()
            self._labels = labels.iloc[np.unique(self._codes, return_index=True)[1]].reset_index(drop=True)
        self._sums = sparse.csr_array((self._weights, (self._codes, np.arange(len(table)))))
        self._derived = {name: f for word in summed.derive for name, f in self._quantities(word).items()}
        check_output(summed.total_out)

    def _at_places(self, column: pd.Series) -> pd.Series:
        """A column of --at, of whose rows each may have several times or variables."""
        rows = np.resize(np.arange(len(column)), len(self._places.points))
        return column.iloc[rows[self._places.usable]]

    def _numbers(self, name: str) -> Floats:
        if self._listed is None or name not in self._listed:
            return numbers(self._table, name)
        column = pd.Series(self._listed.numbers(name), self._listed.frame.index)
        return numbers(self._at_places(column).to_frame(name), name)

    def _column(self, name: str) -> pd.Series:
        if name in self._table:
            return self._table[name].reset_index(drop=True)
        if self._listed is None or name not in self._listed:
            known = dict.fromkeys([*self._table, *(self._listed.columns if self._listed else ())])
            raise ValueError(f"the places have no column {name!r} for --by; they have {listing(list(known))}")
        column = self._at_places(copied(self._listed, [name], as_text=False).iloc[:, 0])
        require_filled(column, name, column.isna().to_numpy())
        return column.reset_index(drop=True)

    def _quantities(self, word: str) -> dict[str, Quantity]:
        kind, _, given = word.partition("=")
        if kind in ("centre", "center"):
            return {f"centre_{given}": self._mean_of(self._numbers(given))} if given else self._centre()
        if (kind, bool(given)) not in (("share", False), ("ratio", True)):
            raise ValueError(f"--derive takes centre, centre=COL, share and ratio=LABEL, not {word!r}")
        if self._labels.columns.empty:
            raise ValueError(f"--derive {kind} compares labels; name their column with --by")
        *others, last = self._labels
        # Labels of the last column are compared where the other columns agree.
        sets = self._labels.groupby(others or np.zeros(len(self._labels)), observed=True).ngroup().to_numpy()
        counted = np.ones(sets.size, bool)
        if kind == "ratio":
            texts = self._labels[last].astype(str)
            if len(set(sets[counted := (texts == given).to_numpy()])) <= sets.max():
                where = f" for every {listing(others)}" if others and counted.any() else ""
                raise ValueError(
                    f"--derive {word} needs that {last}{where}; choose from {listing(list(texts.unique()))}"
                )

        def compared(draw: Floats) -> Floats:
            totals = self._sums @ draw
            return _divided(totals, np.bincount(sets, totals * counted)[sets])

        return {kind if kind == "share" else f"ratio_to_{given}": compared}

    def _mean_of(self, values: Floats) -> Quantity:
        return lambda draw: _divided(self._sums @ (values * draw), self._sums @ draw)

    def _centre(self) -> dict[str, Quantity]:
        """On a sphere or a circle it is the direction of the centre of mass, so no seam can divide it."""
        source, names = self._job.source, [f"centre_{name}" for name in self._job.located]
        if source.kind == "graph" or not source.located:
            raise ValueError("the model has no coordinates; name a column of --at, as in --derive centre=x")
        points = [numbers(self._table, name) for name in self._job.located]
        if not (period := 360 if source.sphere else source.geometry["period"]):
            return dict(zip(names, map(self._mean_of, points), strict=True))
        latitudes = np.radians(points[1]) if source.sphere else np.zeros(1)
        around = np.cos(latitudes) * np.exp(2j * np.pi / period * points[0])
        # Angles count from each label's middle, which keeps its draws on one side of the cut.
        middle = np.angle(self._sums @ around) / (2 * np.pi) * period
        middle = (middle - points[0].min()) % period + points[0].min()
        across = self._mean_of(around * np.exp(-2j * np.pi / period * middle[self._codes]))
        up = self._mean_of(np.sin(latitudes))
        angles: list[Quantity] = [
            lambda draw: middle + np.angle(across(draw)) / (2 * np.pi) * period,
            lambda draw: np.degrees(np.arctan2(up(draw), np.abs(across(draw)))),
        ]
        return dict(zip(names, angles, strict=False))

    def deliver(self, table: pd.DataFrame) -> None:
        """Print and write a row for each quantity and label. ``table`` is from `Job.table_at`."""
        model, shown = self._job.model, self._asked.shown
        totals = self._job.totals(table, self._weights, self._codes, shown)
        parts, labels = [totals], self._labels
        if labels.columns.empty:
            click.echo(f"Total: {described(totals.iloc[0])}")
        if self._derived:
            parts.append(
                model.derive(
                    table,
                    lambda draw: np.concatenate([quantity(draw) for quantity in self._derived.values()]),
                    rng=self._asked.results["seed"] or 0,
                    scale=shown.scale,
                    median=shown.median,
                )
            )
        results = pd.concat(parts, ignore_index=True)
        results.insert(0, "quantity", np.repeat(["total", *self._derived], len(labels)))
        labels = labels.iloc[np.resize(labels.index, len(results))]
        if len(results) > 1 or not labels.columns.empty:
            click.echo(aligned(labels, results))
        write(self._asked.summed.total_out, labels, results)
