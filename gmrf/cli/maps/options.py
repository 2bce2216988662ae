"""The options that say where to predict and what to write."""

from typing import Any

import click

from gmrf.cli import options

COUNT = click.IntRange(min=1)


class _Coordinate(click.ParamType):
    """A number, or a date, which counts in days."""

    name = "number or date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from datetime import datetime

        from gmrf._base.arguments import real

        try:
            return float(value)
        except ValueError:
            try:
                return real("the date", datetime.fromisoformat(value))
            except ValueError:
                self.fail(f"{value!r} is neither a number nor a date such as 2015-01-31.", param, ctx)


def _several(name: str, kind: Any, metavar: str, text: str) -> options.Decorator:
    return click.option(name, cls=options.Several, type=kind, metavar=metavar, help=text)


where = options.bundle(
    "where",
    ("at", "keep", "grid", "spacing", "bounds", "mask"),
    click.option("--at", type=options.INPUT, metavar="POINTS", help="Predict at these rows or cells."),
    _several("--keep", str, "COL...", "Copy these columns of POINTS to the result."),
    _several("--grid", COUNT, "N...", "Predict on a grid with so many nodes along each axis."),
    _several("--spacing", float, "H...", "Predict on a grid with this step."),
    _several("--bounds", _Coordinate(), "X...", "The grid's lowest corner and then its highest."),
    click.option(
        "--mask",
        metavar="FILE|hull|reach|D",
        help="Clip to polygons, to the data's hull or reach, or to a distance D from the data.",
    ),
)
results = options.bundle(
    "results",
    ("out", "quantiles", "exceed", "samples", "seed", "crs", "tile"),
    click.option(
        "--out",
        type=options.RESULT,
        metavar="FILE",
        help="The result: .csv, .csv.gz, .tsv, .xlsx, .parquet, .gpkg, .geojson, .gslib, .tif, .nc or .zarr.",
    ),
    _several("--quantiles", float, "P...", "Add the field's quantiles at these levels, as in 0.05 0.95."),
    click.option("--exceed", type=float, metavar="T", help="Add the probability that the field is above T."),
    click.option("--samples", type=COUNT, metavar="N", help="Add N conditional simulations."),
    options.seed,
    click.option(
        "--crs", metavar="CODE", help="The system that DATA is in or is transformed to, such as EPSG:28992."
    ),
    _several("--tile", COUNT, "N...", "Krige a .zarr in tiles of this shape."),
)
graph = options.together(
    click.option("--graph", type=options.INPUT, help="Neighbours: an INLA, GAL or GWT file, or polygons."),
    click.option(
        "--adjacency",
        type=click.Choice(["queen", "rook", "binary"]),
        help="Polygons meet at a corner (queen) or only a side (rook); binary ignores GWT's weights.",
    ),
)
