"""Rows without labels, whole slopes, and the advice on priors."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmrf
from gmrf import Effect, Model, families, priors
from gmrf.cli.fit.family import read_coef_prior
from gmrf.kernels import IID, RandomWalk
from gmrf.models.tables.confounding import conflicting_priors

pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"depth": RNG.uniform(0, 6, 80), "rain": RNG.gamma(3, 1, 80), "row": np.arange(80)})
TABLE = TABLE.assign(
    soil=np.resize(["clay", "sand"], 80), site=np.resize(list("abcde"), 80), wet=TABLE.rain > 3
)
TABLE["y"] = TABLE.rain * (2 + np.sin(TABLE.depth)) + RNG.normal(0, 0.3, 80)


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("effect", "name"),
    [
        (Effect("site", IID(0.7)), "site"),
        (Effect("row", IID(0.7)), "row"),
        (Effect("wet", IID(0.7)), "wet"),
        (Effect("soil", IID(0.7), over=Effect("site", IID())), "site"),
    ],
)
def test_a_row_with_no_label_has_a_new_level_of_its_own(effect, name, method):
    model = Model("y ~ 1", effect, family=families.Gaussian(1), method=method).fit(TABLE)
    new = TABLE[:5].assign(**{name: [TABLE[name][0], None, np.nan, None, None]})
    level = model.coef_.loc["Intercept"]
    assert_allclose(model.predict(new)[:1], model.predict(TABLE[:1]))
    expected = [4 * level["estimate"], np.sqrt(16 * level["std"] ** 2 + 4 * 0.49)]
    assert_allclose(model.total(new[1:])[["mean", "std"]], expected)
    if name == "row":
        assert_allclose(model.total(new[1:].drop(columns=name))[["mean", "std"]], expected)
    else:
        with pytest.raises(ValueError, match=f"no column '{name}'"):
            model.predict(new.drop(columns=name))
    with pytest.raises(ValueError, match="missing"):
        model.fit(pd.concat([new, TABLE[5:]]))


def slope(model, table, name="rain"):
    return model.fit_.posterior.predict(*model.inputs_.slope_targets(table, name), True)


@pytest.mark.parametrize(
    ("mean", "needed"),
    [
        ("soil", []),
        ("rain + soil", []),
        ("scale(rain) * soil + depth", ["soil"]),
        ("log(rain) + I(rain ** 2):depth", ["rain"]),
        ("bs(rain, df=4)", ["rain"]),
    ],
)
def test_the_whole_slope_is_the_change_in_the_predictor(mean, needed):
    effects = Effect("depth", RandomWalk(2, 0.5), by="rain"), Effect("site", IID(0.3))
    model = Model(f"y ~ {mean}", *effects).fit(TABLE)
    rows = TABLE.loc[[0, 1, TABLE.rain.idxmin()]]
    found, variance = slope(model, rows[["depth", *needed]])
    for at in range(3):
        pair = rows.iloc[[at, at]].assign(rain=rows.rain.iloc[at] + np.array([0, 1e-5]))
        change = model.total(pair, np.array([-1e5, 1e5]))
        assert_allclose([found[at], variance[at] ** 0.5], change[["mean", "std"]], rtol=1e-3)


@pytest.mark.parametrize(
    ("mean", "name", "given", "message"),
    [
        ("log(rain)", "rain", {}, "depends on 'rain' itself"),
        ("abs(rain - 2)", "rain", {"rain": 2.0}, "kink or a jump"),
        ("I(1.0 * (rain > 2))", "rain", {"rain": 2.0}, "kink or a jump"),
        ("rain * soil", "rain", {}, "no column 'soil'"),
        ("C(row % 2)", "row", {}, "is a category"),
        ("soil", "soil", {}, "is a category"),
        ("depth", "depth", {}, "random function of 'depth'"),
        ("rain", "ran", {}, "no term in 'ran'.*'rain'"),
    ],
)
def test_a_slope_that_is_not_defined_is_refused(mean, name, given, message):
    model = Model(f"y ~ {mean}", Effect("depth", RandomWalk(2, 1)), family=families.Gaussian(1)).fit(TABLE)
    with pytest.raises(ValueError, match=message):
        slope(model, TABLE[["depth"]].assign(**given), name)


def cases(empty):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"people": rng.integers(2000, 20000, 400), "year": rng.integers(2000, 2020, 400)})
    table["zone"] = rng.choice(["a", "b", "c's", "d"], 400, p=[0.05, 0.05, 0.05, 0.85])
    counts = rng.poisson(table.people * 1e-4 * np.exp(0.05 * (table.year - 2010)))
    return table.assign(k=counts * ~table.zone.isin(empty))


@pytest.mark.parametrize("empty", [["b"], ["b", "c's"], ["a"]])
def test_the_advice_on_separation_leaves_the_other_terms_as_they_are(empty):
    table, family = cases(empty), families.Poisson("people")
    with pytest.raises(ValueError, match="perfect separation") as error:
        Model("k ~ zone + year", family=family).fit(table)
    keyword, flags = re.search(r"coef_prior=(\{.*\}) or (.*)", str(error.value)).groups()
    advised = eval(keyword, {"gmrf": gmrf})
    assert advised == read_coef_prior(shlex.split(flags)[1::2])
    assert all(name.startswith("zone") for name in advised) and (empty == ["a"] or len(advised) == len(empty))
    model = Model("k ~ zone + year", family=family, coef_prior=advised).fit(table)
    without = Model("k ~ zone + year", family=family).fit(table[~table.zone.isin(empty)])
    assert_allclose(model.coef_.loc["year"], without.coef_.loc["year"], atol=5e-4)
    assert not conflicting_priors(model.fit_, advised)


def test_a_prior_that_conflicts_with_the_data_is_named():
    table, prior = cases([]), priors.Normal(0, 2)
    model = Model("k ~ zone + year", family=families.Poisson("people"), coef_prior=prior).fit(table)
    (note,) = conflicting_priors(model.fit_, prior)
    alone = Model("k ~ zone + year", family=families.Poisson("people")).fit(table).coef_.estimate["Intercept"]
    assert "'Intercept'" in note
    assert float(re.search(r"near (\S+);", note)[1]) == pytest.approx(alone, rel=0.05)
