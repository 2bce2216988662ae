"""Each scale's law, totals and cross-validation, against quadrature and draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gmrf
from gmrf import Effect, GmrfWarning, Matern, Model, families, kernels
from gmrf.families.family import Rows

FAMILIES = {
    "poisson": families.Poisson("n"),
    "negative binomial": families.NegativeBinomial("n", 3),
    "binomial": families.Binomial("n"),
    "gamma": families.Gamma(2),
    "narrow gamma": families.Gamma(400),
    "beta": families.Beta(6),
    "student": families.StudentT(0.2, 4),
    "tweedie": families.Tweedie(1.5, 1.4),
}
NEW = pd.DataFrame({"g": [0, 1, 99, 99], "rain": [0.0, 2, -1, 1], "n": [1, 30, 2, 500]})
NORMALS = np.linspace(-8, 8, 2001)[:, None]
MASSES = special.softmax(-(NORMALS[:, 0] ** 2) / 2)


def fitted(family, size=5, **settings):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(12 * size) % 12, "rain": rng.normal(size=12 * size)})
    table["n"], eta = rng.integers(1, 9, len(table)), 0.4 * table.rain + 0.8 * rng.normal(size=12)[table.g]
    table["z"] = family.draw(eta.to_numpy(), Rows(np.zeros(len(table)), family.read(table)), rng)
    return Model("z ~ rain", Effect("g", kernels.IID(0.8)), family=family, **settings).fit(table), table


@pytest.mark.parametrize("name", FAMILIES)
def test_each_scale_equals_a_fine_quadrature(name):
    family = FAMILIES[name]
    model = fitted(family)[0]
    link, rows = model.predict(NEW, "link"), Rows(np.zeros(4), family.read(NEW))
    etas = link["mean"].to_numpy() + NORMALS * link["std"].to_numpy()
    for scale, times in (("rate", np.ones(4)), ("response", rows.exposure * np.ones(4))):
        values = times * family.link.inverse(etas)
        mean, ends = MASSES @ values, times * family.link.inverse(link[["lower", "upper"]].to_numpy().T)
        expected = [mean, np.sqrt(MASSES @ (values - mean) ** 2), *ends, np.full(4, 0.025)]
        assert_allclose(model.predict(NEW, scale, above=ends[1]).T, expected, rtol=1e-6)

    def cdf(values):
        return MASSES @ family.cdf(etas, Rows(np.asarray(values, float), rows.extras))

    found = model.predict(NEW, "observation", level=0.8, above=0.6)
    assert_allclose(found["exceedance"], 1 - cdf(np.full(4, 0 if family.discrete else 0.6)), atol=3e-5)
    for end, level in ((found["lower"], 0.1), (found["upper"], 0.9)):
        if family.discrete:
            assert np.all(cdf(end) >= level) and np.all((end == 0) | (cdf((end - 1).clip(0)) < level))
        else:
            assert_allclose(np.where(end == 0, np.minimum(cdf(end), level), cdf(end)), level, atol=3e-5)
    draws = model.sample(NEW, 30_000, rng=0, scale="observation")
    assert_allclose((draws.mean(axis=0) - found["mean"]) / found["std"], 0, atol=0.025)
    assert_allclose(draws.std(axis=0), found["std"], rtol=0.06)

    tested = model.evaluate(NEW.assign(z=draws[0]))
    truth = Rows(draws[0], rows.extras)
    assert_allclose(tested["log_score"], -np.log(MASSES @ np.exp(family.log_density(etas, truth))), atol=1e-4)
    places, atom = stats.norm.cdf(tested["residual"]), np.exp(-tested["log_score"]) * -family.atoms(truth)
    assert np.all((places < cdf(draws[0]) + 3e-5) & (places > cdf(draws[0]) - atom - 3e-5))


def test_a_value_far_in_the_tail_has_its_true_log_score():
    model, new = fitted(FAMILIES["poisson"])[0], NEW.iloc[[1, 1, 3]].assign(z=[5000, 0, 0])
    link, etas = model.predict(new, "link"), np.linspace(-12, 9, 40_001)[:, None]
    logs = stats.norm.logpdf(etas, link["mean"], link["std"]) + stats.poisson.logpmf(
        new.z, new.n.values * np.exp(etas)
    )
    assert_allclose(model.evaluate(new)["log_score"], -special.logsumexp(logs, 0, 21 / 40_000), rtol=1e-5)


def test_an_exposure_may_be_absent_or_zero_and_an_effect_alone_is_a_relative_risk():
    model = fitted(FAMILIES["poisson"])[0]
    with pytest.warns(GmrfWarning, match="no column 'n', so each row has 1"):
        assert model.predict(NEW.drop(columns="n")).equals(model.predict(NEW, "rate"))
    for scale in ("response", "observation"):
        assert not model.predict(NEW.assign(n=0), scale, above=0).to_numpy().any()
    link = model.predict(NEW[["g"]], "link", effects="g")
    assert_allclose(model.predict(NEW[["g"]], effects="g")["upper"], np.exp(link["upper"]))


def test_a_total_has_the_law_of_the_sum_of_joint_draws():
    model, table = fitted(FAMILIES["binomial"], inference="bayes")
    weights = np.linspace(0.2, 2, len(table))
    sums = model.sample(table, 60_000, rng=1) @ weights
    expected = np.r_[sums.mean(), sums.std(), np.quantile(sums, [0.025, 0.975])]
    assert_allclose(model.total(table, weights), expected, atol=0.04 * sums.std())
    assert model.total(table, weights * table.n, scale="rate").equals(model.total(table, weights))


def test_a_total_of_small_counts_is_not_biased_by_their_skew():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(1200), "z": rng.poisson(np.exp(rng.normal(-0.5, 0.8, 1200)))})
    model = Model("z ~ 1", Effect("g", kernels.IID(0.8)), family="poisson").fit(table)
    etas = model.coef_.estimate.iloc[0] + 0.8 * NORMALS
    laws = MASSES[:, None] * stats.poisson.pmf(table.z, np.exp(etas))
    exact, found = np.sum(np.exp(etas[:, 0]) @ laws / laws.sum(axis=0)), model.total(table)
    assert abs(found["mean"] - exact) < 0.05 * found["std"]
    assert found["mean"] == pytest.approx(model.predict(table)["mean"].sum(), rel=1e-12)
    # With a flat prior on the intercept, the total is exactly gamma.
    law = stats.gamma(table.z.sum())
    assert_allclose(found, [law.mean(), law.std(), *law.ppf([0.025, 0.975])], atol=0.2 * law.std())


@pytest.mark.parametrize("name", ["poisson", "binomial", "student"])
def test_cross_validation_equals_fitting_without_the_rows(name):
    model, table = fitted(FAMILIES[name])
    again = Model("z ~ rain", *model.effects, family=FAMILIES[name])
    held, columns = table.index % 4 == 1, ["mean", "std", "lower", "upper", "observed", "log_score"]
    expected = again.fit(table[~held]).evaluate(table[held])
    assert_allclose(model.cross_validate(table.index % 4).loc[held, columns], expected[columns], rtol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "binomial", "student"])
def test_leaving_out_one_row_is_close_to_exact_integrals(name):
    family, rng = FAMILIES[name], np.random.default_rng(1)
    table = pd.DataFrame({"g": np.arange(60) % 12, "n": rng.integers(1, 9, 60)})
    table["z"] = family.draw(0.8 * rng.normal(size=12)[table.g], Rows(np.zeros(60), family.read(table)), rng)
    logs = family.log_density(0.8 * NORMALS + np.zeros(60), Rows(table.z.to_numpy(), family.read(table)))
    whole = (logs @ np.equal.outer(*[table.g.to_numpy()] * 2)) + np.log(MASSES)[:, None]
    exact = special.logsumexp(whole - logs, axis=0) - special.logsumexp(whole, axis=0)
    gaps = (
        Model("z ~ 0", Effect("g", kernels.IID(0.8)), family=family).fit(table).cross_validate().log_score
        - exact
    )
    assert np.abs(gaps).mean() < 0.02 and abs(gaps.mean()) < 0.01


def test_censored_values_are_scored_by_their_side_of_the_limit():
    table = pd.DataFrame({"z": [0.5, 0.5, 0.9, 2.2, 4.0, 3.0], "flag": [-1, -1, 0, 0, 0, 1]})
    model = Model("z ~ 1", family=families.LogNormal(censored="flag")).fit(table)
    known = stats.CensoredData(np.log([0.9, 2.2, 4]), left=np.log([0.5, 0.5]), right=np.log([3]))
    assert_allclose(
        [model.coef_.estimate.iloc[0], model.parameters_.estimate.iloc[0]], stats.norm.fit(known), rtol=2e-3
    )
    above, found = model.predict(table[["z"]], "observation", above="z")["exceedance"], model.evaluate(table)
    assert_allclose(np.exp(-found.log_score[[0, 5]]), [1 - above[0], above[5]], rtol=1e-4)
    assert found.residual[0] < stats.norm.isf(above[0]) and found.residual[5] > stats.norm.isf(above[5])


def test_a_group_without_which_a_coefficient_is_infinite_is_named():
    table = pd.DataFrame({"z": [0, 0, 3, 1, 2, 1], "soil": list("aaabbb"), "g": [1, 1, 2, 1, 2, 3]})
    with pytest.raises(ValueError, match="cannot predict the group '2'"):
        Model("z ~ soil", family="poisson").fit(table).cross_validate("g")


@pytest.mark.filterwarnings("ignore:the Laplace approximation")
@pytest.mark.parametrize("name", ["poisson", "student"])
def test_draws_on_a_large_grid_have_the_predicted_law(name):
    rng, family = np.random.default_rng(0), FAMILIES[name]
    table = pd.DataFrame(rng.random((90, 2)), columns=["x", "y"]).assign(n=2.0)
    table["z"] = family.draw(np.sin(4 * table.x.to_numpy()), Rows(np.zeros(90), family.read(table)), rng)
    model = Model("z ~ 1", Effect(["x", "y"], Matern(0.5, sigma=0.7)), family=family).fit(table)
    cells = pd.DataFrame(gmrf.Grid((48, 48), 1 / 47).points, columns=["x", "y"])
    found, draws = model.predict(cells, "link"), model.sample(cells, 300, rng=0, scale="link")
    scores = (draws - found["mean"].to_numpy()) / found["std"].to_numpy()
    assert abs(scores.mean()) < 0.04 and abs(scores.std() - 1) < 0.03
