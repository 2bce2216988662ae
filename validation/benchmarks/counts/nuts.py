"""BYM2 by NumPyro's NUTS, for the benchmarks `bayes` and `mcmc` beside it. It may have a venv of its own.

It reads an .npz of counts and edges. To a second one it writes the draws, the processor time that they took
with their warm-up, and the seconds that 1,000 effective draws of every quantity take.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as laws
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

CHAINS, WARM_UP, DRAWS, EFFECTIVE = 2, 500, 4000, 1000


def model_of(data, form):
    """The spatial part is a sum over neighbours, as in Stan's case study, or a sum of eigenvectors."""
    (first, second), size = data["edges"], data["counts"].size
    adjacency = np.zeros((size, size))
    adjacency[first, second] = adjacency[second, first] = 1
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    basis = vectors[:, 1:] / np.sqrt(values[1:])
    scale = np.exp(np.log(np.square(basis).sum(axis=1)).mean() / 2)
    zero_sum = laws.ImproperUniform(laws.constraints.zero_sum(1), (), (size,))

    def model():
        level = numpyro.sample("level", laws.Normal(0, 1))
        sigma, phi = (
            numpyro.sample("sigma", laws.Exponential(np.log(100))),
            numpyro.sample("phi", laws.Beta(1, 1)),
        )
        if form == "neighbours":
            spatial = numpyro.sample("spatial", zero_sum)
            numpyro.factor("smooth", -jnp.square(spatial[first] - spatial[second]).sum() / 2)
        else:
            spatial = basis @ numpyro.sample("spatial", laws.Normal(jnp.zeros(size - 1)))
        own = numpyro.sample("own", laws.Normal(jnp.zeros(size)))
        mixed = jnp.sqrt(phi) * spatial / scale + jnp.sqrt(1 - phi) * own
        risk = numpyro.deterministic("risk", jnp.exp(level + sigma * mixed))
        numpyro.sample("counts", laws.Poisson(data["expected"] * risk), obs=data["counts"])

    return model


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def run(model, warm_up, draws):
    chains = MCMC(NUTS(model), num_warmup=warm_up, num_samples=draws, num_chains=CHAINS, progress_bar=False)
    start = clocks()
    chains.run(jax.random.PRNGKey(0))
    found = chains.get_samples(group_by_chain=True)
    values = np.dstack([found[name] for name in ("level", "sigma", "phi", "risk")]).astype(float)
    return clocks() - start, values


def main(source, target, form):
    numpyro.set_host_device_count(CHAINS)
    model = model_of(dict(np.load(source)), form)
    # Every run compiles again, so the differences between runs are the times of their steps alone.
    _, compiled, warm, (whole, draws) = (
        *(run(model, w, 2)[0] for w in (2, 2, WARM_UP)),
        run(model, WARM_UP, DRAWS),
    )
    seconds = warm - compiled + (whole - warm) * EFFECTIVE / effective_sample_size(draws).min()
    np.savez(target, draws=draws, processor_seconds=(whole - compiled)[1], seconds=seconds[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
