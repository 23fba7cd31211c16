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


@dataclass(frozen=True, eq=False)
class State:
    """Some sets as they are in one year. It is a value: solving from it leaves it as it is."""

    year: float
    values: np.ndarray  # by field and set: the set's own time, its compartments, and its totals so far
    step: float
    stops: tuple[float, ...] = ()  # years at which the time grid always stops

    def __len__(self) -> int:
        return self.values.shape[1]

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.values[0])

    def take(self, which: np.ndarray | slice) -> State:
        """Some of the sets. They may repeat, so that one call can try several controls on each."""
        return replace(self, values=self.values[:, which])

    @classmethod
    def join(cls, parts: Sequence[State]) -> State:
        return replace(parts[0], values=np.hstack([part.values for part in parts]))


@dataclass(frozen=True)
class Controls:
    """A scenario's changes, with their amounts by set. With none, it is the baseline."""

    adjustments: Sequence[Adjustment] = ()

    def take(self, which: np.ndarray | slice) -> Controls:
        def of(amount: float | np.ndarray) -> float | np.ndarray:
            return amount[which] if isinstance(amount, np.ndarray) else amount

        return Controls([replace(one, scale=of(one.scale), offset=of(one.offset)) for one in self.adjustments])


@dataclass(frozen=True)
class Accounts:
    """Asks for every count's integral over time: as it is, and discounted to `year` at `rate` a year."""

    year: float
    rate: float


@dataclass(frozen=True)
class Outputs:
    values: np.ndarray  # by set, year and quantity: NaN from where a set fails
    misses: np.ndarray  # by set and hold: the worst, as a share of the number wanted


def start(model: Model, sets: ParameterSets, step: float, stops: Iterable[float] = ()) -> State:
    """Each set in its own first year."""
    within_years = sorted({float(stop) for stop in stops if stop % 1})  # every grid stops at whole years
    return State(-math.inf, Batch(model, sets, step, detailed=True).save(), step, tuple(within_years))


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
    if controls.adjustments:
        batch = batch.fork(controls.adjustments)
    values = batch.follow(years, quantities, {*state.stops, *stops}, until)
    return replace(state, year=until, values=batch.save()), Outputs(values, np.empty((len(sets), 0)))
