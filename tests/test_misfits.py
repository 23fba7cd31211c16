"""The check of fit names what is wrong, and is silent when nothing is."""

from dataclasses import replace

import numpy as np
import pytest
import simulated_misfits as simulated
from helpers import append

import hivcal
from hivcal.analysis.data_checks.before_fit import doubts_of
from hivcal.analysis.data_checks.modelled import modelled_warnings
from hivcal.analysis.fit_checks.patterns import patterns_of
from hivcal.analysis.fit_checks.residuals import Belief, Pool, residuals_table
from hivcal.inference.survey_error import Survey
from hivcal.inputs.study.error_groups import ErrorPrior
from hivcal.inputs.study.targets import Target

HOUSEHOLDS, CLINICS = (simulated.DESIGNS[name].rows for name in list(simulated.DESIGNS)[:2])
YEARLY = simulated.surveys("prevalence", ["all"], range(1990, 2020), 3000)


def verdict(rows, factor=lambda row: 1, noise=0.05, survey_error=True, model=lambda row: 1, edit=lambda row: row):
    """On a model that is known exactly. The truth is `factor` times its values, which `model` then multiplies."""
    rng, values = np.random.default_rng(7), simulated.values_of(np.zeros((1, 5)), rows)
    found = simulated.observed(rows, values[0] * list(map(factor, rows)), rng, noise)
    values = np.repeat(values * list(map(model, rows)), 40, axis=0)
    return simulated.verdict_on(simulated.study_of(map(edit, found), survey_error), values, rng)


def kinds(found):
    return [misfit.kind for misfit in found.misfits]


@pytest.mark.parametrize("rows", [HOUSEHOLDS, CLINICS, YEARLY], ids=["households", "clinics", "yearly"])
def test_a_right_model_fits_through_survey_error(rows):
    found = verdict(rows, noise=0.25)
    assert found.fits_data and not found.misfits and found.sentences.startswith("It fits the data")


@pytest.mark.parametrize(
    ("rows", "is_off", "kind", "words"),
    [
        (HOUSEHOLDS, lambda row: row.population.startswith("men"), "sex", "too low for men,"),
        (HOUSEHOLDS, lambda row: row.population.endswith("15-24"), "age", "too low for 15-24,"),
        (
            HOUSEHOLDS,
            lambda row: row.population == "men 35-49",
            "series",
            "prevalence, men 35-49: the model is too low",
        ),
        (YEARLY, lambda row: 2006 <= row.year < 2014, "time", "too low in 2006 to 2013,"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
def test_a_pattern_is_told_with_its_rows_its_direction_and_its_size(rows, is_off, kind, words):
    found = verdict(rows, lambda row: 1.6 if is_off(row) else 1)
    worst = found.misfits[0]
    assert found.fits_data is False and worst.kind == kind and words in found.sentences
    assert worst.targets == [place for place, row in enumerate(rows) if is_off(row)]
    assert worst.size == pytest.approx(1.6, rel=0.12) and worst.advice in found.sentences


def test_groups_that_are_off_in_opposite_ways_are_one_finding():
    rows = simulated.surveys("prevalence", ["fsw", "msm"], range(2000, 2010), 900)
    found = verdict(rows, lambda row: 1.2 if row.population == "msm" else 0.8)
    assert kinds(found) == ["group"] and "too high for fsw" in found.sentences


def test_right_models_are_seldom_faulted_even_on_rare_counts():
    rows = simulated.surveys("prevalence", ["men 15-24", "women 15-24"], range(1990, 2020, 3), 40)
    rng, values, faulted = np.random.default_rng(4), simulated.values_of(np.zeros((1, 5)), rows), 0
    for _ in range(20):
        found = simulated.observed(rows, values[0], rng, 0.1)
        table = residuals_table([Survey(row, place, True, "") for place, row in enumerate(found)], values)
        faulted += bool(patterns_of(Pool(table, values, Belief.of(ErrorPrior()), 0)))
    assert faulted <= 1


def test_a_sure_pattern_passes_if_it_is_small_or_only_among_tiny_values():
    huge = [replace(row, n=10**6) for row in HOUSEHOLDS]
    assert verdict(huge, lambda row: 1.12 if row.population.startswith("men") else 1, noise=0).fits_data
    early = simulated.surveys("prevalence", ["all"], range(1976, 2016), 10**7)
    assert verdict(early, lambda row: 1.6 if row.year < 1981 else 1, noise=0).fits_data


def test_slips_are_named_and_fail_a_fit_only_if_they_switch_off_the_rest():
    def slips(years, factor):
        return lambda row: replace(row, estimate=row.estimate * factor) if row.year in years else row

    one = verdict(YEARLY, edit=slips([2005], 0.45))
    assert one.fits_data and kinds(one) == ["outlier"] and "But check prevalence, all, 2005" in one.sentences
    three = verdict(YEARLY, edit=slips([1999, 2000, 2019], 0.1))
    assert three.fits_data is False and "so the other 27 count for little" in three.sentences
    assert sorted(misfit.targets for misfit in three.misfits if misfit.kind == "outlier") == [[9], [10], [29]]


def test_scatter_beyond_belief_fails_a_fit():
    found = verdict(YEARLY, noise=1.1)
    assert found.fits_data is False and "scatter" in kinds(found)


def test_rows_that_the_model_cannot_give_are_named_with_what_they_did():
    rows = simulated.surveys("on_art", ["all"], range(2001, 2021), 2000)
    found = verdict(rows, model=lambda row: row.year > 2003)
    assert kinds(found) == ["unreachable", "scatter"] and found.misfits[0].targets == [0, 1, 2]
    assert "has none in 2001, 2002 and 2003" in found.sentences and "other 17 count for little" in found.sentences


def test_survey_error_is_advised_for_scatter_and_never_for_a_fault():
    assert "--survey-error" in verdict(YEARLY, noise=0.3, survey_error=False).sentences
    for faulty in (
        verdict(YEARLY, lambda row: 2, survey_error=False),
        verdict(YEARLY, lambda row: 1.7 if row.year > 2008 else 1, survey_error=False),
        verdict(YEARLY, lambda row: 0.1 if row.year % 5 == 0 else 1, noise=0, survey_error=False),
        verdict(YEARLY, noise=1.3, survey_error=False),
    ):
        assert faulty.fits_data is False and "--survey-error" not in faulty.sentences


def test_overdispersed_counts_are_sent_to_the_negative_binomial():
    rng = np.random.default_rng(8)
    counts = rng.negative_binomial(10, 10 / 510, 25)
    rows = [Target(1995 + i, "deaths", likelihood="poisson", estimate=count) for i, count in enumerate(counts)]
    found = simulated.verdict_on(simulated.study_of(rows, survey_error=False), np.full((10, 25), 500.0), rng)
    assert found.fits_data is False and "choose negative_binomial" in found.sentences


@pytest.mark.parametrize(
    ("data_kind", "kind", "fits"), [("survey", "validation", False), ("model", "other_model", True)]
)
def test_validation_rows_that_miss_together_are_in_the_verdict(data_kind, kind, fits):
    deaths = [
        Target(year, "deaths", "all", "", "validate", "lognormal", data_kind=data_kind) for year in range(2010, 2020)
    ]
    assert not verdict(YEARLY + deaths).misfits
    found = verdict(YEARLY + deaths, lambda row: 0.25 if row.indicator == "deaths" else 1)
    assert found.fits_data is fits and kinds(found) == [kind] and "it misses 10 outright" in found.sentences
    assert found.misfits[0].size == pytest.approx(0.25, rel=0.1)


def test_a_fitted_curve_is_no_survey_and_can_be_missed():
    curve = [Target(year, "deaths", likelihood="lognormal", data_kind="model") for year in range(2000, 2020)]
    near = verdict(YEARLY + curve, lambda row: 1.08 if row.indicator == "deaths" else 1, noise=0)
    assert near.fits_data and "of 30 fitted surveys" in near.sentences and "20 fitted estimates" in near.sentences
    assert kinds(verdict(curve, lambda row: 1.5, noise=0)) == ["series"]


def test_a_fit_that_splits_an_error_between_the_sexes_is_still_caught():
    design, rng = simulated.DESIGNS["household surveys by sex and age"], np.random.default_rng(2)
    assert kinds(simulated.judged(design, rng, 0.1, "a sex")) == ["sex"]


def with_rows(small, header, rows):
    (small / "targets.csv").write_text("\n".join([header, *rows]) + "\n")
    return hivcal.load_study(small)


def test_rows_that_no_draw_reaches_are_named_before_a_fit(small):
    append(small / "study.toml", "survey_error = true")
    later = [f"on_art,women,{year},0.5,400" for year in range(2012, 2017)]
    header = "indicator,population,year,estimate,n"
    assert not doubts_of(with_rows(small, header, later)).warnings
    (warning,) = doubts_of(
        with_rows(small, header, [*later, "on_art,women,1998,0.1,400", "on_art,men,1999,0.1,400"])
    ).warnings
    assert "comes near rows 7-8" in warning and "ignore the other 5 rows of on_art" in warning


@pytest.mark.parametrize(
    ("wobble", "source", "kind", "is_doubted"),
    [(0, "", "", True), (0.01, "", "", False), (0.01, "UNAIDS 2024", "", True), (0, "UNAIDS 2024", "survey", False)],
)
def test_a_long_run_of_rows_that_looks_modelled_is_doubted(small, wobble, source, kind, is_doubted):
    estimates = 0.1 + 0.05 * np.sin(np.arange(20) / 8) + np.random.default_rng(3).normal(0, wobble, 20)
    rows = [f"prevalence,{1995 + i},{estimate:.3f},0.01,normal,{source},{kind}" for i, estimate in enumerate(estimates)]
    study = with_rows(small, "indicator,year,estimate,sd,likelihood,source,data_kind", rows)
    assert bool(modelled_warnings(study.targets)) is is_doubted
