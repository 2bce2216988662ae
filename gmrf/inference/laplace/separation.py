"""Finding coefficients whose best value is infinite.

That happens when some change of them makes a few rows ever likelier and no row less likely, which a linear
programme decides: Albert and Anderson, "On the existence of maximum likelihood estimates in logistic
regression models".
"""

import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import linprog

from gmrf._base.columns import rows_named
from gmrf._base.types import Bools, Floats
from gmrf.inference.data import Data

_ZERO, _BATCH = 1e-7, 500
_MOST_NAMED = 12


def _escape(signed: Floats) -> Floats | None:
    """A direction in which no row falls and some rise. The rows that bind are found a batch at a time."""
    gains, bound = signed.sum(axis=0), signed[:: max(len(signed) // _BATCH, 1)]
    for _ in range(100):
        found = linprog(-gains, -bound, np.zeros(len(bound)), bounds=(-1, 1))
        if not found.success or (changes := signed @ found.x).max() < 1e3 * _ZERO or -found.fun < _ZERO:
            return None
        if changes.min() > -_ZERO:
            return found.x
        bound = np.vstack([bound, signed[np.argsort(changes)[:_BATCH]]])
    return None


def escaping(
    data: Data, counted: Bools | None = None, held: Sequence[int] = ()
) -> tuple[Floats, Bools] | None:
    """Weights of the trend's basis that may grow for ever, and the rows that they would fit perfectly.

    The coefficients that are ``held`` may not grow.
    """
    sides, basis = data.family.escapes(data.rows), data.trend.columns[:, 1:]
    sides = sides if counted is None else np.where(counted, sides, np.nan)
    free, loose = data.trend.prior.unconstrained, np.abs(sides) == 1
    if held:
        maps = data.trend.to_coefficients()[list(held)]
        free = free @ linalg.null_space(maps / np.linalg.norm(maps, axis=1)[:, None] @ free, _ZERO)
    if not loose.any() or not free.shape[1]:
        return None
    if (fixed := sides == 0).any():
        _, sizes, axes = linalg.svd(np.linalg.qr(basis[fixed] @ free, mode="r"))
        free = free @ axes[np.sum(sizes > _ZERO) :].T
    direction = _escape(sides[loose, None] * (basis[loose] @ free)) if free.shape[1] else None
    if direction is None:
        return None
    return free @ direction, loose & (np.abs(basis @ free @ direction) > 10 * _ZERO)


def _offending(data: Data, units: Floats, constant: Bools) -> list[int]:
    """A few coefficients whose priors would bound the rest. The intercept is the last resort."""
    held: list[int] = []
    while (found := escaping(data, held=held)) is not None:
        sizes = np.abs(data.trend.to_coefficients() @ found[0]) * units
        sizes[held] = 0
        if sizes[~constant].max(initial=0) > 1e-5 * sizes.max():
            sizes[constant] = 0
        held += np.flatnonzero(sizes >= sizes.max() / 2).tolist()
    return sorted(held)


def _advice(data: Data, design: Floats) -> tuple[list[str], str]:
    """The coefficients that need a prior, and a weak one for each, in the unit of its column."""
    low, high, trend = design.min(axis=0), design.max(axis=0), data.trend
    binary, constant = ((design == low) | (design == high)).all(axis=0), low == high
    units = np.select([constant, binary], [np.abs(high), high - low], design.std(axis=0))
    means = np.where(constant, trend.to_coefficients() @ trend.start, 0)
    stds, chosen = 2 * (data.family.unit or data.spread or 1.0) / units, _offending(data, units, constant)
    priors = {trend.names[at]: f"Normal({means[at]:.3g}, {stds[at]:.2g})" for at in chosen[:_MOST_NAMED]}
    keyword = ", ".join(f"{name!r}: gmrf.priors.{prior}" for name, prior in priors.items())
    flags = " ".join(f"--coef-prior {shlex.quote(f'{name}={prior}')}" for name, prior in priors.items())
    text = f"coef_prior={{{keyword}}} or {flags}"
    text += f", and likewise for {len(chosen) - len(priors):,} more" * (len(chosen) > len(priors))
    text += ", with the inference ml or bayes" * (data.restricted and not data.bayesian)
    return [trend.names[at] for at in chosen], text


def require_finite_estimates(data: Data, table: Any, response: str, design: Floats) -> None:
    """Refuse data that put no bound on a coefficient. ``table`` and ``design`` have the observed rows."""
    sides = data.family.escapes(data.rows)
    if np.isnan(sides).all():
        raise ValueError(f"{data.family.per!r} is 0 in every row, so the data say nothing; check that column")
    if (found := escaping(data)) is None:
        return
    names, cure = _advice(data, design)
    if np.nanmin(sides) == np.nanmax(sides):
        what = (
            "censored on one side" if data.family.flags else "0" if np.nanmin(sides) < 0 else "all successes"
        )
        raise ValueError(
            f"{response!r} is {what} in every row, so its level would be infinite and it has no pattern to "
            f"fit; check the column, or give the level a prior, as in {cure}"
        )
    listed = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
    raise ValueError(
        f"the coefficient of {listed} would be infinite, because it predicts {response!r} perfectly in "
        f"{rows_named(table, found[1])} (perfect separation); drop the term, merge its labels or make it an "
        f"IID effect, or give it a prior, as in {cure}"
    )
