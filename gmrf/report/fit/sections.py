"""The parts of a fit report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gmrf.report.fit.findings import Finding
from gmrf.report.fit.plots import agreement, calibration, histogram, quantile_residuals
from gmrf.report.fit.subject import Subject, is_plain
from gmrf.report.fit.trials import Trial
from gmrf.report.page import Html, figure, section, table, tag
from gmrf.report.plots.variograms import directional_variograms, draw_directions, draw_variograms
from gmrf.report.variograms import Variogram
from gmrf.results.scores import scores

_TRIALS = (
    "Leaving one value out tests predictions next to the data. Leaving out compact blocks, a fifth of them "
    "at a time, tests predictions across gaps. Both keep the fitted parameters. Lower is better, except that "
    "coverage should be near 95%."
)
_VARIOGRAM = (
    "The variogram is half the mean squared difference between residuals from the trend, beside what the "
    "model expects of the same pairs. Larger dots have more pairs. Short distances matter most; long ones "
    "scatter widely even under the true model."
)
_DIRECTIONS = " If the directions part at short distances and their curves do not, try --anisotropic."
_RESIDUALS = (
    "Each value's place in the law that the other rows predict for it, as a normal score. Under the right "
    "family they follow the line, and show no pattern against the predictions. A count's place is drawn at "
    "random from its range."
)
_CALIBRATION = (
    "A curve under the diagonal means intervals that are too narrow. An S shape with a sharp peak means that "
    "some regions vary more than others."
)


def _note(text: str) -> Html:
    return tag("p", text, class_="note")


def _plain(value: float) -> float | int:
    """A range of 50,890 metres reads better so than as 5.089e+04."""
    return round(value) if 1e4 <= abs(value) < 1e9 else float(value)


def verdict(found: list[Finding], notes: Sequence[str]) -> list[Html]:
    """The headline, each finding, and the caveats."""
    doubts = sum(not finding.good for finding in found)
    headline = (
        f"Care is needed on {doubts} of {len(found)} checks." if doubts else f"All {len(found)} checks pass."
    )
    badges = {True: tag("span", "pass", class_="badge pass"), False: tag("span", "care", class_="badge care")}
    rows = [[finding.question, badges[finding.good], finding.answer] for finding in found]
    return [
        tag("p", headline, class_=f"banner {'care' if doubts else 'pass'}", role="status"),
        table(["Question", "Result", "Finding"], rows),
        *(tag("p", text, class_="warning") for text in dict.fromkeys(notes)),
    ]


def parameters(subject: Subject) -> list[Html]:
    """The estimates and their standard errors."""
    model, fit = subject.model, subject.model.fit_

    def error(value: float | None) -> Any:
        return "given" if value is None else _plain(value) if math.isfinite(value) else "unbounded"

    errors = model.standard_errors_
    rows = [
        [name, _plain(value), error(errors.get(name))] for name, value in model.parameters_.estimate.items()
    ]
    rows += [
        [f"trend: {name}", _plain(value), error(std)]
        for name, value, std in zip(*model.coefficients(), strict=True)
    ]
    names = {c.name: " + ".join(term._title for term in c.kernel.terms) for c in fit.data.components}
    words = [f"The kernel{f' of {name}' * bool(name)} is {kernel}." for name, kernel in names.items()]
    family = fit.data.family
    if getattr(model, "transform_", None) is not None:
        words.append(f"The parameters are those of the {family.link.name} of the values.")
    elif not is_plain(model):
        words.append(f"The family is {type(family).__name__}, with the {family.link.name} link.")
    if fit.integration:
        words.append(f"The log marginal likelihood is {model.log_likelihood_:,.2f}.")
    elif fit.engine.has_likelihood:
        kind = "restricted log likelihood" if fit.data.restricted else "log likelihood"
        words.append(f"The {kind} is {model.log_likelihood_:,.2f}, and the AIC {model.aic_:,.2f}.")
    words.append("Sigma and noise are standard deviations.")
    if subject.field:
        space = subject.field.space
        unit = (
            f"on a sphere of radius {space.radius:.6g}"
            if space.kind == "sphere"
            else "in the coordinates' unit"
        )
        words.append(f"Distances are {unit}.")
    words.append(f"Why the {fit.method} route: {fit.reason}.")
    header = ["Parameter", "Value", "Standard error"]
    if fit.integration:
        header = ["Parameter", "Posterior mean", "Standard deviation", "2.5%", "97.5%"]
        ends = np.vstack([part[["lower", "upper"]] for part in (model.parameters_, model.coef_)])
        rows = [[*row, *map(_plain, own)] for row, own in zip(rows, ends, strict=True)]
    account = [tag("pre", "\n".join(fit.account))] * bool(fit.account)
    return [_note(" ".join(words)), table(header, rows), *account]


def variogram(subject: Subject, variograms: tuple[Variogram, Variogram] | None) -> list[Html]:
    """The histogram, and the variogram against the fit: in all directions together, and in each."""
    if variograms is None:
        return [_note("There are no distances between these data, and so there is no variogram.")]
    directions = directional_variograms(subject.model, list(subject.labels))
    axes = Figure((10, 3.4), layout="constrained").subplots(1, 2 + bool(directions))
    histogram(subject, axes[0])
    drawn = draw_variograms(*variograms, axes[1])
    if directions:
        axes[2].sharey(axes[1])
        draw_directions(directions, axes[2])
    for ax, title in zip(axes, ("Values", "All directions", "By direction"), strict=False):
        ax.set_title(title, loc="left", fontsize=11)
    return [figure(drawn, _VARIOGRAM + _DIRECTIONS * bool(directions))]


def _scores(trials: list[Trial]) -> Html:
    rows = []
    if trials[0].log_score is not None:
        for trial in trials:
            errors, covered = np.abs(trial.truth - trial.mean), round(100 * float(trial.coverage(0.95)), 1)
            sizes = float(errors.mean()), float(np.sqrt(np.mean(errors**2)))
            rows.append([trial.name, trial.truth.size, *sizes, trial.log_score, covered])
        return table(["Test", "Values", "MAE", "RMSE", "Log score", "Coverage (%)"], rows)
    for trial in trials:
        found = scores(trial.truth, trial.mean, trial.std)
        numbers = (found[key] for key in ("mae", "rmse", "crps", "interval"))
        rows.append([trial.name, trial.truth.size, *numbers, round(100 * found["coverage"], 1)])
    return table(["Test", "Values", "MAE", "RMSE", "CRPS", "Interval score", "Coverage (%)"], rows)


def _largest_errors(trial: Trial, subject: Subject) -> Html:
    sizes, data = np.abs(trial.z), subject.model.fit_.data
    if trial.log_scores is not None:
        # A likely count may draw an extreme residual by chance, and is no error for that.
        limits = np.sqrt(2 * trial.log_scores.clip(0))
        sizes = np.where(data.family.atoms(data.rows)[trial.rows] != 0, np.minimum(sizes, limits), sizes)
    worst = np.argsort(-sizes)[:5]
    numbers = np.column_stack([trial.truth, trial.mean, trial.z])[worst].tolist()
    labels = subject.labels.iloc[trial.rows[worst]].astype(object)  # type: ignore[index]
    places = [[f"{v:.8g}" if isinstance(v, float) else str(v) for v in row] for row in labels.to_numpy()]
    header = [
        *subject.labels,
        subject.name,
        "Predicted",
        "Error in standard deviations" if trial.log_scores is None else "Quantile residual",
    ]
    return table(header, [place + row for place, row in zip(places, numbers, strict=True)])


def cross_validation(trials: list[Trial], subject: Subject) -> list[Html]:
    """The sections on scores and on calibration."""
    plot = figure(agreement(trials, subject.name), "Measured against predicted values.")
    errors, scored = [], []
    for trial in trials:
        # Variables need not share a unit.
        each = [] if trial.rows is None else [trial.of(*pair) for pair in subject.variables.items()]
        scored += [part for part in each if part.truth.size] or [trial]
    if trials[0].rows is not None:
        errors = [tag("h3", f"{trials[0].name}: the largest errors"), _largest_errors(trials[0], subject)]
    plots = [figure(calibration(trials), _CALIBRATION)]
    if trials[0].log_scores is not None:
        plots.insert(0, figure(quantile_residuals(trials[0], subject.name), _RESIDUALS))
    return [
        section("Cross-validation", _note(_TRIALS), _scores(scored), plot, *errors, anchor="validation"),
        section("Calibration", *plots, anchor="calibration"),
    ]
