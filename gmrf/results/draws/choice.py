"""The one place that chooses a conditional sampler, which it does by the targets."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gmrf._base.errors import GmrfWarning
from gmrf._base.memory import available_memory
from gmrf._base.rows import distinct_rows
from gmrf._base.threads import blocks
from gmrf._base.types import Floats
from gmrf.domains import Grid
from gmrf.effects.component import Component, Places, Sites
from gmrf.effects.discrete import Discrete
from gmrf.effects.field.component import Field
from gmrf.effects.product import Product
from gmrf.engines.system import BATCH
from gmrf.inference.fit import Fit
from gmrf.kernels import Kernel
from gmrf.kernels.separable import Separable
from gmrf.laws.spde.law import regular_part
from gmrf.results.draws.conditional import Conditional
from gmrf.results.draws.shares import GridShare, NodeShare, OnGrid, PointShare, ProductShare, Scaled, Share
from gmrf.sampling.layout import grid_under
from gmrf.sampling.normals import draw_key

SAMPLERS = ("auto", "fast", "engine")
# The engine draws at up to so many targets: always, and where a seed of `Kriging` has to keep its draws.
_FEW_TARGETS, _SEEDED_TARGETS = 2**11, 2**15
# Past this the dense engine's draws take minutes.
_SLOW_TARGETS = 10_000
_MOST_DATA, _MOST_COPIES = 2**18, 256


def _on_grid(kernel: Kernel, points: Floats) -> OnGrid | None:
    """The grid that the points lie on, if the kernel can be drawn on it."""
    space: Any = kernel.space
    found = grid_under(kernel, points) if kernel._stationary else None
    if found is None:
        return None
    grid, nodes = found
    lengths = (360.0, None) if space.kind == "sphere" else space.periods
    cells = [length and length / step for length, step in zip(lengths, grid.spacing, strict=True)]
    periods = tuple(round(n) if n and math.isclose(n, round(n), rel_tol=1e-9) else None for n in cells)
    if space.kind != "sphere" and any(n and not period for n, period in zip(cells, periods, strict=True)):
        return None
    return OnGrid(grid, nodes, periods)


def _has_fine_nodes(fit: Fit, effect: int, grid: Grid) -> bool:
    """Whether the engine holds the field on nodes as close as the grid's, and so draws it as well."""
    domains = getattr(fit.plan.nodes[effect], "domains", ()) if effect < len(fit.plan.nodes) else ()
    core = regular_part(max(domains, key=lambda domain: domain.size)) if domains else None
    if core is None or np.any(np.divide(core.spacing, grid.spacing) > 1.01):
        return False
    ends = [(line.nodes[[0, -1]], own.ends) for line, own in zip(grid.lines, core.lines, strict=True)]
    return all(low <= first and last <= high for (first, last), (low, high) in ends)


def _share(component: Component, kernel: Kernel, sites: Sites, grid: OnGrid | None) -> Share:
    share: Share
    if isinstance(component, Product) and isinstance(kernel, Separable):
        first, places = distinct_rows(points := sites.points[:, :-1])
        grid = _on_grid(kernel.kernel, points[first])
        in_space = _share(component.outer, kernel.kernel, Sites(points[first], None), grid)
        share = ProductShare(in_space, places, component, kernel, sites.points)
    elif grid is not None:
        share = GridShare(kernel, component.sites.points, grid)
    else:
        share = (PointShare if component.approximate else NodeShare)(component, kernel, sites.points)
    return (
        share
        if sites.by is None or component.sites.by is None
        else Scaled(share, component.sites.by, sites.by)
    )


def _in_copies(fit: Fit, component: Component, sites: Sites, asked: bool) -> bool:
    """Whether a field over times is best drawn as copies in space. Only the dense engine is slow at it."""
    if not (isinstance(component, Product) and component.approximate and fit.method == "dense"):
        return False
    times = np.unique(np.r_[component.sites.points[:, -1], sites.points[:, -1]])
    return times.size <= _MOST_COPIES and (asked or len(sites.points) > 2 * _FEW_TARGETS)


def conditional(fit: Fit, places: Places, design: Floats, asked: bool = False) -> Conditional | str:
    """The fast sampler, or the reason against it. If ``asked`` for, it refuses only what it cannot do."""
    effects: list[Any] = list(zip(fit.data.components, fit.setting.kernels, places.sites, strict=True))
    kinds = [c.outer if _in_copies(fit, c, sites, asked) else c for c, _, sites in effects]
    if not any(isinstance(kind, Field) for kind in kinds):
        return "the model has no field"
    if others := [c.name for c in kinds if not isinstance(c, Field | Discrete)]:
        return f"the effect {others[0]!r} is no plain field"
    if any(c.approximate and (c.has_nodes or c.why_no_gram()) for c in kinds):
        return "the nodes that the field was given are its model"
    grids = [_on_grid(kernel, sites.points) if isinstance(c, Field) else None for c, kernel, sites in effects]
    found = [(at, on.grid) for at, on in enumerate(grids) if on is not None]
    if not asked:
        if len(fit.data) > _MOST_DATA or (found and all(_has_fine_nodes(fit, *pair) for pair in found)):
            return "the engine is as quick"
        if (
            not found
            and (fit.method != "dense" or len(places) <= _SEEDED_TARGETS)
            and kinds == list(fit.data.components)
        ):
            return "the targets are not on a grid"
    shares = [_share(c, kernel, sites, on) for (c, kernel, sites), on in zip(effects, grids, strict=True)]
    return Conditional(fit, places, design, shares)


def _warn(cause: str) -> None:
    advice = 'sampler="fast" is quick, and gives a seed the same draws on every machine'
    warnings.warn(f"{cause}; {advice}", GmrfWarning, stacklevel=4)


def sample(
    fit: Fit,
    places: Places,
    design: Floats,
    size: int,
    rng: np.random.Generator,
    sampler: str = "auto",
    seeded: bool = False,
) -> Floats:
    """Joint draws of the linear predictor, (size, m). If ``seeded``, a small job is left to the engine."""
    if sampler not in SAMPLERS:
        raise ValueError(f"sampler must be one of {', '.join(SAMPLERS)}, not {sampler!r}")
    count, automatic = len(design), sampler == "auto"
    if sampler == "engine" or (automatic and count <= _FEW_TARGETS):
        return fit.posterior.sample(places, design, size, rng)
    if automatic and seeded and count <= _SEEDED_TARGETS:
        if fit.method != "dense" or count <= _SLOW_TARGETS:
            return fit.posterior.sample(places, design, size, rng)
        if automatic := 8.0 * count * (3 * count + len(fit.data)) <= available_memory():
            _warn(f"a seed's draws at {count:,} points come from a dense factor, which may take minutes")
            return fit.posterior.sample(places, design, size, rng)
        _warn(f"a dense factor for {count:,} points does not fit in memory, so the seed gives other draws")
    found = conditional(fit, places, design, not automatic)
    if isinstance(found, Conditional):
        return found.draw(range(size), draw_key(rng))
    if sampler == "fast":
        raise ValueError(f'sampler="fast" does not suit this model, since {found}; use sampler="auto"')
    return fit.posterior.sample(places, design, size, rng)


def batches(
    fit: Fit, places: Places, design: Floats, size: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Draws as `sample` chooses them, in batches that share one set-up and are never held together."""
    fast = conditional(fit, places, design) if len(design) > _FEW_TARGETS else None
    if not isinstance(fast, Conditional):
        return fit.posterior.batches(places, design, size, rng)
    key = draw_key(rng)
    return (fast.draw(range(size)[batch], key) for batch in blocks(size, BATCH // 8 // len(design)))
