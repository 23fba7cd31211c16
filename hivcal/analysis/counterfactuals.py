"""The scenario engine: one variant on one piece of the posterior, beside its baseline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hivcal.analysis import reach
from hivcal.analysis.branching import Trunk
from hivcal.engine.indicators import INDICATORS, lever_level, quantity
from hivcal.engine.levers import Adjustment
from hivcal.inputs.changes import Goal, find_lever
from hivcal.inputs.scenarios import Variant

MOST_ROUNDS = 12  # of solving several goals in turn
REACHED = 1e-4  # the largest miss, as a share of the goal


@dataclass(frozen=True)
class Paired:
    """Each array has a row for each set."""

    baseline: np.ndarray  # by measure
    value: np.ndarray
    yearly_baseline: np.ndarray  # by year and subject
    yearly_value: np.ndarray
    multipliers: np.ndarray  # by goal
    attained: np.ndarray


def goals_of(variant: Variant) -> dict[int, Goal]:
    return {index: change.goal for index, change in enumerate(variant.changes) if change.goal}


def yearly_subjects(variant: Variant) -> list[tuple[str, str, str]]:
    """The first measure, as a rate a year if it is a count; all that is measured or aimed at; the whole epidemic."""
    subjects = [measure.subject for measure in variant.measures]
    subjects.insert(0, (subjects[0][0].removeprefix("cumulative_"), *subjects[0][1:]))
    subjects += [(goal.indicator, goal.population, "") for goal in goals_of(variant).values()]
    return list(dict.fromkeys([*subjects, ("prevalence", "all", ""), ("incidence", "all", "")]))


def shortfall(attained: np.ndarray, goal: Goal) -> np.ndarray:
    return (attained - goal.value) / (goal.value or 1)


def run_variant(work: tuple[Trunk, Variant]) -> Paired:
    trunk, variant = work
    model, runner = trunk.study.model, _Runner(trunk, variant)
    multipliers = runner.solve_goals()

    yearly, measures = variant.years, variant.measures
    years = sorted({*yearly, *(year for measure in measures for year in (measure.from_year, measure.to_year))})
    subjects = yearly_subjects(variant)
    quantities = [quantity(model, *subject) for subject in subjects]
    both = (
        runner.branch.baseline(years, quantities),
        runner.branch.follow(years, quantities, runner.adjustments(multipliers)),
    )

    what = [subjects.index(measure.subject) for measure in measures]
    starts, ends = np.searchsorted(years, [(measure.from_year, measure.to_year) for measure in measures]).T
    is_cumulative = [INDICATORS[measure.indicator].is_cumulative for measure in measures]
    baseline, value = (values[:, ends, what] - np.where(is_cumulative, values[:, starts, what], 0) for values in both)
    yearly_baseline, yearly_value = (values[:, np.searchsorted(years, yearly)] for values in both)
    attained = [runner.attained(index, multipliers) for index in multipliers]
    by_goal = (np.reshape(columns, (-1, len(trunk.sets))).T for columns in (list(multipliers.values()), attained))
    return Paired(baseline, value, yearly_baseline, yearly_value, *by_goal)


class _Runner:
    def __init__(self, trunk: Trunk, variant: Variant) -> None:
        self._model, self._count, self._changes = trunk.study.model, len(trunk.sets), variant.changes
        self._goals = goals_of(variant)
        edges = [edge for c in variant.changes for edge in (c.start, min(c.start + c.ramp, c.end), c.end)]
        read = [year for measure in variant.measures for year in (measure.from_year, measure.to_year)]
        self.branch = trunk.branch([*edges, *read, *(goal.year for goal in self._goals.values())])

    def adjustments(self, multipliers: dict[int, np.ndarray]) -> list[Adjustment]:
        """In the file's order, so that a later change acts on the result of an earlier one."""
        found = []
        for index, change in enumerate(self._changes):
            lever, slots = find_lever(self._model, change.lever), change.slots
            scale: float | np.ndarray = multipliers.get(index, change.amount)
            offsets: Sequence[float] | np.ndarray = [0.0] * len(slots)
            if change.action == "set":
                scale, offsets = 0.0, [change.amount] * len(slots)
            elif change.action == "freeze":
                levels = self.branch.baseline([change.start], [lever_level(lever.name, slot) for slot in slots])
                scale, offsets = 0.0, levels[:, 0].T
            for slot, source, offset in zip(slots, change.sources or slots, offsets, strict=True):
                found.append(Adjustment(lever, slot, source, scale, offset, change.start, change.end, change.ramp))
        return found

    def attained(self, index: int, multipliers: dict[int, np.ndarray]) -> np.ndarray:
        goal = self._goals[index]
        wanted = [quantity(self._model, goal.indicator, goal.population)]
        return self.branch.follow([goal.year], wanted, self.adjustments(multipliers))[:, 0, 0]

    def solve_goals(self) -> dict[int, np.ndarray]:
        """Each goal's multiplier is solved with the others held, in rounds, until a set's multipliers have settled."""
        multipliers = {index: np.ones(self._count) for index in self._goals}
        is_moving = np.ones(self._count, bool)
        for _ in range(MOST_ROUNDS if len(self._goals) > 1 else 1):
            before = np.array(list(multipliers.values()))
            for index in self._goals:
                solved = reach.solve(partial(self._miss, index, multipliers), self._count)
                multipliers[index] = np.where(is_moving, solved, multipliers[index])
            is_moving &= ~np.isclose(list(multipliers.values()), before, rtol=REACHED / 10).all(axis=0)
            if not is_moving.any():
                break
        return multipliers

    def _miss(self, index: int, multipliers: dict[int, np.ndarray], trial: np.ndarray) -> np.ndarray:
        return shortfall(self.attained(index, multipliers | {index: trial}), self._goals[index])
