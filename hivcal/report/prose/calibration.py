"""What a run was calibrated to, counted once for the answer, the methods and the checklist."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass

import pandas as pd

from hivcal.analysis.fit_checks.verdicts import fitted_surveys
from hivcal.inputs.study.loading import STUDY_FILE
from hivcal.report.tables.bands import targets_of
from hivcal.report.wording import counted, joined, span_of_years
from hivcal.store.layout import INPUTS, locate
from hivcal.store.record import JsonObject
from hivcal.store.run import Run


@dataclass(frozen=True)
class Data:
    """Rows of the targets. A row may be both a survey and a bound."""

    surveys: pd.DataFrame  # which have a likelihood
    bounds: pd.DataFrame
    validation: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> Data:
        targets = targets_of(run)
        is_fitted, has_bounds = targets.use == "fit", targets["min"].notna() | targets["max"].notna()
        return cls(fitted_surveys(targets), targets[is_fitted & has_bounds], targets[~is_fitted])

    @property
    def fitted(self) -> pd.DataFrame:
        return self.surveys.combine_first(self.bounds)

    @property
    def constraints(self) -> int:
        """Rows of which any one may be met count as one."""
        names = self.bounds.get("any_of", pd.Series("", self.bounds.index))
        return int((names == "").sum()) + names[names != ""].nunique()

    def in_words(self, survey: str = "survey") -> str:
        """Such as `23 surveys and 18 hard bounds, from 1991 to 2017`. It is empty if nothing was fitted."""
        kinds = self.surveys.get("data_kind", pd.Series("survey", self.surveys.index))
        names = {"survey": survey, "programme": "programme figure", "model": "modelled estimate"}
        counts = {name: int((kinds == kind).sum()) for kind, name in names.items()} | {"hard bound": self.constraints}
        if not any(counts.values()):
            return ""
        years = span_of_years(self.fitted.year.min(), self.fitted.year.max())
        return f"{joined([counted(count, name) for name, count in counts.items() if count])}, {years}"


def count_relations(run: Run) -> int:
    """Between parameters. A search must meet them, as it must the targets' bounds."""
    relations = study_entries(run).get("relations")
    return len(relations) if isinstance(relations, list) else 0


def study_entries(run: Run) -> JsonObject:
    """The run's copy of its study file, as plain TOML, since loading a study might run its model."""
    try:
        return tomllib.loads(locate(run.path, INPUTS + STUDY_FILE).read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError):  # `hivcal status` tells of any damage
        return {}
