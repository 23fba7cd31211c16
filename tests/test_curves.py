"""Another model's curve counts for about its own interval."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL
from scipy import stats

import hivcal
from hivcal.analysis.fit_checks.pointwise import log_likelihoods
from hivcal.analysis.summaries import headline_year
from hivcal.inference import StudyProblem
from hivcal.inference.columns import at_rows
from hivcal.inference.curves import Curve, correlations_along
from hivcal.inference.likelihoods import log_density
from hivcal.inference.survey_error import Survey
from hivcal.inputs.study.targets import Target, Targets

LEVELS = np.linspace(0.7, 1.3, 601)


def modelled(years, likelihood="normal", sd=50.0, **others):
    row = Target(0, "number_with_hiv", likelihood=likelihood, estimate=1000, data_kind="model", **others)
    return [replace(row, year=year, sd=sd) for year, sd in np.broadcast(years, sd)]


def curve_of(targets, **options):
    return Curve([Survey(target, column, False, "") for column, target in enumerate(targets)], **options)


def study_of(targets, survey_error):
    return replace(hivcal.load_study(SMALL), targets=Targets(tuple(targets)), survey_error=survey_error, relations=())


def sd_of_the_level(targets, survey_error=True):
    values = np.outer(1000 * LEVELS, np.ones(len(targets)))
    log_likelihood = StudyProblem(study_of(targets, survey_error)).log_likelihood(values)
    return 1000 * np.sqrt(np.cov(LEVELS, ddof=0, aweights=np.exp(log_likelihood - log_likelihood.max())))


@pytest.mark.parametrize("survey_error", [False, True])
@pytest.mark.parametrize("likelihood", ["normal", "lognormal", "gamma"])
@pytest.mark.parametrize("every", [0.25, 1, 10, 40])
def test_a_curve_fixes_a_level_to_about_its_own_interval(every, likelihood, survey_error):
    targets = modelled(np.arange(1990, 2021, every), likelihood)
    assert 0.75 < sd_of_the_level(targets, survey_error) / 50 < 1.02


def test_uneven_intervals_say_little_more_than_the_narrowest():
    sds = np.random.default_rng(1).choice([40, 50, 60, 90], 31)
    assert 0.7 < sd_of_the_level(modelled(np.arange(1990, 2021), sd=sds)) / 40 < 1


def test_two_sources_are_two_curves_and_unmarked_rows_are_surveys():
    years = np.arange(1990, 2021)
    one = modelled(years, source="A")
    both = sorted([*one, *modelled(years, source="B")], key=lambda target: target.year)
    assert sd_of_the_level(both) == pytest.approx(sd_of_the_level(one) / np.sqrt(2), rel=0.01)
    surveys = [replace(target, data_kind="survey") for target in one]
    assert sd_of_the_level(surveys, survey_error=False) == pytest.approx(50 / np.sqrt(31), rel=0.01)


def test_an_extra_sd_widens_a_curve_under_survey_error():
    assert sd_of_the_level(modelled([2000], "lognormal", extra_sd=0.05)) == pytest.approx(50 * np.sqrt(2), rel=0.02)


@pytest.mark.parametrize("likelihood", ["normal", "lognormal", "gamma"])
def test_a_curve_of_one_row_is_that_rows_likelihood(likelihood):
    (target,), values = modelled([2000], likelihood, sd=300.0), np.array([0, 200, 900, 1000, 4000])
    assert curve_of([target]).log_likelihood(values[:, None]) == pytest.approx(log_density(target)(values), abs=1e-6)


def test_normal_rows_are_a_multivariate_normal_in_any_batch():
    years, sds = np.array([1990, 1991, 1991, 2005]), np.array([80, 50, 60, 40.0])
    values = np.random.default_rng(2).normal(1000, 60, (50, 4))
    expected = stats.multivariate_normal(np.full(4, 1000), correlations_along(years, sds) * np.outer(sds, sds))
    curve = curve_of(modelled(years, sd=sds))
    assert curve.log_likelihood(values) == pytest.approx(expected.logpdf(values), abs=0.01)
    assert curve.log_likelihood(values).tolist() == [curve.log_likelihood(row[None])[0] for row in values]


@pytest.mark.parametrize("survey_error", [False, True])
def test_a_curve_beside_surveys(survey_error):
    surveys = [Target(year, "prevalence", likelihood="binomial", estimate=0.2, n=500) for year in (1980, 1985)]
    targets = surveys + modelled(np.arange(1990, 2000))
    study, rng = study_of(targets, survey_error), np.random.default_rng(3)
    values = np.array([target.estimate for target in targets]) * rng.lognormal(0, 0.03, (64, 12))
    problem = StudyProblem(study)
    whole = problem.log_likelihood(values)

    kept = [0, 1, 2, 3, 7, 8, 9, 10, 11]
    rest = StudyProblem(study_of([targets[row] for row in kept], survey_error)).log_likelihood(values[:, kept])
    assert log_likelihoods(study, values, [[4, 5, 6]])[:, 0] == pytest.approx(whole - rest, abs=1e-6)
    linked = problem.linked(values)
    assert np.std(at_rows(problem.smooth_log_likelihood(linked), linked)[0] - whole) < 0.15 * whole.std()
    assert headline_year(study) == 1985
