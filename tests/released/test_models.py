"""Models saved in format 2, and pickled, with what they gave then.

Never record these again, except to correct a result shown wrong.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gmrf
from gmrf import Effect, Kriging, Matern, Model, families, kernels, priors

SAVED = Path(__file__).parent / "saved"
pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")]


def survey():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (160, 2)), columns=["x", "y"])
    table = table.assign(depth=rng.gamma(3, 1, 160), rain=rng.normal(size=160), hours=rng.uniform(1, 3, 160))
    table = table.assign(year=np.arange(160) % 4, site=np.arange(160) % 7, area=np.arange(160) % 20)
    eta = np.sin(table.x / 2) + 0.5 * np.cos(table.depth) + 0.3 * table.rain + 0.5 * np.sin(table.area / 3)
    table = table.assign(
        value=eta + rng.normal(0, 0.3, 160), count=rng.poisson(table.hours * np.exp(eta + 1))
    )
    table = table.assign(amount=np.exp(table.value), seen=1 * (table.value > 0))
    return table.assign(catch=rng.gamma(2.0 * rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)))


def cases():
    links = np.eye(20, k=1)
    links[9, 10] = 0
    place, parts, counts = ["x", "y"], gmrf.Graph(links + links.T), families.Poisson("hours")
    field, curve = Effect(place, Matern()), Effect("depth", kernels.RandomWalk(2))
    mesh = Effect(place, Matern(), gmrf.Mesh.around(survey()[place].to_numpy(), 1.5))
    by_site = Effect("site", kernels.IID())
    return {
        "field": Model("value ~ rain + C(year)", field, by_site),
        "curve": Model("value ~ rain", curve, inference="reml"),
        "curve-by": Model("value ~ 1", Effect("depth", kernels.RandomWalk(2), by="rain")),
        "curve-over": Model("value ~ 1", Effect("area", kernels.RandomWalk(2), over=by_site)),
        "walk": Model("value ~ 1", Effect("area", kernels.RandomWalk(2), gmrf.Graph.chain(20))),
        "parts": Model("value ~ 1", Effect("area", kernels.ICAR(), parts)),
        "mesh": Model("value ~ 1", mesh),
        "over": Model("value ~ 1", Effect(place, Matern(), over=Effect("year", kernels.AR1()))),
        "log": Model("log(amount) ~ rain", field),
        "log-normal": Model("amount ~ rain", field, family="log_normal"),
        "bayes": Model("value ~ rain", field, inference="bayes"),
        "counts": Model("count ~ rain", field, curve, family=counts),
        "counts-mesh": Model("count ~ rain", mesh, family=counts, inference="reml"),
        "counts-vecchia": Model("count ~ rain", field, family=counts, method="vecchia"),
        "counts-bayes": Model(
            "count ~ 1", Effect("area", kernels.BYM2(), parts), family=counts, inference="bayes"
        ),
        "presences": Model("seen ~ rain", by_site, family="binomial", coef_prior=priors.Normal(0, 2)),
        "tweedie": Model("catch ~ rain", field, family="tweedie"),
    }


def answers(model):
    table = survey()[:6].assign(x=lambda own: own.x + 0.1, depth=lambda own: own.depth + 0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = {
            "parameters": model.parameters_.estimate,
            "coefficients": model.coef_.estimate,
            "errors": model.coef_["std"],
            "link": model.predict(table, scale="link")[["mean", "std"]].T,
            "response": model.predict(table)[["mean", "lower", "upper"]].T,
            "total": model.total(table)[["mean", "std"]],
            "likelihood": pd.Series([model.log_likelihood_]),
        }
    return {name: values.to_numpy().tolist() for name, values in found.items()}


THEN = json.loads((SAVED / "models.json").read_text())


@pytest.mark.parametrize("name", THEN)
def test_a_saved_model_gives_the_same_answers(name, tmp_path):
    gmrf.load(SAVED / f"model-{name}.gmrf").save(tmp_path / "again")
    for path in (SAVED / f"model-{name}.gmrf", tmp_path / "again"):
        for key, value in answers(gmrf.load(path)).items():
            then = THEN[name][key]
            if key == "total" and gmrf.load(path).fit_.data.family.link.name != "identity":
                # Its deviation comes from draws, which a seed repeats only within one version.
                assert value.pop() == pytest.approx(then[1], rel=0.05)
            np.testing.assert_allclose(value, then[: len(value)], rtol=1e-6, atol=1e-7, err_msg=key)


def test_pickles_still_open():
    model, kriging = pickle.loads((SAVED / "models.pickle").read_bytes())
    assert (type(model), type(kriging)) == (Model, Kriging)
    np.testing.assert_allclose(answers(model)["link"], THEN["curve"]["link"], rtol=1e-6)
    np.testing.assert_allclose(kriging.predict([0.0, 1.0]), [1.0, 3.0], atol=1e-9)
