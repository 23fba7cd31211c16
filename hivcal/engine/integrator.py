"""RK4 on lanes. Each lane has its own time and step, so no draw's result depends on its neighbours.

With one of its four `stages` it is Euler's method, which never shortens its step and reports the last step's flows.

`m` is the model's kernels and layouts (see `build`). In a build that `has_baseline`, the state has a second half, which
goes on as the baseline once a scenario begins (see `baseline`).
"""

import math
from typing import NamedTuple

from hivcal.engine.faults import OVERFLOW, is_finite
from hivcal.engine.levers import adjust
from hivcal.engine.series import CUBIC, SEGMENT, open_segment, value_at
from hivcal.engine.tables import open_columns
from hivcal.lanes import (
    Constants,
    Number,
    Record,
    Table,
    ceil,
    exp,
    flat,
    floor,
    kernel,
    maximum,
    minimum,
    where,
    zeros,
)
from hivcal.lanes.kernel import compile_once, keep_loops
from hivcal.lanes.layout import scratch, tail, view
from hivcal.lanes.maths import count

WEIGHTS, REACHES = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.5, 0.5, 1.0, 1.0)  # of each slope, and to the next trial
TIMES = (0.0, 0.5, 0.5, 1.0)  # of each slope, as a share of the step
RK4, EULER = 4, 1  # stages
STABLE_STEP = 2.5  # the most that step × rate may be; RK4 diverges beyond 2.78
MOST_STEPS_A_YEAR = 10_000.0  # a stiffer draw is a numerical failure, which bounds the work for each draw
MOST_STEPS_IN_SINGLES = 1000.0  # 32 bits hold a year to 0.0002


class Context(NamedTuple):
    """A vector of draws, and the scenario that they are under."""

    memory: Table  # the draw's record, then its knots, then the amounts of the scenario's adjustments
    series: Table  # each series' first knot, and at the end the number of knots
    data: Table  # the columns of the model's tables (see `tables`)
    places: Table  # these two are the adjustments in force (see `adjust`)
    timing: Table
    links: Table  # where PrEP reaches into the model (see `prep`). It starts with 0 if nobody uses PrEP
    prep: Record  # each cell's present use of PrEP, and its protection


@kernel
def start(m: Constants, memory: Table, series: Table, data: Table) -> None:
    draw = view(memory, 0, m.draw)
    segments, now = zeros(m.segments, like=memory), zeros(m.now, like=memory)
    open_segments(m, memory, series, data, segments, draw.t)
    read_series(m, segments, draw.t, now)
    m.start(draw.x, now, draw.p)


@kernel
def advance(
    m: Constants,
    context: Context,
    stop: float,
    step: float,
    stages: int,
    quorum: int,
) -> None:
    """Step until fewer than `quorum` lanes are short of `stop`. A lane that fails gets the time NaN."""
    memory = context.memory
    draw = view(memory, 0, m.draw)
    segments, now, work = zeros(m.segments, like=memory), zeros(m.now, like=memory), scratch(m.work, like=memory)
    m.branch(m, draw, context.places[0] > 0)
    x = draw.x
    if m.is_small:  # the compiler can see through a local copy
        x = work.x
        copy(draw.x, x)
    clear(work.slope)
    if m.detailed:  # for the census, which reads dormant states too
        copy(x, work.trial)
    t, kink, changing = draw.t, -math.inf, True
    while True:
        if count(t >= kink):
            if m.seeds:
                seed_where_due(m, draw, x, t)
            kink, sloped = open_segments(m, memory, context.series, context.data, segments, t)
            kink = minimum(kink, draw.seed_year)
            changing = sloped or context.places[0] > 0
            update_rates(m, context, segments, t, now)
        if count(t < stop) < quorum:
            break
        edge = minimum(minimum(kink, floor(t) + 1.0), stop)
        t = take_step(m, context, segments, now, x, work, t, edge, step, stages, changing)
    if m.is_small:
        copy(x, draw.x)
    own = view(flat(x), 0, m.own_state)
    m.catch_up(m, context, t, x, now)
    cause = where(is_finite(own), m.check(own, now, draw.p), OVERFLOW)
    draw.t = fail_where((cause != 0.0) & (t >= stop), draw, t, t, cause)


@kernel
def take_step(
    m: Constants,
    context: Context,
    segments: Table,
    now: Record,
    state: Table,
    work: Record,
    t: Number,
    edge: Number,
    step: float,
    stages: int,
    changing: bool,
) -> Number:
    """Take one of the equal steps that lead to `edge`, and return the new time. `now` is kept up with it."""
    draw = view(context.memory, 0, m.draw)
    x, trial, result, slope = flat(state), flat(work.trial), flat(work.result), flat(work.slope)
    live = len(x) - m.dormant_states(now)
    if m.has_baseline and not count(draw.has_branched > 0.0):
        live -= m.own_size
    gained, moving = zeros(m.flow, like=x), t < edge
    for i in range(live):
        trial[i] = result[i] = x[i]

    steps_a_year, end, first_fastest = t, t, t
    for stage in range(stages):  # unrolled, they would overflow the cache of decoded instructions
        flow = zeros(m.flow, like=x)
        if stage:
            m.limit(m, work.trial, now, draw.p)
        if m.is_small:  # just before its use, so that the compiler can drop it
            clear(slope)
        fastest = m.find_slope(m, context, t + (end - t) * TIMES[stage], work.trial, now, work.slope, flow)
        if stage == 0:
            first_fastest = fastest
            steps_a_year = maximum(fastest * (1 / STABLE_STEP if stages == RK4 else 0.0), 1 / step)
            steps = ceil((edge - t) * (steps_a_year * (1.0 + draw.extra_steps)) - m.slack)
            end = where(moving, where(steps > 1.0, t + (edge - t) / steps, edge), t)
        weight, reach = (end - t) * WEIGHTS[stage], (end - t) * REACHES[stage]
        if stages == EULER:
            weight = reach = end - t
            for i in range(len(flat(draw.last))):
                flat(draw.last)[i] = where(moving, flat(flow)[i], flat(draw.last)[i])
        middle = 0.5 if stages == EULER else TIMES[stage]
        m.keep_accounts(m, context, work.trial, now, flow, t + (end - t) * middle, weight)
        for i in range(live):  # one pass over a large state, which also clears the slope for its next use
            result[i], trial[i] = result[i] + weight * slope[i], x[i] + reach * slope[i]
            if not m.is_small:
                slope[i] = 0.0
        for i in range(len(flat(draw.total))):
            flat(gained)[i] += weight * flat(flow)[i]
        # In 32 bits the rates are worked out once a step, where the stages' weights still centre them on its middle.
        if changing and (stage == 0 if m.is_single else stage % 2 == 0):
            ahead = reach * (4 / 3 if m.is_single and stages == RK4 else 1.0)
            update_rates(m, context, segments, t + ahead, now)

    m.limit(m, work.result, now, draw.p)
    for i in range(live):
        x[i] = where(moving, result[i], x[i])
    for i in range(len(flat(draw.total))):
        flat(draw.total)[i] += where(moving, flat(gained)[i], 0.0)
    return fail_where(moving & ~(steps_a_year <= maximum(m.most_steps, 1 / step)), draw, t, end, first_fastest)


@kernel
def find_slope(m: Constants, context: Context, t: Number, x: Table, now: Record, slope: Table, flow: Record) -> Number:
    """Returns the fastest rate."""
    p = view(context.memory, 0, m.draw).p
    fastest = m.derivative(x, now, p, slope, flow)
    m.protect_by_state(m, context.links, context.prep, x, now, p, slope, flow)
    return fastest


@kernel
def limit(m: Constants, x: Table, now: Record, p: Record) -> None:
    m.own_limit(x, now, p)


@kernel
def seed(m: Constants, x: Table, p: Record) -> None:
    m.own_seed(x, p)


@kernel
def fail_where(is_failing: Number, draw: Record, t: Number, otherwise: Number, cause: Number) -> Number:
    """Note when and why these lanes fail (see `faults`). Returns NaN for them, and `otherwise` for the rest."""
    if count(is_failing):
        draw.failure.year = where(is_failing, t, draw.failure.year)
        draw.failure.cause = where(is_failing, cause, draw.failure.cause)
    return where(is_failing, math.nan, otherwise)


@kernel
def tally(m: Constants, context: Context, stages: int, counts: Record) -> None:
    """Everything that can be read from a draw at its present time."""
    memory = context.memory
    draw = view(memory, 0, m.draw)
    segments, now, slope = zeros(m.segments, like=memory), zeros(m.now, like=memory), zeros(m.state, like=memory)
    open_segments(m, memory, context.series, context.data, segments, draw.t)
    update_rates(m, context, segments, draw.t, now)
    m.find_slope(m, context, draw.t, draw.x, now, slope, counts.flow)
    m.tally_flows(draw.x, now, draw.p, counts.flow)
    if stages == EULER:
        for i in range(len(flat(draw.last))):
            flat(counts.flow)[i] = flat(draw.last)[i]
    m.census(draw.x, now, draw.p, counts.stock)
    m.count_prep_users(context.prep, counts.stock)
    copy(draw.p, counts.p)
    copy(now, counts.now)
    if m.detailed:
        copy(slope, counts.slope)
        copy(draw.total, counts.total)
        copy_many(draw.undiscounted, counts.undiscounted)
        copy_many(draw.discounted, counts.discounted)
    m.tally_levers(m, context, now, counts.lever)


@kernel
def tally_levers(m: Constants, context: Context, now: Record, lever: Record) -> None:
    levels = zeros(m.levels, like=now)
    set_levers(m, context, view(context.memory, 0, m.draw).t, now, levels, True)
    copy_many(levels.model, lever)


@kernel
def tally_usual_levels(m: Constants, context: Context, now: Record, lever: Record) -> None:
    """For a build that has no levers, as its equations have their usual levels in their place."""
    keep_loops()
    draw = view(context.memory, 0, m.draw)
    for i in range(len(flat(lever))):
        flat(lever)[i] = 1.0
    m.usual_levels(draw.x, now, draw.p, lever)


@kernel
def keep_accounts(
    m: Constants, context: Context, x: Table, now: Record, flow: Record, t: Number, weight: Number
) -> None:
    """Add one stage's part to the integrals of every stock and flow, which so have the integrator's own order."""
    draw = view(context.memory, 0, m.draw)
    if count(draw.accounts.opened > 0.0):
        counts = zeros(m.counts, like=x)
        m.census(x, now, draw.p, counts.stock)
        m.count_prep_users(context.prep, counts.stock)
        copy(flow, counts.flow)
        add_to_accounts(draw, flat(counts), weight, exp(draw.accounts.discounting * (draw.accounts.opened - t)))


@kernel
def add_to_accounts(draw: Record, counts: Table, weight: Number, discount: Number) -> None:
    keep_loops()
    for i in range(len(counts)):
        gained = where(weight > 0.0, weight * counts[i], 0.0)
        flat(draw.undiscounted)[i] += gained
        flat(draw.discounted)[i] += discount * gained


@kernel
def open_segments(
    m: Constants, memory: Table, series: Table, data: Table, segments: Table, t: Number
) -> tuple[Number, bool]:
    """Return the next kink of any series or table, and whether any of them changes before it, in any lane."""
    compile_once()
    kink, sloped = m.open_tables(m, data, segments, t)
    overshoots = view(memory, 0, m.draw).overshoots
    for s in range(m.series_count):
        segment = view(flat(segments), s * SEGMENT.size, SEGMENT)
        end = open_segment(segment, m.shapes[s], tail(memory, m.draw.size), series[s], series[s + 1], t, overshoots)
        kink = minimum(kink, end)
        sloped |= count((segment.slope != 0.0) | (segment.square != 0.0)) > 0
    return kink, sloped


@kernel
def open_tables(m: Constants, data: Table, segments: Table, t: Number) -> tuple[Number, bool]:
    return open_columns(data, tail(flat(segments), m.series_count * SEGMENT.size), t)


@kernel
def without_tables(m: Constants, data: Table, segments: Table, t: Number) -> tuple[Number, bool]:
    return math.inf, False


@kernel
def read_series(m: Constants, segments: Table, t: Number, now: Record) -> None:
    for s in range(m.series_count):
        flat(now)[s] = value_at(view(flat(segments), s * SEGMENT.size, SEGMENT), m.shapes[s], t)
    for s in range(m.series_count, m.series_count + m.column_count):
        flat(now)[s] = value_at(view(flat(segments), s * SEGMENT.size, SEGMENT), CUBIC, t)


@kernel
def update_rates(m: Constants, context: Context, segments: Table, t: Number, now: Record) -> None:
    """Work out whatever depends on time alone."""
    compile_once()
    if m.has_baseline:  # its rates wait for the baseline's state
        read_series(m, segments, t, now)
        return
    fresh = now
    if m.is_small:
        fresh = scratch(m.now, like=now)
    clear(fresh)
    read_series(m, segments, t, fresh)
    set_rates(m, context, t, fresh, True)
    if m.is_small:
        copy(fresh, now)


@kernel
def set_rates(m: Constants, context: Context, t: Number, now: Record, is_adjusted: bool) -> None:
    """From the series in `now`: with the scenario's adjustments, or else as in the baseline."""
    levels = scratch(m.levels, like=now)
    set_levers(m, context, t, now, levels, is_adjusted)
    m.give_prep(m, context.links, levels, context.prep)
    m.set_rates(now, view(context.memory, 0, m.draw).p, levels.model)


@kernel
def set_levers(m: Constants, context: Context, t: Number, now: Record, levels: Record, is_adjusted: bool) -> None:
    for i in range(len(flat(levels.model))):
        flat(levels.model)[i] = 1.0
    m.set_levers(now, view(context.memory, 0, m.draw).p, levels.model)
    if m.detailed:
        m.start_prep(context.links, levels)
        if is_adjusted:
            amounts = tail(context.memory, m.draw.size + 2 * context.series[m.series_count])
            adjust(flat(levels), t, amounts, context.places, context.timing)


@kernel
def seed_where_due(m: Constants, draw: Record, x: Table, t: Number) -> None:
    keep_loops()
    due = t >= draw.seed_year
    if count(due):
        seeded = zeros(m.state, like=x)
        copy(x, seeded)
        m.seed(m, seeded, draw.p)
        for i in range(len(flat(x))):
            flat(x)[i] = where(due, flat(seeded)[i], flat(x)[i])
        draw.seed_year = where(due, math.inf, draw.seed_year)


@kernel
def copy(source: Table, destination: Table) -> None:
    for i in range(len(flat(destination))):
        flat(destination)[i] = flat(source)[i]


@kernel
def copy_many(source: Table, destination: Table) -> None:
    keep_loops()
    copy(source, destination)


@kernel
def skip(*arguments: object) -> None:
    """Takes the place of a kernel that a build has no use for."""


@kernel
def clear(storage: Table) -> None:
    for i in range(len(flat(storage))):
        flat(storage)[i] = 0.0
