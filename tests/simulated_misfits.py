"""Data simulated from models that are right, or wrong by a known factor, then fitted and judged.

The models are closed forms and the posterior comes from importance sampling, so a fit takes a fraction of a second.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import expit, logit

import hivcal
from hivcal.analysis.fit_checks.predictive import Predictor
from hivcal.analysis.fit_checks.verdicts import FitVerdict
from hivcal.analysis.summaries import targets_table
from hivcal.inference.joint import joint_likelihood_of_rows
from hivcal.inference.likelihoods import log_density
from hivcal.inference.weights import effective_size, normalised, resample
from hivcal.inputs.study.error_groups import ErrorPrior, ErrorPriors
from hivcal.inputs.study.targets import Target, Targets

PROPOSALS, MOST_ROUNDS, SETS = 300, 25, 100
AGES = ("15-24", "25-34", "35-49")
SHARE_OF_PREVALENCE = {"women": 1.2, "men": 0.8, "15-24": 0.45, "25-34": 1.1, "35-49": 1.4, "fsw": 2.5, "msm": 1.3}


def prevalence(z, year):
    """A rise to a plateau, and then a fall. `z` are standard normal, by set and parameter."""
    peak, middle, growth, fall = (
        0.12 * np.exp(0.35 * z[:, 0]),
        1993 + 2 * z[:, 1],
        0.45 * np.exp(0.2 * z[:, 2]),
        z[:, 3],
    )
    return peak * expit(growth * (year - middle)) * np.exp(-(0.015 + 0.012 * fall) * max(year - 2000, 0))


def on_art(z, year):
    return 0.6 * expit((year - 2011 - 2 * z[:, 4]) / 3)


def value_of(z, row):
    if row.indicator == "on_art":
        return on_art(z, row.year)
    if row.indicator == "deaths":
        return 8e5 * prevalence(z, row.year - 8) * (1 - on_art(z, row.year))
    share = np.prod([SHARE_OF_PREVALENCE.get(label, 1) for label in row.population.split()])
    return np.minimum(share * prevalence(z, row.year), 0.6)


def surveys(indicator, populations, years, n, sites=("",)):
    rows = product(populations, years, sites)
    return [Target(year, indicator, who, likelihood="binomial", n=n, site=site) for who, year, site in rows]


@dataclass(frozen=True)
class Design:
    rows: list[Target]
    faults: dict[str, Callable[[Target], bool]]  # each says in which rows the model is wrong


DESIGNS = {
    "household surveys by sex and age": Design(
        surveys("prevalence", map(" ".join, product(("women", "men"), AGES)), range(1998, 2022, 4), 1500),
        {
            "a sex": lambda row: row.population.startswith("men"),
            "an age": lambda row: row.population.endswith("15-24"),
            "a series": lambda row: row.population == "women 25-34",
        },
    ),
    "20 clinics, and surveys by sex": Design(
        surveys("prevalence", ["women 15-49"], range(1992, 2016, 4), 400, [f"clinic {site}" for site in range(20)])
        + surveys("prevalence", ["women", "men"], range(2001, 2022, 3), 5000),
        {"a sex": lambda row: row.population == "men"},
    ),
    "prevalence, ART and deaths": Design(
        surveys("prevalence", ["all"], range(1990, 2022, 2), 3000)
        + surveys("on_art", ["women", "men"], range(2010, 2022, 2), 600)
        + [Target(year, "deaths", likelihood="lognormal", data_kind="programme") for year in range(2000, 2021, 2)],
        {
            "a series": lambda row: row.indicator == "deaths",
            "a sex": lambda row: row.indicator == "on_art" and row.population == "men",
        },
    ),
    "small surveys of key populations": Design(
        surveys("prevalence", ["all"], range(1990, 2022, 4), 4000)
        + surveys("prevalence", ["fsw", "msm"], range(1988, 2022, 3), 250),
        {"a group": lambda row: row.population == "fsw"},
    ),
}


@cache
def _template():
    return hivcal.load_study("general")


def observed(rows, truths, rng, noise_sd, site_sd=0.3, correlation_years=0.0):
    """The rows with estimates, about those true values."""
    years, series = np.array([row.year for row in rows]), np.array([row.subject + row.site for row in rows])
    is_one_series, has_site = series == series[:, None], np.array([bool(row.site) for row in rows])
    lasting = np.exp(-abs(years - years[:, None]) / max(correlation_years, 1e-9))
    covariance = is_one_series * (noise_sd**2 * lasting + site_sd**2 * has_site)
    found = []
    for row, truth, error in zip(rows, truths, rng.multivariate_normal(0 * years, covariance), strict=True):
        if row.likelihood == "binomial":
            found.append(replace(row, estimate=rng.binomial(row.n, expit(logit(truth) + error)) / row.n))
        else:
            estimate = truth * np.exp(error + rng.normal(0, 0.05))
            found.append(replace(row, estimate=estimate, sd=0.05 * estimate))
    return found


def study_of(rows, survey_error=True, correlation_years=0.0):
    priors = ErrorPriors(ErrorPrior(correlation_years=correlation_years))
    return replace(_template(), targets=Targets(tuple(rows)), survey_error=survey_error, error_priors=priors)


def values_of(z, rows):
    return np.column_stack([value_of(z, row) for row in rows])


def log_likelihood(study, values):
    joint = joint_likelihood_of_rows(study)
    alone = (log_density(survey.target)(values[:, survey.column]) for survey in joint.independent)
    return joint.log_likelihood(values) + sum(alone)


def verdict_on(study, values, rng):
    predictor = Predictor(study, values, rng)
    return FitVerdict(predictor, targets_table(study, values).join(predictor.intervals()))


def posterior(study, rng, proposals=PROPOSALS, sets=SETS):
    """A t proposal is moved towards the posterior, by as much as its weights allow, until it is close."""
    rows, proposal = study.targets.rows, stats.multivariate_t(np.zeros(5), np.eye(5), df=5)
    for _ in range(MOST_ROUNDS):
        z = proposal.rvs(proposals, random_state=rng).clip(-8, 8)
        log_weights = log_likelihood(study, values_of(z, rows)) - (z**2).sum(axis=1) / 2 - proposal.logpdf(z)
        if effective_size(log_weights) > 0.4 * proposals:
            break
        power = next(p for p in 0.7 ** np.arange(60) if effective_size(p * log_weights) > 0.1 * proposals)
        weights = normalised(power * log_weights)
        proposal = stats.multivariate_t(weights @ z, np.cov(z.T, aweights=weights), df=5)
    return z[resample(log_weights, sets, rng)]


def judged(design, rng, noise_sd, fault=None, factor=1.5, survey_error=True):
    """The verdict on one data set. The truth is the model's value times the factor, in the fault's rows."""
    truths = values_of(rng.normal(size=(1, 5)).clip(-2, 2), design.rows)[0]
    if fault:
        truths *= np.where([design.faults[fault](row) for row in design.rows], factor, 1)
    study = study_of(observed(design.rows, truths, rng, noise_sd, 0.3 * survey_error), survey_error)
    return verdict_on(study, values_of(posterior(study, rng), study.targets.rows), rng)


def covered(rng, noise_sd, true_years, declared_years):
    """Whether the 95% intervals hold the true prevalence in 1995, 2005 and 2018, given 30 yearly surveys."""
    rows, truth = surveys("prevalence", ["all"], range(1989, 2019), 3000), rng.normal(size=(1, 5))
    rows = observed(rows, values_of(truth, rows)[0], rng, noise_sd, correlation_years=true_years)
    z = posterior(study_of(rows, correlation_years=declared_years), rng, 3 * PROPOSALS, 5 * SETS)
    ends = {year: np.quantile(prevalence(z, year), [0.025, 0.975]) for year in (1995, 2005, 2018)}
    return [bool(low <= prevalence(truth, year)[0] <= high) for year, (low, high) in ends.items()]
