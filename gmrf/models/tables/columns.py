"""The columns that a model reads, in the few forms that it works with and can save."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gmrf._base.arguments import floats
from gmrf._base.columns import DATED, column, is_dated

_TIMES = ("datetime", "datetime64", "date", "timedelta", "timedelta64", "period")
# The key, in a table's attrs, that marks the data of a model that was first saved in format 2.
FORMAT_2 = "gmrf.format_2"


def as_table(table: Any) -> Any:
    """A DataFrame with at least one row."""
    import pandas as pd

    table = pd.DataFrame(table) if isinstance(table, dict) else getattr(table, "frame", table)
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"the table must be a pandas DataFrame, not {type(table).__name__}; for arrays, use gmrf.Kriging"
        )
    if len(table) == 0:
        raise ValueError("the table has no rows; give at least one")
    return table


def _plain(series: Any) -> Any:
    """Numbers, days, or categories."""
    import pandas as pd

    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufb":
        return series.to_numpy()
    kind = pd.api.types.infer_dtype(series)
    if kind in ("integer", "boolean") and not series.hasnans:
        return series.to_numpy(np.int64 if kind == "integer" else bool)
    if kind in (*_TIMES, "integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty"):
        return floats(f"the column {series.name!r}", series)
    found = pd.Categorical(
        series if kind in ("categorical", "string") else series.map(str, na_action="ignore")
    )
    plain = found.categories.dtype.kind in "iufb"
    return found if plain else found.rename_categories([str(label) for label in found.categories])


def used_columns(table: Any, names: Iterable[str]) -> Any:
    """Those columns alone, with text as categories and dates as days, which `is_dated` remembers."""
    import pandas as pd

    used = pd.DataFrame({name: _plain(column(table, name)) for name in names}, index=table.index)
    used.attrs[DATED] = [name for name in used if used[name].dtype.kind == "f" and is_dated(table, name)]
    used.attrs[FORMAT_2] = table.attrs.get(FORMAT_2, False)
    return used


def only_rows(table: Any, chosen: Any) -> Any:
    """Some rows, without the categories that none of them has."""
    part = table[chosen].copy()
    for name in part.select_dtypes("category"):
        part[name] = part[name].cat.remove_unused_categories()
    return part


def table_state(table: Any) -> dict[str, Any]:
    """`used_columns` as arrays."""
    columns: dict[str, Any] = {}
    for name, series in table.items():
        labelled = series.dtype == "category"
        columns[name] = (
            (series.cat.codes.to_numpy(), series.cat.categories.to_numpy()) if labelled else series.to_numpy()
        )
    index = np.asarray(table.index.to_flat_index())
    return {
        "columns": columns,
        "dated": table.attrs.get(DATED, []),
        "format_2": table.attrs.get(FORMAT_2, False),
        "index": index if index.dtype.kind in "iufM" else np.array(list(map(str, index))),
    }


def table_from(state: dict[str, Any]) -> Any:
    import pandas as pd

    stored = state["columns"].items()
    table = pd.DataFrame(
        {name: pd.Categorical.from_codes(*v) if isinstance(v, tuple) else v for name, v in stored},
        state["index"],
    )
    table.attrs[DATED] = state.get("dated", [])
    table.attrs[FORMAT_2] = state.get("format_2", True)
    return table
