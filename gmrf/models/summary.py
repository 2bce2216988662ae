"""A fit as text to print."""

import math
from collections.abc import Iterator, Sequence

from gmrf.inference.fit import Fit

# A name, a value, and its standard error unless it was given.
Estimate = tuple[str, float, float | None]


def _error(value: float | None) -> str:
    return "fixed" if value is None else f"{float(f'{value:.3g}'):g}" if math.isfinite(value) else "unbounded"


def _table(fit: Fit, estimates: Sequence[Estimate]) -> Iterator[str]:
    by_row = fit.data.is_gaussian and not fit.data.family.free() and "times" in fit.data.rows.extras
    rows = [("", "mean", "std. dev.") if fit.integration else ("", "estimate", "std. error")]
    rows += [
        (name, f"{v:.5g}", _error(std))
        for name, v, std in estimates
        if not (by_row and name == "noise" and std is None)
    ]
    width = max(len(row[0]) for row in rows)
    yield from (f"  {name:<{width}}  {value:>11}  {error:>10}" for name, value, error in rows)
    if by_row:
        noise = fit.setting.variances**0.5
        yield f"each row's noise is given, from {noise.min():.3g} to {noise.max():.3g}"
    for field, term, _ in fit.varying():
        pairs = zip(("sigma", "range"), (term.sigma, term.range), term.local(field.sites.points), strict=True)
        spans = (f"{name} from {v.min():.3g} to {v.max():.3g}" for name, given, v in pairs if given)
        yield from (f"at the data, {field.name or 'the field'} has {span}" for span in spans)


def _method(fit: Fit, count: int) -> Iterator[str]:
    if chains := fit.chains:
        rhats, sizes = zip(*chains.diagnostics.values(), strict=True)
        yield f"{chains.size:,} draws by MCMC, at least {min(sizes):,.0f} effective; R-hat {max(rhats):.3f}"
    if integration := fit.integration:
        design = f", from {len(integration.weights)} points of {integration.design}" * bool(
            integration.design
        )
        yield f"log marginal likelihood {fit.log_likelihood:,.2f}{design}"
    elif fit.engine.has_likelihood:
        label = "restricted log likelihood" if fit.data.restricted else "log likelihood"
        yield f"{label} {fit.log_likelihood:,.2f}, AIC {2 * (count - fit.log_likelihood):,.2f}"
    if not fit.data.is_gaussian:
        yield f"Laplace error about {abs(fit.laplace_error.gap):.2g} in the log likelihood"
    if approximation := fit.engine.describe():
        yield f"link error {fit.link_error:.2g} of the variance, {approximation}"
    yield f"why {fit.method}: {fit.reason}"


def summary(fit: Fit, title: str, estimates: Sequence[Estimate], count: int) -> str:
    """``count`` is the number of estimates that AIC charges for."""
    heading, notes = f"{title} fitted to {len(fit.data):,} values on the {fit.method} route", fit.notes
    return "\n".join(
        [heading, *_table(fit, estimates), *_method(fit, count), *fit.account, *(f"note: {n}" for n in notes)]
    )
