"""A model's predictions at places, as a table or a raster."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmrf._base.memory import require_memory
from gmrf._base.types import Bools, Floats
from gmrf.io.maps.places import Places
from gmrf.io.rasters import axes as geo
from gmrf.results.laws import Prediction, quantile_name

Layers = dict[str, Floats]

_MEANINGS = {
    "mean": "kriged mean of {}",
    "std": "standard deviation of the field of {}",
    "std_obs": "standard deviation of a new measurement of {}",
    "lower": "lower end of the 95% interval of {}",
    "upper": "upper end of the 95% interval of {}",
    "median": "median of {}",
    "exceedance": "probability that the field of {} is above the threshold",
}
# These describe the data's own numbers, and would mislabel or mask a prediction's.
_STALE = (
    "valid_range",
    "valid_min",
    "valid_max",
    "actual_range",
    "_FillValue",
    "scale_factor",
    "add_offset",
    "grid_mapping",
)


def unnamed(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns that a model is to take by position, since it may know them by other names."""
    return frame.set_axis(range(frame.shape[1]), axis=1)


def check_draws(draws: int | None, places: Places) -> None:
    """Refuse more draws than memory holds."""
    require_memory(32 * (draws or 0) * len(places.points), f"{draws or 0:,} draws", "ask for fewer")


def spread_out(found: Layers, usable: Bools) -> Layers:
    """Layers of the usable rows, with NaN at the others."""
    layers = {name: np.full(len(usable), np.nan) for name in found}
    for name, values in found.items():
        layers[name][usable] = values
    return layers


def layers_of(
    predicted: Prediction,
    quantiles: Sequence[float] = (),
    threshold: float | None = None,
    median: bool = False,
) -> Layers:
    """The mean, both standard deviations, and any median, quantiles and exceedance."""
    field = predicted.law()
    found = dict(zip(("mean", "std"), field.moments(), strict=True)) | {
        "std_obs": predicted.law(True).moments()[1]
    }
    found |= {"median": field.quantile(0.5)} if median else {}
    found |= {quantile_name(level): field.quantile(level) for level in quantiles}
    return found if threshold is None else found | {"exceedance": predicted.above(threshold)}


def to_frame(places: Places, layers: Layers) -> pd.DataFrame:
    """One row for each place: the coordinates, the layers, and then any labels."""
    points = places.written.rename(columns=lambda name: f"{name}_input" if name in layers else name)
    frame = pd.concat([points, pd.DataFrame(layers, index=points.index)], axis=1)
    if places.labels is None:
        return frame
    labels = places.labels.rename(columns=lambda name: f"{name}_input" if name in frame else name)
    return pd.concat([frame, labels], axis=1)


def _attributes(name: str, source: Any, subject: str) -> dict[str, Any]:
    attrs = {} if source is None else {k: v for k, v in source.attrs.items() if k not in _STALE}
    other = (
        f"{float(name[1:]):g}% quantile of the field of {{}}" if name[0] == "q" else "conditional draw of {}"
    )
    attrs["long_name"] = _MEANINGS.get(name, other).format(attrs.get("long_name", subject))
    standard = attrs.pop("standard_name", None)
    if name == "exceedance":
        attrs["units"] = "1"
    elif standard:
        attrs["standard_name"] = f"{standard} standard_error" if name.startswith("std") else standard
    return attrs


def to_dataset(places: Places, layers: Layers, source: Any = None, subject: str = "the values") -> Any:
    """The layers on the places' raster, with the attributes and no-data value of the DataArray ``source``."""
    template, usable = places.raster, places.usable
    dtype = np.float64 if source is None else np.result_type(source.dtype, np.float32)
    clashes = {name: f"{name}_input" for name in (*template.coords, *template.dims) if name in layers}
    template = template.rename(clashes)
    others = [
        name
        for name, v in template.coords.items()
        if geo.MARKS & v.attrs.keys() and name != geo.mapping_name(template)
    ]
    dataset = template.coords.to_dataset().drop_vars(others)
    for name, values in layers.items():
        cells = np.full(template.size, np.nan, dtype=dtype)
        cells[usable if places.cells is None else places.cells[usable]] = values[usable]
        dataset[name] = (template.dims, cells.reshape(template.shape), _attributes(name, source, subject))
    if source is None:
        return dataset
    fill = source.encoding.get("_FillValue", source.attrs.get("_FillValue"))
    for name in layers if fill is not None else ():
        dataset[name].encoding["_FillValue"] = fill
    return dataset.assign_attrs(source.encoding.get("global_attrs", {}))
