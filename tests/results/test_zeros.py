"""Means, bounds and totals where every count is zero, against exact integrals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gmrf
from gmrf import Effect, GmrfWarning, Matern, Model, families, kernels, priors
from gmrf.families.family import Rows

pytestmark = pytest.mark.filterwarnings("ignore:the Laplace approximation is off")

FAMILIES = {
    "poisson": families.Poisson(),
    "clumped": families.NegativeBinomial(size=1),
    "tweedie": families.Tweedie(2, 1.5),
    "presences": families.Binomial(),
}


def hauls(family):
    """Nothing lives below about 280 m, and the hauls go on to 600 m."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"depth": np.r_[rng.uniform(50, 350, 180), rng.uniform(350, 600, 20)]})
    return table.assign(
        z=family.draw(3 - ((table.depth.to_numpy() - 150) / 50) ** 2, Rows(np.zeros(200)), rng)
    )


@pytest.mark.parametrize("inference", ["ml", "bayes"])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_year_of_zeros_has_its_exact_law(name, inference):
    family, table = FAMILIES[name], pd.DataFrame({"year": np.repeat([1, 2], 80)})
    table["z"] = family.draw(np.zeros(160), Rows(np.zeros(160)), np.random.default_rng(0)) * (table.year == 1)
    model = Model("z ~ 0 + C(year)", family=family, coef_prior=priors.Normal(0, 10), inference=inference).fit(
        table
    )
    eta = np.linspace(-70, 5, 7501)
    masses = special.softmax(80 * family.log_density(eta[:, None], Rows(np.zeros(1)))[:, 0] - eta**2 / 200)
    assert not any("settle" in note for note in model.notes_)
    empty = table[table.year == 2]
    for found, values in (
        (model.predict(empty[:1], "link", median=True).iloc[0], eta),
        (model.predict(empty[:1], median=True).iloc[0], family.link.inverse(eta)),
        (model.total(empty, median=True), 80 * family.link.inverse(eta)),
    ):
        mean = masses @ values
        std = np.sqrt(masses @ (values - mean) ** 2)
        assert abs(found["mean"] - mean) < 0.05 * std and found["std"] == pytest.approx(std, rel=0.25)
        below = np.interp(found[["lower", "median", "upper"]], values, np.cumsum(masses))
        assert_allclose(stats.norm.ppf(below), [-1.96, 0, 1.96], atol=0.15)


@pytest.mark.parametrize(("name", "inference"), [*((name, "ml") for name in FAMILIES), ("poisson", "bayes")])
def test_a_stretch_of_zeros_adds_next_to_nothing(name, inference):
    table = hauls(family := FAMILIES[name])
    model = Model("z ~ 1", Effect("depth", kernels.RandomWalk(2)), family=family, inference=inference).fit(
        table
    )
    deep, seen = table.depth > 350, table.z.sum()
    totals = model.total(table, by=deep.rename("deep"))
    assert abs(totals.loc[False, "mean"] - seen) < totals.loc[False, "std"] / 2
    assert 0 <= totals.loc[True, "lower"] < totals.loc[True, "mean"] < 0.5
    assert model.predict(table)["mean"].sum() == pytest.approx(totals["mean"].sum(), rel=1e-10)
    assert model.predict(table[deep])["std"].max() < 1
    assert model.sample(table, 2000, rng=0).sum(axis=1).mean() == pytest.approx(
        totals["mean"].sum(), rel=0.015
    )
    left_out = model.cross_validate()
    assert left_out["mean"][deep].sum() < 1 and left_out["mean"].sum() == pytest.approx(seen, rel=0.1)


@pytest.mark.parametrize(
    "family", [families.Tweedie(2, 1.8), families.Binomial()], ids=["tweedie", "presences"]
)
def test_many_zeros_under_a_vague_prior_have_their_exact_mean(family):
    table = pd.DataFrame({"z": np.r_[np.zeros(500), 1, 0], "year": np.r_[np.ones(500), 2, 2]})
    model = Model("z ~ 0 + C(year)", family=family, coef_prior=priors.Normal(0, 100)).fit(table)
    eta = np.linspace(-600, 5, 20_001)
    masses = special.softmax(500 * family.log_density(eta[:, None], Rows(np.zeros(1)))[:, 0] - eta**2 / 2e4)
    std = np.sqrt(masses @ eta**2 - (masses @ eta) ** 2)
    assert abs(model.predict(table[:1], "link")["mean"].item() - masses @ eta) < 0.1 * std


def test_a_curve_stops_where_the_data_end_in_zeros_and_goes_on_elsewhere():
    table = hauls(FAMILIES["poisson"])
    model = Model("z ~ 1", Effect("depth", kernels.RandomWalk(2)), family="poisson").fit(table)
    found = model.predict(pd.DataFrame({"depth": [table.depth.max(), 900, table.depth.min(), 30]}), "link")
    assert_allclose(found.iloc[1], found.iloc[0])
    assert found["mean"][3] < found["mean"][2] and found["std"][3] > found["std"][2]
    assert "depth keeps its last value above" in model.summary()


def test_one_far_zero_does_not_get_a_vast_mean():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.r_[rng.uniform(0, 6, 150), 1e6]})
    table["z"] = rng.poisson(np.exp(1 + np.sin(table.x))) * (table.x < 7)
    model = Model("z ~ 1", Effect("x", kernels.RandomWalk(2)), family="poisson").fit(table)
    assert model.predict(table)["mean"].iloc[-1] < 1


def test_a_mean_that_is_truly_vast_comes_with_a_warning_and_a_median():
    table = pd.DataFrame({"x": np.arange(20.0), "z": np.arange(20) % 4 + 1})
    model, far = Model("z ~ 0", Effect("x", Matern(3, sigma=3)), family="poisson").fit(table), table[:1] + 500
    with pytest.warns(GmrfWarning, match="read the median"):
        found = model.predict(far, median=True)
    assert_allclose(found[["mean", "median"]].iloc[0], [np.exp(4.5), 1])


@pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")
@pytest.mark.parametrize("method", ["dense", "sparse", "vecchia"])
def test_sparse_counts_add_up_to_those_that_were_seen(method):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (200, 2)), columns=["x", "y"])
    table["z"] = rng.poisson(np.exp(gmrf.simulate(kernel := Matern(3, sigma=1.5), table, rng=1) - 1.5))
    model = Model("z ~ 1", Effect(["x", "y"], kernel), family="poisson", method=method).fit(table)
    total = model.total(table)
    assert total["mean"] == pytest.approx(table.z.sum(), rel=0.005)
    assert model.sample(table, 500, rng=0).sum(axis=1).mean() == pytest.approx(
        total["mean"], abs=0.2 * total["std"]
    )


def test_reml_does_not_bias_the_intercept_of_counts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": np.arange(4000) // 2})
    table["z"] = rng.poisson(np.exp(rng.normal(0, 0.8, 2000)[table.site]))
    ml, reml = (
        Model("z ~ 1", Effect("site", kernels.IID()), family="poisson", inference=kind).fit(table)
        for kind in ("ml", "reml")
    )
    assert abs(reml.coef_.estimate.item() - ml.coef_.estimate.item()) < 0.5 * ml.coef_["std"].item()
    assert reml.coef_["std"].item() == pytest.approx(ml.coef_["std"].item(), rel=0.05)


@pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")
def test_pairs_of_presences_do_not_bias_the_posterior_of_sigma():
    rng, table = np.random.default_rng(2), pd.DataFrame({"site": np.arange(120) // 2})
    table["z"] = rng.binomial(1, special.expit(2 * rng.normal(size=60)[table.site]))
    effect = Effect("site", kernels.IID(priors.HalfNormal(3)))
    found = Model("z ~ 0", effect, family="binomial", inference="bayes").fit(table).parameters_.iloc[0]
    sigma, normals = np.linspace(0.01, 12, 600), np.linspace(-8, 8, 801)
    chances = special.expit(np.outer(sigma, normals))[..., None]
    each = np.einsum("n,snk->sk", special.softmax(-(normals**2) / 2), stats.binom.pmf([0, 1, 2], 2, chances))
    masses = special.softmax(np.log(each) @ np.bincount(table.groupby("site").z.sum()) - sigma**2 / 18)
    std = np.sqrt(masses @ sigma**2 - (masses @ sigma) ** 2)
    assert abs(found["estimate"] - masses @ sigma) < 0.2 * std
