"""Joins a model's kernels to the integrator, as a library of compiled entry points that loop over vectors."""

import math
from functools import cache
from typing import Any

from hivcal.engine import baseline, integrator, prep
from hivcal.engine.counts import PREP_USERS, Formula
from hivcal.engine.handwritten.protection import protect_by_state
from hivcal.engine.integrator import Context, skip
from hivcal.engine.levers import MOST_PREP_PRODUCTS
from hivcal.engine.model import Model, nothing
from hivcal.engine.series import SEGMENT, SHAPES
from hivcal.engine.tables import COLUMNS
from hivcal.lanes import Constants, Layout, Table, flat, kernel, where, zeros
from hivcal.lanes.layout import Dimensions, size_of, tail, view
from hivcal.lanes.native import Library

MOST_STATES_IN_REGISTERS = 64  # up to this, scratch copies cost little and help the compiler


@kernel
def start_all(
    m: Constants,
    block: Table,
    stride: int,
    vectors: int,
    series: Table,
    data: Table,
    inputs: Table,
    rows: Table,
    fixed: Table,
) -> None:
    """Fill field f of each record from row `rows[f]` of `inputs`, or if that is negative with `fixed[f]`."""
    for v in range(vectors):
        memory = tail(block, v * stride)
        for field in range(stride):
            if rows[field] < 0:
                memory[field] = fixed[field]
            else:
                memory[field] = inputs[rows[field] * vectors + v]
        integrator.start(m, memory, series, data)


@kernel
def advance_all(
    m: Constants,
    block: Table,
    stride: int,
    vectors: int,
    series: Table,
    data: Table,
    places: Table,
    timing: Table,
    links: Table,
    stop: float,
    step: float,
    stages: int,
    quorum: int,
) -> None:
    for v in range(vectors):
        context = Context(tail(block, v * stride), series, data, places, timing, links, zeros(m.prep, like=block))
        integrator.advance(m, context, stop, step, stages, quorum)


@kernel
def observe_all(
    m: Constants,
    block: Table,
    stride: int,
    vectors: int,
    series: Table,
    data: Table,
    places: Table,
    timing: Table,
    links: Table,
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
        context = Context(memory, series, data, places, timing, links, zeros(m.prep, like=block))
        integrator.tally(m, context, stages, counts)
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
    start_all: "niildnld",
    advance_all: "niildldlffii",
    observe_all: "niildldliilln",
    swap_lanes: "eiiill",
}


@cache
def build(model: Model, detailed: bool, width: int, bits: int = 64) -> Library:
    """Only the `detailed` build has scenarios, PrEP and integrals over time, so calibration pays for none."""
    every_lever = Layout(**{lever.name: len(lever.slots) for lever in model.levers})
    model = model.for_build(detailed)
    cells = len(model.cells)
    own_state = Layout(x=model.state).shapes["x"]
    has_baseline = model.find_baseline is not nothing
    state = (2 * size_of(own_state),) if has_baseline else own_state
    stepping = baseline if has_baseline else integrator
    by_cell = Layout(**dict.fromkeys(model.flows, cells))
    flow = Layout(**by_cell.shapes, by_route=len(model.routes))
    lever = every_lever if model.levers else Layout()
    numbers = [*(parameter.name for parameter in model.engine_scalars), *model.options]
    p = Layout(**dict.fromkeys(numbers, ()), **model.constants)
    shapes = {series.name: series.shape for series in model.engine_series}
    shapes |= dict.fromkeys([*model.switches, *model.onsets], "step")
    series = Layout(**dict.fromkeys(shapes, ()))

    def only_if(is_needed: bool, layout: Layout) -> Layout:
        return layout if is_needed else Layout()

    has_prep = detailed and model.has_prep
    has_lever_for_prep = has_prep and prep.protectable(model) is not None
    protects_by_state = has_prep and not (has_lever_for_prep or prep.has_baseline_prep(model))
    start_prep, give_prep = prep.start_from_nobody, prep.give_by_links
    if prep.has_baseline_prep(model):
        start_prep, give_prep = prep.start_from_baseline, prep.give_as_baseline
    by_product = (MOST_PREP_PRODUCTS, cells) if has_prep else (0, 0)
    stock = Layout(**dict.fromkeys(model.stocks, cells), **{PREP_USERS: by_product})
    total = only_if(detailed, flow)
    integrals = only_if(detailed, Layout(**(stock.shapes | by_cell.shapes)))
    has_formulas = any(isinstance(indicator, Formula) for indicator in model.indicators)
    draw = Layout(
        t=(),
        seed_year=(),
        overshoots=(),
        p=p,
        x=state,
        total=total,
        last=by_cell,
        has_branched=(),
        extra_steps=(),  # for each usual one, to find the solver's error
        failure=Layout(year=(), cause=()),
        accounts=only_if(detailed, Layout(opened=(), discounting=())),  # a year, or 0 if shut; a rate a year
        undiscounted=integrals,
        discounted=integrals,
    )
    tally = Layout(
        constant=Layout(zero=()),
        stock=stock,
        flow=flow,
        total=total,
        undiscounted=integrals,
        discounted=integrals,
        lever=every_lever,
        p=only_if(has_formulas, Layout(**dict.fromkeys(numbers, ()))),
        now=only_if(has_formulas, series),
        slope=only_if(protects_by_state, Layout(dx=size_of(own_state))),
    )
    kernels = (
        "start",
        "set_levers",
        "set_rates",
        "derivative",
        "census",
        "dormant_states",
        "check",
        "find_baseline",
        "usual_levels",
    )
    constants = Constants(
        is_small=size_of(own_state) <= MOST_STATES_IN_REGISTERS,
        work=Layout(**dict.fromkeys(("x", "trial", "result", "slope"), state)),
        detailed=detailed,
        is_single=bits == 32 and not model.columns,  # a count that follows a table needs its values at each stage
        most_steps=integrator.MOST_STEPS_A_YEAR if bits == 64 else integrator.MOST_STEPS_IN_SINGLES,
        slack=1e-6 if bits == 64 else 1e-2,  # in steps, for the rounding of times
        seeds=model.seed_year is not None,
        series_count=len(shapes),
        shapes=(*(SHAPES[shape] for shape in shapes.values()), 0),
        column_count=len(model.columns),
        segments=Layout(all=(len(shapes) + len(model.columns), SEGMENT.size)),
        open_tables=integrator.open_tables if model.columns else integrator.without_tables,
        state=state if isinstance(state, Layout) else Dimensions(state),
        own_state=own_state if isinstance(own_state, Layout) else Dimensions(own_state),
        own_size=size_of(own_state),
        flow=flow,
        stock=stock,
        counts=Layout(stock=stock, flow=by_cell),
        cells=Dimensions([cells]),
        lever=lever,
        levels=Layout(model=lever, prep=by_product, efficacy=by_product),
        prep=Layout(share=by_product, protection=by_product[1]),
        now=Layout(**series.shapes, **{COLUMNS: len(model.columns)}, **model.rates),
        draw=draw,
        tally=tally,
        tally_flows=model.tally_flows,
        tally_levers=integrator.tally_levers if model.levers else integrator.tally_usual_levels,
        has_baseline=has_baseline,
        branch=baseline.branch if has_baseline else skip,
        catch_up=baseline.catch_up if has_baseline else skip,
        find_slope=stepping.find_slope,
        limit=stepping.limit,
        seed=stepping.seed,
        own_limit=model.limit,
        own_seed=model.seed,
        has_lever_for_prep=has_lever_for_prep,
        start_prep=start_prep if has_prep else skip,
        give_prep=give_prep if has_prep else skip,
        protect_by_state=protect_by_state if protects_by_state else skip,
        count_prep_users=prep.count_users if has_prep else skip,
        keep_accounts=integrator.keep_accounts if detailed else skip,
        **{name: getattr(model, name) for name in kernels},
    )
    return Library(ENTRIES, constants, width, bits)
