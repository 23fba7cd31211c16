import re
import shutil
from math import inf

import numpy as np
import pandas as pd
import pytest
from helpers import append, ask, changed, edit, follow, prior_sets
from plain_general import STATES, Plain
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

import hivcal
from hivcal import HivcalError
from hivcal.analysis.data_checks.gaps import data_gaps, rests_on_priors
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.sets import split_column
from hivcal.report.pages.sections import SECTIONS

BANDS = [(15, 25), (25, 35), (35, 50), (50, inf)]
WOMEN, MEN = ["lower_risk_women", "higher_risk_women", "fsw"], ["lower_risk_men", "higher_risk_men", "clients", "msm"]
TEMPLATE = Plain(
    BANDS,
    {
        "lower_risk_women": ("women", 15, inf, "rest", 0, 1, False),
        "higher_risk_women": ("women", 15, inf, "higher_risk_women_share", "higher_risk_turnover", 1, False),
        "fsw": ("women", 15, 50, "fsw_share", "fsw_turnover", "fsw_care", True),
        "lower_risk_men": ("men", 15, inf, "rest", 0, "men_care", False),
        "higher_risk_men": ("men", 15, inf, "higher_risk_men_share", "higher_risk_turnover", "men_care", False),
        "clients": ("men", 15, inf, "client_share", "client_turnover", "men_care", False),
        "msm": ("men", 15, 50, "msm_share", "msm_turnover", "msm_care", True),
    },
    [
        (WOMEN, MEN, "vaginal", "main_partners", "partners_trend", "main_acts", "main_condom_use", "age_gap"),
        (["higher_risk_women"], ["higher_risk_men", "clients"], "vaginal",
            "casual_partners", "partners_trend", "casual_acts", "casual_condom_use", "age_gap"),
        (["fsw"], ["clients"], "vaginal",
            "fsw_clients", "commercial_trend", "commercial_acts", "commercial_condom_use", None),
        (["msm"], ["msm"], "anal", "msm_partners", "msm_trend", "msm_acts", "msm_condom_use", 0),
    ],
)  # fmt: skip

# What the template lacks: a last age, a group that starts late, both sexes on one side, injections, trans women.
OTHER_GROUPS = """\
Group,Sex,Ages,Size,Turnover,Care,Key population,Labels
most women,women,15-29 30-59,0.99,,,,
tgw,women,15-59,1%,0.05,0.5,yes,injectors
most_men,men,15-59,rest,,men_care,,
pwid,men,30-59,pwid_share,pwid_turnover,pwid_care,yes,injectors
"""
OTHER_PARTNERSHIPS = """\
partnership,population,partner,act,partners,trend,acts,condom_use,age_gap
main,men,most women,vaginal,0.4,partners_trend,200,main_condom_use,-4
casual,tgw,most_men,anal,tgw_partners,,5,0.3,
injecting,injectors,pwid or tgw,injection,pwid_partners,pwid_trend,shared_injections,,2
"""
OTHER = Plain(
    [(15, 30), (30, 60)],
    {
        "most_women": ("women", 15, 60, "rest", 0, 1, False),
        "tgw": ("women", 15, 60, 0.01, 0.05, 0.5, True),
        "most_men": ("men", 15, 60, "rest", 0, "men_care", False),
        "pwid": ("men", 30, 60, "pwid_share", "pwid_turnover", "pwid_care", True),
    },
    [
        (["most_men", "pwid"], ["most_women"], "vaginal", 0.4, "partners_trend", 200, "main_condom_use", -4),
        (["tgw"], ["most_men"], "anal", "tgw_partners", 1, 5, 0.3, None),
        (["tgw", "pwid"], ["tgw", "pwid"], "injection", "pwid_partners", "pwid_trend", "shared_injections", 0, 2),
    ],
)
COUNTS = ["infections", "deaths", "tests", "art_starts", "circumcisions"]


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    return hivcal.init("general", tmp_path_factory.mktemp("general") / "country").parent


@pytest.fixture
def country(template, tmp_path):
    return shutil.copytree(template, tmp_path / "country")


def parameters_at(sets):
    """The first set's values as a function of the year."""
    p, knots = {}, {}
    for column in (*sets.columns, *sets.fixed):
        name, year = split_column(column)
        if year is None:
            p[name] = sets[column][0]
        else:
            knots.setdefault(name, []).append((year, sets[column][0]))

    def curve(points):
        """SciPy's monotone cubic, with the secant as its slope at each end."""
        years, values = np.transpose(sorted(points))
        if len(years) == 1:
            return lambda year: values[0]
        slopes = PchipInterpolator(years, values)(years, 1)
        slopes[[0, -1]] = (np.diff(values) / np.diff(years))[[0, -1]]
        spline = CubicHermiteSpline(years, values, slopes)
        return lambda year: float(spline(np.clip(year, years[0], years[-1])))

    curves = {name: curve(points) for name, points in knots.items()}
    return lambda year: p | {name: at(year) for name, at in curves.items()}


def assert_matches(study, plain, step=0.5):
    """Steps of the plain derivative, by the same Runge-Kutta rule, must give the same people and flows in each cell."""
    middling = study.priors.sets_at(np.random.default_rng(1).uniform(0.3, 0.7, (1, len(study.priors.leaders))))
    sets = changed(middling, seed_prevalence=0.1)
    p = parameters_at(sets)
    x = plain.start(p(1980))

    def slope(year, by, along):
        return plain.derivative({key: x[key] + by * along[key] for key in x}, p(year + by))[0]

    for year in np.arange(1980, 2018, step):
        first = slope(year, 0, x)
        second = slope(year, step / 2, first)
        third = slope(year, step / 2, second)
        last = slope(year, step, third)
        x = {key: x[key] + step * (first[key] + 2 * second[key] + 2 * third[key] + last[key]) / 6 for key in x}

    counts, expected = plain.derivative(x, p(2018))[1], {}
    for group, (start, end) in plain.cells:
        cell, label = (group, (start, end)), f"{group} {start}" + ("+" if end == inf else f"-{end - 1}")
        expected |= {(name, label): counts[name, *cell] for name in COUNTS}
        statuses = {"hiv_negative": "S", "acute": "A", "undiagnosed": "A U", "on_art": "T", "hiv_positive": "A U D T"}
        for status, letters in statuses.items():
            expected["size", f"{label} {status}"] = sum(x[*cell, state] for state in STATES if state[0] in letters)
        expected["size", f"{label} cd4_below_200"] = x[*cell, "U3"] + x[*cell, "D3"]
    wanted = [quantity(study.model, *subject) for subject in expected]
    found = Batch(study.model, sets, step).follow([2018], wanted)[0, 0]
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-8, atol=1e-6)


def test_the_template_matches_a_plain_transcription_of_its_page():
    assert_matches(hivcal.load_study("general"), TEMPLATE)


def test_so_does_another_structure(country):
    (country / "groups.csv").write_text(OTHER_GROUPS)
    (country / "partnerships.csv").write_text(OTHER_PARTNERSHIPS)
    assert_matches(hivcal.load_study(country), OTHER)


def test_without_hiv_the_population_grows_steadily_and_keeps_its_shares():
    study = hivcal.load_study("general")
    sets = changed(prior_sets(study, 4), seed_prevalence=0, growth_rate=0.025)
    subjects = "size", ("size", "fsw", "women 15-49"), ("size", "clients 50+", "men 50+")
    size, fsw, clients = follow(study, sets, [2030], *subjects, step=1 / 8)[:, 0].T
    np.testing.assert_allclose(size, sets["population"] * np.exp(0.025 * 50), rtol=1e-6)
    np.testing.assert_allclose([fsw, clients], [sets["fsw_share"], sets["client_share"]], rtol=1e-9)


def test_every_prior_gives_its_source(template):
    sources = pd.read_csv(template / "priors.csv").source
    assert sources.str.contains(r"^assumed|et al\. 20|^Spectrum").all()


@pytest.mark.parametrize(
    ("table", "old", "new", "place", "words"),
    [
        ("partnerships", "fsw,clients", "fsw,clents", "partnerships.csv, row 4, column partner", "mean 'clients'"),
        ("groups", "pwid,no", "nuns,yes,women,15+,1%,,,,,,\npwid,no", "groups.csv, row 9, column group", "no partners"),
        ("groups", "50+,rest", "50+,0.8", "groups.csv, row 2, column size", "Write rest"),
        ("groups", "client_share", "0.9", "groups.csv, row 7, column size", "add up to 1.1"),
        ("groups", "client_share", "rest", "groups.csv, row 7, column size", "already has the rest"),
        ("groups", "client_share", "12", "groups.csv, row 7, column size", "8.4%"),
        ("groups", "client_share", "0", "groups.csv, row 7, column size", "Set include to no"),
        ("groups", "client_share", "clients_share", "groups.csv, row 7, column size", "Did you mean 'client_share'"),
        ("groups", "client_turnover", "testing_rate", "groups.csv, row 7, column turnover", "another kind"),
        ("groups", "women,15-24 25-34", "women,15-24 30-34", "groups.csv, row 2, column ages", "doesn't start where"),
        ("groups", "women,15-24 25-34", "women,25-34", "groups.csv, row 2, column ages", "cover 15+"),
        ("groups", "fsw,yes,women,15-49", "fsw,yes,women,10-49", "groups.csv, row 4, column ages", "Keep within"),
        ("groups", "fsw,yes", "fsw,maybe", "groups.csv, row 4, column include", "neither yes nor no"),
        ("groups", "fsw,yes", "on ART,yes", "groups.csv, row 4, column group", "meaning of its own"),
        ("groups", "tgw,no", "msm,no", "groups.csv, row 10, column group", "also in row 8"),
        ("partnerships", "msm,msm,anal", "msm,msm,vaginal", "partnerships.csv, row 5, column act", "women on one side"),
        ("partnerships", "msm,msm,anal", "msm,men,anal", "partnerships.csv, row 5, column partner", "both sides (msm)"),
        ("partnerships", "casual noncommercial", "main noncommercial", "row 3, column partnership", "row 2 already"),
        ("partnerships", "shared_injections,", "shared_injections,0.5", "row 7, column condom_use", "Leave it empty"),
        ("priors", "testing_rate,2010", "testing_rat,2010", "priors.csv", "Did you mean 'testing_rate'"),
    ],
)  # fmt: skip
def test_a_mistake_in_the_structure_gets_its_row_and_a_fix(country, table, old, new, place, words):
    edit(country / f"{table}.csv", old, new)
    with pytest.raises(HivcalError) as raised:
        hivcal.load_study(country)
    assert place in str(raised.value) and words in str(raised.value)


def test_fixed_shares_must_add_up(country):
    (country / "groups.csv").write_text(OTHER_GROUPS.replace("0.99", "0.9"))
    with pytest.raises(HivcalError, match=r"row 2, column size: the shares of the women add up to 0.91, not 1"):
        hivcal.load_study(country)


def test_groups_come_and_go_by_rows_alone(country):
    edit(country / "groups.csv", "pwid,no", "pwid,yes")
    edit(country / "groups.csv", "tgw,no", "tgw,yes")
    edit(country / "groups.csv", "fsw,yes", "fsw,no")
    study = hivcal.load_study(country)
    assert {"pwid", "tgw"} <= set(study.model.groups) and "fsw" not in study.model.groups
    assert not study.priors.warnings
    assert "injecting" in study.model.partnerships and "commercial" not in study.model.partnerships

    for table in "groups", "partnerships":
        path = country / f"{table}.csv"
        path.write_text("".join(line for line in path.read_text().splitlines(True) if "pwid" not in line))
    study = hivcal.load_study(country)
    assert "pwid" not in study.model.groups and any("uses pwid_share" in warning for warning in study.warnings)


def test_a_workbook_holds_the_same_study(template, tmp_path):
    from_sheets = hivcal.load_study(hivcal.init("general", tmp_path / "book", xlsx=True))
    from_files = hivcal.load_study(template)
    assert from_sheets.structure == from_files.structure and from_sheets.priors == from_files.priors


def test_only_fitted_data_of_the_right_people_fill_a_gap(country):
    (country / "targets.csv").write_text("indicator,population,versus,year,estimate,n,use\n")
    append(country / "targets.csv", "prevalence,fsw,,2015,0.3,400,\nsize,msm,men 15-49,2015,0.01,900,")
    append(country / "targets.csv", "on_art,all,,2018,0.7,500,\nprevalence,15-49,,2015,0.05,4000,validate")
    gaps = data_gaps(hivcal.load_study(country))
    informed = {
        (indicator, population)
        for indicator in ("prevalence", "size", "on_art")
        for population in ("all", "fsw", "msm")
        if not rests_on_priors(gaps, indicator, population)
    }
    assert informed == {("on_art", "all")}

    append(country / "targets.csv", "prevalence,women 15-49,,2015,0.05,4000,")
    gaps = data_gaps(hivcal.load_study(country))
    assert not rests_on_priors(gaps, "prevalence", "fsw") and rests_on_priors(gaps, "prevalence", "msm 15-24")
    assert data_gaps(hivcal.load_study("dakar")).empty


def test_a_new_study_says_that_it_has_no_data(cli):
    cli("init", "general", "kenya")
    assert "No data on household surveys" in cli("check", "kenya").out
    assert "hivcal import" in cli("fit", "kenya", expect=2).err


def test_malawi_is_the_template_with_data():
    malawi, template = hivcal.load_study("malawi"), hivcal.load_study("general")
    assert (malawi.structure, malawi.step) == (template.structure, template.step)
    assert malawi.priors.rows == template.priors.rows
    modelled = [target for target in malawi.targets.fitted if "UNAIDS" in target.source]
    assert {target.indicator for target in modelled} == {"number_with_hiv", "on_art"}


@pytest.fixture(scope="module")
def simulated(template, tmp_path_factory):
    folder = shutil.copytree(template, tmp_path_factory.mktemp("simulated") / "country")
    (folder / "targets.csv").write_text(
        "indicator,population,year,estimate,n\nprevalence,15-49,2020.5,0.05,4000\nprevalence,fsw,2015,0.3,400\n"
    )
    priors = hivcal.load_study(folder).priors
    sets = priors.sets_at(np.random.default_rng(2).uniform(0.4, 0.8, (3, len(priors.leaders))))
    table = pd.DataFrame({column: sets[column] for column in priors.by_column})
    return hivcal.simulate(folder, table, out=folder / "run", workers=1)


def results(run, folder, change, measure='indicator = "cumulative_infections"'):
    draws = ask(run, folder, f"end_year = 2030; [[change]]; {change}; [[measure]]; {measure}").draws
    return draws.value.to_numpy(), draws.baseline.to_numpy()


@pytest.mark.parametrize(
    ("lever", "is_harmful"),
    [
        *((lever, True) for lever in ("partners", "art_dropout", "susceptibility", "transmission")),
        *((lever, False) for lever in ("condom_use", "testing", "art_initiation", "viral_suppression", "art_effect")),
    ],
)
def test_a_lever_acts_on_one_group(simulated, tmp_path, lever, is_harmful):
    value, baseline = results(
        simulated, tmp_path, f'lever = "{lever}"; population = "fsw"; multiply = 0.5; from_year = 2020'
    )
    assert ((value < baseline) if is_harmful else (value > baseline)).all()


def test_art_with_no_effect_is_no_art(simulated, tmp_path):
    deaths = 'indicator = ["cumulative_infections", "cumulative_deaths"]'
    useless, _ = results(simulated, tmp_path, 'lever = "art_effect"; multiply = 0; from_year = 2000', deaths)
    absent, _ = results(simulated, tmp_path, 'lever = "art_initiation"; set = 0; from_year = 2000', deaths)
    np.testing.assert_allclose(useless, absent, rtol=1e-5)


def test_raising_circumcision_takes_that_many_operations(simulated, tmp_path):
    change = 'lever = "circumcision"; set = 1; from_year = 2025'
    infections, usual = results(simulated, tmp_path, change)
    assert (infections < usual).all()
    more = np.subtract(*results(simulated, tmp_path, change, 'indicator = "cumulative_circumcisions"'))
    p = simulated.posterior
    uncircumcised = (1 - p.traditional_circumcision) * (1 - p["medical_circumcision@2020"])
    men = simulated.outputs.query("indicator == 'size' and population == 'men' and year == 2030").value.to_numpy()
    assert (more / (uncircumcised * men)).between(1, 1.1).all()  # those alive in 2030, and a few who have died


def test_the_export_gives_each_key_populations_figures(simulated, cli):
    assert "†" in cli("export", simulated.path, "--out", "spectrum.csv").out
    table = pd.read_csv("spectrum.csv", index_col="group")
    assert list(table.index) == ["fsw", "msm"] and (table.year == 2020).all()
    medians = simulated.outputs.query("year == 2020 and population == 'fsw'").groupby("indicator").value.median()
    expected = [medians["size"], 100 * medians.prevalence, 100 * medians.on_art, medians.infections]
    assert table.loc["fsw"].iloc[1:5].tolist() == list(map(round, expected, (0, 2, 1, 0)))
    assert ["prevalence_percent" in names for names in table.rests_on_priors] == [False, True]
    assert "--force" in cli("export", simulated.path, "--out", "spectrum.csv", expect=2).err
    assert "no outputs for 1970" in cli("export", simulated.path, "--year", 1970, expect=2).err


def test_the_report_marks_what_rests_on_priors(simulated, tmp_path, monkeypatch, no_figures):
    monkeypatch.setattr("hivcal.report.pages.report.SECTIONS", {"answer": SECTIONS["answer"]})
    page = hivcal.write_report(simulated, out=tmp_path).read_text()
    headlines = pd.DataFrame(
        [
            re.findall(r"<t[dh][^>]*>(.*?)</t", row, re.S)
            for row in page.split('id="headlines"')[1].split("</table>")[0].split("<tr")[2:]
        ]
    ).set_index(0)
    assert "†" not in headlines.loc["FSW", 1] and "†" in headlines.loc["MSM", 1]
    assert "† among men who have sex with men" in page and "† among female sex workers" not in page
    assert "the population&#39;s size" in page and (tmp_path / "tables" / "key-populations.csv").is_file()
