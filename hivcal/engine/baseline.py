"""Values that a scenario takes from its own baseline, such as a rate that makes a count follow a table.

They depend on the baseline's state, so the state has two halves: the scenario's, and the baseline's. Until a scenario
begins they are the same, and only the first is followed. Both go through the same code, so a scenario that changes
nothing gives the baseline's own bits.

These kernels take the place of the integrator's, in a detailed build of a model that has such values.
"""

from hivcal.engine import integrator
from hivcal.engine.integrator import Context
from hivcal.lanes import Constants, Number, Record, Table, count, flat, keep_loops, kernel, maximum, where, zeros
from hivcal.lanes.kernel import compile_once
from hivcal.lanes.layout import view


@kernel
def branch(m: Constants, draw: Record, is_adjusted: bool) -> None:
    """The baseline leaves from where the scenario is when it is first adjusted."""
    keep_loops()
    x, has_branched = flat(draw.x), draw.has_branched > 0.0
    if is_adjusted or count(has_branched):
        for i in range(m.own_size):
            x[m.own_size + i] = where(has_branched, x[m.own_size + i], x[i])
        draw.has_branched = 1.0


@kernel
def find_slope(m: Constants, context: Context, t: Number, x: Table, now: Record, slope: Table, flow: Record) -> Number:
    compile_once()
    draw, fastest = view(context.memory, 0, m.draw), 0.0
    has_branched = count(draw.has_branched > 0.0) > 0
    m.find_baseline(half(m, x, has_branched), now, draw.p)
    if has_branched:
        unused = zeros(m.flow, like=x)
        fastest = slope_of_half(m, context, t, half(m, x, True), now, half(m, slope, True), unused, False)
    return maximum(slope_of_half(m, context, t, half(m, x, False), now, half(m, slope, False), flow, True), fastest)


@kernel
def catch_up(m: Constants, context: Context, t: Number, x: Table, now: Record) -> None:
    """Bring `now` up to date, for the check of a state."""
    find_slope(m, context, t, x, now, zeros(m.state, like=x), zeros(m.flow, like=x))


@kernel
def slope_of_half(
    m: Constants, context: Context, t: Number, x: Table, now: Record, slope: Table, flow: Record, is_adjusted: bool
) -> Number:
    compile_once()
    integrator.set_rates(m, context, t, now, is_adjusted)
    return integrator.find_slope(m, context, t, x, now, slope, flow)


@kernel
def limit(m: Constants, x: Table, now: Record, p: Record) -> None:
    m.own_limit(half(m, x, False), now, p)
    m.own_limit(half(m, x, True), now, p)


@kernel
def seed(m: Constants, x: Table, p: Record) -> None:
    m.own_seed(half(m, x, False), p)
    m.own_seed(half(m, x, True), p)


@kernel
def half(m: Constants, x: Table, is_baselines: bool) -> Table:
    return view(flat(x), m.own_size if is_baselines else 0, m.own_state)
