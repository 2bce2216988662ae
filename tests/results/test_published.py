"""Totals by label, derived quantities, coefficients, criteria and cross-validation, by independent routes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gmrf
from gmrf import Effect, Kriging, Matern, Model, families, kernels, priors
from gmrf.inference import blocks

pytestmark = pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(0, 10, (60, 2)), columns=["x", "y"], index=RNG.permutation(60) + 100)
TABLE = TABLE.assign(rain=RNG.normal(size=60), site=np.arange(60) % 10, year=2020 + np.arange(60) // 20)
TABLE["value"] = np.sin(TABLE.x) + TABLE.rain + RNG.normal(size=10)[TABLE.site] + RNG.normal(0, 0.4, 60)
TABLE["count"] = RNG.poisson(np.exp(1 + (TABLE.year - 2020) / 2))
DESIGN, SAME = np.column_stack([np.ones(60), TABLE.rain]), np.equal.outer(*[TABLE.site.to_numpy()] * 2)
FOUR, SITE = ["mean", "std", "lower", "upper"], Effect("site", kernels.IID())


def four(law):
    return np.transpose([law.mean(), law.std(), law.ppf(0.025), law.ppf(0.975)])


@pytest.fixture(scope="module")
def yearly():
    return Model("count ~ C(year)", family="poisson").fit(TABLE)


def test_totals_by_label_are_the_gamma_laws_of_the_counts(yearly):
    found, exact = (
        yearly.total(TABLE, 2, by="year"),
        four(stats.gamma(TABLE.groupby("year")["count"].sum(), scale=2)),
    )
    assert (list(found), list(found.index), found.index.name) == (FOUR, [2020, 2021, 2022], "year")
    assert_allclose((found - exact) / exact[:, 1:2], 0, atol=0.1)
    assert_allclose(yearly.total(TABLE[TABLE.year == 2021], 2), found.loc[2021], rtol=2e-3)


def test_labels_may_be_several_columns_or_an_array(yearly):
    means = yearly.predict(TABLE)["mean"]
    for by in (
        ["year", "site"],
        np.where(TABLE.rain > 0, "wet", "dry"),
        list("ab" * 30),
        TABLE.site.sort_values(),
    ):
        expected = means.groupby(
            [TABLE.year, TABLE.site] if len(by) == 2 else pd.Series(by, TABLE.index)
        ).sum()
        found = yearly.total(TABLE, by=by)["mean"]
        assert list(found.index) == list(expected.index)
        assert_allclose(found, expected)


def test_a_series_is_matched_by_its_index(yearly):
    weights = np.exp(TABLE.rain)
    assert yearly.total(TABLE, weights.sort_values()).equals(yearly.total(TABLE, weights.to_numpy()))
    assert yearly.total(TABLE[:9], weights).equals(yearly.total(TABLE[:9], weights.to_numpy()[:9]))
    assert yearly.predict(TABLE, above=weights.sort_index()).equals(yearly.predict(TABLE, above=weights))
    assert yearly.cross_validate(TABLE.site.sort_index()).equals(yearly.cross_validate("site"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda model: model.total(TABLE, TABLE.rain[1:]),
            "matched to the rows by its index, but it has no entry",
        ),
        (lambda model: model.total(TABLE, by="yeer"), "did you mean 'year'"),
        (lambda model: model.total(TABLE, by=[1, 2]), "60 labels"),
        (lambda model: model.total(TABLE, by=TABLE.site.where(TABLE.site > 0)), "'site' is missing"),
        (lambda model: model.derive(TABLE, "mean"), "function must take one draw"),
        (lambda model: model.derive(TABLE, lambda draw: np.nan), "not finite in 1,000 of 1,000"),
        (lambda model: model.cross_validate("year", refit=True), "cannot predict the group '2020'"),
        (lambda model: model.diagnostics_, "inference='mcmc'"),
        (lambda model: Model("count ~ 1", draws=100), "are for MCMC"),
        (lambda model: blocks(TABLE, ["x", "y"], size=50), "only 1 blocks"),
        (lambda model: blocks(TABLE, ["x", "y"], size=-1), "size must be a number above 0"),
    ],
)
def test_bad_input_is_named(yearly, call, message):
    with pytest.raises(ValueError, match=message):
        call(yearly)


def test_quantiles_are_named_by_their_levels(yearly):
    found = yearly.predict(TABLE, quantiles=[0.025, 0.5], median=True)
    assert_allclose(found[["q02.5", "q50"]], found[["lower", "median"]])


def test_a_derived_share_has_its_beta_law(yearly):
    first, counts = (TABLE.year == 2020).to_numpy(), TABLE["count"]
    exact = four(stats.beta(counts[first].sum(), counts[~first].sum()))
    found = yearly.derive(TABLE, lambda draw: draw[first].sum() / draw.sum(), 20_000, rng=0)
    assert_allclose((found - exact) / exact[1], 0, atol=0.15)
    both = yearly.derive(
        TABLE, lambda draw: {"share": draw[first].sum() / draw.sum(), "top": draw.max()}, 20_000, 0
    )
    assert list(both.index) == ["share", "top"]
    assert_allclose(both.loc["share"], found)


def test_the_whole_slope_is_the_difference_of_two_predictions():
    model = Model("value ~ rain", Effect("site", kernels.IID(0.5), by="rain"), SITE).fit(TABLE)
    ends = pd.concat([TABLE[:1].assign(rain=0), TABLE[:1].assign(rain=1)])
    assert_allclose(model.predict(TABLE[:1][["site"]], slope="rain").iloc[0], model.total(ends, [-1, 1]))


def test_the_coefficients_covariance_is_that_of_least_squares():
    model = Model("value ~ rain", SITE).fit(TABLE)
    sigma, noise = model.parameters_.estimate
    expected = np.linalg.inv(DESIGN.T @ np.linalg.solve(sigma**2 * SAME + noise**2 * np.eye(60), DESIGN))
    assert list(model.coef_covariance_) == list(model.coef_covariance_.index) == ["Intercept", "rain"]
    assert_allclose(model.coef_covariance_, expected)


@pytest.mark.parametrize(("inference", "within"), [("reml", 0.005), ("ml", 0.03)])
def test_the_interval_of_a_mean_of_ten_sites_is_students(inference, within):
    means = TABLE.groupby("site").value.mean()
    found = Model("value ~ 1", SITE, inference=inference).fit(TABLE).coef_.iloc[0]
    assert (found["upper"] - found["lower"]) / 2 == pytest.approx(
        stats.t.ppf(0.975, 9) * means.sem(), rel=within
    )
    plain = Model("value ~ 1", inference=inference).fit(TABLE[:10]).coef_.iloc[0]
    assert plain["upper"] - plain["estimate"] == pytest.approx(
        stats.t.ppf(0.975, 9) * TABLE.value[:10].sem(), rel=within
    )


def test_a_slopes_error_includes_that_of_sigma():
    rng, site = np.random.default_rng(1), np.arange(600) // 12
    table = pd.DataFrame({"site": site, "w": (w := rng.normal(size=600))})
    table["z"] = z = rng.binomial(1, special.expit(2.5 * w + rng.normal(0, 2, 50)[site]))
    model = Model("z ~ w", SITE, family="binomial").fit(table)

    def height(point):
        levels, precision = np.zeros(50), np.exp(-2 * point[2])
        for _ in range(80):
            chances = special.expit(eta := point[0] + point[1] * w + levels[site])
            curvature = np.bincount(site, chances * (1 - chances)) + precision
            levels += 0.6 * (np.bincount(site, z - chances) - precision * levels) / curvature
        prior = precision * levels @ levels + np.log(curvature / precision).sum()
        return np.sum(z * eta - np.logaddexp(0, eta)) - prior / 2

    best, steps = np.r_[model.coef_.estimate, np.log(model.parameters_.estimate.item())], 1e-3 * np.eye(3)
    hessian = [
        [sum(s * t * height(best + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    assert_allclose(
        model.coef_covariance_, np.linalg.inv(np.array(hessian) / -4e-6)[:2, :2], rtol=0.01, atol=1e-4
    )


@pytest.fixture(scope="module")
def exact_gaussian():
    """The criteria and each row's deviation when left out, on a fine grid of sigma, for 20 rows."""
    sigma, y = np.arange(0.01, 8, 0.02)[:, None, None], TABLE.value.to_numpy()[:20]
    latent = 4 + sigma**2 * SAME[:20, :20]
    inverse = np.linalg.inv(latent + np.eye(20))
    masses = special.softmax((np.linalg.slogdet(inverse)[1] - inverse @ y @ y - sigma.ravel() ** 2 / 4) / 2)[
        :, None
    ]
    precision = inverse.diagonal(0, 1, 2)
    errors, variances = inverse @ y, 1 - precision
    densities = stats.norm.pdf(errors / precision, 0, precision**-0.5)
    shares = masses / densities / (masses / densities).sum(axis=0)
    spread = (shares * (1 / precision + (errors / precision) ** 2)).sum(0) - (
        shares * errors / precision
    ).sum(0) ** 2
    logs = -(np.log(2 * np.pi) + errors**2 + variances) / 2
    mean = (masses * logs).sum(axis=0)
    variance = (masses * (variances**2 / 2 + errors**2 * variances + (logs - mean) ** 2)).sum(axis=0)
    fit = np.log((masses * stats.norm.pdf(errors, 0, np.sqrt(1 + variances))).sum(axis=0))
    plug_in = stats.norm.logpdf((masses * errors).sum(axis=0)).sum()
    loo = 2 * np.log((masses / densities).sum(axis=0)).sum()
    return pd.Series(
        {"waic": -2 * (fit - variance).sum(), "dic": 2 * plug_in - 4 * mean.sum(), "loo": loo}
    ), spread**0.5


@pytest.mark.parametrize(("inference", "within"), [("bayes", 0.05), ("mcmc", 1.0)])
def test_the_criteria_and_left_out_rows_average_over_the_parameters(
    exact_gaussian, inference, within, monkeypatch
):
    # The usual grid is coarser, and leaves errors of about 0.1.
    monkeypatch.setattr("gmrf.inference.bayes.integration._STEP", 0.5)
    monkeypatch.setattr("gmrf.inference.bayes.designs.DROP", 14)
    monkeypatch.setattr("gmrf.inference.bayes.integration._NEGLIGIBLE", 1e-6)
    effect, family = Effect("site", kernels.IID(priors.HalfNormal(2))), families.Gaussian(1)
    model = Model(
        "value ~ 1", effect, family=family, inference=inference, coef_prior=priors.Normal(0, 2)
    ).fit(TABLE[:20])
    assert list(model.criteria_.index) == ["waic", "dic", "loo"]
    assert_allclose(model.criteria_, exact_gaussian[0], atol=within)
    assert_allclose(model.cross_validate()["std"], exact_gaussian[1], rtol=0.01)


def test_the_criteria_of_counts_are_those_of_their_gamma_posterior():
    counts = TABLE["count"].to_numpy()
    rates = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, counts.sum(), scale=1 / 60)[:, None]
    logs = stats.poisson.logpmf(counts, rates)
    waic = -2 * np.sum(special.logsumexp(logs, 0, 1 / 4000) - logs.var(axis=0))
    dic = 2 * stats.poisson.logpmf(counts, stats.gmean(rates)).sum() - 4 * logs.mean(axis=0).sum()
    loo = -2 * stats.nbinom.logpmf(counts, counts.sum() - counts, 59 / 60).sum()
    model = Model("count ~ 1", family="poisson", inference="bayes").fit(TABLE)
    assert_allclose(model.criteria_, [waic, dic, loo], atol=0.05)
    ml = Model("count ~ 1", family="poisson").fit(TABLE)
    assert ml.criteria_.to_dict() == pytest.approx({"aic": ml.aic_, "loo": loo}, abs=0.05)


def test_the_criteria_of_a_log_are_those_of_the_log_normal():
    table = TABLE.assign(amount=np.exp(TABLE.value))
    logs, family = Model("log(amount) ~ rain", SITE), Model("amount ~ rain", SITE, family="lognormal")
    assert_allclose(logs.fit(table).criteria_, family.fit(table).criteria_, atol=1e-3)


def test_a_new_measurement_under_bayes_has_the_quantiles_of_its_draws():
    table = TABLE.assign(amount=RNG.gamma(3, np.exp(TABLE.value / 2)))[:30]
    model = Model("amount ~ rain", SITE, family="gamma", inference="bayes").fit(table)
    new = table[:2].assign(site=[0, 99])
    found, draws = model.predict(new, "observation"), model.sample(new, 200_000, rng=0, scale="observation")
    assert_allclose(
        [(draws < found[end].to_numpy()).mean(axis=0) for end in FOUR[2:]],
        [[0.025] * 2, [0.975] * 2],
        atol=2e-3,
    )


@pytest.mark.parametrize("formula", ["value ~ rain", "count ~ year"])
def test_refitting_equals_a_new_fit_to_the_other_rows(formula):
    def model():
        return Model(
            formula, Effect(["x", "y"], Matern()), family="poisson" if "count" in formula else "gaussian"
        )

    folds, columns = blocks(TABLE, ["x", "y"], 3), [*FOUR, "observed", "log_score"]
    found = model().fit(TABLE).cross_validate(folds, refit=True, most=2)
    assert found.index.equals(TABLE.index[folds < 2])
    expected = model().fit(TABLE[folds != 1]).evaluate(TABLE[folds == 1])
    assert_allclose(found.loc[expected.index, columns], expected[columns])


def test_kriging_refits_with_its_covariates_and_each_rows_noise():
    X, noise, held = TABLE[["x", "y"]], np.linspace(0.5, 1, 60), (TABLE.site < 5).to_numpy()
    covariates = TABLE[["rain"]].assign(soil=list("abc" * 20))
    found = Kriging(Matern(), noise=noise).fit(X, TABLE.value, covariates).cross_validate(held, refit=True)
    rest = Kriging(Matern(), noise=noise[~held]).fit(X[~held], TABLE.value[~held], covariates[~held])
    mean, std = rest.predict(X[held], True, covariates=covariates[held])
    assert_allclose(found[held][["mean", "std"]].T, [mean, np.hypot(std, noise[held])], rtol=1e-6)


def test_kriging_takes_its_groups_by_position():
    table = TABLE.set_axis(TABLE.index - 100)
    model = Kriging(Matern(3, sigma=1), noise=1).fit(table[["x", "y"]], table.value)
    assert model.cross_validate(table.site).equals(model.cross_validate(table.site.to_numpy()))


def test_blocks_keep_neighbours_together_in_folds_of_like_size():
    table = pd.DataFrame(
        np.random.default_rng(0).uniform(0, 100, (2000, 2)) ** [1, 2] / [1, 100], columns=["x", "y"]
    )
    folds, cells = blocks(table, ["x", "y"], 4, size=20), ((table - table.min()) // 20) @ [1, 10]
    assert pd.Series(folds).groupby(cells).nunique().max() == 1
    for found in (folds, blocks(table, ["x", "y"], 4)):
        assert_allclose(np.bincount(found), 500, rtol=0.15)
    order = np.random.default_rng(1).permutation(2000)
    assert (blocks(1e3 * table.iloc[order] + 5e6, ["x", "y"], 4) == blocks(table, ["x", "y"], 4)[order]).all()


def test_a_summary_gives_the_range_of_a_known_noise():
    table = TABLE.assign(error=np.linspace(0.01, 0.03, 60))
    text = (
        Model("value ~ 1", Effect(["x", "y"], Matern()), family=families.Gaussian("error"))
        .fit(table)
        .summary()
    )
    assert "noise is given, from 0.01 to 0.03" in text and "  noise " not in text


def test_a_fit_by_mcmc_reads_every_result_from_its_draws_and_survives_saving(tmp_path):
    model = Model("count ~ C(year)", family="poisson", inference="mcmc", draws=4000).fit(TABLE)
    found, exact = model.total(TABLE, by="year"), four(stats.gamma(TABLE.groupby("year")["count"].sum()))
    assert_allclose((found - exact) / exact[:, 1:2], 0, atol=0.15)
    assert_allclose(model.predict(TABLE)["mean"].groupby(TABLE.year).sum(), found["mean"])
    assert list(model.diagnostics_) == ["rhat", "ess"] and model.diagnostics_.rhat.max() < 1.01
    model.save(tmp_path / "model")
    again = gmrf.load(tmp_path / "model")
    assert again.total(TABLE, by="year").equals(found) and again.summary() == model.summary()
