"""What a scenario reads from a variant and its baseline: its measures, and its trajectories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.analysis.scenarios.counterfactuals import Answer, Question
from hivcal.analysis.scenarios.past import Past, Reading
from hivcal.engine import Model
from hivcal.engine.indicators import Subject, quantity
from hivcal.inputs.scenario.scenarios import Variant


@dataclass(frozen=True)
class Paired:
    """Each array has a row for each set, or if multipliers are sampled, for each set's samples in turn."""

    baseline: np.ndarray  # by measure, and then by what the regression reads
    value: np.ndarray
    yearly_baseline: np.ndarray  # by year from the branch on, and subject
    yearly_value: np.ndarray
    past: dict[str, np.ndarray]  # the median and interval of the years before it
    multipliers: np.ndarray  # these three are as in `Answer`
    attained: np.ndarray
    shortfalls: np.ndarray


def yearly_subjects(model: Model, variant: Variant) -> list[Subject]:
    """What a variant's trajectories are of. The first is its first measure, as a rate a year if that is cumulative."""
    measured = [measure.subject for measure in variant.measures]
    first = measured[0]._replace(indicator=measured[0].indicator.removeprefix("cumulative_"))
    epidemic = [Subject(name) for name in ("prevalence", "incidence") if name in model.indicator_named]
    return list(dict.fromkeys([first, *measured, *(goal.subject for goal in variant.goals), *epidemic]))


class Pairing:
    """One variant's `question`, which is about the years from its `branch_year`, and its `readings` of the past."""

    def __init__(self, past: Past, variant: Variant) -> None:
        self._past, self._model = past, past.study.model
        self._measures, self._yearly = (*variant.measures, *variant.readings), yearly_subjects(self._model, variant)
        self._subjects = list(dict.fromkeys([*self._yearly, *(measure.subject for measure in self._measures)]))
        self.branch_year = past.year_before(variant.dates)
        self._whole_years = [year for year in variant.years if year >= self.branch_year]
        earlier = [year for year in variant.years if year < self.branch_year]
        self.readings = [Reading(year, subject, variant.samples) for year in earlier for subject in self._yearly]

        measured = (year for measure in self._measures for year in (measure.from_year, measure.to_year))
        years = tuple(sorted({*self._whole_years, *measured, *(goal.year for goal in variant.goals)}))
        self.question = Question(variant, years, tuple(quantity(self._model, *subject) for subject in self._subjects))

    def paired(self, answer: Answer) -> Paired:
        whole_years = np.searchsorted(self.question.years, self._whole_years)
        return Paired(
            baseline=self._measured(answer.baseline),
            value=self._measured(answer.scenario),
            yearly_baseline=answer.baseline[:, whole_years, : len(self._yearly)],
            yearly_value=answer.scenario[:, whole_years, : len(self._yearly)],
            past=self._past.summary(self.readings),
            multipliers=answer.multipliers,
            attained=answer.attained,
            shortfalls=answer.shortfalls,
        )

    def _measured(self, values: np.ndarray) -> np.ndarray:
        """By set and measure, from values by set, year and subject."""
        measures = self._measures
        columns = [self._subjects.index(measure.subject) for measure in measures]
        starts, ends = np.searchsorted(self.question.years, [(one.from_year, one.to_year) for one in measures]).T
        is_cumulative = [self._model.indicator_named[measure.indicator].is_cumulative for measure in measures]
        return values[:, ends, columns] - np.where(is_cumulative, values[:, starts, columns], 0)
