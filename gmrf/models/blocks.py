"""Folds for cross-validation that keep near rows together."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gmrf._base.arguments import finite, whole
from gmrf._base.columns import numbers
from gmrf._base.rows import distinct_rows
from gmrf._base.types import Floats, Ints
from gmrf.models.tables.columns import as_table

if TYPE_CHECKING:
    import pandas as pd

_BLOCKS_IN_A_FOLD = 5


def _cells(points: Floats, size: Floats | float) -> Ints:
    """Each row's block, numbered in the order of the coordinates."""
    return distinct_rows(np.floor((points - points.min(axis=0)) / size + 1e-9))[1]


def blocks(
    table: "pd.DataFrame",
    columns: str | Sequence[str],
    folds: int = 5,
    size: float | Sequence[float] | None = None,
) -> Ints:
    """A fold for each row, from 0, such that the rows in one block of space share their fold.

    A row that is left out alone is predicted from its close neighbours, which flatters a map that will be
    read far from them. Roberts and others, "Cross-validation strategies for data with temporal, spatial,
    hierarchical, or phylogenetic structure".

    Parameters
    ----------
    table : DataFrame
    columns : str or list of str
        The coordinates. Dates count in days.
    folds : int
        How many folds the blocks are dealt into. They get about as many rows each.
    size : float or list of float, optional
        The side of a block, or one for each column. By default each fold gets about five square blocks.

    Examples
    --------
    >>> import gmrf, pandas as pd
    >>> table = pd.DataFrame({"x": [0.1, 0.4, 1.2, 1.3, 1.9]})
    >>> gmrf.inference.blocks(table, "x", folds=2, size=1).tolist()
    [1, 1, 0, 0, 0]
    """
    table, folds = as_table(table), whole("folds", folds, least=2)
    names = [columns] if isinstance(columns, str) else list(columns)
    if not names:
        raise ValueError("blocks need the name of at least one column of coordinates")
    points = np.column_stack([numbers(table, name) for name in names])
    if size is None:
        extent = 1.0001 * float(np.ptp(points, axis=0).max()) or 1.0
        for across in np.unique(np.rint(1.15 ** np.arange(100))):
            if (cells := _cells(points, extent / across)).max() + 1 >= _BLOCKS_IN_A_FOLD * folds:
                break
    elif (sides := finite("size", size)).shape not in ((), (len(names),)) or sides.min() <= 0:
        raise ValueError(
            f"size must be a number above 0, or one for each of {', '.join(names)}, not {size!r}"
        )
    else:
        cells = _cells(points, sides)
    if (counts := np.bincount(cells)).size < folds:
        cure = "give fewer folds" + " or a smaller size" * (size is not None)
        raise ValueError(f"the rows fill only {counts.size} blocks, too few for {folds} folds; {cure}")
    # The fullest blocks are dealt first, to and fro. Equal ones are shuffled, or a grid would get stripes.
    order = np.lexsort((np.random.default_rng(0).permutation(counts.size), -counts))
    turns = np.argsort(order) % (2 * folds)
    return np.minimum(turns, 2 * folds - 1 - turns)[cells]
