import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gmrf
from gmrf.cli import main
from gmrf.report import fit_report
from gmrf.report.fit import trials as diagnostics
from gmrf.report.fit.findings import findings
from gmrf.report.fit.plausibility import plausibility
from gmrf.report.fit.subject import Subject
from gmrf.report.plots.variograms import directional_variograms, model_variograms

RNG = np.random.default_rng(0)
TRUTH = gmrf.Matern(range=3, nu=1, sigma=2)
X = RNG.uniform(0, 10, (300, 2))
Y = gmrf.simulate(TRUTH, X, rng=RNG) + RNG.normal(0, 0.3, 300)


def doubts(model):
    trials = [diagnostics.leave_one_out(model), diagnostics.leave_blocks_out(model)]
    subject, variograms = Subject.of(model, None, None, None), model_variograms(model)
    found = findings(model, trials, variograms) + plausibility(
        subject, trials, variograms, subject.mapped(None)
    )
    return {f.question: f.answer for f in found if not f.good}


def test_the_true_model_passes():
    assert doubts(gmrf.Kriging(gmrf.Matern()).fit(X, Y)) == {}


@pytest.mark.parametrize(
    ("model", "values", "question", "answer"),
    [
        (gmrf.Kriging(gmrf.Matern(3, 1, 1), noise=0.15), Y, "Are the intervals honest?", "too narrow"),
        (gmrf.Kriging(gmrf.Matern(3, 1, 6), noise=0.9), Y, "Are the intervals honest?", "too wide"),
        (gmrf.Kriging(gmrf.Matern(3, 1, 6), noise=0.9), Y, "Does the variogram fit?", "second term"),
        (gmrf.Kriging(TRUTH, noise=0.3), Y + 9 * (np.arange(300) == 7), "Are the errors normal?", "beyond"),
        (
            gmrf.Kriging(TRUTH, noise=2),
            RNG.permutation(Y),
            "Do neighbours help?",
            "little more than the trend",
        ),
        (
            gmrf.Kriging(gmrf.Matern(), noise=0.3),
            Y / 10 + 9 * X[:, 0],
            "Are the parameters determined?",
            "range",
        ),
        (gmrf.Kriging(TRUTH, gmrf.Grid((7, 7), 2), noise=0.3), Y, "Is the covariance the kernel's?", "finer"),
    ],
)
@pytest.mark.filterwarnings("ignore::gmrf._base.errors.GmrfWarning")
def test_each_kind_of_fault_is_found(model, values, question, answer):
    assert answer in doubts(model.fit(X, values))[question]


@pytest.mark.filterwarnings("ignore::gmrf._base.errors.GmrfWarning")
def test_no_check_fails_on_clean_data_more_than_one_time_in_twenty(monkeypatch):
    monkeypatch.setattr("gmrf.report.fit.subject.cells_over", lambda _: gmrf.Grid((21, 21), 0.5).points)
    draws = 5 + gmrf.simulate(TRUTH, X[:100], 20, rng=1) + np.random.default_rng(2).normal(0, 0.3, (20, 100))
    failed = [question for values in draws for question in doubts(gmrf.Kriging().fit(X[:100], values))]
    assert len(failed) == len(set(failed))


def test_skew_and_negative_bounds_are_found_and_their_cure_works():
    found = doubts(gmrf.Kriging(gmrf.Matern()).fit(X, np.exp(Y / 2)))
    for question in ("Are the values symmetric?", "Do the bounds stay above zero?"):
        assert "--transform log" in found[question]
    assert doubts(gmrf.Kriging(gmrf.Matern(), transform="log").fit(X, np.exp(Y / 2))) == {}


def test_a_sill_above_the_variogram_is_found_and_its_cure_works():
    question = "Is the sill the data's?"
    sigma = float(doubts(gmrf.Kriging(gmrf.Matern(sigma=6)).fit(X, Y))[question].split()[-1][:-1])
    assert 0.8 < sigma / Y.std() < 1.3 and question not in doubts(
        gmrf.Kriging(gmrf.Matern(sigma=sigma)).fit(X, Y)
    )


def test_a_bright_patch_without_data_is_found_and_its_cure_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    table = pd.DataFrame(X[X[:, 1] < X[:, 0]], columns=["x", "y"])
    table.assign(z=3 * np.exp(table.y - table.x)).to_csv("d.csv", index=False)

    model = "--range 6 --nu 2 --sigma 2 --noise 0.2"

    def advised(*more):
        words = f"krige d.csv {model} --out m.csv --report r.html".split()
        assert CliRunner().invoke(main, [*words, *more], catch_exceptions=False).exit_code == 0
        return re.search(r"near the data with (--mask [\d.]+),", (tmp_path / "r.html").read_text("utf-8"))

    assert advised(*advised()[1].split()) is None


def test_explained_variance_is_about_the_sample_mean():
    model = gmrf.Kriging(TRUTH, trend=None, noise=0.3).fit(X, Y + 3)
    share = 1 - np.mean((model.leave_one_out()[0] - Y - 3) ** 2) / Y.var()
    assert f"explains {share:.1%}" in findings(model, [diagnostics.leave_one_out(model)], None)[1].answer


def test_directional_variograms_part_as_the_field_does():
    kernel = gmrf.Matern((12, 1.5), 1, 1, angle=45)
    model = gmrf.Kriging(kernel, noise=0.05).fit(X, gmrf.simulate(kernel, X, rng=1))
    for side in (0, 1):
        heights = {k: v[side].semivariance[:3].mean() for k, v in directional_variograms(model, "xy").items()}
        assert heights["45°"] < 0.7 * min(heights["0°"], heights["90°"], heights["135°"])


def test_blocks_are_compact_and_predicted_without_their_own_values():
    noise = RNG.uniform(0.2, 0.4, 300)
    model = gmrf.Kriging(TRUTH, trend=None, noise=noise).fit(X, Y)
    trial, block = diagnostics.leave_blocks_out(model), diagnostics.blocks(model)
    assert max(np.ptp(X[block == number], axis=0).max() for number in np.unique(block)) < 4
    held, covariance = block % 5 == 2, TRUTH.gram(X) + np.diag(noise**2)
    weights = np.linalg.solve(covariance[~held][:, ~held], covariance[~held][:, held])
    variance = covariance.diagonal()[held] - (weights * covariance[~held][:, held]).sum(axis=0)
    np.testing.assert_allclose([trial.mean[held], trial.std[held]], [Y[~held] @ weights, np.sqrt(variance)])


def test_the_page_in_a_browser(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["<img src=x onerror=alert(1)>", "$y^", "<script>alert(2)</script>", "=1+1"]
    frame = pd.DataFrame(np.column_stack([X, Y, RNG.normal(size=300)]), columns=names)
    frame.iloc[0, 2] = np.nan
    frame[:250].to_csv("<b>.csv", index=False)
    frame[250:].to_csv("test.csv", index=False)
    words = ["krige", "<b>.csv", "--coords", *names[:2], "--value", names[2], "--covariates", names[3]]
    words += ["--nu", "1", "--at", "test.csv", "--report", "fit.html", "--save", "m.gmrf"]
    assert CliRunner().invoke(main, words, catch_exceptions=False).exit_code == 0
    page, model = browser("fit.html"), gmrf.load("m.gmrf")

    assert page.inner_text("h1") == page.title() == f"Kriging {names[2]} in <b>.csv"
    assert page.locator("script, b, [onerror]").count() == 0
    assert "1 of 250 rows" in page.inner_text("#verdict .warning")
    sections = ["Verdict", "Maps", "Parameters", "Variogram", "Cross-validation", "Calibration"]
    assert page.locator("h2").all_inner_texts() == sections
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1500] * 4

    def rows(section):
        cells = (row.split("\t") for row in page.locator(f"#{section} tbody tr").all_inner_texts())
        return {first: rest for first, *rest in cells}

    parameters, tests = rows("parameters"), rows("validation")
    assert parameters["nu"] == ["1", "given"] and "trend: =1+1" in parameters
    expected = [model.kernel_.range, model.standard_errors_["range"]]
    np.testing.assert_allclose(np.array(parameters["range"], float), expected, rtol=1e-3)
    errors = model.predict(X[250:], covariates=frame["=1+1"][250:]) - Y[250:]
    assert float(tests["Your test values"][1]) == pytest.approx(abs(errors).mean(), rel=1e-3)
    assert tests["Leave one out"][0] == tests["Leave blocks out"][0] == "249"
    assert "Link error" in page.inner_text(".tiles")
    assert browser("fit.html", width=380).evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.parametrize(
    ("kernel", "domain", "points", "images"),
    [
        (TRUTH, gmrf.Circle(period=10), X[:40, 0], 4),
        (gmrf.Matern(1, 1, 2), gmrf.Sphere(), X[:40] * [36, 9], 4),
        (TRUTH, gmrf.Mesh.around(X[:40], 0.5, offset=0.5), X[:40], 4),
        (gmrf.Matern((3, 3, 9), 1, 2), None, np.column_stack([X[:40], Y[:40]]), 4),
        (gmrf.kernels.ICAR(1), gmrf.Graph.chain(40), np.arange(40), 3),
        (TRUTH, None, X[:3] * [1, 0], 4),
    ],
    ids=["circle", "sphere", "mesh", "volume", "graph", "three points in a row"],
)
@pytest.mark.filterwarnings("ignore::gmrf._base.errors.GmrfWarning")
def test_every_geometry_gets_a_page(kernel, domain, points, images, tmp_path, monkeypatch):
    # Laying out and rasterising are most of the cost, and the test above covers them.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    fit_report(gmrf.Kriging(kernel, domain, noise=0.3).fit(points, Y[: len(points)]), tmp_path / "fit.html")
    text = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert text.count("<img") == images and ">nan<" not in text and "could not run" not in text


def test_a_model_must_be_fitted(tmp_path):
    with pytest.raises(ValueError, match="call its fit first"):
        fit_report(gmrf.Kriging(), tmp_path / "fit.html")


EFFECTS = {
    "x_y": gmrf.Effect(["x", "y"], gmrf.Matern(3, sigma=1)),
    "rain": gmrf.Effect("rain", gmrf.kernels.RandomWalk(2, 0.5)),
    "site": gmrf.Effect("site", gmrf.kernels.IID(1), by="rain"),
}


@pytest.mark.parametrize("names", [list(EFFECTS), ["site"], ["rain"], []])
def test_a_model_has_a_report_with_its_effects_and_its_test_rows(names, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(1, 9, (80, 4)), columns=["x", "y", "rain", "crop"])
    table["site"] = rng.choice(["<b>", "$a$", "c"], 80)
    model = gmrf.Model("log(crop) ~ x", *map(EFFECTS.get, names), family=gmrf.families.Gaussian(0.5))
    fit_report(model.fit(table[:30]), tmp_path / "fit.html", table[30:])
    page = (tmp_path / "fit.html").read_text("utf-8")
    error = np.sqrt(np.mean((model.predict(table[30:])["mean"] - np.log(table.crop[30:])) ** 2))
    assert "Your test values" in page and f">{error:.4g}<" in page and "<b>" not in page
    assert ('id="effects"' in page, "Leave blocks out" in page) == (bool(names), "x_y" in names)
    assert all(f"{name}.sigma" in page for name in names)


@pytest.mark.parametrize("settings", [{"inference": "bayes"}, {"inference": "mcmc", "draws": 200}])
@pytest.mark.filterwarnings("ignore::gmrf._base.errors.GmrfWarning")
def test_a_bayesian_report_has_the_models_own_scores(settings, tmp_path, monkeypatch):
    """With so few values the predictions have heavy tails, which a normal law's scores would miss."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    table = pd.DataFrame({"x": X[:, 0], "value": Y})
    model = gmrf.Model("value ~ x", **settings).fit(table[:8])
    fit_report(model, tmp_path / "r.html", table[8:])
    page = re.sub(r"<[^>]*>", " ", (tmp_path / "r.html").read_text(encoding="utf-8"))
    for name, tested in {
        "Leave one out": model.cross_validate(),
        "test values": model.evaluate(table[8:]),
    }.items():
        *_, log_score, coverage = re.search(rf"{name}((?: +[\d.]+){{5}})", page)[1].split()
        assert float(log_score) == pytest.approx(tested.log_score.mean(), abs=1e-3)
        inside = tested.observed.between(tested.lower, tested.upper)
        assert float(coverage) == pytest.approx(100 * inside.mean(), abs=0.051)
    assert ("Have the chains mixed?" in page) == ("draws" in settings)
