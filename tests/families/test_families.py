"""Each family against its definition in mpmath or SciPy."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from gmrf import Model, families
from gmrf.families.family import Rows
from gmrf.families.links import LOG, LOGIT


def logistic(eta):
    return 1 / (1 + mp.exp(-eta))


def negative_binomial(size):
    def density(y, eta):
        mean = 2.5 * mp.exp(eta)
        return mp.binomial(y + size - 1, y) * (size / (size + mean)) ** size * (mean / (size + mean)) ** y

    return density


def gamma(y, shape, scale):
    return y ** (shape - 1) * mp.exp(-y / scale) / (mp.gamma(shape) * scale**shape)


def beta(y, eta):
    a, b = 7 * logistic(eta), 7 * logistic(-eta)
    return y ** (a - 1) * (1 - y) ** (b - 1) / mp.beta(a, b)


def student(y, eta):
    return (1 + ((y - eta) / 0.5) ** 2 / 3) ** -2 / (0.5 * mp.sqrt(3) * mp.beta(0.5, 1.5))


def tweedie(dispersion, power, terms):
    def density(y, eta):
        p = mp.mpf(power)
        count, scale = (
            mp.exp((2 - p) * eta) / (dispersion * (2 - p)),
            dispersion * (p - 1) * mp.exp((p - 1) * eta),
        )
        pieces = (
            count**n / mp.factorial(n) * gamma(y, n * (2 - p) / (p - 1), scale) for n in range(1, terms)
        )
        return mp.exp(-count) * (mp.fsum(pieces) if y else 1)

    return density


EXPOSED, BELOW, ABOVE = {"exposure": 2.5}, {"censored": -1.0}, {"censored": 1.0}
# The family, what it read, some responses, and its density.
CASES = {
    "poisson": (
        families.Poisson("e"),
        EXPOSED,
        [0, 3, 400],
        lambda y, eta: (2.5 * mp.exp(eta)) ** y * mp.exp(-2.5 * mp.exp(eta)) / mp.factorial(y),
    ),
    "negative binomial": (families.NegativeBinomial("e", 1.5), EXPOSED, [0, 3, 400], negative_binomial(1.5)),
    "nearly Poisson": (families.NegativeBinomial("e", 1e6), EXPOSED, [0, 30], negative_binomial(10**6)),
    "binomial": (
        families.Binomial("n"),
        {"exposure": 9.0},
        [0, 4, 9],
        lambda y, eta: mp.binomial(9, y) * logistic(eta) ** y * logistic(-eta) ** (9 - y),
    ),
    "gamma": (families.Gamma(2.5), {}, [1e-3, 40], lambda y, eta: gamma(y, 2.5, mp.exp(eta) / 2.5)),
    "narrow gamma": (families.Gamma(5e3), {}, [2], lambda y, eta: gamma(y, 5000, mp.exp(eta) / 5000)),
    "beta": (families.Beta(7), {}, [1e-4, 0.3, 0.99], beta),
    "student": (families.StudentT(0.5, 3), {}, [0.5, 30], student),
    "tweedie": (families.Tweedie(1.3, 1.6), {}, [0, 0.01, 30], tweedie(1.3, 1.6, 60)),
    "many pieces": (families.Tweedie(0.02, 1.2), {}, [2], tweedie(0.02, 1.2, 180)),
    "gaussian": (families.Gaussian(0.1), {}, [0.5], lambda y, eta: mp.npdf(y, eta, 0.1)),
    "below": (families.Gaussian(0.1), BELOW, [-5, 0.5], lambda y, eta: mp.ncdf(y, eta, 0.1)),
    "log-normal": (families.LogNormal(0.5), {}, [3], lambda y, eta: mp.npdf(mp.log(y), eta, 0.5) / y),
    "above": (families.LogNormal(0.5), ABOVE, [3], lambda y, eta: mp.ncdf(eta, mp.log(y), 0.5)),
}


def rows_of(values, extras):
    return Rows(np.array(values, float), {name: np.full(len(values), v) for name, v in extras.items()})


@pytest.mark.parametrize("case", CASES)
def test_the_log_density_and_its_three_derivatives(case):
    family, extras, values, density = CASES[case]
    etas, rows = np.array([[-3.0], [0.7]]) * np.ones(len(values)), rows_of(values, extras)
    found = np.array([family.log_density(etas, rows), *family.expand(etas, rows)[1:]]).T * [1, 1, -1, -1]
    with mp.workdps(30):
        expected = [
            [list(mp.diffs(lambda at, y=y: mp.log(density(mp.mpf(y), at)), eta, 3)) for eta in (-3, 0.7)]
            for y in values
        ]
    assert_allclose(found, np.array(expected, float), rtol=2e-9, atol=1e-12)


@pytest.mark.parametrize("case", [name for name in CASES if name not in ("below", "above")])
def test_draws_moments_and_the_distribution_function_follow_the_density(case):
    (family, extras, *_), count = CASES[case], 40_000
    rows, eta = rows_of(np.zeros(count), extras), np.full(count, 0.7)
    draws = family.draw(eta, rows, np.random.default_rng(0))
    one = rows.take([0])
    mean = one.exposure * family.link.inverse(0.7 + family.shift(one))
    assert draws.mean() == pytest.approx(mean, abs=4 * draws.std() / count**0.5)
    if not family.normal and case != "student":
        assert draws.var() == pytest.approx(family.scatter(eta[:1], np.zeros(1), one), rel=0.05)

    def at(method, y):
        return method(eta[:1], rows_of([y], extras))[0]

    low, high = np.quantile(draws, [0.35, 0.9], method="nearest")
    if family.discrete:
        between = sum(np.exp(at(family.log_density, y)) for y in np.arange(low + 1, high + 1))
    else:
        between = integrate.quad(lambda y: np.exp(at(family.log_density, y)), low, high)[0]
    assert at(family.cdf, high) - at(family.cdf, low) == pytest.approx(between, abs=1e-7)
    assert at(family.cdf, low) == pytest.approx(np.mean(draws <= low), abs=0.01)


@pytest.mark.parametrize(("link", "inverse"), [(LOG, np.exp), (LOGIT, expit)])
@pytest.mark.parametrize(("centre", "std"), [(0.3, 0.01), (-6, 1), (2, 2.5)])
def test_a_links_moments(link, inverse, centre, std):
    law, ends = stats.norm(centre, std), {"lb": centre - 12 * std, "ub": centre + 12 * std}
    mean = law.expect(inverse, **ends)
    expected = [[mean], [law.expect(lambda eta: (inverse(eta) - mean) ** 2, **ends, epsabs=0)]]
    assert_allclose(link.moments(np.array([centre]), np.array([std**2])), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "changes", "message"),
    [
        ("poisson", {"y": -1}, "'y' is -1 in row c, but a count cannot be negative"),
        ("negative_binomial", {"y": 2.5}, "'y' is 2.5 in row c, but a count is a whole number"),
        (families.Poisson("n"), {"n": 0}, "'y' is 1 in row c, but nothing can be counted where 'n' is 0"),
        (families.Poisson("n"), {"n": -2}, "'n' is -2 in row c, but an exposure cannot be negative"),
        (families.Poisson("n"), {"n": np.nan}, "'n' is missing or not finite in row c"),
        (families.Binomial("n"), {"y": 6}, "'y' is 6 in row c, but there cannot be more successes than 'n'"),
        (families.Binomial("n"), {"n": 4.5}, "'n' is 4.5 in row c, but a count is a whole number"),
        ("binomial", {"y": 2}, "row c, but one trial gives 0 or 1; name the column of trials"),
        ("gamma", {"y": 0}, "row c, but a gamma amount is above 0; use Tweedie"),
        ("lognormal", {"y": 0}, "row c, but a log-normal value is above 0"),
        ("beta", {}, "rows a, b, c, d, but a beta proportion lies strictly between 0 and 1"),
        ("tweedie", {"y": -0.1}, "row c, but an amount cannot be negative"),
        (families.Gaussian(censored="flag"), {"flag": 2}, "'flag' is 2 in row c, but a flag is -1"),
        (families.Gaussian(0, censored="flag"), {"flag": 1}, "censored values need a noise above 0"),
    ],
)
def test_an_impossible_value_is_named_by_its_row(family, changes, message):
    table = pd.DataFrame({"y": 1.0, "n": 5.0, "flag": 0.0}, index=list("abcd"))
    for name, value in changes.items():
        table.loc["c", name] = value
    with pytest.raises(ValueError, match=message):
        Model("y ~ 1", family=family).fit(table)


def test_a_column_is_given_by_its_name():
    with pytest.raises(ValueError, match="Poisson takes the name of a column, not ndarray"):
        families.Poisson(np.ones(3))
    with pytest.raises(ValueError, match="1 < power < 2"):
        families.Tweedie(power=2)


def test_bounds_of_a_proportion_near_one_mirror_those_near_zero():
    table = pd.DataFrame({"low": np.random.default_rng(0).beta(0.12, 8, 30).clip(1e-9)})
    table["high"] = 1 - table.low
    low, high = (
        Model(f"{name} ~ 1", family="beta").fit(table).predict(table[:1], "observation") for name in table
    )
    assert_allclose(1 - high[["upper", "lower"]], low[["lower", "upper"]], rtol=1e-4, atol=1e-12)
