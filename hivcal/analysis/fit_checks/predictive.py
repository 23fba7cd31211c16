"""The posterior predictive distribution: what a new survey like each row would find."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from hivcal.analysis.fit_checks.sampling import is_checkable, sampled
from hivcal.analysis.quantiles import summarise
from hivcal.analysis.summaries import curve_of
from hivcal.engine.indicators import Subject
from hivcal.inference.joint import joint_likelihood_of_rows
from hivcal.inference.survey_error import Survey, surveys_of
from hivcal.inference.survey_error.surveys import linked, unlinked
from hivcal.inputs.distributions import Z_95
from hivcal.inputs.study.loading import Study

REPLICATES = 4000  # of each row, which put the ends of its interval within about 0.04 sd
BAND_REPLICATES = 1000
PREDICTIVE = {"predictive_median": 0.5, "predictive_lower": 0.025, "predictive_upper": 0.975}


class Predictor:
    """`values` are by set and by row of the targets. Each set gets one draw of the sds and the offsets."""

    def __init__(self, study: Study, values: np.ndarray, rng: np.random.Generator) -> None:
        self.study, self.values, self._rng = study, values, rng
        self.surveys = surveys_of(study, study.targets.rows)
        self.errors = joint_likelihood_of_rows(study).survey_error.draw(values, rng)

    def for_each_set(self, survey: Survey) -> np.ndarray:
        """One new survey like this one for each set."""
        sets = np.arange(len(self.values))
        return self._new_surveys(survey, self.values[:, survey.column], sets, self._offsets(survey, sets))

    def intervals(self) -> pd.DataFrame:
        """By row. `surprise` is about how many sds of the prediction the estimate is above its median."""
        sets, rows = np.resize(np.arange(len(self.values)), REPLICATES), []
        for survey in self.surveys:
            found = self._new_surveys(survey, self.values[sets, survey.column], sets, self._offsets(survey, sets))
            row = {name: float(quantile[0]) for name, quantile in summarise(found, PREDICTIVE).items()}
            rows.append(row | {"surprise": _surprise(survey, *row.values())})
        return pd.DataFrame(rows, columns=[*PREDICTIVE, "surprise"])

    def band(self, subject: Subject, truths: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Each year's interval for a new survey of middling precision, at a new site. `truths` are by set and year."""
        surveys = [s for s in self.surveys if curve_of(s.target) == subject and s.target.likelihood != "none"]
        surveys = [survey for survey in surveys if survey.is_fitted] or surveys
        surveys = [survey for survey in surveys if not survey.is_modelled]
        if not surveys:
            return None
        like = sorted(surveys, key=lambda survey: survey.width)[len(surveys) // 2]
        sets = np.resize(np.arange(len(truths)), BAND_REPLICATES)[:, None]
        offsets = self._new_offsets(like, sets) if self.study.survey_error and like.site else 0.0
        years = like.target.year - like.target.from_year if like.target.has_window else 1  # the curve is a yearly rate
        found = summarise(self._new_surveys(like, years * truths[sets[:, 0]], sets, offsets) / years, PREDICTIVE)
        return found["predictive_lower"], found["predictive_upper"]

    def _new_surveys(
        self, survey: Survey, truths: np.ndarray, sets: np.ndarray, offsets: np.ndarray | float
    ) -> np.ndarray:
        if survey.target.has_learned_spread:
            survey = replace(survey, target=self.study.targets.in_each_set(survey.column, sets))
        elif self.study.survey_error:
            noise = self._extra_sds(survey, sets) * self._rng.normal(size=sets.shape)
            with np.errstate(over="ignore"):
                truths = unlinked(linked(truths, survey.is_proportion) + offsets + noise, survey.is_proportion)
        return sampled(survey, truths, self._rng)

    def _extra_sds(self, survey: Survey, sets: np.ndarray) -> np.ndarray | float:
        if not survey.learns_its_noise:
            return survey.own_sd
        if survey.group in self.errors.extra_sds:
            return self.errors.extra_sds[survey.group][sets]
        return self._rng.exponential(self.study.error_priors.of(survey.group).mean_extra_sd, sets.shape)

    def _offsets(self, survey: Survey, sets: np.ndarray) -> np.ndarray | float:
        if not (self.study.survey_error and survey.site):
            return 0.0
        if survey.site in self.errors.offsets:
            return self.errors.offsets[survey.site][sets]
        return self._new_offsets(survey, sets)

    def _new_offsets(self, survey: Survey, sets: np.ndarray) -> np.ndarray:
        if survey.group in self.errors.site_sds:
            sds = self.errors.site_sds[survey.group][sets]
        else:
            sds = self._rng.exponential(self.study.error_priors.of(survey.group).mean_site_sd, sets.shape)
        return self._rng.normal(0, sds)


def _surprise(survey: Survey, median: float, lower: float, upper: float) -> float:
    """On the link scale, by the half of the interval that the estimate is on. Counts of 0 can leave that half empty."""
    if not is_checkable(survey.target) or math.isnan(median):
        return math.nan
    end = upper if survey.target.estimate > median else lower
    middle, edge = survey.place_of(median), survey.place_of(end)
    return (survey.centre - middle) / max(abs(edge - middle) / Z_95, survey.width / 4)
