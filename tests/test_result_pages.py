"""A validation script rewrites its own section of a result page, and keeps its targets out of it."""

import argparse
import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WRITE = argparse.Namespace(write=True)


@pytest.fixture
def harness(tmp_path):
    spec = importlib.util.spec_from_file_location("harness", ROOT / "validation" / "harness.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.RESULTS = tmp_path
    (tmp_path / "speed.md").write_text("# Speed\n")
    return module


def test_a_script_replaces_its_own_section_only(harness, tmp_path):
    for module, text in (("race", "old"), ("race_spde", "other"), ("race", "## new")):
        harness.publish(f"benchmarks.{module}", module, [text], WRITE)
    lines = (tmp_path / "speed.md").read_text("utf-8").splitlines()
    shown = [line for line in lines if line and not line.startswith(("<!--", "*Measured"))]
    assert shown == ["# Speed", "## race", "### new", "## race_spde", "other"]


def test_targets_are_printed_and_not_written(harness, tmp_path, capsys):
    rows = [["", 1234.56, "under 2", harness.verdict(False)], ["b", 0.5, "", ""]]
    parts = [harness.table(["Job", "Seconds", "Target", ""], rows), harness.Printed("We aim for 2.")]
    harness.publish("benchmarks.race", "The race", parts, WRITE)
    page, printed = (tmp_path / "speed.md").read_text("utf-8"), capsys.readouterr().out
    assert "| Job | Seconds |\n| --- | --- |\n|  | 1,235 |\n| b | 0.500 |\n" in page
    assert all(words in printed and words not in page for words in ("under 2", "missed", "We aim"))


def test_a_lost_mark_costs_no_text(harness, tmp_path):
    (tmp_path / "speed.md").write_text("<!-- begin benchmarks.race -->\n\n## Another section\n")
    with pytest.raises(ValueError, match="has lost the line"):
        harness.publish("benchmarks.race", "The race", [], WRITE)


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "results").glob("*.md")), ids=lambda page: page.name)
def test_every_section_has_its_script(page):
    modules = re.findall(r"<!-- begin (\S+) -->", page.read_text("utf-8"))
    assert modules
    paths = [ROOT / "validation" / name.replace(".", "/") for name in modules]
    assert [p for p in paths if not (p.with_suffix(".py").exists() or (p / "__main__.py").exists())] == []
