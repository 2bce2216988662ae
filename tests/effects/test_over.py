"""Effects over times and variables, against dense algebra that shares no code with the engines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import gmrf
from gmrf import Effect, Matern, Model, families, kernels, priors
from gmrf.families.family import Rows
from gmrf.kernels import AR1, IID, Coregional, RandomWalk

pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]

XY, METALS = ["x", "y"], ["Cd", "Ni", "Zn"]
MATRIX = np.array([[1.0, 0.9, -0.4], [0.9, 2.25, 0.3], [-0.4, 0.3, 0.64]])
GRID, CHAIN = gmrf.Grid((7, 6), 1.25), gmrf.Graph.chain(6)
LAPLACIAN = np.diff(np.eye(6), axis=0).T @ np.diff(np.eye(6), axis=0)
YEARS = [2001, 2002, 2003, 2006, 2007]


def survey(count=45, seed=0, years=YEARS):
    """Twelve stations, of which a second seed keeps the first six."""
    rng, stations = np.random.default_rng(seed), np.random.default_rng(9).uniform(0, 6, (12, 2))
    stations[6:] = rng.uniform(0, 6, (6, 2))
    table = pd.DataFrame(stations[rng.integers(12, size=count)], columns=XY)
    table["year"], table["metal"] = np.resize(years, count), rng.permutation(np.resize(METALS, count))
    table["zone"], table["rain"] = rng.integers(6, size=count), rng.normal(1, 1, count)
    table["z"] = np.sin(table.x + table.year / 3) + table.rain + rng.normal(0, 0.5, count)
    return table


def matern(table, length, sigma=1.0):
    scaled = np.maximum(cdist(table[XY], table[XY]) * 8**0.5 / length, 1e-300)
    return sigma**2 * scaled * special.k1(scaled)


def pick(matrix, codes):
    return matrix[np.ix_(codes, codes)]


def lags(table):
    return np.abs(np.subtract.outer(*[table.year.to_numpy()] * 2))


def walk(table, order):
    """By its own recursion from 2001, in both directions, scaled over the years with data."""
    shocks = iter(np.eye(20))
    rows = {2001: next(shocks)}
    rows[2002] = rows[2001] + next(shocks)
    for year, back in [*((y, -1) for y in range(2003, 2012)), *((y, 1) for y in range(2000, 1997, -1))]:
        last, before = rows[year + back], rows[year + 2 * back]
        rows[year] = (last if order == 1 else 2 * last - before) + next(shocks)
    picked = np.array([rows[year] for year in table.year])
    return picked @ picked.T / stats.gmean([rows[year] @ rows[year] for year in YEARS])


def besag():
    covariance = np.linalg.pinv(LAPLACIAN)
    return covariance / stats.gmean(covariance.diagonal())


OUTER = {
    "field": ((XY, Matern(4, sigma=1.5)), lambda t: matern(t, 4, 1.5)),
    "sum": ((XY, Matern(2, sigma=0.5) + Matern(7, sigma=1)), lambda t: matern(t, 2, 0.5) + matern(t, 7)),
    "bym2": (
        ("zone", kernels.BYM2(0.7, 0.8, level_ratio=0.5), CHAIN),
        lambda t: 0.64 * pick(0.7 * besag() + 0.3 * np.eye(6) + 0.25, t.zone),
    ),
    "icar": (("zone", kernels.ICAR(0.8, level_ratio=2), CHAIN), lambda t: 0.64 * pick(besag() + 4, t.zone)),
    "levels": (("zone", IID(0.6)), lambda t: 0.36 * pick(np.eye(6), t.zone)),
}
INNER = {
    "ar1": (Effect("year", AR1(0.7)), lambda t: 0.7 ** lags(t)),
    "alternating": (Effect("year", AR1(-0.6)), lambda t: (-0.6) ** lags(t)),
    "replicates": (Effect("year", IID()), lambda t: lags(t) == 0),
    "walk": (Effect("year", RandomWalk(1)), lambda t: walk(t, 1)),
    "curve": (Effect("year", RandomWalk(2)), lambda t: walk(t, 2)),
    "continuous": (Effect("year", Matern(3, nu=0.5)), lambda t: np.exp(-2 * lags(t) / 3)),
    "smooth": (
        Effect("year", Matern(12**0.5, nu=1.5)),
        lambda t: (1 + lags(t)) * np.exp(-lags(t)),
    ),
    "variables": (Effect("metal", Coregional(MATRIX)), lambda t: pick(MATRIX, t.metal.map(METALS.index))),
}
# Before the data, at a step that has some, in their gap, and after them.
NEW = survey(12, 1, [1999, 2002, 2004, 2005, 2007, 2008, 2010])


def check(model, table, new, total, tolerance=1e-8):
    """The likelihood, the predictions and their joint law, given the effects' covariance at all the rows."""
    count, y = len(table), table.z.to_numpy()
    design, fresh = (np.column_stack([np.ones(len(part)), part.rain]) for part in (table, new))
    covariance, between = total[:count, :count] + 0.16 * np.eye(count), total[count:, :count]
    inverse = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ inverse @ design)
    beta, left = spread @ design.T @ inverse @ y, fresh - between @ inverse @ design
    mean = fresh @ beta + between @ inverse @ (y - design @ beta)
    posterior = total[count:, count:] - between @ inverse @ between.T + left @ spread @ left.T
    weights = np.linspace(-1, 2, len(new))
    for found, expected in (
        (model.log_likelihood_, stats.multivariate_normal(design @ beta, covariance).logpdf(y)),
        (model.predict(new)[["mean", "std"]].T, [mean, posterior.diagonal() ** 0.5]),
        (model.total(new, weights)["std"], (weights @ posterior @ weights) ** 0.5),
    ):
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    return mean, posterior


def fitted(table, *effects, method="sparse"):
    return Model("z ~ rain", *effects, family=families.Gaussian(0.4), method=method).fit(table)


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize(
    ("outer", "method"), [*((name, "sparse") for name in OUTER), ("sum", "dense"), ("bym2", "dense")]
)
def test_forecasts_missing_steps_and_new_places_equal_dense_algebra(outer, inner, method):
    (arguments, own), (over, other), table = OUTER[outer], INNER[inner], survey()
    model, both = fitted(table, Effect(*arguments, over=over), method=method), pd.concat([table, NEW])
    check(model, table, NEW, own(both) * other(both))


@pytest.mark.parametrize("inner", ["ar1", "replicates", "walk", "variables"])
def test_a_lattice_has_the_product_of_its_own_covariance(inner):
    table, (over, other) = survey(), INNER[inner]
    field = Effect(XY, Matern(4, sigma=1.5), GRID)
    model = fitted(table, Effect(XY, field.kernel, GRID, by="rain", over=over))
    both, alone = pd.concat([table, NEW]), fitted(table, field)
    (nodes,) = alone.fit_.plan.nodes
    rows = nodes.domains[0].projector(both[XY].to_numpy()).toarray()
    own = rows @ np.linalg.solve(nodes.laws(0, alone.kernels_["x_y"])[0].precision.toarray(), rows.T)
    check(model, table, NEW, own * other(both) * np.outer(both.rain, both.rain))
    assert model.link_error_ == pytest.approx(alone.link_error_, rel=0.3)


@pytest.mark.parametrize("inner", ["ar1", "replicates", "walk", "smooth", "variables"])
def test_vecchia_with_every_neighbour_is_exact(inner):
    table, (over, other) = survey(10), INNER[inner]
    effects = Effect(XY, Matern(4, sigma=1.5), over=over), Effect(XY, Matern(6, sigma=0.5))
    model, both = fitted(table, *effects, method="vecchia"), pd.concat([table, NEW[:5]])
    check(model, table, NEW[:5], matern(both, 4, 1.5) * other(both) + matern(both, 6, 0.5), 1e-7)


@pytest.mark.parametrize("method", ["dense", "sparse"])
def test_a_sum_of_products_and_a_series_has_the_posterior_law(method):
    table, (years, by_year), (metals, by_metal) = survey(), INNER["ar1"], INNER["variables"]
    effects = (
        Effect(XY, Matern(4, sigma=1.5), over=years),
        Effect(XY, Matern(2), over=metals),
        Effect(XY, Matern(7), over=Effect("metal", Coregional(MATRIX[::-1, ::-1]))),
        Effect("year", AR1(0.3, 0.5)),
    )
    model, both = fitted(table, *effects, method=method), pd.concat([table, NEW])
    total = matern(both, 4, 1.5) * by_year(both) + matern(both, 2) * by_metal(both) + 0.25 * 0.3 ** lags(both)
    total += matern(both, 7) * pick(MATRIX[::-1, ::-1], both.metal.map(METALS.index))
    mean, posterior = check(model, table, NEW, total)
    white = np.linalg.solve(np.linalg.cholesky(posterior), (model.sample(NEW, 6000, rng=0) - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / 6000**0.5
    assert np.abs(np.cov(white) - np.eye(12)).max() < 5.5 / 6000**0.5


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize(
    "family",
    [
        families.Poisson(),
        families.NegativeBinomial(size=3),
        families.Binomial(),
        families.Gamma(2),
        families.Beta(4),
        families.StudentT(0.8, 6),
        families.Tweedie(1.5, 1.4),
    ],
    ids=lambda family: type(family).__name__,
)
def test_every_family_has_the_laplace_approximation_of_dense_algebra(family, method):
    table, (years, by_year), (metals, by_metal) = survey(), INNER["ar1"], INNER["variables"]
    table["z"] = family.draw(
        table.z.to_numpy() / 3, Rows(np.zeros(45), family.read(table)), np.random.default_rng(0)
    )
    effects = Effect(XY, Matern(4, sigma=0.7), over=years), Effect(*OUTER["icar"][0], over=metals)
    # With no intercept the ICAR would have a level to estimate, so a prior holds one at 0.
    model = Model("z ~ 1", *effects, family=family, method=method, coef_prior=priors.Normal(0, 1e-5)).fit(
        table
    )
    total = matern(table, 4, 0.7) * by_year(table) + OUTER["icar"][1](table) * by_metal(table)
    values, vectors = np.linalg.eigh(total)
    root, rows = vectors * np.sqrt(np.abs(values)), family.observe(table, table.z.to_numpy(), "z")

    def slope(v):
        return v - root.T @ family.expand(root @ v, rows).gradient

    mode = optimize.root(slope, np.zeros(45), tol=1e-13).x
    hessian = np.eye(45) + root.T * family.expand(root @ mode, rows).weight @ root
    height = family.log_density(root @ mode, rows).sum() - (mode @ mode + np.linalg.slogdet(hessian)[1]) / 2
    assert_allclose(model.log_likelihood_, height, rtol=1e-8)


@pytest.mark.parametrize("method", ["dense", "sparse", "vecchia"])
@pytest.mark.parametrize(
    "over", [Effect("year", AR1()), Effect("year", Matern(nu=1.5)), Effect("metal", Coregional())], ids=repr
)
def test_the_gradient_is_that_of_the_likelihood(over, method, monkeypatch):
    monkeypatch.setattr("gmrf.inference.search.climb.MOST_STEPS", 1)
    effects = [Effect(XY, Matern(), over=over), Effect(XY, Matern(), GRID if method == "sparse" else None)]
    effects += [Effect("zone", kernels.ICAR(), CHAIN, over=over)] * (method == "sparse")
    fit = Model("z ~ rain", *effects, family=families.Gaussian(by="metal"), method=method).fit(survey()).fit_
    objective = fit.objective()
    vector = objective.box.vector({name: 4.0 if "range" in name else 0.5 for name in fit.values})
    steps = 1e-4 * np.eye(vector.size)
    expected = [(objective(vector + step).value - objective(vector - step).value) / 2e-4 for step in steps]
    # The Vecchia engine differences the kernels on one side only.
    assert_allclose(objective(vector).derivatives()[0], expected, 3e-4 * (method == "vecchia"), 1e-4)


def test_variables_in_different_units_get_the_estimates_of_a_general_optimiser():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 6, (90, 2)), columns=XY).assign(metal=np.resize(METALS[:2], 90))
    codes = table.metal.map(METALS.index).to_numpy()

    def covariance(p):
        spreads, noises = np.exp(p[1:3])[codes], np.exp(p[4:])[codes]
        between = np.where(np.equal.outer(codes, codes), 1, np.tanh(p[3])) * np.outer(spreads, spreads)
        return matern(table, np.exp(p[0])) * between + np.diag(noises**2)

    truth = np.array([1.2, 0, 7, -0.9, -1, 6])
    table["z"] = np.linalg.cholesky(covariance(truth)) @ rng.normal(size=90)

    def deviance(p):
        root = np.linalg.cholesky(covariance(p))
        return np.log(root.diagonal()).sum() - stats.norm.logpdf(np.linalg.solve(root, table.z)).sum()

    best = optimize.minimize(deviance, truth, tol=1e-3)
    effect = Effect(XY, Matern(), over=Effect("metal", Coregional()))
    model = Model("z ~ 0", effect, family=families.Gaussian(by="metal")).fit(table)
    names = ["x_y.range", *(f"x_y.metal.{name}" for name in ("sigma[Cd]", "sigma[Ni]", "rho[Cd,Ni]"))]
    expected = np.where(np.arange(6) == 3, np.tanh(best.x), np.exp(best.x))
    assert_allclose(model.parameters_.estimate[[*names, "noise[Cd]", "noise[Ni]"]], expected, rtol=0.01)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize(
    ("step", "unit"), [(1, "D"), ("6h", "6h"), ("week", "7D"), ("month", "MS"), ("year", "YE")]
)
def test_dates_count_in_the_steps_that_are_given(step, unit):
    table, dates = survey(), pd.date_range("2003-01-01 03:00", periods=13, freq=unit)
    model = fitted(
        table.assign(when=dates[table.year - 1998].as_unit("s")),
        Effect(XY, Matern(4, sigma=1.5), over=Effect("when", AR1(0.7, step=step))),
    )
    both = pd.concat([table, NEW])
    check(model, table, NEW.assign(when=dates[NEW.year - 1998]), matern(both, 4, 1.5) * 0.7 ** lags(both))


@pytest.mark.parametrize("method", ["dense", "sparse", "vecchia"])
@pytest.mark.parametrize(
    "over",
    [Effect("year", kernel) for kernel in (AR1(), IID(), RandomWalk(2))]
    + [Effect("metal", Coregional(sigma=1, rho=(0.2, None, 0.3)))],
    ids=repr,
)
def test_a_saved_or_pickled_model_is_the_same_model(over, method, tmp_path):
    model = fitted(survey(), Effect(XY, Matern(4), over=over), method=method)
    model.save(tmp_path / "m")
    for copy in (gmrf.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(copy.predict(NEW), model.predict(NEW))
        assert (copy.summary(), repr(copy)) == (model.summary(), repr(model))


def test_a_prior_on_the_correlation_in_time_is_integrated_over():
    table, grid = survey(), np.linspace(-0.995, 0.995, 200)
    effect = Effect(XY, Matern(4, sigma=1.5), over=Effect("year", AR1(priors.Normal(0.2, 0.3))))
    model = Model("z ~ 0", effect, family=families.Gaussian(0.4), inference="bayes").fit(table)
    laws = (matern(table, 4, 1.5) * rho ** lags(table) + 0.16 * np.eye(45) for rho in grid)
    logs = [stats.multivariate_normal(cov=law).logpdf(table.z) for law in laws]
    weights = special.softmax(logs + stats.norm(0.2, 0.3).logpdf(grid))
    expected = [weights @ grid, (weights @ grid**2 - (weights @ grid) ** 2) ** 0.5]
    assert_allclose(model.parameters_.loc["x_y.year.rho", ["estimate", "std"]], expected, atol=0.01)


@pytest.mark.parametrize(
    ("over", "change", "message"),
    [
        (Effect("year", AR1()), {"year": 2001.5}, "whole number of steps.* rows 3, 7.*2001.5"),
        (Effect("year", RandomWalk(2)), {"year": 2001.37}, "whole number of steps"),
        (Effect("year", AR1()), {"year": np.nan}, "'year'.* rows 3, 7"),
        (Effect("year", AR1(step="month")), {}, "is for dates"),
        (Effect("metal", Coregional()), {"metal": "Pb"}, "variable 'Pb' of 'metal' has 2 values"),
        (Effect("metal", Coregional()), {"metal": "Pb", "z": np.nan}, "variable 'Pb' of 'metal' has 0"),
        (Effect("metal", Coregional(np.eye(2))), {}, "for 2 variables, but the column has 3: Cd, Ni, Zn"),
    ],
)
def test_bad_rows_are_named(over, change, message):
    table = survey().astype({"year": float})
    table.loc[[3, 7], list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message):
        fitted(table, Effect(XY, Matern(), over=over))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Effect(XY, over="year"), "must be an Effect"),
        (lambda: Effect(XY, over=Effect("x", AR1())), "another column"),
        (lambda: Effect(XY, over=Effect("year", AR1(sigma=2))), "has variance 1"),
        (lambda: Effect(XY, over=Effect("zone", kernels.ICAR(), CHAIN)), "over cannot be"),
        (lambda: fitted(survey(), Effect("metal", Coregional())), "as its over="),
        (lambda: Coregional([[1, 2], [2, 1]]), "positive definite"),
        (lambda: AR1(1.0), "rho"),
        (lambda: AR1(step="fortnight"), "step must be"),
        (
            lambda: fitted(survey(), Effect(XY, Matern(4), over=INNER["variables"][0])).predict(
                NEW.assign(metal="Pb")
            ),
            "'Pb' in rows 0, 1.*the fit knew Cd, Ni, Zn",
        ),
    ],
)
def test_a_model_that_means_nothing_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_model_too_large_for_memory_is_refused_with_a_setting_that_fits(family, monkeypatch):
    for module in ("_base.memory", "engines.sparse.engine"):
        monkeypatch.setattr(f"gmrf.{module}.available_memory", lambda: 2**27)
    table = survey(120, years=range(40)).assign(z=lambda t: t.zone)

    def fit(side):
        grid = gmrf.Grid((side, side), 6 / (side - 1))
        effect = Effect(XY, Matern(1, sigma=1), grid, over=Effect("year", AR1(0.5)))
        return Model("z ~ 1", effect, family=family).fit(table)

    with pytest.raises(
        gmrf.TooLargeError, match=r"about (\S+) apart, or keep at most \d+ of the 40"
    ) as caught:
        fit(100)
    spacing = float(caught.value.args[0].partition(" apart")[0].split()[-1])
    assert fit(int(6 / spacing) + 1).method_ == "sparse"


def test_a_precise_cube_is_not_blurred_by_the_few_nodes_that_it_could_afford(monkeypatch):
    monkeypatch.setattr("gmrf.effects.product._AFFORDABLE", 1e5)
    table = pd.DataFrame(np.indices((8, 30, 30)).reshape(3, -1).T, columns=["year", *XY]).assign(z=0.0)
    effect = Effect(XY, Matern(20, sigma=1), over=Effect("year", AR1(0.8)))
    assert Model("z ~ 0", effect, family=families.Gaussian(0.1)).fit(table).method_ == "vecchia"


def test_the_terms_of_a_linear_model_of_coregionalisation_are_not_taken_for_one(monkeypatch):
    monkeypatch.setattr("gmrf.inference.search.climb.MOST_STEPS", 1)
    effect = Effect(XY, Matern(), over=INNER["variables"][0])
    assert not any("told apart" in note for note in fitted(survey(), effect, effect, method="dense").notes_)


@pytest.mark.parametrize("inner", ["ar1", "replicates", "variables"])
def test_maps_from_many_stations_are_made_in_parts_and_equal_dense_algebra(inner, monkeypatch):
    monkeypatch.setattr("gmrf.engines.sparse.system._ENTRIES", 2500)
    rng, (over, other) = np.random.default_rng(0), INNER[inner]
    table, new = survey(), survey(150, 1, [2002, 2004, 2010]).assign(x=rng.uniform(0, 6, 150))
    table["x"] = np.resize(rng.uniform(0, 6, 22), 45)
    table["y"] = np.cos(9 * table.x)
    both = pd.concat([table, new])
    model = fitted(table, Effect(XY, Matern(4, sigma=1.5), over=over))
    check(model, table, new, matern(both, 4, 1.5) * other(both))
