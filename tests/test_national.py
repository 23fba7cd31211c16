import shutil

import numpy as np
import pytest
from helpers import append, changed, follow, prior_sets
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_national import BANDS
from small_country import ART_A_YEAR, FIRST_COUNT, LAST_COUNT, PLAIN, data_in, label, people, write_country
from test_general import parameters_at

import hivcal
from hivcal import HivcalError
from hivcal.analysis.data_checks.gaps import data_gaps, rests_on_priors
from hivcal.engine.indicators import quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.solver import Controls, solve, start
from hivcal.inputs.populations import tidy_population
from hivcal.inputs.study.country.demography import projected
from hivcal.models.national.people import STAGES

LETTERS = {"susceptible": "S", "acute": "A", "undiagnosed": "U", "diagnosed_untreated": "D", "on_art": "T"}
LETTERS |= {"child_fast": "F", "child_slow": "L", "child_on_art": "C"}
BAND_OF = {label(band): band for band in BANDS}
ADULTS_AND_CHILDREN = ("women 15+", "men 15+", "0-14")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_country(tmp_path_factory.mktemp("national") / "country")


@pytest.fixture(scope="module")
def study(folder):
    return hivcal.load_study(folder)


@pytest.fixture
def country(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "country")


@pytest.fixture(scope="module")
def epidemic(study):
    """One set, in which about a tenth of adults get HIV."""
    middling = study.priors.sets_at(np.random.default_rng(1).uniform(0.35, 0.65, (1, len(study.priors.leaders))))
    return changed(middling, seed_prevalence=0.2, main_partners=0.4, art_count_ratio=0.95, testing_rate=0.3)


def as_plain(study, state):
    """A state's people, under the transcription's names. They follow its time, its seed year and its onsets."""
    found = {}
    for compartment, value in zip(
        study.model.kernels.order, state.values[0, 2 + len(study.model.onsets) :], strict=False
    ):
        name, labels = compartment.block.name, list(compartment.labels.values())
        if name in LETTERS:
            stage = "".join(str(STAGES.index(one)) for one in labels[2:])
            found[labels[0], BAND_OF[labels[1]], LETTERS[name] + stage] = value
        elif name.startswith("recent"):
            found["recent", labels[0] if labels else "pmtct"] = value
    return found


def test_it_starts_as_its_page_says(study, epidemic):
    expected = PLAIN.start(parameters_at(epidemic)(1980), data_in(1980))
    assert as_plain(study, start(study.model, epidemic, study.step)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("year", [1986.25, 2007.25, 2016.25, 2027.25])
def test_its_derivative_matches_a_plain_transcription_of_its_page(study, epidemic, year):
    """One Runge-Kutta step of the plain derivative must give the same change in every compartment."""
    model, p, step = study.model, parameters_at(epidemic), 1 / 64
    counts = [
        (name, cell)
        for name in ("infections", "deaths", "tests", "art_starts", "infant_infections")
        for cell in PLAIN.cells + PLAIN.children
    ]
    wanted = [quantity(model, name, f"{group} {label(band)}") for name, (group, band) in counts]
    wanted.append(quantity(model, "prevalence", "pregnant_women 15-24"))
    state, outputs = solve(
        model, epidemic, start(model, epidemic, study.step), Controls(), year, years=[year], quantities=wanted
    )
    x = as_plain(study, state)
    later = as_plain(study, solve(model, epidemic, state, Controls(), year + step)[0])

    def slope(by, along):
        return PLAIN.derivative({key: x[key] + by * along[key] for key in x}, p(year + by), data_in(year + by))

    first, found = slope(0, x)
    second = slope(step / 2, first)[0]
    third = slope(step / 2, second)[0]
    last = slope(step, third)[0]
    expected = {key: (first[key] + 2 * second[key] + 2 * third[key] + last[key]) / 6 for key in x}
    assert {key: (later[key] - x[key]) / step for key in x} == pytest.approx(expected, rel=1e-7, abs=1e-7)

    young = [cell for cell in PLAIN.cells if cell[1][0] < 25]
    without, with_hiv = (sum(found[name, *cell] for cell in young) for name in ("pregnant", "pregnant_with_hiv"))
    by_cell = [found[name, *cell] for name, cell in counts]
    np.testing.assert_allclose(outputs.values[0, 0], [*by_cell, with_hiv / (without + with_hiv)], rtol=1e-8, atol=1e-9)


def test_any_set_follows_the_population_in_every_band(study):
    cells, years = [(sex, band) for sex in ("women", "men") for band in BANDS], [1990, 2005, 2023, 2049]
    sets = changed(prior_sets(study, 8), seed_prevalence=0.05)
    found = follow(study, sets, years, *(("size", f"{sex} {label(band)}") for sex, band in cells))
    expected = [[people(sex, band, year)[0] for sex, band in cells] for year in years]
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), rtol=1e-9)


def test_art_follows_the_counts_times_their_error_and_then_goes_on(study, epidemic):
    years = [2000, 2008, 2015, LAST_COUNT, 2030]
    subjects = [(name, who) for name in ("number_on_art", "reported_on_art") for who in ADULTS_AND_CHILDREN]
    true, reported = np.split(follow(study, epidemic, years, *subjects)[0], 2, axis=1)
    counts = np.outer(np.maximum(np.subtract(years, FIRST_COUNT), 0), list(ART_A_YEAR.values()))
    np.testing.assert_allclose(reported[:-1], counts[:-1], rtol=0.012)  # other deaths are made up for with a lag
    np.testing.assert_allclose(true[:, :2], 0.95 * reported[:, :2])
    assert (true[-1] > 0.8 * true[-2]).all()


def test_a_set_with_too_few_people_to_treat_falls_short_of_rows_that_are_fitted(study, epidemic):
    rows = [row for row in study.targets.fitted if row.indicator == "reported_on_art" and row.population == "women 15+"]
    assert [row.year for row in rows] == [LAST_COUNT]
    tiny = changed(epidemic, seed_prevalence=1e-4, main_partners=0.02, fsw_clients=1)
    assert follow(study, tiny, [LAST_COUNT], ("reported_on_art", "women 15+")) < 0.1 * rows[0].estimate


def test_a_life_saved_adds_to_the_population(study, epidemic):
    """Within a year, those saved have had little time to die of anything else, or to have children."""
    model, lever = study.model, study.model.lever_named["art_initiation"]
    more = Controls([Adjustment(lever, slot, slot, 5.0, 0.0, 2010) for slot in range(len(lever.slots))])
    unchanged = Controls([Adjustment(lever, slot, slot, 1.0, 0.0, 2010) for slot in range(len(lever.slots))])
    before, _ = solve(model, epidemic, start(model, epidemic, study.step), Controls(), 2010)
    wanted = [quantity(model, name) for name in ("size", "cumulative_deaths", "number_on_art")]
    baseline, same, treated = (
        solve(model, epidemic, before, controls, 2011, years=[2011], quantities=wanted)[1].values[0, 0]
        for controls in (Controls(), unchanged, more)
    )
    gained, extra_deaths, extra_on_art = treated - baseline
    assert (same == baseline).all()
    assert extra_on_art > 1000 and extra_deaths < -100
    assert gained == pytest.approx(-extra_deaths, rel=0.05)


def test_children_are_counted_with_everyone_and_not_with_adults(study, epidemic):
    subjects = [(name, who) for name in ("infections", "deaths", "number_with_hiv") for who in ("all", "15+", "0-14")]
    *found, infants = follow(study, epidemic, [2005], *subjects, "infant_infections")[0, 0]
    everyone, adults, children = np.reshape(found, (3, 3)).T
    np.testing.assert_allclose(everyone, adults + children)
    assert children.min() > 0 and children[0] == pytest.approx(infants)


def test_clinics_see_pregnant_women_with_their_odds_multiplied(study, epidemic):
    sets = changed(epidemic, clinic_odds_ratio=1.7)
    found = follow(study, sets, [2005], ("prevalence", "pregnant_women"), ("prevalence", "antenatal_clinics"))[0, 0]
    odds = found / (1 - found)
    assert odds[1] == pytest.approx(1.7 * odds[0])


def art_of(country, rows):
    (country / "art.csv").write_text("year,population,number,coverage\n" + rows.replace("; ", "\n"))
    return hivcal.load_study(country)


@pytest.mark.parametrize(
    ("rows", "indicator", "population", "expected"),
    [
        ("2011,all,9000,; 2018,all,20000,", "reported_on_art", "all", 20_000),
        ("2004,adults,0,; 2018,15+,20000,", "reported_on_art", "15+", 20_000),
        ("2018,All ages,20000,; 2018,Adults (15+),19000,", "reported_on_art", "0-14", 1000),
        ("2012,women 15+,6000,; 2012,men 15+,2000,; 2018,15+,20000,", "reported_on_art", "men 15+", 5000),
        ("2010,15+,5000,; 2015,15+,,30%; 2019,15+,,30%", "reported_coverage", "15+", 0.3),
    ],
)
def test_art_follows_whatever_kind_of_count_there_is(country, epidemic, rows, indicator, population, expected):
    assert follow(art_of(country, rows), epidemic, [2018], (indicator, population)) == pytest.approx(expected, rel=0.02)


def test_counts_that_start_late_or_lack_children_are_named(country, study):
    warnings = " ".join(art_of(country, "2011,15+,4900,; 2018,15+,20000,").warnings)
    assert "from none in 2004" in warnings and "no row is about children" in warnings
    assert not [warning for warning in study.warnings if "art.csv" in warning]


@pytest.mark.parametrize(
    ("table", "row", "problem"),
    [
        ("art", "2010,women 15-24,5", "row 8, column population: the model can't follow a count"),
        ("art", "2022,men 15+,5", "row 8, column year: row 6 already has men 15"),
        ("art", "1985,all,5", "there was no ART in 1985"),
        ("art", "2010,all,-5", "row 8, column number: this must be a number from 0 up"),
        ("art", "2010,all,45%", "row 8, column number"),
        ("art", "2010,all,", "row 8, column number: this row has no figures"),
        ("services", "2015,pmtct_coverage,,84", "a share is at most 1"),
        ("services", "2015,breastfeeding_months,,540", "in months"),
        ("services", "2015,condoms,,5", "column service"),
        ("services", "2015,prep_number,15-24,5", "can't follow a count for '15-24'"),
        ("fertility", "2010,20-24,240", "0.18, and not 180"),
        ("population", "2016,men,20-24,19000", "men 20-24 go from"),
        ("groups", "older,men,20-47,0.01,,,,,no", "divide one of the model's own bands"),
        ("groups", "girls,women,15-19,0.01,,,,,no", "has a meaning of its own"),
        ("groups", "older,women,15-49,0.01,,dating,,,no", "dating doesn't have all the ages of older"),
        ("groups", "older,men,15-29,0.01,,dating,,,no", "column recruited_from: unknown other group of men"),
    ],
)
def test_a_mistake_in_a_table_is_located(country, table, row, problem):
    append(country / f"{table}.csv", row + "\n")
    with pytest.raises(HivcalError, match=f"{table}.csv.*{problem}"):
        hivcal.load_study(country)


def test_a_population_that_starts_too_late_is_refused(country):
    (country / "population.csv").write_text((country / "population.csv").read_text().replace("1980,", "1995,"))
    with pytest.raises(HivcalError, match="starts at 1995"):
        hivcal.load_study(country)


def test_nothing_is_fitted_until_the_tables_are_filled(country, cli):
    (country / "art.csv").write_text("year,population,number\n")
    assert "no rows in art.csv" in cli("check", country).out
    assert "art.csv: has no rows yet" in cli("fit", country, expect=2).err


def test_without_counts_of_pmtct_childrens_results_rest_on_priors(country, study):
    assert not rests_on_priors(data_gaps(study), "infections", "0-14")
    (country / "services.csv").write_text("year,service,population,value\n")
    gaps = data_gaps(hivcal.load_study(country))
    assert rests_on_priors(gaps, "infections", "0-14") and not rests_on_priors(gaps, "infections", "15+")


@given(growth=st.floats(-0.01, 0.04), thinning=st.floats(0.01, 0.05))
@settings(max_examples=20)
def test_a_stable_population_is_projected_exactly(growth, thinning):
    def size(band, year):
        return 1e5 * np.exp(growth * (year - 2020) - thinning * band[0])

    table = {
        (sex, label(band)): {year: size(band, year) for year in (2015, 2020)}
        for sex in ("women", "men")
        for band in BANDS
    }
    longer = projected(table, 2050)
    assert [longer["men", label(band)][2050] for band in BANDS] == pytest.approx([size(band, 2050) for band in BANDS])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Adults", "15+"),
        ("Females, adults", "women 15+"),
        ("Adults (15-49)", "15-49"),
        ("children", "0-14"),
        ("All ages", "all"),
        ("women", "women 0+"),
    ],
)
def test_adults_are_not_everyone(study, typed, meant):
    assert study.model.people[tidy_population(study.model, typed)] == study.model.people[meant]


def test_a_tiny_programme_saves_few_lives(country, epidemic):
    """Even if so few are diagnosed that each of them starts ART quickly."""
    sets = changed(epidemic, testing_rate=0.0002)
    without, tiny = (
        follow(art_of(country, f"2004,all,0,; 2008,all,{count},"), sets, [2006], ("deaths", "15+")).item()
        for count in (0, 200)
    )
    assert 0.95 * without < tiny < without
