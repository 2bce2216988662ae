"""Naming data without noise that lie almost at one place and still differ."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.types import Bools, Floats, Ints
from gmrf.inference.data import Data
from gmrf.inference.fit import Fit

# A pair stands out if it is so many times closer than most, or so many standard deviations apart.
_CLOSER, _WIDER = 1000, 100
# The same for a close pair, if differences grew as the root of distance, as those of a rough field do.
_WIDER_THAN_ROUGH = 10
_MOST_ROWS = 2**17
_CURE = "allow some noise, or average them"


class _Pairs(NamedTuple):
    """Each row without noise, its nearest such row, their distance, and the difference of their residuals."""

    rows: Ints
    others: Ints
    distances: Floats
    differences: Floats

    @classmethod
    def of(cls, data: Data, exact: Ints) -> "_Pairs | None":
        field: Any = data.components[0] if len(data.components) == 1 else None
        if (
            field is None
            or not field.approximate
            or field.sites.by is not None
            or not 2 < exact.size <= _MOST_ROWS
        ):
            return None
        places = field.space.embed(field.sites.points[exact])
        distances, found = cKDTree(places).query(places, 2)
        others = exact[np.where(found[:, 1] == np.arange(exact.size), found[:, 0], found[:, 1])]
        return cls(
            exact, others, distances[:, 1], np.abs(np.subtract(*data.trend.columns[[exact, others], 0]))
        )

    @property
    def close(self) -> Bools:
        return _CLOSER * self.distances <= np.median(self.distances)

    def named(self, at: int, data: Data, labels: Any) -> str:
        first, second = sorted([self.rows[at], self.others[at]])
        where = f"only {self.distances[at]:.2g} apart" if self.distances[at] else "the same point"
        values = f"{data.rows.y[first]:.10g} and {data.rows.y[second]:.10g}"
        return f"rows {labels[first]} and {labels[second]} are {where}, with the values {values} and no noise"


@contextmanager
def naming_contradictions(data: Data, labels: Any) -> Iterator[None]:
    """If the block finds the data's covariance singular, name the rows that did it by their ``labels``."""
    try:
        yield
    except NotPositiveDefiniteError:
        known = data.is_gaussian and not data.family.free()
        pairs = _Pairs.of(data, np.flatnonzero(data.family.variances(data.rows) == 0)) if known else None
        if pairs is None or not pairs.close.any():
            raise
        worst = int(np.argmax(pairs.close * (pairs.differences + 1e-150) / (pairs.distances + 1e-150)))
        raise NotPositiveDefiniteError(f"{pairs.named(worst, data, labels)}; {_CURE}") from None


def contradictions(fit: Fit, labels: Any) -> tuple[str, ...]:
    """A warning if two rows without noise differ far more than the kernel, or the other rows, let them."""
    exact = np.flatnonzero(fit.setting.variances == 0)
    if (pairs := _Pairs.of(fit.data, exact)) is None:
        return ()
    # An estimated kernel bends to suit such a pair, and so cannot judge it.
    slopes = pairs.differences / np.sqrt(pairs.distances + 1e-300)
    steep = slopes * (pairs.close & (pairs.distances > 0))
    if fit.data.parameters.free and steep.max() > _WIDER_THAN_ROUGH * np.median(slopes) > 0:
        return (
            f"{pairs.named(int(steep.argmax()), fit.data, labels)}, which contradict each other and distort "
            f"the estimates; {_CURE}",
        )
    kernel, points = fit.setting.kernels[0], fit.data.components[0].sites.points
    kernel = kernel._typical() if fit.data.components[0].why_no_gram() else kernel
    ends = points[pairs.rows], points[pairs.others]
    spread = kernel._paired(ends[0], ends[0]) + kernel._paired(ends[1], ends[1]) - 2 * kernel._paired(*ends)
    scores = pairs.differences / np.sqrt(np.maximum(spread, 1e-14 * kernel.variance))
    if scores[worst := int(scores.argmax())] <= _WIDER * max(np.median(scores), 1):
        return ()
    return (
        f"{pairs.named(worst, fit.data, labels)}, which contradict each other under this kernel: the field "
        f"may swing wildly to pass through both; {_CURE}",
    )
