"""The Laplace approximation and its gradient, as a function of a point of the box."""

import math
from collections import deque
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gmrf._base.types import Floats
from gmrf.engines.system import Setting
from gmrf.inference.laplace.approximation import Laplace, Mode
from gmrf.inference.search.climb import Evaluation, Slope, with_secant
from gmrf.inference.search.objective import SLOPE_STEP, Objective

# Gradients this close to the latest one correct its information, which is rougher than for Gaussian data.
_REMEMBERED, _NEARBY = 6, 1.0


class LaplaceObjective(Objective):
    """Each search for the mode starts from that of the likeliest parameters so far, which is ``start``."""

    has_information = False

    def __init__(self, *arguments: Any, start: Mode | None = None, roughly: bool = False) -> None:
        super().__init__(*arguments)
        self.start, self._roughly, self._best = start, roughly, -math.inf
        self._trail: deque[tuple[Floats, Floats]] = deque(maxlen=_REMEMBERED)

    def laplace(self, vector: Floats, start: Mode | None) -> Laplace:
        return Laplace(self.data, self._factorise, self.box.values(vector), start, roughly=self._roughly)

    def likelihood(self, vector: Floats) -> Evaluation:
        here = self.laplace(vector, self.start)
        if (height := here.value + self.penalty(vector)) > self._best:
            self.start, self._best = here.mode, height
        return Evaluation(here.value, partial(self._slope, vector, here))

    def _slope(self, vector: Floats, here: Laplace) -> Slope:
        data, hessian, dual = self.data, here.hessian, here.newton.point.dual
        sides = [
            [data.parameters.fill(self.box.values(vector + sign * step)) for sign in (-1, 1)]
            for step in SLOPE_STEP * np.eye(vector.size)
        ]
        pairs: Any = [[Setting(owners[:-1], hessian.variances) for owners in pair] for pair in sides]
        columns = (here.newton.point.effects + hessian.variances * dual)[:, None]
        if data.restricted:
            columns = np.column_stack([columns, data.trend.columns[:, 1:] @ hessian.spread])
        slopes = hessian.system.slopes(pairs, columns)
        # ΔK a: how the effects would move if their dual stayed.
        moves = slopes.products[:, :, 0].T / (2 * SLOPE_STEP)
        traces = np.einsum("nk,pnk->p", slopes.solved[:, 1:], slopes.products[:, :, 1:]) - slopes.logdet
        gradient = (dual / 2 + here.determinant_step.dual) @ moves + traces / (4 * SLOPE_STEP)
        answer = hessian.step(hessian.weights[:, None] * moves)
        information = moves.T @ answer.dual / 2
        if own := [at for at, (before, after) in enumerate(sides) if before[-1] != after[-1]]:
            scores, gradients = np.transpose(
                [_row_slopes(here, sides[at][0][-1], sides[at][1][-1]) for at in own], (1, 0, 2)
            )
            gradient[own] += scores.sum(axis=1)
            information[own] -= (cross := gradients @ (moves - answer.eta(data.trend)) / 2)
            information[:, own] -= cross.T
            information[np.ix_(own, own)] += scores @ scores.T
        return Slope(gradient, self._corrected(vector, gradient, information), np.zeros(vector.size))

    def _corrected(self, vector: Floats, gradient: Floats, information: Floats) -> Floats:
        values, axes = np.linalg.eigh((information + information.T) / 2)
        information = axes * np.abs(values) @ axes.T
        self._trail.append((vector.copy(), gradient.copy()))
        near = [pair for pair in self._trail if np.abs(pair[0] - vector).max() < _NEARBY]
        for (first, before), (second, after) in pairwise(near):
            information = with_secant(information, second - first, before - after)
        return information


def _row_slopes(here: Laplace, before: Any, after: Any) -> tuple[Floats, Floats]:
    """Across two families: each row's share of the likelihood's slope, and the slope of its gradient."""
    rows, eta = here.data.rows, here.newton.eta
    ends = zip(before.expand(eta, rows)[:3], after.expand(eta, rows)[:3], strict=True)
    density, gradient, weight = (high - low for low, high in ends)
    density += after.constant(rows) - before.constant(rows)
    share = density - here.eta_variances * weight / 2 + here.determinant_step.eta(here.data.trend) * gradient
    return share / (2 * SLOPE_STEP), gradient / (2 * SLOPE_STEP)
