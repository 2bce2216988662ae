"""``gmrf compare``: which covariance family suits the data."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gmrf.cli import options
from gmrf.cli.krige.model import make_domain

if TYPE_CHECKING:
    import pandas as pd

_TRENDS = {
    "none": "no trend",
    "constant": "a constant mean",
    "linear": "a linear trend",
    "latitude": "a mean that is cubic in latitude",
}
_SHOWN = {
    "delta": ("Δloglik", "z.2f"),
    "aic": ("AIC", ".1f"),
    "rmse": ("RMSE", "#.4g"),
    "crps": ("CRPS", "#.4g"),
    "width": ("width", "#.4g"),
    "coverage": ("coverage", ".1%"),
}


def _lines(results: "pd.DataFrame") -> list[str]:
    """The fitted rows as an aligned table."""
    fitted = results.dropna(subset="delta")
    cells = [["kernel", *(title for title, _ in _SHOWN.values()), "parameters"]]
    for name, row in fitted.iterrows():
        values = {**row["parameters"], "noise": row["noise"]}
        numbers = (format(row[column], style) for column, (_, style) in _SHOWN.items())
        cells.append([name, *numbers, " ".join(f"{key}={value:.4g}" for key, value in values.items())])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), parameters])
        for name, *numbers, parameters in cells
    ]


def _flat(results: "pd.DataFrame") -> "pd.DataFrame":
    """The table with a column for each parameter, for a file."""
    import pandas as pd

    found = results["parameters"].dropna()
    parameters = pd.DataFrame(found.tolist(), index=found.index)
    return (
        results.drop(columns=["parameters", "model", "note"])
        .join([parameters, results["note"]])
        .reset_index()
    )


@click.command("compare", cls=options.Command)
@click.argument("data", type=options.INPUT)
@options.columns
@options.sphere
@click.option("--period", type=float, metavar="P", help="The one coordinate wraps at P, such as 360 or 365.")
@click.option("--kernels", cls=options.Several, metavar="NAME...", help="The families. [default: all valid]")
@click.option(
    "--trend",
    type=click.Choice(list(_TRENDS)),
    help="The mean; latitude is a cubic in it. [default: latitude with --sphere, else constant]",
)
@click.option("--train", type=int, metavar="N", help="Rows to fit. [default: 80%, at most 1,000]")
@click.option("--test", type=int, metavar="N", help="Rows to hold out. [default: the rest, at most 1,000]")
@click.option("--level", type=float, default=0.9, show_default=True, help="Of the prediction intervals.")
@options.seed
@click.option("--out", type=options.OUTPUT, help="Also write the table to this file.")
@options.reading
def command(
    data: Path,
    columns: dict[str, Any],
    sphere: bool,
    period: float | None,
    kernels: tuple[str, ...],
    trend: str | None,
    train: int | None,
    test: int | None,
    level: float,
    seed: int | None,
    out: Path | None,
    reading: dict[str, Any],
) -> None:
    """Fit each covariance family to DATA, and rank them.

    Every family is fitted by REML to the same random rows, and scored on other rows.
    """
    from gmrf.io.observations import find_observations
    from gmrf.io.tables.reading import read_table
    from gmrf.io.tables.writing import check_table_output, write_table
    from gmrf.models.compare import compare

    if out is not None:
        if out.exists() and out.samefile(data):
            raise ValueError(f"--out {out} is the data; name another file")
        check_table_output(out)
    domain = make_domain(sphere, period)
    table = read_table(data, **reading)
    found = find_observations(table, **columns, sphere=sphere, period=period).observed()
    trend = trend or ("latitude" if sphere else "constant")
    results = compare(
        found.points,
        found.values,
        kernels or None,
        domain,
        trend=None if trend == "none" else trend,
        covariates=found.covariates,
        train=train,
        test=test,
        level=level,
        rng=seed or 0,
    )
    click.echo(
        f"{found.values.name}: REML on {len(results.attrs['train']):,} of {len(found.values):,} rows, with "
        f"{_TRENDS[trend]}.\nScores and {100 * level:g}% intervals on {len(results.attrs['test']):,} other "
        f"rows.{' Lengths are in km.' if sphere else ''}\n"
    )
    click.echo("\n".join(_lines(results)))
    notes = [
        textwrap.fill(f"{name}: {note}", 110, subsequent_indent="  ")
        for name, note in results["note"].items()
        if note
    ]
    if notes:
        click.echo("\n" + "\n".join(notes))
    if out is not None:
        write_table(out, _flat(results))
