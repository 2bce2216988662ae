"""The predictor at rows that are left out, and how surprising their values then are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gmrf._base.progress import progress
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Family, Rows
from gmrf.inference.cross_validation import leave_groups_out, leave_one_out, members_of, unpredictable
from gmrf.inference.fit import Fit
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.quadrature import Bell, cavities, marginal_cdf, tilted
from gmrf.inference.laplace.separation import escaping
from gmrf.results.marginals import Normals

_SEED = 19_960_236


def held_out(fit: Fit, groups: Ints | None = None, names: Sequence[str] = ()) -> tuple[Bell, Rows]:
    """Each row's predictor given the others, or given the other groups. Only groups with a name are tried.

    A single row is taken out of the Gaussian approximation, as in Vehtari and others, "Bayesian leave-one-out
    cross-validation approximations for Gaussian latent variable models". A group is a new fit of the mode.
    The rows come back too, with any local scale on their noise.
    """
    data, family = fit.data, fit.owners[-1]
    if data.is_gaussian:
        errors, variances = leave_one_out(fit) if groups is None else leave_groups_out(fit, groups, names)
        factors = fit.scale.left_out(groups, len(names)) if fit.scale else 1.0
        own = np.maximum(variances - family.variances(data.rows), 0)
        return Bell(family.peak(data.rows) - errors, factors * np.sqrt(own)), fit.scaled(data.rows, factors)
    if groups is None:
        newton = fit.laplace.newton
        variances = newton.hessian.eta_variances(False)
        return cavities(family, newton.eta, variances, newton.hessian.weights, newton.point.dual), data.rows
    found = Bell(*np.zeros((2, len(data))))
    for name, rows in zip(names, progress(members_of(fit, groups, names), "cross-validating"), strict=True):
        counted = np.isin(np.arange(len(data)), rows, invert=True)
        if escaping(data, counted):
            raise unpredictable(name)
        start = fit.laplace.mode._replace(linear_term=np.zeros(data.trend.rank))
        newton = Laplace(data, fit.engine.system, fit.values, start, counted).newton
        found.mean[rows], found.std[rows] = newton.eta[rows], newton.hessian.eta_variances(False)[rows] ** 0.5
        del newton
    return found, data.rows


def _judged(family: Any, rows: Rows, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Each response's log predictive density, and the normal score of its place in that law."""
    if family.is_gaussian(rows):
        std = np.maximum(np.sqrt(variance + family.variances(rows)), 1e-150)
        scores = ((family.peak(rows) - mean) / std).clip(-1e150, 1e150)
        return family.jacobian(rows) - scores**2 / 2 - np.log(np.sqrt(2 * np.pi) * std), scores
    eta = Bell(mean, np.maximum(np.sqrt(variance), 1e-100 + 1e-9 * (np.abs(mean) + family.unit)))
    logs = tilted(family, rows, eta).log_mass + family.constant(rows)
    # A seed of its own, or the draws would repeat those with which a user simulated the data.
    shares = np.random.default_rng(_SEED).random(len(rows))
    return logs, _score(
        marginal_cdf(family, rows, eta) + family.atoms(rows) * shares * np.exp(logs.clip(max=0))
    )


def _score(chances: Floats) -> Floats:
    return ndtri(chances.clip(1e-15, 1 - 1e-15))


def surprise(eta: Normals, families: Sequence[Family], rows: Rows) -> dict[str, Floats]:
    """Each ``observed`` response, minus the log of its predictive density, and its quantile ``residual``.

    That is the normal score of its place in the predictive law. For a count, a zero amount or a censored
    value the place is drawn from its range: Dunn and Smyth, "Randomized quantile residuals".
    """
    parts = zip(families, eta.means, eta.variances, strict=True)
    logs, scores = map(np.array, zip(*(_judged(family, rows, *law) for family, *law in parts), strict=True))
    return {
        "observed": rows.y,
        "log_score": -np.logaddexp.reduce(logs + np.log(eta.weights)[:, None], axis=0),
        "residual": scores[0] if len(scores) == 1 else _score(eta.weights @ ndtr(scores)),
    }
