"""The kernels that a comparison fits, and the names of their rows."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from gmrf import kernels as k
from gmrf.domains.spaces import Space

_FAMILIES = (
    k.Matern(nu=None),
    k.CircularMatern(alpha=None),
    k.ChordalMatern(nu=None),
    k.GreatCircleMatern(nu=None),
    k.PoweredExponential(),
    k.GeneralizedCauchy(),
    k.Multiquadric(),
    k.SinePower(),
    k.Spherical(),
    k.Askey(),
    k.WendlandC2(),
    k.WendlandC4(),
)


def _families(space: Space) -> dict[str, k.Kernel]:
    """The standard families that are valid on ``space``, with every parameter free."""
    found: dict[str, k.Kernel] = {}
    for kernel in _FAMILIES:
        # CircularMatern repeats Matern on a circle, and has no period to take in flat space.
        if space.kind == "sphere" or "period" not in kernel.arguments():
            try:
                found[type(kernel).__name__] = kernel.on(space)
            except ValueError:
                continue
    return found


def named_kernels(kernels: Any, space: Space) -> dict[str, k.Kernel]:
    """What `compare` was given, bound to ``space``."""
    known = _families(space)
    if kernels is None:
        kernels = known
    if isinstance(kernels, str | k.Kernel):
        kernels = [kernels]
    if not isinstance(kernels, Iterable):
        raise ValueError(
            f"kernels must be a list of kernels or names, as in [gmrf.Matern()], not {kernels!r}"
        )
    labels = list(kernels) if isinstance(kernels, Mapping) else None
    by_name = {name.lower(): kernel for name, kernel in known.items()}
    chosen = []
    for entry in kernels.values() if isinstance(kernels, Mapping) else kernels:
        kernel = by_name.get(entry.lower()) if isinstance(entry, str) else entry
        if not isinstance(kernel, k.Kernel):
            raise ValueError(f"{entry!r} is not a kernel for these points; choose from {', '.join(known)}")
        chosen.append(kernel.on(space))
    if not chosen:
        raise ValueError("there are no kernels to compare; give a list of them")
    counts = Counter(type(kernel) for kernel in chosen)
    names = [type(kernel).__name__ if counts[type(kernel)] == 1 else repr(kernel) for kernel in chosen]
    return dict(zip(labels or names, chosen, strict=True))
