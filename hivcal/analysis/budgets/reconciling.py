"""From coverage to levers. A fitted baseline b already has today's programmes, so only the change from them is applied.

With R = Π (1 - e c) / (1 - e c₀) over a lever's programmes, a risk becomes b R, and a share 1 - (1 - b) R. A rate of
uptake becomes b + Σ e (c - c₀). At today's spending each is b, to the last bit.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivcal.analysis.budgets.coverage import CostCurves, cost_curves, draw_estimates
from hivcal.analysis.scenarios.past import Past
from hivcal.engine.indicators import lever_level
from hivcal.engine.quantities import ZERO, Quantity, Sums
from hivcal.engine.solver import Controls
from hivcal.inputs.budgets.effects import Effect, Kind
from hivcal.inputs.budgets.programmes import Programmes

MOST_REMOVED = (
    0.99  # of a risk, by today's programmes. If they removed it all, its level without them would be infinite
)
FASTEST_START = 6.0  # a year: money alone doesn't bring the diagnosed to ART with a mean wait under two months
LEAST_SPEED_UP = 2.0  # of the rate of starting ART, which money can bring about however high that is
HALVINGS = 55  # of the interval from 0 to 1, which leaves less than a float can hold


@dataclass(frozen=True)
class Response:
    """How one lever answers to coverage. Slots that answer alike may share one place along the axis of slots."""

    lever: str
    kind: Kind
    slots: tuple[tuple[int, ...], ...]
    programmes: tuple[int, ...]  # whose effect each is
    reaches: np.ndarray  # by effect and slot
    effects: np.ndarray  # by set and effect
    credit: np.ndarray  # by set and slot: the share of the effects that the set's baseline has room for

    def take(self, which: np.ndarray | slice) -> Response:
        return replace(self, effects=self.effects[which], credit=self.credit[which])

    def change(self, coverage: np.ndarray, today: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level's multiplier and what is added to it, by set and slot, from coverages by set and programme."""
        now, before = self.with_coverage(coverage), self.with_coverage(today)
        if self.kind == "uptake":
            return np.ones_like(now), now - before
        ratio = now / before
        return ratio, 1 - ratio if self.kind == "share" else np.zeros_like(ratio)

    def covered(self, coverage: np.ndarray) -> np.ndarray:
        """By set and slot, the sum of its programmes' coverages."""
        return np.sum(coverage[:, self.programmes, None] * self.reaches, axis=1)

    def with_coverage(self, coverage: np.ndarray) -> np.ndarray:
        """By set and slot: what is added to a rate of uptake, or else the share of the risk or gap that is left."""
        doses = (self.effects * coverage[:, self.programmes])[:, :, None] * self.reaches * self.credit[:, None]
        if self.kind == "uptake":
            return doses.sum(axis=1)
        if self.kind == "prep":  # each person uses one product, so rivals' coverages add up, to at most 1
            return 1 - doses.sum(axis=1) / np.maximum(self.covered(coverage), 1.0)
        return np.prod(1 - doses, axis=1)  # programmes overlap at random

    def within(self, levels: np.ndarray, today: np.ndarray) -> Response:
        """With the effects scaled down wherever the level would otherwise be below 0 with no spending."""
        if self.kind == "uptake":
            added = self.with_coverage(today)
            return replace(self, credit=np.divide(levels, added, out=np.ones_like(added), where=added > levels))
        least_left = np.maximum(1 - levels if self.kind == "share" else 0.0, 1 - MOST_REMOVED)
        fits = self.with_coverage(today) >= least_left
        if fits.all():
            return self
        low, high = np.zeros_like(self.credit), self.credit
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            has_room = replace(self, credit=middle).with_coverage(today) >= least_left
            low, high = np.where(has_room, middle, low), np.where(has_room, high, middle)
        return replace(self, credit=np.where(fits, 1.0, low))

    def merged(self) -> Response:
        """With one place for the slots that answer alike, of which a large model has hundreds."""
        _, first, places = np.unique([*self.reaches, *self.credit], return_index=True, return_inverse=True, axis=1)
        slots = np.ravel(self.slots)
        alike = tuple(tuple(slots[places.ravel() == place].tolist()) for place in range(len(first)))
        return replace(self, slots=alike, reaches=self.reaches[:, first], credit=self.credit[:, first])


@dataclass(frozen=True)
class Reconciled:
    """The table of programmes, as it stands in each of some sets."""

    programmes: Programmes
    curves: CostCurves
    responses: tuple[Response, ...]
    most_speed_up: float  # the largest multiple of the baseline's rate of starting ART, for any of the posterior

    def take(self, which: np.ndarray | slice) -> Reconciled:
        responses = tuple(one.take(which) for one in self.responses)
        return replace(self, curves=self.curves.take(which), responses=responses)

    @property
    def todays_coverage(self) -> np.ndarray:
        return self.curves.coverage(self.programmes.today)

    def is_scaled_down(self, effect: Effect) -> np.ndarray:
        """By set: whether its baseline lacks room for this effect, in any slot."""
        response = next(one for one in self.responses if (one.lever, one.kind) == (effect.lever, effect.kind))
        places = [slots[0] in effect.slots for slots in response.slots]
        return response.credit[:, places].min(axis=1) < 1

    def number_bought(self, pool: Sequence[int], spending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By set, the multiple of the baseline's number and what is added to it, for programmes that buy one number."""
        today = self.programmes.today
        old, new = [one for one in pool if today[one]], [one for one in pool if not today[one]]
        multiple = 1 + (spending[:, old] - today[old]).sum(axis=1) / (today[old].sum() or 1.0)
        return multiple, (spending[:, new] / self.curves.unit_cost[:, new]).sum(axis=1)


def reconciled_in(past: Past, programmes: Programmes, year: float, seed: int) -> Reconciled:
    """With each set of a posterior, as its baseline stands in this year."""
    branch, quantities = past.branch(past.year_before([year])), readings_for(programmes)
    readings = [branch.take(chunk).follow(Controls(), [year], quantities).values[:, 0] for chunk in past.chunks]
    return reconcile(programmes, np.concatenate(readings), draw_estimates(programmes, len(past.sets), seed))


def readings_for(programmes: Programmes) -> list[Quantity]:
    """What `reconcile` needs of each set's baseline: each programme's eligible number, and then some levers' levels."""
    levels = (
        lever_level(lever, slot) for lever, kind, slots, _ in _by_lever(programmes) for slot in _read(kind, slots)
    )
    starts = [one.start_rate for one in programmes.rows if one.start_rate]
    return [*(programme.eligible or Sums((ZERO,)) for programme in programmes.rows), *levels, *starts]


def reconcile(programmes: Programmes, readings: np.ndarray, drawn: Mapping[str, np.ndarray]) -> Reconciled:
    """`readings` is by set, in the order of `readings_for`."""
    eligible, levels = np.split(readings, [len(programmes.rows)], axis=1)
    curves, responses = cost_curves(programmes, eligible, drawn), []
    today = curves.coverage(programmes.today)
    for lever, kind, slots, effects in _by_lever(programmes):
        own_levels, levels = np.split(levels, [len(_read(kind, slots))], axis=1)
        response = Response(
            lever,
            kind,
            slots=tuple((slot,) for slot in slots),
            programmes=tuple(index for index, _ in effects),
            reaches=np.array([np.isin(slots, effect.slots) for _, effect in effects]),
            effects=np.column_stack([drawn[effect.size.name] for _, effect in effects]),
            credit=np.ones((len(readings), len(slots))),
        )
        responses.append(response.within(own_levels, today).merged())
    usual_start = np.median(np.nan_to_num(levels)) if levels.size else 0.0  # which are all that is left
    speed_up = max(FASTEST_START / usual_start, LEAST_SPEED_UP) if usual_start else np.inf
    return Reconciled(programmes, curves, tuple(responses), float(speed_up))


def _by_lever(programmes: Programmes) -> Iterator[tuple[str, Kind, tuple[int, ...], list[tuple[int, Effect]]]]:
    found: dict[tuple[str, Kind], list[tuple[int, Effect]]] = {}
    for index, programme in enumerate(programmes.rows):
        for effect in programme.effects:
            found.setdefault((effect.lever, effect.kind), []).append((index, effect))
    for (lever, kind), effects in found.items():
        yield lever, kind, tuple(sorted({slot for _, effect in effects for slot in effect.slots})), effects


def _read(kind: Kind, slots: tuple[int, ...]) -> tuple[int, ...]:
    """The slots whose levels limit what today's programmes can have done."""
    return slots if kind in ("share", "uptake") else ()
