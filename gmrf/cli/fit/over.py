"""What --over and --variables make of the effects and of the table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmrf.cli.fit.effects import Written, read_effect
from gmrf.cli.fit.family import read_family
from gmrf.cli.maps.source import Source
from gmrf.effects import Effect
from gmrf.kernels import Coregional
from gmrf.models.tables.formula import Formula

# The two columns that --variables stacks a wide table into.
VALUE, VARIABLE = "value", "variable"


def variables_in(written: list[Written]) -> list[str]:
    """The columns that name variables."""
    overs = (effect.options.get("over") for effect in written)
    return [over.columns[0] for over in overs if over and isinstance(over.kernel, Coregional)]


def read_effects(form: dict[str, Any]) -> tuple[list[Written], dict[str, Any]]:
    """The effects, and the options with the defaults for several variables: a mean and a noise for each."""
    written = list(map(read_effect, form["effect"]))
    if (form["over"] or form["variables"]) and not written:
        raise ValueError("--over and --variables need an effect, as in --effect 'Matern(x, y)'")
    if form["over"]:
        if "over" in written[0].options:
            raise ValueError("the first effect has its own over=; leave out --over")
        written[0].options["over"] = read_effect(form["over"]).as_over()
    if form["variables"]:
        form = form | {"formula": form["formula"] or f"{VALUE} ~ 0 + {VARIABLE}"}
        if Formula(form["formula"]).columns(None, response=True) != [VALUE] or len(form["variables"]) < 2:
            raise ValueError(
                f"--variables stacks two or more columns into {VALUE} and {VARIABLE}, so the formula is as "
                f"in 'log({VALUE}) ~ 0 + {VARIABLE}'"
            )
        for effect in () if variables_in(written) else written:
            effect.options.setdefault("over", Effect(VARIABLE, Coregional()))
    if (names := variables_in(written)) and not form["noise"] and not form["noise_by"]:
        family: Any = read_family(form)
        form = form | {"noise_by": names[0]} if getattr(family, "by", "") is None else form
    return written, form


def stacked(read: Callable[[str, list[str]], Source], variables: Sequence[str], others: list[str]) -> Source:
    """Each variable's rows, one after another. ``read`` takes a column of values and the covariates."""
    sources = [read(name, [other for other in others if other != VARIABLE]) for name in variables]
    if not sources[0].located or len(set(variables)) < len(variables):
        raise ValueError("--variables takes different columns, and needs a field or an effect on a graph")
    parts = [source.data for source in sources]

    def joined(key: str) -> Any:
        found = [getattr(part, key) for part in parts]
        if all(own is None for own in found):
            return None
        filled = (
            pd.Series(0, p.values.index) if own is None else own for own, p in zip(found, parts, strict=True)
        )
        return pd.concat(filled, ignore_index=True)

    names = pd.Series(list(variables), dtype="category").repeat([len(part.values) for part in parts])
    covariates = pd.concat([joined("covariates"), names.rename(VARIABLE).reset_index(drop=True)], axis=1)
    data = replace(
        parts[0],
        points=joined("points"),
        values=joined("values").rename(VALUE),
        covariates=covariates,
        censored=joined("censored"),
    )
    cells = sources[0].cells
    # The variables need not share the first one's unit.
    cells = cells and replace(cells, raster=cells.raster.drop_attrs(deep=False))
    rows = np.concatenate([part.values.index for part in parts])
    return replace(sources[0], data=data, cells=cells, file_rows=rows)
