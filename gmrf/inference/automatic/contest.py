"""Kernels that challenge each other on a pilot's rows.

A challenger needs a likelihood that pays for its extra parameters. It must also predict no worse than the
holder, both single values that are left out and gaps.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from gmrf._base.progress import show_progress
from gmrf._base.types import Floats, Ints
from gmrf.inference.cross_validation import leave_groups_out, leave_one_out
from gmrf.inference.fit import Fit
from gmrf.inference.search.climb import NO_VALUE
from gmrf.inference.search.pilot import Pilot
from gmrf.kernels import Kernel
from gmrf.parameters.collection import Values
from gmrf.special.normal_tail import normal_crps

_GAPS, _LARGEST_GAP = 12, 30
# The gain that chance alone seldom gives a parameter.
_LEAST_PRICE = 2.0


def _gaps(field: Any) -> Ints:
    """A number for each row: that of its compact group."""
    places = field.space.embed(field.sites.points)
    count = max(_GAPS, len(places) // _LARGEST_GAP)
    centres = places[np.random.default_rng(0).choice(len(places), count, replace=False)]
    return np.unique(cKDTree(centres).query(places)[1], return_inverse=True)[1]


def _label(kernel: Any) -> str:
    terms = (f"nu={term.nu:g}" + " anisotropic" * isinstance(term.range, tuple) for term in kernel.terms)
    return " + ".join(terms)


@dataclass(eq=False)
class Entrant:
    """A kernel with its pilot, and the ``size`` of its claim: about its number of parameters."""

    template: Kernel
    fitted: Any
    pilot: Any
    size: float
    groups: Ints
    verdict: str = ""

    @cached_property
    def misses(self) -> tuple[Floats, Floats]:
        """The CRPS of each value left out alone, and that of each value in a gap."""
        found = Fit(self.pilot.stand_in.part, self.pilot.stand_in.plan, "", self.pilot.values)
        names = list(map(str, range(min(self.groups.max(), _GAPS))))
        with show_progress(False):
            alone, together = leave_one_out(found), leave_groups_out(found, self.groups, names)
        single, gaps = (normal_crps(errors, np.sqrt(variances)) for errors, variances in (alone, together))
        return single, gaps[self.groups < len(names)]

    def predicts_worse_than(self, other: "Entrant") -> bool:
        """By more than a standard error and 1%, with the two kinds of test weighing equally."""
        single, gaps = ((own - its) / its.mean() for own, its in zip(self.misses, other.misses, strict=True))
        groups = self.groups[self.groups < min(self.groups.max(), _GAPS)]
        # The errors within a gap go together, so only the gaps are independent.
        spread = np.square(np.bincount(groups, gaps - gaps.mean())).sum() / gaps.size**2
        return bool(single.mean() + gaps.mean() > max(math.sqrt(single.var() / single.size + spread), 0.02))


class Contest:
    """The kernels tried for the field of this ``name``, in a model of ``count`` values."""

    def __init__(self, name: str, first: Pilot, count: int) -> None:
        self._name, self._stand_in = name, first.stand_in
        assert self._stand_in is not None and first.own is not None
        part = self._stand_in.part
        self._at = [c.name for c in part.components].index(name)
        field = part.components[self._at]
        # The Bayesian information criterion, for a likelihood that the pilot's rows have a share of.
        self._price = max(math.log(count) / 2 * len(part) / count, _LEAST_PRICE)
        self._groups, self.entrants = _gaps(field), list[Entrant]()
        self.holder = self._enter(field.kernel, first._replace(values=first.own), 0.0)
        self.holder.verdict = "the plain choice"

    def _enter(self, template: Kernel, pilot: Any, size: float) -> Entrant:
        fitted = pilot.stand_in.part.parameters.fill(pilot.values)[self._at]
        self.entrants.append(Entrant(template, fitted, pilot, size, self._groups))
        return self.entrants[-1]

    def enter(self, template: Kernel, extra: float, *starts: Values) -> Entrant | None:
        """Fit a kernel that claims ``extra`` more parameters than the holder, from the best of some starts.

        A start gives the kernel's own parameters, and may give a ``noise`` as a share of the holder's.
        """
        held, prefix = self.holder.pilot, f"{self._name}." * bool(self._name)
        whole = [held.values | {prefix + label: v for label, v in start.items()} for start in starts]
        for values, start in zip(whole, starts, strict=True):
            values["noise"] = held.values.get("noise", 0.0) * start.get("noise", 1.0)
        with suppress(*NO_VALUE):
            found = held.stand_in.with_kernel(self._name, template).estimate(*whole)
            return self._enter(template, found, self.holder.size + extra)
        return None

    def judge(self, *entrants: Entrant | None) -> None:
        """Let the best of them take over, if it is good enough."""
        holder = self.holder

        def merit(entrant: Entrant) -> float:
            return entrant.pilot.height - self._price * entrant.size

        for entrant in sorted((e for e in entrants if e and not e.verdict), key=merit, reverse=True):
            if merit(entrant) <= merit(self.holder):
                likelier = entrant.pilot.height > self.holder.pilot.height
                entrant.verdict = "gains too little" if likelier else "less likely"
                entrant.verdict += f" beside {_label(self.holder.template)}" * (self.holder is not holder)
            elif entrant.predicts_worse_than(holder):
                entrant.verdict = "likelier, but predicts worse"
            else:
                entrant.verdict, self.holder = "likelier, and predicts no worse", entrant

    def account(self) -> tuple[str, ...]:
        """A table of what was tried, as lines of text."""
        rows, base = [("", "log lik.", "CRPS alone", "in gaps", "")], self.entrants[0].pilot.height
        for entrant in self.entrants:
            scores = (
                [f"{own.mean():.4g}" for own in entrant.misses] if "misses" in vars(entrant) else ["", ""]
            )
            verdict = "chosen: " * (entrant is self.holder) + entrant.verdict
            rows.append((_label(entrant.template), f"{entrant.pilot.height - base:+,.1f}", *scores, verdict))  # type: ignore[arg-type]
        width = max(len(row[0]) for row in rows)
        lines = (f"  {a:<{width}}  {b:>8}  {c:>10}  {d:>9}  {e}".rstrip() for a, b, c, d, e in rows)
        return f"kernels tried on {self._groups.size:,} of the values:", *lines
