"""The mean: the columns of the design, in a basis that suits the arithmetic."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from gmrf._base.types import Bools, Floats

_COLLINEAR = 1e-9


class CoefficientPrior(NamedTuple):
    """``matrix @ weights`` is normal about ``target`` with unit variance, for the weights of a trend's basis.

    The columns of ``unconstrained`` span the directions on which the user put no prior.
    """

    matrix: Floats
    target: Floats
    unconstrained: Floats

    def log_density(self, weights: Floats) -> float:
        """Without its constant."""
        return -float(np.square(self.target - self.matrix @ weights).sum()) / 2

    def gradient(self, weights: Floats) -> Floats:
        return self.matrix.T @ (self.target - self.matrix @ weights)


class Trend:
    """The design in a basis that is orthogonal at the data, and so free of origin and unit.

    ``columns`` holds the residuals of ordinary least squares, then that basis. Generalised least squares
    corrects ``start``, which keeps a large mean from swamping the residuals. A column that the earlier ones
    explain is an error, unless it is ``optional``: then its coefficient is left at zero. The last
    columns may have been ``added`` by the effects, and not asked for by the user.
    """

    def __init__(
        self,
        design: Floats,
        names: Sequence[str],
        y: Floats,
        optional: Sequence[int] = (),
        added: Sequence[str] = (),
    ) -> None:
        self.optional, self.added = optional, added
        self.names, width = list(names), design.shape[1]
        # Centring takes a multiple of the intercept from each other column.
        self._centring = np.zeros(width)
        if width and np.ptp(design[:, 0]) == 0 and design[0, 0] != 0:
            self._centring[1:] = design[:, 1:].mean(axis=0) / design[0, 0]
        self._rotation = self._orthogonalised(design, list(optional))
        self.columns = np.empty((len(y), 1 + self.rank))
        self.columns[:, 1:] = basis = self.basis(design)
        self.start = basis.T @ y / len(y)
        self.columns[:, 0] = y - basis @ self.start
        self.prior = CoefficientPrior(np.zeros((0, self.rank)), np.zeros(0), np.eye(self.rank))

    @property
    def prior_columns(self) -> Floats:
        """The prior as further rows of `columns`, each with independent noise of variance 1."""
        return np.column_stack([self.prior.target - self.prior.matrix @ self.start, self.prior.matrix])

    @property
    def log_prior_constant(self) -> float:
        """What turns a restricted likelihood, under a prior on every coefficient, into their average."""
        volume = self.rank * np.log(2 * np.pi * len(self.columns)) / 2
        return float(np.linalg.slogdet(self.prior.matrix)[1] - volume)

    def around(self, start: Floats, residuals: Floats) -> "Trend":
        """The same design for other values, given as weights of the basis and the gaps from those."""
        other = copy.copy(self)
        other.start, other.columns = start, np.column_stack([residuals, self.columns[:, 1:]])
        return other

    @property
    def rank(self) -> int:
        """The number of coefficients that the data determine."""
        return self._rotation.shape[1]

    def spans(self, column: Floats, rows: Bools | None = None) -> bool:
        """Whether the design explains a column of values at the data, or at some of their rows."""
        basis = self.columns[:, 1:]
        if rows is None or rows.all():
            weights = basis.T @ column / len(basis)
        else:
            basis, column = basis[rows], column[rows]
            weights = np.linalg.lstsq(basis, column, rcond=_COLLINEAR)[0].astype(np.float64)
        return bool(np.linalg.norm(column - basis @ weights) <= 100 * _COLLINEAR * np.linalg.norm(column))

    def _centred(self, design: Floats) -> Floats:
        return design - design[:, :1] * self._centring

    def _orthogonalised(self, design: Floats, optional: list[int]) -> Floats:
        count, width = design.shape
        if count < width - len(optional):
            raise ValueError(
                f"{count} values cannot determine the {width} coefficients of the mean; use fewer"
            )
        centred, kept = self._centred(design), list(range(width))
        norms = np.linalg.norm(centred, axis=0)
        floor = _COLLINEAR * norms + 1e-14 * np.linalg.norm(design, axis=0)
        floor[optional] += _COLLINEAR * norms[optional].max(initial=0)
        while kept:
            triangle: Any = np.linalg.qr(centred[:, kept], mode="r")
            pivots = np.pad(np.abs(triangle.diagonal()), (0, len(kept) - len(triangle)))
            if not (weak := np.flatnonzero(pivots <= floor[kept])).size:
                break
            if kept[at := int(weak[0])] not in optional:
                shares = linalg.solve_triangular(triangle[:at, :at], triangle[:at, at]) * norms[kept[:at]]
                others = [
                    self.names[j]
                    for j, s in zip(kept, shares, strict=False)
                    if abs(s) > 1e3 * floor[kept[at]]
                ]
                cause = f"is collinear with {', '.join(map(repr, others))}" if others else "is constant"
                raise ValueError(
                    f"{self.names[kept[at]]!r} {cause}, so it has no coefficient of its own; drop it"
                )
            del kept[at]
        rotation = np.zeros((width, len(kept)))
        if kept:
            rotation[kept] = np.sqrt(count) * linalg.solve_triangular(triangle, np.eye(len(kept)))
        return rotation

    def basis(self, design: Floats) -> Floats:
        """Any rows of the design, in the basis."""
        return self._centred(design) @ self._rotation

    def to_coefficients(self) -> Floats:
        """The map from weights of the basis to coefficients of the design's own columns."""
        matrix = self._rotation.copy()
        matrix[:1] -= self._centring @ self._rotation
        return matrix

    def without_data(self) -> "Trend":
        """A copy that is small enough to send to a worker."""
        other = copy.copy(self)
        other.columns = self.columns[:0].copy()
        return other
