"""Fits data that were simulated from known parameters, to see how often 90% intervals cover the truth."""

from dataclasses import replace

import numpy as np

from hivcal.inference import StudyProblem
from hivcal.inference.search.subset import subset_search
from hivcal.inference.tempering import draws_needed, smc
from hivcal.inputs.study.targets import Targets


def intervals(study, data_sets, control, settings):
    """By data set: the lows, the truths, the highs, and the widths before the data. Binomial targets are surveyed anew.

    The columns are the parameters' probits, and then the log-likelihood, which a sampler that ignored it would miss.
    """
    problem, rng = StudyProblem(study), control.stream("surveys")
    needed = draws_needed(settings, problem.dimensions)
    truths = subset_search(problem, data_sets, study.settings.subset, control).z
    search = subset_search(problem, needed, study.settings.subset, replace(control, seed=control.seed + 1))
    found = []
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
        drawn, true, before = (
            np.column_stack([z, surveyed.evaluate_normal(z).log_likelihood]) for z in (fit.z, truth[None], search.z)
        )
        low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
        found.append([low, true[0], high, np.ptp(np.quantile(before, [0.05, 0.95], axis=0), axis=0)])
    return np.swapaxes(found, 0, 1)
