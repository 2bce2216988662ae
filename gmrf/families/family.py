"""What every family can do."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gmrf._base.columns import rows_named
from gmrf._base.types import Bools, Floats
from gmrf.families.links import IDENTITY, LOG, Link
from gmrf.parameters.parametrised import Parametrised
from gmrf.parameters.priors import Prior

FAMILIES: dict[str, type["Family"]] = {}


@dataclass(frozen=True, eq=False)
class Rows:
    """The responses, and whatever else the family read for each row, by its own names."""

    y: Floats
    extras: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Any) -> "Rows":
        return Rows(self.y[rows], {name: values[rows] for name, values in self.extras.items()})

    @property
    def exposure(self) -> Any:
        """What the mean is proportional to: an exposure, a number of trials, or 1."""
        return self.extras.get("exposure", 1.0)


class Expansion(NamedTuple):
    """Each row's log density less `Family.constant`, and its derivatives in η: l′, -l″ and -l‴."""

    log_density: Floats
    gradient: Floats
    weight: Floats
    weight_slope: Floats


def refuse(table: Any, bad: Bools, values: Floats, name: str, rule: str) -> None:
    """Name the rows, if there are any, in which a column breaks a rule."""
    if bad.any():
        raise ValueError(f"{name!r} is {values[bad.argmax()]:.10g} in {rows_named(table, bad)}, but {rule}")


class Family(Parametrised):
    """The law of a response given the linear predictor. A parameter left ``None`` is estimated.

    The methods that take the predictor ``eta`` also take a stack of them, with the rows on the last axis.

    Examples
    --------
    >>> from gmrf.families import Family
    >>> Family.named("negative_binomial")
    NegativeBinomial(size=None)
    """

    link: ClassVar[Link] = IDENTITY
    # Whether no weight is ever negative.
    concave: ClassVar[bool] = True
    discrete: ClassVar[bool] = False
    # A large change of the predictor, or 0 where only the data can say what is large.
    unit: ClassVar[float] = 1.0
    # Whether the link of a measurement is the predictor plus normal noise.
    normal: ClassVar[bool] = False
    # What it means for an estimate to be on its lower (-1) or upper (1) bound.
    on_bound: ClassVar[dict[tuple[str, int], str]] = {}
    # The priors of its shapes, where the user gives none.
    usual_priors: ClassVar[dict[str, Prior]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        FAMILIES.setdefault(re.sub(r"(?<!^)(?=[A-Z])", "_", cls.__name__).lower(), cls)

    def __post_init__(self) -> None:
        super().__post_init__()
        if wrong := [name for name in (*self.columns, *self.flags) if not isinstance(name, str)]:
            raise ValueError(
                f"{type(self).__name__} takes the name of a column, not {type(wrong[0]).__name__}; put the "
                "values in the table"
            )

    @staticmethod
    def named(family: "str | Family") -> "Family":
        """The family of that name with its defaults, or the family itself if one is given."""
        if isinstance(family, Family):
            return family
        known = {name.replace("_", ""): kind for name, kind in FAMILIES.items()}
        if not isinstance(family, str) or (key := re.sub("[-_ ]", "", family.lower())) not in known:
            names = ", ".join(sorted(FAMILIES, key=lambda name: (name != "gaussian", name)))
            raise ValueError(f"family must be one of {names}, or a family object, not {family!r}")
        return known[key]()

    @property
    def per(self) -> str | None:
        """The column that the mean is proportional to, if there is one."""
        return None

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of a table that the law of a measurement depends on."""
        return () if self.per is None else (self.per,)

    @property
    def flags(self) -> tuple[str, ...]:
        """The columns that say how to read the response, which only a fit needs."""
        return ()

    def on(self, table: Any) -> Self:
        """This family with the parameters that the table calls for, such as one for each label."""
        return self

    def read(self, table: Any) -> dict[str, Any]:
        """What it needs to know of each row, besides the response."""
        return {}

    def observe(self, table: Any, y: Floats, name: str) -> Rows:
        """The rows of a fit. Raises ValueError, naming the rows, if the response ``name`` is impossible."""
        return Rows(y, self.read(table))

    def is_gaussian(self, rows: Rows) -> bool:
        """Whether the link of these responses is Gaussian, so that a fit needs no approximation."""
        return False

    def expand(self, eta: Floats, rows: Rows) -> Expansion:
        """The log density and its first three derivatives in the predictor."""
        raise NotImplementedError

    def constant(self, rows: Rows) -> Floats:
        """The terms of each row's log density that do not depend on the predictor."""
        raise NotImplementedError

    def log_density(self, eta: Floats, rows: Rows) -> Floats:
        """Each row's log density or log probability, with every constant."""
        return self.expand(eta, rows).log_density + self.constant(rows)

    def cdf(self, eta: Floats, rows: Rows) -> Floats:
        """The probability that a measurement is at most the row's response."""
        raise NotImplementedError

    def draw(self, eta: Floats, rows: Rows, rng: np.random.Generator) -> Floats:
        """A measurement for each predictor."""
        raise NotImplementedError

    def log_link_slope(self, rows: Rows) -> float:
        """The mean log of the link's slope at the responses, or 0 if they have no unit."""
        amounts = rows.y[rows.y > 0]
        return (
            -float(np.log(amounts).mean()) if self.link is LOG and not self.discrete and amounts.size else 0.0
        )

    def shift(self, rows: Rows) -> Any:
        """What to add to the predictor before the inverse link gives the mean."""
        return 0.0

    def scatter(self, centre: Floats, variance: Floats, rows: Rows) -> Floats:
        """The expected variance of a measurement about its mean, where the predictor is normal."""
        raise NotImplementedError

    def peak(self, rows: Rows) -> Floats:
        """A finite predictor near which each row's log density bends."""
        return self.link(rows.y)

    def start(self, rows: Rows) -> Floats:
        """A first guess at the predictor, which no single row can make extreme."""
        return self.peak(rows)

    def rough(self, rows: Rows, spread: float) -> dict[str, float]:
        """First guesses at its shapes, given the ``spread`` of `start` about the formula's mean."""
        return {}

    def variances(self, rows: Rows) -> Floats:
        """About how large each row's noise variance is, on the scale of the predictor."""
        return 1 / np.maximum(np.abs(self.expand(self.start(rows), rows).weight), 1e-100)

    def escapes(self, rows: Rows) -> Floats:
        """-1 or 1 where a row grows ever likelier as eta falls or rises, NaN if it says nothing, else 0."""
        return np.zeros(len(rows))

    def atoms(self, rows: Rows) -> Floats:
        """-1 or 1 where a row's density is the probability of values up to or above its own, else 0."""
        return np.full(len(rows), -1.0 * self.discrete)

    def _shown(self) -> dict[str, Any]:
        return {name: v for name, v in self.arguments().items() if name in self._declared or v}
