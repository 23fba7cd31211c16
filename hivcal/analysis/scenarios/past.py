"""A posterior's baseline up to the years in which scenarios begin. It is solved once, and they all carry on from it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hivcal.analysis.quantiles import INTERVAL, summarise
from hivcal.analysis.simulation import SETS_IN_A_CHUNK
from hivcal.engine import Model
from hivcal.engine.batch import block_size
from hivcal.engine.indicators import Subject, lever_level, quantity
from hivcal.engine.levers import Lever
from hivcal.engine.prep import BASELINE_SHARE
from hivcal.engine.quantities import Quantity
from hivcal.engine.sets import ParameterSets
from hivcal.engine.solver import Accounts, Controls, Outputs, State, solve, start
from hivcal.engine.wiring import completed
from hivcal.inference.control import Map
from hivcal.inputs.study.loading import Study

MOST_BLOCKS_IN_A_CHUNK = 16
MOST_LANES = 16  # a chunk of a multiple of this many sets fills whole vectors
MOST_STATES = 4  # that are kept, so that a sweep over many years of starting takes no more memory


class Reading(NamedTuple):
    """A point of a trajectory. A variant that runs each set several times has its interval from as many copies."""

    year: float
    subject: Subject
    copies: int = 1


@dataclass(frozen=True)
class Branch:
    """Some of a posterior's sets, in the year from which a scenario and its baseline are solved."""

    study: Study
    sets: ParameterSets
    state: State
    rows: np.ndarray  # the sets' places in the posterior

    def take(self, which: np.ndarray | slice) -> Branch:
        return Branch(self.study, self.sets.take(which), self.state.take(which), self.rows[which])

    def stopping_at(self, years: Iterable[float]) -> Branch:
        """Every run from the new branch has one time grid, which stops at these years too."""
        return replace(self, state=self.state.stopping_at(years))

    def follow(
        self,
        controls: Controls,
        years: Sequence[float],
        quantities: Sequence[Quantity],
        accounts: Accounts | None = None,
    ) -> Outputs:
        model, until = self.study.model, max(years)
        return solve(
            model, self.sets, self.state, controls, until, years=years, quantities=quantities, accounts=accounts
        )[1]

    def usual_levels(self, lever: Lever, years: Sequence[float]) -> np.ndarray:
        """The baseline's, by set, year and slot."""
        model, levels = self.study.model, np.zeros((len(self.sets), len(years), len(lever.slots)))
        is_prep = lever.name not in model.lever_named  # whose first product is any that the baseline has
        if own := model.lever_named.get(BASELINE_SHARE if is_prep else lever.name):
            read = [lever_level(own.name, slot) for slot in range(len(own.slots))]
            levels[:, :, : len(read)] = self.follow(Controls(), years, read).values
        return levels


class Past:
    """`states` and `intervals` hold all that has been solved. A run keeps them from one command to the next.

    `map` runs the chunks, on threads or on a cluster, and returns their results in order.
    """

    def __init__(self, study: Study, sets: ParameterSets, first_year: float, map: Map = map, workers: int = 1) -> None:
        self.study, self.sets, self.first_year, self.map = study, completed(study.model, sets), first_year, map
        self.states: dict[float, State] = {}  # the one that was used longest ago is first
        self.intervals: dict[Reading, tuple[float, ...]] = {}
        size = _chunk_size(study.model, len(sets), workers)
        self.chunks = [slice(first, first + size) for first in range(0, len(sets), size)]

    def year_before(self, years: Iterable[float]) -> float:
        """Where to branch, if these are the years in which anything changes or is read."""
        return max(math.floor(min(years)), self.first_year)

    def state_at(self, year: float) -> State:
        state = self.states.get(year) or self._solve(self._latest(year), year, [], [])[0]
        self._keep(state)
        return state

    def branch(self, year: float) -> Branch:
        return Branch(self.study, self.sets, self.state_at(year), np.arange(len(self.sets)))

    def sample(self, rows: np.ndarray, year: float) -> Branch:
        """A branch of a few sets. Only they are solved, and nothing is kept."""
        sets, kept = self.sets.take(rows), self._latest(year)
        state, _ = _carry_on(self.study, year, [], [], (sets, kept.take(rows) if kept else None))
        return Branch(self.study, sets, state, rows)

    def read(self, readings: Collection[Reading], branch_years: Collection[float] = ()) -> None:
        """Add to `intervals` those that it lacks, in one pass, which also leaves states in the `branch_years`."""
        missing = {reading for reading in readings if reading not in self.intervals}
        if not missing:
            return
        years, subjects = sorted({one.year for one in missing}), sorted({one.subject for one in missing})
        on_the_way = sorted(year for year in branch_years if year > years[0] and year % 1 == 0)[:MOST_STATES]
        state = self._latest(years[0])
        for until in on_the_way if on_the_way and on_the_way[-1] >= years[-1] else [*on_the_way, years[-1]]:
            these, years = [year for year in years if year <= until], [year for year in years if year > until]
            state, values = self._solve(state, until, these, subjects)
            if until in on_the_way:
                self._keep(state)
            for copies in {one.copies for one in missing} if these else ():
                found = summarise(values if copies == 1 else values.repeat(copies, axis=0))
                read = (Reading(year, subject, copies) for year in these for subject in subjects)
                self.intervals.update(zip(read, zip(*found.values(), strict=True), strict=True))
            if not years:
                return

    def summary(self, readings: Sequence[Reading]) -> dict[str, np.ndarray]:
        self.read(readings)
        found = np.reshape([self.intervals[reading] for reading in readings], (-1, len(INTERVAL)))
        return dict(zip(INTERVAL, found.T, strict=True))

    def _latest(self, year: float) -> State | None:
        """Every time grid stops at whole years, so to carry on from one changes no result."""
        earlier = [kept for kept in self.states if kept <= year and kept % 1 == 0]
        return self.states[max(earlier)] if earlier else None

    def _keep(self, state: State) -> None:
        self.states.pop(state.year, None)
        self.states[state.year] = state
        if len(self.states) > MOST_STATES:
            earliest = min(self.states)  # from which any of the others can be solved again
            del self.states[next(year for year in self.states if year != earliest)]

    def _solve(
        self, state: State | None, until: float, years: Sequence[float], subjects: Sequence[Subject]
    ) -> tuple[State, np.ndarray]:
        parts = ((self.sets.take(chunk), state.take(chunk) if state else None) for chunk in self.chunks)
        states, values = zip(*self.map(partial(_carry_on, self.study, until, years, subjects), parts), strict=True)
        return State.join(states), np.concatenate(values)


def _chunk_size(model: Model, sets: int, workers: int) -> int:
    """Large, as steering and goals make many short calls for each chunk, but not so large as to leave a worker idle."""
    least = block_size(model, SETS_IN_A_CHUNK)
    most = min(MOST_BLOCKS_IN_A_CHUNK * least, SETS_IN_A_CHUNK)
    chunks = workers * math.ceil(sets / workers / most)
    return max(least, MOST_LANES * math.ceil(sets / chunks / MOST_LANES))


def _carry_on(
    study: Study,
    until: float,
    years: Sequence[float],
    subjects: Sequence[Subject],
    part: tuple[ParameterSets, State | None],
) -> tuple[State, np.ndarray]:
    model, (sets, state) = study.model, part
    if state is None:
        state = start(model, sets, study.step, study.targets.stops)  # the fit's own time grid
    quantities = [quantity(model, *subject) for subject in subjects]
    state, outputs = solve(model, sets, state, Controls(), until, years=years, quantities=quantities)
    return state, outputs.values
