"""The effects of a `Model` of format 2, which a loaded one keeps so that it keeps its predictions."""

import numpy as np

from gmrf._base.types import Floats
from gmrf.effects.component import Component
from gmrf.effects.curve import FEWEST_KNOTS, Curve, ladder
from gmrf.effects.discrete import Discrete
from gmrf.effects.product import Product


class EvenCurve(Curve):
    """A curve with even knots, over which it sums to zero."""

    node_laws = Discrete.node_laws

    def _lay_knots(self, distinct: Floats, values: Floats) -> tuple[Floats, float]:
        knots = ladder(np.unique(values), self._order)
        knots = np.linspace(values.min(), values.max(), FEWEST_KNOTS) if knots is None else knots
        return knots, float(knots.mean())


def as_saved(component: Component) -> tuple[Component, list[str]]:
    """The effect as format 2 had it, and the only fixed columns that it could have."""
    outer = component.outer if isinstance(component, Product) else component
    if not isinstance(outer, Curve):
        return component, []
    curve = EvenCurve(outer.name, outer.kernel, outer.sites)
    saved = Product(component.name, curve, component.inner) if isinstance(component, Product) else curve
    return saved, [f"{component.name}.slope"]
