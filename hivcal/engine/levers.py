"""Levers: the places where a scenario reaches into a model.

A lever is a table with one slot for each group or partnership. The model writes each slot's usual level, the engine
applies a scenario's adjustments, and the model works its rates out from the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hivcal.lanes import Number, Table, kernel, maximum, minimum

Unit = Literal["proportion", "rate", "relative"]  # a relative lever is a multiplier, whose usual level is 1

UNITS: dict[str, Unit] = {
    "condom_use": "proportion",
    "partners": "relative",
    "testing": "rate",
    "art_initiation": "rate",
    "art_dropout": "rate",
    "viral_suppression": "proportion",
    "art_effect": "relative",
    "circumcision": "proportion",
    "susceptibility": "relative",
    "transmission": "relative",
}
EITHER_PARTNER = ("condom_use", "partners")
MOST_PREP_PRODUCTS = 4  # in one scenario


@dataclass(frozen=True)
class Slot:
    """Whom one entry of a lever's table is about."""

    population: str
    partner: str | None = None
    partnership: str = ""


@dataclass(frozen=True)
class Lever:
    """A lever that a model honours. A slot of None is unused. A lever of the model's own must give its `own_unit`."""

    name: str
    slots: Sequence[Slot | None]
    own_unit: Unit | None = None
    ceiling: float = np.inf  # for a lever that isn't a proportion, the highest level that makes sense

    @property
    def unit(self) -> Unit:
        return self.own_unit or UNITS[self.name]

    @property
    def highest(self) -> float:
        return 1.0 if self.unit == "proportion" else self.ceiling


@dataclass(frozen=True)
class Adjustment:
    """From `start` until `end`, one slot's level becomes `scale` × the level of the slot `source` + `offset`.

    It gets there linearly over `ramp` years. `scale` and `offset` are numbers, or have one value for each set.
    Several slots that change alike may be given at once, each with its source.
    """

    lever: Lever
    slot: int | tuple[int, ...]
    source: int | tuple[int, ...]
    scale: float | np.ndarray
    offset: float | np.ndarray
    start: float
    end: float = np.inf
    ramp: float = 0.0

    @property
    def edges(self) -> tuple[float, float, float]:
        return self.start, min(self.start + self.ramp, self.end), self.end

    @property
    def slots(self) -> tuple[int, ...]:
        return self.slot if isinstance(self.slot, tuple) else (self.slot,)

    @property
    def sources(self) -> tuple[int, ...]:
        return self.source if isinstance(self.source, tuple) else (self.source,)

    def take(self, which: np.ndarray | slice) -> Adjustment:
        scale, offset = (one[which] if isinstance(one, np.ndarray) else one for one in (self.scale, self.offset))
        return replace(self, scale=scale, offset=offset)


@kernel
def adjust(levels: Table, t: Number, amounts: Table, places: Table, timing: Table) -> None:
    """Apply the adjustments in force.

    `places` holds their number, then each one's slot, source and place in `amounts`. `timing` holds each one's start,
    the length of its ramp (0 once it is over) and its ceiling.
    """
    for i in range(places[0]):
        slot, source, amount = places[3 * i + 1], places[3 * i + 2], places[3 * i + 3]
        start, ramp, ceiling = timing[3 * i], timing[3 * i + 1], timing[3 * i + 2]
        level = minimum(maximum(amounts[amount] * levels[source] + amounts[amount + 1], 0.0), ceiling)
        if ramp > 0.0:
            level = levels[slot] + (t - start) / ramp * (level - levels[slot])
        levels[slot] = level
