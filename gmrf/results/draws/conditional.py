"""A conditional draw as a draw from the prior, plus the kriged difference between the data and that draw.

The trend's coefficients are drawn first and taken from the data, so each draw is kriged only once.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from gmrf._base.memory import require_memory
from gmrf._base.threads import blocks, thread_map
from gmrf._base.types import Floats, Ints
from gmrf.effects.component import Places
from gmrf.engines.dense.engine import DenseEngine
from gmrf.engines.engine import Plan
from gmrf.inference.fit import Fit
from gmrf.inference.gaussian import GaussianPosterior
from gmrf.results.draws.shares import Share, add_to
from gmrf.sampling.noise import member_normals
from gmrf.sampling.normals import Key

# The error that one datum may add to the kriged part, over the typical deviation of a datum given the rest.
_ACCURACY = 3e-4
# A dense factor is always worth making up to the first number of data, and never past the second.
_FEW_DATA, _MOST_DATA = 4096, 2**14
# In between, where n³ is below this times the targets, a factor costs less than the engine's own predictions.
_FOR_EACH_TARGET = 1.2e6


def _same_places(data: Places, targets: Places, rows: Ints) -> tuple[Ints, Ints]:
    """The targets that repeat one of these rows of the data, and that row for each."""
    columns = [
        [
            np.reshape(part, (len(part), -1))
            for sites in places.sites
            for part in sites or ()
            if part is not None
        ]
        for places in (data.take(rows), targets)
    ]
    # A target can match only if its first coordinate falls in a slot that a datum fills.
    own, other = (parts[0][:, 0] for parts in columns)
    filled, scale = np.zeros(2**20 + 1, bool), (2**20 - 2) / (np.ptp(own) or 1.0)
    slots = [np.clip((values - own.min()) * scale + 1, 0, 2**20).astype(np.intp) for values in (own, other)]
    filled[slots[0]] = True
    near = np.flatnonzero(filled[slots[1]])
    gaps, found = cKDTree(np.hstack(columns[0])).query(
        np.hstack([part[near] for part in columns[1]]), distance_upper_bound=1e-150
    )
    return near[gaps == 0], rows[found[gaps == 0]]


class Conditional:
    """The set-up for draws of a fit's linear predictor at some places, where the design has these rows.

    Kriging uses the kernels themselves, whichever engine made the fit. Only if the data are too many for a
    dense factor does the engine krige the differences.
    """

    def __init__(self, fit: Fit, places: Places, design: Floats, shares: Sequence[Share]) -> None:
        self._places, self._shares, self._trend = places, shares, fit.posterior.trend
        self._system, self._regression, count = fit.posterior.system, fit.posterior.regression, len(fit.data)
        kernels, self._variances = fit.setting
        self._by_engine = fit.plan.engine is not DenseEngine
        if self._by_engine and count <= min(
            max(_FEW_DATA, math.cbrt(_FOR_EACH_TARGET * len(places))), _MOST_DATA
        ):
            self._system = Plan(DenseEngine).on(fit.data.components).system(kernels, self._variances)
            self._system.verify()
            self._regression, self._by_engine = GaussianPosterior(self._system, self._trend).regression, False
        self._basis, self.error = self._trend.basis(design), max(share.error for share in shares)
        self.working_bytes = sum(share.working_bytes for share in shares) + 8.0 * count**2 * (
            not self._by_engine
        )
        exact = np.flatnonzero(self._variances == 0)
        self._pinned = _same_places(fit.engine.places, places, exact) if exact.size else (exact, exact)
        self._negative = np.flatnonzero(self._variances < 0)
        if self._negative.size:
            units = np.zeros((count, self._negative.size))
            units[self._negative, np.arange(self._negative.size)] = 1
            self._pulls = self._system.solve(units)
            self._lost = linalg.cholesky(-self._pulls[self._negative], lower=True)
        if not self._by_engine:
            self._prepare()
        self._factors = None if fit.scale is None else fit.posterior.factors(places)
        if self._factors is not None:
            self._mean, centre = np.zeros((1, len(places))), self._regression.coefficients[:, None]
            self._krige(self._mean, self._regression.residuals[:, None], 0.0, centre)

    def _prepare(self) -> None:
        # A weight varies as the diagonal of S⁻¹, which is about what S⁻¹ makes of random signs.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._variances), 4))
        solved = np.abs(self._system.solve(np.column_stack([self._regression.residuals, signs])))
        typical = np.sqrt(solved[:, 1:].mean(axis=1))
        for share in self._shares:
            share.prepare(np.maximum(solved[:, 0], typical), _ACCURACY / np.median(typical))

    def _misfits(self, at_data: Floats, normals: Floats, coefficients: Floats) -> Floats:
        """The data, less the drawn trend, effects and noise."""
        columns, noise = self._trend.columns, np.sqrt(np.maximum(self._variances, 0))[:, None]
        at_data = at_data + noise * normals
        if self._negative.size:
            # No noise has a negative variance. Such rows leave the prior's draw alone, and add a spread.
            left = (
                linalg.solve_triangular(self._lost, self._pulls.T @ at_data, lower=True)
                + normals[self._negative]
            )
            at_data[self._negative] += linalg.solve_triangular(self._lost, left, trans=1, lower=True)
        return columns[:, :1] - columns[:, 1:] @ coefficients - at_data

    def draw(self, members: range, key: Key) -> Floats:
        """Some members of the endless ensemble that ``key`` names, (members, places)."""
        count, size, regression = len(self._places), len(members), self._regression
        job = f"{size:,} draws at {count:,} points"
        advice = "draw fewer at a time, or write them to a Zarr store with gmrf.distributed.sample"
        require_memory(8.0 * size * count * min(len(self._shares) + 2 * self._by_engine, 3), job, advice)
        out = np.zeros((size, count))
        at_data = np.sum(
            [share.draw(members, (*key, at), out) for at, share in enumerate(self._shares)], axis=0
        )
        normals = member_normals(key, members, len(at_data) + self._trend.rank).T
        coefficients = regression.coefficients[:, None] + regression.spread @ normals[len(at_data) :]
        self._krige(out, self._misfits(at_data, normals[: len(at_data)], coefficients), at_data, coefficients)
        if self._factors is not None:
            out -= self._mean
            out *= self._factors
            out += self._mean
        return out

    def _krige(self, out: Floats, misfits: Floats, at_data: Floats | float, coefficients: Floats) -> None:
        """Add the kriged misfits and the trend to draws from the prior."""
        if self._by_engine:
            add_to(out, self._system.predict(self._places, misfits, False)[0].T)
        else:
            weights = self._system.solve(misfits)
            for share in self._shares:
                share.krige(weights, out)
        targets, rows = self._pinned
        out[:, targets] = (misfits + at_data)[rows].T
        slopes = (self._trend.start[:, None] + coefficients).T

        def add_trend(part: slice) -> None:
            out[:, part] += np.einsum("kp,mp->km", slopes, self._basis[part])

        thread_map(add_trend, blocks(out.shape[1], max(2**17 // len(out), 256)))
