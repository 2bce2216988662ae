"""Arguments that give a value for each row of a table: a column's name, a number, an array or a Series."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gmrf._base.columns import column, numbers, require_filled, rows_named
from gmrf._base.types import Floats, Ints
from gmrf.fields.observations import one_each

if TYPE_CHECKING:
    import pandas as pd


def by_index(name: str, given: ArrayLike, table: "pd.DataFrame") -> ArrayLike:
    """A Series in the order of the table's rows. Anything else has no index, and goes by position."""
    import pandas as pd

    if not isinstance(given, pd.Series) or given.index.equals(table.index):
        return given
    if not (missing := ~table.index.isin(given.index)).any() and given.index.is_unique:
        return given.reindex(table.index)
    # A Series that merely counts its rows from 0 names none.
    if given.index.equals(pd.RangeIndex(len(table))):
        return given
    cause = (
        f"has no entry for {rows_named(table, missing)}" if missing.any() else "repeats labels of its index"
    )
    raise ValueError(
        f"{name} is a Series, which is matched to the rows by its index, but it {cause}; give it the table's "
        "index, or pass its .to_numpy() to match by position"
    )


def row_numbers(name: str, given: str | ArrayLike, table: "pd.DataFrame") -> Floats:
    values = numbers(table, given) if isinstance(given, str) else by_index(name, given, table)
    return one_each(name, values, len(table))


def row_labels(
    name: str, given: str | Sequence[str] | ArrayLike, table: "pd.DataFrame"
) -> tuple["pd.Index", Ints]:
    """The sorted labels of a column, of several, or of an array, and each row's place among them."""
    import pandas as pd

    names = [given] if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    named = bool(names) and all(isinstance(label, str) for label in names)
    if named and (len(names) != len(table) or len(names) == 1 or all(label in table for label in names)):
        columns = [column(table, str(label)) for label in names]
    elif np.shape(values := by_index(name, given, table)) == (len(table),):
        columns = [pd.Series(values).rename(getattr(values, "name", None))]
    else:
        raise ValueError(f"{name} must be a column's name, or {len(table):,} labels: one for each row")
    for labels in columns:
        require_filled(table, labels.name or name, labels.isna().to_numpy())
    index = pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])
    codes, distinct = index.factorize(sort=True)
    return distinct.set_names(index.names), codes
