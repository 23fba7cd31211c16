"""PrEP in a model that has no lever for it: the infections that it prevents are sent back to the states they left."""

from hivcal.lanes import Constants, Record, Table, flat, kernel, ratio, zeros

NOT_AT_RISK = -1  # in place of the destination of a susceptible state that is never infected


@kernel
def protect_by_state(
    m: Constants, links: Table, prep: Record, state: Table, now: Record, p: Record, slope: Table, flow: Record
) -> None:
    """`links` holds their number, and then each susceptible state's cell, its place and where infection takes it."""
    if links[0] == 0:
        return
    x, dx, counts = flat(state), flat(slope), zeros(m.stock, like=state)
    held, at_risk = zeros(m.cells, like=state), zeros(m.cells, like=state)
    m.census(state, now, p, counts)
    for i in range(links[0]):
        cell, origin, destination = links[3 * i + 1], links[3 * i + 2], links[3 * i + 3]
        held[cell] += x[origin]
        if destination != NOT_AT_RISK:
            at_risk[cell] += x[origin]
    for i in range(links[0]):
        cell, origin, destination = links[3 * i + 1], links[3 * i + 2], links[3 * i + 3]
        if destination != NOT_AT_RISK:
            a_person = ratio(held[cell], counts.susceptible[cell])  # as states may be shares of the population
            spared = prep.protection[cell] * flow.infections[cell] * a_person * ratio(x[origin], at_risk[cell])
            dx[origin] += spared
            dx[destination] -= spared
    for cell in range(len(held)):
        flow.infections[cell] *= 1.0 - prep.protection[cell]
