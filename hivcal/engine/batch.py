"""A block of draws that move through time together, packed into full vectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import lru_cache

import numpy as np

from hivcal.engine.build import advance_all, build, observe_all, start_all, swap_lanes
from hivcal.engine.faults import Failure, describe
from hivcal.engine.handwritten.infection_paths import infection_paths
from hivcal.engine.integrator import EULER, RK4
from hivcal.engine.levers import Adjustment
from hivcal.engine.model import Model
from hivcal.engine.prep import has_baseline_prep, is_prep, protectable
from hivcal.engine.quantities import Quantity, Sums
from hivcal.engine.sets import ParameterSets
from hivcal.engine.wiring import completed, wire
from hivcal.lanes import Layout
from hivcal.lanes.cpu import FLOATS, best_width
from hivcal.lanes.layout import size_of
from hivcal.lanes.native import Library, aligned

SMALL_MODEL_STATES = 24
NO_LINKS = np.zeros(1, np.int64)


def block_size(model: Model, for_small_model: int) -> int:
    """How many draws to take at once, so that a larger model's block takes about as long, and as much memory."""
    return max(for_small_model * SMALL_MODEL_STATES // max(size_of(model.state), SMALL_MODEL_STATES) // 16 * 16, 32)


def compile_model(model: Model, *details: bool, single: bool = False) -> None:
    for detailed in details:
        _library(model, detailed, best_width(), single).load()


def _library(model: Model, detailed: bool, width: int, single: bool) -> Library:
    return build(model, detailed, 2 * width, 32) if single and width > FLOATS else build(model, detailed, width)


class Batch:
    """`rows` says which of the sets are still running, in the order of `observe`'s columns.

    A `single` batch works in 32 bits, and so has twice the lanes. It is good to about a part in a thousand.
    A `refinement` shortens every step so many times, whether `step`, a fast rate or the next stop sets its length.
    """

    def __init__(
        self,
        model: Model,
        sets: ParameterSets,
        step: float,
        *,
        detailed: bool = False,
        width: int | None = None,
        single: bool = False,
        refinement: int = 1,
    ) -> None:
        self.rows, self._count = np.arange(len(sets)), len(sets)
        self._library = _library(model, detailed, best_width() if width is None else width, single)
        self._layouts, self._lanes = self._library.constants, self._library.lanes
        self._model, self._step, self.year = model, step, -math.inf
        self._is_refined = refinement > 1
        self._counts_end = self._layouts.draw.offsets["accounts"]  # which come last, and are still while shut
        self._links = NO_LINKS
        self._found_links: list[np.ndarray] = []  # shared with its forks, so that they are found once
        self._adjustments: Sequence[Adjustment] = ()
        self._stages = EULER if model.options["euler_steps"] else RK4

        sets = completed(model, sets)
        self._wiring = wiring = wire(model, self._layouts.draw, sets.columns, tuple(sets.fixed.items()))
        inputs = sets.varying
        if spare := -len(sets) % self._lanes:
            inputs = np.hstack([inputs, np.ones((len(inputs), spare))])
        self._block = self._empty(self._vectors(len(sets)), len(wiring.rows), self._lanes)
        self._call(start_all, len(sets), np.ascontiguousarray(inputs, self._library.dtype), wiring.rows, wiring.fixed)
        self._block[:, self._layouts.draw.offsets["extra_steps"]] = refinement - 1
        if self._stages == EULER:  # seeding waits for the end of a step
            start, seeding = self._block[:, 0], self._block[:, self._layouts.draw.offsets["seed_year"]]
            seeding[:] = np.round(start + step * np.maximum(np.ceil((seeding - start) / step - 1e-9), 1), 9)
        self._retire_spare_lanes()

    def __len__(self) -> int:
        return self._count

    def control(self, adjustments: Sequence[Adjustment]) -> None:
        """Go on under these adjustments, in place of any before. The batch must be detailed."""
        vectors, fields, lanes = len(self._block), len(self._wiring.rows), self._lanes
        amounts = np.zeros((2 * len(adjustments), vectors * lanes))
        for row, amount in enumerate(a for adjustment in adjustments for a in (adjustment.scale, adjustment.offset)):
            amounts[row, : len(self.rows)] = amount[self.rows] if isinstance(amount, np.ndarray) else amount
        if self._block.shape[1] < fields + len(amounts):
            records, self._block = self._block[:, :fields], self._empty(vectors, fields + len(amounts), lanes)
            self._block[:, :fields] = records
        self._block[:, fields : fields + len(amounts)] = amounts.reshape(len(amounts), vectors, lanes).swapaxes(0, 1)
        self._adjustments = adjustments
        self._links = self._prep_links() if any(is_prep(self._model, one) for one in adjustments) else NO_LINKS
        offset = [one for one in adjustments if any(one.lever.slots) and np.any(one.offset)]
        earliest = min((one.start for one in offset), default=math.inf)
        for field in self._wiring.onsets:  # a rate that is set needn't wait for its series
            np.minimum(self._block[:, field], earliest, out=self._block[:, field])

    def fork(self, adjustments: Sequence[Adjustment] = ()) -> Batch:
        """A copy that goes on under these adjustments."""
        fork = self.take(np.arange(self._count))
        fork.control(adjustments)
        return fork

    def save(self) -> np.ndarray:
        """All that changes with time, by set and field. The time is first. The batch must still have all its sets."""
        vectors, lanes = self._places(slice(None))
        return np.hstack([self._block[vectors, fields, lanes] for fields in self._moving()])

    def restore(self, year: float, saved: np.ndarray, sets: np.ndarray | slice = slice(None)) -> None:
        """Put some sets, or all, where `save` found them or their like."""
        vectors, lanes = self._places(sets)
        *heads, counts = self._moving()
        first = 0
        for fields in heads:
            self._block[vectors, fields, lanes] = saved[:, first : first + fields.stop - fields.start]
            first += fields.stop - fields.start
        self._counts_end = counts.start + saved.shape[1] - first
        self._block[vectors, counts.start : self._counts_end, lanes] = saved[:, first:]
        self.year = year

    def compartments(self, row: int) -> tuple[float, np.ndarray]:
        """One set's time, and its model's own state."""
        record = self.take(np.array([row]))._block[0, :, 0]
        return float(record[0]), record[self._state]

    def suppose(self, row: int, year: float, states: np.ndarray) -> Batch:
        """One set in each of these made-up states, with no adjustments."""
        made_up = self.take(np.full(len(states), row))
        made_up.control(())
        padded = np.resize(states, (len(made_up._block), self._lanes, states.shape[1]))
        made_up._block[:, self._state], made_up._block[:, 0], made_up._stages = padded.swapaxes(1, 2), year, RK4
        return made_up

    def open_accounts(self, discount_rate: float, year: float) -> None:
        """From now on, integrate every count over time: as it is, and discounted to `year` at this rate a year."""
        draw = self._layouts.draw
        self._block[:, draw.offset("accounts", "opened")] = year
        self._block[:, draw.offset("accounts", "discounting")] = math.log1p(discount_rate)
        self._counts_end = draw.size

    def take(self, sets: np.ndarray) -> Batch:
        """A new batch of these sets, as they are now. They may repeat. This batch must still have all of its own."""
        vectors, lanes = self._places(np.resize(sets, self._vectors(len(sets)) * self._lanes))
        taken = copy(self)
        taken.rows, taken._count = np.arange(len(sets)), len(sets)
        taken._block = self._empty(self._vectors(len(sets)), *self._block.shape[1:])
        taken._block[:] = self._block[vectors, :, lanes].reshape(len(taken._block), self._lanes, -1).swapaxes(1, 2)
        taken._retire_spare_lanes()
        return taken

    def follow(
        self,
        years: Sequence[float],
        quantities: Sequence[Quantity],
        stops: Iterable[float] = (),
        until: float | None = None,
    ) -> np.ndarray:
        """Values by set, year and quantity: NaN from where a set fails. The time grid also stops at `stops`."""
        values = np.full((self._count, len(years), len(quantities)), np.nan)
        wanted, last = np.asarray(years, float), max(years, default=-math.inf) if until is None else until
        for year in sorted({*years, last, *(stop for stop in stops if self.year < stop < last)}):
            self.advance(year)
            for index in np.flatnonzero(wanted == year) if quantities else ():
                values[self.rows, index] = self.observe(tuple(quantities)).T
        return values

    @property
    def failed(self) -> np.ndarray:
        """Which draws have blown up, or are too stiff to follow."""
        return np.isnan(self._times(len(self.rows)))

    def failure(self, row: int) -> Failure | None:
        """When and why one of the sets failed, if it has. It must still be in this batch."""
        draw, (vector, lane) = self._layouts.draw, divmod(int(np.flatnonzero(self.rows == row)[0]), self._lanes)
        t, year, cause = self._block[vector, [0, draw.offset("failure", "year"), draw.offset("failure", "cause")], lane]
        return Failure(float(year), describe(float(cause), self._model.faults)) if np.isnan(t) else None

    def advance(self, year: float) -> None:
        """Take every draw to `year`, stopping at the adjustments' edges on the way."""
        edges = {edge for adjustment in self._adjustments for edge in adjustment.edges}
        for stop in sorted({year} | {edge for edge in edges if self.year < edge < year}):
            self._advance(stop)
            self.year = stop

    def observe(self, quantities: tuple[Quantity, ...]) -> np.ndarray:
        """A row for each quantity, with its value now in each draw. It is NaN in a draw that failed."""
        first_parts, starts, entries = _sums(self._layouts.tally, quantities)
        parts = self._empty(first_parts[-1], self._vectors(len(self.rows)) * self._lanes)
        self._call(observe_all, len(self.rows), *self._in_force(), self._stages, len(parts), starts, entries, parts)
        values = parts[:, : len(self.rows)].astype(float, copy=False)
        if all(isinstance(one, Sums) for one in quantities):
            return values
        with np.errstate(all="ignore"):
            by_quantity = zip(quantities, np.split(values, first_parts[1:-1]), strict=True)
            return np.array([one.combine(self._model, rows) for one, rows in by_quantity])

    def keep(self, wanted: np.ndarray) -> None:
        """Drop the other draws, and pack these into full vectors."""
        self.rows = self.rows[: self._bring_forward(wanted)]
        self._retire_spare_lanes()

    def _advance(self, stop: float) -> None:
        # A vector gives up once a third of its lanes have arrived. The stragglers, which are stiff, are then packed
        # together, so that they don't hold up their neighbours.
        pending, adjustments = len(self.rows), self._in_force()
        step = self._step
        if self._is_refined and pending:
            gap = stop - np.fmin.reduce(self._times(pending))
            step = min(step, gap) if gap > 0 else step
        while pending:
            quorum = 1 if pending <= 4 * self._lanes else self._lanes - self._lanes // 3
            self._call(advance_all, pending, *adjustments, stop, step, self._stages, quorum)
            pending = self._bring_forward(self._times(pending) < stop)

    def _bring_forward(self, wanted: np.ndarray) -> int:
        kept = int(np.count_nonzero(wanted))
        holes = np.flatnonzero(~wanted[:kept])
        if len(holes):
            movers = kept + np.flatnonzero(wanted[kept:])
            self._library.call(swap_lanes, self._block, self._block.shape[1], self._lanes, len(holes), holes, movers)
            self.rows[holes], self.rows[movers] = self.rows[movers], self.rows[holes]
        return kept

    def _in_force(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        places, timing = [], []
        for index, change in enumerate(self._adjustments):
            if change.start <= self.year < change.end:
                is_the_models = any(change.lever.slots)  # PrEP's tables have no labels
                first = (self._layouts.lever if is_the_models else self._layouts.levels).offsets[change.lever.name]
                ramp = change.ramp if self.year < change.start + change.ramp else 0.0
                for slot, source in zip(change.slots, change.sources, strict=True):
                    places += [first + slot, first + source, 2 * index]
                timing += [change.start, ramp, change.lever.highest] * len(change.slots)
        return np.array([len(places) // 3, *places], np.int64), np.array(timing, float), self._links

    def _prep_links(self) -> np.ndarray:
        if not self._found_links:
            links: Sequence[tuple[int, ...]]
            if has_baseline_prep(self._model):
                links = []
            elif found := protectable(self._model):
                first = self._layouts.lever.offsets[found.lever]
                links = [(first + slot, min(cells)) for slot, cells in found.acquirers.items()]
            else:
                links = infection_paths(self._model, self)
            self._found_links.append(np.array([len(links), *np.ravel(links)], np.int64))
        return self._found_links[0]

    def _moving(self) -> list[slice]:
        """The fields that change with time. An onset does so when a scenario sets a rate before its series begins."""
        offsets = self._layouts.draw.offsets
        numbers = (offsets["t"], offsets["seed_year"], *self._wiring.onsets)
        return [*(slice(field, field + 1) for field in numbers), slice(offsets["x"], self._counts_end)]

    def _places(self, sets: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Each one's vector and lane."""
        return np.divmod(np.argsort(self.rows)[sets], self._lanes)

    @property
    def _state(self) -> slice:
        first = self._layouts.draw.offsets["x"]
        return slice(first, first + size_of(self._model.state))

    def _call(self, entry: Callable[..., None], draws: int, *args: object) -> None:
        self._library.call(
            entry,
            self._block,
            self._block.shape[1],
            self._vectors(draws),
            self._wiring.first_knots,
            self._model.shared_data,
            *args,
        )

    def _empty(self, *shape: int) -> np.ndarray:
        return aligned(*shape, dtype=self._library.dtype)

    def _vectors(self, draws: int) -> int:
        return -(-draws // self._lanes)

    def _times(self, draws: int) -> np.ndarray:
        return self._block[: self._vectors(draws), 0].reshape(-1)[:draws]

    def _retire_spare_lanes(self) -> None:
        vector, lane = divmod(len(self.rows), self._lanes)
        if lane:
            self._block[vector, 0, lane:] = np.nan


@lru_cache(1024)
def _sums(tally: Layout, quantities: tuple[Quantity, ...]) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Where each quantity's parts start; where each part's sums start; and the sums' places in the tally."""
    first_parts = np.cumsum([0, *(len(one.parts) for one in quantities)]).tolist()
    sums = [entries for one in quantities for part in one.parts for entries in part.sums]
    positions = [tally.offset(record, table) + index for entries in sums for record, table, index in entries]
    return first_parts, np.cumsum([0, *map(len, sums)], dtype=np.int64), np.array(positions, np.int64)
