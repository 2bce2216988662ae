"""Likelihoods compare the same in any unit, and a transformed response has its Jacobian."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmrf
from gmrf import Effect, Kriging, Model, families
from gmrf.kernels import RandomWalk

pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"depth": RNG.uniform(0, 6, 60), "rain": RNG.normal(size=60)})
TABLE["y"] = np.exp(np.sin(TABLE.depth) / 2 + 0.2 * TABLE.rain + RNG.normal(0, 0.2, 60))
Y = TABLE.y.to_numpy()


@pytest.mark.parametrize(
    ("response", "values", "slopes"),
    [
        ("log(y)", np.log(Y), 1 / Y),
        ("sqrt(y)", Y**0.5, 0.5 / Y**0.5),
        ("I(1 / y)", 1 / Y, Y**-2),
        ("log10(y + 1e6)", np.log10(Y + 1e6), 1 / (Y + 1e6) / np.log(10)),
        ("log(y / (9 - y))", np.log(Y / (9 - Y)), 9 / Y / (9 - Y)),
        ("scale(y)", (Y - Y.mean()) / Y.std(ddof=1), 1 / Y.std(ddof=1) + 0 * Y),
        ("abs(y - 1)", np.abs(Y - 1), 1 + 0 * Y),
        ("square(y - 1)", (Y - 1) ** 2, 1 + 0 * Y),
        ("round(3 * y)", np.round(3 * Y), 1 + 0 * Y),
        ("I(2 * y - rain)", 2 * Y - TABLE.rain, 1 + 0 * Y),
    ],
)
def test_a_monotone_response_has_its_jacobian(response, values, slopes):
    expected = stats.norm(values.mean(), np.std(values)).logpdf(values).sum() + np.log(slopes).sum()
    model = Model(f"{response} ~ 1").fit(TABLE)
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.01 if "1e6" in response else 1e-5)
    assert_allclose(model.evaluate(TABLE[:5]).observed, values[:5])


@pytest.mark.parametrize("inference", ["ml", "reml", "bayes"])
@pytest.mark.parametrize("censored", [None, "flag"])
def test_a_logged_response_is_the_log_normal(inference, censored):
    table = TABLE.assign(y=np.maximum(1e3 * Y, 600), flag=np.where(Y < 0.6, -1, 0))
    pairs = ("log(y)", families.Gaussian(censored=censored)), ("y", families.LogNormal(censored=censored))
    logged, direct = (Model(f"{y} ~ rain", family=f, inference=inference).fit(table) for y, f in pairs)
    assert logged.log_likelihood_ == pytest.approx(direct.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize("inference", ["ml", "reml"])
def test_a_root_with_zeros_is_that_of_kriging(inference):
    table, kernel = TABLE.assign(y=np.maximum(Y - 0.6, 0)), gmrf.Matern(3, sigma=0.3)
    model = Model("sqrt(y) ~ 1", Effect("depth", kernel), inference=inference).fit(table)
    kriging = Kriging(kernel, transform="sqrt", likelihood=inference).fit(table.depth, table.y)
    assert model.log_likelihood_ == pytest.approx(kriging.log_likelihood_, abs=1e-4)


@pytest.mark.parametrize("inference", ["ml", "reml", "bayes"])
@pytest.mark.parametrize(
    ("response", "family", "effect"),
    [
        ("y", "gaussian", Effect("depth", RandomWalk(1))),
        ("y", "gaussian", Effect("depth", RandomWalk(2), by="depth")),
        ("sqrt(y)", "gaussian", Effect("depth", RandomWalk(2))),
        ("y", "log_normal", Effect("depth", gmrf.Matern(nu=1.5))),
        ("y", "gamma", Effect("depth", RandomWalk(2))),
    ],
)
def test_a_change_of_units_moves_every_likelihood_alike(response, family, effect, inference):
    model = Model(f"{response} ~ rain", effect, family=family, inference=inference)
    other = TABLE.assign(y=1e3 * Y, depth=1e-4 * TABLE.depth, rain=1e5 * TABLE.rain + 7)
    change = model.fit(other).log_likelihood_ - model.fit(TABLE).log_likelihood_
    assert change == pytest.approx(-(60 - 2 * (inference == "reml")) * np.log(1e3), abs=0.01)
