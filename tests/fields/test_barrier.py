"""The barrier field, against closed forms and against its precision assembled one triangle at a time."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gmrf
from gmrf import Effect, GmrfWarning, Kriging, Matern, Model
from gmrf.kernels import IID, Barrier

shapely = pytest.importorskip("shapely")
WALL = shapely.box(4.8, 0, 5.2, 8)
WATER = shapely.box(0, 0, 10, 10) - WALL


def matern(distance, length):
    x = np.maximum(np.sqrt(8) / length * distance, 1e-12)
    return x * special.k1(x)


def at_sea(count, seed=0):
    points = np.random.default_rng(seed).uniform(0, 10, (2 * count, 2))
    return points[shapely.intersects_xy(WATER, *points.T)][:count]


def two_sides(points):
    """It jumps at the wall, and is smooth round its end."""
    return np.tanh((points[:, 0] - 5) / np.maximum(points[:, 1] - 7, 0.05)) + np.sin(points[:, 1] / 2)


def dense_covariance(mesh, length, sigma, fraction=0.2):
    """u - div(r² / 8 grad u) = r sqrt(pi / 2) sigma W, with lumped masses."""
    operator, noise = np.zeros((mesh.size, mesh.size)), np.zeros(mesh.size)
    for corners in mesh.triangles:
        frame = np.column_stack([np.ones(3), mesh.vertices[corners]])
        area, slopes = abs(np.linalg.det(frame)) / 2, np.linalg.inv(frame)[1:]
        r = length * (1 if WATER.intersects(shapely.Point(frame[:, 1:].mean(axis=0))) else fraction)
        operator[np.ix_(corners, corners)] += area * (np.eye(3) / 3 + r**2 / 8 * slopes.T @ slopes)
        noise[corners] += area / 3 * r**2 * np.pi / 2 * sigma**2
    inverse = np.linalg.inv(operator)
    return inverse * noise @ inverse


@pytest.fixture(scope="module")
def mesh():
    return gmrf.Mesh.around([[0, 0], [10, 0], [10, 10], [0, 10]], 0.7, offset=1.5)


@pytest.fixture(scope="module")
def fitted():
    points = at_sea(250)
    values = two_sides(points) + np.random.default_rng(1).normal(0, 0.1, 250)
    return Kriging(Barrier(WATER)).fit(points, values)


def test_correlation_goes_round_a_wall():
    points = np.array([[4.4, 2], [3.2, 2], [5.6, 2], [4.4, 7.8], [5.6, 7.8], [4.4, 9], [5.6, 9]])

    def correlations(water):
        field = gmrf.link(Barrier(water, 4, 1, range_fraction=0.05), points)
        return [field.covariance(i)[j] / np.sqrt(field.variance()[[i, j]].prod()) for i, j in pairs]

    pairs = (0, 1), (0, 2), (3, 4), (5, 6)
    along, across, near_the_end, beyond_it = correlations(WATER)
    assert across < 0.02 < 0.3 < near_the_end < beyond_it < along
    # Once the wall is closed there is no way round.
    assert max(correlations(WATER - shapely.box(4.8, 0, 5.2, 10))[1:]) < 0.02


def test_the_link_error_bounds_the_gap_from_the_method_of_images():
    points = np.random.default_rng(0).uniform([0.02, -2], [4, 2], (40, 2))
    gaps = [np.linalg.norm(points[:, None] - points * [side, 1], axis=2) for side in (1, -1)]
    truth, errors = 4 * (matern(gaps[0], 3) + matern(gaps[1], 3)), []
    for edge in (1.2, 0.3):
        field = gmrf.link(
            Barrier(shapely.box(0, -9, 11, 9), 3, 2, range_fraction=1e-3, max_edge=edge), points
        )
        found = np.array([field.covariance(node) for node in range(40)])
        errors.append(np.abs((found - truth) / truth.diagonal()).max())
        assert 0.5 * errors[-1] < field.link_error() < 2.5 * errors[-1]
    assert errors[1] < errors[0] / 2.5


def test_with_no_barrier_it_is_the_matern():
    grid = gmrf.Grid((15, 15), 0.2)
    field = gmrf.link(Barrier(shapely.box(-1e4, -1e4, 1e4, 1e4), 2, 3), grid)
    truth = 9 * matern(np.linalg.norm(grid.points - grid.points[112], axis=1), 2)
    assert 0 < np.abs(field.covariance(112).ravel() - truth).max() / 9 < field.link_error() < 0.1


def test_a_fit_on_a_mesh_agrees_with_dense_algebra(mesh):
    points, targets = np.split(at_sea(90), [60])
    values, covariance = two_sides(points), dense_covariance(mesh, 4, 1.5)
    linked = gmrf.link(Barrier(WATER, 4, 1.5), mesh)
    np.testing.assert_allclose(np.linalg.inv(linked.precision.toarray()), covariance, atol=1e-8)
    model = Kriging(Barrier(WATER, 4, 1.5), mesh, trend=None, noise=0.2).fit(points, values)
    seen, asked = mesh.projector(points).toarray(), mesh.projector(targets).toarray()
    total, between = seen @ covariance @ seen.T + 0.04 * np.eye(60), asked @ covariance @ seen.T
    mean, std = model.predict(targets, return_std=True)
    variances = np.diag(asked @ covariance @ asked.T - between @ np.linalg.solve(total, between.T))
    np.testing.assert_allclose(mean, between @ np.linalg.solve(total, values), atol=1e-8)
    np.testing.assert_allclose(std**2, variances, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(
        stats.multivariate_normal(cov=total).logpdf(values), abs=1e-8
    )
    assert model.link_error_ > 0.02


def test_the_estimates_maximise_the_dense_likelihood(mesh):
    points = at_sea(120)
    values = two_sides(points) + np.random.default_rng(2).normal(0, 0.2, 120)
    model = Kriging(Barrier(WATER, range_fraction=None), mesh, trend=None, noise=0.2).fit(points, values)
    seen, best = mesh.projector(points).toarray(), np.array(list(model.kernel_.values().values()))

    def height(parameters):
        total = seen @ dense_covariance(mesh, *parameters) @ seen.T + 0.04 * np.eye(120)
        return stats.multivariate_normal(cov=total).logpdf(values)

    assert model.log_likelihood_ == pytest.approx(height(best), abs=1e-8)
    assert all(
        height(best * (1 + step)) < model.log_likelihood_ for step in 0.02 * np.r_[np.eye(3), -np.eye(3)]
    )


def test_it_predicts_beside_a_wall_far_better_than_a_matern(fitted):
    targets = np.column_stack([np.tile([4.7, 5.3], 20), np.linspace(0.2, 6, 40)])
    plain = Kriging(Matern()).fit(fitted.X_, fitted.y_)
    ours, theirs = (np.std(model.predict(targets) - two_sides(targets)) for model in (fitted, plain))
    assert ours < theirs / 3
    assert 0 < fitted.link_error_ < 0.1 and fitted.log_likelihood_ > plain.log_likelihood_ + 30


def test_a_comparison_prefers_it(fitted):
    found = gmrf.inference.compare(fitted.X_, fitted.y_, [Matern(), Barrier(WATER)], train=80)
    assert list(found.index) == ["Barrier", "Matern"]


def test_a_saved_model_keeps_its_water_and_its_mesh(fitted, tmp_path):
    fitted.save(tmp_path / "sea.gmrf")
    again, targets = gmrf.load(tmp_path / "sea.gmrf"), at_sea(50, 5)
    np.testing.assert_allclose(again.predict(targets, True), fitted.predict(targets, True), atol=1e-12)
    assert again.kernel_ == fitted.kernel_


def test_draws_on_a_large_grid_have_the_predicted_spread(fitted):
    cells = gmrf.Grid((60, 60), 1 / 6, 0.05).points
    cells = cells[fitted.kernel_.contains(cells)]
    (mean, std), draws = fitted.predict(cells, True), fitted.sample(cells, 200, rng=0)
    assert np.std((draws - mean) / std) == pytest.approx(1, abs=0.03)
    with pytest.warns(GmrfWarning, match="1 of the places are on land"):
        fitted.predict([[5, 1], [1, 1]])


def test_exact_data_are_reproduced_and_distant_water_has_the_open_prior():
    points = at_sea(30)
    kernel = Barrier(shapely.box(0, 0, 900, 10) - WALL, 3, 2)
    model = Kriging(kernel, trend=None, noise=0).fit(points, two_sides(points))
    mean, std = model.predict(np.vstack([points, [800, 5]]), return_std=True)
    np.testing.assert_allclose(mean, [*two_sides(points), 0], atol=1e-8)
    np.testing.assert_allclose(std, [0] * 30 + [2], atol=1e-6)


def test_counts_with_another_effect_agree_with_a_dense_laplace_approximation(mesh):
    points = at_sea(80)
    table = pd.DataFrame(points, columns=["x", "y"]).assign(site=range(80))
    table["n"] = np.random.default_rng(3).poisson(np.exp(two_sides(points)))
    effects = Effect(["x", "y"], Barrier(WATER, 4, 1), mesh), Effect("site", IID(0.3))
    model = Model("n ~ 0", *effects, family="poisson").fit(table)
    seen = mesh.projector(points).toarray()
    prior, eta = seen @ dense_covariance(mesh, 4, 1) @ seen.T + 0.09 * np.eye(80), np.zeros(80)
    for _ in range(30):
        eta += np.linalg.solve(np.eye(80) + prior * np.exp(eta), prior @ (table.n - np.exp(eta)) - eta)
    volume = np.linalg.slogdet(np.eye(80) + prior * np.exp(eta))[1]
    value = (
        stats.poisson.logpmf(table.n, np.exp(eta)).sum() - (eta @ np.linalg.solve(prior, eta) + volume) / 2
    )
    assert model.log_likelihood_ == pytest.approx(value, abs=1e-8)


def test_polygons_that_touch_and_separate_lakes_are_meshed():
    lakes = shapely.MultiPolygon([shapely.box(0, 0, 2, 2), shapely.box(2, 2, 4, 4), shapely.box(6, 0, 8, 2)])
    field = gmrf.link(Barrier(lakes, 2, 1), [[1, 1], [1.5, 1], [3, 3], [7, 1]])
    same, touching, apart = field.covariance(0)[1:] / field.variance()[0]
    assert same > 0.6 and touching < 0.1 and apart < 1e-3


def test_data_on_land_are_named():
    table = pd.DataFrame(at_sea(20), columns=["x", "y"], index=range(100, 120)).assign(v=np.arange(20.0))
    table.loc[[103, 107], ["x", "y"]], table.loc[100, "v"] = [[5, 1], [11, 3]], np.nan
    with pytest.raises(ValueError, match=r"data on land, in rows 103, 107, the first at \(5, 1\); move"):
        Model("v ~ 1", Effect(["x", "y"], Barrier(WATER))).fit(table)
    with pytest.raises(ValueError, match="the polygon is the water, not the land"):
        Kriging(Barrier(WALL)).fit(table[["x", "y"]], table.v)


def test_an_invalid_polygon_is_refused_with_its_fault(tmp_path):
    bow = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    (tmp_path / "bow.wkt").write_text(bow.wkt)
    (tmp_path / "sea.wkt").write_text(WATER.wkt)
    for job in (lambda: Barrier(bow), lambda: gmrf.io.read_polygons(tmp_path / "bow.wkt", repair=False)):
        with pytest.raises(ValueError, match=r"not a valid polygon: Self-intersection\[1 1\]"):
            job()
    assert Barrier(gmrf.io.read_polygons(tmp_path / "bow.wkt")).water.area == 2
    assert Barrier(gmrf.io.read_polygons(tmp_path / "sea.wkt")).water.equals(WATER)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: Barrier(WATER.boundary), "needs the water as a shapely polygon"),
        (lambda: Barrier(WATER) + Matern(), "its own Effect"),
        (lambda: Barrier(WATER, 1, 1).gram([[1, 1]]), "no formula"),
        (lambda: Barrier(WATER).on(gmrf.Sphere()), "flat space"),
        (lambda: gmrf.link(Barrier(WATER), [[1, 1]]), "needs a value for range"),
        (lambda: Kriging(Barrier(WATER), method="dense").fit(at_sea(9), range(9)), "only a mesh"),
        (lambda: Kriging(Barrier(WATER), method="vecchia").fit(at_sea(9), range(9)), "only a mesh"),
        (lambda: Kriging(Barrier(WATER), gmrf.Grid((11, 11))).fit(at_sea(9), range(9)), "needs a Mesh"),
    ],
)
def test_bad_input(job, message):
    with pytest.raises(ValueError, match=message):
        job()


def test_a_mesh_too_large_is_refused_with_an_edge_that_fits(monkeypatch):
    monkeypatch.setattr("gmrf.domains.meshing.coast.available_memory", lambda: 4e7)
    with pytest.raises(gmrf.TooLargeError, match=r"max_edge=0.0001 has about") as refusal:
        Kriging(Barrier(WATER, max_edge=1e-4)).fit(at_sea(20), np.sin(range(20)))
    edge = float(re.search(r"max_edge=(\S+) would fit", str(refusal.value))[1])
    assert 1500 < gmrf.link(Barrier(WATER, 4, 1, max_edge=edge), at_sea(20)).precision.shape[0] < 4e7 / 9000


def test_over_years_it_agrees_with_dense_algebra(mesh, tmp_path):
    points, years = at_sea(60), np.arange(60) % 3
    table = pd.DataFrame(points, columns=["x", "y"]).assign(year=years, v=two_sides(points) + years / 3)
    seen, over = mesh.projector(points).toarray(), Effect("year", gmrf.kernels.AR1(0.6))
    prior = seen @ dense_covariance(mesh, 4, 1) @ seen.T * 0.6 ** np.abs(years[:, None] - years)
    effect, family = Effect(["x", "y"], Barrier(WATER, 4, 1), mesh, over=over), gmrf.families.Gaussian(0.2)
    model = Model("v ~ 0", effect, family=family).fit(table)
    truth = stats.multivariate_normal(cov=prior + 0.04 * np.eye(60)).logpdf(table.v)
    assert model.log_likelihood_ == pytest.approx(truth, abs=1e-8)
    own = Model("v ~ 0", Effect(["x", "y"], Barrier(WATER, 4), over=over), family=family).fit(table)
    assert 0 < own.link_error_ < model.link_error_
    own.save(tmp_path / "sea.gmrf")
    later = table.assign(year=4)
    np.testing.assert_allclose(gmrf.load(tmp_path / "sea.gmrf").predict(later), own.predict(later))


def test_simulate_has_the_dense_covariance_and_meets_a_tolerance_or_says_so(mesh):
    kernel = Barrier(WATER, 4, 1.5)
    draws = gmrf.simulate(kernel, mesh, 100, rng=1)
    white = np.linalg.solve(np.linalg.cholesky(dense_covariance(mesh, 4, 1.5)), draws.T)
    assert white.var() == pytest.approx(1, abs=0.03)
    np.testing.assert_array_equal(gmrf.simulate(kernel, mesh, rng=1), draws[0])
    assert gmrf.simulate(kernel, gmrf.Grid((7, 5)), 2, dtype="float32").shape == (2, 7, 5)
    with pytest.raises(ValueError, match=r"off by about .* give a shorter max_edge"):
        gmrf.simulate(kernel, at_sea(5), tolerance=1e-4)
