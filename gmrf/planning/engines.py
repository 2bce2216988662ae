"""The one place that chooses an engine."""

import math

from gmrf.engines.circle.fft import FftEngine
from gmrf.engines.circle.markov import MarkovEngine
from gmrf.engines.dense.engine import DenseEngine
from gmrf.engines.diagonal import DiagonalEngine
from gmrf.engines.engine import Engine, Offer, Request
from gmrf.engines.iterative.engine import IterativeEngine
from gmrf.engines.sparse.engine import SparseEngine
from gmrf.engines.vecchia.engine import VecchiaEngine

_IN_ORDER = (
    DiagonalEngine,
    FftEngine,
    MarkovEngine,
    DenseEngine,
    VecchiaEngine,
    SparseEngine,
    IterativeEngine,
)
ENGINES: dict[str, type[Engine]] = {engine.name: engine for engine in _IN_ORDER}
METHODS = ("auto", *ENGINES)
# Seconds. The engines are asked in order of preference, and one that is this quick ends the asking.
_QUICK = 2.5
# A fit by Laplace's method costs about this many Gaussian ones.
_WEIGHTED = 3.0


def cheapest(request: Request) -> tuple[Offer, str]:
    """The cheapest offer that is accurate enough, or else the most accurate one, and why it was chosen."""
    if not request.automatic:
        if isinstance(offer := _offer(ENGINES[request.method], request), str):
            raise ValueError(offer)
        return offer, "it was asked for"
    offers: dict[str, Offer] = {}
    for name, engine in ENGINES.items():
        if isinstance(offer := _offer(engine, request), Offer):
            if offer.error == 0 and offer.cost <= _QUICK:
                return offer, "it is exact, and quick at this size"
            offers[name] = offer
            if offer.error <= 1 and offer.cost <= _QUICK:
                break
    best = min(
        reversed(offers.values()), key=lambda offer: (offer.cost == math.inf, _penalty(offer) * offer.cost)
    )
    others = [_verdict(name, offer, best) for name, offer in offers.items() if offer is not best]
    return best, "; ".join(others) or "no other suits this model"


def _offer(engine: type[Engine], request: Request) -> Offer | str:
    if request.weights is None:
        return engine.offer(request)
    if request.weights not in engine.takes_weights:
        return f'method="{engine.name}" cannot fit this family; use method="auto", "dense" or "sparse"'
    offer = engine.offer(request)
    return offer if isinstance(offer, str) else offer._replace(cost=_WEIGHTED * offer.cost)


def _penalty(offer: Offer) -> float:
    """A plan that is too rough is taken only to save a great deal of time."""
    return 1.0 if offer.error <= 1 else 30 * min(offer.error, 10)


def _verdict(name: str, offer: Offer, best: Offer) -> str:
    if offer.cost == math.inf:
        return f"{name} would not fit in memory"
    if offer.cost < best.cost:
        return f"{name} would be too rough"
    return f"{name} would take about {float(f'{offer.cost / best.cost:.2g}'):,.6g} times as long"
