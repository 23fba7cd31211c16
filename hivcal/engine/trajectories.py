"""Runs parameter sets in full, and reads quantities along the way."""

from collections.abc import Iterable, Sequence

import numpy as np

from hivcal.engine.batch import Batch
from hivcal.engine.indicators import Quantity
from hivcal.engine.levers import Adjustment
from hivcal.engine.model import Model
from hivcal.engine.sets import ParameterSets


def trajectories(
    model: Model,
    sets: ParameterSets,
    step: float,
    years: Sequence[float],
    quantities: Sequence[Quantity],
    *,
    adjustments: Sequence[Adjustment] = (),
    stops: Iterable[float] = (),
) -> np.ndarray:
    """Values by set, year and quantity: NaN from where a set fails. The time grid also stops at `stops`."""
    values = np.empty((len(sets), len(years), len(quantities)))
    batch = Batch(model, sets, step, detailed=True, adjustments=adjustments)
    wanted, last = np.asarray(years, float), max(years)
    for year in sorted({*years, *(stop for stop in stops if stop < last)}):
        batch.advance(year)
        for index in np.flatnonzero(wanted == year):
            values[batch.rows, index] = batch.observe(tuple(quantities)).T
    return values
