"""The sampler is a linear map A of normals, so A A' is its covariance, with no Monte Carlo error."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, special

import gmrf
from gmrf import Circle, Grid, Matern
from gmrf._base import memory
from gmrf._base.errors import NotPositiveDefiniteError, TooLargeError
from gmrf.fields.simulate import sampler, simulate
from gmrf.kernels import Isotropic, parameter
from gmrf.sampling import dense as simulate_dense
from gmrf.sampling import spectral as simulate_spectral
from gmrf.sampling.embedding import waves as embedding_waves
from gmrf.sampling.spectral import draw_periodic


class Cubed(Isotropic):
    range: float | None = parameter("length")

    def correlation(self, distance):
        return np.maximum(1 - distance / self.range, 0) ** 3


class Bell(Isotropic):
    range: float | None = parameter("length")

    def correlation(self, distance):
        return np.exp(-((distance / self.range) ** 2))


class Boxcar(Isotropic):
    """Not a covariance anywhere."""

    range: float | None = parameter("length")

    def correlation(self, distance):
        return 1.0 * (distance < self.range)


def in_flat_space(kernel, offsets):
    if not isinstance(kernel, Matern):
        return kernel.correlation(np.linalg.norm(offsets, axis=-1))
    if kernel.angle:
        turned = (offsets[..., 0] + 1j * offsets[..., 1]) * np.exp(-1j * math.radians(kernel.angle))
        offsets = np.stack([turned.real, turned.imag], axis=-1)
    nu, x = kernel.nu, math.sqrt(8 * kernel.nu) * np.linalg.norm(offsets / np.array(kernel.range), axis=-1)
    safe = np.where(x > 0, x, 1.0)
    return np.where(x > 0, 2 ** (1 - nu) / special.gamma(nu) * safe**nu * special.kv(nu, safe), 1.0)


def expected_covariance(kernel, offsets, periods):
    """From SciPy's Bessel function and a plain sum over periodic images."""
    total = 0.0
    distinct, where = np.unique(offsets.reshape(-1, len(periods)).round(12), axis=0, return_inverse=True)
    for term in kernel.terms:
        turns = [math.ceil(12 * np.max(term.range) / period) if period else 0 for period in periods]
        shifts = np.array(list(itertools.product(*(range(-n, n + 1) for n in turns))), dtype=float)
        shifts *= [period or 0 for period in periods]
        wrapped = in_flat_space(term, distinct[:, None] + shifts).sum(axis=1)
        total = total + term.variance * wrapped / in_flat_space(term, shifts).sum()
    return total[where.ravel()].reshape(offsets.shape[:-1])


def map_covariance(monkeypatch, draw):
    """A A', with the columns of A found by feeding ``draw`` one unit normal at a time."""
    sizes, hot = {}, None

    def unit(key, shape, dtype=np.float64):
        sizes[key] = math.prod(shape)
        normals = np.zeros(shape, dtype)
        if hot and hot[0] == key:
            normals.flat[hot[1]] = 1
        return normals

    for module in (simulate_spectral, embedding_waves, simulate_dense):
        monkeypatch.setattr(module, "stream", unit)
    monkeypatch.setenv("GMRF_THREADS", "1")
    draw()
    columns = []
    for hot in [(key, index) for key, size in sizes.items() for index in range(size)]:  # noqa: B007
        columns.append(draw().ravel())
    return np.transpose(columns) @ np.array(columns)


def one_draw(plan):
    return lambda: plan.draw(range(1), (0,), np.dtype(float))


@pytest.mark.parametrize(
    ("kernel", "grid"),
    [
        (Matern(3, 0.5, 2), Grid(9)),
        (Matern(1e4, 1.5, 3), Grid(12)),
        (Matern(2, 1.5), Grid(7, periodic=True)),
        (Matern(1.5, 0.8), Grid((5, 4), spacing=(1, 0.7))),
        (Matern(3, 2.5), Grid((5, 6), periodic=True)),
        (Matern(2, 1), Grid((4, 5), periodic=(False, True))),
        (Matern(400, 2.5), Grid((3, 4), periodic=(True, False), spacing=(100, 1))),
        (Matern((2, 1), 1.5, angle=30), Grid((5, 4))),
        (Matern((3, 1), 1.5, angle=-50), Grid((6, 5), periodic=True)),
        (Matern(1, 3), Grid((3, 4, 3), periodic=(True, False, False))),
        (Matern(1, 0.5) + Matern(2, 2, 3), Grid((4, 1))),
        (Matern(1, 0.5) + Cubed(3), Grid((4, 5))),
        (Matern(2, 1), Grid((1, 1))),
    ],
    ids=repr,
)
def test_the_linear_map_has_the_kernels_covariance(kernel, grid, monkeypatch):
    plan = sampler(kernel, grid)
    expected = expected_covariance(kernel, grid.points[:, None] - grid.points, grid.space.periods)
    error = np.abs(map_covariance(monkeypatch, one_draw(plan)) - expected).max() / kernel.variance
    assert error <= 1e-6
    assert error <= 1.5 * plan.error + 1e-13


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (8,), (5, 6), (4, 5), (3, 4, 5)])
def test_draw_periodic_has_the_given_eigenvalues_when_cut_into_slabs(shape, monkeypatch):
    monkeypatch.setattr(simulate_spectral, "_SLAB", 3)
    amplitude = np.abs(fft.rfftn(np.random.default_rng(0).normal(size=shape)))
    row, nodes = fft.irfftn(amplitude**2, shape), np.indices(shape).reshape(len(shape), -1)
    expected = row[tuple(nodes[:, :, None] - nodes[:, None])]
    covariance = map_covariance(monkeypatch, lambda: draw_periodic(amplitude, shape, 1, 0))
    np.testing.assert_allclose(covariance, expected, rtol=0, atol=1e-12 * row.flat[0])


def test_a_circle_has_the_fourier_series_of_its_kernel(monkeypatch):
    circle, j = Circle(9, period=2.0), np.arange(-20_000, 20_001)
    series = np.cos(np.pi * np.outer(circle.points, j)) @ (9 + (np.pi * j) ** 2) ** -2.3 / 2
    plan = sampler(gmrf.CircularMatern(3, 2.3, period=2), circle, 1e-11)
    np.testing.assert_allclose(map_covariance(monkeypatch, one_draw(plan))[0], series, atol=1e-11 * series[0])


def test_a_season_on_a_long_line_embeds_in_whole_periods():
    season = gmrf.CircularMatern(0.02, 1, period=365.25, sigma=1)
    plan, lag = sampler(season + Matern(10, 0.5), Grid(20_000)), np.arange(20_000)
    expected = np.cosh(0.02 * (lag % 365.25 - 365.25 / 2)) / np.cosh(0.01 * 365.25) + np.exp(-lag / 5)
    covariance = fft.irfftn(plan.spectrum.unfolded() ** 2, plan.spectrum.shape)[lag]
    np.testing.assert_allclose(covariance, expected, rtol=0, atol=2e-6)


def spectral_error(kernel, grid, tolerance=1e-6):
    """The error of a plan too large to probe normal by normal, at lags of both signs."""
    plan = sampler(kernel, grid, tolerance)
    lags = [np.unique(np.linspace(1 - n, n - 1, 15).round()).astype(int) for n in grid.shape]
    torus = fft.irfftn(plan.spectrum.unfolded() ** 2, plan.spectrum.shape)
    covariance = torus[np.ix_(*lags)]
    if plan.waves is not None:
        covariance += kernel.variance * plan.waves.table(lags)
    offsets = np.stack(np.meshgrid(*lags, indexing="ij"), axis=-1) * grid.spacing
    return (
        np.abs(covariance - expected_covariance(kernel, offsets, grid.space.periods)).max() / kernel.variance
    )


@given(
    shape=st.lists(st.integers(1, 30), min_size=1, max_size=3),
    ranges=st.lists(st.floats(-1, 5), min_size=3, max_size=3),
    nu=st.floats(0.1, 8),
    tolerance=st.sampled_from([1e-3, 1e-6, 1e-10]),
)
def test_any_matern_meets_the_tolerance(shape, ranges, nu, tolerance):
    lengths = 10 ** (ranges[0] + np.array([0, *ranges[1:]]) / 5)
    assert spectral_error(Matern(tuple(lengths[: len(shape)]), nu, 2), Grid(shape), tolerance) <= tolerance


@pytest.mark.parametrize(
    ("kernel", "grid"),
    [
        (Matern((3000, 300), 2.5, angle=-70), Grid((150, 120))),
        (Matern((60, 20), 0.5, angle=20), Grid((70, 65), spacing=(1, 0.5), periodic=(False, True))),
        (Matern(500, 1.5) + Cubed(4), Grid((150, 120))),
        (Cubed(10_000), Grid((150, 120))),
        (Bell(40), Grid((150, 120))),
        (Matern(30, 0.5), Grid(100_000)),
        (Matern(20, 1), Grid((2, 60_000))),
        (Matern(1e6, 1.5), Grid(30_000)),
    ],
    ids=repr,
)
def test_long_ranges_meet_the_tolerance_by_waves_growth_or_cut_off(kernel, grid):
    assert spectral_error(kernel, grid) <= 1e-6


@pytest.mark.parametrize(
    ("kernel", "grid"),
    [
        (Matern(5, 1.5, 2), Grid((24, 20))),
        (Matern((300, 100), 0.5, angle=40), Grid((24, 20))),
        (Matern(40, 1), Grid((6, 5, 4))),
        (Matern(1e5, 0.5), Grid(6000)),
    ],
    ids=repr,
)
def test_draws_whiten_to_independent_standard_normals(kernel, grid):
    size, nodes = 400, np.random.default_rng(0).choice(grid.size, 20, replace=False)
    points = grid.points[nodes]
    root = np.linalg.cholesky(expected_covariance(kernel, points[:, None] - points, grid.space.periods))
    white = np.linalg.solve(
        root, simulate(kernel, grid, size, 1, tolerance=1e-4).reshape(size, -1)[:, nodes].T
    )
    assert abs(np.mean(white**2) - 1) < 4 * math.sqrt(2 / white.size)
    assert np.abs(white @ white.T / size - np.eye(20)).max() < 6 / math.sqrt(size)
    assert abs(np.mean(white[:, 1:] * white[:, :-1])) < 4 / math.sqrt(white.size)


@pytest.mark.parametrize("kernel", [Matern(1e5, 1.5), Matern((1e4, 5e3), 1.5, angle=90 - 1e-6)], ids=repr)
def test_curvature_is_right_when_it_is_far_below_the_tolerance(kernel):
    # For nu = 3/2, the odd part of the kernel is (kappa r)^3 / 3, and that alone sets the curvature.
    expected = 8 / 3 * (math.sqrt(12) / np.min(kernel.range)) ** 3
    fields = simulate(kernel, Grid((100, 100)), 4, 0)
    assert np.mean(np.diff(fields, 2, axis=1) ** 2) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("grid", [Grid((700, 500)), Grid((20, 30)), Grid((50, 40, 60)), Circle(300_000, 1e5)])
def test_a_seed_fixes_each_field_whatever_the_threads_size_or_type(grid, monkeypatch):
    kernel, size = Matern(4, 1.5), min(400, 10**6 // grid.size)
    monkeypatch.setenv("GMRF_THREADS", "1")
    fields = simulate(kernel, grid, size, 3)
    monkeypatch.setenv("GMRF_THREADS", "3")
    np.testing.assert_array_equal(simulate(kernel, grid, size, 3), fields)
    np.testing.assert_allclose(simulate(kernel, grid, rng=3), fields[0], rtol=0, atol=1e-13)
    single = simulate(kernel, grid, 2, 3, dtype="float32")
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, fields[:2], rtol=0, atol=1e-5)
    assert not np.any(simulate(kernel, grid, rng=4) == fields[0])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "kernel", [Matern(1e-3, 0.2), Matern(30, 8), Matern(1e9, 0.5), Matern(1e5, 4)], ids=repr
)
def test_float32_is_the_same_field_at_extreme_ranges(kernel, periodic):
    grid = Grid((90, 70), periodic=periodic)
    single, double = (simulate(kernel, grid, rng=0, dtype=dtype) for dtype in ("float32", "float64"))
    np.testing.assert_allclose(single, double, rtol=0, atol=1e-5)


def test_a_graph_model_has_the_inverse_of_its_precision():
    ring = np.roll(np.eye(6), 1, axis=0) + np.roll(np.eye(6), -1, axis=0)
    draws = simulate(gmrf.kernels.Leroux(0.8, sigma=1), gmrf.Graph(ring), 20_000, 0)
    expected = np.linalg.inv(0.8 * (2 * np.eye(6) - ring) + 0.2 * np.eye(6))
    np.testing.assert_allclose(draws.T @ draws / 20_000, expected, rtol=0, atol=0.05 * expected[0, 0])


@pytest.mark.parametrize("where", [Grid((9, 8)), Grid(500), np.arange(9.0)], ids=["2-D", "1-D", "points"])
def test_any_run_of_members_can_be_drawn_alone(where):
    plan, kind = sampler(Matern(3000, 1), where), np.dtype(float)
    np.testing.assert_allclose(plan.draw(range(37, 150), (1,), kind), plan.draw(range(150), (1,), kind)[37:])


def test_units_do_not_matter():
    field = simulate(Matern(6, 1.2), Grid((30, 20)), rng=0)
    scaled = simulate(Matern(6e-9, 1.2, 1e20), Grid((30, 20), spacing=1e-9, origin=5), rng=0)
    np.testing.assert_allclose(scaled / 1e20, field, rtol=0, atol=1e-12)


def test_shapes():
    assert simulate(Matern(1), Grid((4, 3)), size=0).shape == (0, 4, 3)
    assert simulate(Matern(1), Circle(5), size=1).shape == (1, 5)
    assert simulate(Matern(1), [0.0, 0.5, 2.0]).shape == (3,)
    assert simulate(Matern(1), np.empty((0, 2)), size=2).shape == (2, 0)


@pytest.mark.parametrize("kernel", [Matern(0.3, 0.5, 3), Matern(50, 8)], ids=["full rank", "singular"])
def test_points_have_the_gram_matrix_with_no_jitter(kernel, monkeypatch):
    points = np.random.default_rng(0).random((300, 2))
    points[7] = points[200]
    values = simulate(kernel, points, 3, 0)
    np.testing.assert_array_equal(values[:, 7], values[:, 200])
    expected = expected_covariance(kernel, points[:, None] - points, (None, None))
    covariance = map_covariance(monkeypatch, one_draw(sampler(kernel, points)))
    np.testing.assert_allclose(covariance, expected, rtol=0, atol=1e-11 * kernel.variance)


def test_a_sphere_has_the_legendre_series_at_its_nodes(monkeypatch):
    sphere, degree = gmrf.Sphere(42), np.arange(400)
    vectors = sphere.space.embed(sphere.points)
    series = (2 * degree + 1) * (24 + degree * (degree + 1.0)) ** -4
    expected = np.polynomial.legendre.legval(vectors @ vectors[0], series / series.sum())
    covariance = map_covariance(monkeypatch, one_draw(sampler(Matern(1, 3), sphere)))
    np.testing.assert_allclose(covariance[0], expected, rtol=0, atol=1e-9)


def test_a_small_grid_with_no_embedding_is_drawn_densely(monkeypatch):
    grid = Grid((6, 5))
    covariance = map_covariance(monkeypatch, one_draw(sampler(Bell(500), grid, 1e-10)))
    expected = expected_covariance(Bell(500), grid.points[:, None] - grid.points, (None, None))
    np.testing.assert_allclose(covariance, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("where", [Grid((9, 9)), Circle(50, 20), np.arange(30.0)])
def test_an_invalid_kernel_is_refused_and_never_clipped(where):
    with pytest.raises(NotPositiveDefiniteError, match="off by"):
        simulate(Boxcar(3), where)


def test_an_invalid_kernel_on_a_large_grid_is_refused():
    with pytest.raises(NotPositiveDefiniteError, match=r"no circulant embedding.*off by"):
        simulate(Boxcar(3), Grid((150, 150)))


def test_memory_is_a_small_multiple_of_the_result():
    simulate(Matern(5, 1.5), Grid((8, 8)))
    tracemalloc.start()
    field = simulate(Matern(20, 1.5), Grid((1500, 1500)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * field.nbytes


def test_jobs_too_large_for_memory_name_their_size_and_the_way_out(monkeypatch):
    with pytest.raises(TooLargeError, match=r"7\.3 TiB.*gmrf\.distributed\.simulate"):
        simulate(Matern(10), Grid((10**6, 10**6)))
    monkeypatch.setattr(memory, "available_memory", lambda: 2**25)
    with pytest.raises(TooLargeError, match=r"3,000 scattered points.*gmrf\.link"):
        simulate(Matern(10), np.arange(3000.0))
    with pytest.raises(TooLargeError, match=r"gmrf\.distributed\.simulate"):
        simulate(Matern(10), Grid((1800, 1800)))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((Matern(), Grid(4)), {}, "needs a value for range"),
        ((Grid(4), Matern(1)), {}, "must be a kernel"),
        ((Matern(1), (64, 64)), {}, r"gmrf.Grid\(\(64, 64\)\)"),
        ((Matern(1), Circle()), {}, "no nodes"),
        ((Matern((1, 2)), Grid(4)), {}, "2 entries for 1 axes"),
        ((Matern(1), [[0, np.nan]]), {}, "finite"),
        ((Matern(1), Grid(4)), {"size": -1}, "size"),
        ((Matern(1), Grid(4)), {"size": 1.5}, "size"),
        ((Matern(1), Grid(4)), {"tolerance": 0}, "tolerance"),
        ((Matern(1), Grid(4)), {"dtype": "float16"}, "dtype"),
        ((Matern(1, sigma=1e40), Grid(4)), {"dtype": "float32"}, "beyond float32"),
        ((Matern(1), Grid(4)), {"rng": "one"}, "seed"),
    ],
)
def test_bad_input(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        simulate(*arguments, **keywords)


def test_a_small_grid_does_not_wait_for_the_waves_of_a_thin_turned_kernel(monkeypatch):
    """Ranges in a ratio of 500 would need 50 million waves."""
    monkeypatch.setattr(embedding_waves.Waves, "of", lambda *_: pytest.fail("the waves were made"))
    kernel, grid = Matern((1500, 3), sigma=1, angle=-4.5), Grid((12, 12), 0.2)
    draws = simulate(kernel, grid, 4000, rng=0)
    steps = [np.mean(np.square(np.diff(draws, axis=axis))) / 2 for axis in (1, 2)]
    np.testing.assert_allclose(steps, 1 - in_flat_space(kernel, 0.2 * np.eye(2)), rtol=0.1)
