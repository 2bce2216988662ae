"""A model on its observed rows: everything that a fit needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Component
from gmrf.engines.engine import Guess
from gmrf.engines.system import Setting
from gmrf.families.family import Rows
from gmrf.inference.trend import Trend
from gmrf.kernels import Kernel
from gmrf.parameters.collection import Parameters, Values


@dataclass(frozen=True, eq=False)
class Data:
    """The effects, the mean and the family, whose free parameters are still to be estimated."""

    components: tuple[Component, ...]
    trend: Trend
    family: Any
    rows: Rows
    # Whether the coefficients are integrated out, and whether every parameter has a prior too.
    restricted: bool = False
    bayesian: bool = False
    # The log of each response's slope in the table's own column, where a formula has transformed that.
    log_jacobian: Floats | float = 0.0

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def parameters(self) -> Parameters:
        """Their owners are each effect's kernel, and then the family."""
        names, kernels = [c.name for c in self.components], [c.kernel for c in self.components]
        return Parameters([*names, ""], [*kernels, self.family])

    @property
    def is_gaussian(self) -> bool:
        """Whether the likelihood needs no Laplace approximation."""
        return self.family.is_gaussian(self.rows)

    @property
    def formula_jacobian(self) -> float:
        """What the formula's transform of the response adds to the rows' log densities, in all."""
        return float(np.sum(self.log_jacobian * (self.family.atoms(self.rows) == 0)))

    @property
    def weights(self) -> Any:
        """What an engine must take, as in `Request`."""
        return None if self.is_gaussian else "positive" if self.family.concave else "signed"

    @cached_property
    def spread(self) -> float:
        """The root mean square of the residuals of ordinary least squares, on the scale of the link."""
        spread = math.sqrt(np.mean(np.square(self.trend.columns[:, 0])))
        return max(spread, 0.1) if self.family.discrete else spread

    @cached_property
    def _shares(self) -> dict[str, float]:
        found = {label: rows for c in self.components for label, rows in c.variables.items()}
        spreads = {label: float(self.trend.columns[rows, 0].std()) for label, rows in found.items()}
        return {
            label: spread / self.spread for label, spread in spreads.items() if spread > 1e-9 * self.spread
        }

    def share(self, name: str) -> float:
        """For a standard deviation that belongs to one of several variables, that one's share of `spread`."""
        return self._shares.get(self.parameters.homes[name][0].label.partition("[")[2][:-1], 1.0)

    def owner(self, name: str) -> tuple[Any, str]:
        """The effect that has a free parameter, or ``None`` for the family, and the label there."""
        at, label = self.parameters.homes[name][0]
        return self.components[at].owner(label) if at < len(self.components) else (None, label)

    @cached_property
    def noise_unit(self) -> float:
        """The mean square of what multiplies the noise."""
        return float(np.mean(np.square(self.rows.extras.get("times", 1.0)))) or 1.0

    def unit_of(self, name: str) -> float:
        """What its kernel typically multiplies a sigma or a length by."""
        owner, label = self.parameters.homes[name][0]
        return self.components[owner].kernel._unit_of(label)

    def setting(self, values: Values) -> Setting:
        *kernels, family = self.parameters.fill(values)
        return Setting(tuple(kernels), family.variances(self.rows))

    def guess(self, values: Values) -> Guess:
        *kernels, family = self.parameters.fill(values)
        some = self.rows.take(slice(None, None, max(len(self) // 999, 1)))
        return Guess(tuple(kernels), float(np.median(family.variances(some))))

    @property
    def equal_noise(self) -> bool:
        """Whether every row has the same noise, whatever is estimated."""
        return not any(np.ptp(values) for values in self.rows.extras.values())

    def with_kernel(self, effect: int, kernel: Kernel) -> "Data":
        changed = (c.with_kernel(kernel) if at == effect else c for at, c in enumerate(self.components))
        return replace(self, components=tuple(changed))

    def part(self, rows: Ints, components: tuple[Component, ...]) -> "Data":
        """Some rows' residuals about a constant, since they may not determine the whole trend."""
        ones = np.ones((len(rows), min(self.trend.rank, 1)))
        trend = Trend(ones, ["intercept"][: ones.shape[1]], self.trend.columns[rows, 0])
        return replace(self, components=components, trend=trend, rows=self.rows.take(rows), log_jacobian=0.0)

    def require_information(self) -> None:
        """Refuse data that can say nothing of the free parameters."""
        if len(self) < self.trend.rank + 2:
            raise ValueError(
                f"{len(self)} values are too few to estimate a covariance; give at least "
                f"{self.trend.rank + 2}, or fix the kernel's parameters and the noise"
            )
        constant = np.ptp(self.rows.y) == 0 and not self.family.discrete
        if constant or self.spread <= 1e-14 * np.abs(self.family.start(self.rows)).max():
            cause = "y is constant" if constant else "the trend and the covariates explain y exactly"
            raise ValueError(f"{cause}, so there is no variation to fit; check the column of values")
