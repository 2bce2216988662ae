"""The marginal law of the predictor at each of some rows, as a mixture of normal laws.

A part of the posterior gives each row one normal law. Where it rests on draws, as under MCMC or in a wide
direction, the draws are sorted into strata, and each stratum gives one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Family, Rows
from gmrf.inference.gaussian import Anchors, Kriged
from gmrf.results.laws import Joined, Law, Normals, expected
from gmrf.results.measurements import log_predictive, measured, residual_shares, residuals

SCALES = ("link", "rate", "response", "observation")
# Draws that move a row's predictor by less than this variance leave it as good as normal.
_NEGLIGIBLE = 0.05


def strata(
    values: Floats, variances: Floats | float, exponential: bool, log_weights: Floats | None = None
) -> Normals:
    """The law of m rows' draws, (m, k), each plus normal noise.

    If the link is ``exponential``, no stratum has more variance than gives it the right mean of exp(η).
    """
    count = values.shape[1]
    reach = -ndtri(min(4 / count, 0.25))
    cuts = np.rint(count * ndtr(np.linspace(-reach, reach, min(int(count**0.5 / 2), 24)))).astype(np.intp)
    starts = np.unique(np.r_[0, cuts[cuts < count]])
    sizes = np.diff(starts, append=count)
    if log_weights is None:
        values, weights = np.sort(values), np.ones((1, count))
    else:
        order = np.argsort(values)
        values, weights = np.take_along_axis(values, order, 1), np.take_along_axis(log_weights, order, 1)
        weights = np.exp(np.maximum(weights - weights.max(axis=1, keepdims=True), -500))
    masses = np.add.reduceat(weights, starts, axis=1)

    def within(terms: Floats) -> Floats:
        return np.add.reduceat(weights * terms, starts, axis=1) / masses

    gaps = values - np.repeat(means := within(values), sizes, axis=1)
    spreads = within(gaps**2)
    if exponential:
        spreads = np.minimum(spreads, 2 * np.log(np.maximum(within(np.exp(np.minimum(gaps, 100))), 1)))
    return Normals((masses / masses.sum(axis=1, keepdims=True)).T, means.T, spreads.T + variances)


def side_by_side(laws: Sequence[Normals]) -> Normals:
    """The laws of several sets of rows, which have as many strata each."""
    weights = np.hstack([np.broadcast_to(law.weights, law.means.shape) for law in laws])
    return Normals(
        weights, np.hstack([law.means for law in laws]), np.hstack([law.variances for law in laws])
    )


class Piece(NamedTuple):
    """One part's law at m rows: normal, but for the ``skewed`` rows, which have ``strata``."""

    mean: Floats
    variance: Floats
    skewed: Ints = np.empty(0, np.intp)
    strata: Normals | None = None

    @classmethod
    def of(cls, kriged: Kriged, anchors: Anchors | None, exponential: bool = True) -> "Piece":
        """A Gaussian law, moved by each draw of the anchors. With a linear scale, every row has strata."""
        mean, variance, loadings = kriged
        if anchors is None:
            return cls(mean, variance)
        shifts = anchors.shifts
        moved = np.einsum("ij,ij->i", loadings @ (shifts.T @ shifts / len(shifts)), loadings)
        skewed = np.flatnonzero(moved > (_NEGLIGIBLE if exponential else 0.01 * variance))
        parts = (skewed[part] for part in blocks(skewed.size, 2**20 // len(shifts)))
        laws = [strata(mean[at, None] + loadings[at] @ shifts.T, variance[at], exponential) for at in parts]
        return cls(mean, variance + moved, skewed, side_by_side(laws) if laws else None)

    def at(self, rows: Ints) -> Normals:
        """At sorted rows, among which are all its skewed ones."""
        count = 1 if self.strata is None else len(self.strata.means)
        means, variances = (np.tile(moment[rows], (count, 1)) for moment in self[:2])
        weights = np.full(means.shape, 1 / count)
        if self.strata is not None:
            at = np.searchsorted(rows, self.skewed)
            weights[:, at], means[:, at] = self.strata.weights, self.strata.means
            variances[:, at] = self.strata.variances
        return Normals(weights, means, variances)


class Marginals:
    """The mixture of some parts' ``pieces``, with their ``families``. ``weights`` are (k, 1) or (k, m)."""

    def __init__(self, pieces: Sequence[Piece], families: Sequence[Family], weights: Floats) -> None:
        self.size, skewed = pieces[0].mean.size, np.unique(np.concatenate([piece.skewed for piece in pieces]))
        # Some rows, their law, and the family that goes with each of its normals.
        self.groups: list[tuple[Ints | slice, Normals, Sequence[Family]]] = []
        plain = np.delete(np.arange(self.size), skewed) if skewed.size else slice(None)
        if skewed.size < self.size:
            means, variances = (np.array([piece[at][plain] for piece in pieces]) for at in (0, 1))
            shares = weights if weights.shape[1] == 1 else weights[:, plain]
            self.groups.append((plain, Normals(shares, means, variances), families))
        if skewed.size:
            laws, shares = [p.at(skewed) for p in pieces], np.broadcast_to(weights, (len(pieces), self.size))
            mixture = Normals(
                np.vstack([share[skewed] * law.weights for share, law in zip(shares, laws, strict=True)]),
                np.vstack([law.means for law in laws]),
                np.vstack([law.variances for law in laws]),
            )
            each = [family for family, law in zip(families, laws, strict=True) for _ in law.means]
            self.groups.append((skewed, mixture, each))

    def on(self, scale: str, rows: Rows | None = None) -> Law:
        """The law on one of the `SCALES`. With no ``rows``, that of the bare inverse link."""
        laws: list[Law] = []
        for at, eta, families in self.groups:
            if scale == "observation" and rows is not None:
                laws.append(measured(eta, families, rows.take(at)))
            else:
                laws.append(eta if scale == "link" else expected(eta, families, rows and rows.take(at)))
        if len(laws) == 1:
            return laws[0]
        return Joined(
            [(np.arange(self.size)[at], law) for (at, *_), law in zip(self.groups, laws, strict=True)]
        )

    def each(self, job: Callable[[Normals, Sequence[Family], Ints | slice], Floats]) -> Floats:
        """What ``job`` makes of each group, with the rows on the last axis."""
        results = [job(eta, families, at) for at, eta, families in self.groups]
        out = np.empty((*results[0].shape[:-1], self.size))
        for (at, *_), result in zip(self.groups, results, strict=True):
            out[..., at] = result
        return out

    def log_predictive(self, rows: Rows) -> Floats:
        """The log density of each row's response."""
        return self.each(lambda eta, families, at: log_predictive(eta, families, rows.take(at)))

    def surprise(self, rows: Rows, shares: Floats | None = None) -> dict[str, Floats]:
        """Each ``observed`` response, minus its log predictive density, and its quantile ``residual``."""
        logs, shares = self.log_predictive(rows), residual_shares(self.size) if shares is None else shares
        atoms = self.groups[0][2][0].atoms(rows) * shares * np.exp(logs.clip(max=0))
        scores = self.each(lambda eta, families, at: residuals(eta, families, rows.take(at), atoms[at]))
        return {"observed": rows.y, "log_score": -logs, "residual": scores}
