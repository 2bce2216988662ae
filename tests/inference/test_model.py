"""Any mix of effects, against dense algebra that shares no code with the engines."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import gmrf
from gmrf import Effect, GmrfWarning, Matern, Model, families, kernels
from gmrf.linalg import Pattern

pytestmark = pytest.mark.cholmod

GRID = gmrf.Grid((9, 8), 1.25)
DISTRICTS = list("abcdefgh")
# Two components and an island.
ADJACENCY = np.zeros((8, 8))
ADJACENCY[[0, 1, 2, 0, 4, 5], [1, 2, 3, 2, 5, 6]] = 1
ADJACENCY += ADJACENCY.T
GRAPH = gmrf.Graph(ADJACENCY, DISTRICTS)
LAPLACIAN = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY
SAME_PART = np.equal.outer(*[[0, 0, 0, 0, 1, 1, 1, 2]] * 2)


def survey(count, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(0, 8.7, (count, 2)), columns=["x", "y"], index=10 + 2 * np.arange(count))
    table["rain"], table["soil"] = rng.normal(1, 1, count), np.resize(["clay", "sand", "peat"], count)
    table["district"], table["site"] = rng.choice(DISTRICTS, count), rng.integers(100, 112, count)
    table["year"] = rng.permutation(np.resize(np.arange(2000, 2012), count))
    table["crop"] = np.sin(table.x) + table.rain + np.cos(table.site) + rng.normal(0, 0.5, count)
    return table


def matern(table, length, sigma):
    scaled = np.maximum(cdist(table[["x", "y"]], table[["x", "y"]]) * 8**0.5 / length, 1e-300)
    return sigma**2 * scaled * special.k1(scaled)


def on_lattice(table, model, effect, term=0):
    """The dense form of the field's own precision, between the table's rows."""
    at = list(model.kernels_).index(effect)
    nodes = model.fit_.plan.nodes[at]
    (law,) = nodes.laws(term, model.kernels_[effect].terms[term])
    rows = nodes.domains[term].projector(table[["x", "y"]].to_numpy()).toarray()
    return rows @ np.linalg.solve(law.precision.toarray(), rows.T)


def unit_variance(covariance):
    return covariance / stats.gmean(covariance.diagonal())


def besag():
    covariance = np.eye(8)
    for part in (slice(0, 4), slice(4, 7)):
        covariance[part, part] = unit_variance(np.linalg.pinv(LAPLACIAN[part, part]))
    return covariance


def at_districts(table, covariance):
    nodes = table.district.map(DISTRICTS.index).to_numpy(int)
    return covariance[np.ix_(nodes, nodes)]


def walk(table, order):
    """A walk over 2000 to 2011, centred on the 40 fitted rows, and carried on by its own recursion."""
    steps = np.diff(np.eye(12), order, axis=0)
    null, counts = np.vander(np.arange(12.0), order), np.bincount(table.year[:40] - 2000)
    centring = np.eye(12) - null @ np.linalg.solve(null.T * counts @ null, null.T * counts)
    inside = centring @ np.linalg.pinv(steps.T @ steps) @ centring.T
    size = stats.gmean(inside.diagonal())
    rows = dict(zip(range(2000, 2012), np.eye(12, 22), strict=True))
    shocks = iter(np.eye(22)[12:])
    for year, back in [*((y, -1) for y in range(2012, 2017)), *((y, 1) for y in range(1999, 1994, -1))]:
        last, before = rows[year + back], rows[year + 2 * back]
        rows[year] = (last if order == 1 else 2 * last - before) + next(shocks)
    joint, picked = np.eye(22), np.array([rows[year] for year in table.year])
    joint[:12, :12] = inside
    return picked @ joint @ picked.T / size


def field(table, model, name, length, sigma, term=0):
    return on_lattice(table, model, name, term) if model.method_ == "sparse" else matern(table, length, sigma)


def outer(values):
    return np.outer(values, values)


# Each effect, and its covariance among the rows of a table.
EFFECTS = {
    "field": (
        Effect(["x", "y"], Matern(4, sigma=1.5), GRID, name="field"),
        lambda t, m: field(t, m, "field", 4, 1.5),
    ),
    "sum": (
        Effect(["x", "y"], Matern(5.5, sigma=0.4) + Matern(9, sigma=1), GRID, name="sum"),
        lambda t, m: field(t, m, "sum", 5.5, 0.4) + field(t, m, "sum", 9, 1, term=1),
    ),
    "varying": (
        Effect(["x", "y"], Matern(7, sigma=0.5), GRID, by="rain", name="varying"),
        lambda t, m: field(t, m, "varying", 7, 0.5) * outer(t.rain),
    ),
    "bym2": (
        Effect("district", kernels.BYM2(0.7, 0.8, level_ratio=2), GRAPH, name="bym2"),
        lambda t, m: 0.64 * at_districts(t, 0.7 * besag() + 0.3 * np.eye(8) + 4 * SAME_PART),
    ),
    "leroux": (
        Effect("district", kernels.Leroux(0.6, 0.5), GRAPH, by="rain", name="leroux"),
        lambda t, m: 0.25 * at_districts(t, np.linalg.inv(0.6 * LAPLACIAN + 0.4 * np.eye(8))) * outer(t.rain),
    ),
    "site": (Effect("site", kernels.IID(0.6)), lambda t, m: 0.36 * np.equal.outer(*[t.site.to_numpy()] * 2)),
    "drift": (Effect("year", kernels.RandomWalk(1, 0.3), name="drift"), lambda t, m: 0.09 * walk(t, 1)),
    "curve": (Effect("year", kernels.RandomWalk(2, 0.7), name="curve"), lambda t, m: 0.49 * walk(t, 2)),
}
NOISE = {"clay": 0.3, "peat": 0.5, "sand": 0.8}


def design_of(table, names):
    slope = [table.year - np.resize(np.arange(2000, 2012), 40).mean()] * ("curve" in names)
    return np.column_stack(
        [np.ones(len(table)), table.rain, table.soil == "peat", table.soil == "sand", *slope]
    )


def kriged(covariance, design, y, between, prior, new_design):
    """The coefficients with their covariance, and the predictions with theirs."""
    inverse = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ inverse @ design)
    beta, left = spread @ design.T @ inverse @ y, new_design - between @ inverse @ design
    mean = new_design @ beta + between @ inverse @ (y - design @ beta)
    return beta, spread, mean, prior - between @ inverse @ between.T + left @ spread @ left.T


def quietly(model, table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GmrfWarning)
        return model.fit(table)


def mixed(names, method, seed, count=40):
    table, new = survey(count, seed), survey(9, seed + 1)
    new["site"], new["year"] = (
        [100, 5, 5, 7, *range(101, 106)],
        [1995, 1998, 2000, 2004, 2011, 2012, 2016, 2016, 2007],
    )
    family = families.Gaussian(NOISE, by="soil")
    model = Model("crop ~ rain + soil", *(EFFECTS[name][0] for name in names), family=family, method=method)
    quietly(model, table)
    both = pd.concat([table, new])
    return model, table, new, {name: EFFECTS[name][1](both, model) for name in names}


mixes = st.lists(st.sampled_from(list(EFFECTS)), min_size=1, max_size=5, unique=True)


@pytest.mark.parametrize("method", ["dense", "sparse"])
@settings(max_examples=15)
@given(names=mixes, seed=st.integers(0, 99))
def test_every_mix_of_effects_equals_dense_algebra(method, names, seed):
    model, table, new, parts = mixed(names, method, seed)
    total, y, (old, fresh) = sum(parts.values()), table.crop.to_numpy(), (slice(0, 40), slice(40, None))
    covariance, design = total[old, old] + np.diag(table.soil.map(NOISE) ** 2), design_of(table, names)
    beta, spread, mean, posterior = kriged(
        covariance, design, y, total[fresh, old], total[fresh, fresh], design_of(new, names)
    )

    def close(found, expected):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-8)

    close(model.log_likelihood_, stats.multivariate_normal(design @ beta, covariance).logpdf(y))
    close(model.coef_[["estimate", "std"]].T, [beta, spread.diagonal() ** 0.5])
    half = 1.6448536269514722 * posterior.diagonal() ** 0.5
    close(model.predict(new, level=0.9).T, [mean, posterior.diagonal() ** 0.5, mean - half, mean + half])
    close(model.predict(new, "observation")["std"] ** 2, posterior.diagonal() + new.soil.map(NOISE) ** 2)
    weights = np.linspace(-1, 2, 9)
    close(
        model.total(new, weights)[["mean", "std"]], [weights @ mean, (weights @ posterior @ weights) ** 0.5]
    )

    own, own_design = parts[names[0]], design_of(new, names) * (names[0] == "curve")
    own_design[:, :4] = 0
    *_, alone, error = kriged(covariance, design, y, own[fresh, old], own[fresh, fresh], own_design)
    needed = new[list(EFFECTS[names[0]][0].needs)]
    close(model.predict(needed, effects=names[0])[["mean", "std"]].T, [alone, error.diagonal() ** 0.5])
    close(sum(model.predict(new, effects=name)["mean"] for name in ["formula", *names]), mean)

    for groups, held in ((None, table.index == 16), ("site", (table.site == table.site.iloc[0]).to_numpy())):
        blocks = (covariance[np.ix_(a, b)] for a, b in ((~held, ~held), (held, ~held), (held, held)))
        *_, guess, error = kriged(next(blocks), design[~held], y[~held], *blocks, design[held])
        close(
            model.cross_validate(groups).loc[held, ["mean", "std", "observed"]].T,
            [guess, error.diagonal() ** 0.5, y[held]],
        )


@pytest.mark.parametrize("method", ["dense", "sparse"])
def test_large_groups_are_left_out_by_refitting_with_the_same_result(method, monkeypatch):
    model, table, *_ = mixed(["field", "site", "curve", "bym2"], method, 0)
    expected = model.cross_validate(table.x // 3)
    monkeypatch.setattr("gmrf.inference.cross_validation._SOLVES", 0)
    assert_allclose(model.cross_validate(table.x // 3), expected, atol=1e-8)


@pytest.mark.parametrize("method", ["dense", "sparse"])
def test_draws_have_the_posterior_law(method):
    model, table, new, parts = mixed(["varying", "site", "curve", "bym2"], method, 3)
    total, designs = sum(parts.values()), [design_of(part, ["curve"]) for part in (table, new)]
    covariance = total[:40, :40] + np.diag(table.soil.map(NOISE) ** 2)
    *_, mean, posterior = kriged(
        covariance, designs[0], table.crop, total[40:, :40], total[40:, 40:], designs[1]
    )
    draws = model.sample(new, 6000, rng=0, scale="observation")
    white = np.linalg.solve(
        np.linalg.cholesky(posterior + np.diag(new.soil.map(NOISE) ** 2)), (draws - mean).T
    )
    assert np.abs(white.mean(axis=1)).max() < 4 / 6000**0.5
    assert np.abs(np.cov(white) - np.eye(9)).max() < 5.5 / 6000**0.5


FREE = (
    Effect(["x", "y"], Matern(), GRID),
    Effect(["x", "y"], Matern(range=6), GRID, by="rain"),
    Effect("district", kernels.BYM2(), GRAPH),
    Effect("district", kernels.ProperCAR(), GRAPH, by="x", name="car"),
    Effect("site", kernels.IID()),
    Effect("year", kernels.RandomWalk(2)),
)


@pytest.mark.parametrize("inference", ["ml", "reml"])
@pytest.mark.parametrize("method", ["dense", "sparse"])
def test_the_gradient_is_that_of_the_likelihood(method, inference, monkeypatch):
    monkeypatch.setattr("gmrf.inference.search.climb.MOST_STEPS", 1)
    model = Model(
        "crop ~ rain", *FREE, family=families.Gaussian(by="soil"), method=method, inference=inference
    )
    fit = quietly(model, survey(70, 0)).fit_
    objective = fit.objective()
    vector = objective.box.vector({name: 4.0 if "range" in name else 0.5 for name in fit.values})
    steps = 1e-4 * np.eye(vector.size)
    expected = [(objective(vector + step).value - objective(vector - step).value) / 2e-4 for step in steps]
    assert vector.size == 12
    assert_allclose(objective(vector).derivatives()[0], expected, atol=1e-4)


def test_estimates_and_their_errors_are_those_of_a_general_optimiser():
    table, common = survey(90, 1), gmrf.Shared()
    table["crop"] += table.rain * np.cos(table.y / 1.5)
    effects = Effect(["x", "y"], Matern(common)), Effect(["x", "y"], Matern(common), by="rain"), FREE[4]
    model, design = Model("crop ~ rain", *effects).fit(table), np.column_stack([np.ones(90), table.rain])

    def deviance(p):
        covariance = matern(table, p[0], p[1]) + matern(table, p[0], p[2]) * outer(table.rain)
        covariance += p[3] ** 2 * np.equal.outer(*[table.site.to_numpy()] * 2) + p[4] ** 2 * np.eye(90)
        solved = np.linalg.solve(covariance, design)
        mean = design @ np.linalg.solve(design.T @ solved, solved.T @ table.crop)
        return -stats.multivariate_normal(mean, covariance).logpdf(table.crop)

    best = np.exp(optimize.minimize(lambda p: deviance(np.exp(p)), np.log([5, 1, 1, 1, 0.5]), tol=1e-4).x)
    steps = np.diag(1e-3 * best)
    hessian = [
        [sum(s * t * deviance(best + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ] / (4 * outer(1e-3 * best))
    found = model.parameters_.loc[["x_y.range", "x_y.sigma", "x_y_rain.sigma", "site.sigma", "noise"]]
    assert_allclose(found.estimate, best, rtol=2e-3)
    assert_allclose(found["std"], np.linalg.inv(hessian).diagonal() ** 0.5, rtol=0.01)
    assert_allclose(found.upper, best * np.exp(1.96 * found["std"] / best), rtol=3e-3)
    assert model.parameters_.loc["x_y_rain.range"].equals(found.iloc[0])
    assert model.aic_ == pytest.approx(2 * deviance(best) + 2 * 7, abs=1e-4)


def test_a_model_with_no_effects_is_least_squares():
    table = survey(30, 0)
    model, line = Model("crop ~ rain", inference="reml").fit(table), stats.linregress(table.rain, table.crop)
    assert_allclose(
        model.coef_[["estimate", "std"]],
        [[line.intercept, line.intercept_stderr], [line.slope, line.stderr]],
        rtol=1e-4,
    )
    assert_allclose(model.predict(table)["mean"], line.intercept + line.slope * table.rain)


def test_kriging_is_the_model_with_one_field():
    table, new = survey(60, 0), survey(5, 1)
    model = Model("crop ~ rain", Effect(["x", "y"])).fit(table)
    kriging = gmrf.Kriging().fit(table[["x", "y"]], table.crop, table.rain)
    assert_allclose(
        model.predict(new)[["mean", "std"]].T, kriging.predict(new[["x", "y"]], True, False, new.rain)
    )


def test_a_curve_finds_a_bend_and_a_slope_between_uneven_values():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"depth": rng.gamma(3, 1, 400)})
    truth = np.sin(table.depth) + 0.8 * table.depth
    table["y"] = truth + rng.normal(0, 0.2, 400)
    curve = Effect("depth", kernels.RandomWalk(2))
    model, explicit = Model("y ~ 1", curve).fit(table), Model("y ~ depth", curve).fit(table)
    assert np.sqrt(np.mean((model.predict(table)["mean"] - truth) ** 2)) < 0.05
    assert (list(model.coef_.index), list(explicit.coef_.index)) == (
        ["Intercept", "depth.slope"],
        ["Intercept", "depth"],
    )
    assert_allclose(model.predict(table), explicit.predict(table), atol=1e-5)


@pytest.mark.parametrize("kernel", [kernels.BYM2(), kernels.Leroux(), kernels.ICAR()])
def test_a_graph_model_is_analysed_once(kernel, monkeypatch):
    rng, counts, analyse = np.random.default_rng(0), [], Pattern.__init__
    table = pd.DataFrame({"node": np.tile(np.arange(100), 2)})
    table["y"] = (rng.normal(size=100).cumsum() + rng.normal(0, 2, 100))[table.node] + rng.normal(size=200)
    monkeypatch.setattr(
        Pattern, "__init__", lambda self, m, *rest: counts.append(m.shape) or analyse(self, m, *rest)
    )
    Model("y ~ 1", Effect("node", kernel, gmrf.Graph.chain(100))).fit(table).summary()
    # The posterior, and for the prior: its scaling, its pinned form and its independent part.
    assert len(counts) <= 4


def test_small_effects_do_not_spoil_the_order_of_a_large_field():
    table, grid = survey(20_000, 0), gmrf.Grid((110, 110), 0.08)
    effects = (
        Effect(["x", "y"], Matern(3, sigma=1), grid),
        EFFECTS["curve"][0],
        EFFECTS["bym2"][0],
    )
    fit = Model("crop ~ 1", *effects, family=families.Gaussian(0.5)).fit(table).fit_
    ours = fit.posterior.system._update.factor.pattern
    without_coordinates = Pattern(ours.matrix(np.ones(ours.count)))
    assert ours.nodes.nonzeros() < without_coordinates.nodes.nonzeros()


@pytest.mark.parametrize("method", ["dense", "sparse"])
def test_a_saved_or_pickled_model_is_the_same_model(method, tmp_path):
    table, new, common = survey(60, 0), survey(12, 1), gmrf.Shared()
    for part in (table, new):
        part["day"] = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(part.x * 30, "D")
        part["soil"] = pd.Categorical(part.soil, ["sand", "clay", "peat", "unused"])
    table.loc[10, ["crop", "rain"]] = np.nan
    effects = (
        Effect(["x", "y"]),
        Effect("site", kernels.IID(common)),
        Effect("district", kernels.ICAR(common), GRAPH),
    )
    family = families.Gaussian(by="soil")
    model = Model(
        "log(crop + 9) ~ bs(rain, df=4, extrapolation='extend') + soil + day",
        *effects,
        family=family,
        method=method,
    )
    quietly(model, table).save(tmp_path / "m")
    new["day"] = new.day.dt.as_unit("ns")
    for copy in (gmrf.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(copy.predict(new, "observation"), model.predict(new, "observation"))
        pd.testing.assert_frame_equal(copy.cross_validate("site"), model.cross_validate("site"))
        assert (copy.summary(), repr(copy)) == (model.summary(), repr(model))
    assert "soil[T.clay]" in model.coef_.index and 10 not in model.cross_validate().index
