"""Each set's log-likelihood, target by target."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hivcal.inference.joint import joint_likelihood_of_rows
from hivcal.inference.likelihoods import log_density
from hivcal.inputs.study.loading import Study


def log_likelihoods(study: Study, values: np.ndarray, subsets: Sequence[Sequence[int]]) -> np.ndarray:
    """By set and subset of the fitted rows: what the set's log-likelihood would lose without them.

    Rows that share survey error, or a curve, aren't independent. So this is their log-likelihood given all the others.
    """
    joint = joint_likelihood_of_rows(study)
    found, by_row = joint.log_conditionals(values, subsets), np.zeros(values.shape, order="F")
    for survey in joint.independent:
        if density := log_density(study.targets.in_each_set(survey.column), study.likelihood_floor):
            by_row[:, survey.column] = density(values[:, survey.column])
    for index, subset in enumerate(subsets):
        found[:, index] += by_row[:, subset].sum(axis=1)
        found[~np.isfinite(values[:, subset]).all(axis=1), index] = -np.inf
    return found
