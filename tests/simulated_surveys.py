"""Surveys simulated with known offsets and noise, and fitted exactly, to see how often intervals cover the truth.

The model is a straight line in the logit of prevalence, so no sampler's error is mixed in.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from hivcal.analysis.fit_checks.pointwise import log_likelihoods
from hivcal.analysis.fit_checks.predictive import Predictor
from hivcal.analysis.fit_checks.verdicts import FitVerdict
from hivcal.analysis.summaries import targets_table
from hivcal.inference.weights import resample
from hivcal.inputs.study.targets import Target, Targets

PRIOR = stats.norm([-1.4, 0], [0.5, 0.3])  # of the logit in 2005, and of its rise in ten years
PROPOSALS, SETS = 1500, 400


def prevalence(lines, years):
    return expit(lines[..., :1] + lines[..., 1:] * (np.asarray(years) - 2005) / 10)


def surveyed(line, rng, *, sites, site_sd, extra_sd, n=500):
    """Four surveys at each site. With no sites, 32 at none."""
    names = [f"clinic {site}" for site in range(sites)] or [""] * 8
    rows = []
    for name in names:
        offset = rng.normal(0, site_sd) if name else 0
        for year in rng.uniform(1995, 2015, 4):
            truth = prevalence(line + np.array([offset + rng.normal(0, extra_sd), 0]), [year])[0]
            estimate = rng.binomial(n, truth) / n
            rows.append(Target(year, "prevalence", likelihood="binomial", estimate=estimate, n=n, site=name))
    return Targets(tuple(sorted(rows, key=lambda row: row.year)))


def posterior(study, rng, proposals=PROPOSALS, sets=SETS):
    """By importance sampling about the least-squares line, from a spread that covers every scale."""
    rows = study.targets.rows
    years = np.array([row.year for row in rows])
    logits = [np.log((row.estimate * row.n + 0.5) / ((1 - row.estimate) * row.n + 0.5)) for row in rows]
    places = rng.uniform(-4, 4, (proposals, 2))
    lines = np.polyfit((years - 2005) / 10, logits, 1)[::-1] + 0.04 * np.sinh(places)
    log_likelihood = log_likelihoods(study, prevalence(lines, years), [range(len(rows))])[:, 0]
    log_weights = log_likelihood + (PRIOR.logpdf(lines) + np.log(np.cosh(places))).sum(axis=1)
    return lines[resample(log_weights, sets, rng)]


def values_of(study, lines):
    return prevalence(lines, [row.year for row in study.targets.rows])


def trials(study, count, seed, *, sites, site_sd, extra_sd):
    """A row for each data set, fitted with survey error and without. An sd of None is drawn from its prior."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(count):
        line = PRIOR.rvs(random_state=rng)
        sds = {"site_sd": site_sd, "extra_sd": extra_sd}
        sds = {name: rng.exponential(0.3) if sd is None else sd for name, sd in sds.items()}
        targets = surveyed(line, rng, sites=sites, **sds)
        for survey_error in False, True:
            fitted = replace(study, targets=targets, survey_error=survey_error)
            lines = posterior(fitted, rng)
            predictor, output = Predictor(fitted, values_of(fitted, lines), rng), prevalence(lines, [2010])[:, 0]
            table = targets_table(fitted, predictor.values).join(predictor.intervals())
            row = {
                "survey_error": survey_error,
                "fits_data": FitVerdict(predictor, table).fits_data,
                "sd": output.std(),
            }
            row["covers_output"] = _covers(output, prevalence(line, [2010])[0])
            learned = {"site_sd": predictor.errors.site_sds, "extra_sd": predictor.errors.extra_sds}
            for name, by_group in learned.items():
                if by_group:
                    row[f"covers_{name}"] = _covers(by_group["prevalence"], sds[name])
            rows.append(row)
    return pd.DataFrame(rows).astype(float)


def _covers(draws, truth):
    low, high = np.quantile(draws, [0.05, 0.95])
    return low <= truth <= high
