"""The kernels to try, when the user names none.

The plain choice is the Matérn with the sparsest precision. The data may then show, in turn, another
smoothness, an anisotropy and a second range. One range fitted to many close points forgets the far ones,
which a wide gap depends on.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from gmrf.effects.field.component import Field
from gmrf.kernels import Kernel, Matern

if TYPE_CHECKING:
    from gmrf.inference.automatic.contest import Contest, Entrant

_FEWEST_FOR_A_SUM = 200
# The ranges, in spacings, at which a lattice can hold a smoother term. Below them its finest detail is not
# the kernel's, and above them rounding would force it to be coarser than the data.
_SHORTEST_SMOOTH, _LONGEST_SMOOTH = 5, 150
# The ratio of ranges past which a lattice has a large link error at most angles.
_MOST_TURNED = 10


def try_kernels(contest: "Contest", field: Field, on_nodes: bool) -> None:
    """``on_nodes``, only smoothnesses of a whole order are tried, since the others cost much more there."""
    dim, plain = field.space.dim, field.kernel.values()["nu"]
    turns = dim == 2 and not any(getattr(field.space, "periods", ()))
    ladder = sorted(nu for nu in {0.5, plain, plain + 0.5, plain + 1} if not (on_nodes and (nu - plain) % 1))

    def term(nu: float, stretched: bool) -> Matern:
        return Matern((None,) * dim, nu, angle=None if turns else 0.0) if stretched else Matern(nu=nu)

    def enter(kernel: Kernel, extra: float, *starts: dict[str, float]) -> "Entrant | None":
        entrant = contest.enter(kernel, extra, *starts)
        if entrant and on_nodes:
            ranges = [
                np.divide(own.range, field.scales.spacing) for own in entrant.fitted.terms if own.nu > plain
            ]
            if any(np.min(own) < _SHORTEST_SMOOTH or np.max(own) > _LONGEST_SMOOTH for own in ranges):
                entrant.verdict = "too smooth for a lattice at its range"
            if turns and any(
                np.max(own.range) > _MOST_TURNED * np.min(own.range) for own in entrant.fitted.terms
            ):
                entrant.verdict = "too stretched for a lattice"
        return entrant

    # A rough kernel errs on the safe side, so it has less to prove than a smooth one.
    first, rough, smoother = contest.holder, ladder[0], ladder[ladder.index(plain) + 1 :]
    if rough < plain:
        contest.judge(enter(term(rough, False), 0.25, {"range": first.fitted.range * plain / rough}))
    for nu in smoother if contest.holder is first else ():
        start = {"range": first.fitted.range * plain / nu}
        contest.judge(entrant := enter(term(nu, False), 1 - contest.holder.size, start))
        if entrant is None or entrant.pilot.height < first.pilot.height + 1:
            break
    if field.space.kind == "euclidean" and dim > 1:
        held = contest.holder.fitted
        start = {f"range[{axis}]": held.range for axis in range(dim)} | {"angle": 0.0}
        contest.judge(stretch := enter(term(held.nu, True), dim - 1 + turns, start))
        # An anisotropy that is ignored looks like roughness.
        for nu in ladder[ladder.index(held.nu) + 1 :] if contest.holder is stretch else ():
            last = contest.holder.fitted
            start = {f"range[{axis}]": r * last.nu / nu for axis, r in enumerate(last.range)}
            contest.judge(entrant := enter(term(nu, True), 0.0 if nu <= plain else 1.0, start))
            if contest.holder is not entrant:
                break
    if len(field.sites.points) < _FEWEST_FOR_A_SUM:
        return
    held = contest.holder.fitted
    stretched, starts = isinstance(held.range, tuple), _two_scales(held, field.scales.spacing)
    pairs = dict.fromkeys([(rough, rough), (plain, plain), (smoother[0], rough)])
    sums = [enter(term(one, stretched) + term(other, False), 2, *starts) for one, other in pairs]
    if stretched:
        sums.append(enter(term(held.nu, True) + term(rough, True), dim + 1 + turns, *starts))
    contest.judge(*sums)


def _two_scales(held: Matern, spacing: float) -> list[dict[str, float]]:
    """Starts for a sum, in which either term is the short one, and takes over from the noise or the other."""
    length = float(np.exp(np.mean(np.log(held.range))))
    short, starts = math.sqrt(length * min(spacing, length / 10)), []
    for ranges, sigmas, noise in (
        ((short, length), (0.3, 1.0), 0.7),
        ((length / 2, 4 * length), (0.7, 0.7), 1.0),
    ):
        for order in ((0, 1), (1, 0)):
            starts.append({"noise": noise})
            for at, own, sigma in zip(order, ranges, sigmas, strict=True):
                axes = {f"range[{axis}]": r * own / length for axis, r in enumerate(np.ravel(held.range))}
                values = axes | {"range": own, "sigma": sigma * held.values()["sigma"], "angle": held.angle}
                starts[-1] |= {f"{at}.{label}": value for label, value in values.items()}
    return starts
