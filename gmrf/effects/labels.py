"""An independent level for each label of a column."""

import math
from typing import Any, Self

import numpy as np
from scipy import sparse

from gmrf._base.columns import column, label_codes, labels
from gmrf._base.types import Bools, Floats
from gmrf.domains import Graph
from gmrf.effects.component import Sites, multiplier
from gmrf.effects.discrete import Discrete
from gmrf.kernels import Kernel


class Labels(Discrete):
    """A point is the number of a label. Labels that the fit never saw come last, and have their prior."""

    @classmethod
    def of(cls, name: str, effect: Any, table: Any, gaps: Any) -> Self:
        known = list(dict.fromkeys(labels(table, effect.columns[0])[0]))
        codes = label_codes(table, effect.columns[0], known).astype(np.float64)[:, None]
        graph = Graph(sparse.csr_array((len(known), len(known))), known)
        return cls(name, effect.kernel, Sites(codes, multiplier(effect, table)), graph)

    def points_of(self, effect: Any, table: Any) -> Floats:
        return label_points(table, effect.columns[0], list(map(str, self.graph.ids.tolist())))

    def projector(self, points: Floats) -> sparse.csr_array:
        return _selection(points[:, 0], points[:, 0] < self.size, self.size)

    def unseen(self, term: Kernel, points: Floats) -> sparse.csr_array:
        new = points[:, 0] - self.size
        return math.sqrt(term.variance) * _selection(new, new >= 0, int(new.max(initial=-1)) + 1)


def label_points(table: Any, name: str, known: list[str]) -> Floats:
    """The number of each row's label. A row with no label gets a new number of its own."""
    labelled, codes = column(table, name).notna().to_numpy(), np.zeros(len(table))
    given = table.loc[labelled, [name]]
    if {*known} <= {"False", "True"} and given[name].dtype.kind == "f":
        # A gap has turned the column into numbers.
        given = given != 0
    codes[labelled] = label_codes(given, name, known)
    codes[~labelled] = max(codes.max() + 1, len(known)) + np.arange(np.count_nonzero(~labelled))
    return codes[:, None]


def _selection(codes: Floats, chosen: Bools, size: int) -> sparse.csr_array:
    where = np.flatnonzero(chosen), codes[chosen].astype(np.intp)
    return sparse.csr_array((np.ones(where[0].size), where), shape=(codes.size, size))
