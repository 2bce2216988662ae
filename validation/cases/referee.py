"""The fast posterior beside MCMC, where counts are sparse or all zero, and what its correction costs."""

import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import gmrf
from gmrf import Effect, Matern, Model, families, kernels
from gmrf.families.family import Rows
from gmrf.inference.laplace.latent import Latent
from gmrf.inference.laplace.matching import matched
from validation.harness import parser, publish, table, verdict

PLACE, DRAWS = ["x", "y"], 20_000
TWEEDIE, CLUMPED = families.Tweedie(3, 1.5), families.NegativeBinomial(size=2)


class Case(NamedTuple):
    """``effect`` has every parameter given, and ``free`` none."""

    table: pd.DataFrame
    targets: pd.DataFrame
    family: families.Family
    effect: Effect
    free: Effect


def observed(table, eta, family, rng):
    return table.assign(z=family.draw(np.asarray(eta), Rows(np.zeros(len(table))), rng))


def in_the_plane(family, level, count=300, sigma=1.5, empty=False):
    rng, kernel = np.random.default_rng(1), Matern(2.5, sigma=sigma)
    table = pd.DataFrame(rng.uniform(0, 10, (count, 2)), columns=PLACE)
    eta = level + gmrf.simulate(kernel, table, rng=rng) - 30 * (empty & (table.x > 6))
    cells = pd.DataFrame(gmrf.Grid((20, 20), 0.5, 0.25).points, columns=PLACE)
    return Case(
        observed(table, eta, family, rng), cells, family, Effect(PLACE, kernel), Effect(PLACE, Matern())
    )


def along_depth(family):
    """Nothing lives below about 280 m, and the hauls go on to 600 m."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"depth": np.r_[rng.uniform(50, 350, 280), rng.uniform(350, 600, 20)]})
    table = observed(table, 3 - ((table.depth - 150) / 50) ** 2, family, rng)
    free = Effect("depth", kernels.RandomWalk(2))
    (kernel,) = Model("z ~ 1", free, family=family).fit(table).kernels_.values()
    targets = pd.DataFrame({"depth": np.linspace(table.depth.min(), table.depth.max(), 200)})
    return Case(table, targets, family, Effect("depth", kernel), free)


def by_level(family, level, each, sigma):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"site": np.repeat(np.arange(60), each)})
    table = observed(table, level + sigma * rng.normal(size=60)[table.site], family, rng)
    return Case(
        table, table[::each], family, Effect("site", kernels.IID(sigma)), Effect("site", kernels.IID())
    )


CASES = {
    "Sparse counts in the plane": lambda: in_the_plane(families.Poisson(), -1.5),
    "Presences in the plane": lambda: in_the_plane(families.Binomial(), -1.0),
    "Tweedie values in the plane": lambda: in_the_plane(TWEEDIE, 0.0),
    "Clumped counts in the plane": lambda: in_the_plane(CLUMPED, -0.5),
    "Counts with an empty region": lambda: in_the_plane(families.Poisson(), 1.0, sigma=3, empty=True),
    "Tweedie values with an empty region": lambda: in_the_plane(TWEEDIE, 1.0, sigma=3, empty=True),
    "Two presences or absences a site": lambda: by_level(families.Binomial(), -1.0, 2, 2.0),
    "Five counts a site, many all zero": lambda: by_level(families.Poisson(), -2.0, 5, 2.5),
    "Counts with a stretch of zeros": lambda: along_depth(families.Poisson()),
    "Clumped counts with a stretch of zeros": lambda: along_depth(CLUMPED),
    "Tweedie values with a stretch of zeros": lambda: along_depth(TWEEDIE),
    "Presences with a stretch of zeros": lambda: along_depth(families.Binomial()),
}


def gaps(case, effect, inference):
    """The errors of the means on two scales and of the total, in MCMC's deviations; and of the deviations."""
    fast, exact = (
        Model("z ~ 1", effect, family=case.family, inference=kind, **more).fit(case.table)
        for kind, more in ((inference, {}), ("mcmc", {"draws": DRAWS if inference == "ml" else DRAWS // 4}))
    )
    cells = []
    for scale in ("link", "response"):
        ours, theirs = (model.predict(case.targets, scale) for model in (fast, exact))
        errors = ((ours["mean"] - theirs["mean"]) / theirs["std"]).abs()
        cells += [float(np.sqrt(np.mean(errors**2))), float(errors.max())]
        if scale == "link":
            ratios = ours["std"] / theirs["std"]
    ours, theirs = (model.total(case.targets) for model in (fast, exact))
    cells.append(float(abs(ours["mean"] - theirs["mean"]) / theirs["std"]))
    return [
        *(f"{cell:.3f}" for cell in cells),
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        verdict(max(cells) <= 0.1),
    ]


def cost(case):
    """The seconds of a fit with a map of 10,000 rows, and those of them that go on the correction."""
    targets, model = (
        case.targets.sample(10_000, replace=True, random_state=0),
        Model("z ~ 1", case.free, family=case.family),
    )
    model.fit(case.table).predict(targets)
    start = time.process_time()
    model.fit(case.table).predict(targets)
    whole, laplace = time.process_time() - start, model.fit_.laplace
    start = time.process_time()
    law = matched(laplace)
    model.fit_.at(model.fit_.values, Latent.of(laplace, law)).posterior.system.verify()
    return whole, time.process_time() - start


def main():
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", gmrf.GmrfWarning)
    given, integrated, times = [], [], []
    for name, make in CASES.items():
        given.append([name, *gaps(case := make(), case.effect, "ml")])
        print(given[-1], flush=True)
    for name in (
        "Two presences or absences a site",
        "Counts with a stretch of zeros",
        "Sparse counts in the plane",
    ):
        integrated.append([name, *gaps(case := CASES[name](), case.free, "bayes")])
        print(integrated[-1], flush=True)
    timed = {
        "2,000 sparse counts": in_the_plane(families.Poisson(), -1.5, 2000),
        "2,000 presences": in_the_plane(families.Binomial(), -1.0, 2000),
        "2,000 Tweedie values": in_the_plane(TWEEDIE, 0.0, 2000),
        "300 counts with a stretch of zeros": along_depth(families.Poisson()),
    }
    for name, case in timed.items():
        whole, part = cost(case)
        times.append([name, whole, part, f"{part / (whole - part):.0%}", verdict(part <= (whole - part) / 2)])
    header = [
        "Data",
        "η, typical",
        "η, worst",
        "Mean, typical",
        "Mean, worst",
        "Total",
        "Deviation of η, over MCMC's",
        "",
    ]
    parts = [
        "These simulated data are the hard ones for a normal approximation. Each is fitted in the usual way "
        "and by [MCMC](../mcmc.md). The tables give the gap between the two posterior means, in MCMC's "
        "standard deviations: for the predictor η and for the expected value, as a root mean square and at "
        "the worst of 60 to 400 places, and for the total over those places. MCMC's own error is about 0.01 "
        "to 0.03, and more for an expected value deep in a stretch of zeros, which rests on rare draws.",
        f"With the parameters given, beside {DRAWS:,} draws:",
        table(header, given),
        f'With `inference="bayes"`, beside {DRAWS // 4:,} draws:',
        table(header, integrated),
        "The cost of moving from Laplace's mode to these means, beside a fit with a map of 10,000 rows:",
        table(["Data", "Fit and map, CPU s", "Of which the correction", "It adds", ""], times),
    ]
    publish("cases.referee", "Means beside MCMC", parts, arguments)


if __name__ == "__main__":
    main()
