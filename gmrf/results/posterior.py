"""The one probability law of a fit. Every mean, interval, draw, total and score is read from it."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Floats, Ints
from gmrf.families.family import Rows
from gmrf.families.links import IDENTITY, LOG
from gmrf.inference.coefficients import Coefficients, given_parameters, with_parameter_errors
from gmrf.inference.fit import Fit
from gmrf.results import criteria, totals
from gmrf.results.held_out import held_out
from gmrf.results.laws import Law
from gmrf.results.marginals import Marginals, Piece
from gmrf.results.parts import Part, Sampled, Setting, Targets, sampled_parts, settings_of

# A mean of so many medians rests on rare large values.
_SKEWED = 10.0


class Posterior:
    """Given the data, and under ML and REML given the estimates of the parameters too."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self._link = fit, fit.data.family.link
        # Each part's weight, coefficients and their covariance, left by the first pass over the parts.
        self._coefficients: list[tuple[float, Piece, Floats]] = []

    @cached_property
    def _sampled(self) -> list[Sampled]:
        return sampled_parts(self.fit, self.fit.chains) if self.fit.chains else []

    def _parts(self) -> Iterable[Part]:
        return self._sampled or settings_of(self.fit)

    def marginals(self, targets: Targets) -> Marginals:
        """The law of the predictor at each target."""
        pieces, families, weights, coefficients = [], [], [], []
        for part in self._parts():
            pieces.append(part.piece(targets))
            families.append(part.family)
            weights.append([part.weight])
            if self.fit.integration and not self._coefficients:
                coefficients.append((part.weight, *part.coefficients()))
        self._coefficients = self._coefficients or coefficients
        return Marginals(pieces, families, np.array(weights))

    def predict(self, targets: Targets, scale: str = "response") -> Law:
        """The law of each target on one of the `SCALES`."""
        marginals = self.marginals(targets)
        if scale != "link":
            self._warn_of_remote_means(marginals)
        return marginals.on(scale, targets.rows)

    def mean(self, targets: Targets) -> Floats:
        """The mean of the expected values, without their variances if it does not depend on them."""
        if self._link is IDENTITY and not self.fit.integration:
            return Setting(self.fit).centre(targets)
        return self.predict(targets).moments()[0]

    def _warn_of_remote_means(self, marginals: Marginals) -> None:
        if self._link is not LOG:
            return
        rows, law = self.fit.data.rows, marginals.on("rate")
        largest, mean = np.max(rows.y / np.where(rows.exposure > 0, rows.exposure, np.inf)), law.moments()[0]
        if (mean > largest).any() and (
            count := np.sum((mean > largest) & (mean > _SKEWED * law.quantile(0.5)))
        ):
            warnings.warn(
                f"at {count:,} of the {mean.size:,} rows the data say so little that the mean is above "
                f"every observed value and over {_SKEWED:g} times the median; it rests on rare large values, "
                "so read the median there, or keep nearer to the data",
                GmrfWarning,
                stacklevel=4,
            )

    def draw(
        self,
        targets: Targets,
        size: int,
        rng: np.random.Generator,
        scale: str = "response",
        sampler: str = "auto",
        seeded: bool = False,
    ) -> Floats:
        """Joint draws, (size, m)."""
        weights = [part.weight for part in self._sampled] or (
            self.fit.integration and self.fit.integration.weights
        )
        counts, batches = rng.multinomial(size, weights) if weights and len(weights) > 1 else [size], []
        for part, count in zip(self._parts(), counts, strict=True):
            if not count:
                continue
            draws = part.draw(targets, int(count), rng, sampler, seeded)
            if scale == "observation" and targets.rows is not None:
                draws = part.family.draw(draws, targets.rows, rng)
            elif scale != "link":
                draws = part.to_means(targets)(draws)
            batches.append(draws)
        return np.ascontiguousarray(batches[0]) if len(batches) == 1 else rng.permutation(np.vstack(batches))

    def total(self, targets: Targets, weights: sparse.csr_array) -> Law:
        """The law of each row of ``weights`` times the targets' expected values."""
        if self._link is IDENTITY and (law := totals.linear_sums(self._parts(), targets, weights)):
            return law
        self._warn_of_remote_means(marginals := self.marginals(targets))
        return totals.drawn_sums(self._parts, marginals, self.fit, targets, weights)

    def held_out(self, groups: Ints | None = None, names: Sequence[str] = ()) -> tuple[Marginals, Rows]:
        """The law of each fitted row's predictor without that row, or without its group, and those rows."""
        return held_out(self.fit, groups, names)

    @cached_property
    def _estimates(self) -> Coefficients:
        return with_parameter_errors(self.fit)

    def _coefficient_parts(self) -> tuple[Floats, Sequence[Piece], Floats]:
        self._coefficients = self._coefficients or [(p.weight, *p.coefficients()) for p in self._parts()]
        weights, pieces, covariances = zip(*self._coefficients, strict=True)
        return np.array(weights), pieces, np.array(covariances)

    def coefficients(self) -> tuple[Floats, Floats]:
        """The coefficients of the design's own columns, and their covariance."""
        if not self.fit.integration:
            return given_parameters(self.fit) if self.fit.data.is_gaussian else self._estimates[:2]
        weights, pieces, covariances = self._coefficient_parts()
        mean = weights @ (means := np.array([piece.mean for piece in pieces]))
        return mean, np.tensordot(weights, covariances, 1) + (means - mean).T * weights @ (means - mean)

    def coefficient_quantile(self, level: float) -> Floats:
        if not self.fit.integration:
            estimates, _, scales, degrees = self._estimates
            return estimates + scales * stdtrit(degrees, level)
        weights, pieces, _ = self._coefficient_parts()
        if not pieces[0].mean.size:
            return np.empty(0)
        return (
            Marginals(pieces, [self.fit.owners[-1]] * len(pieces), weights[:, None])
            .on("link")
            .quantile(level)
        )

    def parameter_summary(self) -> dict[str, tuple[float, ...]]:
        """Under Bayes and MCMC, each parameter's mean, standard deviation and central 95% interval."""
        if (chains := self.fit.chains) is not None:
            ends = {
                name: np.quantile(draws, [0.025, 0.975]).tolist() for name, draws in chains.values.items()
            }
            return {name: (float(v.mean()), float(v.std()), *ends[name]) for name, v in chains.values.items()}
        return dict(self.fit.integration.summary) if self.fit.integration else {}

    @cached_property
    def criteria(self) -> dict[str, float]:
        """The deviance of rows that are left out, and under Bayes and MCMC also WAIC and DIC."""
        data, (left_out, rows), values = self.fit.data, self.held_out(), {}
        # A value without noise has no density given its predictor.
        if self.fit.integration and (not data.is_gaussian or self.fit.setting.variances.all()):
            if self._sampled:
                moments = criteria.moments_by_draws(self._sampled, rows)
            else:
                moments = criteria.moments_by_quadrature(left_out, rows)
            means = {name: summary[0] for name, summary in self.parameter_summary().items()}
            values = criteria.bayesian_criteria(moments, data.parameters.fill(means)[-1], rows)
        values["loo"] = float(-2 * left_out.log_predictive(rows).sum())
        return {name: value - 2 * data.formula_jacobian for name, value in values.items()}
