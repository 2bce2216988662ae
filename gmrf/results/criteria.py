"""Information criteria, all on the scale of a deviance, so that lower is better.

Gelman, Hwang and Vehtari, "Understanding predictive information criteria for Bayesian models". Each is a sum
over rows, and needs three moments of a row's density under the posterior.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from gmrf._base.threads import blocks
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Family, Rows
from gmrf.inference.laplace.quadrature import tilted
from gmrf.results.laws import Normals
from gmrf.results.marginals import Marginals
from gmrf.results.measurements import bell
from gmrf.results.parts import Sampled


def _mixed(weights: Floats, moments: Floats) -> Floats:
    """Of each row: the mean of η, the mean and the variance of the log density, and the log mean density."""
    eta, mean, variance, fit = moments.transpose(1, 0, 2)
    overall = (weights * mean).sum(axis=0)
    spread = (weights * (variance + (mean - overall) ** 2)).sum(axis=0)
    return np.array([(weights * eta).sum(axis=0), overall, spread, logsumexp(fit, b=weights, axis=0)])


def moments_by_quadrature(left_out: Marginals, rows: Rows) -> Floats:
    """A row's posterior is its law when left out, times its own density."""

    def job(eta: Normals, families: Sequence[Family], at: Ints | slice) -> Floats:
        some, logs, moments = rows.take(at), [], []
        for family, mean, variance in zip(families, eta.means, eta.variances, strict=True):
            law, constant = (
                tilted(family, some, bell(family, mean, variance), criteria=True),
                family.constant(some),
            )
            logs.append(law.log_mass + constant)
            moments.append([law.mean, law.log_mean + constant, law.log_variance, law.log_fit + constant])
        return _mixed(softmax(logs + np.log(eta.weights + 1e-300), axis=0), np.array(moments))

    return left_out.each(job)


def moments_by_draws(parts: Sequence[Sampled], rows: Rows) -> Floats:
    weights, moments = [], []
    for part in parts:
        for some in blocks(part.members.size, max(2**22 // len(rows), 1)):
            logs = part.family.log_density(eta := part.chains.fitted(part.members[some]), rows)
            weights.append([len(eta) / part.chains.size])
            moments.append([eta.mean(0), logs.mean(0), logs.var(0), logsumexp(logs, 0, 1 / len(eta))])
    return _mixed(np.array(weights), np.array(moments))


def bayesian_criteria(moments: Floats, family: Family, rows: Rows) -> dict[str, float]:
    """``family`` has the posterior means of its parameters."""
    eta, mean, variance, fit = moments
    plug_in = family.log_density(eta, rows).sum()
    return {"waic": float(-2 * (fit - variance).sum()), "dic": float(2 * plug_in - 4 * mean.sum())}
