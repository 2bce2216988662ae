"""Generated models pass every check, the generator leaves out no feature, and its checks can fail."""

import sys
from pathlib import Path

import numpy as np
import pytest

from gmrf import Model, families, kernels
from gmrf.inference import fit
from gmrf.kernels.families.graph import GraphKernel
from gmrf.kernels.families.indexed import Indexed
from gmrf.models import model as model_module
from gmrf.planning.engines import ENGINES
from gmrf.results.parts import Setting

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from validation.generator import cases, checks
from validation.generator.cases import Case
from validation.generator.effects import EFFECTS, SECOND_EFFECTS
from validation.generator.responses import FAMILIES

QUICK = list(cases.covering())

# To save time, each model has one of these and every other check.
IN_TURN = [checks.draws_of_a_map, checks.saving, checks.coefficients, checks.single_rows]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: f"{case.effect}, seed {case.seed}")
def test_results_agree_and_ignore_units(case):
    others = set(IN_TURN) - {IN_TURN[QUICK.index(case) % len(IN_TURN)]}
    chosen = [title for title, check in checks.CHECKS.items() if check not in others]
    assert checks.failures(checks.examine(case, chosen)) == [], case


def test_the_quick_run_has_every_entry():
    tables = {
        "effect": EFFECTS,
        "family": FAMILIES,
        "method": ["auto", *ENGINES],
        "inference": model_module._INFERENCES,
        "formula": cases.FORMULAS,
        "second": SECOND_EFFECTS,
        "floored": cases.FLOORS,
        "survey": cases.SURVEYS,
    }
    wanted = {(name, entry) for name, table in tables.items() for entry in table}
    assert wanted - set().union(*map(cases.entries, QUICK)) == set()


def public(module, *bases):
    named = [getattr(module, name) for name in module.__all__]
    return {kind for kind in named if isinstance(kind, type) and issubclass(kind, bases)} - set(bases)


def test_every_family_and_every_kernel_of_a_graph_or_an_index_has_an_entry():
    assert public(families, families.Family) == {type(entry.family) for entry in FAMILIES.values()}
    effects = [effect for case in QUICK for effect in case.effects()]
    made = {type(part.kernel) for effect in effects for part in (effect, effect.over) if part}
    assert public(kernels, GraphKernel, Indexed) - made == set()


def widened(draw):
    return lambda *arguments: 1.15 * (draws := draw(*arguments)) - 0.15 * draws.mean(axis=0)


def at_the_mode(matched):
    return lambda laplace: matched(laplace)._replace(point=laplace.newton.point)


def first_rows_only(total):
    return lambda model, table, *arguments, **options: total(model, table[1:], *arguments, **options)


def forgetful(restore):
    def rounded(model, state):
        state["fit"]["values"] = {name: round(value, 2) for name, value in state["fit"]["values"].items()}
        restore(model, state)

    return rounded


def with_jitter(variances):
    return lambda family, rows: variances(family, rows) + 1e-6


@pytest.mark.parametrize(
    ("owner", "name", "fault", "family", "check"),
    [
        (Setting, "draw", widened, "Gaussian", checks.draws),
        (fit, "matched", at_the_mode, "Poisson", checks.sums),
        (Model, "total", first_rows_only, "Gaussian", checks.sums),
        (Model, "_restore", forgetful, "Gaussian", checks.saving),
        (families.Gaussian, "variances", with_jitter, "Gaussian", checks.invariance),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, owner, name, fault, family, check):
    case, chosen = (
        Case("ICAR", family, seed=2),
        [title for title, job in checks.CHECKS.items() if job is check],
    )
    assert not checks.failures(checks.examine(case, chosen))
    monkeypatch.setattr(owner, name, fault(getattr(owner, name)))
    failed = checks.failures(checks.examine(case, chosen))
    assert failed and all(np.isfinite(gap.size) for gap in failed)
