"""How often 95% intervals hold the truth, in data simulated from a dozen models."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import gmrf
from gmrf import Effect, Matern, Model, families, kernels
from gmrf.families.family import Rows
from validation.harness import parser, publish, table, verdict

PLACE, SLOPE, NEW = ["x", "y"], 0.5, 40


class Truth(NamedTuple):
    """``make`` gives some rows and their effects. The model has every parameter of ``effects`` free."""

    make: Callable
    effects: tuple[Effect, ...]
    family: families.Family
    level: float
    inference: str


def field(count, sigma, length=3.0, steps=1):
    def make(rng):
        rows = pd.DataFrame(rng.uniform(0, 10, (count + NEW, 2)), columns=PLACE)
        rows["year"] = rng.integers(steps, size=len(rows))
        years = gmrf.simulate(Matern(length, sigma=sigma), rows[PLACE], size=steps, rng=rng)
        years = np.linalg.cholesky(kernels.AR1(0.6, 1).gram(np.arange(steps))) @ years
        return rows, years[rows.year, np.arange(len(rows))]

    return make


def sites(count, each, sigma):
    def make(rng):
        rows = pd.DataFrame({"site": np.r_[np.repeat(np.arange(count), each), rng.integers(count, size=NEW)]})
        return rows, sigma * rng.normal(size=count)[rows.site]

    return make


def lattice(side):
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    return gmrf.Graph(np.kron(path, np.eye(side)) + np.kron(np.eye(side), path))


def districts(graph, kernel):
    def make(rng):
        rows = pd.DataFrame({"area": np.r_[np.arange(graph.size), rng.integers(graph.size, size=NEW)]})
        return rows, gmrf.link(kernel, graph).sample(rng=rng)[rows.area]

    return make


def curve(count):
    """A fixed shape. The curve is centred on the data, so the true intercept is too."""

    def make(rng):
        rows = pd.DataFrame({"depth": rng.uniform(0, 6, count + NEW)})
        shape = np.sin(rows.depth.to_numpy()) + 0.3 * np.cos(2.2 * rows.depth.to_numpy())
        return rows, shape - shape[:count].mean()

    return make


FIELD, SITE, GRAPH = Effect(PLACE, Matern()), Effect("site", kernels.IID()), lattice(10)
AREA, DEPTH = Effect("area", kernels.BYM2(), GRAPH), Effect("depth", kernels.RandomWalk(2))
YEARS = Effect(PLACE, Matern(), over=Effect("year", kernels.AR1()))
NORMAL, COUNTS, PRESENCES = families.Gaussian(0.4), families.Poisson(), families.Binomial()
MODELS = {
    "Gaussian field, 150 rows": Truth(field(150, 1.0), (FIELD,), NORMAL, 1.0, "ml"),
    "Gaussian field, 40 rows": Truth(field(40, 1.0), (FIELD,), NORMAL, 1.0, "bayes"),
    "Gaussian, 10 sites of 6 rows": Truth(sites(10, 6, 1.0), (SITE,), NORMAL, 1.0, "reml"),
    "Gaussian field over 4 years, 240 rows": Truth(field(240, 1.0, 4.0, 4), (YEARS,), NORMAL, 1.0, "ml"),
    "Poisson field, 250 sparse counts": Truth(field(250, 1.0), (FIELD,), COUNTS, -0.5, "ml"),
    "Poisson, 150 sites of 2 counts": Truth(sites(150, 2, 0.8), (SITE,), COUNTS, 0.0, "reml"),
    "Poisson BYM2, 100 districts": Truth(
        districts(GRAPH, kernels.BYM2(0.7, 0.5)), (AREA,), COUNTS, 2.0, "bayes"
    ),
    "Presences, field, 400 rows": Truth(field(400, 1.5), (FIELD,), PRESENCES, -0.5, "ml"),
    "Presences, 40 sites of 8 rows": Truth(sites(40, 8, 1.2), (SITE,), PRESENCES, -0.5, "ml"),
    "Negative binomial curve, 250 rows": Truth(
        curve(250), (DEPTH,), families.NegativeBinomial(size=2), 1.0, "ml"
    ),
    "Tweedie field, 250 rows": Truth(field(250, 1.0), (FIELD,), families.Tweedie(2, 1.5), 0.5, "ml"),
    "Gamma, 30 sites of 5 rows": Truth(sites(30, 5, 0.7), (SITE,), families.Gamma(2), 1.0, "ml"),
    "Beta curve, 150 rows": Truth(curve(150), (DEPTH,), families.Beta(10), 0.0, "reml"),
    "Student's t, 30 sites of 6 rows": Truth(
        sites(30, 6, 1.0), (SITE,), families.StudentT(0.5, 4), 0.0, "ml"
    ),
    "Presences, field, 400 rows, by Bayes": Truth(field(400, 1.5), (FIELD,), PRESENCES, -0.5, "bayes"),
}


def replicate(truth, seed):
    """Whether the intervals of the intercept, the slope and the total held, and the share of predictions."""
    rng = np.random.default_rng(seed)
    rows, effects = truth.make(rng)
    rows["rain"] = rng.normal(size=len(rows))
    eta = truth.level + SLOPE * rows.rain.to_numpy() + effects
    rows["z"] = truth.family.draw(eta, Rows(np.zeros(len(rows))), rng)
    family = truth.family.fill(dict.fromkeys(truth.family.values()))
    model = Model("z ~ rain", *truth.effects, family=family, inference=truth.inference).fit(rows[:-NEW])
    new, means = rows[-NEW:], truth.family.link.inverse(eta[-NEW:])

    def holds(interval, value):
        return np.asarray((interval["lower"] <= value) & (value <= interval["upper"]))

    coefficients = holds(model.coef_[:2], np.array([truth.level, SLOPE]))
    return [*coefficients, holds(model.predict(new), means).mean(), holds(model.total(new), means.sum())]


def main():
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=300)
    options.add_argument("--only", default="", help="run the models whose names hold this text")
    arguments, rows = options.parse_args(), []
    warnings.simplefilter("ignore", gmrf.GmrfWarning)
    for at, (name, truth) in enumerate(MODELS.items()):
        if arguments.only in name:
            held = np.mean([replicate(truth, [at, seed]) for seed in range(arguments.replicates)], axis=0)
            met = verdict(bool(np.all(np.abs(held - 0.95) <= 0.03 + 1e-9)))
            rows.append([name, truth.inference, *(f"{share:.1%}" for share in held), met])
            print(rows[-1], flush=True)
    error = np.sqrt(0.95 * 0.05 / arguments.replicates)
    parts = [
        f"Each model made {arguments.replicates} data sets, and was fitted to each with every parameter "
        "estimated. The table gives the share of 95% intervals that held the true intercept, the true slope "
        f"of a covariate, the true expected values at {NEW} new rows, and their true total. Chance alone "
        f"moves a share by about {error:.1%}.",
        table(["Model", "Inference", "Intercept", "Slope", "Predictions", "Total", ""], rows),
    ]
    publish("cases.coverage", "The coverage of intervals", parts, arguments)


if __name__ == "__main__":
    main()
