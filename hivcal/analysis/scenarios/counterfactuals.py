"""Solves variants beside their baselines, on a whole posterior, a chunk of sets at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

import numpy as np

from hivcal.analysis.budgets.controls import controls_of
from hivcal.analysis.budgets.reconciling import Reconciled, reconciled_in
from hivcal.analysis.scenarios.controls import (
    POINTS_A_YEAR,
    POINTS_FOR_SPENDING,
    Multipliers,
    adjustments_of,
    control_points,
    frozen_levels,
    hold_of,
    number_of,
    point_after,
)
from hivcal.analysis.scenarios.multipliers import REACH_PRECISION, drawn, fit, solved
from hivcal.analysis.scenarios.past import Branch, Past
from hivcal.engine.goals import Solution
from hivcal.engine.indicators import quantity
from hivcal.engine.quantities import Quantity
from hivcal.engine.solver import Accounts, Controls, Outputs
from hivcal.engine.steering import Hold
from hivcal.inputs.scenario.changes import Change
from hivcal.inputs.scenario.measures import Goal
from hivcal.inputs.scenario.scenarios import Variant

Arrays = TypeVar("Arrays")  # a dataclass of arrays that have a row for each set


@dataclass(frozen=True)
class Question:
    """A variant, and what to read from it and from its baseline."""

    variant: Variant
    years: tuple[float, ...]
    quantities: tuple[Quantity, ...]
    accounts: Accounts | None = None

    def points(self, end_year: float) -> tuple[float, ...]:
        """Those of the numbers that it holds."""
        variant = self.variant
        a_year = POINTS_A_YEAR if variant.programmes else POINTS_FOR_SPENDING
        last = point_after(max((*self.years, *(goal.year for goal in variant.goals))), a_year)
        return control_points(variant.held_numbers, min(last, end_year), variant.edges, a_year)

    def stops(self, end_year: float) -> set[float]:
        """The variant and its baseline are solved on one time grid, so that their errors cancel."""
        return {*self.variant.dates, *self.points(end_year), *self.years}


@dataclass(frozen=True)
class Answer:
    """Each array has a row for each set, or if multipliers are sampled, for each set's samples in turn."""

    baseline: np.ndarray  # by year and quantity
    scenario: np.ndarray
    multipliers: np.ndarray  # by change that is solved for or sampled
    attained: np.ndarray  # by goal
    shortfalls: np.ndarray  # by programme (see `steering.no_shortfalls`)
    unspent: np.ndarray  # by number that its spending buys: the share of it that is missing at the end


@dataclass(frozen=True)
class Work:
    """What a worker is sent."""

    branch: Branch
    question: Question
    given: Multipliers  # by set and sample
    pilot: Solution | None = None  # the first set's fitted multipliers, from which the others' fits start
    needs_baseline: bool = True
    reconciled: Reconciled | None = None  # if spending changes

    @property
    def samples(self) -> Iterator[Multipliers]:
        for sample in range(self.question.variant.samples):
            yield {index: table[:, sample] for index, table in self.given.items()}


def answers(past: Past, questions: Sequence[Question]) -> Iterator[Answer]:
    """For each question in turn. The workers run ahead on the next ones. Those that can share a baseline do."""
    baselines = [_baseline_of(past, question) for question in questions]
    first_use = {baseline: index for index, baseline in reversed(list(enumerate(baselines)))}
    last_use = {baseline: index for index, baseline in enumerate(baselines)}
    works = (
        replace(work, needs_baseline=first_use[baselines[index]] == index)
        for index, question in enumerate(questions)
        for work in share_out(past, question)
    )
    chunks = iter(past.map(answer, works))
    shared: dict[object, np.ndarray] = {}
    for index, baseline in enumerate(baselines):
        found = joined(list(islice(chunks, len(past.chunks))))
        found = replace(found, baseline=shared.setdefault(baseline, found.baseline))
        if last_use[baseline] == index:
            del shared[baseline]
        yield found


def _baseline_of(past: Past, question: Question) -> object:
    """All that it depends on."""
    stops = question.stops(past.study.end_year)
    within_years = frozenset(stop for stop in stops if stop % 1)
    read = question.years, question.quantities, question.accounts
    return past.year_before(stops), within_years, read, question.variant.samples


def share_out(past: Past, question: Question, multipliers: np.ndarray | None = None) -> Iterator[Work]:
    """What the chunks have in common is settled here, so that no result depends on how the posterior is cut.

    With the `multipliers` of an earlier answer, none is drawn or solved for again.
    """
    variant, stops, pilot = question.variant, question.stops(past.study.end_year), None
    branch = past.branch(past.year_before(stops)).stopping_at(stops)
    funding = variant.funding
    reconciled = reconciled_in(past, funding.programmes, funding.start, variant.seed) if funding else None

    def work_on(chunk: slice) -> Work:
        these = {index: table[chunk] for index, table in given.items()}
        return Work(branch.take(chunk), question, these, pilot, reconciled=reconciled and reconciled.take(chunk))

    if multipliers is not None:
        by_change = zip(variant.free_changes, multipliers.T, strict=True)
        given = {index: found.reshape(-1, variant.samples) for index, found in by_change}
    else:
        given = drawn(variant, len(past.sets))
        if variant.shared_goals:
            first = work_on(slice(1))
            pilot = fit(
                Runner(first.branch, question, reconciled=first.reconciled).attained, variant, {}, np.arange(1), None
            )
    return map(work_on, past.chunks)


def answer(work: Work) -> Answer:
    question, every = work.question, np.arange(len(work.branch.sets))
    runner = Runner(work.branch, question, work.needs_baseline, work.reconciled)
    variant, samples = question.variant, []
    for given in work.samples:
        multipliers = solved(runner.attained, variant, given, every, work.pilot)
        outputs, attained = runner.follow(multipliers)
        by_change = np.reshape([multipliers[index] for index in variant.free_changes], (-1, len(every))).T
        own, bought = np.split(outputs.shortfalls, [len(variant.programmes)], axis=1)
        samples.append(Answer(runner.baseline, outputs.values, by_change, attained, own, -bought["last_miss"]))
    return by_set_and_sample(samples)


class Runner:
    """Runs one variant from one branch, with any multipliers."""

    def __init__(
        self, branch: Branch, question: Question, needs_baseline: bool = False, reconciled: Reconciled | None = None
    ) -> None:
        self._branch, self._question, self._model = branch, question, branch.study.model
        self._variant = variant = question.variant
        self._frozen = frozen_levels(branch, variant.changes)
        years, quantities = (question.years, question.quantities) if needs_baseline else ((), ())

        # Programmes' numbers start from the baseline's, which are read in the same run.
        points, numbers = question.points(branch.study.end_year), self._numbers()
        every_year = sorted({*years, *points})
        values = np.empty((len(branch.sets), 0, len(numbers)))
        if every_year:
            values = branch.follow(Controls(), every_year, [*quantities, *numbers], question.accounts).values
        self.baseline = values[:, np.searchsorted(every_year, years), : len(quantities)]
        usual = values[:, np.searchsorted(every_year, points), len(quantities) :]
        self._holds: list[Hold] = [
            hold_of(self._model, change, points, usual[:, :, index], variant.products)
            for index, change in enumerate(variant.programmes)
        ]
        self._of_spending = Controls()
        if variant.funding and reconciled:
            bought = usual[:, :, len(self._holds) :]
            self._of_spending = controls_of(self._model, variant.funding, reconciled, points, bought)
            self._holds += self._of_spending.holds
        if variant.goals:  # or their slack would hide from the solver for goals what its small steps do
            self._holds = [replace(hold, precision=REACH_PRECISION) for hold in self._holds]

    def follow(self, multipliers: Multipliers, *more: Change) -> tuple[Outputs, np.ndarray]:
        """What the question asks, and what is attained of each goal. `more` changes may be made after the variant's."""
        question, goals = self._question, self._variant.goals
        years = sorted({*question.years, *(goal.year for goal in goals)})
        controls = self._controls([*self._variant.changes, *more], multipliers, slice(None))
        outputs = self._branch.follow(controls, years, [*question.quantities, *self._aims(goals)], question.accounts)
        asked, aims = np.split(outputs.values, [len(question.quantities)], axis=2)
        asked = asked[:, np.searchsorted(years, question.years)]
        return replace(outputs, values=asked), _in_their_years(aims, years, goals)

    def attained(self, goals: Sequence[Goal], multipliers: Multipliers, sets: np.ndarray) -> np.ndarray:
        years, branch = sorted({goal.year for goal in goals}), self._branch.take(sets)
        controls = self._controls(self._variant.changes, multipliers, sets)
        return _in_their_years(branch.follow(controls, years, self._aims(goals)).values, years, goals)

    def _controls(self, changes: Sequence[Change], multipliers: Multipliers, sets: np.ndarray | slice) -> Controls:
        frozen = {index: levels[sets] for index, levels in self._frozen.items()}
        by_change = adjustments_of(self._model, changes, multipliers | frozen)
        adjustments = [adjustment for made in by_change.values() for adjustment in made]
        adjustments += [adjustment.take(sets) for adjustment in self._of_spending.adjustments]
        return Controls(adjustments, [hold.take(sets) for hold in self._holds])

    def _numbers(self) -> list[Quantity]:
        return [number_of(self._model, change, self._variant.products) for change in self._variant.held_numbers]

    def _aims(self, goals: Sequence[Goal]) -> list[Quantity]:
        return [quantity(self._model, *goal.subject) for goal in goals]


def _in_their_years(values: np.ndarray, years: Sequence[float], goals: Sequence[Goal]) -> np.ndarray:
    return values[:, np.searchsorted(years, [goal.year for goal in goals]), np.arange(len(goals))]


def by_set_and_sample(samples: Sequence[Arrays]) -> Arrays:
    """From each sample's results for the same sets, one result with a row for each set's samples in turn."""
    if len(samples) == 1:
        return samples[0]
    arrays = {}
    for name, first in vars(samples[0]).items():
        stacked = np.stack([getattr(sample, name) for sample in samples], axis=1)
        arrays[name] = stacked.reshape(len(first) * len(samples), *first.shape[1:])
    return type(samples[0])(**arrays)


def joined(chunks: Sequence[Arrays]) -> Arrays:
    arrays = {name: np.concatenate([getattr(chunk, name) for chunk in chunks]) for name in vars(chunks[0])}
    return type(chunks[0])(**arrays)
