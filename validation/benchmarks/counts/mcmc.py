"""Effective draws a second of BYM2 on Germany's counts, beside NUTS. Linux only.

NumPyro is not among the peers that the package installs. Give ``--numpyro`` the Python of a venv that has it.
"""

import time

import numpy as np
import psutil

from gmrf.inference.mcmc.chains import run_chains
from gmrf.inference.mcmc.diagnostics import diagnose
from validation.benchmarks.counts.bayes import FORMS, germany, nuts_arguments, run_nuts
from validation.harness import Printed, publish, table, verdict

CHAINS, DRAWS = 4, 8000


def own_draws(data, draws):
    """The processor time of the whole fit, and its draws in the order of NUTS's."""
    model, counts = germany(data, inference="bayes")
    start = time.process_time()
    chains = run_chains(model.fit(counts).fit_, draws, CHAINS)
    seconds, trend = time.process_time() - start, model.fit_.data.trend
    parameters = chains.values["district.sigma"], chains.values["district.phi"]
    risks = np.exp(chains.fitted(np.arange(chains.size)))
    columns = np.column_stack([chains.coefficients @ trend.to_coefficients().T, *parameters, risks])
    return seconds, columns.reshape(CHAINS, -1, columns.shape[1])


def least_effective(draws):
    return float(diagnose(draws.transpose(2, 0, 1))[1].min())


def beside_nuts(arguments):
    # On one core, no thread is charged for waiting on another.
    psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[:1])
    own_draws(arguments.data, 16)
    runs = {"gmrf": own_draws(arguments.data, DRAWS), "gmrf, by default": own_draws(arguments.data, None)}
    for form, words in list(FORMS.items())[: None if arguments.all else 1]:
        nuts = run_nuts(arguments.numpyro, *germany(arguments.data), form)
        runs[f"NUTS on {words}"] = float(nuts["processor_seconds"]), nuts["draws"]
    sizes = {name: least_effective(draws) for name, (_, draws) in runs.items()}
    rates = {name: sizes[name] / seconds for name, (seconds, _) in runs.items()}
    best = max((name for name in runs if name.startswith("NUTS")), key=rates.get)
    rows = [
        [
            name,
            f"{draws[..., 0].size:,}",
            seconds,
            sizes[name],
            rates[name],
            f"{rates[name] / rates[best]:.1f}",
        ]
        for name, (seconds, draws) in runs.items()
    ]
    (mean, std), (other, spread) = ((runs[n][1].mean((0, 1)), runs[n][1].std((0, 1))) for n in ("gmrf", best))
    return [
        "The effective size is the least bulk effective size of the intercept, sigma, phi and 544 relative "
        "risks. Times are processor seconds on one core, with the warm-up and without compilation. Those of "
        "gmrf include the Bayesian fit that starts its chains.",
        table(["Sampler", "Draws", "Seconds", "Effective", "A second", "Ratio"], rows),
        f"Over all 547 quantities, the means of the two differ by at most "
        f"{np.abs((mean - other) / spread).max():.3f} posterior standard deviations, and the deviations by "
        f"{np.abs(std / spread - 1).max():.1%}.",
        Printed(f"The target is 3 times NUTS's rate: {verdict(rates['gmrf'] >= 3 * rates[best])}."),
    ]


def main():
    arguments = nuts_arguments(__doc__)
    publish("benchmarks.counts.mcmc", "MCMC on Germany", beside_nuts(arguments), arguments)


if __name__ == "__main__":
    main()
