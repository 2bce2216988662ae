"""Timing, peak memory and result pages for the validation scripts.

Run a script from the top of the repository, as ``python -m validation.benchmarks.NAME``. It prints its
results beside its targets. With ``--write`` it also replaces its own section of the page in ``docs/results``
that belongs to its folder, or adds that section. The page leaves the targets out: every `Printed` part, and
every column of a table that holds verdicts or whose heading begins with "Target".
"""

import argparse
import multiprocessing
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil

from gmrf._base.atomic import atomic_path
from gmrf.linalg import info

RESULTS = Path(__file__).resolve().parents[1] / "docs" / "results"
PAGES = {"benchmarks": "speed.md", "cases": "accuracy.md", "generator": "accuracy.md", "papers": "papers.md"}
MET, MISSED = "met", "**missed**"
GIB = 2**30


class Printed(str):
    """A paragraph or a table that the script prints, and that the manual leaves out."""


def parser(description: str | None, data: bool = False) -> argparse.ArgumentParser:
    """The arguments that every script takes."""
    arguments = argparse.ArgumentParser(description=description)
    if data:
        arguments.add_argument("data", type=Path, help="the folder of data sets listed in docs/data.md")
    arguments.add_argument(
        "--write", action="store_true", help="replace this script's section in docs/results"
    )
    return arguments


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def best_time(job: Callable[[], Any], repeats: int = 5, warm_up: bool = True) -> float:
    """The shortest of several runs, which is the one that other work disturbed least."""
    if warm_up:
        job()
    return min(timed(job)[0] for _ in range(repeats))


def peak_resident() -> int:
    """The most bytes that this process has held. Linux only."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(status["VmHWM"].split()[0])


def _measured(job: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, int]:
    return job(*arguments), peak_resident()


def in_fresh_process(job: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    """The result of a module-level function in a new interpreter, and that process's peak bytes."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, job, arguments).result()


def verdict(met: bool) -> str:
    """The cell that says whether a row reached its target."""
    return MET if met else MISSED


def figure(number: float) -> str:
    """Three significant digits, or two for a number small enough to be an error of rounding."""
    if 0 < abs(number) < 1e-4:
        return f"{number:.1e}"
    return f"{number:,.0f}" if abs(number) >= 99.95 else f"{number:#.3g}" if number else "0"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table. Give a number as text if it needs other digits than `figure` shows."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[figure(cell) if isinstance(cell, float) else str(cell) for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _without_targets(part: str) -> str:
    if not part.startswith("| "):
        return part
    columns = zip(*(line[2:-2].split(" | ") for line in part.splitlines()), strict=True)
    kept = [cells for cells in columns if not cells[0].startswith("Target") and not {MET, MISSED} & {*cells}]
    header, _, *rows = zip(*kept, strict=True)
    return table(header, rows)


def machine() -> str:
    """The hardware that this process may use, and the binding through which it reaches CHOLMOD."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    cores, memory = len(psutil.Process().cpu_affinity()), psutil.virtual_memory().total / GIB
    return (
        f"{cores} {name} core{'s' * (cores > 1)} with {memory:.0f} GiB, CHOLMOD through {info()['binding']}"
    )


def write_section(module: str, title: str, parts: Iterable[str]) -> None:
    """Replace the text between a script's two marks, or add it at the end of the page."""
    path = RESULTS / PAGES[module.partition(".")[0]]
    # A script's own headings go one level down, below its title.
    kept = [re.sub("^##", "###", _without_targets(part)) for part in parts if not isinstance(part, Printed)]
    begin, end = f"<!-- begin {module} -->", f"<!-- end {module} -->"
    before, found, rest = path.read_text(encoding="utf-8").partition(begin)
    if found and end not in rest:
        raise ValueError(f"{path} has lost the line {end}. Put it back where that section ends.")
    section = "\n\n".join([begin, f"## {title}", *kept, end])
    page = before + section + rest.partition(end)[2] if found else f"{before}\n{section}\n"
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def publish(module: str, title: str, parts: Iterable[str], arguments: argparse.Namespace) -> None:
    """Print paragraphs and tables, and write them if asked. ``module`` is such as ``benchmarks.race``."""
    command = f"python -m validation.{module}{' DATA' if hasattr(arguments, 'data') else ''}"
    parts = [*parts, f"*Measured by `{command}` on {machine()}.*"]
    print(f"# {title}", *parts, sep="\n\n")
    if arguments.write:
        write_section(module, title, parts)
