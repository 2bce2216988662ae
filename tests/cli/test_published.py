"""Totals, derived quantities, criteria and cross-validation from the commands."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import gmrf
from gmrf import Effect, Matern, Model
from gmrf.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")
FOUR = ["mean", "std", "lower", "upper"]
FIELD = "--effect Matern(x,y,range=6,sigma=0.5)"
COUNTS = f"fit hauls.csv --formula fish~0+C(year) --family poisson {FIELD}"
GAUSSIAN = "fit hauls.csv --formula heat~rain --noise 0.3 --effect Matern(x,y,range=6,sigma=2,nu=0.5)"
KRIGED = "krige hauls.csv --value heat --covariates rain --noise 0.3 --range 6 --sigma 2 --nu 0.5"


def run(words, code=0):
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture(autouse=True)
def hauls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (60, 3)).round(3), columns=["x", "y", "rain"])
    table["year"], table["boat"] = np.tile([2011, 2013, 2015], 20), np.repeat(["007", "7", "=B"], 20)
    table["fish"] = rng.poisson(np.exp(1 + np.sin(table.x / 3) + (table.year - 2011) / 6))
    table["heat"] = (np.sin(table.x / 2) + table.rain * table.y / 9 + rng.normal(0, 0.3, 60)).round(3)
    table.loc[4, "heat"] = np.nan
    table.to_csv("hauls.csv", index=False)
    return table


@pytest.fixture(autouse=True)
def grid(hauls):
    cells = pd.DataFrame(gmrf.Grid((4, 4), 3).points, columns=["x", "y"])
    cells = cells.assign(area=1 + cells.y, zone=np.where(cells.x < 4, "=west", "east"), depth=cells.x**2)
    cells.to_csv("grid.csv", index=False)
    return cells


def test_an_index_by_year_from_a_grid_without_years(hauls, grid):
    shown = run(f"{COUNTS} --at grid.csv --total area --by year --total-out i.csv --out m.csv --save m")
    index, mapped = pd.read_csv("i.csv", dtype={"year": str}), pd.read_csv("m.csv")
    assert list(index) == ["year", "quantity", *FOUR] and index.year.tolist() == ["2011", "2013", "2015"]
    assert_allclose(index["mean"], mapped["mean"].to_numpy().reshape(3, -1) @ grid.area, rtol=1e-6)
    model = Model("fish ~ 0 + C(year)", Effect(["x", "y"], Matern(6, sigma=0.5)), family="poisson").fit(hauls)
    assert_allclose(index.loc[1, FOUR].astype(float), model.total(grid.assign(year=2013), "area"), rtol=0.02)
    assert f"2015    total {index['mean'][2]:.0f}" in shown.replace(",", "")
    run("fit --model m --spacing 3 --bounds 0 0 9 9 --total 2 --by year --total-out j.csv")
    assert_allclose(pd.read_csv("j.csv")["mean"], 2 * mapped.groupby("year")["mean"].sum(), rtol=1e-6)


def test_shares_ratios_and_centres_are_those_of_the_draws(grid):
    derived = "--derive share ratio=east centre centre=depth"
    run(f"{COUNTS} --at grid.csv --total area --by year zone {derived} --total-out i.parquet --save m")
    found = pd.read_parquet("i.parquet").set_index(["quantity", "year", "zone"]).sort_index()
    mass = gmrf.load("m").sample(grid.assign(year=2013), 20_000, 1) * grid.area.to_numpy()
    west, east = (mass * (grid.zone == zone).to_numpy() for zone in ("=west", "east"))
    expected = {"share": west.sum(1) / mass.sum(1), "ratio_to_east": west.sum(1) / east.sum(1)}
    expected |= {f"centre_{name}": west @ grid[name] / west.sum(1) for name in ("x", "y", "depth")}
    for quantity, draws in expected.items():
        summary = draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])
        assert_allclose(found.loc[(quantity, 2013, "=west"), FOUR], summary, atol=0.3 * draws.std())
    assert_allclose(found.loc["share"].groupby("year")["mean"].sum(), 1)
    assert_allclose(found.loc["ratio_to_east", :, "east"][FOUR], [[1, 0, 1, 1]] * 3, atol=1e-12)


def test_places_need_no_label_for_an_effect_of_each_row(hauls, grid):
    hauls.assign(haul=[f"h{at}" for at in range(60)]).to_csv("hauls.csv", index=False)
    run(f"{COUNTS} --effect IID(haul,sigma=0.3) --at grid.csv --hold year=2011 --out p.csv --save m")
    labelled = grid.assign(year=2011, haul=[f"new{at}" for at in range(16)])
    assert_allclose(pd.read_csv("p.csv")[FOUR], gmrf.load("m").predict(labelled), rtol=1e-6)


def test_a_centre_on_the_sphere_ignores_the_antimeridian(hauls):
    hauls.assign(lon=(hauls.x + 355) % 360 - 180, lat=hauls.y).to_csv("globe.csv", index=False)
    pd.DataFrame({"lon": [178, -178], "lat": [60, 60]}).to_csv("at.csv", index=False)
    flat = "--effect Matern(lon,lat,range=500,sigma=0.0001) --sphere --at at.csv"
    run(f"fit globe.csv --formula fish~1 --family poisson {flat} --total 1 --derive centre --total-out i.csv")
    lon, lat = pd.read_csv("i.csv")[["lower", "upper"]].to_numpy()[1:]
    assert_allclose(lon % 360, 180, atol=0.01)
    assert_allclose(lat, np.degrees(np.arctan(np.sqrt(3) / np.cos(np.radians(2)))), atol=1e-4)


@pytest.mark.parametrize("command", [GAUSSIAN, KRIGED])
def test_the_covariance_and_the_held_out_rows_are_those_of_dense_algebra(hauls, command):
    shown = run(f"{command} --coef-covariance c.csv --criteria --cross-validate boat --held-out h.csv")
    seen = hauls.dropna()
    points, y, F = seen[["x", "y"]], seen.heat.to_numpy(), np.column_stack([np.ones(59), seen.rain])
    precision = np.linalg.inv(4 * np.exp(-cdist(points, points) / 3) + 0.09 * np.eye(59))
    covariance = np.linalg.inv(F.T @ precision @ F)
    assert_allclose(pd.read_csv("c.csv", index_col="coefficient"), covariance, rtol=1e-6)
    P = precision - precision @ F @ covariance @ F.T @ precision
    held, last = pd.read_csv("h.csv", dtype={"boat": str}), (seen.boat == "=B").to_numpy()
    assert_allclose(held["mean"][last], y[last] - np.linalg.solve(P[last][:, last], (P @ y)[last]), atol=1e-6)
    assert_allclose(held[["x", "observed"]], seen[["x", "heat"]])
    assert held.boat.unique().tolist() == ["007", "7", "'=B"] and "each of 3 labels of 'boat'" in shown
    loo = np.sum(np.log(2 * np.pi / np.diag(P)) + (P @ y) ** 2 / np.diag(P))
    assert f"LOO {loo:,.2f}" in shown
    assert f"log score {loo / 118:.4g}" in run(f"{command} --cross-validate rows")


@pytest.mark.parametrize("command", [GAUSSIAN, KRIGED])
def test_gaussian_totals_are_those_of_dense_algebra(hauls, grid, command):
    (grid := grid.assign(rain=grid.x / 3)).to_csv("grid.csv", index=False)
    run(f"{command} --at grid.csv --total area --by zone --median --total-out i.xlsx")
    seen, found = hauls.dropna(), pd.read_excel("i.xlsx", index_col="zone").loc["=west"]
    both = pd.concat([seen, grid])
    F, weights = np.column_stack([np.ones(75), both.rain]), (grid.area * (grid.x < 4)).to_numpy()
    K = 4 * np.exp(-cdist(both[["x", "y"]], both[["x", "y"]]) / 3)
    system = np.block([[K[:59, :59] + 0.09 * np.eye(59), F[:59]], [F[:59].T, np.zeros((2, 2))]])
    solved = np.linalg.solve(system, right := np.vstack([K[:59, 59:], F[59:].T]) @ weights)
    mean, std = seen.heat @ solved[:59], np.sqrt(weights @ K[59:, 59:] @ weights - solved @ right)
    assert_allclose(found[["mean", "median", "std"]].astype(float), [mean, mean, std], rtol=1e-6)


def test_chains_take_their_draws_and_seed(hauls):
    words = "--formula fish~rain --family poisson --inference mcmc --draws 200 --chains 2 --seed 3"
    shown = run(f"fit hauls.csv {words} --criteria --at hauls.csv --out p.csv")
    model = Model("fish ~ rain", family="poisson", inference="mcmc", draws=200, chains=2, rng=3).fit(hauls)
    assert_allclose(pd.read_csv("p.csv")[FOUR], model.predict(hauls), rtol=1e-6)
    assert f"WAIC {model.criteria_['waic']:.2f}" in shown


def test_blocks_are_refitted(hauls):
    words = "--formula heat~rain --effect Matern(x,y,range=6) --cross-validate blocks --block-size 5"
    assert "2 folds of blocks, and refitting" in run(
        f"fit hauls.csv {words} --folds 2 --refit --held-out h.csv"
    )
    held = pd.read_csv("h.csv")
    test, train = held[held.fold == 1], held[held.fold == 2]
    model = Model("heat ~ rain", Effect(["x", "y"], Matern(6))).fit(train)
    assert_allclose(test[FOUR], model.predict(test, "observation"), atol=0.01)


def test_medians_and_the_whole_slope(grid):
    varying = "--effect Matern(x,y,range=20,sigma=1,by=rain)"
    run("krige hauls.csv --value rain --transform log --grid 3 3 --median --quantiles 0.5 --out k.csv")
    kriged = pd.read_csv("k.csv")
    assert_allclose(kriged["median"], kriged["q50"])
    run(f"{COUNTS} --hold year=2011 --at grid.csv --median --out f.csv --save m")
    medians = pd.read_csv("f.csv")["median"]
    assert_allclose(gmrf.load("m").predict(grid.assign(year=2011), above=medians).exceedance, 0.5, atol=1e-6)
    run(f"{GAUSSIAN} {varying} --slope rain --at grid.csv --out s.csv --save m")
    dry, wet = (gmrf.load("m").predict(grid.assign(rain=rain))["mean"] for rain in (0, 1))
    slope = pd.read_csv("s.csv")
    assert list(slope) == ["x", "y", *FOUR]
    assert_allclose(slope["mean"], wet - dry, atol=1e-6)


def test_priors_name_single_coefficients(hauls):
    hauls.assign(zone=list("abc") * 20).to_csv("hauls.csv", index=False)
    priors = "--coef-prior zone[T.b]=Normal(3,1e-4) --coef-prior rain=Normal(-1,1e-4)"
    run(f"fit hauls.csv --formula heat~zone+rain {priors} --save m")
    found = gmrf.load("m").coef_
    assert_allclose(found.estimate[["zone[T.b]", "rain"]], [3, -1], atol=1e-4)
    assert found["std"]["zone[T.c]"] > 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--by year", "--by goes with --total"),
        ("--at grid.csv --total 1 --hold year=2011 --by bay", "no column 'bay' for --by"),
        ("--at grid.csv --total 1 --by year --derive ratio=2012", "choose from '2011', '2013', '2015'"),
        ("--at grid.csv --total 1 --by year --derive __import__('os')", "--derive takes centre"),
        ("--at hauls.csv --total 1 --derive share", "name their column with --by"),
        ("--at hauls.csv --total 1 --total-out hauls.csv", "would overwrite"),
        ("--at hauls.csv --total 1 --total-out i.tif", "a plain table"),
        ("--cross-validate ship", "no column 'ship'"),
        ("--cross-validate heat", "missing or not finite in row 6"),
        ("--cross-validate rows --refit", "once for each fold"),
        ("--folds 3", "goes with --cross-validate blocks"),
        ("--draws 100", "goes with --inference mcmc"),
        ("--median", "give --out too"),
        ("--slope rain --out s.csv", "'rain'"),
    ],
)
def test_a_mistake_is_refused_before_the_fit(words, message):
    shown = run(f"{COUNTS} {words}", code=2)
    assert message in shown and shown.count("\n") == 1
