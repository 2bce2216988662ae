"""Whether chains have mixed.

The statistics are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC". Draws are (quantities, chains, length).
"""

import math

import numpy as np
from scipy import fft
from scipy.special import ndtri

from gmrf._base.types import Floats

_BATCHES = 4
# Draws that never change have no variance. With this, they count as wholly correlated.
_TINY = 1e-24


def _halves(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Each draw's rank among all chains, as a normal quantile. Ties share the mean of their ranks."""
    flat = draws.reshape(len(draws), -1)
    count, order = flat.shape[1], np.argsort(flat, axis=1)
    rises, places = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) > 0, np.arange(1, count)
    doubled = np.zeros(flat.shape, np.intp)
    doubled[:, 1:] = np.maximum.accumulate(places * rises, axis=1)
    doubled[:, :-1] += np.minimum.accumulate(np.where(rises, places, count)[:, ::-1], axis=1)[:, ::-1] - 1
    doubled[:, -1] += count - 1
    scores = np.empty(flat.shape)
    table = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    np.put_along_axis(scores, order, table[doubled], axis=1)
    return scores.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and that of them all."""
    length, within = draws.shape[2], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _effective_sizes(draws: Floats) -> Floats:
    """The autocorrelations are summed over Geyer's initial monotone sequence."""
    _, chains, length = draws.shape
    within, total = _variances(draws)
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1), padded)[:, :length] / length
    correlations = 1 - (within[:, None] - covariances) / (total[:, None] + _TINY)
    correlations[:, 0] = 1
    pairs = correlations[:, : length - 1 : 2] + correlations[:, 1::2]
    time = 2 * np.minimum.accumulate(pairs, axis=1).clip(0).sum(axis=1) - 1
    return chains * length / np.maximum(time, 1 / max(math.log10(chains * length), 1))


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """Each quantity's rank-normalised split R-hat, and its bulk effective size."""
    halves = _halves(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    ratios = [(total + _TINY) / (within + _TINY) for within, total in map(_variances, (scores, folded))]
    return np.sqrt(np.maximum(*ratios)), _effective_sizes(scores)


def sluggishness(draws: Floats) -> Floats:
    """A quick guide to which quantities mix worst, from the variance of the means of short stretches."""
    centred = draws - draws.mean(axis=(1, 2), keepdims=True)
    starts = np.linspace(0, draws.shape[2], _BATCHES, endpoint=False).astype(np.intp)
    squares = np.einsum("qcl,qcl->q", centred, centred) + 1e-300
    between = np.square(np.add.reduceat(centred, starts, axis=2)).sum(axis=(1, 2)) / squares
    lagged = np.einsum("qcl,qcl->q", centred[..., 1:], centred[..., :-1]) / squares
    return np.maximum(between * _BATCHES / draws.shape[2] / 2, (1 + lagged) / (1 - lagged))
