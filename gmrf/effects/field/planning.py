"""Laying nodes for a kernel, and judging them once the kernel has been fitted."""

from typing import Any

import numpy as np

from gmrf.domains import Domain
from gmrf.domains.lattice import Lattice
from gmrf.domains.meshing.graded import GradedMesh
from gmrf.effects.field.cell_sizes import FEWEST_CELLS, Cores, Need, most_cells, practical_range
from gmrf.effects.field.nodes import FieldNodes, cell_size, midpoint_variance, separator_width
from gmrf.effects.field.survey import Survey
from gmrf.fields.linking import require_spde
from gmrf.kernels import Kernel
from gmrf.kernels.spde import Spde
from gmrf.laws.spde.grid import reach
from gmrf.laws.spde.law import regular_part, top_eigenvalue
from gmrf.laws.spde.rational import is_whole, poles_needed

_TOO_FEW_CELLS = 4.0
_RATIONAL_TOLERANCE = 1e-2
# The band reaches this far past the distance at which the correlation is this small, for a range that grows.
_SPARE, _FORGOTTEN = 1.5, 1e-3


def lay(
    survey: Survey, given: Domain | None, template: Kernel, kernel: Kernel, noise_variance: float
) -> FieldNodes:
    """Nodes for the ``kernel`` that a fit of ``template`` has arrived at, on the ``given`` domain if any."""
    needs, orders, turned = [], [], []
    for term, unfilled in zip(kernel.terms, template.terms, strict=True):
        spde, free = require_spde(term._typical(-1)), {item.kind for item in unfilled.free()}
        # A smoothness that is estimated will not stay whole.
        orders.append(spde.alpha + 0.5 * ("shape" in free and is_whole(spde.alpha)))
        turned.append("angle" in free or bool(term.values().get("angle")))
        width = separator_width(orders[-1], 0 if is_whole(orders[-1]) else 2, turned[-1])
        needs.append(Need(spde, width, bool(free & {"length", "rate"})))
    on_grid: Any = None if given else survey.grid_for(kernel)
    cores = [given] * len(needs) if given else Cores(survey, on_grid)(needs, noise_variance)
    domains = tuple(map(_padded, cores, (require_spde(term._typical(1)) for term in kernel.terms)))
    poles = tuple(map(_poles, orders, (need.spde for need in needs), domains))
    filled = tuple(not given and 2 * core.size >= max(c.size for c in cores) for core in cores)
    grid, slack = on_grid or (None, ())
    return FieldNodes(
        domains, poles, tuple(turned), filled, grid, slack, tuple(_coarsest(survey, d) for d in domains)
    )


def _coarsest(survey: Survey, domain: Domain) -> float:
    """The volume of the largest cell with data, on a graded mesh or past the end of a grid."""
    overrun = isinstance(domain, Lattice) and not domain.inside_core(survey.extent).all()
    if not overrun and not isinstance(domain, GradedMesh):
        return 0.0
    return float((domain.projector(survey.core[:: len(survey.core) // 20_000 + 1]) @ domain.mass()).max())


def _padded(core: Domain, spde: Spde) -> Domain:
    grid = regular_part(core)
    return Lattice.reaching(grid, _SPARE * reach(spde, core.space.dim, _FORGOTTEN)) if grid else core


def _poles(alpha: float, spde: Spde, domain: Domain) -> int:
    top = 1 + top_eigenvalue(spde, domain) / spde.kappa**2
    return poles_needed(alpha, domain.space.dim, top, _RATIONAL_TOLERANCE)


def longest(nodes: FieldNodes, template: Kernel, kernel: Kernel) -> dict[str, float]:
    """The ranges past which rounding would spoil the precision, by the labels of free parameters."""
    caps = {}
    for item in template.free():
        if item.kind in ("length", "rate"):
            term = template._term_of(item.name)
            spde, domain = require_spde(kernel.terms[term]), nodes.domains[term]
            caps[item.name] = most_cells(spde, domain.space.dim) * cell_size(spde, domain)
    return caps


def too_coarse(nodes: FieldNodes, kernel: Kernel, noise_variance: float, shortest: float) -> tuple[str, ...]:
    """Advice, if a term that matters has too few cells for its range, and that is above ``shortest``."""
    for term, domain in zip(kernel.terms, nodes.domains, strict=True):
        spde, dim = require_spde(term), domain.space.dim
        length = practical_range(spde, dim)
        cells = length / cell_size(spde, domain)
        if (
            spde.variance > 0.05 * (kernel.variance + noise_variance)
            and cells < _TOO_FEW_CELLS
            and length > shortest
        ):
            ratio = FEWEST_CELLS / cells
            return (
                f"the domain is too coarse for the range {length:.3g}: its nodes are "
                f"{domain.resolution:.3g} apart; use one with a spacing or max_edge of at most "
                f"{domain.resolution / ratio:.2g}, about {domain.size * ratio**dim:,.0f} nodes",
            )
    return ()


def blur(survey: Survey, nodes: FieldNodes, kernel: Kernel, noise_variance: float) -> float:
    """Above 1 if the cells that we can afford lose much more than the noise and the data's own spacing do."""
    lost = nodes.loss(nodes.projectors(survey.core[:: len(survey.core) // 500 + 1]))(kernel)
    spde = require_spde(kernel.terms[nodes.domains.index(nodes.finest)])
    usual = max(np.median(lost), midpoint_variance(spde, survey.space.dim, cell_size(spde, nodes.finest)))
    return float(usual / (noise_variance + 2 * survey.scales.roughness(kernel)))


def blur_warning(survey: Survey, nodes: FieldNodes) -> str:
    return (
        f"the data are {survey.scales.spacing:.2g} apart, but nodes over their whole extent are "
        f"{nodes.finest.resolution:.2g} apart, which blurs the fit and the predictions; give a finer "
        'domain, or for one field use method="vecchia"'
    )
