"""Models on a graph. They are given by their precisions, and have no form as a function of distance."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from gmrf.domains.graph import Graph
from gmrf.kernels.base import Kernel
from gmrf.kernels.families.graph_structure import Term, chain_weights, structure
from gmrf.parameters.declaring import Interval, parameter


class _LeftToTheFit(float):
    """A ratio that was not given. It counts as 0 until a fit finds that the model needs it."""


def _ratio() -> Any:
    return parameter("shape", Interval(ends="[)"), default=_LeftToTheFit(), search=(1e-4, 1e6), start=1.0)


class GraphKernel(Kernel):
    """A kernel that is a sum of independent terms, each with a sparse precision."""

    spaces: ClassVar[tuple[str, ...]] = ("graph",)

    def __post_init__(self) -> None:
        for name in ("level_ratio", "slope_ratio"):
            if type(value := getattr(self, name, None)) in (int, float) and value == 0:
                raise ValueError(f"{name} must be positive; 1e-6 leaves the parts next to none of their own")
        super().__post_init__()

    @property
    def _differences(self) -> int:
        """The order of the differences that its intrinsic part penalises, or 0 if it has none."""
        return 0

    def arguments(self) -> dict[str, Any]:
        return {k: v for k, v in super().arguments().items() if v != 0 or not k.endswith("_ratio")}

    def _entries(self) -> list[tuple[str, str, int | None, Any]]:
        used = self.arguments()
        return [entry for entry in super()._entries() if entry[1] in used]

    def precisions(self, graph: Graph) -> list[Term]:
        """Each term's precision, and its null space or ``None``. The covariance is the pseudo-inverse."""
        return [
            (sparse.csc_array(matrix / variance), null) for variance, (matrix, null) in self.shares(graph)
        ]

    def shares(self, graph: Graph) -> list[tuple[float, Term]]:
        """Each term as a variance and its precision at variance 1.

        A precision that no parameter changes is the same object in every call, so it is factorised once.
        """
        self.on(graph)._require_values()
        return [(share * self.variance, term) for share, term in self._unit_shares(graph) if share > 0]

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        raise NotImplementedError


class IID(GraphKernel):
    """An independent normal value for each label of a column, or each node of a graph.

    Parameters
    ----------
    sigma : float, optional
        Their standard deviation.

    Examples
    --------
    >>> import gmrf
    >>> [(precision, _)] = gmrf.kernels.IID(sigma=0.5).precisions(gmrf.Graph.chain(3))
    >>> precision.diagonal()
    array([4., 4., 4.])
    """

    sigma: float | None = parameter("sigma")

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        return [(1.0, structure(graph, 0, False))]


class ProperCAR(GraphKernel):
    """The conditional autoregression with precision (D - rho W) / sigma².

    W is the adjacency and D holds its row sums, or 1 for an island. Given the rest, a node has rho times its
    neighbours' mean as its own, and variance sigma² / D.

    Parameters
    ----------
    rho : float, optional
        Between -1 and 1.
    sigma : float, optional
        The conditional standard deviation of a node with one neighbour.

    Examples
    --------
    >>> import gmrf
    >>> [(precision, _)] = gmrf.kernels.ProperCAR(0.5).precisions(gmrf.Graph.chain(3))
    >>> precision.toarray()[1]
    array([-0.5,  2. , -0.5])
    """

    rho: Any = parameter("shape", Interval(-1, 1, "()"), search=(-0.9999, 0.9999), start=0.5)
    sigma: float | None = parameter("sigma")

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        adjacency = graph.adjacency
        degrees = adjacency.sum(axis=1)
        return [(1.0, (sparse.diags_array(np.where(degrees > 0, degrees, 1.0)) - self.rho * adjacency, None))]


class Leroux(GraphKernel):
    """The model of Leroux, Lei and Breslow, with precision (rho (D - W) + (1 - rho) I) / sigma².

    Parameters
    ----------
    rho : float, optional
        From 0, for independent nodes, up to but not including 1, which is the unscaled `ICAR`.
    sigma : float, optional
        The standard deviation at rho = 0.

    Examples
    --------
    >>> import gmrf
    >>> [(precision, _)] = gmrf.kernels.Leroux(0.5).precisions(gmrf.Graph.chain(3))
    >>> precision.toarray()[1]
    array([-0.5,  1.5, -0.5])
    """

    rho: Any = parameter("shape", Interval(0, 1, "[)"), search=(1e-4, 0.9999), start=0.5)
    sigma: float | None = parameter("sigma")

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        return [(1.0, (self.rho * graph.stiffness() + (1 - self.rho) * sparse.eye_array(graph.size), None))]


class ICAR(GraphKernel):
    """Besag's intrinsic autoregression, which sums to zero on each connected component.

    An island is an independent normal with standard deviation sigma.

    Parameters
    ----------
    sigma : float, optional
        The geometric mean of the nodes' standard deviations, on every component.
    scaled : bool
        If false, the precision is (D - W) / sigma², and sigma is not comparable between graphs.
    level_ratio : float, optional
        In a fit, the standard deviation of the components' own levels, as a multiple of sigma. By default
        it is estimated, unless the rest of the model gives those levels. `link` leaves them out.

    Examples
    --------
    >>> import gmrf
    >>> [(precision, null)] = gmrf.kernels.ICAR().precisions(gmrf.Graph.chain(2))
    >>> precision.toarray().round(12), null.shape
    (array([[ 0.25, -0.25], [-0.25,  0.25]]), (2, 1))
    """

    sigma: float | None = parameter("sigma")
    scaled: bool = True
    _: KW_ONLY
    level_ratio: Any = _ratio()

    @property
    def _differences(self) -> int:
        return 1

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        return [(1.0, structure(graph, 1, self.scaled))]


class BYM2(GraphKernel):
    """A scaled `ICAR` plus independent effects, as parameterised by Riebler, Sørbye, Simpson and Rue.

    With one observation a node, the independent effects cannot be told from noise: give `Kriging` the noise.

    Parameters
    ----------
    phi : float, optional
        The share of the variance that is spatial, from 0 to 1.
    sigma : float, optional
        The typical standard deviation of the sum.
    level_ratio : float, optional
        As in `ICAR`.

    Examples
    --------
    >>> import gmrf
    >>> spatial, independent = gmrf.kernels.BYM2(phi=0.75).precisions(gmrf.Graph.chain(3))
    >>> independent[0].diagonal()
    array([4., 4., 4.])
    """

    phi: Any = parameter("shape", Interval(0, 1, "[]"), search=(1e-4, 0.9999), start=0.5)
    sigma: float | None = parameter("sigma")
    _: KW_ONLY
    level_ratio: Any = _ratio()

    @property
    def _differences(self) -> int:
        return int(self.phi != 0)

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        return [(self.phi, structure(graph, 1, True)), (1 - self.phi, structure(graph, 0, False))]


class RandomWalk(GraphKernel):
    """A walk along `Graph.chain`, with independent first or second differences.

    It sums to zero, and an open walk of order 2 also has no slope. A fit adds that level and slope to the
    mean, unless the mean has them. For uneven steps, give the graph weights of one over each step. In an
    `Effect` with no domain it is a smooth curve in a column of numbers.

    Parameters
    ----------
    order : {1, 2}
    sigma : float, optional
        The geometric mean of the nodes' standard deviations.
    scaled : bool
        If false, sigma is the standard deviation of a difference.
    level_ratio, slope_ratio : float, optional
        In a fit, the size of the levels and the slopes of the copies that ``over`` makes, as multiples of
        sigma. By default they are estimated, unless the rest of the model gives those levels and slopes.

    Examples
    --------
    >>> import gmrf
    >>> [(precision, null)] = gmrf.kernels.RandomWalk(2, scaled=False).precisions(gmrf.Graph.chain(5))
    >>> precision.toarray()[2], null.shape
    (array([ 1., -4.,  6., -4.,  1.]), (5, 2))
    """

    order: int = 1
    sigma: float | None = parameter("sigma")
    scaled: bool = True
    _: KW_ONLY
    level_ratio: Any = _ratio()
    slope_ratio: Any = _ratio()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order not in (1, 2):
            raise ValueError(f"the order of a random walk must be 1 or 2, not {self.order!r}")
        object.__setattr__(self, "order", int(self.order))
        if self.order == 1 and self.slope_ratio != 0:
            raise ValueError("a walk of order 1 has no slope of its own; leave out slope_ratio")

    @property
    def _differences(self) -> int:
        return self.order

    def _unit_shares(self, graph: Graph) -> list[tuple[float, Term]]:
        chain_weights(graph)
        return [(1.0, structure(graph, self.order, self.scaled))]
