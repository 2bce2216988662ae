"""The families that a model may have, each with a way to draw its response."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from gmrf import families

Draw = Callable[[np.ndarray, pd.DataFrame, np.random.Generator], np.ndarray]


class Response(NamedTuple):
    """A family and its data.

    The predictor goes as the response's unit to the ``power``. That is 0 for a log, and ``None`` if the
    response has no unit. ``floor`` is the least value, which many rows may have: 0, or a detection limit.
    ``written`` is the formula's left side, and ``kriging`` has the arguments of a twin `Kriging`.
    """

    family: families.Family
    draw: Draw
    power: float | None = None
    floor: float | None = None
    written: str = "value"
    kriging: Callable[[pd.DataFrame], dict[str, object]] | None = None

    @property
    def gaussian(self) -> bool:
        return isinstance(self.family, families.Gaussian) and not self.family.censored

    @property
    def positive(self) -> bool:
        return self.written == "value" and self.power != 1


def _normal(eta: np.ndarray, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(eta, table.error)


def _skewed(eta: np.ndarray, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return np.exp(_normal(eta, table, rng))


def _clumped(eta: np.ndarray, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(table.effort * rng.gamma(3, np.exp(eta) / 3))


def _catches(eta: np.ndarray, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return rng.gamma(rng.poisson(1.5 * np.exp(eta / 2)), np.exp(eta / 2) / 1.5)


def _shares(eta: np.ndarray, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    return rng.beta(20 * expit(eta), 20 * expit(-eta)).clip(1e-4, 1 - 1e-4)


FAMILIES = {
    "Gaussian": Response(families.Gaussian(), _normal, 1, kriging=lambda table: {}),
    "noise by label": Response(families.Gaussian(by="lab"), _normal, 1),
    "noise by row": Response(
        families.Gaussian("noise"), _normal, 1, kriging=lambda table: {"noise": table.noise.to_numpy()}
    ),
    "relative noise": Response(families.Gaussian(times="noise"), _normal, 1),
    "censored": Response(families.Gaussian(censored="side"), _normal, 1, -0.5),
    "log": Response(families.Gaussian(), _skewed, 0, written="log(value)"),
    "root": Response(families.Gaussian(), _skewed, 0.5, written="sqrt(value)"),
    "LogNormal": Response(families.LogNormal(), _skewed, 0, kriging=lambda table: {"transform": "log"}),
    "censored LogNormal": Response(families.LogNormal(censored="side"), _skewed, 0, 0.5),
    "StudentT": Response(families.StudentT(), lambda eta, t, rng: eta + 0.4 * rng.standard_t(4, len(t)), 1),
    "Poisson": Response(families.Poisson(), lambda eta, t, rng: rng.poisson(np.exp(eta)), floor=0),
    "exposure": Response(
        families.Poisson("effort"), lambda eta, t, rng: rng.poisson(t.effort * np.exp(eta)), floor=0
    ),
    "NegativeBinomial": Response(families.NegativeBinomial("effort"), _clumped, floor=0),
    "presences": Response(families.Binomial(), lambda eta, t, rng: rng.binomial(1, expit(eta)), floor=0),
    "trials": Response(
        families.Binomial("trials"), lambda eta, t, rng: rng.binomial(t.trials, expit(eta)), floor=0
    ),
    "Gamma": Response(families.Gamma(), lambda eta, t, rng: rng.gamma(5, np.exp(eta) / 5), 0),
    "Tweedie": Response(families.Tweedie(), _catches, 0, 0),
    "Beta": Response(families.Beta(), _shares),
}
