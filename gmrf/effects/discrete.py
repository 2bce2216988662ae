"""What the effects on a graph's nodes share. Their precision is the model, so it approximates nothing."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse

from gmrf._base.types import Floats, Ints
from gmrf.domains import Graph
from gmrf.effects.component import Component, Sites
from gmrf.effects.nodes import Nodes, Projection
from gmrf.kernels import Kernel
from gmrf.kernels.families.graph_structure import null_bases, positions
from gmrf.kernels.gram import Rows
from gmrf.laws.graph import GraphLaws
from gmrf.laws.law import Joined, Law, Mapped, Scaled, White


class Discrete(Component, Nodes):
    """An effect that is its own nodes. A subclass says how points map to them.

    A term's weights are the values at the nodes, and then any random levels and slopes that it has.
    """

    def __init__(self, name: str, kernel: Kernel, sites: Sites, graph: Graph) -> None:
        super().__init__(name, kernel.on(graph), sites)
        self.graph, self._laws = graph, GraphLaws(graph)
        self._bases: dict[int, dict[str, sparse.csr_array]] = {}

    @abstractmethod
    def projector(self, points: Floats) -> sparse.csr_array:
        """The map from the nodes to the points."""

    def unseen(self, term: Kernel, points: Floats) -> sparse.csr_array:
        """The map from independent normals to what the points have beyond the nodes."""
        return sparse.csr_array((len(points), 0))

    def null_bases(self, term: Kernel) -> dict[str, sparse.csr_array]:
        """The maps to the nodes from the levels and from the slopes on which a term puts no prior."""
        if (order := getattr(term, "_differences", 0)) not in self._bases:
            self._bases[order] = null_bases(self.graph, order)
        return self._bases[order]

    def _line(self, points: Floats) -> Floats:
        """The column of the slope."""
        return self.projector(points) @ positions(self.graph)

    def fixed_columns(self, sites: Sites) -> dict[str, Floats]:
        by = np.ones(len(sites.points)) if sites.by is None else sites.by
        kinds = dict.fromkeys(kind for term in self.kernel.terms for kind in self.null_bases(term))
        prefix = f"{self.name}." * bool(self.name)
        return {prefix + kind: by * self._line(sites.points) if kind == "slope" else by for kind in kinds}

    def _random(self, term: Kernel) -> list[tuple[float, sparse.csr_array]]:
        """The ratio and the basis of each kind of level or slope that the term has."""
        pairs = ((getattr(term, f"{kind}_ratio"), basis) for kind, basis in self.null_bases(term).items())
        return [pair for pair in pairs if pair[0] != 0]

    def node_laws(self, term: Kernel) -> list[Law]:
        """The laws of the values at the nodes alone."""
        return self._laws(term)

    def laws(self, index: int, term: Kernel) -> list[Law]:
        laws = self.node_laws(term)
        # The laws share one projector, so each carries an equal part of the levels' variance.
        share = term.variance / len(laws)
        levels = [Scaled(White(basis.shape[1]), share * ratio**2) for ratio, basis in self._random(term)]
        return [Joined([law, *levels]) for law in laws] if levels else laws

    def _from_weights(self, term: Kernel, points: Floats) -> sparse.csr_array:
        rows = self.projector(points)
        levels = [rows @ basis for _, basis in self._random(term)]
        return sparse.csr_array(sparse.hstack([rows, *levels], "csr")) if levels else rows

    def gram_rows(self, term: Kernel, x: Floats, y: Floats | None) -> Rows:
        rows, columns = (
            self._from_weights(term, x),
            self._from_weights(term, x if y is None else y).T.toarray(),
        )
        spread = np.ascontiguousarray(sum(law.solve(columns) for law in self.laws(0, term)))
        # Two different sets of points are never both new, so they share nothing beyond the nodes.
        beyond = self.unseen(term, x) if y is None or y is x else None

        def fill(part: slice, out: Floats) -> None:
            out[:] = rows[part] @ spread
            if beyond is not None and beyond.nnz:
                out += (beyond[part] @ beyond.T).toarray()

        return fill

    def variances(self, kernel: Kernel, points: Floats) -> Floats:
        total = np.zeros(len(points))
        for term in kernel.terms:
            total += sum(law.variances(self._from_weights(term, points)) for law in self.laws(0, term))
            total += self.unseen(term, points).power(2).sum(axis=1)
        return total

    def lay(self, kernel: Kernel, noise_variance: float) -> Self:
        return self

    def restore(self, state: Any) -> Self:
        return self

    @property
    def size(self) -> int:
        return self.graph.size

    def projectors(self, points: Floats) -> list[sparse.csr_array]:
        return [self._from_weights(term, points) for term in self.kernel.terms]

    def project(self, kernel: Kernel, points: Floats, prior: Callable[[Ints], Floats]) -> Projection:
        beyond = (self.unseen(term, points) for term in kernel.terms)
        return Projection(
            self.projectors(points), unseen=[Mapped(White(m.shape[1]), m) for m in beyond if m.nnz]
        )

    def factor_entries(self, kernel: Kernel) -> float:
        """As for a planar graph."""
        return len(kernel.terms) * (self.size + self.graph.adjacency.nnz / 2 * math.log2(self.size))
