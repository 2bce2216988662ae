"""A model and its data, from a seed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmrf import Effect, Model
from validation.generator.effects import EFFECTS, LABELS, SECOND_EFFECTS, SPANS, Frame, columns, signal
from validation.generator.responses import FAMILIES, Response


class Survey(NamedTuple):
    """How the data came about: the rows, the predictor's level and its effects' size, and any quirk."""

    rows: int = 96
    level: float = 0.3
    size: float = 0.7
    quirk: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table


def _revisited(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: np.resize(table[name][:24], len(table)) for name in (*SPANS, "depth")})


def _gridded(table: pd.DataFrame) -> pd.DataFrame:
    x, y = np.divmod(np.arange(len(table)), 10)
    return table.assign(x=x * 1.0, y=y * 1.0, z=table.z.round(), depth=table.depth.round())


def _patchy(table: pd.DataFrame) -> pd.DataFrame:
    """Some areas and times have no data, and a site has one row."""
    table = table.replace({"area": {"area03": "area04", "area15": "area00"}, "year": {3: 2}, "step": {5: 4}})
    return table.assign(site=table.site.where((table.site != "site00") | ~table.site.duplicated(), "site01"))


SURVEYS = {
    "plain": Survey(),
    "few rows": Survey(rows=32),
    "low values": Survey(level=-1.2),
    "high values": Survey(level=3.0, size=1.2),
    "idle effects": Survey(size=0.0),
    "revisits": Survey(quirk=_revisited),
    "on a grid": Survey(quirk=_gridded),
    "patchy": Survey(quirk=_patchy),
}
# Each kind of inference with its share of the long run, and its arguments.
INFERENCES = {
    "ml": (0.5, {}),
    "reml": (0.35, {}),
    "bayes": (0.11, {}),
    "mcmc": (0.04, {"draws": 400, "chains": 2}),
}
FORMULAS = ("1", "w", "w + soil", "0 + soil + soil:w")
# Whether the response is at its floor in a stretch of the first effect's column, or at some of its labels.
FLOORS = (False, True)
PLAIN = Frame()


@dataclass(frozen=True)
class Case:
    """The names of a model's entries in the tables, and the seed of its data."""

    effect: str
    family: str
    method: str = "auto"
    inference: str = "ml"
    formula: str = "w"
    second: str = "alone"
    floored: bool = False
    survey: str = "plain"
    seed: int = 0

    @property
    def response(self) -> Response:
        return FAMILIES[self.family]

    @property
    def right_side(self) -> str:
        return " + ".join(filter(None, [self.formula, EFFECTS[self.effect].term]))

    @property
    def possible(self) -> bool:
        """Whether the manual says that the engine takes this model."""
        if self.method not in ("auto", *EFFECTS[self.effect].methods):
            return False
        if self.second != "alone" and self.method not in ("auto", "dense", "sparse"):
            return False
        if self.floored and (self.response.floor is None or self.effect == "none"):
            return False
        if self.method in ("iterative", "fft") and not self.response.gaussian:
            return False
        family = self.response.family
        return {
            "iterative": self.inference in ("ml", "reml"),
            "fft": not (getattr(family, "by", None) or getattr(family, "times", None)),
            "markov": family.concave,
        }.get(self.method, True)

    def effects(self, frame: Frame = PLAIN) -> list[Effect]:
        return list(filter(None, [EFFECTS[self.effect].build(frame), SECOND_EFFECTS[self.second]]))

    def model(self, frame: Frame = PLAIN) -> Model:
        formula = f"{self.response.written} ~ {self.right_side}"
        options = {"method": self.method, "inference": self.inference, **INFERENCES[self.inference][1]}
        return Model(formula, *self.effects(frame), family=self.response.family, **options)

    @cached_property
    def table(self) -> pd.DataFrame:
        rng, effects, floor = np.random.default_rng(self.seed), self.effects(), self.response.floor
        rows, level, size, quirk = SURVEYS[self.survey]
        table = quirk(columns(rows, rng))
        eta = level + 0.4 * table.w.to_numpy() + size * sum(signal(effect, table, rng) for effect in effects)
        value = np.asarray(self.response.draw(eta, table, rng), "float32").astype(float)
        if self.floored:
            ranks = table[effects[0].columns[0]].rank(method="min")
            value[ranks <= rows / 4] = floor
        if floor is not None:
            value = np.maximum(value, floor)
        return table.assign(value=value, side=np.where(value == floor, -1, 0), noise=table.error)

    @cached_property
    def targets(self) -> pd.DataFrame:
        """Some fitted rows, and some new ones, of which a few have a new site or are a forecast."""
        new = columns(96, np.random.default_rng([self.seed, 1]))[:12]
        new.loc[:1, "site"], new.loc[2:3, "year"] = f"site{LABELS['site']:02}", 7
        return pd.concat([self.table[:12][list(new)], new], ignore_index=True).eval("noise = error")


def _pick(rng: np.random.Generator, choices: Sequence[object], shares: Sequence[float] | None = None):
    return choices[rng.choice(len(choices), p=shares)]


def random_case(seed: int) -> Case:
    """Any possible model. Each effect comes in turn, so that a short run has them all."""
    rng, effect = np.random.default_rng([seed, 2]), list(EFFECTS)[seed % len(EFFECTS)]
    method = _pick(rng, ["auto", *EFFECTS[effect].methods])
    while True:
        inference = _pick(rng, list(INFERENCES), [share for share, _ in INFERENCES.values()])
        second = _pick(rng, list(SECOND_EFFECTS)) if rng.random() < 0.4 else "alone"
        family, formula, floored, survey = (
            _pick(rng, list(t)) for t in (FAMILIES, FORMULAS, FLOORS, SURVEYS)
        )
        if (case := Case(effect, family, method, inference, formula, second, floored, survey, seed)).possible:
            return case


def entries(case: Case) -> set[tuple[str, object]]:
    """What a case takes from each table."""
    names = ("effect", "family", "method", "inference", "formula", "second", "floored", "survey")
    return {(name, getattr(case, name)) for name in names}


# The entries that cost most, each in a model where it is quick.
_SLOW = (
    Case("line", "Gaussian", "iterative", survey="on a grid"),
    Case("ICAR", "exposure", "sparse", "bayes", floored=True),
    Case("levels", "trials", inference="mcmc"),
)


def covering() -> Iterator[Case]:
    """A case for each effect, which among them have every entry of every table."""
    yield from _SLOW
    seen = set().union(*map(entries, _SLOW))
    for first, effect in enumerate(EFFECTS):
        if ("effect", effect) not in seen:
            cases = [random_case(first + len(EFFECTS) * turn) for turn in range(100)]
            quick = (c for c in cases if c.method != "iterative" and c.inference not in ("bayes", "mcmc"))
            case = max(
                quick, key=lambda c: (len(entries(c) - seen), c.second == "alone", c.response.gaussian)
            )
            seen |= entries(case)
            yield case
