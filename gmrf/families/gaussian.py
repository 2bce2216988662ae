"""Measurements with normal errors."""

import math
from dataclasses import field
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from gmrf._base.columns import label_codes, labels, numbers, rows_named
from gmrf._base.types import Floats
from gmrf.families.family import Expansion, Family, Rows, refuse
from gmrf.parameters.declaring import Interval, parameter


def _beyond(margin: Floats) -> Expansion:
    """log Φ, as a function of the ``margin`` by which the predictor is on a censored value's side."""
    ratio = math.sqrt(2 / math.pi) / erfcx(-np.minimum(margin, 37) / math.sqrt(2))
    excess = ratio + margin
    weight, slope = ratio * excess, ratio * (1 - excess * (excess + ratio))
    if (far := margin < -8).any():
        # There those differences cancel, and the tails of Laplace's continued fraction give them directly.
        first = second = third = np.zeros(np.count_nonzero(far))
        for index in range(20, 0, -1):
            first, second, third = index / (first - margin[far]), first, second
        weight[far] = ratio[far] * first
        slope[far] = weight[far] * first * second * (second - third)
    return Expansion(log_ndtr(margin), ratio, weight, slope)


class Gaussian(Family):
    """The linear predictor plus independent normal noise.

    Parameters
    ----------
    noise : float or dict or str, optional
        The noise's standard deviation. With ``by``, a dictionary may give it for some of the labels. The name
        of a column gives each row its own, known one.
    by : str, optional
        A column of labels, each of which has its own noise, named ``noise[label]``.
    censored : str, optional
        A column that is -1 where the truth lies below the response, 1 where it lies above, and otherwise 0.
    times : str, optional
        A column that multiplies the noise, for rows whose precisions are known only relative to each other.

    Examples
    --------
    >>> import gmrf, pandas as pd
    >>> table = pd.DataFrame({"lab": ["old", "new", "old"]})
    >>> [p.name for p in gmrf.families.Gaussian(by="lab").on(table).free()]
    ['noise[new]', 'noise[old]']
    """

    unit: ClassVar[float] = 0.0
    normal: ClassVar[bool] = True

    noise: Any = parameter("noise", Interval(0, math.inf, "[)"), per_axis=True)
    by: str | None = None
    censored: str | None = None
    times: str | None = field(default=None, kw_only=True)
    labels: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.noise, str):
            vars(self).update(times=self.noise, noise=1.0)
        if isinstance(self.noise, dict) and self.by:
            vars(self).update(labels=tuple(map(str, self.noise)), noise=tuple(self.noise.values()))
        if np.shape(self.noise) != ((len(self.labels),) if self.labels else ()):
            raise ValueError("noise must be one number; for one in each row, give the name of their column")
        super().__post_init__()

    def _label(self, name: str, index: int) -> str:
        return f"{name}[{self.labels[index]}]"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.by, self.times) if name is not None)

    @property
    def flags(self) -> tuple[str, ...]:
        return () if self.censored is None else (self.censored,)

    def on(self, table: Any) -> Self:
        if self.by is None:
            return self
        found, noise = labels(table, self.by)[0], self.arguments()["noise"]
        given = dict(zip(self.labels, noise, strict=True)) if self.labels else dict.fromkeys(found, noise)
        if absent := given.keys() - set(found):
            raise ValueError(
                f"noise is given for {min(absent)!r}, which {self.by!r} never holds; leave it out"
            )
        return self._with(noise=tuple(given.get(label) for label in found), labels=tuple(found))

    def read(self, table: Any) -> dict[str, Any]:
        extras: dict[str, Any] = {}
        if self.by:
            extras["label"] = label_codes(table, self.by, self.labels)
            if (new := extras["label"] >= len(self.labels)).any():
                raise ValueError(
                    f"{self.by!r} is {table[self.by].iloc[new.argmax()]!r} in {rows_named(table, new)}, a "
                    f"label that has no noise; the fit knew {', '.join(self.labels[:8])}"
                )
        if self.times:
            extras["times"] = numbers(table, self.times)
            if (negative := extras["times"] < 0).any():
                raise ValueError(
                    f"{self.times!r} is a standard deviation, but is negative in "
                    f"{rows_named(table, negative)}"
                )
        return extras

    def observe(self, table: Any, y: Floats, name: str) -> Rows:
        extras = self.read(table)
        if self.censored is not None and (flags := numbers(table, self.censored)).any():
            rule = "a flag is -1 below a limit, 1 above one, or 0 for a measured value"
            if table[self.censored].dtype.kind == "b":
                raise ValueError(f"{self.censored!r} is true or false, which gives no side; {rule}")
            refuse(table, ~np.isin(flags, (-1, 0, 1)), flags, self.censored, rule)
            if 0 in self.values().values() or not np.all(extras.get("times", 1)):
                raise ValueError(
                    "censored values need a noise above 0 in every row; give one, or estimate it"
                )
            extras["censored"] = flags
        return Rows(y, extras)

    def is_gaussian(self, rows: Rows) -> bool:
        return "censored" not in rows.extras

    def jacobian(self, rows: Rows) -> Floats:
        """What turns the log density of the link of each measurement into that of the measurement."""
        return np.zeros(len(rows))

    def log_link_slope(self, rows: Rows) -> float:
        return float(self.jacobian(rows).mean())

    def expand(self, eta: Floats, rows: Rows) -> Expansion:
        noise, sides = np.sqrt(self.variances(rows)), self.atoms(rows)
        error, cut = (self.peak(rows) - eta) / noise, sides != 0
        value, slope, weight, twist = -(error**2) / 2, error, np.ones(error.shape), np.zeros(error.shape)
        tail = _beyond(-sides[cut] * error[..., cut])
        value[..., cut], slope[..., cut] = tail.log_density, sides[cut] * tail.gradient
        weight[..., cut], twist[..., cut] = tail.weight, sides[cut] * tail.weight_slope
        return Expansion(value, slope / noise, weight / noise**2, twist / noise**3)

    def constant(self, rows: Rows) -> Floats:
        measured = self.jacobian(rows) - np.log(2 * np.pi * self.variances(rows)) / 2
        return np.where(self.atoms(rows) == 0, measured, 0.0)

    def cdf(self, eta: Floats, rows: Rows) -> Floats:
        return ndtr((self.peak(rows) - eta) / np.sqrt(self.variances(rows)))

    def draw(self, eta: Floats, rows: Rows, rng: np.random.Generator) -> Floats:
        return self.link.inverse(eta + np.sqrt(self.variances(rows)) * rng.standard_normal(eta.shape))

    def atoms(self, rows: Rows) -> Floats:
        return rows.extras.get("censored", np.zeros(len(rows)))

    def escapes(self, rows: Rows) -> Floats:
        return self.atoms(rows)

    def variances(self, rows: Rows) -> Floats:
        """Each row's noise variance."""
        noise = np.take(self.noise, rows.extras["label"]) if self.by else np.full(len(rows), self.noise)
        if "times" in rows.extras:
            noise *= rows.extras["times"]
        return np.square(noise, out=noise)
