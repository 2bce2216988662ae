"""An effect on the rows of the data: what the engines see of it."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gmrf._base.columns import numbers
from gmrf._base.types import Bools, Floats
from gmrf.effects.nodes import Nodes
from gmrf.effects.scales import Scales
from gmrf.kernels import Kernel
from gmrf.kernels.gram import Rows


class Sites(NamedTuple):
    """Where some rows see one effect, (n, d), and what each row multiplies it by."""

    points: Floats
    by: Floats | None = None

    def take(self, rows: Any) -> "Sites":
        return Sites(self.points[rows], None if self.by is None else self.by[rows])


@dataclass(frozen=True, eq=False)
class Places:
    """The sites of some rows for each effect of a model. An effect that is left out has ``None``."""

    sites: tuple[Sites | None, ...]

    @classmethod
    def at(cls, points: Floats) -> "Places":
        """Points of a model with one effect."""
        return cls((Sites(points),))

    @property
    def points(self) -> Floats:
        """Those of the first effect that is not left out."""
        return next(sites.points for sites in self.sites if sites is not None)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Any) -> "Places":
        return Places(tuple(None if sites is None else sites.take(rows) for sites in self.sites))


class Review(NamedTuple):
    """Whether a plan still suits the estimates, and what the user should know if it is kept."""

    fine: bool = True
    notes: tuple[str, ...] = ()


class Component(ABC):
    """One effect at the observed rows. ``kernel`` is bound to its space, and still has its free parameters.

    The dense engine uses `gram_rows` and `variances`, and the engines with nodes use `lay`.
    """

    # Whether the user left the kernel to the fit.
    open_choice = False
    # Whether nodes only approximate its kernel.
    approximate = False

    def __init__(self, name: str, kernel: Kernel, sites: Sites) -> None:
        self.name, self.kernel, self.sites = name, kernel, sites

    @classmethod
    @abstractmethod
    def of(cls, name: str, effect: Any, table: Any, gaps: Any) -> Self:
        """An `Effect` on the observed rows of a table. The rows in ``gaps`` have no response."""

    @abstractmethod
    def points_of(self, effect: Any, table: Any) -> Floats:
        """Where the rows of any table see this effect."""

    def sites_of(self, effect: Any, table: Any) -> Sites:
        return Sites(self.points_of(effect, table), multiplier(effect, table))

    def fixed_columns(self, sites: Sites) -> dict[str, Floats]:
        """The parts of the whole effect that have no prior, and so join the mean unless it has them."""
        return {}

    def with_kernel(self, kernel: Kernel) -> Self:
        """The same effect with another kernel. It keeps what has been worked out about the sites."""
        other = copy.copy(self)
        other.kernel = kernel.on(self.kernel.space)
        return other

    def take(self, rows: Any) -> Self:
        """The same effect at some of the rows."""
        other = copy.copy(self)
        other.sites = self.sites.take(rows)
        return other

    @cached_property
    def unit(self) -> float:
        """The typical size of what it is multiplied by."""
        return 1.0 if self.sites.by is None else math.sqrt(np.mean(self.sites.by**2))

    @property
    def scales(self) -> Scales:
        return Scales(1.0, 1.0, 1.0, None)

    def owner(self, label: str) -> tuple["Component", str]:
        """The effect that a parameter belongs to, which may be a factor of this one, and its label there."""
        return self, label

    @property
    def rough(self) -> dict[str, float]:
        """Starts for the shapes that depend on the sites."""
        return {}

    @property
    def variables(self) -> dict[str, Bools]:
        """The rows of each variable, if it joins several, which need not share a unit."""
        return {}

    def stretch(self, kernel: Kernel) -> Floats | None:
        """A map of the points, applied on the right, after which the nearest say most about each other."""
        return kernel._isotropising()

    @abstractmethod
    def gram_rows(self, term: Kernel, x: Floats, y: Floats | None) -> Rows:
        """One term's covariances between points, a few rows at a time."""

    @abstractmethod
    def variances(self, kernel: Kernel, points: Floats) -> Floats | float:
        """The prior variance at each point."""

    @property
    def has_nodes(self) -> bool:
        """Whether its nodes are part of the model, and not an approximation that an engine may choose."""
        return True

    def uneven(self, kernel: Kernel) -> list[tuple[Any, Any]]:
        """The terms of its kernel that are not stationary, each after the field that it belongs to."""
        return [(self, term) for term in kernel.terms if not term._stationary]

    def why_no_gram(self) -> str | None:
        """What stops `gram_rows`, if anything does."""
        lacking = f'{self.kernel!r} has no formula for its covariance, only a mesh; use method="sparse"'
        return None if self.kernel._closed_form else lacking

    def why_no_nodes(self) -> str | None:
        """What stops `lay`, if anything does."""
        return None

    @abstractmethod
    def lay(self, kernel: Kernel, noise_variance: float) -> Nodes:
        """Nodes that suit these parameters."""

    @abstractmethod
    def restore(self, state: Any) -> Nodes:
        """The nodes whose `Nodes.state` this is."""

    def shortfall(self, nodes: Any, kernel: Kernel, noise_variance: float) -> tuple[float, tuple[str, ...]]:
        """The nodes' error as a multiple of what is tolerable, and a warning if they blur the data."""
        return 0.0, ()

    def review(self, nodes: Any, kernel: Kernel, noise_variance: float) -> Review:
        return Review()

    def longest(self, nodes: Any, kernel: Kernel) -> dict[str, float]:
        """The ranges past which rounding would spoil the precision, by the labels of free parameters."""
        return {}


def multiplier(effect: Any, table: Any) -> Floats | None:
    """The effect's ``by`` column, if it has one."""
    return numbers(table, effect.by) if effect.by else None


def places_of(components: tuple[Component, ...]) -> Places:
    """The observed rows."""
    return Places(tuple(component.sites for component in components))
