import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from browser import CHROMIUM, faults_of, open_chromium
from helpers import ROOT, SMALL, append, ask, edit
from scipy import stats

import hivcal
from hivcal.operations.caveats import Caveats
from hivcal.report.figures import style
from hivcal.report.figures.levers import lever_pictures
from hivcal.report.figures.parameters import rank_correlations
from hivcal.report.figures.scenarios import effect_pictures
from hivcal.report.prose.checklist import calibration_checklist
from hivcal.report.prose.findings import of_the_epidemic
from hivcal.report.prose.methods import methods_paragraph

HOSTILE = "<script>document.title='run'</script> $\\x^$"
NARROW, WIDE = 360, 1280
BY_GROUP_AND_HORIZON = (
    '[[change]]; lever = "art_initiation"; multiply = [2, 3]; from_year = 2025; '
    '[[measure]]; indicator = "cumulative_infections"; population = ["all", "fsw"]; to_year = [2026, 2030]'
)


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """A run with hostile text, whose model can no longer be run."""
    folder = tmp_path_factory.mktemp("report")
    study = shutil.copytree(SMALL, folder / "study")
    edit(study / "study.toml", '"A small example model"', f"'''{HOSTILE}'''")
    append(study / "study.toml", "[smc]\nreplicates = 12")
    edit(study / "targets.csv", "validate,Invented", "validate,=1+1\ncondom_use,fsw,2005,,,,,,,0.9,0.95,none,validate,")
    edit(study / "priors.csv", "0.05,0.25,,,The same", f"0.005,0.06,,,{HOSTILE}")
    append(study / "scenarios/faster-art.toml", "[[attribution]]\nfrom_year = 2025\nto_year = 2035")
    (study / "scenarios/faster-art.toml").rename(study / "scenarios/=<b>$\\x^$.toml")
    run = hivcal.fit(study, size=200, out=folder / "run")
    hivcal.run_scenario(run)
    hivcal.attribute(run, 2010, 2020)
    assert hivcal.status(run)["is_finished"]
    (run.path / "inputs/model.py").write_text("raise SystemExit('the model was run')")
    hivcal.write_report(run)
    assert "inputs/model.py" in " ".join(hivcal.status(run)["missing"])
    return hivcal.open_run(run)


@pytest.fixture
def figures_only(monkeypatch):
    """Each picture is its Matplotlib figure, which is never rendered."""
    monkeypatch.setattr("hivcal.report.figures.style.Picture.of", lambda name, figure, caption: figure)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def assert_in_order(text, *parts):
    assert re.search(".*".join(map(re.escape, parts)), text, re.S), [part for part in parts if part not in text]


def test_the_page_stands_alone_and_keeps_text_as_text(reported):
    page = Page(reported.path / "report.html")
    links = [attributes[key] for _, attributes in page.tags for key in ("src", "href") if key in attributes]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "script" not in dict(page.tags) and HOSTILE in page.text and "=<b>$\\x^$" in page.text


def test_the_page_opens_with_the_answer_and_ends_with_the_checklist(reported):
    prevalence = reported.outputs.query("year == 2018 and indicator == 'prevalence' and population == 'fsw'").value
    draws = reported.scenarios["=<b>$\\x^$"].draws.query("indicator == 'cumulative_infections'")
    verdicts = reported.record.verdict.partition(f" {reported.record.fit_verdict}")[0], reported.record.fit_verdict
    assert_in_order(
        Page(reported.path / "report.html").text,
        *("fitted to 6 surveys and 3 hard bounds, from 1998 to 2018", *verdicts, "0 of 1 range"),
        *(
            f"{prevalence.median():.1%}",
            "among female sex workers",
            f"{(draws.value / draws.baseline - 1).median():.1%}",
        ),
        *("worst-fitted", "are pressed against a bound", "Log evidence", "Share transmitted"),
        *(f"hivcal {hivcal.__version__}", "seed was 1", "hivcal fit", "Calibration checklist"),
    )
    assert reported.parameters.set_index("parameter").pressed["noncommercial_rate"] == "high"


def test_each_figure_is_a_png_and_a_pdf(reported):
    names = (
        "epidemic fit residuals levers-and-data levers groups group-sizes parameters correlations rejections "
        "diagnostics relative-change attributable-fraction scenario-trajectories who-infected-whom "
        "who-infected-whom-by-year transmitted-over-acquired infection-flows additional-infections sensitivity flows"
    )
    assert {path.stem for path in reported.path.glob("figures/*")} == set(names.split())
    for name in names.split():
        assert (reported.path / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (reported.path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_csv_tables_hold_numbers_and_no_formulas(reported):
    targets, scenarios = (pd.read_csv(reported.path / f"tables/{name}.csv") for name in ("targets", "scenarios"))
    assert "'=1+1" in set(targets.source) and scenarios.scenario[0].startswith("'=")
    np.testing.assert_allclose(targets.misfit, reported.targets.misfit)
    assert scenarios["median"].min() < 0


def test_the_page_has_the_models_equations(reported):
    """From what the run keeps, as its copy of the model would stop the report if it were run."""
    assert "d on_art/dt = r1 × untreated − r3 × on_art" in (reported.path / "report.html").read_text()


def test_a_levers_level_is_drawn_with_its_validation_rows(reported, figures_only):
    """The example's condom use is a straight line between its knots, in 1990 and 2010."""
    use = (0.05 + reported.posterior["commercial_condom_use@2010"]).median() / 2
    with_data, by_group = lever_pictures(reported)
    for ax in with_data.axes[0], by_group.axes[0]:
        assert dict(ax.lines[0].get_xydata())[2000] == pytest.approx(use)
    assert [text.get_text().strip() for text in by_group.axes[0].get_legend().texts] == ["FSW, clients"]
    (ranges,) = (one for one in with_data.axes[0].collections if one.get_label() == "Validation range")
    np.testing.assert_allclose(ranges.get_segments(), [[[2005, 0.9], [2005, 0.95]]])


def test_correlations_are_spearmans(reported):
    found = rank_correlations(reported)
    sets = reported.posterior[list(reported.parameters.parameter)].drop_duplicates()
    np.testing.assert_allclose(found, stats.spearmanr(sets).statistic, atol=1e-12)


def test_a_scenario_is_drawn_for_each_variant_group_and_horizon(fitted, tmp_path, figures_only):
    result = ask(fitted, tmp_path, BY_GROUP_AND_HORIZON)
    draws = result.draws.assign(change=lambda draws: draws.value / draws.baseline - 1)
    (figure,) = effect_pictures([result])
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["case0: ×2", "case0: ×3"]
    for ax, year in zip(figure.axes, (2026, 2030), strict=True):
        assert ax.get_title().endswith(f"2025 to {year}")
        points = {line.get_label().strip(): line for line in ax.lines}
        for label, population in ("all", "all"), ("FSW", "fsw"):
            expected = draws[(draws.to_year == year) & (draws.population == population)].groupby("multiply").change
            np.testing.assert_allclose(points[label].get_xdata(), expected.median())
            np.testing.assert_allclose(points[label].get_ydata(), figure.axes[0].get_yticks(), atol=0.05)


def test_the_methods_tell_of_the_runs_own_settings(reported):
    assert_in_order(
        methods_paragraph(reported),
        *("at most 1/4 year", "binomial (5) and normal (1)", "Subset simulation", "200 sets", "12 replicate"),
    )
    checklist = dict(pd.read_csv(reported.path / "tables/calibration-checklist.csv").to_numpy())
    assert "replicates = 12" in checklist["Sampler's settings"]
    assert "noncommercial_rate" in checklist["Priors against posteriors"]


@pytest.mark.parametrize(
    ("method", "said", "unsaid"),
    [
        ("filter", "likelihoods weren't used", "binomial"),
        ("rank", "aren't a sample of the posterior", "effective sample size"),
        ("sir", "did not meet hivcal's criteria", "R-hat"),
    ],
)
def test_the_methods_are_those_of_the_method(method, said, unsaid):
    run = hivcal.fit(SMALL, search="lhs", n=2000, method=method, size=20, years=2020)
    text = methods_paragraph(run)
    assert "Latin hypercube of 2,000 draws" in text and said in text and unsaid not in text
    assert said in " ".join(calibration_checklist(run)["In this calibration"])


def test_runs_that_collapsed_or_have_no_posterior_get_a_page_too(tmp_path, no_figures):
    sampled = hivcal.sample(SMALL, 60)
    assert "no posterior yet" in hivcal.write_report(sampled).read_text()
    page = hivcal.write_report(hivcal.fit(sampled, method="sir"), out=tmp_path)
    assert 'class="verdict bad">Not converged' in page.read_text()
    assert "95% intervals, but the fit did not converge" in Page(page).text


def test_a_run_of_format_1_gets_a_page(tmp_path, no_figures):
    text = Page(hivcal.write_report(ROOT / "tests/format-1", out=tmp_path)).text
    assert_in_order(
        text, "Every set meets the bounds", "among men who have sex", "Nobody had started ART", "1,500 draws"
    )


def test_the_answer_is_for_the_latest_survey_and_not_a_projected_population(small):
    append(small / "targets.csv", "size,all,2030,,,,,,,1,1e9,none,fit,")
    run = hivcal.fit(small, search="lhs", n=500, method="filter", size=20, years=2020)
    assert run.record.headline_year == 2030 and "the results for 2018," in of_the_epidemic(Caveats.of(run))


def test_the_methods_count_a_relation_between_parameters_as_a_constraint(small):
    (small / "targets.csv").write_text("indicator,population,year,estimate,n\nprevalence,fsw,2016,0.3,100\n")
    edit(small / "study.toml", "step =", 'relations = ["fsw_share < 0.02"]\nstep =')
    run = hivcal.fit(small, search="lhs", n=200, method="sir", size=20, years=2020)
    assert_in_order(methods_paragraph(run), "1 relation", "200 draws, 100 met every constraint")


@pytest.fixture(scope="module")
def chromium():
    if not CHROMIUM:
        pytest.skip("Chromium isn't on the PATH, so the page can't be tested in a browser")
    with open_chromium() as browser:
        yield browser


@pytest.mark.parametrize(("width", "media"), [(NARROW, "screen"), (WIDE, "screen"), (680, "print")])
def test_a_browser_finds_no_fault(chromium, reported, width, media):
    figures = len(list(reported.path.glob("figures/*.png")))
    assert faults_of(chromium, reported.path / "report.html", figures, width, media) == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("</body>", "<script>1</script></body>", "script error: .*Content Security Policy"),
        ("base64,", "base64,AAAA", "missing figure: 0 of 1"),
        (".scroll { overflow-x: auto; }", "", "overflow: the page"),
    ],
)
def test_a_browser_finds_each_kind_of_fault(chromium, reported, tmp_path, old, new, fault):
    """In the page as far as its first figure."""
    opening = (reported.path / "report.html").read_text().partition("</figure>")[0]
    (page := tmp_path / "page.html").write_text(f"{opening}</figure></section></body></html>")
    edit(page, old, new)
    (found,) = {text.partition(":")[0]: text for text in faults_of(chromium, page, 1, NARROW)}.values()
    assert re.match(fault, found)


def test_a_legend_of_long_labels_stays_within_its_figure():
    figure, (ax,) = style.panels(1, 1, 2)
    for index in range(5):
        ax.plot([0, 1], label=f"casual, noncommercial, heterosexual {index}")
    style.legend_below(figure, [ax])
    (legend,) = figure.legends
    assert len(legend.texts) == 5 and legend.get_window_extent().width <= figure.bbox.width
