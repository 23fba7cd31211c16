"""Holds programmes to their numbers, by moving their levers from one control point to the next.

A programme's effort is one number for each set. It is solved for so that the programme has its number at each point.
Effort is constant between points for a number that responds gradually, such as that on ART. Others respond at once, and
their effort is linear between points.

The effort is guessed from its course so far. A trial that meets the numbers is kept as the solution, and only the sets
that miss are tried again, so most intervals are solved just once.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hivcal.engine.batch import Batch
from hivcal.engine.goals import EachItsOwn, Solution, seek
from hivcal.engine.levers import Adjustment, Lever
from hivcal.engine.quantities import Quantity

PRECISION = 1e-4  # of a number, as a share of it
PROGRAMME_REACHED = 0.01  # a larger miss than this is reported
MOST_MULTIPLE, MOST_EXTRA_DROPOUT = 64.0, 200.0  # of a rate; a year
LEAST_MULTIPLE = 1e-12  # so that one multiple can be divided by another
LONGEST_STEP = 4.0  # efforts are solved for as their arcsinh, on which scale this reaches the most multiple
LAST_RESORTS = np.array([-np.inf, 0.0, np.inf])  # efforts to try where steps lead nowhere: none, and both bounds
# The weights that carry on the latest efforts, from the last back: a constant, a line, a parabola, and then the
# parabolas that best fit four and five. Those magnify errors less, which would otherwise grow from guess to guess.
EXTRAPOLATIONS = ((1.0,), (2.0, -1.0), (3.0, -3.0, 1.0), (2.25, -0.75, -1.25, 0.75), (1.8, 0.0, -0.8, -0.6, 0.6))


@dataclass(frozen=True)
class Hold:
    """Keeps a `number` to what is `wanted`, from the first of its `edges` to the last, by some slots of a lever."""

    number: Quantity
    lever: Lever
    slots: tuple[int, ...]
    edges: tuple[float, ...]  # its start, and the ends of its ramp, its full force and its recovery
    points: tuple[float, ...]  # the same for all the holds of a scenario, and with all their edges up to the last
    wanted: np.ndarray  # by set and point
    yardstick: np.ndarray  # by set and point: what a miss is a share of
    adds: bool = False  # whether effort is added to the lever, whose level may be 0. If not, 1 + effort multiplies it
    is_gradual: bool = False
    dropout: Lever | None = None  # effort below -1, where starts have stopped, is added to this
    dropout_slots: tuple[int, ...] = ()
    precision: float = PRECISION
    most_multiple: float = MOST_MULTIPLE

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the most effort."""
        if self.adds:
            return 0.0 if self.lever.name == "prep" else -1.0, 1.0
        return -1.0 - (MOST_EXTRA_DROPOUT if self.dropout else 0.0), self.most_multiple - 1

    def take(self, which: np.ndarray | slice) -> Hold:
        return replace(self, wanted=self.wanted[which], yardstick=self.yardstick[which])

    def adjustments(self, start: float, end: float, first: np.ndarray, last: np.ndarray) -> list[Adjustment]:
        """From the effort `first` at `start` to `last` at `end`. They stay in force, so the end can be read."""

        def adjust(scale: float | np.ndarray, offset: float | np.ndarray, ramp: float = 0.0) -> Adjustment:
            return Adjustment(self.lever, self.slots, self.slots, scale, offset, start, ramp=ramp)

        if self.is_gradual:
            first = last
        before, after = np.maximum(1 + first, LEAST_MULTIPLE), np.maximum(1 + last, LEAST_MULTIPLE)
        found = [adjust(1.0, first) if self.adds else adjust(before, 0.0)]
        if end > start and not self.is_gradual:
            found += [adjust(1.0, last - first, end - start) if self.adds else adjust(after / before, 0.0, end - start)]
        if self.dropout and (last < -1).any():
            slots = self.dropout_slots
            found += [Adjustment(self.dropout, slots, slots, 1.0, np.maximum(-1 - last, 0.0), start)]
        return found


def no_efforts(sets: int, holds: int) -> np.ndarray:
    """What steering remembers, as a record for each set. Efforts are on the scale on which they are solved for."""
    each = (float, (holds,))
    fields = [
        ("first", *each),  # the efforts at the two ends of the latest interval
        ("last", *each),
        ("course", float, (len(EXTRAPOLATIONS), holds)),  # those that would have met the numbers, from the latest back
        ("behind", *each),  # how much more effort would have made up the latest miss
        ("jacobian", float, (holds, holds)),
    ]
    return np.zeros(sets, fields)


def no_shortfalls(sets: int, holds: int) -> np.ndarray:
    """A record for each set and hold, of its worst `miss`, as a share of the number, and of how things then stood.

    `last_miss` is the latest before any recovery.
    """
    return np.zeros((sets, holds), [(name, float) for name in ("miss", "year", "attained", "last_miss")])


@dataclass(frozen=True)
class _Interval:
    """From one control point to the next, or to itself, and what is read within it."""

    start: float
    end: float
    years: Sequence[float] = ()
    quantities: Sequence[Quantity] = ()
    stops: Iterable[float] = ()


class Steering:
    """One run of a batch under some holds, which act after the `others`, the scenario's plain adjustments."""

    def __init__(
        self, batch: Batch, holds: Sequence[Hold], others: Sequence[Adjustment], efforts: np.ndarray | None
    ) -> None:
        self._batch, self._holds, self._others, self._points = batch, holds, others, holds[0].points
        self._edges = {edge for one in holds for edge in one.edges} | {edge for one in others for edge in one.edges}
        self._low, self._high = np.arcsinh([hold.bounds for hold in holds]).T
        self._is_gradual = np.array([hold.is_gradual for hold in holds])
        self.efforts = no_efforts(len(batch), len(holds)) if efforts is None else efforts.copy()
        self.shortfalls = no_shortfalls(len(batch), len(holds))

    def follow(
        self, years: Sequence[float], quantities: Sequence[Quantity], stops: Iterable[float], until: float
    ) -> np.ndarray:
        """As `Batch.follow`."""
        batch, stops = self._batch, {*stops, *years, until}
        values = np.full((len(batch), len(years), len(quantities)), np.nan)
        batch.control(self._others)  # from the first, as a rate that is set may wake states
        for start, end in pairwise([-math.inf, *self._points, math.inf]):
            read = [index for index, year in enumerate(years) if start <= year < end]
            if end <= batch.year or (start >= until and not read):
                continue
            interval = _Interval(start, end, [years[index] for index in read], quantities, stops)
            if start < batch.year or not self._active(start):
                values[:, read] = self._as_solved(interval, min(end, until))
            elif end <= until:
                values[:, read] = self._steer(interval)
            else:  # the efforts that are in force at `until` depend on the interval's end
                saved, efforts, shortfalls = batch.save(), self.efforts.copy(), self.shortfalls.copy()
                self._steer(interval)
                batch.restore(start, saved)
                values[:, read] = self._as_solved(interval, until)
                if until == start:
                    self.efforts, self.shortfalls = efforts, shortfalls
        return values

    def _active(self, year: float) -> list[int]:
        """The holds that are steered in the interval from this year."""
        holds = enumerate(self._holds) if self._points and year < self._points[-1] else ()
        return [index for index, hold in holds if hold.edges[0] <= year < hold.edges[-1]]

    def _as_solved(self, interval: _Interval, until: float) -> np.ndarray:
        self._batch.control([*self._others, *self._steered(interval, self.efforts["first"], self.efforts["last"])])
        return self._batch.follow(interval.years, interval.quantities, interval.stops, until)

    def _steered(self, interval: _Interval, first: np.ndarray, last: np.ndarray) -> list[Adjustment]:
        """The holds' adjustments, from their efforts at the interval's two ends."""
        start, active, found = interval.start, self._active(interval.start), []
        for index, hold in enumerate(self._holds):
            before, after = np.sinh(first[:, index]), np.sinh(last[:, index])
            # Men stay circumcised, so what a programme has added to their share outlasts it.
            lasts_until = math.inf if hold.lever.name == "circumcision" else hold.edges[-1]
            if index in active:
                found += hold.adjustments(start, interval.end, before, after)
            elif hold.edges[0] <= start < lasts_until:
                found += hold.adjustments(start, start, after, after)
        return found

    def _steer(self, interval: _Interval) -> np.ndarray:
        """Take the batch across one interval. Returns what was read within it."""
        efforts, active = self.efforts, self._active(interval.start)
        steady = 0  # intervals since the last edge
        while self._points[self._points.index(interval.start) - steady] not in self._edges:
            steady += 1
        if not steady:
            self._turn(interval.start, active)
        efforts["first"] = efforts["last"]

        weights = EXTRAPOLATIONS[min(max(steady, 1), len(EXTRAPOLATIONS)) - 1]
        guess = sum(weight * efforts["course"][:, back] for back, weight in enumerate(weights))
        made_up = self._is_gradual * efforts["behind"]  # a gradual number carries its miss into the next interval
        between = slice(None), np.array(active)[:, None], active
        found, values = self._solve(interval, active, (guess + made_up)[:, active], efforts["jacobian"][between])

        slopes = np.diagonal(found.jacobians, axis1=1, axis2=2)
        can_tell = (abs(found.misses) <= PRECISION) & (slopes > 0)
        behind = np.divide(-found.misses, slopes, out=np.zeros_like(found.misses), where=can_tell)
        efforts["last"][:, active], efforts["behind"][:, active] = found.unknowns, behind
        efforts["course"][:, 1:] = efforts["course"][:, :-1]
        efforts["course"][:, 0, active] = found.unknowns + behind - made_up[:, active]
        efforts["jacobian"][between] = found.jacobians
        return values

    def _turn(self, year: float, active: list[int]) -> None:
        """At an edge, the course so far is no guide, and the effort for a number that responds at once may jump."""
        efforts = self.efforts
        efforts["last"][:, [index for index in active if self._is_gradual[index]]] = 0.0
        if immediate := [index for index in active if not self._is_gradual[index]]:
            found, _ = self._solve(_Interval(year, year), immediate, efforts["last"][:, immediate], None)
            efforts["last"][:, immediate] = found.unknowns
        efforts["course"], efforts["behind"], efforts["jacobian"] = efforts["last"][:, None], 0.0, np.nan

    def _solve(
        self, interval: _Interval, which: list[int], guess: np.ndarray, jacobians: np.ndarray | None
    ) -> tuple[Solution, np.ndarray]:
        """The efforts of `which` holds at the interval's end, and what is read on the way. The batch is left there."""
        holds, point = [self._holds[index] for index in which], self._points.index(interval.end)
        wanted = np.column_stack([hold.wanted[:, point] for hold in holds])
        yardsticks = np.column_stack([hold.yardstick[:, point] for hold in holds])
        # What holds at the interval's start holds to its very end, so that the end is read from the inside.
        others = [replace(one, end=math.inf) for one in self._others if one.start <= interval.start < one.end]
        trials, latest = _Trials(self._batch, interval, [hold.number for hold in holds]), np.full(guess.shape, np.nan)

        def misses(sets: np.ndarray, tried: np.ndarray) -> np.ndarray:
            last = self.efforts["last"][sets]
            last[:, which] = tried
            first = self.efforts["first"][sets] if interval.end > interval.start else last
            is_kept = bool((sets[1:] > sets[:-1]).all())  # a Jacobian's trials repeat their sets
            if is_kept:
                latest[sets] = tried
            numbers = trials.run(
                sets, [*(one.take(sets) for one in others), *self._steered(interval, first, last)], is_kept
            )
            return (numbers - wanted[sets]) / yardsticks[sets]

        aim = EachItsOwn(min(hold.precision for hold in holds), np.ones(len(holds), bool), LAST_RESORTS, LONGEST_STEP)
        found = seek(misses, aim, guess, self._low[which], self._high[which], jacobians)
        if len(astray := np.flatnonzero((latest != found.unknowns).any(axis=1))):  # whose last trial wasn't their best
            misses(astray, found.unknowns[astray])

        for index, miss, number in zip(which, found.misses.T, (wanted + found.misses * yardsticks).T, strict=True):
            worst = self.shortfalls[:, index]
            is_worse = abs(miss) > abs(worst["miss"])
            for field, value in ("miss", miss), ("year", interval.end), ("attained", number):
                np.copyto(worst[field], value, where=is_worse)
            if interval.end <= self._holds[index].edges[-2]:
                worst["last_miss"] = miss
        return found, trials.values


class _Trials:
    """Runs some of a batch's sets across an interval, any number of times."""

    def __init__(self, batch: Batch, interval: _Interval, numbers: Sequence[Quantity]) -> None:
        self._batch, self._interval, self._numbers, self._saved = batch, interval, numbers, batch.save()
        self.values = np.empty((len(batch), len(interval.years), len(interval.quantities)))

    def run(self, sets: np.ndarray, adjustments: Sequence[Adjustment], is_kept: bool) -> np.ndarray:
        """The numbers at the interval's end. If the trial is kept, the batch's own sets are left as it leaves them."""
        interval, is_whole = self._interval, is_kept and len(sets) == len(self._batch)
        batch = self._batch if is_whole else self._batch.take(sets)
        if batch.year > interval.start:
            batch.restore(interval.start, self._saved[sets])
        batch.control(adjustments)
        values = batch.follow(interval.years, interval.quantities, interval.stops, interval.end)
        if is_kept:
            self.values[sets] = values
        if is_kept and not is_whole:
            self._batch.restore(interval.end, batch.save(), sets)
        return batch.observe(tuple(self._numbers)).T[np.argsort(batch.rows)]
