"""Laplace's method against dense algebra on the effects themselves, and against quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import gmrf
from gmrf import Effect, GmrfWarning, Matern, Model, families, kernels, priors
from gmrf.families.family import Rows

pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]

FAMILIES = {
    "poisson": families.Poisson("n"),
    "negative binomial": families.NegativeBinomial("n", 3),
    "binomial": families.Binomial("n"),
    "gamma": families.Gamma(2),
    "beta": families.Beta(4),
    "student": families.StudentT(0.6, 3),
    "tweedie": families.Tweedie(1.5, 1.4),
    "censored": families.Gaussian(0.5, censored="flag"),
    "censored log": families.LogNormal(0.5, "flag"),
}
CHAIN = gmrf.Graph.chain(12)
STEPS = np.diff(np.eye(12), axis=0)
WALK = np.linalg.pinv(STEPS.T @ STEPS)
WALK /= stats.gmean(WALK.diagonal())
EFFECTS = Effect("zone", kernels.BYM2(0.7, 0.6), CHAIN), Effect("site", kernels.IID(0.4), by="rain")


def survey(family, count=60, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((count, 2)), columns=["x", "y"]).assign(rain=rng.normal(size=count))
    table["zone"], table["site"] = np.arange(count) % 12, rng.integers(5, size=count)
    table["n"] = np.r_[0, rng.integers(1, 7, count - 1)]
    eta = 0.5 * table.rain + np.sin(table.zone / 2) + np.cos(5 * table.x) / 2 + table.site * table.rain / 4
    table["z"] = family.draw(eta.to_numpy(), Rows(np.zeros(count), family.read(table)), rng)
    if family.flags:
        low, high = table.z.quantile([0.3, 0.9])
        table["flag"], table["z"] = 1 * (table.z > high) - (table.z < low), table.z.clip(low, high)
    return table


def covariance(table):
    zones = (0.36 * (0.7 * WALK + 0.3 * np.eye(12)))[np.ix_(table.zone, table.zone)]
    return zones + 0.16 * np.equal.outer(*[table.site.to_numpy()] * 2) * np.outer(table.rain, table.rain)


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.abs(values)))[:, values > 1e-12]


def laplace(family, rows, offset, loadings, precisions):
    """The approximation, mode and Hessian, for eta = offset + loadings @ v and independent normal v."""

    def minus(v):
        return v @ (precisions * v) / 2 - family.log_density(offset + loadings @ v, rows).sum()

    def slope(v):
        return precisions * v - loadings.T @ family.expand(offset + loadings @ v, rows).gradient

    def hessian(v):
        return np.diag(precisions) + loadings.T * family.expand(offset + loadings @ v, rows).weight @ loadings

    mode = optimize.minimize(minus, 0 * precisions, jac=slope, hess=hessian, method="trust-exact").x
    for _ in range(2):
        mode -= np.linalg.solve(hessian(mode), slope(mode))
    return -minus(mode) - np.linalg.slogdet(hessian(mode))[1] / 2, mode, hessian(mode)


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_likelihood_and_the_predictions_are_those_of_dense_algebra(name, method):
    family = FAMILIES[name]
    table = survey(family)
    rows, loadings = family.observe(table, table.z.to_numpy(), "z"), root(covariance(table))
    design, ones = np.column_stack([np.ones(60), table.rain]), np.ones(loadings.shape[1])
    both = np.column_stack([design, loadings])

    _, centre, curvature = laplace(family, rows, 0.0, both, np.r_[0, 0, ones])
    proposal = stats.multivariate_t(centre, 1.1 * np.linalg.inv(curvature), df=30)
    draws = proposal.rvs(20_000, np.random.default_rng(0))
    logs = (
        family.log_density(etas := draws @ both.T, rows).sum(axis=1) - np.square(draws[:, 2:]).sum(axis=1) / 2
    )
    masses = special.softmax(logs - proposal.logpdf(draws))

    def check(found, values):
        """Against importance sampling, whose own error is about 0.015 standard deviations."""
        std = np.sqrt(masses @ (values - (mean := masses @ values)) ** 2)
        assert np.abs((found.iloc[:, 0] - mean) / std).max() < 0.06
        assert_allclose(found["std"], std, rtol=0.06)

    model = Model("z ~ rain", *EFFECTS, family=family, method=method).fit(table)
    beta = model.coef_.estimate.to_numpy()
    value, mode, _ = laplace(family, rows, design @ beta, loadings, ones)
    assert model.log_likelihood_ == pytest.approx(value, abs=1e-8)
    for step in 1e-4 * np.eye(2):
        ends = [laplace(family, rows, design @ (beta + side * step), loadings, ones)[0] for side in (-1, 1)]
        assert abs(ends[1] - ends[0]) / 2e-4 < 2e-5
    steps, signs = 1e-2 * np.eye(2), [(s, t) for s in (1, -1) for t in (1, -1)]
    heights = [
        [
            sum(
                s * t * laplace(family, rows, design @ (beta + s * a + t * b), loadings, ones)[0]
                for s, t in signs
            )
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(model.coef_covariance_, np.linalg.inv(np.array(heights) / -4e-4), rtol=5e-3, atol=2e-5)
    check(model.predict(table, "link"), etas)
    weights = family.expand(design @ beta + loadings @ mode, rows).weight
    assert (weights.min() < 0) == (not family.concave)

    model = Model("z ~ rain", *EFFECTS, family=family, method=method, inference="reml").fit(table)
    value = laplace(family, rows, 0.0, both, np.r_[0, 0, ones])[0]
    volume = np.linalg.slogdet(2 * np.pi * design.T @ design)[1] / 2
    if family.link.name == "log" and not family.discrete:
        # The flat prior on the two coefficients has height 1 in the unit of the amounts.
        volume += 2 * np.log(rows.y[rows.y > 0]).mean()
    assert model.log_likelihood_ == pytest.approx(value + volume, abs=1e-8)
    check(model.predict(table, "link"), etas)
    check(model.coef_, draws[:, :2])


@pytest.mark.parametrize(
    ("name", "method", "inference"),
    [
        *((name, ("dense", "sparse")[at % 2], "ml") for at, name in enumerate(FAMILIES)),
        *(("student", "dense", "reml"), ("tweedie", "sparse", "reml"), ("gamma", "sparse", "bayes")),
    ],
)
def test_the_gradient_is_that_of_the_approximation(name, method, inference, monkeypatch):
    monkeypatch.setattr("gmrf.inference.search.climb.MOST_STEPS", 0)
    monkeypatch.setattr("gmrf.models.model.integrate", lambda fit: None)
    given = FAMILIES[name]
    family = given.fill(dict.fromkeys(given.values()))
    field = Effect(["x", "y"], Matern(sigma=priors.PCSigma(1, 0.1)), gmrf.Grid((7, 7), 1 / 6))
    effects = field, Effect("zone", kernels.BYM2(), CHAIN)
    fit = (
        Model("z ~ rain", *effects, family=family, method=method, inference=inference).fit(survey(given)).fit_
    )
    objective = fit.objective()
    vector = objective.box.vector(dict.fromkeys(fit.values, 0.45) | given.values())
    steps = 1e-4 * np.eye(vector.size)
    expected = [(objective(vector + step).value - objective(vector - step).value) / 2e-4 for step in steps]
    assert_allclose(objective(vector).derivatives().gradient, expected, atol=2e-5)


def test_estimates_and_their_errors_are_those_of_a_general_optimiser():
    table = survey(FAMILIES["negative binomial"], 150, 1)
    model = Model("z ~ 1", Effect("zone", kernels.IID()), family=families.NegativeBinomial("n")).fit(table)
    rows, zones = model.fit_.data.rows, np.eye(12)[table.zone]

    def deviance(p):
        return -laplace(families.NegativeBinomial("n", p[1]), rows, p[2], p[0] * zones, np.ones(12))[0]

    best = optimize.minimize(deviance, [0.7, 1, 0.3], bounds=[(0.1, 9)] * 2 + [(-9, 9)], tol=1e-12).x
    steps = 1e-3 * np.eye(3)
    hessian = [
        [sum(s * t * deviance(best + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-6 for a in steps]
        for b in steps
    ]
    assert_allclose([*model.parameters_.estimate, *model.coef_.estimate], best, rtol=1e-3)
    errors = [*model.parameters_["std"], *model.coef_["std"]]
    assert_allclose(errors, np.linalg.inv(hessian).diagonal() ** 0.5, rtol=0.01)


def test_counts_on_a_circle_take_the_markov_engine_and_equal_the_dense_fit():
    table, effect = survey(FAMILIES["poisson"], 150), Effect("x", Matern(nu=1.5), gmrf.Circle())
    quick, dense = (
        Model("z ~ rain", effect, family=FAMILIES["poisson"], method=m) for m in ("auto", "dense")
    )
    assert quick.fit(table).method_ == "markov"
    assert quick.log_likelihood_ == pytest.approx(dense.fit(table).log_likelihood_, abs=1e-6)
    assert_allclose(quick.predict(table), dense.predict(table), rtol=1e-3)


def test_a_log_normal_fit_is_the_gaussian_fit_of_the_logs():
    table, field = survey(families.LogNormal(0.3)), Effect(["x", "y"], Matern())
    model, logs = (
        Model("z ~ rain", field, family="lognormal").fit(table),
        Model("log(z) ~ rain", field).fit(table),
    )
    assert model.log_likelihood_ == pytest.approx(logs.log_likelihood_)
    new = logs.predict(table, "observation")
    law = stats.lognorm(new["std"], scale=np.exp(new["mean"]))
    expected = [law.mean(), law.std(), law.ppf(0.025), law.ppf(0.975), law.sf(2)]
    assert_allclose(model.predict(table, "observation", above=2).T, expected, rtol=1e-6)
    assert_allclose(model.predict(table)["mean"], law.mean(), rtol=1e-6)
    assert model.laplace_error_ == 0


def test_scattered_counts_on_nodes_agree_with_the_dense_fit():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((560, 2)), columns=["x", "y"])
    table["z"] = rng.poisson(np.exp(gmrf.simulate(Matern(0.5, sigma=1), table, rng=rng)))
    dense, nodes = (
        Model("z ~ 1", Effect(["x", "y"], Matern()), family="poisson", method=method).fit(table)
        for method in ("dense", "sparse")
    )
    gaps = (nodes.parameters_.estimate - dense.parameters_.estimate) / dense.parameters_["std"]
    assert gaps.abs().max() < 0.25
    exact, rough = dense.predict(table, "link"), nodes.predict(table, "link")
    assert ((rough["mean"] - exact["mean"]) / exact["std"]).abs().max() < 0.25


def clusters(family, size, level, sigma, count=150):
    """A fit to independent groups at the true sigma, and its log likelihood by quadrature."""
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(count), size)
    eta = level + sigma * rng.normal(size=count)[groups]
    table = pd.DataFrame({"g": groups, "z": family.draw(eta, rows := Rows(np.zeros(groups.size)), rng)})
    model = Model("z ~ 1", Effect("g", kernels.IID(sigma)), family=family).fit(table)
    normals = np.linspace(-8, 8, 801)
    etas = model.coef_.estimate.iloc[0] + sigma * normals[:, None] + rows.y
    logs = family.log_density(etas, Rows(table.z.to_numpy())).reshape(801, count, size).sum(axis=2)
    return model, special.logsumexp(logs, b=0.02 * stats.norm.pdf(normals)[:, None], axis=0).sum()


@pytest.mark.parametrize(
    ("family", "size", "level", "sigma", "warns"),
    [
        (families.Binomial(), 1, -1, 2.0, True),
        (families.Binomial(), 3, -1, 2.0, True),
        (families.Binomial(), 25, 0, 1.0, False),
        (families.Poisson(), 1, -1, 1.5, False),
        (families.Poisson(), 4, 2, 0.7, False),
        (families.Gamma(2), 3, 0, 1.0, False),
        (families.StudentT(1, 4), 6, 0, 1.0, False),
    ],
)
def test_the_laplace_error_tracks_quadrature(family, size, level, sigma, warns):
    model, truth = clusters(family, size, level, sigma)
    gap = truth - model.log_likelihood_
    assert model.fit_.laplace_error.gap == pytest.approx(gap, rel=0.35 if size > 1 else 1e-3)
    assert model.laplace_error_ == abs(model.fit_.laplace_error.gap)
    assert any("Laplace approximation is off" in note for note in model.notes_) == warns


def test_the_laplace_error_of_a_field_tracks_importance_sampling():
    table, rng = survey(FAMILIES["binomial"], 80), np.random.default_rng(0)
    field = Effect(["x", "y"], Matern(0.6, 0.5, 1.5))
    model = Model("z ~ 0", field, family=FAMILIES["binomial"]).fit(table)
    loadings = root(2.25 * np.exp(-2 * cdist(*[table[["x", "y"]]] * 2) / 0.6))
    _, mode, hessian = laplace(FAMILIES["binomial"], model.fit_.data.rows, 0.0, loadings, np.ones(80))
    proposal = stats.multivariate_normal(mode, 1.05 * np.linalg.inv(hessian))
    draws = proposal.rvs(30_000, rng)
    logs = stats.binom.logpmf(table.z, table.n, special.expit(draws @ loadings.T)).sum(axis=1)
    truth = special.logsumexp(
        logs + stats.norm.logpdf(draws).sum(axis=1) - proposal.logpdf(draws), b=1 / 30_000
    )
    assert model.laplace_error_ == pytest.approx(truth - model.log_likelihood_, rel=0.15)


@pytest.mark.parametrize(("size", "level", "sigma"), [(2, -1, 1.5), (4, -2, 1.0), (8, 0, 2.0), (3, 1, 0.5)])
@pytest.mark.parametrize("family", [families.Poisson(), families.Binomial()], ids=["counts", "presences"])
def test_the_laplace_error_is_right_to_a_factor_of_three_or_too_small_to_matter(family, size, level, sigma):
    """Its terms may cancel, so a small one is only known beside the root of the number of effects."""
    model, truth = clusters(family, size, level, sigma)
    gap = abs(truth - model.log_likelihood_)
    assert gap / 3 < model.laplace_error_ < 3 * gap or abs(model.laplace_error_ - gap) < 0.05 * 150**0.5


def test_sparse_binary_data_warn():
    with pytest.warns(GmrfWarning, match="Laplace approximation is off by about"):
        clusters(families.Binomial(), 2, -2, 2.5)


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        ("poisson", [0] * 8, "'z' is 0 in every row"),
        ("tweedie", [0] * 8, "'z' is 0 in every row"),
        ("binomial", [1] * 8, "'z' is all successes in every row"),
        ("binomial", [0, 0, 0, 0, 0, 1, 1, 1], "'x'.* would be infinite, .*perfect separation"),
        ("poisson", [2, 0, 1, 0, 0, 0, 3, 0], r"of 'soil\[T.sand\]' would be infinite.* rows 1, 3, 5, 7 "),
        (families.Gaussian(censored="flag"), [2, 1, 3, 1, 5, 1, 3, 1], r"of 'soil\[T.sand\]' would be"),
    ],
)
def test_an_infinite_coefficient_is_refused_unless_it_has_a_prior(family, values, message):
    table = pd.DataFrame({"z": values, "x": np.arange(8), "soil": ["clay", "sand"] * 4, "flag": [0, -1] * 4})
    with pytest.raises(ValueError, match=message):
        Model("z ~ x + soil", Effect("x", Matern(3, sigma=1)), family=family).fit(table)
    if family != "tweedie":
        model = Model("z ~ x + soil", family=family, coef_prior=priors.Normal(0, 2)).fit(table)
        assert model.coef_.estimate.abs().max() < 4


def test_one_overlapping_row_among_many_is_no_separation():
    table = pd.DataFrame({"x": np.linspace(-1, 1, 4000)}).assign(z=lambda t: t.x > 0)
    with pytest.raises(ValueError, match="perfect separation"):
        Model("z ~ x", family="binomial").fit(table)
    table.loc[1903, "z"] = True
    fitted = np.polyval(Model("z ~ x", family="binomial").fit(table).coef_.estimate[::-1], table.x)
    assert abs((table.z - special.expit(fitted)) @ table.x) < 1e-6


def test_heavy_tails_whose_mode_vanishes_beside_the_maximum_are_still_fitted():
    rng = np.random.default_rng([13, 119])
    site = np.r_[np.repeat(np.arange(30), 6), rng.integers(30, size=40)]
    levels, rain = rng.normal(size=30)[site], rng.normal(size=220)
    table = pd.DataFrame({"site": site, "rain": rain, "z": levels + rain / 2 + rng.standard_t(4, 220) / 2})[
        :180
    ]
    found = Model("z ~ rain", Effect("site", kernels.IID()), family="student_t").fit(table).coef_
    assert np.all(
        (found["lower"] < [levels[:180].mean(), 0.5]) & (found["upper"] > [levels[:180].mean(), 0.5])
    )


def test_a_newton_loop_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr("gmrf.inference.laplace.newton.MOST_FACTORS", 0)
    with pytest.raises(gmrf.ConvergenceError, match="Newton's method found no mode"):
        Model("z ~ 1", Effect("zone", kernels.IID()), family="poisson").fit(survey(FAMILIES["poisson"]))


def test_an_engine_that_takes_no_weights_says_so():
    with pytest.raises(ValueError, match='method="iterative" cannot fit this family'):
        Model("z ~ 1", Effect(["x", "y"]), family="poisson", method="iterative").fit(
            survey(families.Poisson())
        )


@pytest.mark.parametrize("name", ["poisson", "student", "censored log"])
def test_a_saved_or_pickled_fit_is_the_same_fit(name, tmp_path):
    table = survey(FAMILIES[name])
    model = Model("z ~ rain", Effect("zone", kernels.BYM2(), CHAIN), family=FAMILIES[name]).fit(table)
    model.save(tmp_path / "m")
    for copy in (gmrf.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert_allclose(copy.predict(table, "observation"), model.predict(table, "observation"), rtol=1e-12)
        assert (copy.summary(), repr(copy)) == (model.summary(), repr(model))
