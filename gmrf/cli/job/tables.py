"""The small tables of a job, as text and as files."""

from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.special import ndtri

from gmrf.io.tables import writing

_MOST_LINES = 60


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def described(total: pd.Series) -> str:
    """A total with its uncertainty, in words."""
    mean, std, lower, upper = map(_number, total[["mean", "std", "lower", "upper"]])
    median = f", median {_number(total['median'])}" if "median" in total else ""
    return f"{mean}, standard deviation {std}, 95% interval {lower} to {upper}{median}"


def scored(tested: pd.DataFrame) -> str:
    """The scores of rows such as `cross_validate` gives, in words."""
    errors, covered = (tested["observed"] - tested["mean"]).abs(), tested["residual"].abs() < ndtri(0.975)
    return (
        f"MAE {errors.mean():.4g}, RMSE {(errors**2).mean() ** 0.5:.4g}, log score "
        f"{tested['log_score'].mean():.4g}, 95% coverage {covered.mean():.3f}"
    )


def tidy(labels: pd.DataFrame) -> pd.DataFrame:
    """Integers where a column has nothing else, so that a year is 2011 and not 2011.0."""
    numbers = labels.select_dtypes("float")
    whole = ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
    return labels.astype(dict.fromkeys(whole.index[whole], np.int64))


def _beside(labels: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    labels = labels.rename(columns=lambda name: f"{name}_input" if name in results else name)
    return pd.concat([part.reset_index(drop=True) for part in (labels, results)], axis=1)


def aligned(labels: pd.DataFrame, results: pd.DataFrame) -> str:
    """Means with their uncertainty, each to the figure that shows three of its standard deviation."""
    head, more = results[:_MOST_LINES], len(results) - _MOST_LINES
    numbers = head.select_dtypes("float")
    means = head["mean"].abs()
    sizes = head["std"].where(head["std"] > 1e-9 * means, means / 10).replace(0, 1)
    places = (2 - np.floor(np.log10(sizes))).clip(0, 20).astype(int)
    texts = {name: list(map("{:,.{}f}".format, column, places)) for name, column in numbers.items()}
    # Labels are users' cells, whose control characters a terminal would obey.
    safe = labels[:_MOST_LINES].astype(str).replace(r"[\x00-\x1f\x7f-\x9f]", "?", regex=True)
    shown = _beside(safe, head.assign(**texts)).to_string(index=False)
    return shown + f"\nand {more:,} more rows, which --total-out writes" * (more > 0)


def check_output(path: Path | None) -> None:
    """Refuse a name that `write` could not take."""
    if path is not None:
        if not writing.names_table(path) or writing.names_layer(path) or path.suffix.lower() in writing.GSLIB:
            raise ValueError(f"{path} is to be a plain table; end its name in .csv, .tsv, .xlsx or .parquet")
        writing.check_table_output(path)


def write(path: Path | None, labels: pd.DataFrame, results: pd.DataFrame) -> None:
    """Write the labels and then the results, row by row, if there is a path."""
    if path is not None:
        writing.write_table(path, _beside(labels, results))
        click.echo(f"Wrote {path}", err=True)
