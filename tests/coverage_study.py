"""Fits data that were simulated from known parameters, to see how often 90% intervals cover the truth."""

from dataclasses import replace

import numpy as np

from hivcal.inference import StudyProblem
from hivcal.inference.search.subset import subset_search
from hivcal.inference.tempering import draws_needed, smc
from hivcal.inputs.study.targets import Targets


def coverage(study, data_sets, control, settings):
    """Whether each interval covers, by data set and parameter. The study's binomial targets are surveyed afresh."""
    problem, rng = StudyProblem(study), control.stream("surveys")
    needed = draws_needed(settings, problem.dimensions)
    truths = subset_search(problem, data_sets, study.settings.subset, control).z
    search = subset_search(problem, needed, study.settings.subset, replace(control, seed=control.seed + 1))
    covered = []
    for index, (truth, values) in enumerate(zip(truths, problem.evaluate_normal(truths).values, strict=True)):
        rows = [
            replace(target, n=round(target.n), estimate=rng.binomial(round(target.n), value) / round(target.n))
            if target.likelihood == "binomial"
            else replace(target, likelihood="none")
            for target, value in zip(study.targets.fitted, values, strict=True)
        ]
        surveyed = StudyProblem(replace(study, targets=Targets(tuple(rows))))
        start = replace(search.accepted, log_likelihood=surveyed.evaluate_normal(search.z).log_likelihood)
        fit = smc(surveyed, start, search.z, needed, settings, replace(control, seed=index))
        low, high = np.quantile(fit.z, [0.05, 0.95], axis=0)
        covered.append((low <= truth) & (truth <= high))
    return np.array(covered)
