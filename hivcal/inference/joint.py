"""The part of a study's likelihood that isn't a sum over its rows: survey error, and other models' curves."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from hivcal.inference.columns import SmoothFunction
from hivcal.inference.curves import Curve, curves_of
from hivcal.inference.survey_error import Survey, SurveyError, surveys_of
from hivcal.inference.survey_error.likeness import Likeness, likenesses_of
from hivcal.inputs.study.loading import Study

FINENESS = 3  # of the sds' grids in draws of the sds, beside the fit's


class JointLikelihood:
    """`values` have a row for each set. The fitted rows that it leaves out are `independent`."""

    def __init__(self, study: Study, surveys: Sequence[Survey]) -> None:
        fitted, floor = [survey for survey in surveys if survey.is_fitted], study.likelihood_floor

        def is_joined(survey: Survey) -> bool:
            """A row whose sd or dispersion is a parameter has its scatter learned already."""
            return (survey.is_modelled or study.survey_error) and not survey.target.has_learned_spread

        joined = [survey for survey in fitted if is_joined(survey)]
        self.independent = [survey for survey in fitted if not is_joined(survey)]
        self.curves = [Curve(rows, floor, study.survey_error) for rows in curves_of(joined)]
        noisy = [survey for survey in joined if not survey.is_modelled]
        self.survey_error = SurveyError(noisy, study.error_priors, floor, FINENESS)
        self.is_empty = not (self.curves or noisy)

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        total = self.survey_error.log_likelihood(values)
        for curve in self.curves:
            total += curve.log_likelihood(values)
        return total

    def log_conditionals(self, values: np.ndarray, subsets: Sequence[Collection[int]]) -> np.ndarray:
        """By set and subset of the columns: what the log-likelihood would lose without those rows."""
        found = self.survey_error.log_conditionals(values, subsets)
        for curve in self.curves:
            found += curve.log_conditionals(values, subsets)
        return found

    def likeness(self, typical: np.ndarray) -> SmoothFunction:
        """It is closest near the `typical` linked values."""
        return Likeness([*likenesses_of(list(self.survey_error.groups.values()), typical), *self.curves])


@lru_cache(2)
def joint_likelihood_of_terms(study: Study) -> JointLikelihood:
    """For values with a column for each of the study's relations, and then for each fitted row."""
    return JointLikelihood(study, surveys_of(study, study.targets.fitted, first_column=len(study.relations)))


@lru_cache(1)
def joint_likelihood_of_rows(study: Study) -> JointLikelihood:
    """For values with a column for each row of the targets."""
    return JointLikelihood(study, surveys_of(study, study.targets.rows))
