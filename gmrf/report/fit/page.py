"""One page that says how far to trust a fit."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gmrf import __version__
from gmrf._base.arguments import real
from gmrf._base.atomic import check_writable
from gmrf.report.fit import sections
from gmrf.report.fit.choropleths import Districts
from gmrf.report.fit.effects import effect_plots, local_plots
from gmrf.report.fit.findings import findings
from gmrf.report.fit.maps import fit_maps
from gmrf.report.fit.plausibility import plausibility
from gmrf.report.fit.subject import Subject, on_graphs
from gmrf.report.fit.trials import Trial, held_out, leave_blocks_out, leave_one_out
from gmrf.report.page import Html, figure, page, section, tag, tiles, write_text
from gmrf.report.plots.variograms import model_variograms


def _cross_validate(subject: Subject) -> tuple[list[Trial], list[str]]:
    """The trials that this model allows, and why it allows no others."""
    tests = {"Leave one out": leave_one_out}
    if subject.field:
        tests["Leave blocks out"] = leave_blocks_out
    trials, failures = [], []
    for name, test in tests.items():
        try:
            trials.append(test(subject.model))
        except ValueError as error:
            failures.append(f"{name} could not run: {error}")
    return trials, failures


def fit_report(
    model: Any,
    path: str | os.PathLike[str],
    X: Any = None,
    y: Any = None,
    covariates: Any = None,
    *,
    title: str = "Kriging report",
    notes: Sequence[str] = (),
    polygons: Any = None,
    above: float | None = None,
    masked: bool = False,
) -> None:
    """Write one self-contained HTML page: maps, parameters, variogram, cross-validation and calibration.

    Parameters
    ----------
    model : Kriging or Model
        A fitted model. It is solved again five times at its fitted parameters, and is not changed.
    path : path-like
    X, y, covariates : array, optional
        Other places, with test values to score if you have any. A model with covariates is mapped at these
        places if they outnumber its data. For a `Model`, X is a table, and its response is scored if it
        has one.
    title : str
    notes : sequence of str
        Caveats to show at the top.
    polygons : Polygons or sequence of shapely polygons, optional
        One for each node of the model's graph, in order. The maps are then of these districts.
    above : float, optional
        Also map the probability that the mean, for one unit of any exposure, is above this. A model with an
        exposure or trials takes the overall rate by default.
    masked : bool
        Whether to map the places X alone, and not the whole extent of the data.

    Examples
    --------
    >>> import gmrf, numpy as np, pathlib, tempfile
    >>> x = np.linspace(0, 6, 40)
    >>> model = gmrf.Kriging(gmrf.Matern(range=4, nu=1.5, sigma=1), noise=0.1).fit(x, np.sin(x))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gmrf.report.fit_report(model, pathlib.Path(folder, "fit.html"))
    ...     "Leave one out" in pathlib.Path(folder, "fit.html").read_text(encoding="utf-8")
    True
    """
    subject = Subject.of(model, X, y, covariates)
    check_writable(path)
    districts = None if polygons is None else Districts(polygons, [c.size for c in on_graphs(model)])
    if above is not None:
        above = real("above", above)
    elif subject.per:
        above = float(subject.y.sum() / model.fit_.data.rows.exposure.sum())
    trials, failures = _cross_validate(subject)
    if subject.truth is not None and not np.isnan(subject.truth).all():
        trials.append(held_out(subject, subject.truth))
    headline = {
        "Values": f"{subject.y.size:,}",
        "Route": model.method_,
        "Link error": f"{model.link_error_:.2g}",
    }
    if not (gaussian := model.fit_.data.is_gaussian) and not model.fit_.chains:
        headline["Laplace error"] = f"{model.laplace_error_:.2g}"
    tested: list[Html] = []
    if trials:
        first = trials[0]
        named = first.of(subject.when.strip(), subject.shown) if subject.variables else first
        if first.log_score is None:
            headline[f"{named.name}: RMSE"] = float(np.sqrt(np.mean((named.truth - named.mean) ** 2)))
        else:
            headline[f"{first.name}: log score"] = first.log_score
        headline["95% coverage"] = f"{first.coverage(0.95):.1%}"
        tested = sections.cross_validation(trials, subject)
    gaussian &= not (subject.field and subject.field.why_no_gram())
    spread = gaussian and subject.field and np.ptp(subject.points, axis=0).any()
    variograms = model_variograms(model) if spread else None
    shown = subject.mapped(above, masked)
    maps = fit_maps(subject, shown, trials[0] if trials else None, districts, above)
    caption = f"The data and the predicted field{subject.when}." + " Grids show their middle layer." * (
        subject.points.shape[1] == 3
    )
    if shown.surface and subject.points.shape[1] > 1:
        caption += " The mean fades where the data say little about it."
    if districts and not subject.field:
        caption = f"The data and the fit in each district, averaged over its rows{subject.when}."
        caption += " A grey one has none."
    found = findings(model, trials, variograms) + plausibility(subject, trials, variograms, shown)
    body = (
        tiles(headline),
        section("Verdict", *sections.verdict(found, [*notes, *model.notes_, *failures]), anchor="verdict"),
        section("Maps", figure(maps, caption), anchor="maps"),
        *_effects(model, districts),
        *_varying(model),
        section("Parameters", *sections.parameters(subject), anchor="parameters"),
        *[section("Variogram", *sections.variogram(subject, variograms), anchor="variogram")] * gaussian,
        *tested,
        tag("p", f"Made by gmrf {__version__}.", class_="note"),
    )
    write_text(path, page(title, *body))


def _varying(model: Any) -> list[Html]:
    caption = "The standard deviation and the range that the field has at each place, before any data."
    plots = [figure(local_plots(field, term), caption) for field, term, _ in model.fit_.varying()]
    return [section("Where the field differs", *plots, anchor="varying")] * bool(plots)


def _effects(model: Any, districts: Districts | None) -> list[Html]:
    if not any(component.name for component in model.fit_.data.components):
        return []
    caption = "Each effect alone, on the scale of the linear predictor. Bands and bars are 95% intervals."
    return [section("Effects", figure(effect_plots(model, districts), caption), anchor="effects")]
