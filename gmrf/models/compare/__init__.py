"""Fitting several covariance families to the same data, as in Table 2 of Guinness and Fuentes."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._base.arguments import finite, floats, whole
from gmrf._base.errors import ConvergenceError, GmrfWarning, NotPositiveDefiniteError
from gmrf._base.memory import require_memory
from gmrf._base.progress import progress, show_progress
from gmrf._base.types import Floats, Ints, Seed
from gmrf.domains import Domain
from gmrf.domains.spaces import Space
from gmrf.kernels import Kernel
from gmrf.models.compare.families import named_kernels
from gmrf.models.kriging.inputs import checked_data, space_of
from gmrf.models.kriging.kriging import Kriging
from gmrf.results.scores import scores

if TYPE_CHECKING:
    import pandas as pd

_FEWEST = 10
_SCORES = ("rmse", "mae", "crps", "interval", "width", "coverage")


def _cubic_in_latitude(low: float, high: float, points: Floats) -> np.ndarray:
    return np.polynomial.legendre.legvander((2 * points[:, 1] - low - high) / (high - low), 3)


def _latitude_trend(space: Space, points: Floats) -> Any:
    if space.kind != "sphere":
        raise ValueError('the trend "latitude" needs a sphere; give one, or use "constant" or "linear"')
    latitudes = np.unique(points[:, 1])
    if latitudes.size < 4:
        raise ValueError(f'a cubic needs 4 latitudes, not {latitudes.size}; use the trend "constant"')
    return partial(_cubic_in_latitude, latitudes[0], latitudes[-1])


def _split(observed: Ints, train: int | None, test: int | None, rng: Seed) -> tuple[Ints, Ints]:
    count = observed.size
    if count < _FEWEST:
        raise ValueError(f"a comparison needs at least {_FEWEST} values, but there are {count}")
    held = None if test is None else whole("test", test)
    fitted = (
        whole("train", train, 5) if train is not None else max(min(1000, count - (held or count // 5)), 5)
    )
    held = held or max(min(1000, count - fitted), 1)
    if fitted + held > count:
        raise ValueError(
            f"cannot fit {fitted:,} values and hold out {held:,} of only {count:,}; ask for fewer"
        )
    advice = "train on fewer rows, then krige them all with a Matern kernel on the sparse route"
    require_memory(16.0 * fitted**2, f"a comparison on {fitted:,} rows", advice)
    order = np.random.default_rng(rng).permutation(observed)
    return np.sort(order[:fitted]), np.sort(order[fitted : fitted + held])


def _take(covariates: Any, rows: Ints) -> Any:
    if covariates is None:
        return None
    return covariates.iloc[rows] if hasattr(covariates, "iloc") else np.asarray(covariates)[rows]


def compare(
    X: Any,
    y: Any,
    kernels: Iterable[Kernel | str] | Mapping[str, Kernel] | None = None,
    domain: Domain | None = None,
    *,
    trend: Any = "constant",
    covariates: Any = None,
    train: int | None = None,
    test: int | None = None,
    level: float = 0.9,
    rng: Seed = 0,
) -> "pd.DataFrame":
    """Fit each kernel with a nugget by REML to the same random rows, and score it on other rows.

    Parameters
    ----------
    X, y, covariates
        As in `Kriging.fit`.
    kernels : list or dict, optional
        Kernels, or names of standard families. By default, every standard family valid on the domain.
    domain : Sphere or Circle, optional
        The geometry, if it is not flat.
    trend
        As in `Kriging`, or ``"latitude"`` for a cubic in latitude.
    train, test : int, optional
        How many rows to fit and to hold out. By default 80% and the rest, but at most 1,000 each.
    level : float
        The level of the prediction intervals.
    rng
        The seed of the split.

    Returns
    -------
    pandas.DataFrame
        A row for each kernel, from the highest likelihood down. ``delta`` is the log likelihood less the
        best, ``note`` holds the fit's warnings, and ``model`` is the fitted `Kriging`. A kernel that could
        not be fitted comes last, with its reason as the note. ``attrs`` has the ``train`` and ``test`` rows.

    Examples
    --------
    >>> import numpy as np, gmrf
    >>> X = np.random.default_rng(0).uniform(0, 10, (120, 2))
    >>> y = gmrf.simulate(gmrf.Matern(range=5, nu=2.5), X, rng=1)
    >>> list(gmrf.inference.compare(X, y, ["Spherical", "Matern"]).index)
    ['Matern', 'Spherical']
    """
    import pandas as pd

    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    if not isinstance(domain, Domain | None):
        raise ValueError(f"domain must be a domain, such as gmrf.Sphere(), or None, not {domain!r}")
    space = space_of(None, domain, finite("X", X), y)
    # All the rows are checked here, so that an error counts them as the caller does.
    checked_data(space, X, y, covariates, None)
    points, values = space.check(X), floats("y", y).ravel()
    candidates = named_kernels(kernels, space)
    fitted, held = _split(np.flatnonzero(~np.isnan(values)), train, test, rng)
    trend = (
        _latitude_trend(space, points[fitted]) if isinstance(trend, str) and trend == "latitude" else trend
    )

    def row(kernel: Kernel) -> dict[str, Any]:
        method = "dense" if kernel._closed_form else "sparse"
        model = Kriging(kernel, domain, trend=trend, method=method, likelihood="reml")
        with warnings.catch_warnings(record=True) as caught, show_progress(False):
            warnings.simplefilter("always", GmrfWarning)
            try:
                model.fit(points[fitted], values[fitted], _take(covariates, fitted))
            except (NotPositiveDefiniteError, ConvergenceError) as error:
                return {"note": f"not fitted: {error}"}
            mean, std = model.predict(
                points[held], return_std=True, include_noise=True, covariates=_take(covariates, held)
            )
        found = scores(values[held], mean, std, level)
        return {
            "log_likelihood": model.log_likelihood_,
            "aic": model.aic_,
            **{name: found[name] for name in _SCORES},
            "parameters": {p.name: model.kernel_.values()[p.name] for p in kernel.free()},
            "noise": model.noise_,
            "note": " ".join(dict.fromkeys(f"{warning.message}." for warning in caught)),
            "model": model,
        }

    rows = [row(kernel) for kernel in progress(candidates.values(), "comparing", unit="kernel")]
    if not any("model" in entry for entry in rows):
        raise ValueError(f"no kernel could be fitted; the first was {rows[0]['note']}")
    columns = max(rows, key=len)
    table = pd.DataFrame(rows, index=pd.Index(list(candidates), name="kernel"), columns=list(columns))
    table.insert(0, "delta", table["log_likelihood"] - table["log_likelihood"].max())
    table = table.sort_values("delta", ascending=False, kind="stable")
    table.attrs.update(train=tuple(fitted.tolist()), test=tuple(held.tolist()))
    return table
