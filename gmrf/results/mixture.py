"""The posterior of the predictor: one Gaussian law, or under Bayes one for each setting of the parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gmrf._base.progress import progress
from gmrf.families import Family
from gmrf.inference.fit import Fit
from gmrf.inference.laplace.approximation import Laplace
from gmrf.inference.laplace.skew import corrected
from gmrf.results.marginals import Normals


def weights_of(fit: Fit) -> list[float]:
    return [1.0] if fit.integration is None else fit.integration.weights


def part_of(fit: Fit, at: int, skew: bool = False) -> Fit:
    """One of them, as a fit. It is corrected for ``skew`` if that is asked for, and always under Bayes."""
    data, found = fit.data, fit.integration
    if found is None:
        return fit if data.is_gaussian or not skew else fit.at(fit.values, corrected(fit.laplace))
    if not data.is_gaussian and at not in found.workings:
        found.workings[at] = corrected(Laplace(data, fit.engine.system, found.settings[at], fit.mode))
    return fit.at(found.settings[at], found.workings.get(at))


def parts_of(fit: Fit, skew: bool = False) -> Iterator[Fit]:
    """Each in turn, since each holds a factor."""
    count = len(weights_of(fit))
    for at in progress(range(count), "averaging", unit="point") if count > 1 else [0]:
        yield part_of(fit, at, skew)


def _mixed(fit: Fit, found: list[Any]) -> Normals:
    means, variances = map(np.array, zip(*found, strict=True))
    return Normals(np.array(weights_of(fit)), means, variances)


def _coefficients(part: Fit) -> tuple[Any, Any]:
    estimates, covariance = part.posterior.coefficients()
    return estimates, covariance.diagonal()


def predictor(fit: Fit, places: Any, design: Any) -> tuple[Normals, list[Family]]:
    """The law of the predictor at some places, and the family that goes with each of its parts."""
    found, families, coefficients = [], [], []
    for part in parts_of(fit):
        found.append(part.posterior.predict(places, design, True))
        families.append(part.owners[-1])
        coefficients.append(_coefficients(part))
        del part
    fit.known.setdefault("coefficients", _mixed(fit, coefficients))
    return _mixed(fit, found), families


def coefficients(fit: Fit) -> Normals:
    """The law of the coefficients of the design's own columns."""
    if "coefficients" not in fit.known:
        fit.known["coefficients"] = _mixed(fit, list(map(_coefficients, parts_of(fit))))
    return fit.known["coefficients"]
