"""The options of ``gmrf krige``, and their translation into the job of ``gmrf fit``."""

from typing import Any

import click

from gmrf.cli import options
from gmrf.cli.job import description
from gmrf.cli.job.description import Assessed, Description, Shown, Summed
from gmrf.cli.job.run import run
from gmrf.cli.krige import model as krige_model
from gmrf.cli.maps import options as maps


@click.command("krige", cls=options.Command)
@click.argument("data", type=options.INPUT, required=False)
@options.columns
@krige_model.geometry_options
@maps.where
@maps.results
@description.median
@description.summed
@click.option(
    "--sampler",
    type=click.Choice(["auto", "fast", "engine"]),
    default="auto",
    help="How --samples are drawn: fast is by FFT on a grid. [default: by the places]",
)
@click.option("--report", type=options.OUTPUT, help="Write an HTML page on how far to trust the fit.")
@click.option("--save", type=options.OUTPUT, help="Save the fitted model, with its data.")
@click.option("--model", "saved", type=options.INPUT, help="Use a saved model, or its parameters on DATA.")
@description.assessed
@krige_model.model_options
@krige_model.fit_options
@options.reading
@click.option("--band", type=maps.COUNT, metavar="N", help="The band of a raster, or layer of a NetCDF file.")
@options.cells
@options.cluster
def command(form: dict[str, Any], fitting: dict[str, Any], **given: Any) -> None:
    """Fit a model to a table, a GIS layer or a raster, and predict.

    The result has the coordinates, mean, std (of the field) and std_obs (of a new measurement). Without --at,
    it fills a gridded input's own grid, or else a grid over the data. Parameters that you leave out are
    estimated. If POINTS has the value column too, the predictions are scored against it.

    \b
    gmrf krige wells.xlsx --value depth --out map.tif --report fit.html
    gmrf krige cloudy.tif --out filled.tif
    gmrf krige soil.gpkg --value zinc --mask field.shp --out zinc.tif
    gmrf krige buoys.csv --sphere --at ships.csv --out p.csv --save sea.gmrf
    gmrf krige --model sea.gmrf --spacing 1 --out sea.nc
    """
    given["results"] |= {"sampler": given.pop("sampler")}
    given["reading"] |= {key: given.pop(key) for key in ("band", "cells")}
    given |= {"shown": Shown(median=given.pop("median")), "assessed": Assessed(**given["assessed"])}
    given["summed"] = Summed(**given["summed"])
    asked = Description(model=form | fitting, kriging=True, **given)
    if asked.data is None and asked.saved is None:
        raise click.UsageError("Give DATA to fit, or a saved --model.", click.get_current_context())
    if asked.data is None and fitting["noise"]:
        raise ValueError("--noise describes DATA; give DATA, or leave it out")
    if not (asked.outputs or asked.summed.total or asked.assessed.criteria or asked.assessed.cross_validate):
        raise ValueError("say where the result goes, as in --out result.csv; or give --save or --report")
    run(asked)
