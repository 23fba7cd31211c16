"""Draws from the prior that the integrator couldn't follow, with one of them to replay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivcal.analysis.simulation import why_it_fails
from hivcal.engine.sets import ParameterSets
from hivcal.inference import StudyProblem
from hivcal.inference.study_problem import NUMERICAL_FAILURE
from hivcal.inputs.study.loading import Study
from hivcal.operations.run.set_tables import with_parameters

SHARE_TO_REPLAY, SHARE_TO_WARN = 0.001, 0.02
TRIED_TOGETHER, MOST_TRIED = 256, 20_000
MOST_VALUES_SHOWN = 12
CAUSES = "A set fails if a rate or a count goes negative, if a state overflows, or if a rate is too fast to follow."


@dataclass(frozen=True)
class Failure:
    table: pd.DataFrame  # one row, which `simulate --params` reads
    description: str


def find_failure(study: Study) -> Failure | None:
    """The same study always gives the same one."""
    problem, random = StudyProblem(study), np.random.default_rng(0)
    for _ in range(MOST_TRIED // TRIED_TOGETHER):
        sets = study.priors.sets_at(random.random((TRIED_TOGETHER, problem.dimensions)))
        reasons = problem.evaluate_sets(sets, tolerance=0.0).first_missed
        if len(failed := np.flatnonzero(reasons == problem.reasons.index(NUMERICAL_FAILURE))):
            one = sets.take(failed[:1])
            return Failure(with_parameters(study, one), _describe(study, one))
    return None


def _describe(study: Study, one: ParameterSets) -> str:
    values = [f"{prior.column} = {one[prior.column][0]:.4g}" for prior in study.priors.sampled]
    if len(values) > MOST_VALUES_SHOWN:
        values = [*values[:MOST_VALUES_SHOWN], f"and {len(values) - MOST_VALUES_SHOWN} more"]
    return (
        f"One such set fails {why_it_fails(study, one, detailed=False) or 'numerically'}. It has {', '.join(values)}."
    )
