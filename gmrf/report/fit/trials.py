"""How well a fitted model predicts values that it has not seen."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from gmrf._base.errors import GmrfWarning
from gmrf._base.types import Bools, Floats, Ints
from gmrf.report.fit.subject import Subject, is_plain, main_field, outer

FOLDS = 5
_MOST_BLOCKS = 100
# Each fold costs a factorisation, and past this size one fold has values enough.
_ONE_FOLD = 200_000


@dataclass(frozen=True, eq=False)
class Trial:
    """Predictions of measurements that were held out. They count as ``independent`` separate tests.

    ``rows`` are their places among the fitted rows, unless they are the caller's own. ``z`` has their
    quantile residuals, which are the errors in standard deviations if the predictions are normal. If they
    are not, they have ``log_scores``.
    """

    name: str
    rows: Ints | None
    truth: Floats
    mean: Floats
    std: Floats
    z: Floats
    independent: int
    log_scores: Floats | None = None

    @property
    def log_score(self) -> float | None:
        return None if self.log_scores is None else float(self.log_scores.mean())

    def of(self, label: str, chosen: Bools) -> "Trial":
        """The part that is among some of the fitted rows."""
        own = chosen[self.rows]
        arrays: Any = {key: value[own] for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, name=f"{self.name}, {label}", **arrays)

    def coverage(self, levels: Any) -> Any:
        """The share of the values inside the central interval of each level."""
        sizes = np.sort(np.abs(self.z))
        return np.searchsorted(sizes, ndtri((1 + np.asarray(levels)) / 2), side="right") / sizes.size


def _trial(model: Any, name: str, found: Any, rows: Ints | None, independent: int) -> Trial:
    truth, mean, std, z, log_scores = found[["observed", "mean", "std", "residual", "log_score"]].to_numpy().T
    normal = is_plain(model) and not model.fit_.integration
    return Trial(name, rows, truth, mean, std, z, independent, None if normal else log_scores)


def leave_one_out(model: Any) -> Trial:
    """Each value from all the others."""
    found = model.cross_validate()
    return _trial(model, "Leave one out", found, np.arange(len(found)), len(found))


def blocks(model: Any) -> Ints:
    """Each row's block: the nearest of some rows drawn at random, which is compact in any geometry."""
    field = outer(main_field(model)[0])
    places = field.space.embed(field.sites.points)
    count = int(np.clip(len(places) // 4, FOLDS, _MOST_BLOCKS))
    centres = np.random.default_rng(0).permutation(len(places))[:count]
    return np.asarray(KDTree(places[centres]).query(places)[1])


def leave_blocks_out(model: Any) -> Trial:
    """Each block of neighbours from the other folds' blocks, at the fitted parameters."""
    block = blocks(model)
    most = 1 if block.size > _ONE_FOLD else FOLDS
    with warnings.catch_warnings():
        # The iterative engine would state its Monte Carlo error for each fold.
        warnings.simplefilter("ignore", GmrfWarning)
        found = model.cross_validate(block % FOLDS, most=most)
    rows = np.flatnonzero(block % FOLDS < most)
    # Errors within a block are alike, so a block is worth a few tests however many values it has.
    return _trial(model, "Leave blocks out", found, rows, min(rows.size, 4 * np.unique(block[rows]).size))


def held_out(subject: Subject, truth: Floats) -> Trial:
    """The caller's own test values."""
    known = ~np.isnan(truth)
    count = min(int(known.sum()), 4 * _MOST_BLOCKS)
    return _trial(subject.model, "Your test values", subject.measurements(known), None, count)
