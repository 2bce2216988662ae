"""Estimation: the search, Laplace's method, integration and MCMC.

It also gives the public names of the layers that stand on it.
"""

import sys

from gmrf.models.blocks import blocks
from gmrf.models.compare import compare
from gmrf.models.kriging.kriging import Kriging
from gmrf.models.model import Model
from gmrf.models.saving.loading import load
from gmrf.results.scores import scores

__all__ = ["Kriging", "Model", "blocks", "compare", "load", "scores"]

# Programs and pickles name these modules by their released paths.
_RELEASED_PATHS = {"compare": compare, "kriging.kriging": Kriging, "model": Model, "scores": scores}
sys.modules.update({f"{__name__}.{path}": sys.modules[v.__module__] for path, v in _RELEASED_PATHS.items()})
