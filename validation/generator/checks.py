"""One fit is one probability law, so its results agree with each other."""

import math
import pickle
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
from scipy.optimize import linprog

import gmrf
from gmrf import Effect, Model, families
from gmrf.effects.curve import Curve
from gmrf.kernels import AR1, Coregional, RandomWalk
from validation.generator import tolerances
from validation.generator.cases import Case
from validation.generator.changes import invariance
from validation.generator.effects import SPANS
from validation.generator.tolerances import ROUNDING, SIGMAS, Gap, gap, holds, same_laws

DRAWS, MAP_DRAWS, MAP_SIZE = 2000, 300, 2100


def bounds(case: Case, model: Model) -> Iterator[Gap]:
    laws = {scale: model.predict(case.targets, scale, median=True) for scale in ("response", "observation")}
    laws |= {"total": model.total(case.targets, by="soil", median=True)}
    laws |= {"held-out": model.cross_validate(median=True)}
    for name, law in laws.items():
        yield holds(f"{name} laws are finite", np.isfinite(law))
        yield holds(f"{name} medians are within bounds", law["median"].between(law.lower, law.upper))
        if case.response.positive:
            yield holds(f"{name} bounds are not negative", law.lower >= 0)
    parameters = model.parameters_
    yield holds(
        "parameters are within bounds", parameters.estimate.between(parameters.lower, parameters.upper)
    )
    means, new = laws["response"], laws["observation"]
    # The families of a mixture are pooled, and quadrature sums a new datum's moments.
    yield gap("a new datum has the expected value", means["mean"], new["mean"], new["std"], tolerances.SEARCH)


def single_rows(case: Case, model: Model) -> Iterator[Gap]:
    """A row's law does not depend on the rest of the table, and a bound is exceeded as often as it says."""
    law, some = model.predict(case.targets), case.targets[[at in (2, 12, 14) for at in range(24)]][::-1]
    again = model.predict(some, above=law.upper)
    slack = ROUNDING + math.sqrt(2) * tolerances.monte_carlo(model) * (case.inference == "mcmc")
    slack += tolerances.link(model) + tolerances.monte_carlo(model) * (model.method_ == "iterative")
    yield same_laws("a row is predicted alike in any table", law.loc[some.index], again, slack)
    # The normal density at that bound is 0.058. A bound that has rounded to 1 is never exceeded.
    chances = again.exceedance.where(law.upper != 1, 0.025)
    yield gap("an upper bound is exceeded 1 time in 40", chances, 0.025, 0.058, 2 * slack)


def sums(case: Case, model: Model) -> Iterator[Gap]:
    targets = case.targets
    weighted = model.predict(targets)["mean"] * targets.w
    total, parts = model.total(targets, "w"), model.total(targets, "w", by="lab")
    yield gap("means add up to the total", weighted.sum(), total["mean"], total["std"], ROUNDING)
    yield gap(
        "means add up by label", weighted.groupby(targets.lab).sum(), parts["mean"], parts["std"], ROUNDING
    )
    whole = model.predict(targets, "link")
    shares = sum(
        model.predict(targets, "link", effects=name)["mean"] for name in ("formula", *model.kernels_)
    )
    drawn = tolerances.monte_carlo(model) if case.inference == "mcmc" else 0
    yield gap("effects add up to the predictor", whole["mean"], shares, whole["std"], ROUNDING + drawn)
    if type(case.response.family) is families.Poisson:
        # With a flat prior on the intercept, the sum of the fitted means has a gamma law whose shape is this.
        count, total = case.table.value.sum(), model.total(case.table)
        # What nodes lose of a field goes to each fitted row alone, and a prediction has it anew.
        lost = tolerances.link(model) * np.std(model.predict(case.table, "link")["mean"])
        tolerance = tolerances.APPROXIMATION + tolerances.monte_carlo(model)
        tolerance += lost * math.sqrt(np.square(case.table.value).sum() / count)
        yield gap("Poisson means add up to the counts", total["mean"], count, count**0.5, tolerance)


def _like_draws(
    name: str, law: pd.DataFrame, draws: np.ndarray, slack: float, heavy: bool = False
) -> Iterator[Gap]:
    """Moments are compared where the law is not so skewed that rare draws decide them."""
    size, mean, std = len(draws), law["mean"].to_numpy(), law["std"].to_numpy()
    if (mild := std < (law.upper - law.lower).to_numpy() / 3).any() and not heavy:
        mean, std, some = mean[mild], std[mild], draws[:, mild]
        # Draws show too little of a long tail, so a positive quantity has at least a log-normal's kurtosis.
        w = 1 + (std / mean) ** 2 * (some.min(axis=0) >= 0)
        kurtosis = np.maximum(np.mean(((some - mean) / std) ** 4, axis=0), w**4 + 2 * w**3 + 3 * w**2 - 3)
        yield gap(f"means of {name}", some.mean(axis=0), mean, std, slack + SIGMAS / size**0.5)
        error = np.sqrt((kurtosis - 1) / (4 * size))
        yield gap(f"deviations of {name}", some.std(axis=0), std, std, slack + SIGMAS * error)
    # The share of draws below a median has the standard error 0.5 / sqrt(size), and moves 0.4 a deviation.
    middle = law["median"].to_numpy()
    excess = np.maximum((draws < middle).mean(axis=0), (draws > middle).mean(axis=0)).clip(0.5)
    yield gap(f"medians of {name}", excess, 0.5, 0.4, slack + 1.25 * SIGMAS / size**0.5)


def _affordable(model: Model, size: int) -> int:
    """The iterative engine solves its equations once for each draw."""
    return 100 if model.method_ == "iterative" else size


def draws(case: Case, model: Model) -> Iterator[Gap]:
    targets, slack, size = case.targets, tolerances.monte_carlo(model), _affordable(model, DRAWS)
    for scale in ("link", "response", "observation"):
        law, drawn = model.predict(targets, scale, median=True), model.sample(targets, size, 1, scale)
        # Student's t may have no fourth moment, and then its draws say little of its deviation.
        heavy = scale == "observation" and isinstance(case.response.family, families.StudentT)
        yield from _like_draws(f"{scale} draws", law, drawn, slack, heavy)
    values: list[float] = []
    derived = model.derive(targets, lambda draw: values.append(draw.sum()) or values[-1], size, 2)
    yield gap("derive gives its draws' mean", derived["mean"], np.mean(values), derived["std"], ROUNDING)
    # A total that is not linear has 4,000 draws of its own.
    total, slack = model.total(targets, median=True).to_frame().T, slack + SIGMAS / math.sqrt(4000)
    yield from _like_draws("derived totals", total, np.array(values)[:, None], slack)


def draws_of_a_map(case: Case, model: Model) -> Iterator[Gap]:
    """Above 2,048 targets on a grid, another sampler takes over."""
    names = [name for effect in model.effects[:1] for name in effect.columns if name in SPANS]
    if not names:
        return
    axes = [np.linspace(*SPANS[name], math.ceil(MAP_SIZE ** (1 / len(names))), False) for name in names]
    cells = pd.MultiIndex.from_product(axes, names=names).to_frame(index=False)
    cells = cells.merge(case.targets[:1].drop(columns=names), "cross")
    slack = tolerances.monte_carlo(model) + tolerances.link(model)
    some, drawn = cells[::21], model.sample(cells, _affordable(model, MAP_DRAWS), 3, "link")[:, ::21]
    yield from _like_draws("a map's draws", model.predict(some, "link", median=True), drawn, slack)


def _frozen(case: Case, model: Model) -> Model:
    """The model with its estimates as given values."""
    effects = []
    for effect, kernel in zip(model.effects, model.kernels_.values(), strict=True):
        given = {"kernel": kernel}
        if effect.over:
            free = isinstance(effect.over.kernel, AR1 | Coregional)
            given = {
                "kernel": kernel.kernel,
                "over": Effect(effect.over.columns, kernel.over) if free else effect.over,
            }
        effects.append(Effect(**effect.arguments() | given))
    family, method = model.fit_.owners[-1], model.method_.replace("fft", "markov")
    return Model(model.formula, *effects, family=family, method=method, inference=case.inference)


def _knots(model: Model) -> list[int]:
    return [part.knots.size for part in model.fit_.data.components if isinstance(part, Curve)]


def held_out(case: Case, model: Model) -> Iterator[Gap]:
    table, singly, exact = case.table, model.cross_validate(), case.response.gaussian
    jacobians = {"value": 0, "log(value)": 1, "sqrt(value)": 0.5}[case.response.written]
    slopes = jacobians and (jacobians * np.log(table.value) - math.log(jacobians)).sum()
    loo = 2 * (singly.log_score.sum() + slopes)
    yield gap(
        "the criterion loo is that of cross_validate", model.criteria_["loo"], loo, len(table), ROUNDING
    )
    if case.inference in ("bayes", "mcmc"):
        return
    slack = ROUNDING + math.sqrt(2) * tolerances.monte_carlo(model) + tolerances.link(model)
    first = model.cross_validate(np.arange(len(table)), most=4)
    tolerance = slack + 2 * tolerances.APPROXIMATION * (not exact)
    yield gap("one row out is a group of one", first["mean"], singly["mean"][:4], first["std"], tolerance)
    # The rows that set the ends of a curve or of a lattice stay in.
    numbers = table[
        [name for e in model.effects for name in e.columns if name in (*SPANS, "depth", "error", "step")]
    ]
    inner = ~(numbers.eq(numbers.min()) | numbers.eq(numbers.max())).any(axis=1).to_numpy()
    held = inner & (np.cumsum(inner) % 8 == 1)
    without = _frozen(case, model).fit(table.assign(value=table.value.mask(held)))
    slack += tolerances.MATCHING * (not exact) + tolerances.link(without) + tolerances.monte_carlo(without)
    if _knots(model) != _knots(without):
        # Knots follow the data, so this is another model.
        return
    # A curve is centred and scaled on the rows that it has, so that share of its variance may be misplaced.
    curves = any(isinstance(effect.kernel, RandomWalk) and not effect.domain for effect in model.effects)
    slack += math.sqrt(held.mean()) * curves
    grouped, direct = model.cross_validate(np.where(held, 0, 1), most=1), without.evaluate(table[held])
    yield gap("a group out is a fit without it", grouped["mean"], direct["mean"], direct["std"], slack)
    yield gap("and has that fit's scores", grouped.log_score, direct.log_score, 1 + direct.residual**2, slack)


def coefficients(case: Case, model: Model) -> Iterator[Gap]:
    coef, covariance = model.coef_, model.coef_covariance_
    yield holds("coefficients are within bounds", (coef.lower < coef.estimate) & (coef.estimate < coef.upper))
    yield gap(
        "coefficients have their covariance", np.diag(covariance) ** 0.5, coef["std"], coef["std"], ROUNDING
    )
    design = formulaic.model_matrix(case.right_side, case.targets)
    names, design = list(design), design.to_numpy(float)
    law, mean = (
        model.predict(case.targets, "link", effects="formula"),
        design @ coef.estimate[names].to_numpy(),
    )
    if case.response.gaussian or case.inference in ("bayes", "mcmc"):
        std = np.sqrt(np.sum(design @ covariance.loc[names, names].to_numpy() * design, axis=1))
        ours = pd.DataFrame({"mean": mean, "std": std})
        yield same_laws("the formula's part is that of the coefficients", law, ours, ROUNDING)
    else:
        # The estimate is a mode, and no law with one peak has its mean further from that.
        yield gap("the formula's part is near the coefficients'", law["mean"], mean, law["std"], math.sqrt(3))


def saving(case: Case, model: Model) -> Iterator[Gap]:
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model.gmrf")
        copies = {"saving": gmrf.load(path), "pickling": pickle.loads(pickle.dumps(model))}
    law, coef = model.predict(case.targets), model.coef_
    # A copy finds the mode again, from where the fit left it.
    tolerance = ROUNDING if case.response.gaussian else tolerances.SEARCH
    for name, copy in copies.items():
        yield same_laws(f"predictions survive {name}", law, copy.predict(case.targets), tolerance)
        yield gap(
            f"the likelihood survives {name}", model.log_likelihood_, copy.log_likelihood_, 1, tolerance
        )
    widths = (coef.upper - coef.lower).to_numpy()[:, None] / 4
    yield gap("coefficients survive saving", coef, copies["saving"].coef_, widths, tolerances.SEARCH)


def kriging(case: Case, model: Model) -> Iterator[Gap]:
    """Where the model can be written with arrays."""
    if len(model.effects) != 1 or not case.response.kriging or case.inference not in ("ml", "reml"):
        return
    (effect,), table = model.effects, case.table
    graph = effect.domain if isinstance(effect.domain, gmrf.Graph) else None
    if effect.by or effect.over or not (graph or effect.columns[0] in (*SPANS, "ring")):
        return

    def arrays(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray | None]:
        points = graph.index(rows[effect.columns[0]]) if graph else rows[list(effect.columns)].to_numpy()
        covariates = formulaic.model_matrix(case.right_side, rows).to_numpy(float)[:, 1:]
        return points, covariates if covariates.size else None

    options = {"method": case.method, "likelihood": case.inference, **case.response.kriging(table)}
    (points, covariates), twin = arrays(table), gmrf.Kriging(effect.kernel, effect.domain, **options)
    twin.fit(points, table.value.to_numpy(), covariates)
    (points, covariates), tolerance = arrays(case.targets), tolerances.two_fits(model, model)
    mean, std = twin.predict(points, True, covariates=covariates)
    theirs = pd.DataFrame({"mean": mean, "std": std})
    yield same_laws("Kriging predicts as Model does", model.predict(case.targets), theirs, tolerance)
    if case.inference == "ml":
        yield gap("Kriging has Model's likelihood", model.log_likelihood_, twin.log_likelihood_, 1, tolerance)


Check = Callable[[Case, Model], Iterator[Gap]]
CHECKS: dict[str, Check] = {
    "Bounds are finite and in order": bounds,
    "A row's law is its own": single_rows,
    "Means add up": sums,
    "Draws have the predicted law": draws,
    "So have the draws of a large map": draws_of_a_map,
    "Cross-validation is a fit without the rows": held_out,
    "Coefficients agree with predictions": coefficients,
    "Results survive saving": saving,
    "`Kriging` is `Model`": kriging,
    "Units, labels, row order and dtypes do not matter": invariance,
}


def _separated(case: Case) -> bool:
    """Whether some coefficients could grow for ever, and take rows at a floor or a ceiling towards it."""
    table, design = case.table, formulaic.model_matrix(case.right_side, case.table).to_numpy(float)
    family, sides = case.response.family, table.side.to_numpy()
    if isinstance(family, families.Binomial):
        sides = sides + (table.value == (table.trials if family.trials else 1)).to_numpy()
    moves, fixed = (sides[:, None] * design)[sides != 0], design[sides == 0]
    return linprog(-moves.sum(axis=0), -moves, 0 * moves[:, 0], fixed, 0 * fixed[:, 0], (-1, 1)).fun < -1e-6


def _raised(error: Exception) -> Gap:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return Gap(f"{error!r} at {Path(place.filename).name}:{place.lineno}", math.inf, 0.0)


def examine(case: Case, checks: Sequence[str] = tuple(CHECKS)) -> dict[str, list[Gap]]:
    """Each check's gaps. An error is an infinite gap, and so is any warning of NumPy's."""
    gaps: dict[str, list[Gap]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmrf.GmrfWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            model = case.model().fit(case.table)
        except Exception as error:
            if isinstance(error, ValueError) and "perfect separation" in str(error):
                return {
                    "Only separated data are refused": [holds("the data are separated", _separated(case))]
                }
            return {"The model fits": [_raised(error)]}
        gaps["The model fits"] = [holds("the search converges", model.converged_)]
        for name in checks:
            gaps[name] = []
            try:
                gaps[name].extend(CHECKS[name](case, model))
            except Exception as error:
                gaps[name].append(_raised(error))
    return gaps


def failures(gaps: dict[str, list[Gap]]) -> list[Gap]:
    return [gap for some in gaps.values() for gap in some if not gap.passed]
