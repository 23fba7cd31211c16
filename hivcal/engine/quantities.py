"""What can be read from a simulation: sums of the engine's tally, and what NumPy makes of several."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple, cast

import numpy as np

from hivcal.engine.counts import PREP_USERS, Formula
from hivcal.engine.model import Model

DETAILED_RECORDS = ("total", "undiscounted", "discounted", "slope")


class Entry(NamedTuple):
    """One number in the tally."""

    record: str
    table: str
    position: int


ZERO = Entry("constant", "zero", 0)


@dataclass(frozen=True)
class Quantity(ABC):
    is_proportion: bool = field(default=False, kw_only=True)

    @property
    @abstractmethod
    def parts(self) -> tuple[Sums, ...]:
        """What the kernels read."""

    @abstractmethod
    def combine(self, model: Model, values: np.ndarray) -> np.ndarray:
        """The value in each set, from a row for each part."""

    @property
    def needs_detail(self) -> bool:
        entries = (entry for part in self.parts for one_sum in part.sums for entry in one_sum)
        return any(entry.record in DETAILED_RECORDS or entry.table == PREP_USERS for entry in entries)


@dataclass(frozen=True)
class Sums(Quantity):
    """(numerator / denominator) over the same for `versus`. An empty sum is 1."""

    numerator: tuple[Entry, ...]
    denominator: tuple[Entry, ...] = ()
    versus_numerator: tuple[Entry, ...] = ()
    versus_denominator: tuple[Entry, ...] = ()

    @property
    def sums(self) -> tuple[tuple[Entry, ...], ...]:
        return self.numerator, self.denominator, self.versus_numerator, self.versus_denominator

    @property
    def parts(self) -> tuple[Sums, ...]:
        return (self,)

    def combine(self, model: Model, values: np.ndarray) -> np.ndarray:
        return values[0]


@dataclass(frozen=True)
class WeightedMean(Quantity):
    """It is the plain mean while the weights are all 0, as before anyone is on ART."""

    levels: tuple[Sums, ...]
    weights: tuple[Sums, ...]

    @property
    def parts(self) -> tuple[Sums, ...]:
        return *self.levels, *self.weights

    def combine(self, model: Model, values: np.ndarray) -> np.ndarray:
        levels, weights = np.split(values, 2)
        weights = np.nan_to_num(weights)  # as when a group and all its partners are empty
        weights = np.where(weights.sum(axis=0) > 0, weights, 1.0)
        # Measured from the first, equal levels give that very number.
        return levels[0] + (weights * (levels - levels[0])).sum(axis=0) / weights.sum(axis=0)


@dataclass(frozen=True)
class Versus(Quantity):
    one: Quantity
    other: Quantity

    @property
    def parts(self) -> tuple[Sums, ...]:
        return *self.one.parts, *self.other.parts

    def combine(self, model: Model, values: np.ndarray) -> np.ndarray:
        one, other = np.split(values, [len(self.one.parts)])
        return self.one.combine(model, one) / self.other.combine(model, other)


@dataclass(frozen=True)
class Computed(Quantity):
    """A model's `Formula`. It is held by name, so that it can be sent to another process."""

    name: str
    parameters: tuple[Entry, ...]

    @property
    def parts(self) -> tuple[Sums, ...]:
        return tuple(Sums((entry,)) for entry in (ZERO, *self.parameters))

    def combine(self, model: Model, values: np.ndarray) -> np.ndarray:
        zero, *rows = values  # which is NaN in a set that failed
        p = SimpleNamespace(**{entry.table: row for entry, row in zip(self.parameters, rows, strict=True)})
        return zero + cast(Formula, model.indicator_named[self.name]).function(p)
