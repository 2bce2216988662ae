"""The domains that carry a kernel's terms for the sparse and the iterative engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from gmrf._base.types import Bools, Floats, Ints
from gmrf.domains import Domain, Grid
from gmrf.domains.lattice import Lattice
from gmrf.domains.meshing.coast import CoastMesh
from gmrf.domains.meshing.graded import GradedMesh
from gmrf.effects.field.kernel_law import KernelLaw
from gmrf.effects.nodes import Nodes, Projection
from gmrf.fields.linking import require_spde
from gmrf.kernels import Kernel, Varying
from gmrf.kernels.spde import Spde
from gmrf.laws.law import Law, Mapped
from gmrf.laws.spde.laplacian import Laplacian
from gmrf.laws.spde.law import regular_part, spde_laws
from gmrf.laws.spde.uneven import varying_laws
from gmrf.special.matern import matern

# A lattice is rougher than the Matérn, and so has some of that variance already. With this share, intervals
# agree with the dense route's errors to a few percent, for nu from 0.3 to 1 in two and three dimensions.
_NOT_YET_THERE = 0.7
# A cell of this size times 1 / kappa, about a sixth of the range, no longer has the kernel's variance.
_COARSE = 0.5


def stretches(spde: Spde, dim: int) -> Floats:
    """The length along each axis that is a unit of distance to the kernel."""
    return np.ones(dim) if spde.metric is None else np.linalg.inv(spde.metric).diagonal() ** -0.5


def cell_size(spde: Spde, domain: Domain) -> float:
    """The typical distance between nodes, as the kernel sees it."""
    grid = regular_part(domain)
    if isinstance(domain, GradedMesh):
        return domain.resolution
    if grid is None:
        return domain.resolution / float(stretches(spde, domain.space.dim).min())
    return float(np.prod(grid.spacing / stretches(spde, len(grid.shape))) ** (1 / len(grid.shape)))


def midpoint_variance(spde: Spde, dim: int, gap: Any) -> Any:
    """The variance that interpolation loses midway between two nodes. It levels off at half the field's."""
    half, full = (
        1 - matern(spde.alpha - dim / 2, spde.kappa * share * np.atleast_1d(gap)) for share in (0.5, 1)
    )
    return (spde.variance / 2 * np.tanh(_NOT_YET_THERE * np.maximum(4 * half - full, 0))).reshape(
        np.shape(gap)
    )[()]


def local_sizes(mesh: Domain, rows: sparse.csr_array) -> Floats:
    """The side of the triangles round each of a projector's points."""
    return np.sqrt(rows @ mesh.mass() / (math.sqrt(3) / 2))


class _Loss:
    """The variance that one term's interpolation loses at a projector's points.

    A datum beyond the nodes loses all of it. A prediction there has the term's prior instead.
    """

    def __init__(self, domain: Domain, rows: sparse.csr_array, filled: bool, predicting: bool) -> None:
        uneven = filled and isinstance(domain, GradedMesh | CoastMesh)
        self._domain, self._rows = domain, rows
        self._beyond = np.flatnonzero((np.diff(rows.indptr) == 0) & (not predicting))
        # 1 - Σ weights² is zero at a node, and a half midway along an edge.
        self._shares = np.maximum(rows.sum(axis=1) - rows.power(2).sum(axis=1), 0) if filled else None
        self._log_sizes = (
            np.log(np.maximum(local_sizes(domain, rows), 1e-3 * domain.resolution)) if uneven else None
        )

    def __call__(self, term: Kernel) -> Floats:
        lost, dim = np.zeros(self._rows.shape[0]), self._domain.space.dim
        if self._shares is not None:
            spde, shares, logs = require_spde(term), 2 * self._shares, self._log_sizes
            if isinstance(term, Varying):
                sigmas, ranges = term._on_nodes(self._domain.points)
                shares = shares * (self._rows @ sigmas) ** 2
                sizes = math.log(cell_size(spde, self._domain)) if logs is None else logs
                logs = sizes - self._rows @ np.log(ranges)
            if logs is None:
                lost = shares * midpoint_variance(spde, dim, cell_size(spde, self._domain))
            else:
                knots = np.arange(np.floor(10 * logs.min()), 10 * logs.max() + 2) / 10
                lost = shares * np.interp(logs, knots, midpoint_variance(spde, dim, np.exp(knots)))
        lost[self._beyond] = term.variance
        return lost


@dataclass(frozen=True, eq=False)
class FieldNodes(Nodes):
    """For each term: its domain, its rational approximation's poles, and whether it may lie at an angle.

    Terms marked ``filled`` get back, as independent noise, the variance that interpolation loses between
    nodes, at the data and at predictions alike. Nodes that the user gave are the model, and never are.
    Coordinates within ``slack`` of a node of ``grid`` were rounded, and are moved onto it. ``coarsest``
    is the volume of each term's largest cell with data, where some may be too large for the kernel.
    """

    domains: tuple[Domain, ...] = ()
    poles: tuple[int, ...] = ()
    turned: tuple[bool, ...] = ()
    filled: tuple[bool, ...] = ()
    grid: Grid | None = None
    slack: tuple[float, ...] = ()
    coarsest: tuple[float, ...] = ()

    @property
    def finest(self) -> Domain:
        return max(self.domains, key=lambda domain: domain.size)

    @property
    def size(self) -> int:
        return self.finest.size

    @cached_property
    def _laplacians(self) -> dict[tuple[int, bool], Laplacian]:
        return {}

    def laws(self, index: int, term: Kernel) -> list[Law]:
        domain, turned = self.domains[index], self.turned[index]
        if (id(domain), turned) not in self._laplacians:
            self._laplacians[id(domain), turned] = Laplacian(domain, turned)
        if isinstance(term, Varying):
            return varying_laws(term, self._laplacians[id(domain), turned], self.poles[index])
        return spde_laws(require_spde(term), self._laplacians[id(domain), turned], self.poles[index])

    def snap(self, points: Floats) -> Floats:
        """The points with their rounding undone."""
        if self.grid is None or not any(self.slack):
            return points
        nodes = self.grid.origin + self.grid.spacing * np.rint(
            (points - self.grid.origin) / self.grid.spacing
        )
        return np.where((np.abs(points - nodes) <= self.slack).all(axis=1, keepdims=True), nodes, points)

    def projectors(self, points: Floats) -> list[sparse.csr_array]:
        """Each term's interpolation to the points. A row is empty beyond the term's lattice."""
        points, made = self.snap(points), {}
        for domain in self.domains:
            if id(domain) not in made:
                made[id(domain)] = domain.projector(points)
        return [made[id(domain)] for domain in self.domains]

    def asked(self) -> list[sparse.csr_array] | None:
        return None if self.grid is None else self.projectors(self.grid.points)

    def loss(
        self, projectors: list[sparse.csr_array], predicting: bool = False
    ) -> Callable[[Kernel], Floats]:
        losses = [
            _Loss(domain, rows, filled, predicting)
            for domain, rows, filled in zip(self.domains, projectors, self.filled, strict=True)
        ]
        return lambda kernel: reduce(
            np.add, (loss(term) for loss, term in zip(losses, kernel.terms, strict=True))
        )

    def project(self, kernel: Kernel, points: Floats, prior: Callable[[Ints], Floats]) -> Projection:
        """Where the cells have outgrown any with data, the error is rescaled to the kernel's variance."""
        projectors, finest, scale = self.projectors(points), self.finest, None
        lost, reached = self.loss(projectors, True)(kernel), [np.diff(rows.indptr) > 0 for rows in projectors]
        pairs = list(zip(kernel.terms, reached, strict=True))
        unseen = [_prior_at(term, points, ~within) for term, within in pairs if not within.all()]
        coarse = ~finest.inside_core(points) if isinstance(finest, Lattice) else np.zeros(len(points), bool)
        for term, domain, rows in zip(kernel.terms, self.domains, projectors, strict=True):
            if isinstance(domain, GradedMesh):
                coarse |= local_sizes(domain, rows) * require_spde(term).kappa > _COARSE
        if any(self.coarsest):
            cells = zip(self.domains, projectors, self.coarsest, strict=True)
            coarse &= np.any([rows @ own.mass() > (1 + 1e-9) * most for own, rows, most in cells], axis=0)
        if (band := np.flatnonzero(coarse & np.any(reached, axis=0))).size:
            due = sum(term._variances(points[band]) * within[band] for term, within in pairs) - lost[band]
            scale = np.ones(len(points))
            scale[band] = np.sqrt(np.maximum(due, 0) / prior(band))
        return Projection(projectors, scale, lost if lost.any() else None, unseen)

    def factor_entries(self, kernel: Kernel) -> float:
        """About how many numbers the Cholesky factor holds, by the theory of nested dissection."""
        dim, size = self.finest.space.dim, self.finest.size
        width = 0.0
        for term, domain, poles, turned in zip(
            kernel.terms, self.domains, self.poles, self.turned, strict=True
        ):
            spde = require_spde(term)
            width += separator_width(spde.alpha, poles, turned) * (domain.size / size) ** (1 - 1 / dim)
        return width**2 * size * (3.0, 5.3 * math.log2(size), 22 * size ** (1 / 3))[dim - 1]

    def near_enough(self, wanted: "FieldNodes") -> bool:
        """Whether these nodes can stand for those that the latest estimate asks for."""
        for have, want in zip(self.domains, wanted.domains, strict=True):
            if not 0.4 < have.resolution / want.resolution < 1.3 or np.any(_bands(have) < 0.5 * _bands(want)):
                return False
        return all(have >= want for have, want in zip(self.poles, wanted.poles, strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def state(self) -> dict[str, Any]:
        """Plain data for a saved model. A domain that an earlier term has is given by that term's index."""
        domains: list[Any] = []
        for index, domain in enumerate(self.domains):
            first = [id(other) for other in self.domains].index(id(domain))
            domains.append(
                first
                if first < index
                else domain.arguments()
                if isinstance(domain, Lattice | GradedMesh)
                else domain
            )
        return self.__getstate__() | {"domains": domains}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "FieldNodes":
        domains: list[Domain] = []
        for entry in state["domains"]:
            known = domains[entry] if isinstance(entry, int) else entry
            domains.append(
                (Lattice if "core" in entry else GradedMesh)(**entry) if isinstance(entry, dict) else known
            )
        arguments: dict[str, Any] = state | {"domains": tuple(domains)}
        # Format 2 could add variance to predictions that the likelihood did not have.
        arguments.pop("topped_up", None)
        return cls(**arguments)


def separator_width(alpha: float, poles: int, turned: bool) -> float:
    """How thick a term makes the separators of nested dissection, where the 13-point stencil is 1."""
    rings = round(alpha) if poles == 0 else poles * (math.floor(alpha) + 1) + math.floor(alpha)
    return max(rings, 1) / 2 * (1.45 if turned else 1.0)


def _bands(domain: Domain) -> Floats:
    """The width of a lattice's band along each axis."""
    if not isinstance(domain, Lattice):
        return np.zeros(1)
    return np.array(
        [core.nodes[0] - line.nodes[0] for line, core in zip(domain.lines, domain.core.lines, strict=True)]
    )


def _prior_at(term: Kernel, points: Floats, chosen: Bools) -> Mapped:
    starts = np.concatenate([[0], np.cumsum(chosen)])
    return Mapped(
        KernelLaw(term, points[chosen]),
        sparse.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts)),
    )
