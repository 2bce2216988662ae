import re
import warnings

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import gmrf
from gmrf import Kriging, Matern, Mesh, Sphere
from gmrf._base.errors import GmrfWarning
from gmrf.kernels import BYM2, ICAR, Leroux, ProperCAR, RandomWalk
from gmrf.report.checks._references.spde import SQUARE, scaled_pseudo_inverse

MESH = Mesh.around(SQUARE, (0.25, 0.8), offset=1)
FINE = Mesh.around(SQUARE, (0.07, 0.5), offset=1)
EARTH = Sphere(362, radius=6371)


def scatter(domain, count, seed=0):
    rng = np.random.default_rng(seed)
    if domain.space.kind == "graph":
        return rng.integers(domain.size, size=(count, 1))
    points = rng.uniform(-1, 1, (count, 2))
    on_sphere = np.column_stack([360 * points[:, 0], np.degrees(np.arcsin(points[:, 1]))])
    return on_sphere if domain.space.kind == "sphere" else points


def noisy(values, noise):
    return 10 + values + noise * np.random.default_rng(9).standard_normal(len(values))


def districts(side):
    """A square map, a separate pair and an island, with their ICAR covariance and that of their levels."""
    chain = gmrf.Graph.chain(side).adjacency.toarray()
    parts = [np.kron(chain, np.eye(side)) + np.kron(np.eye(side), chain), 1 - np.eye(2), np.zeros((1, 1))]
    penalties = [np.diag(part.sum(axis=1)) - part for part in parts[:2]] + [np.eye(1)]
    levels = linalg.block_diag(*map(np.ones_like, parts))
    return (
        gmrf.Graph(linalg.block_diag(*parts)),
        linalg.block_diag(*map(scaled_pseudo_inverse, penalties)),
        levels,
    )


def finite_elements(domain, length, sigma=1.0, metric=None):
    """The covariance at nu = 1, from the mass and stiffness by dense inversion."""
    square, mass = 8 / length**2, domain.mass()
    operator = square * np.diag(mass) + domain.stiffness(metric).toarray()
    scale = 4 * np.pi * square
    if domain.space.kind == "sphere":
        degree = np.arange(10**6)
        scale = (
            4 * np.pi * 6371**2 / np.sum((2 * degree + 1) / (square + degree * (degree + 1) / 6371**2) ** 2)
        )
    return sigma**2 * scale * np.linalg.inv(operator / mass @ operator)


def textbook(covariance, rows, targets, y, noise):
    """Ordinary kriging's mean and covariance at the targets, and its log likelihood."""
    total = rows @ covariance @ rows.T + np.diag(np.broadcast_to(noise**2, len(y)))
    inverse, cross = np.linalg.inv(total), targets @ covariance @ rows.T
    level, unexplained = inverse.sum(axis=0) @ y / inverse.sum(), 1 - cross @ inverse.sum(axis=1)
    spread = targets @ covariance @ targets.T - cross @ inverse @ cross.T
    spread += np.outer(unexplained, unexplained) / inverse.sum()
    value = -(np.linalg.slogdet(2 * np.pi * total)[1] + (y - level) @ inverse @ (y - level)) / 2
    return level + cross @ inverse @ (y - level), spread, value


def models():
    graph, spatial, levels = districts(5)
    adjacency, steps = graph.adjacency.toarray(), np.diff(np.eye(30)[np.r_[:30, :2]], 2, axis=0)
    degrees, turn = adjacency.sum(axis=1), np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
    metric = turn @ np.diag([2, 0.5]) @ turn.T
    yield Matern(1.5, 1, 2), MESH, finite_elements(MESH, 1.5, 2)
    yield Matern((4, 2), 1, 2, angle=30), MESH, finite_elements(MESH, 8**0.5, 2, metric)
    yield Matern(1.2, 1, 1) + Matern(4, 1, 2), MESH, finite_elements(MESH, 1.2) + finite_elements(MESH, 4, 2)
    yield Matern(7000, 1, 2), EARTH, finite_elements(EARTH, 7000, 2)
    yield ICAR(2, level_ratio=3), graph, 4 * (spatial + 9 * levels)
    yield BYM2(0.6, 2, level_ratio=1), graph, 4 * (0.6 * spatial + 0.4 * np.eye(28) + levels)
    yield Leroux(0.8, 2), graph, 4 * np.linalg.inv(0.8 * (np.diag(degrees) - adjacency) + 0.2 * np.eye(28))
    yield ProperCAR(0.9, 2), graph, 4 * np.linalg.inv(np.diag(np.maximum(degrees, 1)) - 0.9 * adjacency)
    walk = scaled_pseudo_inverse(steps.T @ steps)
    yield RandomWalk(2, 2) + Leroux(0, 0.5), gmrf.Graph.chain(30, cyclic=True), 4 * walk + np.eye(30) / 4


@pytest.mark.parametrize(("kernel", "domain", "covariance"), list(models()))
def test_every_answer_equals_dense_algebra(kernel, domain, covariance):
    rng = np.random.default_rng(0)
    X, targets, noise = scatter(domain, 60), scatter(domain, 12, seed=1), rng.uniform(0.1, 0.5, 60)
    y, weights = 10 + 2 * rng.standard_normal(60), rng.random((2, 12))
    rows, wanted = domain.projector(X).toarray(), domain.projector(targets).toarray()
    mean, spread, value = textbook(covariance, rows, wanted, y, noise)
    std = np.sqrt(spread.diagonal())

    model = Kriging(kernel, domain, noise=noise).fit(X, y)
    assert model.method_ == "sparse" and model.log_likelihood_ == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(model.predict(targets, return_std=True), [mean, std], rtol=1e-8)
    np.testing.assert_allclose(model.exceedance(targets, 10.2), stats.norm.sf(10.2, mean, std), atol=1e-8)
    np.testing.assert_allclose(model.functional(targets), [mean.mean(), np.sqrt(spread.mean())], rtol=1e-8)
    expected = [weights @ mean, np.sqrt(np.diag(weights @ spread @ weights.T))]
    np.testing.assert_allclose(model.functional(targets, weights), expected, rtol=1e-8)
    without = textbook(covariance, rows[1:], rows[:1], y[1:], noise[1:])
    expected = [without[0][0], np.sqrt(without[1][0, 0] + noise[0] ** 2)]
    np.testing.assert_allclose(np.array(model.leave_one_out())[:, 0], expected, rtol=1e-7)
    draws = model.sample(targets, 2000, rng=0)
    assert np.abs((np.cov(draws.T) - spread) / np.outer(std, std)).max() < 4.5 * np.sqrt(2 / 2000)


@pytest.mark.parametrize(
    ("kernel", "coarse", "fine"),
    [(Matern(1.5, 0.8, 1), MESH, FINE), (Matern(9000, 1.5, 1), EARTH, Sphere(2562, 6371))],
    ids=repr,
)
def test_a_fractional_smoothness_converges_to_kriging_with_the_kernel(kernel, coarse, fine):
    X, targets = scatter(fine, 150), scatter(fine, 100, seed=1)
    y = noisy(gmrf.simulate(kernel.on(fine), X, rng=0), 0.3)
    exact = np.array(Kriging(kernel, fine, noise=0.3, method="dense").fit(X, y).predict(targets, True))
    found = (Kriging(kernel, domain, noise=0.3).fit(X, y).predict(targets, True) for domain in (coarse, fine))
    before, after = (np.sqrt(np.mean(((both - exact) / exact[1]) ** 2, axis=1)) for both in found)
    assert np.all(after < before / 2) and np.all(after < 0.1)


@pytest.mark.parametrize(
    ("domain", "length", "nu"),
    [(Mesh.around(SQUARE, (0.12, 0.6), offset=0.8), 1.5, 1.4), (Sphere(642), 2.5, 0.6)],
    ids=repr,
)
def test_the_smoothness_is_estimated(domain, length, nu):
    X = scatter(domain, 4000)
    y = noisy(domain.projector(X) @ gmrf.link(Matern(length, nu), domain).sample(rng=0), 0.1)
    model = Kriging(Matern(nu=None), domain).fit(X, y)
    errors = model.standard_errors_
    assert model.converged_ and model.noise_ == pytest.approx(0.1, rel=0.05)
    assert abs(model.kernel_.nu - nu) < 3 * errors["nu"] < 0.6
    truth = Kriging(Matern(length, nu, 1), domain, noise=0.1).fit(X, y)
    assert 0 < model.log_likelihood_ - truth.log_likelihood_ < stats.chi2.isf(1e-3, 4) / 2


def test_the_angle_and_both_ranges_are_estimated():
    X = scatter(FINE, 2000)
    y = noisy(FINE.projector(X) @ gmrf.link(Matern((1.2, 0.4), angle=-35), FINE).sample(rng=0), 0.1)
    kernel = Kriging(Matern((None, None), angle=None), FINE).fit(X, y).kernel_
    heading = kernel.angle + 90 * (kernel.range[0] < kernel.range[1])
    assert (heading + 90) % 180 - 90 == pytest.approx(-35, abs=4)
    assert max(kernel.range) / min(kernel.range) == pytest.approx(3, rel=0.15)


def test_a_short_and_a_long_range_are_told_apart():
    mesh = Mesh.around(SQUARE, (0.04, 0.3), offset=1)
    X, truth = scatter(mesh, 2000), Matern(0.2, 2, 1) + Matern(1.5, 2, 6)
    # A draw through the factor would depend on the binding's order.
    covariance = gmrf.link(truth, mesh).functional(mesh.projector(X))[1] + 0.1**2 * np.eye(2000)
    y = 10 + np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(2000)
    model = Kriging(Matern(nu=2) + Matern(nu=2), mesh).fit(X, y)
    short, long = sorted(term.range for term in model.kernel_.terms)
    assert 0 <= model.log_likelihood_ - Kriging(truth, mesh, noise=0.1).fit(X, y).log_likelihood_ < 8
    assert short == pytest.approx(0.2, rel=0.3) and 0.75 < long < 3


def test_a_graph_model_reaches_the_maximum_of_the_dense_likelihood():
    graph, spatial, levels = districts(9)
    nodes, identity = np.arange(graph.size), np.eye(graph.size)
    y = noisy(gmrf.link(BYM2(0.7, 2), graph).sample(rng=2), 0.3)

    def loss(x):
        return -textbook(
            x[1] ** 2 * (x[0] * spatial + (1 - x[0]) * identity + levels), identity, identity, y, 0.3
        )[2]

    best = optimize.minimize(loss, [0.5, 1], bounds=[(0, 1), (0.1, 9)])
    model = Kriging(BYM2(level_ratio=1), graph, noise=0.3).fit(nodes, y)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=0.01)
    np.testing.assert_allclose([model.kernel_.phi, model.kernel_.sigma], best.x, rtol=0.03)


def test_nothing_crosses_a_barrier():
    wall = np.array([0.02, 0.95]) * SQUARE
    X = [[-0.1, 0.0]]
    pulls = [
        Kriging(Matern(0.8, 1, 1), mesh, trend=None, noise=0.01).fit(X, [1.0]).predict([[0.1, 0.0]])[0]
        for mesh in (Mesh.around(SQUARE, 0.08, boundary=SQUARE, holes=holes) for holes in ([], [wall]))
    ]
    assert pulls[0] > 0.7 and abs(pulls[1]) < 0.01


@pytest.mark.parametrize("domain", [MESH, EARTH], ids=repr)
def test_a_coarse_mesh_gets_advice_that_ends_the_warning(domain):
    X, kernel = scatter(domain, 300), Matern(2 * domain.resolution, 1, 1)
    y = noisy(gmrf.simulate(kernel.on(domain), X, rng=0), 0.1)
    with pytest.warns(GmrfWarning, match="too coarse for the range") as record:
        Kriging(Matern(), domain, noise=0.1).fit(X, y)
    edge, nodes = re.search(r"at most ([\d.e+]+), about ([\d,]+) nodes", str(record[0].message)).groups()
    finer = Mesh.around(SQUARE, float(edge)) if domain is MESH else Sphere(int(nodes.replace(",", "")), 6371)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Kriging(kernel, finer, noise=0.1).fit(X, y)


def test_a_point_off_the_domain_is_named_by_its_row():
    X, y = scatter(MESH, 20), np.arange(20.0)
    model = Kriging(Matern(2, 1, 1), MESH, noise=0.1).fit(X, y)
    X[7], y[2] = 50, np.nan
    with pytest.raises(ValueError, match=r"point 7, at \(50, 50\), is outside the mesh"):
        model.predict(X)
    with pytest.raises(ValueError, match=r"point 7, at \(50, 50\), is outside the mesh"):
        model.fit(X, y)
    with pytest.raises(ValueError, match="row 2 names node 5"):
        Kriging(ICAR(), gmrf.Graph.chain(5)).fit([0, 1, 5, 3], [1, 2, 0, 1])
