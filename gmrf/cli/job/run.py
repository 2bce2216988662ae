"""The order of the job's steps."""

from importlib import import_module

import click

from gmrf.cli.group import loading
from gmrf.cli.job.description import Description
from gmrf.cli.options import noting_warnings


def run(asked: Description) -> None:
    """Whatever can be refused is refused before the fit, and the model is saved before it predicts."""
    asked.check_distinct()
    with loading():
        from gmrf.cli.job.assessment import Assessment
        from gmrf.cli.job.predictions import Predictions
        from gmrf.cli.maps.outputs import choose_output

        open_job = import_module(f"gmrf.cli.{'krige' if asked.kriging else 'fit'}.job").open_job

    output = choose_output(asked.results, asked.cluster)
    with noting_warnings() as noted:
        job = open_job(asked)
        predictions, assessment = Predictions(job, output, asked), Assessment(job, asked)
        if asked.data:
            job.fit(output.places)
        click.echo(job.summary())
        if asked.save:
            job.model.save(asked.save)
            click.echo(f"Wrote {asked.save}", err=True)
        predictions.deliver()
        assessment.deliver()
    if asked.report:
        from gmrf.report import fit_report

        fit_report(job.model, asked.report, title=job.title, notes=noted, **predictions.for_report())
        click.echo(f"Wrote {asked.report}", err=True)
