"""The nodes of a `Barrier`: one mesh of the water and the land."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Floats, Ints
from gmrf.domains.meshing.coast import CoastMesh, sizes_for
from gmrf.effects.field.cell_sizes import NEGLIGIBLE, Cores
from gmrf.effects.field.nodes import FieldNodes, midpoint_variance
from gmrf.effects.field.survey import Survey
from gmrf.effects.nodes import Projection
from gmrf.laws.law import Law, Mapped
from gmrf.laws.spde.uneven import Shore, barrier_error, wetted


@dataclass(frozen=True, eq=False)
class CoastNodes(FieldNodes):
    """Far from the data, beyond the mesh's reach, the field is that of open water."""

    @classmethod
    def laid(cls, survey: Survey, given: Any, kernel: Any, noise_variance: float) -> "CoastNodes":
        if given:
            return cls((wetted(kernel, given),), (0,), (False,), (False,))
        mesh = CoastMesh.over(kernel.water, survey.core, _sizes(survey, kernel, noise_variance))
        return cls((mesh,), (0,), (False,), (True,))

    @cached_property
    def _shore(self) -> Shore:
        return Shore(self.domains[0])  # type: ignore[arg-type]

    def laws(self, index: int, term: Any) -> list[Law]:
        return [self._shore.law(term)]

    def project(self, kernel: Any, points: Floats, prior: Callable[[Ints], Floats]) -> Projection:
        if dry := np.count_nonzero(~kernel.contains(points)):
            warnings.warn(
                f"{dry:,} of the places are on land, where a Barrier's values mean nothing; keep those where "
                "kernel.contains(points)",
                GmrfWarning,
                stacklevel=2,
            )
        return super().project(kernel._typical(), points, prior)

    def suit(self, survey: Survey, kernel: Any, noise_variance: float) -> bool:
        have: Any = self.domains[0].sizes  # type: ignore[attr-defined]
        want = have and _sizes(survey, kernel, noise_variance)
        return not have or (
            have.edge < 1.3 * want.edge
            and have.length > 0.65 * want.length
            and have.finest < 2.5 * want.finest
        )

    def link_error(self, kernel: Any, values: Mapped, lost: Any, points: Floats) -> float:
        return barrier_error(kernel, self.domains[0], values, lost, points)  # type: ignore[arg-type]

    def state(self) -> dict[str, Any]:
        return super().state() | {"domains": [self.domains[0].arguments()]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> FieldNodes:
        return super().from_state(state | {"domains": [CoastMesh(**state["domains"][0])]})


def _sizes(survey: Survey, kernel: Any, noise_variance: float) -> Any:
    """At the data, an edge need not be so short that it loses much less than the noise hides."""
    ladder = kernel.range * 2 ** -(np.arange(40) / 4)
    lost = midpoint_variance(kernel._typical().spde(), 2, ladder)
    finest = ladder[lost <= NEGLIGIBLE * noise_variance].max(initial=ladder[-1])
    budget = Cores(survey, None).budgets(1.0, True)[1]
    # The budget follows the number of data, since a short range is not worth a vast mesh between them.
    return sizes_for(kernel.water, survey.core, kernel.range, kernel.max_edge, finest, budget / 2, budget)
