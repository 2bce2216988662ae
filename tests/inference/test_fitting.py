"""Fits recover what generated the data, and say how well."""

import numpy as np
import pytest
from scipy import optimize, stats

import gmrf
from gmrf import Matern
from gmrf._base.errors import GmrfWarning
from gmrf.inference import scores
from gmrf.inference.search import climb, errors


def noisy_field(kernel, count, noise, seed, side=10.0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, side, (count, 2))
    field = gmrf.simulate(kernel, X, rng=rng)
    return X, field, field + rng.normal(0, noise, count)


def assert_recovers(model, truth):
    found = model.kernel_.values() | {"noise": model.noise_}
    for name, value in truth.items():
        assert model.standard_errors_[name] < 0.25 * value
        assert abs(found[name] - value) < 3 * model.standard_errors_[name]


def test_the_search_finds_the_maximum_that_a_general_optimiser_does():
    X, _, y = noisy_field(Matern(3, sigma=2), 80, 0.5, 0)

    def minus_log_likelihood(p):
        covariance = Matern(np.exp(p[0]), sigma=np.exp(p[1])).gram(X) + np.exp(2 * p[2]) * np.eye(80)
        return -stats.multivariate_normal(np.full(80, p[3]), covariance).logpdf(y)

    best = optimize.minimize(minus_log_likelihood, [1, 0.7, -0.7, 0], method="BFGS")
    model = gmrf.Kriging().fit(X, y)
    assert model.method_ == "dense" and model.converged_
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    assert [model.kernel_.range, model.kernel_.sigma, model.noise_] == pytest.approx(
        np.exp(best.x[:3]), rel=5e-3
    )


def test_scattered_points_give_back_their_parameters_and_honest_intervals():
    X, field, y = noisy_field(Matern(1.5, sigma=2), 3600, 0.5, 1)
    model = gmrf.Kriging().fit(X[:2100], 7 + y[:2100])
    assert model.method_ == "vecchia" and len(model.kernel_.terms) == 1 and model.link_error_ < 0.03
    assert_recovers(model, {"range": 1.5, "sigma": 2, "noise": 0.5})
    assert abs(model.coef_[0] - 7) < 3 * model.coef_std_[0]
    for truth, with_noise in ((field, False), (y, True)):
        assert 0.93 < scores(7 + truth[2100:], *model.predict(X[2100:], True, with_noise))["coverage"] < 0.97


def test_a_gappy_grid_gives_back_its_parameters_and_covariate():
    grid, rng = gmrf.Grid((110, 90), spacing=2.0), np.random.default_rng(2)
    z = rng.normal(size=grid.size)
    y = gmrf.link(Matern(24, sigma=3), grid).sample(rng=rng).ravel() + 0.7 * z + rng.normal(0, 0.5, grid.size)
    gaps = rng.random(grid.size) < 0.4
    model = gmrf.Kriging(Matern(), grid).fit(grid.points, np.where(gaps, np.nan, y), covariates=z)
    assert_recovers(model, {"range": 24, "sigma": 3, "noise": 0.5})
    assert abs(model.coef_[1] - 0.7) < 3 * model.coef_std_[1] < 0.05
    assert 0.935 < scores(y[gaps], *model.predict(grid.points[gaps], True, True, z[gaps]))["coverage"] < 0.965


def test_on_many_data_the_errors_cost_no_likelihood_and_are_near_the_observed_ones(monkeypatch):
    grid = gmrf.Grid((150, 140))
    y = gmrf.link(Matern(12), grid).sample(rng=0) + np.random.default_rng(1).normal(0, 0.3, grid.shape)
    model = gmrf.Kriging(Matern(), grid).fit(grid, y)
    with monkeypatch.context() as patch:
        patch.setattr(model.fit_.engine, "system", None)
        quick = model.standard_errors_
    monkeypatch.setattr(errors, "OBSERVED_UP_TO", grid.size)
    objective, values = model.fit_.objective(), model.fit_.values
    observed = errors.standard_errors(objective.box, values, errors.peak_at(objective, values))
    assert quick == pytest.approx(observed, rel=0.03)


def test_the_parameters_own_intervals_cover():
    hits = []
    for seed in range(40):
        X, _, y = noisy_field(Matern(2, sigma=1), 150, 0.5, seed)
        model = gmrf.Kriging(Matern(range=2), likelihood="reml").fit(X, y)
        hits += [
            abs(model.kernel_.sigma - 1) / model.standard_errors_["sigma"],
            abs(model.coef_[0]) / model.coef_std_[0],
        ]
    assert 0.8 < np.sqrt(np.mean(np.square(hits))) < 1.25


def test_two_scales_are_found_when_no_kernel_is_named():
    X, _, y = noisy_field(Matern(0.35, sigma=1) + Matern(8, sigma=4), 1100, 0.1, 3, side=6)
    short, long = sorted(term.range for term in gmrf.Kriging().fit(X, y).kernel_.terms)
    assert 0.2 < short < 0.6 and long > 3


def test_a_smoother_field_is_found_when_no_kernel_is_named():
    X, _, y = noisy_field(Matern(2, nu=2), 1000, 0.02, 4)
    assert gmrf.Kriging().fit(X, y).kernel_.nu == 2


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(climb, "MOST_STEPS", 1)
    X, _, y = noisy_field(Matern(3), 80, 0.5, 0)
    with pytest.warns(GmrfWarning, match="did not converge"):
        assert not gmrf.Kriging().fit(X, y).converged_


def test_an_estimate_on_a_bound_is_reported_and_has_no_standard_error():
    X = np.random.default_rng(0).uniform(0, 1, (60, 2))
    with pytest.warns(GmrfWarning, match="noise = .* is on its lower bound"):
        model = gmrf.Kriging().fit(X, np.sin(3 * X[:, 0]) + X[:, 1])
    assert model.standard_errors_["noise"] == np.inf and "lower bound" in model.summary()


def test_a_long_dense_fit_is_announced(monkeypatch):
    monkeypatch.setattr("gmrf.engines.dense.engine._SLOW", 50)
    X, _, y = noisy_field(Matern(3), 80, 0.5, 0)
    with pytest.warns(GmrfWarning, match="dense route.*80 × 80"):
        gmrf.Kriging(gmrf.kernels.Askey()).fit(X, y)


def test_auto_turns_to_conjugate_gradients_when_the_factor_would_not_fit(monkeypatch):
    grid = gmrf.Grid((50, 50))
    y = gmrf.simulate(Matern(12), grid, rng=0)
    model = gmrf.Kriging(Matern(12, sigma=1), grid, noise=0.1)
    assert model.fit(grid, y).method_ == "sparse"
    mean = model.predict(grid)
    monkeypatch.setattr("gmrf.engines.sparse.engine.available_memory", lambda: 2**20)
    assert model.fit(grid, y).method_ == "iterative"
    np.testing.assert_allclose(model.predict(grid), mean, atol=1e-6)


def test_nodes_that_would_blur_the_data_are_reported():
    X, _, y = noisy_field(Matern(3), 200, 0.05, 5)
    X = np.column_stack([X, X[:, 0] ** 2]) + 1e4 * (np.arange(200) % 2)[:, None]
    with pytest.warns(GmrfWarning, match='blurs the fit.*method="vecchia"'):
        gmrf.Kriging(Matern(30, 0.5, 1), noise=0.05, method="iterative").fit(X, y)
