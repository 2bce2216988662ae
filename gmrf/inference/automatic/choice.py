"""The fit, when the user names no kernel."""

from collections.abc import Mapping
from typing import Any

from gmrf.inference.automatic.calibration import calibrate
from gmrf.inference.automatic.contest import Contest
from gmrf.inference.data import Data
from gmrf.inference.fit import Fit, fit
from gmrf.inference.search.pilot import pilot
from gmrf.planning.kernels import try_kernels

# Fewer values tell no kernels apart, and more may have their parameters taken from a window.
_FEWEST, _MOST = 30, 2_000_000
# Where the pilot only stands in for the model, as with counts or further effects, it takes this many.
_FEWEST_IF_INDIRECT = 1000
# Up to here the dense engine takes any smoothness.
_DENSE = 2000


def fit_automatically(data: Data, method: str, options: Mapping[str, Any]) -> Fit:
    """Choose a kernel for the first field that has none, fit the model, and calibrate its error bars."""
    at = next((at for at, c in enumerate(data.components) if c.open_choice and not c.has_nodes), None)
    field: Any = None if at is None else data.components[at]
    if method == "iterative" or len(data) > _MOST:
        return fit(data, method, options)
    if at is None or field.space.kind == "circle":
        # A lattice's own likelihood can lead a turned term to a range far below a cell.
        turned = any(name.endswith("angle") for name in data.parameters.free)
        return fit(data, method, options, hurried=turned)
    data.require_information()
    direct = len(data.components) == 1 and field.sites.by is None and data.is_gaussian
    if len(data) < (_FEWEST if direct else _FEWEST_IF_INDIRECT) or (first := pilot(data)).stand_in is None:
        found = fit(data, method, options)
    else:
        large = method == "auto" and len(data) > _DENSE
        on_nodes = method == "sparse" or (large and (not direct or field.survey.grid is not None))
        contest = Contest(field.name, first, len(data))
        try_kernels(contest, field, on_nodes)
        data, start = (
            data.with_kernel(at, contest.holder.template),
            first.values | contest.holder.pilot.values,
        )
        # The stand-in's noise is the model's only if it stands for nothing else.
        if not direct and "noise" in first.values:
            start["noise"] = first.values["noise"]
        found = fit(data, method, options, {name: start[name] for name in data.parameters.free}, hurried=True)
        found.account = contest.account()
    if direct and not data.bayesian:
        calibrate(found)
    return found
