"""What a command asks of the job, and the options for it that both commands have."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from gmrf.cli import options

Options = dict[str, Any]


@dataclass(frozen=True)
class Shown:
    """What to predict: the whole model or ``only`` some effects, with the columns in ``hold`` fixed."""

    hold: Sequence[str] = ()
    only: Sequence[str] = ()
    scale: str = "rate"
    ahead: int | None = None
    slope: str | None = None
    median: bool = False


@dataclass(frozen=True)
class Summed:
    """``total`` is each place's weight, or their column."""

    total: str | None = None
    by: Sequence[str] = ()
    derive: Sequence[str] = ()
    total_out: Path | None = None

    def __post_init__(self) -> None:
        if self.total is None and (given := options.flags(vars(self))):
            raise ValueError(f"{given[0]} goes with --total; give each place a weight, such as its area or 1")


@dataclass(frozen=True)
class Assessed:
    """What to say of the fit itself."""

    criteria: bool = False
    coef_covariance: Path | None = None
    cross_validate: str | None = None
    folds: int | None = None
    block_size: float | None = None
    refit: bool = False
    held_out: Path | None = None

    def __post_init__(self) -> None:
        how = self.cross_validate
        if how != "blocks" and (given := options.flags({"folds": self.folds, "block_size": self.block_size})):
            raise ValueError(f"{given[0]} goes with --cross-validate blocks")
        if self.refit and how in (None, "rows"):
            raise ValueError("--refit fits once for each fold; give --cross-validate blocks, or a column")
        if self.held_out and how is None:
            raise ValueError("--held-out writes the rows of a cross-validation; give --cross-validate too")


median = click.option("--median", is_flag=True, help="Add the median beside each mean.")
summed = options.bundle(
    "summed",
    ("total", "by", "total_out"),
    click.option("--total", metavar="W|COL", help="Print the sum of the predictions, each with this weight."),
    click.option(
        "--by", cls=options.Several, metavar="COL...", help="A total for each label, such as a year."
    ),
    click.option("--total-out", type=options.OUTPUT, help="Write the totals as a table."),
)
assessed = options.bundle(
    "assessed",
    tuple(vars(Assessed())),
    click.option(
        "--criteria", is_flag=True, help="Print the criteria for comparing models, such as AIC and LOO."
    ),
    click.option("--coef-covariance", type=options.OUTPUT, help="Write the covariance of the coefficients."),
    click.option(
        "--cross-validate",
        metavar="rows|blocks|COL",
        help="Leave out each row, each fold of spatial blocks, or each label of a column, and score.",
    ),
    click.option("--folds", type=click.IntRange(min=2), metavar="N", help="Folds of blocks. [default: 5]"),
    click.option(
        "--block-size", type=click.FloatRange(0, min_open=True), metavar="H", help="The side of a block."
    ),
    click.option("--refit", is_flag=True, help="Estimate the parameters again in each fold."),
    click.option("--held-out", type=options.OUTPUT, help="Write each row's cross-validated prediction."),
)


@dataclass(frozen=True)
class Description:
    """Each dictionary is a group of options. ``model`` has a formula, or with ``kriging`` a lone kernel."""

    data: Path | None
    saved: Path | None
    save: Path | None
    report: Path | None
    model: Options
    geometry: Options
    columns: Options
    reading: Options
    where: Options
    results: Options
    shown: Shown = field(default_factory=Shown)
    summed: Summed = field(default_factory=Summed)
    assessed: Assessed = field(default_factory=Assessed)
    cluster: Options = field(default_factory=dict)
    kriging: bool = False

    def __post_init__(self) -> None:
        shown, summed = self.shown, self.summed.total is not None
        parts = options.flags({"only": shown.only, "slope": shown.slope})
        if shown.slope and (shown.only or shown.scale not in ("rate", "link")):
            raise ValueError("--slope is that of the whole linear predictor; leave out --only and --scale")
        if parts and self.results["samples"]:
            raise ValueError(f"--samples draws the whole model; leave out {parts[0]}")
        if summed and (parts or shown.scale not in ("rate", "response")):
            flag = parts[0] if parts else "--scale"
            raise ValueError(f"--total sums the whole model's rates or responses; leave out {flag}")
        if (shown.slope or (shown.median and not (summed or self.assessed.held_out))) and not self.results[
            "out"
        ]:
            raise ValueError(f"--{'slope' if shown.slope else 'median'} describes the result; give --out too")
        if summed and self.where["mask"] == "reach":
            raise ValueError(
                "--total needs its places before the fit; give --mask hull, a distance or polygons"
            )
        if (shown.median or summed) and (out := self.results["out"]) and out.suffix.lower() == ".zarr":
            raise ValueError(
                f"--{'total' if summed else 'median'} does not go with tiles; write a table or a raster"
            )

    @property
    def outputs(self) -> dict[str, Path]:
        """The files to write, by their options."""
        named = {"--out": self.results["out"], "--save": self.save, "--report": self.report}
        named |= {"--coef-covariance": self.assessed.coef_covariance, "--held-out": self.assessed.held_out}
        named["--total-out"] = self.summed.total_out
        return {flag: path for flag, path in named.items() if path}

    def check_distinct(self) -> None:
        """Refuse to write over one of the job's other files."""
        named = self.where | self.geometry | self.model
        inputs = {"DATA": self.data, "--model": self.saved}
        inputs |= {f"--{key}": named.get(key) for key in ("at", "graph", "mask", "window", "water")}
        rasters = (word.partition("=") for word in named.get("vary", ()))
        inputs |= {f"--vary {name}": path for name, _, path in rasters}
        seen = {Path(path).resolve(): name for name, path in inputs.items() if path}
        for name, path in self.outputs.items():
            if (other := seen.setdefault(path.resolve(), name)) != name:
                raise ValueError(f"{name} {path} would overwrite {other}; name another file")
