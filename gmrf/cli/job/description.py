"""What a command asks of the job."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Options = dict[str, Any]


@dataclass(frozen=True)
class Shown:
    """What to predict: the whole model or ``only`` some effects, with the columns in ``hold`` fixed."""

    hold: Sequence[str] = ()
    only: Sequence[str] = ()
    scale: str = "rate"
    total: str | None = None
    ahead: int | None = None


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
    cluster: Options = field(default_factory=dict)
    kriging: bool = False

    @property
    def outputs(self) -> dict[str, Path]:
        """The files to write, by their options."""
        named = {"--out": self.results["out"], "--save": self.save, "--report": self.report}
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
