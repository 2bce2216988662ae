"""The predictor at rows that are left out."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from gmrf._base.progress import progress
from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Rows
from gmrf.inference.cross_validation import leave_groups_out, leave_one_out, members_of, unpredictable
from gmrf.inference.fit import Fit
from gmrf.inference.gaussian import Anchors, Kriged
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.latent import Latent
from gmrf.inference.laplace.matching import matched
from gmrf.inference.laplace.quadrature import cavities
from gmrf.inference.laplace.separation import escaping
from gmrf.inference.laplace.tails import Sites
from gmrf.results.laws import Normals
from gmrf.results.marginals import Marginals, Piece, side_by_side, strata
from gmrf.results.parts import Setting, settings_of


def held_out(fit: Fit, groups: Ints | None = None, names: Sequence[str] = ()) -> tuple[Marginals, Rows]:
    """Each row's predictor given the others, or given the other groups. Only groups with a name are tried.

    A single row's site is taken out of the posterior, as in Vehtari and others, "Bayesian leave-one-out
    cross-validation approximations for Gaussian latent variable models", and so is its say in the weights of
    the settings. For a group the law is found again. The rows come back too, with any scale on their noise.
    """
    data, pieces, families, logs = fit.data, [], [], []
    tested = np.arange(len(data)) if groups is None else np.flatnonzero(groups < len(names))
    factors = fit.scale.left_out(groups, len(names)) if fit.scale else 1.0
    rows = fit.scaled(data.rows, factors).take(tested)
    for part in settings_of(fit):
        if data.is_gaussian:
            errors, spread = (
                leave_one_out(part.fit) if groups is None else leave_groups_out(part.fit, groups, names)
            )
            variances = factors**2 * np.maximum(spread - part.family.variances(data.rows), 0)
            piece = Piece((part.family.peak(data.rows) - errors)[tested], variances[tested])
        else:
            piece = (
                _without_each_row(part)
                if groups is None
                else _without_each_group(part, groups, names, tested)
            )
        pieces.append(piece)
        families.append(part.family)
        logs.append(np.log([part.weight]))
        if groups is None and part.weight < 1:
            logs[-1] = logs[-1] - Marginals([piece], [part.family], np.ones((1, 1))).log_predictive(rows)
    return Marginals(pieces, families, softmax(logs, axis=0)), rows


def _without_each_row(part: Setting) -> Piece:
    latent, rows = part.fit.latent, part.fit.data.rows
    mean, std = cavities(part.family, latent.eta, latent.variances, latent.weights, latent.gradient)
    if latent.tails is None:
        return Piece(mean, std**2)
    _, loadings, draws = latent.tails
    explained = np.square(loadings).sum(axis=1)
    # Where other rows bound a wide direction too, weights take a row out of its draws. A row that is alone
    # in one has a normal law without its site.
    scaled = loadings / np.sqrt(np.maximum(latent.variances, 1e-300))[:, None]
    company = np.einsum("ij,ij->i", scaled @ (scaled.T @ scaled), scaled) - np.square(scaled).sum(axis=1) ** 2
    skewed = np.flatnonzero((explained > 1) & (company > 0.5))
    left, laws = np.maximum(latent.variances - explained, 0), []
    sites = Sites(part.family, rows, latent.eta, left, latent.weights, latent.gradient)
    for at in (skewed[some] for some in blocks(skewed.size, 2**17 // len(draws))):
        some, shifts = sites.take(at), draws @ loadings[at].T
        means, variances = some.cavities(shifts)
        laws.append(strata(means.T, variances, (some.log_site(shifts) - some.log_likelihood(shifts)).T))
    return Piece(mean, std**2, skewed, side_by_side(laws) if laws else None)


def _without_each_group(part: Setting, groups: Ints, names: Sequence[str], tested: Ints) -> Piece:
    fit, data = part.fit, part.fit.data
    (mean, variance), skewed, laws = np.zeros((2, len(data))), [np.empty(0, np.intp)], list[Normals]()
    start = fit.laplace.mode._replace(linear_term=np.zeros(data.trend.rank))
    for name, rows in zip(names, progress(members_of(fit, groups, names), "cross-validating"), strict=True):
        counted = np.isin(np.arange(len(data)), rows, invert=True)
        if escaping(data, counted):
            raise unpredictable(name)
        laplace = Laplace(data, fit.engine.system, fit.values, start, counted)
        piece = _at_rows(Latent.of(laplace, matched(laplace), part.tail_draws, part.index), rows)
        del laplace
        mean[rows], variance[rows] = piece[:2]
        if piece.strata is not None:
            skewed.append(np.searchsorted(tested, rows[piece.skewed]))
            laws.append(piece.strata)
    return Piece(mean[tested], variance[tested], np.concatenate(skewed), side_by_side(laws) if laws else None)


def _at_rows(latent: Latent, rows: Ints) -> Piece:
    if latent.tails is None:
        return Piece(latent.eta[rows], latent.variances[rows])
    anchors, loadings, draws = latent.tails
    centre: Floats = draws.mean(axis=0)
    left = np.maximum(latent.variances[rows] - np.square(loadings[rows]).sum(axis=1), 0)
    return Piece.of(
        Kriged(latent.eta[rows] + loadings[rows] @ centre, left, loadings[rows]),
        Anchors(anchors, draws - centre),
    )
