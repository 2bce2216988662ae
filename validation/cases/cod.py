"""The yearly index of Pacific cod, beside sdmTMB's and beside MCMC."""

import time
import warnings
from pathlib import Path

import pandas as pd

import gmrf
from gmrf import Effect, Matern, Model, kernels
from validation.harness import parser, publish, table, verdict

PLACE, AREA = ["X", "Y"], 4
# sdmTMB 0.7.4's get_index(bias_correct = TRUE) for 2011 to 2017, in thousands, with its bounds.
THEIRS = {
    "Independent years": [(1112, 858, 1440), (1352, 1016, 1798), (1481, 1129, 1944), (751, 541, 1044)],
    "AR1": [(1116, 861, 1447), (1357, 1025, 1798), (1477, 1122, 1945), (745, 536, 1037)],
}
THEIRS_ON_188 = 1218


def read_mesh(stem):
    return gmrf.Mesh(*(pd.read_csv(f"{stem}-{part}.csv").to_numpy() for part in ("vertices", "triangles")))


def model(mesh, over, *more):
    """With independent years there is also a field that they share, of the same range."""
    length = gmrf.Shared()
    shared = [Effect(PLACE, Matern(length), mesh)] if isinstance(over, kernels.IID) else []
    yearly = Effect(PLACE, Matern(length), mesh, over=Effect("t", over))
    return Model("density ~ 0 + C(year)", *shared, yearly, *more, family="tweedie")


def by_mcmc(fitted, hauls):
    """The same model at the same parameters."""
    effects = [
        Effect(effect.columns, getattr(kernel, "kernel", kernel), effect.domain, over=effect.over)
        for effect, kernel in zip(fitted.effects, fitted.kernels_.values(), strict=True)
    ]
    family = gmrf.families.Tweedie(*fitted.parameters_.estimate[["dispersion", "power"]])
    return Model(fitted.formula, *effects, family=family, inference="mcmc", draws=8000).fit(hauls)


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def main():
    options = parser(__doc__, data=True)
    options.add_argument(
        "--fine-mesh", type=Path, help="the start of the names of the 188-vertex mesh's files"
    )
    arguments = options.parse_args()
    warnings.simplefilter("ignore", gmrf.GmrfWarning)
    hauls, grid = (pd.read_csv(arguments.data / name) for name in ("pcod.csv", "pcod-grid.csv"))
    cells = grid.merge(hauls[["year"]].drop_duplicates(), how="cross")
    hauls, cells = (rows.assign(t=(rows.year - 2009) // 2) for rows in (hauls, cells))
    mesh, rows = read_mesh(arguments.data / "pcod"), []

    def index(fitted):
        return fitted.total(cells, AREA, by="year")[["mean", "lower", "upper"]] / 1000

    def shown(mean, lower, upper):
        return f"{mean:,.0f} ({lower:,.0f} to {upper:,.0f})"

    for name, over in (("Independent years", kernels.IID()), ("AR1", kernels.AR1())):
        for (year, ours), theirs in zip(
            index(model(mesh, over).fit(hauls)).iterrows(), THEIRS[name], strict=True
        ):
            gaps = (ours / list(theirs) - 1).abs()
            met = verdict(gaps["mean"] <= 0.05 and gaps.max() <= 0.1)
            rows.append(
                [
                    name,
                    year,
                    shown(*ours),
                    shown(*theirs),
                    f"{gaps['mean']:.1%}",
                    f"{gaps[1:].max():.1%}",
                    met,
                ]
            )
    fitted = model(mesh, kernels.IID())
    fit, totals = (
        min(seconds(job) for _ in range(3)) for job in (lambda: fitted.fit(hauls), lambda: index(fitted))
    )
    curved = model(mesh, kernels.IID(), Effect("depth", kernels.RandomWalk(2))).fit(hauls)
    parts = [
        "Tweedie densities at 969 trawls, with a level for each year and Matérn fields on sdmTMB's mesh of "
        '76 vertices. The index is `total(cells, 4, by="year")` over 7,314 cells, in thousands.',
        table(["Model", "Year", "gmrf", "sdmTMB, corrected for bias", "Gap", "Gap in a bound", ""], rows),
        table(
            ["With independent years", "", ""],
            [
                ["CPU seconds of the fit", fit, ""],
                ["CPU seconds of all four indices", totals, verdict(totals <= 2 * fit)],
                ["The mean of `predict` over the trawls", fitted.predict(hauls)["mean"].mean(), ""],
                ["The mean of the observed densities", hauls.density.mean(), ""],
                ["The index for 2011 by MCMC", shown(*index(by_mcmc(fitted, hauls)).iloc[0]), ""],
                ["The index for 2011 with a curve in depth", shown(*index(curved).iloc[0]), ""],
            ],
        ),
    ]
    if arguments.fine_mesh:
        fine = model(read_mesh(arguments.fine_mesh), kernels.IID()).fit(hauls)
        ours, exact = (index(one).iloc[0] for one in (fine, by_mcmc(fine, hauls)))
        parts += [
            "On a mesh of 188 vertices, cells far from any trawl have more variance. sdmTMB corrects the "
            "mean of exp(η) to first order in that variance, and falls short of MCMC at its parameters.",
            table(
                ["Index for 2011", "gmrf", "MCMC", "sdmTMB", ""],
                [
                    [
                        "188 vertices",
                        shown(*ours),
                        shown(*exact),
                        f"{THEIRS_ON_188:,}",
                        verdict(abs(ours["mean"] / THEIRS_ON_188 - 1) <= 0.05),
                    ]
                ],
            ),
        ]
    publish("cases.cod", "An index of Pacific cod", parts, arguments)


if __name__ == "__main__":
    main()
