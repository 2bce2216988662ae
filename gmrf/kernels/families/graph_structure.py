"""The singular precisions of intrinsic models, with their null spaces and scaling, computed once a graph.

Scaling makes the geometric mean of the variances 1 (Sørbye and Rue, Scaling intrinsic Gaussian Markov random
field priors in spatial modelling). Each component is scaled alone, and an island is an independent standard
normal (Freni-Sterrantino, Ventrucci and Rue, A note on intrinsic conditional autoregressive models for
disconnected graphs).
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gmrf._base.types import Floats, Ints
from gmrf.domains.graph import Graph

# A precision and its null space, whose sparse columns are orthonormal.
Term = tuple[sparse.csc_array, sparse.csc_array | None]

# The condition number of a second-order walk grows as the fourth power of its length.
_LONGEST_SECOND_ORDER = 5000
_KNOWN: WeakKeyDictionary[Graph, dict[tuple[int, bool], Term]] = WeakKeyDictionary()


def structure(graph: Graph, order: int, scaled: bool) -> Term:
    """The precision that penalises values, their differences between neighbours, or bends along a chain."""
    known = _KNOWN.setdefault(graph, {})
    if (order, scaled) not in known:
        known[order, scaled] = (_independent, _first_order, _second_order)[order](graph, scaled)
    return known[order, scaled]


def chain_weights(graph: Graph) -> Floats:
    """The weight from each node to the next, and from the last to the first if they close a ring."""
    adjacency = graph.adjacency
    entries = sparse.coo_array(sparse.triu(adjacency, 2))
    closing = (entries.row == 0) & (entries.col == graph.size - 1)
    weights = np.r_[adjacency.diagonal(1), entries.data[closing]]
    if not closing.all():
        fault = f"node {entries.row[~closing][0]} is joined to node {entries.col[~closing][0]}"
    elif not weights.all():
        fault = f"node {weights.argmin()} is not joined to the next"
    else:
        return weights
    raise ValueError(f"a random walk needs nodes joined in a row, but {fault}; use Graph.chain(n), or ICAR")


def positions(graph: Graph) -> Floats | None:
    """Each node's distance along a chain from their mean, or ``None`` on a ring."""
    gaps = 1 / chain_weights(graph)
    along = np.r_[0, gaps.cumsum()]
    return along - along.mean() if gaps.size < graph.size else None


def null_bases(graph: Graph, order: int) -> dict[str, sparse.csr_array]:
    """What differences of this order leave free, at unit size: a level for each component, and a slope."""
    if not order or not graph.adjacency.nnz:
        return {}
    labels = connected_components(graph.adjacency, directed=False)[1]
    bases = {"level": sparse.csr_array((np.ones(graph.size), labels, np.arange(graph.size + 1)))}
    if order == 2 and (line := positions(graph)) is not None:
        bases["slope"] = sparse.csr_array(line[:, None] / line.std())
    return bases


def _independent(graph: Graph, scaled: bool) -> Term:
    return sparse.eye_array(graph.size, format="csc"), None


def _first_order(graph: Graph, scaled: bool) -> Term:
    laplacian = graph.stiffness()
    _, labels = connected_components(graph.adjacency, directed=False)
    sizes = np.bincount(labels)
    island = sizes[labels] == 1
    precision = sparse.csc_array(laplacian + sparse.diags_array(island.astype(np.float64)))
    if island.all():
        return precision, None
    joined = np.flatnonzero(~island)
    _, first, columns = np.unique(labels[joined], return_index=True, return_inverse=True)
    null = sparse.csc_array(
        (sizes[labels[joined]] ** -0.5, (joined, columns)), shape=(graph.size, first.size)
    )
    if scaled:
        # Components do not interact, so one solve serves all their null vectors.
        variances = _variances(precision, joined[first], null.sum(axis=1)[:, None], labels)
        typical = np.exp(np.bincount(labels, np.log(variances)) / sizes)
        precision = sparse.csc_array(sparse.diags_array(typical[labels]) @ precision)
    return precision, null


def _second_order(graph: Graph, scaled: bool) -> Term:
    """With gaps of one over the weights, as in Lindgren and Rue's walk for irregular locations."""
    gaps, count = 1 / chain_weights(graph), graph.size
    if not 3 <= count <= _LONGEST_SECOND_ORDER:
        raise ValueError(
            f"a second-order walk needs 3 to {_LONGEST_SECOND_ORDER:,} nodes, not {count:,}: rounding "
            "swamps a longer one; group the nodes, or use order=1"
        )
    bends, basis = sparse.csr_array(graph.stiffness()), np.ones((count, 1))
    widths = (gaps + np.roll(gaps, 1)) / 2
    if gaps.size < count:
        bends, widths, basis = bends[1:-1], widths[1:], np.column_stack([basis, np.r_[0, gaps.cumsum()]])
    precision = sparse.csc_array(bends.T @ sparse.diags_array(1 / widths) @ bends)
    null = np.linalg.qr(basis)[0]
    if scaled:
        pinned = np.array([count // 4, count - 1 - count // 4])[: null.shape[1]]
        precision = precision * np.exp(
            np.log(_variances(precision, pinned, null, np.zeros(count, int))).mean()
        )
    return precision, sparse.csc_array(null)


def _variances(precision: sparse.csc_array, pinned: Ints, null: Floats, labels: Ints) -> Floats:
    """The diagonal of the pseudo-inverse, where each component's rows of ``null`` span its null space.

    Stiffening one node for each null vector gives a generalised inverse Z, and the pseudo-inverse is Z with
    the null space projected out on both sides.
    """
    from gmrf.linalg import factorise

    springs = np.zeros(len(labels))
    springs[pinned] = precision.diagonal()[pinned]
    factor = factorise(precision + sparse.diags_array(springs))
    solved = factor.solve(null)
    inner = np.zeros((labels.max() + 1, null.shape[1], null.shape[1]))
    np.add.at(inner, labels, null[:, :, None] * solved[:, None, :])
    both = np.einsum("ia,iab,ib->i", null, inner[labels], null)
    return factor.inverse().diagonal() - 2 * (null * solved).sum(axis=1) + both
