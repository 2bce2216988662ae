"""An effect along one column of times or labels: an `AR1` of its own, or what another effect is over."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from gmrf._base.columns import is_dated, label_codes, labels, numbers, require_filled, rows_named
from gmrf._base.days import as_dates
from gmrf._base.types import Floats
from gmrf.effects.component import Component, Sites, multiplier
from gmrf.effects.field.component import space_for
from gmrf.effects.knots import Knots
from gmrf.effects.labels import label_points
from gmrf.effects.scales import Scales
from gmrf.kernels import AR1, IID, Coregional, Kernel, RandomWalk
from gmrf.kernels.families.indexed import MONTHS, Replicates, Walk
from gmrf.kernels.gram import Rows

_FEWEST_VALUES, _LONGEST_SECOND_ORDER = 3, 1000


class Series(Component):
    """Any kernel in one column, exactly. A subclass says how the column becomes points."""

    # The kernel as the user wrote it.
    _given: Any

    @classmethod
    def of(cls, name: str, effect: Any, table: Any, gaps: Any) -> Self:
        series = cls(name, effect.kernel, Sites(np.empty((0, 1))))
        series._given = effect.kernel
        series._learn(effect.columns[0], table, gaps)
        series.kernel = series.kernel.on(space_for(series.kernel, effect.domain, 1))
        series.sites = Sites(series.points_of(effect, table), multiplier(effect, table))
        if series.kernel.free() and series.knots.size < 2:
            raise ValueError(
                f"{effect.columns[0]!r} has one value only, which says nothing of "
                f"{series.kernel.free()[0].name}; give its value, or leave the column out"
            )
        return series

    def _learn(self, name: str, table: Any, gaps: Any) -> None:
        """Take from the observed rows whatever gives the points their meaning."""

    def points_of(self, effect: Any, table: Any) -> Floats:
        return self.kernel.space.check(numbers(table, effect.columns[0]))  # type: ignore[union-attr]

    @cached_property
    def knots(self) -> Knots:
        return Knots.at(self.sites.points, self.kernel)

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.kernel.space, self.knots.points)  # type: ignore[arg-type]

    def gram_rows(self, term: Kernel, x: Floats, y: Floats | None) -> Rows:
        return term._rows(self.kernel.space, x, y)  # type: ignore[arg-type]

    def variances(self, kernel: Kernel, points: Floats) -> Floats:
        return kernel._paired(points, points)

    def lay(self, kernel: Kernel, noise_variance: float) -> Knots:
        return self.knots

    def restore(self, state: Any) -> Knots:
        return self.knots


def _whole(steps: Floats, table: Any, name: str, cure: str) -> Floats:
    if (off := np.abs(steps - np.rint(steps)) > 1e-4).any():
        time = table[name].iloc[off.argmax()]
        raise ValueError(
            f"{name!r} is not a whole number of steps from the other times in {rows_named(table, off)}, "
            f"where it is {as_dates(time) if is_dated(table, name) else time}; {cure}"
        )
    return np.rint(steps)[:, None]


class Steps(Series):
    """An `AR1`. A point is the time since a step near the start."""

    kernel: AR1

    def _steps(self, name: str, table: Any) -> Floats:
        times = numbers(table, name)
        if self.kernel.step in MONTHS:
            months = as_dates(times).astype("M8[M]").astype(np.float64)
            return months // self.kernel.stride
        return times / self.kernel.stride

    def _learn(self, name: str, table: Any, gaps: Any) -> None:
        if self.kernel.step in MONTHS and not is_dated(table, name):
            raise ValueError(f"step={self.kernel.step!r} is for dates, and {name!r} has none; leave it out")
        steps = self._steps(name, table)
        # Most rows say where the steps fall, so that the error names the few that are off.
        phases = np.rint((steps - steps[0]) * 1000).astype(np.int64) % 1000
        self._origin = steps[phases == np.bincount(phases).argmax()].min()

    def points_of(self, effect: Any, table: Any) -> Floats:
        cure = (
            f"a step of this AR1 is {self.kernel.step}, in days if these are dates, so give the true one, as "
            "in AR1(step=0.5) or AR1(step='hour'), or for continuous time use Matern(nu=0.5)"
        )
        steps = self._steps(effect.columns[0], table) - self._origin
        return self.kernel.stride * _whole(steps, table, effect.columns[0], cure)

    @property
    def rough(self) -> dict[str, float]:
        return {"rho": 0.5 ** (self.kernel.stride / (self.scales.spacing or 1.0))}


class Walking(Series):
    """A `RandomWalk`. Its step is the shortest if the times are multiples of that, and else the usual one."""

    def _learn(self, name: str, table: Any, gaps: Any) -> None:
        given, times = self._given, np.unique(numbers(table, name))
        between = np.diff(times) if times.size > 1 else np.ones(1)
        even = np.abs((between / between.min() + 0.5) % 1 - 0.5).max() < 1e-4
        self._origin, self._step = times[0], between.min() if even else np.median(between)
        steps = (times - times[0]) / self._step
        if given.order == 2 and steps[-1] > _LONGEST_SECOND_ORDER:
            raise ValueError(
                f"a walk of order 2 takes up to {_LONGEST_SECOND_ORDER:,} steps, and {name!r} has "
                f"{steps[-1]:,.0f}; round the times, or use order 1"
            )
        variances = Walk(given.order).between(steps, steps)
        self.kernel = Walk(given.order, float(np.exp(-np.log(variances).mean())) if given.scaled else 1.0)
        if given.order == 2:
            # Only on every step is it Markov.
            self.knots = Knots(np.arange(max(round(steps[-1]), 1) + 1.0)[:, None], 1, 2)

    def points_of(self, effect: Any, table: Any) -> Floats:
        steps = (numbers(table, effect.columns[0]) - self._origin) / self._step
        if self._given.order == 2:
            return _whole(steps, table, effect.columns[0], "number the times, or use a walk of order 1")
        return np.where(np.abs(steps - np.rint(steps)) < 1e-9, np.rint(steps), steps)[:, None]


class Copies(Series):
    """`IID`. A point is the number of a label, and labels that the fit never saw come last."""

    def _learn(self, name: str, table: Any, gaps: Any) -> None:
        self.labels, self.kernel = list(dict.fromkeys(labels(table, name)[0])), Replicates()

    def points_of(self, effect: Any, table: Any) -> Floats:
        return label_points(table, effect.columns[0], self.labels)


class Variables(Copies):
    """`Coregional`. Every variable needs values of its own."""

    def _learn(self, name: str, table: Any, gaps: Any) -> None:
        super()._learn(name, table, gaps)
        counts = dict.fromkeys(labels(gaps.dropna(subset=name), name)[0], 0)
        counts |= dict(zip(self.labels, np.bincount(label_codes(table, name, self.labels)), strict=True))
        fewest = _FEWEST_VALUES if self._given.free() else 1
        if counts[rare := min(counts, key=counts.__getitem__)] < fewest:
            raise ValueError(
                f"the variable {rare!r} of {name!r} has {counts[rare]} value{'s' * int(counts[rare] != 1)}, "
                f"and needs at least {fewest}; drop its rows, or check its spelling"
            )
        if len(counts) < 2:
            raise ValueError(f"{name!r} names one variable only, {rare!r}; leave out over=")
        self.kernel = self._given.of(self.labels)

    def points_of(self, effect: Any, table: Any) -> Floats:
        points, name = super().points_of(effect, table), effect.columns[0]
        require_filled(table, name, table[name].isna().to_numpy())
        if (new := points[:, 0] >= len(self.labels)).any():
            raise ValueError(
                f"{name!r} is {table[name].iloc[new.argmax()]!r} in {rows_named(table, new)}, a variable "
                f"that has no data; the fit knew {', '.join(self.labels[:12])}"
            )
        return points


KINDS: dict[type, type[Series]] = {AR1: Steps, RandomWalk: Walking, IID: Copies, Coregional: Variables}
