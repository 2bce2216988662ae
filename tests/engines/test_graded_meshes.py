"""Meshes that follow the data, and standard deviations between the vertices of any mesh."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmrf
from gmrf import Kriging, Matern
from gmrf.domains.meshing.elements import dot

pytestmark = pytest.mark.cholmod
EARTH = gmrf.Sphere(radius=6371)


def towns(count=500):
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0], [3, 1], [400, 30], [90, 250]])
    return centres[rng.integers(4, size=count)] + rng.normal(size=(count, 2)) * rng.choice(
        [0.3, 2], (count, 1)
    )


CASES = {
    "plane": (Matern(4, sigma=2), None, towns()),
    "turned": (Matern((8, 2), sigma=2, angle=60), None, np.add(towns(), [5e5, 4e6])),
    "cap": (Matern(4, sigma=2), EARTH, [179, 70] + towns() / [38, 111]),
}


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    kernel, domain, X = CASES[request.param]
    y = gmrf.simulate(kernel.on(domain) if domain else kernel, X, rng=1) + np.random.default_rng(2).normal(
        0, 0.3, 500
    )
    return [Kriging(kernel, domain, noise=0.3, method=method).fit(X, y) for method in ("sparse", "dense")]


def test_the_mesh_is_whole_well_shaped_and_small(pair):
    (mesh,) = pair[0].fit_.plan.nodes[0].domains
    edges = np.sort(
        np.stack([mesh.triangles, np.roll(mesh.triangles, 1, axis=1)], axis=2).reshape(-1, 2), axis=1
    )
    faces = np.unique(edges, axis=0, return_counts=True)[1]
    # Euler's formula holds only if no vertex hangs on another triangle's edge.
    assert mesh.size - faces.size + len(mesh.triangles) == (2 if pair[0].domain else 1) and faces.max() == 2
    assert mesh.size < 30_000 and mesh.mass().min() > 0
    if pair[0].kernel_.angle == 0:
        side = mesh._sides() / np.sqrt(dot(mesh._sides(), mesh._sides()))[..., None]
        assert np.degrees(np.arccos(-dot(side, np.roll(side, 1, axis=0)))).min() > 24


def test_it_follows_the_dense_engine_in_the_towns_between_them_and_far_away(pair, tmp_path):
    sparse, dense = pair
    X = dense.X_
    steps = np.geomspace(1e-4, 0.5, 80)[:, None]
    far = [[0, -60]] if dense.domain else [[1e7, 0]]
    new = np.vstack(
        [(X[:60] + X[60:120]) / 2, X[0] + steps * (X[np.argmin(X[:, 1])] - X[np.argmax(X[:, 1])]), far]
    )
    (mean, std), (exact, exact_std) = sparse.predict(new, True), dense.predict(new, True)
    assert np.abs((mean - exact) / exact_std).max() < 0.25 and sparse.link_error_ < 0.06
    # The mesh predicts a little worse than the kernel does, so an honest deviation errs upwards.
    ratios = std / exact_std
    assert ratios.min() > 0.94 and ratios.max() < 1.25 and abs(ratios.mean() - 1) < 0.02
    assert sparse.log_likelihood_ == pytest.approx(dense.log_likelihood_, abs=3)
    sparse.save(tmp_path / "m")
    assert_allclose(gmrf.load(tmp_path / "m").predict(new, True), (mean, std), rtol=1e-9)


@pytest.mark.parametrize("sphere", [False, True])
@pytest.mark.filterwarnings("ignore:the domain is too coarse")
def test_between_the_vertices_a_users_mesh_is_the_model(sphere):
    domain = (
        gmrf.Sphere(162, radius=7) if sphere else gmrf.Mesh.around([[0, 0], [10, 0], [0, 10], [10, 10]], 2)
    )
    kernel, rng = Matern(4, sigma=1), np.random.default_rng(0)
    X, y = rng.uniform(1, 9, (90, 2)) * (9 if sphere else 1), rng.normal(size=60)
    rows = domain.projector(X).toarray()
    prior = rows @ np.linalg.solve(gmrf.link(kernel, domain).precision.toarray(), rows.T)
    gain = np.linalg.solve(prior[:60, :60] + 0.3**2 * np.eye(60), prior[:60]).T
    mean, std = Kriging(kernel, domain, trend=None, noise=0.3).fit(X[:60], y).predict(X, True)
    assert_allclose(mean, gain @ y, atol=1e-8)
    assert_allclose(std**2, np.diag(prior - gain @ prior[:60]), atol=1e-8)


@pytest.mark.filterwarnings("ignore::gmrf.GmrfWarning")
@pytest.mark.parametrize(("length", "domain"), [(0.3, None), (4, None), (4, gmrf.Grid((9, 9), 0.5))])
def test_a_prediction_at_a_datum_has_the_law_that_the_likelihood_has(length, domain):
    table = pd.DataFrame(towns(3000), columns=["x", "y"]).query("x < 20" if domain else "x < 1e3")
    effect = gmrf.Effect(["x", "y"], Matern(length, sigma=1), domain)
    model = gmrf.Model("x ~ 0", effect, family=gmrf.families.Gaussian(1e3), method="sparse")
    # With so much noise the data say nothing, and both variances are the prior's.
    seen = model.fit(table).fit_.posterior.system.smoothed_variances()
    assert_allclose(model.predict(table)["std"] ** 2, seen, rtol=1e-4)
