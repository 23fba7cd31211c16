"""The solver, as a function from a state to a state.

    state = start(model, sets, step)
    state, _ = solve(model, sets, state, Controls(), 2026)
    _, outputs = solve(model, sets, state, controls, 2036, years=[2030, 2036], quantities=[prevalence])

Nothing is remembered between calls. A set's result doesn't depend on which others are solved with it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivcal.engine.batch import Batch
from hivcal.engine.levers import Adjustment
from hivcal.engine.model import Model
from hivcal.engine.quantities import Quantity
from hivcal.engine.sets import ParameterSets
from hivcal.engine.steering import Hold, Steering, no_shortfalls


@dataclass(frozen=True, eq=False)
class State:
    """Some sets as they are in one year. It is a value: solving from it leaves it as it is."""

    year: float
    values: np.ndarray  # by set and field: the set's own time, its compartments, and its totals so far
    step: float
    stops: tuple[float, ...] = ()  # years at which the time grid stops, besides the whole years
    efforts: np.ndarray | None = None  # by set, those of any holds that it was solved under

    def __len__(self) -> int:
        return len(self.values)

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.values[:, 0])

    def stopping_at(self, years: Iterable[float]) -> State:
        within_years = {float(year) for year in years if math.isfinite(year) and year % 1}
        return replace(self, stops=tuple(sorted({*self.stops, *within_years})))

    def take(self, which: np.ndarray | slice) -> State:
        """Some of the sets. They may repeat, so that one call can try several controls on each."""
        return replace(self, values=self.values[which], efforts=None if self.efforts is None else self.efforts[which])

    @classmethod
    def join(cls, parts: Sequence[State]) -> State:
        efforts = [part.efforts for part in parts if part.efforts is not None]
        values = np.concatenate([part.values for part in parts])
        return replace(parts[0], values=values, efforts=np.concatenate(efforts) if efforts else None)


@dataclass(frozen=True)
class Controls:
    """A scenario's changes, with their amounts by set. The holds act last. With neither, it is the baseline."""

    adjustments: Sequence[Adjustment] = ()
    holds: Sequence[Hold] = ()

    def take(self, which: np.ndarray | slice) -> Controls:
        return Controls([one.take(which) for one in self.adjustments], [one.take(which) for one in self.holds])


@dataclass(frozen=True)
class Accounts:
    """Asks for every count's integral over time: as it is, and discounted to `year` at `rate` a year."""

    year: float
    rate: float


@dataclass(frozen=True)
class Outputs:
    values: np.ndarray  # by set, year and quantity: NaN from where a set fails
    shortfalls: np.ndarray  # by set and hold (see `steering.no_shortfalls`)

    @property
    def misses(self) -> np.ndarray:
        """By set and hold: the worst, as a share of the number wanted."""
        return self.shortfalls["miss"]


def start(model: Model, sets: ParameterSets, step: float, stops: Iterable[float] = ()) -> State:
    """Each set in its own first year."""
    return State(-math.inf, Batch(model, sets, step, detailed=True).save(), step).stopping_at(stops)


def solve(
    model: Model,
    sets: ParameterSets,
    state: State,
    controls: Controls,
    until: float,
    *,
    years: Sequence[float] = (),
    quantities: Sequence[Quantity] = (),
    stops: Iterable[float] = (),
    accounts: Accounts | None = None,
) -> tuple[State, Outputs]:
    """Carry `state` on to `until`, and read the `quantities` in each of the `years` on the way.

    The time grid stops at those years, at `stops` and at the controls' edges. Two runs that are to be compared should
    stop at the same years, so that their errors cancel.
    """
    if len(state) != len(sets):
        raise ValueError(f"the state is of {len(state)} sets, and not of these {len(sets)}")
    if not all(state.year <= year <= until for year in (*years, until)):
        raise ValueError(f"the years must run forward from the state's, {state.year:g}, to {until:g}")
    batch = Batch(model, sets, state.step, detailed=True)
    batch.restore(state.year, state.values)
    if accounts:
        batch.open_accounts(accounts.rate, accounts.year)
    stops, efforts, shortfalls = {*state.stops, *stops}, None, no_shortfalls(len(sets), 0)
    if controls.holds:
        steering = Steering(batch, controls.holds, controls.adjustments, state.efforts)
        values = steering.follow(years, quantities, stops, until)
        efforts, shortfalls = steering.efforts, steering.shortfalls
    else:
        batch.control(controls.adjustments)
        values = batch.follow(years, quantities, stops, until)
    return replace(state, year=until, values=batch.save(), efforts=efforts), Outputs(values, shortfalls)
