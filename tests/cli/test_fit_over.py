"""``gmrf fit`` over times and variables gives what the same `Model` gives in Python."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import gmrf
from gmrf import Effect, Matern, Model, families
from gmrf.cli import main
from gmrf.kernels import AR1, ICAR, Coregional, RandomWalk

pytestmark = pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")
DAYS = pd.date_range("2020-02-26", periods=8)
AIR = (
    "--formula",
    "z ~ 1",
    "--effect",
    "Matern(x, y, range=5, sigma=1, over=AR1(date, rho=0.7))",
    "--noise",
    "0.3",
)


def run(*words, code=0):
    result = CliRunner().invoke(main, ["fit", *words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def in_python(table, formula="z ~ 1"):
    effect = Effect(["x", "y"], Matern(5, sigma=1), over=Effect("date", AR1(0.7)))
    return Model(formula, effect, family=families.Gaussian(0.3)).fit(table)


def agree(found, model):
    assert_allclose(found[["mean", "std"]], model.predict(found)[["mean", "std"]], atol=1e-6)


def cells(path):
    return xr.load_dataset(path).to_dataframe().reset_index()


@pytest.fixture(autouse=True)
def air(tmp_path, monkeypatch):
    """Seven stations on six days, with none on the fourth."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (7, 2)).round(2), columns=["x", "y"]).assign(ward=range(7))
    table = table.merge(pd.Series(DAYS[[0, 1, 2, 4, 5]], name="date"), "cross")
    table[["z", "wind"]] = rng.normal(size=(35, 2)).round(3)
    table.to_csv("air.csv", index=False)
    return table


def test_stations_give_a_cube_with_the_missing_day_and_a_forecast(air):
    run("air.csv", *AIR, "--grid", "4", "3", "--ahead", "2", "--out", "air.nc", "--save", "m")
    cube = xr.load_dataset("air.nc")
    assert cube["mean"].sizes == {"date": 8, "y": 3, "x": 4}
    assert_array_equal(cube.date, DAYS)
    agree(cells("air.nc"), in_python(air))
    run("--model", "m", "--grid", "4", "3", "--ahead", "2", "--out", "again.nc")
    xr.testing.assert_allclose(xr.load_dataset("again.nc"), cube)
    run("--model", "m", "--grid", "4", "3", "--hold", "date=2020-03-04", "--out", "day.tif")
    assert_allclose(gmrf.io.read_raster("day.tif", band=1).sortby("y"), cube["mean"][-1], atol=1e-6)


def test_weekly_data_with_daily_steps_get_no_layer_for_each_day(air):
    air.assign(date=DAYS[0] + 7 * (air.date - DAYS[0])).to_csv("air.csv", index=False)
    assert "give AR1 the true step" in run("air.csv", *AIR, "--grid", "2", "2", "--out", "air.nc")
    assert xr.load_dataset("air.nc").date.size == 5


def test_the_default_grid_is_coarser_the_more_layers_there_are(monkeypatch):
    monkeypatch.setattr("gmrf.cli.job.levels._USUAL_CELLS", 600)
    run("air.csv", *AIR, "--out", "air.nc")
    assert 300 < len(cells("air.nc")) < 1200


@pytest.mark.parametrize(("columns", "rows"), [(["x", "y"], 18), (["x", "y", "date"], 3)])
def test_listed_places_get_every_time_unless_they_have_their_own(air, columns, rows):
    air[columns][::12].to_csv("at.csv", index=False)
    run("air.csv", *AIR, "--at", "at.csv", "--out", "out.csv")
    found = pd.read_csv("out.csv", parse_dates=["date"])
    assert len(found) == rows and list(found)[:4] == ["x", "y", "date", "mean"]
    agree(found, in_python(air))


@pytest.mark.parametrize("formula", ["z ~ 1", "z ~ wind"])
def test_a_cube_with_gaps_is_filled_and_keeps_its_description(formula):
    rng, axes = np.random.default_rng(0), {"date": DAYS[:4], "y": [3.0, 2, 1], "x": np.arange(5.0)}
    cube = xr.Dataset({name: (list(axes), rng.normal(size=(4, 3, 5))) for name in ("z", "wind")}, axes)
    cube["z"] = cube.z.where((cube.wind > -0.5) & (cube.date > DAYS[0])).assign_attrs(units="K")
    cube.to_netcdf("cube.nc")
    run("cube.nc", "--formula", formula, *AIR[2:], "--out", "filled.nc")
    filled, model = xr.load_dataset("filled.nc"), in_python(cells("cube.nc"), formula)
    assert filled["mean"].sizes == cube.z.sizes and filled["mean"].units == "K"
    agree(cells("filled.nc").merge(cells("cube.nc")), model)


def test_months_and_districts(air, tmp_path):
    air["month"] = air.date.map(
        dict(zip(DAYS, pd.date_range("2020-11-01", periods=8, freq="MS"), strict=True))
    )
    air["year"] = 2000 + 2 * (air.date - DAYS[0]).dt.days
    air.to_csv("air.csv", index=False)
    (tmp_path / "wards.graph").write_text("7\n0 1 1\n1 2 0 2\n2 2 1 3\n3 2 2 4\n4 2 3 5\n5 2 4 6\n6 1 5\n")
    graph = gmrf.Graph.chain(7)
    for text, over, times in (
        ("AR1(month, rho=0.5, step=month)", Effect("month", AR1(0.5, step="month")), "2021-05-01"),
        ("RandomWalk(year)", Effect("year", RandomWalk()), 2012),
    ):
        model = "--formula", "z ~ 1", "--effect", "ICAR(ward, sigma=1)", "--over", text, "--noise", "0.3"
        run("air.csv", *model, "--graph", "wards.graph", "--ahead", "1", "--out", "out.csv")
        found = pd.read_csv("out.csv")
        assert len(found) == 49 and found[over.name].iloc[-1] == times
        effect = Effect("ward", ICAR(1), graph, over=over)
        found = found.astype({over.name: air[over.name].dtype})
        agree(found, Model("z ~ 1", effect, family=families.Gaussian(0.3)).fit(air))


def test_a_wide_table_and_a_long_one_are_cokriged_alike(air):
    wide = air.assign(x=air.x + air.index / 7, z=air.z.mask(air.index % 3 == 0))
    long = wide.melt(["x", "y"], ["z", "wind"])
    wide.to_csv("wide.csv", index=False), long.to_csv("long.csv", index=False)
    field = "Matern(x, y, range=4, over=Coregional(variable, sigma=1, rho=0.6))"
    common = "--effect", field, "--grid", "3", "3", "--out"
    assert "noise[wind]" in run("wide.csv", "--variables", "z", "wind", *common, "wide.nc")
    run("long.csv", "--formula", "value ~ 0 + variable", *common, "long.nc")
    effect = Effect(["x", "y"], Matern(4), over=Effect("variable", Coregional(sigma=1, rho=0.6)))
    model = Model("value ~ 0 + variable", effect, family=families.Gaussian(by="variable")).fit(long)
    for name in ("wide.nc", "long.nc"):
        found = cells(name)
        assert len(found) == 18
        assert_allclose(found["mean"], model.predict(found)["mean"], atol=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*AIR, "--out", "o.tif"], "--hold date=VALUE"),
        ([*AIR, "--grid", "300", "300", "--ahead", "900000", "--out", "o.nc"], "coarser grid"),
        (["--formula", "z ~ wind", *AIR[2:], "--ahead", "1", "--out", "o.csv"], "--hold them"),
        ([*AIR[:3], "Matern(x, y, over=AR1(date, step=2))", "--save", "m"], "rows 3, 6, 8"),
        ([*AIR, "--over", "IID(date)", "--save", "m"], "leave out --over"),
        (
            ["--variables", "z", "wind", *AIR[:2], "--effect", "x, y", "--save", "m"],
            "log(value) ~ 0 + variable",
        ),
    ],
)
def test_bad_requests_are_refused_before_the_fit(words, message):
    assert message in run("air.csv", *words, code=2)
