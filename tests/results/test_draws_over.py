"""A field over times or variables, drawn on a large map as copies in space."""

import numpy as np
import pandas as pd
import pytest

import gmrf
from gmrf import Effect, Matern, Model, families, kernels
from gmrf.results.draws import choice

OVER = [kernels.AR1(0.7), kernels.IID(), kernels.RandomWalk(), kernels.Coregional([[1, 0.6], [0.6, 2]])]


@pytest.mark.parametrize("over", OVER, ids=lambda kernel: type(kernel).__name__)
def test_the_draws_have_the_law_of_dense_algebra(over):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((60, 2)), columns=["x", "y"]).assign(
        t=np.arange(60) % 2, z=rng.normal(size=60)
    )
    effect = Effect(["x", "y"], Matern(0.4, sigma=0.8), over=Effect("t", over))
    model = Model("z ~ 1", effect, family=families.Gaussian(0.3), method="dense").fit(table)
    cells = pd.DataFrame(gmrf.Grid((8, 8), 1 / 7).points, columns=["x", "y"])
    cells, signs = pd.concat([cells.assign(t=0), cells.assign(t=1)]), np.repeat([1, -1], 64)
    draws = choice.sample(model.fit_, *model.inputs_.targets(cells), 3000, rng, "fast")
    exact = model.predict(cells)
    scores = (draws - exact["mean"].to_numpy()) / exact["std"].to_numpy()
    assert np.abs(scores.mean(axis=0)).max() < 0.08 and np.abs(scores.std(axis=0) - 1).max() < 0.06
    assert (draws @ signs).std() == pytest.approx(model.total(cells, signs)["std"], rel=0.05)
