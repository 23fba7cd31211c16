"""Joins a model's kernels to the integrator, as a library of compiled entry points that loop over vectors."""

import math
from functools import cache
from typing import Any

from hivcal.engine import integrator
from hivcal.engine.model import Model
from hivcal.engine.series import PIECE, SHAPES
from hivcal.lanes import Constants, Layout, Table, flat, kernel, where, zeros
from hivcal.lanes.layout import Dimensions, size_of, tail, view
from hivcal.lanes.native import Library

MOST_STATES_IN_REGISTERS = 64  # up to this, scratch copies cost little and help the compiler


@kernel
def start_all(
    m: Constants, block: Table, stride: int, vectors: int, series: Table, inputs: Table, rows: Table, fixed: Table
) -> None:
    """Fill field f of each record from row `rows[f]` of `inputs`, or if that is negative with `fixed[f]`."""
    for v in range(vectors):
        memory = tail(block, v * stride)
        for field in range(stride):
            if rows[field] < 0:
                memory[field] = fixed[field]
            else:
                memory[field] = inputs[rows[field] * vectors + v]
        integrator.start(m, memory, series)


@kernel
def advance_all(
    m: Constants,
    block: Table,
    stride: int,
    vectors: int,
    series: Table,
    places: Table,
    timing: Table,
    stop: float,
    step: float,
    stages: int,
    quorum: int,
) -> None:
    for v in range(vectors):
        integrator.advance(m, tail(block, v * stride), series, places, timing, stop, step, stages, quorum)


@kernel
def observe_all(
    m: Constants,
    block: Table,
    stride: int,
    vectors: int,
    series: Table,
    places: Table,
    timing: Table,
    stages: int,
    quantities: int,
    starts: Table,
    entries: Table,
    values: Table,
) -> None:
    """Each quantity is four sums, and sum i adds the tally's `entries[starts[i]:starts[i + 1]]`."""
    for v in range(vectors):
        memory = tail(block, v * stride)
        counts, sums = zeros(m.tally, like=block), zeros(4, like=block)
        integrator.tally(m, memory, series, places, timing, stages, counts)
        t = view(memory, 0, m.draw).t
        for q in range(quantities):
            for part in range(4):
                first, last = starts[4 * q + part], starts[4 * q + part + 1]
                sums[part] = 1.0 if first == last else 0.0
                for entry in range(first, last):
                    sums[part] += flat(counts)[entries[entry]]
            values[q * vectors + v] = where(t == t, sums[0] / sums[1] / (sums[2] / sums[3]), math.nan)


@kernel
def swap_lanes(m: Constants, block: Table, stride: int, lanes: int, pairs: int, these: Table, those: Table) -> None:
    for pair in range(pairs):
        a = these[pair] // lanes * lanes * stride + these[pair] % lanes
        b = those[pair] // lanes * lanes * stride + those[pair] % lanes
        for field in range(stride):
            i, j = a + field * lanes, b + field * lanes
            block[i], block[j] = block[j], block[i]


ENTRIES: dict[Any, str] = {
    start_all: "niilnld",
    advance_all: "niilldffii",
    observe_all: "niilldiilln",
    swap_lanes: "eiiill",
}


@cache
def build(model: Model, detailed: bool, width: int, bits: int = 64) -> Library:
    """Only the `detailed` build has levers and cumulative counts, so calibration pays for neither."""
    cells = len(model.cells)
    state = Layout(x=model.state).shapes["x"]
    by_cell = Layout(**dict.fromkeys(model.flows, cells))
    flow = Layout(**by_cell.shapes, by_route=len(model.routes))
    lever = Layout(**{lever.name: len(lever.slots) for lever in model.levers})
    total, levels = (flow, lever) if detailed else (Layout(), Layout())
    numbers = [*(parameter.name for parameter in model.engine_scalars), *model.options]
    p = Layout(**dict.fromkeys(numbers, ()), **model.constants)
    shapes = {series.name: series.shape for series in model.engine_series}
    shapes |= dict.fromkeys([*model.switches, *model.onsets], "step")
    kernels = "start", "set_levers", "set_rates", "derivative", "census", "seed", "dormant_states", "limit"
    constants = Constants(
        is_small=size_of(state) <= MOST_STATES_IN_REGISTERS,
        work=Layout(**dict.fromkeys(("x", "trial", "result", "slope"), state)),
        detailed=detailed,
        is_single=bits == 32,
        most_steps=integrator.MOST_STEPS_A_YEAR if bits == 64 else integrator.MOST_STEPS_IN_SINGLES,
        slack=1e-6 if bits == 64 else 1e-2,  # in steps, for the rounding of times
        seeds=model.seed_year is not None,
        series_count=len(shapes),
        shapes=(*(SHAPES[shape] for shape in shapes.values()), 0),
        pieces=Layout(all=(len(shapes), PIECE.size)),
        state=state if isinstance(state, Layout) else Dimensions(state),
        flow=flow,
        lever=lever,
        now=Layout(**dict.fromkeys(shapes, ()), **model.rates),
        draw=Layout(t=(), seed_year=(), overshoots=(), p=p, x=state, total=total, last=by_cell),
        tally=Layout(stock=Layout(**dict.fromkeys(model.stocks, cells)), flow=flow, total=total, lever=levels),
        **{name: getattr(model, name) for name in kernels},
    )
    return Library(ENTRIES, constants, width, bits)
