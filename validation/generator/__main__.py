"""Fit many generated models, and check that each one's results agree and do not depend on its units."""

from collections import defaultdict

from gmrf._base.progress import show_progress
from validation import harness
from validation.generator.cases import random_case
from validation.generator.checks import examine
from validation.generator.effects import EFFECTS
from validation.generator.responses import FAMILIES
from validation.generator.tolerances import Gap


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first model")
    parser.add_argument("--count", type=int, default=50, help="the number of models")
    arguments = parser.parse_args()
    results: dict[str, dict[int, list[Gap]]] = defaultdict(dict)
    for seed in range(arguments.first, arguments.first + arguments.count):
        print(case := random_case(seed), flush=True)
        with show_progress(False):
            checks = examine(case)
        for check, gaps in checks.items():
            results[check] |= {seed: gaps} if gaps else {}
            for gap in (gap for gap in gaps if arguments.count == 1 or not gap.passed):
                print(f"    {gap.name}: {gap.size:.2g}, where {gap.tolerance:.2g} is allowed", flush=True)
    rows, worst = [], []
    for check, models in results.items():
        failed = {seed: gaps for seed, gaps in models.items() if not all(gap.passed for gap in gaps)}
        rows.append([check, len(models), len(models) - len(failed), harness.verdict(not failed)])
        for seed, gaps in failed.items():
            case, gap = random_case(seed), [gap for gap in gaps if not gap.passed][-1]
            worst.append([seed, f"{case.effect}; {case.family}; {case.method}; {case.inference}", *gap])
    about = (
        f"A seeded generator makes small models from {len(EFFECTS)} choices of effect, {len(FAMILIES)} of "
        "family, and every engine and kind of inference. Some have few rows, repeated places, effects that "
        "explain nothing, or a region where every count is zero. Results that are exact must agree to a "
        "millionth of a posterior standard deviation, and two searches to a hundredth. Others may also "
        "differ by their Monte Carlo error, their link error, and a tenth for the normal law that stands for "
        "a posterior."
    )
    parts = [about, harness.table(["Check", "Models", "Passed", ""], rows)]
    if worst:
        parts += ["These fail:", harness.table(["Seed", "Model", "Result", "Gap", "Allowed"], worst)]
    harness.publish("generator", "Results that agree with each other", parts, arguments)


if __name__ == "__main__":
    main()
