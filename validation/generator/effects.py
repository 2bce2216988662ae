"""The table of columns that every model reads, and the effects that a model may have."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf import Circle, CircularMatern, Effect, Graph, Grid, Matern, Mesh, Sphere
from gmrf.kernels import (
    AR1,
    BYM2,
    ICAR,
    IID,
    Barrier,
    Coregional,
    Leroux,
    ProperCAR,
    RandomWalk,
    Spherical,
    Varying,
)

SIDE, XY = 10.0, ["x", "y"]
LABELS = {"site": 8, "area": 16, "soil": 2, "lab": 2, "metal": 2}
# The span of each coordinate.
SPANS = dict.fromkeys("xyz", (0, SIDE)) | {"lon": (-180, 180), "lat": (-80, 80), "angle": (0, 360)}


def columns(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Every number is exact in single precision, so that a change of dtype changes no value."""
    spans = SPANS | {"depth": (20, 60), "w": (-1, 1), "rain": (0.5, 2), "effort": (1, 3), "error": (0.2, 0.5)}
    table = pd.DataFrame({name: rng.uniform(*span, count) for name, span in spans.items()})
    table["ring"] = rng.permutation(count) * 360 / count
    table = table.astype("float32").astype(float)
    for name, levels in (LABELS | {"year": 5, "step": 12, "trials": 6}).items():
        codes = rng.permutation(count) % levels
        table[name] = [f"{name}{code:02}" for code in codes] if name in LABELS else codes + 1
    return table


class Frame(NamedTuple):
    """The unit and the origin of the coordinates, and whether labels have other names and another order."""

    length: float = 1.0
    origin: float = 0.0
    renamed: bool = False

    def at(self, points: object) -> np.ndarray:
        return self.origin + self.length * np.asarray(points, float)

    def label(self, name: str) -> str:
        return f"{99 - int(name[-2:])} é" if self.renamed else name

    def grid(self) -> Grid:
        return Grid((13, 13), self.length, float(self.at(-1)))

    def mesh(self) -> Mesh:
        mesh = Mesh.around([[0, 0], [SIDE, 0], [SIDE, SIDE], [0, SIDE]], 1.6, offset=3)
        return Mesh(self.at(mesh.vertices), mesh.triangles)

    def barrier(self) -> Barrier:
        """The spit reaches the edge of the data."""
        import shapely

        shore = [[-2, -2], [4, -2], [5, -0.1], [6, -2], [12, -2], [12, 12], [-2, 12]]
        return Barrier(shapely.Polygon(self.at(shore)), max_edge=1.5 * self.length)

    def graph(self, parts: bool = False) -> Graph:
        """A lattice of 16 areas, or else two chains and an island."""
        chain = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(16, 16)).toarray()
        adjacency = sparse.kronsum(chain[:4, :4], chain[:4, :4]).toarray()
        if parts:
            adjacency = sparse.block_diag([chain[:9, :9], chain[:6, :6], [[0]]]).toarray()
        order = np.arange(16) * (5 if self.renamed else 1) % 16
        return Graph(adjacency[np.ix_(order, order)], [self.label(f"area{at:02}") for at in order])


class Entry(NamedTuple):
    """An effect, the engines that take it when it is alone, and any term that the formula must have."""

    build: Callable[[Frame], Effect | None]
    methods: tuple[str, ...] = ("dense", "sparse")
    term: str = ""


def _over(column: str, kernel: object) -> dict[str, Effect]:
    return {"over": Effect(column, kernel)}


_POINTS, _NODES = ("dense", "vecchia", "sparse"), ("sparse",)
_CHAIN = Graph.chain(13)

EFFECTS = {
    "none": Entry(lambda f: None, ("diagonal",)),
    "line": Entry(lambda f: Effect("x", Matern(nu=1.5)), (*_POINTS, "iterative")),
    "plane": Entry(lambda f: Effect(XY, Matern()), _POINTS),
    "volume": Entry(lambda f: Effect([*XY, "z"], Matern(nu=0.5)), ("dense", "vecchia")),
    "default kernel": Entry(lambda f: Effect(XY), ("dense",)),
    "compact kernel": Entry(lambda f: Effect(XY, Spherical(range=6 * f.length)), ("dense", "vecchia")),
    "sum": Entry(lambda f: Effect(XY, Matern(2 * f.length) + Matern(9 * f.length)), ("dense", "vecchia")),
    "anisotropy": Entry(lambda f: Effect(XY, Matern((None, None), angle=None)), ("dense", "vecchia")),
    "varying": Entry(
        lambda f: Effect(XY, Varying(Matern(), sigma="estimate", knots=4)), ("dense", "vecchia")
    ),
    "barrier": Entry(lambda f: Effect(XY, f.barrier()), _NODES),
    "mesh": Entry(lambda f: Effect(XY, Matern(), f.mesh()), _NODES),
    "grid": Entry(lambda f: Effect(XY, Matern(), f.grid()), ("sparse", "iterative")),
    "circle": Entry(lambda f: Effect("angle", Matern(nu=1.5), Circle(period=360)), ("dense", "markov")),
    "ring": Entry(lambda f: Effect("ring", CircularMatern(period=360)), ("fft", "markov")),
    "sphere": Entry(lambda f: Effect(["lon", "lat"], Matern(), Sphere()), ("dense", "vecchia")),
    "levels": Entry(lambda f: Effect("site", IID())),
    "curve 1": Entry(lambda f: Effect("depth", RandomWalk(1))),
    "curve 2": Entry(lambda f: Effect("depth", RandomWalk(2))),
    "AR1": Entry(lambda f: Effect("step", AR1())),
    "ICAR": Entry(lambda f: Effect("area", ICAR(), f.graph())),
    "BYM2": Entry(lambda f: Effect("area", BYM2(), f.graph())),
    "Leroux": Entry(lambda f: Effect("area", Leroux(), f.graph())),
    "ProperCAR": Entry(lambda f: Effect("area", ProperCAR(), f.graph(parts=True))),
    "ICAR in parts": Entry(lambda f: Effect("area", ICAR(), f.graph(parts=True))),
    "BYM2 in parts": Entry(lambda f: Effect("area", BYM2(), f.graph(parts=True))),
    "chain 1": Entry(lambda f: Effect("step", RandomWalk(1), _CHAIN)),
    "chain 2": Entry(lambda f: Effect("step", RandomWalk(2), _CHAIN)),
    "field by": Entry(lambda f: Effect(XY, Matern(), by="rain"), ("dense",), "rain"),
    "levels by": Entry(lambda f: Effect("site", IID(), by="rain")),
    "curve by": Entry(lambda f: Effect("depth", RandomWalk(2), by="rain")),
    "ICAR by": Entry(lambda f: Effect("area", ICAR(), f.graph(), by="rain")),
    "field over AR1": Entry(lambda f: Effect(XY, Matern(), **_over("year", AR1())), ("dense", "vecchia")),
    "mesh over IID": Entry(lambda f: Effect(XY, Matern(), f.mesh(), **_over("lab", IID())), _NODES),
    "ICAR over a walk": Entry(lambda f: Effect("area", ICAR(), f.graph(), **_over("year", RandomWalk()))),
    "levels over AR1": Entry(lambda f: Effect("site", IID(), **_over("year", AR1()))),
    "curve over IID": Entry(lambda f: Effect("step", RandomWalk(2), **_over("site", IID()))),
    "cokriging": Entry(lambda f: Effect("x", Matern(), **_over("metal", Coregional())), ("dense",), "metal"),
}

# A second effect, on a column that no first one reads.
SECOND_EFFECTS: dict[str, Effect | None] = {
    "alone": None,
    "with levels": Effect("trials", IID()),
    "with a curve": Effect("error", RandomWalk(2)),
}


def signal(effect: Effect, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Values for an effect to find: a level for each label, and a few waves along numbers."""
    values = np.zeros(len(table))
    for name in effect.columns:
        if name in LABELS:
            codes = pd.factorize(table[name], sort=True)[0]
            values += np.sin(codes / 2) + rng.normal(0, 0.4, LABELS[name])[codes]
        else:
            turns = 2 * np.pi * (table[name] - table[name].min()).to_numpy() / np.ptp(table[name])
            values += sum(np.sin(k * turns + rng.uniform(0, 7)) / k**1.5 for k in (1, 2, 3))
    if effect.over:
        codes = pd.factorize(table[effect.over.columns[0]], sort=True)[0]
        values = values * np.cos(codes / 2) + 0.6 * codes / codes.max() * signal(_plain(effect), table, rng)
    return values / values.std() * (table[effect.by].to_numpy() if effect.by else 1)


def _plain(effect: Effect) -> Effect:
    return Effect(list(effect.columns))
