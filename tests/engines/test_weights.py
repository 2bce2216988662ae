"""Systems whose weights vanish or are negative, against algebra that never divides by a weight."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmrf
from gmrf import Effect, Matern, Model, families, kernels
from gmrf.engines.engine import Request
from gmrf.planning.engines import cheapest

pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]

FIELD = Effect(["x", "y"], Matern(0.5, sigma=1.2))
CASES = {
    "dense": ("dense", FIELD),
    "ties": ("dense", Effect("site", kernels.IID(0.8))),
    "lattice": ("sparse", FIELD),
    "constrained": ("sparse", Effect("site", kernels.BYM2(0.6, 0.9), gmrf.Graph.chain(9))),
    "circle": ("markov", Effect("x", Matern(0.4, 1.5, 1.1), gmrf.Circle())),
}


def fitted(case):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((30, 3)), columns=["x", "y", "z"]).assign(site=np.arange(30) % 9)
    method, effect = CASES[case]
    fit = Model("z ~ 0", effect, family=families.Gaussian(1.0), method=method).fit(table).fit_
    return fit, np.linalg.inv(fit.posterior.system.solve(np.eye(30))) - np.eye(30)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("signed", [False, True])
def test_smoothing_is_accurate_at_any_weight(case, signed):
    (fit, prior), rng = fitted(case), np.random.default_rng(1)
    weights, pull = rng.uniform(0.5, 3, 30), rng.normal(size=30)
    weights[[0, 9, 18, 27, 1, 2, 3]] = 1e-60, 1e-60, 1e-60, 1e-60, 1e-12, 1e-6, 1e5
    if signed and "signed" in fit.engine.takes_weights:
        weights[[0, 5, 6, 7]] = -0.1, -0.3, -1e-9, -0.2
    system = fit.engine.system(fit.setting.kernels, 1 / weights)
    growth = np.eye(30) + prior * weights
    posterior = np.linalg.solve(growth, prior)
    smoothed, solved = system.smooth((pull / weights)[:, None])
    assert_allclose(smoothed[:, 0], posterior @ pull, atol=1e-8)
    assert_allclose(solved[:, 0], np.linalg.solve(growth.T, pull), atol=1e-8)
    assert_allclose(system.smoothed_variances(), posterior.diagonal(), rtol=1e-8)
    assert system.logdet + np.log(abs(weights)).sum() == pytest.approx(np.linalg.slogdet(growth)[1], abs=1e-8)
    if case != "lattice":
        places = fit.engine.places
        assert_allclose(system.predict(places, pull[:, None], True)[1], posterior.diagonal(), rtol=1e-7)
        assert_allclose(system.error_covariance(places, np.eye(30)), posterior, atol=1e-8)
        assert_allclose(np.cov(system.errors(places, 4000, rng).T), posterior, atol=0.1 * posterior.max())


@pytest.mark.parametrize("case", ["dense", "ties", "lattice", "constrained"])
def test_weights_that_leave_no_proper_posterior_are_refused(case):
    fit, _ = fitted(case)
    with pytest.raises(gmrf.NotPositiveDefiniteError):
        fit.engine.system(fit.setting.kernels, np.r_[-0.01, np.ones(29)])


def test_only_an_engine_that_takes_the_weights_is_chosen():
    components = fitted("circle")[0].data.components

    def chosen(method, weights):
        return cheapest(Request(components, None, method, weights=weights))[0].plan.engine.name

    assert (chosen("auto", "positive"), chosen("auto", "signed")) == ("markov", "dense")
    with pytest.raises(ValueError, match="cannot fit this family"):
        chosen("fft", "positive")
