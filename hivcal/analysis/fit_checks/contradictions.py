"""Pairs of surveys that no parameter set can meet at once, by their sampling errors.

The posterior ties the model's values for two rows together. If the surveys differ along that tie by far more than
their errors and the tie's slack allow, then meeting one means missing the other.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hivcal.analysis.fit_checks.residuals import miss_of
from hivcal.inference.survey_error import surveys_of
from hivcal.inference.survey_error.surveys import linked
from hivcal.inputs.study.loading import Study

LEAST_CORRELATION = 0.7
FALSE_ALARM_RATE, LEAST_GAP = 0.05, 3.0  # over all the pairs
COLUMNS = [
    "first",
    "second",
    "first_target",
    "second_target",
    "first_estimate",
    "second_estimate",
    "gap",
    "correlation",
]


def contradictions_table(study: Study, values: np.ndarray) -> pd.DataFrame:
    """The worst first. `gap` is in standard errors."""
    surveys = [survey for survey in surveys_of(study, study.targets.rows) if survey.is_fitted]
    if len(surveys) < 2:
        return pd.DataFrame(columns=COLUMNS)
    values = values[np.isfinite(values[:, [survey.column for survey in surveys]]).all(axis=1)]
    if len(values) < 2:
        return pd.DataFrame(columns=COLUMNS)
    modelled = np.column_stack([linked(values[:, survey.column], survey.is_proportion) for survey in surveys])
    misses, errors = np.transpose([miss_of(*pair) for pair in zip(surveys, modelled.mean(axis=0), strict=True)])
    sds = modelled.std(axis=0) + 1e-12
    correlations = np.cov(modelled.T, ddof=0) / np.outer(sds, sds)

    first, second = np.nonzero(np.triu(abs(correlations) > LEAST_CORRELATION, 1))
    correlation = correlations[first, second]
    slope = np.sign(correlation) * sds[second] / sds[first]
    slack = 2 * (1 - abs(correlation)) * sds[second] ** 2
    variance = errors[second] ** 2 + (slope * errors[first]) ** 2 + slack
    gaps = abs(misses[second] - slope * misses[first]) / np.sqrt(variance)
    least = max(-ndtri(FALSE_ALARM_RATE / 2 / max(len(gaps), 1)), LEAST_GAP)
    rows = []
    for pair in sorted(np.flatnonzero(gaps > least), key=lambda pair: -gaps[pair]):
        one, other = surveys[first[pair]], surveys[second[pair]]
        labels = one.target.label_with_site, other.target.label_with_site
        estimates = one.target.estimate, other.target.estimate
        rows.append((*labels, one.column, other.column, *estimates, gaps[pair], correlation[pair]))
    return pd.DataFrame(rows, columns=COLUMNS)
