"""Conditional draws on large grids, through `Kriging.sample` and `Model.sample`."""

import numpy as np
import pandas as pd
import pytest

import gmrf
from gmrf import Effect, Grid, Kriging, Matern, Model, Sphere, families, kernels
from gmrf._base.errors import GmrfWarning
from gmrf.results.draws import choice, conditional

GRID = Grid((30, 24), 2.0, (100, -5))
RNG = np.random.default_rng(0)
WELLS = RNG.uniform([95, -10], [165, 45], (25, 2))
VALUES = 5 + 0.05 * WELLS[:, 0] + gmrf.simulate(Matern(20), WELLS, rng=1)


def assert_law(draws, mean, std):
    """Within five standard errors at every place, which 1,000 places pass 999 times in 1,000."""
    draws, mean, std = draws.reshape(len(draws), -1), np.ravel(mean), np.ravel(std)
    scores = (draws - mean) / std
    assert np.abs(scores.mean(axis=0)).max() * len(draws) ** 0.5 < 5
    assert np.abs(np.log(np.mean(scores**2, axis=0))).max() * (len(draws) / 2) ** 0.5 < 5


@pytest.mark.parametrize(
    ("kernel", "noise"),
    [
        (Matern(20, 0.5, 2), 0),
        (Matern(60, 2.5, 1), 0),
        (Matern((40, 8), 1, 1, angle=25), np.linspace(0, 1, 25)),
        (kernels.Spherical(25, 1), 0.3),
        (kernels.Product([Matern(20, 1.5, 1), Matern(9, 0.5, 1)]), 0),
    ],
    ids=["rough", "smooth", "turned", "spherical", "product"],
)
def test_draws_have_the_kriging_mean_and_variance(kernel, noise):
    model = Kriging(kernel, trend="linear", noise=noise).fit(WELLS, VALUES)
    draws = model.sample(GRID, 2000, rng=0, sampler="fast")
    assert_law(draws, *model.predict(GRID, return_std=True))
    weights = RNG.normal(size=(20, *GRID.shape)) + RNG.normal(size=(20, 1, 1))
    assert_law(np.tensordot(draws, weights, ((1, 2), (1, 2))), *model.functional(GRID, weights))


def test_a_volume_from_boreholes():
    grid = Grid((10, 9, 12), (10, 10, 0.5))
    holes = np.column_stack(
        [np.repeat(RNG.uniform(0, 80, (4, 2)), 15, 0), np.tile(np.linspace(0, 5.4, 15), 4)]
    )
    kernel = Matern((25, 25, 1.5), 0.5, 1)
    model = Kriging(kernel, noise=0).fit(holes, gmrf.simulate(kernel, holes, rng=0))
    assert_law(model.sample(grid, 600, rng=0, sampler="fast"), *model.predict(grid, return_std=True))


@pytest.mark.parametrize(
    "grid", [Grid((36, 19), 10, (0, -90)), Grid((20, 15), 2, (165, 50))], ids=["globe", "date line"]
)
def test_a_grid_on_the_sphere(grid):
    points = RNG.uniform([160, 40], [210, 89], (20, 2))
    model = Kriging(Matern(0.4, 1, 1), Sphere(), noise=0).fit(points, np.sin(points[:, 0] / 9))
    assert_law(model.sample(grid, 1000, rng=0, sampler="fast"), *model.predict(grid, return_std=True))


def test_a_masked_grid_in_any_order_with_covariates_and_scattered_targets():
    model = Kriging(Matern(20, 1, 1), noise=0.1).fit(WELLS, VALUES, covariates=np.sin(WELLS[:, 1]))
    for points in (RNG.permutation(GRID.points)[:400], RNG.uniform([100, 0], [150, 40], (300, 2))):
        extra = np.sin(points[:, 1])
        draws = model.sample(points, 2000, 0, extra, sampler="fast")
        assert_law(draws, *model.predict(points, return_std=True, covariates=extra))


def test_a_model_with_several_effects():
    table = pd.DataFrame(RNG.uniform([100, -5], [158, 41], (80, 2)), columns=["x", "y"])
    targets = pd.DataFrame(GRID.points, columns=["x", "y"])
    for rows, sites in ((table, 4), (targets, 6)):
        rows["rain"], rows["site"] = np.cos(rows.x / 7), RNG.integers(sites, size=len(rows))
        rows["depth"] = RNG.uniform(0, sites, len(rows))
    table["crop"] = RNG.normal(size=80)
    effects = (
        Effect(["x", "y"], Matern(20, 1, 1)),
        Effect(["x", "y"], Matern(50, 1.5, 0.5), by="rain"),
        Effect("site", kernels.IID(0.7)),
        Effect("depth", kernels.RandomWalk(1, sigma=0.3)),
    )
    model = Model("crop ~ rain", *effects, family=families.Gaussian(0.2), method="dense").fit(table)
    expected = model.predict(targets)
    draws = choice.sample(model.fit_, *model.inputs_.targets(targets), 1500, np.random.default_rng(0), "fast")
    assert_law(draws, expected["mean"], expected["std"])


def test_a_large_grid_is_drawn_by_default_and_passes_through_exact_data():
    grid = Grid((300, 300), 1 / 3)
    nodes = RNG.choice(grid.size, 30, replace=False)
    points = np.vstack([grid.points[nodes], RNG.uniform(0, 99, (20, 2))])
    values = gmrf.simulate(kernel := Matern(30, 1, 1), points, rng=1)
    dense, *others = (
        Kriging(kernel, noise=0, method=name).fit(points, values) for name in ("dense", "sparse", "vecchia")
    )
    draws = dense.sample(grid, 3, rng=4)
    np.testing.assert_allclose(draws.reshape(3, -1)[:, nodes], [values[:30]] * 3, rtol=0, atol=1e-12)
    for other in others:
        np.testing.assert_allclose(other.sample(grid, rng=4), draws[0], rtol=0, atol=1e-9)
    table = pd.DataFrame(points, columns=["x", "y"]).assign(z=values)
    model = Model("z ~ 1", Effect(["x", "y"], kernel), family=families.Gaussian(0)).fit(table)
    same = model.sample(pd.DataFrame(grid.points, columns=["x", "y"]), rng=4)
    np.testing.assert_allclose(same, draws[0].ravel(), rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["sparse", "vecchia"])
def test_with_many_data_the_engine_kriges_the_difference(method, monkeypatch):
    monkeypatch.setattr(conditional, "_MOST_DATA", 10)
    model = Kriging(Matern(20, 1, 1), noise=0.3, method=method).fit(WELLS, VALUES)
    exact = Kriging(Matern(20, 1, 1), noise=0.3).fit(WELLS, VALUES)
    draws = model.sample(GRID, 1000, rng=0, sampler="fast")
    assert_law(draws, model.predict(GRID), exact.predict(GRID, return_std=True)[1])


def test_a_seed_keeps_the_engines_draws_on_a_small_grid_or_on_its_own_nodes(monkeypatch):
    model, grid = Kriging(Matern(20, 1, 1), noise=0.1).fit(WELLS, VALUES), Grid((46, 45), 1.0, (100, -5))
    np.testing.assert_array_equal(model.sample(grid, rng=1), model.sample(grid, rng=1, sampler="engine"))
    monkeypatch.setattr(choice, "_SLOW_TARGETS", 100)
    monkeypatch.setattr(choice, "available_memory", lambda: 0)
    with pytest.warns(GmrfWarning, match="does not fit in memory"):
        np.testing.assert_array_equal(model.sample(grid, rng=1), model.sample(grid, rng=1, sampler="fast"))
    monkeypatch.setattr(choice, "_SEEDED_TARGETS", 100)
    raster = Kriging(Matern(20, 1, 1), noise=0.1, method="sparse").fit(grid, RNG.normal(size=grid.shape))
    np.testing.assert_array_equal(raster.sample(grid, rng=1), raster.sample(grid, rng=1, sampler="engine"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "family", [families.Poisson(), families.StudentT(0.3, 3)], ids=["counts", "outliers"]
)
def test_a_laplace_posterior(family):
    table = pd.DataFrame(WELLS, columns=["x", "y"]).assign(z=np.arange(25) % 4 * (np.arange(25) % 5 == 0) + 1)
    model = Model("z ~ 1", Effect(["x", "y"], Matern(25, 1.5, 0.4)), family=family).fit(table)
    assert (model.fit_.setting.variances < 0).any() == isinstance(family, families.StudentT)
    targets = model.inputs_.targets(pd.DataFrame(GRID.points, columns=["x", "y"]))
    mean, variance = model.fit_.posterior.predict(*targets, True)
    assert_law(
        choice.sample(model.fit_, *targets, 2000, np.random.default_rng(0), "fast"), mean, variance**0.5
    )


def test_exact_data_that_contradict_each_other_are_named():
    table = pd.DataFrame(WELLS.copy(), columns=["x", "y"], index=np.arange(25) + 100).assign(z=VALUES)
    kernel, coordinates = Matern(30, 2.5, 1), ["x", "y"]
    table.loc[117, coordinates] = WELLS[3]
    with pytest.raises(ValueError, match="rows 103 and 117 are the same point"):
        Model("z ~ 1", Effect(coordinates, kernel), family=families.Gaussian(0)).fit(table)
    table.loc[117, "x"] += 1e-9
    with pytest.raises(ValueError, match=r"rows 103 and 117 are only 1e-09 apart.*average them"):
        Kriging(kernel, noise=0).fit(table[coordinates], table.z)
    table.loc[117, "x"] += 1e-3
    with pytest.warns(GmrfWarning, match=r"rows 103 and 117 are only 0\.001 apart.*contradict"):
        Kriging(kernel, noise=0).fit(table[coordinates], table.z)
    table.loc[117, "x"] -= 0.999e-3
    with pytest.warns(GmrfWarning) as said:
        Kriging(Matern(nu=0.5), noise=0).fit(table[coordinates], table.z)
    assert any("rows 103 and 117 are only 1e-06 apart" in str(each.message) for each in said)
    table.loc[117, ["x", "z"]] = WELLS[3, 0] + 1e-3, VALUES[3]
    assert not Kriging(kernel, noise=0).fit(table[coordinates], table.z).fit_.notes
    rough = gmrf.simulate(Matern(30, 0.5, 1), table[coordinates], rng=0)
    assert "contradict" not in str(Kriging(Matern(nu=0.5), noise=0).fit(table[coordinates], rough).fit_.notes)


def test_bad_input():
    model = Kriging(Matern(20, 1, 1), Grid((40, 40), 2, (90, -15)), noise=0.1).fit(WELLS, VALUES)
    with pytest.raises(ValueError, match="sampler must be one of auto, fast, engine, not 'fft'"):
        model.sample(GRID, sampler="fft")
    with pytest.raises(ValueError, match="nodes that the field was given are its model"):
        model.sample(GRID, sampler="fast")
    with pytest.raises(ValueError, match=r"needs about.*gmrf\.distributed\.sample"):
        Kriging(Matern(20, 1, 1), noise=0.1).fit(WELLS, VALUES).sample(Grid((200, 200)), 10**7)
