"""From a saved file to a fitted model."""

import os
from typing import Any

from gmrf.models.kriging.kriging import Kriging
from gmrf.models.model import Model
from gmrf.models.saving import format_1
from gmrf.results.archive import load_state


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Kriging` or a `Model` that its ``save`` wrote. Nothing in the file is run.

    Examples
    --------
    >>> import gmrf, pathlib, tempfile
    >>> model = gmrf.Kriging(gmrf.Matern(range=3, sigma=1), noise=0.1).fit([0.0, 1.0, 2.0], [1.0, 3.0, 2.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(pathlib.Path(folder, "model.gmrf"))
    ...     gmrf.load(pathlib.Path(folder, "model.gmrf")).kernel_
    Matern(range=3.0, nu=1.0, sigma=1.0)
    """
    version, state = load_state(path)
    try:
        state = format_1.migrate(state) if version == 1 else state
        settings = dict(state["settings"])
        if state["model"] == "Kriging":
            model: Kriging | Model = Kriging(**settings)
        else:
            model = Model(settings.pop("formula"), *settings.pop("effects"), **settings)
        model._restore(state)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); restore it, or fit and save it again") from None
    return model
