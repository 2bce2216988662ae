"""What release 0.1 gave on every route. Never record these again, except to correct a result shown wrong."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import gmrf
from gmrf import Kriging, Matern, kernels
from gmrf.linalg import Pattern, info

HERE = Path(__file__).parent
pytestmark = [pytest.mark.cholmod, pytest.mark.filterwarnings("ignore::UserWarning")]


def wavy(points, noise=0.2):
    rng, points = np.random.default_rng(1), np.reshape(points, (len(points), -1))
    waves = rng.normal(size=(points.shape[1], 30)) * 10 / np.ptp(points, axis=0)[:, None]
    return (
        3 + np.cos(points @ waves + rng.uniform(0, 7, 30)).sum(axis=1) / 4 + rng.normal(0, noise, len(points))
    )


def cases():
    """For each name: an unfitted model, its points, and points to predict at, some of them far outside."""
    rng = np.random.default_rng(0)
    plane, far = rng.uniform(0, 10, (150, 2)), [[1, 2], [7.5, 3], [11, 12], [-4, 5], [900, 0]]
    cells = gmrf.Grid((24, 20), 0.5).points[rng.random(480) < 0.8]
    globe = np.column_stack([rng.uniform(-180, 180, 120), rng.uniform(-70, 70, 120)])
    angles, hours = rng.uniform(0, 24, 90), gmrf.Circle(period=24)
    mesh, chain = gmrf.Mesh.around(plane, 0.8), gmrf.Graph.chain(60)
    steps, nodes = np.arange(60.0), [0, 7, 59]
    turned = Matern(range=(None, None), angle=None)
    return {
        "dense": (Kriging(Matern(nu=1.5), trend="linear", likelihood="reml"), plane, far),
        "ties": (Kriging(kernels.WendlandC2(), method="dense"), np.tile(plane[:40], (3, 1)), far),
        "lattice": (Kriging(Matern(), method="sparse"), plane, far),
        "grid": (Kriging(Matern(), method="sparse"), cells, far),
        "exact": (Kriging(Matern(), gmrf.Grid((24, 20), 0.5), noise=0), cells, far[:2]),
        "sum": (Kriging(Matern(range=3, sigma=0.4) + Matern(range=15), method="sparse"), cells, far),
        "fractional": (Kriging(Matern(nu=1.3), gmrf.Grid((24, 20), 0.5)), cells, far),
        "angle": (Kriging(turned, gmrf.Grid((24, 20), 0.5)), cells, far),
        "iterative": (Kriging(Matern(), method="iterative", draws=16), cells, far),
        "mesh": (Kriging(Matern(), mesh), plane, far[:2]),
        "sphere": (Kriging(Matern(), gmrf.Sphere(700), noise=0.2), globe, [[-170, 20], [0, 90]]),
        "markov": (Kriging(Matern(nu=1.5), hours), angles, [0, 12.5]),
        "fft": (Kriging(Matern(nu=0.8), hours), np.arange(96) / 4, [0, 12.6]),
        "icar": (Kriging(kernels.ICAR(), chain), steps, nodes),
        "bym2": (Kriging(kernels.BYM2(), chain, noise=0.1), steps, nodes),
        "leroux": (Kriging(kernels.Leroux(), chain, noise=0.15), steps, nodes),
        "walk": (Kriging(kernels.RandomWalk(2), chain, trend="linear"), steps, nodes),
    }


def answers(model, points):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            "predictions": np.array(model.predict(points, return_std=True)).tolist(),
            "draws": model.sample(points, 2, rng=5).tolist(),
            "average": list(model.functional(points)),
            "left out": np.array(model.leave_one_out())[:, :4].tolist(),
            "coefficients": [model.coef_.tolist(), model.coef_std_.tolist()],
            "likelihood": [model.log_likelihood_, model.aic_],
            "link error": model.link_error_,
        }


def counted_fit(model, points, monkeypatch):
    calls, factorise = [], Pattern.factor_values
    monkeypatch.setattr(Pattern, "factor_values", lambda *given: calls.append(1) or factorise(*given))
    model.fit(points, wavy(points))
    return len(calls)


CASES = cases()
THEN = json.loads((HERE / "fits.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_saved_model_of_format_1_gives_the_same_answers_and_draws(name, tmp_path):
    gmrf.load(HERE / "saved" / f"fit-{name}.gmrf").save(tmp_path / "again")
    for path in (HERE / "saved" / f"fit-{name}.gmrf", tmp_path / "again"):
        model = gmrf.load(path)
        assert (model.method_, model.kernel_.values()) == (THEN[name]["method"], THEN[name]["estimates"])
        for key, value in answers(model, CASES[name][2]).items():
            # A seed's draws follow the order of the factor, which differs between builds of CHOLMOD.
            if key != "draws" or info()["binding"] == "cvxopt":
                np.testing.assert_allclose(value, THEN[name][key], rtol=1e-7, atol=1e-7, err_msg=key)


@pytest.mark.parametrize("name", CASES)
def test_a_new_fit_ends_where_it_did_in_no_more_factorisations(name, monkeypatch):
    (model, points, targets), then = CASES[name], THEN[name]
    assert counted_fit(model, points, monkeypatch) <= then["factorisations"]
    assert model.method_ == then["method"]
    assert model.log_likelihood_ == pytest.approx(then["likelihood"][0], abs=1e-4)
    assert model.kernel_.values() == pytest.approx(then["estimates"], rel=2e-3)
    assert model.standard_errors_ == pytest.approx(then["errors"], rel=0.02)
    np.testing.assert_allclose(model.predict(targets, True), then["predictions"], atol=1e-3)
