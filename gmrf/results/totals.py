"""Weighted sums of expected values.

A sum's mean is that of its rows' marginal laws, so a map adds up to its total. Unless the link is the
identity, the rest comes from joint draws. The part of a sum that is linear in the predictor has a known law,
and each draw is weighted by the probability of its place in that law. Only the remainder is then left with
Monte Carlo error, and a bound never leaves the range of the draws.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from gmrf._base.threads import blocks
from gmrf._base.types import Floats
from gmrf.families.family import Rows
from gmrf.inference.fit import Fit
from gmrf.results.laws import Draws, Law, Normals
from gmrf.results.marginals import Marginals
from gmrf.results.parts import Part, Targets

# The draws for few rows, for more, and for very many, and the values that the first two may take.
_DRAWS, _VALUES = (4000, 1500, 200), (2**23, 2**26)
# The dense engine's law of a linear sum takes every pair of rows, which past so many outweighs the draws.
_MOST_DENSE = 2**13


def _functional(part: Part, targets: Targets, weights: sparse.csr_array) -> Floats | None:
    """The means and the variances of linear sums, if they are normal."""
    laws = []
    for some in blocks(weights.shape[0], max(2**23 // weights.shape[1], 1)):
        if (law := part.functional(targets, weights[some].toarray())) is None:
            return None
        laws.append(law[:2])
    return np.hstack(laws)


def linear_sums(parts: Iterable[Part], targets: Targets, weights: sparse.csr_array) -> Normals | None:
    """The law of sums of the predictor itself, if it is a mixture of normal laws."""
    shares, moments = [], []
    for part in parts:
        if (law := _functional(part, targets, weights)) is None:
            return None
        shares.append([part.weight])
        moments.append(law)
    return Normals(np.array(shares), *np.transpose(moments, (1, 0, 2)))


def drawn_sums(
    parts: Callable[[], Iterable[Part]],
    marginals: Marginals,
    fit: Fit,
    targets: Targets,
    weights: sparse.csr_array,
) -> Law:
    """The law of sums of expected values."""
    rows, link, rng = max(marginals.size, len(fit.data)), fit.data.family.link, np.random.default_rng(0)
    affordable = fit.method != "dense" or marginals.size <= _MOST_DENSE
    count = max(
        *(min(most, values // rows) for most, values in zip(_DRAWS, _VALUES, strict=False)), _DRAWS[-1]
    )
    if (exposed := targets.rows) is not None:
        extras = {name: values for name, values in exposed.extras.items() if name != "exposure"}
        weights, targets = (
            sparse.csr_array(weights * exposed.exposure),
            targets._replace(rows=Rows(exposed.y, extras)),
        )
    centre = marginals.on("link").moments()[0]
    slopes = sparse.csr_array(weights * (link.inverse(centre + 0.5) - link.inverse(centre - 0.5)))
    # A few sums are quickest as a dense product.
    to_sums, to_straight = (m.T.toarray() if m.shape[0] <= 32 else m.T for m in (weights, slopes))
    sums, straight, shares, moments, done = [], [], [], [], 0.0
    for part in parts():
        wanted, to_means = round(count * (done + part.weight)) - round(count * done), part.to_means(targets)
        for draws in part.batches(targets, wanted, rng) if wanted else ():
            straight.append(draws @ to_straight)
            sums.append(to_means(draws) @ to_sums)
        done += part.weight
        shares.append([part.weight])
        moments.append(_functional(part, targets, slopes) if affordable else None)
    values, mean = np.vstack(sums), weights @ marginals.on("response", targets.rows).moments()[0]
    if len(known := [law for law in moments if law is not None]) < len(moments):
        return Draws.equal(values, mean)
    places = 1 - Normals(np.array(shares), *np.transpose(known, (1, 0, 2))).above(np.vstack(straight))
    order = np.argsort(places, axis=0)
    places = np.take_along_axis(places, order, axis=0)
    masses = np.diff((places[1:] + places[:-1]) / 2, axis=0, prepend=0, append=1)
    return Draws(np.take_along_axis(values, order, axis=0), masses, mean)
