"""RK4 on lanes. Each lane has its own time and step, so no draw's result depends on its neighbours.

With one of its four `stages` it is Euler's method, which never shortens its step and reports the last step's flows.

`m` is the model's kernels and layouts (see `build`). A draw's record is followed in memory by its knots, and then by
the amounts of a scenario's adjustments. `series` holds each series' first knot, and at the end the number of knots.
"""

import math

from hivcal.engine.levers import adjust
from hivcal.engine.series import PIECE, open_piece, value_at
from hivcal.lanes import Constants, Number, Record, Table, ceil, flat, floor, kernel, maximum, minimum, where, zeros
from hivcal.lanes.kernel import compile_once, keep_loops
from hivcal.lanes.layout import scratch, tail, view
from hivcal.lanes.maths import count

WEIGHTS, REACHES = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.5, 0.5, 1.0, 1.0)  # of each slope, and to the next trial
RK4, EULER = 4, 1  # stages
STABLE_STEP = 2.5  # the most that step × rate may be; RK4 diverges beyond 2.78
MOST_STEPS_A_YEAR = 10_000.0  # a stiffer draw is a numerical failure, which bounds the work for each draw
MOST_NEGATIVE = 0.01  # so is a draw whose negative states add up to this share of its people
MOST_STEPS_IN_SINGLES = 1000.0  # 32 bits hold a year to 0.0002


@kernel
def start(m: Constants, memory: Table, series: Table) -> None:
    draw = view(memory, 0, m.draw)
    pieces, now = zeros(m.pieces, like=memory), zeros(m.now, like=memory)
    open_pieces(m, memory, series, pieces, draw.t)
    read_series(m, pieces, draw.t, now)
    m.start(draw.x, now, draw.p)


@kernel
def advance(
    m: Constants,
    memory: Table,
    series: Table,
    places: Table,
    timing: Table,
    stop: float,
    step: float,
    stages: int,
    quorum: int,
) -> None:
    """Step until fewer than `quorum` lanes are short of `stop`. A lane that fails gets the time NaN."""
    draw = view(memory, 0, m.draw)
    pieces, now, work = zeros(m.pieces, like=memory), zeros(m.now, like=memory), scratch(m.work, like=memory)
    x = draw.x
    if m.is_small:  # the compiler can see through a local copy
        x = work.x
        copy(draw.x, x)
    clear(work.slope)
    t, kink, changing = draw.t, -math.inf, True
    while True:
        if count(t >= kink):
            if m.seeds:
                seed_where_due(m, draw, x, t)
            kink, sloped = open_pieces(m, memory, series, pieces, t)
            kink = minimum(kink, draw.seed_year)
            changing = sloped or places[0] > 0
            update_rates(m, memory, series, places, timing, pieces, t, now)
        if count(t < stop) < quorum:
            break
        edge = minimum(minimum(kink, floor(t) + 1.0), stop)
        t = take_step(m, memory, series, places, timing, pieces, now, x, work, t, edge, step, stages, changing)
    if m.is_small:
        copy(x, draw.x)
    draw.t = where(is_sound(flat(x)), t, math.nan)


@kernel
def take_step(
    m: Constants,
    memory: Table,
    series: Table,
    places: Table,
    timing: Table,
    pieces: Table,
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
    draw = view(memory, 0, m.draw)
    x, trial, result, slope = flat(state), flat(work.trial), flat(work.result), flat(work.slope)
    live = len(x) - m.dormant_states(now)
    gained, moving = zeros(m.flow, like=x), t < edge
    for i in range(live):
        trial[i] = result[i] = x[i]

    steps_a_year, end = t, t
    for stage in range(stages):  # unrolled, they would overflow the cache of decoded instructions
        flow = zeros(m.flow, like=x)
        if stage:
            m.limit(work.trial, now, draw.p)
        if m.is_small:  # just before its use, so that the compiler can drop it
            clear(slope)
        fastest = m.derivative(work.trial, now, draw.p, work.slope, flow)
        if stage == 0:
            steps_a_year = maximum(fastest * (1 / STABLE_STEP if stages == RK4 else 0.0), 1 / step)
            steps = ceil((edge - t) * steps_a_year - m.slack)
            end = where(moving, where(steps > 1.0, t + (edge - t) / steps, edge), t)
        weight, reach = (end - t) * WEIGHTS[stage], (end - t) * REACHES[stage]
        if stages == EULER:
            weight = reach = end - t
            for i in range(len(flat(draw.last))):
                flat(draw.last)[i] = where(moving, flat(flow)[i], flat(draw.last)[i])
        for i in range(live):  # one pass over a large state, which also clears the slope for its next use
            result[i], trial[i] = result[i] + weight * slope[i], x[i] + reach * slope[i]
            if not m.is_small:
                slope[i] = 0.0
        for i in range(len(flat(draw.total))):
            flat(gained)[i] += weight * flat(flow)[i]
        # In 32 bits the rates are worked out once a step, where the stages' weights still centre them on its middle.
        if changing and (stage == 0 if m.is_single else stage % 2 == 0):
            ahead = reach * (4 / 3 if m.is_single and stages == RK4 else 1.0)
            update_rates(m, memory, series, places, timing, pieces, t + ahead, now)

    m.limit(work.result, now, draw.p)
    for i in range(live):
        x[i] = where(moving, result[i], x[i])
    for i in range(len(flat(draw.total))):
        flat(draw.total)[i] += where(moving, flat(gained)[i], 0.0)
    return where(moving & ~(steps_a_year <= maximum(m.most_steps, 1 / step)), math.nan, end)


@kernel
def tally(
    m: Constants, memory: Table, series: Table, places: Table, timing: Table, stages: int, counts: Record
) -> None:
    """Everything that can be read from a draw at its present time."""
    draw = view(memory, 0, m.draw)
    pieces, now = zeros(m.pieces, like=memory), zeros(m.now, like=memory)
    open_pieces(m, memory, series, pieces, draw.t)
    update_rates(m, memory, series, places, timing, pieces, draw.t, now)
    m.derivative(draw.x, now, draw.p, zeros(m.state, like=memory), counts.flow)
    if stages == EULER:
        for i in range(len(flat(draw.last))):
            flat(counts.flow)[i] = flat(draw.last)[i]
    m.census(draw.x, now, draw.p, counts.stock)
    copy(draw.total, counts.total)
    if m.detailed:
        lever = zeros(m.lever, like=memory)
        set_levers(m, memory, series, places, timing, draw.t, now, lever)
        copy(lever, counts.lever)


@kernel
def open_pieces(m: Constants, memory: Table, series: Table, pieces: Table, t: Number) -> tuple[Number, bool]:
    """Return the next kink of any series, and whether any series changes before it, in any lane."""
    compile_once()
    kink, sloped, overshoots = math.inf, False, view(memory, 0, m.draw).overshoots
    for s in range(m.series_count):
        piece = view(flat(pieces), s * PIECE.size, PIECE)
        end = open_piece(piece, m.shapes[s], tail(memory, m.draw.size), series[s], series[s + 1], t, overshoots)
        kink = minimum(kink, end)
        sloped |= count((piece.slope != 0.0) | (piece.square != 0.0)) > 0
    return kink, sloped


@kernel
def read_series(m: Constants, pieces: Table, t: Number, now: Record) -> None:
    for s in range(m.series_count):
        flat(now)[s] = value_at(view(flat(pieces), s * PIECE.size, PIECE), m.shapes[s], t)


@kernel
def update_rates(
    m: Constants, memory: Table, series: Table, places: Table, timing: Table, pieces: Table, t: Number, now: Record
) -> None:
    """Work out whatever depends on time alone."""
    compile_once()
    fresh, lever = now, scratch(m.lever, like=memory)
    if m.is_small:
        fresh = scratch(m.now, like=memory)
    clear(fresh)
    read_series(m, pieces, t, fresh)
    set_levers(m, memory, series, places, timing, t, fresh, lever)
    m.set_rates(fresh, view(memory, 0, m.draw).p, lever)
    if m.is_small:
        copy(fresh, now)


@kernel
def set_levers(
    m: Constants, memory: Table, series: Table, places: Table, timing: Table, t: Number, now: Record, lever: Record
) -> None:
    for i in range(len(flat(lever))):
        flat(lever)[i] = 1.0
    m.set_levers(now, view(memory, 0, m.draw).p, lever)
    if m.detailed:
        adjust(flat(lever), t, tail(memory, m.draw.size + 2 * series[m.series_count]), places, timing)


@kernel
def seed_where_due(m: Constants, draw: Record, x: Table, t: Number) -> None:
    keep_loops()
    due = t >= draw.seed_year
    if count(due):
        seeded = zeros(m.state, like=x)
        copy(x, seeded)
        m.seed(seeded, draw.p)
        for i in range(len(flat(x))):
            flat(x)[i] = where(due, flat(seeded)[i], flat(x)[i])
        draw.seed_year = where(due, math.inf, draw.seed_year)


@kernel
def copy(source: Table, destination: Table) -> None:
    for i in range(len(flat(destination))):
        flat(destination)[i] = flat(source)[i]


@kernel
def clear(storage: Table) -> None:
    for i in range(len(flat(storage))):
        flat(storage)[i] = 0.0


@kernel
def is_sound(x: Table) -> Number:
    net, gross = 0.0, 0.0
    for i in range(len(x)):
        net += x[i]
        gross += abs(x[i])
    return (gross < math.inf) & (gross <= (1.0 + 2.0 * MOST_NEGATIVE) * net)
