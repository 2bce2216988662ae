"""The Markov and FFT routes against dense algebra and mpmath."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gmrf
from gmrf._base.errors import NotPositiveDefiniteError
from gmrf.effects.component import Places, Sites
from gmrf.effects.field.component import Field
from gmrf.engines.circle.markov import MAX_ORDER
from gmrf.engines.engine import Request
from gmrf.planning.engines import cheapest


def circular(kappa, alpha, period=1.0):
    return gmrf.CircularMatern(kappa, alpha, period, sigma=1.3).on(gmrf.Circle(period=period))


def engine_of(kernel, angles, equal_noise, method="auto"):
    components = (Field("", kernel, Sites(np.reshape(angles, (-1, 1))), None),)
    return cheapest(Request(components, None, method, equal_noise))[0].plan.on(components)


def system_of(kernel, angles, noise, route):
    engine = engine_of(kernel, angles, np.ptp(noise) == 0)
    assert engine.name == route
    return engine.system((kernel,), noise**2)


def assert_equals_dense(kernel, angles, noise, new, route):
    rng = np.random.default_rng(0)
    system = system_of(kernel, angles, noise, route)
    covariance = kernel.gram(angles) + np.diag(noise**2)
    columns = np.column_stack([rng.standard_normal(angles.size), np.ones(angles.size)])
    solved, between = np.linalg.solve(covariance, columns), kernel.gram(new, angles)
    posterior = kernel.gram(new) - between @ np.linalg.solve(covariance, between.T)
    weights = rng.standard_normal((3, new.size))
    mean, variance = system.predict(Places.at(new[:, None]), columns, True)

    assert system.logdet == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-9)
    assert_allclose(system.solve(columns), solved, rtol=0, atol=1e-9 * np.abs(solved).max())
    assert_allclose(system.cross(columns), columns.T @ solved, rtol=1e-9, atol=1e-9)
    assert_allclose(system.inverse_diagonal(), np.diag(np.linalg.inv(covariance)), rtol=1e-9)
    assert_allclose(mean, between @ solved, rtol=0, atol=1e-9)
    assert_allclose(variance, np.diag(posterior), rtol=0, atol=1e-9)
    assert variance.min() >= 0
    name, value = next(iter(kernel.values().items()))
    moved = kernel.fill({name: 1.00001 * value})
    trace, products = system.kernel_slope((kernel,), (moved,), solved)
    change = moved.gram(angles) - kernel.gram(angles)
    assert trace == pytest.approx(np.trace(np.linalg.solve(covariance, change)), rel=1e-4, abs=1e-10)
    assert_allclose(products, change @ solved, rtol=0, atol=1e-11 * np.abs(solved).max())
    expected = weights @ posterior @ weights.T
    assert_allclose(system.error_covariance(Places.at(new[:, None]), weights), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("alpha", [1, 2, 3, 5, MAX_ORDER])
@pytest.mark.parametrize("turn", [1e-6, 1e-3, 0.3, 5, 100, 1e4, 1e8])
def test_markov_equals_dense_with_ties_and_near_ties(alpha, turn):
    rng = np.random.default_rng(alpha)
    angles, noise = 360 * rng.random(50), rng.uniform(0.05, 0.3, 50)
    angles[:7] = [angles[1], angles[1], angles[3] + 1e-9, angles[3], angles[3] - 1e-9, 0, 360 - 1e-9]
    noise[[0, 20]] = 0 if turn > 1 else [0, 0.1]
    new = np.concatenate([360 * rng.random(15), angles[:7], angles[:2] + 1e-9])
    assert_equals_dense(circular(turn / 360, alpha, 360), angles, noise, new, "markov")


@given(st.integers(1, 12), st.integers(1, MAX_ORDER), st.floats(-3, 4), st.floats(-8, 0), st.integers(0, 99))
def test_markov_equals_dense_for_few_or_clustered_angles(count, alpha, log_kappa, log_width, seed):
    rng = np.random.default_rng(seed)
    angles = (10**log_width * rng.uniform(-0.5, 0.5, count)) % 1
    noise = rng.uniform(0.05, 1, count) * (np.arange(count) > 0)
    assert_equals_dense(circular(10**log_kappa, alpha), angles, noise, rng.random(5), "markov")


@pytest.mark.parametrize(("alpha", "kappa"), [(1, 0.5), (2, 20), (3, 60)])
def test_markov_interpolates_without_noise(alpha, kappa):
    angles = (np.arange(25) + np.random.default_rng(1).uniform(0, 0.6, 25)) / 25
    assert_equals_dense(circular(kappa, alpha), angles, np.zeros(25), np.append(angles, 0.123), "markov")


@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_markov_is_right_where_dense_algebra_fails(alpha):
    """Exact values 1e-9 apart make the covariance singular in doubles, so the reference has 60 digits."""
    angles = np.array([0.05, 0.3, 0.3 + 1e-9, 0.55, 0.8, 0.8 + 1e-9, 0.42])
    values = np.sin(2 * np.pi * angles[:-1, None])
    with mpmath.workdps(60):

        def covariance(s, t):
            def first_order(square):
                kappa = mpmath.sqrt(square)
                lag = abs(mpmath.mpf(s) - mpmath.mpf(t))
                return mpmath.cosh(kappa * (lag - 0.5)) / (2 * kappa * mpmath.sinh(kappa / 2))

            return mpmath.diff(first_order, 25, alpha - 1) * (-1) ** (alpha - 1) / mpmath.factorial(alpha - 1)

        gram = mpmath.matrix([[covariance(s, t) for t in angles] for s in angles])
        weights = mpmath.lu_solve(gram[:6, :6], gram[:6, 6])
        logdet = float(mpmath.log(mpmath.det(gram[:6, :6])))
        mean = float((weights.T * mpmath.matrix(values.tolist()))[0])
        variance = float(gram[6, 6] - (weights.T * gram[:6, 6])[0])
    system = system_of(gmrf.CircularMatern(5, alpha), angles[:-1], np.zeros(6), "markov")
    predicted, spread = system.predict(Places.at(angles[-1:, None]), values, True)
    # Rounding the values to 1e-16 already moves a slope over 1e-9 by 1e-7.
    assert predicted.item() == pytest.approx(mean, abs=1e-7)
    assert spread.item() == pytest.approx(variance, rel=1e-6)
    assert system.logdet == pytest.approx(logdet, abs=1e-6)


KERNELS = {
    "whole": circular(9, 2),
    "rough": circular(3, 0.7),
    "matern": gmrf.Matern(0.3, 1.2, 2.0).on(gmrf.Circle()),
    "sum": circular(2, 2) + circular(40, 1),
}


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
@pytest.mark.parametrize(("n", "repeats", "noise"), [(16, 1, 0.0), (15, 1, 0.2), (8, 3, 0.3)])
@pytest.mark.parametrize("scattered", [True, False])
def test_fft_equals_dense(kernel, n, repeats, noise, scattered):
    rng = np.random.default_rng(n)
    angles = rng.permutation(np.tile(np.arange(n) / n + 0.3, repeats) % 1)
    new = rng.random(9) if scattered else np.concatenate([angles, (angles + 0.5 / n) % 1, angles[:2]])
    assert_equals_dense(kernel, angles, np.full(angles.size, noise), new, "fft")


@pytest.mark.parametrize("kernel", [KERNELS["rough"], KERNELS["sum"]], ids=["rough", "sum"])
def test_repeated_angles_are_merged_exactly_on_the_dense_route(kernel):
    rng = np.random.default_rng(0)
    angles, noise = np.append(rng.choice(rng.random(12), 60), [0.1, 0.2]), rng.uniform(0.05, 1, 62)
    noise[[7, -1]] = 0
    assert len(engine_of(kernel, angles, True, "dense")._distinct) == np.unique(angles).size
    assert_equals_dense(kernel, angles, noise, np.append(rng.random(5), angles[:9]), "dense")
    with pytest.raises(NotPositiveDefiniteError, match="positive noise"):
        system_of(kernel, angles, np.zeros(62), "dense")


@pytest.mark.parametrize(
    ("route", "alpha", "new"),
    [
        ("markov", 3, np.linspace(0, 0.99, 12)),
        ("fft", 2, np.linspace(0, 0.99, 12)),
        ("fft", 1.4, np.linspace(0, 0.99, 12)),
        ("fft", 1.4, np.arange(18) / 18),
    ],
)
def test_draws_have_the_posterior_covariance(route, alpha, new):
    kernel, rng, size = circular(7, alpha), np.random.default_rng(5), 40_000
    angles, noise = np.arange(6) / 6 if route == "fft" else rng.random(6), np.full(6, 0.4)
    between = kernel.gram(new, angles)
    posterior = kernel.gram(new) - between @ np.linalg.solve(
        kernel.gram(angles) + np.diag(noise**2), between.T
    )
    draws = system_of(kernel, angles, noise, route).errors(Places.at(new[:, None]), size, rng)
    error = np.sqrt((np.outer(np.diag(posterior), np.diag(posterior)) + posterior**2) / size)
    assert np.abs((draws.T @ draws / size - posterior) / error).max() < 4.5


def test_markov_equals_fft_on_many_angles():
    n, kernel = 50_000, circular(4000, 2)
    angles, noise = np.arange(n) / n, np.full(n, 0.1)
    columns = np.random.default_rng(2).standard_normal((n, 1))
    markov = engine_of(kernel, angles, True, "markov").system((kernel,), noise**2)
    fourier = system_of(kernel, angles, noise, "fft")
    assert type(markov) is not type(fourier)
    assert markov.logdet == pytest.approx(fourier.logdet, rel=1e-11)
    assert_allclose(markov.solve(columns), fourier.solve(columns), rtol=0, atol=1e-8)


def test_a_spectrum_too_steep_for_the_fft():
    angles, noise = np.arange(2000) / 2000, np.zeros(2000)
    system = system_of(circular(10, 3), angles, noise, "fft")
    mean, _ = system.predict(Places.at(np.array([[0.12345]])), np.sin(2 * np.pi * angles[:, None]), False)
    assert mean.item() == pytest.approx(np.sin(2 * np.pi * 0.12345), abs=1e-10)
    with pytest.raises(NotPositiveDefiniteError, match="larger noise"):
        system_of(circular(10, 3.5), angles, noise, "fft")


@pytest.mark.parametrize("alpha", [1, 3])
def test_ties_without_noise_are_refused(alpha):
    with pytest.raises(NotPositiveDefiniteError, match="positive noise"):
        system_of(circular(3, alpha), np.array([0.1, 0.4, 0.4, 0.7]), np.zeros(4), "markov")


@pytest.mark.parametrize(
    ("kernel", "regular", "uniform", "route"),
    [
        (gmrf.CircularMatern(alpha=2), False, True, "markov"),
        (gmrf.Matern(nu=2.5), False, True, "markov"),
        (gmrf.Matern(nu=2.5), True, False, "markov"),
        (gmrf.CircularMatern(alpha=None), True, True, "fft"),
        (gmrf.CircularMatern(alpha=None), True, False, None),
        (gmrf.CircularMatern(alpha=None), False, True, None),
        (gmrf.CircularMatern(alpha=MAX_ORDER + 1), False, True, None),
        (gmrf.Matern(nu=1), False, True, None),
        (gmrf.Matern(nu=0.5) + gmrf.Matern(nu=1.5), False, True, None),
    ],
)
def test_the_choice_of_route(kernel, regular, uniform, route):
    angles = np.arange(10) / 10 + (0 if regular else 1e-9) * (np.arange(10) == 4)
    assert engine_of(kernel.on(gmrf.Circle()), angles, uniform).name == (route or "dense")


@pytest.mark.parametrize(("method", "rule"), [("fft", "equally spaced"), ("markov", "whole alpha")])
def test_a_route_that_cannot_serve_says_why(method, rule):
    with pytest.raises(ValueError, match=rule):
        engine_of(circular(1, 1.5), np.array([[0.0], [0.1], [0.5]]), True, method)
