"""Scaling the default kernel's error bars to the errors that the data themselves show.

In Vecchia's order each value is predicted from the earlier ones, first across wide gaps and at last between
close neighbours. Under a stationary model those standardised errors are independent and standard normal, so
each can be left out in turn to test a scale that the others suggest.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gmrf._base.types import Floats, Ints
from gmrf.inference.automatic.local_scale import LocalScale, gaps
from gmrf.inference.fit import Fit
from gmrf.inference.search.caveats import NO_NOISE
from gmrf.inference.search.pilot import PILOT_FROM
from gmrf.laws.vecchia.conditionals import LEAST_NOISE, Conditionals
from gmrf.laws.vecchia.layout import packed
from gmrf.special.normal_tail import normal_crps

# From so many values on, the 95% intervals of the likeliest estimates hold 94% or more in simulations.
_FEW = 75
_NEIGHBOURS, _MOST_TESTED = 12, 8000
# The weights of the stationary model that are tried, in values.
_SHRINKAGES = (0.5, 2.0, 8.0, 32.0, 1e9)
# Coverage is set apart for the widest gaps, and for each of these shares of narrower ones.
_SHARES, _FEWEST_IN_A_SHARE = (0.5, 0.8, 0.95), 300
# The standard errors by which a scale must predict better than none.
_SURE = 2.5


def calibrate(found: Fit) -> None:
    """Amend the fit of a lone field before it is conditioned on its data, and add that to its account."""
    lines = _floor_noise(found)
    if len(found.data) < _FEW:
        lines.append(_widen(found))
    elif len(found.data) > PILOT_FROM:
        alike = "the error bars are the kernel's own, since the errors are alike everywhere"
        found.scale, line = _local(found) or (None, alike)
        found.posterior.scale, lines = found.scale, [*lines, line]
    found.account += tuple(lines)


def _quantum(values: Floats) -> float:
    """The step to which the values were rounded, or 0."""
    distinct = np.unique(values[:: len(values) // 5003 + 1])
    step = float(np.diff(distinct).min()) if distinct.size > 5 else 0.0
    if step <= 1e-7 * np.abs(distinct).max():
        return 0.0
    steps = np.diff(distinct) / step
    return step if np.abs(steps - np.rint(steps)).max() < 0.02 else 0.0


def _floor_noise(found: Fit) -> list[str]:
    """Rounding is a noise, however little the likelihood can see of it."""
    if not any(NO_NOISE in note for note in found.notes) or "noise" not in found.values:
        return []
    step, family = _quantum(y := found.data.rows.y), found.data.family
    noise = step / math.sqrt(12) * math.exp(np.median(family.jacobian(found.data.rows)))
    if noise <= found.values["noise"] or step > np.std(y):
        return []
    found.values["noise"], found.notes = noise, tuple(note for note in found.notes if NO_NOISE not in note)
    return [f"the noise is that of rounding to steps of {step:.3g}, since the data show no other"]


def _widen(found: Fit) -> str:
    """As for Student's t, with up to two degrees of freedom lost to each estimate."""
    data, free = found.data, found.data.parameters.free
    lost = 2 * (1 - (len(data) / _FEW) ** 2) * (len(found.values) + data.trend.rank * (not data.restricted))
    factor = math.sqrt(len(data) / max(len(data) - lost, len(data) / 2))
    names = [name for name, item in free.items() if item.kind in ("sigma", "noise")]
    errors = found.standard_errors()
    for name in names:
        found.values[name], errors[name] = factor * found.values[name], factor * errors[name]
    return f"the standard deviations are raised by {factor - 1:.1%}, since so few values leave them unsure"


def _errors(found: Fit) -> tuple[Ints, Floats, Floats]:
    """A row for each distinct point in Vecchia's order, its standardised error, and that error's variance."""
    (kernel,), noise = found.setting
    field: Any = found.data.components[0]
    layout = field.survey.layout(kernel._isotropising())
    weights = 1 / np.maximum(noise, LEAST_NOISE * kernel.variance)
    pooled, rows = 1 / np.bincount(layout.rank, weights), np.empty(len(layout.points), np.intp)
    rows[layout.rank] = np.arange(len(noise))
    means = pooled * np.bincount(layout.rank, weights * found.posterior.regression.residuals)
    blocks = layout.blocks(found.plan.options.get("neighbours") or _NEIGHBOURS)
    root = Conditionals(blocks, packed(layout.fills(kernel)), pooled)
    return rows, root.times(means[:, None])[:, 0], 1 / root.precisions


def _local(found: Fit) -> tuple[LocalScale, str] | None:
    rows, errors, variances = _errors(found)
    if (count := rows.size) < PILOT_FROM // 2:
        return None
    field: Any = found.data.components[0]
    scale = LocalScale(field.space, field.sites.points, rows, np.abs(errors), found.owners[0]._isotropising())
    widths = gaps(scale.tree, scale.places, np.arange(count))
    order = 1 + np.argsort(widths[1:], kind="stable")
    cuts = np.unique(
        np.r_[np.linspace(0, 0.9 * count, 10), count - np.geomspace(0.1 * count, 20, 6)].astype(int)
    )
    table = [
        np.add.reduceat(np.log(v[order]), cuts) / np.diff([*cuts, order.size]) for v in (widths, variances)
    ]
    scale = replace(scale, table=np.array(table))
    # The rows are in the order of their gaps, and the few with wide gaps are the last to be thinned.
    ranks = np.unique((order.size - 1) * (1 - np.linspace(0, 1, _MOST_TESTED) ** 1.5) // 1).astype(int)
    tested, misses = order[ranks], np.abs(errors[order[ranks]])
    pool, edges = (
        scale.pooled(scale.places[tested], True, scale.errors[tested, 0]),
        np.searchsorted(ranks, np.multiply(_SHARES, count)),
    )
    parts = np.split(
        np.arange(ranks.size), [at for at in edges if min(at, ranks.size - at) >= _FEWEST_IN_A_SHARE]
    )

    def tried(shrinkage: float) -> tuple[Floats, LocalScale, Floats]:
        ratios = misses / pool.mean(shrinkage)
        levels = np.array([pool.level[part].mean() for part in parts])
        factors = np.array([max(np.quantile(ratios[part], 0.95) / 1.96, 0.1) for part in parts])
        own = replace(scale, shrinkage=shrinkage, levels=np.maximum.accumulate(levels), factors=factors)
        return normal_crps(misses, values := own.of_pool(pool)), own, values

    scores, best, values = min(map(tried, _SHRINKAGES), key=lambda trial: trial[0].mean())
    gains = (plain := normal_crps(misses, np.ones(misses.size))) - scores
    if gains.mean() < _SURE * gains.std() / math.sqrt(gains.size):
        return None
    low, high = np.quantile(values, [0.05, 0.95])
    return best, (
        f"the error bars follow the errors nearby, mostly from {low:.2g} to {high:.2g} times the kernel's "
        f"own, which lowers the CRPS of values left out by {gains.mean() / plain.mean():.1%}"
    )
