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
from gmrf.families.links import LOG
from gmrf.inference.gaussian import Anchors, Kriged
from gmrf.results.laws import Joined, Law, Normals, expected
from gmrf.results.measurements import log_predictive, measured, residual_shares, residuals

SCALES = ("link", "rate", "response", "observation")
# Draws that move a row's predictor by less than this variance leave it as good as normal.
_NEGLIGIBLE = 0.05


def strata(values: Floats, variances: Floats | float, log_weights: Floats | None = None) -> Normals:
    """The law of m rows' draws, (m, k), each plus normal noise.

    A stratum's capped variance is no more than gives it the right mean of exp(η).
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
    capped = np.minimum(spreads, 2 * np.log(np.maximum(within(np.exp(np.minimum(gaps, 100))), 1)))
    shares = masses / masses.sum(axis=1, keepdims=True)
    return Normals(shares.T, means.T, spreads.T + variances, capped=capped.T + variances)


def _arrays(law: Normals) -> Floats:
    """Its weights, means, variances and capped variances, (4, k, m)."""
    return np.array(np.broadcast_arrays(law.weights, law.means, law.variances, law.variances_under(LOG)))


def _normals(arrays: Floats) -> Normals:
    return Normals(arrays[0], arrays[1], arrays[2], capped=arrays[3])


def side_by_side(laws: Sequence[Normals]) -> Normals:
    """The laws of several sets of rows, which have as many strata each."""
    return _normals(np.concatenate(list(map(_arrays, laws)), axis=2))


class Piece(NamedTuple):
    """One part's law at m rows: normal, but for the ``skewed`` rows, which have ``strata``."""

    mean: Floats
    variance: Floats
    skewed: Ints = np.empty(0, np.intp)
    strata: Normals | None = None

    @classmethod
    def of(cls, kriged: Kriged, anchors: Anchors | None, on_link: bool = True) -> "Piece":
        """A normal law, moved by each draw of the anchors. A coefficient is not ``on_link``."""
        mean, variance, loadings = kriged
        if anchors is None:
            return cls(mean, variance)
        shifts = anchors.shifts
        moved = np.einsum("ij,ij->i", loadings @ (shifts.T @ shifts / len(shifts)), loadings)
        skewed = np.flatnonzero(moved > (_NEGLIGIBLE if on_link else 0.01 * variance))
        parts = (skewed[part] for part in blocks(skewed.size, 2**20 // len(shifts)))
        laws = [strata(mean[at, None] + loadings[at] @ shifts.T, variance[at]) for at in parts]
        return cls(mean, variance + moved, skewed, side_by_side(laws) if laws else None)

    def at(self, rows: Ints, weights: Floats) -> Floats:
        """The `_arrays` at sorted rows, which include its skewed ones, for a part with these weights."""
        count = 1 if self.strata is None else len(self.strata.means)
        plain = np.array([np.full(rows.size, 1 / count), self.mean[rows], *[self.variance[rows]] * 2])
        arrays = np.repeat(plain[:, None], count, axis=1)
        if self.strata is not None:
            arrays[..., np.searchsorted(rows, self.skewed)] = _arrays(self.strata)
        arrays[0] *= weights
        return arrays


class Marginals:
    """The mixture of some parts' ``pieces``, with their ``families``. ``weights`` are (k, 1) or (k, m)."""

    def __init__(self, pieces: Sequence[Piece], families: Sequence[Family], weights: Floats) -> None:
        self.size, skewed = pieces[0].mean.size, np.unique(np.concatenate([piece.skewed for piece in pieces]))
        # Some rows, their law, and the family that goes with each of its normals.
        self.groups: list[tuple[Ints | slice, Normals, Sequence[Family]]] = []
        plain = np.delete(np.arange(self.size), skewed) if skewed.size else slice(None)
        if skewed.size < self.size:
            means = np.array([piece.mean[plain] for piece in pieces])
            variances = np.array([piece.variance[plain] for piece in pieces])
            shares = weights if weights.shape[1] == 1 else weights[:, plain]
            self.groups.append((plain, Normals(shares, means, variances), families))
        if skewed.size:
            shares = np.broadcast_to(weights, (len(pieces), self.size))[:, skewed]
            laws = [piece.at(skewed, share) for piece, share in zip(pieces, shares, strict=True)]
            each = [family for family, law in zip(families, laws, strict=True) for _ in law[0]]
            self.groups.append((skewed, _normals(np.concatenate(laws, axis=1)), each))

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
