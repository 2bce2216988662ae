"""Finding a torus on which a kernel's covariance can be drawn, and knowing how far from it the draws are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from gmrf._base.errors import NotPositiveDefiniteError
from gmrf._base.memory import require_memory
from gmrf._base.types import Floats, Ints
from gmrf.sampling.embedding.mixture import Mixture
from gmrf.sampling.embedding.split import cheapest_split, fast_torus
from gmrf.sampling.embedding.table import tabulate
from gmrf.sampling.embedding.target import Target
from gmrf.sampling.embedding.waves import Waves
from gmrf.sampling.normals import Key
from gmrf.sampling.spectral import Filter, Spectrum, draw_corner, working_bytes

# Waves that are subtracted from a table must be right to rounding, or the rest has negative eigenvalues.
FULL_DIGITS = 33.0
_ROUNDING = 1e-13
# The search gives up on a torus with more cells than both of these: in all, and for each node of the grid.
_MOST_CELLS, _MOST_GROWTH = 2**25, 40
# So many waves take about a second to set up, and are always affordable.
_FEW_WAVES = 2**20


@dataclass(frozen=True, eq=False)
class Embedding:
    """A corner of a periodic field, plus waves if the range is long.

    ``error`` is the largest difference between its covariance and the kernel's, over the variance.
    """

    shape: tuple[int, ...]
    spectrum: Spectrum
    waves: Waves | None
    error: float

    def working_bytes(self, itemsize: int) -> float:
        """What a draw holds beside its result."""
        waves = 0 if self.waves is None else 56 * self.waves.power.size
        return (
            self.spectrum.amplitude.nbytes + working_bytes(self.spectrum.shape, self.shape, itemsize) + waves
        )

    def draw(self, members: range, key: Key, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Some members of the endless ensemble that ``key`` names."""
        out = draw_corner(self.spectrum, self.shape, members, key, dtype)
        if self.waves is not None:
            self.waves.add_to(out, [range(count) for count in self.shape], members, key, self.spectrum.scale)
        return out


class Covariance:
    """An embedding's covariance matrix, for fields that are zero except at some sorted flat ``nodes``."""

    def __init__(self, embedding: Embedding, nodes: Ints) -> None:
        self._embedding, (*others, self._length) = embedding, embedding.shape
        lines, self._rows = np.unique(nodes // self._length, return_inverse=True)
        self._lines = np.unravel_index(lines, others) if others else ()
        self._columns = nodes % self._length
        self._starts = np.searchsorted(self._rows, np.arange(lines.size + 1))
        self._filter = Filter(embedding.spectrum, embedding.shape, self._lines)

    def times(self, loads: Floats, out: Floats) -> None:
        """Fill (members, *shape) with the products for (members, nodes) loads."""

        def on_lines(part: slice) -> Floats:
            dense = np.zeros((len(loads), part.stop - part.start, self._length))
            held = slice(self._starts[part.start], self._starts[part.stop])
            dense[:, self._rows[held] - part.start, self._columns[held]] = loads[:, held]
            return dense

        self._filter(on_lines, out)
        if (waves := self._embedding.waves) is not None:
            shape = (self._starts.size - 1, self._length)
            rows = [sparse.csr_array((load, self._columns, self._starts), shape=shape) for load in loads]
            waves.add_product(out, self._lines, rows, self._embedding.spectrum.scale**2)


def _require(target: Target, torus: tuple[int, ...], arrays: float) -> None:
    require_memory(
        8 * arrays * math.prod(count // 2 + 1 if target.even else count for count in torus),
        f"embedding a grid of shape {target.shape} in a torus of shape {torus}",
        "write the field in tiles with gmrf.distributed.simulate, or gmrf sample --out field.zarr",
    )


def _from_bells(
    target: Target, mixture: Mixture, tolerance: float, digits: float, dtype: DTypeLike, least_width: Any
) -> Embedding | None:
    """The Matérn along the axes. Its eigenvalues are positive on any torus, so only the wrapping matters."""
    split = cheapest_split(target, mixture, tolerance, digits, 0, least_width)
    narrow = split.sliced
    probes = target.probes(21 if split.wide.weights.size else 7)
    wanted = mixture.table(probes, target.periods)
    for attempt in range(12):
        level = 0.9 * tolerance / 2**attempt
        torus = fast_torus(
            target, [n - 1 + max(narrow.reach(i, level), 1) for i, n in enumerate(target.shape)]
        )
        waves = split.waves(target.shape, digits * 1.2**attempt)
        reached = narrow.table(probes, torus) + (0 if waves is None else waves.table(probes))
        error = float(np.abs(reached - wanted).max()) + 8 * math.exp(-digits)
        if error <= tolerance:
            _require(target, torus, 1 + 8 * narrow.weights.size * sum(torus[:-1]) / math.prod(torus))
            spectrum = Spectrum(torus, narrow.amplitudes(torus, dtype), math.sqrt(target.variance))
            return Embedding(target.shape, spectrum, waves, error)
    return None


def _candidates(
    target: Target, tolerance: float, least_width: Any, most_waves: float
) -> Iterator[tuple[tuple[int, ...], Waves | None, bool]]:
    """Tori to try, cheapest first, each with the waves to take away and whether to cut the kernel off."""
    shape, level = np.array(target.shape), 0.4 * tolerance
    if all(target.periodic):
        yield target.shape, None, False
        return
    reach = np.array([target.reach(axis, level) for axis in range(shape.size)])
    yield fast_torus(target, np.minimum(shape + reach, 2 * shape)), None, False

    split = cheapest_split(target, Mixture.of(target, FULL_DIGITS), level, FULL_DIGITS, 3, least_width)
    if split.wide.weights.size and np.isfinite(short := split.reaches(level)).all():
        for step in range(1, 6):
            torus = fast_torus(target, np.maximum(shape + 1.1**step * short, 2 * 1.3**step * short))
            spans, digits = np.maximum(shape, np.array(torus) / 2), FULL_DIGITS * 1.2 ** (step - 1)
            # The waves of a turned kernel grow in number as the square of the ratio of its ranges.
            if math.prod(split.wave_counts(spans, digits)) <= most_waves:
                yield torus, split.waves(spans, digits), False
        return

    diameter = np.linalg.norm((shape - 1) * target.spacing) / target.spacing
    for step in range(1, 32):
        if step <= 3 and not any(target.periodic) and (reach > 2 * diameter).any():
            yield fast_torus(target, 2 * 1.5**step * diameter), None, True
        needed = np.minimum(shape + 1.1**step * reach, 2 * shape)
        grown = np.minimum(2 * shape.max() * 1.4**step, 2 * 1.1**step * reach)
        yield fast_torus(target, np.maximum(needed, grown)), None, False


def _from_table(target: Target, tolerance: float, most_cells: int | None, least_width: Any) -> Embedding:
    most = most_cells or max(_MOST_CELLS, _MOST_GROWTH * math.prod(target.shape))
    most_waves = max(most_cells or math.inf, _FEW_WAVES)
    # Negative eigenvalues within the tolerance could still swamp the increments of a very smooth field.
    unseen = max(1e-4 * target.roughness(), _ROUNDING)
    tried = set()
    passable, closest = None, math.inf
    for torus, waves, cut_off in _candidates(target, tolerance, least_width, most_waves):
        if math.prod(torus) > most or (waves is None and (torus, cut_off) in tried):
            continue
        tried.add((torus, cut_off))
        _require(target, torus, 4)
        table = tabulate(target, torus, waves, cut_off)
        error = table.negative + table.wrapping
        closest = min(closest, error)
        if error <= tolerance:
            spectrum = Spectrum(torus, table.amplitudes, math.sqrt(target.variance))
            passable = Embedding(target.shape, spectrum, waves, error)
            if table.negative <= unseen:
                break
    if passable is None:
        raise NotPositiveDefiniteError(
            f"{target.kernel!r} has no circulant embedding on a grid of shape {target.shape} within the "
            f"tolerance {tolerance:g}: the closest of {len(tried)} tried is off by {closest:.1e} of the "
            "variance; check that the kernel is valid here, or shorten its range, or raise the tolerance"
        )
    return passable


def embed(
    target: Target,
    tolerance: float,
    most_cells: int | None = None,
    dtype: DTypeLike = np.float64,
    least_width: Any = None,
) -> Embedding:
    """An embedding whose covariance is within ``tolerance`` times the variance of the target's.

    It may be no more precise than draws of ``dtype`` need. ``least_width`` is as for `cheapest_split`. A
    caller that has another way to draw gives the ``most_cells`` that are worth it, which limit the waves too.
    """
    if target.is_matern and target.even:
        digits = 5 - math.log(tolerance)
        mixture = Mixture.of(target, digits)
        # The bells cost their number for each node of an axis. On a long line, a table is cheaper.
        # A strip is no line: the torus of its table is as wide as the kernel's reach.
        strip = sum(n > 1 and not wraps for n, wraps in zip(target.shape, target.periodic, strict=True)) > 1
        cheap = strip or mixture.weights.size * max(target.shape) <= max(4 * math.prod(target.shape), 2**20)
        smooth = not cheap and max(target.shape[:-1], default=1) <= 2**18 and target.roughness() < 1e-6
        found = (
            _from_bells(target, mixture, tolerance, digits, dtype, least_width) if cheap or smooth else None
        )
        if found is not None:
            return found
    return _from_table(target, tolerance, most_cells, least_width)
