"""Finding variances that no data at these rows could tell apart.

Two variances are confounded if their covariances are proportional once the mean is projected out. Their
images of one random vector then point the same way.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from gmrf._base.types import Floats
from gmrf.inference.data import Data
from gmrf.inference.fit import Fit

_PARALLEL = 1e-9
# A prior that is right lies so many standard deviations from the data about once in 2,000 times.
_CONFLICT = 3.5


def _images(data: Data, probe: Floats) -> Iterator[tuple[str, Floats]]:
    """Each covariance that has a free variance of its own, times the probe. Fields are compared otherwise."""
    for component in data.components:
        if component.approximate:
            continue
        nodes = component.lay(component.kernel, 1.0)
        by = 1.0 if component.sites.by is None else component.sites.by[:, None]
        for index, (term, rows) in enumerate(
            zip(component.kernel.terms, nodes.projectors(component.sites.points), strict=True)
        ):
            typical = {p.name: p.start or (0.5 if p.kind == "shape" else 1.0) for p in term.free()}
            laws = nodes.laws(index, term.fill(typical))
            images = [by * (rows @ law.solve(rows.T @ (by * probe))) for law in laws]
            if any(item.kind == "sigma" for item in term.free()):
                apart = sum(not item.name.endswith("_ratio") for item in term.free()) >= len(laws)
                yield from (
                    (f"the effect {component.name!r}", image)
                    for image in (images if apart else [np.sum(images, axis=0)])
                )
    if len(data.family.free()) == 1 and data.family.free()[0].kind == "noise":
        yield "the noise", probe * np.reshape(data.rows.extras.get("times", 1.0), (-1, 1)) ** 2


def _same_field(first: Any, second: Any) -> bool:
    alike = all(np.array_equal(a, b) for a, b in zip(first.sites, second.sites, strict=True))
    # A sum of fields over variables is the linear model of coregionalisation, in which the ranges part.
    parting = first.variables and any(item.kind in ("length", "rate") for item in first.kernel.free())
    return alike and first.kernel == second.kernel and bool(first.kernel.free()) and not parting


def confounded(data: Data) -> tuple[str, ...]:
    """A warning for each such pair, and for each effect that the formula leaves nothing to explain."""
    basis, notes = data.trend.columns[:, 1:], []

    def off_the_mean(vector: Floats) -> Floats:
        return vector - basis @ (basis.T @ vector) / len(data)

    directions, probe = [], off_the_mean(np.random.default_rng(0).standard_normal((len(data), 1)))
    for name, image in _images(data, probe):
        left = off_the_mean(image).ravel()
        # The probe has no part along the mean, so a covariance that lies there gives only rounding.
        if np.linalg.norm(left) <= _PARALLEL * np.linalg.norm(probe):
            notes.append(
                f"{name} cannot be told from the formula, which has a coefficient for all that it could do; "
                "drop one"
            )
        else:
            directions.append((name, left / np.linalg.norm(left)))
    for (first, u), (second, v) in combinations(directions, 2):
        if 1 - abs(u @ v) < _PARALLEL:
            notes.append(
                f"{first} and {second} cannot be told apart at these rows, so only the sum of their "
                "variances means anything; drop one, or give one its value"
            )
    for one, other in combinations([c for c in data.components if c.approximate], 2):
        if _same_field(one, other):
            notes.append(
                f"the effects {one.name!r} and {other.name!r} cannot be told apart, as they have the same "
                "columns and kernel; give them different ranges, or write one effect with the sum of the "
                "kernels"
            )
    return tuple(dict.fromkeys(notes))


def conflicting_priors(fit: Fit, given: Any) -> tuple[str, ...]:
    """A warning for each coefficient whose prior, in the ``given`` coef_prior, is far from what the data say.

    Given the other priors, the posterior mean varies about the prior's by the variance that the data remove:
    Box, "Sampling and Bayes' inference in scientific modelling and robustness".
    """
    if not given:
        return ()
    (means, covariance, _), notes = fit.posterior.coefficients(), []
    for name, mean, variance in zip(fit.data.trend.names, means, covariance.diagonal(), strict=True):
        prior = given.get(name) if isinstance(given, Mapping) else given
        if prior is None or (removed := prior.std**2 - variance) <= 1e-9 * prior.std**2:
            continue
        if abs(mean - prior.mean) > _CONFLICT * removed**0.5:
            alone = prior.mean + (mean - prior.mean) * prior.std**2 / removed
            notes.append(
                f"the prior of {name!r}, {prior!r}, conflicts with the data, which put it near {alone:.3g}; "
                "that may bias the other coefficients too, so widen it, or give priors by name to the others "
                "alone"
            )
    return tuple(notes)
