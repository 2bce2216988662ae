"""Judging the cells that a point pattern was counted in."""

import numpy as np

from gmrf.inference.fit import Fit
from gmrf.models.tables.inputs import Inputs

# The most semivariance of the log intensity between the middle of a cell and its side.
_WITHIN = 0.1


def coarse_cells(inputs: Inputs, fit: Fit) -> tuple[str, ...]:
    """A warning, if the table is from `count_points` and a field changes much within one of its cells."""
    *columns, side = inputs.table.attrs.get("cell", (None,))
    notes = []
    for effect, field, kernel in zip(inputs.effects.values(), fit.data.components, fit.owners, strict=False):
        if field.approximate and list(effect.columns) == columns:
            middle = field.sites.points[:1]
            kernel = kernel._typical()
            lost = field.unit**2 * (
                kernel.variance - kernel.gram(middle, middle + np.array([0, side / 2]))[0, 0]
            )
            note = f"the field {field.name!r} changes much within one cell, which blurs it; use smaller cells"
            notes += [note] * bool(lost > _WITHIN)
    return tuple(notes)
