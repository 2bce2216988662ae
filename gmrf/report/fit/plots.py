"""The plots of cross-validation and calibration."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from gmrf.report.fit.subject import Subject, is_plain
from gmrf.report.fit.trials import Trial
from gmrf.report.plots.canvas import DATA, GUIDE, MODEL, SERIES, literal, open_frame
from gmrf.report.plots.fields import dot_area

_MOST_DOTS = 20_000


def histogram(subject: Subject, ax: Axes) -> None:
    """The values on the scale of the fit, against the normal density with their mean and variance."""
    link = subject.model.fit_.data.family.link
    values = link(subject.y)
    edges = ax.hist(values, int(np.clip(np.sqrt(values.size), 5, 60)), color=GUIDE, density=True)[1]
    if spread := values.std():
        across = np.linspace(edges[0], edges[-1], 200)
        bell = np.exp(-(((across - values.mean()) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))
        ax.plot(across, bell, color=MODEL, lw=2)
    ax.set(xlabel=f"{link.name} of " * (not is_plain(subject.model)) + literal(subject.name), yticks=[])
    ax.locator_params(axis="x", nbins=5)
    open_frame(ax)


def agreement(trials: list[Trial], name: str) -> Figure:
    """Measured against predicted, for each trial."""
    figure = Figure((10, 3.6), layout="constrained")
    axes = figure.subplots(1, len(trials), squeeze=False, sharex=True, sharey=True)[0]
    for ax, trial, colour in zip(axes, trials, SERIES, strict=False):
        some = slice(None, None, 1 + trial.mean.size // _MOST_DOTS)
        ax.scatter(
            trial.mean[some], trial.truth[some], dot_area(trial.mean.size) / 2, colour, lw=0, alpha=0.6
        )
        ax.axline((trial.mean[0],) * 2, slope=1, color=GUIDE, lw=1, zorder=0)
        ax.set_title(trial.name, loc="left", fontsize=11)
        ax.set_xlabel(f"predicted {literal(name)}")
        open_frame(ax)
    axes[0].set_ylabel(f"measured {literal(name)}")
    return figure


def quantile_residuals(trial: Trial, name: str) -> Figure:
    """The residuals against a normal law's quantiles, and against the predictions."""
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    count, residuals = trial.z.size, trial.z
    # Every extreme residual is kept, however the middle is thinned.
    ranks = np.unique(
        np.r_[: min(500, count), : count : 1 + count // _MOST_DOTS, max(count - 500, 0) : count]
    )
    dots: dict[str, Any] = {"s": dot_area(count) / 2, "color": MODEL, "lw": 0, "alpha": 0.6}
    left.axline((0, 0), slope=1, color=GUIDE, lw=1, zorder=0)
    left.scatter(ndtri((ranks + 0.5) / count), np.sort(residuals)[ranks], **dots)
    left.set(xlabel="normal quantile", ylabel="quantile residual")
    shown = np.argsort(residuals)[ranks]
    right.axhline(0, color=GUIDE, lw=1, zorder=0)
    right.scatter(trial.mean[shown], residuals[shown], **dots)
    wide = trial.mean.max() > 30 * trial.mean.min() > 0
    right.set(xlabel=f"predicted {literal(name)}", xscale="log" if wide else "linear")
    open_frame(left)
    open_frame(right)
    return figure


def calibration(trials: list[Trial]) -> Figure:
    """Coverage against the intervals' level, and the standardised errors against the normal density."""
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    levels, z = np.linspace(0, 0.99, 100), np.linspace(-5, 5, 201)
    left.plot([0, 100], [0, 100], color=DATA, lw=1, ls="--", label="ideal")
    right.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=DATA, lw=1, ls="--")
    for trial, colour in zip(trials, SERIES, strict=False):
        left.plot(100 * levels, 100 * trial.coverage(levels), color=colour, label=trial.name)
        edges = np.linspace(-5, 5, int(np.clip(2 * np.sqrt(trial.z.size), 15, 80)))
        right.hist(trial.z.clip(-5, 5), edges.tolist(), density=True, histtype="step", color=colour, lw=1.5)
    left.set(xlabel="level of the interval (%)", ylabel="values inside it (%)")
    right.set(
        xlabel="error / predicted standard deviation"
        if trials[0].log_scores is None
        else "quantile residual",
        ylabel="density",
    )
    left.legend(frameon=False)
    open_frame(left)
    open_frame(right)
    return figure
