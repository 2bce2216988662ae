"""Predicting each row, or each group of rows, from the others.

The mean's coefficients are estimated again each time, and the other parameters are not. With P the inverse
of S once the trend is projected out, a group's errors are P_gg⁻¹ (P y)_g and have covariance P_gg⁻¹: Dubrule,
"Cross validation of kriging in a unique neighborhood".
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import linalg

from gmrf._base.progress import progress
from gmrf._base.types import Floats, Ints
from gmrf.engines.engine import Request
from gmrf.inference.fit import Fit
from gmrf.inference.gaussian import GaussianPosterior
from gmrf.inference.likelihood import Regression
from gmrf.planning.engines import cheapest

# A new factorisation costs about as much as this many solves.
_SOLVES = 300


def _solved(posterior: GaussianPosterior) -> Floats:
    """P y, and then a root of S⁻¹ - P."""
    design = posterior.trend.columns[:, 1:] @ posterior.regression.spread
    return posterior.system.solve(np.column_stack([posterior.regression.residuals, design]))


def leave_one_out(fit: Fit) -> tuple[Floats, Floats]:
    """Each value less its prediction from the others, and that error's variance."""
    solved, diagonal = _solved(fit.posterior), fit.posterior.system.inverse_diagonal()
    # A value that alone determines a coefficient cannot be predicted, and gets a vast variance.
    precision = np.maximum(diagonal - np.square(solved[:, 1:]).sum(axis=1), 1e-14 * diagonal)
    return solved[:, 0] / precision, 1 / precision


def unpredictable(name: str) -> ValueError:
    return ValueError(
        f"the other rows cannot predict the group {name!r}, which alone determines a coefficient of the "
        "mean; make other groups, or turn that term of the formula into an IID effect"
    )


def members_of(fit: Fit, groups: Ints, names: Sequence[str]) -> Sequence[Ints]:
    """The rows of each group that has a name. Raises ValueError if the others cannot predict one."""
    order, basis = np.argsort(groups, kind="stable"), fit.data.trend.columns[:, 1:]
    members = np.split(order, np.searchsorted(groups[order], np.arange(1, len(names) + 1)))[:-1]
    for name, rows in zip(names, members, strict=True):
        free = basis[rows] @ fit.data.trend.prior.unconstrained
        leverage = np.linalg.eigvalsh(free.T @ free).max(initial=0) / groups.size
        if rows.size == groups.size or leverage > 1 - 1e-10:
            raise unpredictable(name)
    return members


def leave_groups_out(fit: Fit, groups: Ints, names: Sequence[str]) -> tuple[Floats, Floats]:
    """The same for each group that has a name. Rows of later groups are never left out, and get zeros."""
    errors, variances = np.zeros((2, groups.size))
    solved = _solved(fit.posterior)
    for rows in progress(members_of(fit, groups, names), "cross-validating", unit="group"):
        by_solves = rows.size <= _SOLVES
        errors[rows], variances[rows] = (
            _by_solves(fit, rows, solved) if by_solves else _by_refitting(fit, rows)
        )
    return errors, variances


def _by_solves(fit: Fit, rows: Ints, solved: Floats) -> tuple[Floats, Floats]:
    units = np.zeros((len(solved), rows.size))
    units[rows, np.arange(rows.size)] = 1
    covariance = linalg.inv(fit.posterior.system.solve(units)[rows] - solved[rows, 1:] @ solved[rows, 1:].T)
    return covariance @ solved[rows, 0], covariance.diagonal()


def _by_refitting(fit: Fit, rows: Ints) -> tuple[Floats, Floats]:
    (kernels, noise), columns = fit.setting, fit.data.trend.columns
    rest = np.setdiff1d(np.arange(len(columns)), rows, assume_unique=True)
    components, plan = tuple(c.take(rest) for c in fit.data.components), fit.plan
    if not plan.engine.takes_any_rows:
        plan = cheapest(Request(components, partial(fit.data.guess, fit.values)))[0].plan
    system = plan.on(components).system(kernels, noise[rest])
    regression = Regression(system, columns[rest], prior=fit.data.trend.prior_columns)
    left, variances = columns[rows], noise[rows]
    if fit.data.components:
        kriged, own = system.predict(fit.engine.places.take(rows), columns[rest], True)
        assert own is not None
        left, variances = left - kriged, variances + own
    root = left[:, 1:] @ regression.spread
    return left[:, 0] - left[:, 1:] @ regression.coefficients, variances + np.square(root).sum(axis=1)
