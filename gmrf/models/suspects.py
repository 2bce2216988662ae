"""Naming the rows whose place or whose value is absurd, before they cost a fit."""

import warnings
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Floats, Ints
from gmrf.effects.scales import nearest
from gmrf.inference.data import Data

ABSURD = "is absurd beside its neighbours"
_FEWEST, _ALL_SEARCHED, _MOST_NAMED = 20, 5000, 6
_NEAR, _AROUND = 5, 20
# An absurd value is further from its neighbours than so many times what 95% of all values are, and than so
# many times the span of the others around it. For normal values the first is about 12 standard deviations.
_BEYOND_ALL, _BEYOND_THOSE_AROUND = 6.0, 5.0


def _jumps(places: Floats, values: Floats) -> Floats:
    """How far each value is from its neighbours: in space if there are few, and else in the table."""
    if len(values) <= _ALL_SEARCHED:
        near = cKDTree(places, balanced_tree=False).query(places, _NEAR + 1)[1]
        return np.abs(values - np.median(values[near[:, 1:]], axis=1))
    steps = np.abs(np.diff(values))
    return np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])


def absurd_rows(field: Any, values: Floats) -> Ints:
    """The worst few, the worst first."""
    if len(values) < _FEWEST:
        return np.empty(0, np.intp)
    places = field.space.embed(field.sites.points)
    jumps = _jumps(places, values)
    some = jumps[:: len(jumps) // 20_011 + 1]
    usual = np.sort(some)[min(int(0.95 * some.size), some.size - 5)]
    doubtful = np.flatnonzero((jumps > _BEYOND_ALL * usual) & (usual > 0))
    doubtful = doubtful[np.argsort(-jumps[doubtful], kind="stable")[: 2 * _MOST_NAMED]]

    def is_absurd(row: int) -> bool:
        around = np.setdiff1d(nearest(places, places[row], _AROUND + 1), [row])
        low, high = np.quantile(values[around], [0.1, 0.9])
        return bool(max(low - values[row], values[row] - high) > _BEYOND_THOSE_AROUND * (high - low))

    return np.array([row for row in doubtful.tolist() if is_absurd(row)], np.intp)


def _others(labels: Any, rows: Ints, verbs: tuple[str, str]) -> str:
    more = ", ".join(map(str, labels[rows[1:_MOST_NAMED]])) + " and more" * (rows.size > _MOST_NAMED)
    return f", and so {verbs[rows.size > 2]} {more}" * (rows.size > 1)


def warn_of_suspects(data: Data, labels: Any) -> tuple[str, ...]:
    """Give and return the warnings. ``labels`` name the observed rows."""
    notes, fields = [], [component for component in data.components if component.approximate]
    for field in fields:
        survey: Any = field.owner("")[0].survey  # type: ignore[attr-defined]
        if (rows := survey.strays).size:
            place = ", ".join(f"{value:.8g}" for value in survey.points[rows[0]])
            notes.append(
                f"row {labels[rows[0]]}, at ({place}), lies far from all the other points"
                f"{_others(labels, rows, ('does row', 'do rows'))}; it says nothing of the field among them, "
                "so check its coordinates"
            )
    # Where the rows differ in their noise, or have other effects, a large jump may be expected.
    alone = fields and len(data.components) == 1 and fields[0].owner("")[0] is fields[0]
    plain = alone and data.is_gaussian and data.equal_noise
    if plain and (rows := absurd_rows(fields[0], data.trend.columns[:, 0])).size:
        notes.append(
            f"the value {data.rows.y[rows[0]]:.6g} in row {labels[rows[0]]} {ABSURD}"
            f"{_others(labels, rows, ('is that in row', 'are those in rows'))}; it is kept, and may "
            "spoil the fit, so correct it or make it a gap, or if it is true use a transform or the "
            "StudentT family"
        )
    for note in (said := tuple(dict.fromkeys(notes))):
        warnings.warn(note, GmrfWarning, stacklevel=3)
    return said
