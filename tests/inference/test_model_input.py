"""Bad input to a model is named, and a formula runs no code."""

import numpy as np
import pandas as pd
import pytest

import gmrf
from gmrf import Effect, GmrfWarning, Matern, Model, families, kernels
from gmrf.results.archive import load_state, save_state

CHAIN = gmrf.Graph.chain(30)
FIELD, SITE = Effect(["x", "y"], Matern(3, sigma=1)), Effect("site", kernels.IID(1))


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    found = pd.DataFrame(
        rng.uniform(1, 9, (30, 4)), columns=["x", "y", "rain", "crop"], index=range(100, 130)
    )
    return found.assign(site=np.arange(30) % 5, soil=np.resize(["clay", "sand"], 30), node=np.arange(30))


@pytest.mark.parametrize(
    ("formula", "effect", "message"),
    [
        ("crop ~ rian", FIELD, "no column 'rian'; did you mean 'rain'"),
        ("yield_ ~ 1", FIELD, "no column 'yield_'; it has 'x'"),
        ("crop ~ 1", Effect(["x", "north"]), "no column 'north'"),
        ("crop ~ 1", Effect(["x", "soil"]), "effect 'x_soil'.*'soil' must hold real numbers"),
        ("crop ~ 1", Effect("x", domain=gmrf.Sphere()), "2 coordinates"),
        ("crop ~ 1", Effect("soil", kernels.ICAR(), CHAIN), "effect 'soil'.*clay, which is not in the graph"),
        ("crop ~ rain + I(2 * rain)", FIELD, r"'I\(2 \* rain\)' is collinear with 'rain'"),
        ("crop ~ site + C(site)", FIELD, r"C\(site\)\[T.4\]' is collinear with 'site'"),
        ("log(crop - 1.3) ~ 1", FIELD, r"log\(crop - 1.3\) is not finite in rows? 100"),
        ("crop ~ sqrt(rain - 5)", FIELD, r"sqrt\(rain - 5\) is not finite in rows 100"),
        ("soil ~ rain", FIELD, "response 'soil' must hold real numbers"),
        ("crop ~ log(soil)", FIELD, "cannot be worked out"),
        ("crop ~ (1 | site)", FIELD, "give random terms as effects"),
        ("rain", FIELD, "needs one response"),
        (
            "crop ~ 1",
            Effect(["x", "y"], Matern(common := gmrf.Shared(), sigma=common)),
            "cannot share an estimate",
        ),
    ],
)
def test_a_bad_model_is_named(table, formula, effect, message):
    with pytest.raises(ValueError, match=message):
        Model(formula, effect).fit(table)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Effect("node", kernels.BYM2()), "needs a graph"),
        (lambda: Effect(["a", "b"], kernels.IID()), "takes one column"),
        (lambda: Effect(Matern()), "columns must be"),
        (lambda: Effect("x", CHAIN), "kernel must be a Kernel"),
        (lambda: Model("a ~ 1", Matern()), "must be an Effect"),
        (lambda: Model("a ~ 1", family="gauss"), "family must be one of gaussian"),
        (lambda: Model("a ~ 1").fit(np.ones((3, 3))), "DataFrame"),
        (lambda: Model("a ~ 1").coef_, "not fitted"),
        (lambda: families.Gaussian([1, 2]), "name of their column"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_missing_value_is_a_gap_only_in_the_response(table):
    table.loc[103, ["crop", "rain", "x"]] = np.nan
    model = Model("crop ~ rain", FIELD).fit(table)
    table.loc[107, "rain"] = np.nan
    for attempt, rows in ((model.fit, "row 107"), (model.predict, "rows 103, 107")):
        with pytest.raises(ValueError, match=f"'rain' is missing or not finite in {rows}"):
            attempt(table)
    assert len(model.cross_validate()) == 29


@pytest.mark.parametrize(
    ("term", "change"),
    [
        ("soil", {"soil": "peat"}),
        ("C(soil)", {"soil": "peat"}),
        ("C(site)", {"site": 77}),
        ("rain:C(site)", {"site": 77.0}),
    ],
)
def test_an_unknown_label_of_the_formula_is_named(table, term, change):
    model, ((name, label),) = Model(f"crop ~ {term}").fit(table), change.items()
    with pytest.raises(
        ValueError, match=f"'{name}' is '{label}' in rows 100, 101, a label that the fit never saw"
    ):
        model.predict(table[:2].assign(**change))


def test_labels_match_whatever_their_type_and_a_new_one_has_its_prior(table):
    model = Model("crop ~ 1", SITE).fit(table)
    for kind in (float, str, "category"):
        pd.testing.assert_frame_equal(model.predict(table.astype({"site": kind})), model.predict(table))
    assert model.predict(pd.DataFrame({"site": ["new"]}), effects="site").iloc[0, :2].tolist() == [0, 1]
    with pytest.raises(ValueError, match="no effect 'plot'; choose from formula, site"):
        model.predict(table, effects=["plot"])
    with pytest.raises(ValueError, match="cannot predict the group 'clay'"):
        Model("crop ~ soil", SITE).fit(table).cross_validate("soil")


@pytest.mark.parametrize(
    ("formula", "effects", "message"),
    [
        ("crop ~ 1", [Effect("node", kernels.IID())], "effect 'node' and the noise cannot be told apart"),
        (
            "crop ~ 1",
            [Effect("node", kernels.BYM2(), CHAIN)],
            "effect 'node' and the noise cannot be told apart",
        ),
        (
            "crop ~ 1",
            [Effect("site", kernels.IID()), Effect("name", kernels.IID())],
            "'site' and the effect 'name'",
        ),
        ("crop ~ C(site)", [Effect("site", kernels.IID())], "'site' cannot be told from the formula"),
        ("crop ~ 1", [Effect(["x", "y"], Matern(3))] * 2, "'x_y' and 'x_y_2' cannot be told apart"),
    ],
)
def test_effects_that_cannot_be_told_apart_are_named(table, formula, effects, message):
    with pytest.warns(GmrfWarning) as caught:
        model = Model(formula, *effects).fit(table.assign(name="plot " + table.site.astype(str)))
    assert message in str(caught[0].message) and message in model.summary()


@pytest.mark.parametrize(
    "term",
    [
        "I(open('ran', 'w'))",
        "{__import__('os').mkdir('ran')}",
        "np.save('ran', rain)",
        "I(rain.to_csv('ran'))",
        "I([open][0]('ran', 'w'))",
        "I((lambda: 1)())",
        "I(9**9**9)",
        "I('a' * 10000000000)",
        "scale(rain, _state=rain)",
        "C(soil, levels=['a\\\\\"'])",
        "log(np.lib.format)",
    ],
)
def test_a_saved_formula_may_call_only_the_listed_functions(table, term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Model("crop ~ rain", SITE).fit(table).save("model")
    state = load_state("model")[1]
    state["settings"]["formula"] = f"crop ~ {term}"
    save_state(state, "model")
    with pytest.raises(ValueError, match=r"not allowed in a formula|cannot read the formula"):
        gmrf.load("model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_the_listed_functions_and_odd_names_work(table):
    table = table.rename(columns={"rain": "rain (mm)"})
    formula = (
        "np.log(crop) ~ sin(2 * pi * `rain (mm)` / 9) + poly(x, 2) + C(soil, contr.sum) + I(y > 4) + {y**2}"
    )
    rain, x, y = table["rain (mm)"], table.x, table.y
    design = np.column_stack([x**0, np.sin(2 * np.pi * rain / 9), x, x**2, table.soil == "clay", y > 4, y**2])
    expected = design @ np.linalg.lstsq(design, np.log(table.crop))[0]
    np.testing.assert_allclose(Model(formula).fit(table).predict(table[3:9])["mean"], expected[3:9])
