"""The levels and slopes of intrinsic effects, and the knots and the centring of curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import make_smoothing_spline

import gmrf
from gmrf import Effect, Graph, Kriging, Model, families
from gmrf.kernels import AR1, BYM2, ICAR, IID, Leroux, RandomWalk

pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]

CHAIN, SITES = Graph.chain(12), Effect("site", IID())


def broken_chain(size, *cuts):
    links = np.eye(size, k=1)
    links[list(cuts)] = 0
    return Graph(links + links.T)


def panel(count=120, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"step": np.resize(np.arange(12), count), "site": rng.integers(5, size=count)})
    table = table.assign(rain=rng.normal(size=count), depth=rng.gamma(3, 1, count), half=table.step // 6)
    signal = 3 + 2 * table.rain + np.sin(table.step / 2) + 0.1 * table.site * table.step + np.sin(table.depth)
    return table.assign(y=signal + rng.normal(0, 0.3, count))


@pytest.mark.parametrize(
    ("short", "whole", "effect", "added"),
    [
        ("0", "1", Effect("step", ICAR(), CHAIN), ["step.level"]),
        ("0", "1", Effect("step", BYM2(), CHAIN), ["step.level"]),
        ("1", "step", Effect("step", RandomWalk(2), CHAIN), ["step.slope"]),
        ("0 + step", "step", Effect("step", RandomWalk(2) + Leroux(0, 0.1), CHAIN), ["step.level"]),
        ("0", "1", Effect("step", RandomWalk(2), Graph.chain(12, cyclic=True)), ["step.level"]),
        ("1", "rain", Effect("step", ICAR(), CHAIN, by="rain"), ["step.level"]),
        ("1", "rain + rain:depth", Effect("depth", RandomWalk(2), by="rain"), ["depth.level", "depth.slope"]),
        ("0", "1", Effect("depth", RandomWalk(1)), ["depth.level"]),
    ],
)
def test_a_missing_level_or_slope_is_that_of_the_full_formula(short, whole, effect, added):
    table = panel()
    ours, full = (Model(f"y ~ {mean}", effect).fit(table) for mean in (short, whole))
    assert [name for name in ours.coef_.index if "." in name] == added
    assert not any("." in name for name in full.coef_.index)
    assert ours.aic_ == pytest.approx(full.aic_, abs=1e-4)
    assert_allclose(ours.predict(panel(20, 1)), full.predict(panel(20, 1)), atol=1e-3)


def test_a_ratio_of_zero_is_refused_and_not_taken_for_none():
    with pytest.raises(ValueError, match="level_ratio must be positive"):
        ICAR(level_ratio=0)


def test_kriging_on_a_chain_has_its_level_and_slope(tmp_path):
    table = panel()
    ours, full = (Kriging(RandomWalk(2), CHAIN, trend=t).fit(table.step, table.y) for t in (None, "linear"))
    ours.save(tmp_path / "m")
    assert ours.coef_names_ == ["level", "slope"]
    assert_allclose(gmrf.load(tmp_path / "m").predict(CHAIN, True), full.predict(CHAIN, True), atol=1e-4)


@pytest.mark.parametrize(
    ("mean", "effects", "ratios"),
    [
        ("1", [Effect("step", ICAR(), broken_chain(12, 5))], ["level"]),
        ("half", [Effect("step", ICAR(), broken_chain(12, 5))], []),
        ("1", [Effect("step", ICAR(), broken_chain(12, 5)), Effect("half", IID())], []),
        ("1", [Effect("step", ICAR(), broken_chain(12, 5)), Effect("step", IID())], ["level"]),
        ("1", [Effect("step", ICAR(), broken_chain(12, 10))], []),
        ("1", [Effect("step", BYM2(0.5), CHAIN, over=Effect("site", AR1(0.5)))], ["level"]),
        ("1", [Effect("step", ICAR(), CHAIN, over=SITES), Effect("site", RandomWalk())], []),
        ("1", [Effect("step", RandomWalk(2), over=SITES)], ["level", "slope"]),
        ("C(site)", [Effect("step", RandomWalk(2), over=SITES)], ["slope"]),
        ("C(site) * step", [Effect("step", RandomWalk(2), over=SITES)], []),
        ("1", [Effect("step", RandomWalk(2), over=SITES), SITES, Effect("site", IID(), by="step")], []),
        ("C(site)", [Effect("step", RandomWalk(1), by="rain", over=SITES)], ["level"]),
    ],
)
def test_only_what_nothing_else_gives_is_added(mean, effects, ratios):
    names = Model(f"y ~ {mean}", *effects).fit(panel()).parameters_.index
    assert [name[name.index(".") + 1 : -6] for name in names if name.endswith("_ratio")] == ratios


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize("mean", ["1", "C(site)"])
def test_a_curve_for_each_group_equals_dense_algebra(mean, method, tmp_path):
    table, new = panel(100), panel(10, 1)
    new.loc[: 2 if mean == "1" else -1, "site"] = 9
    model = Model(f"y ~ {mean}", Effect("step", RandomWalk(2), over=SITES), method=method).fit(table)
    found, both = model.parameters_.estimate, pd.concat([table, new])
    bends, line = np.diff(np.eye(12), 2, axis=0), (np.arange(12) - table.step.mean()) / table.step.std(ddof=0)
    null = np.column_stack([np.ones(12), line])
    centring = np.eye(12) - null @ null.T * np.bincount(table.step) / 100
    walk = centring @ np.linalg.pinv(bends.T @ bends) @ centring.T
    walk = walk / stats.gmean(walk.diagonal()) + found.get("step.level_ratio", 0) ** 2
    walk += found["step.slope_ratio"] ** 2 * np.outer(line, line)
    site = both.site.to_numpy()
    prior = found["step.sigma"] ** 2 * walk[np.ix_(both.step, both.step)] * (site == site[:, None])
    design = np.column_stack([np.ones(110) if mean == "1" else site[:, None] == np.arange(5), both.step])
    covariance, seen = prior[:100, :100] + found["noise"] ** 2 * np.eye(100), design[:100]
    weights = np.linalg.solve(covariance, np.column_stack([prior[:100, 100:], seen]))
    gain, spread = weights[:, :10].T, np.linalg.inv(seen.T @ weights[:, 10:])
    beta, left = spread @ weights[:, 10:].T @ table.y, design[100:] - gain @ seen
    error = prior[100:, 100:] - gain @ prior[:100, 100:] + left @ spread @ left.T
    assert model.log_likelihood_ == pytest.approx(
        stats.multivariate_normal(seen @ beta, covariance).logpdf(table.y)
    )
    model.save(tmp_path / "m")
    for copy in (model, gmrf.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        expected = [gain @ table.y + left @ beta, error.diagonal() ** 0.5]
        assert_allclose(copy.predict(new)[["mean", "std"]].T, expected, rtol=1e-6)
    assert_allclose(model.sample(new, 3000, rng=0).std(axis=0), error.diagonal() ** 0.5, rtol=0.06)


def test_hundreds_of_groups_give_a_new_one_their_own_spread():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": rng.integers(300, size=2000), "year": rng.integers(12, size=2000)})
    levels, slopes = rng.normal(0, 1, 300), rng.normal(0, 0.1, 300)
    eta = (
        1
        + levels[table.site]
        + slopes[table.site] * (table.year - 5.5)
        + 0.2 * np.sin(table.year + table.site)
    )
    table["count"] = rng.poisson(np.exp(eta))
    assert table.groupby("site")["count"].sum().min() == 0 and table.site.value_counts().min() == 1
    model = Model("count ~ 1", Effect("year", RandomWalk(2), over=SITES), family="poisson").fit(table)
    found = model.predict(table, "link")
    assert 0.92 < np.mean((found.lower < eta) & (eta < found.upper)) < 0.98
    fresh = model.predict(pd.DataFrame({"site": -1, "year": [5, 11]}), "link")
    assert_allclose(fresh["std"], np.hypot(1, [0.15, 0.57]), rtol=0.12)


@pytest.mark.parametrize("inference", ["ml", "bayes"])
def test_components_keep_their_levels_with_no_data_or_no_cases(inference):
    rng, areas = np.random.default_rng(0), np.arange(50)
    risk = np.exp(np.array([0, 1, -1, -6, 0])[areas // 10] + 0.1 * np.sin(areas / 2))
    table = pd.DataFrame({"area": areas, "expected": np.where(areas // 10 == 3, 1.0, 200.0)})
    table["cases"] = np.where(areas < 40, rng.poisson(table.expected * risk), np.nan)
    effect = Effect("area", ICAR(), broken_chain(50, 9, 19, 29, 39))
    model = Model("cases ~ 1", effect, family=families.Poisson("expected"), inference=inference).fit(table)
    found = model.predict(table, "link")
    assert table.cases[30:40].sum() == 0 and found["mean"][30:40].max() < -1.5
    assert_allclose(found["mean"][:30], np.log(risk[:30]), atol=0.2)
    assert found["std"][40:].between(1, 5).all()


def test_a_future_year_keeps_the_last_level():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"step": np.tile(np.arange(12), 30), "year": np.repeat(np.arange(30), 12)})
    levels = rng.normal(size=30).cumsum()
    table["y"] = levels[table.year] + 0.3 * np.sin(table.step / 2 + table.year) + rng.normal(0, 0.1, 360)
    model = Model("y ~ 1", Effect("step", ICAR(), CHAIN, over=Effect("year", RandomWalk()))).fit(table)
    ahead = model.total(table[:12].assign(year=33), 1 / 12)
    assert ahead["mean"] == pytest.approx(levels[-1], abs=0.1)
    assert ahead["std"] == pytest.approx(2 * np.sqrt(np.mean(np.diff(levels) ** 2)), rel=0.1)


def test_a_curve_sums_to_zero_over_the_data_and_is_a_smoothing_spline():
    table = panel(200).sort_values("depth")
    table["y"] = np.sin(table.depth) + np.random.default_rng(1).normal(0, 0.3, 200)
    effect = Effect("depth", RandomWalk(2, 0.01, scaled=False))
    model = Model("y ~ 1", effect, family=families.Gaussian(0.3)).fit(table)
    whole = model.total(table, 1 / 200)
    assert model.predict(table, effects="depth")["mean"].mean() == pytest.approx(0, abs=1e-8)
    assert_allclose(model.coef_.loc["Intercept", ["estimate", "std"]], whole[["mean", "std"]], rtol=1e-6)
    step = np.diff(model.fit_.data.components[0].knots).mean()
    spline = make_smoothing_spline(table.depth, table.y, lam=(0.3 / 0.01) ** 2 * step**3)
    assert_allclose(model.predict(table)["mean"], spline(table.depth), atol=3e-3)


UNEVEN = {
    "skewed": (lambda rng: np.exp(rng.normal(0, 2, 300)), lambda x: np.sin(1.5 * np.log(x + 0.1))),
    "outliers": (lambda rng: np.r_[rng.uniform(0, 6, 298), -9999, 1e9], np.sin),
    "clusters": (lambda rng: rng.uniform(0, 6, 300) + 1e4 * rng.integers(2, size=300), np.sin),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", UNEVEN)
def test_knots_follow_an_uneven_covariate_in_any_unit_and_order(name, order):
    (draw, truth), rng = UNEVEN[name], np.random.default_rng(0)
    table = pd.DataFrame({"x": (x := draw(rng)), "y": truth(x) + rng.normal(0, 0.2, 300)})
    model = Model("y ~ 1", Effect("x", RandomWalk(order)))
    found, height = model.fit(table).predict(table), model.log_likelihood_
    assert np.sqrt(np.mean((found["mean"] - truth(x)) ** 2)) < 0.1
    assert np.mean((found.lower < truth(x)) & (truth(x) < found.upper)) > 0.9
    other = table.assign(x=7e4 - 1e3 * x).sample(frac=1, random_state=0)
    assert_allclose(model.fit(other).predict(other).sort_index(), found, atol=1e-3)
    assert model.log_likelihood_ == pytest.approx(height, abs=1e-3)


def test_years_keep_a_knot_each():
    table = pd.DataFrame({"year": [1990, 1991, 1991, 1995, 2020, 2021], "y": [1.0, 2, 3, 2, 5, 4]})
    model = Model("y ~ 1", Effect("year", RandomWalk(2, 1)), family=families.Gaussian(1)).fit(table)
    assert_allclose(model.fit_.data.components[0].knots, np.arange(1990, 2022))


def test_a_far_row_with_no_count_leaves_the_curve_as_it_is():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": (x := rng.uniform(0, 6, 300)), "count": rng.poisson(np.exp(1 + np.sin(x)))})
    model = Model("count ~ 1", Effect("x", RandomWalk(2)), family="poisson")
    without = model.fit(table).predict(table, "link")
    found = model.fit(pd.concat([table, pd.DataFrame({"x": [1e6], "count": [0]})])).predict(table, "link")
    assert np.abs((found["mean"] - without["mean"]) / without["std"]).max() < 0.5


def test_a_straight_line_in_a_skewed_covariate_is_followed():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": (x := np.exp(rng.normal(0, 2, 300))), "y": x + rng.normal(0, 0.2, 300)})
    found = Model("y ~ 1", Effect("x", RandomWalk(2))).fit(table).predict(table)
    assert np.sqrt(np.mean((found["mean"] - x) ** 2)) < 0.04
