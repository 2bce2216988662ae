"""Plain verdicts on a fit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gmrf.inference.fit import fit
from gmrf.report.fit.trials import Trial
from gmrf.report.variograms import Variogram
from gmrf.results.held_out import held_out

LINK_LIMIT = 0.05
_LEAST_SKILL = 0.1
# In the log score, summed over the rows.
_LEAST_GAIN = 4.0
LEAST_PAIRS, _VARIOGRAM_FACTOR = 100, 2.0


class Finding(NamedTuple):
    """A question, whether the answer is reassuring, and the answer."""

    question: str
    good: bool
    answer: str


def _search(model: Any) -> Finding:
    question = "Are the parameters determined?"
    errors = model.standard_errors_
    values = model.parameters_.estimate
    if not model.converged_:
        return Finding(
            question, False, "The search did not converge. Fix a parameter, or simplify the model."
        )
    scales = (name for name in errors if not name.endswith("angle") and not name.startswith("noise"))
    if vague := [name for name in scales if not errors[name] <= abs(values[name])]:
        answer = (
            f"The data say little about {' and '.join(vague)}: the standard error is larger than "
            "the estimate. Predictions near the data are seldom affected."
        )
        return Finding(question, False, answer)
    return Finding(question, True, "The search converged." if errors else "All were given.")


def _gain(model: Any, trial: Trial) -> Finding:
    """By the log score, since squared errors of counts and amounts are those of the largest few."""
    data = replace(model.fit_.data, components=(), bayesian=False)
    marginals, rows = held_out(fit(data))
    alone = -marginals.log_predictive(rows)
    gains = alone.mean() - np.asarray(trial.log_score)
    good = bool(gains * len(data) > _LEAST_GAIN)
    answer = (
        f"{trial.name}: the log score is {trial.log_score:.4g}, and {alone.mean():.4g} without the effects."
    )
    return Finding(
        "Do neighbours help?", good, answer + " The map is little more than the trend." * (not good)
    )


def _skill(model: Any, trial: Trial) -> Finding:
    if trial.log_score is not None:
        return _gain(model, trial)
    misses, trend = float(np.mean((trial.truth - trial.mean) ** 2)), model.fit_.data.trend
    # The fitted mean of a long-ranged field may be far from the data, and would flatter the neighbours.
    whole, left = float(np.var(trial.truth)), float(np.var(trend.columns[:, 0]))
    share = max(1 - misses / whole, 0) if whole else 0.0
    answer = f"{trial.name}: the model explains {share:.1%} of the variance about the sample mean"
    answer += f", and the trend alone {max(1 - left / whole, 0):.1%}." if trend.rank > 1 and whole else "."
    good = misses < (1 - _LEAST_SKILL) * left
    return Finding(
        "Do neighbours help?", good, answer + " The map is little more than the trend." * (not good)
    )


def coverage_margin(trial: Trial) -> float:
    """How far from 95% a sound model's coverage may be: three standard errors, and at least two points."""
    return max(0.02, 3 * math.sqrt(0.95 * 0.05 / trial.independent))


def _coverage(trial: Trial) -> Finding:
    covered, margin = float(trial.coverage(0.95)), coverage_margin(trial)
    good = abs(covered - 0.95) <= margin + 1e-12
    answer = f"{trial.name}: the 95% intervals hold {covered:.1%} of the values."
    if not good:
        factor = np.quantile(np.abs(trial.z), 0.95, method="higher") / ndtri(0.975)
        answer += (
            f" They are too {'narrow' if covered < 0.95 else 'wide'}, and need {factor:.2g} times the width."
        )
    return Finding("Are the intervals honest?", good, answer)


def _outliers(model: Any, trial: Trial) -> Finding:
    # Normal errors pass this limit in one data set of a thousand.
    limit = float(-ndtri(0.0005 / trial.z.size))
    count = int((np.abs(trial.z) > limit).sum())
    subject = {0: "No error is", 1: "One error is"}.get(count, f"{count:,} errors are")
    answer = f"{subject} beyond {limit:.1f} standard deviations."
    cure, question = "use --transform", "Are the errors normal?"
    if not model.fit_.data.is_gaussian:
        cure, question = "try a family with heavier tails", "Does the family fit the extremes?"
    advice = f" Check the largest errors below for typing mistakes, or {cure}." if count else ""
    return Finding(question, not count, answer + advice)


def _chains(model: Any) -> Finding:
    rhat, size = model.diagnostics_["rhat"].max(), model.diagnostics_["ess"].min()
    good = not model.fit_.chains.notes
    answer = f"R-hat is at most {rhat:.3f}, and each estimate has {size:,.0f} effective draws or more."
    return Finding("Have the chains mixed?", good, answer + " Ask for more draws (--draws)." * (not good))


def _laplace(model: Any) -> list[Finding]:
    if model.fit_.data.is_gaussian:
        return []
    error = model.fit_.laplace_error
    answer = (
        f"It is off by about {abs(error.gap):.2g} in the log likelihood, over {error.effective:,.0f} "
        "effective parameters."
    )
    advice = " The standard deviations may be biased; pool rows, or use smoother or fewer effects."
    return [Finding("Is the Laplace approximation close?", not error.large, answer + advice * error.large)]


def _variogram(found: Variogram, fitted: Variogram) -> list[Finding]:
    """At short distances only: at long ones, a single field is far from its model by chance."""
    near = (found.pairs >= LEAST_PAIRS) & (found.distance <= found.distance.max(initial=0) / 3)
    if not near.any():
        return []
    distance = found.distance[near]
    expected = np.interp(distance, fitted.distance, fitted.semivariance)
    ratios = np.divide(found.semivariance[near], expected, out=np.ones(distance.size), where=expected > 0)
    good = bool(ratios.min() >= 1 / _VARIOGRAM_FACTOR and ratios.max() <= _VARIOGRAM_FACTOR)
    answer = f"At short distances it is {ratios.min():.2g} to {ratios.max():.2g} times the model's."
    advice = " Estimate the smoothness (--nu estimate), add a second term (--terms 2), or try --trend linear."
    return [Finding("Does the variogram fit?", good, answer + ("" if good else advice))]


def _link(model: Any) -> Finding:
    question, error = "Is the covariance the kernel's?", model.link_error_
    if error == 0:
        return Finding(question, True, f"The {model.method_} route uses the kernel exactly.")
    answer = f"The link error, the largest gap between the two, is {error:.2g} of the variance."
    barrier = any(component.why_no_gram() for component in model.fit_.data.components)
    cure = "give the Barrier a shorter max_edge" if barrier else "use a finer mesh, or the dense route"
    advice = f" The parameters describe the field only roughly; {cure}."
    return Finding(question, error <= LINK_LIMIT, answer + (advice if error > LINK_LIMIT else ""))


def findings(
    model: Any, trials: list[Trial], variograms: tuple[Variogram, Variogram] | None
) -> list[Finding]:
    """Every verdict that these trials and variograms allow."""
    tested = [*map(_coverage, trials), _outliers(model, trials[0])] if trials else []
    if trials and (model.fit_.data.components or trials[0].log_score is None):
        tested.insert(0, _skill(model, trials[0]))
    return [
        _search(model),
        *tested,
        *(_variogram(*variograms) if variograms else ()),
        _link(model),
        *([_chains(model)] if model.fit_.chains else _laplace(model)),
    ]
