"""The Markov chains, against quadrature, closed forms and importance sampling."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.special import expit, logsumexp

import gmrf
from gmrf import Effect, Model, families, kernels, priors
from gmrf.inference.mcmc import chains as running
from gmrf.inference.mcmc.chains import Chains, run_chains
from gmrf.inference.mcmc.diagnostics import diagnose, sluggishness
from gmrf.inference.mcmc.latent import latent_of
from gmrf.inference.mcmc.proposal import Proposal

pytestmark = pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")
XY = ["x", "y"]


def sampled(formula, table, *effects, draws=1200, **settings):
    model = Model(formula, *effects, inference="bayes", **settings).fit(table)
    return model, run_chains(model.fit_, draws)


def predicted(model, chains, table, effects=None, joint=True):
    targets = model.inputs_.targets(table, effects)
    return chains.predictors(*targets, np.arange(chains.size), np.random.default_rng(1), joint)


def coefficients(chains):
    return chains.coefficients @ chains.fit.data.trend.to_coefficients().T


def assert_law(draws, values, log_masses):
    """Means and deviations agree with those of weighted values, to four errors of 400 effective draws."""
    masses = np.exp(log_masses - logsumexp(log_masses)).ravel()
    values = np.reshape(values, (masses.size, *draws.shape[1:]))
    mean = masses @ values
    std = np.sqrt(masses @ (values - mean) ** 2)
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.2
    assert np.abs(draws.std(axis=0) / std - 1).max() < 0.17


def scattered(count, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(0, 10, (count, 2)), columns=XY)
    return table.assign(
        z=rng.uniform(0.5, 1.5, count),
        t=rng.integers(0, 4, count),
        node=rng.integers(0, 7, count),
        n=rng.poisson(0.5, count),
        v=rng.normal(size=count),
    )


FIELD = gmrf.Matern(nu=1, range=5, sigma=1.2)
# Two chains of three nodes, and an island.
GRAPH = gmrf.Graph(np.diag([1.0, 1, 0, 1, 1, 0], 1) + np.diag([1.0, 1, 0, 1, 1, 0], -1))
GRID = gmrf.Grid((8, 8), 2.0, origin=(-2, -2))
EFFECTS = {
    "dense": ([Effect(XY, FIELD), Effect("t", kernels.IID(0.7), by="z")], "dense"),
    "ties": ([Effect("t", gmrf.Matern(nu=2.5, range=30, sigma=1.0))], "dense"),
    "vecchia": ([Effect(XY, FIELD)], "vecchia"),
    "lattice": ([Effect(XY, FIELD, GRID)], "sparse"),
    "grid": ([Effect(XY, FIELD, GRID, by="z")], "sparse"),
    "graph": (
        [Effect("node", kernels.BYM2(0.8, 1.3, level_ratio=0.5), GRAPH), Effect("t", kernels.IID(0.7))],
        "sparse",
    ),
    "curve": ([Effect("x", kernels.RandomWalk(2, 0.8))], "sparse"),
    "over": (
        [Effect("node", kernels.ICAR(1.1, level_ratio=0.5), GRAPH, over=Effect("t", kernels.AR1(0.6)))],
        "sparse",
    ),
}


def counted(name, table, **settings):
    """The model and its fit. The lattice is coarse, so that interpolation loses much of the variance."""
    effects, method = EFFECTS[name]
    model = Model("n ~ 1", *effects, family="poisson", method=method, **settings).fit(table)
    if name != "lattice":
        return model, model.fit_
    plan = replace(model.fit_.plan, nodes=(replace(model.fit_.plan.nodes[0], filled=(True,)),))
    fit = replace(model.fit_, plan=plan, mode=None)
    assert fit.engine.lost(fit.owners[:-1]).max() > 0.2
    return model, fit


@pytest.mark.parametrize("name", EFFECTS)
def test_roots_have_the_covariance_and_the_determinant_of_the_engine(name):
    fit = counted(name, scattered(30, 0))[1]
    weights = np.r_[1e-60, np.random.default_rng(0).lognormal(0, 2, 29)]
    root = latent_of(fit).root(fit.owners[:-1], weights)
    system = fit.engine.system(fit.owners[:-1], 1 / weights)
    transposed = root.adjoint(np.eye(30))
    np.testing.assert_allclose(root.colour(transposed), system.smooth(np.diag(1 / weights))[0], atol=1e-6)
    np.testing.assert_allclose(
        root.colour(transposed[3]), transposed @ root.adjoint(np.eye(30)[3]), atol=1e-9
    )
    assert root.logdet == pytest.approx(system.logdet + np.log(weights).sum(), abs=1e-6)


def test_a_root_follows_the_scale_of_each_part():
    fit = (
        Model("n ~ 1", Effect("node", kernels.BYM2(), gmrf.Graph.chain(7)), family="poisson")
        .fit(scattered(30, 0))
        .fit_
    )
    latent, weights = latent_of(fit), np.linspace(0.1, 3, 30)
    for phi, sigma in [(0.2, 1.0), (0.9, 0.3)]:
        own = latent.kernels({"node.phi": phi, "node.sigma": sigma})
        expected = fit.engine.system(own, 1 / weights).logdet + np.log(weights).sum()
        assert latent.root(own, weights).logdet == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", EFFECTS)
def test_predictions_agree_with_weighted_draws_from_the_prior(name):
    table = scattered(8, 1)
    new = scattered(4, 2).assign(t=[0, 2, 5, 5], x=[1.0, 4.0, 4.2, 16.0])
    model, fit = counted(name, table, inference="bayes", coef_prior=priors.Normal(-0.5, 0.3))
    chains, rng = run_chains(fit, 1200), np.random.default_rng(0)
    places, design = model.inputs_.targets(pd.concat([table, new]))
    # Under vast noise the engine's errors have its prior.
    covariance = fit.engine.system(fit.owners[:-1], np.full(8, 1e12)).error_covariance(places, np.eye(12))
    eta = rng.multivariate_normal(np.zeros(12), covariance, 100_000, method="eigh")
    eta += rng.normal(-0.5, 0.3, (len(eta), design.shape[1])) @ design.T
    log_masses = (table.n.to_numpy() * eta[:, :8] - np.exp(eta[:, :8])).sum(axis=1)
    draws = np.hstack([chains.fitted(np.arange(chains.size)), predicted(model, chains, new)])
    # The last two are differences between new places, which show that the draws are joint.
    contrasts = np.column_stack([np.eye(12), np.eye(12)[10] - np.eye(12)[9], np.eye(12)[8] - np.eye(12)[11]])
    assert_law(draws @ contrasts, eta @ contrasts, log_masses)
    assert_law(predicted(model, chains, new, joint=False), eta[:, 8:], log_masses)
    assert not chains.notes


def test_a_year_of_zeros_under_a_vague_prior():
    table = pd.DataFrame({"year": np.repeat(["a", "b"], 20), "n": np.repeat([3, 0], 20)})
    _, chains = sampled("n ~ 0 + year", table, family="poisson", coef_prior=priors.Normal(0, 100))
    level = np.linspace(-600, 5, 20_001)
    assert_law(coefficients(chains)[:, 1], level, -20 * np.exp(level) - level**2 / 2e4)
    assert not chains.notes


def test_a_long_stretch_of_zeros_under_a_curve():
    table = pd.DataFrame({"x": np.arange(16.0), "n": np.r_[30, 45, 20, np.zeros(13, int)]})
    effect, prior = Effect("x", kernels.RandomWalk(2, 25.0)), priors.Normal(0, 20)
    model, chains = sampled("n ~ 1", table, effect, family="poisson", coef_prior=prior)
    (places, design), fit, y = model.inputs_.targets(table), model.fit_, table.n.to_numpy()
    covariance = fit.engine.system(fit.owners[:-1], np.full(16, 1e16)).error_covariance(places, np.eye(16))
    covariance += 400 * design @ design.T
    # Importance sampling from the posterior of a normal law for the log of each positive count.
    gain = np.linalg.solve(covariance[:3, :3] + np.diag(2 / y[:3]), covariance[:3]).T
    mean, covariance = gain @ np.log(y[:3]), covariance - gain @ covariance[:3]
    eta = np.random.default_rng(0).multivariate_normal(mean, covariance, 200_000, method="eigh")
    log_masses = (y * eta - np.exp(eta.clip(None, 99))).sum(axis=1) + (eta[:, :3] - np.log(y[:3])) ** 2 @ y[
        :3
    ] / 4
    draws = chains.fitted(np.arange(chains.size))
    assert draws.std(axis=0).max() > 30
    assert_law(draws, eta, log_masses)
    assert not chains.notes


@pytest.mark.parametrize("sigma", [0.0, 2.5], ids=["funnel", "wide"])
def test_presences_with_two_rows_a_level(sigma):
    rng = np.random.default_rng(3)
    seen = rng.random((40, 2)) < expit(rng.normal(-0.5, sigma, (40, 1)))
    table = pd.DataFrame({"site": np.repeat(np.arange(40), 2), "seen": seen.ravel().astype(int)})
    effect = Effect("site", kernels.IID(priors.PCSigma(3, 0.05)))
    _, chains = sampled("seen ~ 1", table, effect, family="binomial", coef_prior=priors.Normal(0, 2))
    log_sigma, level = np.meshgrid(np.linspace(-10, 3, 131), np.linspace(-5, 4, 91))
    normals = np.linspace(-7, 7, 281)
    chance = expit(level[..., None] + np.exp(log_sigma)[..., None] * normals)
    log_masses = log_sigma + np.log(0.05) / 3 * np.exp(log_sigma) - level**2 / 8
    for count, levels in enumerate(np.bincount(seen.sum(axis=1))):
        log_masses += levels * np.log(chance**count * (1 - chance) ** (2 - count) @ stats.norm.pdf(normals))
    assert_law(np.log(chains.values["site.sigma"]), log_sigma, log_masses)
    assert_law(coefficients(chains)[:, 0], level, log_masses)
    assert not chains.notes


@pytest.mark.parametrize("name", ["student", "censored", "beta"])
def test_a_family_with_a_parameter(name):
    y = np.array([0.05, 0.3, 0.35, 0.4, 0.42, 0.5, 0.97])
    flags, prior = np.array([-1, -1, 0, 0, 0, 0, 1]), priors.LogNormal(5 if name == "beta" else 0.3, 0.7)
    logs, level = np.meshgrid(np.linspace(-7, 6, 261), np.linspace(-3, 3, 401))
    scale, eta = np.exp(logs)[..., None], level[..., None]
    if name == "student":
        family, terms = families.StudentT(prior, df=2.5), stats.t.logpdf(y, 2.5, eta, scale)
    elif name == "beta":
        family, terms = families.Beta(prior), stats.beta.logpdf(y, scale * expit(eta), scale * expit(-eta))
    else:
        family = families.Gaussian(prior, censored="flag")
        terms = np.where(
            flags, stats.norm.logcdf(flags * (eta - y) / scale), stats.norm.logpdf(y, eta, scale)
        )
    table = pd.DataFrame({"v": y, "flag": flags})
    _, chains = sampled("v ~ 1", table, family=family, coef_prior=priors.Normal(0, 1))
    log_masses = terms.sum(axis=2) - level**2 / 2 + stats.norm.logpdf(logs, np.log(prior.median), 0.7)
    assert_law(np.log(*chains.values.values()), logs, log_masses)
    assert_law(coefficients(chains)[:, 0], level, log_masses)


@pytest.mark.parametrize("method", ["dense", "sparse"])
def test_gaussian_data_agree_with_kriging_averaged_over_the_noise(method):
    table, new = scattered(20, 4), pd.DataFrame({"t": [1, 9]})
    effect, family = Effect("t", kernels.AR1(0.7, 1.0)), families.Gaussian(priors.LogNormal(0.5, 1))
    settings = {"family": family, "method": method, "coef_prior": priors.Normal(0, 1), "draws": 800}
    model, chains = sampled("v ~ 1", table, effect, **settings)
    times, logs = np.r_[table.t, new.t].astype(float)[:, None], np.linspace(-1.5, 1.5, 61)
    prior, rng, draws, log_masses = 0.7 ** np.abs(times - times.T) + 1, np.random.default_rng(0), [], []
    for noise in np.exp(logs):
        total = prior[:20, :20] + noise**2 * np.eye(20)
        gain = np.linalg.solve(total, prior[:20]).T
        draws.append(rng.multivariate_normal(gain @ table.v, prior - gain @ prior[:20], 2000, method="eigh"))
        log_masses.append(stats.multivariate_normal.logpdf(table.v, cov=total) - np.log(noise / 0.5) ** 2 / 2)
    assert_law(np.log(chains.values["noise"]), logs, np.array(log_masses))
    both = np.hstack([chains.fitted(np.arange(chains.size)), predicted(model, chains, new)])
    assert_law(both, np.vstack(draws), np.repeat(log_masses, 2000))


def test_exact_data_are_honoured():
    table = scattered(12, 5)
    model, chains = sampled("v ~ 1", table, Effect(XY, FIELD), family=families.Gaussian(0), draws=40)
    assert np.abs(chains.fitted(np.arange(40)) - table.v.to_numpy()).max() < 1e-5
    assert np.abs(predicted(model, chains, table) - table.v.to_numpy()).max() < 1e-5


def test_a_seed_repeats_the_draws_and_a_state_keeps_them():
    table, effects = (
        scattered(20, 6),
        [Effect("node", kernels.ICAR(), gmrf.Graph.chain(7)), Effect("t", kernels.IID(1.0))],
    )
    model, chains = sampled("n ~ z", table, *effects, family="poisson", draws=16)
    members, again = np.array([5, 0, 5, 15]), run_chains(model.fit_, 16)
    np.testing.assert_array_equal(again.fitted(members), chains.fitted(members))
    assert not np.array_equal(run_chains(model.fit_, 16, 1, rng=1).coefficients, chains.coefficients)
    assert list(chains.diagnostics) == ["node.sigma", "Intercept", "z", "predictor"]
    restored = Chains.from_state(model.fit_, pickle.loads(pickle.dumps(chains.state())))
    parts = [predicted(model, restored, table, name) for name in ("formula", "node", "t")]
    np.testing.assert_allclose(sum(parts)[members], chains.fitted(members), atol=1e-9)
    with pytest.raises(ValueError, match="too few to check 4 chains"):
        run_chains(model.fit_, 10)


def test_the_default_number_of_draws_is_bounded_by_their_memory(monkeypatch):
    monkeypatch.setattr(running, "_BYTES", 100_000)
    _, chains = sampled("v ~ 1", scattered(40, 7), Effect(XY, FIELD), family=families.Gaussian(1), draws=None)
    assert 90_000 < chains.effects.nbytes + chains.coefficients.nbytes < 101_000


@pytest.mark.parametrize("angle", [0.8, 1.9])
def test_a_skewed_proposal_leaves_its_target_as_it_is(angle):
    rng, vector, draws = np.random.default_rng(0), np.zeros(2), np.empty((10_000, 2))
    proposal = Proposal(vector, np.eye(2)).refitted(np.log(rng.exponential(size=(300, 2))), 300)
    for at in range(len(draws)):
        new, correction = proposal.step(vector, angle, rng)
        if np.log(rng.random()) < (new - np.exp(new) - vector + np.exp(vector)).sum() + correction:
            vector = new
        draws[at] = vector
    assert stats.kstest(np.exp(draws).ravel(), "expon").statistic < 0.025


def test_effective_sizes_of_autoregressions():
    noise = np.random.default_rng(0).normal(size=(4, 100_000))
    rhos = np.array([-0.3, 0.0, 0.5, 0.9])
    draws = np.array([signal.lfilter([1], [1, -rho], noise) for rho in rhos])
    rhat, ess = diagnose(np.exp(3 * draws))
    np.testing.assert_allclose(ess, noise.size * (1 - rhos) / (1 + rhos), rtol=0.1)
    assert rhat.max() < 1.003
    assert sluggishness(draws).argmax() == 3


def test_diagnostics_fail_on_chains_that_differ_drift_or_stick():
    draws = np.random.default_rng(0).normal(size=(4, 4, 500))
    draws[0, 0] += 1
    draws[1, 0] *= 3
    draws[2] += np.linspace(-1, 1, 500)
    draws[3] = np.arange(4)[:, None]
    rhat, ess = diagnose(draws)
    assert rhat.min() > 1.05
    assert ess[[0, 2, 3]].max() < 100
    assert diagnose(np.ones((1, 1, 500)))[1] < 2


def test_chains_in_separate_modes_get_a_note(monkeypatch):
    """Each level's two values lie far apart, and it stays by whichever it first reaches."""
    monkeypatch.setattr(running, "_MOST_THINNING", 1)
    table = pd.DataFrame({"level": np.repeat(np.arange(30), 2), "v": np.tile([-1.0, 1.5], 30)})
    family = families.StudentT(0.2, df=3)
    _, chains = sampled("v ~ 0", table, Effect("level", kernels.IID(3.0)), family=family, draws=400)
    assert "have not mixed" in chains.notes[0]
    assert "'predictor'" in chains.notes[0]
    assert chains.diagnostics["predictor"][0] > 1.05
