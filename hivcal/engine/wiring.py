"""Says where each number of a draw's record comes from."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hivcal.engine.knots import Knots
from hivcal.engine.model import Model
from hivcal.engine.sets import ParameterSets, split_column
from hivcal.lanes import Layout


@dataclass(frozen=True)
class Wiring:
    rows: np.ndarray  # for each number of the record, its row of the sets, or -1
    fixed: np.ndarray  # and if it has no row, its value
    first_knots: np.ndarray  # of each series, and then the number of knots
    onsets: tuple[int, ...]  # where the record has the year of each of the model's onsets


def completed(model: Model, sets: ParameterSets) -> ParameterSets:
    """With whatever the model works out from its parameters."""
    if sets.is_complete:
        return sets
    if model.derive:
        sets = sets.with_columns(model.derive(sets, model.options))
    sets = sets.with_columns(
        {name: np.min([Knots.of(sets, one).onset() for one in series], axis=0) for name, series in model.onsets.items()}
    )
    return replace(sets, is_complete=True)


@lru_cache(64)
def wire(model: Model, draw: Layout, columns: tuple[str, ...], fixed: tuple[tuple[str, float], ...]) -> Wiring:
    """The record has the years of starting and seeding, the parameters and options, room to work, and then knots."""
    values = dict(fixed)
    sources: list[str | float] = [model.start_year, model.seed_year or math.inf, model.options["overshooting_splines"]]
    sources += [*(parameter.name for parameter in model.engine_scalars), *model.options.values()]
    sources += [0.0] * (draw.size - len(sources))
    first_knots, onsets = [0], []
    knots = [(*split_column(column), column) for column in sorted((*columns, *values))]
    for series in model.engine_series:
        for parameter, year, column in knots:
            if parameter == series.name and year is not None:
                sources += [year, column]
        first_knots.append((len(sources) - draw.size) // 2)
    for switch_year in (*model.switches.values(), *model.onsets):
        if switch_year in model.onsets:
            onsets.append(len(sources) + 2)  # the year of its second knot
        sources += [0.0, 0.0, switch_year, 1.0]  # a step series of two knots: 0 from the year 0, and then 1
        first_knots.append(first_knots[-1] + 2)
    row_of = {column: row for row, column in enumerate(columns)}
    rows = [row_of.get(source, -1) if isinstance(source, str) else -1 for source in sources]
    constants = [values.get(source, math.nan) if isinstance(source, str) else source for source in sources]
    return Wiring(np.array(rows, np.int64), np.array(constants, float), np.array(first_knots, np.int64), tuple(onsets))
