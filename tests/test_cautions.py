"""A change that does nothing, is overridden or can't be met says so, with the true reason. Others say nothing."""

import numpy as np
import pytest
from helpers import LINEAR, SMALL, ask, prior_sets

import hivcal
from hivcal.analysis.scenarios.cautions import Cautions
from hivcal.analysis.scenarios.counterfactuals import answers
from hivcal.analysis.scenarios.pairing import Pairing
from hivcal.analysis.scenarios.past import Past
from hivcal.inputs.readers.files import File
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario

COUNT = 8
SHARE, NUMBER = 'lever = "prep", efficacy = 0.9', 'indicator = "number_on_prep", efficacy = 0.9'
TESTING, ART = 'lever = "testing"', 'lever = "art_initiation"'
WOMEN = 'population = "women"'


@pytest.fixture(scope="module")
def pasts():
    studies = {"linear": hivcal.load_study(LINEAR), "small": hivcal.load_study(SMALL)}
    return {name: Past(study, prior_sets(study, COUNT), study.start_year) for name, study in studies.items()}


def cautions_of(past, *changes):
    """Each change starts in 2026, unless it says otherwise. The measures end in 2030."""
    tables = ", ".join(f"{{{one}{'' if 'from_year' in one else ', from_year = 2026'}}}" for one in changes)
    measure = '{indicator = ["cumulative_infections", "cumulative_deaths", "size"], from_year = 2025, to_year = 2030}'
    file = File("case.toml", f"end_year = 2032\nchange = [{tables}]\nmeasure = [{measure}]".encode())
    (variant,) = read_scenario(file, Frame(past.study.model, past.first_year, 2050)).variants
    question = Pairing(past, variant).question
    return Cautions(past, np.arange(COUNT)).of(question, next(answers(past, [question])))


def reach(indicator, **wanted):
    ((key, value),) = wanted.items()
    return f'reach = {{indicator = "{indicator}", year = 2030, {key} = {value}}}'


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        # Overridden
        ("linear", [f"{SHARE}, set = 0.8, from_year = 2028", f"{SHARE}, set = 0.2"], "1 (prep) has no effect, as it"),
        ("linear", [f"{ART}, {WOMEN}, multiply = 2", f"{ART}, set = 0.5"], "overridden by change 2 (art_initiation)"),
        (
            "linear",
            [f"{ART}, multiply = 2, from_year = 2027", f"{ART}, freeze = true, to_year = 2029"],
            "from 2027 to 2029. Changes apply in the file's order",
        ),
        (
            "linear",
            [f"{NUMBER}, {WOMEN}, set = 1000", 'lever = "prep", set = 0, from_year = 2028'],
            "Change 2 (prep) is overridden by change 1 (number_on_prep, women), for the people in both, from 2028 on",
        ),
        ("linear", [f"{SHARE}, {WOMEN}, set = 0.8", f"{NUMBER}, set = 5000"], "Change 1 (prep, women) has no effect"),
        ("linear", [f"{NUMBER}, set = 5000", f"{SHARE}, {WOMEN}, set = 0.8"], "Change 2 (prep, women) has no effect"),
        ("linear", ['indicator = "art_starts", multiply = 1.1', f"{ART}, multiply = 2"], "acts after all others"),
        # Idle
        ("linear", [f"{ART}, multiply = 1"], "multiplies by 1"),
        ("linear", ['lever = "art_dropout", set = 0.05'], "art_dropout is already at that level"),
        ("linear", [f"{ART}, freeze = true"], "stays as it is in those years anyway"),
        ("linear", [f'{ART}, {WOMEN}, same_as = "men"'], "already the same for both"),
        ("linear", [f"{ART}, set = 0", f"{ART}, multiply = 3, from_year = 2028"], "is 0 for those people"),
        ("small", [f"{ART}, multiply = 3, from_year = 1990, to_year = 1995"], "is 0 for those people"),
        ("small", ['lever = "condom_use", set = 1', 'lever = "condom_use", multiply = 2'], "already at its highest"),
        ("linear", [f"{ART}, multiply = 2, from_year = 2031"], "No measure is late enough"),
        ("linear", [f"{TESTING}, multiply = 2"], "leave everything that is measured as it is"),
        ("small", [f"{ART}, {reach('on_art', at_least=0.01)}"], "every set meets its goal without it"),
        # Not met
        ("small", ['lever = "condom_use", multiply = 3'], "above 1 in most sets"),
        (
            "linear",
            [
                f'{SHARE}, {WOMEN}, set = 0.4, product = "a"',
                f'{SHARE}, set = 0.5, product = "b"',
                'lever = "prep", product = "b", multiply = 2, from_year = 2027',
            ],
            "By 2027 the shares on PrEP's products add up to more than 1, in women.",
        ),
        ("linear", [f'{SHARE}, {WOMEN}, set = 0.9, product = "a"', f"{NUMBER}, set = 4000"], "more than 1, in women"),
        ("linear", [f"{NUMBER}, {WOMEN}, set = 50000"], "The group is too small: women has only about 8,"),
        ("linear", [f"{NUMBER}, {WOMEN}, set = 5000", f"{NUMBER}, set = 3000"], "the same people are in change 1"),
        ("linear", ['indicator = "number_on_art", multiply = 9, to_year = 2028'], "Too few people are waiting"),
        ("linear", ['indicator = "number_on_art", multiply = 1.1, to_year = 2030'], "a longer ramp_years would help"),
        ("small", ['indicator = "number_on_art", multiply = 0.5, to_year = 2027'], "no lever art_dropout"),
        ("small", ['indicator = "art_starts", set = 50, from_year = 1990, to_year = 1991'], "nothing to scale up"),
        ("linear", [f"{TESTING}, {reach('on_art', value=0.99)}"], "No multiple of testing brings it nearer"),
        ("linear", [f"{ART}, {reach('on_art', at_least=0.99)}"], "Even with art_initiation at 256 times its level"),
        # Met by doing harm
        ("linear", [f"{ART}, {reach('on_art', value=0.01)}"], "lowered art_initiation, typically to 0 times"),
        ("linear", [f'lever = "art_dropout", {reach("on_art", value=0.1)}'], "give at_least in place of value"),
    ],
)
def test_a_change_in_vain_gets_one_warning_with_its_reason(pasts, model, changes, words):
    (caution,) = cautions_of(pasts[model], *changes)
    assert words in caution


@pytest.mark.parametrize(
    "changes",
    [
        [f"{SHARE}, set = 0.2", f"{SHARE}, set = 0.8, from_year = 2028"],  # a second step
        [f"{ART}, multiply = 2", f"{ART}, {WOMEN}, set = 0.01"],  # an exception
        [f"{ART}, set = 2", f"{ART}, set = 0.01, ramp_years = 3"],  # which starts from the first
        [f"{SHARE}, set = 0.2", f"{NUMBER}, set = 900, from_year = 2028"],  # a handover
        [f"{SHARE}, set = 0.2", 'lever = "prep", set = 0.2, efficacy = 0.5, from_year = 2028'],
        [f"{ART}, {WOMEN}, multiply = 2", 'indicator = "art_starts", multiply = 1.1'],  # the same number, for others
        [f'{SHARE}, set = 0.5, product = "a"', f'{SHARE}, set = 0.5, product = "b"'],
        [f"{ART}, {WOMEN}, set = 2", f'{ART}, population = "men", same_as = "women"', f"{ART}, {WOMEN}, set = 0"],
    ],
)
def test_changes_that_work_together_get_none(pasts, changes):
    assert cautions_of(pasts["linear"], *changes) == []


def test_a_sweep_names_the_variants_that_a_warning_is_about_and_may_have_a_control(fitted, tmp_path):
    result = ask(fitted, tmp_path, '[[change]]; lever = "condom_use"; from_year = 2026; multiply = [0.5, 1, 3, 4]')
    (warning,) = result.info["warnings"]
    assert warning.startswith("With multiply = 3 or multiply = 4: Change 1 (condom_use) would take")
