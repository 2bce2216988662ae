"""The options of ``gmrf fit``."""

from typing import Any

import click

from gmrf.cli import options
from gmrf.cli.job import description
from gmrf.cli.job.description import Assessed, Description, Shown, Summed
from gmrf.cli.job.run import run
from gmrf.cli.maps import options as maps

_model = options.bundle(
    "model",
    (
        "formula",
        "effect",
        "water",
        "vary",
        "family",
        "exposure",
        "trials",
        "noise",
        "noise_by",
        "coef_prior",
        "method",
        "neighbours",
        "inference",
        "draws",
        "chains",
        "over",
        "variables",
    ),
    click.option(
        "--formula", metavar="TEXT", help="The response and the mean, as in 'log(zinc) ~ sqrt(dist)'."
    ),
    click.option(
        "--effect", multiple=True, metavar="TEXT", help="An effect, as in 'Matern(x, y)'. Give any number."
    ),
    click.option(
        "--water", type=options.INPUT, help="Polygons of the water, for the effect 'Barrier(x, y)'."
    ),
    click.option(
        "--vary",
        cls=options.Several,
        metavar="NAME[=RASTER]...",
        help="Let the first field's sigma or range vary: as estimated, or by a raster's factors.",
    ),
    click.option(
        "--family",
        metavar="NAME",
        help="gaussian, poisson, negative_binomial, binomial, gamma, beta, log_normal, student_t or tweedie.",
    ),
    click.option("--exposure", metavar="COL", help="The population, area or time that a count is out of."),
    click.option("--trials", metavar="COL", help="The number of trials of a binomial response."),
    click.option(
        "--noise", metavar="SD|COL", help="The measurement error's standard deviation, or its column."
    ),
    click.option("--noise-by", metavar="COL", help="Estimate a noise for each label of this column."),
    click.option(
        "--coef-prior",
        multiple=True,
        metavar="TEXT",
        help="'Normal(0, 1)' for all, or 'NAME=Normal(0, 1)' for one. Give any number.",
    ),
    click.option("--method", type=click.Choice(options.METHODS), help="[default: auto]"),
    click.option("--neighbours", type=int, metavar="N", help="For the Vecchia engine. [default: enough]"),
    click.option("--inference", type=click.Choice(["ml", "reml", "bayes", "mcmc"]), help="[default: ml]"),
    click.option("--draws", type=maps.COUNT, metavar="N", help="Draws for --inference mcmc; see --seed too."),
    click.option("--chains", type=maps.COUNT, metavar="N", help="Its chains. [default: 4]"),
    click.option("--over", metavar="TEXT", help="What the first effect is over, as in 'AR1(date)'."),
    click.option(
        "--variables", cls=options.Several, metavar="COL...", help="Cokrige these columns of a wide table."
    ),
)
_geometry = options.bundle(
    "geometry",
    ("sphere", "graph", "adjacency", "window", "cell"),
    options.sphere,
    maps.graph,
    click.option("--window", type=options.INPUT, help="Polygons in which each row of DATA is an event."),
    click.option("--cell", type=float, metavar="H", help="The side of the cells that events are counted in."),
)
_columns = options.bundle("columns", ("nodata", "censored", "limit"), options.nodata, options.censored)
_shown = options.bundle(
    "shown",
    ("hold", "only", "scale", "ahead", "slope", "median"),
    click.option(
        "--hold", cls=options.Several, metavar="COL=VALUE...", help="Predict as if a column had this value."
    ),
    click.option(
        "--only", cls=options.Several, metavar="NAME...", help="Predict the sum of these effects alone."
    ),
    click.option(
        "--scale",
        type=click.Choice(["rate", "response", "link", "observation"]),
        default="rate",
        help="What to predict. [default: rate, the mean for one unit of any exposure]",
    ),
    click.option("--ahead", type=maps.COUNT, metavar="N", help="Forecast so many steps past the last time."),
    click.option(
        "--slope", metavar="COL", help="Predict the whole slope in this column, on the link's scale."
    ),
    description.median,
)


@click.command("fit", cls=options.Command)
@click.argument("data", type=options.INPUT, required=False)
@_model
@_geometry
@maps.where
@_shown
@maps.results
@description.summed
@click.option(
    "--derive",
    cls=options.Several,
    metavar="WHAT...",
    help="Add centre (of gravity), centre=COL, share or ratio=LABEL to the totals.",
)
@description.assessed
@click.option("--report", type=options.OUTPUT, help="Write an HTML page on how far to trust the fit.")
@click.option("--save", type=options.OUTPUT, help="Save the fitted model, with its data.")
@click.option("--model", "saved", type=options.INPUT, help="Predict from a saved model, in place of DATA.")
@_columns
@options.reading
def command(**given: Any) -> None:
    """Fit a formula and any sum of effects to a table, and predict.

    An effect is a kernel's name, and in brackets its columns and then any parameters that you fix: Matern(x,
    y, nu=1.5), IID(site), RandomWalk(depth, order=2), BYM2(district). Field(x, y) leaves the kernel to gmrf.
    Add by=COL for a coefficient that varies, and write range=Shared(a) in two effects to give them one
    estimate.

    With over=AR1(date), RandomWalk(year), IID(year) or Coregional(metal), an effect has its own values for
    each time or variable, and the result has a layer for each. DATA may then be a NetCDF cube with gaps.

    A prior stands in for a parameter's value, as in Matern(x, y, range=PCRange(50, 0.05)). With a Gaussian or
    a log-normal family, a cell such as <0.5 is a censored value.

    The result has mean and std, and std_obs for Gaussian values or else the interval from lower to upper.
    Without --at it is a grid over the field, or the rows of DATA if the model needs other columns.

    \b
    gmrf fit soil.csv --formula "log(zinc) ~ sqrt(dist) + C(flood)" --effect "Matern(x, y)"
    gmrf fit soil.csv --formula "zinc ~ dist" --effect "Field(x, y)" --at grid.csv --out map.tif
    gmrf fit air.csv --formula "pm10 ~ 1" --effect "Matern(x, y, over=AR1(date))" --ahead 3 --out air.nc
    gmrf fit soil.csv --variables zinc lead --effect "Matern(x, y)" --out metals.nc
    gmrf fit cases.csv --formula "cases ~ age" --family poisson --exposure expected \\
        --effect "BYM2(district)" --graph districts.shp --inference bayes --report fit.html
    gmrf fit trawls.csv --formula "depth ~ 1" --effect "Barrier(x, y)" --water sea.shp --out map.tif
    gmrf fit floats.csv --formula "temp ~ 1" --effect "Matern(lon, lat)" --sphere --vary sigma range
    gmrf fit hauls.csv --formula "density ~ 0 + C(year)" --family tweedie \\
        --effect "Matern(x, y, over=IID(year))" --at grid.csv --total area --by year --total-out index.csv
    gmrf fit nests.csv --window forest.shp --out intensity.tif
    """
    data, saved, results, form = (given[key] for key in ("data", "saved", "results", "model"))
    if (data is None) == (saved is None):
        raise click.UsageError("Give either DATA to fit or a saved --model.", click.get_current_context())
    if saved and (fixed := options.flags(form, given["geometry"])):
        raise ValueError(f"--model fixes the model, so {fixed[0]} cannot change it; leave out one of them")
    window = given["geometry"]["window"]
    if given["geometry"]["cell"] is not None and not window:
        raise ValueError("--cell is for a point pattern; give its --window too, or use --spacing for a map")
    if data and not (form["formula"] or window or form["variables"]):
        raise ValueError("say what to model, as in --formula 'zinc ~ 1' --effect 'Matern(x, y)'")
    if results["tile"] or (results["out"] and results["out"].suffix.lower() == ".zarr"):
        raise ValueError("tiles are for gmrf krige; write a table or a raster")
    if form["inference"] != "mcmc" and (
        sampling := options.flags({key: form[key] for key in ("draws", "chains")})
    ):
        raise ValueError(f"{sampling[0]} goes with --inference mcmc; for simulations, give --samples")
    if form["inference"] == "mcmc":
        form["rng"] = results["seed"]
    if given["where"]["mask"] == "reach":
        raise ValueError("--mask reach is for gmrf krige; give hull, a distance or polygons")
    if window and results["out"] and not given["where"]["mask"]:
        given["where"] |= {"mask": str(window)}
    given["reading"] |= {"band": None, "cells": ()}
    given["summed"]["derive"] = given.pop("derive")
    groups = {"shown": Shown, "summed": Summed, "assessed": Assessed}
    run(Description(**given | {key: kind(**given[key]) for key, kind in groups.items()}))
