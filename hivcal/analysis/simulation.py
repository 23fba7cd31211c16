"""Runs many sets through the detailed model, in chunks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from hivcal.engine.batch import Batch, block_size
from hivcal.engine.indicators import Quantity
from hivcal.engine.sets import ParameterSets
from hivcal.inference.control import Map
from hivcal.inputs.study.loading import Study

SETS_IN_A_CHUNK = 512
MOST_VALUES_IN_A_CHUNK = 4_000_000


def in_chunks(study: Study, sets: ParameterSets, values_each: int = 1) -> Iterator[ParameterSets]:
    size = max(min(block_size(study.model, SETS_IN_A_CHUNK), MOST_VALUES_IN_A_CHUNK // values_each), 1)
    return (sets.take(slice(first, first + size)) for first in range(0, len(sets), size))


def follow_chunks(
    study: Study, sets: ParameterSets, years: Sequence[float], quantities: Sequence[Quantity], map: Map = map
) -> Iterator[np.ndarray]:
    """Values by set, year and quantity, for one chunk after another."""
    chunks = in_chunks(study, sets, max(len(years) * len(quantities), 1))
    return iter(map(partial(_follow, study, years, quantities), chunks))


def follow(
    study: Study, sets: ParameterSets, years: Sequence[float], quantities: Sequence[Quantity], map: Map = map
) -> np.ndarray:
    return np.concatenate(list(follow_chunks(study, sets, years, quantities, map)))


def _follow(study: Study, years: Sequence[float], quantities: Sequence[Quantity], sets: ParameterSets) -> np.ndarray:
    return Batch(study.model, sets, study.step, detailed=True).follow(years, quantities, study.targets.stops)


def read(study: Study, sets: ParameterSets, readings: Sequence[tuple[float, Quantity]], map: Map = map) -> np.ndarray:
    """Values by set and reading. Each quantity is observed in its own year alone."""
    chunks = in_chunks(study, sets, max(len(readings), 1))
    return np.concatenate(list(map(partial(_read, study, readings), chunks)))


def _read(study: Study, readings: Sequence[tuple[float, Quantity]], sets: ParameterSets) -> np.ndarray:
    columns: dict[float, list[int]] = {year: [] for year in study.targets.stops}
    for column, (year, _) in enumerate(readings):
        columns.setdefault(year, []).append(column)
    batch, values = Batch(study.model, sets, study.step, detailed=True), np.empty((len(sets), len(readings)))
    for year in sorted(columns):
        batch.advance(year)
        if columns[year]:
            observed = batch.observe(tuple(readings[column][1] for column in columns[year]))
            values[batch.rows[:, None], columns[year]] = observed.T
    return values


def why_it_fails(study: Study, one: ParameterSets, years: Iterable[float] = (), *, detailed: bool = True) -> str:
    """When and why a set fails, as in "in 1990, as its states go negative". It is checked each year, and in `years`."""
    batch, first = Batch(study.model, one, study.step, detailed=detailed), first_year(study, one)
    stops = {*range(math.ceil(first), math.ceil(study.end_year)), study.end_year, *study.targets.stops, *years}
    for year in sorted(stops):
        batch.advance(year)
        if failure := batch.failure(0):
            return f"in {math.floor(failure.year)}, as {failure.reason}"
    return ""


def first_year(study: Study, sets: ParameterSets) -> float:
    """When the last of the sets has started."""
    start = study.model.start_year
    return float(sets[start].max()) if isinstance(start, str) else start
