"""The check that every run makes of itself, as tables and as entries of its record."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hivcal.analysis.data_checks.gaps import data_gaps
from hivcal.analysis.fit_checks import verdicts
from hivcal.analysis.fit_checks.misfits import misfits_table
from hivcal.analysis.fit_checks.pointwise import log_likelihoods
from hivcal.analysis.fit_checks.predictive import Predictor
from hivcal.analysis.quantiles import INTERVAL, summarise
from hivcal.analysis.summaries import targets_table
from hivcal.inference.joint import joint_likelihood_of_rows
from hivcal.inputs.study.loading import Study

SEED = 20_150_901  # of the predictive draws, so that the same sets get the same check


class LearnedError(NamedTuple):
    """One sd or offset of survey error."""

    labels: dict[str, str]
    surveys: int  # how many taught it
    values: np.ndarray  # by set

    @classmethod
    def of(
        cls, kind: str, group: str, surveys: int, values: np.ndarray, subject: str = "", site: str = ""
    ) -> LearnedError:
        return cls({"kind": kind, "error_group": group, "subject": subject, "site": site}, surveys, values)

    @property
    def summary(self) -> dict[str, Any]:
        interval = {name: np.quantile(self.values, level) for name, level in INTERVAL.items()}
        return {**self.labels, "surveys": self.surveys, **interval}


class FitCheck:
    """`values` are by set and by row of the targets."""

    def __init__(self, study: Study, values: np.ndarray, draws: np.ndarray) -> None:
        self.study, self._draws = study, draws
        self.predictor = Predictor(study, values, np.random.default_rng(SEED))
        self._fitted = [survey for survey in self.predictor.surveys if survey.is_fitted]
        self._rows = [survey.column for survey in self._fitted]
        self._log_likelihoods = log_likelihoods(study, values, [[row] for row in self._rows])
        self.targets = targets_table(study, values).join(self.predictor.intervals())
        if study.survey_error:
            self.targets["error_group"] = [survey.group for survey in self.predictor.surveys]
        if not joint_likelihood_of_rows(study).is_empty:
            self.targets.loc[self._rows, "log_likelihood"] = summarise(self._log_likelihoods)["median"]

    @cached_property
    def verdict(self) -> verdicts.FitVerdict:
        return verdicts.FitVerdict(self.predictor, self.targets)

    @cached_property
    def results(self) -> dict[str, Any]:
        hold_out = verdicts.hold_out(self.study, self.targets)
        return {
            "survey_error": self.study.survey_error,
            "fits_data": self.verdict.fits_data,
            "fit_verdict": self.verdict.sentences,
            "hold_out": asdict(hold_out) | {"verdict": verdicts.hold_out_verdict(hold_out)} if hold_out else None,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """By their files' names."""
        tables = {"targets.parquet": self.targets, "misfits.parquet": misfits_table(self.verdict.misfits)}
        if len(gaps := data_gaps(self.study)):
            tables["gaps.parquet"] = gaps
        if self._fitted:
            tables["log_likelihood.parquet"] = self._by_target()
        if errors := self._errors():
            tables["survey_error.parquet"] = pd.DataFrame(error.summary for error in errors)
            tables["survey_error_draws.parquet"] = pd.concat(
                pd.DataFrame({"draw": self._draws, **error.labels, "value": error.values}) for error in errors
            )
        return tables

    def _by_target(self) -> pd.DataFrame:
        predicted = np.column_stack([self.predictor.for_each_set(survey) for survey in self._fitted])
        return pd.DataFrame(
            {
                "draw": np.repeat(self._draws, len(self._rows)),
                "target": np.tile(self._rows, len(self._draws)),
                "value": self.predictor.values[:, self._rows].ravel(),
                "predicted": predicted.ravel(),
                "log_likelihood": self._log_likelihoods.ravel(),
            },
            copy=False,
        )

    def _errors(self) -> list[LearnedError]:
        errors = self.predictor.errors
        found = []
        for group, sds in sorted(errors.extra_sds.items()):
            count = sum(survey.group == group and survey.learns_its_noise for survey in self._fitted)
            found.append(LearnedError.of("extra_sd", group, count, sds))
        for group, sds in sorted(errors.site_sds.items()):
            count = sum(survey.group == group and survey.site is not None for survey in self._fitted)
            found.append(LearnedError.of("site_sd", group, count, sds))
        for site, offsets in sorted(errors.offsets.items()):
            there = [survey for survey in self._fitted if survey.site == site]
            found.append(LearnedError.of("offset", there[0].group, len(there), offsets, *site))
        return found
