"""What a survey would report, given the true value: its sampling error, drawn at random."""

from __future__ import annotations

import math

import numpy as np

from hivcal.inference.survey_error import Survey
from hivcal.inputs.study.targets import Target


def is_checkable(target: Target) -> bool:
    """Whether the row says both what was found and how precisely."""
    return target.has_learned_spread or not (math.isnan(target.estimate) or math.isnan(target.standard_error))


def sampled(survey: Survey, truths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A weight multiplies the precision. A row that gives no precision is taken to be exact."""
    target = survey.target
    if not is_checkable(target):
        return truths
    found = target.form.draw(target, truths, target.weight or 1.0, rng)
    if target.may_be_negative:
        return found
    return found.clip(0, 1 if survey.is_proportion else np.inf)
