"""PrEP, and changes in a programme's own units."""

import numpy as np
import pytest
from helpers import ask, prior_sets

import hivcal
from hivcal.analysis.scenarios.counterfactuals import Question, answers
from hivcal.analysis.scenarios.pairing import Pairing
from hivcal.analysis.scenarios.past import Past
from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.errors import HivcalError
from hivcal.inputs.readers.files import File
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario

PREP = '[[change]]; lever = "prep"; from_year = 2025; '


def measured(run, folder, changes, indicator, years, population="all"):
    """The baseline and the scenario, each by set and year."""
    measure = f'[[measure]]; indicator = "{indicator}"; population = "{population}"; from_year = 2020; to_year = '
    result = ask(run, folder, "; ".join([changes, *(f"{measure}{year}" for year in years)]))
    return result.draws[["baseline", "value"]].to_numpy().T.reshape(2, -1, len(years))


def variant_of(study, text):
    file = File("case.toml", text.replace("; ", "\n").encode())
    return read_scenario(file, Frame(study.model, study.start_year, study.end_year)).variants[0]


def paired(past, text):
    pairing = Pairing(past, variant_of(past.study, text))
    return pairing.paired(next(answers(past, [pairing.question])))


@pytest.mark.parametrize(
    "name", ["by hand", "yaounde", "cotonou", "eswatini", "senegal", "cote-divoire-2017", "malawi"]
)
def test_prep_is_the_matching_change_of_susceptibility_in_every_family(name, by_hand):
    study = hivcal.load_study(by_hand if name == "by hand" else name)
    past = Past(study, prior_sets(study, 4), study.start_year)
    lever = "susceptibility" if "susceptibility" in study.model.lever_named else "transmission"
    whom = "population" if lever == "susceptibility" else "partner"
    when = "from_year = 2020.3; to_year = 2024; ramp_years = 1.5; [[measure]]; indicator = "
    prep = f'end_year = 2025; [[change]]; lever = "prep"; set = 0.4; efficacy = 0.75; population = "fsw"; {when}'
    matching = f'end_year = 2025; [[change]]; lever = "{lever}"; multiply = 0.7; {whom} = "fsw"; {when}'
    one, other = (paired(past, f'{c}"cumulative_infections"') for c in (prep, matching))
    assert (one.value < one.baseline).any()
    np.testing.assert_allclose(one.value, other.value, rtol=1e-11)

    counts = '["number_on_prep", "size"]; population = "fsw hiv_negative"; to_year = 2023'
    users, negative = paired(past, prep + counts).value.T
    np.testing.assert_allclose(users, 0.4 * negative, rtol=1e-12)


def test_products_add_up_and_may_differ_between_groups(linear, tmp_path):
    changes = (
        f'{PREP}product = "pills"; set = 0.3; efficacy = 0.5; '
        f'{PREP}product = "injections"; set = 0.2; efficacy = 1; population = "women"; '
        '[[change]]; lever = "prep"; multiply = 0.5; from_year = 2030'
    )
    for population, protection in ("women", 0.35), ("men", 0.15):
        baseline, value = measured(linear, tmp_path, changes, "incidence", [2024, 2027, 2031], population)
        np.testing.assert_allclose(1 - value / baseline, [[0, protection, protection / 2]] * len(value), atol=1e-12)


def test_an_uncertain_efficacy_is_drawn_once_for_each_set_and_product(linear, tmp_path):
    efficacy = 'set = 0.5; efficacy = {distribution = "uniform", low = 0.6, high = 0.8}'
    changes = f'{PREP}{efficacy}; population = "women"; {PREP}{efficacy}; population = "men"'
    baseline, value = measured(linear, tmp_path, changes, "incidence", [2030])
    drawn = (1 - value / baseline).ravel() / 0.5
    np.testing.assert_allclose(np.sort(drawn), np.linspace(0.6, 0.8, 200), atol=0.0011)


def test_a_third_fewer_on_art_for_a_year_and_then_recovery(linear, tmp_path):
    cut = (
        '[[change]]; indicator = "number_on_art"; multiply = 0.67; from_year = 2026; to_year = 2027; recovery_years = 2'
    )
    baseline, value = measured(linear, tmp_path, cut, "number_on_art", [2026, 2026.1, 2026.6, 2027, 2027.5])
    np.testing.assert_allclose(value / baseline, [[1, 0.67, 0.67, 0.67, 0.7525]] * len(value), rtol=5e-3)


@pytest.mark.parametrize(
    ("indicator", "population", "number", "more"),
    [
        ("number_on_prep", "women", 1500, "efficacy = 0.9"),
        ("tests", "all", 12_000, ""),
        ("circumcisions", "men", 150, ""),
        ("art_starts", "men", 20, ""),
    ],
)
def test_a_programme_keeps_to_its_number_at_any_time(linear, tmp_path, indicator, population, number, more):
    change = f'[[change]]; indicator = "{indicator}"; population = "{population}"; set = {number}; {more}; '
    change += "from_year = 2025.1; to_year = 2030; ramp_years = 2"
    baseline, value = measured(linear, tmp_path, change, indicator, [2026.1, 2027.13, 2029.9], population)
    np.testing.assert_allclose(value[:, 0], (baseline[:, 0] + number) / 2, rtol=3e-3)
    np.testing.assert_allclose(value[:, 1:], number, rtol=3e-3)


def test_programmes_are_steered_together_and_one_that_changes_nothing_is_exact(linear, tmp_path):
    same = "multiply = 1; from_year = 2025.3; to_year = 2027; recovery_years = 1"
    changes = f'[[change]]; indicator = "number_on_art"; {same}; [[change]]; indicator = "tests"; {same}'
    baseline, value = measured(linear, tmp_path, changes, "cumulative_deaths", [2030])
    assert (baseline == value).all()
    changes = '[[change]]; indicator = "tests"; set = 4000; from_year = 2025; to_year = 2029; '
    changes += '[[change]]; indicator = "number_on_prep"; set = 9000; efficacy = 1; from_year = 2026; to_year = 2029'
    for indicator, number in ("tests", 4000), ("number_on_prep", 9000):
        np.testing.assert_allclose(measured(linear, tmp_path, changes, indicator, [2028.4])[1], number, rtol=1e-3)


def test_a_number_that_cant_be_reached_is_reported(linear, tmp_path):
    result = ask(
        linear, tmp_path, '[[change]]; indicator = "number_on_prep"; set = 1e6; efficacy = 1; from_year = 2049'
    )
    assert "200 of 200 sets can't keep to a programme's number" in result.info["warnings"][0]
    assert result.programmes.worst_miss.between(-1, -0.98).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{PREP}set = 0.3", "PrEP has no efficacy"),
        (f"{PREP}set = 0.3; efficacy = 90", "efficacy is 90"),
        (f"{PREP}set = 30; efficacy = 0.9", "set is 30"),
        (f'{PREP}set = 0.3; efficacy = {{distribution = "normal", value = 0.9, sd = 0.2}}', "at most 1"),
        (f"{PREP}multiply = 2", "no PrEP to multiply"),
        (f"{PREP}freeze = true", "baseline has no PrEP"),
        (f'{PREP}set = 0.3; efficacy = 1; population = "on_art"', "applies to nobody"),
        (f'{PREP}set = 0.6; efficacy = 1; {PREP}set = 0.6; efficacy = 1; product = "ring"', "more than 1"),
        ('[[change]]; lever = "testing"; set = 1; efficacy = 1; from_year = 2025', "efficacy is for"),
        ('[[change]]; lever = "testing"; set = 1; population = "late"; from_year = 2025', "the stage late"),
        ('[[change]]; indicator = "prevalence"; set = 1; from_year = 2025', "unknown indicator"),
        ('[[change]]; indicator = "number_on_art"; set = 0.67; from_year = 2025', "use multiply"),
        ('[[change]]; indicator = "tests"; set = 5; from_year = 2025; recovery_years = 1', "never ends"),
        ("; ".join(['[[change]]; indicator = "tests"; set = 5; from_year = 2025'] * 2), "both steer testing"),
    ],
)
def test_a_bad_change_is_refused(linear_once, text, message):
    with pytest.raises(HivcalError, match=message):
        variant_of(hivcal.load_study(linear_once.path), text)


def test_prep_cant_split_what_the_model_treats_as_one():
    with pytest.raises(HivcalError, match="can't give PrEP to only some of"):
        variant_of(hivcal.load_study("cote-divoire-2017"), f'{PREP}set = 0.3; efficacy = 1; population = "fsw 15-24"')


def test_a_number_still_holds_in_the_last_year(linear, tmp_path):
    change = '[[change]]; indicator = "number_on_prep"; set = 900; efficacy = 1; from_year = 2049'
    np.testing.assert_allclose(measured(linear, tmp_path, change, "number_on_prep", [2050])[1], 900, rtol=1e-4)


def test_groups_that_overlap_can_share_a_number_or_have_one_each(fitted_once):
    study = hivcal.load_study(fitted_once.path)
    past, number = Past(study, prior_sets(study, 4), 1985), '[[change]]; indicator = "number_on_prep"; efficacy = 0.9'
    read = '[[measure]]; indicator = "number_on_prep"; population = ["fsw", "women", "all"]; to_year = 2028'
    one = f'{number}; from_year = 2026; population = ["fsw", "women"]; set = 9000; {read}'
    np.testing.assert_allclose(paired(past, f"end_year = 2028; {one}").value[:, 1:], 9000, rtol=1e-4)
    each = "; ".join(
        f'{number}; from_year = 2026; population = "{p}"; set = {n}' for p, n in [("fsw", 700), ("women", 900)]
    )
    np.testing.assert_allclose(paired(past, f"end_year = 2028; {each}; {read}").value, [[700, 900, 900]] * 4, rtol=1e-4)


def test_most_quarters_of_a_programme_are_solved_just_once(linear_once, monkeypatch):
    study, solved, advance = hivcal.load_study(linear_once.path), [], Batch.advance
    past = Past(study, prior_sets(study, 16), 2020)
    change = (
        '[[change]]; indicator = "number_on_art"; multiply = 0.67; from_year = 2020; [[change]]; indicator = "tests"'
    )
    monkeypatch.setattr(
        Batch,
        "advance",
        lambda batch, to: solved.append(len(batch) * (to - max(batch.year, 2020))) or advance(batch, to),
    )
    found = paired(past, f"{change}; set = 9000; from_year = 2020")
    assert abs(found.shortfalls["miss"]).max() <= 1e-4
    assert sum(years for years in solved if years > 0) / (16 * 30) < 1 + 1.3  # the baseline, and the scenario


def test_a_programme_that_starts_after_all_that_is_read_changes_nothing(linear_once):
    study = hivcal.load_study(linear_once.path)
    variant = variant_of(study, '[[change]]; indicator = "number_on_art"; multiply = 0.5; from_year = 2040')
    question = Question(variant, (2030.0,), (quantity(study.model, "number_on_art"),))
    (answer,) = answers(Past(study, prior_sets(study, 4), 2020), [question])
    assert (answer.scenario == answer.baseline).all() and not answer.shortfalls["miss"].any()
