"""Four published analyses of counts, fitted again: Rongelap, Loa loa, Scotland and the gorillas."""

import warnings

import numpy as np
import pandas as pd
import shapely
from scipy import sparse, special, stats
from scipy.spatial.distance import cdist

import gmrf
from gmrf import Effect, Matern, Model, families, kernels, priors
from validation.harness import parser, publish, table, timed

HEADER = ["", "Published", "gmrf"]


def both(value, std, digits=3):
    return f"{value:.{digits}f} ({std:.{digits}f})"


def rongelap(folder):
    counts, family = pd.read_csv(folder / "rongelap.csv"), families.Poisson("time")
    model = Model("count ~ 1", Effect(["x", "y"], Matern(nu=0.5)), family=family, inference="reml")
    seconds, found = timed(lambda: model.fit(counts).parameters_.estimate)
    # An exposure that carries the intercept holds it at the published value.
    kernel, held = Matern(2 / 0.009211756, 0.5, 0.3069**0.5), counts.assign(time=counts.time * np.exp(1.829))
    at_theirs = Model("count ~ 0", Effect(["x", "y"], kernel), family=family).fit(held)
    rows = [
        ["Intercept", "1.829", f"{model.coef_.estimate.iloc[0]:.3f}"],
        ["Variance", "0.3069", f"{found['x_y.sigma'] ** 2:.4f}"],
        ["Decay for each metre", "0.009212", f"{2 / found['x_y.range']:.6f}"],
        ["Laplace log likelihood at the published values", "-1318.010", f"{at_theirs.log_likelihood_:.3f}"],
    ]
    return [
        "## Rongelap",
        "Photon counts at 157 sites (Diggle, Tawn and Moyeed, 1998): Poisson, with the counting time as "
        f"exposure and an exponential kernel. The published values are spaMM's, by REML. The fit takes "
        f"{seconds:.1f} s, and its Laplace error is {model.laplace_error_:.2g}.",
        table(HEADER, rows),
    ]


def sampled_gap(model, villages, draws=50_000):
    """The true log likelihood less the Laplace approximation, by importance sampling with dense algebra."""
    found, places = model.parameters_.estimate, villages[["LONGITUDE", "LATITUDE"]]
    covariance = found["field.sigma"] ** 2 * np.exp(-2 * cdist(places, places) / found["field.range"])
    covariance += found["village.sigma"] ** 2 * np.eye(len(places))
    prior = stats.multivariate_normal(np.full(len(places), model.coef_.estimate.iloc[0]), covariance)
    mode = model.predict(villages, "link")["mean"].to_numpy()
    weights = villages.NO_EXAM.to_numpy() * special.expit(mode) * special.expit(-mode)
    proposal = stats.multivariate_normal(mode, np.linalg.inv(np.linalg.inv(covariance) + np.diag(weights)))
    etas = proposal.rvs(draws, np.random.default_rng(0))
    logs = stats.binom.logpmf(villages.NO_INF, villages.NO_EXAM, special.expit(etas)).sum(axis=1)
    return (
        special.logsumexp(logs + prior.logpdf(etas) - proposal.logpdf(etas), b=1 / draws)
        - model.log_likelihood_
    )


def loa_loa(folder):
    villages = pd.read_csv(folder / "loaloa.csv").assign(village=lambda rows: rows.index)
    effects = (
        Effect(["LONGITUDE", "LATITUDE"], Matern(nu=0.5), name="field"),
        Effect("village", kernels.IID()),
    )
    model = Model("NO_INF ~ 1", *effects, family=families.Binomial("NO_EXAM"))
    seconds, found = timed(lambda: model.fit(villages).parameters_)

    def logged(name, power, factor=1.0):
        value, std = found.loc[name, ["estimate", "std"]]
        return both(power * np.log(factor * value), power * std / value)

    rows = [
        ["Intercept", "-2.306 (0.52)", both(*model.coef_.iloc[0, :2])],
        ["Log variance", "0.924 (0.32)", logged("field.sigma", 2)],
        ["Log scale", "-0.287 (0.38)", logged("field.range", 1, 0.5)],
        ["Log nugget variance", "-3.24 (1.58)", logged("village.sigma", 2)],
    ]
    return [
        "## Loa loa",
        "Infections in 197 villages (Diggle and others, 2007): binomial, with an exponential kernel and a "
        "nugget. The published values are PrevMap's, by Monte Carlo maximum likelihood, with standard errors "
        f"in brackets. The fit takes {seconds:.1f} s.",
        table(HEADER, rows),
        "The estimates differ by a few hundredths of a standard error, since one likelihood is simulated and "
        "the other approximated. The likelihood is very flat in the nugget, so its curvature there is the "
        f"least sure. The fit reports a Laplace error of {model.laplace_error_:.2f}, and importance sampling "
        f"with 50,000 draws finds {sampled_gap(model, villages):.2f}.",
    ]


def scotland(folder):
    districts, edges = (pd.read_csv(folder / name) for name in ("scotland.csv", "scotland-edges.csv"))
    links = sparse.coo_array((np.ones(len(edges)), (edges.i, edges.j)), shape=(len(districts),) * 2)
    kernel = kernels.BYM2(phi=priors.Beta(0.5, 0.5), sigma=priors.HalfNormal(1))
    model = Model(
        "y ~ I(aff / 10)",
        Effect("district", kernel, gmrf.Graph(links + links.T)),
        family=families.Poisson("E"),
        inference="bayes",
        coef_prior=priors.Normal(0, 1),
    )
    seconds, coefficients = timed(lambda: model.fit(districts.assign(district=districts.index)).coef_)
    found = pd.concat([coefficients, model.parameters_.iloc[::-1]])
    theirs = {
        "Intercept": (-0.217, 0.129),
        "aff / 10": (0.365, 0.134),
        "sigma": (0.514, 0.089),
        "phi": (0.878, 0.144),
    }
    ours, published = found[["estimate", "std"]].to_numpy(), np.array(list(theirs.values()))
    return [
        "## Scotland",
        "Lip cancer in 56 districts (Clayton and Kaldor, 1987): Poisson with BYM2, under the priors of "
        "Stan's example. These are posterior means, with standard deviations in brackets. The fit takes "
        f"{seconds:.1f} s.",
        table(
            HEADER, [[name, both(*theirs[name]), both(*own)] for name, own in zip(theirs, ours, strict=True)]
        ),
        f"The means agree to {np.abs((ours - published)[:, 0] / published[:, 1]).max():.2f} of a standard "
        f"deviation, and the standard deviations to {np.abs(ours / published - 1)[:, 1].max():.0%}. Stan's "
        "figures have the Monte Carlo error of one run.",
    ]


def gorillas(folder):
    nests, corners, vertices, triangles = (
        pd.read_csv(folder / f"gorillas-{part}.csv")
        for part in ("nests", "boundary", "vertices", "triangles")
    )
    mesh, window = gmrf.Mesh(vertices.to_numpy(), triangles.to_numpy()), shapely.Polygon(corners)
    kernel = Matern(range=priors.PCRange(5, 0.01), sigma=priors.PCSigma(0.1, 0.01))

    def row(name, cells, domain):
        effect = Effect(["X", "Y"], kernel, domain, name="field")
        model = Model("count ~ 1", effect, family=families.Poisson("area"), inference="bayes")
        seconds, total = timed(lambda: model.fit(cells).total(cells))
        found = model.parameters_.loc[["field.range", "field.sigma"], ["estimate", "std"]].to_numpy()
        return [name, *(both(*own) for own in found), both(*total[:2], 0), f"{seconds:.0f}"]

    coarse, cells, fine = (gmrf.io.count_points(nests, window, side) for side in (0.1, None, 0.02))
    # inlabru's rule gives each vertex its share of the window, and takes each nest where it is.
    shares = fine["area"].to_numpy() @ mesh.projector(fine[["X", "Y"]].to_numpy())
    rule = vertices.set_axis(["X", "Y"], axis=1).assign(count=0, area=shares)[shares > 0]
    rule = pd.concat([rule, nests.assign(count=1, area=1e-12)], ignore_index=True)
    rows = [
        ["Published", "2.137", "1.134", "670 (27)", ""],
        row("Its mesh and its rule for the integral", rule, mesh),
        row(f"Its mesh, with {len(coarse):,} cells", coarse, mesh),
        row(f"Its mesh, with {len(cells):,} cells", cells, mesh),
        row(f"No mesh given, with {len(cells):,} cells", cells, None),
    ]
    return [
        "## The gorillas",
        "647 nests in a polygon (Funwi-Gabga and Mateu, 2012), as a log-Gaussian Cox process with the priors "
        "and the mesh of inlabru's example. These are posterior means, with standard deviations in brackets.",
        table(["", "Range in km", "Sigma", "Expected nests", "Seconds"], rows),
        "The published range and sigma are those of inlabru's rule, which takes the intensity only at the "
        "vertices. That overstates the integral of a rough field, and so favours a smooth one. Small cells "
        "converge to the exact integral, under which the range is shorter.",
        "Under a flat prior on the intercept, the expected number of nests has a gamma posterior whatever "
        f"the field is, with mean 647 and standard deviation {647**0.5:.0f}. The published total is above "
        "that, as a Gaussian approximation with no correction for skew is.",
    ]


def main():
    arguments = parser(__doc__, data=True).parse_args()
    warnings.simplefilter("ignore", gmrf.GmrfWarning)
    # The first fit loads the compiled code.
    rongelap(arguments.data)
    parts = [part for case in (rongelap, loa_loa, scotland, gorillas) for part in case(arguments.data)]
    publish("papers.counts", "Published analyses of counts", parts, arguments)


if __name__ == "__main__":
    main()
