"""What a job says of the fit itself: the coefficients' covariance, the criteria and cross-validation."""

import warnings

import click
import pandas as pd

from gmrf._base.columns import require_filled
from gmrf.cli.job.base import Job
from gmrf.cli.job.description import Description
from gmrf.cli.job.tables import check_output, scored, tidy, write
from gmrf.cli.maps.source import open_table
from gmrf.inference import blocks
from gmrf.io.rasters.files import is_raster
from gmrf.io.tables.table import listing


class Assessment:
    """It checks its options and reads any column of groups when it is made, which is before the fit."""

    def __init__(self, job: Job, asked: Description) -> None:
        self._job, self._wanted, self._groups = job, asked.assessed, None
        self._median = asked.shown.median
        check_output(self._wanted.coef_covariance)
        check_output(self._wanted.held_out)
        how, source = self._wanted.cross_validate, job.source
        if how == "blocks" and (source.kind == "graph" or not source.located):
            raise ValueError("blocks need a field's coordinates; give --cross-validate a column, or rows")
        if how not in (None, "rows", "blocks"):
            self._groups = self._column(str(how).strip("`"), asked)

    def _column(self, name: str, asked: Description) -> pd.Series:
        rows, source = self._job.rows, self._job.source
        if name in rows:
            return rows[name]
        if asked.data is None or is_raster(asked.data) or asked.geometry.get("window"):
            raise ValueError(
                f"--cross-validate takes rows, blocks or one of {listing(list(rows))}, not {name!r}"
            )
        with warnings.catch_warnings(action="ignore"):
            labels = open_table(asked.data, asked.reading).labels(name)
        labels = labels.loc[rows.index if source.file_rows is None else source.file_rows]
        require_filled(labels, name, labels.isna().to_numpy() & source.data.values.notna().to_numpy())
        return labels.rename(name)

    def deliver(self) -> None:
        model, wanted = self._job.model, self._wanted
        if wanted.criteria:
            listed = ", ".join(f"{name.upper()} {value:,.2f}" for name, value in model.criteria_.items())
            click.echo(f"Criteria, of which lower is better: {listed}")
        if wanted.coef_covariance:
            covariance = model.coef_covariance_
            write(wanted.coef_covariance, covariance.index.to_frame(name="coefficient"), covariance)
        if wanted.cross_validate:
            self._cross_validate()

    def _cross_validate(self) -> None:
        job, wanted = self._job, self._wanted
        rows, groups, left_out = job.rows[job.fitted], None, "each row"
        if self._groups is not None:
            groups, name = self._groups[job.fitted].to_numpy(), self._groups.name
            rows, left_out = rows.assign(**{name: groups}), f"each of {len(set(groups)):,} labels of {name!r}"
        elif wanted.cross_validate == "blocks":
            groups = blocks(rows, job.located, wanted.folds or 5, wanted.block_size)
            left_out = f"each of {len(set(groups)):,} folds of blocks"
        tested = job.model.cross_validate(groups, refit=wanted.refit, median=self._median)
        click.echo(f"Leaving out {left_out}{', and refitting' * wanted.refit}: {scored(tested)}")
        if groups is not None and self._groups is None:
            tested.insert(0, "fold", groups + 1)
        write(wanted.held_out, tidy(rows), tested)
