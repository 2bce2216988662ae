"""BYM2 on Germany's counts, beside NUTS.

NumPyro is not among the peers that the package installs. Give ``--numpyro`` the Python of a venv that has it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import gmrf
from gmrf import Effect, Model, families, kernels, priors
from validation.harness import (
    Printed,
    best_time,
    parser,
    publish,
    table,
    verdict,
)

FORMS = {"neighbours": "a sum over neighbours", "eigenvectors": "a sum of eigenvectors"}


def germany(data, **settings):
    """The model and its table."""
    graph = gmrf.Graph.read(data / "germany.graph")
    counts = pd.read_csv(data / "germany-oral.csv").assign(district=graph.ids)
    kernel = kernels.BYM2(phi=priors.Beta(1, 1), sigma=priors.PCSigma(1, 0.01))
    settings |= {"family": families.Poisson("E"), "coef_prior": priors.Normal(0, 1)}
    return Model("Y ~ 1", Effect("district", kernel, graph), **settings), counts


def run_nuts(python, model, counts, form):
    """What nuts.py writes. Its draws are of the intercept, sigma, phi and the risks."""
    edges = sparse.triu(model.effects[0].domain.adjacency).nonzero()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "data.npz"), Path(folder, "draws.npz")
        np.savez(source, counts=counts.Y, expected=counts.E, edges=edges)
        subprocess.run([python, Path(__file__).with_name("nuts.py"), source, target, form], check=True)
        return dict(np.load(target))


def nuts_arguments(description):
    arguments = parser(description, data=True)
    arguments.add_argument("--numpyro", default=sys.executable, help="a Python that has NumPyro")
    arguments.add_argument("--all", action="store_true", help="also give NUTS the model in a second form")
    return arguments.parse_args()


def beside_nuts(arguments):
    model, counts = germany(arguments.data, inference="bayes")

    def job():
        risks = model.fit(counts).predict(counts, "rate")
        parts = model.coef_, model.parameters_.iloc[::-1], risks
        return np.vstack([part.rename(columns={"estimate": "mean"})[["mean", "std"]] for part in parts]).T

    (mean, std), rows = job(), []
    for form, words in list(FORMS.items())[: None if arguments.all else 1]:
        seconds = best_time(job, 3, False)
        nuts = run_nuts(arguments.numpyro, model, counts, form)
        seconds, spread = min(seconds, best_time(job, 3, False)), nuts["draws"].std(axis=(0, 1))
        gaps = np.abs((mean - nuts["draws"].mean(axis=(0, 1))) / spread).max(), np.abs(std / spread - 1).max()
        met = nuts["seconds"] >= 50 * seconds and max(gaps) <= 0.1
        times = f"{seconds:.2f}", f"{nuts['seconds']:.1f}", f"{nuts['seconds'] / seconds:.0f}"
        rows.append([words, *times, f"{gaps[0]:.3f}", f"{gaps[1]:.1%}", verdict(met)])
    return [
        "The posterior of the intercept, sigma, phi and 544 relative risks. NumPyro runs two chains at once "
        "with 500 steps of warm-up, and its time is that to 1,000 effective draws of the slowest quantity. "
        "Neither time counts compilation. The gaps are the largest over all 547 quantities, in posterior "
        "standard deviations.",
        Printed("The target is 50 times the speed, with gaps under 0.1 and 10%."),
        table(
            ["NUTS has the spatial part as", "Seconds", "NUTS", "Ratio", "Means", "Deviations", "Target"],
            rows,
        ),
    ]


def main():
    arguments = nuts_arguments(__doc__)
    publish("benchmarks.counts.bayes", "BYM2 on Germany", beside_nuts(arguments), arguments)


if __name__ == "__main__":
    main()
