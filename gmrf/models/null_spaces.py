"""Giving intrinsic effects the levels and slopes that the rest of a model does not.

One level and one slope for a whole effect are columns of the mean. Those that differ between the components
of a graph, or between the copies that ``over`` makes, are random. So a copy may have no data, or only zeros.
"""

from collections.abc import Container, Sequence

import numpy as np

from gmrf._base.rows import distinct_rows
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Component
from gmrf.effects.discrete import Discrete
from gmrf.effects.product import Product
from gmrf.inference.trend import Trend
from gmrf.kernels import Sum
from gmrf.parameters.priors import LogNormal

# The prior of their size over sigma. Two or three levels cannot fix it, and this keeps it off zero.
_RATIO = LogNormal(1, 2)


def with_fixed_columns(
    trend: Trend,
    design: Floats,
    y: Floats,
    components: Sequence[Component],
    only: Container[str] | None = None,
) -> Trend:
    """The trend of this design, and then of the effects' columns that it does not span."""
    for component in components:
        for name, values in component.fixed_columns(component.sites).items():
            if (only is None or name in only) and not trend.spans(values):
                design = np.column_stack([design, values])
                trend = Trend(design, [*trend.names, name], y, trend.optional, (*trend.added, name))
    return trend


def with_random_levels(trend: Trend, components: Sequence[Component]) -> tuple[Component, ...]:
    """The effects, with a ratio to estimate for each kind of level or slope that nothing else gives."""
    return tuple(_completed(c, trend, [other for other in components if other is not c]) for c in components)


def _completed(component: Component, trend: Trend, others: Sequence[Component]) -> Component:
    outer = component.outer if isinstance(component, Product) else component
    if not isinstance(outer, Discrete) or not any(map(outer.null_bases, outer.kernel.terms)):
        return component
    sites, rows, terms = component.sites, outer.projector(outer.sites.points), list(outer.kernel.terms)
    # An island has a prior of its own, so the level of the rest need not be its level.
    joined = abs(rows) @ outer.graph.adjacency.sum(axis=1) > 0
    done: set[str] = set()
    for at, term in enumerate(terms):
        for kind, basis in outer.null_bases(term).items():
            parts = rows @ basis
            values = parts.sum(axis=1) * (1.0 if sites.by is None else sites.by)
            part = parts @ np.arange(basis.shape[1]) * (kind == "level")
            groups = distinct_rows(np.column_stack([part, sites.points[:, 1:]]))[1]
            probe = values * np.random.default_rng(0).standard_normal(groups.max() + 1)[groups]
            given = f"{kind}_ratio" in term.arguments() or any(_gives(c, groups, values) for c in others)
            if not (kind in done or given or trend.spans(probe, joined)):
                terms[at] = terms[at]._with(**{f"{kind}_ratio": _RATIO})
            done.add(kind)
    if terms == list(outer.kernel.terms):
        return component
    outer = outer.with_kernel(terms[0] if len(terms) == 1 else Sum(tuple(terms)))
    return Product(component.name, outer, component.inner) if isinstance(component, Product) else outer


def _gives(other: Component, groups: Ints, values: Floats) -> bool:
    """Whether another effect has one value for each of these groups, which multiplies the same column."""
    first, own = distinct_rows(other.sites.points)
    if first.size != groups.max() + 1 or not np.array_equal(groups[first][own], groups):
        return False
    by = np.ones(values.size) if other.sites.by is None else other.sites.by
    flat = [np.ptp(column) <= 1e-9 * np.abs(column).max() for column in (by, values)]
    return all(flat) if any(flat) else bool(abs(np.corrcoef(by, values)[0, 1]) > 1 - 1e-9)
