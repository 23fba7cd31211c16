"""Solves a posterior's sets under many budgets at once, from their states in the year in which spending changes."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hivcal.analysis.budgets.controls import adjustments_for, hold_for
from hivcal.analysis.budgets.lockstep import Outcome
from hivcal.analysis.budgets.outcomes import Sum
from hivcal.analysis.budgets.reconciling import Reconciled
from hivcal.analysis.scenarios.controls import POINTS_FOR_SPENDING, control_points, number_of, point_after
from hivcal.analysis.scenarios.past import Branch
from hivcal.engine.quantities import ZERO, Quantity, Sums
from hivcal.engine.solver import Accounts, Controls
from hivcal.errors import HivcalError
from hivcal.inference.control import Map
from hivcal.inputs.budgets.spending import HeldNumber, Timing, held_numbers

FEWEST_IN_A_CHUNK, MOST_IN_A_CHUNK = 32, 512  # projections. A chunk's work in Python doesn't depend on its size
INTEGRALS = ("discounted", "undiscounted")


@dataclass
class Workshop:
    """Where projections are made. Each round's results are `known` by a digest of what was asked.

    The search always asks the same, so with those of an interrupted search it soon gets back to where that was.
    """

    map: Map = map
    workers: int = 1
    known: dict[str, np.ndarray] = field(default_factory=dict)
    after_round: Callable[[int], object] = lambda projections: None

    def chunks(self, order: np.ndarray) -> list[np.ndarray]:
        rounds = math.ceil(len(order) / MOST_IN_A_CHUNK / self.workers)
        return np.array_split(order, min(rounds * self.workers, math.ceil(len(order) / FEWEST_IN_A_CHUNK)))


@dataclass(frozen=True)
class Readings:
    years: tuple[float, ...]
    quantities: tuple[Quantity, ...]
    accounts: Accounts | None


@dataclass(frozen=True)
class Funded:
    """Some sets, with all that turns spending into their controls. `usual` is by set, control point and pool."""

    branch: Branch
    reconciled: Reconciled
    timing: Timing
    held: tuple[HeldNumber, ...]
    points: tuple[float, ...]
    usual: np.ndarray

    def take(self, which: np.ndarray) -> Funded:
        taken = self.branch.take(which), self.reconciled.take(which)
        return Funded(*taken, self.timing, self.held, self.points, self.usual[which])

    def controls(self, spending: np.ndarray) -> Controls:
        model, every = self.branch.study.model, range(spending.shape[1])
        holds = [
            hold_for(model, self.reconciled, spending, held, self.points, self.usual[:, :, index])
            for index, held in enumerate(self.held)
        ]
        return Controls(adjustments_for(model, self.reconciled, spending, every, self.timing), holds)


class Projector:
    """Every run has one time grid, which stops at `stops`, and may go on until `last_year`."""

    def __init__(
        self,
        branch: Branch,
        reconciled: Reconciled,
        timing: Timing,
        discount: float,
        last_year: float,
        stops: Sequence[float],
        draws: np.ndarray,
        workshop: Workshop,
    ) -> None:
        model, programmes = branch.study.model, reconciled.programmes
        self._workshop, self._draws, self._accounts = workshop, draws, Accounts(timing.start, discount)
        held = held_numbers(model, programmes, range(len(programmes.rows)), timing)
        last_point = min(point_after(last_year, POINTS_FOR_SPENDING), branch.study.end_year)
        points = control_points([one.change for one in held], last_point, a_year=POINTS_FOR_SPENDING)
        branch = branch.stopping_at([*stops, *timing.edges, *points])
        self.funded = Funded(branch, reconciled, timing, held, points, np.empty((len(draws), 0, 0)))
        numbers = [*(number_of(model, one.change) for one in held), Sums((ZERO,))]
        usual = self.read(None, np.arange(len(draws)), points or [last_year], numbers)
        self.funded = replace(self.funded, usual=usual[:, :, :-1])
        self.has_failed = np.isnan(usual[:, -1, -1])  # by set: in its baseline, and so whatever is spent

    def read(
        self, spending: np.ndarray | None, sets: np.ndarray, years: Sequence[float], quantities: Sequence[Quantity]
    ) -> np.ndarray:
        """Values by row, year and quantity, where each row is a set under some spending, or else in its baseline."""
        entries = (entry for one in quantities for part in one.parts for entry in part.numerator)
        needs_accounts = any(entry.record in INTEGRALS for entry in entries)
        readings = Readings(tuple(years), tuple(quantities), self._accounts if needs_accounts else None)
        asked = repr((self.funded.timing, readings)).encode() + sets.tobytes()
        digest = hashlib.sha256(asked + (b"" if spending is None else spending.tobytes())).hexdigest()
        if digest not in self._workshop.known:
            self._workshop.known[digest] = self._solve(spending, sets, readings)
        self._workshop.after_round(len(sets))
        return self._workshop.known[digest]

    def totals(self, sums: Sequence[Sum]) -> Outcome:
        """The function that gives these sums, by row and sum."""
        terms = [term for one in sums for term in one]
        years = sorted({year for term in terms for year in (term.since, term.year) if year is not None})
        quantities = list(dict.fromkeys(term.quantity for term in terms))

        def outcome(spending: np.ndarray, sets: np.ndarray) -> np.ndarray:
            values, totals = self.read(spending, sets, years, quantities), np.zeros((len(sets), len(sums)))
            for column, term in ((column, term) for column, one in enumerate(sums) for term in one):
                course = values[:, :, quantities.index(term.quantity)]
                before = 0.0 if term.since is None else course[:, years.index(term.since)]
                totals[:, column] += term.weight[sets] * (course[:, years.index(term.year)] - before)
            self._refuse_failures(spending, sets, ~np.isfinite(totals.sum(axis=1)))
            return totals

        return outcome

    def total(self, one: Sum) -> Outcome:
        totals = self.totals([one])
        return lambda spending, sets: totals(spending, sets)[:, 0]

    def levels(self, splits: np.ndarray, sets: np.ndarray, quantities: Sequence[Quantity]) -> np.ndarray:
        """Levers' levels in the first year, with no ramp, by split, set and quantity."""
        if not quantities:
            return np.empty((len(splits), len(sets), 0))
        at_once = replace(self.funded.take(sets), timing=Timing(self.funded.timing.start), held=())
        readings, every = Readings((at_once.timing.start,), tuple(quantities), None), np.arange(len(sets))
        tasks = ((at_once, every, np.tile(split, (len(sets), 1))) for split in splits)
        return np.array(list(self._workshop.map(partial(_project, readings), tasks)))[:, :, 0]

    def _solve(self, spending: np.ndarray | None, sets: np.ndarray, readings: Readings) -> np.ndarray:
        """A set's rows go together, so that a worker is sent each state once."""
        order = np.argsort(sets, kind="stable")

        def task(rows: np.ndarray) -> tuple[Funded, np.ndarray, np.ndarray | None]:
            distinct, copies = np.unique(sets[rows], return_inverse=True)
            return self.funded.take(distinct), copies, None if spending is None else spending[rows]

        chunks = self._workshop.map(partial(_project, readings), map(task, self._workshop.chunks(order)))
        return np.concatenate(list(chunks))[np.argsort(order)]

    def _refuse_failures(self, spending: np.ndarray, sets: np.ndarray, has_failed: np.ndarray) -> None:
        """To leave a set out would change the objective from one split to the next."""
        if has_failed.any():
            row, names = has_failed.argmax(), self.funded.reconciled.programmes.names
            split = ", ".join(f"{name} {amount:,.0f}" for name, amount in zip(names, spending[row], strict=True))
            fix = "Check the table's effects, rule that split out with a minimum or a maximum, or add --ramp-years."
            raise HivcalError(f"draw {self._draws[sets[row]]} has no result under this split: {split}", fix=fix)


def _project(readings: Readings, task: tuple[Funded, np.ndarray, np.ndarray | None]) -> np.ndarray:
    distinct, copies, spending = task
    funded = distinct.take(copies)
    controls = Controls() if spending is None else funded.controls(spending)
    return funded.branch.follow(controls, readings.years, readings.quantities, readings.accounts).values
