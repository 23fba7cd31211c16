"""Tries a model once as plain Python. That catches a wrong name or index, which compiled code doesn't check."""

from __future__ import annotations

import traceback
from pathlib import Path

from hivcal.engine.batch import Batch
from hivcal.engine.indicators import quantity
from hivcal.engine.model import Model
from hivcal.engine.sets import ParameterSets
from hivcal.errors import HivcalError
from hivcal.lanes.cpu import UNCOMPILED

OURS = str(Path(__file__).parents[1])
CONTRACT = (
    "The kernels are start(x, now, p), derivative(x, now, p, dx, flow), which returns the fastest rate of leaving a "
    "state, and census(x, now, p, count)."
)


def dry_run(model: Model, sets: ParameterSets, step: float) -> None:
    start = float(sets[model.start_year][0]) if isinstance(model.start_year, str) else model.start_year
    outputs = [quantity(model, indicator.name) for indicator in model.outputs]
    try:
        Batch(model, sets, step, detailed=True, width=UNCOMPILED).follow([start + step / 64], outputs)
    except Exception as error:  # it is the user's code
        theirs = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(OURS)]
        if not theirs:
            raise HivcalError(f"the model's kernels don't fit the engine ({error})", fix=CONTRACT) from None
        place = f"{theirs[-1].filename}, line {theirs[-1].lineno}"
        raise HivcalError(f"{type(error).__name__}: {error}", fix=f"\n  {theirs[-1].line}", file=place) from None
